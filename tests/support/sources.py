"""Reading a live source in the background, and samples that tell their own place in the stream."""

import threading

import numpy as np

from edgevor.config.load import load_settings
from edgevor.sources.open import open_source
from tests.support.process import wait_for

PERIOD = 251 * 241


def numbered(count=PERIOD):
    """cu8 in which I and Q together number the sample. It may be played in a loop."""
    index = np.arange(count)
    return np.stack([index % 251, index % 241], axis=1).astype(np.uint8)


def is_unbroken(blocks):
    """Whether `numbered` samples follow on, once each block's `lost` is counted."""
    expected = None
    for block in blocks:
        assert not block.gap or expected is None
        i, q = block.samples.astype(int).T
        index = (i + 251 * ((q - i) * pow(251, -1, 241) % 241)) % PERIOD
        first = index[0] if expected is None else expected + block.lost
        if not np.array_equal(index, (first + np.arange(len(index))) % PERIOD):
            return False
        expected = first + len(index)
    return True


def source_for(**flags):
    return open_source(load_settings({"frequency": "117.45", **flags}, None))


class Reader:
    """Use it in a `with`. Clear `awake` to play a reader that has fallen behind."""

    def __init__(self, source):
        self.source, self.blocks, self.error = source, [], None
        self.awake = threading.Event()
        self.awake.set()
        self._thread = threading.Thread(target=self._read, daemon=True)

    def _read(self):
        try:
            for block in self.source:
                self.blocks.append(block)
                self.awake.wait()
        except Exception as error:
            self.error = error

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.awake.set()
        self.source.close()
        self.join()

    def join(self):
        self._thread.join(60)
        assert not self._thread.is_alive()

    @property
    def full(self):
        """The blocks that hold samples."""
        return [block for block in list(self.blocks) if len(block.samples)]

    def more(self, count=3):
        """Wait for so many more blocks of samples, and return them."""
        start = len(self.full)
        wait_for(lambda: self.error or len(self.full) >= start + count, what="samples")
        assert not self.error
        return self.full[start : start + count]

    def wait_until_down(self, words):
        def is_down():
            health = self.source.health()
            return health.state == "down" and words in health.problem

        wait_for(is_down, what=f"a report of {words!r}")

    def signal_s(self, since):
        """Signal time from the end of the block `since` to the end of the last full block, and
        the time that passed between their arrivals."""
        blocks, last = list(self.blocks), self.full[-1]
        start, end = ([each is block for each in blocks].index(True) for block in (since, last))
        count = sum(block.lost + len(block.samples) for block in blocks[start + 1 : end + 1])
        passed_s = last.arrival_monotonic_s - since.arrival_monotonic_s
        return count / self.source.info.rate_hz, passed_s
