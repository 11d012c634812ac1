"""Fixes through gpsd-py3, fenced in.

The library keeps one socket for the whole process, with no time-out, and fills in 0.0 for
whatever gpsd leaves out. So we load a copy of our own, give it a socket that does time out, and
take a fix from it only when gpsd's stream has just announced that very fix.
"""

import importlib.util
import logging
import socket
from datetime import UTC
from types import SimpleNamespace
from typing import Any

from edgevor.gps.track import Fix

_SILENCED = logging.Logger("gpsd-py3")
_SILENCED.addHandler(logging.NullHandler())


class Poller:
    def __init__(self, family: int, peer: tuple[Any, ...], timeout_s: float) -> None:
        spec = importlib.util.find_spec("gpsd")
        assert spec
        assert spec.loader
        self._library: Any = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(self._library)
        sockets = SimpleNamespace(
            socket=self._new_socket, AF_INET=family, SOCK_STREAM=socket.SOCK_STREAM
        )
        vars(self._library).update(logger=_SILENCED, socket=sockets)
        self._peer = peer
        self._timeout_s = timeout_s
        self._socket: socket.socket | None = None

    def fix(self) -> Fix | None:
        """gpsd's latest fix, of whatever age and without its height. None if it has none.

        Raises ConnectionError if gpsd doesn't answer.
        """
        try:
            if self._socket is None:
                self._library.connect(*self._peer[:2])
            response = self._library.get_current()
        except (UserWarning, LookupError):
            return None
        except Exception as error:  # It raises a bare Exception for an answer that it can't place.
            self.close()
            raise ConnectionError(str(error)) from None
        if response.mode < 2 or not response.time or response.position() == (0.0, 0.0):
            return None
        utc_s = response.get_time().replace(tzinfo=UTC).timestamp()
        return Fix(utc_s, response.lat, response.lon, None, response.hspeed, response.track)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = self._library.gpsd_socket = self._library.gpsd_stream = None

    def _new_socket(self, family: int, kind: int) -> socket.socket:
        self._socket = socket.socket(family, kind)
        self._socket.settimeout(self._timeout_s)
        return self._socket
