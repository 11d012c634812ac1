"""The daemon's end of the process in `dongle_worker.py`: its life, its pipes and its ring."""

import contextlib
import io
import json
import logging
import mmap
import os
import select
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgevor.sources import dongle_worker
from edgevor.sources.dongle_worker import HEADER, SAMPLES, SLOT_BYTES, SLOTS

log = logging.getLogger(__name__)

Bytes = NDArray[np.uint8]

_MOST_LENT = SLOTS - 4


class Message(NamedTuple):
    kind: bytes
    payload: Bytes
    sent_monotonic_s: float


class WorkerLink:
    """Raises OSError if the worker can't be started, and EOFError once it has gone."""

    def __init__(self) -> None:
        with contextlib.ExitStack() as ours, contextlib.ExitStack() as theirs:
            ring = theirs.enter_context(_shared_file()).fileno()
            os.ftruncate(ring, SLOTS * SLOT_BYTES)
            self._ring = mmap.mmap(ring, 0, access=mmap.ACCESS_READ)
            self._reports, far_reports = os.pipe()
            ours.callback(os.close, self._reports)
            theirs.callback(os.close, far_reports)
            far_freed, freed = os.pipe()
            self._freed = ours.enter_context(io.FileIO(freed, "w"))
            theirs.callback(os.close, far_freed)
            files = (far_reports, ring, far_freed)
            # librtlsdr chatters at each opening, which would flood the journal in an outage.
            self._process = subprocess.Popen(
                [sys.executable, "-P", dongle_worker.__file__, *map(str, files)],
                bufsize=0,
                pass_fds=files,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=None if log.isEnabledFor(logging.DEBUG) else subprocess.DEVNULL,
            )
            assert self._process.stdin
            self._commands = ours.enter_context(self._process.stdin)
            self._files = ours.pop_all()
        self._closing = threading.RLock()
        self._poller = select.poll()
        self._poller.register(self._reports, select.POLLIN)
        self._unread = bytearray()
        self._lent: dict[int, weakref.ref[Bytes]] = {}

    def send(self, command: str, arguments: dict[str, object]) -> None:
        try:
            self._commands.write(json.dumps([command, arguments]).encode() + b"\n")
        except OSError:
            raise EOFError from None

    def receive(self, timeout_s: float) -> Message | None:
        deadline_s = time.monotonic() + timeout_s
        while (message := self._next()) is None:
            if not self._poller.poll(max(deadline_s - time.monotonic(), 0.0) * 1e3):
                return None
            if not (more := os.read(self._reports, 4096)):
                raise EOFError
            self._unread += more
        return message

    def kill(self, timeout_s: float) -> None:
        self._process.kill()
        with self._closing:
            self._files.close()
        # It may be stuck in the kernel, where even this can't reach it.
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout_s)

    def _next(self) -> Message | None:
        if len(self._unread) < HEADER.size:
            return None
        kind, slot, length, sent_s = HEADER.unpack_from(self._unread)
        end = HEADER.size + (0 if kind == SAMPLES else length)
        if len(self._unread) < end:
            return None
        answer = np.frombuffer(self._unread[HEADER.size : end], np.uint8)
        del self._unread[:end]
        return Message(kind, self._samples(slot, length) if kind == SAMPLES else answer, sent_s)

    def _samples(self, slot: int, length: int) -> Bytes:
        """The slot itself, which is freed when the last view of it goes. So it may be kept.

        A reader that keeps many gets copies, or the worker would have nowhere to write.
        """
        samples = np.frombuffer(self._ring, np.uint8, length, slot * SLOT_BYTES)
        self._lent[slot] = weakref.ref(samples, lambda _: self._free(slot))
        return samples if len(self._lent) <= _MOST_LENT else samples.copy()

    def _free(self, slot: int) -> None:
        """On whichever thread lets go of the samples, perhaps after the worker has gone."""
        del self._lent[slot]
        with self._closing, contextlib.suppress(OSError, ValueError):
            self._freed.write(bytes([slot]))


def _shared_file() -> IO[bytes]:
    """In memory, where the system can."""
    if hasattr(os, "memfd_create"):
        return io.FileIO(os.memfd_create("edgevor-dongle"), "r+")
    return tempfile.TemporaryFile(buffering=0)
