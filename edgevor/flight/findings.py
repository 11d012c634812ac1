"""What an analysis found and what it can't tell, in words."""

from typing import NamedTuple

import numpy as np

from edgevor.flight.analysis import Analysis
from edgevor.flight.phases import DEGREES_PER_S, FOLLOWS_DEG, METRES_PER_DEGREE
from edgevor.flight.route import Leg, swept_deg
from edgevor.flight.series import mean_deg, rms
from edgevor.flight.structure import Measure, Verdict
from edgevor.flight.wording import degrees_text, duration_text, radial_text

VERDICTS: dict[Verdict, str] = {
    "within": "within limit",
    "inconclusive": "inconclusive",
    "exceeded": "EXCEEDED",
    "unknown": "not judged",
}
_HEADLINES: dict[Verdict, str] = {
    "within": "Alignment, bends and roughness are within their limits.",
    "inconclusive": "Inconclusive: a figure is too near its limit for this measurement to decide.",
    "exceeded": "A limit is exceeded.",
    "unknown": "Not every figure could be judged.",
}
_COARSE_S = 0.25
_LARGE_SWING_DEG = 1.0


class Caution(NamedTuple):
    text: str
    logged: bool = False
    """It was said on the way here."""


def headline(analysis: Analysis) -> str:
    if not analysis.counted.any():
        return "Nothing could be judged: every record is left out."
    start = "" if analysis.legs else "No orbit or radial was flown. "
    return start + _HEADLINES[analysis.verdict]


def beacon_name(analysis: Analysis) -> str:
    log = analysis.log
    label = log.texts["beacon"][0]
    names = [log.ident] if log.ident else []
    if log.frequency_hz:
        names.append(f"{log.frequency_hz / 1e6:.2f} MHz")
    if label not in (log.ident, "unknown", str(round((log.frequency_hz or 0) / 1e3))):
        names.insert(0, label)
    return ", ".join(names) or "an unidentified VOR"


def leg_name(analysis: Analysis, leg: Leg) -> tuple[str, str]:
    """What it is, and where."""
    radial_deg, ground_m = analysis.route.radial_deg[leg.records], analysis.route.ground_m
    known = np.isfinite(radial_deg)
    radial_deg, ground_km = radial_deg[known], ground_m[leg.records][known] / 1e3
    if leg.kind == "radial":
        return (
            f"Radial {radial_text(mean_deg(radial_deg), 0)} {leg.sense}",
            f"{ground_km[0]:.1f} to {ground_km[-1]:.1f} km",
        )
    around = f"{swept_deg(analysis.route, leg.records)[-1]:.0f}° from "
    return (
        f"{leg.kind.capitalize()} {leg.sense}",
        f"{around}{radial_text(radial_deg[0], 0)} at {ground_km.mean():.1f} km",
    )


