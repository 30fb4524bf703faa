"""Pruning what no linkage needs, and letting analysts read."""

import math
from typing import NamedTuple

import psycopg
from psycopg import sql

from heliolinc_db.errors import UserError
from heliolinc_db.store.core.connection import Connection, scalar, sole_writer
from heliolinc_db.store.core.ddl import SCHEMA

LONGEST_NAME_BYTES = 63

# A linkage needs its present cluster, and its first, which records the hypothesis that found it.
# An unfinished run needs what it has made, what it will change, and all its seeds when it resumes.
_PRUNABLE = """
CREATE TEMPORARY TABLE prunable ON COMMIT DROP AS
SELECT c.cluster_id
FROM clusters c JOIN runs r USING (run_id)
WHERE c.last_mjd_utc < %(before)s AND r.status <> 'running'
  AND (c.accepted OR NOT EXISTS (SELECT FROM runs WHERE status = 'running'))
  AND NOT EXISTS (SELECT FROM linkages l WHERE l.cluster_id = c.cluster_id)
  AND NOT EXISTS (SELECT FROM linkage_history h JOIN linkages USING (linkage_id)
                  WHERE h.cluster_id = c.cluster_id AND h.event IN ('created', 'split'))
  AND NOT EXISTS (SELECT FROM run_changes x JOIN runs USING (run_id)
                  WHERE x.cluster_id = c.cluster_id AND status = 'running')
"""
_OF_PRUNABLE = "cluster_id IN (SELECT cluster_id FROM prunable)"
_OLD_ARROWS = """
cluster_id IS NULL AND run_id IN (SELECT run_id FROM runs WHERE status <> 'running')
AND NOT EXISTS (SELECT FROM tracklets t
                WHERE t.tracklet_id = arrows.tracklet_id AND t.mjd_utc >= %(before)s)
"""
_OLD_LIMITS = """
night + 2 <= %(before)s AND run_id IN (SELECT run_id FROM runs WHERE status <> 'running')
"""
_RECOUNT = """
UPDATE work_units u SET n_stored_clusters = coalesce(kept.count, 0)
FROM work_units
LEFT JOIN (SELECT run_id, unit_id, count(*) FROM clusters GROUP BY 1, 2) kept
    USING (run_id, unit_id)
WHERE (work_units.run_id, work_units.unit_id) = (u.run_id, u.unit_id)
"""
_STEPS = (
    ("arrows", _OLD_ARROWS),
    *((table, _OF_PRUNABLE) for table in ("arrows", "validations", "cluster_members", "clusters")),
    ("limited_observations", _OLD_LIMITS),
)


class Pruned(NamedTuple):
    rows: dict[str, int]
    unfinished_run: bool


def prune(connection: Connection, keep_days: int, *, dry_run: bool = False) -> Pruned:
    """Delete arrows, and rejected and superseded clusters, from before the last days of data."""
    rows = {table: 0 for table, _ in _STEPS}
    with sole_writer(connection), connection.transaction():
        # At the westernmost station, a night ends two days after the MJD that numbers it.
        end = scalar(connection, "SELECT latest_night() + 2")
        limits = {"before": -math.inf if end is None else float(end - keep_days)}
        psycopg.ClientCursor(connection).execute(_PRUNABLE, limits)
        connection.execute("ANALYZE prunable")
        for table, condition in _STEPS:
            chosen = f"FROM {table} WHERE {condition}"
            if dry_run:
                rows[table] += scalar(connection, f"SELECT count(*) {chosen}", limits)
            else:
                rows[table] += connection.execute(f"DELETE {chosen}", limits).rowcount
        if not dry_run:
            connection.execute(_RECOUNT)
        unfinished = scalar(connection, "SELECT EXISTS (SELECT FROM runs WHERE status = 'running')")
    if not dry_run and any(rows.values()):
        connection.execute(f"VACUUM (ANALYZE) {', '.join(rows)}")
    return Pruned(rows, unfinished)


def grant_read(connection: Connection, role: str) -> bool:
    """Let a role read every table, present and future. Returns whether it had to be created."""
    if not 0 < len(role.encode()) <= LONGEST_NAME_BYTES or role == "public":
        raise UserError(f"a role's name has 1 to {LONGEST_NAME_BYTES} bytes, and is not `public`")
    owner = scalar(
        connection,
        "SELECT pg_get_userbyid(relowner)::text FROM pg_class WHERE oid = 'observations'::regclass",
    )
    given = {"role": role, "schema": SCHEMA, "owner": owner}
    names = {key: sql.Identifier(name) for key, name in given.items()}
    is_new = not scalar(connection, "SELECT true FROM pg_roles WHERE rolname = %s", [role])
    statements = [
        *(["CREATE ROLE {role} NOLOGIN"] if is_new else []),
        "GRANT USAGE ON SCHEMA {schema} TO {role}",
        "GRANT SELECT ON ALL TABLES IN SCHEMA {schema} TO {role}",
        "ALTER DEFAULT PRIVILEGES FOR ROLE {owner} IN SCHEMA {schema}"
        " GRANT SELECT ON TABLES TO {role}",
    ]
    try:
        with sole_writer(connection), connection.transaction():
            for statement in statements:
                connection.execute(sql.SQL(statement).format(**names))
    except psycopg.errors.InsufficientPrivilege as error:
        raise UserError(
            f"{error.diag.message_primary}: have an administrator create the role {role}, "
            f"and run this again as {owner}"
        ) from None
    return is_new
