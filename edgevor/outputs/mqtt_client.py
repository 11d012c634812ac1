"""A connection to the broker that mends itself, on a thread of its own.

Each attempt gets a new paho client. paho keeps unacknowledged messages in memory and sends them
again by itself; thrown away with its connection, it can neither repeat a message nor hoard any.
Its callbacks only note what happened, so that no exception of ours can break its loop.
"""

import logging
import math
import os
import random
import select
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Literal

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from edgevor.config.station import StationSettings
from edgevor.errors import InputError
from edgevor.outputs.mqtt_login import login, tls_context

log = logging.getLogger(__name__)

KEEPALIVE_S = 15
CONNECT_TIMEOUT_S = 10.0
PROBE_AFTER_S = 1.0
FIRST_RETRY_S = 0.25
LAST_RETRY_S = 8.0

_UNSUPPORTED_VERSION = 132
_LOGIN_REFUSED = (134, 135)


class Handler:
    """What the client's thread calls. Only these methods may publish and subscribe."""

    def on_connect(self) -> None:
        """A clean session has begun: nothing of the last one is left, subscriptions included."""

    def on_disconnect(self) -> None:
        """An attempt or a session is over. What was not acknowledged will not be sent again."""

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        pass

    def on_acknowledge(self, message_id: int, refusal: str | None) -> None:
        pass

    def on_idle(self) -> float:
        """Called after traffic and after `wake`. Returns the most seconds to the next call."""
        return KEEPALIVE_S


