"""A recording or a simulation, played at the pace of a radio."""

import threading
import time
from collections.abc import Iterator
from dataclasses import replace

from edgevor.health import SourceHealth
from edgevor.sources.live import BLOCK_S, GATHER_S, HEARTBEAT_S, NextDue
from edgevor.stream import Block, Source, StreamInfo


class PacedSource:
    """`source` at `speed` times real time, or flat out at 0."""

    def __init__(self, source: Source, speed: float, info: StreamInfo | None = None) -> None:
        self.info = info or source.info
        self._source = source
        self._pace_hz = self.info.rate_hz * speed
        self._next_due: NextDue = lambda count: count + round(BLOCK_S * self._pace_hz)
        self._closed = threading.Event()
        self._started = False
        self._lost = 0

    def gather(self, next_due: NextDue) -> None:
        self._next_due = next_due

    def __iter__(self) -> Iterator[Block]:
        self._started = True
        try:
            for block in self._paced() if self._pace_hz else self._source:
                if self._closed.is_set():
                    return
                self._lost += block.lost
                yield block
        finally:
            self._closed.set()
            self._source.close()

    def _paced(self) -> Iterator[Block]:
        start_s = time.monotonic()
        for turn in self._turns():
            due_s = start_s + turn[-1][0] / self._pace_hz
            while (wait_s := due_s - time.monotonic()) > GATHER_S + HEARTBEAT_S:
                self._closed.wait(HEARTBEAT_S)
                yield Block(turn[0][1].samples[:0], gain_db=turn[0][1].gain_db)
            if wait_s > 0:
                self._closed.wait(wait_s)
            while turn:
                count, piece = turn.pop(0)
                # A reader that falls behind gets old samples, and they keep their old time.
                yield replace(piece, arrival_monotonic_s=start_s + count / self._pace_hz)

    def _turns(self) -> Iterator[list[tuple[int, Block]]]:
        """The pieces that are handed over together, each with the count at its end."""
        turn: list[tuple[int, Block]] = []
        count = due = 0
        try:
            for block in self._source:
                while True:
                    if not turn:
                        most = count + round(GATHER_S * self._pace_hz)
                        due = max(count + 1, min(self._next_due(count), most))
                    size = min(max(due - count - block.lost, 0), len(block.samples))
                    count += block.lost + size
                    turn.append((count, replace(block, samples=block.samples[:size])))
                    if count >= due:
                        yield turn
                        turn = []
                    if size == len(block.samples):
                        break
                    block = Block(block.samples[size:], gain_db=block.gain_db)
        except Exception:
            # What was read before a fault is still owed.
            if turn:
                yield turn
            raise
        if turn:
            yield turn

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