def cautions(analysis: Analysis) -> list[Caution]:
    """What limits the meaning of the figures."""
    flight, log, counted = analysis.flight, analysis.log, analysis.counted
    found = []
    if flight.variation_deg is None:
        text = (
            f"The station's declination was not given, so the World Magnetic Model's "
            f"{degrees_text(analysis.variation_deg, signed=True)} is used. A station's alignment "
            "can be degrees from it, and the difference shows here as alignment error, which is "
            "therefore not judged. Bends and roughness are unaffected."
        )
        found.append(Caution(text, logged=True))
    if analysis.uncalibrated:
        text = (
            "The recording is audio from an unknown filter, which shifts every bearing alike. "
            "The alignment is unknown, and the charts show the error about its mean. "
            "Bends and roughness hold."
        )
        found.append(Caution(text, logged=True))

    texts = list(flight.track.notes) if flight.track else []
    if flight.calibration_deg:
        texts.append(
            f"A calibration of {degrees_text(flight.calibration_deg, signed=True)} was added to "
            "every bearing, and is in the alignment."
        )
    if log.interval_s > _COARSE_S:
        texts.append(
            f"Records of {log.interval_s:g} s average away roughness and scalloping faster than "
            f"{0.5 / log.interval_s:.2g} Hz. Use --interval 0.1 to see them."
        )
    turn_deg_s = rms(analysis.route.turn_deg_s[counted])
    if flight.track and log.clock not in ("gps", "pps") and turn_deg_s > 0.02:
        clock = "recording's start time" if log.clock == "recording" else "logger's system clock"
        texts.append(
            f"The track is matched by the {clock}. On this flight each second of error in that "
            f"moves the radial by about {degrees_text(turn_deg_s)}, which is not in the "
            "alignment's uncertainty. Orbits flown both ways reveal it."
        )
    if np.isnan(analysis.route.elevation_deg[counted]).sum() > 0.05 * counted.sum():
        texts.append("Heights are missing, so the cone of silence can't be found there.")
    if (placed := np.isfinite(analysis.route.radial_deg)).any():
        nearest_km = analysis.route.ground_m[placed].min() / 1e3
        if nearest_km > 400 or (analysis.whole.bend.value_deg**2 > 20**2):
            texts.append(
                f"The track comes no nearer to the beacon than {nearest_km:.1f} km, and the errors "
                "are large. Check the beacon's position, the track and the start time."
            )
    if analysis.kind == "conventional":
        texts.append(
            "This is a conventional VOR, whose direction is in the AM phase. Division can't "
            "improve on that, so every bearing is conventional and as noisy."
        )
    elif analysis.kind == "unknown" and log.equals("method", "divided")[counted].any():
        texts.append(
            "The flight doesn't show whether this is a Doppler VOR, and it is taken for one. If it "
            "is a conventional VOR, small bends are smoothed: give --reference conventional."
        )
    if (unsteady := analysis.unsteady & counted).any():
        texts.append(
            f"For {duration_text(unsteady.sum() * log.interval_s)} the AM phase moved against the "
            "divided phase. The bearings there are conventional, so that nothing is smoothed away."
        )
    if analysis.transmitter and (swing_deg := analysis.transmitter.peak_deg) > _LARGE_SWING_DEG:
        texts.append(
            f"The ground station saw the transmitter's bearing swing by up to "
            f"{degrees_text(swing_deg)}. That is taken out of these figures: judge it separately."
        )
    if counted.mean() < 0.75:
        reason = max(analysis.doubts, key=lambda doubt: doubt.records.sum()).reason
        texts.append(f"{1 - counted.mean():.0%} of the records don't count. Mostly: {reason}.")
    return found + [Caution(text) for text in texts]


def clock_findings(analysis: Analysis) -> list[str]:
    """Whether the divided phase gave the distance, and what the clocks had to do with it."""
    phases, ground = analysis.phases, analysis.ground
    if phases is None:
        return ["The divided phase was never held for 5 s, so there is no distance from phase."]
    corrected = analysis.phases_alone is not None
    clocks = "the two receivers' clocks" if corrected else "the receiver's clock and the beacon's"
    oscillators = {analysis.flight.oscillator, ground.oscillator if ground else None}
    texts = []
    if analysis.phases_alone is not None:
        texts.append(
            "The phases are referred to the ground station's. Alone, the flight's divided phase "
            f"left the retardation by {_rms_text(analysis.phases_alone.residual_deg)}."
        )
    if phases.follows:
        texts.append(
            f"The divided phase follows the retardation from GPS within "
            f"{_rms_text(phases.residual_deg)}, up to a constant. "
            f"That is {phases.residual_deg * METRES_PER_DEGREE:.0f} m of distance, "
            f"and shows that {clocks} kept step."
        )
        if "crystal" in oscillators and not analysis.simulated:
            texts.append("A clock is set as a plain crystal, which can't be counted on to do so.")
    elif phases.steady:
        texts.append(
            f"The divided phase is steady within {_rms_text(phases.residual_deg)}, but the "
            "distance changed too little to show whether it follows the retardation."
        )
    else:
        texts += [
            f"The distance from phase is not to be had. The divided phase leaves the retardation "
            f"by {_rms_text(phases.residual_deg)}, where {FOLLOWS_DEG}° would be needed. "
            "It runs at "
            f"{_ppm_text(phases.rate_deg_s)} against it, which reads as "
            f"{abs(phases.rate_deg_s) * METRES_PER_DEGREE:,.0f} m/s, and wanders "
            f"{_rms_text(phases.detrended_deg)} about that rate.",
            _cure(corrected, "crystal" in oscillators),
        ]
    if phases.stretches > 1:
        texts.append(
            f"The phase was lost and found again, so each of {phases.stretches} stretches has a "
            "constant of its own, and says nothing of the distance between them."
        )
    return texts


