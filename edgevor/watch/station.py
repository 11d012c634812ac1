"""What is known of one station, and the rules that tell its present from its past."""

from dataclasses import dataclass, field

from edgevor.config.alarms import AlarmSettings
from edgevor.outputs.standing import Message, Standing, verdict
from edgevor.records import parse_time

MAX_BEACONS = 1000
MAX_ALARMS = 64
HEALTH_S = 60.0
"""A health message stands for this long."""

_OFFLINE = {"stopped": "the station was stopped", "connection_lost": "its connection was lost"}


@dataclass(slots=True)
class _Beacon:
    since_s: float
    """When we began to wait for it."""
    live: Message | None = None
    arrival_s: float | None = None
    doubt: str = ""
    """Why the live record's date can't be confirmed, if so."""
    too_old_s: float | None = None
    """The age of the latest record, if it was turned away for that alone."""
    records: int = 0
    alarms: dict[str, Message] = field(default_factory=dict)

    @property
    def raised(self) -> list[Message]:
        return [alarm for _, alarm in sorted(self.alarms.items()) if alarm["state"] == "raised"]


class StationView:
    """Times called `now_s` are monotonic. Only a record's date is compared with UTC."""

    def __init__(self, name: str, settings: AlarmSettings, now_s: float) -> None:
        self.name = name
        self._settings = settings
        self._since_s = now_s
        self._status: Message = {}
        self._beacons: dict[str, _Beacon] = {}
        self._health: tuple[float, Message] | None = None

    def take_status(self, status: Message, retained: bool, now_s: float) -> None:
        self._status = status
        named = status.get("beacons", ())
        for label, beacon in list(self._beacons.items()):
            if named and label not in named:
                beacon.live = beacon.arrival_s = None
            # Counts that have gone back are a new store's: the old ones order nothing now.
            if (first := status.get("live_from_seq", {}).get(label)) is not None and not retained:
                for name, alarm in beacon.alarms.items():
                    if alarm.get("seq", -1) >= first:
                        beacon.alarms[name] = {**alarm, "seq": -1}
                if beacon.live and beacon.live["seq"] >= first:
                    beacon.live = {**beacon.live, "seq": first - 1}
        for label in named:
            self._beacon(label, now_s)

    def take_health(self, health: Message, retained: bool, now_s: float) -> None:
        if not retained:
            self._health = now_s, health

    def take_bearing(
        self, label: str, record: Message, retained: bool, now_s: float, utc_s: float
    ) -> None:
        beacon = self._beacon(label, now_s)
        beacon.records += 1
        first = self._first_live_seq(label)
        if retained or (first is not None and record["seq"] < first):
            return
        if beacon.live and record["seq"] <= beacon.live["seq"] and not _later(record, beacon.live):
            return
        doubt = ""
        if "time" not in record:
            doubt = "" if first is not None else "its records have no date, so they may be old"
        elif first is None or not (self._status.get("replay") or record["source"] == "simulated"):
            age_s = utc_s - parse_time(record["time"])
            if abs(age_s) > self._limit_s(record):
                # The station says that this is live, and only its system clock disagrees.
                excused = first is not None and record.get("time_source") not in ("gps", "pps")
                if age_s > 0 and not excused:
                    beacon.too_old_s = age_s
                    return
                doubt = "its records are dated " + ("in the past" if age_s > 0 else "ahead")
                doubt += ": check both clocks"
        if self._status.get("state") == "offline":
            if doubt:
                return
            # A will follows all that its connection sent, so this is from a newer one.
            self._status = {**self._status, "state": "online"}
        beacon.live, beacon.arrival_s, beacon.doubt, beacon.too_old_s = record, now_s, doubt, None

    def take_alarm(self, label: str, alarm: Message, retained: bool, now_s: float) -> None:
        alarms = self._beacon(label, now_s).alarms
        known = alarms.get(alarm["alarm"])
        if known is None and len(alarms) >= MAX_ALARMS:
            raise ValueError("too many kinds of alarm")
        if known is None or retained or self._supersedes(label, alarm, known):
            alarms[alarm["alarm"]] = alarm

    def forget_alarm(self, label: str, name: str) -> None:
        if beacon := self._beacons.get(label):
            beacon.alarms.pop(name, None)

    def health(self, now_s: float) -> Message | None:
        if self._health and now_s - self._health[0] <= HEALTH_S:
            return None if self._status.get("state") == "offline" else self._health[1]
        return None

    def standings(self, now_s: float) -> list[Standing]:
        named = self._status.get("beacons", ())
        found = [
            self._standing(label, beacon, now_s)
            for label, beacon in self._beacons.items()
            if label in named or beacon.live or beacon.raised or (beacon.records and not named)
        ]
        # A station's former name leaves cleared alarms behind, which are no sign of life.
        if not found and (self._status or self._health or self.name in self._settings.stations):
            return [self._standing(None, _Beacon(self._since_s), now_s)]
        return found

    def _beacon(self, label: str, now_s: float) -> _Beacon:
        if label not in self._beacons:
            if len(self._beacons) >= MAX_BEACONS:
                raise ValueError("too many beacons at one station")
            self._beacons[label] = _Beacon(now_s)
        return self._beacons[label]

    def _first_live_seq(self, label: str) -> int | None:
        first: int | None = self._status.get("live_from_seq", {}).get(label)
        return first

    def _supersedes(self, label: str, alarm: Message, known: Message) -> bool:
        first = self._first_live_seq(label)
        if "seq" in alarm and "seq" in known:
            if alarm["seq"] >= known["seq"]:
                return True
            # A count that is far ahead of its station must not hold the alarm for ever.
            return (first is None or alarm["seq"] >= first) and _later(alarm, known)
        return not _later(known, alarm)

    def _limit_s(self, record: Message | None) -> float:
        interval_s: float = (record or self._status).get("interval_s", 1.0)
        return interval_s + self._settings.silence_s

    def _standing(self, label: str | None, beacon: _Beacon, now_s: float) -> Standing:
        standing = Standing(
            station=self.name,
            beacon=label,
            state="silent",
            source=(beacon.live or self._status).get("source"),
            age_s=None if beacon.arrival_s is None else now_s - beacon.arrival_s,
            alarms=beacon.raised,
            records=beacon.records,
        )
        waited_s = now_s - beacon.since_s if standing.age_s is None else standing.age_s
        if self._status.get("state") == "offline":
            why = _OFFLINE.get(self._status.get("reason", ""))
            standing.reason = f"offline: {why}" if why else "offline"
        elif waited_s > self._limit_s(beacon.live):
            standing.reason = (
                "no live record"
                if beacon.too_old_s is None
                else "only old records arrive: a backlog, a slow link or a wrong clock"
            )
        elif beacon.live is None:
            standing.state, standing.reason = "waiting", "no live record yet"
        else:
            standing.live = beacon.live
            standing.state, standing.reason = verdict(
                beacon.live,
                standing.alarms,
                trust_files=self._settings.trust_file_source and not self._status.get("replay"),
            )
            if beacon.doubt and standing.state == "healthy":
                standing.state, standing.reason = "warning", beacon.doubt
        return standing


def _later(one: Message, other: Message) -> bool:
    if "time" not in one or "time" not in other:
        return False
    return parse_time(one["time"]) > parse_time(other["time"])
