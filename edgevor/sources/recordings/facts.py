"""What a header, a file name or the flags say about a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from edgevor.sources.recordings.frames import Frames

MAX_HEADER_BYTES = 16 * 1024 * 1024


@dataclass
class Facts:
    """Each is None where this witness is silent."""

    rate_hz: float | None = None
    center_hz: float | None = None
    start_utc_s: float | None = None
    format: str | None = None
    audio_from: str | None = None
    is_iq: bool | None = None
    has_local_time: bool = False
    """A time is given, but not in UTC."""
    zone_unstated: bool = False
    """`start_utc_s` is UTC by custom only."""


@dataclass(frozen=True)
class Capture:
    """A stretch of a recording that starts at `frame`, with what is new from there on."""

    frame: int
    center_hz: float | None = None
    utc_s: float | None = None
    index: int | None = None
    """The radio's own count of this sample, which tells how many are missing."""
    gain_db: float | None = None
    gap: bool = False


@dataclass
class Contents:
    """What a reader of one kind of file found in it."""

    kind: str
    """For the user, such as "16-bit WAV"."""
    frames: Frames
    header: Facts
    captures: Sequence[Capture] = ()
    simulated: bool = False
    audio_lead_deg: float | None = None
    notes: list[str] = field(default_factory=list)


def plausible_center_hz(center_hz: float | None) -> float | None:
    """Programs write 0 where they don't know."""
    return float(center_hz) if center_hz is not None and 1e5 <= center_hz <= 1e10 else None


def plausible_utc_s(utc_s: float | None) -> float | None:
    """A clock that was never set says 1970."""
    return float(utc_s) if utc_s is not None and 315_532_800 <= utc_s < 7_258_118_400 else None


def calendar_utc_s(fields: Sequence[int]) -> float | None:
    """Year, month, day, hour, minute and second as POSIX time, if they are a date."""
    year, month, day, hour, minute, second = fields
    try:
        return plausible_utc_s(datetime(year, month, day, hour, minute, second, 0, UTC).timestamp())
    except ValueError:
        return None
