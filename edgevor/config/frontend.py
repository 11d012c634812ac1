"""Settings of the radio and of GPS."""

from typing import Literal

from edgevor.config.values import AddressOrOff, Section


class FrontendSettings(Section):
    source: str = "rtlsdr:"
    speed: float = 1.0
    clock: Literal["crystal", "external"] = "crystal"
    gpsd: AddressOrOff = None
