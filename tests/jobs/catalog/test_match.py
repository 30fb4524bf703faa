"""Attribution, naming and `link --unknown-only`, on the demo's sky and on real data."""

import csv
import gzip

import numpy as np
import pytest
from scipy.spatial import KDTree

from heliolinc_db.formats.mpc.designations import pack
from heliolinc_db.jobs.catalog import match
from heliolinc_db.jobs.demo import demo_sky
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import Patch, draw_bodies
from heliolinc_db.simulation.files import write_detections, write_tracklets
from heliolinc_db.sky.planets import planets_between
from heliolinc_db.store.core.connection import scalar
from tests.catalogs import (
    GAUSS_DEG_PER_DAY,
    bodies_of,
    elements_at,
    linkage_bodies,
    orbit_line,
    tracklet_bodies,
    write_lines,
)

EPOCH = 60600  # thirteen months before the observations
ATTRIBUTIONS = "SELECT tracklet_id, designation, ambiguous FROM attributions ORDER BY 1, 2"


def name_of(body):
    return pack(str(body + 1))


@pytest.fixture(scope="module")
def elements():
    """Those of the demo's bound bodies, by row."""
    return {k: one for k, one in enumerate(elements_at(demo_sky()[0], EPOCH)) if one["e"] < 1}


@pytest.fixture(scope="module")
def known(elements):
    return {k: orbit_line(name_of(k), **one) for k, one in elements.items() if k % 2}


@pytest.fixture
def load(cli, demo_url, tmp_path):
    def write_and_load(lines, *options, db=demo_url):
        return cli("catalog", "load", *options, write_lines(tmp_path / "orbits", lines), db=db)

    return write_and_load


def names(connection):
    query = "SELECT linkage_id, known_object FROM linkages WHERE known_object IS NOT NULL"
    return dict(connection.execute(query).fetchall())


def test_a_catalogue_loaded_after_linking_names_the_linkages(load, linked, known):
    outcome = load(known.values())
    due = {key: name_of(body) for key, body in linkage_bodies(linked).items() if body in known}
    assert len(due) > 140 and names(linked) == due
    assert f"{len(due)} linkages renamed" in outcome.out

    truth = tracklet_bodies(linked, demo_sky()[1])
    sure = dict(
        linked.execute(
            "SELECT tracklet_id, designation FROM attributions WHERE NOT ambiguous"
        ).fetchall()
    )
    assert sure == {key: name_of(body) for key, body in truth.items() if body in known}
    separation, chi2_position, chi2_rate = linked.execute(
        "SELECT max(separation_arcsec), avg(chi2_position), avg(chi2_rate) FROM attributions"
    ).fetchone()
    assert separation < 2 and chi2_position < 2 and 1 < chi2_rate < 2.5

    assert {key for (key,) in linked.execute("SELECT linkage_id FROM recovered_objects")} == set(
        due
    )
    new = dict(linked.execute("SELECT linkage_id, compared FROM new_objects").fetchall())
    assert new == {key: True for key in linkage_bodies(linked) if key not in due}
    agreeing = """SELECT count(*) FROM orbit_comparisons
                  WHERE abs(i_deg - catalog_i_deg) < 4 * sigma_i_deg + 0.05"""
    assert scalar(linked, agreeing) > 0.95 * len(due)


def test_a_reload_renames_and_no_match_leaves_that_to_link(cli, demo_url, load, linked, elements):
    load([orbit_line("K20A00A", **elements[0]), orbit_line("K20A00B", **elements[1])])
    before = {name: key for key, name in names(linked).items()}
    load([orbit_line("A0000", title="(100000) 2020 AA", **elements[0])], "--no-match")
    assert not scalar(linked, "SELECT bool_or(compared) FROM new_objects")
    cli("link", db=demo_url)
    assert names(linked) == {before["K20A00A"]: "A0000"}
    assert {name for _, name, _ in linked.execute(ATTRIBUTIONS)} == {"A0000"}


