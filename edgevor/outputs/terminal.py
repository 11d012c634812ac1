"""Records on standard output: a table for people, or JSON Lines for programs."""

import sys
import time
from typing import Protocol, TextIO

from edgevor.records import AlarmRecord, BearingRecord, Record, SummaryRecord, to_json

_HEADER_EVERY_ROWS = 40


class Printer(Protocol):
    def publish(self, record: Record) -> None: ...


class JsonPrinter:
    def __init__(self, out: TextIO | None = None) -> None:
        self._out = out or sys.stdout

    def publish(self, record: Record) -> None:
        self._out.write(to_json(record) + "\n")
        self._out.flush()


class TablePrinter:
    """One row for each bearing, with the best estimate beside the conventional one."""

    def __init__(self, out: TextIO | None = None) -> None:
        self._out = out or sys.stdout
        self._rows = 0
        self._repeat_header = self._out.isatty()

    def publish(self, record: Record) -> None:
        if isinstance(record, BearingRecord):
            if not self._rows or (self._repeat_header and not self._rows % _HEADER_EVERY_ROWS):
                self._write(_HEADER)
            self._rows += 1
            self._write(_row(record))
        elif isinstance(record, AlarmRecord):
            self._write(_alarm(record))
        else:
            self._write("\n" + summary_text(record))

    def _write(self, text: str) -> None:
        encoding = self._out.encoding or "utf-8"
        self._out.write(text.encode(encoding, "replace").decode(encoding) + "\n")
        self._out.flush()


def open_printer(as_json: bool, out: TextIO | None = None) -> Printer:
    return JsonPrinter(out) if as_json else TablePrinter(out)


def number(value: float | None, digits: int, unit: str = "") -> str:
    return "-" if value is None else f"{value:.{digits}f}{unit}"


def bearing_text(bearing_deg: float | None, sigma_deg: float | None) -> str:
    if bearing_deg is None:
        return "-"
    # A σ shown as 0.00 would claim perfection.
    digits = 3 if sigma_deg is not None and sigma_deg < 0.01 else 2
    sigma = number(sigma_deg and max(sigma_deg, 0.001), digits)
    return f"{round(bearing_deg, digits) % 360:.{digits}f}° ± {sigma}"


_COLUMNS = "{:>9}  {:<7} {:>16}  {:<12} {:>16} {:>6} {:>5} {:>5} {:>5}  {:<5} {}"
_HEADER = _COLUMNS.format(
    "time s", "beacon", "bearing", "method", "conventional", "dB-Hz", "30 Hz", "9960", "index",
    "ident", "notes",
)  # fmt: skip


def _row(record: BearingRecord) -> str:
    notes = ["SIMULATED"] if record.source == "simulated" else []
    if record.status == "acquiring" and record.method:
        notes.append("acquiring")
    if record.error_deg is not None:
        notes.append(f"error {record.error_deg:+.2f}°")
    depths = (record.am30_depth, record.subcarrier_depth)
    return _COLUMNS.format(
        f"{record.elapsed_s:.2f}",
        record.beacon,
        bearing_text(record.bearing_deg, record.sigma_deg),
        record.method or record.status.replace("_", " "),
        bearing_text(record.conventional_deg, record.conventional_sigma_deg),
        number(record.cn0_dbhz, 1),
        *("-" if depth is None else f"{depth:.1%}" for depth in depths),
        number(record.fm_index, 1),
        record.ident or "-",
        ", ".join(notes + record.flags),
    ).rstrip()


def _alarm(record: AlarmRecord) -> str:
    change = record.severity.upper() if record.state == "raised" else "CLEARED"
    detail = record.message or f"value {record.value}, limit {record.limit}"
    return f"{record.elapsed_s:9.2f}  {record.beacon:<7} {change} {record.alarm}: {detail}"


def summary_text(summary: SummaryRecord) -> str:
    title = f"Beacon {summary.beacon}" + (" (SIMULATED)" if summary.source == "simulated" else "")
    if summary.bearing_deg is None and not summary.signal_s:
        return f"{title}: no VOR in {summary.duration_s:.1f} s"
    scatters = {
        "AM": summary.sigma_am_deg,
        "FM": summary.sigma_fm_deg,
        "reference": summary.sigma_reference_deg,
    }
    lines = {
        "bearing": summary.bearing_deg is not None
        and f"{bearing_text(summary.bearing_deg, summary.sigma_deg)} ({summary.method})",
        "conventional": summary.conventional_deg is not None
        and bearing_text(summary.conventional_deg, summary.conventional_sigma_deg),
        "scatter": ", ".join(
            f"{name} {value:.3g}°" for name, value in scatters.items() if value is not None
        ),
        "alignment": summary.alignment_deg is not None and f"{summary.alignment_deg:+.2f}°",
        "largest bend": summary.bend_max_deg is not None and f"{summary.bend_max_deg:.2f}°",
        "roughness": summary.roughness_max_deg is not None and f"{summary.roughness_max_deg:.2f}°",
        "ident": summary.ident,
        "flags": ", ".join(summary.flags),
    }
    return "\n".join(
        [f"{title}: signal for {summary.signal_s:.1f} of {summary.duration_s:.1f} s"]
        + [f"  {name:<13} {text}" for name, text in lines.items() if text]
    )


class ProgressBar:
    """How far a long job has come, on standard error if that is a terminal.

    Unlike click's, it can be wiped, so that it stays below a table that is still growing.
    """

    _WIDTH = 30
    _LONG_SIGNAL_S = 60.0
    _LONG_WAIT_S = 1.0

    def __init__(self, total_s: float | None, out: TextIO | None = None) -> None:
        self._out = out or sys.stderr
        self._total_s = total_s if self._out.isatty() else None
        self._started_s = time.monotonic()
        self._shown = ""

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *_: object) -> None:
        self._draw("")

    def show(self, done_s: float) -> None:
        waited_s = time.monotonic() - self._started_s
        if self._total_s and (self._total_s > self._LONG_SIGNAL_S or waited_s > self._LONG_WAIT_S):
            fraction = min(1.0, done_s / self._total_s)
            bar = ("#" * round(fraction * self._WIDTH)).ljust(self._WIDTH, "-")
            left_s = waited_s * (1 - fraction) / max(fraction, 1e-6)
            self._draw(f"[{bar}] {fraction:4.0%} of {self._total_s:.0f} s, {left_s:.0f} s to go")

    def make_way(self) -> None:
        """Call before writing to standard output, which may be the same screen."""
        if self._shown and sys.stdout.isatty():
            self._draw("")

    def _draw(self, text: str) -> None:
        if text != self._shown:
            self._out.write(f"\r{text.ljust(len(self._shown))}" + ("" if text else "\r"))
            self._out.flush()
            self._shown = text
