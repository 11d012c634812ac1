"""`make image-test`: one card's life in three boots. Each line that it prints has been checked."""

import functools
import hashlib
import json
import operator
import re
import shlex
import shutil
import socket
import sys
import tempfile
import time
import urllib.request
from datetime import UTC, datetime
from pathlib import Path

from tests.appliance.machine import ADDRESS, BROKER, CARD_BYTES, Card, Pi3, Virtual, run
from tests.support.mosquitto import Mosquitto, Subscriber

BEARINGS = "edgevor/mast-1/117450/bearing"
RADIAL_DEG = 211.0
INTERVAL_S = 0.25
# What a power cut may cost.
LOSS_LIMIT_S = 2
WIFI_PASSWORD = 'a "quoted" #password'
STATE = "/var/lib/edgevor"
PYTHON = "/opt/edgevor/bin/python"


def passed(text):
    print(f"  ok  {text}", flush=True)


def edited(config, **values):
    """The shipped config with these keys filled in, each on its own line."""
    for key, value in values.items():
        (line,) = re.findall(rf"(?m)^#?{key} = .*\n", config)
        config = config.replace(f"\n{line}", f"\n{key} = {json.dumps(value)}\n")
    return config


def check_as_flashed(card):
    def debugfs(number, request):
        return run("debugfs", "-R", request, f"{card.path}?offset={card.partition(number)[0]}")

    assert debugfs(2, "cat /etc/machine-id") == ""
    assert "ssh_host" not in debugfs(2, "ls /etc/ssh") + debugfs(3, "ls /lib/ssh")
    assert "sources.list" not in debugfs(2, "ls /etc/apt")
    passwords = [line.split(":")[1] for line in debugfs(2, "cat /etc/shadow").splitlines()]
    assert passwords
    assert all(password.strip("!*") == "" for password in passwords)
    assert "mosquitto" not in debugfs(3, "cat /lib/dpkg/status")
    passed("no password, host key, machine id, package mirror or broker")


def check_mistake_on_pi3(card, shipped):
    card.write("edgevor.toml", shipped.replace("#frequency = 117.45", "frequncy = 117.45"))
    with Pi3(card, "boot-3") as pi:
        pi.wait(lambda: "Reached target multi-user.target" in pi.console, "multi-user target")
        passed(f"boots from the SD host with the Pi 3's device tree, in {pi.uptime_s:.0f} s")
        report = pi.wait(lambda: card.read("edgevor-error.txt"), "report").decode("utf-8-sig")
        assert "Did you mean frequency?" in report, report
        passed(f"a mistake is written on the card: {report.splitlines()[2]}")
        assert "Started ssh.service" not in pi.console
        passed("SSH stays off without a key")


def check_ready(guest):
    guest.wait(lambda: "Reached target multi-user.target" in guest.console, "multi-user target")
    state = guest.ssh("systemctl is-system-running --wait || systemctl --failed")
    assert state == "running", state
    assert (guest.service("Type"), guest.service("ActiveState")) == ("notify", "active")
    assert guest.service("NRestarts") == "0"
    passed(f"edgevor.service is ready, with no failed unit, in {guest.uptime_s:.0f} s")


def check_confinement(guest):
    pid = guest.service("MainPID")
    status = dict(re.findall(r"(\w+):\s+(.*)", guest.ssh(f"cat /proc/{pid}/status")))
    assert guest.ssh(f"ps -o user= {pid}") == "edgevor"
    assert (int(status["CapBnd"], 16), status["NoNewPrivs"], status["Seccomp"]) == (0, "1", "2")
    writable = guest.ssh(
        f"nsenter --mount --target {pid} "
        f"sh -c 'for d in /etc /var/log {STATE}; do ! test -w $d || echo $d; done'"
    )
    assert writable == STATE, writable
    rss_mb = int(status["VmRSS"].split()[0]) / 1024
    passed(f"it runs as edgevor: no capabilities, seccomp on, /var read-only, {rss_mb:.0f} MB")


def check_outputs(guest, heard):
    def tracked():
        return [record for record in heard.json(BEARINGS) if record["status"] == "tracking"][20:]

    record = guest.wait(tracked, "bearings")[-1]
    assert record["source"] == "simulated"
    assert abs(record["bearing_deg"] - RADIAL_DEG) < 1, record
    passed(
        f"MQTT subscriber hears {record['bearing_deg']:.2f}° ± {record['sigma_deg']:.2f}° "
        f"(simulated radial {RADIAL_DEG:g}°)"
    )
    browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for route, words in {"/": b"<html", "/metrics": b"edgevor_", "/healthz": b""}.items():
        url = f"http://127.0.0.1:{guest.http_port}{route}"
        request = urllib.request.Request(url, headers={"Host": "mast-1.local:8073"})
        with browser.open(request, timeout=120) as answer:
            assert words in answer.read()
    passed("the dashboard answers at /, /metrics and /healthz")


