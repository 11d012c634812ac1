"""The chain that `run`, `decode` and `flight` share: receiver, time and place, alarms."""

from collections.abc import Mapping

from edgevor.config.settings import Settings
from edgevor.gps.geometry import Geometry
from edgevor.gps.stamper import RecordingStamper, Stamper
from edgevor.monitor.monitor import Monitor
from edgevor.receiver.receiver import Receiver
from edgevor.records import AlarmRecord, BearingRecord
from edgevor.stream import Block, StreamInfo


class Pipeline:
    """Blocks in; bearing records out, each followed by the alarm changes that it caused."""

    def __init__(
        self,
        stream: StreamInfo,
        settings: Settings,
        *,
        stamper: Stamper | None = None,
        monitor: Monitor | None = None,
        first_seq: Mapping[str, int] | None = None,
    ) -> None:
        self.receiver = Receiver(
            stream,
            settings.beacons,
            station=settings.station,
            interval_s=settings.interval_s,
            reference=settings.reference,
            first_seq=first_seq,
        )
        self.stamper = stamper or RecordingStamper(stream)
        self.monitor = monitor or Monitor(settings)
        self._geometry = Geometry(settings)

    def feed(self, block: Block) -> list[BearingRecord | AlarmRecord]:
        self.stamper.observe(block)
        return self._complete(self.receiver.feed(block))

    def finish(self) -> list[BearingRecord | AlarmRecord]:
        """The records still owed at the end of the stream."""
        return self._complete(self.receiver.finish())

    def _complete(self, bearings: list[BearingRecord]) -> list[BearingRecord | AlarmRecord]:
        records: list[BearingRecord | AlarmRecord] = []
        for bearing in bearings:
            self.stamper.stamp(bearing)
            self._geometry.annotate(bearing)
            records += [bearing, *self.monitor.judge(bearing)]
        return records
