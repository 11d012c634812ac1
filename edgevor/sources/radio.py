"""What a local dongle and one behind rtl_tcp have in common: gain, settling and reconnecting."""

import logging
import math
import threading
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from edgevor.errors import EdgevorError
from edgevor.sources.gain import REFERENCE_GAIN_DB, AutoGain, nearest_gain_db
from edgevor.sources.live import BLOCK_S, HEARTBEAT_S
from edgevor.sources.threaded import FROZEN_S, ThreadedSource
from edgevor.sources.tuning import Tuning
from edgevor.stream import Block, SourceKind, StreamInfo

log = logging.getLogger(__name__)

TUNER_NAMES = {1: "E4000", 2: "FC0012", 3: "FC0013", 4: "FC2580", 5: "R820T", 6: "R828D"}

_FIRST_RETRY_S = 0.5
_LONGEST_RETRY_S = 8.0
_STEADY_S = 10.0
_JITTER_S = 0.002
_SLOWEST = 0.999
"""No crystal runs slower than this."""


class RadioError(EdgevorError):
    """A fault that may pass, so that it is worth trying again."""

    def __init__(self, message: str, cause: str | None = None) -> None:
        super().__init__(message)
        self.cause = cause
        """A local dongle's reason in one word, for `doctor` to look into."""


class Chunk(NamedTuple):
    samples: NDArray[np.uint8]
    arrival_monotonic_s: float
    settled: bool
    """False if these came after a change of gain or tuning, yet may date from before it."""
    overrun: bool = False
    """The radio's buffers ran over: an unknown number of samples is missing."""


class Radio(Protocol):
    """An RTL-SDR. Every call returns in bounded time, and raises RadioError for a fault."""

    kind: SourceKind
    name: str
    """As a sentence would have it: "the dongle"."""
    tuner: str
    gains_db: Sequence[float]
    """The tuner's steps. Known, like `tuner`, once connected."""
    caveat: str | None
    """What this radio can't do of what the settings ask."""
    unread_chunks: int
    """How many chunks it can time and keep while no one reads."""
    frozen_cure: str

    def connect(self, tuning: Tuning, stop: threading.Event) -> None: ...

    def set_gain(self, gain_db: float) -> None: ...

    def read(self, timeout_s: float) -> Chunk | None: ...

    def disconnect(self) -> None:
        """Safe in any state. Nothing received before it is handed out after it."""

    def close(self) -> None: ...


def block_bytes(rate_hz: float) -> int:
    """librtlsdr quietly swaps a length that is no multiple of 512 for 256 KiB."""
    return 512 * round(2 * BLOCK_S * rate_hz / 512)


def stream_info(radio: Radio, tuning: Tuning) -> StreamInfo:
    return StreamInfo(
        kind=radio.kind,
        rate_hz=tuning.exact_rate_hz,
        center_hz=float(tuning.center_hz),
        live=True,
        description=(
            f"{radio.name}, tuned to {tuning.center_hz / 1e6:.3f} MHz "
            f"at {tuning.rate_hz / 1e6:g} MS/s"
        ),
    )


