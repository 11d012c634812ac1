"""Why a dongle can't be opened, from what Linux says of its USB devices."""

import getpass
import shlex
from pathlib import Path

from edgevor.cli.checks.finding import Finding
from edgevor.errors import EdgevorError
from edgevor.sources.radio import RadioError

USB_DEVICES = Path("/sys/bus/usb/devices")

_RULE = (
    'SUBSYSTEM=="usb", ATTR{idVendor}=="0bda", ATTR{idProduct}=="2832|2838", '
    'GROUP="plugdev", MODE="0660"'
)
_BLACKLIST = (
    "echo 'blacklist dvb_usb_rtl28xxu' | sudo tee /etc/modprobe.d/rtl-sdr.conf",
    "sudo modprobe -r dvb_usb_rtl28xxu",
)


def dongle_drivers(devices: Path) -> list[str | None]:
    """What holds each RTL-SDR on the bus: a kernel driver, `usbfs` for a program, or None."""
    drivers: list[str | None] = []
    for device in sorted(devices.glob("*")):
        try:
            identity = [(device / name).read_text().strip() for name in ("idVendor", "idProduct")]
        except OSError:
            continue
        if identity in (["0bda", "2832"], ["0bda", "2838"]):
            links = device.glob(f"{device.name}:*.0/driver")
            drivers.append(next((link.resolve().name for link in links), None))
    return drivers


def diagnose(error: EdgevorError, devices: Path = USB_DEVICES) -> Finding:
    cause = error.cause if isinstance(error, RadioError) else None
    drivers = dongle_drivers(devices) if cause else []
    if cause == "denied":
        user = _user()
        return Finding(
            "dongle",
            "failed",
            f"The user {user} has no permission to open the dongle.",
            "Add a udev rule, then log in again and plug the dongle in again:",
            (
                f"echo {shlex.quote(_RULE)} | sudo tee /etc/udev/rules.d/60-rtl-sdr.rules",
                "sudo udevadm control --reload",
                f"sudo usermod -aG plugdev {shlex.quote(user)}",
            ),
        )
    if cause == "busy":
        stop = ("sudo systemctl stop edgevor",)
        if any(driver not in (None, "usbfs") for driver in drivers):
            message = "The kernel's TV driver has claimed the dongle."
            return Finding("dongle", "failed", message, "Blacklist and unload it:", _BLACKLIST)
        if "usbfs" in drivers:
            message = "Another program has the dongle open."
            return Finding("dongle", "failed", message, "If that is our own service:", stop)
        message = "Another program has the dongle open, or the kernel's TV driver has claimed it."
        return Finding(
            "dongle", "failed", message, "Stop the one, or the other:", stop + _BLACKLIST
        )
    if cause == "absent" and drivers:
        return Finding(
            "dongle",
            "failed",
            "A dongle is on the USB bus, but librtlsdr can't see it.",
            "In a container or a sandbox, give it access to /dev/bus/usb.",
        )
    return Finding("dongle", "failed", str(error))


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "USER"
