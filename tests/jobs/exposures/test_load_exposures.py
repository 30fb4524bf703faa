import sqlite3

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time
from astropy.wcs import WCS

import heliolinc_db
from heliolinc_db.store.core.connection import scalar

HEADER = "exposure_id,mjd_utc,station,ra_deg,dec_deg,radius_deg,band,limiting_mag\n"
CORNERS = ",".join(f"ra{k}_deg,dec{k}_deg" for k in range(1, 5))


def circles(path, *rows):
    """Each row is an id, a time, an RA and a limit."""
    lines = [f"{name},{mjd},X05,{ra},-20,1.5,r,{limit}\n" for name, mjd, ra, limit in rows]
    path.write_text(HEADER + "".join(lines))
    return path


def stored(connection):
    query = "SELECT exposure_id, mjd_utc, ra_deg, limiting_mag FROM exposures ORDER BY 2, 1"
    return connection.execute(query).fetchall()


A = ("a", 61110.25, 180.0, 24.0)
B = ("b", 61110.26, 183.0, 24.5)
C = ("c", 61111.25, 186.0, 23.5)


def test_rubins_visits_are_read_at_their_middles_in_utc(cli, connection, data):
    path = data / "visits" / "rubin_2025_07.db"
    outcome = cli("exposures", "load", path)
    assert "4,045 stored" in outcome.out and "circle of 1.75" in outcome.err
    assert "daylight" not in outcome.err and "horizon" not in outcome.err
    row = connection.execute(
        "SELECT mjd_utc, station, band, radius_deg, ra_deg, limiting_mag, exposure_s, line_number"
        " FROM exposures WHERE exposure_id = '6789'"
    ).fetchone()
    assert row[0] == pytest.approx(
        Time(60856.07797066978, format="mjd", scale="tai").utc.mjd, 1e-13
    )
    assert row[1:] == ("X05", "z", 1.75, 269.13516424381027, pytest.approx(22.644468), 30, 1)


def test_the_schedulers_times_are_starts_and_its_views_are_never_run(cli, connection, tmp_path):
    file = sqlite3.connect(path := tmp_path / "baseline.db")
    file.executescript("""
        CREATE VIEW endless AS WITH RECURSIVE r (mjd, ra, dec) AS
            (SELECT 1, 2, 3 UNION ALL SELECT * FROM r) SELECT * FROM r;
        CREATE TABLE info (parameter, value);
        CREATE TABLE observations (observationId, observationStartMJD, visitTime,
                                   visitExposureTime, fieldRA, fieldDec, filter, fiveSigmaDepth);
        INSERT INTO observations VALUES (0, 61110.25, 34, 30, 180, -20, 'r', NULL),
                                        (1, 61110.26, 34, 30, 'east', -20, 'r', 24);
    """)
    file.close()
    assert "line 2: fieldRA 'east'" in cli("ingest", path).err
    assert stored(connection) == [
        ("0", pytest.approx(61110.25 + (17 - 37) / 86400, 1e-13), 180, None)
    ]
    path.write_bytes(path.read_bytes()[:200])
    assert "baseline.db" in cli("exposures", "load", path, check=False).err


@pytest.mark.parametrize(("ra", "dec"), [(0.2, 10), (100, 89.7), (250, -60)])
def test_footprints_hold_what_astropys_projection_holds(cli, connection, tmp_path, ra, dec):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ["RA---TAN", "DEC--TAN"], [ra, dec], [1, 1]
    sin, cos = np.sin(np.radians(30)), np.cos(np.radians(30))
    wcs.wcs.cd = [[cos, sin], [-sin, cos]]  # The y axis points 30 degrees east of north.
    crossed = wcs.all_pix2world([[-1, -0.5], [1, 0.5], [1, -0.5], [-1, 0.5]], 0)
    (path := tmp_path / "fields.csv").write_text(
        f"exposure_id,mjd_utc,station,ra_deg,dec_deg,radius_arcmin,width_deg,height_deg,pa_deg,{CORNERS}\n"
        f"circle,61110.25,500,{ra},{dec},48,,,{',' * 8}\n"
        f"rectangle,61110.25,500,{ra},{dec},,2,1,30{',' * 8}\n"
        f"corners,61110.25,500,,,,,,,{','.join(map(str, crossed.ravel()))}\n"
    )
    assert "3 stored" in cli("exposures", "load", path).out
    pixels = np.random.default_rng(1).uniform(-1.2, 1.2, (150, 2))
    for (x, y), place in zip(pixels, wcs.all_pix2world(pixels, 0).tolist(), strict=True):
        expected = {"rectangle", "corners"} if abs(x) < 1 and abs(y) < 0.5 else set()
        expected |= {"circle"} if np.hypot(x, y) < 0.8 else set()
        found = connection.execute("SELECT exposure_id FROM exposures_at(%s, %s)", place)
        assert {name for (name,) in found} == expected


