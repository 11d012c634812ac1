"""`edgevor scan`: the beacons in the band, or in a wide recording."""

import json
import logging
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from statistics import median

import click

from edgevor.cli import options
from edgevor.config.frontend import parse_source
from edgevor.config.reception import Beacon
from edgevor.config.settings import Settings
from edgevor.dsp.survey import clips, find_carriers
from edgevor.listening import listen, recording_named
from edgevor.outputs.terminal import bearing_text, number
from edgevor.receiver.search import CAPTURE_RANGE_HZ, channel_hz, megahertz
from edgevor.records import SCHEMA, BearingRecord
from edgevor.sources.sweep import sweep_radio
from edgevor.stream import as_complex

log = logging.getLogger(__name__)

BAND_HZ = (108e6, 117.95e6)
LISTEN_S = 40.0
"""An ident comes at least every 30 s, and lasts up to 10."""

_SWEEP_RATE_HZ = 2.4e6
_HOP_S = 0.5
# Each hop is flat to ±0.96 MHz, so the next one covers the channels beside its DC spike.
_HOP_HZ = 0.9e6
_USABLE_HZ = (30e3, 0.96e6)
_GROUP_HZ = 1.6e6
_COLUMNS = "{:>11} {:>10} {:>11} {:>16}  {:<5}  {}"


@dataclass(kw_only=True)
class Sighting:
    type: str = "beacon"
    schema: int = SCHEMA
    beacon: str
    source: str
    frequency_hz: float | None
    carrier_dbfs: float | None
    cn0_dbhz: float | None
    bearing_deg: float
    sigma_deg: float | None
    ident: str | None
    flags: list[str]


@click.command()
@click.argument("file", required=False)
@options.flags(*options.RECORDING, *options.RADIO)
@options.flag("duration", "S", "Wait this long for an ident.  [default: 40, or all of FILE]")
@options.as_json
@options.pass_settings()
def command(file: str | None, settings: Settings, as_json: bool) -> None:
    """List every VOR from 108 to 117.95 MHz, or in FILE, with its level, bearing and ident.

    The exit status is 1 if there is none.
    """
    settings = settings.model_copy(update={"beacons": (), "interval_s": 0.25, "gpsd": None})
    file = recording_named(file, settings)
    count = 0
    for sighting in _scan(file, settings):
        if not count and not as_json:
            click.echo(
                _COLUMNS.format("MHz", "level dBFS", "C/N0 dB-Hz", "bearing", "ident", "notes")
            )
        count += 1
        click.echo(json.dumps(asdict(sighting), allow_nan=False) if as_json else _row(sighting))
    if not count:
        if file is None:
            log.warning("No VOR found. A VOR needs line of sight, and a horizontal antenna.")
        sys.exit(1)


def _scan(file: str | None, settings: Settings) -> Iterator[Sighting]:
    limit_s = settings.duration_s or LISTEN_S
    if file is not None:
        yield from _identify(file, settings, settings.duration_s)
    elif parse_source(settings.source).scheme == "sim":
        yield from _identify(None, settings, limit_s)
    else:
        for group_hz in _groups(_sweep(settings)):
            log.info("Listening to %s MHz for idents.", ", ".join(map(megahertz, group_hz)))
            beacons = tuple(Beacon.model_construct(frequency_hz=hz) for hz in group_hz)
            tuned = {"beacons": beacons, "center_hz": None, "rate_hz": None}
            yield from _identify(None, settings.model_copy(update=tuned), limit_s)


def _sweep(settings: Settings) -> list[float]:
    low_hz, high_hz = BAND_HZ
    found_hz: list[float] = []
    with sweep_radio(settings, _SWEEP_RATE_HZ) as sweep:
        log.info("Sweeping %s to %s MHz.", megahertz(low_hz), megahertz(high_hz))
        # Halfway between two channels, so that neither lies on the spike.
        for center_hz in range(round(low_hz + 475e3), round(high_hz), round(_HOP_HZ)):
            info, block = sweep.capture(center_hz, _HOP_S)
            samples = as_complex(block.samples)
            if clips(samples):
                log.warning(
                    "The dongle is overloaded around %.1f MHz, and may miss beacons there: "
                    "lower --gain, or fit an attenuator.",
                    center_hz / 1e6,
                )
            for carrier in find_carriers(samples, info.rate_hz):
                frequency_hz = channel_hz(center_hz + carrier.offset_hz)
                if (
                    _USABLE_HZ[0] < abs(carrier.offset_hz) < _USABLE_HZ[1]
                    and low_hz <= frequency_hz <= high_hz
                    and all(abs(frequency_hz - hz) > CAPTURE_RANGE_HZ for hz in found_hz)
                ):
                    found_hz.append(frequency_hz)
    return sorted(found_hz)


def _groups(frequencies_hz: list[float]) -> list[list[float]]:
    """Beacons that one tuning can hear at once."""
    groups: list[list[float]] = []
    for frequency_hz in frequencies_hz:
        if not groups or frequency_hz - groups[-1][0] > _GROUP_HZ:
            groups.append([])
        groups[-1].append(frequency_hz)
    return groups


def _identify(file: str | None, settings: Settings, limit_s: float | None) -> Iterator[Sighting]:
    """Listen until every beacon has given its ident, or the time is up."""
    levels_dbfs: dict[str, list[float]] = defaultdict(list)
    cn0s_dbhz: dict[str, list[float]] = defaultdict(list)
    identified = set()
    with listen(file, settings) as session:
        for record in session.intervals():
            if not isinstance(record, BearingRecord):
                continue
            if limit_s is not None and record.elapsed_s > limit_s:
                break
            if record.bearing_deg is not None and record.carrier_dbfs is not None:
                levels_dbfs[record.beacon].append(record.carrier_dbfs)
            if record.bearing_deg is not None and record.cn0_dbhz is not None:
                cn0s_dbhz[record.beacon].append(record.cn0_dbhz)
            if record.ident:
                identified.add(record.beacon)
            if len(identified) >= max(1, len(session.settings.beacons)):
                break
        summaries = session.summaries()
        for line in session.advice(summaries) if file is not None else ():
            log.warning("%s", line)
    for summary in summaries:
        if summary.bearing_deg is not None:
            yield Sighting(
                beacon=summary.beacon,
                source=summary.source,
                frequency_hz=summary.frequency_hz,
                carrier_dbfs=_typical(levels_dbfs[summary.beacon]),
                cn0_dbhz=_typical(cn0s_dbhz[summary.beacon]),
                bearing_deg=summary.bearing_deg,
                sigma_deg=summary.sigma_deg,
                ident=summary.ident,
                flags=summary.flags,
            )


def _typical(values_db: list[float]) -> float | None:
    return round(median(values_db), 1) if values_db else None


def _row(sighting: Sighting) -> str:
    return _COLUMNS.format(
        megahertz(channel_hz(sighting.frequency_hz)) if sighting.frequency_hz else sighting.beacon,
        number(sighting.carrier_dbfs, 1),
        number(sighting.cn0_dbhz, 1),
        bearing_text(sighting.bearing_deg, sighting.sigma_deg),
        sighting.ident or "-",
        ", ".join(["SIMULATED"] * (sighting.source == "simulated") + sighting.flags),
    ).rstrip()
