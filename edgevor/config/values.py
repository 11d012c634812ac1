"""The kinds of value that settings hold, read as people type them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin
from unicodedata import normalize

from pydantic import BaseModel, ConfigDict, PlainValidator, model_validator

from edgevor.config import parse
from edgevor.config.parse import Address
from edgevor.config.position import Position, parse_position
from edgevor.stream import MAX_RATE_HZ

__all__ = [
    "Address",
    "AddressOrOff",
    "BearingDeg",
    "FrequencyHz",
    "Ident",
    "IntervalS",
    "Name",
    "OffsetDeg",
    "Position",
    "PositionValue",
    "RateHz",
    "Section",
    "UtcSeconds",
    "VariationDeg",
    "VorFrequencyHz",
    "leaves",
]


def leaves(annotation: Any) -> Iterator[Any]:
    """The classes and the literal values that a type is made of."""
    arguments = get_args(annotation)
    if get_origin(annotation) is Literal:
        yield from arguments
    elif get_origin(annotation) is Annotated:
        yield from leaves(arguments[0])
    elif arguments:
        for argument in arguments:
            yield from leaves(argument)
    else:
        yield annotation


def _tidy(value: object, kinds: list[Any]) -> object:
    if isinstance(value, bool) and bool not in kinds:
        # pydantic would take `true` for the number 1.
        return str(value).lower() if float in kinds or int in kinds else value
    if not isinstance(value, str):
        return value
    for kind in kinds:
        if isinstance(kind, str) and kind.lower() == normalize("NFKC", value).strip().lower():
            return kind
    if Path in kinds and value.startswith("~/"):
        return Path(value).expanduser()
    return value.strip() if bool in kinds else value


class Section(BaseModel):
    """A group of settings. Code uses a field's name, which holds its unit; users use its alias.

    Choices are taken in any case, and numbers with a decimal comma.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        populate_by_name=True,
        defer_build=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _as_typed(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        values = dict(given)
        for name, field in cls.model_fields.items():
            for key in {name, field.alias} & values.keys():
                kinds = list(leaves(field.annotation))
                values[key] = _tidy(values[key], kinds)
                if float in kinds and str not in kinds and isinstance(values[key], str):
                    values[key] = _decimal_point(values[key])
        return values


def _decimal_point(text: str) -> str:
    """0,5 as 0.5. But 1,000 is left alone, since only the field's own parser can tell."""
    whole, comma, fraction = text.strip().replace("−", "-").partition(",")
    digits = whole.lstrip("+-")
    if digits.isdecimal() and fraction.isdecimal() and (len(fraction) != 3 or digits == "0"):
        return f"{whole}.{fraction}"
    return whole + comma + fraction


FrequencyHz = Annotated[float, PlainValidator(parse.parse_frequency_hz)]
VorFrequencyHz = Annotated[float, PlainValidator(parse.parse_vor_frequency_hz)]
RateHz = Annotated[float, PlainValidator(lambda value: parse.parse_rate_hz(value, MAX_RATE_HZ))]
IntervalS = Annotated[float, PlainValidator(parse.parse_interval_s)]
BearingDeg = Annotated[float, PlainValidator(parse.parse_bearing_deg)]
OffsetDeg = Annotated[float, PlainValidator(parse.parse_offset_deg)]
VariationDeg = Annotated[float, PlainValidator(parse.parse_variation_deg)]
Name = Annotated[str, PlainValidator(parse.parse_name)]
Ident = Annotated[str, PlainValidator(parse.parse_ident)]
PositionValue = Annotated[Position, PlainValidator(parse_position)]
AddressOrOff = Annotated[Address | None, PlainValidator(parse.parse_address)]
UtcSeconds = Annotated[float, PlainValidator(parse.parse_utc_s)]
