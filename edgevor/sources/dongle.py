"""An RTL-SDR on this machine's USB, held by the process in `dongle_worker.py`."""

import contextlib
import importlib.util
import json
import threading
import time
from collections.abc import Sequence
from typing import Any

from edgevor.errors import InputError, missing_extra
from edgevor.sources.dongle_link import Bytes, Message, WorkerLink
from edgevor.sources.dongle_worker import BUFFERS, DONE, FAILED, SAMPLES, SLOT_BYTES, SLOTS
from edgevor.sources.live import HEARTBEAT_S
from edgevor.sources.radio import TUNER_NAMES, Chunk, RadioError, block_bytes
from edgevor.sources.threaded import FROZEN_S
from edgevor.sources.tuning import Tuning
from edgevor.stream import SourceKind

_OPEN_S = 15.0
"""Time for Python to start on a busy Pi, and for the tuner to be found."""
_SETTLE_BLOCKS = 2

_PROBLEMS = {
    "absent": "No RTL-SDR dongle was found. Plug one in, or try another USB port or cable.",
    "serial": "No dongle has the serial {serial}. Those plugged in are: {detail}.",
    "denied": (
        "This user may not open the dongle. Install its udev rule, join the plugdev group and "
        "plug it in again: `edgevor doctor` gives the commands."
    ),
    "busy": (
        "The dongle is in use, by another program or by the kernel's TV driver. Stop that "
        "program, or blacklist dvb_usb_rtl28xxu: `edgevor doctor` gives the commands."
    ),
    "unplugged": "The dongle was unplugged, or lost power ({detail}). Check its cable and supply.",
    "usb": "The dongle failed ({detail}). Check its cable and supply, or plug it in again.",
}


class Dongle:
    """A `Radio`. The worker outlives a connection, and is replaced only if it hangs or dies."""

    kind: SourceKind = "rtlsdr"
    unread_chunks = SLOTS - 2
    frozen_cure = "If this goes on, check its cable and supply, or plug it in again."

    def __init__(
        self,
        serial: str = "",
        *,
        ppm: int = 0,
        bias_tee: bool = False,
        external_clock: bool = False,
        timeout_s: float = FROZEN_S,
        open_s: float = _OPEN_S,
    ) -> None:
        if importlib.util.find_spec("rtlsdr") is None:
            raise missing_extra("A dongle", "rtlsdr")
        self.name = f"dongle {serial}" if serial else "the dongle"
        self.tuner = "unknown"
        self.gains_db: Sequence[float] = (0.0,)
        self.caveat: str | None = None
        self._serial = serial
        self._options = {"ppm": ppm, "bias_tee": bias_tee, "dithering": not external_clock}
        self._timeout_s = timeout_s
        self._open_s = open_s
        self._worker: WorkerLink | None = None
        self._unanswered = self._unsettled = self._block_bytes = 0
        self._asked_s = self._block_s = 0.0
        self._heard_s: float | None = None
        self._started = False

    def connect(self, tuning: Tuning, stop: threading.Event) -> None:
        if self._worker is None:
            self._spawn()
        self._block_bytes = min(block_bytes(tuning.rate_hz), SLOT_BYTES)
        self._block_s = self._block_bytes / 2 / tuning.rate_hz
        self._started, self._unsettled = False, 0
        self._ask("open", serial=self._serial, **tuning._asdict(), **self._options)
        while (message := self._receive(HEARTBEAT_S)) is None:
            if stop.is_set() or time.monotonic() - self._asked_s > self._open_s:
                raise self._stuck()
        facts = self._answer(message.kind, message.payload)
        self.tuner = TUNER_NAMES.get(facts["tuner"], "unknown")
        self.gains_db = facts["gains_db"]
        if self.tuner == "R828D" and not self._options["dithering"]:
            self.caveat = (
                "librtlsdr can't turn dithering off on this R828D tuner, so the carrier's phase "
                "won't follow the external clock. Bearings and times are unaffected."
            )

    def set_gain(self, gain_db: float) -> None:
        self._ask("set_gain", gain_db=gain_db)

    def read(self, timeout_s: float) -> Chunk | None:
        if not self._started:
            self._ask("start", length=self._block_bytes)
            self._started, self._heard_s = True, None
        while message := self._receive(timeout_s):
            kind, payload, arrival_s = message
            if kind != SAMPLES:
                self._answer(kind, payload)
                continue
            if self._unanswered and arrival_s - self._asked_s > self._timeout_s:
                raise self._stuck()
            # A transfer that was filling when the tuner changed holds samples of both kinds.
            is_changing = self._unanswered and arrival_s >= self._asked_s
            self._unsettled = max(self._unsettled - 1, _SETTLE_BLOCKS if is_changing else -1)
            # librtlsdr doesn't tell of an overrun. After a pause that outlasts its buffers there
            # has been one, and the hole lies behind all that they hold.
            overrun = arrival_s - (self._heard_s or arrival_s) > (BUFFERS - 1) * self._block_s
            self._heard_s = arrival_s
            if overrun:
                self._unsettled = BUFFERS + _SETTLE_BLOCKS
            if pairs := len(payload) // 2:
                samples = payload[: 2 * pairs].reshape(-1, 2)
                return Chunk(samples, arrival_s, self._unsettled < 0, overrun)
        return None

    def disconnect(self) -> None:
        if self._worker is None:
            return
        with contextlib.suppress(RadioError):
            self._ask("release")
            while time.monotonic() - self._asked_s < self._timeout_s / 2:
                message = self._receive(HEARTBEAT_S)
                if message and message.kind == DONE and bytes(message.payload) == b'"released"':
                    self._unanswered = 0
                    return
        self._kill()

    def close(self) -> None:
        self.disconnect()
        self._kill()

    def _spawn(self) -> None:
        try:
            self._worker, self._unanswered = WorkerLink(), 0
        except OSError as error:
            raise RadioError(f"Can't start the dongle's reader: {error.strerror}.") from None

    def _kill(self) -> None:
        if self._worker:
            self._worker.kill(self._timeout_s)
        self._worker = None

    def _ask(self, command: str, **arguments: object) -> None:
        self._unanswered += 1
        self._asked_s = time.monotonic()
        assert self._worker
        try:
            self._worker.send(command, arguments)
        except EOFError:
            raise self._crashed() from None

    def _receive(self, timeout_s: float) -> Message | None:
        assert self._worker
        try:
            return self._worker.receive(timeout_s)
        except EOFError:
            raise self._crashed() from None

    def _answer(self, kind: bytes, payload: Bytes) -> Any:
        self._unanswered -= 1
        self._unsettled = max(self._unsettled, _SETTLE_BLOCKS)
        answer = json.loads(bytes(payload))
        if kind != FAILED:
            return answer
        if answer["cause"] == "library":
            raise InputError(
                f"pyrtlsdr can't load librtlsdr ({answer['detail']}). It needs one that has "
                "rtlsdr_set_dithering: run `pip install pyrtlsdrlib`. On 32-bit ARM, where that "
                "has no wheel, run rtl_tcp and use --source rtl_tcp://127.0.0.1:1234."
            )
        problem = _PROBLEMS[answer["cause"]].format(serial=self._serial, **answer)
        raise RadioError(problem, answer["cause"])

    def _stuck(self) -> RadioError:
        self._kill()
        return RadioError(f"The dongle doesn't answer. {self.frozen_cure}")

    def _crashed(self) -> RadioError:
        self._kill()
        return RadioError(f"The dongle's driver crashed. {self.frozen_cure}")
