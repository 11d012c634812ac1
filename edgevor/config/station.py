"""Settings of the daemon, its store and its broker."""

import os
import re
import socket
from pathlib import Path
from typing import Annotated, Literal, NamedTuple
from urllib.parse import unquote, urlsplit

from pydantic import BeforeValidator, Field, PlainValidator, SecretStr

from edgevor.config.values import Name, Section


class BrokerUrl(NamedTuple):
    """A broker's address. It prints without the login."""

    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: SecretStr | None = None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def parse_broker_url(value: object) -> BrokerUrl | None:
    if isinstance(value, BrokerUrl):
        return value
    text = "off" if value is None or value is False else str(value).strip()
    if text.lower() == "off":
        return None
    # The text may hold a password, so it is not quoted back.
    refusal = ValueError("must be mqtt://HOST[:PORT], mqtts://HOST[:PORT] or off")
    try:
        url = urlsplit(text)
        host, port = url.hostname or "", url.port
        host.encode("idna")
    except ValueError:
        raise refusal from None
    if url.scheme not in ("mqtt", "mqtts") or not re.fullmatch(r"[\w.:%-]+", host) or port == 0:
        raise refusal
    if url.path.strip("/") or url.query or url.fragment:
        raise refusal
    tls = url.scheme == "mqtts"
    return BrokerUrl(
        host,
        port or (8883 if tls else 1883),
        tls,
        unquote(url.username) if url.username else None,
        SecretStr(unquote(url.password)) if url.password else None,
    )


def _host_name() -> str:
    name = re.sub(r"[^A-Za-z0-9_-]+", "-", socket.gethostname().partition(".")[0])
    return name.strip("-_")[:64] or "edgevor"


def _text(value: object) -> object:
    """A password of digits, typed without quotes, is still a password."""
    return str(value) if type(value) is int else value


class StationSettings(Section):
    station: Name = Field(default_factory=_host_name)
    """This receiver's name in records and topics."""
    mode: Literal["ground", "airborne"] = "ground"
    """`airborne` logs ten records a second and the IQ, and turns the ground alarms off."""
    state_dir: Path | None = None
    """Where the store lives."""
    store_max_mb: float = Field(default=4000.0, ge=1.0, le=1e7)
    """The store's size cap. Recorded IQ is not counted in it."""
    duration_s: float | None = Field(default=None, alias="duration", gt=0.0, le=1e10)
    """Stop after this much signal."""

    mqtt: Annotated[BrokerUrl | None, PlainValidator(parse_broker_url)] = None
    """The broker: mqtt://HOST:PORT, mqtts://HOST:PORT or `off`."""
    mqtt_username: str | None = Field(default=None, max_length=1000)
    """The station's name, if only a password is given."""
    mqtt_password: Annotated[SecretStr | None, BeforeValidator(_text)] = None
    """Better given as EDGEVOR_MQTT_PASSWORD, in a file, or as a systemd credential."""
    mqtt_password_file: Path | None = None
    """A file whose first line is the password."""
    mqtt_ca_file: Path | None = None
    """The authority that signed the broker's certificate, where the system doesn't know it."""
    mqtt_cert_file: Path | None = None
    """This station's own certificate, in PEM."""
    mqtt_key_file: Path | None = None
    """Its private key, unless that is in the same file."""
    mqtt_backlog_per_s: float = Field(default=2000.0, ge=1.0, le=1e6)
    """The pace of stored records after an outage, which subscribers must keep up with."""

    @property
    def state_folder(self) -> Path:
        """`state_dir`, or else the folder that systemd or the desktop gives us."""
        if self.state_dir:
            return self.state_dir.expanduser()
        if folders := os.environ.get("STATE_DIRECTORY"):
            return Path(folders.split(":")[0])
        return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "edgevor"