def test_a_linkage_with_no_tracklet_is_named(load, linked, known):
    linked.execute("UPDATE cluster_members SET tracklet_id = NULL")
    load(known.values())
    due = {key: name_of(body) for key, body in linkage_bodies(linked).items() if body in known}
    assert len(due) > 140 and names(linked) == due


def test_twin_orbits_are_ambiguous_but_their_linkage_is_known(load, linked, elements):
    load([orbit_line(name, **elements[0]) for name in ("K20A00A", "K21A00A")])
    rows = linked.execute("SELECT ambiguous, probability FROM attributions").fetchall()
    assert len(rows) >= 8 and all(row == (True, pytest.approx(0.5, abs=0.01)) for row in rows)
    twins = linked.execute(
        "SELECT known_object, rival, probability, accepted, reason"
        " FROM recovered_objects JOIN mpc_acceptance USING (linkage_id)"
    )
    reason = "one of two known objects, K20A00A or K21A00A"
    assert twins.fetchall() == [("K20A00A", "K21A00A", pytest.approx(0.5), False, reason)]
    assert not linked.execute("TABLE known_observations").fetchall()


MATCHES = [
    "SELECT tracklet_id, designation, ambiguous, round(probability::numeric, 3) FROM attributions",
    "SELECT tracklet_id, designation FROM outweighed_attributions",
    "SELECT observation_id, designation, round(probability::numeric, 3) FROM detection_matches",
    "SELECT linkage_id, known_object, rival, compared IS false, solution_id IS NULL FROM linkages"
    " JOIN linkage_matches USING (linkage_id) LEFT JOIN new_objects USING (linkage_id)",
    "SELECT designation, ra_deg FROM objects_in_cone(0, 0, 180, 61000) WHERE designation > ''",
]


def test_a_reload_matches_only_what_changed_and_gives_the_same(load, linked, known, elements):
    """An orbit is lost, one renamed, one gets a twin, and one leaves a poorer one to take over."""
    poor = {"u": "6", "nopp": 1, "arc": "30 days", "last": "20230901"}
    first = known | {-1: orbit_line("K19A00A", **late(elements[7], 0.2), **poor)}
    linked.execute("UPDATE cluster_members SET tracklet_id = NULL WHERE cluster_id % 3 = 0")
    load(first.values())
    assert scalar(linked, "SELECT count(*) FROM outweighed_attributions")
    ids = "SELECT id, solution_id FROM mpc_orbits JOIN orbit_improvements USING (designation)"
    before = set(linked.execute(ids))
    second = first | {
        1: orbit_line(name_of(1), **late(elements[1], 5)),
        3: orbit_line("K20A00C", **elements[3]),
        -2: orbit_line("K20A00D", **elements[5]),
        **{k: orbit_line(name_of(k), **elements[k]) for k in range(0, 12, 2)},
    }
    del second[7]
    load(list(second.values())[1:], "--no-match")
    load(second.values())
    assert len(before & set(linked.execute(ids))) > len(known) / 2
    assert {"K20A00C", "K19A00A", name_of(0)} < set(names(linked).values())
    reloaded = [sorted(linked.execute(query), key=str) for query in MATCHES]
    load([known[1]])
    load(second.values())
    assert reloaded == [sorted(linked.execute(query), key=str) for query in MATCHES]


def test_single_detections_are_named_and_impossible_magnitudes_are_not(
    cli, url, load, connection, elements, tmp_path
):
    seen = demo_sky()[1]
    seen = seen[seen["mjd_utc"] == seen["mjd_utc"].min()]
    write_detections(tmp_path / "exposure.csv", seen)
    cli("ingest", tmp_path / "exposure.csv")
    wrong_h = {0: 4.0, 1: -5.0}
    load(
        (orbit_line(name_of(k), **one | {"h": one["h"] + wrong_h.get(k % 10, 0)})
         for k, one in elements.items()),
        db=url,
    )  # fmt: skip
    query = "SELECT observation_id, mjd_utc, ra_deg, dec_deg FROM observations"
    bodies = bodies_of(connection, query, seen)
    due = {key: name_of(k) for key, k in bodies.items() if k in elements and k % 10 > 1}
    named = connection.execute("SELECT observation_id, designation FROM known_observations")
    assert len(due) > 150 and dict(named.fetchall()) == due


