"""One thread that serves every client, within fixed bounds, so that none can stall the receiver."""

import asyncio
import errno
import ipaddress
import logging
import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from tornado.httpserver import HTTPServer
from tornado.iostream import IOStream
from tornado.netutil import bind_sockets
from tornado.web import Application, HTTPError, RequestHandler

from edgevor.config.dashboard import DashboardSettings
from edgevor.errors import EdgevorError, InputError
from edgevor.outputs.dashboard.access import Access

log = logging.getLogger(__name__)

T = TypeVar("T")
Route = tuple[str, type[RequestHandler], dict[str, Any]]

MAX_REQUEST_BYTES = 16_384
# Left to itself the kernel would queue megabytes, minutes of old frames, for a slow client.
SEND_BUFFER_BYTES = 65_536


@dataclass(frozen=True, slots=True)
class Bounds:
    connections: int = 128
    viewers: int = 32
    """Event streams."""
    downloads: int = 2
    queries: int = 8
    """Waiting for one worker."""
    requests_per_s: float = 100.0
    patience_s: float = 20.0
    """For a client to send its request, or to take what we send."""
    frame_s: float = 0.5
    """Between the frames of an event stream."""


class Refusal(HTTPError):
    """An answer other than 200, in words that the client may be shown."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(status)
        self.text = text


class Places:
    """A number of places. Whoever finds none free is turned away, not queued."""

    def __init__(self, count: int, what: str) -> None:
        self._free = count
        self._what = what

    @contextmanager
    def take(self) -> Iterator[None]:
        if self._free == 0:
            raise Refusal(503, f"Too many {self._what} at once. Try again shortly.")
        self._free -= 1
        try:
            yield
        finally:
            self._free += 1


class Worker:
    """Runs blocking jobs in turn, and leaves the interpreter to others at least half the time."""

    def __init__(self, queue_length: int) -> None:
        self._places = Places(queue_length, "queries")
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="http-worker")
        self._rested_at_s = 0.0

    async def run(self, job: Callable[[], T]) -> T:
        with self._places.take():
            return await asyncio.wrap_future(self._thread.submit(self._after_rest, job))

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _after_rest(self, job: Callable[[], T]) -> T:
        time.sleep(max(0.0, self._rested_at_s - time.monotonic()))
        began_s = time.thread_time()
        try:
            return job()
        finally:
            self._rested_at_s = time.monotonic() + time.thread_time() - began_s


class Site(Application):
    """The routes, and what their handlers share."""

    def __init__(self, routes: list[Route], access: Access, bounds: Bounds, local: bool) -> None:
        super().__init__(list(routes))
        self.access = access
        self.bounds = bounds
        self.is_loopback = local
        self.viewers = Places(bounds.viewers, "viewers")
        self.downloads = Places(bounds.downloads, "downloads")
        self.reports = Places(1, "reports")
        # A scrape must not wait behind someone's month of history.
        self.queries = Worker(bounds.queries)
        self.scrapes = Worker(bounds.queries)
        self.serving: set[object] = set()
        """The streams that have a request under way."""
        self._next_turn_s = 0.0

    async def wait_turn(self) -> None:
        """Pace all requests together, allowing a burst of one second's worth."""
        now_s = time.monotonic()
        self._next_turn_s = max(self._next_turn_s, now_s - 1) + 1 / self.bounds.requests_per_s
        if self._next_turn_s > now_s:
            await asyncio.sleep(self._next_turn_s - now_s)

    def log_request(self, handler: RequestHandler) -> None:
        log.debug("%d %r", handler.get_status(), handler.request.path)


class _Listener(HTTPServer):
    """When full, drops the connection that has been there longest with nothing under way."""

    def initialize(self, site: Site) -> None:  # type: ignore[override]
        super().initialize(
            site,
            idle_connection_timeout=site.bounds.patience_s,
            body_timeout=site.bounds.patience_s,
            max_header_size=MAX_REQUEST_BYTES,
            max_body_size=MAX_REQUEST_BYTES,
            max_buffer_size=4 * MAX_REQUEST_BYTES,
        )
        self._site = site
        self._streams: list[IOStream] = []

    def handle_stream(self, stream: IOStream, address: tuple[Any, ...]) -> None:
        self._streams = [known for known in self._streams if not known.closed()]
        if len(self._streams) >= self._site.bounds.connections:
            idle = (known for known in self._streams if known not in self._site.serving)
            next(idle, stream).close()
        if not stream.closed():
            stream.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
            stream.set_nodelay(True)
            self._streams.append(stream)
            super().handle_stream(stream, address)


class WebServer:
    def __init__(self, settings: DashboardSettings, routes: list[Route], bounds: Bounds) -> None:
        if settings.http is None:
            raise InputError("There is no page to serve with --http off. Give HOST:PORT.")
        self._host, self._port = settings.http
        self._access = Access(settings)
        self._routes = routes
        self._bounds = bounds
        self._stop: Callable[[], object] | None = None
        self._thread: threading.Thread | None = None

    @property
    def url(self) -> str:
        """Where a browser on this machine finds the page."""
        host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(self._host, self._host)
        return f"http://[{host}]:{self._port}/" if ":" in host else f"http://{host}:{self._port}/"

    def start(self) -> None:
        sockets = self._bind()
        self._port = sockets[0].getsockname()[1]
        local = all(ipaddress.ip_address(s.getsockname()[0]).is_loopback for s in sockets)
        if not local and not self._access.has_password:
            log.warning("Anyone on the network can read the dashboard: http_password is not set.")
        # Tornado logs each malformed request, which would let any client flood the journal.
        logging.getLogger("tornado.general").setLevel(logging.ERROR)

        site = Site(self._routes, self._access, self._bounds, local)
        loop = asyncio.new_event_loop()
        stopping = asyncio.Event()

        def serve() -> None:
            with asyncio.Runner(loop_factory=lambda: loop) as runner:
                runner.run(_serve(site, sockets, stopping))

        self._stop = lambda: loop.call_soon_threadsafe(stopping.set)
        self._thread = threading.Thread(target=serve, name="http", daemon=True)
        self._thread.start()

    def close(self) -> None:
        if self._thread is not None and self._stop is not None:
            self._stop()
            self._thread.join(timeout=5)
            self._thread = None

    def _bind(self) -> list[socket.socket]:
        try:
            return bind_sockets(self._port, self._host or None)
        except (OSError, UnicodeError) as error:
            if getattr(error, "errno", None) == errno.EADDRINUSE:
                cause = "another program has that port. Choose another with --http HOST:PORT"
            else:
                reason = getattr(error, "strerror", None) or "not a host name"
                cause = f"{reason}. Give --http an address of this machine and a port above 1023"
            raise EdgevorError(
                f"Cannot serve HTTP on {self._host}:{self._port}: {cause}, or use --http off."
            ) from None


async def _serve(site: Site, sockets: list[socket.socket], stopping: asyncio.Event) -> None:
    listener = _Listener(site)
    listener.add_sockets(sockets)
    await stopping.wait()
    listener.stop()
    await listener.close_all_connections()
    site.queries.close()
    site.scrapes.close()
    # Handlers end by themselves once their client is gone, and reap their child processes.
    if handlers := asyncio.all_tasks() - {asyncio.current_task()}:
        await asyncio.wait(handlers, timeout=3)
