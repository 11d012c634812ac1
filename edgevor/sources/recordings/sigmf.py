"""SigMF pairs and archives.

The sigmf library writes our files and checks them in the tests. It isn't used to read, because it
unpacks archives into memory, can't stream, and takes longer to import than a short file to decode.
"""

import json
import math
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, cast

from edgevor.config.document import decode_text
from edgevor.config.parse import parse_utc_s
from edgevor.errors import InputError
from edgevor.sources.recordings.facts import (
    MAX_HEADER_BYTES,
    Capture,
    Contents,
    Facts,
    plausible_center_hz,
)
from edgevor.sources.recordings.frames import RAW_FORMATS, Bytes, Encoding, StoredFrames

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
MAX_CHANNELS = 64

_DATATYPE = re.compile(r"([cr])(?:(f)(32|64)|([iu])(8|16|32))(?:_([lb])e)?")


def sibling(path: Path, extension: str) -> Path | None:
    """The other file of a pair, with its extension in any case."""
    name = path.name
    stem = name[: name.rindex(".")] if name.lower().endswith((META, DATA, ".sigmf")) else name
    with suppress(OSError):
        if (usual := path.parent / (stem + extension)).exists():
            return usual
        for other in path.parent.iterdir():
            if other.name.startswith(stem) and other.name[len(stem) :].lower() == extension:
                return other
    return None


def read_pair(meta_path: Path, format_flag: str | None) -> Contents:
    def open_data(dataset: str | None) -> Bytes:
        # The metadata may name its data file, but only one beside it.
        named = meta_path.parent / Path(dataset).name if dataset else None
        path = named if named and named.is_file() else sibling(meta_path, DATA)
        if path is None:
            raise InputError(f"its samples are missing: put the {DATA} file beside it")
        return Bytes.open(path)

    with meta_path.open("rb") as file:
        return read_sigmf(file, open_data, format_flag)


def read_sigmf(
    meta_file: IO[bytes], open_data: Callable[[str | None], Bytes], format_flag: str | None
) -> Contents:
    facts, listed = _load(meta_file)
    datatype = format_flag or facts.get("core:datatype")
    encoding, values = RAW_FORMATS[format_flag] if format_flag else _encoding(datatype)
    channels = _count(facts, "core:num_channels") or 1
    if channels > MAX_CHANNELS:
        raise InputError(f"it claims {channels} channels, and the limit is {MAX_CHANNELS}")

    listed.sort(key=lambda capture: _count(capture, "core:sample_start") or 0)
    captures = [_capture(capture) for capture in listed]
    headers, header_bytes = [], 0
    for capture, given in zip(captures, listed, strict=True):
        if more := _count(given, "core:header_bytes"):
            header_bytes += more
            headers.append((capture.frame, header_bytes))
    header = Facts(
        rate_hz=_number(facts, "core:sample_rate"),
        is_iq=values == 2 if values == 2 or channels == 1 else None,
    )
    if captures:
        header.center_hz = next((c.center_hz for c in captures if c.center_hz), None)
        if captures[0].utc_s is not None and not captures[0].frame:
            header.start_utc_s = captures[0].utc_s
    trailing_bytes = _count(facts, "core:trailing_bytes") or 0
    audio_lead_deg = _number(facts, "edgevor:audio_lead_deg")
    dataset = facts.get("core:dataset")
    usable = isinstance(dataset, str) and dataset.isprintable() and len(dataset.encode()) < 256

    source = open_data(dataset if usable else None)
    size = None if source.size is None else source.size - trailing_bytes
    return Contents(
        f"{datatype} SigMF",
        StoredFrames(source, encoding, values * channels, size, headers),
        header,
        captures,
        simulated=facts.get("edgevor:source") == "simulated",
        audio_lead_deg=audio_lead_deg,
        notes=[f"{len(captures)} captures"] if len(captures) > 1 else [],
    )


def _load(file: IO[bytes]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    data = file.read(MAX_HEADER_BYTES + 1)
    if len(data) > MAX_HEADER_BYTES:
        raise InputError("its SigMF metadata is past the limit of 16 MiB")
    try:
        meta = json.loads(decode_text(data))
    except json.JSONDecodeError as error:
        raise InputError(f"its SigMF metadata is not JSON: see line {error.lineno}") from None
    except (ValueError, RecursionError):
        raise InputError("its SigMF metadata is not JSON that can be read") from None
    if not isinstance(meta, dict) or not isinstance(meta.get("global"), dict):
        raise InputError('its SigMF metadata has no "global" object')
    captures = meta.get("captures") or []
    if not isinstance(captures, list) or not all(isinstance(c, dict) for c in captures):
        raise InputError('in its SigMF metadata, "captures" must be a list of objects')
    return meta["global"], cast(list[dict[str, Any]], captures)


def _encoding(datatype: object) -> tuple[Encoding, int]:
    """The encoding, and how many values make one sample."""
    match = _DATATYPE.fullmatch(datatype.lower()) if isinstance(datatype, str) else None
    if match is None:
        raise InputError(
            "its core:datatype is missing or is not a SigMF type such as cf32_le, ci16_le or cu8: "
            "mend it, or give --format"
        )
    encoding = Encoding(match[2] or match[4], int(match[3] or match[5]) // 8, match[6] == "b")
    return encoding, 2 if match[1] == "c" else 1


def _number(table: dict[str, Any], key: str) -> float | None:
    value = table.get(key)
    if value is None:
        return None
    with suppress(ValueError, TypeError, OverflowError):
        if not isinstance(value, bool) and math.isfinite(number := float(value)):
            return number
    raise InputError(f"in its SigMF metadata, {key} must be a number")


def _count(table: dict[str, Any], key: str) -> int | None:
    number = _number(table, key)
    if number is not None and not (number.is_integer() and 0 <= number < 2**63):
        raise InputError(f"in its SigMF metadata, {key} must be a whole number from 0 up")
    return None if number is None else int(number)


def _capture(given: dict[str, Any]) -> Capture:
    utc_s = None
    with suppress(ValueError):
        utc_s = parse_utc_s(given.get("core:datetime"))
    gain_db = _number(given, "edgevor:gain_db")
    return Capture(
        frame=_count(given, "core:sample_start") or 0,
        center_hz=plausible_center_hz(_number(given, "core:frequency")),
        utc_s=utc_s,
        index=_count(given, "core:global_index"),
        gain_db=gain_db if gain_db is None or abs(gain_db) < 200 else None,
        gap=given.get("edgevor:gap") is True,
    )
