"""GPS tracks: GPX, NMEA, IGC and CSV, told apart by what they hold."""

import re
from dataclasses import replace
from pathlib import Path

from edgevor.config.document import decode_text
from edgevor.errors import InputError
from edgevor.flight.tracks import igc, nmea
from edgevor.flight.tracks.fixes import DAY_S, Fixes, Hints, TrackError
from edgevor.flight.tracks.gpx import read_gpx
from edgevor.flight.tracks.table import read_table
from edgevor.flight.tracks.track import Track, clean
from edgevor.flight.wording import clock_text, duration_text

__all__ = ["Hints", "Track", "check_overlap", "parse_track", "read_track"]

MAX_TRACK_BYTES = 128 * 2**20
_GPS_ERA_S = 1024 * 7 * DAY_S
_PACKED = {b"PK\x03\x04": "a ZIP archive, a KMZ or a workbook", b"\x1f\x8b": "compressed with gzip"}


def read_track(path: Path, hints: Hints, geoid_height_m: float | None = None) -> Track:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TRACK_BYTES + 1)
    except OSError as error:
        raise InputError(f"can't read the track {path}: {error.strerror}.") from None
    return parse_track(data, str(path), hints, geoid_height_m)


def parse_track(data: bytes, name: str, hints: Hints, geoid_height_m: float | None = None) -> Track:
    try:
        track = clean(_fixes(data, hints), geoid_height_m)
    except TrackError as error:
        raise InputError(f"can't use the track {name}: {error}.") from None
    if abs(track.utc_s[-1] + _GPS_ERA_S - hints.start_utc_s) < 2 * DAY_S:
        note = (
            "The track's dates are 1024 weeks behind, a known fault of old GPS receivers: mended."
        )
        return replace(track, utc_s=track.utc_s + _GPS_ERA_S, notes=[*track.notes, note])
    return track


def _fixes(data: bytes, hints: Hints) -> Fixes:
    if len(data) > MAX_TRACK_BYTES:
        raise TrackError(f"it is larger than the {MAX_TRACK_BYTES >> 20} MiB allowed")
    for mark, kind in _PACKED.items():
        if data.startswith(mark):
            raise TrackError(f"it is {kind}. Unpack it, or save it as GPX or CSV")
    # A power cut leaves zeros at the end of a file, and DOS left a Ctrl-Z.
    text = decode_text(data).rstrip("\0\x1a")
    if not text.strip():
        raise TrackError("it is empty")
    if text.lstrip().startswith("<"):
        if re.search(r"<(\w{1,20}:)?gpx\b", text[:100_000]):
            return read_gpx(text, hints)
        raise TrackError("it is XML but not GPX. Save it as GPX, NMEA, IGC or CSV")
    if igc.FIX.search(text):
        return igc.read_igc(text, hints)
    if nmea.SENTENCE.search(text):
        return nmea.read_nmea(text, hints)
    return read_table(text, hints)


def check_overlap(track: Track, start_utc_s: float, end_utc_s: float) -> None:
    """Refuse a track from another time than the recording, with the likely reason."""
    first_s, last_s = float(track.utc_s[0]), float(track.utc_s[-1])
    if first_s < end_utc_s and last_s > start_utc_s:
        return
    apart_s = (first_s + last_s - start_utc_s - end_utc_s) / 2
    hours = round(apart_s / 3600)
    if 1 <= abs(hours) <= 14:
        cure = (
            f"One of them may be in local time. If it is the track, try --track-zone {hours}; "
            "if it is the recording, give its start in UTC with --start."
        )
    else:
        cure = "Check that this is the right track, and give the recording's start with --start."
    raise InputError(
        f"the track doesn't overlap the recording: it runs from {clock_text(first_s)} to "
        f"{clock_text(last_s)}, and the recording from {clock_text(start_utc_s)} to "
        f"{clock_text(end_utc_s)}. The track is {duration_text(abs(apart_s))} "
        f"{'later' if apart_s > 0 else 'earlier'}. {cure}"
    )
