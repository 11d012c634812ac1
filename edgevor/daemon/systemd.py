"""What systemd is told: readiness, a line of status, the watchdog and the journal."""

import logging
import os
import sys
import time
from collections.abc import Callable
from typing import Any

from edgevor.errors import missing_extra

log = logging.getLogger(__name__)

BURST = 20
PERIOD_S = 600.0
"""One line of code may log a burst of messages in each period."""


class Notifier:
    """Does nothing outside systemd."""

    def __init__(self) -> None:
        self._notify: Callable[[str], Any] | None = None
        self._has_failed = False
        if os.environ.get("NOTIFY_SOCKET"):
            try:
                from systemd.daemon import notify
            except ImportError:
                raise missing_extra("Running as a systemd service", "systemd") from None
            self._notify = notify
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        self.watchdog_s = int(microseconds) / 1e6 if microseconds.isdecimal() else 0.0
        """0 if there is no watchdog."""

    @property
    def is_listening(self) -> bool:
        return self._notify is not None

    def send(self, *assignments: str) -> None:
        if self._notify and assignments:
            try:
                self._notify("\n".join(" ".join(text.splitlines()) for text in assignments))
            except OSError as error:
                if not self._has_failed:
                    log.warning("systemd is not listening: %s", error.strerror)
                self._has_failed = True


class FloodGuard(logging.Filter):
    """Holds back a message that keeps coming, and later says how often it came."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._periods: dict[tuple[str, int], tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place, now_s = (record.pathname, record.lineno), self._clock()
        began_s, count = self._periods.get(place, (now_s, 0))
        if now_s - began_s >= PERIOD_S:
            if count > BURST:
                text = f"{record.getMessage()} ({count - BURST} more like this were left out)"
                record.msg, record.args = text, None
            began_s, count = now_s, 0
        self._periods[place] = began_s, count + 1
        return count < BURST


def set_up_logging(station: str) -> None:
    """Log to the journal, with priorities and fields, if that is where standard error leads."""
    root = logging.getLogger()
    if _stderr_is_journal():
        try:
            from systemd.journal import JournalHandler
        except ImportError:
            pass
        else:
            root.handlers = [JournalHandler(SYSLOG_IDENTIFIER="edgevor", EDGEVOR_STATION=station)]
    for handler in root.handlers:
        handler.addFilter(FloodGuard())


def _stderr_is_journal() -> bool:
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError, AttributeError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
