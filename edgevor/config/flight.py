"""Settings of the flight report."""

from edgevor.config.values import Section


class FlightSettings(Section):
    pass
