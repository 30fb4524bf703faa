"""`targets`, against astropy's sky and the demo's true bodies."""

import numpy as np
import pytest
from astropy import coordinates, units
from astropy.time import Time
from astropy.utils import iers

import heliolinc_db
from heliolinc_db import Filters
from heliolinc_db.jobs.demo import demo_sky
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.files import write_detections
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.store.core.connection import scalar
from tests.jobs.test_predict import misses, table

RUBIN = coordinates.EarthLocation.from_geodetic(-70.7494, -30.2446, 2650)


@pytest.fixture
def db(demo_url):
    with heliolinc_db.connect(demo_url) as client:
        yield client


def test_with_no_filter_every_linkage_has_the_row_of_predict(cli, demo_url, linked):
    view = "--station", "X05", "--at", "2025-12-01T03:00", "--csv"
    rows = table(cli("targets", *view, db=demo_url).out)
    rows = [row for row in rows if row["kind"] == "linkage"]
    assert len({row["linkage_id"] for row in rows}) == scalar(linked, "SELECT count(*) FROM orbits")
    priorities = [float(row["priority"]) for row in rows]
    assert priorities == sorted(priorities, reverse=True)
    for row in rows[::100]:
        (alone,) = table(cli("predict", row["linkage_id"], *view, db=demo_url).out)
        for axis in ("sigma_major_arcsec", "sigma_minor_arcsec"):
            measured = np.hypot(float(alone.pop(axis)), float(row["rms_arcsec"]))
            assert float(row[axis]) == pytest.approx(measured, abs=0.002)
        assert alone.items() <= row.items()


def test_altitude_and_moon_are_astropys(db):
    at = Time("2025-12-01T03:00")
    rows = db.targets("X05", at=at)
    assert abs(rows["time"] - at).max() < 1 * units.ms
    with iers.conf.set_temp("auto_download", False):
        frame = coordinates.AltAz(obstime=at, location=RUBIN)
        seen = coordinates.SkyCoord(rows["ra_deg"], rows["dec_deg"]).transform_to(frame)
        moon, sun = (
            coordinates.get_body(b, at, RUBIN).transform_to(frame) for b in ("moon", "sun")
        )
    assert list(rows["altitude_deg"]) == pytest.approx(seen.alt.deg, abs=0.02)
    assert abs((rows["azimuth_deg"].value - seen.az.deg + 180) % 360 - 180).max() < 0.05
    assert list(rows["moon_distance_deg"]) == pytest.approx(seen.separation(moon).deg, abs=0.03)
    assert rows["sun_altitude_deg"][0] == pytest.approx(sun.alt.deg, abs=0.02)


def test_in_a_night_each_is_at_its_highest_in_the_dark(db):
    night = db.targets("X05", night="2025-11-30")
    night.sort("linkage_id")
    assert night["sun_altitude_deg"].max() < -12
    assert 61009.9 < night["mjd_utc"].min() <= night["mjd_utc"].max() < 61010.4
    hours = 0
    for mjd_utc in 61010.03 + np.arange(8) / 24:
        then = db.targets("X05", at=mjd_utc)
        then.sort("linkage_id")
        assert (then["altitude_deg"] < night["altitude_deg"] + 0.05).all()
        hours += then["altitude_deg"] > 30
    assert hours.max() > 2 and abs(night["hours_up"].value - hours).max() < 1.1


def test_filters_and_ranking(db, linked):
    def ids(**filters):
        return list(db.targets("X05", at=61010.2, filters=Filters(**filters))["linkage_id"])

    every = db.targets("X05", at=61010.2)
    is_neo = np.isin(every["orbit_class"], ["atira", "aten", "apollo", "amor"])
    middle = {name: float(np.median(every[name].value)) for name in ("v_mag", "altitude_deg")}
    for filters, expected in [
        ({"max_mag": middle["v_mag"]}, every["v_mag"] <= middle["v_mag"]),
        (
            {"min_altitude_deg": middle["altitude_deg"]},
            every["altitude_deg"] >= middle["altitude_deg"],
        ),
        ({"classes": ["neo"]}, is_neo),
        ({"new_within_days": 1}, []),
        ({"limit": 3}, [0, 1, 2]),
    ]:
        assert ids(**filters) == list(every["linkage_id"][expected])
    assert (every["orbit_class"][0], every["alert"][0]) == ("hyperbolic", "unbound")
    first = int(every["linkage_id"][every["kind"] == "linkage"][1])
    assert every["neo_probability"][every["linkage_id"] == first] > 0.5
    linked.execute("UPDATE linkages SET known_object = '00433' WHERE linkage_id = %s", [first])
    assert ids().index(first) > 5 and first not in ids(unknown_only=True)


@pytest.mark.parametrize(
    ("kind", "nights"), [("linkage", [60998, 60999, 61000]), ("candidate", [60999, 61000])]
)
def test_the_ellipses_of_short_arcs_hold_the_true_bodies(url, tmp_path, kind, nights):
    bodies, rng = demo_sky()[0], np.random.default_rng(3)
    seen = survey.observe_bodies(rng, bodies, survey.nightly_visits(nights))
    write_detections(tmp_path / "sky.csv", seen)
    with heliolinc_db.connect(url) as db:
        db.ingest(tmp_path / "sky.csv"), db.link()
        members = db.query(
            f"SELECT DISTINCT ON (1) {kind}_id, ra_deg, dec_deg FROM {kind}_observations ORDER BY 1"
        )
        rows = db.targets("W84", at=61003.2)
        rows = rows[rows["kind"] == kind]
        rows.sort("linkage_id")
        alone = db.ephemerides(61003.2, linkages=rows["linkage_id"][:2], station="W84")
    assert list(alone["ra_deg"]) == list(rows["ra_deg"][:2])
    places = (unit_vectors(t["ra_deg"].data, t["dec_deg"].data) for t in (members, seen))
    body = seen["body"][(next(places) @ next(places).T).argmax(axis=1)]
    truth = survey.observe_bodies(rng, bodies, survey.visits_at([61003.2], "W84", 0.0))[body]
    plain = {name: rows[name].value for name in rows.colnames if name != "time"}
    arcsec, sigmas = misses(plain, truth["ra_deg"], truth["dec_deg"])
    assert len(rows) > 200 and np.median(arcsec) > 0.3
    assert np.mean(sigmas < 3.5) > 0.97 and np.median(sigmas) > 0.4


def test_mistakes_are_named(cli):
    assert cli("targets", "--station", "X05", "--csv").out.startswith("linkage_id,utc,mjd_utc,ra_")
    assert "hours" in cli("targets", "--station", "X05", "--night", "2026-01-01").out
    for words, cause in [
        ("", "--station X05"),
        ("--station ZZZ9", "not in the stations table"),
        ("--station X05 --at 2300-01-01", "between the years 1800 and 2200"),
        ("--station X05 --night 2026-01-01T03:00", "local date of its evening"),
        ("--station 500 --min-altitude 30", "no horizon"),
        ("--station 093 --night 2026-06-21", "the Sun stays above"),
        ("--station X05 --class comet", "none of the classes"),
        ("--station X05 --max-mag nan", "must be from -30 to 50"),
    ]:
        outcome = cli("targets", *words.split(), check=False)
        assert outcome.status == 1 and cause in outcome.err
