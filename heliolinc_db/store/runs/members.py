"""The members of clusters, and the clusters that hold an observation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints, group_numbers, joined, lookup, pick, run_starts
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in
from heliolinc_db.store.core.ranges import read_by_id

MEMBERSHIP = np.dtype([("cluster_id", "i8"), ("observation_id", "i8"), ("lunation", "i4")])
Members = NDArray[np.void]
HOLDER = np.dtype([("observation_id", "i8"), ("cluster_id", "i8")])
Holders = NDArray[np.void]
_LIST_SLOTS = 64
_LISTS_EACH = 1024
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
    """All of each cluster's, together."""
    copy_in(connection, "cluster_members", columns)
    _insert_lists(connection, columns)


def _insert_lists(connection: Connection, columns: Mapping[str, Any]) -> None:
    """The same members, in the two tables that the second release promised."""
    starts = run_starts(columns["cluster_id"])
    number, slot = np.divmod(np.arange(starts[-1]) - starts[group_numbers(starts)], _LIST_SLOTS)
    list_ids = columns["cluster_id"] * _LISTS_EACH + number
    listed = {name: columns[name] for name in ("observation_id", "tracklet_id", "lunation")}
    copy_in(connection, "member_lists", listed | {"list_id": list_ids, "slot": slot})
    firsts = np.flatnonzero(slot == 0)
    sizes = np.diff(firsts, append=len(slot))
    for size in np.unique(sizes):  # The arrays of one COPY have one length.
        places = firsts[sizes == size, None] + np.arange(size)
        bits = 1 << np.arange(size)
        lists = {
            "cluster_id": columns["cluster_id"][places[:, 0]],
            "list_id": list_ids[places[:, 0]],
            "held": bits.sum(),
            "outliers": columns["outlier"][places] @ bits,
            "residuals_ra_arcsec": np.ma.array(columns["residual_ra_arcsec"][places]),
            "residuals_dec_arcsec": np.ma.array(columns["residual_dec_arcsec"][places]),
        }
        copy_in(connection, "cluster_lists", lists)
