"""Recordings that are long, broken, in pieces or no recordings at all."""

import json
import struct
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
import soundfile

from edgevor.config.load import load_settings
from edgevor.errors import InputError
from edgevor.sources.recordings import open_recording
from edgevor.sources.recordings.facts import MAX_HEADER_BYTES
from edgevor.stream import as_complex
from tests.support import saved

IQ = saved.vor(48_000, 0.5) + saved.noise(48_000, 0.5)
CS16 = saved.raw(IQ, "cs16")


def opened(path, **flags):
    return open_recording(path, load_settings(flags))


def meta(**facts):
    described = {f"core:{key}": value for key, value in facts.items()}
    return json.dumps({"global": described}).encode()


REFUSALS = [
    ("a.wav", b"", {}, "it is empty"),
    ("a.wav", saved.wav(b"", 48_000), {}, "holds no samples"),
    ("a.wav", saved.wav(CS16, 48_000)[:30], {}, "ends within its WAV header"),
    ("a.wav", b"<html>404 Not Found</html>\n" * 999, {}, "this is text"),
    ("a.wav", saved.wav(CS16, 15_000, channels=1), {}, "too narrow to hold the 9960 Hz"),
    ("a.wav", saved.wav(CS16, 0), {}, "give --rate"),
    ("a.wav", saved.wav(CS16, 400_000_000), {}, "limit of 200 MS/s"),
    ("a.wav", saved.wav(CS16, 48_000, channels=0), {}, "0 channels"),
    ("a.wav", saved.wav(CS16, 48_000, before=b"JUNK\0\0\0\2"), {}, "limit of 16 MiB"),
    ("a.wav", saved.wav(CS16, 48_000, channels=1), {"format": "cs16"}, "only one channel"),
    ("a.flac", b"fLaC" + CS16, {}, "can't be read as audio"),
    ("a.cu8", saved.raw(IQ, "cu8"), {}, "give --rate (samples a second)"),
    ("a.bin", CS16, {}, "give --rate (samples a second) and --format"),
    ("a.sdriq", b"\1" + saved.sdriq(IQ, 48_000, 0, 0, 16)[1:], {}, "give --rate and --center"),
    ("a.sigmf-data", CS16, {}, ".sigmf-meta file is missing"),
    ("a.sigmf-meta", meta(datatype="cu8"), {}, "put the .sigmf-data file beside it"),
    ("a.sigmf-meta", meta(datatype="complex"), {}, "give --format"),
    ("a.sigmf-meta", b'{\n"global": {,}}', {}, "see line 2"),
    ("a.sigmf-meta", b"[" * 100_000, {}, "not JSON"),
    ("a.sigmf-meta", b" " * (MAX_HEADER_BYTES + 1), {}, "limit of 16 MiB"),
    ("a.sigmf", CS16, {}, "not an archive"),
]


@pytest.mark.parametrize(("name", "data", "flags", "words"), REFUSALS, ids=[r[3] for r in REFUSALS])
def test_a_refusal_names_the_file_and_the_cause(tmp_path, name, data, flags, words):
    path = saved.write(tmp_path / name, data)
    with pytest.raises(InputError) as caught:
        opened(path, **flags)
    assert str(caught.value).startswith(f"{path}: ")
    assert words in str(caught.value)


