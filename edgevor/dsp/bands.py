"""The second decimation: a beacon's carrier and its two subcarrier sidebands, at about 3 kS/s."""

import numpy as np

from edgevor.dsp.polyphase import Polyphase, Samples, oscillator

SUBCARRIER_HZ = 9960.0

_LEAST_RATE_HZ = 3000.0
_BRANCHES = 22
_SHAPES = 5
_BETA = 7.9
"""Flat to 1150 Hz, which holds the ident, and 80 dB down wherever that would alias."""
_RETUNE_HZ = 25.0
_BAND_HZ = 1900.0
SPIKE_CLEAR_HZ = 100.0
_SPIKE_MEMORY_S = 4.0
_SPIKE_OBVIOUS = 0.08
"""Of the carrier: twice the strongest line of the subcarrier."""


class Bands:
    """All three pass through the same filter, so the AM and the FM are delayed alike: not at all.

    Band sample k stands for channel sample k × `decimation`.
    """

    def __init__(self, channel_rate_hz: float) -> None:
        self.decimation = int(channel_rate_hz // _LEAST_RATE_HZ)
        self.rate_hz = channel_rate_hz / self.decimation
        self.reach = _BRANCHES // 2
        """Band samples on either side that one depends on."""
        self._channel_rate_hz = channel_rate_hz
        self._filter = Polyphase(self.decimation, _BRANCHES, _BETA, _SHAPES)
        self.noise_bandwidth_hz = self._filter.noise_share * self.rate_hz
        self.tuned_hz = np.inf
        self._spike = np.zeros(3, complex)
        self._spike_s = 0.0
        self.tune(0.0)

    def tune(self, carrier_hz: float) -> None:
        if abs(carrier_hz - self.tuned_hz) > SPIKE_CLEAR_HZ:
            self._spike_s = 0.0
        if abs(carrier_hz - self.tuned_hz) > _RETUNE_HZ:
            self.tuned_hz = carrier_hz
            self._centres_hz = carrier_hz + np.array([0.0, SUBCARRIER_HZ, -SUBCARRIER_HZ])
            self._filter.tune((self._centres_hz / self._channel_rate_hz).tolist())

    def split(self, channel: Samples, first: int, spike_hz: float | None) -> Samples:
        """Carrier, upper and lower band from band sample `first` on, less `tuned_hz`.

        `channel` reaches `reach` band samples before the first and after the last.
        """
        bands = self._filter.apply(channel.view(np.float32))
        if spike_hz is not None and abs(spike_hz - self.tuned_hz) > SPIKE_CLEAR_HZ:
            self._remove_spike(bands, first, spike_hz)
        if self.tuned_hz:
            bands *= oscillator(-self.tuned_hz / self.rate_hz, first, bands.shape[1])
        return bands

    def _remove_spike(self, bands: Samples, first: int, spike_hz: float) -> None:
        """A dongle's DC offset holds still, which no line of the beacon does for long."""
        half_hz = self._channel_rate_hz / 2
        hit = np.abs((self._centres_hz - spike_hz + half_hz) % (2 * half_hz) - half_hz) < _BAND_HZ
        if not hit.any():
            return
        count = bands.shape[1]
        tone = oscillator(spike_hz / self.rate_hz, first, count)
        window = np.hanning(count)
        duration_s = count / self.rate_hz
        self._spike_s = min(self._spike_s + duration_s, _SPIKE_MEMORY_S)
        seen = bands @ (tone.conj() * window) / window.sum()
        self._spike += (seen - self._spike) * duration_s / self._spike_s
        if self._spike_s < _SPIKE_MEMORY_S:
            hit &= np.abs(self._spike) > _SPIKE_OBVIOUS * np.abs(bands[0]).mean()
        bands[hit] -= np.outer(self._spike[hit], tone)
