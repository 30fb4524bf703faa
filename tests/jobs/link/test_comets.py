"""Comets, whose outgassing is integrated by scipy and whose comas are drawn here."""

import numpy as np
import pytest

import heliolinc_db
from heliolinc_db.formats.linked import linkage_name
from heliolinc_db.jobs.predict import predict
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import draw_bodies, opposition
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.directions import ra_dec_deg, unit_vectors
from heliolinc_db.store.core.connection import connect
from tests.jobs.test_predict import misses
from tests.skies import Sky, observe_comet, rows, value

MIDDLE = 61060
VISITS = survey.nightly_visits(range(MIDDLE - 60, MIDDLE + 61, 5), sigma_arcsec=0.07)
# A1, A2 and A3, and the offset of the coma in km. The last two bodies have neither.
PUSHES = np.array([[2e-7, 4e-8, -1e-8], [4e-7, -6e-8, 2e-8], [1e-7, 0, 0], [0, 0, 0], [0, 0, 0]])
COMAS_KM = (300, 0, 900, 0, 0)


@pytest.fixture(scope="module")
def sky():
    rng = np.random.default_rng(3)
    bodies = draw_bodies(rng, opposition(MIDDLE, 10), {"neo": 60})
    r_au = np.linalg.norm(bodies["state"][:, :3], axis=1)
    bodies = bodies[(r_au > 1.3) & (r_au < 1.7)][: len(PUSHES)]
    bodies["h_mag"] = 19.0
    parts = []
    for k, body in enumerate(bodies):
        parts.append(observe_comet(rng, body, VISITS, PUSHES[k], COMAS_KM[k]))
        parts[-1]["body"] = k
    # Unrelated sources lie all around each track.
    false = np.concatenate(parts)
    lines = unit_vectors(false["ra_deg"], false["dec_deg"])
    aside = rng.normal(0, 1000 * ARCSEC, (len(false), 2))
    false["ra_deg"], false["dec_deg"] = ra_dec_deg(survey.shifted(lines, aside))
    false["body"] = survey.FALSE_DETECTION
    return Sky(bodies, survey.as_observed(*parts, false))


def link(url, sky, path):
    with heliolinc_db.connect(url) as client:
        client.ingest(sky.write(path))
        client.link()


@pytest.fixture(scope="module")
def linked(new_database, sky, tmp_path_factory):
    link(url := new_database(), sky, tmp_path_factory.mktemp("comets") / "sky.csv")
    return url


def test_each_comet_is_one_linkage_with_its_outgassing(linked, sky):
    ids = sky.found(linked)
    assert sorted(ids) == list(range(len(PUSHES)))
    for body, push in enumerate(PUSHES):
        query = """
            SELECT n_observations, orbit_holds, force_model, ARRAY[a1, a2, a3],
                   ARRAY[sigma_a1, sigma_a2, sigma_a3]
            FROM linkage_summary WHERE linkage_id = %s
        """
        ((count, holds, model, values, sigmas),) = rows(linked, query, ids[body])
        assert count >= len(VISITS) - 1 and holds
        assert model == ("outgassing" if push.any() else "gravity")
        if push.any():
            assert (abs(values - push) < 3.5 * np.array(sigmas)).all() and sigmas[0] < push[0] / 2
        else:
            assert values == sigmas == [None] * 3


def test_each_outgassing_comet_raises_one_alert(linked, sky):
    ids = sky.found(linked)
    alerted = rows(linked, "SELECT linkage_id FROM alerts WHERE kind = 'outgassing' ORDER BY 1")
    assert alerted == sorted((ids[body],) for body, push in enumerate(PUSHES) if push.any())


def test_the_solution_has_nine_parameters(linked):
    query = """
        SELECT s.force_model, parameters = state || ARRAY[a1, a2, a3], parameter_names[9],
               s.covariance[1:6][1:6] = o.covariance, sqrt(s.covariance[7][7]) = sigma_a1
        FROM orbits o JOIN orbit_solutions s USING (solution_id) WHERE a1 IS NOT NULL
    """
    assert rows(linked, query) == [("outgassing", True, "a3_au_per_day2", True, True)] * 3


def test_predictions_follow_the_outgassing_within_their_errors(linked, sky):
    ids = sky.found(linked)
    later = survey.nightly_visits([MIDDLE + 75, MIDDLE + 89], per_night=1, sigma_arcsec=0)
    for body in range(3):
        true = observe_comet(np.random.default_rng(0), sky.bodies[body], later, PUSHES[body])
        with connect(linked) as connection:
            ours = predict(connection, ids[body], "X05", later["mjd_utc"]).rows
        assert misses(ours, true["ra_deg"], true["dec_deg"])[1].max() < 4
        assert ours["sigma_major_arcsec"].max() < 10
        query = "SELECT dec_deg FROM position_of(%s::bigint, %s, 'X05')"
        in_sql = value(linked, query, ids[body], float(later["mjd_utc"][-1]))
        assert in_sql == pytest.approx(ours["dec_deg"][-1], abs=0.05 / 3600)
        query = query.replace("dec_deg", "sigma_major_arcsec")
        in_sql = value(linked, query, ids[body], float(later["mjd_utc"][-1]))
        assert in_sql == pytest.approx(ours["sigma_major_arcsec"][-1], rel=0.1)


def test_an_exported_comet_keeps_its_outgassing_as_a_catalogue_object(cli, linked, sky, tmp_path):
    linkage_id = sky.found(linked)[1]
    assert "au/day^2 (outgassing)" in cli("show", linkage_id, db=linked).out
    cli("export", "--format", "orbits-csv", "--output", tmp_path / "orbits.csv", db=linked)
    cli("catalog", "load", tmp_path / "orbits.csv", db=linked)
    query = "SELECT linkage_id, known_object FROM linkages"
    assert all(name == linkage_name(number) for number, name in rows(linked, query))
    with connect(linked) as connection:
        ours, listed = (
            predict(connection, target, "X05", [MIDDLE + 90]).rows
            for target in (linkage_id, linkage_name(linkage_id))
        )
    assert misses(ours, listed["ra_deg"], listed["dec_deg"])[0] < 0.01


@pytest.mark.parametrize(
    "spans", [[(-60, -25), (-20, 10), (15, 15), (20, 60)], [(35, 60), (-60, -35)]], ids=str
)
def test_a_comet_keeps_its_id_as_nights_arrive_in_any_order(url, sky, tmp_path, spans):
    ids = []
    n_seen = 0
    for first, last in spans:
        some = sky.on(*range(MIDDLE + first, MIDDLE + last + 1))
        link(url, some, tmp_path / f"{first}.csv")
        ids.append(sky.found(url))
        n_seen += np.count_nonzero(some.detections["body"] >= 0)
    assert len(ids[0]) == len(PUSHES) and ids[-1] == ids[0]
    assert value(url, "SELECT sum(n_observations) FROM linkages") >= 0.99 * n_seen
    assert value(url, "SELECT count(*) FROM orbits WHERE force_model = 'outgassing'") >= 2


def test_a_run_of_large_residuals_is_flagged_and_is_no_outgassing(cli, url, sky, tmp_path):
    one = sky.where(sky.detections["body"] == 3)
    nights = one.detections["night"]
    one.detections["dec_deg"][abs(nights - MIDDLE) <= 5] += 0.42 / 3600
    link(url, one, tmp_path / "bent.csv")
    query = "SELECT n_nights, force_model, orbit_holds FROM linkage_summary"
    assert rows(url, query) == [(len(np.unique(nights)), "gravity", False)]
    assert "this orbit does not hold" in cli("show", 1).out
