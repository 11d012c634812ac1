"""From a `--source` URL to its source."""

import logging
import time
from dataclasses import replace

from edgevor.config.frontend import parse_source
from edgevor.config.settings import Settings
from edgevor.sources.live import LiveSource
from edgevor.sources.paced import PacedSource

__all__ = ["LiveSource", "open_source"]

log = logging.getLogger(__name__)


def open_source(settings: Settings) -> LiveSource:
    """The source that the settings name. A radio need not be there yet: reading connects to it."""
    url = parse_source(settings.source)
    if url.scheme == "sim":
        return _simulation(settings)
    return _replay(url.target, settings)


def _replay(path: str, settings: Settings) -> LiveSource:
    from edgevor.sources.recordings import open_recording

    recording = open_recording(path, settings)
    # Asking for GPS at real time says that the file stands in for a radio, as on a test bench.
    live = settings.speed == 1 and settings.gpsd is not None
    if live:
        log.warning("The recording is treated as live: its records get the present time and place.")
    return PacedSource(recording, settings.speed, replace(recording.info, live=live))


def _simulation(settings: Settings) -> LiveSource:
    from edgevor.sources.simulator import Simulator, scenario_from_url

    simulator = Simulator(scenario_from_url(settings.source))
    info = replace(simulator.info, live=settings.speed == 1, start_utc_s=time.time())
    return PacedSource(simulator, settings.speed, info)
