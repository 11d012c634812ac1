"""Flags over the environment over the config file, checked all at once."""

import logging
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from edgevor.config import keys
from edgevor.config.document import read_document, refusal
from edgevor.config.parse import parse_vor_frequency_hz
from edgevor.config.reception import Beacon
from edgevor.config.settings import Settings

log = logging.getLogger(__name__)

PREFIX = "EDGEVOR_"
MAX_PROBLEMS = 100
MAX_BEACONS = 200

_NOT_SETTINGS = {"EDGEVOR_CONFIG", "EDGEVOR_JSON"}
_ONE_FOR_EACH = ("expect_bearing", "expect_ident")
_CONTROL = re.compile("[\x00-\x1f]")
_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True)
class _Given:
    """A value and where it was written, for the error that it may cause."""

    value: Any
    place: str
    in_file: bool = False


# Settings that are not yet checked: the leaves are _Given.
_Tree = dict[str, Any]


def load_settings(
    flags: Mapping[str, object],
    config_path: Path | None = None,
    *,
    defaults: Mapping[str, object] | None = None,
    environment: Mapping[str, str] | None = None,
) -> Settings:
    """The settings in force, or an InputError that lists every problem.

    `flags` and `defaults` go by the config file's keys; None and () stand for "not given".
    """
    environment = os.environ if environment is None else environment
    if config_path is None and environment.get("EDGEVOR_CONFIG"):
        config_path = Path(environment["EDGEVOR_CONFIG"])
    document, problems = read_document(config_path) if config_path else ({}, [])

    tree = _from_flags(defaults or {}, problems)
    _merge(tree, _from_table(document, Settings, f"{config_path}: ", problems))
    _merge(tree, _from_environment(environment))
    _merge(tree, _from_flags(flags, problems))
    _fold_beacons(tree, problems)

    try:
        settings = Settings.model_validate(_values(tree))
    except ValidationError as error:
        failures = error.errors()
        problems += [_describe(failure, tree, config_path) for failure in failures]
        problems += _hidden_behind(failures, tree, config_path)
    problems += _repeated_beacons(tree, config_path)
    if problems:
        raise refusal(problems[:MAX_PROBLEMS])
    return settings


def _hidden_behind(
    failures: Sequence[Mapping[str, Any]], tree: _Tree, config_path: Path | None
) -> list[str]:
    """Rules about several keys run only once every key is sound, so try without the bad ones."""
    bad = {keys.canonical(step, Settings) for failure in failures for step in failure["loc"][:1]}
    try:
        Settings.model_validate(_values({key: tree[key] for key in tree.keys() - bad}))
    except ValidationError as error:
        problems = [_describe(failure, tree, config_path) for failure in error.errors()]
        return [problem for problem in problems if not bad & set(problem.split())]
    return []


def _from_flags(flags: Mapping[str, object], problems: list[str]) -> _Tree:
    tree: _Tree = {}
    for name, value in flags.items():
        key = keys.canonical(name, Settings)
        if key not in keys.TOP_KEYS:
            problems.append(_unknown("", name, key, Settings))
        elif key == "beacon" and isinstance(value, list | tuple):
            tree |= _from_table({key: list(value)}, Settings, "", problems)
        elif value is not None and not (isinstance(value, tuple) and not value):
            tree[key] = _Given(value, "--" + key.replace("_", "-"))
    return tree


def _from_environment(environment: Mapping[str, str]) -> _Tree:
    tree: _Tree = {}
    for name, text in sorted(environment.items()):
        if not name.startswith(PREFIX) or name in _NOT_SETTINGS or not text:
            continue
        # EDGEVOR_A__B is the key b of the table [a].
        first, *rest = name.removeprefix(PREFIX).split("__")
        key = keys.canonical(first, Settings)
        path = [key, *rest] if key in keys.BEACON_KEYS else keys.field_at([key, *rest])[0]
        if len(path) != 1 + len(rest) or key == "beacon" or (rest and key in keys.BEACON_KEYS):
            near = keys.suggestion(key, keys.TOP_KEYS.keys() - {"beacon"})
            hint = f" Did you mean {PREFIX}{near.upper()}?" if near and near != key else ""
            log.warning("%s is not a setting, and is ignored.%s", name, hint)
            continue
        branch: Any = _Given(text, name)
        for step in reversed(path):
            branch = {step: branch}
        _merge(tree, branch)
    return tree


