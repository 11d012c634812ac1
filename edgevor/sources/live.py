"""What the daemon asks of a source."""

from typing import Protocol

from edgevor.health import SourceHealth
from edgevor.stream import Source

HEARTBEAT_S = 0.2
"""The longest that a live source keeps its reader waiting."""
BLOCK_S = 0.04
"""The length of a live block: the wait for its end is part of each record's delay."""


class LiveSource(Source, Protocol):
    """A source that reports on itself. `health` and `close` are safe from any thread."""

    def health(self) -> SourceHealth: ...
