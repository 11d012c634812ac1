"""From a `--source` URL to its source. Each kind is imported only if it is asked for."""

import logging
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edgevor.config.frontend import parse_source
from edgevor.config.settings import Settings
from edgevor.errors import InputError
from edgevor.sources.live import BLOCK_S, LiveSource
from edgevor.sources.paced import PacedSource
from edgevor.sources.radio import Radio, RadioSource
from edgevor.sources.tuning import Tuning, choose_tuning

if TYPE_CHECKING:
    from edgevor.sources.simulator import Scenario

__all__ = ["LiveSource", "open_radio", "open_source", "scenario_for", "tuning_for"]

log = logging.getLogger(__name__)


def open_source(settings: Settings) -> LiveSource:
    """The source that the settings name. A radio need not be there yet: reading connects to it."""
    url = parse_source(settings.source)
    if url.scheme == "sim":
        return _simulation(settings)
    if url.scheme == "file":
        return _file(url.target, settings)
    tuning = tuning_for(settings)
    return RadioSource(open_radio(settings), tuning, settings.gain_db)


def tuning_for(settings: Settings) -> Tuning:
    return choose_tuning(_frequencies_hz(settings), settings.center_hz, settings.rate_hz)


def open_radio(settings: Settings) -> Radio:
    url = parse_source(settings.source)
    external = settings.clock == "external"
    if external and settings.ppm:
        log.warning("ppm is ignored: an external clock is taken as it is.")
    options: dict[str, Any] = {
        "ppm": 0 if external else settings.ppm,
        "bias_tee": settings.bias_tee,
        "external_clock": external,
    }
    if url.scheme == "rtlsdr":
        from edgevor.sources.dongle import Dongle

        return Dongle(url.target, **options)
    if url.scheme == "rtl_tcp":
        from edgevor.sources.rtl_tcp import RtlTcp

        return RtlTcp(url.address, **options)
    raise InputError(f"{url.scheme}: can't be tuned. Use --source rtlsdr: or rtl_tcp://HOST:PORT.")


def scenario_for(settings: Settings) -> "Scenario":
    """The scenario of a `sim:` source. The settings fill in what its URL leaves open."""
    from edgevor.sources.simulator import scenario_from_url

    defaults: dict[str, Any] = {}
    for beacon in settings.beacons[:1]:
        if beacon.position:
            defaults |= beacon.position._asdict()
        if beacon.variation_deg is not None:
            defaults["variation_deg"] = beacon.variation_deg
    return scenario_from_url(
        settings.source,
        frequencies_hz=_frequencies_hz(settings),
        center_hz=settings.center_hz,
        rate_hz=settings.rate_hz,
        start_utc_s=settings.start_utc_s,
        **defaults,
    )


def _frequencies_hz(settings: Settings) -> list[float]:
    return [beacon.frequency_hz for beacon in settings.beacons if beacon.frequency_hz is not None]


def _file(path: str, settings: Settings) -> LiveSource:
    from edgevor.sources.recordings import open_recording

    if path.startswith("~/"):
        path = str(Path(path).expanduser())
    recording = open_recording(path, settings)
    if path == "-" or Path(path).is_fifo():
        from edgevor.sources.pipe import PipeSource

        return PipeSource(recording, recording.pipe_frames)
    # Asking for GPS at real time says that the file stands in for a radio, as on a test bench.
    live = settings.speed == 1 and settings.gpsd is not None
    if live:
        log.warning("The recording is treated as live: its records get the present time and place.")
    return PacedSource(recording, settings.speed, replace(recording.info, live=live))


def _simulation(settings: Settings) -> LiveSource:
    from edgevor.sources.simulator import Simulator

    scenario = scenario_for(settings)
    # Long blocks are cheaper to make, but the wait for one to be made must not show.
    simulator = Simulator(scenario, block_s=0.25 if scenario.rate_hz < 5e5 else 2 * BLOCK_S)
    dated = scenario.start_utc_s is not None
    live = settings.speed == 1 and (settings.gpsd is not None or not dated)
    info = replace(simulator.info, live=live)
    if not dated:
        info = replace(info, start_utc_s=time.time())
    return PacedSource(simulator, settings.speed, info)
