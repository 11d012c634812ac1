"""Settings of the radio and of GPS."""

from typing import Annotated, Literal, NamedTuple
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field

from edgevor.config.values import Address, AddressOrOff, Section

RTL_TCP_PORT = 1234

Scheme = Literal["rtlsdr", "rtl_tcp", "file", "sim"]
_SCHEMES: tuple[Scheme, ...] = ("rtlsdr", "rtl_tcp", "file", "sim")


class SourceUrl(NamedTuple):
    scheme: Scheme
    target: str
    """All that follows the colon: a serial, //HOST:PORT, a path or a query."""

    @property
    def address(self) -> Address:
        """Where an rtl_tcp server listens."""
        advice = "write it as rtl_tcp://HOST:PORT, such as rtl_tcp://raspberrypi.local:1234"
        try:
            parts = urlsplit("//" + self.target.removeprefix("//"))
            host, port = parts.hostname or "", parts.port
            host.encode("idna")
        except ValueError:
            raise ValueError(advice) from None
        if not host or port == 0 or parts.path.strip("/") or parts.query or parts.username:
            raise ValueError(advice)
        return Address(host, port or RTL_TCP_PORT)


def parse_source(text: str) -> SourceUrl:
    """A path is taken as typed, with no percent-decoding: file names hold ?, # and %."""
    name, colon, target = text.strip().partition(":")
    name = name.lower().replace("-", "_")
    for scheme in _SCHEMES:
        if name == scheme:
            if scheme in ("rtlsdr", "file"):
                target = target.removeprefix("//")
            return SourceUrl(scheme, target)
    hint = f". For a recording, write file:{text}" if text and not colon else ""
    raise ValueError(
        f"use rtlsdr:, rtlsdr:SERIAL, rtl_tcp://HOST:PORT, file:PATH, file:- or sim:{hint}"
    )


def _checked_source(text: str) -> str:
    url = parse_source(text)
    if url.scheme == "file" and not url.target:
        raise ValueError("give a path, as in file:beacon.sigmf-meta, or file:- for standard input")
    if url.scheme == "rtl_tcp":
        _ = url.address
    return f"{url.scheme}:{text.strip().partition(':')[2]}"


def _gain_db(value: object) -> float | None:
    text = str(value).strip().lower()
    if value is None or text == "auto":
        return None
    try:
        gain_db = float(text.removesuffix("db"))
        if -10 <= gain_db <= 60:
            return gain_db
    except ValueError:
        pass
    raise ValueError("give 'auto', or a gain in dB from -10 to 60, such as 29.7")


class FrontendSettings(Section):
    source: Annotated[str, AfterValidator(_checked_source)] = "rtlsdr:"
    """Where the samples come from."""
    speed: float = Field(1.0, ge=0)
    """The pace of `file:PATH` and `sim:`. 1 is real time, 0 is flat out."""
    gain_db: Annotated[float | None, BeforeValidator(_gain_db)] = Field(None, alias="gain")
    """The tuner's gain, or `auto` for ours."""
    ppm: int = Field(0, ge=-480, le=480)
    """How fast the dongle's crystal runs. The chip's correction register ends at ±488."""
    bias_tee: bool = False
    """Put power on the antenna socket, for an amplifier."""
    clock: Literal["crystal", "external"] = "crystal"
    """`external` is an OCXO or a GPSDO: no dithering, no correction, and a warning if it is off."""
    gpsd: AddressOrOff = None
    """Where gpsd listens."""
