"""A ground station's records for the time of a flight."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edgevor.config.reception import Beacon
from edgevor.config.settings import Settings
from edgevor.errors import EdgevorError, InputError
from edgevor.flight.inputs import Progress, decode, same_beacon, state_folder
from edgevor.flight.log import Log, collect
from edgevor.flight.wording import clock_text
from edgevor.sources.recordings import Recording, open_recording
from edgevor.store.reader import StoreReader

# Records from either side let the ground station's reference settle over the flight's ends.
_MARGIN_S = 120.0
_STILL_DEG = 0.002
_FILE_FACTS = {
    "center_hz": None,
    "rate_hz": None,
    "format": None,
    "swap_iq": False,
    "audio_from": None,
}


@dataclass(frozen=True, slots=True)
class Ground:
    logs: list[Log]
    """One for each run of the station."""
    origin: str
    oscillator: str | None


def load_ground(
    path: Path, flight: Log, settings: Settings, start_utc_s: float | None, progress: Progress
) -> Ground:
    if flight.clock == "none":
        raise InputError("--ground: the flight's records have no time to align by. Give --start.")
    if folder := state_folder(path):
        ground = _from_store(folder, flight)
    else:
        ground = _from_recording(path, flight, settings, start_utc_s, progress)
    for log in ground.logs:
        if log.clock == "none":
            raise InputError(f"--ground: the records in {path} have no time to align by.")
        if any(_spread(log[name]) > _STILL_DEG for name in ("latitude_deg", "longitude_deg")):
            raise InputError(
                f"--ground: the receiver of {path} moved. Name a fixed station's data."
            )
    return ground


def _spread(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.ptp(np.percentile(known, [5, 95]))) if known.size else 0.0


def _from_store(folder: Path, flight: Log) -> Ground:
    reader = StoreReader(folder)
    if not (runs := reader.runs()):
        raise InputError(f"--ground: {folder} holds no records.")
    first_s, last_s = float(flight.utc_s[0]), float(flight.utc_s[-1])
    during = [run for run in runs if run.start_utc_s < last_s and run.end_utc_s > first_s]
    if not during:
        raise _apart(flight, runs[0].start_utc_s, runs[-1].end_utc_s, "")
    span = {"start_utc_s": first_s - _MARGIN_S, "end_utc_s": last_s + _MARGIN_S}
    label = flight.texts["beacon"][0]
    logs = []
    for run in during:
        held = collect(reader.records(run=run.id, kind="bearing", **span))
        if (log := same_beacon(held, label, flight.frequency_hz)) is not None:
            logs.append(log)
    if not logs:
        raise InputError(f"--ground: {folder} has no records of beacon {label} during the flight.")
    oscillator = "crystal" if any(run.clock == "crystal" for run in during) else "external"
    return Ground(
        logs, f"{during[-1].station}, in the folder “{folder.resolve().name}”", oscillator
    )


def _from_recording(
    path: Path, flight: Log, settings: Settings, start_utc_s: float | None, progress: Progress
) -> Ground:
    beacon = Beacon.model_validate({"frequency": flight.frequency_hz})
    own = {"beacons": (beacon,), "start_utc_s": start_utc_s, "interval_s": flight.interval_s}
    settings = settings.model_copy(update=own | {"position": None})
    with _open(path, settings) as recording:
        info = recording.info
        if info.start_utc_s is None:
            raise InputError(
                f"--ground: {path} doesn't say when it starts. "
                "Give the UTC of its first sample with --ground-start."
            )
        end_utc_s = info.start_utc_s + (info.duration_s or 86_400.0)
        if info.start_utc_s >= flight.utc_s[-1] or end_utc_s <= flight.utc_s[0]:
            raise _apart(flight, info.start_utc_s, end_utc_s, " If it is, give --ground-start.")
        try:
            logs = decode(recording, settings, progress)
        except EdgevorError as error:
            raise InputError(f"--ground: {error}") from None
    if (log := same_beacon(logs, flight.texts["beacon"][0], flight.frequency_hz)) is None:
        raise InputError(f"--ground: {path} holds several beacons. Pick one with --frequency.")
    return Ground([log], path.name, None)


def _open(path: Path, settings: Settings) -> Recording:
    """--rate and its kin are the flight's. They apply only to a file that can't do without."""
    try:
        return open_recording(path, settings.model_copy(update=_FILE_FACTS))
    except InputError:
        return open_recording(path, settings)


def _apart(flight: Log, start_utc_s: float, end_utc_s: float, cure: str) -> InputError:
    return InputError(
        f"--ground: nothing was received during the flight. The ground data begins at "
        f"{clock_text(start_utc_s)} and ends at {clock_text(end_utc_s)}; the flight is from "
        f"{clock_text(flight.utc_s[0])} to {clock_text(flight.utc_s[-1])}. "
        f"Check that this is the right data.{cure}"
    )
