import collections
import re
import subprocess

from heliolinc_db.cli.main import main
from heliolinc_db.jobs.demo import BODIES, demo_sky
from heliolinc_db.store.core.connection import scalar


def test_the_demo_finds_its_bodies_and_nothing_false(linked):
    body = demo_sky()[1]["body"]
    members = linked.execute(
        "SELECT array_agg(obs_id::int) FROM linkage_observations GROUP BY linkage_id"
    )
    held = [set(body[rows]) for (rows,) in members]
    assert all(len(bodies) == 1 and min(bodies) >= 0 for bodies in held)
    found = collections.Counter(min(bodies) for bodies in held)
    assert len(found) >= 0.98 * sum(BODIES.values()) and max(found.values()) == 1


def test_the_demo_keeps_out_of_the_default_database_and_its_query_works(
    tmp_path, monkeypatch, capfd
):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "my data"))
    monkeypatch.delenv("HELIOLINC_DB", raising=False)
    assert main(["demo"]) == 0
    printed = capfd.readouterr().out
    suggestion = printed.splitlines()[-1]
    assert re.search(r"ALERT \d+ \(unbound\): linkage \d+ is unbound", printed)
    answer = subprocess.run(
        suggestion, shell=True, capture_output=True, text=True, check=True, cwd="/"
    )
    assert len(answer.stdout.splitlines()) > 2 + BODIES["neo"] / 2
    assert "position_of" in suggestion and answer.stdout in printed
    assert [path.name for path in (tmp_path / "my data").iterdir()] == ["heliolinc-db-demo"]


def test_a_second_demo_changes_nothing(cli, demo_url, linked):
    assert "linkages" in cli("demo", db=demo_url).out
    assert scalar(linked, "SELECT ARRAY[count(*), (SELECT count(*) FROM files)] FROM runs") == [
        1,
        1,
    ]


def test_the_demo_refuses_a_database_with_real_data(cli, connection, tmp_path):
    (tmp_path / "real.csv").write_text("mjd_utc,ra_deg,dec_deg,station\n60000.3,10.5,20.5,F51\n")
    cli("ingest", tmp_path / "real.csv")
    outcome = cli("demo", check=False)
    assert outcome.status == 1 and "will not mix" in outcome.err
    assert scalar(connection, "SELECT count(*) FROM observations") == 1


def test_the_tutorials_files_overwrite_nothing(cli, tmp_path):
    (tmp_path / "truth.csv").write_text("mine")
    outcome = cli("demo", "--files", tmp_path, check=False)
    assert outcome.status == 1 and "truth.csv exists" in outcome.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
