"""Giving each record its time and place."""

import logging
from typing import TYPE_CHECKING, Literal, Protocol

from edgevor.config.frontend import parse_source
from edgevor.config.settings import Settings
from edgevor.health import ClockHealth, GpsHealth
from edgevor.records import BearingRecord, format_time
from edgevor.stream import Block, StreamInfo

if TYPE_CHECKING:
    from edgevor.sources.simulator import Scenario

log = logging.getLogger(__name__)


class Stamper(Protocol):
    def observe(self, block: Block) -> None:
        """Take note of a block, before the records that it completes are stamped."""

    def stamp(self, record: BearingRecord) -> None:
        """Fill in what is known of the record's time and position."""


class StationStamper(Stamper, Protocol):
    """The daemon's stamper. Its health may be read from any thread."""

    def gps_health(self) -> GpsHealth: ...

    def clock_health(self) -> ClockHealth: ...

    def close(self) -> None: ...


class RecordingStamper:
    """The time that a recording states, carried on by sample count. It never reads a clock."""

    def __init__(
        self, stream: StreamInfo, clock: Literal["crystal", "external"] = "crystal"
    ) -> None:
        self._rate_hz = stream.rate_hz
        self._clock = clock
        self._count = 0
        # Each is (elapsed_s from which it holds, UTC minus elapsed_s).
        self._anchors = [] if stream.start_utc_s is None else [(0.0, stream.start_utc_s)]

    def observe(self, block: Block) -> None:
        self._count += block.lost
        if block.utc_s is not None:
            elapsed_s = self._count / self._rate_hz
            self._anchors.append((elapsed_s, block.utc_s - elapsed_s))
        self._count += len(block.samples)

    def stamp(self, record: BearingRecord) -> None:
        anchors = self._anchors
        # With several beacons, one's records may follow a whole block's worth of another's.
        while len(anchors) > 1 and anchors[1][0] < record.elapsed_s - 600:
            del anchors[0]
        for from_s, offset_s in reversed(anchors):
            if from_s <= record.elapsed_s:
                record.time = format_time(record.elapsed_s + offset_s)
                record.time_source = "recording"
                return

    def gps_health(self) -> GpsHealth:
        return GpsHealth()

    def clock_health(self) -> ClockHealth:
        return ClockHealth(kind=self._clock, time_source="recording" if self._anchors else "none")

    def close(self) -> None:
        pass


class _SimulationStamper:
    """A moving simulation's records get the position that GPS would have given."""

    def __init__(self, timed: StationStamper, scenario: "Scenario") -> None:
        from edgevor.sources.simulator import Simulator

        self._simulator = Simulator(scenario)
        self._timed = timed

    def observe(self, block: Block) -> None:
        self._timed.observe(block)

    def stamp(self, record: BearingRecord) -> None:
        self._timed.stamp(record)
        truth = self._simulator.truth(record.elapsed_s)
        record.latitude_deg = round(truth.latitude_deg, 7)
        record.longitude_deg = round(truth.longitude_deg, 7)
        record.altitude_m = round(truth.altitude_m, 2)

    def gps_health(self) -> GpsHealth:
        return self._timed.gps_health()

    def clock_health(self) -> ClockHealth:
        return self._timed.clock_health()

    def close(self) -> None:
        self._timed.close()


def open_stamper(stream: StreamInfo, settings: Settings) -> StationStamper:
    """The stamper for the stream that `open_source` gave for these settings."""
    from edgevor.gps.client import GpsdClient
    from edgevor.gps.live import LiveStamper
    from edgevor.sources.open import scenario_for

    stamper: StationStamper
    if stream.live:
        gpsd = None if settings.gpsd is None else GpsdClient(settings.gpsd)
        stamper = LiveStamper(stream, gpsd, clock=settings.clock)
        if gpsd:
            return stamper
    else:
        if settings.gpsd is not None:
            log.warning("GPS is not used: its time and place apply only at --speed 1.")
        stamper = RecordingStamper(stream, settings.clock)
    if parse_source(settings.source).scheme == "sim":
        scenario = scenario_for(settings)
        if scenario.motion != "still":
            return _SimulationStamper(stamper, scenario)
    return stamper
