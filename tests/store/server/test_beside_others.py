"""An upgrade beside analysts' transactions, and clients that were opened before it."""

import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

import heliolinc_db
from heliolinc_db.errors import UserError
from heliolinc_db.store.core.connection import connect, scalar, sole_writer
from heliolinc_db.store.server import locks, migrate
from heliolinc_db.store.server.migrate import REVISIONS, stored_revision
from heliolinc_db.store.server.own_objects import our_tables
from tests.releases.folders import HERE, load_unchanged

BACKUP = HERE / "8f96394/survey.dump"


@pytest.fixture
def old_url(new_database, monkeypatch):
    monkeypatch.setattr(locks, "GRACE_SECONDS", 0)
    return load_unchanged(BACKUP, new_database(empty=True))


def test_an_upgrade_waits_for_a_transaction_and_holds_up_no_reader(old_url, caplog):
    with ThreadPoolExecutor(1) as pool, connect(old_url) as idle, connect(old_url) as other:
        other.execute("CREATE VIEW public.mine AS TABLE validations")
        with idle.transaction():
            n_linkages = scalar(idle, "SELECT count(*) FROM linkages")
            upgrading = pool.submit(migrate.upgrade, old_url)
            while f"process {idle.info.backend_pid} " not in caplog.text:
                assert not upgrading.done(), upgrading.result()
                time.sleep(0.05)
            # The upgrade neither holds nor awaits any table, so no reader can queue or deadlock.
            for reader in (other, idle):
                reader.execute("SET lock_timeout = '1ms'")
                assert scalar(reader, "SELECT count(*) FROM linkage_summary") == n_linkages
                assert scalar(reader, "SELECT count(*) FROM public.mine, stations LIMIT 1")
            assert stored_revision(other) == "0001"
        upgrading.result()
        assert stored_revision(other) == REVISIONS[-1]


def test_a_reader_that_meets_the_upgrade_head_on_is_not_deadlocked(old_url):
    """It holds the table that the upgrade locks last, and asks for one that it has locked."""
    is_waiting = "SELECT true FROM pg_locks WHERE pg_backend_pid() = ANY(pg_blocking_pids(pid))"
    with ThreadPoolExecutor(1) as pool, connect(old_url) as reader:
        with reader.transaction():
            reader.execute("TABLE alembic_version")
            upgrading = pool.submit(migrate.upgrade, old_url)
            deadline = time.monotonic() + 5  # On a busy machine, the short wait may be missed.
            while not scalar(reader, is_waiting) and time.monotonic() < deadline:
                time.sleep(0.01)
            assert scalar(reader, "SELECT count(*) FROM linkage_observations")
        upgrading.result()


def test_no_wait_names_the_transaction_and_changes_nothing(cli, old_url, tmp_path):
    commands = (
        ["link"],
        ["nightly", tmp_path],
        ["catalog", "load", tmp_path / "MPCORB.DAT"],
        ["db", "upgrade"],
    )
    with connect(old_url) as idle, idle.transaction():
        leaf = scalar(idle, "SELECT relname FROM pg_class WHERE relname ~ '^arrows.*_p0$'")
        idle.execute(f"TABLE {leaf}")
        for words in commands:
            outcome = cli(*words, "--no-wait", db=old_url, check=False)
            assert outcome.status == 75 and f"process {idle.info.backend_pid} " in outcome.err
        assert stored_revision(idle) == "0001"


def test_no_wait_holds_for_a_job_of_the_older_release(cli, old_url, monkeypatch):
    monkeypatch.setattr("heliolinc_db.store.core.connection.GRACE_SECONDS", 0.01)
    with connect(old_url) as job, sole_writer(job):
        outcome = cli("link", "--no-wait", db=old_url, check=False)
        assert outcome.status == 75 and f"process {job.info.backend_pid} " in outcome.err


def test_no_wait_holds_while_another_command_upgrades(cli, url):
    def meanwhile(connection, _):
        locks.lock_out_readers(connection)
        outcome = cli("link", "--no-wait", check=False)
        assert outcome.status == 75 and f"process {connection.info.backend_pid} " in outcome.err

    migrate.change_schema(url, meanwhile)


def test_a_client_stores_nothing_after_a_later_release_has_upgraded(url, connection):
    with heliolinc_db.connect(url) as client:
        client.query("SELECT 1")
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
        with pytest.raises(UserError, match="newer than"):
            client.ingest(HERE / "8f96394/next-night.csv")
        with pytest.raises(Exception, match="newer than"):
            client.query("DELETE FROM stations")
        assert client.query("SELECT count(*) FROM files")["count"][0] == 0


def test_a_client_of_the_first_two_releases_reads_but_writes_to_no_table(url, connection):
    with psycopg.connect(url, autocommit=True) as session:
        session.execute("SET search_path = heliolinc")
        assert session.execute("UPDATE stations SET name = 'Mine' WHERE code = 'F51'").rowcount
        # With that, this is what their `connect` does.
        session.execute("SET extra_float_digits = 1; SET tcp_keepalives_count = 6")
        assert scalar(session, "SELECT name FROM stations WHERE code = 'F51'") == "Mine"
        for table in set(our_tables(connection)) - {"alembic_version"}:
            with pytest.raises(psycopg.OperationalError, match="upgrade heliolinc-db"):
                session.execute(f"DELETE FROM {table}")
        with (
            pytest.raises(psycopg.OperationalError, match="upgrade heliolinc-db"),
            session.cursor().copy("COPY observations FROM STDIN"),
        ):
            pass
