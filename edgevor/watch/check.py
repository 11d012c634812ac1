"""`watch --check`: one look at the fleet, told as a Nagios or Icinga plugin tells it."""

import time
from collections import Counter

from edgevor.config.settings import Settings
from edgevor.outputs.standing import STATES, Standing, State
from edgevor.watch.fleet import Fleet
from edgevor.watch.subscription import Subscription

OK, WARNING, CRITICAL, UNKNOWN = range(4)
_WORDS = ("OK", "WARNING", "CRITICAL", "UNKNOWN")
_STATUS: dict[State, int] = {
    "alarm": CRITICAL,
    "silent": CRITICAL,
    "impaired": UNKNOWN,
    "waiting": UNKNOWN,
    "warning": WARNING,
    "simulated": WARNING,
    "replayed": WARNING,
    "healthy": OK,
}
_SETTLE_S = 1.5
"""After the last retained message, in case more are on their way."""
_CONNECT_S = 15.0
_MOST_LINES = 50


def headline(status: int, text: str) -> str:
    return f"EDGEVOR {_WORDS[status]} - {_plain(text)}"


def check(settings: Settings) -> tuple[int, str]:
    """Listen until each beacon is either heard or silent. Returns the exit status and the text."""
    fleet = Fleet(settings)
    began_s = time.monotonic()
    with Subscription(settings, fleet) as subscription:
        while True:
            time.sleep(0.1)
            now_s = time.monotonic()
            if (connected_s := subscription.connected_s) is None:
                if subscription.failures >= 3 or now_s - began_s > _CONNECT_S:
                    problem = fleet.problem or "it doesn't answer"
                    return UNKNOWN, headline(UNKNOWN, f"broker {settings.mqtt}: {problem}")
            elif now_s - max(connected_s, subscription.retained_s) >= _SETTLE_S:
                standings = fleet.standings()
                if standings and all(one.state != "waiting" for one in standings):
                    return report(standings)
                if not standings and now_s - connected_s > settings.silence_s:
                    text = f"no station is on {settings.mqtt}, or this login may not read them"
                    return UNKNOWN, headline(UNKNOWN, text)


def report(standings: list[Standing]) -> tuple[int, str]:
    """From standings that are sorted worst first."""
    status = _STATUS[standings[0].state]
    counts = Counter(one.state for one in standings)
    summary = ", ".join(f"{counts[state]} {state}" for state in STATES if counts[state])
    lines = [
        _plain(f"{'/'.join(filter(None, (one.station, one.beacon)))} {one.state}: {one.reason}")
        for one in standings
        if one.state != "healthy"
    ]
    if lines:
        summary += f"; {lines.pop(0)}"
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"and {len(lines) - _MOST_LINES} more"]
    performance = " ".join(f"{state}={counts[state]};;;0;{len(standings)}" for state in STATES)
    return status, "\n".join([f"{headline(status, summary)} | {performance}", *lines])


def _plain(text: str) -> str:
    """A bar would begin the performance data."""
    return " ".join(text.replace("|", "/").split())
