"""The receiver that `run`, `decode` and `flight` share: blocks of samples in, records out."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from edgevor.config.reception import Beacon
from edgevor.dsp.channelizer import Channelizer
from edgevor.errors import InputError
from edgevor.receiver.audio import Origin
from edgevor.receiver.beacon import BeaconReceiver
from edgevor.receiver.intake import Chunk, Hole, Intake
from edgevor.receiver.ledger import Reference
from edgevor.records import BearingRecord, SummaryRecord
from edgevor.stream import MAX_RATE_HZ, MIN_AUDIO_RATE_HZ, MIN_IQ_RATE_HZ, Block, StreamInfo

_HALF_WIDTH_HZ = 10_500.0
_SPIKE_REACH_HZ = 28_000.0


class Receiver:
    """Its memory is bounded, and its results don't depend on how the samples are cut up.

    Each whole interval gives one record for each beacon. A beacon with no frequency, or in a
    stream with no centre, is looked for at the centre.
    """

    def __init__(
        self,
        stream: StreamInfo,
        beacons: Sequence[Beacon] = (),
        *,
        station: str = "edgevor",
        interval_s: float = 1.0,
        reference: Reference = "tracked",
        first_seq: Mapping[str, int] | None = None,
    ) -> None:
        self._stream, self._wanted = stream, list(beacons) or [Beacon()]
        _check(stream, self._wanted)
        self.labels = [beacon.label for beacon in self._wanted]
        self.narrowband: Callable[[str, StreamInfo, Block], None] | None = None
        """Is given each beacon's channel as a stream of its own, from the same first instant."""
        self._center_hz = stream.center_hz
        self._tuned_hz = [
            (beacon.frequency_hz or stream.center_hz) if stream.center_hz and stream.is_iq else None
            for beacon in self._wanted
        ]
        self._channelizer = Channelizer(stream.rate_hz, self._offsets_hz())
        self._intake = Intake(self._channelizer, stream.rate_hz)
        self._beacons = [
            BeaconReceiver(
                self._channelizer,
                number,
                BearingRecord(
                    station=station,
                    beacon=beacon.label,
                    seq=(first_seq or {}).get(beacon.label, 0),
                    source=stream.kind,
                    frequency_hz=beacon.frequency_hz,
                    elapsed_s=0.0,
                    interval_s=interval_s,
                ),
                Origin(stream, beacon.calibration_deg),
                reference,
                stream.is_iq,
            )
            for number, beacon in enumerate(self._wanted)
        ]
        self._place()
        self._finished = False

    def feed(self, block: Block) -> list[BearingRecord]:
        """The records that these samples complete."""
        if self._finished:
            raise InputError("this receiver has finished: make a new one for more samples")
        if block.center_hz and self._center_hz and block.center_hz != self._center_hz:
            self._center_hz = block.center_hz
            self._intake.spoil_chunk()
            self._channelizer.retune(self._offsets_hz())
            self._place()
        return [record for chunk in self._intake.feed(block) for record in self._take(chunk)]

    def finish(self) -> list[BearingRecord]:
        """The records still owed at the end. What is short of an interval counts in the summary."""
        if self._finished:
            return []
        self._finished = True
        records: list[BearingRecord] = []
        chunks = self._intake.pad()
        while not all(beacon.is_past(self._duration_s) for beacon in self._beacons):
            records += self._take(next(chunks), self._duration_s)
        return records + [record for beacon in self._beacons for record in beacon.finish()]

    def next_due(self, count: int) -> int:
        """After `count` samples, the count at which there is next a step to work out.

        Until then `feed` gives no record. Any thread may ask.
        """
        channelizer = self._channelizer
        return channelizer.input_for(self._beacons[0].next_end(channelizer.end_after(count)))

    def summaries(self) -> list[SummaryRecord]:
        return [beacon.summary(self._duration_s) for beacon in self._beacons]

    def spectrum(self, label: str) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
        """Offsets in Hz and levels in dBFS about a beacon, of late. Any thread may ask."""
        if label not in self.labels:
            return None
        return self._beacons[self.labels.index(label)].channel.spectrum()

    @property
    def _duration_s(self) -> float:
        return self._intake.count / self._stream.rate_hz

    def _offsets_hz(self) -> list[float]:
        return [hz - self._center_hz if hz and self._center_hz else 0.0 for hz in self._tuned_hz]

    def _place(self) -> None:
        self._in_band = [_fits(offset_hz, self._stream) for offset_hz in self._offsets_hz()]
        for beacon, offset_hz in zip(self._beacons, self._offsets_hz(), strict=True):
            near = self._stream.is_iq and abs(offset_hz) < _SPIKE_REACH_HZ
            beacon.spike_hz = -offset_hz if near else None

    def _take(self, chunk: Chunk, end_s: float = math.inf) -> list[BearingRecord]:
        records: list[BearingRecord] = []
        for number, beacon in enumerate(self._beacons):
            beacon.narrowband = partial(self._hand_over, number) if self.narrowband else None
            own = chunk
            if not self._in_band[number]:
                own = replace(chunk, holes=[*chunk.holes, Hole(chunk.start_s, chunk.end_s)])
            records += beacon.feed(own, end_s)
        return sorted(records, key=lambda record: record.elapsed_s)

    def _hand_over(self, number: int, block: Block) -> None:
        center_hz = self._tuned_hz[number] or self._wanted[number].frequency_hz
        info = replace(
            self._stream, rate_hz=self._channelizer.rate_hz, center_hz=center_hz, duration_s=None
        )
        if self.narrowband:
            self.narrowband(self.labels[number], info, block)


def _fits(offset_hz: float, stream: StreamInfo) -> bool:
    return abs(offset_hz) + _HALF_WIDTH_HZ <= stream.rate_hz / 2


def _check(stream: StreamInfo, beacons: list[Beacon]) -> None:
    least_hz, kind = (MIN_IQ_RATE_HZ, "IQ") if stream.is_iq else (MIN_AUDIO_RATE_HZ, "audio")
    if not least_hz <= stream.rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"a sample rate of {stream.rate_hz:g} S/s can't be used: {kind} needs {least_hz:g} S/s "
            f"to hold the 9960 Hz subcarrier, and the limit is {MAX_RATE_HZ / 1e6:g} MS/s. "
            "Check --rate, or record again."
        )
    if len(beacons) > 1 and not stream.is_iq:
        raise InputError("audio holds one beacon only: give one --frequency, or use IQ")
    if len(beacons) > 1 and not stream.center_hz:
        raise InputError("several beacons need the samples' centre frequency: give --center")
    for beacon in beacons if stream.is_iq else ():
        if not (stream.center_hz and beacon.frequency_hz):
            continue
        if not _fits(beacon.frequency_hz - stream.center_hz, stream):
            reach_hz = stream.rate_hz / 2 - _HALF_WIDTH_HZ
            raise InputError(
                f"{beacon.frequency_hz / 1e6:.3f} MHz is outside these samples, which hold beacons "
                f"from {(stream.center_hz - reach_hz) / 1e6:.3f} to "
                f"{(stream.center_hz + reach_hz) / 1e6:.3f} MHz. "
                "Check --frequency, --center and --rate."
            )
