"""The process that holds the dongle, through pyrtlsdr. `dongle.py` is the other end.

A librtlsdr call may never return, and only the death of its process frees the USB device. A
process of its own also times each block without waiting for the daemon's interpreter lock.

Commands come as JSON lines. Each is answered by DONE or FAILED, and SAMPLES flow in between.
"""

import contextlib
import json
import os
import signal
import socket
import struct
import sys
import threading
import time
from typing import Any

HEADER = struct.Struct("=cId")
"""Kind, length of what follows, and monotonic time."""
SAMPLES, DONE, FAILED = b"S", b"D", b"F"

BUFFERS = 32
"""USB transfers in flight. With 40 ms in each, the reader may be over a second late."""


class _Refused(Exception):
    def __init__(self, cause: str, detail: object = "") -> None:
        self.report = {"cause": cause, "detail": str(detail)}


def _device_class() -> Any:
    # NumPy would only add to start-up and memory: the bytes are passed on as they are.
    sys.modules["numpy"] = None  # type: ignore[assignment]
    os.environ.pop("RTLSDR_CLIENT_MODE", None)
    try:
        import rtlsdr
    except (ImportError, AttributeError, OSError) as error:
        raise _Refused("library", error) from None

    class Device(rtlsdr.RtlSdr):  # type: ignore[misc]
        DEFAULT_ASYNC_BUF_NUMBER = BUFFERS
        dev_p = None

        def __init__(self) -> None:
            """Opening is left until we hold the object, to release it if that half succeeds."""

        def close(self) -> None:
            """pyrtlsdr calls this on any failure, though a read may still be using the handle."""

        def release(self) -> None:
            self.device_opened = bool(self.dev_p)
            super().close()

        @staticmethod
        def count() -> int:
            return int(rtlsdr.librtlsdr.rtlsdr_get_device_count())

    return Device


class Worker:
    def __init__(self, link: socket.socket) -> None:
        self._link = link
        self._sending = threading.Lock()
        self._device: Any = None
        self._reader: threading.Thread | None = None
        self._stopping = False

    def serve(self) -> None:
        with contextlib.suppress(OSError):
            for line in self._link.makefile("rb"):
                name, arguments = json.loads(line)
                try:
                    self._answer(DONE, getattr(self, name)(**arguments))
                except _Refused as refusal:
                    self._answer(FAILED, refusal.report)
                except OSError as error:
                    cause = {-3: "denied", -6: "busy"}.get(error.errno or 0, "usb")
                    self._answer(FAILED, _Refused(cause, error).report)

    def open(
        self, serial: str, center_hz: int, rate_hz: int, ppm: int, bias_tee: bool, dithering: bool
    ) -> dict[str, Any]:
        device = self._device = _device_class()()
        if not device.count():
            raise _Refused("absent")
        index = 0
        if serial:
            # pyrtlsdr's own search reports an unknown serial as "access denied".
            serials = device.get_device_serial_addresses()
            if serial not in serials:
                raise _Refused("serial", ", ".join(serials))
            index = serials.index(serial)
        # Dithering is read when the tuner is tuned, so it has to be given here.
        device.open(index, dithering_enabled=dithering)
        device.sample_rate = rate_hz
        # Setting the value that it already has counts as a failure, as does reading one below 0.
        if ppm:
            device.freq_correction = ppm
        device.center_freq = center_hz
        device.set_agc_mode(False)
        device.set_bias_tee(bias_tee)
        return {"tuner": device.get_tuner_type(), "gains_db": device.valid_gains_db or [0.0]}

    def start(self, length: int) -> None:
        self._stopping = False
        self._reader = threading.Thread(target=self._read, args=(length,), daemon=True)
        self._reader.start()

    def set_gain(self, gain_db: float) -> None:
        self._device.gain = gain_db

    def release(self) -> str:
        self._stopping = True
        while self._reader and self._reader.is_alive():
            # This fails if the read has yet to begin, or has just ended.
            with contextlib.suppress(OSError):
                self._device.cancel_read_async()
            self._reader.join(0.1)
        if self._device:
            if self._device.dev_p:
                with contextlib.suppress(OSError):
                    self._device.set_bias_tee(False)
            self._device.release()
        self._device = self._reader = None
        return "released"

    def _read(self, length: int) -> None:
        detail: object = "its stream ended"
        try:
            self._device.read_bytes_async(self._on_bytes, length)
        except OSError as error:
            detail = error
        if not self._stopping:
            self._answer(FAILED, _Refused("unplugged", detail).report)

    def _on_bytes(self, buffer: Any, _: object) -> None:
        # The library takes its buffer back when we return. By then the kernel has a copy.
        self._send(SAMPLES, memoryview(buffer).cast("B"))

    def _answer(self, kind: bytes, value: object) -> None:
        self._send(kind, json.dumps(value).encode())

    def _send(self, kind: bytes, payload: bytes | memoryview) -> None:
        header = HEADER.pack(kind, len(payload), time.monotonic())
        # If the daemon has gone, `serve` finds out. An exception in a callback would be ignored.
        with self._sending, contextlib.suppress(OSError):
            self._link.sendall(header)
            self._link.sendall(payload)


def main() -> None:
    # Ctrl-C and systemd signal us along with the daemon, which will dismiss us in good order.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    daemon_pid = os.getppid()
    worker = Worker(socket.socket(fileno=int(sys.argv[1])))

    def serve() -> None:
        try:
            worker.serve()
            signal.alarm(2)
            worker.release()
        finally:
            os._exit(0)

    threading.Thread(target=serve, daemon=True).start()
    # Were we stuck in a call when the daemon was killed, we would keep the dongle from the next.
    while os.getppid() == daemon_pid:
        time.sleep(1)
    time.sleep(1)
    os._exit(1)


if __name__ == "__main__":
    main()
