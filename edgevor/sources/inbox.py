"""Messages of known length from a stream socket, which may cut them anywhere."""

import socket
import time
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray


class Inbox:
    def __init__(self, link: socket.socket) -> None:
        self._link = link
        self._buffer = np.empty(0, np.uint8)
        self._filled = self._awaited = 0

    def take(self, length: int, timeout_s: float) -> NDArray[np.uint8] | None:
        """The next `length` bytes. If they are late: None, and the same call goes on from there.

        Raises EOFError once the other end has gone.
        """
        if not self._filled:
            self._buffer = np.empty(length, np.uint8)
        deadline_s = time.monotonic() + timeout_s
        while self._filled < length:
            self._await(length - self._filled)
            try:
                self._link.settimeout(max(deadline_s - time.monotonic(), 1e-3))
                count = self._link.recv_into(self._buffer.data[self._filled :])
            except TimeoutError:
                return None
            except OSError:
                count = 0
            if not count:
                raise EOFError
            self._filled += count
            if self._filled < length and time.monotonic() > deadline_s:
                return None
        self._filled = 0
        return self._buffer

    def _await(self, count: int) -> None:
        """Ask to be woken when so many bytes have come, and not by each packet."""
        if count != self._awaited:
            self._awaited = count
            with suppress(OSError):
                self._link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, count)
