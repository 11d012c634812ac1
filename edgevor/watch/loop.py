"""`watch` until it is stopped: the subscription, the web server and standard output."""

import logging
import math
import signal
import sys
import threading
import time
from collections import deque
from contextlib import ExitStack

from edgevor.config.settings import Settings
from edgevor.errors import EdgevorError
from edgevor.watch import display
from edgevor.watch.changes import Change
from edgevor.watch.fleet import Fleet
from edgevor.watch.subscription import Subscription

log = logging.getLogger(__name__)

DEFAULT_PORT = 8074
_TICK_S = 0.5
_LOGGED_TABLE_S = 60.0
"""Where the output is no terminal, the table is repeated this often while nothing changes."""
_MOST_CHANGES = 200_000


def watch(settings: Settings, as_json: bool) -> None:
    changes: deque[Change] = deque(maxlen=_MOST_CHANGES)
    woken = threading.Event()

    def note(change: Change) -> None:
        changes.append(change)
        woken.set()

    fleet = Fleet(settings, on_change=note)
    subscription = Subscription(settings, fleet)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    began_s = time.monotonic()
    ticked_s, drawn_s, changed = began_s, began_s, True
    with ExitStack() as stack:
        url = _serve(settings, fleet, stack)
        stack.enter_context(subscription)
        try:
            while (now_s := time.monotonic()) - began_s < (settings.duration_s or math.inf):
                woken.clear()
                if now_s - ticked_s >= _TICK_S:
                    ticked_s = now_s
                    fleet.tick()
                if len(changes) == _MOST_CHANGES:
                    log.warning("Changes were dropped, because the output is not being read.")
                while changes:
                    changed = True
                    change = changes.popleft()
                    if as_json:
                        display.print_change(change)
                due_s = 1.0 if changed or sys.stdout.isatty() else _LOGGED_TABLE_S
                if not as_json and now_s - drawn_s >= due_s:
                    drawn_s, changed = now_s, False
                    display.draw(display.table(fleet, f"{settings.mqtt}{url and f'  {url}'}"))
                woken.wait(ticked_s + _TICK_S - time.monotonic())
        except KeyboardInterrupt:
            pass


def _serve(settings: Settings, fleet: Fleet, stack: ExitStack) -> str:
    """A port that was asked for must be had. A second `watch` does without the default one."""
    if settings.http is None:
        return ""
    from edgevor.outputs.dashboard.fleet import FleetServer

    asked = "http" in settings.model_fields_set
    if not asked:
        settings = settings.model_copy(update={"http": settings.http._replace(port=DEFAULT_PORT)})
    server = FleetServer(settings, fleet)
    try:
        server.start()
    except EdgevorError as error:
        if asked:
            raise
        log.warning("%s", error)
        return ""
    stack.callback(server.close)
    log.info("The fleet page, /metrics and /healthz are at %s", server.url)
    return server.url
