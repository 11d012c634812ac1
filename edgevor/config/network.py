"""Settings that only the SD-card image acts on."""

from edgevor.config.values import Section


class NetworkSettings(Section):
    pass
