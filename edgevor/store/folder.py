"""The state folder around the store: its lock, corrupt stores, and a copy of the alarm state."""

import fcntl
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from edgevor.errors import InputError
from edgevor.store.schema import FILE_NAME

_STATE_COPY = "alarm-state.json"
_STATE_COPY_VERSION = 1


def lock(folder: Path) -> int:
    """The lock is on the folder itself, which works on a full or read-only disk too.

    It lasts until the descriptor is closed, or the process dies.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"can't use {folder}: {reason}. Choose another --state-dir.") from None
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(handle)
        raise InputError(
            f"another edgevor is already running on {folder}. "
            "Stop it, or give this one its own --state-dir."
        ) from None
    return handle


def sync_names(folder: Path) -> None:
    """Make the names in a folder survive a power cut, where the file system can."""
    handle = os.open(folder, os.O_RDONLY)
    with suppress(OSError):
        os.fsync(handle)
    os.close(handle)


def set_aside(folder: Path) -> Path:
    """Move the store into a folder of its own, where `export` can still be tried on it."""
    number = 1
    while (aside := folder / f"corrupt-{number}").exists():
        number += 1
    aside.mkdir()
    # The log first: a new file must never meet the old one's.
    for name in (f"{FILE_NAME}{suffix}" for suffix in ("-wal", "-shm", "-journal", "")):
        with suppress(FileNotFoundError):
            (folder / name).rename(aside / name)
    return aside


def store_bytes(folder: Path) -> int:
    size_bytes = 0
    for suffix in ("", "-wal", "-shm"):
        with suppress(OSError):
            size_bytes += (folder / f"{FILE_NAME}{suffix}").stat().st_size
    return size_bytes


def write_state_copy(folder: Path, state: dict[str, Any] | None) -> None:
    draft = folder / f"{_STATE_COPY}.new"
    with suppress(OSError):
        with draft.open("w") as file:
            json.dump({"version": _STATE_COPY_VERSION, "state": state}, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(folder / _STATE_COPY)


def read_state_copy(folder: Path) -> dict[str, Any] | None:
    try:
        copy = json.loads((folder / _STATE_COPY).read_bytes())
        is_newer, state = copy["version"] > _STATE_COPY_VERSION, dict(copy["state"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if is_newer:
        raise InputError(f"{folder} is from a newer edgevor. Upgrade, or use another --state-dir.")
    return state
