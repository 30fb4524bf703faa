"""Telling our objects from an analyst's, which may be in our schema and may be built on ours."""

import contextlib
import re
from collections.abc import Iterable, Iterator

import psycopg
from psycopg import sql

from heliolinc_db.errors import UserError
from heliolinc_db.progress import log
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.ddl import ROOT, SCHEMA, scripts
from heliolinc_db.store.core.spatial import INDEX_NAMES

# The views of each earlier revision. Its other relations are in the scripts of its migrations.
RELEASED_VIEWS = {
    "0001": {
        "cluster_provenance", "linkage_arcs", "linkage_members", "linkage_observations",
        "linkage_provenance", "linkage_summary", "mpc_acceptance", "new_objects",
        "orbit_comparisons", "recovered_objects", "run_funnel", "run_rejections",
        "simulation_completeness",
    },
    "0005": {
        "candidate_observations", "candidate_orbits", "candidates", "catalog_summary",
        "cluster_members", "cluster_provenance", "linkage_arcs", "linkage_members",
        "linkage_observations", "linkage_provenance", "linkage_summary", "mpc_acceptance",
        "neo_scores", "new_objects", "orbit_comparisons", "recovered_objects", "run_funnel",
        "run_rejections", "simulation_completeness",
    },
}  # fmt: skip
_RELATIONS = "TABLE|VIEW|SEQUENCE|INDEX"
_ROUTINES = "FUNCTION|PROCEDURE"

# Each of our routines has a comment, which tells it from most overloads of its name.
OURS = f"""
WITH relations AS (
    SELECT * FROM pg_class
    WHERE relnamespace = '{SCHEMA}'::regnamespace AND relname = ANY(%(relations)s)
), routines AS (
    SELECT * FROM pg_proc
    WHERE pronamespace = '{SCHEMA}'::regnamespace AND proname = ANY(%(routines)s)
      AND obj_description(oid, 'pg_proc') IS NOT NULL
)
"""
# Migration 0004 could leave an old table, NAME_before_0004, beside the one that it made.
OUR_RELATIONS = f"""{OURS}, with_partitions AS (
    SELECT oid FROM relations
    UNION SELECT relid FROM relations, pg_partition_tree(oid) WHERE relkind = 'p'
    UNION SELECT c.oid FROM relations r JOIN pg_class c USING (relnamespace)
          WHERE c.relname = r.relname || '_before_0004'
)
"""
# A condition on a row `v` of pg_class.
VIEW_IS_ON_OURS = """
relkind = 'v' AND relpersistence <> 't' AND v.oid NOT IN (SELECT oid FROM relations) AND EXISTS (
    SELECT FROM pg_rewrite r JOIN pg_depend ON (classid, objid) = (r.tableoid, r.oid)
    WHERE ev_class = v.oid AND (refclassid, refobjid) IN (
        SELECT 'pg_class'::regclass, oid FROM relations
        UNION ALL SELECT 'pg_proc'::regclass, oid FROM routines))
"""
# Tables go in one statement, since their foreign keys may form a ring.
_DROPS = f"""{OURS}
SELECT 'DROP VIEW ' || oid::regclass FROM relations WHERE relkind = 'v'
UNION ALL
SELECT 'DROP ROUTINE ' || oid::regprocedure FROM routines
UNION ALL
SELECT 'DROP TABLE ' || string_agg(oid::regclass::text, ', ')
FROM relations WHERE relkind IN ('r', 'p') HAVING count(*) > 0
UNION ALL
SELECT 'DROP SEQUENCE IF EXISTS ' || oid::regclass FROM relations WHERE relkind = 'S'
"""
# What DROP TABLE would take along without being told to cascade.
_ATTACHED = f"""{OURS}
SELECT 'index ' || i.oid::regclass FROM pg_index JOIN pg_class i ON i.oid = indexrelid
WHERE indrelid IN (SELECT oid FROM relations) AND i.oid NOT IN (SELECT oid FROM relations)
  AND NOT EXISTS (SELECT FROM pg_constraint WHERE conindid = i.oid)
UNION ALL
SELECT 'trigger ' || tgname FROM pg_trigger
WHERE tgrelid IN (SELECT oid FROM relations) AND NOT tgisinternal
  AND tgfoid NOT IN (SELECT oid FROM routines)
UNION ALL
SELECT 'policy ' || polname FROM pg_policy WHERE polrelid IN (SELECT oid FROM relations)
UNION ALL
SELECT 'rule ' || rulename FROM pg_rewrite
WHERE ev_class IN (SELECT oid FROM relations) AND rulename <> '_RETURN'
UNION ALL
SELECT 'statistics ' || stxname FROM pg_statistic_ext
WHERE stxrelid IN (SELECT oid FROM relations) AND stxname <> ALL(%(words)s)
UNION ALL
SELECT 'constraint ' || conname FROM pg_constraint JOIN relations r ON r.oid = conrelid
WHERE NOT starts_with(conname, relname) AND conname <> ALL(%(words)s)
UNION ALL
SELECT 'column ' || relname || '.' || attname
FROM pg_attribute JOIN relations r ON r.oid = attrelid
WHERE relkind IN ('r', 'p') AND relname <> 'alembic_version' AND attnum > 0 AND NOT attisdropped
  AND (attname <> ALL(%(words)s) OR col_description(attrelid, attnum) IS NULL)
"""
# For each view on ours: a statement that makes it select only NULLs, and one that undoes that.
_VIEWS_ON_OURS = f"""{OURS}
SELECT head || (SELECT 'SELECT ' || coalesce(string_agg(
                           format('NULL::%%s%%s AS %%I', format_type(atttypid, atttypmod),
                                  ' COLLATE ' || nullif(attcollation, 0)::regcollation, attname),
                           ', ' ORDER BY attnum), '')
                FROM pg_attribute WHERE attrelid = v.oid),
       head || pg_get_viewdef(v.oid)
FROM pg_class v,
     format('CREATE OR REPLACE VIEW %%s %%s AS ', v.oid::regclass,
            'WITH (' || array_to_string(reloptions, ', ') || ')') AS head
WHERE {VIEW_IS_ON_OURS} AND pg_has_role(relowner, 'USAGE')
  AND NOT coalesce(array_to_string(reloptions, ',') ~ 'check_option', false)
"""
_GRANTS = f"""{OURS}
SELECT format('GRANT %%s ON %%s TO %%s%%s', privilege_type || columns, object,
              coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC'),
              CASE WHEN is_grantable THEN ' WITH GRANT OPTION' END)
FROM (SELECT oid::regclass::text, '', relacl FROM relations
      UNION ALL
      SELECT r.oid::regclass::text, format(' (%%I)', attname), attacl
      FROM relations r JOIN pg_attribute ON attrelid = r.oid AND NOT attisdropped
      UNION ALL
      SELECT 'ROUTINE ' || oid::regprocedure, '', proacl FROM routines
     ) AS granted (object, columns, acl), aclexplode(acl)
"""