def settled_blocks(
    radio: Radio,
    rate_hz: float,
    fixed_gain_db: float | None,
    stop: threading.Event,
    *,
    start_db: float = REFERENCE_GAIN_DB,
    frozen_s: float = FROZEN_S,
) -> Iterator[Block]:
    """The blocks of a connected radio, from when its gain is chosen. The first has `gap` set."""
    auto = None
    if fixed_gain_db is None:
        auto = AutoGain(radio.gains_db, rate_hz, start_db)
        gain_db = auto.gain_db
    else:
        gain_db = nearest_gain_db(radio.gains_db, fixed_gain_db)
    radio.set_gain(gain_db)
    changed_s = -math.inf
    gap, skipped = True, 0
    heard_s, behind_s = time.monotonic(), 0.0
    while not stop.is_set():
        asked_s = time.monotonic()
        chunk = radio.read(HEARTBEAT_S)
        # Samples that end a long silence have lain in a buffer: they are stale, and not for use.
        if (chunk.arrival_monotonic_s if chunk else time.monotonic()) - heard_s > frozen_s:
            raise RadioError(
                f"No samples from {radio.name} for {frozen_s:g} s. {radio.frozen_cure}"
            )
        if chunk is None:
            continue
        # A link that is too slow never falls silent, but hands over ever older samples.
        behind_s += _SLOWEST * (chunk.arrival_monotonic_s - heard_s) - len(chunk.samples) / rate_hz
        behind_s = 0.0 if chunk.overrun else max(0.0, behind_s)
        if behind_s > 2 * frozen_s:
            raise RadioError(
                f"Samples from {radio.name} come too slowly, and are {2 * frozen_s:g} s behind. "
                f"It takes {16 * rate_hz / 1e6:.0f} Mbit/s: use a better link, or a lower --rate."
            )
        heard_s = max(chunk.arrival_monotonic_s, asked_s - frozen_s / 2)
        gap |= chunk.overrun
        if not chunk.settled:
            skipped += len(chunk.samples)
            continue
        # Chunks that were waiting to be read when the gain changed are good, at the former gain.
        # But no stream starts with them, only to break at once.
        is_former = chunk.arrival_monotonic_s < changed_s
        if auto and not is_former:
            gain_db = auto.gain_db
        if not (auto and auto.searching) and not (is_former and gap):
            yield Block(
                chunk.samples,
                lost=0 if gap else skipped,
                gap=gap,
                gain_db=gain_db - REFERENCE_GAIN_DB,
                arrival_monotonic_s=chunk.arrival_monotonic_s,
            )
            gap, skipped = False, 0
        if auto and not is_former and auto.feed(chunk.samples):
            radio.set_gain(auto.gain_db)
            changed_s = time.monotonic()


class RadioSource(ThreadedSource):
    """A radio that is read for ever, through unplugging, freezing and hanging up."""

    def __init__(
        self,
        radio: Radio,
        tuning: Tuning,
        gain_db: float | None = None,
        *,
        frozen_s: float = FROZEN_S,
        first_retry_s: float = _FIRST_RETRY_S,
    ) -> None:
        super().__init__(stream_info(radio, tuning))
        self._radio = radio
        self._tuning = tuning
        self._fixed_gain_db = gain_db
        self._frozen_s = frozen_s
        self._first_retry_s = first_retry_s
        self._caveat: str | None = None

    def _produce(self) -> None:
        retry_s = self._first_retry_s
        try:
            while not self._closed.is_set():
                began_s = time.monotonic()
                try:
                    self._stream()
                except RadioError as error:
                    if self._health.state == "streaming" and time.monotonic() - began_s > _STEADY_S:
                        retry_s = self._first_retry_s
                    if not self._closed.is_set():
                        self._report_down(str(error))
                self._radio.disconnect()
                self._closed.wait(retry_s)
                retry_s = min(2 * retry_s, _LONGEST_RETRY_S)
        finally:
            self._radio.close()

    def _stream(self) -> None:
        radio, health = self._radio, self._health
        radio.connect(self._tuning, self._closed)
        if radio.caveat and radio.caveat != self._caveat:
            log.warning("%s", radio.caveat)
        self._caveat = radio.caveat
        for block in settled_blocks(
            radio,
            self.info.rate_hz,
            self._fixed_gain_db,
            self._closed,
            start_db=REFERENCE_GAIN_DB if health.gain_db is None else health.gain_db,
            frozen_s=self._frozen_s,
        ):
            gain_db = round(block.gain_db + REFERENCE_GAIN_DB, 1)
            if gain_db != health.gain_db:
                log.info("The %s tuner's gain is %g dB.", radio.tuner, gain_db)
                health.gain_db = gain_db
            blocks = min(math.ceil(self._put(block) / len(block.samples)), radio.unread_chunks)
            if blocks > 1:
                self._sleep_through(blocks, block)

    def _sleep_through(self, blocks: int, last: Block) -> None:
        assert last.arrival_monotonic_s is not None
        due_s = last.arrival_monotonic_s + blocks * len(last.samples) / self.info.rate_hz
        if (wait_s := due_s - time.monotonic()) > 0:
            self._closed.wait(wait_s + _JITTER_S)

    def close(self) -> None:
        super().close()
        # Wait for the radio to be let go, so that the next program finds it free.
        if self._thread.is_alive():
            self._thread.join(FROZEN_S)
