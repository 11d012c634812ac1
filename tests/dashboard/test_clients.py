"""Slow and many clients are bounded, and hold up no one else."""

import json
import socket
from contextlib import ExitStack

from edgevor.outputs.dashboard.server import Bounds
from tests.support.process import wait_for


def connect(rig, route=None):
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    client.settimeout(60)
    client.connect(("127.0.0.1", rig.port))
    if route:
        client.sendall(f"GET /{route} HTTP/1.0\r\nHost: localhost\r\n\r\n".encode())
    return client


def status_of(rig, route):
    with connect(rig, route) as client, client.makefile("rb") as lines:
        return int(lines.readline().split()[1])


def test_event_stream_carries_state_and_spectrum(rig):
    rig.fields["117450"] = {"cn0_dbhz": 61.5, "tone30_hz": float("nan")}
    rig.step()
    events = {}
    with connect(rig, "api/events?spectrum=") as client, client.makefile() as lines:
        while len(events) < 2:
            if (line := lines.readline()).startswith("event: "):
                events[line.split()[1]] = json.loads(lines.readline().removeprefix("data: "))
    record = events["state"]["beacons"][0]["record"]
    assert (record["cn0_dbhz"], record["tone30_hz"]) == (61.5, None)
    assert max(events["spectrum"]["level_dbfs"]) == -20.0


def test_viewers_are_counted_and_their_places_come_back(make_rig):
    rig = make_rig(bounds=Bounds(viewers=3))
    with ExitStack() as stack:
        for _ in range(3):
            assert b" 200 " in stack.enter_context(connect(rig, "api/events")).recv(20)
        assert status_of(rig, "api/events") == 503
        assert status_of(rig, "metrics") == 200
    wait_for(lambda: status_of(rig, "api/events") == 200)


def test_viewer_that_reads_nothing_is_dropped(make_rig):
    rig = make_rig(bounds=Bounds(viewers=1, patience_s=1.0, frame_s=0.005)).keep_feeding()
    with connect(rig, "api/events") as stuck:
        assert b" 200 " in stuck.recv(20)
        wait_for(lambda: status_of(rig, "api/events") == 200)
    assert rig.get("api/state").json["condition"] == "healthy"


def test_idle_connections_cannot_fill_the_server(make_rig):
    rig = make_rig(bounds=Bounds(connections=8, patience_s=600))
    with ExitStack() as stack:
        idle = [stack.enter_context(connect(rig)) for _ in range(20)]
        assert status_of(rig, "healthz") == 200
        assert [client.recv(1) for client in idle[:12]] == [b""] * 12


def test_nonsense_and_huge_requests_are_dropped_quietly(rig, caplog):
    for request in (b"\x16\x03\x01 hello\r\n\r\n", b"GET /" + b"a" * 30_000):
        with connect(rig) as client:
            client.sendall(request)
            try:
                assert b" 200 " not in client.recv(100)
            except ConnectionResetError:
                continue
    assert status_of(rig, "healthz") == 200
    assert caplog.text == ""
