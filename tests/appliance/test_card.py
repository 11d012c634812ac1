"""The config on the FAT partition, and the files that are made from it at boot."""

import base64
import re
from pathlib import Path

import pytest

from edgevor.appliance import network as paths
from edgevor.appliance.card import REPORT_NAME, read_card, write_network, write_report
from edgevor.config.network import Network

SHIPPED = (Path(__file__).parents[2] / "image" / "edgevor.toml").read_text()
KEY_BODY = b"\0\0\0\x0bssh-ed25519\0\0\0\x20" + bytes(range(32))
KEY = f"ssh-ed25519 {base64.b64encode(KEY_BODY).decode()} a comment"


@pytest.fixture
def boot(tmp_path):
    """Do what a boot does with this config, and return the card, its files and its report."""

    def boot(config, encoding="utf-8"):
        if config is not None:
            (tmp_path / "edgevor.toml").write_text(config, encoding=encoding)
        card = read_card(tmp_path)
        run, report = tmp_path / "run", tmp_path / REPORT_NAME
        write_network(card, run)
        write_report(tmp_path, card.mistakes)
        files = {name: (run / name).read_text() for name in paths.PATHS if (run / name).exists()}
        return card, files, report.read_text("utf-8-sig") if report.exists() else None

    return boot


def test_shipped_config_opens_neither_wifi_nor_ssh(boot):
    card, files, report = boot(SHIPPED)
    assert (card.host, files, report) == ("edgevor", {}, None)


def test_every_example_in_the_shipped_config_is_valid(boot):
    config = re.sub(r"(?m)^#(?=\w)", "", SHIPPED).replace("ssh-ed25519 AAAA...", KEY)
    _, files, report = boot(config.replace('password = ""', 'password = "long enough"'))
    assert report is None
    assert set(files) == set(paths.PATHS)
    assert all(f"\n{key} = " in config for key in Network.model_fields)


def test_wifi_key_matches_the_test_vector_of_ieee_802_11i(boot, tmp_path):
    _, files, _ = boot('[network]\nwifi_ssid = "IEEE"\nwifi_password = "password"')
    key = "f42c6fc52df0ebef9ebb4b90b38a5f902e83fe1b135a70e23aed762e9710a12e"
    assert f"psk={key}\n" in files[paths.SUPPLICANT]
    assert (tmp_path / "run" / paths.SUPPLICANT).stat().st_mode & 0o077 == 0


def test_wifi_name_stays_text(boot):
    _, files, _ = boot('[network]\nwifi_ssid = "Café\\"\\n}"\nwifi_password = ""', "utf-16")
    lines = files[paths.SUPPLICANT].splitlines()
    assert "ssid=" + 'Café"\n}'.encode().hex() in lines
    assert "key_mgmt=NONE" in lines
    assert lines.count("}") == 1


def test_hotspot_takes_the_stations_name(boot):
    card, files, _ = boot('station = "Bremen Süd"\n[network]\nhotspot=true\nwifi_password=01234567')
    assert card.host == "bremen-sud"
    assert card.network.wifi_password.get_secret_value() == "01234567"
    assert {"mode=2", f"ssid={b'bremen-sud'.hex()}"} <= set(files[paths.SUPPLICANT].split())
    assert "DHCPServer=yes" in files[paths.WIFI]


@pytest.mark.parametrize(
    ("wifi", "path"),
    [
        ("", paths.ETHERNET),
        ('wifi_ssid = "x"\nwifi_password = ""', paths.WIFI),
        ('wifi_ssid = "x"\nwifi_password = "12345678"\nhotspot = true', paths.ETHERNET),
    ],
)
def test_fixed_address_goes_to_the_link_that_leads_out(boot, wifi, path):
    _, files, _ = boot(f'[network]\naddress = "192.0.2.5/24"\ngateway = "192.0.2.1"\n{wifi}')
    assert {"Address=192.0.2.5/24", "Gateway=192.0.2.1", "DNS=192.0.2.1"} <= {*files[path].split()}


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("hotspot = true", "a hotspot needs a wifi_password"),
        ('hotspot = true\nwifi_password = ""', "a hotspot needs a wifi_password"),
        ('hotspot = true\nwifi_password = "hunter2"', "8 to 63 characters"),
        ('wifi_ssid = "x"\nwifi_password = hunter2 unquoted', "text in quotes"),
        ('wifi_ssid = "x"\nwifi_pasword = "hunter2 too"', "Did you mean wifi_password?"),
        ('wifi_password = "hunter2 too"', "needs a wifi_ssid"),
        ('wifi_country = "Germany"', "two letters"),
        ('address = "192.0.2.5"', "prefix length"),
        ('address = "192.0.2.5/24"\ngateway = "192.0.3.1"', "outside"),
        ('gateway = "192.0.2.1"', "need an address"),
        ('ntp = "time !directive"', "host names"),
        ("frequency = 117.45", "top of the file"),
    ],
)
def test_mistake_is_reported_and_leaves_ssh_working(boot, lines, words):
    _, files, report = boot(f'[network]\nssh_keys = ["{KEY}"]\n{lines}')
    assert words in report
    assert "hunter2" not in report
    assert files == {paths.SSH_KEYS: KEY + "\n"}


@pytest.mark.parametrize("key", [KEY[:60], "ssh-rsa" + KEY[11:], "-----BEGIN hunter2", "hunter2"])
def test_only_whole_public_keys_turn_ssh_on(boot, key):
    _, files, report = boot(f'[network]\nssh_keys = "{key}"')
    assert "must be public keys" in report
    assert "hunter2" not in report
    assert files == {}


def test_mending_a_mistake_removes_its_report(boot, tmp_path):
    network = '[network]\nwifi_ssid = "x"\nwifi_password = "12345678"'
    _, files, report = boot(f"frequency = 17.45\n{network}")
    assert "edgevor.toml: frequency" in report
    assert str(tmp_path) not in report
    assert paths.SUPPLICANT in files
    assert boot("frequency = 117.45")[1:] == ({}, None)


def test_config_that_notepad_renamed_is_pointed_out(boot, tmp_path):
    (tmp_path / "edgevor.toml.txt").write_text(SHIPPED)
    assert "edgevor.toml.txt: rename it" in boot(None)[2]
