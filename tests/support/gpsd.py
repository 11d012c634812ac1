"""A real gpsd, fed NMEA by an imaginary receiver."""

import contextlib
import functools
import operator
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from datetime import UTC, datetime

from tests.support.process import free_port, wait_for

GEOID_M = 40.0


def _sentence(*fields):
    body = ",".join(map(str, fields))
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n"


def _angle(degrees, width, letters):
    whole, minutes = divmod(round(abs(degrees) * 60, 6), 60)
    return f"{whole:0{width}.0f}{minutes:09.6f},{letters[degrees < 0]}"


def nmea(utc_s, position):
    """One cycle. `position` is (latitude_deg, longitude_deg, altitude_m or None), or None."""
    moment = datetime.fromtimestamp(utc_s, UTC)
    clock, date = f"{moment:%H%M%S.%f}"[:9], f"{moment:%d%m%y}"
    if position is None:
        return _sentence("GPRMC", clock, "V,,,,,,", date, ",,N") + _sentence(
            "GPGGA", clock, ",,,,0,00,99.9,,,,,,"
        )
    latitude_deg, longitude_deg, altitude_m = position
    place = f"{_angle(latitude_deg, 2, 'NS')},{_angle(longitude_deg, 3, 'EW')}"
    flat = altitude_m is None
    height = ",,," if flat else f"{altitude_m:.2f},M,{GEOID_M},M"
    used = "01,02,03,," if flat else "01,02,03,04,"
    return (
        _sentence("GPRMC", clock, "A", place, "0.0,0.0", date, ",,A")
        + _sentence("GPGGA", clock, place, 1, "03" if flat else "04", 0.9, height, ",")
        + _sentence("GPGSA", "A", 2 if flat else 3, used, ",,,,,,", 1.8, 0.9, 1.5)
        + _sentence("GPGSV", 1, 1, "04", *(f"0{n},{15 * n},{80 * n:03},45" for n in range(1, 5)))
    )


class Gpsd:
    """Use it in a `with`. The receiver's UTC is this machine's plus `lead_s`.

    `position` (a function of UTC), `lead_s`, `silent` and `stuck` may be changed at any time.
    """

    def __init__(
        self,
        position=lambda utc_s: (53.0, 8.8, 100.0),
        *,
        lead_s=0.0,
        delay_s=0.08,
        period_s=0.2,
        receiver=True,
    ):
        self.position, self.lead_s, self.silent, self.stuck = position, lead_s, False, False
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self._delay_s, self._period_s, self._receiver = delay_s, period_s, receiver
        self._process = None
        self._folder = tempfile.TemporaryDirectory()
        self._done = threading.Event()
        self._feeder = socket.create_server(("127.0.0.1", 0))

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        self.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self.stop()
        self._feeder.shutdown(socket.SHUT_RDWR)
        self._feeder.close()
        self._folder.cleanup()

    def start(self):
        program = shutil.which("gpsd", path=f"{os.environ['PATH']}:/usr/sbin")
        assert program, "gpsd is not installed: run tests/debian-packages.sh test"
        # With nothing to open, gpsd stays up only for a control socket.
        device = ["-F", f"{self._folder.name}/control"]
        if self._receiver:
            device = [f"tcp://127.0.0.1:{self._feeder.getsockname()[1]}"]
        self._process = subprocess.Popen(
            [*_private_ipc(), program, "-N", "-n", "-b", "-S", str(self.port), *device],
            env=os.environ | {"DBUS_SYSTEM_BUS_ADDRESS": "unix:path=/nonexistent"},
            stderr=subprocess.DEVNULL,
        )
        wait_for(self._listening, what="gpsd to listen")

    def stop(self):
        self._process.kill()
        self._process.wait()

    def freeze(self, frozen=True):
        self._process.send_signal(signal.SIGSTOP if frozen else signal.SIGCONT)

    def _listening(self):
        assert self._process.poll() is None, "gpsd exited"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                link, _ = self._feeder.accept()
                threading.Thread(target=self._feed, args=(link,), daemon=True).start()

    def _feed(self, link):
        text = ""
        with link, contextlib.suppress(OSError):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                now_s = time.time() + self.lead_s - self._delay_s
                utc_s = round((now_s // self._period_s + 1) * self._period_s, 2)
                if self._done.wait(utc_s - now_s):
                    return
                if not self.stuck:
                    text = nmea(utc_s, self.position(utc_s))
                if not self.silent:
                    link.sendall(text.encode())


@functools.cache
def _private_ipc():
    """gpsd writes the time to shared memory, where it could set this machine's clock."""
    for command in (["unshare", "--ipc"], ["unshare", "--user", "--map-current-user", "--ipc"]):
        if subprocess.run([*command, "true"], capture_output=True).returncode == 0:
            return command
    assert os.geteuid() != 0, "without an IPC namespace, a gpsd run as root could set the clock"
    return []
