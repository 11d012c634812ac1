"""`edgevor calibrate`: the offset that makes the bearing right at a known point."""

import json
import logging
import math
import statistics
from dataclasses import asdict, dataclass

import click

from edgevor.cli import options
from edgevor.config.parse import parse_bearing_deg
from edgevor.config.settings import Settings
from edgevor.errors import EdgevorError, InputError
from edgevor.gps.geometry import Geometry
from edgevor.listening import listen, recording_named
from edgevor.outputs.terminal import bearing_text
from edgevor.records import SCHEMA, BearingRecord, SummaryRecord, compass_deg, difference_deg

log = logging.getLogger(__name__)

LISTEN_S = 30.0
POSITION_SIGMA_M = 5.0
"""A GPS fix, or a chart's position to the nearest second of arc, is about this good."""
MAX_WANDER_DEG = 3.0
"""A bearing that wanders by more than this, beyond its noise, belongs to no one radial."""


@dataclass(kw_only=True)
class Calibration:
    type: str = "calibration"
    schema: int = SCHEMA
    beacon: str
    source: str
    radial_deg: float
    measured_deg: float
    calibration_deg: float
    sigma_deg: float
    signal_s: float


@click.command()
@click.argument("file", required=False)
@click.option("--radial", metavar="DEG", help="The magnetic radial that the receiver is on.")
@options.flags(*options.GEOMETRY, "frequency", *options.RECORDING, *options.RADIO, "gpsd")
@options.flag("duration", "S", "Listen for this long.  [default: 30, or all of FILE]")
@options.as_json
@options.pass_settings()
def command(file: str | None, radial: str | None, settings: Settings, as_json: bool) -> None:
    """Find the bearing offset from FILE, or from the live source, at a known point.

    Give --radial, or else --beacon-position, --variation and the receiver's --position or --gpsd.
    """
    radial_deg = _known_radial_deg(radial, settings)
    # An offset that is already set is replaced, not added to.
    beacons = tuple(b.model_copy(update={"calibration_deg": None}) for b in settings.beacons)
    settings = settings.model_copy(update={"beacons": beacons, "interval_s": 1.0})
    file = recording_named(file, settings)
    limit_s = settings.duration_s or (math.inf if file else LISTEN_S)

    records = []
    with listen(file, settings) as session:
        settings = session.settings
        if len(settings.beacons) > 1:
            labels = ", ".join(beacon.label for beacon in settings.beacons)
            raise InputError(f"calibrate takes one beacon: choose among {labels} with --frequency")
        if file is None:
            log.info("Listening for %g s.", limit_s)
        for record in session.intervals():
            if record.elapsed_s > limit_s:
                break
            if isinstance(record, BearingRecord) and record.bearing_deg is not None:
                records.append(record)
        (summary,) = session.summaries()
        if summary.bearing_deg is None:
            raise EdgevorError(" ".join(session.advice([summary])))

    calibration = _calibrate(summary, records, radial_deg, settings)
    click.echo(json.dumps(asdict(calibration)) if as_json else _report(calibration, settings))


def _known_radial_deg(radial: str | None, settings: Settings) -> float | None:
    """The radial as given, or None if the positions will give it."""
    if radial is not None:
        try:
            return parse_bearing_deg(radial)
        except ValueError as error:
            raise InputError(f"--radial {error}") from None
    if any(beacon.position for beacon in settings.beacons) and (settings.position or settings.gpsd):
        return None
    raise InputError(
        "calibrate must know where the receiver is: give --radial, or --beacon-position with "
        "--position or --gpsd"
    )


def _calibrate(
    summary: SummaryRecord,
    records: list[BearingRecord],
    radial_deg: float | None,
    settings: Settings,
) -> Calibration:
    measured_deg = summary.bearing_deg or 0.0
    placing_deg = 0.0
    if radial_deg is None:
        radial_deg, placing_deg = _radial_from_positions(summary, records, settings)

    # Whatever scatter the noise doesn't account for won't average out either.
    squares = [difference_deg(r.bearing_deg or 0.0, measured_deg) ** 2 for r in records]
    variances = [(record.sigma_deg or 0.0) ** 2 for record in records]
    wander_deg = math.sqrt(max(0.0, sum(squares) - sum(variances)) / max(1, len(records)))
    if wander_deg > MAX_WANDER_DEG:
        raise EdgevorError(
            f"the bearing wanders by {wander_deg:.1f}° RMS, so no one offset fits. "
            "Calibrate standing still, clear of anything that reflects"
        )
    return Calibration(
        beacon=summary.beacon,
        source=summary.source,
        radial_deg=radial_deg,
        measured_deg=measured_deg,
        calibration_deg=round(difference_deg(radial_deg, measured_deg), 2),
        sigma_deg=max(
            0.01, round(math.hypot(summary.sigma_deg or 0.0, wander_deg, placing_deg), 2)
        ),
        signal_s=summary.signal_s,
    )


def _radial_from_positions(
    summary: SummaryRecord, records: list[BearingRecord], settings: Settings
) -> tuple[float, float]:
    """The radial, and its σ."""
    placed = [record for record in records if record.gps_bearing_deg is not None]
    if not placed and settings.position:
        # A recording shorter than an interval has no records to carry the position.
        spot = BearingRecord(
            station="", beacon=summary.beacon, seq=0, source="file", elapsed_s=0, interval_s=0
        )
        spot.latitude_deg, spot.longitude_deg, spot.altitude_m = settings.position
        Geometry(settings).annotate(spot)
        placed = [spot] if spot.gps_bearing_deg is not None else []
    if not placed:
        raise EdgevorError(
            "the positions give no radial: there was no GPS fix, or they are the same place. "
            "Give --position or --radial"
        )
    first_deg = placed[0].gps_bearing_deg or 0.0
    turn_deg = statistics.fmean(difference_deg(r.gps_bearing_deg or 0.0, first_deg) for r in placed)
    distance_m = placed[-1].distance_m or math.inf
    return compass_deg(first_deg + turn_deg), math.degrees(POSITION_SIGMA_M / distance_m)


def _report(calibration: Calibration, settings: Settings) -> str:
    simulated = " (SIMULATED)" if calibration.source == "simulated" else ""
    measured = bearing_text(calibration.measured_deg, None).partition(" ")[0]
    offset = f"{calibration.calibration_deg:.2f}"
    lines = [
        f"Beacon {calibration.beacon}{simulated} reads {measured} "
        f"over {calibration.signal_s:.1f} s on the {calibration.radial_deg:.2f}° radial.",
        f"The offset is {calibration.calibration_deg:+.2f}° ± {calibration.sigma_deg:.2f}° (1σ). "
        "It includes this site's multipath, which the σ doesn't.",
        "",
        f"Give --calibration-deg {offset}, or add this to the config, in the beacon's table if it "
        "has one:",
        "",
        f"calibration_deg = {offset}",
    ]
    if settings.audio_from:
        lines += ["", f"It comes on top of the correction for --audio-from {settings.audio_from}."]
    return "\n".join(lines)
