"""The config file, the environment and the flags."""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from edgevor.config import keys
from edgevor.config.document import MAX_CONFIG_BYTES
from edgevor.config.load import load_settings
from edgevor.errors import InputError

CONFIG = """\
# Küste, 53° Nord
station = "Küste"
frequency = 117.45
expect_ident = "bmn"
mode = "AIRBORNE"
"""
TWO_BEACONS = """\
variation = 3
[[beacon]]
frequency = 117.45
name = "bremen"
variation = 2
[[beacon]]
frequency = 116.0
expect_bearing = 10
"""


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "edgevor.toml"

    def load(config, environment=None, **flags):
        path.write_bytes(config if isinstance(config, bytes) else config.encode())
        return load_settings(flags, path, environment=environment or {})

    return load


def refusal(load, *arguments, **flags):
    with pytest.raises(InputError) as caught:
        load(*arguments, **flags)
    return str(caught.value)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_notepad(load, encoding, line_end):
    loaded = load(CONFIG.replace("\n", line_end).encode(encoding))
    assert (loaded.station, loaded.mode) == ("Küste", "airborne")
    assert [(b.frequency_hz, b.expect_ident) for b in loaded.beacons] == [(117.45e6, "BMN")]


def test_a_legacy_code_page_is_harmless_in_a_comment_and_refused_in_a_name(load):
    assert load(CONFIG.replace('"Küste"', '"coast"').encode("cp1252")).station == "coast"
    assert "station has characters of an unknown code page" in refusal(
        load, CONFIG.encode("cp1252")
    )
    assert load('position = "53°30\'N 8°E"'.encode("cp1252")).position == (53.5, 8, 0)


@pytest.mark.parametrize("typed", ["117,45", "117.45 MHz  # Bremen", "“117.45”", "117.45M"])
def test_a_plain_quantity_needs_no_quotes(load, typed):
    assert load(f"Frequency = {typed}").beacons[0].frequency_hz == 117.45e6


def test_a_flag_beats_the_environment_which_beats_the_file(load):
    environment = {"EDGEVOR_STATION": "b", "EDGEVOR_INTERVAL": "0,5", "EDGEVOR_SPEED": ""}
    loaded = load('station = "a"\ninterval_s = 2\nspeed = 3', environment, station="c")
    assert (loaded.station, loaded.interval_s, loaded.speed) == ("c", 0.5, 3)


def test_a_variable_can_name_the_file_and_several_beacons(tmp_path):
    (path := tmp_path / "a.toml").write_text('station = "a"')
    environment = {"EDGEVOR_CONFIG": str(path), "EDGEVOR_FREQUENCY": "117,45 116"}
    loaded = load_settings({}, environment=environment)
    assert (loaded.station, [b.label for b in loaded.beacons]) == ("a", ["117450", "116000"])


def test_an_unknown_variable_is_only_warned_of(load, caplog):
    assert load("", {"EDGEVOR_STATON": "hunter2"}).station == load("").station
    assert "EDGEVOR_STATION" in caplog.text
    assert "hunter2" not in caplog.text


def test_top_level_keys_are_defaults_for_the_tables_and_flags_override_them(load):
    assert [b.variation_deg for b in load(TWO_BEACONS).beacons] == [2, 3]
    assert [b.variation_deg for b in load(TWO_BEACONS, variation="5W").beacons] == [-5, -5]


def test_a_frequency_flag_picks_among_the_tables(load):
    (beacon,) = load(TWO_BEACONS, frequency=("116",)).beacons
    assert (beacon.label, beacon.expect_bearing_deg) == ("116000", 10)


def test_repeated_flags_pair_up(load):
    loaded = load("", frequency=("117.45", "116"), expect_ident=("abc", "xy"))
    assert [b.expect_ident for b in loaded.beacons] == ["ABC", "XY"]
    assert "once for each" in refusal(load, "", frequency="116", expect_ident=("a", "b"))


