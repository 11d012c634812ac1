"""What the broker is still owed, read from the store a little at a time and at a steady pace."""

import math
import time
from collections import deque
from collections.abc import Callable

from edgevor.store.database import Entry
from edgevor.store.writer import Store

_CHUNK = 100


class Backlog:
    """Goes through the undelivered records in passes, oldest first. It belongs to one thread."""

    def __init__(self, store: Store, per_s: float) -> None:
        self._store = store
        self._per_s = per_s
        self._chunk: deque[Entry] = deque()
        self._after_id = self._up_to_id = 0
        self._next_s = 0.0

    @property
    def busy(self) -> bool:
        return bool(self._chunk) or self._after_id < self._up_to_id

    def begin(self, up_to_id: int) -> None:
        self._chunk.clear()
        self._after_id, self._up_to_id = 0, up_to_id

    def wait_s(self) -> float:
        """How long until `take` may have more."""
        return max(0.0, self._next_s - time.monotonic()) if self.busy else math.inf

    def take(self, is_wanted: Callable[[Entry], bool]) -> Entry | None:
        """The next record, if it is due. Those passed over use up their turn too."""
        while self.wait_s() == 0.0:
            self._next_s = max(self._next_s, time.monotonic() - 0.02) + 1 / self._per_s
            if self._chunk:
                return self._chunk.popleft()
            entries = self._store.undelivered(self._after_id, self._up_to_id, _CHUNK)
            self._after_id = (entries[-1].id or 0) if entries else self._up_to_id
            self._chunk.extend(filter(is_wanted, entries))
            self._next_s += (len(entries) - len(self._chunk) - 1) / self._per_s
        return None
