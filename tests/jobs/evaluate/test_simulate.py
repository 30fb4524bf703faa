"""`simulate`, from the command line."""

import json

from heliolinc_db.store.core.connection import scalar
from heliolinc_db.store.server.database import open_database

REAL = """SELECT (SELECT count(*) FROM observations), (SELECT count(*) FROM tracklets),
                 (SELECT count(*) FROM files), (SELECT count(*) FROM runs),
                 (SELECT max(revision) FROM nights), (SELECT array_agg(l::text) FROM linkages l)"""


def test_it_measures_completeness_and_leaves_the_real_results_alone(
    cli, demo_url, linked, tmp_path
):
    before, kept = linked.execute(REAL).fetchone(), tmp_path / "copy"
    words = "simulate", "--class", "main-belt", "tno", "--count", "40", "--json"
    result = json.loads(cli(*words, "--keep", kept, db=demo_url).out)
    assert linked.execute(REAL).fetchone() == before
    assert 12 <= result["n_exposures"] < 40  # Fast bodies leave the demo's field, and are seen.
    assert result["n_real_observations"] == before[0]
    belt, distant, both = result["completeness"]
    assert [row["class"] for row in (belt, distant, both)] == ["main-belt", "tno", None]
    assert both["n_injected"] == 80 and 25 < both["n_linkable"] < both["n_detected"]
    assert both["completeness"] > 0.95 and both["gathered"] > 0.95 and both["n_mislinked"] == 0
    assert 0 < both["sigma_completeness"] < belt["sigma_completeness"] < 0.1
    stored = "SELECT sum(n_observations), max(rate_deg_per_day) FROM simulated_objects"
    assert linked.execute(stored).fetchone()[0] == result["n_injected_observations"]
    assert linked.execute(f"{stored} WHERE class = 'tno'").fetchone()[1] < 0.03

    with open_database(kept) as copy, copy.connect() as scratch:
        in_linkages = scratch.execute(
            "SELECT DISTINCT split_part(obs_id, '-', 2)::int FROM linkage_observations"
            " WHERE obs_id LIKE 'simulated-%'"
        ).fetchall()
        assert scalar(scratch, "SELECT count(*) FROM linkages") >= 295 + both["n_found"]
        assert "simulation's own copy" in cli("simulate", db=kept, check=False).err
    gathered = linked.execute("SELECT object_number FROM simulated_objects WHERE n_gathered > 0")
    assert set(gathered) == set(in_linkages)
    assert "in use" in cli("simulate", "--keep", kept, db=demo_url, check=False).err


def test_a_preset_that_cannot_find_a_class_shows_it(cli, demo_url, linked):
    words = "--class", "neo", "tno", "--count", "30", "--preset", "tno"
    lines = cli("simulate", *words, db=demo_url).out.splitlines()
    assert [line.split()[0] for line in lines[2:5]] == ["neo", "tno", "all"]
    found = dict(
        linked.execute("SELECT class, completeness FROM simulation_completeness").fetchall()
    )
    assert found["neo"] < 0.5 and found["tno"] > 0.9
    assert scalar(linked, "SELECT preset FROM simulations") == "tno"


def test_mistakes_are_named(cli, demo_url):
    for words, cause in [
        (["--class", "vulcanoid"], "no population is called vulcanoid"),
        (["--count", "0"], "at least 1"),
        (["--count", "1000000"], "200,000 in all"),
        (["--efficiency", "95"], "at most 1"),
        (["--field-radius", "nan"], "radius must be"),
        (["--lunation", "5"], "the stored ones run from 320 to 320"),
    ]:
        outcome = cli("simulate", *words, db=demo_url, check=False)
        assert outcome.status == 1 and cause in outcome.err


def test_it_needs_observations(cli):
    assert "`ingest`" in cli("simulate", check=False).err
