"""image/install.sh on a scratch root, and the scripts and units that it and the image hold."""

import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

from tests.support.wheels import CHECKOUT, build_wheel, check_output

ROOTFS = CHECKOUT / "image/rootfs"
KEPT = {"etc/edgevor/edgevor.toml", "var/lib/edgevor/store"}
ACCOUNTS = {"passwd", "group", "shadow", "gshadow", ".pwd.lock"}


def installer(root, *arguments):
    # The libraries are left out, since they would come from the network.
    offline = {"PYTHON": sys.executable, "PIP_NO_DEPS": "1", "PIP_NO_INDEX": "1"}
    return subprocess.run(
        [CHECKOUT / "image/install.sh", "--root", root, *arguments],
        env={**os.environ, **offline},
        capture_output=True,
        text=True,
    )


def files_in(root):
    return {str(path.relative_to(root)) for path in root.rglob("*") if not path.is_dir()}


def test_install_upgrade_and_remove(tmp_path):
    wheel = build_wheel(CHECKOUT, tmp_path)
    root = tmp_path / "a root"
    root.mkdir()
    config = root / "etc/edgevor/edgevor.toml"
    enabled = root / "etc/systemd/system/multi-user.target.wants/edgevor.service"

    result = installer(root, "--wheel", wheel)
    assert result.returncode == 0, result.stderr
    assert enabled.is_symlink()
    assert (root / "etc/passwd").read_text().startswith("edgevor:")
    assert ":edgevor" in (root / "etc/group").read_text().partition("plugdev:")[2]
    assert config.stat().st_mode & 0o777 == 0o640
    assert "dvb_usb_rtl28xxu" in (root / "etc/modprobe.d/edgevor.conf").read_text()
    assert (root / "etc/udev/rules.d/60-edgevor.rules").is_file()
    (packages,) = root.glob("opt/edgevor/lib/*/site-packages")
    path = f"{packages}:{sysconfig.get_path('purelib')}"
    program = (sys.executable, "-BS", root / "opt/edgevor/bin/edgevor")
    assert "edgevor" in check_output(*program, "--version", env={"PYTHONPATH": path})
    contents = [path.read_bytes() for path in packages.rglob("*") if path.is_file()]
    assert not any(bytes(tmp_path) in content for content in contents)

    config.write_text("frequency = 114.2")
    (root / "var/lib/edgevor").mkdir(parents=True)
    (root / "var/lib/edgevor/store").write_text("a year of bearings")
    (packages / "edgevor/retired.py").touch()
    enabled.unlink()
    before = files_in(root)

    broken = tmp_path / "broken" / wheel.name
    broken.parent.mkdir()
    broken.write_bytes(wheel.read_bytes()[:1000])
    result = installer(root, "--wheel", broken)
    assert result.returncode == 1
    assert "unchanged" in result.stderr
    assert files_in(root) == before

    assert installer(root, "--wheel", wheel).returncode == 0
    assert files_in(root) == {name for name in before if not name.endswith("retired.py")}

    for _ in range(2):
        assert installer(root, "remove").returncode == 0
    assert files_in(root) - {f"etc/{name}{end}" for name in ACCOUNTS for end in ("", "-")} == KEPT
    assert config.read_text() == "frequency = 114.2"
    assert (root / "var/lib/edgevor/store").read_text() == "a year of bearings"


@pytest.mark.parametrize("arguments", [["remvoe"], ["--wheel"], ["--wheel", "absent.whl"]])
def test_installer_refuses_bad_arguments(tmp_path, arguments):
    result = installer(tmp_path, *arguments)
    assert result.returncode == 2
    assert "--wheel" in result.stderr
    assert files_in(tmp_path) == set()


def test_shellcheck():
    scripts = [
        *CHECKOUT.glob("image/**/*.sh"),
        *CHECKOUT.glob("tests/*.sh"),
        *ROOTFS.glob("usr/lib/edgevor/*"),
        CHECKOUT / ".ci/run",
    ]
    check_output("shellcheck", *scripts)
    assert all(os.access(script, os.X_OK) for script in scripts)


def test_units_of_the_image(tmp_path):
    """They are read in a root that has systemd's own units, and our programs but no others."""
    shutil.copytree(ROOTFS, tmp_path, dirs_exist_ok=True)
    units = tmp_path / "etc/systemd/system"
    stock = tmp_path / "usr/lib/systemd/system"
    stock.mkdir(parents=True)
    shutil.copy(CHECKOUT / "systemd/edgevor.service", units)
    for name in ("sysinit.target", "basic.target", "network-pre.target"):
        (stock / name).write_text("[Unit]\nDefaultDependencies=no\n")
    for name in ("ssh", "gpsd", "systemd-journal-flush"):
        (stock / f"{name}.service").write_text("[Service]\nExecStart=/usr/bin/true\n")
    programs = ["usr/bin/true", "usr/sbin/iw", "usr/sbin/wpa_supplicant"]
    for program in [*programs, "opt/edgevor/bin/python", "opt/edgevor/bin/edgevor"]:
        (tmp_path / program).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / program).touch(0o755)

    names = {path.name.removesuffix(".d") for path in units.iterdir()}
    verify = ["systemd-analyze", "verify", f"--root={tmp_path}", "--recursive-errors=no", *names]
    result = subprocess.run(verify, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")

    with (units / "ssh.service.d/card.conf").open("a") as unit:
        unit.write("ExecStartPer=/usr/bin/true\n")
    assert "ExecStartPer" in subprocess.run(verify, capture_output=True, text=True).stderr
