"""The connection, against real brokers."""

import socket
import subprocess
import threading
from contextlib import contextmanager

import pytest

from edgevor.config.load import load_settings
from edgevor.errors import InputError
from edgevor.outputs import mqtt_client
from edgevor.outputs.broker import EmbeddedBroker
from edgevor.outputs.mqtt_client import Handler, MqttClient
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.process import free_port, wait_for

PASSWORD = "p@ss wörd/1"


class Echo(Handler):
    def __init__(self):
        self.heard = []

    def on_connect(self):
        self.client.subscribe("echo")
        self.client.publish("echo", "hello")

    def on_message(self, topic, payload, retained):
        self.heard.append(payload)
        raise RuntimeError("a mistake in a callback")


@contextmanager
def connecting(url, **settings):
    echo = Echo()
    settings = load_settings({"mqtt": url, "station": "north"} | settings)
    echo.client = MqttClient(settings, "test", echo, will=("will", '"gone"'))
    echo.client.start()
    try:
        wait_for(lambda: echo.client.attempts, what="the first attempt")
        yield echo
    finally:
        echo.client.close()


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pki")

    def make(name, *more):
        key = f"-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout {name}.key"
        command = f"openssl req -x509 {key} -out {name}.pem -subj /CN={name} -days 2".split()
        subprocess.run([*command, *more], cwd=folder, check=True, capture_output=True)

    for authority in ("ca", "other-ca"):
        make(authority, "-addext", "keyUsage=keyCertSign")
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    make("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    make("north", *signed)
    return folder


def tls_broker(folder, pki, more=""):
    files = f"cafile {pki}/ca.pem\ncertfile {pki}/broker.pem\nkeyfile {pki}/broker.key\n"
    return Mosquitto(folder, config=files + more)


def test_an_exception_in_a_callback_does_not_end_the_connection(tmp_path):
    with Mosquitto(tmp_path) as broker, connecting(broker.url) as echo, Subscriber(broker) as other:
        wait_for(lambda: echo.heard)
        other.publish("echo", "again")
        wait_for(lambda: echo.heard == [b"hello", b"again"])
        assert echo.client.attempts == 1
        assert "as test (p5" in broker.log


def test_the_pause_between_attempts_grows_but_stays_short(monkeypatch):
    pauses = []
    client = MqttClient(load_settings({"mqtt": f"mqtt://127.0.0.1:{free_port()}"}), "t", Handler())
    monkeypatch.setattr(client._retry, "wait", pauses.append)
    client.start()
    wait_for(lambda: len(pauses) > 20)
    client.close()
    assert pauses[0] <= 0.25
    assert 4 <= min(pauses[10:]) <= max(pauses) <= 8


def test_amqtt_is_reached_with_version_3_1_1(caplog, monkeypatch):
    monkeypatch.setattr(mqtt_client, "PROBE_AFTER_S", 0.05)
    caplog.set_level("INFO", "edgevor")
    broker = EmbeddedBroker(port := free_port())
    try:
        with connecting(f"mqtt://127.0.0.1:{port}") as echo:
            wait_for(lambda: echo.heard)
            assert echo.client.attempts == 1
    finally:
        broker.close()
    assert "connected with MQTT 3.1.1" in caplog.text


def test_a_slow_broker_is_not_taken_for_an_old_one(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt_client, "PROBE_AFTER_S", 0.05)
    with Mosquitto(tmp_path) as broker:
        broker.freeze()
        threading.Timer(0.4, broker.thaw).start()
        with connecting(broker.url) as echo:
            wait_for(lambda: echo.heard)
        assert "as test (p5" in broker.log
        assert "as test (p2" not in broker.log


def test_a_broker_that_hangs_up_on_version_5_is_offered_3_1_1_but_never_for_good(monkeypatch):
    monkeypatch.setattr(mqtt_client, "FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(mqtt_client, "PROBE_AFTER_S", 60)
    levels = []
    with socket.create_server(("127.0.0.1", 0)) as server:

        def hang_up():
            for _ in range(4):
                with server.accept()[0] as link:
                    connect = link.recv(4096)
                    levels.append(connect[connect.index(b"MQTT") + 4])

        thread = threading.Thread(target=hang_up)
        thread.start()
        with connecting(f"mqtt://127.0.0.1:{server.getsockname()[1]}"):
            thread.join(60)
    assert levels == [5, 5, 4, 5]


def test_a_server_that_never_answers_is_given_up_on(monkeypatch):
    monkeypatch.setattr(mqtt_client, "CONNECT_TIMEOUT_S", 0.1)
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        connecting(f"mqtt://127.0.0.1:{server.getsockname()[1]}") as echo,
    ):
        assert "doesn't answer" in echo.client.problem


@pytest.mark.parametrize("way", ["file", "notepad", "environment", "credential", "url"])
def test_the_password_may_come_from(tmp_path, monkeypatch, caplog, way):
    caplog.set_level("DEBUG")
    path = tmp_path / "mqtt_password"
    path.write_bytes(f"{PASSWORD}\r\n".encode("utf-16" if way == "notepad" else "utf-8"))
    settings = {"mqtt_password_file": path} if way in ("file", "notepad") else {}
    if way == "environment":
        monkeypatch.setenv("EDGEVOR_MQTT_PASSWORD", PASSWORD)
    if way == "credential":
        monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    with Mosquitto(tmp_path, users={"north": PASSWORD}) as broker:
        login = "north:p%40ss%20w%C3%B6rd%2F1@" if way == "url" else ""
        with connecting(f"mqtt://{login}127.0.0.1:{broker.port}", **settings) as echo:
            wait_for(lambda: echo.heard)
            assert "rd/1" not in caplog.text + repr(echo.client.broker)
            assert "p%40ss" not in caplog.text + repr(echo.client.broker)


def test_a_refused_login_is_reported_once(tmp_path, caplog):
    with (
        Mosquitto(tmp_path, users={"north": PASSWORD}) as broker,
        connecting(broker.url, mqtt_password="wrong-secret") as echo,
    ):
        wait_for(lambda: echo.client.attempts >= 2)
        assert echo.client.state == "refused"
    assert caplog.text.count("refused the login") == 1
    assert "wrong-secret" not in caplog.text


def test_tls_with_a_client_certificate(tmp_path, pki):
    with tls_broker(tmp_path, pki, "require_certificate true") as broker:
        url, ca = f"mqtts://127.0.0.1:{broker.port}", {"mqtt_ca_file": pki / "ca.pem"}
        own = {"mqtt_cert_file": pki / "north.pem", "mqtt_key_file": pki / "north.key"}
        with connecting(url, **ca, **own) as echo:
            wait_for(lambda: echo.heard)
        with connecting(url, **ca) as echo:
            wait_for(lambda: "certificate" in (echo.client.problem or ""))
            assert not echo.heard


@pytest.mark.parametrize(
    ("host", "authority"), [("127.0.0.1", None), ("127.0.0.1", "other-ca"), ("localhost", "ca")]
)
def test_a_certificate_from_another_authority_or_for_another_name_is_refused(
    tmp_path, pki, host, authority
):
    trust = {"mqtt_ca_file": pki / f"{authority}.pem"} if authority else {}
    with (
        tls_broker(tmp_path, pki) as broker,
        connecting(f"mqtts://{host}:{broker.port}", **trust) as echo,
    ):
        assert echo.client.state == "refused"
        assert "its certificate failed" in echo.client.problem


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"mqtt": "http://127.0.0.1"}, "must be mqtt://"),
        ({"mqtt": "mqtt://me:hunter2@127.0.0.1:99999"}, "must be mqtt://"),
        ({"mqtt": "mqtt://me:hunter2/x@127.0.0.1"}, "must be mqtt://"),
        ({"mqtt": "me:hunter2@127.0.0.1"}, "must be mqtt://"),
        ({"mqtt": "mqtt://"}, "must be mqtt://"),
        ({"mqtt_password_file": "/nowhere"}, "mqtt_password_file: can't read"),
        ({"mqtt_password_file": "/dev/null"}, "first line"),
        ({"mqtt_ca_file": "/nowhere"}, "mqtt_ca_file: can't read"),
        ({"mqtt_cert_file": "/dev/null"}, "PEM pair"),
        ({"mqtt_key_file": "/dev/null"}, "needs mqtt_cert_file"),
        ({"mqtt": "mqtt://127.0.0.1", "mqtt_ca_file": "/dev/null"}, "not encrypted"),
        *(({"station": name}, "station") for name in ("a/b", "a+", "#", "$SYS", "", "a\0")),
    ],
)
def test_bad_settings_are_refused_before_connecting(settings, complaint):
    with pytest.raises(InputError, match=complaint) as refusal:
        MqttClient(load_settings({"mqtt": "mqtts://127.0.0.1"} | settings), "test", Handler())
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(("host", "name"), [("pi 4/b+.example.org", "pi-4-b"), ("", "edgevor")])
def test_the_default_station_name_is_the_host_name_made_safe(monkeypatch, host, name):
    monkeypatch.setattr(socket, "gethostname", lambda: host)
    assert load_settings({}).station == name
