"""A VOR straight from its equation, and files as SDR programs save them.

None of this uses the product's simulator or writers, so that it can't share their mistakes.
"""

import json
import struct
import zlib

import numpy as np

START_UTC_S = 1594462500.0
"""2020-07-11 10:15:00 UTC."""


def envelope(rate_hz, duration_s, bearing_deg, depth=0.3):
    turn = 2 * np.pi * 30 * np.arange(round(rate_hz * duration_s)) / rate_hz
    subcarrier = np.cos(332 * turn + 16 * np.sin(turn + np.radians(bearing_deg)))
    return 1 + depth * np.cos(turn) + depth * subcarrier


def vor(rate_hz, duration_s, bearing_deg=200.0, offset_hz=1234.0, level=0.3, depth=0.3):
    amplitude = level * envelope(rate_hz, duration_s, bearing_deg, depth)
    return amplitude * np.exp(2j * np.pi * offset_hz * np.arange(len(amplitude)) / rate_hz + 1j)


def noise(rate_hz, duration_s, cn0_dbhz=65.0, level=0.3, seed=0):
    """The noise that puts a carrier of this level at this C/N₀."""
    count = round(rate_hz * duration_s)
    values = np.random.default_rng(seed).standard_normal(2 * count).view(complex)
    return values * level * np.sqrt(rate_hz / 10 ** (cn0_dbhz / 10) / 2)


def pairs(iq):
    return np.stack([iq.real, iq.imag], axis=1)


def encode(values, dtype, full_scale=None):
    """Values of full scale 1, complex or real, as bytes."""
    values = pairs(values) if np.iscomplexobj(values) else values
    dtype = np.dtype(dtype)
    if dtype.kind != "f":
        limits = np.iinfo(dtype)
        half = full_scale or 2.0 ** (8 * dtype.itemsize - 1)
        zero = half - 0.5 if dtype.kind == "u" else 0
        values = np.clip(np.round(values * half + zero), limits.min, limits.max)
    return values.astype(dtype).tobytes()


RAW_DTYPES = {"cu8": "u1", "cs8": "i1", "cs16": "<i2", "cf32": "<f4", "s16": "<i2", "f32": "<f4"}


def raw(values, sample_format):
    return encode(values, RAW_DTYPES[sample_format])


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + b"\0" * (len(body) % 2)


def wav(data, rate_hz, channels=2, bits=16, before=b"", after=b"", size=None):
    frame = channels * bits // 8
    layout = struct.pack("<HHIIHH", 1, channels, rate_hz, rate_hz * frame % 2**32, frame, bits)
    declared = struct.pack("<I", len(data) if size is None else size)
    body = b"WAVE" + chunk(b"fmt ", layout) + before + b"data" + declared + data + after
    return b"RIFF" + struct.pack("<I", len(body) if size is None else size) + body


def auxi(center_hz, length=164, hour=10):
    start = struct.pack("<8H", 2020, 7, 6, 11, hour, 15, 0, 0)
    return chunk(b"auxi", (start + start + struct.pack("<I", center_hz)).ljust(length, b"\0"))


def auxi_xml(center_hz):
    text = (
        '<?xml version="1.0"?><SDR-XML-Root><Definition '
        f'RadioCenterFreq="{center_hz}" UTCSeconds="{START_UTC_S:.0f}"/></SDR-XML-Root>'
    )
    return chunk(b"auxi", text.encode("utf-16-le") + bytes(40))


def sdriq(iq, rate_hz, center_hz, start, bits):
    head = struct.pack("<IQQII", rate_hz, center_hz, start, bits, 0)
    data = encode(iq, "<i2") if bits == 16 else encode(iq, "<i4", 2.0**23)
    return head + struct.pack("<I", zlib.crc32(head)) + data


def sigmf(stem, data, rate_hz, captures, datatype="cf32_le", **more):
    """Write a pair, and return the path of its metadata. Keys go without their `core:`."""

    def core(table):
        return {key if ":" in key else f"core:{key}": value for key, value in table.items()}

    described = {"datatype": datatype, "sample_rate": rate_hz, "version": "1.2.0", **more}
    meta = {"global": core(described), "captures": list(map(core, captures)), "annotations": []}
    stem.with_name(stem.name + ".sigmf-data").write_bytes(data)
    path = stem.with_name(stem.name + ".sigmf-meta")
    path.write_text(json.dumps(meta))
    return path


def write(path, data):
    path.write_bytes(data)
    return path
