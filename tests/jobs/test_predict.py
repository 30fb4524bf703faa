"""`predict`, against JPL Horizons and against the demo's true bodies."""

import csv
import json

import numpy as np
import pytest

from heliolinc_db.formats.mpc.designations import pack
from heliolinc_db.jobs.demo import demo_sky
from heliolinc_db.jobs.predict import ephemerides, predict
from heliolinc_db.simulation import survey
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.directions import east_north, unit_vectors
from tests.catalogs import linkage_bodies, orbit_line, write_lines


def table(text):
    return list(csv.DictReader(text.splitlines()))


def misses(rows, ra_deg, dec_deg):
    """How far the true places are from the predicted ones: in arcseconds, and in sigmas."""
    east, north = east_north(place := unit_vectors(rows["ra_deg"], rows["dec_deg"]))
    miss = (unit_vectors(ra_deg, dec_deg) - place) / ARCSEC
    x, y, angle = (
        np.vecdot(miss, east),
        np.vecdot(miss, north),
        np.radians(rows["position_angle_deg"]),
    )
    along, across = x * np.sin(angle) + y * np.cos(angle), x * np.cos(angle) - y * np.sin(angle)
    sigmas = np.hypot(along / rows["sigma_major_arcsec"], across / rows["sigma_minor_arcsec"])
    return np.hypot(x, y), sigmas


@pytest.fixture(scope="module")
def horizons(data):
    """For each number and station: columns of JPL's ephemeris."""
    groups = {}
    for row in table((data / "horizons/ephemeris.csv").read_text()):
        groups.setdefault((row["targetname"].split()[0], row["observatory_code"]), []).append(row)
    names = ("mjd_utc", "RA", "DEC", "r", "delta", "V")
    return {
        key: {name: np.array([float(row[name]) for row in rows]) for name in names}
        for key, rows in groups.items()
        if key[0].isdigit()
    }


def test_jpls_elements_in_the_mpcs_columns_give_jpls_places(
    cli, connection, data, horizons, tmp_path
):
    """Reading the epochs as UTC would move the near-Earth objects by arcseconds."""
    columns = {"mean": "M", "peri": "w", "node": "Omega", "i": "incl", "e": "e", "a": "a"}
    states = table((data / "horizons/states_ecliptic.csv").read_text())
    epochs = {row["targetname"].split()[0]: int(float(row["mjd_tdb"])) for row in states}
    lines = [
        orbit_line(
            pack(number),
            epoch=epoch,
            arc="1950-2025",
            **{k: float(row[v]) for k, v in columns.items()},
        )
        for (number, epoch), row in zip(epochs.items(), states, strict=True)
        if number.isdigit()
    ]
    cli("catalog", "load", write_lines(tmp_path / "orbits", lines))
    assert len({number for number, _ in horizons}) == 27
    for (number, station), jpl in horizons.items():
        rows = predict(connection, number, station, jpl["mjd_utc"]).rows
        arcsec, sigmas = misses(rows, jpl["RA"], jpl["DEC"])
        assert arcsec[abs(jpl["mjd_utc"] - epochs[number]) < 30].max(initial=0) < 0.3, number
        assert arcsec.max() < 1.5 and sigmas.max() < 3, number
        np.testing.assert_allclose(rows["delta_au"], jpl["delta"], rtol=1e-5)
        np.testing.assert_allclose(rows["r_au"], jpl["r"], rtol=1e-5)


def test_the_mpcs_own_orbits_hold_jpls_places_in_their_ellipses(cli, connection, data, horizons):
    """The two fits are independent, and the times are up to 26 years from the MPC's epoch."""
    cli("catalog", "load", *sorted((data / "orbits").glob("*.txt.gz")))
    listed = {number for (number,) in connection.execute("SELECT permid FROM mpc_orbits")}
    shared = {key: jpl for key, jpl in horizons.items() if key[0] in listed}
    assert len({number for number, _ in shared}) >= 10
    fainter = []
    for (number, station), jpl in shared.items():
        rows = predict(connection, number, station, jpl["mjd_utc"]).rows
        _, sigmas = misses(rows, jpl["RA"], jpl["DEC"])
        assert sigmas.max() < 4 and np.median(rows["sigma_major_arcsec"]) < 60, number
        fainter.append(np.median(rows["v_mag"] - jpl["V"]))
    assert np.median(np.abs(fainter)) < 0.3  # Some values of H have been revised by a magnitude.


def test_jpls_forces_put_oumuamua_where_jpl_has_it(cli, connection, data, tmp_path):
    """A1, A2 and A3 are those of JPL's solution 16, whose law is nearly the inverse square."""
    (orbit,), seen = (
        [row for row in table((data / "horizons" / name).read_text()) if "1I" in row["targetname"]]
        for name in ("states_ecliptic.csv", "ephemeris.csv")
    )
    seen = [row for row in seen if row["observatory_code"] == "X05"]
    times, ra, dec = ([float(row[name]) for row in seen] for name in ("mjd_utc", "RA", "DEC"))
    elements = [orbit[name] for name in ("mjd_tdb", "e", "q", "incl", "Omega", "w")]
    line = ",".join([orbit["targetname"], *elements, str(float(orbit["tp_mjd"]) + 2400000.5)])
    largest = []
    for forces in (",,", "2.790E-7,1.44E-8,1.57E-8"):
        lines = ["full_name,epoch_mjd,e,q,i,om,w,tp,A1,A2,A3", f"{line},{forces}"]
        cli("catalog", "load", write_lines(tmp_path / "jpl.csv", lines))
        largest.append(misses(predict(connection, "1I", "X05", times).rows, ra, dec)[0].max())
    assert largest[0] > 3 and largest[1] < 0.5
    ephemerides(connection, times, "X05", objects="all", store="1I")
    stored = connection.execute("SELECT force_model, parameters[7] FROM orbit_solutions")
    assert stored.fetchall() == [("drift", pytest.approx(2.79e-7))]


