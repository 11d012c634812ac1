"""The receiver on simulated signals, with each record beside its truth."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edgevor.config.reception import Beacon
from edgevor.receiver.receiver import Receiver
from edgevor.records import difference_deg
from edgevor.sources.simulator import Scenario, Simulator

PAPER_CN0_DBHZ = 54.8
PAPER_BANDWIDTH_HZ = 9.31


def am_bound_deg(cn0_dbhz, interval_s):
    """The Cramér-Rao bound on the AM phase. The FM phase's is √2/η of it."""
    return np.degrees(1 / (0.3 * np.sqrt(10 ** (np.asarray(cn0_dbhz) / 10) * interval_s)))


def rms(values):
    """Of those that are known."""
    values = np.asarray(values, float)
    values = values[~np.isnan(values)]
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan


def column(items, name):
    """One field of each, with NaN for None."""
    return np.array([getattr(item, name) for item in items], float)


def drawn(seed, **fields):
    """A scenario in which all that no receiver can know in advance is drawn at random."""
    rng = np.random.default_rng(seed)
    unknown = Scenario(
        seed=seed,
        transmitter_seed=seed,
        bearing_deg=rng.uniform(0, 360),
        phase_deg=rng.uniform(0, 360),
        subcarrier_phase_deg=rng.uniform(0, 360),
        carrier_offset_hz=rng.uniform(-1500, 1500),
        ident_start_s=rng.uniform(0, 10),
    )
    return replace(unknown, **fields)


@dataclass
class Trial:
    simulator: Simulator
    records: list
    summary: object

    def __getitem__(self, name):
        return column(self.records, name)

    @cached_property
    def truths(self):
        return self.simulator.truths(self["elapsed_s"])

    def error(self, name):
        """Records minus truth."""
        if not name.endswith("_deg"):
            return self[name] - column(self.truths, name)
        true_name = "bearing_deg" if name == "conventional_deg" else name
        return difference_deg(self[name], column(self.truths, true_name))

    @cached_property
    def error_deg(self):
        return self.error("bearing_deg")

    @property
    def score(self):
        """Error over σ."""
        return self.error_deg / self["sigma_deg"]

    def during(self, start_s, end_s=np.inf):
        return (self["elapsed_s"] >= start_s) & (self["elapsed_s"] < end_s)


def receive(scenario, duration_s, interval_s=0.1, reference="tracked"):
    simulator = Simulator(scenario, duration_s, block_s=1.0)
    beacons = [Beacon(frequency_hz=scenario.frequency_hz)]
    receiver = Receiver(simulator.info, beacons, interval_s=interval_s, reference=reference)
    records = [record for block in simulator for record in receiver.feed(block)]
    records += receiver.finish()
    return Trial(simulator, records, receiver.summaries()[0])


def pooled(trials, values, start_s=0.0, end_s=np.inf):
    """`values(trial)` of all trials, over a stretch of time."""
    return np.concatenate([values(trial)[trial.during(start_s, end_s)] for trial in trials])