def _rms_text(rms_deg: float) -> str:
    return f"{degrees_text(rms_deg, 4 if rms_deg < 0.1 else 2)} RMS"


def _ppm_text(rate_deg_s: float) -> str:
    ppm = float(f"{rate_deg_s / DEGREES_PER_S * 1e6:.2g}")
    return f"{np.format_float_positional(ppm, trim='-', sign=True)} ppm".replace("-", "−")


def _cure(corrected: bool, crystal: bool) -> str:
    cause = "A plain crystal was used, and one" if crystal else "A plain crystal"
    needs = (
        "The transmitter's part is gone, so what is left is between the two receivers: both need "
        "clocks locked to GPS."
        if corrected
        else "It takes a receiver's clock locked to GPS and, unless the transmitter's is too, a "
        "ground station with another (--ground)."
    )
    return (
        f"{cause} that is 1 ppm off reads as 300 m/s. {needs} "
        "The bearings don't depend on either clock's rate."
    )


def ground_findings(analysis: Analysis) -> list[str]:
    """What the ground station changed in the bearings."""
    transmitter = analysis.transmitter
    if transmitter is None:
        return []
    covered = transmitter.covered
    swing_deg = transmitter.bearing_deg[covered]
    texts = [
        f"The transmitter's bearing swung by {degrees_text(rms(swing_deg))} RMS, and "
        f"{degrees_text(transmitter.peak_deg)} at most, as the ground station saw it over "
        f"{transmitter.window_s:g} s. That is taken out of every figure here, though an aircraft "
        "would have flown it. Its mean is not, so the alignment stays the station's."
        if np.isfinite(transmitter.window_s)
        else "The ground station saw no change of bearing beyond its noise, so the flight's "
        "bearings are left as they were."
    ]
    if (missing_s := (~covered).sum() * analysis.log.interval_s) > 2:
        texts.append(
            f"The ground station has nothing for {duration_text(missing_s)} of the flight. There "
            "the bearings are uncorrected, and the phases are not shown."
        )
    if not {transmitter.clock, analysis.log.clock} <= {"gps", "pps"}:
        texts.append(
            "The two were not both timed by GPS. They are aligned by their stated times, and a "
            "fluctuation faster than the error between those is not removed."
        )
    return texts


def measure_text(measure: Measure) -> str:
    return degrees_text(measure.value_deg, signed=True)


def plain_summary(analysis: Analysis) -> str:
    """For a terminal."""
    log = analysis.log
    counted_s = analysis.counted.sum() * log.interval_s
    lines = [
        f"{'SIMULATED flight' if analysis.simulated else 'Flight'} at {beacon_name(analysis)}: "
        f"{duration_text(counted_s)} of {duration_text(log.duration_s)} count",
        f"{'':<56}{'alignment':<23}{'bend':<23}roughness",
    ]
    legs = [(", ".join(leg_name(analysis, leg)), structure) for leg, structure in analysis.legs]
    for name, structure in [*legs, ("Whole flight", analysis.whole)]:
        cells = (f"{measure_text(each):>7} {VERDICTS[each.verdict]:<15}" for each in structure)
        lines.append(f"{name:<56}{''.join(cells)}".rstrip())
    return "\n".join([*lines, headline(analysis)])
