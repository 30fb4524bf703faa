"""What the third release changes: plain tables again, then the scripts in the folder of this name.

Revision 0004 partitioned `validations` and `tracklet_observations`, and made `cluster_members` a
view of shared lists, so `COPY name TO` refused all three. A relation cannot change its kind in
place. So each is renamed, made anew and dropped, and what was built on it is moved to the new one.
The two tables of lists lose their partitions in the same way, and keep every row.
A database that never went through 0004 has the plain tables still, and needs none of that.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psycopg
from alembic import op

from heliolinc_db.errors import UserError
from heliolinc_db.progress import log

revision = "0006"
down_revision = "0005"

Connection = psycopg.Connection[Any]

_MEMBERS = """
CREATE TABLE cluster_members (
    cluster_id bigint NOT NULL,
    observation_id bigint NOT NULL,
    tracklet_id bigint,
    lunation integer NOT NULL,
    residual_ra_arcsec real,
    residual_dec_arcsec real,
    outlier boolean NOT NULL,
    PRIMARY KEY (cluster_id, observation_id)
);
CALL copy_column_comments('cluster_members', 'cluster_members_before_0006')
"""
_LIKE_OLD = "CREATE TABLE {0} (LIKE {0}_before_0006 INCLUDING ALL EXCLUDING INDEXES)"
_REPLACED = ("tracklet_observations", "validations", "cluster_members", "member_lists",
             "cluster_lists")  # fmt: skip
_UNUSED_INDEXES = "member_lists_list, member_lists_observation, cluster_lists_list"

# For each thing that is built on a relation: how to take it off, and how to put it on the new one.
_BUILT_ON = """
WITH old AS (SELECT *, oid::regclass AS name FROM pg_class WHERE oid = %(name)s::regclass),
steps (place, removal, addition) AS (
    SELECT CASE contype WHEN 'f' THEN 2 ELSE 1 END,
           format('ALTER TABLE %%s DROP CONSTRAINT %%I', conrelid::regclass, conname),
           format('ALTER TABLE %%s ADD CONSTRAINT %%I %%s', conrelid::regclass, conname,
                  pg_get_constraintdef(c.oid))
    FROM pg_constraint c JOIN old ON old.oid IN (conrelid, confrelid)
    WHERE contype IN ('p', 'u', 'f') AND conparentid = 0
    UNION ALL
    SELECT 1, 'DROP INDEX ' || indexrelid::regclass, pg_get_indexdef(indexrelid)
    FROM pg_index JOIN old ON indrelid = old.oid
    WHERE NOT EXISTS (SELECT FROM pg_constraint WHERE conindid = indexrelid AND contype <> 'f')
    UNION ALL
    SELECT 3, format('DROP TRIGGER %%I ON %%s', tgname, name), pg_get_triggerdef(t.oid)
    FROM pg_trigger t JOIN old ON tgrelid = old.oid WHERE NOT tgisinternal
    UNION ALL
    SELECT 3, NULL, format('ALTER TABLE %%s ENABLE ROW LEVEL SECURITY', name)
    FROM old WHERE relrowsecurity
    UNION ALL
    SELECT 3, NULL, format('CREATE POLICY %%I ON %%s AS %%s FOR %%s TO %%s %%s %%s', policyname,
        name, permissive, cmd, (SELECT string_agg(quote_ident(r), ', ') FROM unnest(roles) r),
        'USING (' || qual || ')', 'WITH CHECK (' || with_check || ')')
    FROM pg_policies JOIN old ON (schemaname, tablename) = ('heliolinc', relname)
    UNION ALL
    SELECT 4, NULL, format('GRANT %%s ON %%s TO %%s%%s', privilege_type || columns, name,
        coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC'),
        CASE WHEN is_grantable THEN ' WITH GRANT OPTION' END)
    FROM old, LATERAL (
        SELECT '', relacl UNION ALL
        SELECT format(' (%%I)', attname), attacl FROM pg_attribute
        WHERE attrelid = old.oid AND NOT attisdropped
    ) AS granted (columns, acl), aclexplode(acl)
    UNION ALL
    SELECT 4, NULL, format('ALTER PUBLICATION %%I ADD TABLE %%s %%s', pubname, name,
                           'WHERE (' || pg_get_expr(prqual, prrelid) || ')')
    FROM old, pg_publication_rel JOIN pg_publication p ON p.oid = prpubid
    WHERE prrelid = old.oid
    UNION ALL
    SELECT 4, NULL, format('COMMENT ON TABLE %%s IS %%L', name, obj_description(oid, 'pg_class'))
    FROM old
)
SELECT removal, addition FROM steps ORDER BY place
"""
_DEPENDS = "(refclassid, refobjid) = ('pg_class'::regclass, %(name)s::regclass)"
_READERS = f"""
SELECT format('CREATE OR REPLACE VIEW %%s %%s AS %%s', oid::regclass,
              'WITH (' || array_to_string(reloptions, ', ') || ')', pg_get_viewdef(oid))
