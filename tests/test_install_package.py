"""edgevor as pip installs it, away from the checkout, with only the libraries that it declares."""

import pytest

from tests.support.process import json_lines
from tests.support.wheels import (
    CHECKOUT,
    PROJECT,
    Installation,
    build_wheel,
    check_output,
    copy_checkout,
    required,
)


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    wheel = build_wheel(CHECKOUT, tmp_path_factory.mktemp("wheel"))
    return Installation(tmp_path_factory.mktemp("from-wheel"), wheel)


@pytest.fixture(scope="module")
def from_git(tmp_path_factory):
    clone = copy_checkout(tmp_path_factory.mktemp("repository"))
    git = ("git", "-C", clone, "-c", "user.name=test", "-c", "user.email=test@localhost")
    check_output(*git, "init")
    check_output(*git, "add", ".")
    check_output(*git, "commit", "--no-gpg-sign", "--no-verify", "-m", "test")
    return Installation(tmp_path_factory.mktemp("from-git"), f"git+{clone.as_uri()}")


@pytest.mark.parametrize("origin", ["from_wheel", "from_git"])
def test_decodes_a_real_recording(origin, request, recordings):
    result = request.getfixturevalue(origin).run(
        "decode", recordings / "trc_a_clean_1.wav", "--audio-from", "gqrx", "--json"
    )
    assert result.returncode == 0, result.stderr
    (summary,) = json_lines(result.stdout, "summary")
    assert summary["bearing_deg"] == pytest.approx(239.2, abs=3)


def test_every_file_of_the_package_is_installed(from_wheel):
    (installed,) = from_wheel.folder.glob("lib/*/site-packages/edgevor")
    names = check_output("git", "ls-files", "-z", "edgevor", cwd=CHECKOUT).split("\0")[:-1]
    assert any(name.endswith(".html") for name in names)
    assert [name for name in names if not (installed.parent / name).exists()] == []


def test_plain_install_needs_no_compiler_and_no_radio_library():
    plain = required(PROJECT["project"]["dependencies"])
    assert "numpy" in plain
    assert not plain.keys() & {"pyrtlsdr", "pyrtlsdrlib", "systemd-python", "amqtt"}

    def compiled_here(distribution):
        # An index takes only manylinux wheels, so this tag is the mark of a local build.
        return "-linux_" in distribution.read_text("WHEEL")

    assert [name for name, distribution in plain.items() if compiled_here(distribution)] == []


@pytest.mark.parametrize(
    ("extra", "arguments"),
    [("rtlsdr", ["run", "--frequency", "117.45", "--source", "rtlsdr:"]), ("demo", ["demo"])],
)
def test_missing_extra_names_its_install_command(from_wheel, extra, arguments):
    result = from_wheel.run(*arguments, "--http", "off", "--duration", 1)
    assert result.returncode == 2
    assert f"pip install '.[{extra}]'" in result.stderr
