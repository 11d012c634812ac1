"""What every source of samples yields."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

SourceKind = Literal["rtlsdr", "rtl_tcp", "file", "simulated"]

MIN_IQ_RATE_HZ = 24_000.0
MIN_AUDIO_RATE_HZ = 21_200.0
MAX_RATE_HZ = 200e6


@dataclass(frozen=True, slots=True)
class StreamInfo:
    """The facts about a stream, known before its first sample."""

    kind: SourceKind
    rate_hz: float
    is_iq: bool = True
    """False for AM audio."""
    center_hz: float | None = None
    audio_lead_deg: float | None = None
    """How far the audio's filters advanced the 30 Hz AM. None if unknown: the bearings are then
    flagged `uncalibrated`, unless the audio keeps its DC or the user gives a calibration."""
    start_utc_s: float | None = None
    """POSIX time of the first sample, where a recording states it in UTC."""
    duration_s: float | None = None
    live: bool = False
    """Samples arrive as they are received, so the present time and position apply to them."""
    description: str = ""
    """One line for the user: what this was taken to be, and from what."""


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive samples, any number of them. The reader may keep the array.

    IQ is complex with full scale 1, or as the radio gave it: shape (n, 2), of uint8 (zero at
    127.5), int8 or int16. Audio is one-dimensional float. NaN and infinity mark missing samples.
    """

    samples: NDArray[Any]
    lost: int = 0
    """Samples missing just before these; an estimate will do. They count as signal time."""
    gap: bool = False
    """These don't follow on from the last block, though `lost` may be 0."""
    gain_db: float = 0.0
    """Front-end gain relative to the gain at which levels are reported."""
    arrival_monotonic_s: float | None = None
    """`time.monotonic()` when the last of these samples reached us from a live source."""
    utc_s: float | None = None
    """POSIX time of the first of these samples, where a recording restates it."""
    center_hz: float | None = None
    """The centre frequency from here on, where it changes."""


class Source(Protocol):
    """A stream of samples.

    A live source yields at least every 1.5 s, empty blocks if need be, so that its reader
    stays alive. While it is down, `lost` in those blocks keeps signal time running.
    """

    @property
    def info(self) -> StreamInfo: ...

    def __iter__(self) -> Iterator[Block]: ...

    def close(self) -> None: ...


@cache
def integer_scale(dtype: np.dtype[Any]) -> tuple[float, float]:
    """The value that stands for zero in an integer sample format, and its full scale."""
    limits = np.iinfo(dtype)
    return (127.5, 127.5) if limits.min == 0 else (0.0, -float(limits.min))


def as_complex(samples: NDArray[Any]) -> NDArray[np.complex64]:
    """The IQ samples of a block as complex numbers of full scale 1."""
    if samples.ndim == 1:
        return samples.astype(np.complex64, copy=False)
    zero, full_scale = integer_scale(samples.dtype)
    pairs = (samples.astype(np.float32, order="C") - np.float32(zero)) / np.float32(full_scale)
    return pairs.view(np.complex64).reshape(-1)
