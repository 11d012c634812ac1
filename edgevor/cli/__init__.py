"""The `edgevor` command. Each subcommand is the `command` of the module of its name."""

import gc
import importlib
import io
import logging
import os
import sys

import click

from edgevor import __version__
from edgevor.errors import EdgevorError

# Listed here so that --help imports none of them.
COMMANDS = {
    "run": "Run the daemon: samples in; store, MQTT and dashboard out.",
    "demo": "Run on a simulated beacon, with a broker of its own.",
    "decode": "Read the bearings in a recording.",
    "simulate": "Write a simulated recording as SigMF, with its truth.",
    "export": "Write stored records as JSON Lines, CSV or GeoJSON.",
    "flight": "Make the report of a flight.",
    "watch": "Watch every station on a broker.",
    "scan": "Find the beacons in the band or in a wide recording.",
    "calibrate": "Find the bearing offset at a known point.",
    "doctor": "Check an installation, and say how to mend it.",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        # What imports create lives to the end, so collecting it only slows the start and the exit.
        gc.disable()
        try:
            command: click.Command = importlib.import_module(f"edgevor.cli.{cmd_name}").command
        finally:
            gc.freeze()
            gc.enable()
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="edgevor")
def group() -> None:
    """A precision VOR receiver. It is an instrument: not certified, and not for navigation."""


def main() -> None:
    # Our matrices are small: BLAS threads would only spin. This must precede NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every locale has σ
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    logging.getLogger("edgevor").setLevel(logging.INFO)
    try:
        group(prog_name="edgevor")
    except EdgevorError as error:
        click.echo(f"edgevor: {error}", err=True)
        sys.exit(error.exit_status)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        click.echo(f"edgevor: {place}{error.strerror or error}", err=True)
        sys.exit(1)
