"""A real Mosquitto on a free loopback port, and a subscriber that keeps what it hears.

with Mosquitto(tmp_path) as broker, Subscriber(broker) as heard:
    edgevor("run", "--mqtt", broker.url, ...)
    wait_for(lambda: heard.json("edgevor/+/+/bearing"))
"""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import threading
import uuid
from pathlib import Path
from typing import NamedTuple

import paho.mqtt.client as paho

from tests.support.process import free_port, wait_for


class Mosquitto:
    """`config` is extra lines for the listener, `users` maps names to passwords, and `acl` is
    the text of an ACL file. With `persistent`, sessions and retained messages outlive `stop`."""

    def __init__(self, folder, *, config="", users=None, acl=None, persistent=False, port=None):
        self.port = port or free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.folder = Path(folder) / f"mosquitto-{self.port}"
        self.folder.mkdir(parents=True, exist_ok=True)
        self.process = None
        lines = [
            # As root it would become a user who can't read the test's folder.
            f"user {getpass.getuser()}",
            # At 0, for no limit, version 2.0.11 hangs up on every denied publish.
            "max_queued_messages 10000000",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
            f"allow_anonymous {'false' if users else 'true'}",
        ]
        if persistent:
            lines += ["persistence true", f"persistence_location {self.folder}/"]
        if users:
            passwords = self.folder / "passwords"
            passwords.write_text("".join(f"{name}:{word}\n" for name, word in users.items()))
            passwords.chmod(0o600)
            subprocess.run(["mosquitto_passwd", "-U", passwords], check=True)
            lines.append(f"password_file {passwords}")
        if acl is not None:
            (self.folder / "acl").write_text(acl)
            lines.append(f"acl_file {self.folder / 'acl'}")
        (self.folder / "mosquitto.conf").write_text("\n".join([*lines, config, ""]))

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def start(self):
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        assert program, "Mosquitto is not installed: `make test` installs it"
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(
                [program, "-c", self.folder / "mosquitto.conf"], stdout=log, stderr=log
            )
        wait_for(self._listening, what="Mosquitto to listen")
        return self

    def _listening(self):
        assert self.process.poll() is None, self.log
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        if self.process:
            self.process.terminate()
            self.thaw()
            self.process.wait(30)
            self.process = None

    def freeze(self):
        """Keep the connections open, but answer nothing."""
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def set_acl(self, acl):
        (self.folder / "acl").write_text(acl)
        self.process.send_signal(signal.SIGHUP)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    qos: int


class Subscriber:
    """Subscribed by the time it is made. With `durable`, the broker queues for it while it is
    away, so that it misses nothing when a `persistent` broker restarts."""

    def __init__(
        self, broker, topic="edgevor/#", *, login=None, tls=None, durable=False, on_message=None
    ):
        self.messages = []
        subscribed = threading.Event()
        keep = on_message or self.messages.append
        self.client = client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, f"test-{uuid.uuid4().hex}", clean_session=not durable
        )
        if login:
            client.username_pw_set(*login)
        if tls:
            client.tls_set(**tls)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, m: keep(Message(m.topic, m.payload, m.retain, m.qos))
        client.reconnect_delay_set(0.1, 0.2)
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        assert subscribed.wait(60), "the broker did not take the subscription"

    def json(self, pattern="#"):
        """The payloads heard so far on the topics that match, in order of arrival."""
        heard = list(self.messages)
        topics = {t for t in {m.topic for m in heard} if paho.topic_matches_sub(pattern, t)}
        return [json.loads(m.payload) for m in heard if m.topic in topics and m.payload]

    def publish(self, topic, payload, retain=False):
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(60)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


def retained(broker, **options):
    """What a new subscriber is given, as {topic: JSON}."""
    with Subscriber(broker, **options) as heard:
        # Retained messages are queued at subscription, so this one arrives after all of them.
        marker = f"edgevor/marker-{uuid.uuid4().hex}"
        heard.publish(marker, b"")
        wait_for(lambda: any(m.topic == marker for m in heard.messages), what="the marker")
        return {m.topic: json.loads(m.payload) for m in heard.messages if m.retained}
