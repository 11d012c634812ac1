"""Settings that only the SD-card image acts on."""

import base64
import re
from ipaddress import IPv4Address, IPv4Interface, ip_address
from typing import Annotated, Self

from pydantic import Field, PlainValidator, SecretStr, model_validator

from edgevor.config.values import Section


def _text(value: object) -> str:
    """People leave the quotes off a name or a password that is all digits."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("must be text in quotes")
    return str(value)


def _texts(value: object) -> list[str]:
    return [_text(item) for item in (value if isinstance(value, list | tuple) else [value])]


def _ssid(value: object) -> str:
    if not 1 <= len(_text(value).encode()) <= 32:
        raise ValueError("must be 1 to 32 bytes long")
    return _text(value)


def _passphrase(value: object) -> SecretStr:
    text = value.get_secret_value() if isinstance(value, SecretStr) else _text(value)
    if text and not (8 <= len(text.encode()) <= 63 or re.fullmatch(r"[0-9a-fA-F]{64}", text)):
        raise ValueError("must be 8 to 63 characters long")
    return SecretStr(text)


def _country(value: object) -> str:
    code = _text(value).strip().upper()
    if not re.fullmatch("[A-Z]{2}", code):
        raise ValueError('must be the two letters of a country, such as "DE"')
    return "GB" if code == "UK" else code


def _interface(value: object) -> IPv4Interface:
    text = str(value).strip()
    try:
        if "/" in text:
            return IPv4Interface(text)
    except ValueError:
        pass
    raise ValueError('must be an IPv4 address with its prefix length, such as "192.168.1.50/24"')


def _gateway(value: object) -> IPv4Address:
    try:
        return IPv4Address(str(value).strip())
    except ValueError:
        raise ValueError('must be an IPv4 address, such as "192.168.1.1"') from None


def _hosts(value: object) -> tuple[str, ...]:
    hosts = " ".join(_texts(value)).replace(",", " ").split()
    if not all(re.fullmatch(r"[A-Za-z0-9:][A-Za-z0-9.:-]*", host) for host in hosts):
        raise ValueError("must be a list of host names or IP addresses")
    return tuple(hosts)


def _addresses(value: object) -> tuple[str, ...]:
    try:
        return tuple(str(ip_address(host)) for host in _hosts(value))
    except ValueError:
        raise ValueError('must be a list of IP addresses, such as ["192.168.1.1"]') from None


def _is_public_key(line: str) -> bool:
    """The key's body is fields with 4-byte lengths, the first its kind (RFC 4253, 6.6)."""
    try:
        kind, encoded = line.split()[:2]
        rest = base64.b64decode(encoded, validate=True)
    except ValueError:
        return False
    fields = []
    while len(rest) >= (end := 4 + int.from_bytes(rest[:4])):
        fields.append(rest[4:end])
        rest = rest[end:]
    return not rest and len(fields) > 1 and fields[0] == kind.encode()


def _public_keys(value: object) -> tuple[str, ...]:
    lines = [line.strip() for text in _texts(value) for line in text.splitlines() if line.strip()]
    if not all(map(_is_public_key, lines)):
        raise ValueError("must be public keys, each the whole line of a file like id_ed25519.pub")
    return tuple(lines)


class Network(Section):
    wifi_ssid: Annotated[str | None, PlainValidator(_ssid)] = None
    """The Wi-Fi network to join, or the hotspot's name."""
    wifi_password: Annotated[SecretStr | None, PlainValidator(_passphrase)] = None
    """Its WPA2 password. `""` joins an open network."""
    wifi_country: Annotated[str | None, PlainValidator(_country)] = None
    """The country whose radio rules apply, such as `DE`."""
    hotspot: bool = False
    """Make a Wi-Fi network instead of joining one."""
    address: Annotated[IPv4Interface | None, PlainValidator(_interface)] = None
    """A fixed address in place of DHCP: for Wi-Fi if a network is joined, else for Ethernet."""
    gateway: Annotated[IPv4Address | None, PlainValidator(_gateway)] = None
    """The router that goes with `address`."""
    dns: Annotated[tuple[str, ...], PlainValidator(_addresses)] = ()
    """Name servers that go with `address`. The gateway by default."""
    ntp: Annotated[tuple[str, ...], PlainValidator(_hosts)] = ()
    """Time servers, besides GPS and the public pool."""
    ssh_keys: Annotated[tuple[str, ...], PlainValidator(_public_keys)] = ()
    """Public keys that may log in as root. With none, SSH is off."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.hotspot and not self.wifi_password:
            raise ValueError("a hotspot needs a wifi_password of 8 to 63 characters")
        if self.wifi_ssid and self.wifi_password is None:
            raise ValueError('wifi_ssid needs a wifi_password, which is "" for an open network')
        if self.wifi_password and not (self.wifi_ssid or self.hotspot):
            raise ValueError("wifi_password needs a wifi_ssid, or hotspot = true")
        if (self.gateway or self.dns) and not self.address:
            raise ValueError("gateway and dns need an address")
        if self.gateway and self.address and self.gateway not in self.address.network:
            raise ValueError(
                f"the gateway is outside the address's network, {self.address.network}"
            )
        return self


class NetworkSettings(Section):
    network: Network = Field(default_factory=Network)
    """The SD-card image's network. Other systems ignore it."""
