"""Deleting the history that nothing needs any more."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import psycopg

from heliolinc_db.defaults import KEEP_DAYS
from heliolinc_db.errors import UserError
from heliolinc_db.store.core.connection import Connection, scalar, sole_writer

# A linkage needs its present cluster, and its first, which records the hypothesis that found it.
# An unfinished run needs what it has made, what it will change, and all its seeds when it resumes.
# A linkage that has ended keeps its last cluster until that is old, since it may come back.
_PRUNABLE = """
CREATE TEMPORARY TABLE prunable ON COMMIT DROP AS
WITH versions AS (
    SELECT cluster_id, event, linkage_id IN (SELECT linkage_id FROM linkages) AS lives,
           rank() OVER (PARTITION BY linkage_id ORDER BY run_id DESC NULLS FIRST) AS age
    FROM linkage_history WHERE cluster_id IS NOT NULL
), needed AS (
    SELECT cluster_id FROM linkages
    UNION ALL SELECT cluster_id FROM versions
              WHERE lives AND (event IN ('created', 'split') OR age <= %(versions)s::bigint)
    UNION ALL SELECT cluster_id FROM run_changes JOIN runs USING (run_id) WHERE status = 'running'
    UNION ALL SELECT cluster_id FROM orbit_solutions
              WHERE solution_id IN (SELECT solution_id FROM ephemerides)
)
SELECT c.cluster_id, c.run_id, c.unit_id
FROM clusters c JOIN runs r USING (run_id)
LEFT JOIN (SELECT DISTINCT cluster_id FROM versions WHERE NOT lives AND age = 1) last
    USING (cluster_id)
WHERE r.status <> 'running'
  AND (c.last_mjd_utc < %(before)s
       OR %(versions)s::bigint IS NOT NULL AND c.accepted AND last.cluster_id IS NULL)
  AND (c.accepted OR NOT EXISTS (SELECT FROM runs WHERE status = 'running'))
  AND NOT EXISTS (SELECT FROM needed WHERE needed.cluster_id = c.cluster_id)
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
# A linkage's earlier solution stays for as long as the cluster that it rests on.
_UNUSED_SOLUTIONS = f"""
(linkage_id IS NULL OR {_OF_PRUNABLE}) AND NOT EXISTS (
    SELECT FROM (SELECT solution_id FROM orbits UNION ALL SELECT solution_id FROM two_night_samples
                 UNION ALL SELECT solution_id FROM ephemerides
                 UNION ALL SELECT solution_id FROM linkage_matches) used
    WHERE used.solution_id = orbit_solutions.solution_id)
"""
_RECOUNT = """
UPDATE work_units u SET n_stored_clusters = n_stored_clusters - gone.count
FROM (SELECT run_id, unit_id, count(*) FROM prunable GROUP BY 1, 2) gone
WHERE (gone.run_id, gone.unit_id) = (u.run_id, u.unit_id)
"""
_STEPS = (
    ("arrows", _OLD_ARROWS),
    *((table, _OF_PRUNABLE) for table in ("arrows", "validations", "cluster_members", "clusters")),
    ("limited_observations", _OLD_LIMITS),
    ("orbit_solutions", _UNUSED_SOLUTIONS),
)


@dataclass(frozen=True)
class Retention:
    """What pruning spares, beyond all that the linkages need."""

    keep_days: int = KEEP_DAYS  # before the last night of data
    keep_versions: int | None = None  # of each linkage, whatever their dates; None goes by the days

    def __post_init__(self) -> None:
        if self.keep_days < 0:
            raise UserError("--keep-days must be 0 or more")
        if self.keep_versions is not None and self.keep_versions < 1:
            raise UserError("--keep-versions must be 1 or more: a linkage needs its present one")


class Pruned(NamedTuple):
    rows: dict[str, int]
    unfinished_run: bool


def prune(connection: Connection, retention: Retention, *, dry_run: bool = False) -> Pruned:
    """Delete arrows, and rejected and superseded clusters with their solutions."""
    rows = {table: 0 for table, _ in _STEPS}
    with sole_writer(connection), connection.transaction():
        # At the westernmost station, a night ends two days after the MJD that numbers it.
        end = scalar(connection, "SELECT latest_night() + 2")
        limits = {
            "before": -math.inf if end is None else float(end - retention.keep_days),
            "versions": retention.keep_versions,
        }
        # An ephemeris that is being stored may refer to a solution that nothing else does.
        connection.execute("LOCK ephemerides IN SHARE UPDATE EXCLUSIVE MODE")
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
    if not dry_run and (changed := [table for table, count in rows.items() if count]):
        connection.execute(f"VACUUM (ANALYZE) {', '.join(changed)}")
    return Pruned(rows, unfinished)
