"""One signal, saved as each program saves it, gives one bearing and the facts that it states."""

import io
import tarfile
import zipfile

import numpy as np
import pytest
import soundfile

import edgevor
from edgevor.config.load import load_settings
from edgevor.records import parse_time
from edgevor.sources.recordings import open_recording
from tests.support import saved
from tests.support.saved import START_UTC_S

RATE_HZ, CENTER_HZ, BEARING_DEG = 192_000, 117_400_000, 200.0
IQ = saved.vor(RATE_HZ, 1.1, BEARING_DEG, offset_hz=50_300) + saved.noise(RATE_HZ, 1.1, 85)
AUDIO = 0.4 * saved.envelope(48_000, 1.1, BEARING_DEG) + saved.noise(48_000, 1.1, 85).real
STEREO = np.stack([AUDIO, AUDIO + 3e-5 * np.sign(np.sin(np.arange(len(AUDIO))))], axis=1)
CS16 = saved.raw(IQ, "cs16")
CAPTURE = {"sample_start": 0, "frequency": CENTER_HZ, "datetime": "2020-07-11T10:15:00Z"}
RAW = {"rate": RATE_HZ, "center": CENTER_HZ}


def sound(values, rate_hz, container, subtype):
    file = io.BytesIO()
    soundfile.write(file, values, rate_hz, subtype, format=container)
    return file.getvalue()


def iq_sound(container, subtype):
    return sound(saved.pairs(IQ), RATE_HZ, container, subtype)


def decoded(path, **flags):
    records = list(edgevor.decode_file(path, **flags))
    assert [record.type for record in records] == ["bearing", "summary"]
    assert records[-1].bearing_deg == pytest.approx(BEARING_DEG, abs=0.15)
    assert records[-1].flags == []
    return records[0]


def assert_the_iq(path, dated, **flags):
    record = decoded(path, **flags)
    assert record.beacon == "117450"
    assert record.carrier_offset_hz == pytest.approx(300, abs=1)
    assert record.carrier_dbfs == pytest.approx(20 * np.log10(0.3), abs=0.3)
    assert (record.time and parse_time(record.time)) == (START_UTC_S + 0.5 if dated else None)


