"""A source with a thread of its own, so that neither it nor its reader holds up the other."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edgevor.health import SourceHealth
from edgevor.sources.live import GATHER_S, HEARTBEAT_S, NextDue
from edgevor.stream import Block, StreamInfo

log = logging.getLogger(__name__)

FROZEN_S = 3.0
_BACKLOG_S = 2.0


class ThreadedSource(ABC):
    """Keeps signal time running through an outage, and counts what a slow reader misses.

    A subclass runs `_produce`, which hands blocks to `_put`. It sets `gap` where it can't count
    what is missing, and the time of arrival then decides.
    """

    def __init__(self, info: StreamInfo) -> None:
        self.info = info
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="source", daemon=True)
        self._changed = threading.Condition()
        self._health = SourceHealth(
            kind=info.kind, state="connecting", rate_hz=info.rate_hz, center_hz=info.center_hz
        )
        self._queue: deque[Block] = deque()
        self._queued = 0
        self._due_s = 0.0
        self._finished = False
        self._error: Exception | None = None
        self._has_streamed = False
        self._next_due: NextDue = lambda count: count
        self._backlog_s = _BACKLOG_S
        self._count = self._wake_at = 0
        """Samples so far as the reader will count them, and the count at which it is woken."""

    def gather(self, next_due: NextDue) -> None:
        self._next_due, self._backlog_s = next_due, _BACKLOG_S + GATHER_S

    @abstractmethod
    def _produce(self) -> None:
        """Read until the stream ends or `_closed` is set."""

    def _on_silence(self, silent_s: float) -> None:  # noqa: B027
        """Called on the reader's thread while nothing comes."""

    def _run(self) -> None:
        try:
            self._produce()
        except Exception as error:
            self._error = error
        with self._changed:
            self._finished = True
            self._changed.notify_all()

    def _put(self, block: Block) -> int:
        """Returns how many more samples the reader can do without."""
        assert block.arrival_monotonic_s is not None
        with self._changed:
            if self._health.state != "streaming":
                if self._health.state == "down":
                    log.info("Samples are flowing.")
                self._health.reconnects += self._has_streamed
                self._health.state, self._health.problem = "streaming", None
                self._has_streamed = True
                self._due_s = block.arrival_monotonic_s
            # A sender that is ahead of real time is a file at heart, and can wait. A radio can't:
            # it would lose samples uncounted. The 1% keeps a fast crystal from passing for a file.
            self._due_s += 0.99 * (block.lost + len(block.samples)) / self.info.rate_hz
            limit = self._backlog_s * self.info.rate_hz
            if self._queued > limit:
                self._changed.wait_for(
                    lambda: self._queued <= limit or self._closed.is_set(),
                    self._due_s - time.monotonic(),
                )
            self._queue.append(block)
            while self._queued > limit:
                dropped, heir = self._queue.popleft(), self._queue[0]
                self._queued -= len(dropped.samples)
                lost = dropped.lost + len(dropped.samples) + heir.lost
                self._queue[0] = replace(heir, lost=lost, gap=dropped.gap or heir.gap)
            self._queued += len(block.samples)
            self._count += block.lost + len(block.samples)
            if block.gap or self._count >= self._wake_at:
                most = self._count + round(GATHER_S * self.info.rate_hz)
                self._wake_at = min(self._next_due(self._count), most)
                self._changed.notify_all()
            return self._wake_at - self._count

    def _recount(self, block: Block, lost: int) -> Block:
        """The block after a gap, whose length only the reader can work out."""
        with self._changed:
            self._count += lost - block.lost
            self._wake_at = self._count
        return replace(block, lost=lost, gap=True)

    def _report_down(self, problem: str) -> None:
        with self._changed:
            if problem != self._health.problem:
                log.warning("%s", problem)
            self._health.state, self._health.problem = "down", problem

    def _take(self) -> Block | None:
        with self._changed:
            if not (self._queue or self._finished or self._closed.is_set()):
                self._changed.wait((self._wake_at - self._count) / self.info.rate_hz + HEARTBEAT_S)
            if not self._queue:
                # Something is amiss, so the next block is wanted at once.
                self._wake_at = self._count
                return None
            block = self._queue.popleft()
            self._queued -= len(block.samples)
            self._changed.notify_all()
            return block

    def __iter__(self) -> Iterator[Block]:
        rate_hz = self.info.rate_hz
        nothing = np.empty((0, 2), np.uint8) if self.info.is_iq else np.empty(0, np.float32)
        # The monotonic time up to which signal time is accounted for, and whether it has begun.
        covered_s, begun, idling = time.monotonic(), False, False
        gain_db = 0.0
        self._thread.start()
        while not self._closed.is_set():
            block = self._take()
            if block is not None:
                arrival_s = block.arrival_monotonic_s
                assert arrival_s is not None
                if not begun:
                    block = replace(block, gap=False)
                elif block.gap or idling:
                    span = round((arrival_s - covered_s) * rate_hz)
                    block = self._recount(block, max(0, span - len(block.samples)))
                covered_s = arrival_s
                begun, idling, gain_db = True, False, block.gain_db
            elif self._finished and not self._queue:
                break
            else:
                silent_s = time.monotonic() - covered_s
                self._on_silence(silent_s)
                block = Block(nothing, gain_db=gain_db)
                # Staying a little behind leaves room for the block that ends the outage.
                lost = round((silent_s - HEARTBEAT_S) * rate_hz)
                if self._health.state == "down" and lost > 0 and not self._queue:
                    covered_s += lost / rate_hz
                    block = self._recount(replace(block, arrival_monotonic_s=covered_s), lost)
                    begun = idling = True
            self._health.lost_samples += block.lost
            yield block
        if self._error and not self._closed.is_set():
            raise self._error

    def health(self) -> SourceHealth:
        with self._changed:
            if self._closed.is_set() or (self._finished and not self._queue):
                return replace(self._health, state="ended")
            return replace(self._health)

    def close(self) -> None:
        self._closed.set()
        with self._changed:
            self._changed.notify_all()
