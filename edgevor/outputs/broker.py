"""The demo's own broker: aMQTT on loopback, on a thread of this process."""

import asyncio
import logging
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from edgevor.errors import EdgevorError, missing_extra

HOST = "127.0.0.1"


class EmbeddedBroker:
    def __init__(self, port: int) -> None:
        """It listens by the time this returns."""
        try:
            from amqtt.broker import Broker
        except ImportError:
            raise missing_extra("The demo's broker", "demo") from None
        # It logs a traceback for every client that tries MQTT 5 first, as ours does.
        for name in ("amqtt", "transitions", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        config = {
            "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
        self._loop = asyncio.new_event_loop()
        self._stopping = asyncio.Event()
        started: Future[None] = Future()

        async def serve() -> None:
            try:
                broker: Any = Broker(config)
                await broker.start()
            except Exception as error:
                started.set_exception(error)
                return
            started.set_result(None)
            await self._stopping.wait()
            # A moment for the last messages to reach the subscribers.
            await asyncio.sleep(0.2)
            with suppress(Exception):
                await asyncio.wait_for(broker.shutdown(), 2.0)

        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=(serve(),), name="broker", daemon=True
        )
        self._thread.start()
        if error := started.exception():
            reason = getattr(error.__cause__, "strerror", None) or error
            raise EdgevorError(f"can't start a broker on {HOST}:{port}: {reason}")

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join(3.0)
