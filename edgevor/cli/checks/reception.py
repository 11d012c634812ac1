"""The settings, the source and what it hears."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from statistics import median

from edgevor.cli.checks import usb
from edgevor.cli.checks.finding import Finding
from edgevor.config.frontend import parse_source
from edgevor.config.reception import Beacon
from edgevor.config.settings import Settings
from edgevor.daemon.reception import first_samples
from edgevor.errors import EdgevorError, InputError
from edgevor.receiver.receiver import Receiver
from edgevor.records import BearingRecord, Flag, difference_deg
from edgevor.sources.gain import REFERENCE_GAIN_DB
from edgevor.sources.open import open_source, tuning_for
from edgevor.sources.sweep import sweep_radio
from edgevor.sources.tuning import RATES_HZ, Tuning
from edgevor.stream import Block, StreamInfo

INSTALLED_CONFIG = Path("/etc/edgevor/edgevor.toml")

_LISTEN_S = 3.0
_MID_BAND = Tuning(113_000_000, RATES_HZ[0])
_WEAK_DBHZ = 45.0
_WORTH_CORRECTING_PPM = 30.0
"""More than the 20 ppm by which the beacon itself may be off."""


def check(settings: Settings, config_path: Path | None) -> Iterator[Finding]:
    url = parse_source(settings.source)
    if url.scheme in ("rtlsdr", "rtl_tcp"):
        yield from _radio(settings, config_path)
        return
    yield _accepted(config_path)
    yield Finding("dongle", "skipped", f"The source is {settings.source}, which needs none.")
    if url.scheme == "file" and (url.target == "-" or Path(url.target).is_fifo()):
        yield Finding("signal", "skipped", "A pipe can be read only once: try `edgevor decode -`.")
        return
    try:
        with closing(open_source(settings.model_copy(update={"speed": 0}))) as source:
            blocks = first_samples(source, round(_LISTEN_S * source.info.rate_hz))
            yield from _listen(source.info, blocks, settings)
    except EdgevorError as error:
        yield Finding("signal", "failed", str(error))


def _accepted(config_path: Path | None) -> Finding:
    if config_path:
        return Finding("config", "ok", f"{config_path} is sound.")
    cure = None
    if INSTALLED_CONFIG.parent.is_dir():
        cure = (
            f"To check the service's own, run this as the user edgevor, with --config "
            f"{INSTALLED_CONFIG} --state-dir /var/lib/edgevor."
        )
    return Finding("config", "ok", "The settings are sound. No config file was given.", cure)


def _radio(settings: Settings, config_path: Path | None) -> Iterator[Finding]:
    tuning = None
    try:
        tuning = tuning_for(settings)
        yield _accepted(config_path)
    except InputError as error:
        named = any(beacon.frequency_hz for beacon in settings.beacons)
        # Before a first scan there is no frequency to give, and the dongle is still worth checking.
        cure = _accepted(config_path).cure
        yield Finding("config", "failed" if named else "warning", str(error), cure)
    center_hz, rate_hz = tuning or _MID_BAND
    try:
        with sweep_radio(settings, rate_hz) as sweep:
            stream, block = sweep.capture(center_hz, _LISTEN_S if tuning else 0.2)
    except EdgevorError as error:
        yield usb.diagnose(error)
        yield Finding("signal", "skipped", "There are no samples to judge.")
        return
    radio = sweep.radio
    message = (
        f"Samples flow from {stream.description}. "
        f"Tuner: {radio.tuner}, at {block.gain_db + REFERENCE_GAIN_DB:.1f} dB of gain."
    )
    yield Finding("dongle", "warning" if radio.caveat else "ok", message, radio.caveat)
    if tuning:
        yield from _listen(stream, [block], settings)
    else:
        yield Finding("signal", "skipped", "There is no beacon to listen for.")


def _listen(stream: StreamInfo, blocks: Iterable[Block], settings: Settings) -> Iterator[Finding]:
    receiver = Receiver(stream, settings.beacons, interval_s=0.5)
    records = [record for block in blocks for record in receiver.feed(block)] + receiver.finish()
    beacons = settings.beacons or (Beacon(),)
    for label, beacon in zip(receiver.labels, beacons, strict=True):
        own = [record for record in records if record.beacon == label]
        yield _judge(label, own, beacon, settings)


def _judge(label: str, records: list[BearingRecord], beacon: Beacon, settings: Settings) -> Finding:
    heard = [record for record in records if record.bearing_deg is not None]
    clipping = any(Flag.CLIPPING in record.flags for record in records)
    less_gain = "Use --gain auto, or if that is at its lowest, an attenuator or a band-pass filter."
    if not heard:
        cure = (
            "Check the frequency with `edgevor scan`. The antenna should be horizontal and in "
            "sight of the beacon; an amplifier may need --bias-tee."
        )
        message = f"Beacon {label}: no VOR is heard" + (
            ", and the samples clip." if clipping else "."
        )
        return Finding("signal", "failed", message, less_gain if clipping else cure)
    last = heard[-1]
    assert last.bearing_deg is not None
    message = f"Beacon {label}: radial {last.bearing_deg:.2f}° ± {last.sigma_deg:.2f}°"
    message += "." if last.cn0_dbhz is None else f", at {last.cn0_dbhz:.0f} dB-Hz."
    if last.source == "simulated":
        message += " It is SIMULATED."
    cures = []
    if clipping:
        cures.append(f"The samples clip. {less_gain}")
    if last.cn0_dbhz is not None and last.cn0_dbhz < _WEAK_DBHZ:
        cures.append("That is weak. Raise the antenna, shorten its cable, or move away from noise.")
    if sum(Flag.SAMPLES_LOST in record.flags for record in heard) > 1:
        cures.append("Samples are being lost. Try another USB port or cable, or a lower --rate.")
    if Flag.UNCALIBRATED in last.flags:
        cures.append(
            "The audio's filter is unknown: give --audio-from, or use `edgevor calibrate`."
        )
    if beacon.expect_bearing_deg is not None:
        off_deg = difference_deg(last.bearing_deg, beacon.expect_bearing_deg)
        if abs(off_deg) > 1 + 3 * (last.sigma_deg or 0):
            cures.append(
                f"That is {off_deg:+.1f}° from expect_bearing, which is the radial from the "
                "beacon. Check it, or use `edgevor calibrate`."
            )
    offsets_hz = [each.carrier_offset_hz for each in heard if each.carrier_offset_hz is not None]
    if offsets_hz and beacon.frequency_hz and last.source in ("rtlsdr", "rtl_tcp"):
        # A fast crystal tunes high, so the carrier seems low.
        fast_ppm = -1e6 * median(offsets_hz) / beacon.frequency_hz
        if abs(fast_ppm) > _WORTH_CORRECTING_PPM:
            mend = f"Set ppm = {settings.ppm + round(fast_ppm)}."
            if settings.clock == "external":
                mend = "An external clock should do far better: check that it is connected."
            cures.append(f"By the carrier, the dongle's clock is {fast_ppm:+.0f} ppm off. {mend}")
    return Finding("signal", "warning" if cures else "ok", message, " ".join(cures) or None)
