"""What every route has in common, and the routes that both servers have."""

import asyncio
import json
import logging
import math
from collections.abc import Awaitable, Callable
from functools import cache
from http.client import responses
from importlib.resources import files
from pathlib import PurePosixPath
from types import TracebackType
from typing import Any, TypeVar

from tornado.http1connection import HTTP1Connection
from tornado.iostream import StreamClosedError
from tornado.web import Finish, HTTPError, RequestHandler

from edgevor.errors import EdgevorError
from edgevor.outputs.dashboard.server import Refusal, Route, Site

log = logging.getLogger(__name__)

T = TypeVar("T")

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Server": "edgevor",
    "X-Content-Type-Options": "nosniff",
}
CONTENT_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
PLAIN_TEXT = "text/plain; charset=utf-8"
WRONG_PASSWORD_DELAY_S = 0.5


def encode(value: object) -> bytes:
    """Compact JSON on one line. Browsers refuse NaN, so it becomes null."""
    try:
        return json.dumps(value, separators=(",", ":"), allow_nan=False).encode()
    except ValueError:
        return encode(json.loads(json.dumps(value), parse_constant=lambda _: None))


class Handler(RequestHandler):
    """Admits a request, or refuses it with a reason."""

    application: Site

    def set_default_headers(self) -> None:
        for name, value in HEADERS.items():
            self.set_header(name, value)

    async def prepare(self) -> None:
        assert isinstance(self.request.connection, HTTP1Connection)
        self._stream = self.request.connection.stream
        self._gone: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        if self.request.method not in ("GET", "HEAD"):
            raise Refusal(405, "This server is read-only.")
        await self.application.wait_turn()
        await self.admit()
        self.application.serving.add(self._stream)

    async def admit(self) -> None:
        headers, access = self.request.headers, self.application.access
        if not self.host_is_safe():
            raise Refusal(403, "Unknown host name. List it in http_hosts, or set http_password.")
        foreign = headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        if foreign and headers.get("Sec-Fetch-Dest") != "document":
            raise Refusal(403, "Other sites may link here, but not embed or read.")
        if not access.admits(headers.get("Authorization")):
            if "Authorization" in headers:
                await asyncio.sleep(WRONG_PASSWORD_DELAY_S)
            raise Refusal(401, "Give the password, with any user name.")

    def host_is_safe(self) -> bool:
        return self.application.access.answers_to(self.request.host_name)

    def on_connection_close(self) -> None:
        if hasattr(self, "_gone") and not self._gone.done():
            self._gone.set_result(None)

    def on_finish(self) -> None:
        self.application.serving.discard(getattr(self, "_stream", None))

    def compute_etag(self) -> str | None:
        return None

    def write_error(self, status_code: int, **kwargs: Any) -> None:
        error = kwargs["exc_info"][1] if "exc_info" in kwargs else None
        if status_code == 401:
            self.set_header("WWW-Authenticate", 'Basic realm="edgevor", charset="UTF-8"')
        elif status_code == 405:
            self.set_header("Allow", "GET")
        elif status_code == 503:
            self.set_header("Retry-After", 2)
        if isinstance(error, Refusal):
            self.send_json({"error": error.text})
        else:
            self.send_json({"error": responses.get(status_code, "Failed") + "."})

    def log_exception(
        self,
        typ: type[BaseException] | None,
        value: BaseException | None,
        tb: TracebackType | None,
    ) -> None:
        if not isinstance(value, HTTPError):
            log.error("The dashboard failed at %r: %r", self.request.path, value)

    def send_json(self, value: object) -> None:
        self.set_header("Content-Type", "application/json")
        self.finish(encode(value))

    async def query(self, job: Callable[[], T]) -> T:
        """The result of a job that reads the store or the disk."""
        try:
            return await self.application.queries.run(job)
        except (EdgevorError, OSError) as error:
            raise Refusal(503, f"The store cannot be read: {error}") from None

    async def while_connected(self, work: Awaitable[T], timeout_s: float | None = None) -> T:
        """Await `work`, but end the request if the client leaves or the time runs out."""
        task = asyncio.ensure_future(work)
        either: set[asyncio.Future[Any]] = {task, self._gone}
        await asyncio.wait(either, timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
        if task.done() and not isinstance(task.exception(), StreamClosedError):
            return task.result()
        task.cancel()
        raise self.hang_up()

    async def pause(self, duration_s: float) -> None:
        """Sleep, but end the request if the client leaves."""
        await asyncio.wait([self._gone], timeout=duration_s)
        if self._gone.done():
            raise self.hang_up()

    async def send_part(self, data: bytes) -> None:
        """Send part of a long answer, and wait until the client has room for more."""
        if self._stream.closed():
            raise self.hang_up()
        self.write(data)
        flushed = self.flush()
        if self._stream.writing() or self._stream.closed():
            # Tornado completes this future later, and fails if it has been cancelled by then.
            await self.while_connected(asyncio.shield(flushed), self.application.bounds.patience_s)

    def hang_up(self) -> Finish:
        """Cut the connection, so that the client can tell that its answer is not whole."""
        self._stream.close()
        return Finish()

    def number(self, name: str, default: float, low: float, high: float) -> float:
        try:
            value = float(self.get_query_argument(name, str(default)))
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise Refusal(400, f"{name} must be a number from {low:.15g} to {high:.15g}.")
        return value


@cache
def _static_files() -> dict[str, bytes]:
    """Every file that may be served. A request picks from this list, and never names a path."""
    folders = {"": files(__package__) / "static", "uplot/": files("edgevor_uplot")}
    return {
        prefix + entry.name: entry.read_bytes()
        for prefix, folder in folders.items()
        for entry in folder.iterdir()
        if entry.is_file()
    }


class Static(Handler):
    def initialize(self, default: str = "") -> None:
        self._default = default

    def compute_etag(self) -> str | None:
        return RequestHandler.compute_etag(self)

    def get(self, name: str = "") -> None:
        name = name or self._default
        if name not in _static_files():
            raise Refusal(404, "There is no such file.")
        self.set_header("Content-Type", CONTENT_TYPES.get(PurePosixPath(name).suffix, PLAIN_TEXT))
        self.set_header("Cache-Control", "no-cache")
        self.finish(_static_files()[name])

    head = get


class Metrics(Handler):
    def initialize(self, render: Callable[[], tuple[bytes, str]]) -> None:
        self._render = render

    def host_is_safe(self) -> bool:
        # Prometheus knows a remote station by its DNS name, and the metrics hold no position.
        return not self.application.is_loopback or super().host_is_safe()

    async def get(self) -> None:
        body, content_type = await self.application.scrapes.run(self._render)
        self.set_header("Content-Type", content_type)
        self.finish(body)

    head = get


class Healthz(Handler):
    def initialize(self, is_well: Callable[[], bool], complaint: str) -> None:
        self._is_well = is_well
        self._complaint = complaint

    async def admit(self) -> None:
        """Open to all: it gives away one bit, and probes seldom carry passwords."""

    def get(self) -> None:
        is_well = self._is_well()
        self.set_status(200 if is_well else 503)
        self.set_header("Content-Type", PLAIN_TEXT)
        self.finish("ok\n" if is_well else f"{self._complaint}\n")

    head = get


class NotFound(Handler):
    def get(self) -> None:
        raise Refusal(404, "There is no such route.")

    head = get


def common_routes(page: str, render_metrics: Callable[[], tuple[bytes, str]]) -> list[Route]:
    """These go last: the final one takes whatever is left."""
    return [
        ("/", Static, {"default": page}),
        (r"/favicon\.ico", Static, {"default": "icon.svg"}),
        ("/static/(.+)", Static, {}),
        ("/metrics", Metrics, {"render": render_metrics}),
        (".*", NotFound, {}),
    ]
