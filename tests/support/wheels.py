"""Building and installing edgevor with no network, from what the test environment already has."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

CHECKOUT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())


def check_output(*command, **options):
    result = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def copy_checkout(folder):
    """The files that a clone would have, as they are now."""
    names = check_output("git", "ls-files", "-zco", "--exclude-standard", cwd=CHECKOUT)
    for name in names.split("\0"):
        if (CHECKOUT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, folder / name)
    return folder


def build_wheel(source, folder):
    check_output(
        sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=source
    )
    (wheel,) = folder.glob("*.whl")
    return wheel


def required(requirements, extras=("",)):
    """The installed distributions that these requirements pull in, by name."""
    found = {}
    for requirement in map(Requirement, requirements):
        marker = requirement.marker
        if marker is None or any(marker.evaluate({"extra": extra}) for extra in extras):
            distribution = metadata.distribution(requirement.name)
            found[canonicalize_name(requirement.name)] = distribution
            found |= required(distribution.requires or [], ("", *requirement.extras))
    return found


def link_into(folder, distributions):
    """Make these distributions, and no others, importable from the folder."""
    for distribution in distributions:
        for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            if not (folder / top).exists():
                (folder / top).symlink_to(distribution.locate_file(top))


class Installation:
    def __init__(self, folder, source):
        self.folder = folder
        venv.create(folder, symlinks=True)
        packages = folder / sysconfig.get_path("purelib", "venv", {"base": "."})
        link_into(packages, required(PROJECT["project"]["dependencies"]).values())
        # With no index, pip fails unless the libraries above are all that edgevor asks for.
        builder = folder / "builder"
        builder.mkdir()
        link_into(builder, required(PROJECT["build-system"]["requires"]).values())
        check_output(
            *(sys.executable, "-m", "pip", "--isolated", "--python", folder / "bin/python"),
            *("install", "--no-index", "--no-build-isolation", "--no-compile", source),
            env={**os.environ, "PYTHONPATH": str(builder)},
        )

    def run(self, *arguments):
        result = subprocess.run(
            [self.folder / "bin/edgevor", *map(str, arguments)],
            cwd=self.folder,
            env={name: value for name, value in os.environ.items() if name != "PYTHONPATH"},
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert "Traceback" not in result.stderr, result.stderr
        return result
