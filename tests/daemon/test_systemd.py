import configparser
import logging
import os
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
import systemd.journal

from edgevor.daemon import systemd as service
from edgevor.daemon.reception import log_alarm
from edgevor.errors import InputError
from tests.support.daemon import Daemon
from tests.support.process import edgevor, wait_for
from tests.support.records import alarm

UNIT = Path(__file__).parents[2] / "systemd/edgevor.service"

# The daemon, with a processing loop that hangs once a certain file exists.
HANGING = """
import os, sys, threading
from edgevor import cli, pipeline
feed = pipeline.Pipeline.feed
def hang(self, block):
    if os.path.exists(os.environ["HANG"]):
        threading.Event().wait()
    return feed(self, block)
pipeline.Pipeline.feed = hang
cli.main()
"""


@contextmanager
def listening(monkeypatch):
    """What is sent to NOTIFY_SOCKET, one list of assignments for each datagram."""
    name = f"edgevor-test-{os.urandom(8).hex()}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    monkeypatch.setenv("WATCHDOG_USEC", "400000")
    heard = []
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as server:
        server.bind(f"\0{name}")

        def listen():
            while datagram := server.recv(4096):
                heard.append(datagram.decode().split("\n"))

        thread = threading.Thread(target=listen)
        thread.start()
        try:
            yield heard
        finally:
            server.shutdown(socket.SHUT_RDWR)
            thread.join()


def test_ready_status_and_stopping(tmp_path, monkeypatch):
    args = ["--source", "sim:?rate=24k", "--speed", 4, "--http", "off"]
    with listening(monkeypatch) as heard, Daemon(tmp_path, *args) as daemon:
        daemon.wait_for(lambda: heard and "°" in heard[-1][-1], "a bearing in the status")
        status = heard[-1][-1]
        assert daemon.stop() == 0
        wait_for(lambda: "STOPPING=1" in heard[-1])
    assert heard[0][0] == "READY=1"
    assert status.startswith("STATUS=SIMULATED, 117450 12")
    assert status.endswith("GPS off, broker off")


def test_the_watchdog_is_fed_without_a_radio_but_not_by_a_hung_loop(tmp_path, monkeypatch):
    monkeypatch.setenv("HANG", str(tmp_path / "hang"))
    with socket.socket() as closed, listening(monkeypatch) as heard:
        closed.bind(("127.0.0.1", 0))
        source = f"rtl_tcp://127.0.0.1:{closed.getsockname()[1]}"
        args = ["run", "--source", source, "--frequency", "117.45", "--http", "off"]
        with subprocess.Popen([sys.executable, "-c", HANGING, *args]) as daemon:
            try:
                wait_for(lambda: sum("WATCHDOG=1" in m and "down" in m[-1] for m in heard) >= 3)
                (tmp_path / "hang").touch()
                wait_for(lambda: not any("WATCHDOG=1" in m for m in heard[-10:]), what="starving")
                count = len(heard)
                wait_for(lambda: len(heard) > count + 5)
                assert not any("WATCHDOG=1" in m for m in heard[count:])
            finally:
                daemon.kill()


def test_refused_settings_never_say_ready_and_are_not_restarted(monkeypatch):
    with listening(monkeypatch) as heard:
        result = edgevor("run", "--interval", "soon")
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(UNIT)
    assert (heard, str(result.returncode)) == ([], unit["Service"]["RestartPreventExitStatus"])


def test_a_listener_that_has_gone_is_mentioned_once(monkeypatch, caplog):
    with listening(monkeypatch):
        notifier = service.Notifier()
    notifier.send("WATCHDOG=1")
    notifier.send("WATCHDOG=1")
    assert caplog.text.count("not listening") == 1


def test_the_binding_is_needed_only_under_systemd(monkeypatch):
    monkeypatch.setitem(sys.modules, "systemd.daemon", None)
    monkeypatch.delenv("NOTIFY_SOCKET", raising=False)
    assert not service.Notifier().is_listening
    monkeypatch.setenv("NOTIFY_SOCKET", "@nowhere")
    with pytest.raises(InputError, match=r"pip install .*systemd"):
        service.Notifier()


def test_the_journal_gets_priorities_and_fields(monkeypatch):
    entries = []
    monkeypatch.setattr(systemd.journal, "sendv", lambda *fields: entries.append(fields))
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    stream = os.fstat(sys.stderr.fileno())
    monkeypatch.setenv("JOURNAL_STREAM", f"{stream.st_dev}:{stream.st_ino}")
    service.set_up_logging("north")
    for seq in range(100):
        log_alarm(alarm(seq, "raised"))
    assert len(entries) == service.BURST
    assert {"PRIORITY=4", "EDGEVOR_STATION=north", "EDGEVOR_ALARM=bearing"} <= set(entries[0])


def test_a_flood_is_summed_up_afterwards():
    now_s = 0.0
    guard = service.FloodGuard(lambda: now_s)

    def passes(line):
        record = logging.LogRecord("x", logging.WARNING, "x.py", line, "%d%%", (5,), None)
        return guard.filter(record) and record.getMessage()

    assert sum(bool(passes(1)) for _ in range(500)) == service.BURST
    assert passes(2) == "5%"
    now_s += service.PERIOD_S
    assert passes(1) == "5% (480 more like this were left out)"


@pytest.mark.parametrize(("key", "is_valid"), [("WatchdogSec", True), ("WatchDogSec", False)])
def test_systemd_knows_every_key_of_the_unit(tmp_path, key, is_valid):
    text = UNIT.read_text().replace("/opt/edgevor/bin/edgevor", "/bin/true")
    (tmp_path / UNIT.name).write_text(text.replace("WatchdogSec", key))
    command = ["systemd-analyze", "verify", "--recursive-errors=no", tmp_path / UNIT.name]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode == 0) == is_valid, result.stderr


def test_the_unit_is_confined():
    command = ["systemd-analyze", "security", "--offline=true", "--threshold=25", UNIT]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
