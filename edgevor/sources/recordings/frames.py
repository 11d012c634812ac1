"""Bytes as frames: one value for each channel at one instant."""

import contextlib
import io
import os
import stat
import sys
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgevor.errors import InputError


@dataclass(frozen=True)
class Encoding:
    """How one value is stored."""

    kind: str
    """As NumPy has it: u, i or f."""
    width_bytes: int
    big_endian: bool = False
    full_scale: float | None = None
    """Where the values don't fill their width."""

    def __str__(self) -> str:
        kind = {"u": " unsigned", "i": "", "f": " float"}[self.kind]
        return f"{8 * self.width_bytes}-bit{kind}"

    def decode(self, data: bytes) -> NDArray[Any]:
        """uint8, int8 or int16 as stored, which the receiver takes fastest; else float32."""
        if self.width_bytes == 3:
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            padded[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            return Encoding("i", 4).decode(padded.tobytes())
        order = ">" if self.big_endian else "<"
        values = np.frombuffer(data, f"{order}{self.kind}{self.width_bytes}")
        if self.kind == "f":
            with np.errstate(over="ignore", invalid="ignore"):
                return values.astype(np.float32, copy=False)
        if self.width_bytes == 1 or (self.kind, self.width_bytes) == ("i", 2):
            return values.astype(values.dtype.newbyteorder("="), copy=False)
        half_range = 2.0 ** (8 * self.width_bytes - 1)
        centred = values - half_range if self.kind == "u" else values
        return centred.astype(np.float32) / np.float32(self.full_scale or half_range)


RAW_FORMATS = {
    "cu8": (Encoding("u", 1), 2),
    "cs8": (Encoding("i", 1), 2),
    "cs16": (Encoding("i", 2), 2),
    "cf32": (Encoding("f", 4), 2),
    "s16": (Encoding("i", 2), 1),
    "f32": (Encoding("f", 4), 1),
}


class Bytes:
    """A file or a pipe. Either can be peeked at; a pipe has no size and only goes forward."""

    def __init__(self, file: IO[bytes], size: int | None, pipe_bytes: int = 0) -> None:
        self.file = file
        self.size = size
        self.pipe_bytes = pipe_bytes
        """What a pipe holds before its writer has to wait, if known."""
        self.position = 0
        self._ahead = b""

    @classmethod
    def open(cls, path: Path | None) -> "Bytes":
        """A file, or standard input for None."""
        # Unbuffered, since a thread blocked in a buffered read holds a lock that aborts Python
        # at exit.
        file = io.FileIO(path) if path else io.FileIO(sys.stdin.fileno(), closefd=False)
        status = os.fstat(file.fileno())
        pipe_bytes = _widen_pipe(file) if stat.S_ISFIFO(status.st_mode) else 0
        is_whole_file = stat.S_ISREG(status.st_mode) and file.tell() == 0
        return cls(file, status.st_size if is_whole_file else None, pipe_bytes)

    def peek(self, count: int) -> bytes:
        # Joining a lone part costs no copy.
        parts, have = [self._ahead] if self._ahead else [], len(self._ahead)
        while have < count and (more := self.file.read(count - have)):
            parts.append(more)
            have += len(more)
        self._ahead = b"".join(parts)
        return self._ahead[:count]

    def read(self, count: int, at_least: int | None = None) -> bytes:
        """`count` bytes, short only at the end. With `at_least`, whatever has arrived by then."""
        if at_least is not None and len(self._ahead) < at_least:
            self._ahead += self.file.read(max(0, count - len(self._ahead)))
            count = min(count, max(len(self._ahead), at_least))
        data = self.peek(count)
        self._ahead = self._ahead[len(data) :]
        self.position += len(data)
        return data

    def unread(self, data: bytes) -> None:
        self._ahead = data + self._ahead
        self.position -= len(data)

    def seek(self, position: int) -> None:
        if self.size is None:
            while self.position < position and self.read(min(position - self.position, 1 << 20)):
                pass
        elif position != self.position:
            self.file.seek(min(position, self.size))
            self.position, self._ahead = position, b""


def _widen_pipe(file: io.FileIO) -> int:
    """Its new size, or 0. Linux gives a pipe 64 KiB, a quarter of one of a radio's blocks."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            return fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, 1 << 20)
    return 0


class Frames(Protocol):
    channels: int
    count: int | None
    """How many frames there are, if known."""
    seekable: bool
    pipe_frames: int
    """How many can wait in the pipe that they come through. 0 if unknown."""

    def read(self, start: int, count: int) -> NDArray[Any]:
        """Up to `count` frames from `start`, as (frames, channels); none at the end."""

    def close(self) -> None: ...


class StoredFrames:
    """Frames that lie one after another, from the present position of the bytes."""

    def __init__(
        self,
        source: Bytes,
        encoding: Encoding,
        channels: int,
        size: int | None = None,
        headers: Sequence[tuple[int, int]] = (),
    ) -> None:
        """`headers` gives frames that follow a header, with all header bytes up to there."""
        self._source = source
        self._encoding = encoding
        self._frame_bytes = encoding.width_bytes * channels
        self._offset = source.position
        self._headers = [(0, 0), *headers]
        self.channels = channels
        self.seekable = source.size is not None
        self.pipe_frames = source.pipe_bytes // self._frame_bytes
        if size is None and source.size is not None:
            size = source.size - self._offset
        self.count = None
        if size is not None:
            self.count = max(0, size - self._headers[-1][1]) // self._frame_bytes

    def read(self, start: int, count: int) -> NDArray[Any]:
        if self.count is not None:
            count = max(0, min(count, self.count - start))
        _, skipped = self._headers[bisect_right(self._headers, start, key=lambda h: h[0]) - 1]
        self._source.seek(self._offset + skipped + start * self._frame_bytes)
        at_least = None if self.seekable else self._frame_bytes
        data = self._source.read(count * self._frame_bytes, at_least)
        if partial := len(data) % self._frame_bytes:
            self._source.unread(data[-partial:])
            data = data[:-partial]
        return self._encoding.decode(data).reshape(-1, self.channels)

    def close(self) -> None:
        self._source.file.close()


class ArrayFrames:
    """An array or a memory map, converted a piece at a time."""

    seekable = True
    pipe_frames = 0

    def __init__(self, samples: ArrayLike) -> None:
        try:
            self._array = array = np.asarray(samples)
        except ValueError:
            raise InputError("samples must be an array, not rows of different lengths") from None
        self.is_complex = array.dtype.kind == "c"
        shapes = [(), (1,)] if self.is_complex else [(), (1,), (2,)]
        if array.dtype.kind not in "uifc" or not array.ndim or array.shape[1:] not in shapes:
            raise InputError(
                "samples must be complex IQ, real AM audio, or pairs of shape (n, 2), "
                f"not {array.dtype} of shape {array.shape}"
            )
        self.channels = 2 if self.is_complex or array.shape[1:] == (2,) else 1
        self.count: int | None = len(array)

    def read(self, start: int, count: int) -> NDArray[Any]:
        values = self._array[start : start + count]
        if self.is_complex:
            values = np.stack([values.real, values.imag], axis=-1)
        if values.dtype.itemsize > 8:
            values = values.astype(np.float64)
        dtype = values.dtype
        encoding = Encoding(dtype.kind, dtype.itemsize, dtype.str.startswith(">"))
        return encoding.decode(values.tobytes()).reshape(-1, self.channels)

    def close(self) -> None:
        pass
