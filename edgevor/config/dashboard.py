"""Settings of the web server."""

from pathlib import Path

from pydantic import SecretStr, field_validator

from edgevor.config.values import Address, AddressOrOff, Section


class DashboardSettings(Section):
    http: AddressOrOff = Address("127.0.0.1", 8073)
    """Where the page, `/metrics` and `/healthz` are served: HOST:PORT, or `off`."""
    http_password: SecretStr | None = None
    """Asked of everyone, under any user name, for every route but `/healthz`."""
    http_password_file: Path | None = None
    """A file whose first line is that password."""
    http_hosts: tuple[str, ...] = ()
    """Public DNS names under which a server with no password may be reached."""

    @field_validator("http_password", mode="before")
    @classmethod
    def _password_as_text(cls, value: object) -> object:
        if isinstance(value, int) and not isinstance(value, bool):
            return str(value)
        return value or None if isinstance(value, str) else value

    @field_validator("http_hosts", mode="before")
    @classmethod
    def _hosts_as_list(cls, value: object) -> object:
        return value.replace(",", " ").split() if isinstance(value, str) else value
