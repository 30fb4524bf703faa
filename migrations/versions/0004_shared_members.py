"""Members in shared lists, and partitions for the last large tables.

A table cannot become a view or be partitioned in place. So each is renamed, made anew by its script
in the folder of the same name, and dropped. The views and functions on it are pointed at the new
one first. Whatever cannot be, keeps the old table, which triggers then keep up to date.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import psycopg
from alembic import op

from heliolinc_db.progress import Progress, log

revision = "0004"
down_revision = "0003"

Connection = psycopg.Connection[Any]
SCRIPTS = Path(__file__).with_suffix("")


class Table(NamedTuple):
    name: str
    indexes: list[str]
    columns: str
    written_to: str  # The table that gets its rows from now on,
    key: str  # and a column whose rows come and go in one statement.

    @property
    def old(self) -> str:
        return f"{self.name}_before_0004"


TABLES = (
    Table(
        "tracklet_observations",
        ["tracklet_observations_pkey", "tracklet_observations_tracklet"],
        "tracklet_id, observation_id",
        "tracklet_observations",
        "tracklet_id",
    ),
    Table(
        "validations",
        ["validations_cluster"],
        "cluster_id, statistic, threshold, passed, test, reason",
        "validations",
        "cluster_id",
    ),
    Table(
        "cluster_members",
        ["cluster_members_pkey", "cluster_members_observation"],
        "cluster_id, observation_id, tracklet_id, lunation, residual_ra_arcsec,"
        " residual_dec_arcsec, outlier",
        "cluster_lists",
        "cluster_id",
    ),
)

_DEPENDS = "(refclassid, refobjid) = ('pg_class'::regclass, %(table)s::regclass)"
_DEFINITIONS = f"""
SELECT format('CREATE OR REPLACE VIEW %%s %%s AS %%s', oid::regclass,
              'WITH (' || array_to_string(reloptions, ', ') || ')', pg_get_viewdef(oid))
FROM pg_class WHERE relkind = 'v' AND relpersistence <> 't' AND oid IN (
    SELECT ev_class FROM pg_rewrite r JOIN pg_depend ON (classid, objid) = (r.tableoid, r.oid)
    WHERE {_DEPENDS})
UNION ALL
SELECT pg_get_functiondef(oid) FROM pg_proc p
WHERE (p.tableoid, oid) IN (SELECT classid, objid FROM pg_depend WHERE {_DEPENDS})
"""
# Rows that a policy hid must not show through a grant.
_GRANTS = """
SELECT format('GRANT %%s ON %%s TO %%s%%s', privilege_type || columns, %(table)s::text,
              coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC'),
              CASE WHEN is_grantable THEN ' WITH GRANT OPTION' END)
FROM pg_class c, LATERAL (
    SELECT '', relacl UNION ALL
    SELECT format(' (%%I)', attname), attacl FROM pg_attribute
    WHERE attrelid = c.oid AND attname = ANY (string_to_array(%(columns)s, ', '))
) AS granted (columns, acl), aclexplode(acl)
WHERE c.oid = %(table)s::regclass AND NOT relrowsecurity
"""
_OTHER_INDEXES = """
SELECT pg_get_indexdef(indexrelid) FROM pg_index JOIN pg_class i ON i.oid = indexrelid
WHERE indrelid = %(table)s::regclass AND relname <> ALL (%(indexes)s)
"""
_RENAMES = """
SELECT format('ALTER INDEX %%s RENAME TO %%I', oid::regclass, 'old_' || relname)
FROM pg_class WHERE oid IN (SELECT indexrelid FROM pg_index WHERE indrelid = %(table)s::regclass)
UNION ALL
SELECT format('ALTER TABLE %%s RENAME CONSTRAINT %%I TO %%I', %(table)s::text, conname,
              'old_' || conname)
FROM pg_constraint WHERE conrelid = %(table)s::regclass AND contype = 'n'
"""
# What DROP TABLE would take along without being told to cascade.
_HAS_ADDITIONS = """
SELECT relrowsecurity OR relhastriggers OR relhasrules OR EXISTS (
    SELECT FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped
    AND attname <> ALL (string_to_array(%(columns)s, ', ')))
FROM pg_class c WHERE oid = %(table)s::regclass
"""


def upgrade() -> None:
    connection = op.get_bind().connection.driver_connection
    assert connection is not None
    connection.execute((SCRIPTS / "mirrors.sql").read_bytes())
    has_rows = connection.execute("SELECT FROM observations LIMIT 1").rowcount
    for number, table in enumerate(TABLES, 1):
        step = f"upgrading {table.name} ({number} of {len(TABLES)})"
        if has_rows:
            log.info("%s", step)
        with Progress(step) if has_rows else contextlib.nullcontext():
            _replace(connection, table)


def _replace(connection: Connection, table: Table) -> None:
    about = {"table": f"heliolinc.{table.name}", "columns": table.columns, "indexes": table.indexes}
    with _setting(connection, "search_path", ""):  # So that every name has its schema.
        definitions, grants, indexes, renames, (has_additions,) = (
            [value for (value,) in connection.execute(query, about)]
            for query in (_DEFINITIONS, _GRANTS, _OTHER_INDEXES, _RENAMES, _HAS_ADDITIONS)
        )
    for statement in (*renames, f"ALTER TABLE {table.name} RENAME TO {table.old}"):
        connection.execute(statement.encode())
    connection.execute((SCRIPTS / f"{table.name}.sql").read_bytes())
    for statement in grants:
        connection.execute(statement.encode())
    for statement in indexes:
        if not _succeeds(connection, statement):
            log.warning("%s cannot take this index of yours any more: %s", table.name, statement)
    with _setting(connection, "role", "none"):  # An administrator may replace anyone's view.
        for statement in definitions:
            _succeeds(connection, statement)
    if has_additions or not _succeeds(connection, f"DROP TABLE {table.old}"):
        _keep_as_mirror(connection, table)


def _keep_as_mirror(connection: Connection, table: Table) -> None:
    arguments = f"'{table.old}', '{table.name}', '{table.key}', '{table.columns}'"
    for event, rows in (("INSERT", "NEW"), ("DELETE", "OLD")):
        connection.execute(
            f"CREATE TRIGGER mirror_{event} AFTER {event} ON {table.written_to}"
            f" REFERENCING {rows} TABLE AS changed EXECUTE FUNCTION update_mirror({arguments})"
        )
    log.warning(
        f"{table.name} was made anew, but something of yours is built on the old table, which "
        f"stays as {table.old} and is kept up to date. To save that space, make yours again on "
        f"{table.name}, and then run DROP TABLE {table.old}"
    )


def _succeeds(connection: Connection, statement: str) -> bool:
    """False if the statement is not allowed, or does not suit the new table."""
    try:
        with connection.transaction():
            connection.execute(statement.encode())
    except (psycopg.ProgrammingError, psycopg.NotSupportedError, psycopg.InternalError):
        return False
    return True


@contextlib.contextmanager
def _setting(connection: Connection, name: str, value: str) -> Iterator[None]:
    ((before,),) = connection.execute("SELECT current_setting(%s)", [name])
    connection.execute("SELECT set_config(%s, %s, true)", [name, value])
    yield
    connection.execute("SELECT set_config(%s, %s, true)", [name, before])