def check_system(guest, card):
    script = "import rtlsdr, systemd.daemon; print(rtlsdr.librtlsdr.rtlsdr_get_device_count())"
    assert guest.ssh(f"runuser -u edgevor -- {PYTHON} -c '{script}'") == "0"
    passed("rtlsdr and systemd.daemon import; librtlsdr counts 0 dongles")
    assert "blacklist dvb_usb_rtl28xxu" in guest.ssh("modprobe --showconfig | grep ^blacklist")
    guest.ssh("udevadm verify /etc/udev/rules.d/*")
    passed("the TV driver is blocked, and the udev rules are valid")

    for folder in ("/", "/boot/firmware"):
        assert guest.ssh(f"findmnt -no OPTIONS {folder}").startswith("ro,")
    size_bytes = int(guest.ssh("findmnt -bno SIZE /var"))
    assert size_bytes > 0.9 * (CARD_BYTES - card.partition(3)[0])
    passed(f"root and FAT are read-only; data grew to {size_bytes / 2**20:.0f} MiB")
    assert card.read("edgevor-error.txt") is None
    passed("the report of a mended mistake is gone")
    guest.wait(lambda: guest.ssh("cat /sys/class/watchdog/*0/state") == "active", "watchdog")
    passed("systemd has armed the hardware watchdog")


def check_gps(guest):
    def sentence(body):
        return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n".encode()

    def fix_reaches_chrony():
        now = datetime.now(UTC)
        place = "5302.778,N,00845.630,E"
        gps.sendall(sentence(f"GPGGA,{now:%H%M%S}.00,{place},1,08,1.0,5.0,M,40.0,M,,"))
        gps.sendall(sentence(f"GPRMC,{now:%H%M%S}.00,A,{place},0.0,0.0,{now:%d%m%y},,,A"))
        sources = [line.split(",") for line in guest.ssh("chronyc -c -n sources").splitlines()]
        return any(source[2] == "GPS" and source[5] != "0" for source in sources)

    with socket.create_connection(("127.0.0.1", guest.serial_port)) as gps:
        guest.wait(fix_reaches_chrony, "GPS time in chrony")
    passed("NMEA from a USB serial port, plugged in after boot, reaches chrony through gpsd")


def check_watchdog(guest, heard):
    pid = guest.service("MainPID")
    frozen_s = time.monotonic()
    guest.ssh(f"kill -STOP {pid}")
    guest.wait(
        lambda: guest.service("NRestarts") == "1" and guest.service("ActiveState") == "active",
        "restart",
    )
    assert "Watchdog timeout" in guest.ssh("journalctl --boot --unit edgevor")
    last = heard.json(BEARINGS)[-1]["seq"]
    guest.wait(lambda: heard.json(BEARINGS)[-1]["seq"] > last + 20, "bearings after the restart")
    passed(
        f"frozen, it is restarted by its watchdog; bearings in {time.monotonic() - frozen_s:.0f} s"
    )


def check_store_after_cut(guest, heard, before):
    last = max(before)
    guest.wait(lambda: heard.json(BEARINGS)[-1]["seq"] > last + 20, "bearings after the cut")
    script = (
        "import pathlib, sqlite3\n"
        f"for path in pathlib.Path('{STATE}').rglob('*'):\n"
        "    if path.is_file() and path.open('rb').read(6) == b'SQLite':\n"
        "        print(*sqlite3.connect(path).execute('PRAGMA integrity_check').fetchone())"
    )
    verdicts = guest.ssh(f"runuser -u edgevor -- {PYTHON} -c {shlex.quote(script)}")
    assert set(verdicts.split()) == {"ok"}, verdicts
    export = guest.ssh(f"runuser -u edgevor -- edgevor export --state-dir {STATE} --format jsonl")
    stored = [r for r in map(json.loads, export.splitlines()) if r["type"] == "bearing"]
    by_seq = {record["seq"]: record for record in stored}
    assert [record["seq"] for record in stored] == sorted(by_seq)
    lost = [seq for seq in before if by_seq.get(seq) != before[seq]]
    assert all(seq > last - LOSS_LIMIT_S / INTERVAL_S for seq in lost), f"not stored: {lost}"
    passed(
        f"integrity_check is ok; of {len(before)} records heard before the cut, "
        f"{len(lost)} of the last {LOSS_LIMIT_S} s and none earlier are missing from the store"
    )
    first_heard = {}
    for record in heard.json(BEARINGS):
        assert first_heard.setdefault(record["seq"], record) == record, "a seq was used twice"
    resumed = min(seq for seq in first_heard if seq > last)
    passed(f"seq goes on, from {last} to {resumed}, and none is used twice")
    assert len(guest.ssh("ls /var/log/journal").split()) == 1
    assert "Watchdog timeout" in guest.ssh("journalctl --unit edgevor")
    passed("the journal of the last boot is kept, in one bounded folder; same SSH host key")


