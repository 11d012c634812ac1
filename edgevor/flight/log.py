"""One beacon's bearing records as columns: a quarter of the memory, and ready for NumPy."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import fields
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgevor.gps.geodesy import Floats
from edgevor.records import FIELD_NAMES, BearingRecord, Flag, format_time, parse_time

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

_NUMBERS = tuple(f.name for f in fields(BearingRecord) if f.type in (float, float | None))
_OTHERS = tuple(name for name in FIELD_NAMES["bearing"] if name not in _NUMBERS)
_numbers_of = attrgetter(*_NUMBERS)
_CHUNK = 2000
# The better a clock, the earlier it stands here.
_CLOCKS = (("pps", "gps"), ("recording",), ("system",))


class Log:
    """`log["sigma_deg"]` is a column of numbers, with NaN for null. `texts` has the others."""

    def __init__(self, numbers: Floats, texts: dict[str, list[Any]]) -> None:
        self._numbers = dict(zip(_NUMBERS, numbers, strict=True))
        self.texts = texts
        self.elapsed_s = self["elapsed_s"]
        self.interval_s = float(np.median(self["interval_s"]))
        self.clock, self.utc_s = self._best_times()

    def __len__(self) -> int:
        return len(self.elapsed_s)

    def __getitem__(self, name: str) -> Floats:
        column: Floats = self._numbers[name]
        return column

    def __setitem__(self, name: str, values: Floats) -> None:
        self._numbers[name][:] = values

    @property
    def duration_s(self) -> float:
        return float(self.elapsed_s[-1] - self.elapsed_s[0]) + self.interval_s

    @property
    def frequency_hz(self) -> float | None:
        return None if np.isnan(frequency_hz := self["frequency_hz"][0]) else float(frequency_hz)

    @property
    def ident(self) -> str | None:
        """The one heard most."""
        heard = Counter(filter(None, self.texts["ident"]))
        return max(heard, key=heard.__getitem__, default=None)

    def index(self, elapsed_s: float) -> int:
        """The record that holds this moment, or else the next."""
        found = np.searchsorted(self.elapsed_s, elapsed_s - self.interval_s / 2)
        return min(int(found), len(self) - 1)

    def restart(self, start_utc_s: float) -> None:
        """Time every record from the UTC of the first sample, whatever its own clock said."""
        self.clock, self.utc_s = "recording", start_utc_s + self.elapsed_s
        self.texts["time"] = [format_time(utc_s) for utc_s in self.utc_s.tolist()]
        self.texts["time_source"] = [self.clock] * len(self)
        self["time_sigma_s"][:] = np.nan

    def equals(self, name: str, *values: str) -> Mask:
        return np.array([text in values for text in self.texts[name]])

    def flagged(self, flag: Flag) -> Mask:
        return np.array([flag in flags for flags in self.texts["flags"]])

    def set_flag(self, flag: Flag, where: Mask) -> None:
        column = self.texts["flags"]
        for i in np.flatnonzero(self.flagged(flag) != where):
            others = tuple(other for other in column[i] if other != flag)
            column[i] = (*others, flag.value) if where[i] else others

    def stretches(self, among: Mask) -> Indices:
        """A number for each record, which goes up wherever its phases don't follow on."""
        follows = np.append(False, among[:-1] & (np.diff(self.elapsed_s) < 1.5 * self.interval_s))
        lost = self.flagged(Flag.SAMPLES_LOST)
        follows &= ~(self.flagged(Flag.REFERENCE_RESET) | lost | np.append(False, lost[:-1]))
        return np.cumsum(~follows)

    def rows(self) -> Iterator[dict[str, Any]]:
        """The records as they now stand, as `records.to_dict` would give them."""
        names = FIELD_NAMES["bearing"]
        for first in range(0, len(self), _CHUNK):
            part = slice(first, first + _CHUNK)
            columns = {name: self.texts[name][part] for name in _OTHERS}
            columns["flags"] = [list(flags) for flags in columns["flags"]]
            for name in _NUMBERS:
                values = self[name][part].astype(object)
                values[~np.isfinite(self[name][part])] = None
                columns[name] = values.tolist()
            for row in zip(*(columns[name] for name in names), strict=True):
                yield dict(zip(names, row, strict=True))

    def _best_times(self) -> tuple[str, Floats]:
        """UTC from the best clock that the log had, counted on to the records that lacked it.

        A logger with no clock of its own can be years out until GPS has a fix.
        """
        stated_s = np.array([parse_time(text) if text else np.nan for text in self.texts["time"]])
        for sources in _CLOCKS:
            known = self.equals("time_source", *sources) & np.isfinite(stated_s)
            if known.any():
                start_s = (stated_s - self.elapsed_s)[known]
                name = self.texts["time_source"][np.flatnonzero(known)[-1]]
                return name, self.elapsed_s + np.interp(
                    self.elapsed_s, self.elapsed_s[known], start_s
                )
        return "none", np.full(len(self), np.nan)


class _Collector:
    def __init__(self) -> None:
        self._chunks: list[Floats] = []
        self._pending: list[tuple[float | None, ...]] = []
        self._texts: dict[str, list[Any]] = {name: [] for name in _OTHERS}
        self._seen: dict[object, object] = {}

    def add(self, record: BearingRecord) -> None:
        self._pending.append(_numbers_of(record))
        for name, column in self._texts.items():
            value = tuple(record.flags) if name == "flags" else getattr(record, name)
            column.append(value if name in ("seq", "time") else self._seen.setdefault(value, value))
        if len(self._pending) == _CHUNK:
            self._pack()

    def _pack(self) -> None:
        self._chunks.append(np.array(self._pending, float).reshape(-1, len(_NUMBERS)).T)
        self._pending = []

    def log(self) -> Log:
        self._pack()
        return Log(np.ascontiguousarray(np.hstack(self._chunks)), self._texts)


def collect(records: Iterable[object]) -> dict[str, Log]:
    """A log for each beacon among the bearing records of one run."""
    collectors: dict[str, _Collector] = {}
    for record in records:
        if isinstance(record, BearingRecord):
            if record.beacon not in collectors:
                collectors[record.beacon] = _Collector()
            collectors[record.beacon].add(record)
    return {label: collector.log() for label, collector in collectors.items()}
