"""Keeps the monitor's alarms, the stored ones and the broker's retained ones in agreement."""

import json
import logging
import queue
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from edgevor.config.parse import parse_name
from edgevor.config.settings import Settings
from edgevor.errors import InputError
from edgevor.monitor.monitor import Monitor
from edgevor.records import AlarmRecord, BearingRecord, from_dict
from edgevor.store.writer import Store
from edgevor.stream import StreamInfo

log = logging.getLogger(__name__)

_MAX_RETAINED = 1000
_RADIOS = ("rtlsdr", "rtl_tcp")

Key = tuple[str, str, str]


class AlarmKeeper:
    """Restores the monitor, and corrects what was announced when the monitor's state is lost."""

    def __init__(self, settings: Settings, stream: StreamInfo, store: Store) -> None:
        self._station = settings.station
        # A trial with a recording or the simulator must not teach the real station anything.
        self._is_trial = stream.kind == "simulated" or (stream.kind == "file" and not stream.live)
        self._realm = "trial" if self._is_trial else "radio"
        self._states = dict(store.alarm_state or {})
        self.monitor = _restored(settings, self._states.get(self._realm))
        self._revision = self.monitor.revision
        self._proof_s = settings.ident_limit_s + 25.0
        """Time enough for the slowest alarm to be raised anew."""
        self._judged_s: dict[str, float] = {}
        self._bearings: dict[str, BearingRecord] = {}
        self._announced: dict[Key, AlarmRecord] = {}
        for entry in store.latest_alarms:
            self._note(from_dict(json.loads(entry.json)))
        self._retained: queue.SimpleQueue[AlarmRecord] = queue.SimpleQueue()
        self._agrees = False

    def note_retained(self, payload: bytes) -> None:
        """From any thread: an alarm that the broker holds under our name. Anyone may have put it
        there, so little but its names is believed."""
        try:
            found = json.loads(payload)
            alarm = AlarmRecord(
                station=self._station,
                beacon=parse_name(found["beacon"]),
                alarm=parse_name(found["alarm"]),
                seq=min(max(int(found["seq"]), 0), 2**52),
                source="rtlsdr" if found.get("source") in _RADIOS else "file",
                elapsed_s=0.0,
                state="raised",
            )
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            return
        if found.get("state") == "raised" and self._retained.qsize() < _MAX_RETAINED:
            self._retained.put(alarm)

    def review(
        self, records: Sequence[BearingRecord | AlarmRecord], *, at_end: bool = False
    ) -> list[AlarmRecord]:
        """The corrections that should follow these records."""
        for record in records:
            self._note(record)
        while not self._retained.empty():
            found = self._retained.get()
            # Where we have a record of our own, connecting has put it in that one's place.
            self._announced.setdefault(_key(found), found)
            self._agrees = False
        if self._agrees or not self._bearings:
            return []
        self._agrees = True
        known = {_key(alarm): alarm for alarm in self.monitor.latest()}
        corrections = []
        for key in sorted(known.keys() | self._announced.keys()):
            true, told = known.get(key), self._announced.get(key)
            if _is_raised(true) == _is_raised(told):
                continue
            alarm = true or told
            assert alarm
            if self._is_trial and told and _is_raised(told) and told.source in _RADIOS:
                # A simulation or a recording says nothing about what a radio found.
                continue
            if not true:
                if not self._has_disproved(alarm, at_end):
                    self._agrees = False
                    continue
                message = "raised before a restart, and not found since"
                alarm = replace(alarm, state="cleared", value=None, limit=None, message=message)
            corrections.append(self._restamped(alarm, told))
        for correction in corrections:
            self._note(correction)
        return corrections

    def changed_state(self, *, corrected: bool = False) -> dict[str, Any] | None:
        """What to store, if that has changed since the last call."""
        if self.monitor.revision == self._revision and not corrected:
            return None
        self._revision = self.monitor.revision
        self._states = self._states | {self._realm: self.monitor.state()}
        return self._states

    def _note(self, record: object) -> None:
        if isinstance(record, AlarmRecord):
            self._announced[_key(record)] = record
        elif isinstance(record, BearingRecord):
            self._bearings[record.beacon] = record
            judged_s = 0.0 if record.condition == "impaired" else record.interval_s
            self._judged_s[record.beacon] = self._judged_s.get(record.beacon, 0.0) + judged_s

    def _has_disproved(self, alarm: AlarmRecord, at_end: bool) -> bool:
        now = self._bearings.get(alarm.beacon)
        if alarm.station != self._station or now is None:
            return at_end or min(record.elapsed_s for record in self._bearings.values()) > 2.0
        return self._judged_s[now.beacon] >= self._proof_s or (
            at_end and now.condition == "healthy"
        )

    def _restamped(self, alarm: AlarmRecord, told: AlarmRecord | None) -> AlarmRecord:
        own = self._bearings.get(alarm.beacon) if alarm.station == self._station else None
        now = own or next(iter(self._bearings.values()))
        seq = own.seq if own else (told or alarm).seq + 1
        return replace(alarm, seq=seq, source=now.source, time=now.time, elapsed_s=now.elapsed_s)


def _restored(settings: Settings, state: dict[str, Any] | None) -> Monitor:
    try:
        return Monitor(settings, state)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError):
        log.error("The stored alarm state is garbled. Alarms and learned values start afresh.")
        return Monitor(settings)


def _key(alarm: AlarmRecord) -> Key:
    return alarm.station, alarm.beacon, alarm.alarm


def _is_raised(alarm: AlarmRecord | None) -> bool:
    return alarm is not None and alarm.state == "raised"