FROM pg_class WHERE relkind = 'v' AND relpersistence <> 't' AND oid <> %(name)s::regclass
  AND oid IN (SELECT ev_class FROM pg_rewrite r
              JOIN pg_depend ON (classid, objid) = (r.tableoid, r.oid) WHERE {_DEPENDS})
UNION ALL
SELECT pg_get_functiondef(oid) FROM pg_proc p
WHERE (p.tableoid, oid) IN (SELECT classid, objid FROM pg_depend WHERE {_DEPENDS})
"""
_COLUMNS = """
SELECT quote_ident(attname), format_type(atttypid, atttypmod) FROM pg_attribute
WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
ORDER BY attnum
"""
_FIRST_NAMES = """
SELECT format('ALTER INDEX %%s RENAME TO %%I', oid::regclass, substr(relname, 5)) FROM pg_class
WHERE oid IN (SELECT indexrelid FROM pg_index WHERE indrelid = %(name)s::regclass)
  AND relname ^@ 'old_' AND to_regclass(quote_ident(substr(relname, 5))) IS NULL
UNION ALL
SELECT format('ALTER TABLE %%s RENAME CONSTRAINT %%I TO %%I', conrelid::regclass, conname,
              substr(conname, 5))
FROM pg_constraint WHERE conrelid = %(name)s::regclass AND contype = 'n' AND conname ^@ 'old_'
"""
_IS_THERE_ALREADY = (
    psycopg.errors.DuplicateTable,
    psycopg.errors.DuplicateObject,
    psycopg.errors.InvalidTableDefinition,  # as for a second primary key
)


def upgrade() -> None:
    connection = op.get_bind().connection.driver_connection
    assert connection is not None
    if _exists(connection, "member_lists"):
        for table in ("tracklet_observations", "validations", "cluster_lists"):
            for event in ("insert", "delete"):
                connection.execute(f"DROP TRIGGER IF EXISTS mirror_{event} ON {table}")
        connection.execute(f"DROP INDEX IF EXISTS {_UNUSED_INDEXES}")
        for name in _REPLACED:
            _replace(connection, name)
    for script in sorted(Path(__file__).with_suffix("").glob("*.sql")):
        connection.execute(script.read_bytes())


def _replace(connection: Connection, name: str) -> None:
    old = f"{name}_before_0006"
    about = {"name": f"heliolinc.{name}"}
    with _setting(connection, "search_path", ""):  # So that every name has its schema.
        built_on = connection.execute(_BUILT_ON, about).fetchall()
        readers = [statement for (statement,) in connection.execute(_READERS, about)]
    for removal, _ in reversed(built_on):
        if removal and (error := _attempt(connection, removal)):
            raise UserError(
                f"the upgrade makes {name} anew, but may not run {removal} "
                f"({error.diag.message_primary}), so nothing was changed: have an administrator "
                "run `heliolinc-db db upgrade`"
            )
    connection.execute(f"ALTER TABLE {name} RENAME TO {old}")
    _make_table(connection, name, old)
    for _, addition in built_on:
        error = _attempt(connection, addition)
        if error and not isinstance(error, _IS_THERE_ALREADY):
            cause = error.diag.message_primary
            log.warning("%s was made anew, and this failed (%s): %s", name, cause, addition)
    for statement in readers:
        _attempt(connection, statement)
    if _attempt(connection, f"DROP {'VIEW' if name == 'cluster_members' else 'TABLE'} {old}"):
        _keep_for_readers(connection, name, old)


def _make_table(connection: Connection, name: str, old: str) -> None:
    """If 0004 kept the first release's table up to date for someone, that one serves again."""
    columns = dict(connection.execute(_COLUMNS, [old]).fetchall())
    if _exists(connection, first := f"{name}_before_0004"):
        connection.execute(f"ALTER TABLE {first} RENAME TO {name}")
        for (statement,) in connection.execute(_FIRST_NAMES, {"name": name}).fetchall():
            connection.execute(statement.encode())
        for column, kind in columns.items():
            connection.execute(f"ALTER TABLE {name} ADD IF NOT EXISTS {column} {kind}".encode())
    else:
        connection.execute(_MEMBERS if name == "cluster_members" else _LIKE_OLD.format(name))
    listed = ", ".join(columns)
    has, needs = (f"SELECT {listed} FROM {source}" for source in (name, old))
    if connection.execute(f"SELECT FROM {name} LIMIT 1").rowcount:
        differences = f"({has} EXCEPT ALL {needs}) UNION ALL ({needs} EXCEPT ALL {has}) LIMIT 1"
        if not connection.execute(differences.encode()).rowcount:
            return
        connection.execute(f"DELETE FROM {name}")
    connection.execute(f"INSERT INTO {name} ({listed}) {needs}; ANALYZE {name}".encode())


