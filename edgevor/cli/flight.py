"""`edgevor flight`: the report of a flight."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path

import click

from edgevor.cli import options
from edgevor.cli.export import flight_table
from edgevor.config.parse import parse_utc_s
from edgevor.config.settings import Settings
from edgevor.errors import InputError
from edgevor.flight import results
from edgevor.flight.analysis import Analysis, analyse
from edgevor.flight.files import ReportFiles
from edgevor.flight.findings import cautions, plain_summary
from edgevor.flight.ground_input import load_ground
from edgevor.flight.inputs import Progress, from_recording, from_store, state_folder
from edgevor.outputs import export
from edgevor.outputs.terminal import ProgressBar
from edgevor.store.reader import StoreReader

log = logging.getLogger(__name__)

_PATH = click.Path(path_type=Path, readable=False)


@click.command()
@click.argument("source", metavar="FILE_OR_STATE_DIR", type=_PATH)
@click.option("--out", metavar="REPORT.html", type=_PATH, help="CSV and GeoJSON go beside it.")
@click.option("--flight", "choice", metavar="N|last", help="Which flight.  [default: last]")
@click.option("--list", "listing", is_flag=True, help="List the flights of a state folder.")
@click.option("--track", metavar="FILE", type=_PATH, help="The GPS track: GPX, NMEA, IGC or CSV.")
@options.flag("track_zone", "H", "Hours east of UTC of a track whose times name no zone.")
@options.flag("geoid_height", "M", "Sea level above the ellipsoid, to convert a track's heights.")
@click.option("--ground", metavar="FILE_OR_STATE_DIR", type=_PATH, help="A ground station's data.")
@click.option("--ground-start", metavar="TIME", help="UTC of a ground recording's first sample.")
@options.flags("beacon_position", "variation", "frequency", *options.RECORDING)
@options.flag("reference", "METHOD", "conventional, to judge the bearing without division.")
@options.flags("interval", "calibration_deg", "clock")
@options.as_json
@options.pass_settings()
def command(
    source: Path,
    out: Path | None,
    choice: str | None,
    listing: bool,
    track: Path | None,
    ground: Path | None,
    ground_start: str | None,
    settings: Settings,
    as_json: bool,
) -> None:
    """Make the report of a flight, from the logger's state folder or from a recording.

    A recording needs --track and --beacon-position. Give it --interval 0.1 to see scalloping.

    The exit status is 0 whatever the report finds, 1 if no VOR was heard, and 2 if an input or a
    setting is refused.
    """
    folder = state_folder(source)
    if folder is None and (listing or choice):
        raise InputError(f"--list and --flight are for a state folder, which {source} is not.")
    if folder and listing:
        click.echo("\n".join(flight_table(StoreReader(folder).runs())))
        return
    if out is None and not as_json:
        raise InputError("name the report with --out REPORT.html, or give --json.")
    if settings.reference == "paper":
        raise InputError("a flight's --reference is tracked or conventional, not paper.")
    files = out and ReportFiles(out, inputs=[source, track, ground])
    try:
        ground_start_s = None if ground_start is None else parse_utc_s(ground_start)
    except ValueError as error:
        raise InputError(f"--ground-start {ground_start}: {error}") from None
    # A SigMF recording may be named without its suffix.
    if ground and not (ground.exists() or Path(f"{ground}.sigmf-meta").exists()):
        raise InputError(f"--ground: there is no {ground}.")

    with _progress() as progress:
        if folder:
            flights = from_store(folder, settings, choice or "last", track)
        else:
            flights = from_recording(source, settings, track, progress)
    analyses = []
    for flight in flights:
        heard = None
        if ground is not None:
            with _progress() as progress:
                heard = load_ground(ground, flight.log, settings, ground_start_s, progress)
        analyses.append(
            analyse(flight, settings, heard, divide=settings.reference != "conventional")
        )
        for caution in cautions(analyses[-1]):
            if not caution.logged:
                log.warning("%s", caution.text)

    if files:
        _write(files, analyses)
    if as_json:
        rows = chain(*map(results.rows, analyses), map(results.summary, analyses))
        sys.stdout.writelines(export.as_jsonl(rows))
    else:
        text = "\n\n".join(map(plain_summary, analyses))
        click.echo(text.encode(sys.stdout.encoding or "utf-8", "replace"))


def _write(files: ReportFiles, analyses: list[Analysis]) -> None:
    from edgevor.flight.report import render

    points = (
        {name: row[name] for name in results.MAP_COLUMNS}
        for row in chain(*map(results.rows, analyses))
        if row["latitude_deg"] is not None
    )
    files.write(
        html=[render(analyses, files.csv.name, files.geojson.name)],
        csv=export.as_csv(chain(*map(results.rows, analyses)), results.COLUMNS),
        geojson=export.as_geojson(points),
    )
    log.info("Wrote %s, %s and %s", files.html, files.csv.name, files.geojson.name)


@contextmanager
def _progress() -> Iterator[Progress]:
    """A bar that begins once the recording's length is known."""
    with ExitStack() as stack:
        bars: list[ProgressBar] = []

        def show(done_s: float, total_s: float | None) -> None:
            if not bars:
                bars.append(stack.enter_context(ProgressBar(total_s)))
            bars[0].show(done_s)

        yield show
