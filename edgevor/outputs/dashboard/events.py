"""Server-sent events.

Each frame is the whole state. So nothing is queued for a slow client, which just sees fewer
frames, and one that reconnects has nothing to catch up on.
"""

import time
from collections.abc import Callable

from edgevor.outputs.dashboard.handlers import Handler, encode


class Feed:
    """One kind of event, made at most once a period however many clients watch."""

    def __init__(self, name: str, make: Callable[[], object], period_s: float) -> None:
        self._head = f"event: {name}\ndata: ".encode()
        self._make = make
        self._period_s = period_s
        self._tick = -1
        self._frame = b""

    def frame(self) -> bytes:
        tick = int(time.monotonic() / self._period_s)
        if tick != self._tick:
            self._frame = self._head + encode(self._make()) + b"\n\n"
            self._tick = tick
        return self._frame


class Events(Handler):
    def initialize(self, state: Feed, spectrum: Callable[[str], Feed | None] | None = None) -> None:
        self._state = state
        self._spectrum = spectrum

    async def get(self) -> None:
        wanted = self.get_query_argument("spectrum", None)
        frame_s = self.application.bounds.frame_s
        with self.application.viewers.take():
            self.set_header("Content-Type", "text/event-stream")
            self.set_header("X-Accel-Buffering", "no")
            self.write("retry: 1000\n\n")
            sent: dict[Feed, bytes] = {}
            while True:
                spectrum = self._spectrum(wanted) if self._spectrum and wanted is not None else None
                frames = {feed: feed.frame() for feed in (self._state, spectrum) if feed}
                news = [frame for feed, frame in frames.items() if sent.get(feed) is not frame]
                sent = frames
                if news:
                    await self.send_part(b"".join(news))
                await self.pause(frame_s - time.monotonic() % frame_s)


class Snapshot(Handler):
    def initialize(self, make: Callable[[], object]) -> None:
        self._make = make

    async def get(self) -> None:
        self.send_json(await self.application.scrapes.run(self._make))
