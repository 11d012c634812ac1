"""The machine's own figures, for the health message."""

import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from edgevor.health import Health

MEMORY = Path("/proc/self/statm")
THERMOMETER = Path("/sys/class/thermal/thermal_zone0/temp")


class Vitals:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._began_s = time.monotonic()
        self._last = (self._began_s, time.process_time())
        self._cpu_percent: float | None = None

    def fill(self, health: Health) -> None:
        """Whatever this machine doesn't tell stays None."""
        now_s, cpu_s = time.monotonic(), time.process_time()
        if now_s - self._last[0] >= 1.0:
            self._cpu_percent = round(100 * (cpu_s - self._last[1]) / (now_s - self._last[0]), 2)
            self._last = now_s, cpu_s
        health.uptime_s = round(now_s - self._began_s, 1)
        health.cpu_percent = self._cpu_percent
        with suppress(OSError, ValueError):
            pages = int(MEMORY.read_bytes().split()[1])
            health.memory_bytes = pages * os.sysconf("SC_PAGE_SIZE")
        with suppress(OSError, ValueError):
            health.temperature_c = round(int(THERMOMETER.read_bytes()) / 1000, 1)
        with suppress(OSError):
            health.disk_free_bytes = shutil.disk_usage(self._folder).free
