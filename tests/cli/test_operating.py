"""Servers, disks and terminals as they really are."""

import contextlib
import errno
import io
import os
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from heliolinc_db.cli.main import main
from heliolinc_db.formats.files.atomic import open_output
from heliolinc_db.jobs import retry
from heliolinc_db.jobs.ingest import files as ingest_files
from heliolinc_db.jobs.ingest import run as ingest
from heliolinc_db.store.core.connection import connect, scalar
from heliolinc_db.store.server import backup
from heliolinc_db.store.server.database import Database, open_database
from tests.skies import NIGHTS, rows, simulate, value

SKY = simulate(5)
TIMEOUTS = "SELECT name FROM pg_settings WHERE name ~ '^(statement|lock|transaction)_t|session_t'"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "inbox").mkdir()
    for night in NIGHTS[:2]:
        SKY.on(night).write(tmp_path / "inbox" / f"{night}.csv")
    return tmp_path / "inbox"


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(retry, "PAUSES_SECONDS", (0, 0))


def hang_up(connection):
    connection.execute("SELECT pg_terminate_backend(pg_backend_pid())")


def hang_up_once(monkeypatch, module, name, *, on_call=1):
    """Lose the connection that is the function's first argument."""
    function, calls = getattr(module, name), []

    def interrupted(connection, *more, **keywords):
        calls.append(name)
        if len(calls) == on_call:
            hang_up(connection)
        return function(connection, *more, **keywords)

    monkeypatch.setattr(module, name, interrupted)


def test_jobs_turn_timeouts_off_and_a_users_own_sql_keeps_them(cli, url, connection):
    names = [name for (name,) in connection.execute(TIMEOUTS)]
    for name in names:
        connection.execute(f"ALTER DATABASE {connection.info.dbname} SET {name} = '7s'")
    with connect(url) as job:
        assert len(names) >= 4 and {scalar(job, f"SHOW {name}") for name in names} == {"0"}
    assert "7s" in cli("sql", "SHOW statement_timeout").out


@pytest.mark.parametrize("words", [["ingest"], ["nightly", "--settle-seconds", 0]])
def test_files_are_told_of_once_after_a_lost_connection(cli, url, folder, monkeypatch, words):
    (folder / "0.csv").write_bytes(bytes(range(256)))
    hang_up_once(monkeypatch, ingest, "store_file", on_call=3)
    done = cli(*words, folder, check=False)
    assert "lost the connection" in done.err and done.err.count("binary file") == 1
    assert done.out.count(" stored, 0 duplicates") == 2 and "already" not in done.out
    assert value(url, "SELECT count(*) FROM observations") == len(SKY.on(*NIGHTS[:2]).detections)


def test_standard_input_outlasts_a_lost_connection(cli, url, tmp_path, monkeypatch):
    text = SKY.write(tmp_path / "all.csv").read_bytes() + b"a bad line\n"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text)))
    hang_up_once(monkeypatch, ingest_files, "storing")
    done = cli("ingest", "-")
    assert "lost the connection" in done.err and done.err.count("1 field, but the header") == 1
    assert value(url, "SELECT count(*) FROM observations") == len(SKY.detections)


@pytest.mark.parametrize(
    "words",
    [["export"], ["stations", "list"], ["report"], ["withdraw", "1"], ["status"], ["db", "prune"]],
)
def test_other_commands_carry_on_and_print_once(cli, folder, monkeypatch, words):
    cli("ingest", folder)
    ordinary, connections = Database.connect, []

    def failing(database, **keywords):
        connections.append(ordinary(database, **keywords))
        if len(connections) == 2:  # The first only checks the schema.
            with contextlib.suppress(psycopg.OperationalError):
                hang_up(connections[-1])
        return connections[-1]

    monkeypatch.setattr(Database, "connect", failing)
    done = cli(*words)
    assert done.err.count("lost the connection") == 1
    assert len(done.out.splitlines()) == len(cli(*words).out.splitlines()) > 0


def test_a_backup_and_its_restore_carry_on(cli, url, folder, new_database, tmp_path, monkeypatch):
    def hang_up_on_pg_dump():
        waiting = (
            "FROM pg_stat_activity WHERE application_name = 'pg_dump' AND wait_event_type = 'Lock'"
        )
        while not rows(
            url, f"SELECT pg_terminate_backend(pid) {waiting} AND datname = current_database()"
        ):
            time.sleep(0.02)
        holder.close()

    cli("ingest", folder)
    holder = connect(url)
    holder.execute("BEGIN; LOCK files")
    with ThreadPoolExecutor(1) as thread:
        thread.submit(hang_up_on_pg_dump)
        assert cli("db", "backup", tmp_path / "dump").err.count("lost the connection") == 1
    hang_up_once(monkeypatch, backup, "_load_rows")
    copy = new_database(empty=True)
    assert cli("db", "restore", tmp_path / "dump", db=copy).err.count("lost the connection") == 1
    counted = "SELECT count(*) FROM observations"
    assert value(copy, counted) == value(url, counted) > 0


