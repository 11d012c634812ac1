"""All settings in one flat model, so that a flag, its variable and its key share a name."""

from edgevor.config.alarms import AlarmSettings
from edgevor.config.dashboard import DashboardSettings
from edgevor.config.flight import FlightSettings
from edgevor.config.frontend import FrontendSettings
from edgevor.config.network import NetworkSettings
from edgevor.config.reception import ReceptionSettings
from edgevor.config.station import StationSettings


class Settings(
    ReceptionSettings,
    FrontendSettings,
    StationSettings,
    AlarmSettings,
    DashboardSettings,
    FlightSettings,
    NetworkSettings,
):
    pass
