"""Settling what a recording is: settings beat its header, and its header beats its name."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgevor.config.reception import ReceptionSettings
from edgevor.errors import InputError
from edgevor.records import format_time
from edgevor.sources.recordings import content
from edgevor.sources.recordings.facts import Capture, Contents, Facts
from edgevor.sources.recordings.frames import RAW_FORMATS, ArrayFrames
from edgevor.sources.recordings.identify import read_contents
from edgevor.sources.recordings.names import read_name
from edgevor.sources.recordings.recording import Lookahead, Recording, named_errors
from edgevor.stream import MAX_RATE_HZ, MIN_AUDIO_RATE_HZ, MIN_IQ_RATE_HZ, StreamInfo

# The phase of each program's DC filter at 30 Hz, computed from the filter.
AUDIO_LEAD_DEG = {"gqrx": 27.00, "gqrx-2.6": 14.29, "flat": 0.0, "rtl_fm": 0.0, "unknown": None}

_FLAGS = {"rate_hz": "--rate", "center_hz": "--center", "start_utc_s": "--start"}
_SNIFF_FRAMES = 1 << 14


def open_recording(path: str | Path, settings: ReceptionSettings) -> Recording:
    """Open a recording, or standard input for "-". InputError says why it can't be used."""
    file_path = None if str(path) == "-" else Path(path)
    title = str(file_path) if file_path else "standard input"
    named = read_name(file_path.name) if file_path else Facts()
    with named_errors(title):
        contents = read_contents(file_path, named, settings)
        try:
            return _settle(title, contents, named, settings)
        except BaseException:
            contents.frames.close()
            raise


def open_array(samples: ArrayLike, settings: ReceptionSettings) -> Recording:
    """Samples in memory as a recording."""
    frames = ArrayFrames(samples)
    header = Facts(is_iq=True if frames.is_complex else None)
    return _settle("samples", Contents("array", frames, header), Facts(), settings)


def _check_rate(rate_hz: float, is_iq: bool) -> None:
    if not 0 < rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"a sample rate of {rate_hz:g} S/s is outside the limit of {MAX_RATE_HZ / 1e6:g} MS/s. "
            "If that isn't its rate, give --rate"
        )
    least_hz = MIN_IQ_RATE_HZ if is_iq else MIN_AUDIO_RATE_HZ
    if rate_hz < least_hz:
        raise InputError(
            f"{'IQ' if is_iq else 'audio'} at {_rate(rate_hz)} is too narrow to hold the 9960 Hz "
            f"subcarrier, which needs a sample rate of {_rate(least_hz)}. Record IQ, or AM audio "
            "at 48 kS/s with the filter 25 kHz wide"
        )


def _settle(title: str, contents: Contents, named: Facts, settings: ReceptionSettings) -> Recording:
    header = contents.header
    if header.zone_unstated and header.start_utc_s and named.start_utc_s:
        # A whole time zone away from a name that says UTC, the header is in local time.
        apart_s = abs(header.start_utc_s - named.start_utc_s)
        if 1790 < apart_s < 15 * 3600 and min(apart_s % 900, -apart_s % 900) < 5:
            header = replace(header, start_utc_s=None)

    def choose(fact: str) -> tuple[Any, str]:
        witnesses = (
            (getattr(settings, fact), _FLAGS[fact]),
            (getattr(header, fact), "the header"),
            (getattr(named, fact), "the name"),
        )
        return next(((value, by) for value, by in witnesses if value is not None), (None, ""))

    rate_hz, rate_by = choose("rate_hz")
    center_hz, center_by = choose("center_hz")
    start_utc_s, start_by = choose("start_utc_s")
    if rate_hz is None:
        raise InputError("it doesn't say its sample rate: give --rate")
    if contents.frames.count == 0:
        raise InputError("it is empty: it holds no samples")

    frames = Lookahead(contents.frames)
    channel, kind_by = _audio_channel(frames, header, named, settings)
    _check_rate(rate_hz, is_iq := channel is None)
    check = _format_check(contents, frames, settings)

    told = [f"{contents.kind}, {'IQ' if is_iq else 'AM audio'}{kind_by}"]
    told.append(f"{_rate(rate_hz)} from {rate_by}" + _instead_of(header.rate_hz, rate_hz))
    wanted_hz = [beacon.frequency_hz for beacon in settings.beacons if beacon.frequency_hz]
    if not is_iq and wanted_hz:
        # Audio has one beacon in it, whatever the radio's dial said.
        if center_hz and abs(center_hz - wanted_hz[0]) > 25e3:
            told.append(f"NOT at --frequency but at {center_hz / 1e6:.9g} MHz, says {center_by}")
        center_hz = None
    elif center_hz:
        told.append(
            f"{'centre' if is_iq else 'tuned to'} {center_hz / 1e6:.9g} MHz from {center_by}"
        )
    elif is_iq:
        told.append("centre unknown")
    if start_utc_s:
        told.append(f"start {format_time(start_utc_s).replace('.000000', '')} from {start_by}")
    elif named.has_local_time:
        told.append("start unknown, as the name's time is local (give --start)")

    audio_lead_deg = None if is_iq else contents.audio_lead_deg
    if not is_iq and (program := settings.audio_from or named.audio_from):
        audio_lead_deg = AUDIO_LEAD_DEG[program]
        if audio_lead_deg is not None:
            origin = "--audio-from" if settings.audio_from else "the name"
            told.append(f"filter {program} ({audio_lead_deg:.2f}°) from {origin}")
    if is_iq and settings.audio_from:
        told.append("--audio-from is ignored")
    if contents.frames.channels > 2:
        told.append("only its first signal is read")
    if is_iq and settings.swap_iq:
        told.append("I and Q swapped")
    if contents.simulated:
        told.append("SIMULATED")

    count = contents.frames.count
    info = StreamInfo(
        kind="simulated" if contents.simulated else "file",
        rate_hz=float(rate_hz),
        is_iq=is_iq,
        center_hz=center_hz,
        audio_lead_deg=audio_lead_deg,
        start_utc_s=start_utc_s,
        duration_s=None if count is None else count / rate_hz,
        description=f"{title}: {'; '.join(told + contents.notes)}",
    )
    captures = [_overridden(capture, header, info) for capture in contents.captures]
    return Recording(
        info,
        frames,
        captures,
        channel=channel or 0,
        swap_iq=settings.swap_iq,
        check=check,
        title=title,
    )


