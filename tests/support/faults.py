"""Faults of a simulated beacon, and the whole chain from its samples to the alarms."""

from typing import NamedTuple

from edgevor.config.settings import Settings
from edgevor.pipeline import Pipeline
from edgevor.sources.simulator import Simulator, scenario_from_url

EXPECTED = {"expect_bearing": 123.0, "expect_ident": "BMN", "expect_level_dbfs": -20.0}
BEACON = "bearing=123&level=-20&rate=25k&speech_depth=0.3"


class Fault(NamedTuple):
    alarm: str
    change: str
    """Simulator keys. A quantity goes 1.3 times as far from its nominal value as its limit."""
    within_s: float = 10.0
    beacon: str = ""
    also: tuple[str, ...] = ()
    """Other alarms that are true as well."""


FAULTS = {
    "Bearing +1.3°, Doppler": Fault("bearing", "misalignment=1.3"),
    "Bearing −1.3°, conventional": Fault(
        "bearing", "misalignment=-1.3", 10, "station=conventional"
    ),
    "AM reference 1.3° off": Fault("bearing", "am_shift=1.3"),
    "30 Hz depth 24.15%": Fault("am30_depth", "am30_depth=0.2415"),
    "Subcarrier depth 24.15%": Fault("subcarrier_depth", "subcarrier_depth=0.2415"),
    "FM index 14.7": Fault("fm_index", "fm_index=14.7"),
    "FM index 17.3": Fault("fm_index", "fm_index=17.3"),
    "Carrier −3.9 dB": Fault("carrier_level", "power=-3.9"),
    "Transmitter off": Fault("signal_lost", "on=false"),
    "Modulation off": Fault("signal_lost", "am30_depth=0&subcarrier_depth=0", also=("am30_depth",)),
    "Ident continuous": Fault("ident", "ident_continuous=true"),
    "Ident missing": Fault("ident", "ident=none", 70),
    # These can't be known before the next ident has been sent, under speech perhaps twice.
    "Ident wrong": Fault("ident", "ident=BMK", 30),
    "Ident `TST`": Fault("ident", "ident=TST", 30),
}


def monitored(keys, duration_s, expected=EXPECTED, **settings):
    """Yields the bearing and alarm records of a `sim:` query."""
    scenario = scenario_from_url(f"sim:?{BEACON}&{keys}")
    simulator = Simulator(scenario, duration_s, block_s=1.0)
    beacon = {"frequency": scenario.frequency_hz, **expected}
    pipeline = Pipeline(simulator.info, Settings(beacon=[beacon], **settings))
    for block in simulator:
        yield from pipeline.feed(block)
    yield from pipeline.finish()


def raised(fault, at_s, seed=0, **settings):
    """Each alarm that is raised at 62 dB-Hz, and how long after the fault its record is made."""
    keys = f"cn0=62&seed={seed}&transmitter_seed={seed}&{fault.beacon}&at={at_s}&{fault.change}"
    half_s = settings.get("interval", 1.0) / 2
    return {
        record.alarm: record.elapsed_s + half_s - at_s
        for record in reversed(list(monitored(keys, at_s + fault.within_s + 2, **settings)))
        if record.type == "alarm" and record.state == "raised"
    }
