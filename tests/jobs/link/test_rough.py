"""A real survey's troubles: misstated errors, poor clocks, and fields with many exposures."""

import json

import numpy as np
import pytest

from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import opposition
from tests.skies import NIGHTS, Sky, partition, rows, simulate, value

MODEL = "SELECT {} FROM error_models ORDER BY n_observations DESC NULLS LAST LIMIT 1"


def measured(sigma_arcsec, count=60):
    return simulate(count, survey.nightly_visits(NIGHTS, sigma_arcsec=sigma_arcsec))


def stating(sky, sigma_arcsec):
    detections = sky.detections.copy()
    detections["sigma_arcsec"] = sigma_arcsec
    return Sky(sky.bodies, detections)


def link(cli, sky, path):
    said = cli("ingest", sky.write(path)).err
    cli("link")
    return said


@pytest.mark.parametrize(("true", "stated"), [(0.2, 0.01), (0.1, 3.0), (1.5, 0.1)])
def test_misstated_errors_are_measured_and_stay_stored(cli, url, tmp_path, true, stated):
    sky = stating(measured(true), stated)
    assert "linking uses those measured" in link(cli, sky, tmp_path / "a.csv")
    assert len(sky.found(url)) == 60
    used = value(url, MODEL.format(f"sqrt((sigma_scale * {stated}) ^ 2 + sigma_floor_arcsec ^ 2)"))
    assert 0.85 * true < used < (1.5 if stated < true else 2) * true  # It is lowered with care.
    assert rows(url, "SELECT DISTINCT sigma_ra_arcsec FROM observations") == [
        (pytest.approx(stated),)
    ]
    (model,) = json.loads(cli("status", "--json").out)["errors"]
    assert model["n_linkages"] > 50 and "X05" in cli("status").out


def test_absent_errors_are_measured(cli, url, tmp_path):
    sky = measured(0.6)
    link(cli, sky, tmp_path / "a.obs")
    assert len(sky.found(url)) == 60
    assert value(url, MODEL.format("sigma_arcsec")) == pytest.approx(0.6, rel=0.2)


def test_honest_errors_are_left_alone(cli, url, tmp_path):
    assert "times what is stated" not in link(cli, measured(0.1), tmp_path / "a.csv")
    assert rows(url, MODEL.format("sigma_scale, sigma_floor_arcsec, clock_seconds")) == [(1, 0, 1)]


def test_errors_are_measured_from_a_surveys_first_two_nights(cli, url, tmp_path):
    link(cli, stating(measured(0.2, 100), 0.02).on(*NIGHTS[:2]), tmp_path / "a.csv")
    used = value(url, MODEL.format("sqrt((sigma_scale * 0.02) ^ 2 + sigma_floor_arcsec ^ 2)"))
    assert used == pytest.approx(0.2, rel=0.3)
    assert value(url, "SELECT count(*) FROM candidates") >= 95


def test_later_nights_are_sampled_if_the_first_never_return_to_a_field(cli, url, tmp_path):
    sky = stating(measured(0.2), 0.02).on(*NIGHTS[2:])
    elsewhere = survey.false_detections(
        np.random.default_rng(0),
        opposition(61100, 2),
        survey.nightly_visits(range(60988, 60994)),
        5,
    )
    link(cli, sky.on(NIGHTS[2]).plus(elsewhere), tmp_path / "a.csv")
    link(cli, sky.on(NIGHTS[3]), tmp_path / "b.csv")
    assert rows(url, MODEL.format("n_sampled_nights, n_linkages > 40")) == [(8, True)]


def test_errors_that_cannot_be_measured_are_not_believed_in_silence(cli, url, tmp_path):
    sky = simulate(5, false_per_visit=1100).on(NIGHTS[0])
    assert "warning: the errors of X05 could not be measured" in link(cli, sky, tmp_path / "a.csv")
    assert "not measured" in cli("status").out
    assert (
        "could not be"
        not in cli("sql", "UPDATE stations SET sigma_scale = 2 WHERE code = 'X05'").err
        + cli("link").err
    )


