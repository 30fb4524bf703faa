"""Objects that never made a tracklet: one detection a night, or one trail."""

import csv
import json

import numpy as np
import pytest

from heliolinc_db.linking.preset import load_preset
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import draw_bodies, opposition
from tests.skies import Sky, partition, rows, simulate, value

NIGHTS = (60992, 60993, 60995, 60996, 60998, 61001)
SEEDING = "SELECT DISTINCT seeded_by, n_tracklet_nights FROM linkage_summary"


def one_a_night(counts, nights=NIGHTS, **options):
    return simulate(counts, survey.nightly_visits(nights, per_night=1), **options)


def link(cli, sky, path, *options):
    cli("ingest", sky.write(path))
    return cli("link", *options)


@pytest.mark.parametrize("seed", [0, 1])
def test_one_detection_a_night_links(cli, url, tmp_path, seed):
    sky = one_a_night({"main-belt": 60, "trojan": 5}, seed=seed, false_per_visit=100)
    link(cli, sky, tmp_path / "a.csv")
    assert len(sky.found(url)) >= 63
    assert rows(url, SEEDING) == [("detections", 0)]
    assert value(url, "SELECT sum(chance) FROM linkages") < 0.5


@pytest.mark.parametrize("tracklet_night", [0, 1, 3])
def test_one_tracklet_finds_its_lone_detections_in_a_crowd(cli, url, tmp_path, tracklet_night):
    """It is the first of the nights, or among them, or the last. No other pass is run."""
    nights = (60992, 60995, 60998, 61001)
    sky = simulate({"main-belt": 30, "tno": 4}, survey.nightly_visits(nights), false_per_visit=300)
    seen = sky.detections
    is_first = np.isin(seen["mjd_utc"], np.unique(seen["mjd_utc"])[::2])
    sky = sky.where(is_first | (seen["body"] < 0) | (seen["night"] == nights[tracklet_night]))
    preset = tmp_path / "guided.toml"
    passes = [one for one in load_preset("default").parameters()["lone"] if one["tracklets"]]
    preset.write_text(
        "".join(
            "[[lone]]\n" + "".join(f"{key} = {json.dumps(one[key])}\n" for key in one)
            for one in passes
        )
    )
    link(cli, sky, tmp_path / "a.csv", "--preset", preset)
    assert len(sky.found(url)) >= 32
    assert rows(url, SEEDING) == [("detections", 1)]


def test_revisits_that_yield_no_tracklets_leave_no_pass_out(cli, url, tmp_path):
    """Only the widest passes reach Trojans."""
    visits = survey.nightly_visits(NIGHTS)
    sky = simulate({"main-belt": 40, "trojan": 10}, visits, false_per_visit=400)
    seen = sky.detections
    is_first = np.isin(seen["mjd_utc"], np.unique(seen["mjd_utc"])[::2])
    sky = sky.where(is_first | (seen["body"] < 0))
    link(cli, sky, tmp_path / "a.csv")
    assert len(sky.found(url)) >= 48


def test_a_tno_links_over_two_years(cli, url, tmp_path):
    nights = (60970, 60985, 61003, 61030, 61340, 61362, 61390)
    sky = one_a_night({"tno": 10}, nights, patch=opposition(61000, 2.0), false_per_visit=30)
    link(cli, sky, tmp_path / "a.csv")
    assert len(sky.found(url)) == 10
    assert value(url, "SELECT min(n_nights) FROM linkages") == 7


def test_nights_in_any_order_give_the_batch(cli, url, tmp_path):
    sky = one_a_night(40)
    for night in np.random.default_rng(0).permutation(NIGHTS):
        link(cli, sky.on(night), tmp_path / f"{night}.csv")
    assert len(sky.found(url)) == 40
    piecemeal = partition(url)
    cli("link", "--all")
    assert partition(url) == piecemeal


@pytest.mark.parametrize("n_first", [0, 2])
def test_objects_that_cross_the_edge_of_a_tile_are_found(cli, url, tmp_path, n_first):
    sky = one_a_night(150, NIGHTS[:5], patch=opposition(60995, 7.0), false_per_visit=0)
    if n_first:
        link(cli, sky.on(*NIGHTS[:n_first]), tmp_path / "first.csv")
    link(cli, sky, tmp_path / "all.csv", "--unit-observations", 300)
    assert (
        value(url, "SELECT count(*) FROM work_units WHERE kind = 'search' AND tile_order > 0") > 2
    )
    assert len(sky.found(url)) == 150


def test_junk_alone_links_nothing(cli, url, tmp_path):
    link(cli, one_a_night(0, false_per_visit=500), tmp_path / "a.csv")
    assert value(url, "SELECT count(*) FROM linkages") == 0
    name = value(url, "SELECT min(obs_id) FROM observations")
    assert rows(url, "SELECT verdict FROM why_not_linked(%s::text)", name)[0][0] in (
        "no cluster",
        "limited",
    )


def test_no_budget_turns_the_search_off(cli, url, tmp_path):
    link(cli, one_a_night(20), tmp_path / "a.csv", "--lone-budget", 0)
    assert value(url, "SELECT count(*) FROM linkages") == 0


def test_what_the_budget_left_is_recorded(cli, url, tmp_path):
    link(cli, one_a_night(20, false_per_visit=200), tmp_path / "a.csv", "--lone-budget", 2)
    assert value(url, "SELECT count(*) FROM limits_reached WHERE name = 'lone_budget'") > 0
    explained = "SELECT verdict FROM observations, explain_observations(ARRAY[observation_id])"
    assert ("limited",) in rows(url, explained + " WHERE night = 60995 LIMIT 50")


def test_trails_link_whichever_way_they_point(cli, url, tmp_path):
    rng, nights = np.random.default_rng(0), range(60995, 60999)
    bodies = draw_bodies(rng, opposition(60997, 10.0), {"neo": 400})
    ends = survey.nightly_visits(nights, sigma_arcsec=1e-6, gap_minutes=0.5)
    seen = survey.observe_bodies(rng, bodies, ends).reshape(len(bodies), -1, 2)
    east, north = (np.diff(seen[name])[..., 0] * 3600 for name in ("ra_deg", "dec_deg"))
    east *= np.cos(np.radians(seen["dec_deg"][..., 0]))
    fast = np.argsort(-np.hypot(east, north).min(axis=1))[:5]
    sky = Sky(bodies, seen[fast, :, 0].ravel())
    angles = np.degrees(np.arctan2(east, north))[fast].ravel() + 180 * rng.integers(0, 2, 20)
    lengths = np.hypot(east, north)[fast].ravel()
    with (tmp_path / "a.csv").open("w", newline="") as file:
        names = ("mjd_utc", "ra_deg", "dec_deg", "mag", "station")
        trail = ("trail_length_arcsec", "trail_angle_deg", "sigma_trail_arcsec", "exposure_s")
        writer = csv.writer(file)
        writer.writerow((*names, *trail))
        for row, length, angle in zip(sky.detections, lengths, angles % 360, strict=True):
            writer.writerow((*(row[name] for name in names), length, angle, 0.1, 30))
    cli("ingest", tmp_path / "a.csv")
    cli("link")
    assert len(sky.found(url)) == 5
    assert rows(url, SEEDING) == [("trails", 4)]
