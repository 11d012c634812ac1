"""The stand-in dongle of librtlsdr.c, for the real pyrtlsdr or for any program linked to librtlsdr.

Faults, one at a time, through `StandIn.fault`:

    unplugged, unplugged_quietly   absent; a read in progress fails, or just returns
    denied, busy                   opening is refused
    frozen                         no samples, though the read can be cancelled
    wedged                         the read never returns
    crash                          the process dies inside the library
    fail:CALL, wedge:CALL          that call fails or never returns, as in fail:set_tuner_gain
    skip S                         S seconds of samples in all go missing without a sign
    louder DB                      every beacon is that much stronger
"""

import os
import signal
import subprocess
from pathlib import Path

import psutil

from tests.support.process import free_port, wait_for

SOURCE = Path(__file__).with_suffix(".c")


def build(folder, *flags):
    """Compile the library into `folder`, and return that."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    library = folder / "librtlsdr.so.0"
    options = ["-O2", "-fcx-limited-range", "-shared", "-fPIC", "-Wall", "-Werror", *flags]
    subprocess.run(
        ["cc", *options, f"-Wl,-soname,{library.name}", "-o", library, SOURCE, "-lm"], check=True
    )
    for name in ("librtlsdr.so", "librtlsdr.so.2"):
        (folder / name).unlink(missing_ok=True)
        (folder / name).symlink_to(library.name)
    # pyrtlsdr prefers the library in this package to any other.
    (folder / "pyrtlsdrlib.py").write_text("raise ImportError('hidden by the stand-in')\n")
    return folder


class StandIn:
    """One dongle. A process that has `variables` in its environment finds it plugged in.

    It plays `file` (cu8, in a loop unless `exit_at_end`), or else `beacons`, each of them
    (frequency_hz, bearing_deg, carrier dBFS at 29.7 dB of gain), which follow the tuning and the
    gain. A `speed` of 0 is flat out. With no `folder` there are no faults and no list of calls.
    """

    def __init__(
        self,
        library,
        folder=None,
        *,
        beacons=((117.45e6, 123.0, -18.0),),
        noise_dbfs=-40.0,
        file=None,
        exit_at_end=False,
        speed=1,
        ppm=0,
        serials=("00000001",),
        tuner=5,
    ):
        self.folder = folder and Path(folder)
        self.variables = {
            "LD_LIBRARY_PATH": str(library),
            "PYTHONPATH": str(library),
            "STANDIN_BEACONS": " ".join(",".join(map(str, beacon)) for beacon in beacons),
            "STANDIN_NOISE_DBFS": str(noise_dbfs),
            "STANDIN_EXIT_AT_END": str(int(exit_at_end)),
            "STANDIN_SPEED": str(speed),
            "STANDIN_PPM": str(ppm),
            "STANDIN_SERIALS": " ".join(serials),
            "STANDIN_TUNER": str(tuner),
        }
        if file:
            self.variables["STANDIN_FILE"] = str(file)
        if folder:
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / "calls").touch()
            self.variables["STANDIN_DIR"] = str(folder)

    @property
    def env(self):
        return os.environ | self.variables

    def fault(self, name=""):
        """Turn on one fault, or none."""
        (self.folder / "next").write_text(name)
        (self.folder / "next").replace(self.folder / "fault")

    def calls(self):
        """Each call so far, as (name without rtlsdr_, first argument)."""
        lines = (self.folder / "calls").read_text().splitlines()
        return [(name, int(value)) for name, value in map(str.split, lines)]

    def values(self, call):
        return [value for name, value in self.calls() if name == call]


class RtlTcpServer:
    """The real rtl_tcp, serving a stand-in on loopback. Use it in a `with`."""

    def __init__(self, dongle):
        self.dongle = dongle
        self.port = free_port()
        self.url = f"rtl_tcp://127.0.0.1:{self.port}"
        self._process = None

    def start(self):
        self._process = subprocess.Popen(
            ["rtl_tcp", "-a", "127.0.0.1", "-p", str(self.port)],
            env=self.dongle.env,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        wait_for(self._listening, what="rtl_tcp to listen")
        return self

    def _listening(self):
        # A trial connection would keep it busy for seconds.
        assert self._process.poll() is None, "rtl_tcp exited"
        links = psutil.Process(self._process.pid).net_connections()
        return any(link.status == psutil.CONN_LISTEN for link in links)

    def freeze(self, frozen=True):
        self._process.send_signal(signal.SIGSTOP if frozen else signal.SIGCONT)

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
