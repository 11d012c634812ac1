"""A simulated recording on disk: SigMF, its truth, and the track if the receiver moves."""

import csv
import json
import math
import shutil
from collections.abc import Callable, Iterator
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any

import numpy as np

from edgevor import __version__
from edgevor.errors import InputError
from edgevor.records import format_time
from edgevor.sources.simulator.source import Simulator
from edgevor.sources.simulator.transmitter import Truth

_DATATYPES = {
    "cf32": ("cf32_le", 8),
    "cs16": ("ci16_le", 4),
    "cs8": ("ci8", 2),
    "cu8": ("cu8", 2),
    "f32": ("rf32_le", 4),
    "s16": ("ri16_le", 2),
}
_SUFFIXES = (".sigmf-meta", ".sigmf-data", ".truth.csv", ".gpx")
_TRUTH_STEP_S = 0.1
_TRUTH_BATCH = 10_000


def write_recording(
    simulator: Simulator,
    path: str | Path,
    *,
    overwrite: bool = False,
    progress: Callable[[int], object] = lambda samples: None,
) -> list[Path]:
    """Write the files, named after `path`, and return their paths. The metadata is the first.

    An earlier simulation of that name is replaced; anything else only with `overwrite`.
    """
    scenario, info = simulator.scenario, simulator.info
    if not info.duration_s:
        raise InputError("A simulated recording needs a duration above 0 s.")
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Name the recording, as in {Path(path) / 'bremen'}.")
    stem = str(path).removesuffix("-meta").removesuffix("-data")
    stem = stem.removesuffix(".sigmf") if stem.endswith(".sigmf") else str(path)
    paths = [Path(stem + suffix) for suffix in _SUFFIXES]
    meta_path, data_path, truth_path, track_path = paths
    if not meta_path.parent.is_dir():
        raise InputError(f"There is no folder {meta_path.parent}. Make it first.")
    taken = [each for each in paths if each.exists()]
    if taken and not overwrite and not _is_simulation(meta_path):
        raise InputError(
            f"{taken[0]} exists and is not a simulation. Choose another name, or give --overwrite."
        )
    size = info.duration_s * info.rate_hz * _DATATYPES[scenario.sample_format][1]
    free = shutil.disk_usage(meta_path.parent).free + sum(each.stat().st_size for each in taken)
    if size > free:
        raise InputError(
            f"That would take {size / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free. "
            "Lower the duration or the rate."
        )

    try:
        captures = _write_samples(simulator, data_path, progress)
        if not captures:
            raise InputError("That leaves no samples. Raise the duration, or shorten the losses.")
        _write_truth(simulator, truth_path)
        if scenario.motion == "still" or info.start_utc_s is None:
            paths.pop().unlink(missing_ok=True)
        else:
            _write_track(simulator, track_path)
        meta_path.write_text(json.dumps(_metadata(simulator, captures), indent=2) + "\n")
    except BaseException:
        for each in paths:
            each.unlink(missing_ok=True)
        raise
    return paths


def _is_simulation(meta_path: Path) -> bool:
    try:
        return "edgevor:scenario" in json.loads(meta_path.read_bytes())["global"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _write_samples(
    simulator: Simulator, path: Path, progress: Callable[[int], object]
) -> list[dict[str, Any]]:
    info = simulator.info
    captures: list[dict[str, Any]] = []
    written = lost = 0
    with path.open("wb") as file:
        for block in simulator:
            lost += block.lost
            if block.gap or not captures:
                capture: dict[str, Any] = {
                    "core:sample_start": written,
                    "core:global_index": written + lost,
                    "core:frequency": info.center_hz,
                }
                if info.start_utc_s is not None:
                    elapsed_s = (written + lost) / info.rate_hz
                    capture["core:datetime"] = format_time(info.start_utc_s + elapsed_s)
                captures.append(capture)
            samples = block.samples
            if simulator.scenario.sample_format == "s16":
                samples = (samples * 32768).astype(np.int16)
            file.write(samples.astype(samples.dtype.newbyteorder("<"), copy=False).data)
            written += len(samples)
            progress(len(samples) + block.lost)
    return captures


def _metadata(simulator: Simulator, captures: list[dict[str, Any]]) -> dict[str, Any]:
    info = simulator.info
    described: dict[str, Any] = {
        "core:version": "1.2.0",
        "core:datatype": _DATATYPES[simulator.scenario.sample_format][0],
        "core:sample_rate": info.rate_hz,
        "core:description": info.description,
        "core:recorder": f"edgevor {__version__}",
        "core:extensions": [{"name": "edgevor", "version": "1.0.0", "optional": True}],
        "edgevor:source": "simulated",
        "edgevor:truth": _finite(asdict(simulator.truth(0.0))),
        "edgevor:scenario": _finite(asdict(simulator.scenario)),
    }
    if not info.is_iq and info.audio_lead_deg is not None:
        described["edgevor:audio_lead_deg"] = info.audio_lead_deg
    return {"global": described, "captures": captures, "annotations": []}


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _truths(simulator: Simulator, first: int, last: int, step_s: float) -> Iterator[Truth]:
    for start in range(first, last + 1, _TRUTH_BATCH):
        steps = np.arange(start, min(start + _TRUTH_BATCH, last + 1))
        yield from simulator.truths(np.round(steps * step_s, 6))


def _write_truth(simulator: Simulator, path: Path) -> None:
    steps = round((simulator.info.duration_s or 0.0) / _TRUTH_STEP_S)
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(field.name for field in fields(Truth))
        for truth in _truths(simulator, 0, steps, _TRUTH_STEP_S):
            row = _finite(astuple(truth))
            writer.writerow(round(v, 7) if isinstance(v, float) else v for v in row)


def _write_track(simulator: Simulator, path: Path) -> None:
    """A fix each second, from a logger that was started a little early and stopped late."""
    with path.open("w") as file:
        file.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<gpx version="1.1" creator="edgevor" xmlns="http://www.topografix.com/GPX/1/1">\n'
            "<trk><name>Simulated flight</name><trkseg>\n"
        )
        for fix in _truths(simulator, -2, math.ceil(simulator.info.duration_s or 0.0) + 2, 1.0):
            file.write(
                f'<trkpt lat="{fix.latitude_deg:.8f}" lon="{fix.longitude_deg:.8f}">'
                f"<ele>{fix.altitude_m:.2f}</ele>"
                f"<time>{format_time(fix.utc_s or 0.0)}</time></trkpt>\n"
            )
        file.write("</trkseg></trk>\n</gpx>\n")
