"""Records to fill a store with, the size of real ones."""

import random

from edgevor.records import AlarmRecord, BearingRecord, format_time

START_UTC_S = 1_800_000_000.0


def bearing(seq, *, beacon="117450", station="north", utc_s=None, **fields):
    noise = random.Random(seq)

    def near(value, spread, digits):
        return round(value + noise.gauss(0, spread), digits)

    values = {
        "source": "rtlsdr",
        "frequency_hz": 117.45e6,
        "elapsed_s": seq + 0.5,
        "interval_s": 1.0,
        "time": format_time(START_UTC_S + seq if utc_s is None else utc_s),
        "time_source": "gps",
        "status": "tracking",
        "method": "divided",
        "bearing_deg": near(123, 0.05, 4),
        "sigma_deg": near(0.05, 0.001, 5),
        "conventional_deg": near(123, 0.3, 4),
        "cn0_dbhz": near(55, 0.2, 2),
        "phase_am_deg": near(180, 30, 4),
        "phase_fm_deg": near(180, 30, 4),
        "ident": "BMN",
    }
    return BearingRecord(station=station, beacon=beacon, seq=seq, **values | fields)


def alarm(seq, state, *, name="bearing", beacon="117450", station="north"):
    return AlarmRecord(
        station=station,
        beacon=beacon,
        seq=seq,
        source="rtlsdr",
        time=format_time(START_UTC_S + seq),
        elapsed_s=seq + 0.5,
        alarm=name,
        state=state,
    )
