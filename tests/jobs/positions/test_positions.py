"""`position_of` and `objects_in_cone` against `ephemerides`, which integrates each orbit."""

import gzip
import re

import numpy as np
import psycopg
import pytest

import heliolinc_db
from heliolinc_db.jobs.followup.places import EPHEMERIS
from heliolinc_db.jobs.pool import Pool
from heliolinc_db.jobs.positions.cones import CONE, bodies_in_cones
from heliolinc_db.orbits.elements import ELEMENTS, states_of
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import Patch, draw_bodies, opposition
from heliolinc_db.simulation.files import write_detections
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.sky.horizon import separation_deg
from heliolinc_db.store.catalog.positions import Chosen
from heliolinc_db.store.core.connection import connect, scalar
from heliolinc_db.workers import Workers
from tests.catalogs import elements_at, orbit_line, write_lines

NOW = 61000.4
FIELDS = [(0, 0), (359.9, -30), (10, 89.5), (200, -90), (120, 25)]


def directions(table):
    return unit_vectors(*(np.asarray(table[name], float) for name in ("ra_deg", "dec_deg")))


def assert_same_places(found, due, floor_arcsec=0.0):
    assert len(found) == len(due) > 0
    assert 3600 * separation_deg(directions(found), directions(due)).max() < 0.02
    for name in EPHEMERIS.names[3:9]:
        assert np.asarray(found[name]) == pytest.approx(np.asarray(due[name]), rel=1e-4, abs=2e-4)
    sigmas = [np.asarray(table["sigma_major_arcsec"]) for table in (found, due)]
    assert np.mean(np.isclose(*sigmas, rtol=0.15, atol=floor_arcsec)) >= 0.95


@pytest.fixture(scope="module")
def catalogue_url(new_database, tmp_path_factory):
    """Bodies of every speed around each of FIELDS, and no observation."""
    rng = np.random.default_rng(5)
    kinds = {"main-belt": 40, "neo": 60, "tno": 5}
    bodies = np.concatenate([draw_bodies(rng, Patch(*at, 6, NOW), kinds) for at in FIELDS])
    bound = [one for one in elements_at(bodies, 60900) if one["e"] < 1]
    lines = [orbit_line(f"{k + 1:05}", **one, u=str(k % 8)) for k, one in enumerate(bound)]
    with heliolinc_db.connect(url := new_database()) as client:
        client.load_catalog(write_lines(tmp_path_factory.mktemp("orbits") / "orbits", lines))
        client.cover(NOW - 20, NOW + 20)
    return url


