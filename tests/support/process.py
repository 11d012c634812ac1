"""Running the command as a user does, and waiting for what it does."""

import json
import socket
import subprocess
import sys
import time

EDGEVOR = [sys.executable, "-m", "edgevor"]


def edgevor(*args, timeout_s=120, **options):
    """Run the command to its end. Whatever else happens, it may not show a traceback."""
    result = subprocess.run(
        [*EDGEVOR, *map(str, args)], capture_output=True, text=True, timeout=timeout_s, **options
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result


def json_lines(text, kind=None):
    records = [json.loads(line) for line in text.splitlines()]
    return [record for record in records if kind in (None, record["type"])]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, timeout_s=60, what="the condition"):
    """Poll until `condition()` is true, and return its value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value
