"""Behind a pooler, published for logical replication, and with a small lock table."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from heliolinc_db.store.core.connection import connect, scalar
from heliolinc_db.store.core.partitions import ensure_partitions
from heliolinc_db.store.server import backup
from heliolinc_db.store.server.database import open_database
from tests.releases.folders import HERE, each_release, load_unchanged

WITHOUT_IDENTITY = """
SELECT relname FROM pg_class c
WHERE relnamespace = 'heliolinc'::regnamespace AND relkind IN ('r', 'p') AND relreplident <> 'f'
  AND NOT (relreplident = 'd' AND EXISTS (
      SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary AND indimmediate))
"""


@pytest.fixture
def pooled_url(connection):
    """The `url` database through a PgBouncer in session mode, on a socket of its own."""
    if not (program := shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")):
        pytest.skip("pgbouncer is not installed")
    info = connection.info
    if not info.host.startswith("/") or info.password:
        pytest.skip("the test server is not a local one that asks for no password")
    # PgBouncer refuses to run as root, and must be able to reach the server's socket.
    account = Path(info.host, f".s.PGSQL.{info.port}").stat().st_uid if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(prefix="heliolinc-pooler-") as folder:
        os.chown(folder, account or -1, -1)
        Path(folder, "settings.ini").write_text(
            f"[databases]\n* = host={info.host} port={info.port} user={info.user}\n"
            f"[pgbouncer]\nunix_socket_dir = {folder}\nlisten_port = 6432\nauth_type = any\n"
            "pool_mode = session\ndefault_pool_size = 3\n"
        )
        with subprocess.Popen([program, "-q", f"{folder}/settings.ini"], user=account) as pooler:
            while not Path(folder, ".s.PGSQL.6432").exists():
                assert pooler.poll() is None
                time.sleep(0.01)
            yield f"postgresql://{info.user}@/{info.dbname}?host={folder}&port=6432"
            pooler.kill()


def test_commands_work_through_pgbouncer(cli, pooled_url, connection, tmp_path, monkeypatch):
    connection.execute(f"ALTER DATABASE {connection.info.dbname} SET search_path = public")
    cli("ingest", HERE / "8f96394/next-night.csv", db=pooled_url)
    cli("db", "backup", tmp_path / "backup", db=pooled_url)
    assert (tmp_path / "backup").stat().st_size
    (tmp_path / "psqlrc").write_text("\\set whose mine\n")
    monkeypatch.setenv("PSQLRC", str(tmp_path / "psqlrc"))
    for flags, whose in (("-At", "mine"), ("-X -At", ":whose"), ("-AXt", ":whose")):
        commands = "-c", "SELECT count(*) FROM observations", "-c", "\\echo :whose"
        assert cli("psql", *flags.split(), *commands, db=pooled_url).out == f"42\n{whose}\n"


def test_every_table_and_partition_has_a_replica_identity(connection):
    ensure_partitions(connection, {300: 4e6, 301: 10})
    assert scalar(connection, "SELECT sum(n_leaves) FROM partitions") > 2
    # A partition that is itself partitioned holds no rows.
    assert connection.execute(f"{WITHOUT_IDENTITY} AND relkind = 'r'").fetchall() == []


@each_release
def test_a_published_database_upgrades_links_and_prunes(release, cli, new_database):
    url = load_unchanged(release / "survey.dump", new_database(empty=True))
    with connect(url) as connection:
        connection.execute("CREATE PUBLICATION everything FOR ALL TABLES")
        cli("ingest", release / "next-night.csv", db=url)
        assert "extended" in cli("link", db=url).out
        cli("withdraw", release / "next-night.csv", db=url)
        cli("db", "prune", "--keep-days", 0, db=url)
        assert connection.execute(f"{WITHOUT_IDENTITY} AND relkind = 'r'").fetchall() == []


def test_a_restore_takes_no_more_locks_than_it_asks_room_for(cli, monkeypatch):
    asked, held = [], []
    count = """SELECT count(DISTINCT (relation, classid, objid)) FROM pg_locks
               WHERE pid = pg_backend_pid()"""
    our_tables = backup.our_tables
    monkeypatch.setattr(backup, "check_room_for_locks", lambda _, n, __: asked.append(n))
    monkeypatch.setattr(
        backup, "our_tables", lambda own: held.append(scalar(own, count)) or our_tables(own)
    )
    cli("db", "restore", HERE / "35ed508/survey.dump")
    assert held[-1] <= asked[0] <= 2 * held[-1]


def test_a_restore_names_the_lock_table_that_it_needs(cli, tmp_path):
    def restore_with(max_locks):
        with open_database(tmp_path / "small", prepare=False) as small, small.connect() as admin:
            admin.execute(f"ALTER SYSTEM SET max_locks_per_transaction = {max_locks}")
            admin.execute("ALTER SYSTEM SET max_connections = 10")
            admin.execute("ALTER SYSTEM SET shared_buffers = '16MB'")
        dump = HERE / "35ed508/survey.dump"
        return cli("db", "restore", dump, db=tmp_path / "small", check=False)

    refusal = restore_with(10)
    assert refusal.status == 1 and "not begun" in refusal.err
    named = re.search(r"SET max_locks_per_transaction = (\d+)", refusal.err)[1]
    assert restore_with(named).status == 0
