"""A real station through the example broker into `watch`, with all traffic held to the schema."""

import getpass
import json
import re
import subprocess
from pathlib import Path

import jsonschema
import pytest

from edgevor.records import FIELD_NAMES, Flag
from edgevor.watch.schema import message_schema
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.process import edgevor, json_lines, wait_for

ROOT = Path(__file__).parents[2]
SCHEMA = json.loads((ROOT / "docs/messages.schema.json").read_text())
PAGE = ROOT / "docs/integration.md"


@pytest.fixture
def broker(tmp_path):
    """The shipped files and the manual's certificate, moved to the test's folder and port."""
    broker = Mosquitto(tmp_path)
    folder = broker.folder
    (folder / "certs").mkdir()
    (command,) = re.findall(r"^openssl req (?:.*\\\n)*.*", PAGE.read_text(), re.MULTILINE)
    command = command.replace("DNS:broker.example.org", "IP:127.0.0.1")
    subprocess.run(command, shell=True, cwd=folder / "certs", check=True, capture_output=True)
    passwords = folder / "edgevor.passwords"
    passwords.write_text("".join(f"{name}:{name}-word\n" for name in ("north", "south", "control")))
    subprocess.run(["mosquitto_passwd", "-U", passwords], check=True)
    example = ROOT / "config/mosquitto"
    (folder / "edgevor.acl").write_text((example / "edgevor.acl").read_text())
    config = (example / "edgevor.conf").read_text().replace("/etc/mosquitto", str(folder))
    config = config.replace("listener 8883", f"listener {broker.port} 127.0.0.1")
    (folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{config}")
    broker.ca = folder / "certs/broker.crt"
    with broker:
        yield broker


def client(broker, name):
    return Subscriber(broker, login=(name, f"{name}-word"), tls={"ca_certs": broker.ca})


def login(broker, name, word=None):
    path = broker.folder / f"{name}.toml"
    path.write_text(
        f'mqtt = "mqtts://127.0.0.1:{broker.port}"\nmqtt_ca_file = "{broker.ca}"\n'
        f'mqtt_username = "{name}"\nmqtt_password = "{word or f"{name}-word"}"\nhttp = "off"\n'
    )
    return "--config", path


def test_a_station_s_alarm_reaches_watch_and_all_traffic_fits_the_schema(tmp_path, broker):
    source = ("--source", "sim:?cn0=62&rate=25k&at=3&fm_index=12", "--speed", 0, "--duration", 12)
    with (
        client(broker, "control") as heard,
        Daemon(tmp_path, *login(broker, "control"), "--json", command="watch") as watch,
    ):
        watch.wait_for(lambda: watch.records("broker"))
        assert (
            edgevor("run", *login(broker, "north"), "--station", "north", *source).returncode == 0
        )
        watch.wait_for(lambda: any(c["state"] == "silent" for c in watch.records("change")))
        wait_for(lambda: heard.json("edgevor/north/status")[-1]["state"] == "offline")
    changes = watch.records("change")
    assert "alarm" in [change["state"] for change in changes]
    assert "healthy" not in [change["state"] for change in changes]
    assert changes[-1]["alarms"] == ["silent", "fm_index"]
    assert "Ignored" not in watch.log

    edgevor("simulate", tmp_path / "short", "--duration", 1)
    decoded = json_lines(edgevor("decode", tmp_path / "short.sigmf-meta", "--json").stdout)
    traffic = heard.json() + json_lines(watch.out) + decoded
    kinds = {
        found["properties"]["type"]["const"]: found
        for found in SCHEMA["$defs"].values()
        if "type" in found["properties"]
    }
    assert {message["type"] for message in traffic} == kinds.keys()
    validator = jsonschema.Draft202012Validator(SCHEMA)
    for message in traffic:
        validator.validate(message)
        assert message.keys() == kinds[message["type"]]["properties"].keys()
    for wrong in ({"bearing_deg": 360}, {"seq": None}, {"status": "fine"}, {"time": "noon"}):
        assert not validator.is_valid(decoded[0] | wrong)


def test_each_login_is_confined_to_its_own_topics(broker):
    with (
        client(broker, "control") as control,
        client(broker, "north") as north,
        client(broker, "south") as south,
    ):
        for sender in (south, control):
            sender.publish("edgevor/north/status", b"forged")
        north.publish("edgevor/north/117450/alarm/bearing", b"own")
        south.publish("edgevor/south/117450/alarm/bearing", b"own")
        wait_for(lambda: len(control.messages) >= 2 and south.messages)
        assert [message.payload for message in control.messages] == [b"own", b"own"]
        assert [message.topic for message in south.messages] == [
            "edgevor/south/117450/alarm/bearing"
        ]


def test_a_wrong_password_is_refused_and_not_repeated(broker):
    result = edgevor("watch", "--check", *login(broker, "control", "hunter2"))
    assert result.returncode == 3
    assert "refused the login" in result.stdout
    assert "hunter2" not in result.stdout + result.stderr


def test_the_published_schema_is_the_code_s():
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    cure = "run: .venv/bin/python -m edgevor.watch.schema > docs/messages.schema.json"
    assert message_schema() == SCHEMA, cure


def test_the_page_for_integrators_names_every_field_and_flag():
    named = set(re.findall(r"`(\w+)`", PAGE.read_text()))
    assert {*FIELD_NAMES["bearing"], *FIELD_NAMES["alarm"], *Flag} - named == set()
