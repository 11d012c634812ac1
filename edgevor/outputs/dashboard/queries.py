"""The station's JSON routes that take parameters or read the store."""

from contextlib import suppress
from typing import Any

from edgevor.config.parse import parse_utc_s
from edgevor.config.settings import Settings
from edgevor.errors import EdgevorError
from edgevor.outputs.dashboard.handlers import Handler
from edgevor.outputs.dashboard.history import thinned_history
from edgevor.outputs.dashboard.live import LiveState
from edgevor.outputs.dashboard.server import Refusal
from edgevor.records import format_time, to_dict
from edgevor.store.reader import StoreReader

MAX_SPAN_S = 366 * 86_400
MAX_LISTED = 100


class StationHandler(Handler):
    def initialize(self, station: Settings, live: LiveState, reader: StoreReader) -> None:
        self.station = station
        self.live = live
        self.reader = reader

    def utc_s(self, name: str) -> float | None:
        text = self.get_query_argument(name, "")
        try:
            return parse_utc_s(text) if text else None
        except ValueError as error:
            raise Refusal(400, f"{name} {error}.") from None

    async def beacon(self) -> str:
        """The beacon that the request names, which may be one of an earlier run; or the first."""
        wanted, labels = self.get_query_argument("beacon", "", strip=False), self.live.labels()
        if labels and wanted in ("", *labels):
            return wanted or labels[0]
        if wanted not in await self.query(self.reader.beacons):
            raise Refusal(404, "This station has no such beacon.")
        return wanted


class HistoryQuery(StationHandler):
    async def get(self) -> None:
        buckets = round(self.number("buckets", 500, 1, 2000))
        span_s = self.number("span_s", 3600, 1, MAX_SPAN_S)
        end_utc_s = round(self.utc_s("end") or self.live.now_utc_s(), 3)
        start_utc_s = self.utc_s("start") or end_utc_s - span_s
        if not 1 <= end_utc_s - start_utc_s <= MAX_SPAN_S:
            raise Refusal(400, "end must be from 1 s to 366 days after start.")
        beacon = await self.beacon()
        interval_s = self.live.spacing_s(beacon)
        history = await self.query(
            lambda: thinned_history(
                self.reader, beacon, start_utc_s, end_utc_s, buckets=buckets, interval_s=interval_s
            )
        )
        self.send_json(history)


class TrackQuery(StationHandler):
    async def get(self) -> None:
        self.send_json(self.live.track(await self.beacon()))


class AlarmsQuery(StationHandler):
    async def get(self) -> None:
        limit = round(self.number("limit", MAX_LISTED, 1, 1000))
        self.send_json({"alarms": await self.query(lambda: self._newest(limit))})

    def _newest(self, limit: int) -> list[dict[str, Any]]:
        # Memory has what the store has not yet committed, or cannot.
        alarms = self.live.recent_alarms()[::-1]
        with suppress(EdgevorError):
            alarms += self.reader.alarms(limit)
        unique = {(a.station, a.beacon, a.seq, a.alarm, a.state): a for a in alarms}
        return [to_dict(alarm) for alarm in list(unique.values())[:limit]]


class FlightsQuery(StationHandler):
    async def get(self) -> None:
        flights = [
            {
                "flight": run.id,
                "start": format_time(run.start_utc_s),
                "end": format_time(run.end_utc_s),
                "source": run.source,
                "beacons": [beacon.label for beacon in run.beacons],
            }
            for run in reversed(await self.query(self.reader.runs))
            if run.mode == "airborne"
        ]
        self.send_json({"flights": flights[:MAX_LISTED]})
