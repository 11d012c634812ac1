"""A recording as a source of blocks, in constant memory."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgevor.errors import InputError
from edgevor.sources.recordings.facts import Capture
from edgevor.sources.recordings.frames import Frames
from edgevor.stream import Block, StreamInfo

BLOCK_FRAMES = 1 << 18
MAX_MISSING_S = 3600.0
"""Missing samples count as signal time up to this, or up to the recording's own length."""

# A recorder that restates the time from its system clock is out by about this.
_TIME_TOLERANCE_S = 0.002


@contextmanager
def named_errors(title: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading into a refusal that names the recording."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{title}: {error}") from None
    except IsADirectoryError:
        raise InputError(f"{title} is a folder: name a recording in it") from None
    except OSError as error:
        raise InputError(f"can't read {title}: {error.strerror or error}") from None


class Lookahead:
    """Frames that can be looked at before they are read, even from a pipe."""

    def __init__(self, frames: Frames) -> None:
        self.frames = frames
        self._held: deque[NDArray[Any]] = deque()
        self._fetched = 0

    def peek(self, start: int, count: int) -> NDArray[Any]:
        """From a pipe, these are the first frames whatever `start` is, and only before reading."""
        if self.frames.seekable:
            return self.frames.read(start, count)
        while self._fetched < count and len(more := self.frames.read(self._fetched, count)):
            self._held.append(more)
            self._fetched += len(more)
        if not self._held:
            return np.empty((0, self.frames.channels), np.float32)
        return np.concatenate(self._held)[:count]

    def read(self, start: int, count: int) -> NDArray[Any]:
        if not self._held:
            return self.frames.read(start, count)
        frames = self._held.popleft()
        if len(frames) > count:
            self._held.appendleft(frames[count:])
        return frames[:count]


class Recording:
    """A Source that can also be sampled here and there, before it is read."""

    def __init__(
        self,
        info: StreamInfo,
        frames: Lookahead,
        captures: Sequence[Capture] = (),
        *,
        channel: int = 0,
        swap_iq: bool = False,
        check: Callable[[], None] | None = None,
        title: str = "samples",
    ) -> None:
        """`check` runs before the first samples are used, for a pipe that may be slow to start."""
        self.info = info
        self.captures = captures
        self.frame_count = frames.frames.count
        self.seekable = frames.frames.seekable
        self.pipe_frames = frames.frames.pipe_frames
        self.frames_read = 0
        self._frames = frames
        self._channel = channel
        self._swap_iq = swap_iq
        self._check = check
        self.title = title

    def __enter__(self) -> "Recording":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._frames.frames.close()

    def excerpt(self, start: int, count: int) -> NDArray[Any]:
        """Samples from anywhere in a file, or the first samples of a pipe."""
        with named_errors(self.title):
            self._check_once()
            return self._samples(self._frames.peek(start, count))

    def __iter__(self) -> Iterator[Block]:
        with named_errors(self.title):
            yield from self._blocks()

    def _blocks(self) -> Iterator[Block]:
        self._check_once()
        self.frames_read = 0
        most = max(BLOCK_FRAMES, self.pipe_frames)
        for news, end in self._stretches():
            while self.frames_read < end:
                frames = self._frames.read(self.frames_read, min(most, end - self.frames_read))
                if not len(frames):
                    return
                self.frames_read += len(frames)
                yield replace(news, samples=self._samples(frames))
                news = Block(news.samples, gain_db=news.gain_db)

    def _check_once(self) -> None:
        check, self._check = self._check, None
        if check:
            check()

    def _stretches(self) -> Iterator[tuple[Block, int]]:
        """For each capture, an empty block that tells what is new, and the frame where it ends."""
        rate_hz = self.info.rate_hz
        allowance = max(round(MAX_MISSING_S * rate_hz), self.frame_count or 0)
        center_hz, gain_db = self.info.center_hz, 0.0
        # The radio's count, and UTC, that frame 0 would have if nothing were missing.
        index_origin: int | None = None
        utc_origin_s = self.info.start_utc_s
        captures = list(
            {capture.frame: capture for capture in (Capture(0), *self.captures)}.values()
        )
        ends = [capture.frame for capture in captures[1:]] + [2**63]
        for capture, end in zip(captures, ends, strict=True):
            lost, gap, utc_s = 0, capture.gap, capture.utc_s
            if capture.index is not None or not capture.frame:
                origin = (capture.index or 0) - capture.frame
                if index_origin is not None and origin != index_origin:
                    missing, gap = origin - index_origin, True
                    lost = missing if 0 < missing <= allowance else 0
                    allowance -= lost
                    if utc_origin_s is not None and 0 < missing < 1e9 * rate_hz:
                        utc_origin_s += missing / rate_hz
                        utc_s = utc_s or utc_origin_s + capture.frame / rate_hz
                index_origin = origin
            if utc_s is not None:
                origin_s = utc_s - capture.frame / rate_hz
                if utc_origin_s is not None and capture.index is None:
                    gap |= abs(origin_s - utc_origin_s) > _TIME_TOLERANCE_S
                utc_origin_s = origin_s
            retuned = capture.center_hz not in (None, center_hz)
            center_hz = capture.center_hz or center_hz
            gain_db = gain_db if capture.gain_db is None else capture.gain_db
            yield (
                Block(
                    np.empty(0),
                    lost=lost,
                    gap=(gap or retuned) and capture.frame > 0,
                    gain_db=gain_db,
                    utc_s=utc_s if capture.frame else None,
                    center_hz=center_hz if retuned and self.info.is_iq else None,
                ),
                end,
            )

    def _samples(self, frames: NDArray[Any]) -> NDArray[Any]:
        if self.info.is_iq:
            pairs = np.ascontiguousarray(frames[:, 1::-1] if self._swap_iq else frames[:, :2])
            return pairs.view(np.complex64).reshape(-1) if pairs.dtype.kind == "f" else pairs
        audio = np.ascontiguousarray(frames[:, self._channel], np.float32)
        if frames.dtype.kind == "f":
            return audio
        half_range = np.float32(2 ** (8 * frames.itemsize - 1))
        return audio / half_range - np.float32(frames.dtype.kind == "u")
