"""What one frame shows. Phases are at the frame's middle, against cos(2π · 30 Hz · time)."""

from dataclasses import dataclass

RATIO = 332
"""The subcarrier's frequency over the 30 Hz tone's."""


def wrapped_deg(angle_deg: float) -> float:
    return (angle_deg + 180.0) % 360.0 - 180.0


@dataclass(slots=True)
class Phases:
    """Variances are in the square of their phase's unit."""

    am_deg: float
    am_variance: float
    fm_deg: float
    fm_variance: float
    coherent: bool
    """If not, the FM phase is a discriminator's and the subcarrier's phase is unknown."""
    subcarrier_rad: float
    """Against 9960 Hz."""
    subcarrier_variance: float
    subcarrier_rate_variance: float
    """Of its frequency, in (rad/s)²."""
    torn: bool
    """The AM's phase moved within the frame."""
    spike_variance: float = 0.0
    """Of the AM phase, from a DC offset near the carrier. Averaging doesn't reduce it."""
    cells: list[tuple[float, float]] | None = None
    """Where intervals are shorter than frames: what each adds to the AM and to the FM phase."""


@dataclass(slots=True)
class Look:
    time_s: float
    duration_s: float
    carrier: float | None = None
    """Amplitude, of full scale. None in audio that has lost its DC."""
    carrier_hz: float | None = None
    noise_density: float | None = None
    am30: float | None = None
    """Amplitude, in the carrier's unit, as is the subcarrier's."""
    subcarrier: float | None = None
    fm_index: float | None = None
    subcarrier_hz: float | None = None
    tone30_hz: float | None = None
    subcarrier_am30: complex | None = None
    """A phasor against the FM's, so that noise averages out over frames."""
    subcarrier_am60: complex | None = None
    subcarrier_am_variance: float = 0.0
    """Of each of the two."""
    spiked: bool = False
    """The radio's DC offset lies on the carrier, and is too strong to allow a bearing."""
    phases: Phases | None = None
    """None unless the frame holds a VOR."""
