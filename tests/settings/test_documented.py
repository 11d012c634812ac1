"""The manual's examples and keys are the program's."""

import re
from pathlib import Path

import pytest

from edgevor.config.keys import TOP_KEYS
from edgevor.config.load import load_settings

ROOT = Path(__file__).resolve().parents[2]


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_every_key_is_in_the_manual():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    words = set(re.findall(r"\w+", manual))
    assert [key for key in TOP_KEYS if key not in words] == []


@pytest.mark.parametrize("name", ["ground.toml", "airborne.toml"])
def test_the_example_files_load(name):
    assert load_settings({}, ROOT / "config" / name).beacons[0].frequency_hz == 117.45e6


def test_the_example_of_two_beacons(tmp_path):
    (path := tmp_path / "a.toml").write_text(*examples("settings.md", "toml"))
    beacons = load_settings({}, path).beacons
    assert [(b.label, b.variation_deg) for b in beacons] == [("bremen", 3), ("116000", 3)]


def test_the_python_example(capsys):
    exec(examples("python.md", "python")[-1], {})
    assert capsys.readouterr().out == "123.0\n"