def test_each_bad_line_is_a_reject_with_its_cause(cli, connection, tmp_path):
    square = "179,-21,181,-21,181,-19,179,-19"
    lines = {
        f"ok,61110.25,X05,180,-20,,{square}": None,
        f"ok,61110.26,X05,180,-20,,{square}": "line 2 has this id too",
        f",61110.25,X05,180,-20,,{square}": "exposure_id is missing",
        f"a,soon,X05,180,-20,,{square}": "mjd_utc 'soon'",
        f"b,61110.25,X05,190,-20,,{square}": "do not surround the centre",
        f"c,61110.25,C51,180,-20,,{square}": "no fixed place",
        "d,61110.25,X05,180,-20,,179,-21,181,-21,181,-19,181,-19": "convex",
        "e,61110.25,X05,180,-20,,179,-21,181,-21,181,-19,,": "ra4_deg is missing",
        "f,61110.25,X05,180,-20,-1,,,,,,,,": "radius_deg '-1' is not a size",
        "g,61110.25,X05,180,-20,,,,,,,,,": "radius_deg is missing",
        "h,61110.25,X05,180,-95,1,,,,,,,,": "declination",
    }
    header = f"exposure_id,mjd_utc,station,ra_deg,dec_deg,radius_deg,{CORNERS}\n"
    (path := tmp_path / "bad.csv").write_text(header + "\n".join(lines))
    assert "bad.csv, line 4" in cli("exposures", "load", "--strict", path, check=False).err
    assert scalar(connection, "SELECT count(*) FROM files") == 0
    assert "1 stored, 0 duplicates, 10 rejected" in cli("exposures", "load", path).out
    reasons = dict(connection.execute("SELECT line_number, reason FROM rejects").fetchall())
    for number, cause in list(enumerate(lines.values(), 2))[1:]:
        assert cause in reasons[number]


def test_a_table_with_no_footprint_needs_one(cli, connection, tmp_path):
    (path := tmp_path / "log.csv").write_text("frame_id,mjd_utc,ra,dec\n7,61110.25,180,-20\n")
    refused = cli("exposures", "load", path, "--station", "X05", check=False)
    assert refused.status == 1 and "--radius or --size" in refused.err
    cli("exposures", "load", path, "--station", "X05", "--size", "6x8")
    assert scalar(connection, "SELECT radius_deg FROM exposures") == pytest.approx(5, abs=0.01)


def test_corrections_replace_and_withdrawal_takes_back(cli, connection, tmp_path):
    first = circles(tmp_path / "first.csv", A, B, C)
    cli("exposures", "load", first)
    assert "already ingested" in cli("exposures", "load", first).out
    deeper = (*A[:3], 25.0)
    second = circles(tmp_path / "second.csv", deeper, B)
    assert "0 stored, 2 duplicates, 0 rejected, 1 updated" in cli("exposures", "load", second).out
    assert stored(connection) == [deeper, B, C]
    cli("withdraw", second)
    assert stored(connection) == [A, B, C]
    moved = ("c", 61115.3, *C[2:])
    cli("exposures", "load", circles(first, A, moved))
    assert stored(connection) == [A, moved]
    next_night = ("a", 61116.25, 200.0, 24.0)
    cli("exposures", "load", circles(first, next_night))
    assert stored(connection) == [A, moved, next_night]
    cli("withdraw", tmp_path)
    assert stored(connection) == []


def test_exposures_wait_for_their_station(cli, connection, tmp_path):
    path = circles(tmp_path / "new.csv", A, B)
    path.write_text(path.read_text().replace("X05", "ZZ96"))
    assert "2 rejected" in cli("exposures", "load", path).out
    cli("stations", "add", "ZZ96", "--longitude", 289.25, "--latitude", -30.2, "--height", 2650)
    assert "2 stored" in cli("ingest", "--retry").out
    assert stored(connection) == [A, B]
    assert scalar(connection, "SELECT count(*) FROM rejects") == 0


def test_nightly_tells_exposures_from_detections(cli, connection, tmp_path):
    circles(tmp_path / "exposures.csv", A, B)
    (tmp_path / "detections.csv").write_text(
        "exposure_id,t,station,ra_deg,dec_deg,radius_arcsec,mag\na,61110.25,X05,180,-20,2,21\n"
    )
    cli("nightly", tmp_path, "--settle-seconds", 0, "--column", "time=t", "--time-scale", "tai")
    assert stored(connection) == [A, B]
    assert scalar(connection, "SELECT count(*) FROM observations") == 1


def test_a_table_in_memory_keeps_its_units(url, connection):
    table = Table({
        "exposure_id": [2**60 + 1], "time": Time([61110.25], format="mjd", scale="tai"),
        "centre": SkyCoord([12] * u.hourangle, [-20] * u.deg), "radius": [30] * u.arcmin,
    })  # fmt: skip
    with heliolinc_db.connect(url) as db:
        (file,) = db.load_exposures(table, options=heliolinc_db.ReadOptions(station="X05"))
    assert file.stored == 1
    row = connection.execute("SELECT exposure_id, mjd_utc, ra_deg, radius_deg FROM exposures")
    utc = pytest.approx(61110.25 - 37 / 86400, 1e-13)
    assert row.fetchall() == [(str(2**60 + 1), utc, pytest.approx(180), pytest.approx(0.5))]
