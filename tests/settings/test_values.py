"""Values as people type them."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgevor.config import parse
from edgevor.config.position import parse_position

BREMEN = (53 + 2 / 60 + 47 / 3600, 8 + 45 / 60 + 38 / 3600)


def parse_rate_hz(value):
    return parse.parse_rate_hz(value, 200e6)


@pytest.mark.parametrize(
    "typed",
    [
        *(117.45, 117450, 117450000, "117.45", "117,45", "117.450", "117,450", "117.45M"),
        *("117.45 MHz", "117,450 mhz", " 117.45\u00a0MHz ", "117450 kHz", "117,450 kHz"),
        *("117450000", "117,450,000", "117.450.000", "117 450 000 Hz", "117.45e6", "１１７.４５"),
    ],
)
def test_one_frequency_in_every_spelling(typed):
    assert parse.parse_vor_frequency_hz(typed) == 117_450_000


@pytest.mark.parametrize(
    ("parser", "typed", "value"),
    [
        (parse_rate_hz, "2.048M", 2_048_000),
        (parse_rate_hz, "2,048 MS/s", 2_048_000),
        (parse_rate_hz, "48,000", 48_000),
        (parse_rate_hz, "62500.125", 62_500.125),
        (parse_rate_hz, "44.1 kHz", 44_100),
        (parse.parse_interval_s, "1/30", 1 / 30),
        (parse.parse_interval_s, 0.0333, 1 / 30),
        (parse.parse_interval_s, "0,1 s", 0.1),
        (parse.parse_bearing_deg, "058,5°", 58.5),
        (parse.parse_bearing_deg, 360, 0),
        (parse.parse_variation_deg, "4.8°W", -4.8),
        (parse.parse_variation_deg, "E 3", 3),
        (parse.parse_variation_deg, "−4,8", -4.8),
        (parse.parse_ident, " bmn ", "BMN"),
        (parse.parse_name, "Ri\u0301o Cuarto", "Río Cuarto"),
        (parse.parse_address, "OFF", None),
        (parse.parse_address, "[::1]:2947", ("::1", 2947)),
        (parse.parse_address, 8073, ("127.0.0.1", 8073)),
        (parse.parse_utc_s, "2020-07-11T10:15:00Z", 1594462500),
        (parse.parse_utc_s, "2020-07-11 12:15:00+02:00", 1594462500),
        (parse.parse_utc_s, "2020-07-11 10:15 UTC", 1594462500),
    ],
)
def test_other_values(parser, typed, value):
    assert parser(typed) == value


@pytest.mark.parametrize(
    ("parser", "typed"),
    [
        *((parse.parse_vor_frequency_hz, v) for v in (99.5, "1174.5", "nan", True, "117.45 kHz")),
        *((parse_rate_hz, value) for value in (0, -48000, "2.4", "1e300", "inf", "")),
        *((parse.parse_interval_s, value) for value in (0, 0.01, "1/0", "1e9")),
        *((parse.parse_name, value) for value in ("a/b", "a+", "#", "$SYS", "..", "", "a\nb")),
        (parse.parse_bearing_deg, 361),
        (parse.parse_variation_deg, "-4W"),
        (parse.parse_ident, "B-N"),
        (parse.parse_address, "host:99999"),
        (parse.parse_utc_s, "01/02/2024 10:00"),
        (parse.parse_utc_s, "2024-02-01"),
    ],
)
def test_refusals_say_what_is_allowed(parser, typed):
    with pytest.raises(ValueError, match=r"^must "):
        parser(typed)


@pytest.mark.parametrize(
    ("typed", "elevation_m"),
    [
        ("53.046389,8.760556,5", 5),
        ("53.046389, 8.760556", 0),
        ("53.046389 8.760556 5 m", 5),
        ("53,046389; 8,760556; 5,5", 5.5),
        ("53,046389, 8,760556", 0),
        ("53,046389 8,760556 5", 5),
        ("53.046389° N, 8.760556° E, 5", 5),
        ("53°02'47\"N 008°45'38\"E", 0),
        ("53°02'47\"N,008°45'38\"E,5", 5),
        ("53° 02′ 47″ N, 8° 45′ 38″ E, 1,000 ft", 304.8),
        ("53º02’47”n 8º45’38”e 5m", 5),
        ("53°02'47\", 8°45'38\", 5", 5),
        ("53 02 47 N 008 45 38 E", 0),
        ("53-02-47.0N / 008-45-38.0E", 0),
        ("N53 02 47 E008 45 38", 0),
        ("N53°02.7833' E008°45.6333', 5", 5),
        ("N53°02'47\" E008°45'38\" 5", 5),
        ("N53.046389,E8.760556,5", 5),
        ("N 53 02 47 E 8 45 38 100ft", 30.48),
        ("530247N 0084538E", 0),
        ("530247.00N0084538.00E", 0),
        ("5302.7833N 00845.6333E", 0),
        ("008°45'38\"E 53°02'47\"N", 0),
        ([53.046389, 8.760556, 5], 5),
        (["53°02'47\"N", "8°45'38\"E"], 0),
        ({"Latitude": 53.046389, "lon": 8.760556, "elevation_m": 5}, 5),
    ],
)
def test_one_position_in_every_spelling(typed, elevation_m):
    assert parse_position(typed) == pytest.approx((*BREMEN, elevation_m), abs=1e-6)


def test_south_and_west_are_negative_even_within_a_degree_of_zero():
    assert parse_position("0°30'S 0°15'W") == (-0.5, -0.25, 0)
    assert parse_position("-0°30', -0°15'") == (-0.5, -0.25, 0)


@pytest.mark.parametrize(
    "typed",
    ["53.04", "53,0464", "53,04,8,76", "91,8", "53N 8N", "-53S 8E", "53°61'N 8E", "53.5°10'N 8E"],
)
def test_doubtful_positions_are_refused(typed):
    with pytest.raises(ValueError, match=r"^must "):
        parse_position(typed)


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-500, 9000))
def test_a_position_survives_printing(latitude_deg, longitude_deg, elevation_m):
    def chart(angle_deg, sides):
        seconds, hundredths = divmod(round(abs(angle_deg) * 360000), 100)
        fields = f"{seconds // 3600}°{seconds // 60 % 60:02}'{seconds % 60:02}.{hundredths:02}"
        return f'{fields}"{sides[angle_deg < 0]}'

    place = (latitude_deg, longitude_deg, elevation_m)
    assert parse_position(list(place)) == pytest.approx(place, abs=1e-12)
    charted = f"{chart(latitude_deg, 'NS')} {chart(longitude_deg, 'EW')} {elevation_m:.6f} m"
    assert parse_position(charted) == pytest.approx(place, abs=2e-6)


PARSERS = [
    *(parse.parse_frequency_hz, parse_rate_hz, parse.parse_interval_s, parse.parse_bearing_deg),
    *(parse.parse_offset_deg, parse.parse_variation_deg, parse.parse_ident, parse.parse_name),
    *(parse.parse_address, parse.parse_utc_s, parse_position),
]
ANYTHING = st.one_of(
    st.text(),
    st.text("0123456789.,;:+-/ °'\"eENSWMkHzTZ[]", max_size=250),
    st.floats(),
    st.integers(),
    st.lists(st.floats() | st.text(max_size=5), max_size=4),
    st.datetimes(),
)


@pytest.mark.parametrize("parser", PARSERS)
@given(ANYTHING)
def test_anything_gives_a_finite_value_or_a_refusal(parser, typed):
    try:
        value = parser(typed)
    except ValueError as error:
        value = str(error)
        assert value.startswith("must ")
    parts = value if isinstance(value, tuple) else [value]
    assert all(math.isfinite(part) for part in parts if isinstance(part, float))
