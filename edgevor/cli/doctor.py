"""`edgevor doctor`: check an installation."""

import json
import logging
import textwrap
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import click

from edgevor.cli import options
from edgevor.cli.checks.finding import Finding
from edgevor.errors import InputError

_COLOURS = {"ok": "green", "warning": "yellow", "failed": "red", "skipped": None}
_INDENT = " " * 17


@click.command()
@options.flags(*options.RADIO, "frequency", *options.RECORDING, *options.ALARMS)
@options.flags("mqtt", "gpsd", "station", "state_dir", "mode")
@options.as_json
@options.config
def command(config_path: Path | None, as_json: bool) -> None:
    """Check the settings, dongle, signal, GPS, clock, broker and disk, and say how to mend each.

    Give it the config or the flags that `run` gets, as the user that `run` runs as. The exit
    status is 0 if nothing failed, 1 if something did, and 2 if the settings were refused.
    """
    # What the parts would log is in the findings.
    logging.getLogger("edgevor").setLevel(logging.ERROR)
    failed = []
    for finding in _findings(config_path):
        click.echo(json.dumps({"type": "check", **asdict(finding)}) if as_json else _text(finding))
        if finding.verdict == "failed":
            failed.append(finding.check)
    if failed:
        click.echo(f"To be mended: {', '.join(dict.fromkeys(failed))}.", err=True)
        raise SystemExit(2 if "config" in failed else 1)


def _findings(config_path: Path | None) -> Iterator[Finding]:
    from edgevor.cli.checks import broker, disk, gps, reception
    from edgevor.config.load import load_settings

    try:
        settings = load_settings(options.given_flags(), config_path)
    except InputError as error:
        yield Finding("config", "failed", str(error), "The other checks need settings to go by.")
        return
    yield from reception.check(settings, config_path)
    yield from gps.check(settings)
    yield broker.check(settings)
    yield disk.check(settings)


def _text(finding: Finding) -> str:
    lines = [wrapped for line in finding.message.splitlines() for wrapped in _wrap(line)]
    lines += _wrap(finding.cure or "")
    lines += [f"  {command}" for command in finding.commands]
    verdict = click.style(f"{finding.verdict:8}", fg=_COLOURS[finding.verdict])
    return f"{verdict} {finding.check:8}" + f"\n{_INDENT}".join(lines)


def _wrap(text: str) -> list[str]:
    return textwrap.wrap(text, 100 - len(_INDENT), break_long_words=False, break_on_hyphens=False)
