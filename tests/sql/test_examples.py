"""Every query of sql/examples/ and of docs/reference/sql.md, on the demo's sky with a catalogue."""

import re
from pathlib import Path

import numpy as np

from heliolinc_db.jobs.demo import demo_sky
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.files import write_catalogue, write_tracklets
from heliolinc_db.store.core.connection import scalar

ROOT = Path(__file__).parents[2]


def test_each_example_has_an_answer(cli, demo_url, tmp_path):
    bodies, rng = demo_sky()[0], np.random.default_rng(1)
    write_catalogue(tmp_path / "orbits.json", bodies[:20])
    near_miss = bodies[[30]]
    near_miss["state"] *= 1.003
    seen = survey.observe_bodies(rng, near_miss, survey.nightly_visits([61001, 61004]))
    write_tracklets(tmp_path / "two nights.obs", seen)
    for words in (
        ["catalog", "load", tmp_path / "orbits.json"],
        ["ingest", tmp_path / "two nights.obs"],
        ["link"],
    ):
        cli(*words, db=demo_url)
    examples = sorted((ROOT / "sql/examples").glob("*.sql"))
    answers = {
        path.name: cli("psql", "-qAt", "-v", "ON_ERROR_STOP=1", "-f", path, db=demo_url).out
        for path in examples
    }
    assert len(answers) >= 15 and [name for name, rows in answers.items() if not rows] == []


def test_the_manuals_queries_run(linked):
    queries = re.findall(
        r"```sql\n(.*?)```", (ROOT / "docs/reference/sql.md").read_text(), re.DOTALL
    )
    assert len(queries) >= 5
    for query in queries:
        linked.execute(query)
    assert scalar(linked, "SELECT count(*) FROM vetoes") > 0


def test_the_manual_names_every_table_and_view(connection):
    manual = (ROOT / "docs/reference/sql.md").read_text() + (
        ROOT / "docs/reference/schema.md"
    ).read_text()
    relations = connection.execute(
        "SELECT relname::text FROM pg_class"
        " WHERE relnamespace = 'heliolinc'::regnamespace AND relkind IN ('r', 'p', 'v')"
        " AND NOT relispartition"
    )
    assert [name for (name,) in relations if f"`{name}`" not in manual] == []


def test_each_example_opens_with_its_question():
    examples = (ROOT / "sql/examples").glob("*.sql")
    assert [path.name for path in examples if not re.match(r"-- .*\?", path.read_text())] == []


def test_the_diagrams_have_every_table_and_no_other(connection):
    diagrams = re.findall(
        r"erDiagram\n(.*?)```", (ROOT / "docs/reference/schema.md").read_text(), re.DOTALL
    )
    tables = connection.execute(
        "SELECT relname::text FROM pg_class WHERE relnamespace = 'heliolinc'::regnamespace"
        " AND relkind IN ('r', 'p') AND NOT relispartition"
    )
    drawn = set(re.findall(r"[a-z_]{2,}", re.sub(r":.*", "", "".join(diagrams))))
    assert drawn == {name for (name,) in tables}