def _from_table(
    table: Mapping[str, Any], model: type[BaseModel], prefix: str, problems: list[str]
) -> _Tree:
    known = keys.TOP_KEYS if model is Settings else keys.keys_of(model)
    tree: _Tree = {}
    for name, value in table.items():
        if len(problems) >= MAX_PROBLEMS:
            break
        key = keys.canonical(name, model)
        if key not in known:
            problems.append(_unknown(prefix, name, key, model))
            continue
        inner = keys.table_of(known[key])
        if key == "beacon" and isinstance(value, dict):
            value = [value]
        if key in tree:
            problems.append(f"{prefix}{key} is given twice: keep one")
        elif inner and isinstance(value, dict):
            tree[key] = _from_table(value, inner, f"{prefix}{key}.", problems)
        elif inner and isinstance(value, list) and all(isinstance(item, dict) for item in value):
            tree[key] = [
                _from_table(item, inner, f"{prefix}[[{key}]] {number}: ", problems)
                for number, item in enumerate(value, 1)
            ]
        elif key == "beacon":
            problems.append(f'{prefix}beacon must be [[beacon]] tables, or write frequency = "…"')
        elif isinstance(value, str) and _SURROGATE.search(_degree_signs(value, key)):
            problems.append(
                f"{prefix}{key} has characters of an unknown code page: save the file as UTF-8"
            )
        elif isinstance(value, str) and key != "ssh_keys" and _CONTROL.search(value.strip(" \t")):
            problems.append(
                f"{prefix}{key} has a control character: put text that has a backslash in "
                "'single quotes'"
            )
        else:
            value = _degree_signs(value, key) if isinstance(value, str) else value
            tree[key] = _Given(value, prefix + key, in_file=True)
    return tree


def _degree_signs(text: str, key: str) -> str:
    """In an angle, byte B0 is the degree sign in every Windows code page that has one."""
    is_angle = key.endswith(("position", "bearing", "variation", "_deg"))
    return text.replace("\udcb0", "°") if is_angle else text


def _unknown(prefix: str, name: str, key: str, model: type[BaseModel]) -> str:
    known = keys.TOP_KEYS if model is Settings else keys.keys_of(model)
    text = f"{prefix}{name[:60] if name.isprintable() else ascii(name[:60])} is an unknown key."
    if key == "beacon_position" and "position" in known:
        return f"{text} Did you mean position?"
    if model is not Settings and key in keys.TOP_KEYS:
        return f"{text} It belongs at the top of the file, above every [table]."
    if near := keys.suggestion(key, known):
        return f"{text} Did you mean {near}?"
    if model is Settings:
        return f"{text} The keys are listed in docs/settings.md."
    return f"{text} The keys here are {', '.join(known)}."


def _merge(tree: _Tree, over: _Tree) -> None:
    for key, value in over.items():
        if isinstance(value, dict) and isinstance(tree.get(key), dict):
            _merge(tree[key], value)
        else:
            tree[key] = value


def _each(given: _Given) -> list[_Given]:
    """A repeated flag or a list, item by item."""
    values = given.value if isinstance(given.value, list | tuple) else [given.value]
    return [_Given(value, given.place, given.in_file) for value in values]


def _frequency_hz(value: object) -> float | None:
    with suppress(ValueError):
        return parse_vor_frequency_hz(value)
    return None


def _frequencies(given: _Given) -> list[_Given]:
    """A variable has no lists, so one text may name several frequencies."""
    if isinstance(given.value, str) and _frequency_hz(given.value) is None:
        for separator in (";", ", ", " ", ","):
            parts = given.value.split(separator)
            if all(_frequency_hz(part) for part in parts):
                return _each(_Given(parts, given.place, given.in_file))
    return _each(given)


