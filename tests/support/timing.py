"""A station's clocks in virtual time: dongle, GPS receiver and computer, each with its faults."""

import random
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edgevor.gps.client import Tick
from edgevor.gps.clocks import Clocks
from edgevor.gps.live import LiveStamper
from edgevor.gps.track import Fix
from edgevor.records import BearingRecord, parse_time
from edgevor.stream import Block, StreamInfo

START_UTC_S = 1_800_000_000.0
RATE_HZ = 1000
_SAMPLES = np.zeros((100, 2), np.uint8)


class Stamped(NamedTuple):
    true_s: float
    """The record's true time, from the start."""
    error_s: float
    record: BearingRecord


@dataclass
class Bench(Clocks):
    """It is the stamper's clocks and its gpsd. Any field may be changed between calls of `run`."""

    dongle_ppm: float = 35.0
    computer_ppm: float = -20.0
    system_error_s: float = 0.0
    system_synchronised: bool = False
    fix: bool = True
    pps: bool = False
    nmea_delay_s: float = 0.12
    gps_error_s: float = 0.0
    busy_s: float = 0.002
    """The mean of the random delay that a busy machine adds to each arrival."""
    clock: str = "crystal"
    seed: int = 0
    events: deque = field(default_factory=deque)

    def __post_init__(self):
        stream = StreamInfo(kind="rtlsdr", rate_hz=RATE_HZ, live=True)
        self.stamper = LiveStamper(stream, self, clock=self.clock, clocks=self)
        self._random = random.Random(self.seed)
        self._true_s, self._steady_s, self._arrival_s = 0.0, 500.0, 0.0
        self._count = self._second = 0
        self._pending = deque()
        self._news = {}

    def steady_s(self):
        return self._steady_s

    def monotonic_lead_s(self):
        return 0.0

    def system_lead_s(self):
        return START_UTC_S + self._true_s + self.system_error_s - self._steady_s

    def system_sigma_s(self):
        return 0.01 if self.system_synchronised else None

    @staticmethod
    def position(true_s):
        """North at 60 m/s, climbing at 2 m/s."""
        return 53 + 60 * true_s / 111_200, 8.8, 100 + 2 * true_s

    def lose(self, duration_s, counted_s=None):
        """Samples go missing. With `counted_s`, the source says so, and gives that estimate."""
        self._pass(duration_s)
        if counted_s is not None:
            self._news = {"lost": round(counted_s * RATE_HZ), "gap": True}

    def stall(self, duration_s):
        """Nothing arrives for this long, and then all of it at once."""
        self._arrival_s = self._steady_s + duration_s

    def run(self, duration_s):
        """A record for each block of 0.1 s."""
        stamped = []
        for _ in range(round(duration_s * RATE_HZ / len(_SAMPLES))):
            block_s = len(_SAMPLES) / RATE_HZ / (1 + 1e-6 * self.dongle_ppm)
            self._pass(block_s)
            self._arrival_s = max(self._arrival_s, self._steady_s + 3e-4 + self._delay_s())
            block = Block(_SAMPLES, arrival_monotonic_s=self._arrival_s, **self._news)
            self._count, self._news = self._count + block.lost + len(_SAMPLES), {}
            self.stamper.observe(block)
            elapsed_s = (self._count - len(_SAMPLES) / 2) / RATE_HZ
            record = BearingRecord(
                station="a", beacon="b", seq=0, source="rtlsdr", elapsed_s=elapsed_s, interval_s=0.1
            )
            self.stamper.stamp(record)
            true_s = self._true_s - block_s / 2
            stamped.append(Stamped(true_s, parse_time(record.time) - START_UTC_S - true_s, record))
        return stamped

    def _delay_s(self):
        return self._random.expovariate(1 / self.busy_s)

    def _pass(self, duration_s):
        self._true_s += duration_s
        self._steady_s += duration_s * (1 + 1e-6 * self.computer_ppm)
        while self._second + 1 <= self._true_s:
            self._second += 1
            if self.fix:
                self._speak(self._steady_s - (self._true_s - self._second))
        while self._pending and self._pending[0][0] <= self._steady_s:
            self.events.append(self._pending.popleft()[1])

    def _speak(self, edge_s):
        utc_s = START_UTC_S + self._second + self.gps_error_s
        if self.pps:
            seen_s = edge_s + self._random.uniform(2e-6, 3e-5)
            self._pending.append((seen_s, Tick(utc_s, seen_s, pulse=True, exact=True)))
        heard_s = edge_s + self.nmea_delay_s + self._random.uniform(0, 0.03) + self._delay_s()
        fix = Fix(utc_s, *self.position(self._second), speed_m_s=60)
        self._pending += [(heard_s, Tick(utc_s, heard_s)), (heard_s, fix)]
