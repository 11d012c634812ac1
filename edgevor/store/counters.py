"""Numbers that must never be given out twice: each beacon's `seq`, and the run's.

They live outside SQLite, in a file of fixed size that is overwritten in place, so that a full
disk or a corrupt store can't take them back. Numbers are leased ahead and the lease is synced;
after a power cut we go on from its end. The exact count is noted too, unsynced: it is good for
as long as the kernel that holds it has not gone down, so a mere crash leaves no gap.
"""

import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from edgevor.errors import InputError
from edgevor.store.folder import sync_names

FILE_NAME = "counters"
LEASE = 1000
BOOT_ID = Path("/proc/sys/kernel/random/boot_id")

_VERSION = 1
# Two slots take turns with the lease, so that a torn write spares one. The third is the note.
_SLOT_BYTES = 8192
_NOTE = 2


class Counters:
    def __init__(self, folder: Path) -> None:
        self.lost = False
        """The file is there but unreadable, so numbers may have been used that we can't know."""
        self._path = folder / FILE_NAME
        self._file: int | None = None
        self._generation = 0
        self._boot_mark = ""
        self._leased: dict[str, int] = {}
        self.next: dict[str, int] = {}
        """The first unused number under each name."""
        try:
            content = self._path.read_bytes()
        except OSError:
            self.lost = os.path.lexists(self._path)
            return
        *leases, note = (self._parse(content[i * _SLOT_BYTES :][:_SLOT_BYTES]) for i in range(3))
        lease = max(filter(None, leases), key=lambda slot: slot["generation"], default=None)
        if lease is None:
            self.lost = bool(content.strip())
            return
        self._generation, self._leased = lease["generation"], lease["next"]
        current = note and note["generation"] == self._generation and note["boot"] == self._boot()
        self.next = dict(note["next"] if note and current else self._leased)

    def use(self, following: Mapping[str, int]) -> None:
        """Record that the numbers below these are taken. Call it before they leave the process."""
        for name, number in following.items():
            # Taken out first, so that the names stay in the order of their last use.
            self.next[name] = max(number, self.next.pop(name, 0))
        if any(self.next[name] > self._leased.get(name, 0) for name in following):
            self._lease(self.next | {name: self.next[name] + LEASE for name in following})
        else:
            self._write(_NOTE, self._generation, self.next)

    def settle(self, following: Mapping[str, int] | None = None) -> None:
        """Make the exact counts durable, giving back what is leased."""
        self.next |= following or {}
        self._lease(dict(self.next))

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
            self._file = None

    def _lease(self, limits: dict[str, int]) -> None:
        generation = self._generation + 1
        os.fdatasync(self._write(generation % 2, generation, limits))
        self._generation, self._leased = generation, limits
        self._write(_NOTE, generation, self.next)

    def _write(self, slot: int, generation: int, numbers: dict[str, int]) -> int:
        if self._file is None:
            self._file = self._open()
        names = list(numbers)
        while True:
            values = {"version": _VERSION, "generation": generation, "boot": self._boot_mark}
            text = json.dumps(values | {"next": {name: numbers[name] for name in names}}).encode()
            if len(text) + 10 <= _SLOT_BYTES:
                break
            del names[0]
        line = b"%08x %s\n" % (zlib.crc32(text), text)
        if os.pwrite(self._file, line, slot * _SLOT_BYTES) < len(line):
            raise OSError(f"{self._path} was cut short")
        return self._file

    def _open(self) -> int:
        file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            while (size := os.fstat(file).st_size) < 3 * _SLOT_BYTES:
                os.pwrite(file, b"\n" * (3 * _SLOT_BYTES - size), size)
            sync_names(self._path.parent)
        except OSError:
            os.close(file)
            raise
        self._boot_mark = self._boot()
        return file

    def _boot(self) -> str:
        """Names this boot and this very file: a copy's note may be out of date."""
        try:
            return f"{BOOT_ID.read_text().strip()}/{self._path.stat().st_ino}"
        except OSError:
            return os.urandom(8).hex()

    def _parse(self, slot: bytes) -> dict[str, Any] | None:
        checksum, _, text = slot.partition(b"\n")[0].partition(b" ")
        if not text or checksum != b"%08x" % zlib.crc32(text):
            return None
        values: dict[str, Any] = json.loads(text)
        if values["version"] > _VERSION:
            raise InputError(
                f"{self._path} is from a newer edgevor. Upgrade, or use another --state-dir."
            )
        return values
