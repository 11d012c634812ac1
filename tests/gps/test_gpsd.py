"""The client, against a real gpsd that is fed NMEA."""

import contextlib
import json
import socket
import threading
import time

import pytest

from edgevor.config.values import Address
from edgevor.gps.client import GpsdClient, Tick
from edgevor.gps.poller import Poller
from edgevor.gps.track import Fix
from tests.support.gpsd import Gpsd
from tests.support.process import wait_for


def following(port):
    return contextlib.closing(GpsdClient(Address("127.0.0.1", port), stale_s=1.0))


def events(client, kind):
    return [event for event in client.events.copy() if isinstance(event, kind)]


def wait_until(client, state, words=""):
    def holds():
        health = client.health()
        return health.state == state and words in (health.problem or "")

    wait_for(holds, what=f"{state} {words}")


def test_fixes_bear_gps_time_and_the_height_above_sea_level(monkeypatch):
    # gpsd-py3's times are naive, and would be taken as local.
    monkeypatch.setenv("TZ", "XYZ-9")
    time.tzset()
    try:
        with Gpsd(lambda _: (-33.5, -70.25, 812.5), lead_s=-7200) as gpsd:
            with following(gpsd.port) as client:
                wait_for(lambda: len(events(client, Fix)) > 5 and client.health().satellites == 4)
            with contextlib.closing(Poller(socket.AF_INET, ("127.0.0.1", gpsd.port), 30)) as poller:
                polled = wait_for(poller.fix)
    finally:
        monkeypatch.undo()
        time.tzset()
    fix = events(client, Fix)[-1]
    assert fix[1:4] == pytest.approx((-33.5, -70.25, 812.5))
    assert polled[1:3] == fix[1:3]
    assert [fix.utc_s, polled.utc_s] == pytest.approx([time.time() - 7200] * 2, abs=60)


def test_2d_fix_has_no_height():
    with Gpsd(lambda _: (53.0, 8.8, None)) as gpsd, following(gpsd.port) as client:
        wait_for(lambda: len(events(client, Fix)) > 3)
        wait_until(client, "fix_2d")
    assert {fix.altitude_m for fix in events(client, Fix)} == {None}


@pytest.mark.parametrize(
    ("fault", "value", "words"),
    [
        ("position", lambda _: None, "clear view of the sky"),
        ("position", lambda _: (0.0, 0.0, 0.0), "0° N 0° E"),
        ("silent", True, "is silent"),
        ("stuck", True, ""),
    ],
    ids=["no fix", "zero fix", "silent", "stuck"],
)
def test_receiver_without_a_fresh_fix_gives_no_position_and_no_time(fault, value, words):
    with Gpsd() as gpsd, following(gpsd.port) as client:
        wait_until(client, "fix_3d")
        sound = getattr(gpsd, fault)
        setattr(gpsd, fault, value)
        wait_until(client, "no_fix", words)
        time.sleep(0.2)
        assert {fix.latitude_deg for fix in events(client, Fix)} == {53.0}
        client.events.clear()
        time.sleep(0.5)
        assert not client.events
        setattr(gpsd, fault, sound)
        wait_for(lambda: events(client, Fix), what="the fix to return")


def test_gpsd_that_freezes_and_exits_blocks_no_one_and_is_found_again():
    with Gpsd() as gpsd, following(gpsd.port) as client:
        wait_until(client, "fix_3d")
        gpsd.freeze()
        wait_until(client, "down", "timed out")
        gpsd.stop()
        wait_until(client, "down", "refused")
        gpsd.start()
        wait_until(client, "fix_3d")


def test_gpsd_without_a_receiver_says_so():
    with Gpsd(receiver=False) as gpsd, following(gpsd.port) as client:
        wait_until(client, "no_fix", "has no GPS receiver")


def test_two_clients_do_not_share_the_librarys_socket():
    with (
        Gpsd(lambda _: (10.0, 10.0, 0.0)) as one,
        Gpsd(lambda _: (20.0, 20.0, 0.0)) as other,
        following(one.port) as first,
        following(other.port) as second,
    ):
        wait_for(lambda: min(len(events(first, Fix)), len(events(second, Fix))) > 4)
    assert {fix.latitude_deg for fix in events(first, Fix)} == {10.0}
    assert {fix.latitude_deg for fix in events(second, Fix)} == {20.0}


@contextlib.contextmanager
def relayed(gpsd, edit):
    """gpsd on another port, with `edit` applied to each line that it sends."""

    def copy(source, target, edit):
        with source, contextlib.suppress(OSError):
            for line in source.makefile("rb"):
                target.sendall(edit(line))

    def accept():
        with contextlib.suppress(OSError):
            while True:
                near, _ = server.accept()
                far = socket.create_connection(("127.0.0.1", gpsd.port))
                for ends in ((near, far, bytes), (far, near, edit)):
                    threading.Thread(target=copy, args=ends, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=accept, daemon=True).start()
        yield server.getsockname()[1]
        server.shutdown(socket.SHUT_RDWR)


@pytest.mark.parametrize("clock_error_s", [0, 3600])
def test_pulse_is_timed_by_gpsd_only_if_that_clock_is_ours(clock_error_s):
    """gpsd takes pulses from hardware alone, so they are added here to what it sends."""

    def add_pulse(line):
        report = json.loads(line)
        if report["class"] != "TOFF":
            return line
        report |= {"class": "PPS", "clock_sec": report["clock_sec"] + clock_error_s}
        return line + json.dumps(report).encode() + b"\n"

    def pulses():
        return [tick for tick in events(client, Tick) if tick.pulse]

    with Gpsd() as gpsd, relayed(gpsd, add_pulse) as port, following(port) as client:
        wait_for(lambda: any(tick.exact != bool(clock_error_s) for tick in pulses()))
        wait_for(lambda: client.health().pps)
    now_s = time.clock_gettime(time.CLOCK_MONOTONIC_RAW)
    assert all(abs(tick.steady_s - now_s) < 120 for tick in pulses())


def test_odd_reports_are_passed_over():
    odd = (
        b'\xff\n[]\n{"class":"TPV","mode":3,"time":7}\n{"class":"PPS"}\n{"class":"SKY","uSat":""}\n'
    )

    def spoil(line):
        return odd + line if b'"SKY"' in line[:20] else line

    with Gpsd() as gpsd, relayed(gpsd, spoil) as port, following(port) as client:
        wait_for(lambda: len({fix.utc_s for fix in events(client, Fix)}) > 4)
        wait_until(client, "fix_3d")
