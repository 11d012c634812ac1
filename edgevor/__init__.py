"""A precision VOR receiver. The public API is what `__all__` names; the rest is internal."""

import importlib
from typing import Any

__version__ = "0.1.0"

__all__ = [
    "AlarmRecord",
    "BearingRecord",
    "InputError",
    "SummaryRecord",
    "decode_file",
    "decode_samples",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(importlib.import_module("edgevor.api"), name)
    raise AttributeError(f"module 'edgevor' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
