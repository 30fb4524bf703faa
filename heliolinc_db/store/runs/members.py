"""The members of clusters, and the clusters that hold an observation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints, joined, lookup, pick
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in
from heliolinc_db.store.core.ranges import read_by_id

MEMBERSHIP = np.dtype([("cluster_id", "i8"), ("observation_id", "i8"), ("lunation", "i4")])
Members = NDArray[np.void]
HOLDER = np.dtype([("observation_id", "i8"), ("cluster_id", "i8")])
Holders = NDArray[np.void]
_MEMBER = np.dtype([("observation_id", "i8"), ("linkage_id", "i8")])
_LINKAGE = np.dtype([("linkage_id", "i8"), ("cluster_id", "i8")])


def read_members(connection: Connection, cluster_ids: Ints) -> Members:
    return read_by_id(connection, "cluster_members", "cluster_id", cluster_ids, MEMBERSHIP)


def read_holders(connection: Connection, observation_ids: Ints, unpublished: Ints) -> Holders:
    """The clusters that hold each of these observations: a linkage's, or one of those given."""
    rows = read_by_id(connection, "memberships", "observation_id", observation_ids, _MEMBER)
    linkages = read_by_id(connection, "linkages", "linkage_id", rows["linkage_id"], _LINKAGE)
    holders = np.empty(len(rows), HOLDER)
    holders["observation_id"] = rows["observation_id"]
    holders["cluster_id"] = linkages["cluster_id"][
        lookup(linkages["linkage_id"], rows["linkage_id"])
    ]
    if not len(unpublished):
        return holders
    recent = f"cluster_id + 0 >= {unpublished.min():d}"  # The sum keeps it off the primary key.
    more = read_by_id(
        connection, "cluster_members", "observation_id", observation_ids, HOLDER, recent
    )
    return joined([holders, pick(more, np.isin(more["cluster_id"], unpublished))], HOLDER)


def insert_members(connection: Connection, columns: Mapping[str, Any]) -> None:
    copy_in(connection, "cluster_members", columns)
