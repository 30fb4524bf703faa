"""Attributions of tracklets, and the names of linkages."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints
from heliolinc_db.store.catalog.orbits import Version
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal, read_by_id

TRACKLET = np.dtype([("tracklet_id", "i8"), ("healpix", "i8"), ("lunation", "i4"), ("night", "i4")])
Tracklets = NDArray[np.void]
LINKAGE = np.dtype([("linkage_id", "i8"), ("cluster_id", "i8"), ("n_observations", "i8")])
Linkages = NDArray[np.void]
CANDIDATE = np.dtype([("cluster_id", "i8"), ("designation", "S12")])
Candidates = NDArray[np.void]
MEMBER = np.dtype(
    [("cluster_id", "i8"), ("observation_id", "i8"), ("lunation", "i4"), ("outlier", "?")]
)


def attributed_tracklet_ids(
    connection: Connection, first_lunation: int, last_lunation: int
) -> Ints:
    """The tracklets that are a catalogue object beyond doubt, in rising order."""
    query = (
        "SELECT tracklet_id FROM attributions WHERE lunation BETWEEN %s AND %s AND NOT ambiguous"
    )
    rows = copy_out(
        connection, query, [("tracklet_id", "i8")], [int(first_lunation), int(last_lunation)]
    )
    return np.sort(rows["tracklet_id"])


def read_tracklets_after(connection: Connection, tracklet_id: int, limit: int) -> Tracklets:
    query = "SELECT * FROM tracklets WHERE tracklet_id > %s ORDER BY tracklet_id LIMIT %s"
    return copy_out(connection, query, TRACKLET, [tracklet_id, limit])


def add_attributions(
    connection: Connection, version: Version, columns: Mapping[str, Any], last_tracklet_id: int
) -> None:
    """Store them, and note that every tracklet up to `last_tracklet_id` has been matched."""
    copy_in(connection, "attributions", columns)
    connection.execute(
        "UPDATE catalog_versions SET matched_tracklet_id = %s WHERE catalog_version = %s",
        [last_tracklet_id, version.number],
    )


def forget_vanished_tracklets(connection: Connection, version: Version) -> None:
    """Tracklets are deleted only on nights that have changed, so only those are looked at."""
    changed = connection.execute(
        "SELECT lunation, max(revision), bool_and(tracklets_formed) FROM nights"
        " WHERE revision > %s GROUP BY lunation",
        [version.matched_revision],
    ).fetchall()
    for lunation, _, _ in changed if version.matched_tracklet_id else []:
        connection.execute(
            f"DELETE FROM attributions a WHERE lunation = {lunation:d} AND NOT EXISTS"
            f" (SELECT FROM tracklets t WHERE lunation = {lunation:d}"
            " AND t.tracklet_id = a.tracklet_id)"
        )
    if changed and all(formed for _, _, formed in changed):
        connection.execute(
            "UPDATE catalog_versions SET matched_revision = %s WHERE catalog_version = %s",
            [max(revision for _, revision, _ in changed), version.number],
        )


def read_uncompared_linkages(connection: Connection, version: Version) -> Linkages:
    query = """
        SELECT l.* FROM linkages l LEFT JOIN linkage_matches m USING (linkage_id)
        WHERE m.cluster_id IS DISTINCT FROM l.cluster_id OR m.catalog_version <> %s
        ORDER BY l.cluster_id
    """
    return copy_out(connection, query, LINKAGE, [version.number])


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


def reopen_freed_nights(connection: Connection) -> None:
    """Once a new catalogue is matched, have `link` search where it left a tracklet unnamed."""
    connection.execute(
        """
        WITH lapsed AS (DELETE FROM lapsed_attributions RETURNING *)
        UPDATE nights SET revision = DEFAULT WHERE (station, night) IN (
            SELECT station, night FROM lapsed JOIN tracklets t USING (tracklet_id, lunation)
            WHERE NOT EXISTS (SELECT FROM attributions a
                              WHERE a.tracklet_id = t.tracklet_id AND NOT a.ambiguous))
        """
    )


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
        FROM (SELECT linkage_id, CASE WHEN probability >= %s THEN designation END AS name
              FROM linkage_matches WHERE linkage_id = ANY(%s::bigint[])) m
        WHERE l.linkage_id = m.linkage_id AND l.known_object IS DISTINCT FROM m.name
        """,
        [least_probability, ids],
    ).rowcount


def read_members(connection: Connection, cluster_ids: Ints) -> NDArray[np.void]:
    return read_by_id(connection, "cluster_members", "cluster_id", cluster_ids, MEMBER)
