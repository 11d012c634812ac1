"""The processing loop: samples in, records out, on a thread that waits for nothing downstream."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from edgevor.daemon.alarms import AlarmKeeper
from edgevor.daemon.delivery import Delivery, Made
from edgevor.errors import EdgevorError
from edgevor.pipeline import Pipeline
from edgevor.records import AlarmRecord
from edgevor.sources.live import LiveSource
from edgevor.stream import Block

log = logging.getLogger(__name__)

FLOWING_S = 3.0


class Reception:
    def __init__(
        self,
        source: LiveSource,
        pipeline: Pipeline,
        keeper: AlarmKeeper,
        delivery: Delivery,
        duration_s: float | None,
    ) -> None:
        self.observers: list[Callable[[Made], None]] = []
        """Each is shown every record, and must not wait."""
        self.turns = 0
        """Counts up for as long as the loop is alive, samples or not."""
        self.failure: Exception | None = None
        self._source, self._pipeline = source, pipeline
        self._keeper, self._delivery = keeper, delivery
        self._duration_s = duration_s
        self._samples_s: float | None = None
        self._is_stopping = False
        self._thread: threading.Thread | None = None

    def start(self, on_end: Callable[[], None]) -> None:
        def run() -> None:
            try:
                self._receive()
            except Exception as error:
                self.failure = error
            finally:
                on_end()

        self._thread = threading.Thread(target=run, name="receiver", daemon=True)
        self._thread.start()

    def stop(self, timeout_s: float) -> None:
        self._is_stopping = True
        self._source.close()
        if self._thread:
            self._thread.join(timeout_s)

    def samples_flowing(self) -> bool:
        return self._samples_s is not None and time.monotonic() - self._samples_s < FLOWING_S

    def _receive(self) -> None:
        self._source.gather(self._pipeline.receiver.next_due)
        blocks: Iterable[Block] = self._source
        if self._duration_s is not None:
            blocks = first_samples(blocks, round(self._duration_s * self._source.info.rate_hz))
        for block in blocks:
            if len(block.samples):
                self._samples_s = time.monotonic()
            if records := self._pipeline.feed(block):
                self._hand_on(records)
            self.turns += 1
        self._hand_on(self._pipeline.finish(), at_end=True)
        if self._samples_s is None and self._source.info.kind == "file" and not self._is_stopping:
            raise EdgevorError("the input ended without a sample. Check the program that feeds it.")

    def _hand_on(self, records: Sequence[Made], *, at_end: bool = False) -> None:
        corrections = self._keeper.review(records, at_end=at_end)
        records = [*records, *corrections]
        self._delivery.put(records, self._keeper.changed_state(corrected=bool(corrections)))
        for observe in self.observers:
            for record in records:
                observe(record)


def first_samples(blocks: Iterable[Block], count: int) -> Iterator[Block]:
    """The stream up to this much signal time, lost samples included."""
    for block in blocks:
        if block.lost + len(block.samples) >= count:
            lost = min(block.lost, count)
            yield replace(block, lost=lost, samples=block.samples[: count - lost])
            return
        count -= block.lost + len(block.samples)
        yield block


def log_alarm(record: Made) -> None:
    if isinstance(record, AlarmRecord):
        log.log(
            logging.WARNING if record.state == "raised" else logging.INFO,
            "Beacon %s: %s %s (%s). %s",
            record.beacon,
            record.alarm,
            record.state,
            record.severity,
            record.message,
            extra={
                "EDGEVOR_BEACON": record.beacon,
                "EDGEVOR_ALARM": record.alarm,
                "EDGEVOR_STATE": record.state,
            },
        )