def _created_by(texts: Iterable[str], kinds: str) -> set[str]:
    creation = re.compile(rf"CREATE (?:OR REPLACE |UNIQUE |UNLOGGED )?(?:{kinds}) (\w+)")
    return {name for text in texts for name in creation.findall(text)}


def our_names() -> dict[str, list[str]]:
    """The parameters of OURS."""
    texts = scripts("schema") + scripts("sql")
    return {
        "relations": [*_created_by(texts, _RELATIONS), *INDEX_NAMES, "alembic_version"],
        "routines": [*_created_by(texts, _ROUTINES)],
    }


def free_new_names(connection: Connection, revision: str) -> None:
    """Rename any table or view of an analyst's whose name we have taken since that revision."""
    if revision not in RELEASED_VIEWS:
        return
    versions = ROOT / "migrations/versions"
    applied = (
        path.read_text(encoding="utf-8")
        for pattern in ("*.py", "*/*.sql")
        for path in versions.glob(pattern)
        if str(path.relative_to(versions))[: len(revision)] <= revision
    )
    today = _created_by(scripts("schema") + scripts("sql"), _RELATIONS)
    for name in sorted(today - _created_by(applied, _RELATIONS) - RELEASED_VIEWS[revision]):
        free_name = name
        while scalar(connection, "SELECT to_regclass(%s)", [f"{SCHEMA}.{free_name}"]):
            free_name += "_own"
        if free_name != name:
            rename = sql.SQL("ALTER TABLE {} RENAME TO {}")
            connection.execute(
                rename.format(sql.Identifier(SCHEMA, name), sql.Identifier(free_name))
            )
            log.warning("your %s is now named %s: this release uses its name", name, free_name)


def our_tables(connection: Connection) -> list[str]:
    query = f"{OURS} SELECT relname::text FROM relations WHERE relkind IN ('r', 'p') ORDER BY 1"
    return [name for (name,) in connection.execute(query, our_names())]


@contextlib.contextmanager
def replacing_ours(connection: Connection) -> Iterator[None]:
    """Drop our objects for the caller to make anew, in its transaction, and drop nothing else.

    Views on them and grants on them are carried over. Anything else on them is a reason to refuse.
    """
    names = our_names()
    words = {"words": [*set(re.findall(r"\w+", " ".join(scripts("schema"))))]}
    if attached := [name for (name,) in connection.execute(_ATTACHED, names | words)]:
        raise _in_the_way(", ".join(attached))
    with connection.transaction(force_rollback=True):
        connection.execute("SET LOCAL search_path = ''")  # So that every name has its schema.
        views = connection.execute(_VIEWS_ON_OURS, names).fetchall()
        grants = connection.execute(_GRANTS, names).fetchall()
    for detach, _ in views:
        connection.execute(detach.encode())
    _drop_ours(connection, names)
    yield
    for *_, statement in views + grants:
        connection.execute(statement.encode())


def _drop_ours(connection: Connection, names: dict[str, list[str]]) -> None:
    """Never with CASCADE: each round drops what the round before has set free."""
    while drops := connection.execute(_DROPS, names).fetchall():
        obstacles = []
        for (drop,) in drops:
            try:
                with connection.transaction():
                    connection.execute(drop.encode())
            except psycopg.errors.DependentObjectsStillExist as error:
                obstacles.append(error.diag.message_detail or "")
        if len(obstacles) == len(drops):
            dependents = re.findall(r"^(.+?) depends on ", "\n".join(obstacles), re.MULTILINE)
            ours = {*names["relations"], *names["routines"]}
            theirs = {name for name in dependents if name.split("(")[0].split()[-1] not in ours}
            raise _in_the_way(", ".join(sorted(theirs or set(dependents))))


def _in_the_way(objects: str) -> UserError:
    return UserError(
        f"a restore would drop {objects}, so this database was left untouched: drop that yourself "
        "and make it again afterwards, or restore into a new folder or database, with --db"
    )
