"""`edgevor simulate`."""

import sys
import time
from pathlib import Path

import click

from edgevor.cli import options

# Flags for the commonest keys of a scenario. `--set` reaches them all.
_KEYS = {
    "bearing": ("DEG", "The receiver's radial, or the one that it starts on.  [default: 123]"),
    "cn0": ("DBHZ", "Carrier to noise density, or inf.  [default: 54.8]"),
    "station": ("KIND", "doppler or conventional.  [default: doppler]"),
    "frequency": ("F", "The beacon.  [default: 117.45]"),
    "center": ("F", "Centre frequency of the samples.  [default: the beacon's]"),
    "rate": ("R", "Sample rate.  [default: 48k, or enough for all beacons]"),
    "format": ("FORMAT", "cf32, cs16, cs8 or cu8 for IQ; f32 or s16 for AM audio."),
    "ident": ("ABC", "The Morse ident, or none.  [default: BMN]"),
    "motion": ("PATH", "still, orbit, approach or paper.  [default: still]"),
    "start": ("TIME", "UTC of the first sample.  [default: now]"),
    "seed": ("N", "Seed of the noise.  [default: 0]"),
}


def _scenario_flags(function: options.Command) -> options.Command:
    for key, (metavar, help_text) in reversed(_KEYS.items()):
        function = click.option(f"--{key}", metavar=metavar, help=help_text)(function)
    return function


@click.command()
@click.argument("out", type=click.Path(path_type=Path, readable=False))
@click.option("--duration", metavar="S", type=float, default=30.0, help="Seconds.  [default: 30]")
@_scenario_flags
@click.option(
    "--set",
    "pairs",
    metavar="KEY=VALUE",
    multiple=True,
    help="Any key of a sim: URL, such as walk=0.35 or 'at=20&am30_depth=0.2'. Repeat it for more.",
)
@click.option("--overwrite", is_flag=True, help="Replace files that are not a simulation's.")
def command(
    out: Path, duration: float, pairs: tuple[str, ...], overwrite: bool, **flags: str | None
) -> None:
    """Write a simulated recording as OUT.sigmf-meta and OUT.sigmf-data.

    The truth goes to OUT.truth.csv, and a moving receiver's track to OUT.gpx.
    """
    from edgevor.sources.simulator import Simulator
    from edgevor.sources.simulator.url import scenario_from_pairs
    from edgevor.sources.simulator.writer import write_recording

    given = [f"{key}={value}" for key, value in flags.items() if value is not None]
    given += [pair for text in pairs for pair in text.split("&") if pair]
    scenario = scenario_from_pairs(given, start_utc_s=float(int(time.time())))
    simulator = Simulator(scenario, duration)
    with click.progressbar(length=round(duration * scenario.rate_hz), file=sys.stderr) as bar:
        paths = write_recording(simulator, out, overwrite=overwrite, progress=bar.update)

    click.echo(f"{duration:g} s of {simulator.info.description}", err=True)
    if scenario.signal == "vor":
        click.echo(f"The bearing at the start is {simulator.truth(0).bearing_deg:.3f}°.", err=True)
    if scenario.motion != "still":
        click.echo(
            f"For `edgevor flight`: --beacon-position {scenario.latitude_deg},"
            f"{scenario.longitude_deg},{scenario.elevation_m:g} "
            f"--variation {scenario.variation_deg:g}",
            err=True,
        )
    for path in paths:
        click.echo(path)
