"""The daemon on the simulator, with everything that it talks to on loopback."""

import ipaddress
import logging
import os
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from edgevor.config.load import load_settings
from edgevor.config.settings import Settings
from edgevor.config.station import BrokerUrl
from edgevor.daemon.screen import open_screen
from edgevor.daemon.station import Station
from edgevor.daemon.supervisor import Supervisor
from edgevor.errors import InputError
from edgevor.outputs.broker import HOST, EmbeddedBroker

_BEARING_DEG = 123.0
_DEFAULTS = {
    "source": f"sim:?bearing={_BEARING_DEG}",
    "station": "demo",
    "frequency": "117.45",
    "expect_bearing": _BEARING_DEG,
    "expect_ident": "BMN",
}


def run_demo(flags: Mapping[str, object], *, as_json: bool, browser: bool) -> None:
    # The environment is left out: it may name a real station and its broker.
    settings = load_settings(flags, defaults=_DEFAULTS, environment={})
    _require_loopback(settings)
    with ExitStack() as stack:
        changes: dict[str, object] = {}
        if "mqtt" not in flags or settings.mqtt:
            port = settings.mqtt.port if settings.mqtt else _free_port(1883)
            stack.callback(EmbeddedBroker(port).close)
            logging.getLogger("edgevor.outputs.mqtt_client").setLevel(logging.WARNING)
            changes["mqtt"] = BrokerUrl(HOST, port)
        if not settings.state_dir:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="edgevor-demo-"))
            changes["state_dir"] = Path(folder)

        def on_ready(station: Station) -> None:
            print(_welcome(station), file=sys.stderr, flush=True)
            if browser and station.url:
                _open_browser(station.url)

        Supervisor(settings.model_copy(update=changes), open_screen(as_json)).run(on_ready)


def _require_loopback(settings: Settings) -> None:
    if settings.mqtt and (settings.mqtt.tls or settings.mqtt.host not in (HOST, "localhost")):
        raise InputError(
            f"the demo starts its own broker: give --mqtt mqtt://{HOST}:PORT. "
            "To feed another, use `edgevor run --source sim:`."
        )
    if settings.http and settings.http.host != "localhost":
        with suppress(ValueError):
            if ipaddress.ip_address(settings.http.host).is_loopback:
                return
        raise InputError(
            f"the demo stays on loopback: give --http {HOST}:PORT. "
            "To serve a network, use `edgevor run --source sim:`."
        )


def _free_port(wanted: int) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, wanted))
        except OSError:
            probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


def _welcome(station: Station) -> str:
    lines = [
        f"A SIMULATED Bremen VOR (BMN, 117.45 MHz), received on radial {_BEARING_DEG:g}°.",
        "The divided bearing settles within a minute; the conventional one beside it keeps",
        "its scatter. Ctrl-C stops the demo.",
        "",
    ]
    if station.url:
        lines.append(f"  Dashboard   {station.url}")
    if broker := station.settings.mqtt:
        lines += [
            f"  Subscribe   mosquitto_sub -h {broker.host} -p {broker.port} -v -t 'edgevor/#'",
            f"  or          {_program()} watch --mqtt {broker}",
        ]
    return "\n".join([*lines, ""])


def _program() -> str:
    """What to type for this program: after `make demo` it is not on the path."""
    is_script = Path(sys.argv[0]).name == "edgevor" and not shutil.which("edgevor")
    return shlex.quote(sys.argv[0]) if is_script else "edgevor"


def _open_browser(url: str) -> None:
    """Only on a desktop: elsewhere a text browser would take over the terminal."""
    if any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")):
        subprocess.Popen(
            [sys.executable, "-m", "webbrowser", "-t", url],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
