"""Settings of the web server."""

from edgevor.config.values import Address, AddressOrOff, Section


class DashboardSettings(Section):
    http: AddressOrOff = Address("127.0.0.1", 8073)