def _keep_for_readers(connection: Connection, name: str, old: str) -> None:
    """What cannot be moved, such as another role's view, reads the new table through the old."""
    if name == "cluster_members":
        listed = ", ".join(column for column, _ in connection.execute(_COLUMNS, [old]))
        connection.execute(f"CREATE OR REPLACE VIEW {old} AS SELECT {listed} FROM {name}")
        how_to_drop, fate = f"DROP VIEW {old}", f"shows the rows of {name}"
    else:
        leaves = "SELECT inhrelid::regclass::text FROM pg_inherits WHERE inhparent = %s::regclass"
        for (leaf,) in connection.execute(leaves, [old]).fetchall():
            connection.execute(f"DROP TABLE {leaf}".encode())
        for column, kind in connection.execute(_COLUMNS, [name]).fetchall():
            connection.execute(f"ALTER TABLE {old} ADD IF NOT EXISTS {column} {kind}".encode())
        connection.execute(f"ALTER TABLE {old} ATTACH PARTITION {name} DEFAULT")
        how_to_drop = f"ALTER TABLE {old} DETACH PARTITION {name}; DROP TABLE {old}"
        fate = f"has {name} as its only partition, so never drop it with CASCADE"
    advice = f"It {fate}. To be rid of it, make yours again on {name}, and then run {how_to_drop}"
    kind = "VIEW" if name == "cluster_members" else "TABLE"
    connection.execute(f"COMMENT ON {kind} {old} IS 'Private: left by an upgrade. {advice}'")
    log.warning(f"something of yours is built on the old {name}, which stays as {old}. {advice}")


def _exists(connection: Connection, name: str) -> bool:
    query = "SELECT WHERE to_regclass(%s) IS NOT NULL"
    return bool(connection.execute(query, [f"heliolinc.{name}"]).rowcount)


def _attempt(connection: Connection, statement: str) -> psycopg.Error | None:
    """Why a statement is not allowed or does not suit. An administrator may change anyone's."""
    try:
        with _setting(connection, "role", "none"), connection.transaction():
            connection.execute(statement.encode())
    except (psycopg.ProgrammingError, psycopg.NotSupportedError, psycopg.InternalError) as error:
        return error
    return None


@contextlib.contextmanager
def _setting(connection: Connection, name: str, value: str) -> Iterator[None]:
    ((before,),) = connection.execute("SELECT current_setting(%s)", [name])
    connection.execute("SELECT set_config(%s, %s, true)", [name, value])
    try:
        yield
    finally:
        if connection.info.transaction_status == psycopg.pq.TransactionStatus.INTRANS:
            connection.execute("SELECT set_config(%s, %s, true)", [name, before])
