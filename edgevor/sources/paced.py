"""A recording or a simulation, played at the pace of a radio."""

import threading
import time
from collections.abc import Iterator
from dataclasses import replace

from edgevor.health import SourceHealth
from edgevor.sources.live import BLOCK_S, HEARTBEAT_S
from edgevor.stream import Block, Source, StreamInfo


class PacedSource:
    """`source` at `speed` times real time, or flat out at 0."""

    def __init__(self, source: Source, speed: float, info: StreamInfo | None = None) -> None:
        self.info = info or source.info
        self._source = source
        self._speed = speed
        self._closed = threading.Event()
        self._started = False
        self._lost = 0

    def __iter__(self) -> Iterator[Block]:
        self._started = True
        try:
            for block in self._paced() if self._speed else self._source:
                if self._closed.is_set():
                    return
                self._lost += block.lost
                yield block
        finally:
            self._closed.set()
            self._source.close()

    def _paced(self) -> Iterator[Block]:
        pace_hz = self.info.rate_hz * self._speed
        start_s = time.monotonic()
        count = 0
        for block in self._source:
            for piece in _cut(block, max(1, round(BLOCK_S * pace_hz))):
                count += piece.lost + len(piece.samples)
                due_s = start_s + count / pace_hz
                while (wait_s := due_s - time.monotonic()) > HEARTBEAT_S:
                    self._closed.wait(HEARTBEAT_S)
                    yield Block(piece.samples[:0], gain_db=piece.gain_db)
                if wait_s > 0:
                    self._closed.wait(wait_s)
                # A reader that falls behind gets old samples, and they keep their old time.
                yield replace(piece, arrival_monotonic_s=due_s)

    def health(self) -> SourceHealth:
        return SourceHealth(
            kind=self.info.kind,
            state="ended" if self._closed.is_set() else "streaming",
            rate_hz=self.info.rate_hz,
            center_hz=self.info.center_hz,
            lost_samples=self._lost,
        )

    def close(self) -> None:
        self._closed.set()
        # Once the reading has begun, only the thread that reads may close the file.
        if not self._started:
            self._source.close()


def _cut(block: Block, size: int) -> Iterator[Block]:
    """`block` in even pieces of about `size` samples. The first bears its news."""
    length = len(block.samples)
    size = -(-length // max(1, round(length / size)))
    yield replace(block, samples=block.samples[:size])
    for start in range(size, length, max(1, size)):
        yield Block(block.samples[start : start + size], gain_db=block.gain_db)