def test_a_hyperbolic_comet_is_where_it_was_observed(cli, connection, data, tmp_path):
    elements = {
        "Comet_num": 3, "Orbit_type": "I", "Year_of_perihelion": 2025, "Month_of_perihelion": 10,
        "Day_of_perihelion": 29.4825, "Perihelion_dist": 1.356507, "e": 6.139884, "Peri": 128.0055,
        "Node": 322.1535, "i": 175.1129, "Epoch_year": 2025, "Epoch_month": 11, "Epoch_day": 21,
        "H": 8.0, "G": 4.0, "Designation_and_name": "3I/ATLAS",
    }  # fmt: skip
    cli("catalog", "load", write_lines(tmp_path / "comets.json", [json.dumps([elements])]))
    cli("ingest", data / "formats/3I_ATLAS_ades.csv")
    seen = connection.execute(
        "SELECT station, mjd_utc, ra_deg, dec_deg FROM observations"
    ).fetchall()
    assert len(seen) > 20
    for station, mjd_utc, ra_deg, dec_deg in seen:
        (row,) = rows = predict(connection, "3I", station, [mjd_utc]).rows
        arcsec, sigmas = misses(rows, ra_deg, dec_deg)
        assert arcsec < 10 and sigmas < 4
        assert row["v_mag"] == pytest.approx(8 + 5 * np.log10(row["delta_au"] * row["r_au"] ** 2))


def test_linkages_ellipses_hold_the_true_bodies_as_often_as_they_should(linked):
    bodies, visits = demo_sky()[0], survey.visits_at([61000.2, 61030.2], "W84", 0.0)
    truth = survey.observe_bodies(np.random.default_rng(0), bodies, visits).reshape(-1, 2)
    chi2, growth = [], []
    for linkage_id, body in list(linkage_bodies(linked).items())[::3]:
        rows = predict(linked, linkage_id, "W84", visits["mjd_utc"]).rows
        chi2.append(misses(rows, truth[body]["ra_deg"], truth[body]["dec_deg"])[1] ** 2)
        growth.append(rows["sigma_major_arcsec"][1] / rows["sigma_major_arcsec"][0])
    assert len(chi2) > 90 and min(growth) > 3
    assert np.median(chi2, axis=0) == pytest.approx([2 * np.log(2)] * 2, abs=0.6)


@pytest.fixture
def eros(cli, demo_url, tmp_path):
    lines = [
        orbit_line("00433", title="(433) Eros"),
        orbit_line("00001", title="(1) Ceres"),
        orbit_line("K07Tf8A"),
        orbit_line("l1241", title="(471241) 2011 BX18"),
    ]
    cli("catalog", "load", "--no-match", write_lines(tmp_path / "orbits", lines), db=demo_url)
    return lambda *words, **options: cli("predict", *words, db=demo_url, **options)


def test_targets_are_found_by_any_name(eros, linked):
    for words, label in [
        (["433"], "(433) Eros"),
        (["00433"], "(433) Eros"),
        (["eros"], "(433) Eros"),
        (["2007 TA418"], "2007 TA418"),
        (["K07Tf8A"], "2007 TA418"),
        (["2011 BX18"], "(471241) 2011 BX18"),
        (["1", "--catalog"], "(1) Ceres"),
        (["1", "--linkage"], "linkage 1"),
        (["2"], "linkage 2"),
    ]:
        assert f"{label} from station 500" in eros(*words, "--at", "61000").err
    linked.execute("INSERT INTO linkage_aliases (old_linkage_id, linkage_id) VALUES (9000, 2)")
    assert "linkage 2 (into which 9000 was merged)" in eros("9000", "--at", "61000").err


def test_times_rates_and_the_table(eros):
    span = "--start", "2025-11-21T02:00+02:00", "--stop", "61000.5", "--step", "6h"
    rows = table(eros("Eros", "--station", "x05", *span, "--csv").out)
    assert [row["utc"] for row in rows] == [f"2025-11-21T{h:02}:00:00.000Z" for h in (0, 6, 12)]
    first, middle, last = table(eros("Eros", *span, "--csv").out)
    moved = (float(last["dec_deg"]) - float(first["dec_deg"])) / 0.5
    assert float(middle["dec_rate_deg_per_day"]) == pytest.approx(moved, abs=1e-5)
    _, hours, minutes, seconds, *_ = eros("Eros", "--at", "2025-11-21").out.splitlines()[2].split()
    ra_deg = 15 * (int(hours) + int(minutes) / 60 + float(seconds) / 3600)
    assert ra_deg == pytest.approx(float(first["ra_deg"]), abs=3e-6)


def test_mistakes_are_named(eros):
    for words, cause in [
        (["1"], "both a linkage and (1) Ceres"),
        (["Vulcan"], "not in the catalogue"),
        (["99999"], "no linkage 99999"),
        (["Eros", "--station", "ZZZ9"], "not in the stations table"),
        (["Eros", "--station", "C51"], "no fixed place"),
        (["Eros", "--at", "2461000.5"], "subtract 2400000.5"),
        (["Eros", "--start", "61001", "--stop", "61000"], "before --start"),
        (["Eros", "--start", "61000", "--stop", "62000", "--step", "1s"], "longer --step"),
    ]:
        outcome = eros(*words, check=False)
        assert outcome.status == 1 and cause in outcome.err
