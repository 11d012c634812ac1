"""`edgevor export`: stored records to standard output."""

import itertools
import json
import re
import signal
import sys
from collections.abc import Iterable
from typing import Literal

import click

from edgevor.cli import options
from edgevor.config.parse import parse_utc_s
from edgevor.config.settings import Settings
from edgevor.errors import InputError
from edgevor.outputs import export
from edgevor.records import FIELD_NAMES, format_time
from edgevor.store.reader import Run, StoreReader


@click.command()
@options.flags("state_dir")
@click.option(
    "--format",
    "style",
    type=click.Choice(list(export.WRITERS), case_sensitive=False),
    default="jsonl",
    show_default=True,
)
@click.option("--start", metavar="TIME", help="From this UTC time, such as 2025-09-25T14:00Z.")
@click.option("--end", metavar="TIME", help="Up to, but not including, this UTC time.")
@click.option("--beacon", metavar="NAME", help="Only this beacon, named as in its records.")
@click.option(
    "--type",
    "kind",
    type=click.Choice(["bearing", "alarm"], case_sensitive=False),
    help="Only these records.  [default: both for jsonl, otherwise bearing]",
)
@click.option("--flight", metavar="N|last", help="Only this flight: one start of the daemon.")
@click.option("--list", "listing", is_flag=True, help="List the flights instead.")
@options.pass_settings()
def command(
    settings: Settings,
    style: str,
    start: str | None,
    end: str | None,
    beacon: str | None,
    kind: Literal["bearing", "alarm"] | None,
    flight: str | None,
    listing: bool,
) -> None:
    """Write stored records to standard output, in the order in which they were made.

    It makes no difference whether the daemon is running.
    """
    reader = StoreReader(settings.state_folder)
    if listing:
        click.echo("\n".join(flight_table(reader.runs())))
        return
    start_utc_s, end_utc_s = _time("--start", start), _time("--end", end)
    if start_utc_s is not None and end_utc_s is not None and end_utc_s <= start_utc_s:
        raise InputError("--end must be later than --start")
    if beacon is not None and beacon not in (known := reader.beacons()):
        raise InputError(f"--beacon: the store has {', '.join(known) or 'none'}, not {beacon}")
    texts = reader.texts(
        kind=kind or (None if style == "jsonl" else "bearing"),
        beacon=beacon,
        start_utc_s=start_utc_s,
        end_utc_s=end_utc_s,
        run=None if flight is None else reader.pick(flight).id,
    )
    # A store that can't be read is refused before any heading is written.
    first = list(itertools.islice(texts, 1))
    if not first:
        click.echo("No stored record matches.", err=True)
    texts = itertools.chain(first, texts)
    pieces: Iterable[str]
    if style == "jsonl":
        pieces = (f"{text}\n" for text in texts)
    elif style == "csv":
        pieces = export.as_csv(map(json.loads, texts), FIELD_NAMES[kind or "bearing"])
    else:
        pieces = export.as_geojson(map(json.loads, texts))
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    sys.stdout.buffer.writelines(piece.encode() for piece in pieces)
    sys.stdout.buffer.flush()


def _time(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    is_date = re.fullmatch(r"\d{4}-\d\d-\d\d", text)
    try:
        return parse_utc_s(f"{text}T00:00Z" if is_date else text)
    except ValueError as error:
        raise InputError(f"{flag} {text}: {error}") from None


def flight_table(runs: list[Run]) -> list[str]:
    lines = ["flight  start (UTC)           minutes    records  mode      source     beacons"]
    for run in runs:
        lines.append(
            f"{run.id:>6}  {format_time(run.start_utc_s)[:19]}Z  "
            f"{(run.end_utc_s - run.start_utc_s) / 60:>7.1f}  {run.count:>9}  {run.mode:<8}  "
            f"{run.source:<9}  {' '.join(beacon.label for beacon in run.beacons)}"
        )
    return lines
