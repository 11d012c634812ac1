"""`edgevor run`: the daemon."""

import sys
from typing import TYPE_CHECKING

import click

from edgevor.cli import options

if TYPE_CHECKING:
    from edgevor.config.settings import Settings


@click.command()
@options.flags(*options.RADIO, "speed", *options.RECEPTION, *options.ALARMS, "learn")
@options.flags(*options.GEOMETRY, "mqtt", "gpsd", "http", "station", "state_dir", "duration")
@options.flags("mode", "record")
@options.as_json
@options.pass_settings()
def command(settings: "Settings", as_json: bool) -> None:
    """Receive beacons until stopped: store every record, publish it, and serve the dashboard.

    The records are also shown on a terminal, or with --json wherever standard output leads.
    """
    from edgevor.daemon.screen import open_screen
    from edgevor.daemon.supervisor import Supervisor

    is_shown = sys.stdout is not None and (as_json or sys.stdout.isatty())
    Supervisor(settings, open_screen(as_json) if is_shown else None).run()
