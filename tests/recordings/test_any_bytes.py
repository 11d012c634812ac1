"""Whatever a file holds or is called, it gives samples or a refusal, in bounded memory."""

import io
import json
import tarfile
import tracemalloc
import zipfile

import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from edgevor.config.load import load_settings
from edgevor.errors import InputError
from edgevor.records import format_time
from edgevor.sources.recordings import open_recording
from edgevor.sources.recordings.names import read_name
from edgevor.stream import MAX_RATE_HZ, MIN_AUDIO_RATE_HZ
from tests.support import saved

pytestmark = pytest.mark.filterwarnings("error")

IQ = saved.vor(48_000, 0.01)
CS16 = saved.raw(IQ, "cs16")
META = {
    "global": {"core:datatype": "ci16_le", "core:sample_rate": 48_000},
    "captures": [{"core:sample_start": 0}],
}
FLAGS = st.sampled_from([{}, {}, {"rate": 48_000}, {"rate": 48_000, "format": "cf32"}])


def sound(container, subtype):
    soundfile.write(file := io.BytesIO(), saved.pairs(IQ), 48_000, subtype, format=container)
    return file.getvalue()


def archive(mode):
    members = {"a.sigmf-meta": json.dumps(META).encode(), "a.sigmf-data": CS16}
    file = io.BytesIO()
    if mode == "zip":
        with zipfile.ZipFile(file, "w") as zipped:
            for name, data in members.items():
                zipped.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    else:
        with tarfile.open(fileobj=file, mode=mode) as tar:
            for name, data in members.items():
                (entry := tarfile.TarInfo(name)).size = len(data)
                tar.addfile(entry, io.BytesIO(data))
    return file.getvalue()


SOUND_FILES = {
    "auxi.wav": saved.wav(CS16, 48_000, before=saved.auxi(117_400_000, 36)),
    "xml.wav": saved.wav(CS16, 48_000, after=saved.auxi_xml(117_400_000)),
    "rf64.wav": sound("RF64", "PCM_24"),
    "float.wav": sound("WAVEX", "FLOAT"),
    "a.flac": sound("FLAC", "PCM_16"),
    "a.sdriq": saved.sdriq(IQ, 48_000, 117_400_000, 0, 24),
    "a.sigmf": archive("w"),
    "a.sigmf.xz": archive("w:xz"),
    "a.sigmf.zip": archive("zip"),
    "a.bin": CS16 * 20,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("any")


def assert_samples_or_refusal(path, flags):
    chosen = load_settings(flags)
    tracemalloc.start()
    try:
        with open_recording(path, chosen) as recording:
            info, blocks = recording.info, list(recording)
    except InputError as error:
        message = str(error)
    else:
        message = info.description
        assert MIN_AUDIO_RATE_HZ <= info.rate_hz <= MAX_RATE_HZ
        assert sum(len(block.samples) for block in blocks) <= 100_000
        assert all(0 <= block.lost <= 3600 * info.rate_hz for block in blocks)
        assert all(format_time(block.utc_s) for block in blocks if block.utc_s)
    finally:
        _, peak_bytes = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert path.name in message
    assert "\n" not in message
    assert peak_bytes < 64e6


EDITS = st.lists(
    st.tuples(
        st.integers(-150, 150),
        st.binary(min_size=1, max_size=4) | st.sampled_from([b"\0" * 4, b"\xff" * 4, b"\xff" * 8]),
    ),
    max_size=4,
)


@pytest.mark.parametrize("name", SOUND_FILES)
@given(edits=EDITS, length=st.none() | st.integers(0, 2500), flags=FLAGS)
def test_a_damaged_file(folder, name, edits, length, flags):
    data = bytearray(SOUND_FILES[name])
    for place, patch in edits:
        data[place % len(data) : place % len(data) + len(patch)] = patch
    assert_samples_or_refusal(saved.write(folder / name, data[:length]), flags)


@given(st.sampled_from([*SOUND_FILES, "b.sigmf-meta", "a.cf32"]), st.binary(), FLAGS)
def test_any_bytes(folder, name, data, flags):
    assert_samples_or_refusal(saved.write(folder / name, data), flags)


VALUES = st.one_of(
    st.sampled_from([0, 1, 2, 100, 117.4e6, 2**62, 10**400, "2020-07-11T10:15:00Z", "ru8", "."]),
    st.floats(),
    st.text(max_size=5),
    st.sampled_from([None, True, [], {}, "\ud800"]),
)


def tables(*keys):
    return st.dictionaries(st.sampled_from(keys), VALUES, max_size=3)


@settings(max_examples=200)
@given(
    tables(
        *("core:datatype", "core:sample_rate", "core:num_channels", "core:dataset"),
        *("core:trailing_bytes", "edgevor:audio_lead_deg"),
    ),
    st.lists(
        tables(
            *("core:sample_start", "core:frequency", "core:datetime", "core:global_index"),
            *("core:header_bytes", "edgevor:gain_db"),
        ),
        max_size=3,
    ),
)
def test_any_sigmf_metadata(folder, facts, captures):
    saved.write(folder / "c.sigmf-data", CS16)
    text = json.dumps({"global": META["global"] | facts, "captures": captures})
    assert_samples_or_refusal(saved.write(folder / "c.sigmf-meta", text.encode()), {})


PARTS = ["gqrx_", "20200711_101500", "99999999_999999", "_", "Z", "117400", "0", "9" * 40, "_fc"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*PARTS, "kHz", "Msps", ".", ","]) | st.text(max_size=3)))
def test_any_name(parts):
    facts = read_name("".join(parts))
    assert facts.center_hz is None or 1e5 <= facts.center_hz <= 1e10
    assert facts.start_utc_s is None or format_time(facts.start_utc_s) > "1980"
