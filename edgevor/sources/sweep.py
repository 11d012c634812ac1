"""Short captures at one frequency after another, for finding beacons and checking a set-up."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from edgevor.config.settings import Settings
from edgevor.sources.open import open_radio
from edgevor.sources.radio import Radio, settled_blocks, stream_info
from edgevor.sources.tuning import Tuning, checked_rate
from edgevor.stream import Block, StreamInfo


class Sweep:
    """Unlike the daemon's source, this gives up at the first fault, with a RadioError."""

    def __init__(self, radio: Radio, rate_hz: int, gain_db: float | None) -> None:
        self.radio = radio
        self._rate_hz = rate_hz
        self._gain_db = gain_db

    def capture(self, center_hz: float, duration_s: float) -> tuple[StreamInfo, Block]:
        """Unbroken samples, at a gain chosen for this frequency unless the settings fix it."""
        tuning = Tuning(round(center_hz), self._rate_hz)
        never = threading.Event()
        # Samples pile up while the caller works on the last capture. Starting afresh is the one
        # way to be rid of them that works through rtl_tcp too.
        self.radio.connect(tuning, never)
        try:
            wanted = max(1, round(duration_s * tuning.exact_rate_hz))
            parts: list[np.ndarray] = []
            count = 0
            for block in settled_blocks(self.radio, tuning.exact_rate_hz, self._gain_db, never):
                if block.lost or block.gap:
                    parts, count = [], 0
                parts.append(block.samples)
                count += len(block.samples)
                if count >= wanted:
                    break
        finally:
            self.radio.disconnect()
        samples = np.concatenate(parts)[:wanted]
        return stream_info(self.radio, tuning), Block(samples, gain_db=block.gain_db)


@contextmanager
def sweep_radio(settings: Settings, rate_hz: float) -> Iterator[Sweep]:
    """The settings' `rtlsdr:` or `rtl_tcp://` source, for captures at `rate_hz`."""
    radio = open_radio(settings)
    try:
        yield Sweep(radio, checked_rate(rate_hz), settings.gain_db)
    finally:
        radio.close()
