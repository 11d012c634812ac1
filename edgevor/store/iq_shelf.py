"""A folder of SigMF recordings under a size cap.

Names begin with numbers that only count up, so the oldest is known without trusting a clock.
"""

import contextlib
import errno
import logging
import re
import shutil
from collections.abc import Collection
from pathlib import Path

from edgevor.store.iq_file import DATA, META

log = logging.getLogger(__name__)

RESERVE_BYTES = 200_000_000
"""IQ never takes the last of the disk: the records matter more."""


def _number(name: str) -> int:
    found = re.match(r"(?:run-)?(\d+)", name)
    return int(found[1]) if found else 0


def _order(path: Path) -> tuple[int, int]:
    return _number(path.parent.name), _number(path.name)


def data_files(folder: Path) -> list[Path]:
    """Oldest first."""
    return sorted(folder.rglob(f"*{DATA}"), key=_order)


def next_number(folder: Path) -> int:
    return 1 + max((_number(path.name) for path in folder.glob(f"*{DATA}")), default=0)


class Shelf:
    def __init__(self, folder: Path, cap_bytes: float) -> None:
        self.folder = folder
        self.cap_bytes = cap_bytes
        self._room_bytes = 0.0

    def claim(self, size_bytes: int, open_files: dict[Path, int]) -> bool:
        """Make room by deleting the oldest recordings; `open_files` stay, at the sizes given.

        False if the cap doesn't allow it. A disk that doesn't is an OSError.
        """
        if size_bytes > self._room_bytes:
            self._room_bytes = self._clear(size_bytes, open_files)
        if size_bytes > self._room_bytes:
            return False
        self._room_bytes -= size_bytes
        return True

    def _clear(self, size_bytes: int, open_files: dict[Path, int]) -> float:
        self.folder.mkdir(parents=True, exist_ok=True)
        old = {p: _size(p) for p in data_files(self.folder) if p not in open_files}
        # The metadata of an open file keeps growing.
        under_cap = self.cap_bytes - sum(old.values()) - sum(open_files.values())
        under_cap -= min(0.01 * self.cap_bytes, 1e6) * max(len(open_files), 1)
        on_disk = shutil.disk_usage(self.folder).free - RESERVE_BYTES
        # Nothing is deleted in vain.
        if size_bytes > on_disk + sum(old.values()):
            raise OSError(errno.ENOSPC, "the disk is nearly full", str(self.folder))
        if size_bytes > under_cap + sum(old.values()):
            return 0.0
        for path, size in old.items():
            if size_bytes <= min(under_cap, on_disk):
                break
            log.info("Deleting %s to make room", path)
            _delete(path, keep=(self.folder, *(open_path.parent for open_path in open_files)))
            under_cap, on_disk = under_cap + size, on_disk + size
        # Others use the disk too, so look again before long.
        return min(under_cap, on_disk, size_bytes + RESERVE_BYTES / 4)


def _size(data_path: Path) -> int:
    size = 0
    for path in (data_path, data_path.with_suffix(META)):
        with contextlib.suppress(FileNotFoundError):
            size += path.stat().st_size
    return size


def _delete(data_path: Path, keep: Collection[Path]) -> None:
    for suffix in (META, ".draft", DATA):
        data_path.with_suffix(suffix).unlink(missing_ok=True)
    if data_path.parent not in keep:
        with contextlib.suppress(OSError):
            data_path.parent.rmdir()