SDRPP = "baseband_117400000Hz_10-15-00_11-07-2020.wav"
IQ_FORMS = [
    ("a.cu8", saved.raw(IQ, "cu8"), False, RAW),
    ("Río Cuarto ñ.CS8", saved.raw(IQ, "cs8"), False, RAW),
    ("a.bin", saved.raw(IQ, "cu8"), False, RAW),
    ("a.iq", CS16, False, RAW),
    ("half a sample.dat", CS16 + b"\1\2\3", False, RAW | {"format": "CS16"}),
    ("vor_117.4MHz_192ksps.cfile", saved.raw(IQ, "cf32"), False, {}),
    ("gqrx_20200711_101500_117400000_192000_fc.raw", saved.raw(IQ, "cf32"), True, {}),
    ("SDRSharp_20200711_101500Z_117400000Hz_IQ.wav", iq_sound("WAV", "PCM_U8"), True, {}),
    ("SDRSharp_20200711_101500Z_117400kHz_IQ.WAV", iq_sound("WAV", "FLOAT"), True, {}),
    ("HDSDR_20200711_101500Z_117400kHz_RF.wav", iq_sound("RF64", "PCM_24"), True, {}),
    ("SDRuno_20200711_101500Z_117400kHz.wav", iq_sound("WAVEX", "PCM_16"), True, {}),
    ("SDRconnect_IQ_20200711_101500_117400000HZ.wav", iq_sound("WAVEX", "FLOAT"), False, {}),
    ("auxi.wav", saved.wav(CS16, RATE_HZ, before=saved.auxi(CENTER_HZ)), True, {}),
    ("short auxi.wav", saved.wav(CS16, RATE_HZ, before=saved.auxi(CENTER_HZ, 36)), True, {}),
    ("late auxi.wav", saved.wav(CS16, RATE_HZ, after=saved.auxi(CENTER_HZ)), True, {}),
    (
        "HDSDR_20200711_101500Z_117400kHz_RF.wav",
        saved.wav(CS16, RATE_HZ, before=saved.auxi(CENTER_HZ, hour=12)),
        True,
        {},
    ),
    (
        "11-Jul-2020 121500.000 117.400MHz 000.wav",
        saved.wav(CS16, RATE_HZ, before=saved.auxi_xml(CENTER_HZ)),
        True,
        {},
    ),
    ("11-Jul-2020 121500.000 117.400MHz 000.wav", saved.wav(CS16, RATE_HZ), False, {}),
    (SDRPP, iq_sound("WAV", "PCM_32"), False, {}),
    (SDRPP, iq_sound("WAV", "DOUBLE"), False, {}),
    (SDRPP, saved.wav(CS16, RATE_HZ, size=0), False, {}),
    (SDRPP, saved.wav(CS16 + b"\1", RATE_HZ, size=0xFFFFFFFF), False, {}),
    (SDRPP, saved.wav(CS16, RATE_HZ, size=4096), False, {}),
    ("117400kHz.flac", iq_sound("FLAC", "PCM_16"), False, {}),
    ("a.sdriq", saved.sdriq(IQ, RATE_HZ, CENTER_HZ, int(START_UTC_S) * 1000, 16), True, {}),
    ("old.SDRIQ", saved.sdriq(IQ, RATE_HZ, CENTER_HZ, int(START_UTC_S), 24), True, {}),
    (
        "all wrong_20190101_000000Z_99000kHz.wav",
        saved.wav(CS16, 96_000, before=saved.auxi(110_000_000, hour=3)),
        True,
        RAW | {"start": "2020-07-11T10:15:00Z"},
    ),
    ("swapped.cs16", saved.raw(1j * IQ.conj(), "cs16"), False, RAW | {"swap_iq": True}),
]


@pytest.mark.parametrize(("name", "data", "dated", "flags"), IQ_FORMS, ids=[f[0] for f in IQ_FORMS])
def test_iq(tmp_path, name, data, dated, flags):
    assert_the_iq(saved.write(tmp_path / name, data), dated, **flags)


@pytest.mark.parametrize(
    ("datatype", "dtype"),
    [("cf32_le", "<f4"), ("cf64_be", ">f8"), ("ci16_be", ">i2"), ("cu16_le", "<u2"), ("ci8", "i1")],
)
def test_sigmf_datatypes(tmp_path, datatype, dtype):
    data = saved.encode(IQ, dtype)
    assert_the_iq(saved.sigmf(tmp_path / "a", data, RATE_HZ, [CAPTURE], datatype), True)


@pytest.mark.parametrize("name", ["a.SIGMF-META", "a.sigmf-data", "a", "b.sigmf", "c.sigmf.zip"])
def test_sigmf_by_any_of_its_names(tmp_path, name):
    meta = saved.sigmf(tmp_path / "a", CS16, RATE_HZ, [CAPTURE], "ci16_le")
    with tarfile.open(tmp_path / "b.sigmf", "w") as tar:
        for part in (tmp_path / "a.sigmf-data", meta):
            tar.add(part, f"b/{part.name}")
    with zipfile.ZipFile(tmp_path / "c.sigmf.zip", "w") as zipped:
        for part in (tmp_path / "a.sigmf-data", meta):
            zipped.write(part, part.name)
    meta.rename(tmp_path / "a.SIGMF-META")
    assert_the_iq(tmp_path / name, True)


def test_an_archive_that_the_sigmf_library_wrote(tmp_path):
    import sigmf

    data = saved.write(tmp_path / "a.sigmf-data", saved.raw(IQ, "cf32"))
    facts = {"core:datatype": "cf32_le", "core:sample_rate": RATE_HZ}
    recording = sigmf.SigMFFile(data_file=data, global_info=facts)
    recording.add_capture(0, {"core:frequency": CENTER_HZ, "core:datetime": CAPTURE["datetime"]})
    assert_the_iq(recording.archive(str(tmp_path / "b.sigmf")), True)