def test_cones_hold_exactly_the_bodies_of_brute_force(catalogue_url):
    """In SQL and in bulk, where the last date is not stored."""
    rng = np.random.default_rng(6)
    times = [*(NOW + rng.uniform(-20, 20, 4)), 60991.9995, NOW + 45]
    shapes = [(*at, radius) for at in FIELDS for radius in (1.75, 8, 50)] + [(5, 5, 180)]
    cones = np.array([(time, "X05", *shape) for time in times for shape in shapes], CONE)
    with heliolinc_db.connect(catalogue_url) as client, connect(catalogue_url) as connection:
        everything = client.ephemerides(times, objects="all", station="X05")
        with Workers(1) as workers:
            found = np.concatenate([*bodies_in_cones(Pool(connection, workers), cones, Chosen())])
        for k, (time, _, *shape) in enumerate(cones.tolist()):
            due = everything[k // len(shapes) :: len(times)]
            due = due[separation_deg(directions(due), unit_vectors(*shape[:2])) <= shape[2]]
            answers = [np.sort(found[found["cone"] == k], order="designation")]
            if time != times[-1]:
                query = "SELECT * FROM objects_in_cone(%s, %s, %s, %s, 'X05') ORDER BY designation"
                answers.append(client.query(query, [*shape, time]))
            for answer in answers:
                assert list(answer["designation"].astype("U")) == list(due["designation"])
                if len(due) > 50:
                    assert_same_places(answer, due)
    assert len(found) > 5000


def assert_as_ephemerides(client, ids, floor_arcsec):
    first, last = client.query("SELECT min(mjd_utc) AS a, max(mjd_utc) FROM observations")[0]
    times = [float(last - 30), float(first), float(last + 30)]
    query = """SELECT p.* FROM unnest(%s::bigint[]) id, unnest(%s::float8[]) t,
               position_of(id, t, 'F51') p ORDER BY id, t"""
    found = client.query(query, [ids, times])
    assert_same_places(found, client.ephemerides(times, linkages=ids, station="F51"), floor_arcsec)


def test_link_covers_its_linkages_and_a_rejected_one_leaves(demo_url):
    everywhere = "SELECT linkage_id FROM objects_in_cone(0, 0, 180, 61000) ORDER BY 1"
    with heliolinc_db.connect(demo_url) as client:
        ids = client.query("SELECT linkage_id FROM linkages ORDER BY 1")["linkage_id"].tolist()
        assert_as_ephemerides(client, ids[:60], 0.0)
        assert client.query(everywhere)["linkage_id"].tolist() == ids
        client.reject(ids.pop(7), reason="a test")
        assert client.query(everywhere)["linkage_id"].tolist() == ids


def test_candidates_are_covered_until_a_linkage_takes_them(url, tmp_path):
    rng = np.random.default_rng(1)
    bodies = draw_bodies(rng, opposition(61000, 2.0), {"main-belt": 15, "neo": 5})
    everywhere = "SELECT linkage_id FROM objects_in_cone(0, 0, 180, 61000) ORDER BY 1"
    with heliolinc_db.connect(url) as client:
        for nights in ([60998, 61000], [61003]):
            seen = survey.observe_bodies(rng, bodies, survey.nightly_visits(nights, "F51"))
            write_detections(tmp_path / f"{nights[0]}.csv", survey.as_observed(seen))
            client.ingest(tmp_path / f"{nights[0]}.csv")
            client.link()
            query = "SELECT linkage_id FROM linkages UNION SELECT candidate_id FROM candidates"
            ids = sorted(client.query(query)["linkage_id"].tolist())
            assert len(ids) >= 18 and client.query(everywhere)["linkage_id"].tolist() == ids
            assert (min(ids) > 10**9) == (len(nights) == 2)
            assert_as_ephemerides(client, ids, 0.5)


def test_close_passes_of_real_neos(cli, url, data, tmp_path):
    """2016 AH164 and 2016 AN164 came nearer than the Moon. 2014 AA hit the Earth."""
    text = gzip.decompress((data / "orbits/NEA_2017.txt.gz").read_bytes()).decode()
    lines = [line for line in text.splitlines() if line.startswith(("K16AG4", "K16AG5", "00433"))]
    cli("catalog", "load", write_lines(tmp_path / "orbits", lines))
    cli("cover", "2016-01-01", "2016-01-31")
    times = np.arange(57395, 57404, 0.2).tolist()
    with heliolinc_db.connect(url) as client:
        due = client.ephemerides(times, objects="all", station="G96")
        query = """SELECT p.* FROM mpc_orbits, unnest(%s::float8[]) t,
                   position_of(designation, t, 'G96') p ORDER BY id, t"""
        found = client.query(query, [times])
        assert min(due["delta_au"]) < 0.001
        assert 3600 * separation_deg(directions(found), directions(due)).max() < 0.02
        for name in ("433", "00433", " eros", "(433)"):
            assert (
                client.query("SELECT * FROM position_of(%s, 57395.0, 'G96')", [name])[0] == found[0]
            )


def test_a_date_that_is_not_covered_names_the_command(cli, demo_url, linked):
    query = "SELECT ra_deg FROM position_of(7, utc_to_mjd('2027-02-03 23:59:59'))"
    with pytest.raises(psycopg.errors.NoDataFound, match="2027-02-03") as raised:
        linked.execute(query)
    words = re.search("`heliolinc-db (.*)`", str(raised.value))[1].split()
    assert len(cli(*words, db=demo_url).out.splitlines()) == 2
    cli("link", db=demo_url)
    assert 0 <= scalar(linked, query) < 360
    assert len(cli("cover", "--forget", db=demo_url).out.splitlines()) == 1
    assert "cover 2027-02-03" in cli("sql", query, db=demo_url, check=False).err
    assert "backwards" in cli("cover", 61000, 60000, db=demo_url, check=False).err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("position_of('Nemo', 61000)", "'Nemo' is not in the catalogue"),
        ("position_of(1, 61000)", "no linkage or open candidate 1"),
        ("position_of('1', 61000, 'ZZZZ')", "'ZZZZ' is not in the stations"),
        ("position_of('1', 61000, 'C51')", "no fixed place"),
        ("position_of('1', 2461000.5)", "Julian Date"),
        ("position_of('1', 'NaN')", "not between the years"),
        ("objects_in_cone(0, 91, 1, 61000)", "no cone"),
        ("objects_in_cone(0, 0, 'NaN', 61000)", "no cone"),
        ("objects_in_cone(0, 0, 1, 51000)", "not stored for 1998-07-06"),
        ("elements_of('{1, 2}', 61000)", "not the state of an orbit"),
    ],
)
def test_a_bad_argument_is_named(catalogue_url, call, message):
    with connect(catalogue_url) as connection, pytest.raises(psycopg.Error, match=message):
        connection.execute(f"SELECT * FROM {call}")


def test_a_reader_needs_no_search_path_and_null_gives_no_row(catalogue_url):
    with connect(catalogue_url) as connection:
        connection.execute("SET ROLE pg_read_all_data; SET search_path = ''")
        connection.execute("SET default_transaction_read_only = on")
        assert scalar(connection, "SELECT count(*) FROM heliolinc.objects_in_cone(0, 0, 9, 61000)")
        assert scalar(connection, "SELECT count(*) FROM heliolinc.position_of('1', 61000)") == 1
        assert scalar(connection, "SELECT count(*) FROM heliolinc.position_of('1', NULL)") == 0


def test_elements_come_back_from_their_state(catalogue_url):
    rng = np.random.default_rng(2)
    given = np.zeros(100, ELEMENTS)
    ranges = [(0.1, 5), (0.01, 1.5), (1, 179), (0, 360), (0, 360), (60995, 61005)]
    for name, (low, high) in zip(ELEMENTS.names, ranges, strict=False):
        given[name] = rng.uniform(low, high, len(given))
    given["e"][0] = 1
    query = f"SELECT {', '.join(ELEMENTS.names[:6])} FROM elements_of(%s, 61000)"
    with connect(catalogue_url) as connection:
        for state, due in zip(states_of(given, 61000), given.tolist(), strict=True):
            found = connection.execute(query, [state.tolist()]).fetchone()
            assert found == pytest.approx(due[:6], abs=1e-7)
