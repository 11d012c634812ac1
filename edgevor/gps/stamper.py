"""Giving each record its time and place."""

from typing import Literal, Protocol

from edgevor.config.settings import Settings
from edgevor.health import ClockHealth, GpsHealth
from edgevor.records import BearingRecord, format_time
from edgevor.stream import Block, StreamInfo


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


def open_stamper(stream: StreamInfo, settings: Settings) -> StationStamper:
    """The stamper for the stream that `open_source` gave for these settings."""
    return RecordingStamper(stream, settings.clock)
