"""The embedded server, through real commands in processes of their own."""

import os
import pwd
import shutil
import signal
import socket
import stat
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from heliolinc_db.cli.main import main
from heliolinc_db.errors import UserError
from heliolinc_db.store.core.connection import connect, scalar
from heliolinc_db.store.server import (
    binaries,
    migrate,  # noqa: F401  (loaded before root is given up)
)
from heliolinc_db.store.server.database import open_database
from heliolinc_db.store.server.embedded import EmbeddedServer

COMMAND = [sys.executable, "-m", "heliolinc_db"]
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can become another user")


def spawn(folder, *words):
    command = [*COMMAND, "--db", folder, *words]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def finish(process):
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    return out


def run(folder, *words):
    return finish(spawn(folder, *words))


def pid_file(folder):
    return folder / "pgdata/postmaster.pid"


def wait_for_sleeper(folder):
    """Returns once some command's pg_sleep is running."""
    query = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
    with open_database(folder) as database, database.connect() as connection:
        for _ in range(3000):
            if scalar(connection, query):
                return
            time.sleep(0.02)
    pytest.fail("the query never began")


def as_nobody(action):
    """Whether `action` succeeds in a child process that has given up root."""
    nobody = pwd.getpwnam("nobody")
    if (child := os.fork()) == 0:
        try:
            os.setgroups([]), os.setgid(nobody.pw_gid), os.setuid(nobody.pw_uid)
            action()
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    return os.waitpid(child, 0)[1] == 0


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A new database with spaces in its long path, below a closed folder, made by a race."""
    closed = tmp_path_factory.mktemp("closed")
    closed.chmod(0o700)
    folder = closed / "my asteroids, it's é" / ("long" * 40) / "db"
    racers = [spawn(folder, "sql", "--csv", "SELECT count(*) FROM observations") for _ in range(3)]
    assert [finish(racer) for racer in racers] == ["count\n0\n"] * 3
    assert not pid_file(folder).exists()
    return closed, folder


@pytest.fixture
def folder(awkward):
    yield awkward[1]
    assert EmbeddedServer(awkward[1]).stop()


def test_no_permissions_are_widened(awkward):
    closed, folder = awkward
    for path in (closed, folder, *folder.iterdir()):
        assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0, path


def test_start_keeps_the_server_up_until_stop(folder):
    url = run(folder, "start").strip()
    assert "up until `stop`" in run(folder, "status")
    with psycopg.connect(url) as plain:
        assert scalar(plain, "SELECT count(*) FROM linkages") == 0
        assert scalar(plain, "SHOW listen_addresses") == ""
    run(folder, "stop"), run(folder, "stop")
    assert not pid_file(folder).exists() and not Path(conninfo_to_dict(url)["host"]).exists()


def test_a_port_admits_only_the_reader_and_closes_with_the_server(folder):
    private = run(folder, "start").strip()
    url = run(folder, "start", "--port", "0").strip()
    given = conninfo_to_dict(url)
    assert run(folder, "start", "--port", given["port"]).strip() == url
    assert f"port {given['port']} of 127.0.0.1" in run(folder, "status")
    with psycopg.connect(private) as owner:
        assert scalar(owner, "SHOW listen_addresses") == given["host"] == "127.0.0.1"
    with psycopg.connect(url, autocommit=True) as reader:
        assert scalar(reader, "SELECT count(*) FROM stations") > 2000
        for change in ("DELETE FROM stations", "CREATE TABLE t ()", "CREATE TABLE public.t ()"):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                reader.execute(change)
    for wrong, cause in (({"password": "x"}, "password"), ({"user": "heliolinc"}, "pg_hba.conf")):
        with pytest.raises(psycopg.OperationalError, match=cause):
            psycopg.connect(url, **wrong)
    assert stat.S_IMODE((folder / "reader-password").stat().st_mode) == 0o600
    assert given["password"] not in (folder / "server.log").read_text()
    assert EmbeddedServer(folder).stop() and not Path(conninfo_to_dict(private)["host"]).exists()
    with open_database(folder) as database, database.connect() as connection:
        assert scalar(connection, "SHOW listen_addresses") == ""


def test_a_port_that_cannot_be_opened_leaves_the_server_as_it_was(folder, capfd):
    with open_database(folder) as database, database.connect() as connection:
        with socket.create_server(("127.0.0.1", 0)) as taken:
            assert main(["--db", str(folder), "start", "--port", str(taken.getsockname()[1])]) == 1
        assert "already in use" in capfd.readouterr().err
        assert main(["--db", str(folder), "start", "--port", "0"]) == 1
        assert "other commands are using it" in capfd.readouterr().err
        assert scalar(connection, "SHOW listen_addresses") == ""


def test_stop_makes_nothing_and_imports_little(tmp_path):
    program = (
        "import sys; from heliolinc_db.cli.main import main;"
        f"assert main(['stop', '--db', {str(tmp_path / 'none')!r}]) == 0;"
        "assert not {'numpy', 'psycopg', 'numba', 'astropy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
    assert not list(tmp_path.iterdir())


def test_the_last_user_stops_the_server(folder):
    with open_database(folder) as database, database.connect() as connection:
        run(folder, "status"), run(folder, "stop")
        assert scalar(connection, "SELECT 1") == 1
    assert not pid_file(folder).exists()


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_command_leaves_nothing_in_the_way(folder, ending):
    victim = spawn(folder, "sql", "CREATE TABLE half (); SELECT pg_sleep(300)")
    wait_for_sleeper(folder)
    victim.send_signal(ending)
    assert "Traceback" not in victim.communicate()[1]
    assert pid_file(folder).exists() == (ending == signal.SIGKILL)
    assert run(folder, "sql", "--csv", "SELECT to_regclass('half') IS NULL AS gone") == "gone\nt\n"
    assert not pid_file(folder).exists()


def test_a_killed_server_recovers_what_was_committed(folder):
    with open_database(folder) as database:
        with database.connect() as connection:
            connection.execute("CREATE TABLE kept AS SELECT 7 AS n")
        os.kill(int(pid_file(folder).read_text().split()[0]), signal.SIGKILL)
        assert run(folder, "sql", "--csv", "TABLE kept") == "n\n7\n"
        os.kill(int(pid_file(folder).read_text().split()[0]), signal.SIGKILL)
        with database.connect() as connection:
            assert scalar(connection, "TABLE kept") == 7


def test_a_server_whose_socket_was_cleaned_away_is_restarted(folder):
    shutil.rmtree(conninfo_to_dict(run(folder, "start").strip())["host"])
    assert "linkages" in run(folder, "status")


def test_ctrl_c_belongs_to_psql(folder):
    shell = spawn(folder, "psql", "-Atc", "SELECT pg_sleep(2), 'finished'")
    wait_for_sleeper(folder)
    shell.send_signal(signal.SIGINT)
    assert "finished" in finish(shell)


@as_root
def test_no_other_user_can_connect(folder, capfd):
    with open_database(folder) as database:
        url = database.url()
        assert not as_nobody(lambda: connect(url))
    assert "Permission denied" in capfd.readouterr().err


@as_root
def test_an_ordinary_user_runs_it_and_root_does_not_take_it_over(monkeypatch):
    site = binaries._public_copy()  # The checkout itself may be closed to other users.
    monkeypatch.setattr(binaries, "_site_folder", lambda: site)

    def use():
        with open_database(Path(home) / "a b", prepare=False) as database, database.connect() as c:
            assert scalar(c, "SELECT 1") == 1

    with tempfile.TemporaryDirectory(dir="/tmp") as home:
        shutil.chown(home, "nobody")
        assert as_nobody(use)
        use()
        assert as_nobody(use)


def test_a_file_is_no_database_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(UserError, match="cannot use"), open_database(tmp_path / "file"):
        pass
