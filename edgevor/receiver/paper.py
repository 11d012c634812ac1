"""Records by the paper's method, whose filter makes them a quarter of a second later."""

import math
from collections import deque

import numpy as np

from edgevor.dsp.paper import NOISE_BANDWIDTH_HZ, PaperMethod
from edgevor.dsp.polyphase import Samples, Singles, oscillator
from edgevor.dsp.scatter import Scatter
from edgevor.receiver.measure import mean_deg, rounded_sigma
from edgevor.records import BearingRecord, compass_deg


class PaperReference:
    def __init__(self, rate_hz: float, scatter: Scatter) -> None:
        self._method = PaperMethod(rate_hz)
        self._rate_hz, self._scatter = rate_hz, scatter
        self._next = 0
        self._points: deque[tuple[float, float, float, float]] = deque()
        """Time, bearing, and σ of the FM phase and of the reference."""
        self._held: deque[tuple[BearingRecord, float]] = deque()

    def feed(self, first: int, audio: Singles, subcarrier: Samples) -> None:
        if first != self._next:
            self._method.gap(first - self._next)
            self._scatter.restart()
        self._next = first + len(audio)
        mixed = audio * oscillator(-30 / self._rate_hz, first, len(audio))
        points = self._method.feed(mixed, subcarrier)
        angles_rad = [points.am_rad, points.fm_rad, points.continuous_rad, points.divided_rad]
        sigmas_rad = [points.fm_sigma_rad, points.reference_sigma_rad]
        rows = np.degrees([*angles_rad, *sigmas_rad]).T.tolist()
        for time_s, row in zip(points.time_s.tolist(), rows, strict=True):
            am_deg, fm_deg, continuous_deg, divided_deg, fm_sigma_deg, reference_sigma_deg = row
            self._scatter.add(time_s, NOISE_BANDWIDTH_HZ, am_deg, fm_deg, continuous_deg)
            self._points.append((time_s, fm_deg - divided_deg, fm_sigma_deg, reference_sigma_deg))

    def hold(self, record: BearingRecord, correction_deg: float) -> None:
        self._held.append((record, correction_deg))

    def release(self, now_s: float) -> list[BearingRecord]:
        """The records whose points have all come. Those without stay conventional."""
        records = []
        while self._held:
            record, correction_deg = self._held[0]
            end_s = record.elapsed_s + record.interval_s / 2
            if end_s + self._method.delay_s + 0.01 > now_s:
                break
            points = []
            while self._points and self._points[0][0] < end_s:
                points.append(self._points.popleft())
            usable = [point for point in points if math.isfinite(sum(point))]
            if record.bearing_deg is not None and len(usable) > len(points) / 2:
                _, _, fm_sigma_deg, reference_sigma_deg = np.mean(usable, axis=0).tolist()
                looks = max(1.0, NOISE_BANDWIDTH_HZ * record.interval_s * len(usable) / len(points))
                bearing_deg = mean_deg([point[1] for point in usable], [1.0] * len(usable))
                record.bearing_deg = compass_deg(bearing_deg + correction_deg)
                sigma_deg = math.hypot(fm_sigma_deg / math.sqrt(looks), reference_sigma_deg)
                record.sigma_deg, record.method = rounded_sigma(sigma_deg), "divided"
            records.append(self._held.popleft()[0])
        return records
