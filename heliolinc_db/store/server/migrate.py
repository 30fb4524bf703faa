"""Creating the schema, and bringing an older one up to date.

Tables change through the alembic revisions in migrations/. The views and functions in sql/ hold no
data, so they are replaced in place after the revisions have run.
"""

import contextlib
import hashlib
from collections.abc import Callable, Iterator

import psycopg
from psycopg import sql

from heliolinc_db.errors import UserError
from heliolinc_db.store.core.connection import (
    SCHEMA_LOCK,
    Connection,
    connect,
    refuse_during_schema_change,
    scalar,
    sole_writer,
)
from heliolinc_db.store.core.ddl import REVISIONS, ROOT, SCHEMA, scripts
from heliolinc_db.store.core.indexes import build_missing_indexes
from heliolinc_db.store.core.spatial import drop_outdated_sky_indexes, enable_q3c, q3c_schema
from heliolinc_db.store.observations.stations import add_packaged_stations
from heliolinc_db.store.server.locks import between_readers, lock_out_readers
from heliolinc_db.store.server.own_objects import OUR_RELATIONS, OURS, free_new_names, our_names

Change = Callable[[Connection, Callable[[], None]], None]
"""It gets a connection in a transaction, and a function that upgrades within that."""

# As alembic makes it.
_VERSION_TABLE = """
CREATE TABLE alembic_version (
    version_num varchar(32) NOT NULL, CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num))
"""
_VERSION_COMMENTS = """
COMMENT ON TABLE alembic_version IS {};
COMMENT ON COLUMN alembic_version.version_num IS 'The last migration that was applied.';
"""
_INSTALLED = f"""{OURS}
SELECT coalesce(pg_get_viewdef(oid), relname) FROM relations
UNION ALL
SELECT pg_get_functiondef(oid) FROM routines
"""
# A table that is published for logical replication takes no UPDATE or DELETE without one.
_REPLICA_IDENTITIES = f"""{OUR_RELATIONS}
SELECT format('ALTER TABLE %%s REPLICA IDENTITY FULL', oid::regclass) FROM pg_class c
WHERE oid IN (TABLE with_partitions) AND relkind IN ('r', 'p') AND relreplident = 'd'
  AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary AND indimmediate)
"""
_CLIENT_CHECKS = f"""{OURS}
SELECT format('CREATE OR REPLACE TRIGGER client_is_current BEFORE INSERT OR UPDATE OR DELETE'
              ' OR TRUNCATE ON %%s EXECUTE FUNCTION refuse_older_client()', oid::regclass)
FROM relations WHERE relkind IN ('r', 'p') AND relname <> 'alembic_version'
"""
_OWNER = f"""
SELECT pg_get_userbyid(relowner)::text, pg_has_role(relowner, 'MEMBER'), current_setting('role')
FROM pg_class WHERE oid = to_regclass('{SCHEMA}.alembic_version')
"""


def stored_revision(connection: Connection) -> str | None:
    if scalar(connection, "SELECT to_regclass(%s)", [f"{SCHEMA}.alembic_version"]) is None:
        return None
    return scalar(connection, f"SELECT version_num FROM {SCHEMA}.alembic_version")


def ensure_schema(connection: Connection, url: str, *, wait: bool = True) -> None:
    """Create or upgrade the schema if need be. Refuse a database that a newer release wrote."""
    if not wait:
        refuse_during_schema_change(connection)
    revision = stored_revision(connection)
    refuse_newer(revision)
    if revision is None:
        _create(url)
        revision = stored_revision(connection)
    if revision != REVISIONS[-1]:
        _check_owner(connection)
        with sole_writer(connection, wait=wait):  # A job of the older release may be at work.
            upgrade(url, wait=wait)


def upgrade(url: str, *, wait: bool = True) -> None:
    """Apply missing revisions and refresh views, functions and indexes, in one transaction."""
    change_schema(url, lambda _, bring_up_to_date: bring_up_to_date(), wait=wait)


def change_schema(url: str, change: Change, *, wait: bool = True) -> None:
    """Make a change in one transaction, which is begun again if readers are in its way."""
    with _changing_schema(url) as connection:
        _change_schema(connection, change, wait=wait)


@contextlib.contextmanager
def _changing_schema(url: str) -> Iterator[Connection]:
    with connect(url) as connection:
        connection.execute("SELECT pg_advisory_lock(%s)", [SCHEMA_LOCK])
        refuse_newer(stored_revision(connection))
        yield connection


