"""The flags that commands share. They stay text until the settings are checked, all at once.

@click.command()
@options.flags(*options.RECEPTION, "station")
@options.as_json
@options.pass_settings()
def command(settings: Settings, as_json: bool) -> None: ...
"""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

_GIVEN = "edgevor.flags"
_REPEATABLE = {"frequency", "expect_bearing", "expect_ident"}

# For each key, what stands for its value in --help (None for a switch), and the help.
_FLAGS: dict[str, tuple[str | None, str]] = {
    "frequency": ("F", "The beacon: 117.45, 117.45M or 117450000. Repeat it for several."),
    "center": ("F", "Centre frequency of the samples."),
    "rate": ("R", "Sample rate, such as 48000 or 2.048M."),
    "format": ("FORMAT", "Raw samples: cu8, cs8, cs16 or cf32 for IQ; s16 or f32 for AM audio."),
    "swap_iq": (None, "The recording has I and Q swapped."),
    "audio_from": ("PROGRAM", "What demodulated the AM audio: gqrx, gqrx-2.6, rtl_fm or flat."),
    "start": ("TIME", "UTC of the first sample, such as 2025-09-25T14:40:51Z."),
    "interval": ("S", "Seconds a record, down to 1/30.  [default: 1]"),
    "reference": ("METHOD", "tracked, paper or conventional.  [default: tracked]"),
    "calibration_deg": ("DEG", "Add this to every bearing: see `edgevor calibrate`."),
    "expect_bearing": ("DEG", "Raise an alarm when the bearing leaves this radial."),
    "expect_ident": ("ABC", "Raise an alarm when the ident is not this one."),
    "beacon_position": ("LAT,LON,ELEVATION_M", "Where the beacon stands."),
    "variation": ("DEG", "The declination that the station is aligned to, east positive."),
    "position": ("LAT,LON,ELEVATION_M", "Where the receiver stands, if it has no GPS."),
    "source": ("URL", "rtlsdr:, rtlsdr:SERIAL, rtl_tcp://HOST:PORT, file:PATH, file:- or sim:"),
    "speed": ("X", "Pace of file: and sim:. 1 is real time, 0 is flat out.  [default: 1]"),
    "gain": ("DB", "The dongle's gain, or auto.  [default: auto]"),
    "ppm": ("PPM", "The error of the dongle's crystal."),
    "bias_tee": (None, "Power an amplifier through the antenna socket."),
    "clock": ("KIND", "What clocks the dongle: crystal or external."),
    "mode": ("MODE", "ground or airborne.  [default: ground]"),
    "mqtt": ("URL", "The broker: mqtt://HOST:PORT, mqtts://HOST:PORT or off."),
    "gpsd": ("HOST:PORT", "Where gpsd listens, or off."),
    "http": ("HOST:PORT", "Where to serve the dashboard and the metrics, or off."),
    "station": ("NAME", "This station's name in records and topics."),
    "state_dir": ("DIR", "Where the store lives."),
    "duration": ("S", "Stop after this many seconds of signal."),
    "learn": (None, "Learn the expected bearing and level once, and store them."),
    "record": (None, "Keep all of the narrow-band IQ."),
}

RECORDING = ("center", "rate", "format", "swap_iq", "audio_from", "start")
RECEPTION = ("frequency", *RECORDING, "interval", "reference", "calibration_deg")
ALARMS = ("expect_bearing", "expect_ident")
RADIO = ("source", "gain", "ppm", "bias_tee", "clock")
GEOMETRY = ("beacon_position", "variation", "position")


def flag(key: str, metavar: str | None, help_text: str) -> Decorator:
    """A flag for any key of the settings. With no `metavar` it is a switch."""

    def keep(context: click.Context, _parameter: click.Parameter, value: object) -> None:
        if context.get_parameter_source(key) is click.core.ParameterSource.COMMANDLINE:
            context.meta.setdefault(_GIVEN, {})[key] = value

    name = key.replace("_", "-")
    return click.option(
        f"--{name}" if metavar else f"--{name}/--no-{name}",
        key,
        metavar=metavar,
        multiple=key in _REPEATABLE,
        help=help_text,
        expose_value=False,
        callback=keep,
    )


def flags(*keys: str) -> Decorator:
    """The usual flags for these keys."""

    def decorate(command: Command) -> Command:
        for key in reversed(keys):
            command = flag(key, *_FLAGS[key])(command)
        return command

    return decorate


as_json: Decorator = click.option(
    "--json", "as_json", is_flag=True, envvar="EDGEVOR_JSON", help="Write JSON Lines."
)
config: Decorator = click.option(
    "--config",
    "config_path",
    metavar="FILE",
    envvar="EDGEVOR_CONFIG",
    type=click.Path(path_type=Path, readable=False),
    help="A TOML file of settings. EDGEVOR_* variables beat it, and flags beat both.",
)


def given_flags() -> dict[str, object]:
    """The settings on the command line, for a command that loads them itself."""
    return dict(click.get_current_context().meta.get(_GIVEN, {}))


def pass_settings(defaults: Mapping[str, object] | None = None) -> Decorator:
    """Add --config, and hand the command the settings in force as `settings`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_settings(config_path: Path | None, **arguments: Any) -> Any:
            from edgevor.config.load import load_settings

            settings = load_settings(given_flags(), config_path, defaults=defaults)
            return command(settings=settings, **arguments)

        return config(with_settings)

    return decorate
