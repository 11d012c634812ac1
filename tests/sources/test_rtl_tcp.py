"""`rtl_tcp://`, against the real server over the stand-in library, and over awkward links."""

import contextlib
import socket
import struct
import threading
import time

import pytest

from edgevor.config.values import Address
from edgevor.sources.radio import RadioSource
from edgevor.sources.rtl_tcp import RtlTcp
from edgevor.sources.tuning import Tuning
from tests.support.librtlsdr import RtlTcpServer
from tests.support.process import wait_for
from tests.support.sources import Reader, is_unbroken, numbered, source_for

TUNING = Tuning(117_300_000, 960_000)
GREETING = struct.pack(">4sII", b"RTL0", 5, 29)


def impatient(port, frozen_s=1.0):
    radio = RtlTcp(Address("127.0.0.1", port), timeout_s=frozen_s)
    return Reader(RadioSource(radio, TUNING, 29.7, frozen_s=frozen_s, first_retry_s=0.05))


@contextlib.contextmanager
def serving(talk):
    """A server that runs `talk(link)` for each client."""

    def accept():
        with contextlib.suppress(OSError):
            while True:
                link, _ = server.accept()
                with link, contextlib.suppress(OSError):
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    talk(link)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=accept, daemon=True).start()
        yield server.getsockname()[1]
        server.shutdown(socket.SHUT_RDWR)


def test_settings_reach_the_servers_dongle_and_every_sample_comes_back(plug_in, tmp_path):
    numbered().tofile(tmp_path / "numbered.cu8")
    dongle = plug_in(file=tmp_path / "numbered.cu8")
    with RtlTcpServer(dongle) as server:
        source = source_for(source=server.url, gain="20", ppm="-37", bias_tee=True)
        with Reader(source) as reader:
            blocks = reader.more(12)
    assert is_unbroken(blocks)
    assert source.info.kind == "rtl_tcp"
    last = dict(dongle.calls())
    assert last["set_center_freq"] == source.info.center_hz
    assert last["set_sample_rate"] == source.info.rate_hz
    assert (last["set_tuner_gain_mode"], last["set_tuner_gain"]) == (1, 197)
    assert (last["set_freq_correction"], last["set_bias_tee"], last["set_agc_mode"]) == (-37, 1, 0)


def test_server_that_is_absent_hangs_up_and_freezes_is_outlived(plug_in):
    server = RtlTcpServer(plug_in())
    with impatient(server.port) as reader, contextlib.ExitStack() as stack:
        stack.callback(server.stop)
        reader.wait_until_down("Can't reach")
        server.start()
        before = reader.more()[-1]

        server.stop()
        reader.wait_until_down("rtl_tcp at")
        server.start()
        assert reader.more()[0].gap

        server.freeze()
        reader.wait_until_down("No ")
        server.stop()
        server.start()
        assert reader.more()[0].gap
    signal_s, passed_s = reader.signal_s(since=before)
    assert signal_s == pytest.approx(passed_s, abs=0.7)
    assert reader.source.health().reconnects >= 2


def test_i_and_q_stay_paired_wherever_tcp_cuts_them():
    def talk(link):
        data = GREETING + numbered(3_000_000).tobytes()
        for start, end in [(0, 5), *((at, at + 9999) for at in range(5, len(data), 9999))]:
            link.sendall(data[start:end])
            time.sleep(0.001)
        while link.recv(100):
            pass

    with serving(talk) as port, impatient(port, frozen_s=5) as reader:
        assert is_unbroken(reader.more(10))


def test_samples_held_up_by_a_stalled_link_are_never_used():
    clients = []

    def talk(link):
        clients.append(link)
        link.sendall(GREETING + bytes([len(clients)]) * 24 * 65536)
        time.sleep(1.5)
        link.sendall(b"\xff" * 24 * 65536)

    with serving(talk) as port, impatient(port) as reader:
        wait_for(lambda: any(block.samples.min() > 1 for block in reader.full))
    assert all(block.samples.max() < 255 for block in reader.full)


def test_link_that_is_too_slow_is_dropped_before_its_samples_grow_old():
    def talk(link):
        link.sendall(GREETING)
        while True:
            link.sendall(bytes(65536))
            time.sleep(0.2)

    with serving(talk) as port, impatient(port) as reader:
        reader.wait_until_down("too slowly")


@pytest.mark.parametrize(
    ("answer", "words"), [(b"SSH-2.0-Example\r\n", "some other service"), (b"", "one client")]
)
def test_wrong_or_busy_server_is_explained(answer, words):
    def talk(link):
        link.sendall(answer)
        link.recv(1)

    with serving(talk) as port, impatient(port) as reader:
        reader.wait_until_down(words)
