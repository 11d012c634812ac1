"""`edgevor watch`: the central view."""

import sys
from pathlib import Path

import click

from edgevor.cli import options
from edgevor.errors import InputError


class _Plugin(click.Command):
    """To Nagios, status 2 is a critical beacon. A check that can't be made is 3."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        is_check = "--check" in args
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:
            if is_check:
                _give_up(error.format_message())
            raise


def _give_up(problem: str) -> None:
    from edgevor.watch.check import UNKNOWN, headline

    click.echo(headline(UNKNOWN, problem))
    sys.exit(UNKNOWN)


@click.command(cls=_Plugin)
@options.flag("mqtt", "URL", "The broker: mqtt://HOST:PORT or mqtts://HOST:PORT.")
@options.flag("stations", "A,B", "Only these stations. One that is never heard is silent.")
@options.flag("silence_s", "S", "How long a record may be overdue.  [default: 10]")
@options.flag("trust_file_source", None, "Let a radio that is piped into file:- be healthy.")
@options.flag("http", "HOST:PORT", "The page and the metrics, or off.  [default: 127.0.0.1:8074]")
@options.flag("duration", "S", "Stop after this many seconds.")
@click.option("--check", is_flag=True, help="Look once, and exit as a Nagios plugin does.")
@options.as_json
@options.config
def command(check: bool, as_json: bool, config_path: Path | None) -> None:
    """Show every station on a broker, worst first. --json streams the changes instead.

    With --check the exit status is 0 if all is healthy; 1 for a warning, or for simulated or
    replayed data; 2 for an alarm or silence; 3 if a monitor is impaired or nothing can be seen.
    """
    from edgevor.config.load import load_settings
    from edgevor.watch import check as plugin
    from edgevor.watch.loop import watch

    try:
        settings = load_settings(options.given_flags(), config_path)
        if not check:
            watch(settings, as_json)
            return
        status, text = plugin.check(settings)
    except InputError as error:
        if check:
            _give_up(str(error))
        raise
    click.echo(text)
    sys.exit(status)
