"""What the daemon asks of a source."""

from collections.abc import Callable
from typing import Protocol

from edgevor.health import SourceHealth
from edgevor.stream import Source

HEARTBEAT_S = 0.2
"""The longest that a live source keeps its reader waiting for samples that are due."""
BLOCK_S = 0.065
"""The length of a live block: the wait for its end is part of each record's delay."""
GATHER_S = 1.1
"""The longest that blocks are left to gather. It is a second's record, and a block to spare."""

NextDue = Callable[[int], int]
"""From a count of samples, lost ones too, to the next count at which a record can be made."""


class LiveSource(Source, Protocol):
    """A source that reports on itself. `health` and `close` are safe from any thread."""

    def health(self) -> SourceHealth: ...

    def gather(self, next_due: NextDue) -> None:
        """Before reading: hold blocks back until they complete a record, which delays none.

        Each wake-up finds the caches cold, so a few long turns cost far less than many short ones.
        `next_due` may be called from another thread.
        """
