"""Who is answered, and with what."""

import base64
import socket

import pytest

from edgevor.config.load import load_settings
from edgevor.errors import EdgevorError, InputError
from edgevor.outputs.dashboard.access import Access

PASSWORD = "grün: 8073"
PRIVATE = ["", "static/station.js", "metrics", "api/state", "api/events", "api/history"]
PRIVATE += ["api/track", "api/alarms", "api/flights", "api/evidence"]
PRIVATE += ["download/csv", "download/evidence", "download/report"]


def login(password):
    return "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()


def test_binds_to_loopback_by_default():
    assert load_settings({}).http.host == "127.0.0.1"


def test_password_guards_everything_but_healthz(make_rig):
    rig = make_rig(http_password=PASSWORD)
    rig.step()
    assert {route: rig.get(route).status for route in PRIVATE} == dict.fromkeys(PRIVATE, 401)
    assert rig.get("").headers["Www-Authenticate"].startswith("Basic")
    assert rig.get("healthz").status == 200
    assert rig.get("api/state", Authorization=login("grün")).status == 401
    for route in ("", "metrics", "api/state"):
        answer = rig.get(route, Authorization=login(PASSWORD))
        assert answer.status == 200
        assert "n: 8073" not in answer.body.decode()


@pytest.mark.parametrize("header", ["", "Basic", "Basic ???", "Basic é", "Bearer c2VjcmV0"])
def test_garbled_login_is_refused(header):
    assert not Access(load_settings({"http_password": "secret"})).admits(header)


@pytest.mark.parametrize("saved", [b"secret", b"secret\n", b"\xef\xbb\xbfsecret\r\nmore"])
def test_password_file_as_editors_save_it(tmp_path, saved):
    (tmp_path / "password").write_bytes(saved)
    access = Access(load_settings({"http_password_file": tmp_path / "password"}))
    assert access.admits(login("secret"))
    assert not access.admits(None)


@pytest.mark.parametrize("saved", [None, b"", b"\nsecret"])
def test_useless_password_file_does_not_leave_the_page_open(tmp_path, saved):
    if saved is not None:
        (tmp_path / "password").write_bytes(saved)
    with pytest.raises(InputError, match="http_password_file"):
        Access(load_settings({"http_password_file": tmp_path / "password"}))


def test_answers_only_to_its_own_names(make_rig):
    rig = make_rig(http_hosts="vor.example.org")
    for name in ("localhost", "raspberrypi", "edgevor.local:8073", "[::1]:80", "VOR.example.org"):
        assert rig.get("api/state", Host=name).status == 200
    refused = rig.get("api/state", Host="other.example.org")
    assert refused.status == 403
    assert "http_hosts" in refused.json["error"]


def test_other_sites_may_link_but_not_read(rig):
    assert rig.get("", Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="document").status == 200
    assert rig.get("api/state", Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="empty").status == 403


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_read_only(rig, method):
    assert rig.get("api/state", method=method).status == 405


def test_strict_policy_on_pages_and_refusals_alike(rig):
    for route in ("", "nowhere"):
        policy = rig.get(route).headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy
        assert "unsafe" not in policy


def test_only_the_pages_own_files_are_served(rig):
    assert b"MIT" in rig.get("static/uplot/LICENSE.txt").body
    for name in ("../server.py", "%2e%2e/server.py", "uplot/", "%00", str(rig.state_dir)):
        assert rig.get(f"static/{name}").status == 404


def test_healthz_follows_the_samples(rig):
    assert rig.get("healthz").status == 200
    rig.flowing = False
    assert rig.get("healthz").status == 503


def test_taken_port_names_the_cure(rig):
    rig.dashboard.close()
    with socket.create_server(("127.0.0.1", rig.port)), pytest.raises(EdgevorError, match="--http"):
        rig.serve()
