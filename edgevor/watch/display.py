"""The fleet on standard output: a table for people, or JSON Lines for programs."""

import json
import shutil
import sys
import time
from collections import Counter
from dataclasses import asdict

import click

from edgevor.outputs.standing import STATES, Standing
from edgevor.outputs.terminal import bearing_text
from edgevor.records import format_time
from edgevor.watch.changes import Change, alarm_names
from edgevor.watch.fleet import Fleet

_HEADER = ("state", "station", "beacon", "ident", "bearing ± σ", "age s", "alarms", "")
_COLOURS = {"ALARM": "red", "SILENT": "red", "IMPAIRED": "magenta", "WARNING": "yellow"}
_HOME, _CLEAR_LINE, _CLEAR_BELOW = "\x1b[H", "\x1b[K", "\x1b[J"


def table(fleet: Fleet, broker: str) -> list[str]:
    standings = fleet.standings()
    counts = Counter(one.state for one in standings)
    facts = [f"{counts[state]} {state}" for state in STATES if counts[state]] or ["no station yet"]
    if fleet.malformed:
        facts.append(f"{fleet.malformed} malformed ignored")
    lines = [f"{format_time(time.time())[:19]}Z  {broker}  {', '.join(facts)}"]
    if not fleet.connected:
        lines.append(f"NO BROKER: {fleet.problem or 'connecting'}")
    rows = [_HEADER, *map(_cells, standings)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, "<<<<>><<", widths, strict=True)
        lines.append("  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip())
    return lines


def _cells(one: Standing) -> tuple[str, ...]:
    live = one.live or {}
    return (
        one.state if one.state in ("healthy", "waiting") else one.state.upper(),
        one.station,
        one.beacon or "-",
        live.get("ident", "-")[:8],
        bearing_text(live.get("bearing_deg"), live.get("sigma_deg")),
        "-" if one.age_s is None else f"{one.age_s:.1f}",
        ",".join(alarm_names(one)) or "-",
        one.reason,
    )


def draw(lines: list[str]) -> None:
    """In place on a terminal, where the worst rows are those that fit."""
    if not sys.stdout.isatty():
        _write("\n".join(lines) + "\n\n")
        return
    width, height = shutil.get_terminal_size()
    if len(lines) >= height > 2:
        lines = [*lines[: height - 2], f"and {len(lines) - height + 2} more"]
    coloured = (
        click.style(line[: width - 1], fg=_COLOURS.get(line.partition(" ")[0])) for line in lines
    )
    _write(_HOME + "".join(f"{line}{_CLEAR_LINE}\n" for line in coloured) + _CLEAR_BELOW)


def print_change(change: Change) -> None:
    _write(json.dumps(asdict(change), separators=(",", ":")) + "\n")


def _write(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(text.encode(encoding, "replace").decode(encoding))
    sys.stdout.flush()
