"""The fleet page that `edgevor watch` serves."""

import time
from typing import Any, Protocol

from edgevor.config.dashboard import DashboardSettings
from edgevor.outputs.dashboard.events import Events, Feed, Snapshot
from edgevor.outputs.dashboard.handlers import Healthz, common_routes
from edgevor.outputs.dashboard.server import Bounds, Route, WebServer

# A frame of a thousand stations is large, so they come no faster than their records.
FLEET_BOUNDS = Bounds(frame_s=1.0)


class FleetView(Protocol):
    def snapshot(self) -> dict[str, Any]: ...

    def render_metrics(self) -> tuple[bytes, str]: ...


class FleetServer(WebServer):
    def __init__(
        self, settings: DashboardSettings, fleet: FleetView, *, bounds: Bounds = FLEET_BOUNDS
    ) -> None:
        started_s = time.monotonic()

        def state() -> dict[str, Any]:
            return {**fleet.snapshot(), "uptime_s": round(time.monotonic() - started_s, 3)}

        def is_connected() -> bool:
            return bool(fleet.snapshot()["broker"]["connected"])

        routes: list[Route] = [
            ("/api/state", Snapshot, {"make": state}),
            ("/api/events", Events, {"state": Feed("state", state, bounds.frame_s)}),
            ("/healthz", Healthz, {"is_well": is_connected, "complaint": "no broker"}),
            *common_routes("fleet.html", fleet.render_metrics),
        ]
        super().__init__(settings, routes, bounds)
