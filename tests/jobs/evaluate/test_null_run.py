"""`null-run`."""

import json

import numpy as np
import pytest

import heliolinc_db
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import opposition
from heliolinc_db.simulation.scrambling import scrambled
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.store.server.database import open_database
from tests.skies import NIGHTS, partition, rows, simulate, value

PLACES = "SELECT observation_id, ra_deg, dec_deg FROM observations ORDER BY 1"


@pytest.mark.parametrize("seed", range(3))
def test_a_night_is_turned_rigidly_and_apart_from_the_others(seed):
    rng = np.random.default_rng(seed)
    places = unit_vectors(rng.uniform(0, 360, 20), rng.uniform(-90, 90, 20))
    both = scrambled(rng, np.vstack([places, places]), np.repeat([9, 7], 20), shift_deg=1.0)
    first, second = np.split(both, 2)
    assert first @ first.T == pytest.approx(places @ places.T, abs=1e-14)
    assert np.degrees(np.linalg.norm(first - places, axis=1)).max() < 1.23
    assert np.degrees(np.median(np.linalg.norm(first - second, axis=1))) > 0.05


def test_it_links_what_is_left_over_with_the_real_errors_and_changes_nothing(cli, url, tmp_path):
    visits = survey.nightly_visits(NIGHTS)
    stars = survey.false_detections(np.random.default_rng(2), opposition(NIGHTS[2], 2), visits, 5)
    for name in ("ra_deg", "dec_deg"):
        stars[name] = np.tile(stars[name][:5], len(visits))
    sky = simulate(60)
    cli("ingest", sky.plus(stars).write(tmp_path / "sky.csv"))
    assert "run `link` first" in cli("null-run", check=False).err
    cli("link", "--preset", "main-belt")
    before = partition(url), rows(url, PLACES)

    result = json.loads(cli("null-run", "--json", "--keep", tmp_path / "copy").out)
    assert (partition(url), rows(url, PLACES)) == before
    assert result["n_observations"] == (sky.detections["body"] < 0).sum()
    assert (result["n_linkages"], result["n_real_linkages"]) == (0, 60)
    assert rows(url, f"SELECT {', '.join(result)} FROM null_runs") == [tuple(result.values())]
    with open_database(tmp_path / "copy") as copy:
        assert not set(rows(copy.url(), PLACES)) & set(before[1])
        assert value(url, "SELECT n_linkages FROM error_models") > 0
        for query in ("TABLE error_models", "SELECT parameters->'settings' FROM runs"):
            assert rows(copy.url(), query) == rows(url, query)
        assert "own copy" in cli("null-run", db=copy.url(), check=False).err


def test_scrambling_is_what_destroys_the_objects(demo_url, linked):
    linked.execute("UPDATE clusters SET chance = 0.1")  # None is secure, so all are copied.
    count = value(demo_url, "SELECT count(*) FROM linkages")
    with heliolinc_db.connect(demo_url) as client:
        unmoved = client.null_run(heliolinc_db.NullOptions(shift_deg=1e-9))
        moved = client.null_run()
    assert unmoved.n_linkages == count and 0 < unmoved.sum_chance < 1
    assert moved.n_linkages <= 2 and moved.real_sum_chance == pytest.approx(count / 10)


def test_a_pair_of_nights_survives_to_meet_strangers(cli, url, tmp_path):
    cli("ingest", simulate(5, false_per_visit=0).on(*NIGHTS[:2]).write(tmp_path / "sky.obs"))
    cli("link")
    cli("null-run", "--shift", 0.3, "--keep", tmp_path / "copy")
    pairs = """SELECT array_agg(observation_id ORDER BY observation_id)
               FROM cluster_members GROUP BY cluster_id ORDER BY 1"""
    with open_database(tmp_path / "copy") as copy:
        assert rows(copy.url(), pairs) == rows(url, pairs) != []
        assert not set(rows(copy.url(), PLACES)) & set(rows(url, PLACES))


def test_with_nothing_left_over_chance_gives_nothing(cli, tmp_path):
    cli("ingest", simulate(5, false_per_visit=0).write(tmp_path / "sky.obs"))
    cli("link")
    assert "gave 0 from the 0 observations" in cli("null-run").out


@pytest.mark.parametrize(
    ("words", "cause"),
    [([], "`ingest`"), (["--shift", "nan"], "the shift must"), (["--seed", "-1"], "the seed must")],
)
def test_mistakes_are_named(cli, words, cause):
    outcome = cli("null-run", *words, check=False)
    assert outcome.status == 1 and cause in outcome.err
