"""`edgevor decode` and the Python API, as a user meets them."""

import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

import edgevor as api
from tests.support import saved
from tests.support.process import EDGEVOR, edgevor, json_lines

RATE_HZ = 250_000
RAW = ("--rate", "250k", "--center", "117.4")


@pytest.fixture(scope="module")
def iq():
    """117.45 MHz on the 200° radial and 117.30 MHz on the 35°, around 117.4 MHz."""
    beacons = saved.vor(RATE_HZ, 2.1, 200, 50_800, 0.2) + saved.vor(RATE_HZ, 2.1, 35, -99_200, 0.1)
    return beacons + saved.noise(RATE_HZ, 2.1, 80)


@pytest.fixture(scope="module")
def band(iq, tmp_path_factory):
    return saved.write(tmp_path_factory.mktemp("band") / "Río band.cu8", saved.raw(iq, "cu8"))


def bearings(records):
    return {r["beacon"]: r["bearing_deg"] for r in records if r["type"] == "summary"}


def test_with_no_frequency_every_vor_is_read(band):
    result = edgevor("decode", band, *RAW, "--json")
    records = json_lines(result.stdout)
    assert result.returncode == 0
    assert [record["type"] for record in records] == ["bearing"] * 4 + ["summary"] * 2
    assert bearings(records) == pytest.approx({"117300": 35, "117450": 200}, abs=0.15)
    assert result.stderr.splitlines() == [
        f"{band}: raw cu8, IQ; 250 kS/s from --rate; centre 117.4 MHz from --center",
        "Found a VOR at 117.30 MHz and at 117.45 MHz.",
    ]


def test_the_table_on_a_terminal_that_knows_only_ascii(band):
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    result = edgevor("decode", band, *RAW, "--frequency", "117,45", env=ascii_only)
    header, first, _, _, title, bearing, *_ = result.stdout.splitlines()
    assert header.split()[:4] == ["time", "s", "beacon", "bearing"]
    assert first.split()[:2] == ["0.50", "117450"]
    assert title.startswith("Beacon 117450: signal for 2.")
    assert float(bearing.split()[1][:6]) == pytest.approx(200, abs=0.1)


def test_with_no_centre_the_beacons_are_found_but_given_no_frequency(band):
    records = list(api.decode_file(band, rate=RATE_HZ))
    found = {r.beacon: r.bearing_deg for r in records if r.type == "summary"}
    assert found == pytest.approx({"99k-below": 35, "51k-above": 200}, abs=0.15)
    assert {record.frequency_hz for record in records} == {None}


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ((*RAW, "--frequency", "117.35"), 1, "mirror image, 117.45 MHz, so I and Q may be swapped"),
        ((*RAW, "--frequency", "117.40"), 1, "There is a VOR at 117.30 and at 117.45 MHz"),
        ((*RAW, "--frequency", "115.80"), 2, "outside"),
        (("--rate", "250k", "--frequency", "117.45"), 2, "Give --center: about 117.399"),
        (("--rate", "300k", "--center", "117.4"), 1, "check --rate"),
        (("--rate", "256k", "--center", "117.4"), 2, "Try --rate 250000"),
        (("--interval", "0", "--format", "mp3"), 2, "2 problems"),
        ((), 2, "give --rate"),
    ],
)
def test_what_is_wrong_is_said(band, flags, status, words):
    result = edgevor("decode", band, *flags, "--json")
    assert result.returncode == status
    assert words in result.stderr
    assert all(record.get("bearing_deg") is None for record in json_lines(result.stdout))


@pytest.mark.parametrize("actual", ["cu8", "cs16", "cf32", "s16"])
def test_a_wrong_rate_or_format_gives_no_bearing(tmp_path, actual):
    iq = saved.vor(96e3, 1.1, 200, 5000) + saved.noise(96e3, 1.1, 70)
    path = saved.write(tmp_path / "a", saved.raw(abs(iq) if actual == "s16" else iq, actual))
    mistakes = [(actual, 96e3 * ratio) for ratio in (0.5, 0.8, 0.92, 0.976, 1.024, 1.2, 2)]
    mistakes += [(other, 96e3) for other in saved.RAW_DTYPES if other != actual]
    for claimed, rate_hz in mistakes:
        with suppress(api.InputError):
            for record in api.decode_file(path, rate=rate_hz, format=claimed):
                assert getattr(record, "bearing_deg", None) is None, (claimed, rate_hz)


@pytest.mark.parametrize("kind", ["raw", "wav"])
def test_standard_input(iq, kind):
    data, flags = saved.raw(iq, "cs16"), (*RAW, "--format", "cs16")
    if kind == "wav":
        data, flags = saved.wav(data, RATE_HZ, before=saved.auxi(117_400_000), size=0), ()
    result = subprocess.run(
        [*EDGEVOR, "decode", "-", "--json", *flags], input=data, capture_output=True, check=True
    )
    expected = {"117300": 35, "117450": 200}
    assert bearings(json_lines(result.stdout)) == pytest.approx(expected, abs=0.15)


