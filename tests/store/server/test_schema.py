import itertools
import os
from concurrent.futures import ThreadPoolExecutor, wait

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from heliolinc_db.store.core.connection import connect, scalar
from heliolinc_db.store.core.spatial import q3c_schema
from heliolinc_db.store.server.migrate import upgrade

OURS = """
WITH relations AS (SELECT * FROM pg_class WHERE relnamespace = 'heliolinc'::regnamespace
                   AND NOT relispartition),
     routines AS (SELECT * FROM pg_proc p WHERE pronamespace = 'heliolinc'::regnamespace
                  AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = p.oid AND deptype = 'e')),
     columns AS (SELECT a.*, relname, relkind
                 FROM pg_attribute a JOIN relations r ON r.oid = attrelid
                 WHERE attnum > 0 AND NOT attisdropped AND relname !~ '^alembic')
"""
DEFINITIONS = f"""{OURS}
SELECT concat_ws(' ', relname, relkind, reloptions, obj_description(oid, 'pg_class'),
                 pg_get_partkeydef(oid), pg_get_indexdef(oid), pg_get_viewdef(oid))
FROM relations WHERE relname !~ '^alembic'
UNION ALL
SELECT concat_ws(' ', relname, rank() OVER (PARTITION BY relname ORDER BY attnum), attname,
                 format_type(atttypid, atttypmod), attnotnull, attidentity, attgenerated,
                 pg_get_expr(adbin, adrelid), col_description(attrelid, attnum))
FROM columns LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
UNION ALL
SELECT concat_ws(' ', conrelid::regclass, conname, pg_get_constraintdef(oid))
FROM pg_constraint WHERE conrelid IN (SELECT oid FROM relations) AND conname !~ '^alembic'
UNION ALL
SELECT concat(pg_get_functiondef(oid), obj_description(oid, 'pg_proc')) FROM routines
UNION ALL
SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE NOT tgisinternal
"""
UNCOMMENTED = f"""{OURS}
SELECT relname::text FROM relations
WHERE relkind IN ('r', 'p', 'v') AND obj_description(oid, 'pg_class') IS NULL
UNION ALL
SELECT relname || '.' || attname FROM columns
WHERE relkind IN ('r', 'p', 'v') AND col_description(attrelid, attnum) IS NULL
UNION ALL
SELECT oid::regprocedure::text FROM routines WHERE obj_description(oid, 'pg_proc') IS NULL
"""
VERSION_TABLE = """
SELECT version_num, format_type(atttypid, atttypmod), conname, pg_get_constraintdef(c.oid)
FROM alembic_version v JOIN pg_attribute ON attrelid = v.tableoid AND attnum > 0
JOIN pg_constraint c ON conrelid = v.tableoid ORDER BY conname
"""
_numbers = itertools.count()


def definitions(connection):
    return set(connection.execute(DEFINITIONS))


def test_migrations_build_exactly_schema_plus_sql(connection, new_database):
    """A new database, such as that of `connection`, is made from schema/ with no migration."""
    upgrade(url := new_database(empty=True))
    with connect(url) as migrated:
        assert definitions(migrated) == definitions(connection)
        assert len(definitions(migrated)) > 300
        assert migrated.execute(VERSION_TABLE).fetchall() == (
            connection.execute(VERSION_TABLE).fetchall()
        )


def test_everything_has_a_comment(connection):
    assert connection.execute(UNCOMMENTED).fetchall() == []


def test_upgrading_again_changes_nothing_and_keeps_a_users_view(cli, connection):
    connection.execute("CREATE VIEW public.mine AS SELECT * FROM cone_search(1, 2, 3)")
    connection.execute("UPDATE stations SET sigma_arcsec = 9 WHERE code = 'F51'")
    before = definitions(connection)
    assert "schema revision" in cli("db", "upgrade").out
    assert definitions(connection) == before
    assert scalar(connection, "SELECT count(*) FROM public.mine") == 0
    assert scalar(connection, "SELECT sigma_arcsec FROM stations WHERE code = 'F51'") == 9


def test_an_upgrade_with_nothing_to_do_needs_no_lock_that_readers_hold(url, connection):
    """An upgrade that asked for such a lock would wait here, and later readers behind it."""
    everything = (
        f"{OURS} SELECT string_agg(relname, ', ') FROM relations WHERE relkind IN ('r', 'p', 'v')"
    )
    with connection.transaction(), ThreadPoolExecutor(1) as pool:
        connection.execute(
            f"SAVEPOINT idle; LOCK {scalar(connection, everything)} IN ACCESS SHARE MODE"
        )
        upgrading = pool.submit(upgrade, url)
        waiting = "SELECT true FROM pg_locks WHERE pg_backend_pid() = ANY(pg_blocking_pids(pid))"
        while not (blocked := scalar(connection, waiting)) and not wait([upgrading], 0.05).done:
            pass
        connection.execute("ROLLBACK TO idle")
        upgrading.result()
    assert not blocked