def test_a_scale_and_a_floor_are_told_apart(cli, url, tmp_path):
    rng, sky = np.random.default_rng(1), measured(1e-3, 200)
    stated = np.geomspace(0.005, 0.15, 201)[sky.detections["body"]]
    for name in ("ra_deg", "dec_deg"):
        sky.detections[name] += rng.normal(0, np.hypot(2 * stated, 0.05)) / 3600
    link(cli, stating(sky, stated), tmp_path / "a.csv")
    ((scale, floor),) = rows(url, MODEL.format("sigma_scale, sigma_floor_arcsec"))
    assert (scale, floor) == pytest.approx((2, 0.05), rel=0.3) and len(sky.found(url)) >= 199


def test_a_poor_clock_is_measured(cli, url, tmp_path):
    sky = simulate(60, survey.nightly_visits(NIGHTS, sigma_arcsec=0.05, per_night=4))
    exposure = np.unique(sky.detections["mjd_utc"], return_inverse=True)[1]
    sky.detections["mjd_utc"] += np.random.default_rng(0).normal(0, 30 / 86400, 20)[exposure]
    link(cli, sky, tmp_path / "a.csv")
    assert value(url, MODEL.format("clock_seconds")) in (16, 32) and len(sky.found(url)) == 60


def test_an_analyst_fixes_a_stations_values_and_frees_them(cli, url, tmp_path):
    link(cli, stating(measured(0.2), 0.01), tmp_path / "a.csv")
    before, linked = rows(url, "TABLE error_models"), partition(url)
    cli("sql", "UPDATE stations SET sigma_floor_arcsec = 0.5 WHERE code = 'X05'")
    assert "60 revised" in cli("link").out
    assert value(url, MODEL.format("sigma_floor_arcsec")) == 0.5
    cli("sql", "UPDATE stations SET sigma_floor_arcsec = NULL"), cli("link")
    assert rows(url, "TABLE error_models") == before and partition(url) == linked


def test_the_model_does_not_depend_on_how_the_data_came(cli, url, new_database, tmp_path):
    sky, batch = stating(measured(0.2), 0.01), new_database()
    for night in NIGHTS[::-1]:
        link(cli, sky.on(night), tmp_path / f"{night}.csv")
    cli("ingest", sky.write(tmp_path / "all.csv"), db=batch), cli("link", db=batch)
    assert rows(url, "TABLE error_models") == rows(batch, "TABLE error_models")
    assert partition(url) == partition(batch)


def test_an_object_that_hardly_moves_in_a_deep_field_is_not_its_own_background(cli, url, tmp_path):
    """Its nights are still tracks, whose detections are loose and lie within an arcsecond."""
    visits = survey.nightly_visits(NIGHTS, per_night=50, gap_minutes=0.1, sigma_arcsec=0.15)
    sky = simulate({"tno": 8}, visits, false_per_visit=5)
    link(cli, sky, tmp_path / "a.csv")
    assert value(url, "SELECT count(*) FROM tracklets WHERE followed") == 0
    assert value(url, "SELECT count(*) FROM linkages WHERE n_nights = 5 AND chance < 0.005") == 8


@pytest.mark.parametrize(("per_night", "gap_minutes"), [(12, 15), (20, 2), (60, 0.7), (200, 0.7)])
def test_each_mover_of_a_deep_field_is_one_tracklet(cli, url, tmp_path, per_night, gap_minutes):
    nights = NIGHTS[:3]
    visits = survey.nightly_visits(nights, per_night=per_night, gap_minutes=gap_minutes)
    patch = opposition(nights[1] + 1.2, 0.4)
    counts = {"main-belt": 34, "neo": 3, "tno": 3}
    sky = simulate(counts, visits, patch=patch, efficiency=0.85, false_per_visit=40)
    stars = np.repeat(sky.detections[sky.detections["body"] < 0][:10], len(visits))
    for name in ("mjd_utc", "night"):
        stars[name] = np.tile(visits[name], 10)
    stars["dec_deg"] += np.random.default_rng(0).normal(0.001, 0.1 / 3600, len(stars))
    sky = sky.plus(stars[::2])
    link(cli, sky, tmp_path / "a.csv")
    assert value(url, "SELECT count(*) FROM tracklets WHERE followed") == 120
    assert value(url, "SELECT count(*) FROM tracklets WHERE NOT followed") < 40 * per_night
    assert value(url, "SELECT count(*) FROM linkages") == 40
    real = np.count_nonzero(sky.detections["body"] >= 0)
    assert 0.995 * real < value(url, "SELECT sum(n_observations) FROM linkages") <= real + 1
