"""The members of clusters, in lists that the versions of a linkage share (schema/52_members.sql).

A cluster keeps the lists of those that it grew from, and makes a new one of what it added. That
also takes in each list that is no larger, as a binary counter carries, so that a linkage which
grows every night holds only a few short lists.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints, elements_of_runs, group_numbers, lookup, pick, run_starts
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in
from heliolinc_db.store.core.partitions import LISTS_PER_CLUSTER, cover_ids
from heliolinc_db.store.core.ranges import read_by_id

SLOTS = 64  # the bits of a bigint
MEMBERSHIP = np.dtype([("cluster_id", "i8"), ("observation_id", "i8"), ("lunation", "i4")])
LISTED = np.dtype([*MEMBERSHIP.descr, ("tracklet_id", "i8"), ("list_id", "i8"), ("slot", "i4")])
Members = NDArray[np.void]
HOLDER = np.dtype([("observation_id", "i8"), ("cluster_id", "i8")])
Holders = NDArray[np.void]
_SLOT = np.dtype([("observation_id", "i8"), ("list_id", "i8"), ("slot", "i4")])
_HOLDING = np.dtype([("list_id", "i8"), ("cluster_id", "i8"), ("held", "i8")])
_HELD = "(SELECT * FROM cluster_lists JOIN member_lists USING (list_id)) m"
_IS_HELD = "held >> slot & 1 <> 0"


def read_members(
    connection: Connection, cluster_ids: Ints, dtype: np.dtype[np.void] = MEMBERSHIP
) -> Members:
    """As MEMBERSHIP, or as LISTED."""
    return read_by_id(connection, _HELD, "cluster_id", cluster_ids, dtype, _IS_HELD)


def read_holders(
    connection: Connection, observation_ids: Ints, are_wanted: Callable[[Ints], NDArray[np.bool_]]
) -> Holders:
    """The wanted clusters that hold each of these observations.

    The join is made here, since the server would look a list up again for each of its members.
    """
    slots = read_by_id(connection, "member_lists", "observation_id", observation_ids, _SLOT)
    if not len(slots):
        return np.empty(0, HOLDER)
    holdings = read_by_id(connection, "cluster_lists", "list_id", slots["list_id"], _HOLDING)
    holdings = pick(holdings, are_wanted(holdings["cluster_id"]))
    holdings = pick(holdings, np.argsort(holdings["list_id"], kind="stable"))
    lists = np.ascontiguousarray(holdings["list_id"])
    first = np.searchsorted(lists, slots["list_id"])
    counts = np.searchsorted(lists, slots["list_id"], "right") - first
    holdings = pick(holdings, elements_of_runs(first, counts))
    slots = pick(slots, np.repeat(np.arange(len(slots)), counts))
    holders = np.empty(len(slots), HOLDER)
    holders["observation_id"] = slots["observation_id"]
    holders["cluster_id"] = holdings["cluster_id"]
    return pick(holders, holdings["held"] >> slots["slot"] & 1 != 0)


def insert_members(
    connection: Connection, members: Mapping[str, Any], may_share: NDArray[np.bool_], known: Members
) -> None:
    """`members` has the columns of cluster_members, in order of cluster; a tracklet is -1 for none.

    `known` is LISTED, with each observation once. Only those that `may_share` use its lists.
    """
    cluster_ids = members["cluster_id"]
    place = lookup(known["observation_id"], members["observation_id"])
    was = pick(np.append(known, np.zeros(1, LISTED)), place)
    shared = may_share & (place >= 0) & (was["tracklet_id"] == members["tracklet_id"])
    shared[shared] = ~_carried(cluster_ids, shared, was["list_id"][shared])

    list_ids, slots, new = was["list_id"].copy(), was["slot"].astype(np.int64), ~shared
    starts = run_starts(cluster_ids[new])
    number, slots[new] = np.divmod(np.arange(new.sum()) - starts[group_numbers(starts)], SLOTS)
    list_ids[new] = cluster_ids[new] * LISTS_PER_CLUSTER + number
    cover_ids(connection, "member_lists", list_ids[new])
    listed = {name: members[name][new] for name in ("observation_id", "lunation")}
    listed["tracklet_id"] = np.ma.masked_less(members["tracklet_id"][new], 0)
    copy_in(connection, "member_lists", listed | {"list_id": list_ids[new], "slot": slots[new]})
    cover_ids(connection, "cluster_lists", cluster_ids)
    copy_in(connection, "cluster_lists", _holdings(members, list_ids, slots))


def _carried(cluster_ids: Ints, shared: NDArray[np.bool_], list_ids: Ints) -> NDArray[np.bool_]:
    """Which of the shared members are in a list so short that they go into the new one."""
    cluster = group_numbers(run_starts(cluster_ids))
    n_added = np.bincount(cluster, ~shared)
    lists, numbers = np.unique(list_ids, return_inverse=True)
    keys, back, sizes = np.unique(
        cluster[shared] * len(lists) + numbers, return_inverse=True, return_counts=True
    )
    order = np.lexsort((sizes, keys // max(len(lists), 1)))
    holder, sizes = keys[order] // max(len(lists), 1), sizes[order]
    starts = run_starts(holder)
    first = starts[group_numbers(starts)]
    smaller = np.cumsum(sizes) - sizes
    stays = (sizes > n_added[holder] + smaller - smaller[first]) | (sizes >= SLOTS // 2)
    n_stayed = np.cumsum(stays)
    carried = np.empty(len(keys), bool)
    carried[order] = n_stayed == (n_stayed - stays)[first]  # None so far of its cluster's stays.
    return carried[back]


def _holdings(members: Mapping[str, Any], list_ids: Ints, slots: Ints) -> dict[str, Any]:
    """The columns of cluster_lists."""
    order = np.lexsort((list_ids, members["cluster_id"]))
    starts = run_starts(members["cluster_id"][order], list_ids[order])
    row, first, slots = group_numbers(starts), order[starts[:-1]], slots[order]
    bits = 1 << slots
    columns = {
        "cluster_id": members["cluster_id"][first],
        "list_id": list_ids[first],
        "held": np.bitwise_or.reduceat(bits, starts[:-1]),
        "outliers": np.bitwise_or.reduceat(bits * members["outlier"][order], starts[:-1]),
    }
    unused = np.arange(slots.max() + 1) > np.maximum.reduceat(slots, starts[:-1])[:, None]
    for axis in ("ra", "dec"):
        residuals = np.full(unused.shape, np.nan, np.float32)
        residuals[row, slots] = members[f"residual_{axis}_arcsec"][order]
        columns[f"residuals_{axis}_arcsec"] = np.ma.masked_array(residuals, unused)
    return columns
