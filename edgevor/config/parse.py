"""Values as people type them. A ValueError says what is allowed, and never repeats the value."""

import math
import re
import unicodedata
from datetime import UTC, datetime
from numbers import Real
from typing import NamedTuple

MAX_VALUE_CHARACTERS = 200
MIN_INTERVAL_S = 1 / 30
MAX_INTERVAL_S = 3600.0

_DECIMAL = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"\d{1,3}([.,' _])\d{3}(\1\d{3})*")
_WITH_UNIT = re.compile(r"(.*?) ?([kmg]?)(hz|s/s|sps|)")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_TYPOGRAPHY = str.maketrans("−–º˚′’‘´″”“", "--°°''''\"\"\"")


class Address(NamedTuple):
    host: str
    port: int


def plain_text(value: object, allowed: str) -> str:
    """Text or a number as text, with a word processor's dashes, quotes and spaces undone."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise ValueError(allowed)
    text = str(value)
    if len(text) > MAX_VALUE_CHARACTERS:
        raise ValueError(allowed)
    return " ".join(unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY)).split())


def parse_number(value: object, allowed: str = "must be a number") -> float:
    """A finite number with a decimal point or a decimal comma."""
    text = plain_text(value, allowed)
    if not _DECIMAL.fullmatch(text) or not math.isfinite(number := float(text.replace(",", "."))):
        raise ValueError(allowed)
    return number


def _hertz(value: object, allowed: str, whole_in: tuple[str, ...] = ("",)) -> tuple[float, bool]:
    """The quantity, and whether it came with a unit.

    With the prefixes `whole_in`, a comma before three digits marks thousands.
    """
    match = _WITH_UNIT.fullmatch(plain_text(value, allowed).lower())
    assert match, "every part of the pattern is optional"
    digits, prefix, unit = match.groups()
    # 117,450 MHz has a decimal comma; 117,450 kHz and 48,000 have a thousands mark.
    grouped = _GROUPED.fullmatch(digits)
    if grouped and (
        grouped[2] or grouped[1] in "' _" or (grouped[1] == "," and prefix in whole_in)
    ):
        digits = digits.replace(grouped[1], "")
    return parse_number(digits, allowed) * _PREFIXES[prefix], bool(prefix or unit)


def _frequency_hz(value: object, low_hz: float, high_hz: float, allowed: str) -> float:
    number, has_unit = _hertz(value, allowed, ("", "k"))
    if not has_unit:
        number *= 1e6 if number < 1e4 else 1e3 if number < 1e6 else 1.0
    if not low_hz <= number <= high_hz:
        raise ValueError(allowed)
    return round(number, 3)


def parse_frequency_hz(value: object) -> float:
    """A radio frequency. A bare number is in MHz, kHz or Hz, according to its size."""
    allowed = "must be a frequency from 0.1 MHz to 10 GHz, such as 117.4, 117.4 MHz or 117400000"
    return _frequency_hz(value, 1e5, 1e10, allowed)


def parse_vor_frequency_hz(value: object) -> float:
    allowed = "must be a frequency from 108 to 118 MHz, such as 117.45, 117.45 MHz or 117450000"
    return _frequency_hz(value, 108e6, 118e6, allowed)


def parse_interval_s(value: object) -> float:
    allowed = f"must be from 1/30 to {MAX_INTERVAL_S:g} seconds"
    above, slash, below = plain_text(value, allowed).removesuffix("s").partition("/")
    divisor = parse_number(below, allowed) if slash else 1.0
    seconds = parse_number(above, allowed) / divisor if divisor else math.inf
    if 0.033 <= seconds <= 0.0334:
        return MIN_INTERVAL_S
    if not MIN_INTERVAL_S <= seconds <= MAX_INTERVAL_S:
        raise ValueError(allowed)
    return seconds


def parse_rate_hz(value: object, max_hz: float) -> float:
    allowed = (
        f"must be a sample rate from 1 kS/s to {max_hz / 1e6:g} MS/s, such as 48000, 48k or 2.048M"
    )
    rate_hz, _ = _hertz(value, allowed)
    if not 1e3 <= rate_hz <= max_hz:
        raise ValueError(allowed)
    return round(rate_hz, 6)


def _degrees(value: object, allowed: str) -> str:
    return re.sub(r"°|DEG(REES?)?| ", "", plain_text(value, allowed).upper())


def parse_bearing_deg(value: object) -> float:
    allowed = "must be a bearing from 0 to 360 degrees"
    bearing_deg = parse_number(_degrees(value, allowed), allowed)
    if not 0 <= bearing_deg <= 360:
        raise ValueError(allowed)
    return bearing_deg % 360


def parse_offset_deg(value: object) -> float:
    allowed = "must be an angle from -360 to 360 degrees"
    offset_deg = parse_number(_degrees(value, allowed), allowed)
    if abs(offset_deg) > 360:
        raise ValueError(allowed)
    return offset_deg


def parse_variation_deg(value: object) -> float:
    allowed = "must be from -180 to 180 degrees, east positive, such as -4.8 or 4.8W"
    text = _degrees(value, allowed)
    sides = [letter for letter in (text[:1], text[-1:]) if letter in ("E", "W")]
    digits = text.strip("EW")
    variation_deg = parse_number(digits, allowed)
    if abs(variation_deg) > 180 or len(sides) > 1 or (sides and digits[0] in "+-"):
        raise ValueError(allowed)
    return -variation_deg if sides == ["W"] else variation_deg


def parse_ident(value: object) -> str:
    allowed = "must be 1 to 5 letters or digits, such as BMN"
    ident = plain_text(value, allowed).upper()
    if not re.fullmatch(r"[A-Z0-9]{1,5}", ident):
        raise ValueError(allowed)
    return ident


def parse_name(value: object) -> str:
    """A name that can be one level of an MQTT topic."""
    allowed = "must be 1 to 64 printable characters without / + or #, and not start with $ or a dot"
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(allowed)
    name = unicodedata.normalize("NFC", str(value).strip())
    if not name.isprintable() or not re.fullmatch(r"[^/+#$.][^/+#]{0,63}", name):
        raise ValueError(allowed)
    return name


def parse_address(value: object) -> Address | None:
    """HOST:PORT, or None for `off`. A port alone is on loopback."""
    allowed = "must be HOST:PORT with a port up to 65535, or off"
    if value is None or value is False:
        return None
    if isinstance(value, tuple) and len(value) == 2:
        value = f"[{value[0]}]:{value[1]}"
    text = plain_text(value, allowed)
    if text.lower() == "off":
        return None
    match = re.fullmatch(r"(?:(?:\[([\w:.%-]+)\]|([\w.-]*)):)?([0-9]{1,5})", text)
    if not match or int(match[3]) > 65535:
        raise ValueError(allowed)
    return Address(match[1] or match[2] or "127.0.0.1", int(match[3]))


def parse_utc_s(value: object) -> float:
    """An ISO 8601 time or a POSIX time, as POSIX time. A time with no zone is UTC."""
    allowed = "must be a time between 1980 and 2200, such as 2025-09-25T14:40:51Z"
    if isinstance(value, datetime):
        value = value.isoformat()
    text = plain_text(value, allowed).upper().removesuffix("UTC").strip()
    if _DECIMAL.fullmatch(text):
        utc_s = parse_number(text, allowed)
    else:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError(allowed) from None
        if len(text) <= len("2025-09-25"):
            raise ValueError(allowed)
        utc_s = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if not 315_532_800 <= utc_s < 7_258_118_400:
        raise ValueError(allowed)
    return utc_s
