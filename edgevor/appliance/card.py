"""Reading the card's config so that one mistake doesn't cut the station off, and reporting it."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from edgevor.appliance.network import PATHS, SUPPLICANT, host_name, network_files
from edgevor.config.document import read_document
from edgevor.config.keys import canonical
from edgevor.config.load import load_settings
from edgevor.config.network import Network
from edgevor.config.settings import Settings
from edgevor.errors import InputError

CONFIG_NAME = "edgevor.toml"
REPORT_NAME = "edgevor-error.txt"

# Keys that stand or fall together.
_GROUPS = (
    ("wifi_ssid", "wifi_password", "wifi_country", "hotspot"),
    ("address", "gateway", "dns"),
    ("ntp",),
    ("ssh_keys",),
)


@dataclass(frozen=True)
class Card:
    host: str
    network: Network
    mistakes: str | None


def read_card(folder: Path) -> Card:
    path = folder / CONFIG_NAME
    mistakes = None
    document: dict[str, Any] = {}
    try:
        load_settings({}, path, environment={})
    except InputError as error:
        mistakes = str(error)
    with suppress(InputError):
        document = {
            canonical(key, Settings): value for key, value in read_document(path)[0].items()
        }
    host = host_name(str(document.get("station", "")))
    return Card(host, _sound_part(document.get("network")), mistakes)


def _sound_part(table: object) -> Network:
    if not isinstance(table, dict):
        return Network()
    given = {canonical(key, Network): value for key, value in table.items()}
    sound = {}
    for group in _GROUPS:
        values = {key: given[key] for key in group if key in given}
        with suppress(ValidationError):
            Network.model_validate(values)
            sound.update(values)
    return Network.model_validate(sound)


def write_network(card: Card, run: Path) -> None:
    files = network_files(card.network, card.host)
    for name in PATHS:
        path = run / name
        path.unlink(missing_ok=True)
        if name in files:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(0o600 if name == SUPPLICANT else 0o644)
            path.write_text(files[name], encoding="utf-8")


def write_report(folder: Path, mistakes: str | None) -> None:
    """Leave the mistakes beside the config, or take away a report that is no longer true."""
    path = folder / REPORT_NAME
    if mistakes is None:
        if path.exists():
            with _writable(folder):
                path.unlink()
        return
    for prefix in (f"{folder}/", "/etc/edgevor/"):
        mistakes = mistakes.replace(prefix, "")
    text = (
        f"The receiver did not start, because of this:\n\n{mistakes.strip()}\n\n"
        f"Correct {CONFIG_NAME} and start the Pi again. This file goes away once all is well.\n"
    )
    # The mark and the line ends are for Notepad.
    data = text.replace("\n", "\r\n").encode("utf-8-sig", "replace")
    if not path.exists() or path.read_bytes() != data:
        with _writable(folder):
            path.write_bytes(data)


@contextmanager
def _writable(folder: Path) -> Iterator[None]:
    """FAT has no journal, so the partition is read-only but for these moments."""
    if not os.statvfs(folder).f_flag & os.ST_RDONLY:
        yield
        return
    subprocess.run(["mount", "-o", "remount,rw", folder], check=True)
    try:
        yield
    finally:
        subprocess.run(["mount", "-o", "remount,ro", folder], check=True)
