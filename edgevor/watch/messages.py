"""Reading what arrives from the broker, where anyone may have put anything."""

import functools
import json
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from edgevor.config.parse import parse_name
from edgevor.outputs.metrics import SIGNAL_FIELDS
from edgevor.records import SCHEMA, parse_time

MAX_PAYLOAD_BYTES = 65_536
_MAX_TEXT = 300
_MAX_ITEMS = 1000
_LONGEST_INTERVAL_S = 3600.0

Kind = Literal["bearing", "alarm", "status", "health"]


class Topic(NamedTuple):
    kind: Kind
    station: str
    beacon: str | None = None
    alarm: str | None = None


@functools.lru_cache(maxsize=65_536)
def read_topic(topic: str) -> Topic:
    """Raises ValueError if it is not one of ours."""
    match topic.split("/"):
        case ["edgevor", station, "status" | "health" as leaf]:
            return Topic("status" if leaf == "status" else "health", parse_name(station))
        case ["edgevor", station, beacon, "bearing"]:
            return Topic("bearing", parse_name(station), parse_name(beacon))
        case ["edgevor", station, beacon, "alarm", alarm]:
            return Topic("alarm", parse_name(station), parse_name(beacon), parse_name(alarm))
    raise ValueError("an unknown topic")


def _text(value: Any) -> str:
    """Control characters would reach a terminal, and lone surrogates can't be encoded."""
    if not isinstance(value, str):
        raise ValueError("must be text")
    value = value[:_MAX_TEXT]
    return value if value.isprintable() else "".join(c if c.isprintable() else "?" for c in value)


def _number(low: float = -1e15, high: float = 1e15) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if type(value) not in (int, float) or not low <= value <= high:
            raise ValueError("must be a number in range")
        return value

    return check


def _seq(value: Any) -> int:
    if type(value) is not int or not 0 <= value < 2**63:
        raise ValueError("must be a count")
    return value


def _one_of(*choices: object) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if value not in choices:
            raise ValueError(f"must be {' or '.join(map(str, choices))}")
        return value

    return check


def _list_of(check_item: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def check(value: Any) -> list[Any]:
        if not isinstance(value, list) or len(value) > _MAX_ITEMS:
            raise ValueError("must be a short list")
        return [check_item(item) for item in value]

    return check


def _seqs(value: Any) -> dict[str, int]:
    if not isinstance(value, dict):
        raise ValueError("must be an object")
    return {parse_name(name): _seq(seq) for name, seq in value.items()}


def _time(value: Any) -> str:
    text = _text(value)
    parse_time(text)
    return text


def _value(value: Any) -> Any:
    return _text(value) if isinstance(value, str) else _number()(value)


_INTERVAL = _number(1e-3, _LONGEST_INTERVAL_S)
_COMMON = {"time": _time, "source": _text}
# The fields that are used, each with its check. Null passes, unless the field is required.
_FIELDS: dict[Kind, dict[str, Callable[[Any], Any]]] = {
    "bearing": {
        **_COMMON,
        **dict.fromkeys(SIGNAL_FIELDS, _number()),
        **dict.fromkeys(("time_source", "status", "condition", "ident"), _text),
        "seq": _seq,
        "interval_s": _INTERVAL,
        "bearing_deg": _number(0.0, math.nextafter(360.0, 0.0)),
        "sigma_deg": _number(0.0),
        "flags": _list_of(_text),
    },
    "alarm": {
        **_COMMON,
        **dict.fromkeys(("severity", "message"), _text),
        **dict.fromkeys(("value", "limit"), _value),
        "seq": _seq,
        "state": _one_of("raised", "cleared"),
    },
    "status": {
        **_COMMON,
        "state": _one_of("online", "offline"),
        "reason": _text,
        "replay": _one_of(True, False),
        "interval_s": _INTERVAL,
        "beacons": _list_of(parse_name),
        "live_from_seq": _seqs,
    },
    "health": {},
}
_REQUIRED = {
    "bearing": ("seq", "source", "status"),
    "alarm": ("state",),
    "status": ("state",),
    "health": ("source",),
}


def read_payload(topic: Topic, payload: bytes) -> dict[str, Any]:
    """The fields that `watch` uses, or a ValueError. Those of a later release are no obstacle."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise ValueError("too long")
    try:
        found = json.loads(payload)
    except (ValueError, RecursionError):
        raise ValueError("not JSON") from None
    if not isinstance(found, dict):
        raise ValueError("not a JSON object")
    if found.get("schema", SCHEMA) != SCHEMA:
        raise ValueError("of a schema that this release doesn't know")
    # A broker's ACL guards topics, so no payload may speak for another's.
    for name, true in zip(("type", "station", "beacon", "alarm"), topic, strict=True):
        if true is not None and found.get(name, true) != true:
            raise ValueError(f"its {name} is not that of its topic")
    for name in _REQUIRED[topic.kind]:
        if found.get(name) is None:
            raise ValueError(f"{name} is missing")
    message: dict[str, Any] = found if topic.kind == "health" else {}
    for name, check in _FIELDS[topic.kind].items():
        if (value := found.get(name)) is not None:
            try:
                message[name] = check(value)
            except (ValueError, OverflowError) as error:
                raise ValueError(f"{name}: {error}") from None
    if topic.alarm is not None:
        message["alarm"] = topic.alarm
    return message
