"""A station's own page."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from edgevor.config.settings import Settings
from edgevor.health import Health
from edgevor.outputs.dashboard import downloads, queries
from edgevor.outputs.dashboard.events import Events, Feed, Snapshot
from edgevor.outputs.dashboard.handlers import Healthz, common_routes
from edgevor.outputs.dashboard.live import LiveState
from edgevor.outputs.dashboard.server import Bounds, Route, WebServer
from edgevor.records import AlarmRecord, Record
from edgevor.store.reader import StoreReader

STATION_BOUNDS = Bounds()
SPECTRUM_PERIOD_S = 1.0


class MetricsView(Protocol):
    def render(self) -> tuple[bytes, str]: ...


class Dashboard(WebServer):
    """The daemon's web server.

    `publish` and `publish_health` only keep what they are given, and never wait for a client.
    The callables are called from the server's threads, and only while someone is looking.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        state_dir: Path,
        metrics: MetricsView,
        spectrum: Callable[[str], tuple[NDArray[Any], NDArray[Any]] | None],
        limits: Callable[[str], object],
        active_alarms: Callable[[], Iterable[AlarmRecord]],
        samples_flowing: Callable[[], bool],
        bounds: Bounds = STATION_BOUNDS,
    ) -> None:
        self._live = live = LiveState(
            settings, limits=limits, active_alarms=active_alarms, samples_flowing=samples_flowing
        )
        self._spectrum = spectrum
        self._spectrum_feeds: dict[str, Feed] = {}
        state = Feed("state", live.snapshot, bounds.frame_s)
        shared = {"station": settings, "live": live, "reader": StoreReader(state_dir)}
        routes: list[Route] = [
            ("/api/state", Snapshot, {"make": live.snapshot}),
            ("/api/events", Events, {"state": state, "spectrum": self._spectrum_feed}),
            ("/api/history", queries.HistoryQuery, shared),
            ("/api/track", queries.TrackQuery, shared),
            ("/api/alarms", queries.AlarmsQuery, shared),
            ("/api/flights", queries.FlightsQuery, shared),
            ("/api/evidence", downloads.EvidenceQuery, shared),
            ("/download/csv", downloads.CsvDownload, shared),
            ("/download/evidence", downloads.EvidenceDownload, shared),
            ("/download/report", downloads.ReportDownload, shared),
            ("/healthz", Healthz, {"is_well": samples_flowing, "complaint": "no samples"}),
            *common_routes("station.html", metrics.render),
        ]
        super().__init__(settings, routes, bounds)

    def publish(self, record: Record) -> None:
        self._live.publish(record)

    def publish_health(self, health: Health) -> None:
        self._live.publish_health(health)

    def _spectrum_feed(self, wanted: str) -> Feed | None:
        """The spectra of the beacon of that name, or else of the first."""
        labels = self._live.labels()
        if not labels:
            return None
        label = wanted if wanted in labels else labels[0]
        if label not in self._spectrum_feeds:
            make = partial(self._spectrum_event, label)
            self._spectrum_feeds[label] = Feed("spectrum", make, SPECTRUM_PERIOD_S)
        return self._spectrum_feeds[label]

    def _spectrum_event(self, label: str) -> dict[str, Any]:
        offset_hz, level_dbfs = self._spectrum(label) or (np.empty(0), np.empty(0))
        return {
            "beacon": label,
            "offset_hz": np.round(offset_hz).astype(int).tolist(),
            "level_dbfs": np.round(level_dbfs.astype(float), 1).tolist(),
        }
