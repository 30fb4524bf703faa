"""Objects that are never seen three times in one month are linked across apparitions."""

import csv
from collections import defaultdict

import numpy as np
import pytest

from heliolinc_db.jobs.link import waves
from heliolinc_db.linking.apparitions import search
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import draw_bodies, opposition
from tests.jobs.link.test_real_data import objects_of_linkages
from tests.skies import Sky, members, partition, rows, value

FIRST = 60995
SINCE = 59200  # Of the real arcs, a quarter of the objects from this date on keep the test quick.
SPARSE = (0, 14, 455, 497)  # days from the first night
UNITS = "SELECT count(*) FROM work_units WHERE kind = 'apparitions'"


def visits(days):
    return survey.nightly_visits(FIRST + np.array(days), "F51", 0.15, per_night=4, gap_minutes=15)


def sky_of(counts, days, seed=1):
    rng, patch = np.random.default_rng(seed), opposition(FIRST, 8.0)
    bodies = draw_bodies(rng, patch, counts)
    false = survey.false_tracklets(rng, patch, visits(days[:2]), 20)
    return Sky(bodies, survey.as_observed(survey.observe_bodies(rng, bodies, visits(days)), false))


@pytest.mark.parametrize("days", [SPARSE, (0, 45, -430, 900), (0, 5, 70, 480)])
def test_four_nights_anywhere_are_linked(cli, url, tmp_path, days):
    sky = sky_of({"main-belt": 20, "trojan": 3, "tno": 3}, days)
    cli("ingest", sky.write(tmp_path / "archive.obs")), cli("link")
    sizes = [len(observed) for observed in members(url).values()]
    assert len(sky.found(url)) >= 21 and sum(size > 12 for size in sizes) >= 21


def test_three_nights_in_two_apparitions_wait_for_a_fourth(cli, url, tmp_path, new_database):
    sky = sky_of({"main-belt": 10}, SPARSE)
    nights = FIRST + np.array(SPARSE)
    cli("ingest", sky.on(*nights[:3]).write(tmp_path / "three.obs")), cli("link")
    assert members(url) == {}
    cli("ingest", sky.on(nights[3]).write(tmp_path / "fourth.obs")), cli("link", "--workers", 2)
    at_once = new_database()
    cli("ingest", tmp_path / "three.obs", tmp_path / "fourth.obs", db=at_once)
    cli("link", "--workers", 1, "--unit-observations", 200, db=at_once)
    assert len(sky.found(url)) >= 9 and partition(url) == partition(at_once)


def test_a_short_linkage_gains_a_night_of_another_year_and_keeps_its_id(cli, url, tmp_path):
    sky = sky_of({"main-belt": 10}, (0, 3, 9, 470))
    is_late = sky.detections["night"] > FIRST + 100
    cli("ingest", sky.where(~is_late).write(tmp_path / "first.obs")), cli("link")
    before = sky.found(url)
    cli("ingest", sky.where(is_late).write(tmp_path / "later.obs")), cli("link")
    assert sky.found(url) == before and len(before) == 10
    assert sum(len(observed) > 12 for observed in members(url).values()) >= 9


def test_a_small_night_waits_and_link_all_does_not(cli, url, tmp_path, monkeypatch):
    monkeypatch.setattr(waves, "SMALL_ARCHIVE", 0)
    sky = sky_of({"main-belt": 4}, SPARSE)
    is_last = sky.detections["night"] == FIRST + SPARSE[-1]
    cli("ingest", sky.where(~is_last).write(tmp_path / "three.obs")), cli("link")
    cli("ingest", sky.where(is_last).write(tmp_path / "fourth.obs"))
    assert "link --all" in cli("link").err
    assert (value(url, UNITS), members(url)) == (1, {})
    cli("link", "--all")
    assert value(url, UNITS) == 2 and len(sky.found(url)) == 4


def test_the_budget_is_reported_and_can_be_none(cli, url, tmp_path, monkeypatch):
    cli("ingest", sky_of({"main-belt": 4}, SPARSE).write(tmp_path / "archive.obs"))
    preset = tmp_path / "none.toml"
    preset.write_text('extends = "default"\napparition_budget = 0\n')
    cli("link", "--preset", preset)
    assert value(url, UNITS) == 0
    monkeypatch.setattr(search, "LEAST_TRACKLETS", 0)
    monkeypatch.setattr(search, "_SAMPLE", 8)
    preset.write_text('extends = "default"\napparition_budget = 1\n')
    cli("link", "--preset", preset)
    query = "SELECT n_times > 0 FROM limits_reached WHERE name = 'apparition_budget'"
    assert rows(url, query) == [(True,)] and len(members(url)) < 4


def test_real_asteroids_with_at_most_two_nights_in_sixty_days(cli, url, data, tmp_path):
    truth = list(csv.DictReader((data / "arcs/truth.csv").read_text().splitlines()))
    *header, lines = (data / "arcs/tracklets.psv").read_text().split("\n", 2)
    lines = lines.splitlines()
    nights, kept = defaultdict(list), []
    for row, line in sorted(zip(truth, lines, strict=True), key=lambda x: float(x[0]["mjd_utc"])):
        assert float(row["ra_deg"]) == pytest.approx(float(line.split("|")[4]), abs=1e-4)
        mjd, begun = float(row["mjd_utc"]), nights[row["object"]]
        if mjd < SINCE or int(row["object"]) % 4:
            continue
        if len(begun) < 2 or mjd - begun[-2] > 61:
            begun += [mjd] * (not begun or mjd - begun[-1] > 0.5)
        if mjd - begun[-1] <= 0.5:
            kept.append(line)
    (tmp_path / "thin.psv").write_text("\n".join([*header, *kept]))
    cli("ingest", tmp_path / "thin.psv"), cli("link")
    linked = objects_of_linkages(url, data / "arcs/truth.csv")
    assert all(len(names) == 1 for names in linked)
    found = {name for names in linked for name in names}
    assert len(found) >= 0.9 * sum(map(bool, nights.values())) > 15