class MqttClient:
    def __init__(
        self,
        settings: StationSettings,
        client_id: str,
        handler: Handler,
        *,
        will: tuple[str, str] | None = None,
    ) -> None:
        """`will` is a topic and a payload, retained. Unreadable credentials raise InputError."""
        if settings.mqtt is None:
            raise InputError("no broker is set. Give --mqtt mqtt://HOST:PORT")
        self.broker = settings.mqtt
        self.state: Literal["connecting", "connected", "refused"] = "connecting"
        self.problem: str | None = None
        self.window = 20
        """How many messages may await acknowledgement at once."""
        self.attempts = 0
        """Attempts to connect that have come to an end, one way or the other."""
        self._login = login(settings, self.broker)
        self._tls = tls_context(settings, self.broker)
        self._client_id, self._handler, self._will = client_id, handler, will
        self._paho: paho.Client | None = None
        self._events: list[Callable[[], None]] = []
        self._version5 = True
        self._hangups = self._short_sessions = 0
        self._connected_s = 0.0
        self._answered = False
        self._reported: str | None = None
        self._closing = self._with_will = False
        self._retry = threading.Event()
        self._wake_read, self._wake_write = socket.socketpair()
        self._wake_write.setblocking(False)
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        """From any thread: have `on_idle` called soon."""
        with suppress(OSError):
            self._wake_write.send(b".")

    def retry_now(self) -> None:
        self._retry.set()

    def close(self, *, with_will: bool = False) -> None:
        self._with_will = with_will
        self._closing = True
        self._retry.set()
        self.wake()
        if self._thread.is_alive():
            # A name look-up can't be interrupted, and is not worth waiting for.
            self._thread.join(2.0)
        if not self._thread.is_alive():
            self._wake_read.close()
            self._wake_write.close()

    def publish(
        self, topic: str, payload: str | bytes, *, qos: int = 1, retain: bool = False
    ) -> int:
        """Returns the id that `on_acknowledge` will name."""
        assert self._paho
        return self._paho.publish(topic, payload, qos, retain).mid

    def subscribe(self, topic: str) -> None:
        assert self._paho
        self._paho.subscribe(topic, qos=1)

    def unsubscribe(self, topic: str) -> None:
        assert self._paho
        self._paho.unsubscribe(topic)

    def _run(self) -> None:
        pause_s = FIRST_RETRY_S
        while not self._closing:
            began_s = time.monotonic()
            self._retry.clear()
            was_version5 = self._version5
            try:
                self._session()
            except ssl.SSLCertVerificationError as error:
                cure = "Check mqtt_ca_file, the host name in the URL, and this machine's clock."
                self._fail("refused", f"its certificate failed: {error.verify_message}. {cure}")
            except OSError as error:
                self._fail("connecting", f"no connection: {error.strerror or error}")
            except Exception as error:
                self._fail("connecting", f"the connection broke: {error!r}")
            if self._paho and (stale := self._paho.socket()):
                stale.close()
            if self.state == "connected":
                self.state = "connecting"
            self._paho = None
            self._events.clear()
            self._call(self._handler.on_disconnect)
            if was_version5 and not self._version5:
                continue
            # Only version 5 tells of a refused publish, so it is always tried first.
            self._version5 = True
            self.attempts += 1
            if time.monotonic() - began_s > 2 * CONNECT_TIMEOUT_S:
                pause_s = FIRST_RETRY_S
            if not self._closing:
                # Jitter keeps a fleet from coming back in step.
                self._retry.wait(pause_s * random.uniform(0.5, 1.0))
            pause_s = min(2 * pause_s, LAST_RETRY_S)

    def _session(self) -> None:
        self._answered = False
        self._paho = client = self._new_client()
        client.connect(self.broker.host, self.broker.port, KEEPALIVE_S)
        deadline_s = time.monotonic() + CONNECT_TIMEOUT_S
        probe_s = time.monotonic() + PROBE_AFTER_S if self._version5 else math.inf
        link: Any = client.socket()
        poller = select.poll()
        poller.register(self._wake_read, select.POLLIN)
        if link:
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while client.socket() and not self._closing:
            wait_s = KEEPALIVE_S / 4
            if self.state == "connected":
                wait_s = min(wait_s, self._handler.on_idle())
            elif time.monotonic() > deadline_s:
                raise TimeoutError("it doesn't answer")
            elif time.monotonic() > probe_s:
                probe_s = math.inf
                if self._refuses_version5():
                    self._version5 = False
                    return
            else:
                wait_s = min(wait_s, min(probe_s, deadline_s) - time.monotonic())
            if not client.socket():
                break
            buffered = isinstance(link, ssl.SSLSocket) and link.pending()
            poller.register(link, select.POLLIN | (select.POLLOUT if client.want_write() else 0))
            ready = dict(poller.poll(0 if buffered else max(wait_s, 0.0) * 1e3))
            if ready.pop(self._wake_read.fileno(), None):
                os.read(self._wake_read.fileno(), 4096)
            if ready or buffered:
                client.loop_read()
                if client.want_write():
                    client.loop_write()
            client.loop_misc()
            self._dispatch()
        self._dispatch()
        if self._closing and client.socket() and not self._with_will:
            client.disconnect()

    def _refuses_version5(self) -> bool:
        """aMQTT misreads a version 5 will or login, and waits for more. Asked with neither, it
        says no. Silence alone proves nothing: a broker may just be slow."""
        answers: list[int] = []
        name = f"edgevor-{os.urandom(6).hex()}"
        probe = paho.Client(CallbackAPIVersion.VERSION2, name, protocol=paho.MQTTv5)
        probe.on_connect = lambda _, __, ___, reason, ____: answers.append(reason.value)
        if self._tls:
            probe.tls_set_context(self._tls)
        deadline_s = time.monotonic() + CONNECT_TIMEOUT_S / 4
        with suppress(OSError):
            probe.connect(self.broker.host, self.broker.port, KEEPALIVE_S)
            while probe.socket() and not answers and time.monotonic() < deadline_s:
                probe.loop(0.2)
            probe.disconnect()
        return answers == [_UNSUPPORTED_VERSION]

    def _new_client(self) -> paho.Client:
        protocol = paho.MQTTv5 if self._version5 else paho.MQTTv311
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            protocol=protocol,
            reconnect_on_failure=False,
        )
        client.max_inflight_messages = 0
        if self._login[0]:
            client.username_pw_set(*self._login)
        if self._tls:
            client.tls_set_context(self._tls)
        if self._will:
            client.will_set(*self._will, qos=1, retain=True)

        def noted(method: Callable[..., None]) -> Callable[..., None]:
            return lambda _, __, *facts: self._events.append(partial(method, *facts))

        client.on_connect = noted(self._connected)
        client.on_disconnect = noted(self._disconnected)
        client.on_publish = noted(self._published)
        client.on_message = noted(self._received)
        return client

    def _dispatch(self) -> None:
        while self._events:
            events, self._events = self._events, []
            for event in events:
                self._call(event)

    def _call(self, event: Callable[[], None]) -> None:
        try:
            event()
        except Exception as error:
            self._report(f"a message was not handled: {error!r}")

    def _connected(self, _flags: object, reason: ReasonCode, properties: object) -> None:
        self._answered = True
        self._hangups = 0
        if reason.value == _UNSUPPORTED_VERSION and self._version5:
            self._version5 = False
        elif reason.value in _LOGIN_REFUSED:
            cure = "Check mqtt_username and the password."
            self._fail("refused", f"it refused the login ({reason}). {cure}")
        elif reason.is_failure:
            self._fail("refused", f"it refused the connection ({reason})")
        else:
            self.window = min(getattr(properties, "ReceiveMaximum", 20), 100)
            self.state, self.problem, self._reported = "connected", None, None
            self._connected_s = time.monotonic()
            version = "5" if self._version5 else "3.1.1, which doesn't report a denied publish"
            log.info("Broker %s: connected with MQTT %s", self.broker, version)
            self._handler.on_connect()
            self.attempts += 1

    def _disconnected(self, _flags: object, reason: ReasonCode, _properties: object) -> None:
        if self._closing:
            return
        if self.state == "connected":
            why = "" if reason.value in (0, 128) else f" ({reason})"
            is_short = time.monotonic() - self._connected_s < 2 * LAST_RETRY_S
            self._short_sessions = self._short_sessions + 1 if is_short else 0
            if self._short_sessions >= 3:
                why += " again. If another station has this name, each throws the other out"
            self._fail("connecting", f"the connection was lost{why}")
        elif not self._answered:
            # Some old brokers hang up on version 5; so does any broker while it restarts.
            self._hangups += 1
            if self._version5 and self._hangups >= 2:
                self._version5 = False
            elif not self._version5:
                cure = "a client certificate" if self._tls else "mqtts://"
                self._fail("refused", f"it hangs up before the login. Does it want {cure}?")

    def _published(self, message_id: int, reason: ReasonCode, _properties: object) -> None:
        self._handler.on_acknowledge(message_id, str(reason) if reason.is_failure else None)

    def _received(self, message: paho.MQTTMessage) -> None:
        self._handler.on_message(message.topic, bytes(message.payload), message.retain)

    def _fail(self, state: Literal["connecting", "refused"], problem: str) -> None:
        self.state, self.problem = state, problem
        self._report(problem)

    def _report(self, problem: str) -> None:
        if problem != self._reported:
            self._reported = problem
            log.warning("Broker %s: %s", self.broker, problem)
