"""Messages of known length from a stream socket, which may cut them anywhere."""

import socket
import time


class Inbox:
    def __init__(self, link: socket.socket) -> None:
        self._link = link
        self._buffer = bytearray()
        self._filled = 0

    def take(self, length: int, timeout_s: float) -> bytearray | None:
        """The next `length` bytes. If they are late: None, and the same call goes on from there.

        Raises EOFError once the other end has gone.
        """
        if not self._filled:
            self._buffer = bytearray(length)
        deadline_s = time.monotonic() + timeout_s
        while self._filled < length:
            try:
                self._link.settimeout(max(deadline_s - time.monotonic(), 1e-3))
                count = self._link.recv_into(memoryview(self._buffer)[self._filled :])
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
