"""Samples that another program pipes in as it receives them."""

import math
import time
from dataclasses import replace

from edgevor.sources.live import BLOCK_S
from edgevor.sources.threaded import FROZEN_S, ThreadedSource
from edgevor.stream import Source

_FILLED = 0.65
"""The share of the pipe that may fill during a sleep. The writer's last block comes on top."""
_WARY_S = 10.0


class PipeSource(ThreadedSource):
    """A pipe can't be reopened: it ends when its writer does."""

    def __init__(self, pipe: Source, room: int = 0, frozen_s: float = FROZEN_S) -> None:
        """`room` is how many samples the pipe holds. One block of `pipe` must empty it."""
        super().__init__(replace(pipe.info, live=True, start_utc_s=None, duration_s=None))
        self._pipe = pipe
        self._room = room
        self._frozen_s = frozen_s
        self._wanted = 0
        self._awake_from_s = self._full_s = -math.inf

    def _produce(self) -> None:
        try:
            for block in self._pipe:
                if self._closed.is_set():
                    return
                if len(block.samples):
                    now_s = time.monotonic()
                    wanted = self._put(replace(block, arrival_monotonic_s=now_s))
                    self._sleep(now_s, len(block.samples), wanted)
        finally:
            self._pipe.close()

    def _sleep(self, now_s: float, count: int, wanted: int) -> None:
        """Let the pipe fill, but be back in time to see the samples arrive that complete a record.

        Those are timed truly. The others seem late, which the fit of the time is proof against.
        """
        rate_hz = self.info.rate_hz
        due_s = now_s + wanted / rate_hz - BLOCK_S / 2
        is_new_turn, self._wanted = count >= self._wanted, wanted
        self._awake_from_s = due_s if is_new_turn else min(self._awake_from_s, due_s)
        # A writer that fills the pipe is ahead of real time, and must not be held up.
        if count > 0.9 * self._room:
            self._full_s = now_s
        sleep_s = min(self._awake_from_s - now_s, _FILLED * self._room / rate_hz)
        if sleep_s > 0 and now_s - self._full_s > _WARY_S:
            self._closed.wait(sleep_s)

    def _on_silence(self, silent_s: float) -> None:
        with self._changed:
            if silent_s > self._frozen_s and not self._queue:
                self._report_down(
                    f"No samples have come down the pipe for {self._frozen_s:g} s. "
                    "Check the program that feeds it."
                )
