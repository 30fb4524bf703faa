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
from heliolinc_db.store.core.connection import SCHEMA_LOCK, Connection, connect, scalar, sole_writer
from heliolinc_db.store.core.ddl import ROOT, SCHEMA, scripts
from heliolinc_db.store.core.indexes import build_missing_indexes
from heliolinc_db.store.core.spatial import drop_outdated_sky_indexes, enable_q3c, q3c_schema
from heliolinc_db.store.observations.stations import add_packaged_stations
from heliolinc_db.store.server.own_objects import OURS, free_new_names, our_names

REVISIONS = sorted(path.name[:4] for path in (ROOT / "migrations/versions").glob("[0-9]*.py"))
_VERSION_COMMENTS = """
COMMENT ON TABLE alembic_version IS {};
COMMENT ON COLUMN alembic_version.version_num IS 'The last migration that was applied.';
"""
_INSTALLED = f"""{OURS}
SELECT coalesce(pg_get_viewdef(oid), relname) FROM relations
UNION ALL
SELECT pg_get_functiondef(oid) FROM routines
"""
_OWNER = f"""
SELECT pg_get_userbyid(relowner)::text, pg_has_role(relowner, 'MEMBER'), current_setting('role')
FROM pg_class WHERE oid = to_regclass('{SCHEMA}.alembic_version')
"""


def stored_revision(connection: Connection) -> str | None:
    if scalar(connection, "SELECT to_regclass(%s)", [f"{SCHEMA}.alembic_version"]) is None:
        return None
    return scalar(connection, f"SELECT version_num FROM {SCHEMA}.alembic_version")


def ensure_schema(connection: Connection, url: str) -> None:
    """Create or upgrade the schema if need be. Refuse a database that a newer release wrote."""
    revision = stored_revision(connection)
    refuse_newer(revision)
    if revision is None:
        upgrade(url)
    elif revision != REVISIONS[-1]:
        with sole_writer(connection):  # A job of the older release may still be at work.
            upgrade(url)


def upgrade(url: str) -> None:
    """Apply missing revisions and refresh views, functions and indexes, in one transaction."""
    with schema_change(url) as (_, bring_up_to_date):
        bring_up_to_date()


@contextlib.contextmanager
def schema_change(url: str) -> Iterator[tuple[Connection, Callable[[], None]]]:
    """A transaction in which the schema may change, and a function that upgrades within it."""
    import sqlalchemy
    from alembic import command
    from alembic.config import Config

    with connect(url) as connection:
        connection.execute("SELECT pg_advisory_lock(%s)", [SCHEMA_LOCK])
        refuse_newer(stored_revision(connection))
        connection.autocommit = False
        engine = sqlalchemy.create_engine("postgresql+psycopg://", creator=lambda: connection)
        with engine.begin() as transaction:
            create_namespace(connection)
            enable_q3c(connection)
            config = Config(attributes={"connection": transaction, "schema": SCHEMA})
            config.set_main_option("script_location", str(ROOT / "migrations").replace("%", "%%"))
            yield connection, lambda: _upgrade(connection, lambda: command.upgrade(config, "head"))


def _upgrade(connection: Connection, apply_revisions: Callable[[], None]) -> None:
    """Replacing a view locks out its readers, so nothing is replaced if all is as it was left."""
    revision = stored_revision(connection)
    refuse_newer(revision)
    if revision is not None and revision != REVISIONS[-1]:
        _check_owner(connection)
        free_new_names(connection, revision)
    with _as_owner(connection):
        if revision != REVISIONS[-1] or _stored_stamp(connection) != _stamp(connection):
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
