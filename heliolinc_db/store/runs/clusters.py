"""Clusters, their arrows and their validation results."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints, pick
from heliolinc_db.store.core.connection import Connection, reserve_ids
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal, read_by_id

CLUSTER = np.dtype(
    [("cluster_id", "i8"), ("first_mjd_utc", "f8"), ("last_mjd_utc", "f8"), ("chi2", "f8"),
     ("log_odds", "f8"), ("chance", "f8"), ("h_mag", "f8"), ("n_observations", "i4"),
     ("n_nights", "i4"), ("n_tracklet_nights", "i4"), ("epoch_mjd_tdb", "f8"), ("state", "f8", 6),
     ("covariance", "f8", (6, 6)), ("push", "f8", 4), ("coma_km", "f8"), ("orbit_holds", "?")]
)  # fmt: skip
ClusterRows = NDArray[np.void]
CLUSTERS_AT_ONCE = 200_000  # bounds memory only
_ID = np.dtype([("cluster_id", "i8")])
_SIZE = np.dtype(
    [("cluster_id", "i8"), ("first_mjd_utc", "f8"), ("ra_deg", "f8"), ("n_observations", "i4")]
)


def read_clusters(connection: Connection, ids: Ints) -> ClusterRows:
    """In an order that does not depend on their ids, which depend on the order of commits."""
    rows = read_by_id(connection, "clusters", "cluster_id", ids, CLUSTER)
    return pick(rows, np.lexsort((rows["state"][:, 0], rows["first_mjd_utc"])))


def read_sizes(connection: Connection, ids: Ints) -> NDArray[np.void]:
    """Likewise in an order that does not depend on their ids."""
    rows = read_by_id(connection, "clusters", "cluster_id", ids, _SIZE)
    return pick(rows, np.lexsort((rows["ra_deg"], rows["first_mjd_utc"])))


def cluster_batches(connection: Connection, ids: Ints) -> Iterator[ClusterRows]:
    for start in range(0, len(ids), CLUSTERS_AT_ONCE):
        yield read_clusters(connection, ids[start : start + CLUSTERS_AT_ONCE])


def read_vetoes(connection: Connection) -> NDArray[np.void]:
    query = "SELECT *, count(*) OVER (PARTITION BY linkage_id) AS size FROM vetoes"
    return copy_out(
        connection, query, [("observation_id", "i8"), ("linkage_id", "i8"), ("size", "i8")]
    )


def new_cluster_ids(connection: Connection, count: int) -> Ints:
    return reserve_ids(connection, "cluster_ids", count) + np.arange(count)


def insert_clusters(
    connection: Connection,
    clusters: Mapping[str, Any],
    validations: Mapping[str, Any],
) -> None:
    """All of one work unit."""
    copy_in(connection, "clusters", clusters)
    connection.execute(
        "UPDATE work_units SET n_stored_clusters = n_stored_clusters + %s"
        " WHERE run_id = %s AND unit_id = %s",
        [len(clusters["cluster_id"]), clusters["run_id"], clusters["unit_id"]],
    )
    copy_in(connection, "validations", validations)


def insert_arrows(connection: Connection, columns: Mapping[str, Any]) -> None:
    copy_in(connection, "arrows", columns)


def stale_cluster_ids(connection: Connection) -> Ints:
    return copy_out(connection, "SELECT cluster_id FROM stale_clusters", _ID)["cluster_id"]


def mark_failing_as_stale(
    connection: Connection, max_chance: float, max_reduced_chi2: float
) -> None:
    """Have the next run judge again the linkages that only looser limits than these admit."""
    connection.execute(
        """
        INSERT INTO stale_clusters
        SELECT cluster_id, (SELECT min(lunation) FROM cluster_members m
                            WHERE m.cluster_id = l.cluster_id)
        FROM linkages l WHERE chance > %s OR chi2 / greatest(2 * n_observations - 6, 1) > %s
        ON CONFLICT DO NOTHING
        """,
        [max_chance, max_reduced_chi2],
    )


def insert_failure(connection: Connection, run_id: int, observation_ids: Ints, reason: str) -> None:
    connection.execute(
        "INSERT INTO failures VALUES (%s, %s::bigint[], %s)",
        [run_id, array_literal(observation_ids), reason],
    )
