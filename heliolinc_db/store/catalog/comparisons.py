"""Comparisons of linkages with the catalogue: their candidates, their names and better orbits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints
from heliolinc_db.store.catalog.orbits import Version
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal, read_by_id

LINKAGE = np.dtype(
    [("linkage_id", "i8"), ("cluster_id", "i8"), ("n_observations", "i8"),
     ("compared_orbit_id", "i8"), ("designation", "S12"), ("rival", "S12")]
)  # fmt: skip
"""It was compared with the orbits up to `compared_orbit_id`, and those two were the best."""
Linkages = NDArray[np.void]
CANDIDATE = np.dtype([("cluster_id", "i8"), ("designation", "S12")])
Candidates = NDArray[np.void]
MEMBER = np.dtype(
    [("cluster_id", "i8"), ("observation_id", "i8"), ("lunation", "i4"), ("outlier", "?")]
)
_KEPT_SINCE = """(
    SELECT catalog_version - 1 AS catalog_version,
           min(kept_orbit_id) OVER (ORDER BY catalog_version DESC) AS kept_orbit_id
    FROM catalog_versions) kept"""


def carry_over(connection: Connection, version: Version) -> None:
    """A comparison that a reload has not deleted still stands, if it rests on tracklets."""
    connection.execute(
        f"""
        UPDATE linkage_matches m SET catalog_version = %s FROM {_KEPT_SINCE}
        WHERE m.catalog_version < %s AND kept.catalog_version = m.catalog_version
          AND kept_orbit_id > 0
          AND EXISTS (SELECT FROM cluster_members c
                      WHERE c.cluster_id = m.cluster_id AND tracklet_id IS NOT NULL OFFSET 0)
        """,
        [version.number, version.number],
    )


def read_uncompared_linkages(connection: Connection, version: Version) -> Linkages:
    query = f"""
        SELECT linkage_id, l.cluster_id, n_observations, designation, rival,
               coalesce(kept_orbit_id, 0) AS compared_orbit_id
        FROM linkages l LEFT JOIN linkage_matches m USING (linkage_id, cluster_id)
        LEFT JOIN {_KEPT_SINCE} USING (catalog_version)
        WHERE catalog_version IS DISTINCT FROM %s
        ORDER BY l.cluster_id
    """
    return copy_out(connection, query, LINKAGE, [version.number])


def add_solutions(connection: Connection, columns: Mapping[str, Any]) -> Ints:
    """Returns their ids."""
    query = "SELECT nextval('solution_ids') AS id FROM generate_series(1, %s)"
    ids = copy_out(connection, query, [("id", "i8")], [len(columns["designation"])])["id"]
    copy_in(connection, "orbit_solutions", {"solution_id": ids, **columns})
    return ids


def record_comparisons(
    connection: Connection, columns: Mapping[str, Any], least_probability: float
) -> int:
    """Replace rows of linkage_matches and name their linkages. Returns how many names changed."""
    ids = array_literal(columns["linkage_id"])
    connection.execute("DELETE FROM linkage_matches WHERE linkage_id = ANY(%s::bigint[])", [ids])
    copy_in(connection, "linkage_matches", columns)
    return connection.execute(
        """
        UPDATE linkages l SET known_object = m.name
        FROM (SELECT linkage_id,
                     CASE WHEN probability >= %s OR rival IS NOT NULL THEN designation END AS name
              FROM linkage_matches WHERE linkage_id = ANY(%s::bigint[])) m
        WHERE l.linkage_id = m.linkage_id AND l.known_object IS DISTINCT FROM m.name
        """,
        [least_probability, ids],
    ).rowcount


def read_candidates(connection: Connection, cluster_ids: Ints) -> Candidates:
    """For each cluster, the attributions of the tracklets that share an observation with it."""
    # OFFSET 0 holds the planner to index probes: inside a run, its statistics are stale.
    query = """
        SELECT DISTINCT c.cluster_id, a.designation
        FROM unnest(%s::bigint[]) c (cluster_id),
        LATERAL (
            SELECT DISTINCT t.tracklet_id FROM cluster_members m, LATERAL (
                SELECT tracklet_id FROM tracklet_observations
                WHERE observation_id = m.observation_id AND m.tracklet_id IS NOT NULL OFFSET 0) t
            WHERE m.cluster_id = c.cluster_id) t,
        LATERAL (SELECT designation FROM attributions WHERE tracklet_id = t.tracklet_id OFFSET 0) a
        ORDER BY 1, 2
    """
    return copy_out(connection, query, CANDIDATE, [array_literal(cluster_ids)])


def read_lone_ends(connection: Connection, cluster_ids: Ints) -> NDArray[np.void]:
    """The first and last MEMBER of each of these clusters that holds no tracklet."""
    query = """
        SELECT m.* FROM unnest(%s::bigint[]) c (id), LATERAL (
            SELECT m.*, row_number() OVER (ORDER BY o.mjd_utc) AS place, count(*) OVER () AS size
            FROM cluster_members m, observation_by_id(m.observation_id, m.lunation) o
            WHERE m.cluster_id = c.id AND NOT m.outlier AND NOT EXISTS (
                SELECT FROM cluster_members WHERE cluster_id = c.id AND tracklet_id IS NOT NULL)
        ) m WHERE place IN (1, size)
    """
    return copy_out(connection, query, MEMBER, [array_literal(cluster_ids)])


def read_members(connection: Connection, cluster_ids: Ints) -> NDArray[np.void]:
    return read_by_id(connection, "cluster_members", "cluster_id", cluster_ids, MEMBER)