def _fold_beacons(tree: _Tree, problems: list[str]) -> None:
    """Move what the top-level keys say about beacons into the [[beacon]] tables."""
    shared = {inner: tree.pop(key) for key, inner in keys.BEACON_KEYS.items() if key in tree}
    tables: list[_Tree] = tree.get("beacon", [])
    if not isinstance(tables, list):
        return
    if given := shared.pop("frequency", None):
        by_frequency = {
            _frequency_hz(table["frequency"].value): table
            for table in tables
            if "frequency" in table
        }
        by_frequency.pop(None, None)
        unnamed = tables[0] if len(tables) == 1 and "frequency" not in tables[0] else {}
        named = [
            {**by_frequency.pop(_frequency_hz(item.value), unnamed), "frequency": item}
            for item in _frequencies(given)
        ]
        # A flag picks among the file's beacons; the file's own key adds to them.
        others = [
            table
            for table in tables
            if table is not unnamed
            and not any(_frequency_hz(item["frequency"].value) == _own(table) for item in named)
        ]
        tables = named + others if given.in_file else named
    if shared and not tables:
        tables = [{}]
    if len(tables) > MAX_BEACONS:
        problems.append(f"at most {MAX_BEACONS} beacons are allowed, not {len(tables)}")
        tables = []

    for key, given in shared.items():
        values = _each(given) if key in _ONE_FOR_EACH else [given]
        if len(values) == 1:
            values *= len(tables)
        elif len(values) != len(tables):
            problems.append(f"{given.place} must be given once, or once for each frequency")
        for table, value in zip(tables, values, strict=False):
            if not (value.in_file and key in table):
                table[key] = value
    if tables or "beacon" in tree:
        tree["beacon"] = tables


def _own(table: _Tree) -> float | None:
    return _frequency_hz(table["frequency"].value) if "frequency" in table else None


def _values(node: Any) -> Any:
    if isinstance(node, dict):
        return {key: _values(value) for key, value in node.items()}
    if isinstance(node, list):
        return [_values(item) for item in node]
    return node.value


def _describe(failure: Mapping[str, Any], tree: _Tree, config_path: Path | None) -> str:
    path, field = keys.field_at(failure["loc"])
    rule = keys.allowed(failure, field)
    node = _find(tree, path)
    name = ".".join(step for step in path if isinstance(step, str))
    if not isinstance(node, _Given):
        # A rule about several keys, which its own words name.
        return ": ".join(str(part) for part in (config_path, name, rule) if part)
    joint = " " if rule.startswith(("must ", "is ", "can't ", "needs ")) else ": "
    value = keys.shown(name, field, node.value)
    if isinstance(node.value, str) and len(node.value) > 3 and keys.is_secret(name, field):
        # A half-typed URL is also the start of the rule's own example, which must stay.
        rule = re.sub(re.escape(node.value) + r"(?!\w|://)", "***", rule)
    return node.place + joint + rule.rstrip(".") + (f" (it is {value})" if value else "")


def _find(node: Any, path: Sequence[str | int]) -> Any:
    for step in path:
        if isinstance(node, _Given):
            break
        try:
            node = node[step]
        except (LookupError, TypeError):
            return None
    return node


def _repeated_beacons(tree: _Tree, config_path: Path | None) -> list[str]:
    problems = []
    seen: set[str] = set()
    tables = tree["beacon"] if isinstance(tree.get("beacon"), list) else []
    for number, table in enumerate(tables if len(tables) > 1 else (), 1):
        if "frequency" not in table:
            place = f"{config_path}: " if config_path else ""
            problems.append(
                f"{place}[[beacon]] {number}: each of several beacons needs its frequency"
            )
        places = {}
        for key in sorted(table.keys() & {"frequency", "name"}):
            with suppress(ValidationError):
                places[Beacon.model_validate({key: table[key].value}).label] = table[key].place
        problems += [
            f"{place}: beacon {label} is given twice. Each needs a frequency and a name of its own"
            for label, place in places.items()
            if label in seen
        ]
        seen.update(places)
    return problems
