"""`edgevor demo`: the daemon on a simulated beacon, with a broker of its own."""

import click

from edgevor.cli import options


@click.command()
@options.flag(
    "mqtt", "URL", "Where its broker listens, or off.  [default: port 1883, or a free one]"
)
@options.flag("state_dir", "DIR", "Keep the store here.  [default: a temporary folder]")
@options.flags("http", "station", "interval", "speed", "duration")
@click.option("--browser/--no-browser", default=True, help="Open the dashboard, given a desktop.")
@options.as_json
def command(browser: bool, as_json: bool) -> None:
    """Try edgevor with no radio: a simulated Bremen VOR, a broker and the dashboard, all on
    this machine's loopback. Stop it with Ctrl-C."""
    from edgevor.daemon.demo import run_demo

    run_demo(options.given_flags(), as_json=as_json, browser=browser)
