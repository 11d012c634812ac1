"""A flight's records and its beacons' facts, from a state folder or from a recording."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edgevor.config.reception import Beacon
from edgevor.config.settings import Settings
from edgevor.config.values import Position
from edgevor.decoding import Decoding
from edgevor.errors import EdgevorError, InputError
from edgevor.flight.log import Log, collect
from edgevor.flight.tracks import Hints, Track, check_overlap, read_track
from edgevor.flight.wording import clock_text
from edgevor.sources.recordings import Recording, open_recording
from edgevor.store.reader import RunBeacon, StoreReader
from edgevor.store.schema import FILE_NAME

logger = logging.getLogger(__name__)

Progress = Callable[[float, float | None], None]
"""Is told the seconds decoded so far, and the recording's length."""

_NEEDS_POSITION = "Give --beacon-position LAT,LON,ELEVATION_M, from the AIP."


@dataclass(slots=True)
class Flight:
    """What was heard of one beacon."""

    log: Log
    origin: str
    beacon: Position
    variation_deg: float | None
    calibration_deg: float | None = None
    oscillator: str | None = None
    """`crystal` or `external`, where that was stated."""
    track: Track | None = None
    """Where the positions come from, if not from the records."""


def state_folder(path: Path) -> Path | None:
    """The state folder that `path` is, or holds the store of."""
    if path.is_dir():
        return path
    return path.parent if path.name == FILE_NAME else None


def from_store(
    folder: Path, settings: Settings, choice: str, track_path: Path | None
) -> list[Flight]:
    reader = StoreReader(folder)
    run = reader.pick(choice)
    origin = f"Flight {run.id} in the folder “{folder.resolve().name}”"
    logger.info("%s, from %s", origin, clock_text(run.start_utc_s))
    logs = collect(reader.records(run=run.id, kind="bearing"))
    if "interval_s" in settings.model_fields_set and settings.interval_s != run.interval_s:
        logger.warning(
            "The records were logged at %g s, and are used as they are. For another interval, "
            "name the flight's IQ under %s instead.",
            run.interval_s,
            folder / "iq",
        )

    flights = []
    for log, given in _chosen(logs, settings):
        label = log.texts["beacon"][0]
        logged = next(
            (each for each in run.beacons if each.label == label or len(run.beacons) == 1),
            RunBeacon(label, None, None, None, None),
        )
        if (position := given.position or logged.position) is None:
            logger.warning("Beacon %s has no position, and is left out.", label)
            continue
        if settings.start_utc_s is not None:
            log.restart(settings.start_utc_s)
        variation_deg = logged.variation_deg if given.variation_deg is None else given.variation_deg
        flight = Flight(log, origin, position, variation_deg, logged.calibration_deg, run.clock)
        if track_path is not None:
            flight.track = _track(track_path, settings, log.utc_s[0], log.utc_s[-1])
        elif np.isnan(log["latitude_deg"]).all():
            raise InputError(
                f"flight {run.id} has no positions: GPS had no fix, or gpsd was off. Give a track "
                "with --track, or pick another flight with --flight (--list shows them)."
            )
        flights.append(flight)
    if not flights:
        raise InputError(f"flight {run.id} was logged with no beacon position. {_NEEDS_POSITION}")
    return flights


def from_recording(
    path: Path, settings: Settings, track_path: Path | None, progress: Progress
) -> list[Flight]:
    with open_recording(path, settings) as recording:
        info = recording.info
        logger.info("%s", info.description)
        if track_path is None:
            raise InputError("a recording holds no positions. Give the GPS track with --track.")
        if not settings.beacons or any(beacon.position is None for beacon in settings.beacons):
            raise InputError(f"the beacon's position is needed. {_NEEDS_POSITION}")
        if info.start_utc_s is None:
            raise InputError(
                f"{path} doesn't say when it starts, so it can't be matched to the track. "
                "Give the UTC of its first sample with --start."
            )
        # Before the decoding, which may take minutes.
        end_utc_s = info.start_utc_s + (info.duration_s or 86_400.0)
        track = _track(track_path, settings, info.start_utc_s, end_utc_s)
        logs = decode(recording, settings, progress)
    oscillator = settings.clock if "clock" in settings.model_fields_set else None
    flights = []
    for log, given in _chosen(logs, settings):
        check_overlap(track, log.utc_s[0] - log.interval_s, log.utc_s[-1] + log.interval_s)
        assert given.position is not None
        facts = (given.position, given.variation_deg, given.calibration_deg, oscillator)
        flights.append(Flight(log, path.name, *facts, track))
    return flights


def decode(recording: Recording, settings: Settings, progress: Progress) -> dict[str, Log]:
    """A log for each beacon. It fails if none of them has a bearing."""
    info = recording.info
    decoding = Decoding(
        recording, settings.model_copy(update={"mode": "airborne", "reference": "tracked"})
    )
    logs = collect(
        decoding.intervals(lambda: progress(recording.frames_read / info.rate_hz, info.duration_s))
    )
    summaries = decoding.summaries()
    advice = decoding.advice(summaries)
    if not any(summary.bearing_deg is not None for summary in summaries):
        raise EdgevorError(" ".join(advice))
    if not logs:
        raise InputError(
            f"the recording is shorter than one interval of {settings.interval_s:g} s."
        )
    for line in advice:
        logger.warning("%s", line)
    return logs


def _track(path: Path, settings: Settings, start_utc_s: float, end_utc_s: float) -> Track:
    if np.isnan(start_utc_s):
        raise InputError("the records have no time. Give the UTC of the first sample with --start.")
    track = read_track(path, Hints(start_utc_s, settings.track_zone_h), settings.geoid_height_m)
    check_overlap(track, start_utc_s, end_utc_s)
    return track


def _chosen(logs: dict[str, Log], settings: Settings) -> list[tuple[Log, Beacon]]:
    """The logs that the settings ask for, each with what the settings say of its beacon."""
    held = ", ".join(logs) or "none"
    named = [beacon for beacon in settings.beacons if beacon.frequency_hz]
    pairs = []
    for beacon in named:
        if (log := same_beacon(logs, beacon.label, beacon.frequency_hz)) is None:
            raise InputError(f"there are no records of {beacon.label}. The beacons are {held}.")
        pairs.append((log, beacon))
    if not named:
        lone = settings.beacons[0] if settings.beacons else Beacon()
        pairs = [(log, lone) for log in logs.values()]
    places = [beacon.position for _, beacon in pairs if beacon.position is not None]
    if len(set(places)) < len(places):
        raise InputError(
            f"one position can't be that of several beacons ({held}). Pick one with --frequency, "
            "or give each its position in a [[beacon]] table of --config."
        )
    heard = [(log, beacon) for log, beacon in pairs if np.isfinite(log["bearing_deg"]).any()]
    if not heard:
        raise EdgevorError(
            "no VOR was heard on this flight. Check the antenna with `edgevor doctor`, or pick "
            "another flight with --flight (--list shows them)."
        )
    for log, _ in pairs:
        if np.isnan(log["bearing_deg"]).all():
            logger.warning("Beacon %s was never heard, and is left out.", log.texts["beacon"][0])
    return heard


def same_beacon(logs: dict[str, Log], label: str, frequency_hz: float | None) -> Log | None:
    """By frequency, since two stations may name one beacon differently."""
    for log in logs.values():
        if frequency_hz and log.frequency_hz:
            if abs(log.frequency_hz - frequency_hz) < 20e3:
                return log
        elif len(logs) == 1 or log.texts["beacon"][0] == label:
            return log
    return None