def check_fixed_address(guest):
    link = guest.ssh("ip -4 address show eth0")
    assert f"inet {ADDRESS}" in link
    assert "dynamic" not in link
    passed("Ethernet, on DHCP before, has the fixed address that the card now sets")


def check_hotspot(guest):
    """A second simulated radio, in a network namespace of its own, plays the phone."""
    question = b"\0\1\0\0\0\1\0\0\0\0\0\0\6mast-1\5local\0\0\1\0\1"
    phone = (
        "import socket, urllib.request\n"
        "asker = socket.socket(type=socket.SOCK_DGRAM)\n"
        "asker.settimeout(60)\n"
        f"asker.sendto({question!r}, ('224.0.0.251', 5353))\n"
        "address = socket.inet_ntoa(asker.recv(512)[-4:])\n"
        "print(address, urllib.request.urlopen(f'http://{address}:8073/').status)"
    )
    guest.ssh(
        "modprobe mac80211_hwsim radios=2; ip netns add phone; iw phy1 set netns name phone;"
        f"wpa_passphrase mast-1 {shlex.quote(WIFI_PASSWORD)} >/run/phone.conf;"
        "ip netns exec phone wpa_supplicant -B -i wlan1 -c /run/phone.conf"
    )
    guest.wait(lambda: "Connected" in guest.ssh("ip netns exec phone iw wlan1 link"), "hotspot")
    lease = guest.ssh("ip netns exec phone busybox udhcpc -i wlan1 -nq -t 30 -s /bin/true 2>&1")
    address = re.search(r"lease of ([\d.]+)", lease)[1]
    answer = guest.ssh(
        f"ip -n phone address add {address}/24 dev wlan1; ip -n phone route add default dev wlan1;"
        f"ip netns exec phone {PYTHON} -c {shlex.quote(phone)}"
    )
    assert answer == "192.168.73.1 200", answer
    passed("on simulated radios a phone joins the hotspot, finds mast-1.local and opens the page")


def check_image(image, folder):
    with image.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    assert Path(f"{image}.sha256").read_text().split()[0] == digest
    print(f"{image.name}, {image.stat().st_size / 1e6:.0f} MB", flush=True)
    card = Card(image, folder)
    check_as_flashed(card)
    shipped = card.read("edgevor.toml").decode()
    card.write("edgevor-error.txt", "A mistake that has since been mended.")
    key = folder / "key"
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "test", "-f", key)
    config = f"interval = {INTERVAL_S}\n" + edited(
        shipped,
        frequency=117.45,
        station="mast-1",
        source=f"sim:?bearing={RADIAL_DEG}&rate=32k",
        mqtt=f"mqtt://{BROKER}",
        hotspot=True,
        wifi_password=WIFI_PASSWORD,
        ssh_keys=[key.with_suffix(".pub").read_text().strip()],
    )
    card.write("edgevor.toml", config)
    with Mosquitto(folder) as broker, Subscriber(broker) as heard:
        print("Boot 1: a generic board with 512 MB, and sim: set on the FAT partition", flush=True)
        with Virtual(card, "boot-1", broker.port, key) as guest:
            check_ready(guest)
            check_outputs(guest, heard)
            check_confinement(guest)
            check_system(guest, card)
            check_gps(guest)
            check_watchdog(guest, heard)
            guest.ssh("journalctl --sync")
            guest.cut_power_while_writing()
        before = {record["seq"]: record for record in heard.json(BEARINGS)}
        card.write("edgevor.toml", edited(config, address=ADDRESS))
        print("Boot 2: after QEMU was killed in the middle of a write", flush=True)
        with Virtual(card, "boot-2", broker.port, key) as guest:
            check_ready(guest)
            check_store_after_cut(guest, heard, before)
            check_fixed_address(guest)
            check_hotspot(guest)
    print("Boot 3: an emulated Pi 3, with a misspelt key", flush=True)
    check_mistake_on_pi3(card, shipped)


def main():
    built = sorted(Path("dist").glob("*.img.xz"), key=lambda path: path.stat().st_mtime)
    images = [Path(name) for name in sys.argv[1:]] or built[-1:]
    if not images:
        sys.exit("There is no image in dist/. Run `make image` first.")
    started_s = time.monotonic()
    # /tmp may be in RAM. After a failure the card and the consoles' logs stay here.
    folder = Path(tempfile.mkdtemp(prefix="edgevor-card-", dir="/var/tmp"))
    try:
        check_image(images[0], folder)
    except AssertionError as failure:
        failure.add_note(f"The card and the consoles' logs are in {folder}")
        raise
    shutil.rmtree(folder)
    print(f"The image passed, in {time.monotonic() - started_s:.0f} s.")


if __name__ == "__main__":
    main()
