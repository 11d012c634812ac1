"""The keys that users write, and what to tell them about one that is wrong."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pydantic import BaseModel, SecretStr
from pydantic.fields import FieldInfo

from edgevor.config.reception import Beacon
from edgevor.config.settings import Settings
from edgevor.config.values import leaves

_SECRET = re.compile(r"pass|secret|token|psk|keys?$|^mqtt$")
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def keys_of(model: type[BaseModel]) -> dict[str, FieldInfo]:
    return {field.alias or name: field for name, field in model.model_fields.items()}


# The keys of a [[beacon]] table that may also stand at the top level, under these names.
BEACON_KEYS = {
    "beacon_position": "position",
    **{key: key for key in keys_of(Beacon) if key != "name" and key not in keys_of(Settings)},
}
TOP_KEYS = {
    **keys_of(Settings),
    **{key: keys_of(Beacon)[inner] for key, inner in BEACON_KEYS.items()},
}


def table_of(field: FieldInfo) -> type[BaseModel] | None:
    """The model of a key that holds a table, or a list of tables."""
    for kind in leaves(field.annotation):
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            return kind
    return None


def canonical(key: str, model: type[BaseModel]) -> str:
    """A key in any case, with dashes, or under the name that the code uses."""
    key = key.strip().lower().replace("-", "_")
    fields = (
        {**Beacon.model_fields, **model.model_fields} if model is Settings else model.model_fields
    )
    return (fields[key].alias or key) if key in fields else key


def suggestion(key: str, known: Iterable[str]) -> str | None:
    import difflib

    known = list(known)
    near = difflib.get_close_matches(key[:80], known, n=1, cutoff=0.7)
    near = near or [name for name in known if len(key) > 2 and key in name]
    near = near or difflib.get_close_matches(key[:80], known, n=1, cutoff=0.6)
    return near[0] if near else None


def field_at(path: Sequence[str | int]) -> tuple[list[str | int], FieldInfo | None]:
    """The part of a validation error's location that is keys, and the field that it ends at."""
    model: type[BaseModel] | None = Settings
    keys: list[str | int] = []
    field = None
    for step in path:
        if isinstance(step, int):
            keys.append(step)
        elif model and (key := canonical(step, model)) in keys_of(model):
            field = keys_of(model)[key]
            model = table_of(field)
            keys.append(key)
    return keys, field


def is_secret(key: str, field: FieldInfo | None) -> bool:
    return field is None or bool(_SECRET.search(key)) or SecretStr in leaves(field.annotation)


def shown(key: str, field: FieldInfo | None, value: object) -> str:
    """The value as an error may quote it: empty if it is, or might hold, a secret."""
    if field is None or table_of(field) or not isinstance(value, str | int | float):
        return ""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if is_secret(key, field) or re.search(r"@|//|=", text):
        return ""
    text = text if len(text) <= 60 else text[:57] + "..."
    return repr(text) if isinstance(value, str) else text


def allowed(error: Mapping[str, Any], field: FieldInfo | None) -> str:
    """What a key must be, from pydantic's account of its failure."""
    kind: str = error["type"]
    if kind in ("value_error", "assertion_error"):
        return str(error["ctx"]["error"])
    if field and kind.startswith(("float", "int", "finite", "greater", "less")):
        bounds = [
            f"{words} {getattr(rule, name):g}"
            for name, words in _BOUNDS.items()
            for rule in field.metadata
            if getattr(rule, name, None) is not None
        ]
        kinds = list(leaves(field.annotation))
        number = "a number" if float in kinds else "a whole number"
        text = f"must be {number}" + (f" that is {' and '.join(bounds)}" if bounds else "")
        return text + "".join(f", or {choice}" for choice in kinds if isinstance(choice, str))
    if kind.startswith("bool"):
        return "must be true or false"
    if kind in ("string_type", "path_type"):
        return "must be text in quotes"
    if kind in ("model_type", "dict_type"):
        return "must be a table"
    if kind in ("tuple_type", "list_type"):
        return "must be a list"
    if kind == "missing":
        return "is needed"
    return re.sub(r"^\w+ should", "must", error["msg"])