def test_every_problem_is_listed_with_its_place_and_what_is_allowed(load):
    config = 'frequncy = 117.45\nmode = "boat"\nstation = bremen\nspeed = true\n'
    config += "[[beacon]]\nfrequency = 99"
    lines = refusal(load, config, {"EDGEVOR_INTERVAL": "0"}, rate="fast").splitlines()
    assert lines[0].startswith("7 problems")
    for words in (
        ("edgevor.toml", "frequncy", "Did you mean frequency?"),
        ("edgevor.toml", "mode", "'ground' or 'airborne'", "boat"),
        ("edgevor.toml", "line 3", "station", "quotes"),
        ("edgevor.toml", "speed", "at least 0"),
        ("edgevor.toml", "[[beacon]] 1", "frequency", "108 to 118 MHz"),
        ("EDGEVOR_INTERVAL", "1/30"),
        ("--rate", "200 MS/s"),
    ):
        assert any(all(word in line for word in words) for line in lines), words


def test_a_bad_value_hides_no_problem_that_lies_between_keys(load):
    config = "speed = -1\nbearing_warning_deg = 2\nfrequency = [117.45, 117450]"
    message = refusal(load, config)
    assert all(word in message for word in ("speed", "must not exceed", "117450 is given twice"))
    assert "exceed" not in refusal(load, "bearing_limit_deg = 'x'\nbearing_warning_deg = 2")


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (TWO_BEACONS + 'station = "a"', "belongs at the top"),
        (TWO_BEACONS.replace("116.0", "117.45"), "given twice"),
        (TWO_BEACONS.replace("frequency = 116.0", ""), "needs its frequency"),
        ("speed = 1\nspeed = 2", "line 2: speed is given twice"),
        ('state_dir = "C:\\data"', "single quotes"),
        ('state_dir = "C:\\temp"', "single quotes"),
        ("[broken", "line 1"),
        ("#\n" * MAX_CONFIG_BYTES, "256 KiB"),
        ("a" + ".a" * 5000 + " = 1", "4096"),
        ("a" + '.a . "b"' * 400 + " = 1", "keys are nested too deeply"),
        ("a = " + "[\n" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[-24:],
)
def test_refusals(load, config, words):
    assert words in refusal(load, config)


def test_the_extension_that_windows_hides(tmp_path):
    (tmp_path / "edgevor.toml.txt").touch()
    with pytest.raises(InputError, match=r"There is a edgevor\.toml\.txt"):
        load_settings({}, tmp_path / "edgevor.toml")


@pytest.mark.parametrize(
    "config",
    [
        "http_password = 73519 hunter2\nspeed = -1",
        "http_password = hunter2",
        'http_password = "hunter2',
        'http_password = ["hunter2"]',
        'http_pasword = "hunter2"',
        'mqtt = "ftp://user:hunter2@127.0.0.1"',
        'mqtt = "user:hunter2"',
        'mqtt = "mqtt://user:hunter2/x@127.0.0.1:99999"',
        'source = "rtl_tcp://user:hunter2@127.0.0.1"',
    ],
)
def test_no_error_repeats_a_secret(load, config):
    message = refusal(load, config)
    assert "hunter2" not in message
    assert "73519" not in message


VALUES = st.sampled_from(
    [
        *("1", "-1", "117.45", "1e999", "nan", "9" * 400, "true", '""', '"x"', "[]", "[1, 2]"),
        *("[[1]]", "{}", "{a = 1}", "[{}]", '["x", {}]', "2020-01-01", "10:00:00", '"\\u0000"'),
        *("0001-01-01T00:00:00+12:00", '"~/x"', '"', "[", "“", "1,5", ""),
    ]
)
LINES = st.one_of(
    st.builds("{} = {}".format, st.sampled_from(sorted(keys.TOP_KEYS)), VALUES),
    st.builds("{} = {}".format, st.sampled_from(["frequency", "name", "frequency.a"]), VALUES),
    st.sampled_from(["[[beacon]]", "[beacon]", "[network]", "[frequency]", "[[position]]"]),
)


@settings(max_examples=250)
@given(st.binary() | st.lists(LINES, max_size=6).map(lambda lines: "\n".join(lines).encode()))
@example(b"frequency = []\nexpect_ident = []")
def test_any_bytes_give_settings_or_a_refusal_that_names_the_file(load, config):
    try:
        outcome = load(config)
    except InputError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert "edgevor.toml" in outcome
    else:
        assert 1 / 30 <= outcome.interval_s <= 3600
