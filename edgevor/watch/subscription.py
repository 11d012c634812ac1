"""Feeding the fleet from the broker."""

import os
import time
from typing import Self

from edgevor.config.settings import Settings
from edgevor.outputs.mqtt_client import Handler, MqttClient
from edgevor.watch.fleet import Fleet


class Subscription(Handler):
    def __init__(self, settings: Settings, fleet: Fleet) -> None:
        self.connected_s: float | None = None
        """When the present connection began."""
        self.retained_s = 0.0
        """When a retained message last came."""
        self.failures = 0
        self._fleet = fleet
        self._topics = [f"edgevor/{name}/#" for name in settings.stations] or ["edgevor/#"]
        self._client = MqttClient(settings, f"edgevor-watch-{os.urandom(4).hex()}", self)

    def __enter__(self) -> Self:
        self._client.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def on_connect(self) -> None:
        for topic in self._topics:
            self._client.subscribe(topic)
        self._fleet.set_broker(True)
        self.connected_s = time.monotonic()

    def on_disconnect(self) -> None:
        self.connected_s = None
        self._fleet.set_broker(False, self._client.problem)
        self.failures += self._client.problem is not None

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            self.retained_s = time.monotonic()
        self._fleet.receive(topic, payload, retained)
