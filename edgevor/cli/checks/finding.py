"""The outcome of one check."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    check: Literal["config", "dongle", "signal", "gps", "clock", "broker", "disk"]
    verdict: Literal["ok", "warning", "failed", "skipped"]
    message: str
    cure: str | None = None
    commands: tuple[str, ...] = ()
    """Shell commands that carry the cure out."""
