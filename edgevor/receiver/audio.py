"""What can be trusted in audio that another program has demodulated."""

from edgevor.dsp.looks import Look
from edgevor.stream import StreamInfo

_DEPTHS = (0.18, 0.5)
_SETTLED_S = 3.0


class Origin:
    """IQ needs no calibration. Nor does audio that keeps its DC: it has met no high-pass filter."""

    def __init__(self, stream: StreamInfo, calibration_deg: float | None) -> None:
        self._lead_deg = None if stream.is_iq else stream.audio_lead_deg
        self._calibration_deg = calibration_deg
        self.has_carrier = stream.is_iq
        self._upside_down = False
        self._seen_s = _SETTLED_S if stream.is_iq or self._lead_deg else 0.0
        self._level = self._tone = 0.0

    @property
    def calibrated(self) -> bool:
        return self.has_carrier or self._lead_deg is not None or self._calibration_deg is not None

    @property
    def correction_deg(self) -> float:
        """To be added to the bearing."""
        return (self._lead_deg or 0.0) + (self._calibration_deg or 0.0) + 180 * self._upside_down

    def learn(self, looks: list[Look]) -> None:
        """The verdict stands after a few seconds, so that a later fault of depth is measured."""
        for look in looks:
            if self._seen_s < _SETTLED_S and look.phases and look.am30:
                self._seen_s += look.duration_s
                self._level += look.carrier or 0.0
                self._tone += look.am30
                level = abs(self._level)
                self.has_carrier = _DEPTHS[0] * level < self._tone < _DEPTHS[1] * level
                self._upside_down = self.has_carrier and self._level < 0
