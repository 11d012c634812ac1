"""Samples that another program pipes in as it receives them."""

import time
from dataclasses import replace

from edgevor.sources.threaded import FROZEN_S, ThreadedSource
from edgevor.stream import Source


class PipeSource(ThreadedSource):
    """A pipe can't be reopened: it ends when its writer does."""

    def __init__(self, pipe: Source, frozen_s: float = FROZEN_S) -> None:
        super().__init__(replace(pipe.info, live=True, start_utc_s=None, duration_s=None))
        self._pipe = pipe
        self._frozen_s = frozen_s

    def _produce(self) -> None:
        try:
            for block in self._pipe:
                if self._closed.is_set():
                    return
                if len(block.samples):
                    self._put(replace(block, arrival_monotonic_s=time.monotonic()))
        finally:
            self._pipe.close()

    def _on_silence(self, silent_s: float) -> None:
        with self._changed:
            if silent_s > self._frozen_s and not self._queue:
                self._report_down(
                    f"No samples have come down the pipe for {self._frozen_s:g} s. "
                    "Check the program that feeds it."
                )
