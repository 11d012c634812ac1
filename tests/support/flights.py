"""Simulated flights: logged by the daemon, or as ideal records that take no receiver."""

import math

import numpy as np

from edgevor.config.load import load_settings
from edgevor.records import BearingRecord, format_time
from edgevor.sources.simulator import Simulator, scenario_from_url
from edgevor.store.writer import Store
from tests.support.process import EDGEVOR

START = "2025-09-25T10:00:00Z"
BEACON = "53.0463,8.7605,5"
PLACED = ("--beacon-position", BEACON, "--variation", "3")


def ideal_records(keys, duration_s, interval_s=0.1, seed=0):
    """The truth, without echoes, and noise at the Cramér–Rao bound."""
    simulator = Simulator(scenario_from_url(f"sim:?start={START}&{keys}"))
    truths = simulator.truths((np.arange(round(duration_s / interval_s)) + 0.5) * interval_s)
    noise = np.random.default_rng(seed).standard_normal((len(truths), 3)).tolist()
    records = []
    for seq, (truth, draws) in enumerate(zip(truths, noise, strict=True)):
        snr = 10 ** (max(truth.cn0_dbhz, 0) / 10) * interval_s
        am_sigma = math.degrees(1 / (0.3 * math.sqrt(snr)))
        sigmas = am_sigma, am_sigma * math.sqrt(2) / 16, am_sigma / 332
        phases = truth.phase_am_deg, truth.phase_fm_deg, truth.phase_reference_deg
        am, fm, divided = ((p + s * d) % 360 for p, s, d in zip(phases, sigmas, draws, strict=True))
        signal = {
            "status": "tracking",
            "method": "divided",
            "bearing_deg": (fm - am) % 360,
            "sigma_deg": math.hypot(*sigmas[:2]),
            "conventional_deg": (fm - am) % 360,
            "conventional_sigma_deg": math.hypot(*sigmas[:2]),
            "phase_am_deg": am,
            "phase_fm_deg": fm,
            "phase_reference_deg": divided,
            "phase_fm_sigma_deg": sigmas[1],
            "cn0_dbhz": truth.cn0_dbhz,
            "carrier_dbfs": truth.carrier_dbfs,
            "am30_depth": truth.am30_depth,
            "subcarrier_depth": truth.subcarrier_depth,
            "fm_index": truth.fm_index,
            "ident": "BMN",
        }
        records.append(
            BearingRecord(
                station="survey",
                beacon="117450",
                seq=seq,
                source="simulated",
                frequency_hz=117.45e6,
                elapsed_s=round(truth.elapsed_s, 4),
                interval_s=interval_s,
                time=format_time(truth.utc_s),
                time_source="gps",
                latitude_deg=truth.latitude_deg,
                longitude_deg=truth.longitude_deg,
                altitude_m=truth.altitude_m,
                **(signal if truth.on else {}),
            )
        )
    return records


def store(folder, records, **settings):
    """One more run in a state folder."""
    usual = {"station": "survey", "frequency": "117.45", "interval": records[0].interval_s}
    with Store(folder, load_settings(usual | settings, environment={})) as writer:
        for first in range(0, len(records), 1000):
            writer.append(records[first : first + 1000])
    return folder


def logger_command(folder, keys, duration_s, mode="airborne"):
    """The real daemon on the simulator, flat out, keeping no IQ."""
    return [
        *("env", "EDGEVOR_RECORD_MAX_MB=0", "EDGEVOR_EVIDENCE_MAX_MB=0", *EDGEVOR, "run"),
        *("--source", f"sim:?start={START}&rate=32k&{keys}", "--duration", str(duration_s)),
        *("--mode", mode, "--interval", "0.1", "--speed", "0", "--http", "off"),
        *(
            "--station",
            "survey" if mode == "airborne" else "reference",
            "--state-dir",
            str(folder),
            *PLACED,
        ),
    ]


def echo_swing_deg(amplitude, apart_deg):
    """The peak error that an echo gives a Doppler bearing, to first order."""
    from scipy.special import j1

    half = np.radians(apart_deg) / 2
    return np.degrees(2 * amplitude / 16 * np.abs(j1(32 * np.sin(half))) * np.cos(half))


def echo_beat_hz(apart_deg, scatterer_m, orbit_m, speed_m_s):
    """How fast its extra path changes on an orbit, in wavelengths a second."""
    apart = np.radians(apart_deg)
    onward_m = np.abs(orbit_m * np.exp(1j * apart) - scatterer_m)
    return np.abs(speed_m_s * scatterer_m * np.sin(apart) / onward_m) * 117.45e6 / 299_792_458
