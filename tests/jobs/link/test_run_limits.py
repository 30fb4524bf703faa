"""A limit that binds shows in the funnel, in a warning and in why_not_linked."""

import pytest

from heliolinc_db.linking.search import arrow_pairs
from tests.skies import rows, simulate, value

VERDICTS = "SELECT DISTINCT verdict, explanation FROM tracklets t, why_not_linked(t.tracklet_id)"


@pytest.fixture
def sky(cli, tmp_path):
    sky = simulate(30, false_per_visit=0)
    cli("ingest", sky.write(tmp_path / "sky.obs"))
    return sky


def test_a_limit_that_costs_objects_is_counted_warned_of_and_named(cli, url, sky, monkeypatch):
    monkeypatch.setattr(arrow_pairs, "MOST_SEEDS_EACH", 0)
    said = cli("link", "--preset", "main-belt").err  # The search near the Earth has no such limit.
    seeds = value(url, "SELECT limits->'seeds' FROM run_funnel")
    earlier = (sky.detections["night"] < sky.detections["night"].max()).sum()
    assert seeds["times"] >= earlier / 2 and seeds["unlinked"] >= earlier
    at_risk = value(url, "SELECT sum(n_objects) FROM limits_reached WHERE name = 'seeds'")
    assert 30 <= at_risk <= 60  # All 30 are lost.
    assert f"up to about {at_risk:.0f} real objects may have been missed" in said
    assert "see `seeds` in the table limits_reached" in said
    (explanation,) = (text for verdict, text in rows(url, VERDICTS) if verdict == "limited")
    assert explanation.startswith("in run 1, its search stopped at the limit of 12 pairs")

    monkeypatch.undo()
    assert "warning" not in cli("link", "--all").err
    assert {verdict for verdict, _ in rows(url, VERDICTS)} == {"linked"}
    cli("db", "prune", "--keep-days", 0)
    assert value(url, "SELECT count(*) FROM limited_observations") == 0
    assert value(url, "SELECT limits->'seeds' FROM run_funnel WHERE run_id = 1") == seeds


def test_a_limit_that_costs_nothing_is_only_counted(cli, url, sky, monkeypatch):
    monkeypatch.setattr(arrow_pairs, "MOST_SEEDS_EACH", 1)
    assert "warning" not in cli("link").err
    seeds = value(url, "SELECT limits->'seeds' FROM run_funnel")
    assert len(sky.found(url)) == 30 and seeds["times"] > 0 and seeds["unlinked"] == 0


def test_a_tile_over_its_budget_is_counted_and_loses_nothing(cli, url, sky):
    assert "cannot be cut smaller" in cli("link", "--unit-observations", 100).err
    assert value(url, "SELECT limits->'unit_observations'->'times' FROM run_funnel") > 0
    assert len(sky.found(url)) == 30


def test_a_limit_that_binds_on_false_detections_gives_no_warning(cli, url, tmp_path):
    sky = simulate(30, false_per_visit=400)
    cli("ingest", sky.write(tmp_path / "sky.csv"))
    assert "warning" not in cli("link", "--lone-budget", 1).err
    assert value(url, "SELECT sum(n_unlinked) FROM limits_reached") > 1000
    assert len(sky.found(url)) == 30
