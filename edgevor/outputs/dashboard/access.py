"""Who may read the pages: the password, and the names that the server answers to."""

import base64
import hmac
import ipaddress
from pathlib import Path

from edgevor.config.dashboard import DashboardSettings
from edgevor.config.document import decode_text
from edgevor.errors import InputError

# Nobody on the internet can register a name under these.
PRIVATE_SUFFIXES = (".localhost", ".local", ".lan", ".internal", ".home.arpa")
MAX_PASSWORD_FILE_BYTES = 4096


class Access:
    def __init__(self, settings: DashboardSettings) -> None:
        self._password = _password(settings)
        self._hosts = {host.lower().rstrip(".") for host in settings.http_hosts}
        if settings.http is not None:
            self._hosts.add(settings.http.host.lower())

    @property
    def has_password(self) -> bool:
        return self._password is not None

    def admits(self, authorization: str | None) -> bool:
        """Whether this Authorization header (HTTP Basic, any user name) will do."""
        if self._password is None:
            return True
        scheme, _, token = (authorization or "").partition(" ")
        try:
            offered = base64.b64decode(token.strip(), validate=True).partition(b":")[2]
        except ValueError:
            return False
        return scheme.lower() == "basic" and hmac.compare_digest(offered, self._password)

    def answers_to(self, host: str) -> bool:
        """Whether a request for this host name is safe from DNS rebinding.

        Any web site can point its own name at our address, and its scripts may then read us.
        They would not have the password, and cannot do it under a name that isn't theirs.
        """
        name = host.lower().strip("[]").rstrip(".")
        return (
            self.has_password
            or "." not in name
            or name.endswith(PRIVATE_SUFFIXES)
            or name in self._hosts
            or _is_address(name)
        )


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _password(settings: DashboardSettings) -> bytes | None:
    if settings.http_password is not None:
        return settings.http_password.get_secret_value().encode()
    if settings.http_password_file is not None:
        return _read_password(settings.http_password_file)
    return None


def _read_password(path: Path) -> bytes:
    try:
        with path.expanduser().open("rb") as file:
            password = decode_text(file.read(MAX_PASSWORD_FILE_BYTES)).partition("\n")[0].encode()
    except OSError as error:
        raise InputError(f"http_password_file: cannot read {path}: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"http_password_file: save {path} as UTF-8 text.") from None
    if not password:
        raise InputError(f"http_password_file: put the password on the first line of {path}.")
    return password
