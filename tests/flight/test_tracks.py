from datetime import UTC, datetime
from functools import reduce
from operator import xor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgevor.errors import InputError
from edgevor.flight.tracks import Hints, check_overlap, parse_track

# Twelve fixes across midnight, south and west, on a date that reads two ways.
START = datetime(2025, 3, 4, 23, 59, 55, tzinfo=UTC).timestamp()
FIXES = [(START + i, -33.1 - 0.0005 * i, -64.25 + 0.0003 * i, 1200.0 + i) for i in range(12)]


def when(utc_s, form="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.fromtimestamp(utc_s, UTC).strftime(form)


def minutes(angle_deg, width, digits):
    return f"{int(abs(angle_deg)):0{width}}{abs(angle_deg) % 1 * 60:0{digits + 3}.{digits}f}"


def gpx(fixes=FIXES):
    points = "".join(
        f'<trkpt lat="{lat}" lon="{lon}"><ele>{ele}</ele><time>{when(t)}</time>'
        "<extensions><time>0</time></extensions></trkpt>\n"
        for t, lat, lon, ele in fixes
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">\n'
        '<wpt lat="1" lon="1"><time>2025-03-04T23:59:57Z</time></wpt>\n'
        f"<trk><name>Río Cuarto</name><trkseg>\n{points}</trkseg></trk></gpx>\n"
    )


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\n"


def nmea(kinds=("GGA", "RMC"), fixes=FIXES):
    text = sentence("GPRMC,235950.00,V,,,,,,,040325,,,N")
    for t, lat, lon, ele in fixes:
        clock, place = when(t, "%H%M%S.00"), f"{minutes(lat, 2, 5)},S,{minutes(lon, 3, 5)},W"
        bodies = {
            "GGA": f"GNGGA,{clock},{place},1,09,0.9,{ele},M,24.0,M,,",
            "RMC": f"GNRMC,{clock},A,{place},110.0,150.0,{when(t, '%d%m%y')},,,A",
        }
        text += "".join(sentence(bodies[kind]) for kind in kinds)
    return text


def igc(header="HFDTEDATE:040325,01\nHFALGALTGPS:GEO\n", above_m=0):
    return f"AXXX001\n{header}" + "".join(
        f"B{when(t, '%H%M%S')}{minutes(lat, 2, 3)}S{minutes(lon, 3, 3)}WA"
        f"01100{ele + above_m:05.0f}\n"
        for t, lat, lon, ele in FIXES
    ).replace(".", "")


def table(heading, row, fixes=FIXES):
    return heading + "\n" + "".join(row(*fix) + "\n" for fix in fixes)


def plain(fixes=FIXES):
    return table("time,lat,lon,alt", lambda t, *place: ",".join([when(t), *map(str, place)]), fixes)


def timed(form, shift_s=0):
    return table("Time,Lat,Lon,Ele", lambda t, a, o, e: f'"{when(t + shift_s, form)}",{a},{o},{e}')


def read(text, geoid_height_m=None, zone_h=0):
    data = text if isinstance(text, bytes) else text.encode()
    return parse_track(data, "track", Hints(START + 2, zone_h), geoid_height_m)


def assert_is_the_flight(track):
    found = np.column_stack([track.utc_s, track.latitude_deg, track.longitude_deg, track.height_m])
    assert np.all(np.abs(found - FIXES) < [2e-3, 1e-5, 1e-5, 0.1])


FORMS = {
    "gpx": gpx(),
    "nmea": nmea(),
    "nmea with no date": nmea(["GGA"]),
    "nmea with a logger's stamps": "".join(f"NMEA,{line},174\n" for line in nmea().splitlines()),
    "nmea from before the week roll-over": nmea(
        fixes=[(t - 1024 * 7 * 86400, *place) for t, *place in FIXES]
    ),
    "igc": igc(),
    "igc with the old date line": igc("HFDTE040325\n"),
    "csv": plain(),
    "newest first, with repeats": plain(FIXES[::-1] + FIXES[:2]),
    "day first": timed("%d/%m/%Y %H:%M:%S"),
    "month first": timed("%m/%d/%y %I:%M:%S %p"),
    "month by name": timed("%a, %d %b %Y %H:%M:%S GMT"),
    "with a zone": timed("%Y-%m-%d %H:%M:%S-03:00", -3 * 3600),
    "time of day": timed("%H:%M:%S"),
    "milliseconds": table("timestamp lat lng ele", lambda t, a, o, e: f"{t * 1e3:.0f} {a} {o} {e}"),
    "spreadsheet days": table(
        "Date\tLatitude\tLongitude\tHeight",
        lambda t, a, o, e: f"{t / 86400 + 25569}\t{a}\t{o}\t{e}",
    ),
    "elapsed": table("elapsed_s,lat,lon,alt", lambda t, a, o, e: f"{t - START - 2},{a},{o},{e}"),
    "german spreadsheet": table(
        "sep=;\nMessflug;;;;\n;;;;\nDatum;Uhrzeit;Breite;Länge;Höhe (m)",
        lambda t, a, o, e: when(t, "%d.%m.%Y;%H:%M:%S;") + f"{a};{o};{e}".replace(".", ","),
    ).encode("cp1252"),
    "sides in columns, and both heights": table(
        "UTC DATE,UTC TIME,LATITUDE,N/S,LONGITUDE,E/W,altHAE,altMSL",
        lambda t, a, o, e: f"{when(t, '%Y/%m/%d,%H%M%S')},{-a},S,{-o},W,{e + 24},{e} M",
    ),
    "avionics, in local time and feet": table(
        "Lcl Date, Lcl Time, UTCOfst, Latitude, Longitude, AltB, AltMSL\n,,,deg,deg,ft,ft msl",
        lambda t, a, o, e: f"{when(t - 10800, '%F, %T')}, -03:00, {a}, {o}, 1, {e / 0.3048}",
    ),
    "one cell for the position": table(
        "UTC,Position,Altitude (ft)", lambda t, a, o, e: f'{when(t)},"{a},{o}","{e / 0.3048:,.1f}"'
    ),
    "thousands with commas": table(
        "time,lat,lon,alt", lambda t, a, o, e: f'{when(t)},{a},{o},"{e:,.0f}"'
    ),
    "thousands with points": table(
        "time;lat;lon;alt",
        lambda t, a, o, e: f"{when(t)};" + f"{a};{o};".replace(".", ",") + f"{e / 1e3:.3f}",
    ),
    "minutes as on a chart": table(
        "time;lat;lon;alt",
        lambda t, a, o, e: f"{when(t)};33°{-a % 1 * 60:.4f}'S;W 64°{-o % 1 * 60:.4f}';{e}",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_track(form):
    assert_is_the_flight(read(FORMS[form]))


@pytest.mark.parametrize("text", [gpx(), nmea(), igc(), plain()], ids=["gpx", "nmea", "igc", "csv"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(text, encoding):
    assert_is_the_flight(read(text.replace("\n", "\r\n").encode(encoding)))


@pytest.mark.parametrize(
    "text", [gpx()[:-60], nmea()[:-90], igc()[:-9]], ids=["gpx", "nmea", "igc"]
)
def test_a_file_cut_short_keeps_its_whole_fixes(text):
    track = read(text + "\0" * 100)
    assert track.utc_s.tolist() == [fix[0] for fix in FIXES[:-1]]
    assert track.notes


def test_a_sentence_with_a_wrong_checksum_is_left_out():
    track = read(nmea(["RMC"]).replace("3306.15000", "3306.16000"))
    assert len(track.utc_s) == 11
    assert START + 5 not in track.utc_s


def test_zeros_and_jumps_are_not_positions():
    fixes = list(FIXES)
    fixes[3], fixes[7] = (START + 3, 0, 0, 0), (START + 7, -33.5, -64.25, 1200)
    latitude_deg, _, _ = read(plain(fixes)).at(START + np.array([3.0, 7.0]))
    assert latitude_deg == pytest.approx([FIXES[3][1], FIXES[7][1]])


def test_heights_above_the_ellipsoid_are_converted_or_marked():
    text = igc("HFDTE040325\nHFALG:ELL\n", above_m=24)
    assert_is_the_flight(read(text, geoid_height_m=24))
    assert read(text).above_ellipsoid
    assert_is_the_flight(read(nmea(), geoid_height_m=24))


def test_igc_extensions_add_digits():
    text = "HFDTE040325\nI033636LAD3737LOD3838TDS\n" + "".join(
        f"B12000{i}3306000S06415000WA0110001200555\n" for i in range(2)
    )
    track = read(text)
    assert track.latitude_deg[0] == pytest.approx(-(33 + 6.0005 / 60), abs=1e-9)
    assert track.utc_s[0] % 60 == 0.5


def test_no_position_is_made_up_in_a_gap_or_beyond_the_ends():
    track = read(plain(FIXES[:3] + FIXES[9:]))
    latitude_deg, _, _ = track.at(START + np.array([-0.1, 1.5, 5.0, 11.1]))
    assert np.isnan(latitude_deg).tolist() == [True, False, True, True]


def test_positions_are_interpolated_across_the_date_line():
    track = read(plain([(START, -17, 179.9999, 0), (START + 1, -17, -179.9997, 0)]))
    assert track.at(np.array([START + 0.5]))[1] == pytest.approx([-179.9999])


def test_a_track_in_local_time_is_explained_and_the_cure_works():
    text = timed("%Y-%m-%d %H:%M:%S", 2 * 3600)
    with pytest.raises(InputError, match=r"doesn't overlap.*2 h 00 min later.*--track-zone 2"):
        check_overlap(read(text), START, START + 11)
    assert_is_the_flight(read(text, zone_h=2))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "empty"),
        ("a,b\n1,2\n", "headings for time, latitude and longitude"),
        (timed("%m/%d/%Y %H:%M"), "lost their seconds"),
        (timed("%M:%S.0"), "line 2: '59:55.0' is not a time"),
        (table("time,lat,lon", lambda t, a, o, e: f"{t - START},{a},{o}"), "elapsed_s"),
        (plain().replace(".", ","), "more cells"),
        (plain().replace("-33.", "-33"), "line 2.*not a latitude"),
        (plain().replace("-33.", "-3306."), "line 2.*not a latitude"),
        ('<gpx><rte><rtept lat="1" lon="2"/></rte></gpx>', "no times"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx>&a;</gpx>', "entities"),
        ("<kml></kml>", "not GPX"),
        (b"PK\x03\x04", "workbook"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_refusals_name_the_cause(text, reason):
    with pytest.raises(InputError, match=reason):
        read(text)


def assert_sound_or_refused(data):
    try:
        track = read(data)
    except InputError as error:
        message = str(error)
    else:
        assert np.all(np.diff(track.utc_s) > 0)
        assert np.all(np.abs(track.latitude_deg) <= 90)
        assert np.isfinite(track.longitude_deg).all()
        return
    assert message.isprintable()


@given(st.binary(max_size=300))
def test_any_bytes_give_a_track_or_a_refusal(data):
    assert_sound_or_refused(data)


PIECES = [b"", b"9" * 400, b"nan", b"inf", b"1e999", b"-", b'"', b",", b"\n", b"\xff", b"\0", b"<"]


@pytest.mark.parametrize("form", FORMS)
def test_damaged_files_give_a_track_or_a_refusal(form):
    random = np.random.default_rng(1)
    whole = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    for _ in range(60):
        data = bytearray(whole)
        for at in random.integers(len(data), size=random.integers(1, 8)):
            data[at : at + random.integers(12)] = PIECES[random.integers(len(PIECES))]
        assert_sound_or_refused(bytes(data))


@given(st.floats(-89, 89), st.floats(-179, 179), st.integers(400_000_000, 3_000_000_000))
def test_any_place_and_time_comes_back(latitude_deg, longitude_deg, utc_s):
    fixes = [(utc_s + i, latitude_deg + 1e-4 * i, longitude_deg, 5.0) for i in (1, 2, 3)]
    for text in (gpx(fixes), plain(fixes)):
        track = parse_track(text.encode(), "track", Hints(utc_s))
        assert (track.utc_s[-1], track.latitude_deg[-1], track.longitude_deg[-1]) == fixes[-1][:3]
