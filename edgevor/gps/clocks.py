"""This machine's clocks."""

import ctypes
import functools
import sys
import time
from collections.abc import Callable

_RAW = getattr(time, "CLOCK_MONOTONIC_RAW", time.CLOCK_MONOTONIC)
_TIME_ERROR = 5


class Clocks:
    """A test hands in its own."""

    def steady_s(self) -> float:
        """The bare crystal. `time.monotonic` never steps, but chrony may slew it by up to 8%."""
        return time.clock_gettime(_RAW)

    def monotonic_lead_s(self) -> float:
        """`time.monotonic` minus the steady clock."""
        return self._lead_s(time.monotonic)

    def system_lead_s(self) -> float:
        """The system's UTC minus the steady clock."""
        return self._lead_s(time.time)

    def system_sigma_s(self) -> float | None:
        """The kernel's bound on the system clock's error, or None if nothing keeps it right."""
        if sys.platform != "linux":
            return None
        # struct timex begins with modes (0 only reads), offset, frequency and maxerror in µs.
        timex = (ctypes.c_long * 64)()
        if not 0 <= _libc().adjtimex(timex) < _TIME_ERROR:
            return None
        return float(timex[3]) * 1e-6

    def _lead_s(self, clock: Callable[[], float]) -> float:
        # We may lose the processor between two readings, which a third one shows.
        for _ in range(5):
            before_s, reading_s = self.steady_s(), clock()
            if self.steady_s() - before_s < 50e-6:
                break
        return reading_s - before_s


@functools.cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)