def test_ctrl_c_on_a_pipe_still_gives_the_summary(iq):
    command = [*EDGEVOR, "decode", "-", *RAW, "--format", "cu8", "--frequency", "117.45", "--json"]
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdin.write(saved.raw(iq, "cu8"))
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert bearings(json_lines(process.stdout.read())) == {"117450": pytest.approx(200, abs=1)}
    assert process.returncode == 130


def test_a_reader_that_leaves_early_causes_no_complaint(band):
    command = [*EDGEVOR, "decode", band, *RAW, "--frequency", "117.45"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert len(process.stderr.read().splitlines()) == 1


def test_a_long_file_shows_a_progress_bar_on_a_terminal(tmp_path):
    second = saved.raw(saved.vor(24e3, 1, offset_hz=0) + saved.noise(24e3, 1), "cs16")
    path = saved.write(tmp_path / "a.wav", saved.wav(second * 61, 24_000))
    screen, terminal = pty.openpty()
    shown = b""
    with subprocess.Popen([*EDGEVOR, "decode", path], stdout=subprocess.DEVNULL, stderr=terminal):
        os.close(terminal)
        with suppress(OSError), os.fdopen(screen, "rb", buffering=0) as file:
            while more := file.read(4096):
                shown += more
    assert b"100% of 61 s" in shown


def test_a_short_decode_imports_no_heavy_library(band):
    """Each of these takes longer to import than a short file takes to decode."""
    command = [sys.executable, "-X", "importtime", "-m", "edgevor"]

    def imported(*arguments):
        result = subprocess.run([*command, *arguments], capture_output=True, text=True, check=True)
        return {line.split()[-1].split(".")[0] for line in result.stderr.splitlines()}

    modules = imported("decode", band, *RAW)
    assert "numpy" in modules
    assert not modules & {"scipy", "matplotlib", "sigmf", "soundfile", "tornado", "paho"}
    assert not imported("--help") & {"numpy", "pydantic"}


@pytest.mark.parametrize("form", ["complex", "pairs", "uint8", "envelope", "list"])
def test_arrays(form):
    iq = saved.vor(48e3, 1.1) + saved.noise(48e3, 1.1, 85)
    samples = {
        "complex": iq,
        "pairs": saved.pairs(iq),
        "uint8": np.frombuffer(saved.raw(iq, "cu8"), np.uint8).reshape(-1, 2),
        "envelope": abs(iq),
        "list": iq.tolist(),
    }[form]
    *records, summary = api.decode_samples(samples, np.int32(48_000), interval=0.5)
    assert [record.elapsed_s for record in records] == [0.25, 0.75]
    assert summary.bearing_deg == pytest.approx(200, abs=0.1)


def test_nan_and_infinity_are_gaps():
    iq = saved.vor(48e3, 4) + saved.noise(48e3, 4, 80)
    iq[60_000:61_000], iq[62_000], iq[96_000:144_000] = np.nan, np.inf, np.nan
    records = [record for record in api.decode_samples(iq, 48e3) if record.type == "bearing"]
    assert [record.bearing_deg is None for record in records] == [False, False, True, False]
    assert "samples_lost" not in records[0].flags
    assert "samples_lost" in records[1].flags
    assert all(abs(r.bearing_deg - 200) < 0.3 for r in records if r.bearing_deg is not None)


def test_a_file_shorter_than_an_interval_has_a_summary():
    (summary,) = api.decode_samples(saved.vor(48e3, 0.5) + saved.noise(48e3, 0.5, 85), 48e3)
    assert summary.bearing_deg == pytest.approx(200, abs=0.2)


def test_a_later_capture_brings_its_own_time_and_tuning(tmp_path):
    parts = [saved.vor(96e3, 2, 200, 20e3), saved.vor(96e3, 2, 80, -10e3)]
    captures = [
        {"sample_start": 0, "frequency": 117.43e6, "datetime": "2020-07-11T10:15:00Z"},
        {"sample_start": 192_000, "frequency": 117.46e6, "datetime": "2020-07-11T11:15:00Z"},
    ]
    data = saved.raw(np.concatenate(parts) + saved.noise(96e3, 4, 85), "cf32")
    path = saved.sigmf(tmp_path / "a", data, 96e3, captures)
    first, *_, last = (record for record in api.decode_file(path) if record.type == "bearing")
    assert (first.bearing_deg, last.bearing_deg) == pytest.approx((200, 80), abs=0.2)
    assert (first.time[11:21], last.time[11:21]) == ("10:15:00.5", "11:15:01.5")


@pytest.mark.parametrize(
    ("samples", "settings", "words"),
    [
        (np.zeros((3, 3)), {}, "shape"),
        ([[1], [1, 2]], {}, "samples must be"),
        ([], {}, "empty"),
        (np.zeros(9), {"frequncy": 117.45}, "Did you mean frequency"),
        (np.zeros(9), {"frequency": 99}, "frequency must be"),
    ],
)
def test_the_api_refuses_at_the_call(samples, settings, words):
    with pytest.raises(api.InputError, match=words):
        api.decode_samples(samples, 48e3, **settings)
