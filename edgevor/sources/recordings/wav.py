"""WAV and RF64. libsndfile can't give us `auxi`, nor the samples past a wrong size."""

import re
import struct
from collections.abc import Iterator

from edgevor.errors import InputError
from edgevor.sources.recordings.facts import (
    MAX_HEADER_BYTES,
    Contents,
    Facts,
    calendar_utc_s,
    plausible_center_hz,
    plausible_utc_s,
)
from edgevor.sources.recordings.frames import Bytes, Encoding, StoredFrames

MAX_CHUNKS = 1000
MAX_CHANNELS = 64

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KEPT = (b"fmt ", b"auxi", b"ds64")


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read_wav(source: Bytes) -> Contents | None:
    """The contents, or None if the samples are compressed."""
    container = "WAV" if source.read(12).startswith(b"RIFF") else "RF64"
    chunks, declared = _chunks_before_data(source)
    if len(chunks.get(b"ds64", b"")) >= 16 and declared == 0xFFFFFFFF:
        (declared,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)

    size, notes = None, []
    if source.size is not None:
        offset = source.position
        size, later = _data_size(source, source.size - offset, declared)
        chunks = later | chunks
        source.seek(offset)
        if size != declared:
            notes.append("its header gives the wrong length, so all that is there is read")

    if len(layout := chunks.get(b"fmt ", b"")) < 16:
        raise InputError("its WAV header doesn't say how the samples are stored")
    tag, channels, rate_hz, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", layout)
    if tag == _EXTENSIBLE and len(layout) >= 26:
        (tag,) = struct.unpack_from("<H", layout, 24)
    if tag not in (_PCM, _FLOAT):
        return None
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"its WAV header is damaged: it claims {channels} channels")
    width_bytes = (bits + 7) // 8
    # Only 24 bits are ever padded. Otherwise the frame size is the field that writers get wrong.
    padded = width_bytes == 3 and frame_bytes == 4 * channels
    if width_bytes not in ((4, 8) if tag == _FLOAT else (1, 2, 3, 4)):
        raise InputError(f"its WAV header is damaged: it claims {bits} bits to a sample")
    kind = "f" if tag == _FLOAT else "u" if width_bytes == 1 else "i"
    encoding = Encoding(kind, 4 if padded else width_bytes)

    header = _read_auxi(chunks.get(b"auxi", b""))
    header.rate_hz = float(rate_hz) or None
    frames = StoredFrames(source, encoding, channels, size)
    return Contents(f"{encoding} {container}", frames, header, notes=notes)


def _chunks_before_data(source: Bytes) -> tuple[dict[bytes, bytes], int]:
    chunks: dict[bytes, bytes] = {}
    for _ in range(MAX_CHUNKS):
        if len(head := source.read(8)) < 8:
            raise InputError("it ends within its WAV header, before any samples")
        name, size = struct.unpack("<4sI", head)
        if name == b"data":
            return chunks, size
        if source.position + size > MAX_HEADER_BYTES:
            break
        body = source.read(size)
        if name in _KEPT:
            chunks[name] = body
        # A chunk of odd size should be padded with a zero, but not every writer does it.
        if size % 2 and not source.peek(1).isalnum():
            source.read(1)
    raise InputError(
        f"its WAV header is damaged, or past the limit of 16 MiB and {MAX_CHUNKS} chunks"
    )


def _data_size(source: Bytes, available: int, declared: int) -> tuple[int, dict[bytes, bytes]]:
    """The true size of the samples, and the chunks after them.

    A size is believed only if whole chunks lead from there to the end of the file.
    """
    offset = source.position
    if declared <= available:
        unwrapped = available - (available - declared) % 2**32
        for end in dict.fromkeys((unwrapped + unwrapped % 2, unwrapped)):
            try:
                return unwrapped, dict(_trailing_chunks(source, offset + end, offset + available))
            except EOFError:
                continue
    return available, {}


def _trailing_chunks(source: Bytes, position: int, end: int) -> Iterator[tuple[bytes, bytes]]:
    for _ in range(MAX_CHUNKS):
        if position >= end:
            return
        source.seek(position)
        name, size = struct.unpack("<4sI", source.read(8).ljust(8, b"\xff"))
        if not re.fullmatch(rb"[\w ]{4}", name) or size > min(end - position - 8, MAX_HEADER_BYTES):
            break
        if name in _KEPT:
            yield name, source.read(size)
        position += 8 + size + size % 2
    raise EOFError


def _read_auxi(body: bytes) -> Facts:
    if b"<" in body[:4]:
        text = body.replace(b"\0", b"").decode("latin-1")
        return Facts(
            center_hz=plausible_center_hz(_xml_number(text, "RadioCenterFreq")),
            start_utc_s=plausible_utc_s(_xml_number(text, "UTCSeconds")),
        )
    facts = Facts(zone_unstated=True)
    if len(body) >= 16:
        year, month, _weekday, day, *clock, milliseconds = struct.unpack_from("<8H", body)
        if (utc_s := calendar_utc_s([year, month, day, *clock])) and milliseconds < 1000:
            facts.start_utc_s = utc_s + milliseconds / 1e3
    if len(body) >= 36:
        facts.center_hz = plausible_center_hz(struct.unpack_from("<I", body, 32)[0])
    return facts


def _xml_number(text: str, name: str) -> float | None:
    """An attribute or an element. The XML is often padded or cut short, which a parser refuses."""
    match = re.search(rf"""\b{name}(?: ?= ?["']|>)([0-9]{{1,15}}(?:\.[0-9]{{1,9}})?)""", text)
    return float(match[1]) if match else None
