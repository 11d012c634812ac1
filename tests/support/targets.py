"""What the receiver must achieve: `make accuracy` runs it on many seeds, and the tests on few."""

import math
import zlib
from functools import partial

from edgevor.sources.simulator import Change, Loss, Scenario
from tests.support.figures_of_merit import (
    compass,
    first_records,
    hardship,
    interference,
    lost_samples,
    modulation,
    no_vor,
    scalloping,
    scatters,
    step,
    tracking,
    weak,
)

_NEIGHBOUR = Scenario(
    frequency_hz=117.5e6, power_db=40, ident="WSR", speech_depth=0.3, phase_deg=70
)
_ORBIT = {"motion": "orbit", "bearing_deg": 351.5, "speed_m_s": 50}
_SPIKE = {"carrier_offset_hz": 0, "duration_s": 10}
_UNJUDGED = {"most_deg": math.inf}

# For each table, the seeds of a full run, and its rows.
TABLES = {
    "scatter": (
        8,
        {
            "η = 16": scatters,
            "η = 14.93": partial(scatters, fm_index=14.93),
            "The paper's method": partial(scatters, reference="paper"),
        },
    ),
    "tracking": (
        24,
        {
            "Subcarrier locked": partial(tracking, subcarrier_phase_deg=0),
            "Any subcarrier phase": tracking,
            "Walk of 0.35 Hz": partial(tracking, walk_hz=0.35),
            "Walk of 40 Hz": partial(tracking, walk_hz=40),
            "η = 15": partial(tracking, fm_index=15),
            "η = 17": partial(tracking, fm_index=17),
            "Clock 100 ppm off": partial(tracking, clock_ppm=100),
            "25 km orbit across north": partial(tracking, **_ORBIT),
            "Approach at 60 m/s": partial(tracking, motion="approach", speed_m_s=60),
            "Conventional station": partial(tracking, station="conventional"),
            "Speech": partial(tracking, speech_depth=0.3),
            "Subcarrier with 40% AM": partial(
                tracking, subcarrier_am30_depth=0.4, subcarrier_am60_depth=0.4, **_UNJUDGED
            ),
            "Orbit of a conventional station": partial(
                tracking, station="conventional", **_ORBIT, **_UNJUDGED
            ),
            "44 dB-Hz, 1 s": partial(tracking, cn0_dbhz=44, interval_s=1.0, most_deg=0.4),
            "38 dB-Hz, 1 s": partial(tracking, cn0_dbhz=38, interval_s=1.0, most_deg=0.8),
        },
    ),
    "wander": (
        8,
        {
            name: partial(tracking, duration_s=240, walk_hz=0.35, **_UNJUDGED, **fields)
            for name, fields in {
                "Walk drifting 0.001 Hz/s": {"walk_drift_hz_s": 0.001},
                "Walk drifting 0.02 Hz/s": {"walk_drift_hz_s": 0.02},
                "Walk wandering 0.02 Hz over 60 s": {"walk_wander_hz": 0.02},
                "Walk wandering 0.2 Hz over 60 s": {"walk_wander_hz": 0.2},
                "Walk wandering 1 Hz over 10 s": {"walk_wander_hz": 1.0, "wander_s": 10},
            }.items()
        },
    ),
    "start": (
        100,
        {
            "0.1 s": first_records,
            "0.1 s, walk of 40 Hz": partial(first_records, walk_hz=40),
            "1 s, 38 dB-Hz": partial(first_records, interval_s=1.0, cn0_dbhz=38),
        },
    ),
    "steps": (
        12,
        {
            "Bearing, 2°": partial(step, name="misalignment_deg", size_deg=2),
            "AM reference, 2°": partial(step, name="am_shift_deg", size_deg=2),
            "Conventional station, 3°": partial(
                step, name="misalignment_deg", size_deg=3, station="conventional"
            ),
        },
    ),
    "losses": (
        6,
        {
            f"{lost_ms:g} ms": partial(lost_samples, lost_s=lost_ms / 1e3)
            for lost_ms in (0.1, 0.2, 0.34, 1, 3, 10)
        },
    ),
    "echo": (
        2,
        {
            "3° apart, 0.5 Hz": partial(scalloping, apart_deg=3),
            "7° apart, 0.1 Hz": partial(scalloping, apart_deg=7, beat_hz=0.1),
            "7° apart, 1.5 Hz": partial(scalloping, apart_deg=7, beat_hz=1.5),
            "20° apart, 0.5 Hz": partial(scalloping, apart_deg=20),
        },
    ),
    "silence": (
        12,
        {
            "Noise": partial(no_vor, signal="noise"),
            "Bare carrier": partial(no_vor, signal="carrier"),
            "Speech": partial(no_vor, signal="speech"),
            "ILS localizer": partial(no_vor, signal="localizer"),
        },
    ),
    "interference": (
        12,
        {
            "Neighbour at 50 kHz, 40 dB stronger": partial(
                interference, rate_hz=144e3, center_hz=117.47e6, others=(_NEIGHBOUR,)
            ),
            "The same at 1.024 MS/s in 8 bits, 62 dB-Hz": partial(
                interference,
                duration_s=10,
                rate_hz=1.024e6,
                center_hz=117.2e6,
                sample_format="cu8",
                cn0_dbhz=62,
                others=(_NEIGHBOUR,),
            ),
            "The same at 250 kS/s": partial(
                interference,
                duration_s=30,
                rate_hz=250e3,
                center_hz=117.41e6,
                carrier_offset_hz=0,
                others=(_NEIGHBOUR,),
            ),
            "DC spike at 40 kHz, 20 dB stronger": partial(
                interference, rate_hz=144e3, center_hz=117.41e6, dc_spike_db=20
            ),
            "DC spike at 3 kHz, 10 dB stronger": partial(
                interference, carrier_offset_hz=3000, dc_spike_db=10
            ),
            "20 dB fades every 4 s": partial(interference, fade_db=20, least_share=50),
            "Carrier drifting 5 Hz/s": partial(interference, carrier_drift_hz_s=5),
        },
    ),
    "hardship": (
        6,
        {
            name: partial(hardship, **fields)
            for name, fields in {
                "30 records a second": {"interval_s": 1 / 30},
                "10 s records on a 5 km orbit": _ORBIT
                | {"distance_m": 5000, "interval_s": 10.0, "duration_s": 60},
                "Carrier 14.5 kHz off": {"carrier_offset_hz": 14_500, "rate_hz": 96e3},
                "Both tones 1% high": {"tone_error_ppm": 10_000},
                "Subcarrier alone 1% low": {"walk_hz": -99.6},
                "Tones wandering by 20° over 5 s": {"phase_wander_deg": 20, "wander_s": 5},
                "Off for 3 s, back on another radial": {
                    "changes": (
                        Change(12.03, {"on": False}),
                        Change(13, {"bearing_deg": 77, "subcarrier_phase_deg": 200}),
                        Change(15.06, {"on": True}),
                    )
                },
                "The walk steps by 2 Hz": {"changes": (Change(15.03, {"walk_hz": 2}),)},
                "No 30 Hz AM for 10 s": {
                    "changes": (Change(10, {"am30_depth": 0}), Change(20, {"am30_depth": 0.3}))
                },
                "A gap of 0.51 s, announced": {"losses": (Loss(15.03, 0.51, announced=True),)},
                "100 losses of 20 µs a second": {"losses_per_s": 100, "loss_s": 20e-6},
                "A loss of 1 ms each second": {"losses_per_s": 1, "loss_s": 1e-3},
                "Fades of 40 dB each second": {"fade_db": 40, "fade_hz": 1},
                "Over the beacon at 600 m": {
                    "motion": "approach",
                    "distance_m": 1500,
                    "speed_m_s": 60,
                    "duration_s": 50,
                },
                "DC spike on the carrier, 10 dB stronger": _SPIKE | {"dc_spike_db": 10},
                "DC spike 3 Hz from it, 10 dB stronger": _SPIKE
                | {"dc_spike_db": 10, "carrier_offset_hz": 3},
                "DC spike on a 30 Hz sideband, 10 dB weaker": _SPIKE
                | {"dc_spike_db": -10, "carrier_offset_hz": 30},
                "Clipped 8-bit samples": {"sample_format": "cu8", "level_dbfs": 0},
                "AM audio": {"sample_format": "s16"},
                "90 dB-Hz": {"cn0_dbhz": 90, "walk_hz": 0.35, "speech_depth": 0.3},
            }.items()
        },
    ),
    "modulation": (
        10,
        {
            "62 dB-Hz, worst record": partial(modulation, cn0_dbhz=62, mean=False),
            "40 dB-Hz, mean": partial(modulation, cn0_dbhz=40, mean=True),
        },
    ),
    "compass": (
        24,
        {"Doppler": compass, "Conventional": partial(compass, station="conventional")},
    ),
    "threshold": (
        4,
        {
            f"{cn0_dbhz} dB-Hz, {interval_s:g} s": partial(
                weak, cn0_dbhz=cn0_dbhz, interval_s=interval_s
            )
            for interval_s, levels in {
                0.1: (40, 37, 34),
                1.0: (35, 32, 29),
                10.0: (32, 29, 26),
            }.items()
            for cn0_dbhz in levels
        },
    ),
}


def seeds(row, count):
    """Each row has seeds of its own, so that rows are independent evidence."""
    first = zlib.crc32(row.encode()) % 100_000
    return range(first, first + count)
