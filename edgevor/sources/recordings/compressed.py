"""FLAC, and whatever else libsndfile decodes."""

import logging
import tempfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgevor.errors import InputError
from edgevor.sources.recordings.facts import Contents, Facts
from edgevor.sources.recordings.frames import Bytes

log = logging.getLogger(__name__)

_MAGIC = (b"fLaC", b"OggS", b"FORM", b"caff", b"riff", b"RIFX", b".snd", b"ID3\x03", b"ID3\x04")
_UNKNOWN_COUNT = 2**62
# A read that meets damage is lost whole, so reads are kept short.
_READ_FRAMES = 16384


def is_compressed(head: bytes) -> bool:
    return head.startswith(_MAGIC)


def read_compressed(source: Bytes) -> Contents:
    import soundfile

    if source.size is None:
        # libsndfile seeks as it decodes, so a pipe goes through the disk.
        spool = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (closed with the frames)
        while data := source.read(1 << 20):
            spool.write(data)
        source.file.close()
        source = Bytes(spool, spool.tell())
    source.file.seek(0)
    try:
        sound = soundfile.SoundFile(source.file)
    except soundfile.LibsndfileError as error:
        source.file.close()
        raise InputError(f"it can't be read as audio: {error.error_string}") from None
    return Contents(sound.format, _SoundFrames(sound, source), Facts(rate_hz=sound.samplerate))


class _SoundFrames:
    def __init__(self, sound: Any, source: Bytes) -> None:
        self._sound = sound
        self._source = source
        self._damaged = False
        self.channels: int = sound.channels
        self.count: int | None = sound.frames if 0 < sound.frames < _UNKNOWN_COUNT else None
        self.seekable = False
        self.pipe_frames = 0
        # Or soundfile would seek after each read, which fails if the length was never written.
        sound.seekable = lambda: False

    def read(self, start: int, count: int) -> NDArray[Any]:
        import soundfile

        frames: NDArray[Any] = np.empty((0, self.channels), np.float32)
        if not self._damaged:
            try:
                frames = self._sound.read(min(count, _READ_FRAMES), "float32", always_2d=True)
            except soundfile.LibsndfileError:
                self._damaged = True
                elapsed_s = start / self._sound.samplerate
                log.warning("The file is damaged after %.1f s: the rest is left out.", elapsed_s)
        return frames

    def close(self) -> None:
        self._sound.close()
        self._source.file.close()