def test_a_bright_tracklet_is_no_faint_tno(cli, connection, data):
    cli("ingest", data.parent / "cases/catalog/bright_tno.csv")
    cli("catalog", "load", data.parent / "cases/catalog/bright_tno_orbit.txt")
    cli("link")
    assert scalar(connection, "SELECT count(*) FROM tracklets")
    assert not connection.execute(ATTRIBUTIONS).fetchall()
    assert not connection.execute("TABLE known_observations").fetchall()


def test_an_object_under_two_names_is_withheld(cli, connection, data):
    cli("ingest", data.parent / "cases/catalog/dup_object.obs")
    cli("catalog", "load", data.parent / "cases/catalog/dup_orbits.txt")
    cli("link")
    assert list(names(connection).values()) == ["K16A02J"]
    assert not connection.execute("TABLE new_objects").fetchall()
    assert "one of two known objects, 2016 AJ2 or 2016 AZ99" in cli("show", 1).out
    sender = ["--name", "A. Observer", "--email", "a@example.org"]
    assert "link_0" not in cli("export", "--format", "mpc-json", *sender, check=False).out


def late(one, days):
    return one | {"mean": (one["mean"] - days * GAUSS_DEG_PER_DAY / one["a"] ** 1.5) % 360}


def test_only_an_uncertain_orbit_may_run_late(load, linked, elements):
    """Each body is a fifth of a day, or some minutes of arc, from where its orbit puts it."""
    lagging = {k: late(elements[k], 0.2) for k in range(40)}
    load(orbit_line(name_of(k), **one) for k, one in lagging.items())
    assert names(linked) == {} and not linked.execute(ATTRIBUTIONS).fetchall()
    poor = {"u": "6", "nopp": 1, "arc": "30 days", "last": "20230901"}
    load(orbit_line(name_of(k), **one, **poor) for k, one in lagging.items())
    due = {key: name_of(body) for key, body in linkage_bodies(linked).items() if body in lagging}
    assert len(due) > 35 and names(linked) == due
    assert scalar(linked, "SELECT min(separation_arcsec) FROM recovered_objects") > 100

    # With our observations each orbit is far surer, and the true body is within its error.
    improved = linked.execute(
        "SELECT i.linkage_id, gain, s.epoch_mjd_tdb, parameters, covariance"
        " FROM orbit_improvements i JOIN orbit_solutions s USING (solution_id)"
    ).fetchall()
    ids, gains, epochs, states, covariances = map(np.array, zip(*improved, strict=True))
    bodies = demo_sky()[0][[*map(linkage_bodies(linked).get, ids)]]
    planets = planets_between(epochs.min(), epochs.max())
    errors = states - propagate(planets, bodies["state"], bodies["epoch_mjd_tdb"], epochs)[0]
    chi2 = np.vecdot(errors, np.linalg.solve(covariances, errors[..., None])[..., 0])
    assert set(ids) == set(due) and np.median(gains) > 5
    assert 2 < np.median(chi2) < 8 and chi2.max() < 30


def test_a_crowd_of_poor_unrelated_orbits_names_nothing(load, linked):
    bodies = demo_sky()[0]
    ra_deg, dec_deg = linked.execute("SELECT avg(ra_deg), avg(dec_deg) FROM tracklets").fetchone()
    patch = Patch(ra_deg, dec_deg, 2.0, bodies["epoch_mjd_tdb"][0])
    others = draw_bodies(np.random.default_rng(7), patch, {"main-belt": 3000, "tno": 200})
    poor = {"nopp": 1, "arc": "20 days", "last": "20240101"}
    load(
        orbit_line(name_of(k), **one, **poor, u=str(4 + k % 5))
        for k, one in enumerate(elements_at(others, EPOCH))
    )
    assert names(linked) == {}
    # An orbit that runs beside some body by chance does so on several nights, so count orbits.
    sure = "SELECT count(DISTINCT designation) FROM attributions WHERE NOT ambiguous"
    assert scalar(linked, sure) <= 0.002 * len(others)