def _audio_channel(
    frames: Lookahead, header: Facts, named: Facts, settings: ReceptionSettings
) -> tuple[int | None, str]:
    """The channel that holds the audio, or None for IQ; and how that is known, if not plain."""
    if header.is_iq is not None:
        return None if header.is_iq else 0, ""
    if settings.format:
        is_iq = RAW_FORMATS[settings.format][1] == 2
        if is_iq and frames.frames.channels == 1:
            raise InputError(f"--format {settings.format} is IQ, but this has only one channel")
        return None if is_iq else 0, " by --format"
    if frames.frames.channels == 1:
        return 0, ""
    # A recording may start with silence, so look further in too.
    count = frames.frames.count or 0
    starts = range(0, count, count // 8 + 1) if frames.frames.seekable else [0]
    length = min(_SNIFF_FRAMES, count // 8 + 1) if frames.frames.seekable else 8 * _SNIFF_FRAMES
    pairs = np.concatenate([frames.peek(start, length)[:, :2] for start in starts])
    channel = content.audio_channel(pairs, bool(named.is_iq))
    return (
        channel,
        " (its channels differ)" if channel is None else " (one signal in both channels)",
    )


def _format_check(
    contents: Contents, frames: Lookahead, settings: ReceptionSettings
) -> Callable[[], None] | None:
    """Check a format that no header vouches for. For a pipe, return the check to make later."""
    sample_format = contents.header.format or (
        settings.format if "SigMF" in contents.kind else None
    )
    if sample_format is None:
        return None
    encoding, values = RAW_FORMATS[sample_format]
    count = content.SNIFF_BYTES // (encoding.width_bytes * values)
    origin = "--format" if settings.format else "the name"

    if not contents.frames.seekable:
        return lambda: content.check_format(
            [frames.peek(0, count).tobytes()], sample_format, origin
        )
    last = max(0, (contents.frames.count or 0) - count)
    excerpts = [frames.peek(start, count).tobytes() for start in (last // 2, 0, last)]
    content.check_format(excerpts, sample_format, origin)
    return None


def _overridden(capture: Capture, header: Facts, info: StreamInfo) -> Capture:
    """A flag that corrects the first capture corrects the later ones by as much."""
    if capture.center_hz and header.center_hz and info.center_hz:
        capture = replace(capture, center_hz=capture.center_hz - header.center_hz + info.center_hz)
    if capture.utc_s and header.start_utc_s and info.start_utc_s:
        capture = replace(capture, utc_s=capture.utc_s - header.start_utc_s + info.start_utc_s)
    return capture


def _rate(rate_hz: float) -> str:
    return f"{rate_hz / 1e6:.10g} MS/s" if rate_hz >= 1e6 else f"{rate_hz / 1e3:.10g} kS/s"


def _instead_of(stated_hz: float | None, rate_hz: float) -> str:
    return (
        f", not the header's {_rate(stated_hz)}"
        if stated_hz not in (None, rate_hz) and stated_hz
        else ""
    )
