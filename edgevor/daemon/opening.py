"""The source, and the settings with what it and the mode imply."""

from contextlib import ExitStack
from pathlib import Path

from edgevor.config.frontend import parse_source
from edgevor.config.reception import Beacon
from edgevor.config.settings import Settings
from edgevor.errors import InputError
from edgevor.sources.live import LiveSource
from edgevor.sources.open import open_source, scenario_for

AIRBORNE_INTERVAL_S = 0.1


def open_completed(settings: Settings, stack: ExitStack) -> tuple[Settings, LiveSource]:
    """The settings that come back have at least one beacon. `stack` closes the source."""
    if settings.mode == "airborne" and "interval_s" not in settings.model_fields_set:
        settings = settings.model_copy(update={"interval_s": AIRBORNE_INTERVAL_S})
    url = parse_source(settings.source)
    is_named = any(beacon.frequency_hz for beacon in settings.beacons)
    if url.scheme in ("rtlsdr", "rtl_tcp") and not is_named:
        raise InputError(
            "no beacon is set. Give --frequency 117.45, or frequency = 117.45 in the config. "
            "`edgevor scan` finds beacons, and `edgevor demo` needs no radio."
        )
    source = open_source(settings)
    stack.callback(source.close)
    stream = source.info

    path = Path(url.target).expanduser() if url.target.startswith("~/") else Path(url.target)
    is_placed = is_named and (stream.center_hz is not None or not stream.is_iq)
    if url.scheme == "file" and url.target != "-" and not is_placed and path.is_file():
        settings = _searched(path, settings)
    if not any(beacon.frequency_hz for beacon in settings.beacons):
        hz = scenario_for(settings).frequency_hz if url.scheme == "sim" else stream.center_hz
        beacon = settings.beacons[0] if settings.beacons else Beacon()
        beacons = (beacon.model_copy(update={"frequency_hz": hz}),)
        settings = settings.model_copy(update={"beacons": beacons})
    return settings, source


def _searched(path: Path, settings: Settings) -> Settings:
    from edgevor.receiver.search import Search
    from edgevor.sources.recordings import open_recording

    with open_recording(str(path), settings) as recording:
        choice = Search(recording, settings).choose()
    if not choice.frequencies_known:
        raise InputError(
            f"{path} doesn't say its centre frequency, and its VOR is off centre. "
            "Give --center, or read it with `edgevor decode`."
        )
    return choice.settings
