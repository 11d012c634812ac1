"""SDRangel's .sdriq."""

import struct
import zlib

from edgevor.errors import InputError
from edgevor.sources.recordings.facts import Contents, Facts, plausible_center_hz, plausible_utc_s
from edgevor.sources.recordings.frames import Bytes, Encoding, StoredFrames

_HEADER = struct.Struct("<IQQIII")
_ENCODINGS = {16: Encoding("i", 2), 24: Encoding("i", 4, full_scale=2.0**23)}


def is_sdriq(head: bytes) -> bool:
    if len(head) < _HEADER.size:
        return False
    *_, bits, _, checksum = _HEADER.unpack_from(head)
    return bits in _ENCODINGS and checksum == zlib.crc32(head[:28])


def read_sdriq(source: Bytes, rate_is_given: bool) -> Contents:
    head = source.read(_HEADER.size)
    if len(head) < _HEADER.size:
        raise InputError("it ends within its .sdriq header, before any samples")
    rate_hz, center_hz, start, bits, _, _ = _HEADER.unpack(head)
    header = Facts(is_iq=True)
    notes = []
    if is_sdriq(head):
        header.rate_hz = float(rate_hz) or None
        header.center_hz = plausible_center_hz(center_hz)
        # Older versions wrote seconds. No date can be read both ways.
        header.start_utc_s = plausible_utc_s(start) or plausible_utc_s(start / 1e3)
    elif rate_is_given and bits in _ENCODINGS:
        notes.append("its header fails its checksum, and is ignored")
    else:
        raise InputError(
            "its .sdriq header is damaged (the checksum fails)"
            + (": give --rate and --center to read it anyway" if bits in _ENCODINGS else "")
        )
    frames = StoredFrames(source, _ENCODINGS[bits], 2)
    return Contents(f"{bits}-bit SDRangel", frames, header, notes=notes)
