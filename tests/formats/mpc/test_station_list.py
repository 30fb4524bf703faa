import json

import pytest

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files.inputs import sources
from heliolinc_db.formats.mpc.station_list import read_station_list
from heliolinc_db.sky.stations import Station, packaged_stations

LIST = """<pre>
Code  Long.   cos      sin    Name
000   0.0000 0.62411 +0.77873 Greenwich
005   2.231000.659891+0.748875Meudon &amp; Paris
C51                           WISE
Z9AB 359.5    0.6      -0.8     <a href="x">Côte</a>
</pre>
"""
STATIONS = [
    Station("000", "Greenwich", 0, 0.62411, 0.77873),
    Station("005", "Meudon & Paris", 2.231, 0.659891, 0.748875),
    Station("C51", "WISE", None, None, None),
    Station("Z9AB", "Côte", 359.5, 0.6, -0.8),
]


@pytest.fixture
def listed(saved):
    return lambda content, *more: read_station_list(next(sources(saved(content))), *more)


def test_the_mpcs_page_however_it_is_saved(listed):
    assert listed(LIST) == STATIONS
    assert (
        listed(LIST.replace("\n", "\r\n").replace("000   0", "000\t0").encode("utf-16")) == STATIONS
    )
    assert listed(LIST.encode("cp1252"), "cp1252") == STATIONS


def test_every_real_station_in_both_forms(listed):
    def line(code, name, longitude, cos, sin):
        place = " " * 26 if cos is None else f"{longitude:9.5f}{cos:8.6f}{sin:+9.6f}"
        return f"{code} {place}{name}\n"

    real = packaged_stations()
    keys = ("Name", "Longitude", "cos", "sin")
    as_json = json.dumps({code: dict(zip(keys, rest, strict=True)) for code, *rest in real})
    for content in ("".join(line(*station) for station in real), as_json):
        for ours, theirs in zip(listed(content), real, strict=True):
            assert (ours.code, ours.name) == (theirs.code, " ".join(theirs.name.split()))
            assert ours[2:] == pytest.approx(theirs[2:], abs=1e-5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (LIST.encode("cp1252"), "line 6: .*--encoding"),
        (LIST.replace("0.62411", "6.2411"), "line 3: station 000 is not on the Earth"),
        (LIST.replace("+0.77873", ""), "line 3: it is not a code"),
        (LIST.replace("0.0000 0.62411", "0,0000 0,62411"), "line 3: it is not a code"),
        ('{"000": {"Longitude": NaN, "cos": 0.6, "sin": 0.7}}', "not on the Earth"),
        ('{"000": {"Longitude": 0}}', "only part of a position"),
        ('{"a":' * 10000, "not the MPC's JSON"),
        ("Not found", "lists no observatory codes"),
    ],
    ids=range(8),
)
def test_a_bad_list_is_refused_whole(listed, content, cause):
    with pytest.raises(UserError, match=cause):
        listed(content)
