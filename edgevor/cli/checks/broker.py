"""The broker: can we reach it, log in and publish?"""

import json
import secrets
import threading

from edgevor.cli.checks.finding import Finding
from edgevor.config.settings import Settings
from edgevor.errors import InputError
from edgevor.outputs.mqtt_client import CONNECT_TIMEOUT_S, Handler, MqttClient


class _Probe(Handler):
    """Publishes on a topic of its own, so that no one can take it for the station."""

    def __init__(self, settings: Settings) -> None:
        self.topic = f"edgevor/{settings.station}/doctor"
        self.acknowledged = threading.Event()
        self.refusal: str | None = None
        # The station's own client id would throw a running station off the broker.
        self.client = MqttClient(settings, f"edgevor-doctor-{secrets.token_hex(4)}", self)

    def on_connect(self) -> None:
        self.client.publish(self.topic, json.dumps({"type": "doctor"}))

    def on_acknowledge(self, message_id: int, refusal: str | None) -> None:
        self.refusal = refusal
        self.acknowledged.set()


def check(settings: Settings) -> Finding:
    if settings.mqtt is None:
        return Finding(
            "broker", "skipped", "MQTT is off. To publish, give --mqtt mqtt://HOST:PORT."
        )
    try:
        probe = _Probe(settings)
    except InputError as error:
        return Finding("broker", "failed", str(error))
    client = probe.client
    client.start()
    # A second attempt is what finds a broker that hangs up on MQTT 5.
    for _ in range(round(15 * CONNECT_TIMEOUT_S)):
        if probe.acknowledged.wait(0.1) or client.attempts > (client.state != "refused"):
            break
    state, problem = client.state, client.problem
    client.close()
    if not probe.acknowledged.is_set():
        cure = None
        if state != "refused":
            cure = "Check the address, that the broker runs, and that it listens beyond loopback."
        return Finding("broker", "failed", f"{settings.mqtt}: {problem or 'no answer.'}", cure)
    if probe.refusal:
        return Finding(
            "broker",
            "failed",
            f"{settings.mqtt} takes the login, but refuses {probe.topic} ({probe.refusal}).",
            f"In the broker's ACL, let this user write to edgevor/{settings.station}/#.",
        )
    return Finding("broker", "ok", f"{settings.mqtt} takes the login and acknowledges a message.")