def test_an_upgrade_puts_back_what_is_missing(cli, connection):
    before = definitions(connection)
    for damage in ("VIEW run_funnel", "INDEX IF EXISTS arrows_zone, arrows_q3c"):
        connection.execute(f"DROP {damage}")
        cli("db", "upgrade")
        assert definitions(connection) == before


@pytest.mark.parametrize(
    "words", [["status"], ["db", "upgrade"], ["db", "prune"], ["sql", "SELECT 1"]]
)
def test_a_newer_database_is_refused(cli, connection, words):
    connection.execute("UPDATE alembic_version SET version_num = '9999'")
    outcome = cli(*words, check=False)
    assert outcome.status == 1 and "newer than" in outcome.err
    assert scalar(connection, "TABLE alembic_version") == "9999"


@pytest.fixture
def plain_role(server_url, new_database):
    """A superuser's connection to an empty database, a role with no rights, and its URL there."""
    role, url = f"plain_{os.getpid()}_{next(_numbers)}", new_database(empty=True)
    with connect(url) as admin:
        admin.execute(f"CREATE ROLE {role} LOGIN PASSWORD 'hunter2'")
        yield admin, role, f"{url}{'&' if '?' in url else '?'}user={role}&password=hunter2"
        admin.execute(f"DROP OWNED BY {role} CASCADE; DROP ROLE {role}")


def test_a_plain_role_keeps_to_its_own_schema(cli, plain_role, store_positions):
    admin, role, url = plain_role
    admin.execute("CREATE TABLE public.observations (theirs text)")
    admin.execute("CREATE TABLE public.alembic_version AS SELECT 'theirs' AS version_num")
    refusal = cli("db", "upgrade", db=url, check=False).err
    assert f"CREATE SCHEMA heliolinc AUTHORIZATION {role}" in refusal
    admin.execute(f"CREATE SCHEMA heliolinc AUTHORIZATION {role}")
    outcome = cli("status", db=url)
    assert "zones" in outcome.out and "hunter2" not in outcome.out + outcome.err
    with connect(url) as connection:
        store_positions(connection, [1.0], 2.0, 60000.0)
    assert cli("psql", "-Atc", "SELECT count(*) FROM cone_search(1, 2, 0.1)", db=url).out == "1\n"
    schemas = admin.execute(
        "SELECT relnamespace::regnamespace::text FROM pg_class WHERE relowner = %s::regrole",
        [role],
    )
    assert set(schemas) == {("heliolinc",), ("pg_toast",)}
    assert scalar(admin, "TABLE public.alembic_version") == "theirs"


def test_upgrade_moves_to_q3c_once_an_administrator_adds_it(cli, plain_role, store_positions):
    admin, role, url = plain_role
    if not scalar(admin, "SELECT true FROM pg_available_extensions WHERE name = 'q3c'"):
        pytest.skip("this server has no q3c")
    admin.execute(f"CREATE SCHEMA heliolinc AUTHORIZATION {role}")
    cli("status", db=url)
    with connect(url) as connection:
        store_positions(connection, [1.0], 2.0, 60000.0)
        admin.execute("CREATE EXTENSION q3c SCHEMA public")
        assert scalar(connection, "SELECT count(*) FROM cone_search(1, 2, 0.1)") == 1
        assert "q3c" in cli("db", "upgrade", db=url).out and q3c_schema(connection) == "public"
        assert scalar(connection, "SELECT count(*) FROM cone_search(1, 2, 0.1)") == 1
        count = "SELECT count(*) FROM pg_indexes WHERE tablename ~ '_p0$' AND indexdef ~ %s"
        assert [scalar(connection, count, [key]) for key in ("q3c_ang2ipix", "4096")] == [4, 0]


def test_an_analyst_reads_everything_and_changes_nothing(cli, plain_role, store_positions):
    admin, role, url = plain_role
    owner_url = url.replace(f"user={role}&password=hunter2", "").rstrip("?&")
    assert conninfo_to_dict(owner_url)["user"] != role
    cli("db", "grant-read", role, db=owner_url)
    store_positions(admin, [1.0], 2.0, 60000.0)
    leaf = scalar(admin, "SELECT tableoid::regclass::text FROM observations")
    assert (
        cli("sql", "--csv", f"SELECT count(*) FROM {leaf}, cone_search(1, 2, 1)", db=url).out
        == "count\n1\n"
    )
    cli("status", db=url)
    with connect(url) as analyst:
        for change in (
            "DELETE FROM observations",
            "CREATE TABLE mine ()",
            "SELECT reject_linkage(1, 'no')",
        ):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                analyst.execute(change)


def test_a_missing_role_is_created_under_its_exact_name(cli, connection):
    role = f'Night "shift"; {os.getpid()}'
    cli("db", "grant-read", role)
    assert scalar(connection, "SELECT has_table_privilege(%s, 'linkages', 'SELECT')", [role])
    connection.execute(
        psycopg.sql.SQL("DROP OWNED BY {0}; DROP ROLE {0}").format(psycopg.sql.Identifier(role))
    )
