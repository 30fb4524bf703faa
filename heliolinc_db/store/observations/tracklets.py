"""Tracklets and their members, and what was capped while forming them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints, joined
from heliolinc_db.store.core.connection import Connection, reserve_ids
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal, read_by_id
from heliolinc_db.store.observations.nights import AMONG, Nights, among
from heliolinc_db.store.observations.regions import LIVE, Bounds, read_region

MEMBERSHIP = np.dtype([("tracklet_id", "i8"), ("observation_id", "i8")])
Memberships = NDArray[np.void]
TRACKLET = np.dtype([("tracklet_id", "i8"), ("n_observations", "i4"), ("is_whole", "?")])
MEASURED = np.dtype(
    [("tracklet_id", "i8"), ("mjd_utc", "f8"), ("ra_deg", "f8"), ("dec_deg", "f8"),
     ("sigma_rate_deg_per_day", "f4"), ("mag", "f4"), ("name", "S24"), ("followed", "?")]
)  # fmt: skip
UNFORMED = "(station, night) IN (SELECT station, night FROM nights WHERE NOT tracklets_formed)"


def read_unformed(connection: Connection, bounds: Bounds) -> NDArray[np.void]:
    """The live observations of the nights whose tracklets are yet to be formed."""
    return read_region(connection, bounds, f"{LIVE} AND {UNFORMED}")


def read_memberships(connection: Connection, observation_ids: Ints) -> Memberships:
    return read_by_id(
        connection, "tracklet_observations", "observation_id", observation_ids, MEMBERSHIP
    )


def read_tracklets(
    connection: Connection, tracklet_ids: Ints, lunations: NDArray[np.int32]
) -> NDArray[np.void]:
    source = "(SELECT *, name IS NOT NULL OR followed AS is_whole FROM tracklets) t"
    parts = []
    for lunation in np.unique(lunations):
        ids = tracklet_ids[lunations == lunation]
        where = f"lunation = {lunation:d}"
        parts.append(read_by_id(connection, source, "tracklet_id", ids, TRACKLET, where))
    return joined(parts, TRACKLET)


def read_tracklets_of(
    connection: Connection, bounds: Bounds, nights: Nights
) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """The region's tracklets on some nights, as MEASURED, and their members. Both are by id."""
    query = f"SELECT * FROM tracklets WHERE {bounds.condition()} AND {AMONG}"
    rows = copy_out(connection, query, MEASURED, among(nights["station"], nights["night"]))
    ids = rows["tracklet_id"]
    members = read_by_id(connection, "tracklet_observations", "tracklet_id", ids, MEMBERSHIP)
    return rows[np.argsort(ids)], members[np.argsort(members["tracklet_id"], kind="stable")]


def delete_tracklets(connection: Connection, bounds: Bounds, tracklet_ids: Ints) -> None:
    """A linkage that holds one of them is stale from now on."""
    if len(tracklet_ids):
        chosen = "tracklet_id = ANY(%s::bigint[])"
        ids = [array_literal(tracklet_ids)]
        connection.execute(
            """
            INSERT INTO stale_clusters
            SELECT DISTINCT cluster_id, lunation FROM unnest(%s::bigint[]) AS gone (tracklet_id)
            JOIN tracklet_observations USING (tracklet_id)
            JOIN cluster_members USING (tracklet_id, observation_id)
            JOIN linkages USING (cluster_id) ON CONFLICT DO NOTHING
            """,
            ids,
        )
        connection.execute(f"DELETE FROM tracklets WHERE {bounds.condition()} AND {chosen}", ids)
        for table in ("tracklet_observations", "arrows", "tracklet_scores"):
            connection.execute(f"DELETE FROM {table} WHERE {chosen}", ids)


def insert_tracklets(
    connection: Connection, columns: Mapping[str, Any], observation_ids: Ints
) -> None:
    """`observation_ids` lists each tracklet's members in turn."""
    sizes = columns["n_observations"]
    ids = reserve_ids(connection, "tracklet_ids", len(sizes)) + np.arange(len(sizes))
    copy_in(connection, "tracklets", {"tracklet_id": ids, **columns})
    order = np.argsort(observation_ids, kind="stable")  # That of the primary key is the quickest.
    members = {
        "tracklet_id": np.repeat(ids, sizes)[order],
        "observation_id": observation_ids[order],
    }
    copy_in(connection, "tracklet_observations", members)


def forget_formation_clumps(connection: Connection, bounds: Bounds) -> None:
    connection.execute(
        f"DELETE FROM clumps WHERE run_id IS NULL AND night BETWEEN %s AND %s AND {UNFORMED}",
        [bounds.first_night, bounds.last_night],
    )


def insert_clumps(
    connection: Connection, clumps: NDArray[np.void], run_id: int | None, cause: str
) -> None:
    columns = {name: clumps[name] for name in clumps.dtype.names or ()}
    copy_in(connection, "clumps", {"run_id": run_id, "cause": cause, **columns})


def read_members(connection: Connection, tracklet_ids: Ints) -> Memberships:
    return read_by_id(connection, "tracklet_observations", "tracklet_id", tracklet_ids, MEMBERSHIP)
