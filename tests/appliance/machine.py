"""A flashed card, and an emulated machine that boots it with no way out but loopback."""

import os
import re
import subprocess
import time
from pathlib import Path

from tests.support.process import free_port

CARD_BYTES = 4 << 30
# Inside QEMU's own network: the guest, and where it finds the test's broker.
ADDRESS = "10.0.2.15/24"
BROKER = "10.0.2.100"
PATIENCE_S = 1200
# Kernel hardening and self-tests that cost an emulator dearly.
HASTE = "nokaslr mitigations=off rodata=off init_on_alloc=0 cryptomgr.notests"


def run(*command, **options):
    result = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert result.returncode == 0, f"{command[-1]}\n{result.stdout}{result.stderr}"
    return result.stdout.strip()


class Card:
    """The image on a 4 GiB card. Its FAT partition is edited as a laptop would."""

    def __init__(self, image, folder):
        self.folder = folder
        self.path = folder / "card.img"
        with self.path.open("wb") as file:
            subprocess.run(["xz", "--decompress", "--stdout", image], stdout=file, check=True)
        os.truncate(self.path, CARD_BYTES)

    def partition(self, number):
        """Its offset and size in bytes, from the MBR."""
        with self.path.open("rb") as file:
            entry = file.read(512)[446 + 16 * (number - 1) :]
        return tuple(512 * int.from_bytes(entry[at : at + 4], "little") for at in (8, 12))

    def _mtools(self, program, *arguments):
        command = [program, "-i", f"{self.path}@@{self.partition(1)[0]}", *arguments]
        return subprocess.run(command, capture_output=True)

    def read(self, name):
        result = self._mtools("mtype", f"::{name}")
        return result.stdout if result.returncode == 0 else None

    def write(self, name, text):
        (self.folder / name).write_text(text)
        self._mtools("mcopy", "-o", self.folder / name, "::").check_returncode()

    def extract(self, name):
        path = self.folder / Path(name).name
        path.write_bytes(self.read(name))
        return path


class Machine:
    """QEMU, handed the kernel, initramfs and command line that the Pi's firmware would load."""

    def __init__(self, card, name, hardware, kernel_options=""):
        self.card = card
        self.console_path = card.folder / f"{name}.log"
        self.started_s = time.monotonic()
        command_line = (
            f"{card.read('cmdline.txt').decode().strip()} console=ttyAMA0 {kernel_options} "
            f"{HASTE} systemd.default_device_timeout_sec={PATIENCE_S} "
            f"systemd.default_timeout_start_sec={PATIENCE_S}"
        )
        self.console_path.write_bytes(b"")
        self.process = subprocess.Popen(
            [
                *("qemu-system-aarch64", "-display", "none", "-monitor", "none", "-no-reboot"),
                *("-kernel", card.extract("vmlinuz"), "-initrd", card.extract("initrd.img")),
                *("-append", command_line, "-serial", f"file:{self.console_path}"),
                *hardware,
            ],
            stdin=subprocess.DEVNULL,
        )

    @property
    def console(self):
        return re.sub(r"\x1b\[[0-9;]*m", "", self.console_path.read_text(errors="replace"))

    @property
    def uptime_s(self):
        return time.monotonic() - self.started_s

    def wait(self, condition, what):
        deadline_s = time.monotonic() + PATIENCE_S
        while not (value := condition()):
            assert self.process.poll() is None, f"QEMU ended; see {self.console_path}"
            assert time.monotonic() < deadline_s, f"no {what}; see {self.console_path}"
            time.sleep(2)
        return value

    def cut_power(self):
        self.process.kill()
        self.process.wait()

    def cut_power_while_writing(self):
        """Kill QEMU as soon as it starts a burst of writes to the card."""
        deadline_s = time.monotonic() + PATIENCE_S
        written_ns = self.card.path.stat().st_mtime_ns
        while self.card.path.stat().st_mtime_ns == written_ns:
            assert time.monotonic() < deadline_s, "nothing writes to the card"
            time.sleep(0.0005)
        self.cut_power()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut_power()


class Pi3(Machine):
    """The Pi 3's own SD host and device tree, with the PPS overlay. It has no network."""

    def __init__(self, card, name):
        tree = card.folder / "pi3.dtb"
        overlay = card.extract("overlays/edgevor-pps.dtbo")
        run("fdtoverlay", "-i", card.extract("bcm2837-rpi-3-b.dtb"), "-o", tree, overlay)
        hardware = ["-machine", "raspi3b", "-dtb", tree, "-nic", "none"]
        hardware += ["-drive", f"file={card.path},format=raw,if=sd"]
        # QEMU's model of this watchdog has no timer: it resets the board as soon as it is armed.
        super().__init__(card, name, hardware, "systemd.watchdog_sec=off")


class Virtual(Machine):
    """A generic board with a Zero 2 W's memory and one of its cores, a watchdog, and a USB
    serial port that is plugged in while something is connected to `serial_port`."""

    def __init__(self, card, name, broker_port, ssh_key):
        self.ssh_key = ssh_key
        self.ssh_port, self.http_port, self.serial_port = free_port(), free_port(), free_port()
        network = (
            "user,id=lan,restrict=on,"
            f"hostfwd=tcp:127.0.0.1:{self.ssh_port}-:22,"
            f"hostfwd=tcp:127.0.0.1:{self.http_port}-:8073,"
            f"guestfwd=tcp:{BROKER}:1883-cmd:socat - TCP:127.0.0.1:{broker_port}"
        )
        serial = f"socket,id=gps,host=127.0.0.1,port={self.serial_port},server=on,wait=off"
        hardware = [
            *("-machine", "virt", "-cpu", "cortex-a53", "-m", "512M"),
            # The guest's clock counts an instruction as 1 ns, so a busy host trips no watchdog.
            *("-icount", "shift=0"),
            *("-drive", f"file={card.path},format=raw,if=virtio", "-device", "virtio-rng-pci"),
            *("-netdev", network, "-device", "virtio-net-pci,netdev=lan,romfile="),
            *("-device", "i6300esb", "-action", "watchdog=none"),
            *("-device", "qemu-xhci", "-chardev", serial, "-device", "usb-serial,chardev=gps"),
        ]
        super().__init__(card, name, hardware)

    def ssh(self, script):
        """Run a shell script as root. The host key must stay the one that was first seen."""
        options = {
            "BatchMode": "yes",
            "IdentitiesOnly": "yes",
            "HostKeyAlias": "card",
            "UserKnownHostsFile": self.card.folder / "known_hosts",
            "StrictHostKeyChecking": "accept-new",
            "LogLevel": "error",
            "ControlMaster": "auto",
            "ControlPath": self.card.folder / "ssh-%p",
            "ControlPersist": 60,
        }
        return run(
            *("ssh", "-F", "none", "-i", self.ssh_key, "-p", self.ssh_port),
            *(f"-o{key}={value}" for key, value in options.items()),
            *("root@127.0.0.1", f"set -e; {script}"),
            stdin=subprocess.DEVNULL,
            timeout=PATIENCE_S,
        )

    def service(self, key, unit="edgevor"):
        return self.ssh(f"systemctl show --value --property {key} {unit}")