def test_unknown_only_links_just_the_rest(cli, url, load, connection, known, tmp_path):
    detections = demo_sky()[1]
    write_tracklets(tmp_path / "sky.obs", detections[detections["body"] >= 0])
    load(known.values(), db=url)
    cli("ingest", tmp_path / "sky.obs")
    cli("link", "--unknown-only")
    found = set(linkage_bodies(connection).values())
    assert len(found) > 140 and not found & set(known) and names(connection) == {}
    freed = next(iter(known))
    load(list(known.values())[1:], db=url)
    cli("link", "--unknown-only")
    assert set(linkage_bodies(connection).values()) == found | {freed}
    assert "nothing new" in cli("link", "--unknown-only").out
    cli("link")
    assert len(names(connection)) > 140 and found < set(linkage_bodies(connection).values())


@pytest.mark.parametrize("place", [(0, 0), (10, 89.5), (200, -40)])
def test_batches_are_matched_at_stored_and_other_dates_anywhere_on_the_sky(
    cli, url, load, connection, tmp_path, monkeypatch, place
):
    rng = np.random.default_rng(3)
    bodies = draw_bodies(rng, Patch(*place, 2, 61000), {"main-belt": 20, "neo": 20, "tno": 5})
    lines = [orbit_line(name_of(k), **one) for k, one in enumerate(elements_at(bodies, EPOCH))]
    seen = survey.observe_bodies(rng, bodies, survey.nightly_visits([61000, 61030, 61090], "F51"))
    for k, night in enumerate(np.unique(seen["night"])):
        write_tracklets(tmp_path / f"{k}.obs", seen[seen["night"] == night], 100 * k)
        cli("ingest", tmp_path / f"{k}.obs")
    monkeypatch.setattr(match, "BATCH_TRACKLETS", len(bodies))
    monkeypatch.setattr(match, "BATCH_DETECTIONS", len(bodies))
    load(lines, db=url)
    due = sorted((key, name_of(k), False) for key, k in tracklet_bodies(connection, seen).items())
    assert len(due) == 3 * len(bodies) and connection.execute(ATTRIBUTIONS).fetchall() == due
    assert scalar(connection, "SELECT count(*) FROM known_observations") == len(seen)

    cli("withdraw", tmp_path / "0.obs")
    load(lines, db=url)
    assert connection.execute(ATTRIBUTIONS).fetchall() == due[len(bodies) :]


def test_real_linkages_are_named_from_elements_twenty_months_later(cli, connection, data):
    orbits = data / "orbits/NEA_2017.txt.gz"
    cli("catalog", "load", orbits)
    cli("ingest", data / "jan2016/tracklets.obs")
    cli("link")
    with (data / "jan2016/truth.csv").open() as file:
        truth = list(csv.DictReader(file))
    rows = list(csv.DictReader(cli("export", "--format", "csv").out.splitlines()))

    def places(rows):
        return [[float(row[name]) for name in ("mjd_utc", "ra_deg", "dec_deg")] for row in rows]

    # The truth has each object's designation of 2016, and some have been numbered since.
    numbered = {
        pack(line[175:194]): line[:5]
        for line in gzip.decompress(orbits.read_bytes()).decode().splitlines()
        if line[5] == " " and line[175].isdigit()
    }
    named = set()
    for row, k in zip(rows, KDTree(places(truth)).query(places(rows))[1], strict=True):
        label = truth[k]["object"]
        if row["known_object"] or truth[k]["in_catalogue"] == "1":
            assert row["known_object"] == numbered.get(label, label)
            named.add(label)
    assert len(named) >= 35

    # What a row leaves out, or fills with a placeholder, does not rule its object out.
    true = names(connection)
    for case, least in (("placeholder_h.txt", 42), ("no_arc.txt", 40)):
        cli("catalog", "load", data.parent / "cases" / case)
        assert len(names(connection)) >= least and names(connection).items() <= true.items()