AUDIO_FORMS = [
    ("mono.wav", sound(AUDIO, 48_000, "WAV", "PCM_16"), {}),
    ("8 bit.wav", sound(AUDIO, 48_000, "WAV", "PCM_U8"), {}),
    ("not quite the same bits.wav", sound(STEREO, 48_000, "WAV", "PCM_16"), {}),
    ("right only.wav", sound(STEREO * [0, 1], 48_000, "WAVEX", "PCM_24"), {}),
    ("a.FLAC", sound(STEREO, 48_000, "FLAC", "PCM_24"), {}),
    ("flac misnamed.wav", sound(AUDIO, 48_000, "FLAC", "PCM_16"), {}),
    ("a.s16", saved.raw(AUDIO, "s16"), {"rate": "48k"}),
    ("a.raw", saved.raw(AUDIO, "f32"), {"rate": "48k", "format": "f32"}),
]


@pytest.mark.parametrize(("name", "data", "flags"), AUDIO_FORMS, ids=[f[0] for f in AUDIO_FORMS])
def test_an_envelope_that_keeps_its_dc_needs_no_correction(tmp_path, name, data, flags):
    record = decoded(saved.write(tmp_path / name, data), **flags)
    assert record.am30_depth == pytest.approx(0.3, abs=0.01)


def description(path, **flags):
    with open_recording(path, load_settings(flags)) as recording:
        return recording.info.description


def test_the_description_says_where_each_fact_came_from(tmp_path):
    path = saved.write(tmp_path / SDRPP, saved.wav(CS16, RATE_HZ))
    assert description(path) == (
        f"{path}: 16-bit WAV, IQ (its channels differ); 192 kS/s from the header; "
        "centre 117.4 MHz from the name; start unknown, as the name's time is local (give --start)"
    )
    assert "96 kS/s from --rate, not the header's 192 kS/s" in description(path, rate="96k")


@pytest.mark.parametrize(
    ("name", "flags", "lead_deg"),
    [
        ("gqrx_20190601_150000_114200000.wav", {}, 27.0),
        ("gqrx_20150601_150000_114200000.wav", {}, 14.29),
        ("gqrx_20190601_150000_114200000.wav", {"audio_from": "Flat"}, 0),
        ("SDRSharp_20200711_101500Z_117400000Hz_AF.wav", {}, None),
    ],
)
def test_only_a_gqrx_name_selects_a_filter(tmp_path, name, flags, lead_deg):
    path = saved.write(tmp_path / name, sound(STEREO - 0.4, 48_000, "WAV", "PCM_16"))
    with open_recording(path, load_settings(flags)) as recording:
        assert (recording.info.is_iq, recording.info.audio_lead_deg) == (False, lead_deg)


def test_audio_tuned_elsewhere_is_pointed_out(tmp_path):
    name = "gqrx_20190601_150000_114203000.wav"
    path = saved.write(tmp_path / name, sound(AUDIO, 48_000, "WAV", "PCM_16"))
    assert "but at 114.203 MHz, says the name" in description(path, frequency=117.45)
    assert "but at" not in description(path, frequency=114.2)


@pytest.mark.parametrize("phase_deg", [0, 45, 90, 225])
def test_iq_whose_carrier_stands_still_is_not_taken_for_audio(tmp_path, phase_deg):
    turn = np.exp(1j * (np.radians(phase_deg) - 1))
    iq = saved.vor(48_000, 1.1, BEARING_DEG, offset_hz=0) * turn + saved.noise(48_000, 1.1, 80)
    path = saved.write(tmp_path / "a.wav", saved.wav(saved.raw(iq, "cs16"), 48_000))
    assert "IQ (its channels differ)" in description(path)