def _change_schema(connection: Connection, change: Change, *, wait: bool) -> None:
    import sqlalchemy
    from alembic import command
    from alembic.config import Config

    def apply_revisions(config: Config) -> None:
        # Revision 0006 undoes 0004. Passing over it leaves the first release's tables in place.
        if (stored_revision(connection) or "0000") < "0004":
            command.upgrade(config, "0003")
            command.stamp(config, "0004")
        command.upgrade(config, "head")

    def attempt() -> None:
        connection.autocommit = False
        with engine.begin() as transaction:
            create_namespace(connection)
            enable_q3c(connection)
            config = Config(attributes={"connection": transaction, "schema": SCHEMA})
            config.set_main_option("script_location", str(ROOT / "migrations").replace("%", "%%"))
            change(connection, lambda: _upgrade(connection, lambda: apply_revisions(config)))

    engine = sqlalchemy.create_engine("postgresql+psycopg://", creator=lambda: connection)
    between_readers(connection, attempt, wait=wait)


def _create(url: str) -> None:
    """A new database is made from schema/. The revisions end the same, but take longer."""

    def run_scripts() -> None:
        for script in scripts("schema"):
            connection.execute(script.encode())
        connection.execute(_VERSION_TABLE)
        connection.execute("INSERT INTO alembic_version VALUES (%s)", [REVISIONS[-1]])

    with _changing_schema(url) as connection:
        if stored_revision(connection) is None:  # Else another command has made it meanwhile.
            with connection.transaction():
                create_namespace(connection)
                _upgrade(connection, run_scripts)


def _upgrade(connection: Connection, apply_revisions: Callable[[], None]) -> None:
    """Replacing a view locks out its readers, so nothing is replaced if all is as it was left."""
    revision = stored_revision(connection)
    refuse_newer(revision)
    is_current = revision == REVISIONS[-1] and _stored_stamp(connection) == _stamp(connection)
    if revision is not None and not is_current:
        _check_owner(connection)
        lock_out_readers(connection)
        free_new_names(connection, revision)
    with _as_owner(connection):
        if not is_current:
            _run_each(connection, _REPLICA_IDENTITIES)  # The revisions update rows too.
            apply_revisions()
            install_vocabulary(connection)
            connection.execute(sql.SQL(_VERSION_COMMENTS).format(_stamp(connection)))
        add_packaged_stations(connection)


def _check_owner(connection: Connection) -> None:
    owner, is_member, _ = connection.execute(_OWNER).fetchall()[0]
    if not is_member:
        raise UserError(
            f"this database is from an older release, and only its owner may upgrade it: "
            f"have {owner} run `heliolinc-db db upgrade`"
        )


@contextlib.contextmanager
def _as_owner(connection: Connection) -> Iterator[None]:
    """New tables must belong to the role that runs the jobs, even if an administrator upgrades."""
    owner, is_member, role = connection.execute(_OWNER).fetchone() or (None, False, None)
    if is_member:
        connection.execute("SELECT set_config('role', %s, true)", [owner])
    yield
    if is_member:
        connection.execute("SELECT set_config('role', %s, true)", [role])


def _stamp(connection: Connection) -> str:
    """The comment on alembic_version. It has a digest of sql/ and of what is installed."""
    installed = sorted(text for (text,) in connection.execute(_INSTALLED, our_names()))
    digest = hashlib.sha256(repr([scripts("sql"), q3c_schema(connection), installed]).encode())
    return f"The revision of the schema, kept by `db upgrade`. Digest: {digest.hexdigest()[:16]}."


def _stored_stamp(connection: Connection) -> str | None:
    return scalar(connection, "SELECT obj_description('alembic_version'::regclass, 'pg_class')")


def install_vocabulary(connection: Connection) -> None:
    enable_q3c(connection)
    build_missing_indexes(connection)
    drop_outdated_sky_indexes(connection)
    for script in scripts("sql"):
        connection.execute(script.encode())
    _run_each(connection, _REPLICA_IDENTITIES)
    _run_each(connection, _CLIENT_CHECKS)


def _run_each(connection: Connection, query: str) -> None:
    """The statements that a query about our objects gives."""
    for (statement,) in connection.execute(query, our_names()).fetchall():
        connection.execute(statement.encode())


def refuse_newer(revision: str | None) -> None:
    if revision is not None and revision not in REVISIONS:
        raise UserError(
            f"this database has schema revision {revision}, newer than this heliolinc-db knows "
            f"({REVISIONS[-1]}), and was left untouched: upgrade heliolinc-db"
        )


def create_namespace(connection: Connection) -> None:
    if scalar(connection, "SELECT to_regnamespace(%s)", [SCHEMA]) is not None:
        return
    try:
        connection.execute(f"CREATE SCHEMA {SCHEMA}")
    except psycopg.errors.InsufficientPrivilege:
        user = connection.info.user
        raise UserError(
            f"the role {user} may not create a schema in this database: ask its owner to run "
            f"CREATE SCHEMA {SCHEMA} AUTHORIZATION {user}"
        ) from None