@pytest.mark.parametrize("to_file", [True, False])
def test_output_is_begun_again_only_where_it_can_be_taken_back(url, tmp_path, capfd, to_file):
    attempts = []

    def job(connection):
        with open_output(tmp_path / "out" if to_file else None) as stream:
            stream.write(b"once\n")
            attempts.append(connection)
            if len(attempts) == 1:
                hang_up(connection)

    if to_file:
        retry.persistently(Database(url), job)
        assert (tmp_path / "out").read_text() == "once\n" and len(attempts) == 2
    else:
        with pytest.raises(psycopg.OperationalError, match="cut short"):
            retry.persistently(Database(url), job)
        assert capfd.readouterr().out == "once\n"


needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no /dev/full")


@needs_full_device
def test_a_full_temporary_folder_and_a_full_output_are_named(cli, folder, monkeypatch):
    assert "/dev/full: No space" in cli("export", "-o", "/dev/full", check=False).err
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: open("/dev/full", "r+b"))  # noqa: SIM115
    done = cli("nightly", folder, "--settle-seconds", 0, check=False)
    assert done.status == 1 and f"{tempfile.gettempdir()} (temporary files; TMPDIR" in done.err


def test_a_full_database_disk_is_named(cli, connection, folder):
    connection.execute(
        "CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE disk_full;"
        " END $$; CREATE TRIGGER no_room BEFORE INSERT ON files EXECUTE FUNCTION no_room()"
    )
    done = cli("ingest", folder, check=False)
    assert done.status == 69 and scalar(connection, "SHOW data_directory") in done.err


@pytest.mark.parametrize(
    "words", [["status"], ["export"], ["report"], ["show", "1"], ["db", "backup", "x"]]
)
def test_reading_a_mistyped_folder_creates_nothing(folder, capfd, words):
    before = sorted(folder.rglob("*"))
    for place in (folder / "mistyped/db", folder):
        assert main(["--db", str(place), *words]) == 1
        assert f"no heliolinc-db database in {place}" in capfd.readouterr().err
    assert sorted(folder.rglob("*")) == before


def test_status_leaves_somebody_elses_database_alone(cli, new_database):
    with open_database(other := new_database(empty=True), prepare=False) as database:
        with database.connect() as connection:
            connection.execute("CREATE TABLE public.payroll ()")
        assert cli("status", db=other, check=False).status == 1
    assert value(other, "SELECT to_regnamespace('heliolinc')") is None


@pytest.mark.parametrize(
    ("words", "status"), [(["ingest"], 1), (["nightly", "--settle-seconds", 0], 3)]
)
def test_a_subfolder_that_cannot_be_read_is_refused(cli, url, folder, monkeypatch, words, status):
    (closed := folder / "closed").mkdir()
    scandir = os.scandir

    def denied(path):  # Permissions would not stop root.
        if str(path) == str(closed):
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return scandir(path)

    monkeypatch.setattr(os, "scandir", denied)
    for _ in range(2):
        done = cli(*words, folder, check=False)
        assert done.status == status and f"{closed}: the folder cannot be read" in done.err
    assert value(url, "SELECT count(*) FROM files") == 2


def test_control_characters_from_files_are_spelt_out(cli, folder):
    evil = "\x1b[2J\x9b\u202e"
    rows = f"mjd,ra,dec,station,obs_id\n60000,30,1,500,{evil}\n60000,{evil},1,500,b\n"
    (folder / f"a{evil}\nforged.csv").write_text(rows)
    (folder / f"b{evil}\nforged.csv").write_text("")
    for words in (
        ["ingest", folder],
        ["nightly", folder, "--settle-seconds", 0],
        ["withdraw", folder],
    ):
        done = cli(*words, check=False)
        shown = done.out + done.err
        assert shown.replace("\n", "").isprintable() and "\nforged" not in shown
        assert r"a\x1b[2J\x9b\u202e\nforged.csv" in shown


def test_csv_is_escaped_on_a_terminal_only(cli, url, monkeypatch):
    query = "SELECT chr(27) AS text"
    assert cli("sql", "--csv", query).out == "text\n\x1b\n"

    class Terminal(io.BytesIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(screen := Terminal()))
    assert main(["--db", url, "sql", "--csv", query]) == 0
    with open_output(None) as stream:
        stream.write(b"\x07\n")
    assert screen.getvalue() == b"text\n\\x1b\n\\x07\n"
