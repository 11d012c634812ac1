"""A VOR and its receiver's front end, simulated from Eq. 1 of the paper, with the truth."""

from edgevor.sources.simulator.scenario import Bend, Change, Echo, Loss, Scenario
from edgevor.sources.simulator.source import Simulator
from edgevor.sources.simulator.transmitter import Truth
from edgevor.sources.simulator.url import scenario_from_url

__all__ = [
    "Bend",
    "Change",
    "Echo",
    "Loss",
    "Scenario",
    "Simulator",
    "Truth",
    "scenario_from_url",
]