def test_what_is_not_a_file(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        opened(tmp_path)
    with pytest.raises(InputError, match="No such file"):
        opened(tmp_path / "a.wav")


@pytest.mark.parametrize("level", [0.03, 0.3, 0.6])
@pytest.mark.parametrize("cn0_dbhz", [50, 80])
@pytest.mark.parametrize("actual", ["cu8", "cs8", "cs16", "cf32"])
def test_the_samples_bear_out_one_format(tmp_path, actual, cn0_dbhz, level):
    iq = saved.vor(96e3, 0.3, offset_hz=20e3, level=level) + saved.noise(96e3, 0.3, cn0_dbhz, level)
    path = saved.write(tmp_path / "a.bin", saved.raw(iq / max(1, abs(iq).max()), actual))
    accepted = []
    for claimed in ("cu8", "cs8", "cs16", "cf32"):
        with suppress(InputError), opened(path, rate=96e3, format=claimed):
            accepted.append(claimed)
    # Loud 16-bit noise is as good as random bytes, in which the receiver will find nothing.
    assert accepted == [actual] or (actual, cn0_dbhz, accepted[-1]) == ("cs16", 50, "cs16")


@pytest.mark.parametrize(("actual", "claimed"), [("cu8", "cs8"), ("cs8", "cu8")])
def test_a_carrier_at_0_hz_is_not_read_upside_down(tmp_path, actual, claimed):
    iq = saved.vor(48e3, 0.5, offset_hz=0) + saved.noise(48e3, 0.5, 80)
    path = saved.write(tmp_path / "a.bin", saved.raw(iq, actual))
    opened(path, rate=48e3, format=actual).close()
    with pytest.raises(InputError, match=f"try --format {actual}"):
        opened(path, rate=48e3, format=claimed)


def test_a_wav_past_4_gib_is_read_to_its_end_in_constant_memory(tmp_path):
    size = 2**32 + 2 * len(CS16)
    path = saved.write(tmp_path / "a.wav", saved.wav(CS16, 2_400_000, size=size % 2**32))
    with path.open("r+b") as file:
        file.seek(44 + size - len(CS16))
        file.write(CS16 + saved.auxi(117_400_000))
    tracemalloc.start()
    try:
        with opened(path) as recording:
            assert (recording.frame_count, recording.info.center_hz) == (size // 4, 117.4e6)
            last = recording.excerpt(size // 4 - len(IQ), 10**6)
            for _ in zip(range(100), recording, strict=False):
                pass
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert as_complex(last) == pytest.approx(IQ, abs=1e-4)
    assert peak_bytes < 20e6


def test_a_flac_file_that_was_never_finished_gives_what_is_there(tmp_path):
    audio = 0.4 * saved.envelope(48_000, 3, 0) + saved.noise(48_000, 3).real
    soundfile.write(path := tmp_path / "a.flac", audio, 48_000)
    data = bytearray(path.read_bytes())
    data[22:26] = bytes(4)
    with opened(saved.write(path, data[: len(data) * 2 // 3])) as recording:
        read = np.concatenate([block.samples for block in recording])
    assert len(read) > 1.5 * 48_000
    assert read == pytest.approx(audio[: len(read)], abs=1e-4)


def test_captures_tell_of_lost_samples_new_times_and_retuning(tmp_path):
    captures = [
        {"sample_start": 0, "frequency": 117.4e6, "datetime": "2020-07-11T10:15:00Z"},
        {"sample_start": 4800, "frequency": 117.4e6, "datetime": "2020-07-11T10:15:00.1Z"},
        {"sample_start": 9600, "global_index": 9700},
        {"sample_start": 14_400, "frequency": 117.41e6, "datetime": "2020-07-11T11:15:00Z"},
    ]
    with opened(saved.sigmf(tmp_path / "a", CS16, 48_000, captures, "ci16_le")) as recording:
        blocks = list(recording)
    assert [(len(b.samples), b.lost, b.gap, b.center_hz) for b in blocks] == [
        (4800, 0, False, None),
        (4800, 0, False, None),
        (4800, 100, True, None),
        (9600, 0, True, 117.41e6),
    ]
    assert blocks[-1].utc_s == saved.START_UTC_S + 3600


def test_bytes_between_captures_are_not_samples(tmp_path):
    data = b"head" + CS16[:400] + struct.pack("<q", -1) + CS16[400:] + b"tail"
    captures = [{"sample_start": 0, "header_bytes": 4}, {"sample_start": 100, "header_bytes": 8}]
    path = saved.sigmf(tmp_path / "a", data, 48_000, captures, "ci16_le", trailing_bytes=4)
    with opened(path) as recording:
        assert b"".join(block.samples.tobytes() for block in recording) == CS16
