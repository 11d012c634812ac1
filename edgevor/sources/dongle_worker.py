"""The process that holds the dongle, through pyrtlsdr. `dongle_link.py` is the other end.

A librtlsdr call may never return, and only the death of its process frees the USB device. A
process of its own also times each block without waiting for the daemon's interpreter lock.

Commands come as JSON lines on standard input. Each is answered by DONE or FAILED, and SAMPLES are
announced in between. They lie in a ring, a file in memory that holds more than a pipe could, so
the daemon may sleep through several blocks. It names each slot that it is done with, in one byte.
"""

import contextlib
import ctypes
import importlib.util
import json
import mmap
import os
import signal
import struct
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

HEADER = struct.Struct("=cBId")
"""Kind, slot, length of what is in that slot or else of what follows, and monotonic time."""
SAMPLES, DONE, FAILED = b"S", b"D", b"F"

BUFFERS = 20
"""USB transfers in flight. With 65 ms in each, the reader may be over a second late."""
SLOTS = 24
SLOT_BYTES = 256 * 1024
"""librtlsdr's own size of transfer. Larger ones would ask more of a small board's kernel."""

_ON_BYTES = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_uint32, ctypes.c_void_p)


class _Refused(Exception):
    def __init__(self, cause: str, detail: object = "") -> None:
        self.report = {"cause": cause, "detail": str(detail)}


def _device_class() -> Any:
    # NumPy would only add to start-up and memory, and so would the package's own `__init__`, which
    # brings asyncio and a TCP server.
    sys.modules["numpy"] = None  # type: ignore[assignment]
    try:
        if "rtlsdr" not in sys.modules and (spec := importlib.util.find_spec("rtlsdr")):
            sys.modules["rtlsdr"] = importlib.util.module_from_spec(spec)
        from rtlsdr.librtlsdr import librtlsdr, rtlsdr_read_async_cb_t
        from rtlsdr.rtlsdr import LibUSBError, RtlSdr
    except (ImportError, AttributeError, OSError) as error:
        raise _Refused("library", error) from None

    class Device(RtlSdr):  # type: ignore[misc]
        dev_p = None

        def __init__(self) -> None:
            """Opening is left until we hold the object, to release it if that half succeeds."""

        def close(self) -> None:
            """pyrtlsdr calls this on any failure, though a read may still be using the handle."""

        def release(self) -> None:
            self.device_opened = bool(self.dev_p)
            super().close()

        def stream(self, on_bytes: Callable[[int, int, None], None], length: int) -> None:
            """As `read_bytes_async`, with bare addresses, which cost less than its arrays."""
            callback = _ON_BYTES(on_bytes)
            result = librtlsdr.rtlsdr_read_async(
                self.dev_p, ctypes.cast(callback, rtlsdr_read_async_cb_t), None, BUFFERS, length
            )
            if result < 0:
                raise LibUSBError(result, "Could not read")

        @staticmethod
        def count() -> int:
            return int(librtlsdr.rtlsdr_get_device_count())

    return Device


class Worker:
    def __init__(self, reports: int, ring: int, freed: int) -> None:
        self._reports, self._freed = reports, freed
        self._ring = mmap.mmap(ring, SLOTS * SLOT_BYTES)
        self._ring_address = ctypes.addressof(ctypes.c_char.from_buffer(self._ring))
        self._free = list(range(SLOTS))
        self._sending = threading.Lock()
        self._device: Any = None
        self._reader: threading.Thread | None = None
        self._stopping = False

    def serve(self) -> None:
        with contextlib.suppress(OSError):
            for line in sys.stdin.buffer:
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
            self._device.stream(self._on_bytes, length)
        except OSError as error:
            detail = error
        if not self._stopping:
            self._answer(FAILED, _Refused("unplugged", detail).report)

    def _on_bytes(self, address: int, length: int, _: None) -> None:
        now_s = time.monotonic()
        # If the daemon has gone, `serve` finds out. An exception in a callback would be ignored.
        try:
            free = self._free = self._free or list(os.read(self._freed, SLOTS))
            if free and length <= SLOT_BYTES and not self._stopping:
                slot = free.pop()
                ctypes.memmove(self._ring_address + slot * SLOT_BYTES, address, length)
                self._send(HEADER.pack(SAMPLES, slot, length, now_s))
        except OSError:
            pass

    def _answer(self, kind: bytes, value: object) -> None:
        payload = json.dumps(value).encode()
        with contextlib.suppress(OSError):
            self._send(HEADER.pack(kind, 0, len(payload), time.monotonic()) + payload)

    def _send(self, message: bytes) -> None:
        with self._sending:
            while message:
                message = message[os.write(self._reports, message) :]


def main() -> None:
    # Ctrl-C and systemd signal us along with the daemon, which will dismiss us in good order.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    daemon_pid = os.getppid()
    worker = Worker(*map(int, sys.argv[1:]))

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
