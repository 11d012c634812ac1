"""What SDR programs put in the names of their files."""

import re

from edgevor.sources.recordings.facts import Facts, calendar_utc_s, plausible_center_hz

_STAMP = r"(\d{4})-?(\d\d)-?(\d\d)[_t -](\d\d)[-:]?(\d\d)[-:]?(\d\d)"
_GQRX = re.compile(rf"gqrx_{_STAMP}_(\d+)(?:_(\d+)_fc)?")
_NUMBER = r"(?<![\d.,])(\d{1,11}(?:[.,]\d{1,6})?) ?([kmg]?)"
_LOCAL_TIME = re.compile(
    rf"{_STAMP}|\d\d-[^\W\d]{{3}}-\d{{4}} \d{{6}}|\d\d-\d\d-\d\d_\d\d-\d\d-\d{{4}}"
)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_EXTENSIONS = {
    "cu8": "cu8",
    "cs8": "cs8",
    "cs16": "cs16",
    "ci16": "cs16",
    "sc16": "cs16",
    "cf32": "cf32",
    "fc32": "cf32",
    "cfile": "cf32",
    "s16": "s16",
    "f32": "f32",
}
# Gqrx's filter changed with version 2.7, of 19 August 2017. An earlier file has the old one.
_OLD_GQRX_UNTIL_UTC_S = 1_503_100_800


def read_name(name: str) -> Facts:
    name = name.lower()
    facts = Facts(format=_EXTENSIONS.get(name.rpartition(".")[2]))
    if gqrx := _GQRX.search(name):
        facts.start_utc_s = calendar_utc_s([int(field) for field in gqrx.groups()[:6]])
        facts.center_hz = plausible_center_hz(float(gqrx[7]))
        if gqrx[8]:
            facts.rate_hz, facts.is_iq, facts.format = float(gqrx[8]), True, facts.format or "cf32"
        else:
            is_old = facts.start_utc_s is not None and facts.start_utc_s < _OLD_GQRX_UNTIL_UTC_S
            facts.audio_from = "gqrx-2.6" if is_old else "gqrx"
        return facts

    if utc := re.search(_STAMP + "z", name):
        facts.start_utc_s = calendar_utc_s([int(field) for field in utc.groups()])
    else:
        facts.has_local_time = bool(_LOCAL_TIME.search(name))
    # A name may give a rate or a bandwidth in hertz too, and no VOR lies below 20 MHz.
    centers_hz = {hz for hz in _quantities(name, "hz") if 20e6 <= hz <= 1e10}
    facts.center_hz = centers_hz.pop() if len(centers_hz) == 1 else None
    facts.rate_hz = next(iter(_quantities(name, "sps")), None)
    if re.search(r"(?<![a-z])(iq|rf|baseband)(?![a-z])", name):
        facts.is_iq = True
    return facts


def _quantities(name: str, unit: str) -> list[float]:
    return [
        round(float(digits.replace(",", ".")) * _PREFIXES[prefix], 3)
        for digits, prefix in re.findall(_NUMBER + unit, name)
    ]
