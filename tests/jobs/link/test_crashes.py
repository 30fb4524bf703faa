"""A job is stopped at a chosen write, and the rerun must end as an undisturbed run does."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import pytest

from heliolinc_db.cli.main import main
from heliolinc_db.simulation import survey
from heliolinc_db.store.core.connection import connect, scalar
from heliolinc_db.store.server.database import open_database
from tests.skies import members, rows, simulate, value

SKY = simulate(
    {"main-belt": 30, "tno": 3},
    survey.nightly_visits([night + 59 * k for k in range(3) for night in (60933, 60936, 60940)]),
)
OPTIONS = ("--settle-seconds", "0", "--unit-observations", "400")  # a unit for each month
TRAP = 7
WRITES = [
    "INSERT ON observations",
    "INSERT ON tracklet_observations",
    "INSERT ON cluster_members",
    "UPDATE ON work_units FOR EACH ROW WHEN (NEW.unit_id = 3)",
    "INSERT ON linkage_history",
    "DELETE ON pending_work FOR EACH ROW",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return SKY.write(tmp_path_factory.mktemp("inbox") / "sky.csv").parent


@pytest.fixture(scope="module")
def undisturbed(new_database, folder):
    url = new_database()
    assert main(["--db", url, "nightly", str(folder), *OPTIONS]) == 0
    assert len(SKY.found(url)) == 33
    return state(url)


def state(url):
    counts = "SELECT count(*), count(DISTINCT obs_id) FROM observations"
    return members(url), rows(url, counts), value(url, "SELECT count(*) FROM tracklets")


@contextlib.contextmanager
def trigger(url, write, body):
    with connect(url) as connection:
        connection.execute(
            f"CREATE FUNCTION trap() RETURNS trigger LANGUAGE plpgsql"
            f" AS $$ BEGIN {body}; RETURN NULL; END $$;"
            f" CREATE TRIGGER trap AFTER {write} EXECUTE FUNCTION trap()"
        )
        yield connection
    with connect(url) as connection:
        connection.execute("DROP FUNCTION trap CASCADE")


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


@contextlib.contextmanager
def job_held_at(url, write, *words, db=None):
    """Start a job in a process of its own, and hold it inside the transaction of a write."""
    command = [sys.executable, "-m", "heliolinc_db", "--db", db or url, "nightly", *words, *OPTIONS]
    waiting = "SELECT pid FROM pg_locks WHERE objid = %s AND NOT granted AND database = %s"
    with trigger(url, write, f"PERFORM pg_advisory_xact_lock_shared({TRAP})") as connection:
        connection.execute("SELECT pg_advisory_lock(%s)", [TRAP])
        here = scalar(connection, "SELECT oid FROM pg_database WHERE datname = current_database()")
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as job:
            try:
                wait_for(
                    lambda: job.poll() is not None or scalar(connection, waiting, [TRAP, here])
                )
                assert job.poll() is None, job.stderr.read()
                job.backend = scalar(connection, waiting, [TRAP, here])
                job.release = connection.close
                yield job
            finally:
                job.kill()
                connection.close()


@pytest.mark.parametrize("write", WRITES)
def test_sigkill(url, cli, folder, undisturbed, write):
    with job_held_at(url, write, folder) as job:
        assert rows(url, "TABLE linkages") == []  # A reader neither waits nor sees half a run.
        job.kill()
    done = "SELECT unit_id, finished_at FROM work_units WHERE finished_at IS NOT NULL"
    finished = rows(url, done)
    cli("nightly", folder, *OPTIONS)
    assert state(url) == undisturbed
    assert set(finished) <= set(rows(url, done)) and bool(finished) == (write in WRITES[3:])
    assert rows(url, "SELECT status FROM runs") == [("complete",)]
    assert rows(url, "TABLE pending_work") == []


@pytest.mark.parametrize("write", ["INSERT ON arrows", "INSERT ON linkages"])
def test_sigterm_ends_a_write_that_waits_in_the_background(url, cli, folder, undisturbed, write):
    with job_held_at(url, write, folder) as job:
        job.terminate()
        assert job.wait(60) == 130
    cli("nightly", folder, *OPTIONS)
    assert state(url) == undisturbed


@pytest.mark.parametrize("write", [WRITES[0], WRITES[2], WRITES[4]])
def test_a_full_disk(url, cli, folder, undisturbed, write):
    with trigger(url, write, "RAISE disk_full USING MESSAGE = 'No space left on device'"):
        done = cli("nightly", folder, *OPTIONS, check=False)
    assert done.status == 69 and "No space left" in done.err and members(url) == {}
    cli("nightly", folder, *OPTIONS)
    assert state(url) == undisturbed


def test_a_lost_connection_is_retried(url, folder, undisturbed):
    with job_held_at(url, WRITES[3], folder) as job:
        assert value(url, "SELECT pg_terminate_backend(%s, 10000)", job.backend)
        job.release()
        assert "lost the connection" in job.stderr.read() and job.wait() == 0
    assert state(url) == undisturbed


def test_the_server_stops_with_no_warning(tmp_path, folder, undisturbed):
    with open_database(tmp_path / "db") as database:
        url = database.url()
        with job_held_at(url, WRITES[3], folder, db=tmp_path / "db") as job:
            (record,) = (tmp_path / "db").rglob("postmaster.pid")
            os.kill(int(record.read_text().split()[0]), signal.SIGQUIT)  # No checkpoint is made.
            assert "lost the connection" in job.stderr.read() and job.wait() == 0
        assert state(url) == undisturbed


def test_a_run_whose_data_has_changed_is_abandoned(url, cli, tmp_path, undisturbed):
    last = SKY.detections["night"] == SKY.detections["night"].max()
    cli("ingest", SKY.where(~last).write(tmp_path / "most.csv"))
    with trigger(url, WRITES[3], "RAISE disk_full"):
        assert cli("link", *OPTIONS[2:], check=False).status == 69
    cli("ingest", SKY.where(last).write(tmp_path / "rest.csv")), cli("link", *OPTIONS[2:])
    assert members(url) == undisturbed[0]
    assert rows(url, "SELECT status FROM runs ORDER BY run_id") == [("abandoned",), ("complete",)]


def test_dask_workers_give_the_same_linkages(url, cli, folder, undisturbed, cluster):
    cli("nightly", folder, *OPTIONS, "--scheduler", cluster.scheduler_address)
    assert state(url) == undisturbed


def test_a_dask_worker_is_killed_midway(url, folder, undisturbed, cluster):
    with job_held_at(url, WRITES[3], folder, "--scheduler", cluster.scheduler_address) as job:
        workers = cluster.scheduler.workers
        busy = wait_for(lambda: [w for w in list(workers.values()) if w.processing])
        os.kill(busy[0].pid, signal.SIGKILL)
        job.release()
        assert job.wait() == 0, job.stderr.read()
    assert state(url) == undisturbed
