"""A bounded queue with a thread at its far end, so that a slow output can't stall the samples."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

T = TypeVar("T")

_BATCH = 250


class Lane(Generic[T]):
    """`work` gets the items in order, as many at a time as have piled up."""

    def __init__(self, name: str, work: Callable[[list[T]], None], capacity: int) -> None:
        self.overflows = 0
        self.failure: Exception | None = None
        """What `work` raised. The lane takes nothing more after that."""
        self._work = work
        self._capacity = capacity
        self._items: deque[T] = deque()
        self._changed = threading.Condition()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def put(self, items: Iterable[T], is_vital: Callable[[T], bool] = lambda item: False) -> None:
        """What doesn't fit is dropped and counted. Vital items have as much room again."""
        with self._changed:
            for item in items:
                held = len(self._items)
                if held < self._capacity or (held < 2 * self._capacity and is_vital(item)):
                    self._items.append(item)
                else:
                    self.overflows += 1
            self._changed.notify_all()

    def wait_for_room(self, count: int, timeout_s: float) -> bool:
        """For a producer that can wait, and so need lose nothing."""

        def has_room() -> bool:
            return len(self._items) + count <= self._capacity or self.failure is not None

        with self._changed:
            return self._changed.wait_for(has_room, timeout_s)

    def finish(self, timeout_s: float) -> bool:
        """Work off what is left. False if that is still going on."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._items or self._closing)
                batch = [self._items.popleft() for _ in range(min(_BATCH, len(self._items)))]
                self._changed.notify_all()
            if not batch:
                return
            try:
                self._work(batch)
            except Exception as error:
                self.failure = error
                return
