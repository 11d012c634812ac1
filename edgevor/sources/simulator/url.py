"""Scenarios from text: `sim:?bearing=200&cn0=62&at=30&am30_depth=0.2`."""

import difflib
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from datetime import UTC, datetime
from typing import Any
from urllib.parse import unquote

from edgevor.errors import InputError
from edgevor.sources.simulator.scenario import Bend, Change, Echo, Loss, Scenario

_LISTS = {
    "echo": "AMPLITUDE,RADIAL[,DISTANCE_M[,DOPPLER_HZ[,PHASE_DEG]]]",
    "bend": "SIZE_DEG,RADIAL[,WIDTH_DEG]",
    "lose": "AT_S,DURATION_S",
    "gap": "AT_S,DURATION_S",
    "waypoint": "RADIAL,DISTANCE_M",
    "also": "FREQUENCY[,RADIAL[,IDENT[,POWER_DB]]]",
    "at": "SECONDS[,OVER_S]",
}
_TYPES = {field.name: field.type for field in fields(Scenario) if field.default != ()}
_UNIT = re.compile(r"_(deg|hz_s|m_s|utc_s|hz|dbhz|dbfs|db|ppm|m|s)$")
_NAMES = (
    {_UNIT.sub("", name): name for name in reversed(_TYPES)}
    | {name: name for name in _TYPES}
    | {"format": "sample_format"}
)
_MULTIPLES = {"k": 1e3, "K": 1e3, "M": 1e6}
_TRUTHS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_RATES_HZ = (48e3, 96e3, 240e3, 960e3, 1.44e6, 2.4e6)
_BEACON_BAND_HZ = 48e3
_MORE_IDENTS = ("WSR", "ELB", "NIE", "OSN")


def scenario_from_url(
    url: str,
    *,
    frequencies_hz: Sequence[float] = (),
    center_hz: float | None = None,
    rate_hz: float | None = None,
    **defaults: Any,
) -> Scenario:
    """The scenario of a `sim:` URL.

    The keywords, which may be any field, fill in what the URL leaves open. There is a beacon on
    each of the frequencies unless the URL places its own.
    """
    query = url.removeprefix("sim:").lstrip("/?")
    pairs = [unquote(part) for part in query.split("&") if part]
    return scenario_from_pairs(pairs, frequencies_hz, center_hz, rate_hz, **defaults)


def scenario_from_pairs(
    pairs: Iterable[str],
    frequencies_hz: Sequence[float] = (),
    center_hz: float | None = None,
    rate_hz: float | None = None,
    **defaults: Any,
) -> Scenario:
    """The same from `key=value` texts. Fields after an `at` change at that time."""
    values: dict[str, Any] = {}
    target = values
    for pair in pairs:
        key, _, text = (part.strip() for part in pair.partition("="))
        key = key.replace("-", "_")
        try:
            if key == "at":
                target = {}
                at_s, *over_s = _numbers(text)
                _append(values, "changes", Change(at_s, target, *over_s))
            elif key in _LISTS:
                _append(values, *_list_item(key, text, len(values.get("others", ()))))
            else:
                name = _field_name(key)
                target[name] = _value(name, text)
        except InputError:
            raise
        except (ValueError, TypeError, KeyError):
            raise InputError(f"simulator: {key} takes {_form(key)}, not {text!r}.") from None

    if frequencies_hz and "frequency_hz" not in values:
        values["frequency_hz"] = frequencies_hz[0]
        if "others" not in values:
            values["others"] = tuple(_other(n, hz) for n, hz in enumerate(frequencies_hz[1:]))
    if "route" in values:
        values.setdefault("motion", "route")
    scenario = Scenario(**(defaults | values))

    all_hz = [each.frequency_hz for each in (scenario, *scenario.others)]
    center_hz = values.get("center_hz") or center_hz or (min(all_hz) + max(all_hz)) / 2
    needed_hz = 2 * max(abs(hz - center_hz) for hz in all_hz) / 0.8 + _BEACON_BAND_HZ
    usual_hz = next((hz for hz in _RATES_HZ if hz >= needed_hz), math.ceil(needed_hz / 1e6) * 1e6)
    return replace(
        scenario, center_hz=center_hz, rate_hz=values.get("rate_hz", rate_hz or usual_hz)
    )


def _append(values: dict[str, Any], name: str, item: object) -> None:
    values[name] = (*values.get(name, ()), item)


def _field_name(key: str) -> str:
    if key in _NAMES:
        return _NAMES[key]
    close = difflib.get_close_matches(key, [*_NAMES, *_LISTS], n=1)
    hint = f"Did you mean {close[0]}?" if close else "See docs/simulator.md for the keys."
    raise InputError(f"simulator: there is no key {key!r}. {hint}")


def _form(key: str) -> str:
    if key in _LISTS:
        return _LISTS[key]
    if _NAMES[key] == "start_utc_s":
        return "a time such as 2026-06-01T12:00:00Z"
    forms: dict[object, str] = {bool: "true or false", int: "a whole number"}
    return forms.get(_TYPES[_NAMES[key]], "a number")


def _number(text: str) -> float:
    if text[-1:] in _MULTIPLES:
        return round(float(text[:-1]) * _MULTIPLES[text[-1]], 6)
    return float(text)


def _numbers(text: str) -> list[float]:
    numbers = [_number(part.strip()) for part in text.split(",")]
    if not all(abs(number) < 1e12 for number in numbers):
        raise ValueError(text)
    return numbers


def _frequency_hz(text: str) -> float:
    number = _number(text)
    return round(number * 1e6, 3) if number < 1e4 else number


def _value(name: str, text: str) -> object:
    if name == "ident":
        return None if text in ("", "none", "off") else text.upper()
    if name in ("frequency_hz", "center_hz"):
        return _frequency_hz(text)
    if name == "start_utc_s" and "-" in text:
        time = datetime.fromisoformat(text)
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    if _TYPES[name] is bool:
        return _TRUTHS[text.lower()]
    if _TYPES[name] is int:
        return int(text)
    return _number(text) if _TYPES[name] in (float, float | None) else text


def _list_item(key: str, text: str, others: int) -> tuple[str, object]:
    if key == "also":
        frequency, *rest = text.split(",")
        names = ("bearing_deg", "ident", "power_db")[: len(rest)]
        given: dict[str, Any] = {n: _value(n, part) for n, part in zip(names, rest, strict=True)}
        return "others", replace(_other(others, _frequency_hz(frequency)), **given)
    numbers = _numbers(text)
    if key == "echo":
        return "echoes", Echo(*numbers)
    if key == "bend":
        return "bends", Bend(*numbers)
    first, second = numbers
    if key == "waypoint":
        return "route", (first, second)
    return "losses", Loss(first, second, announced=key == "gap")


def _other(number: int, frequency_hz: float) -> Scenario:
    return Scenario(
        frequency_hz=frequency_hz,
        bearing_deg=(200.0 + 77 * number) % 360,
        ident=_MORE_IDENTS[number % len(_MORE_IDENTS)],
        phase_deg=50.0 * (number + 1),
        transmitter_seed=number + 1,
    )
