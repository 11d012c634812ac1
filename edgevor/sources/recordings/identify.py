"""Which kind of file this is: by its first bytes where they tell, else by its name."""

import sys
from pathlib import Path

from edgevor.config.reception import ReceptionSettings
from edgevor.errors import InputError
from edgevor.sources.recordings import compressed, content, sdriq, sigmf, wav
from edgevor.sources.recordings.facts import Contents, Facts
from edgevor.sources.recordings.frames import RAW_FORMATS, Bytes, StoredFrames

_ASK_FORMAT = "--format (cu8, cs8, cs16 or cf32 for IQ; s16 or f32 for AM audio)"
_ASK_RATE = "--rate (samples a second)"


def read_contents(path: Path | None, named: Facts, settings: ReceptionSettings) -> Contents:
    """Open a file, or standard input for None, with the reader that suits it."""
    name = path.name.lower() if path else ""
    if path is None:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped in")
    elif name.endswith(sigmf.META):
        return sigmf.read_pair(path, settings.format)
    elif name.endswith(sigmf.DATA) or not path.exists():
        if meta_path := sigmf.sibling(path, sigmf.META):
            return sigmf.read_pair(meta_path, settings.format)
    elif name.endswith(sigmf.ARCHIVES):
        from edgevor.sources.recordings.archive import read_archive

        return read_archive(path, settings.format)

    source = Bytes.open(path)
    try:
        return _read_single(source, name, named, settings)
    except BaseException:
        source.file.close()
        raise


def _read_single(source: Bytes, name: str, named: Facts, settings: ReceptionSettings) -> Contents:
    if source.size is None and settings.format and settings.rate_hz:
        # A radio may take its time to start, and nothing needs to be learnt from it.
        return _read_raw(source, settings.format)
    head = source.peek(32)
    if not head:
        raise InputError("it is empty. Check that the recording or the copy finished")
    if wav.is_wav(head):
        if contents := wav.read_wav(source):
            return contents
        if source.size is None:
            raise InputError("a compressed WAV can't be piped in: name the file instead")
        return compressed.read_compressed(source)
    if compressed.is_compressed(head) or name.endswith(".mp3"):
        return compressed.read_compressed(source)
    if sdriq.is_sdriq(head) or (name.endswith(".sdriq") and not settings.format):
        return sdriq.read_sdriq(source, settings.rate_hz is not None)

    sample_format = settings.format or named.format
    has_rate = bool(settings.rate_hz or named.rate_hz)
    if sample_format and has_rate:
        return _read_raw(source, sample_format)
    likely = content.likely_formats(source.peek(content.SNIFF_BYTES))
    claims_header = name.endswith((".wav", ".flac", sigmf.DATA))
    if has_rate and len(likely) == 1 and not claims_header and not _is_text(source):
        contents = _read_raw(source, likely[0])
        contents.notes.append("the format is judged from the samples")
        return contents

    asked = [_ASK_RATE] * (not has_rate) + [_ASK_FORMAT] * (not sample_format)
    ask = f"give {' and '.join(asked)}"
    if name.endswith(sigmf.DATA):
        raise InputError(f"its {sigmf.META} file is missing: put it beside this one, or {ask}")
    if sample_format:
        raise InputError(f"raw samples don't say how fast they were taken: {ask}")
    if _is_text(source):
        raise InputError(f"this is text, not a recording. If it does hold raw samples, {ask}")
    raise InputError(f"it has no WAV, FLAC, SigMF or .sdriq header. If it holds raw samples, {ask}")


def _is_text(source: Bytes) -> bool:
    head = source.peek(1024)
    return head.isascii() and "".join(head.decode().split()).isprintable()


def _read_raw(source: Bytes, sample_format: str) -> Contents:
    encoding, channels = RAW_FORMATS[sample_format]
    header = Facts(format=sample_format, is_iq=channels == 2)
    return Contents(f"raw {sample_format}", StoredFrames(source, encoding, channels), header)
