"""The web server: a station's page, the fleet page of `watch`, `/metrics` and `/healthz`."""

from edgevor.outputs.dashboard.fleet import FleetServer
from edgevor.outputs.dashboard.station import Dashboard

__all__ = ["Dashboard", "FleetServer"]
