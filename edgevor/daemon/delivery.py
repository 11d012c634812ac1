"""A record's way out: into the store, and only then to the broker and the screen."""

import logging
import threading
from collections.abc import Callable, Sequence
from typing import Any

from edgevor.daemon.lane import Lane
from edgevor.outputs.mqtt import Publisher
from edgevor.outputs.terminal import Printer
from edgevor.records import AlarmRecord, BearingRecord
from edgevor.store.writer import Store

log = logging.getLogger(__name__)

SYNC_S = 0.9
"""The least time between syncs. A power cut costs this much, and what the card was writing."""
CAPACITY = 3000
"""Records that may wait for a stalled disk or terminal: 100 s at the highest rate."""

_PIECE = 250

Made = BearingRecord | AlarmRecord
AlarmState = dict[str, Any]


class Delivery:
    def __init__(
        self,
        store: Store,
        publisher: Publisher | None,
        printer: Printer | None,
        may_wait: Callable[[], bool],
    ) -> None:
        """While `may_wait()`, the source is one that can be held up rather than lose records."""
        self._store, self._publisher, self._printer = store, publisher, printer
        self._may_wait = may_wait
        self._unsynced = threading.Event()
        self._closing = threading.Event()
        self._storing: Lane[tuple[Sequence[Made], AlarmState | None]]
        self._storing = Lane("store", self._store_and_send, CAPACITY)
        self._printing: Lane[Made] = Lane("print", self._print, CAPACITY)
        self._syncing = threading.Thread(target=self._sync, name="sync", daemon=True)
        self._syncing.start()

    @property
    def overflows(self) -> int:
        unsent = self._publisher.overflows if self._publisher else 0
        return self._storing.overflows + self._printing.overflows + unsent

    @property
    def failure(self) -> Exception | None:
        return self._storing.failure

    @property
    def output_failure(self) -> Exception | None:
        return self._printing.failure

    def put(self, records: Sequence[Made], alarm_state: AlarmState | None) -> None:
        """`alarm_state` is the state after these records, if they changed it."""
        # A change of state travels with its records, so that one commit holds both.
        items = [(records, alarm_state)] if alarm_state else [([r], None) for r in records]
        for start in range(0, len(items), _PIECE):
            # A replay keeps the queue short, so that it stops promptly when told to.
            while self._may_wait() and not self._storing.wait_for_room(CAPACITY - _PIECE, 0.2):
                pass
            self._storing.put(items[start : start + _PIECE], lambda item: item[1] is not None)

    def finish(self, timeout_s: float) -> bool:
        """False while records are still on their way to the store or the screen."""
        return self._storing.finish(timeout_s) and self._printing.finish(timeout_s)

    def close(self) -> None:
        self._closing.set()
        self._unsynced.set()
        self._syncing.join(5.0)

    def _store_and_send(self, items: list[tuple[Sequence[Made], AlarmState | None]]) -> None:
        records = [record for made, _ in items for record in made]
        states = [state for _, state in items if state]
        entries = self._store.append(records, states[-1] if states else None)
        if self._publisher:
            self._publisher.submit(entries)
        self._unsynced.set()
        if self._printer:
            for start in range(0, len(records), _PIECE):
                while self._may_wait() and not self._printing.wait_for_room(_PIECE, 0.2):
                    pass
                self._printing.put(records[start : start + _PIECE])
        self._store.tidy()
        if self._publisher and self._may_wait():
            self._publisher.wait_for_room()

    def _print(self, records: list[Made]) -> None:
        assert self._printer
        try:
            for record in records:
                self._printer.publish(record)
        except OSError as error:
            self._printer = None
            if not isinstance(error, BrokenPipeError):
                log.error("Records are no longer printed: %s", error.strerror)
            raise

    def _sync(self) -> None:
        copied = self._store.alarm_state
        while True:
            self._unsynced.wait()
            is_last = self._closing.is_set()
            if not is_last:
                self._unsynced.clear()
            self._store.sync()
            if (state := self._store.alarm_state) is not copied:
                self._store.copy_alarm_state()
                copied = state
            if is_last:
                return
            if self._closing.wait(SYNC_S):
                self._unsynced.set()
