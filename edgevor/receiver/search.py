"""Which beacons a recording holds, and what to say when the one asked for isn't among them."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from edgevor.config.reception import Beacon
from edgevor.config.settings import Settings
from edgevor.dsp import survey
from edgevor.errors import InputError
from edgevor.sources.recordings import Recording
from edgevor.stream import StreamInfo, as_complex

log = logging.getLogger(__name__)

CHANNEL_HZ = 50e3
CAPTURE_RANGE_HZ = 15e3
"""The receiver finds a carrier this far from where it should be."""

_LOOK_EVERY_S = 5.0
_LOOKS = 3
_LOOKS_IF_EMPTY = 24
# Where the centre is unknown, the receiver is given this one, and the records are told of none.
_STAND_IN_CENTER_HZ = 113e6


@dataclass(frozen=True)
class Choice:
    """What to build the receiver with."""

    info: StreamInfo
    settings: Settings
    frequencies_known: bool = True
    """If not, the frequencies in `info` and `settings` are right only relative to each other."""


def channel_hz(frequency_hz: float) -> float:
    """The VOR channel that a carrier belongs to, or its own frequency if it is near none."""
    nearest_hz = round(frequency_hz / CHANNEL_HZ) * CHANNEL_HZ
    on_channel = abs(nearest_hz - frequency_hz) <= CAPTURE_RANGE_HZ
    return nearest_hz if on_channel else round(frequency_hz, -3)


def megahertz(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e6:.3f}".removesuffix("0")


class Search:
    """A look through a recording for VOR carriers, made when first needed."""

    def __init__(self, recording: Recording, settings: Settings) -> None:
        self._recording = recording
        self._info = recording.info
        self._settings = settings
        self._offsets_hz: list[float] | None = None

    def choose(self) -> Choice:
        """The beacons that the settings name, or else those that are there."""
        info, settings = self._info, self._settings
        if not any(beacon.frequency_hz for beacon in settings.beacons):
            return self._choose_unnamed()
        if info.is_iq and info.center_hz is None and len(settings.beacons) == 1:
            self._require_center(settings.beacons[0])
        elif info.is_iq and not self._recording.seekable and not self._recording.frames_read:
            # A pipe can't be gone back to, should the beacon turn out to be missing.
            self.offsets_hz()
        return Choice(info, settings)

    def offsets_hz(self) -> list[float]:
        """Where the VOR carriers lie, from the centre, in rising order."""
        if self._offsets_hz is None:
            found: list[float] = []
            for looks in (_LOOKS, _LOOKS_IF_EMPTY) if self._info.is_iq else ():
                for start in self._places(looks):
                    found += [
                        offset_hz
                        for offset_hz in self._look(start)
                        if all(abs(offset_hz - known) > survey.HALF_WIDTH_HZ for known in found)
                    ]
                if found or len(self._places(looks)) < looks:
                    break
            self._offsets_hz = sorted(found)
        return self._offsets_hz

    def explain(self, missing: Beacon, decoded: Sequence[Beacon]) -> str | None:
        """What the recording holds instead of a beacon that gave no bearing."""
        center_hz = self._info.center_hz
        if not missing.frequency_hz or not center_hz:
            return None
        taken_hz = [beacon.frequency_hz or 0.0 for beacon in decoded]
        others_hz = [
            center_hz + offset_hz
            for offset_hz in self.offsets_hz()
            if all(abs(center_hz + offset_hz - hz) > CAPTURE_RANGE_HZ for hz in taken_hz)
        ]
        mirror_hz = 2 * center_hz - missing.frequency_hz
        for other_hz in others_hz:
            if abs(other_hz - mirror_hz) <= CAPTURE_RANGE_HZ:
                cure = "leave out" if self._settings.swap_iq else "give"
                return (
                    f"There is a VOR at its mirror image, {megahertz(channel_hz(other_hz))} MHz, "
                    f"so I and Q may be swapped: {cure} --swap-iq."
                )
        if not others_hz:
            return None
        names = [megahertz(channel_hz(other_hz)) for other_hz in others_hz]
        return f"There is a VOR at {' and at '.join(names)} MHz: give --frequency {names[0]}."

    def _places(self, most: int) -> list[int]:
        info, count = self._info, self._recording.frame_count
        if not self._recording.seekable or not count or not info.duration_s:
            return [0]
        looks = min(most, 1 + int(info.duration_s / _LOOK_EVERY_S + 0.5))
        last = max(0, count - survey.samples_wanted(info.rate_hz))
        return [last * look // max(1, looks - 1) for look in range(looks)]

    def _look(self, start: int) -> list[float]:
        info, count = self._info, survey.samples_wanted(self._info.rate_hz)
        center_hz = info.center_hz
        for capture in self._recording.captures:
            if capture.frame <= start:
                center_hz = capture.center_hz or center_hz
            elif capture.center_hz not in (None, center_hz):
                count = min(count, capture.frame - start)
                break
        samples = as_complex(self._recording.excerpt(start, count))
        retuned_hz = (center_hz or 0.0) - (info.center_hz or 0.0)
        return [retuned_hz + c.offset_hz for c in survey.find_carriers(samples, info.rate_hz)]

    def _fits(self, offset_hz: float) -> bool:
        return abs(offset_hz) <= self._info.rate_hz / 2 - survey.HALF_WIDTH_HZ - 1400

    def _require_center(self, beacon: Beacon) -> None:
        """With no centre stated, the named beacon is taken to be there, unless it plainly isn't."""
        offsets_hz = self.offsets_hz()
        if beacon.frequency_hz and offsets_hz and min(map(abs, offsets_hz)) > CAPTURE_RANGE_HZ:
            places = " and ".join(f"{offset_hz / 1e3:+.0f} kHz" for offset_hz in offsets_hz)
            guess_hz = beacon.frequency_hz - min(offsets_hz, key=abs)
            raise InputError(
                f"the recording doesn't say its centre frequency, and has no VOR in the middle but "
                f"one at {places}. Give --center: about {megahertz(guess_hz)} if that is "
                f"{megahertz(beacon.frequency_hz)} MHz. Or leave out --frequency"
            )

    def _choose_unnamed(self) -> Choice:
        info = self._info
        template = self._settings.beacons[0] if self._settings.beacons else Beacon()
        center_hz = info.center_hz or _STAND_IN_CENTER_HZ
        offsets_hz = []
        for offset_hz in self.offsets_hz():
            if self._fits(offset_hz) or abs(offset_hz) <= CAPTURE_RANGE_HZ:
                offsets_hz.append(offset_hz)
            else:
                log.info("The VOR %+.0f kHz from the centre is too near the edge.", offset_hz / 1e3)
        if info.center_hz is None and all(abs(hz) <= CAPTURE_RANGE_HZ for hz in offsets_hz):
            return Choice(info, self._settings)

        beacons: list[Beacon] = []
        for offset_hz in offsets_hz or [0.0]:
            if info.center_hz is None:
                side = "above" if offset_hz > 0 else "below"
                name = f"{abs(offset_hz) / 1e3:.0f}k-{side}" if len(offsets_hz) > 1 else "unknown"
                frequency_hz = center_hz + offset_hz
            else:
                frequency_hz = channel_hz(center_hz + offset_hz)
                name = str(round(frequency_hz / 1e3))
            if info.is_iq and not (offsets_hz and self._fits(frequency_hz - center_hz)):
                frequency_hz = center_hz + offset_hz * self._fits(offset_hz)
            if len(offsets_hz) <= 1:
                name = template.name or name
            if name not in [beacon.name for beacon in beacons]:
                beacons.append(
                    template.model_copy(update={"frequency_hz": frequency_hz, "name": name})
                )
        if offsets_hz:
            log.info("Found a VOR at %s.", " and at ".join(map(self._place, offsets_hz)))
        return Choice(
            replace(info, center_hz=center_hz) if info.is_iq else replace(info, center_hz=None),
            self._settings.model_copy(update={"beacons": tuple(beacons)}),
            frequencies_known=info.center_hz is not None,
        )

    def _place(self, offset_hz: float) -> str:
        if self._info.center_hz is None:
            return f"{offset_hz / 1e3:+.1f} kHz from the centre"
        return f"{megahertz(channel_hz(self._info.center_hz + offset_hz))} MHz"
