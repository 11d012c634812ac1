"""The [network] table as the files that systemd-networkd, wpa_supplicant, chrony and sshd read."""

import hashlib
import re
import unicodedata

from edgevor.config.network import Network

HOTSPOT_ADDRESS = "192.168.73.1/24"
# Channel 6 is allowed in every country.
HOTSPOT_FREQUENCY_MHZ = 2437

# Paths under /run.
ETHERNET = "systemd/network/10-ethernet.network"
WIFI = "systemd/network/10-wifi.network"
SUPPLICANT = "edgevor-card/wpa_supplicant.conf"
SSH_KEYS = "edgevor-card/authorized_keys"
TIME_SERVERS = "edgevor-card/ntp.sources"
PATHS = (ETHERNET, WIFI, SUPPLICANT, SSH_KEYS, TIME_SERVERS)


def host_name(station: str) -> str:
    """The station's name as a DNS label."""
    plain = unicodedata.normalize("NFKD", station.casefold()).encode("ascii", "ignore").decode()
    return re.sub("[^a-z0-9]+", "-", plain)[:63].strip("-") or "edgevor"


def network_files(network: Network, host: str) -> dict[str, str]:
    """The text for each of the PATHS that this network needs."""
    files = {}
    if network.hotspot:
        files[WIFI] = _link("wlan0", [f"Address={HOTSPOT_ADDRESS}", "DHCPServer=yes"])
    if network.address:
        joins_wifi = network.wifi_ssid and not network.hotspot
        path, name = (WIFI, "wlan0") if joins_wifi else (ETHERNET, "eth0")
        gateways = [str(network.gateway)] if network.gateway else []
        files[path] = _link(
            name,
            [
                f"Address={network.address}",
                *(f"Gateway={gateway}" for gateway in gateways),
                *(f"DNS={server}" for server in network.dns or gateways),
            ],
        )
    if network.hotspot or network.wifi_ssid:
        files[SUPPLICANT] = _supplicant(network, (network.wifi_ssid or host[:32]).encode())
    if network.ssh_keys:
        files[SSH_KEYS] = _lines(*network.ssh_keys)
    if network.ntp:
        files[TIME_SERVERS] = _lines(*(f"server {server} iburst" for server in network.ntp))
    return files


def _lines(*lines: str) -> str:
    return "".join(f"{line}\n" for line in lines)


def _link(name: str, settings: list[str]) -> str:
    return _lines("[Match]", f"Name={name}", "[Network]", "MulticastDNS=yes", *settings)


def _supplicant(network: Network, ssid: bytes) -> str:
    # Name and key go in hexadecimal, so that no character of the user's has a meaning here.
    password = network.wifi_password.get_secret_value() if network.wifi_password else ""
    settings = [f"ssid={ssid.hex()}"]
    if not password:
        settings += ["key_mgmt=NONE"]
    elif len(password) == 64:
        settings += ["key_mgmt=WPA-PSK", f"psk={password}"]
    else:
        # IEEE 802.11i's mapping from a passphrase to the key.
        key = hashlib.pbkdf2_hmac("sha1", password.encode(), ssid, 4096, 32)
        settings += ["key_mgmt=WPA-PSK", f"psk={key.hex()}"]
    if network.hotspot:
        settings += ["mode=2", f"frequency={HOTSPOT_FREQUENCY_MHZ}"]
        settings += ["proto=RSN", "pairwise=CCMP", "group=CCMP", "wps_disabled=1"]
    else:
        settings += ["scan_ssid=1"]
    country = [f"country={network.wifi_country}"] if network.wifi_country else []
    return _lines(*country, "p2p_disabled=1", "network={", *settings, "}")
