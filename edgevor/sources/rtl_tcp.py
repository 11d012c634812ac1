"""A dongle on another machine, served by rtl_tcp. pyrtlsdr's TCP client speaks another protocol."""

import math
import socket
import struct
import threading
import time
from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from edgevor.config.values import Address
from edgevor.sources.inbox import Inbox
from edgevor.sources.radio import TUNER_NAMES, Chunk, RadioError, block_bytes
from edgevor.sources.threaded import FROZEN_S
from edgevor.sources.tuning import Tuning
from edgevor.stream import SourceKind

_GREETING = struct.Struct(">4sII")
_SERVER_BUFFER_BYTES = 256 * 1024
_SETTLE_S = 0.5

# The server tells its tuner but not that tuner's steps, which are in tenths of a dB.
# fmt: off
_R82XX = (0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254, 280, 297, 328, 338,
          364, 372, 386, 402, 421, 434, 439, 445, 480, 496)
_STEPS = {
    "E4000": (-10, 15, 40, 65, 90, 115, 140, 165, 190, 215, 240, 290, 340, 420),
    "FC0012": (-99, -40, 71, 179, 192),
    "FC0013": (-99, -73, -65, -63, -60, -58, -54, 58, 61, 63, 65, 67, 68, 70, 71, 179, 181, 182,
               184, 186, 188, 191, 197),
    "R820T": _R82XX,
    "R828D": _R82XX,
}
# fmt: on


class _Command(IntEnum):
    FREQUENCY = 1
    RATE = 2
    MANUAL_GAIN = 3
    GAIN = 4
    PPM = 5
    DIGITAL_AGC = 8
    BIAS_TEE = 14


class RtlTcp:
    """A `Radio`."""

    kind: SourceKind = "rtl_tcp"
    unread_chunks = 0
    frozen_cure = "Check the network and the server's dongle, or restart rtl_tcp."

    def __init__(
        self,
        address: Address,
        *,
        ppm: int = 0,
        bias_tee: bool = False,
        external_clock: bool = False,
        timeout_s: float = FROZEN_S,
    ) -> None:
        self.name = f"rtl_tcp at {address.host}:{address.port}"
        self.tuner = "unknown"
        self.gains_db: Sequence[float] = (0.0,)
        self.caveat = (
            "rtl_tcp has no command to turn dithering off, so the carrier's phase won't follow the "
            "external clock. Bearings and times are unaffected."
            if external_clock
            else None
        )
        self._address = address
        self._ppm = ppm
        self._bias_tee = bias_tee
        self._timeout_s = timeout_s
        self._socket: socket.socket | None = None
        self._inbox: Inbox
        self._block_bytes = self._settle_bytes = self._unsettled_bytes = 0

    def connect(self, tuning: Tuning, stop: threading.Event) -> None:
        try:
            self._socket = socket.create_connection(self._address, self._timeout_s)
        except OSError as error:
            raise RadioError(
                f"Can't reach {self.name}: {error.strerror or error}. Start it there with "
                f"`rtl_tcp -a 0.0.0.0 -p {self._address.port}`, and check the address."
            ) from None
        self._inbox = Inbox(self._socket)
        if (greeting := self._take(_GREETING.size, self._timeout_s)) is None:
            raise RadioError(
                f"No greeting from {self.name}. It serves one client at a time: stop any other."
            )
        magic, tuner, _ = _GREETING.unpack(greeting.data)
        if magic != b"RTL0":
            raise RadioError(f"What answers as {self.name} is some other service. Check the port.")
        self.tuner = TUNER_NAMES.get(tuner, "unknown")
        self.gains_db = [step / 10 for step in _STEPS.get(self.tuner, (0,))]
        # A power of two, so that blocks end where the server's buffers do, and are timed by them.
        self._block_bytes = 1 << round(math.log2(block_bytes(tuning.rate_hz)))
        # Commands are never acknowledged, and the server is part-way through a buffer by then.
        self._settle_bytes = _SERVER_BUFFER_BYTES + round(2 * _SETTLE_S * tuning.rate_hz)
        # The server keeps the last client's settings, so the defaults have to be sent as well.
        self._send(_Command.RATE, tuning.rate_hz)
        self._send(_Command.PPM, self._ppm)
        self._send(_Command.FREQUENCY, tuning.center_hz)
        self._send(_Command.DIGITAL_AGC, 0)
        self._send(_Command.MANUAL_GAIN, 1)
        self._send(_Command.BIAS_TEE, self._bias_tee)

    def set_gain(self, gain_db: float) -> None:
        self._send(_Command.GAIN, round(10 * gain_db))

    def read(self, timeout_s: float) -> Chunk | None:
        # Whole blocks of even length keep I and Q paired, wherever TCP cuts the stream.
        if (data := self._take(self._block_bytes, timeout_s)) is None:
            return None
        settled = self._unsettled_bytes <= 0
        self._unsettled_bytes -= len(data)
        return Chunk(data.reshape(-1, 2), time.monotonic(), settled)

    def _take(self, length: int, timeout_s: float) -> NDArray[np.uint8] | None:
        try:
            return self._inbox.take(length, timeout_s)
        except EOFError:
            raise self._hung_up() from None

    def _send(self, command: _Command, value: int) -> None:
        assert self._socket
        self._unsettled_bytes = self._settle_bytes
        try:
            self._socket.sendall(struct.pack(">BI", command, value & 0xFFFFFFFF))
        except OSError:
            raise self._hung_up() from None

    def _hung_up(self) -> RadioError:
        return RadioError(f"The connection to {self.name} was lost. {self.frozen_cure}")

    def disconnect(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def close(self) -> None:
        self.disconnect()
