"""Positions in decimal degrees, or in degrees, minutes and seconds as charts print them."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from edgevor.config.parse import parse_number, plain_text

FOOT_M = 0.3048

_ALLOWED = (
    "must be latitude, longitude and, if known, elevation, such as 53.0464,8.7819,12 "
    "or 53°02'47\"N 008°46'55\"E 39ft"
)
_ANGLE = r"([0-9][0-9.,°'\": -]*?)"
_HEIGHT = r"(?:[ ,;]+([+-]?[0-9][0-9.,]* ?(?:M|FT)?))?"
_LETTERS_AFTER = re.compile(rf"{_ANGLE}([NSEW])[ ,;/]*{_ANGLE}([NSEW]){_HEIGHT}")
# With the letters first, only punctuation or a unit tells elevation from seconds.
_LETTERS_FIRST = re.compile(
    rf"([NSEW]) ?{_ANGLE}[ ,;/]*([NSEW]) ?{_ANGLE}"
    r"(?:(?:, |; ?|(?<=[°'\"]),|(?<=\") | (?=\S+ ?[MF]))"
    r"([+-]?[0-9][0-9.,]* ?(?:M|FT)?))?"
)


class Position(NamedTuple):
    latitude_deg: float
    longitude_deg: float
    elevation_m: float = 0.0
    """Above mean sea level."""


def parse_position(value: object) -> Position:
    if isinstance(value, Mapping):
        named = {str(key).lower()[:3]: part for key, part in value.items()}
        value = [named[key] for key in ("lat", "lon", "ele", "alt") if key in named]
        if len(value) != len(named) or not {"lat", "lon"} <= named.keys():
            raise ValueError(_ALLOWED)
    if isinstance(value, list | tuple):
        # No exponent, whose E would be taken for east.
        texts = [f"{part:.15f}" if isinstance(part, float) else part for part in value]
        parts = [plain_text(text, _ALLOWED).upper() for text in texts]
    else:
        parts = _split(plain_text(value, _ALLOWED).upper().strip("()[] "))
    if len(parts) not in (2, 3):
        raise ValueError(_ALLOWED)
    return Position(
        parse_coordinate_deg(parts[0], "NS"),
        parse_coordinate_deg(parts[1], "EW"),
        _elevation_m(parts[2]) if len(parts) == 3 else 0.0,
    )


def _split(text: str) -> list[str]:
    if match := _LETTERS_AFTER.fullmatch(text):
        first, first_side, second, second_side, height = match.groups()
    elif match := _LETTERS_FIRST.fullmatch(text):
        first_side, first, second_side, second, height = match.groups()
        if not height and "." in second:
            second, _, height = second.partition(",")
    else:
        return _split_signed(re.sub(r" (M|FT)$", r"\1", text))
    pair = [first + first_side, second + second_side]
    if first_side in "EW":
        pair.reverse()
    return [*pair, height] if height else pair


def _split_signed(text: str) -> list[str]:
    if ";" in text:
        return text.split(";")
    if "." not in text and " " in text:
        # 53,0464 8,7819: commas between digits are decimal marks.
        return text.split(", ") if ", " in text else text.split()
    if re.fullmatch(r"[+-]?\d+,\d{4,}", text):
        raise ValueError(_ALLOWED)
    return text.split(",") if "," in text else text.split()


def parse_coordinate_deg(text: str, sides: str) -> float:
    """One latitude (`sides` is "NS") or longitude ("EW"), signed or with its letter."""
    text = plain_text(text, _ALLOWED).upper()
    digits = text.strip(sides + " ")
    letters = [letter for letter in text if letter in sides]
    signed = digits.startswith(("+", "-"))
    if len(letters) + signed > 1:
        raise ValueError(_ALLOWED)
    negative = digits.startswith("-") or letters == [sides[1]]
    limit_deg, width = (90, 2) if sides == "NS" else (180, 3)

    # Aeronautical publications run the fields together: 530247.5N 0084655.1E, or 5302.8N.
    packed = re.fullmatch(rf"(\d{{{width}}})(\d\d)?(\d\d(?:[.,]\d+)?)", digits)
    if packed and letters:
        fields = [field for field in packed.groups() if field]
    else:
        fields = re.split(r"[°'\": -]+", digits[signed:].rstrip("°'\" "))
    numbers = [parse_number(field, _ALLOWED) for field in fields]
    if len(numbers) > 3 or min(numbers) < 0 or not all(n.is_integer() for n in numbers[:-1]):
        raise ValueError(_ALLOWED)
    if any(number >= 60 for number in numbers[1:]):
        raise ValueError("must have minutes and seconds below 60")
    angle_deg = sum(number / 60.0**place for place, number in enumerate(numbers))
    if angle_deg > limit_deg:
        raise ValueError("must have a latitude within ±90° and then a longitude within ±180°")
    return -angle_deg if negative else angle_deg


def _elevation_m(text: str) -> float:
    text = text.strip()
    if text.endswith("FT"):
        # Charts print 1,250 ft, and nobody gives feet to three decimals.
        elevation_m = parse_number(re.sub(r",(?=\d{3}\b)", "", text[:-2] + " "), _ALLOWED) * FOOT_M
    else:
        elevation_m = parse_number(text.removesuffix("M"), _ALLOWED)
    if not -500 <= elevation_m <= 30_000:
        raise ValueError("must have an elevation from -500 to 30000 m")
    return elevation_m
