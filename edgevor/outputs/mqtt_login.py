"""What a connection to the broker needs from files: the password and the certificates."""

import codecs
import os
import ssl
from pathlib import Path
from typing import NoReturn

from edgevor.config.station import BrokerUrl, StationSettings
from edgevor.errors import InputError

CREDENTIAL = "mqtt_password"
_MAX_PASSWORD_BYTES = 65_535


def login(settings: StationSettings, broker: BrokerUrl) -> tuple[str | None, str | None]:
    """The user name and the password. The name defaults to the station's."""
    secret = settings.mqtt_password or broker.password
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    password = None
    if secret:
        password = secret.get_secret_value()
    elif settings.mqtt_password_file:
        password = _read_password(settings.mqtt_password_file)
    elif credentials and Path(credentials, CREDENTIAL).exists():
        password = _read_password(Path(credentials, CREDENTIAL))
    username = settings.mqtt_username or broker.username
    return username or (settings.station if password else None), password


def _read_password(path: Path) -> str:
    try:
        with path.expanduser().open("rb") as file:
            content = file.read(_MAX_PASSWORD_BYTES)
        utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        password = content.decode("utf-16" if utf16 else "utf-8-sig").partition("\n")[0]
    except OSError as error:
        raise InputError(f"mqtt_password_file: can't read {path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"mqtt_password_file: {path} is not text. Save it as UTF-8.") from None
    if not (password := password.removesuffix("\r")):
        raise InputError(f"mqtt_password_file: put the password on the first line of {path}")
    return password


def tls_context(settings: StationSettings, broker: BrokerUrl) -> ssl.SSLContext | None:
    """A context that verifies the broker's certificate and name, or None for plain MQTT."""
    ca, certificate, key = (
        path and path.expanduser()
        for path in (settings.mqtt_ca_file, settings.mqtt_cert_file, settings.mqtt_key_file)
    )
    if not broker.tls:
        if ca or certificate or key:
            raise InputError(
                f"certificates are set, but {broker} is not encrypted. Write mqtts:// instead."
            )
        return None
    if key and not certificate:
        raise InputError("mqtt_key_file needs mqtt_cert_file as well")
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise InputError(f"mqtt_ca_file: can't read {ca} as PEM: {error.strerror}") from None
    if certificate:
        try:
            context.load_cert_chain(certificate, key, password=_refuse_passphrase)
        except OSError as error:
            raise InputError(
                f"mqtt_cert_file, mqtt_key_file: can't read {certificate} and "
                f"{key or 'its key'} as a PEM pair: {error.strerror}"
            ) from None
    return context


def _refuse_passphrase() -> NoReturn:
    raise InputError(
        "mqtt_key_file has a passphrase, which nobody is there to type. "
        "Remove it with: openssl pkey -in OLD -out NEW"
    )
