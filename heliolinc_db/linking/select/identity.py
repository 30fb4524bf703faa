"""Lasting identities: which new cluster continues which old linkage."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.clusters import NONE
from heliolinc_db.ragged import lookup, run_starts

HEIR_SHARE = 1 / 3  # of a linkage's observations, that a cluster must hold to continue it
REVIVAL_SHARE = 2 / 3  # The same for one that was retracted, which may have been false.


@dataclass(frozen=True)
class Succession:
    heir: NDArray[np.int64]  # for each old linkage, the place of its new cluster, or NONE
    grew: NDArray[np.bool_]  # whether the heir holds all of its observations, and more
    linkage_id: NDArray[np.int64]  # for each new cluster, the oldest id that it inherits, or NONE
    split_from: NDArray[np.int64]  # for one that inherits none, a linkage that it has a part of


def succession(
    old: NDArray[np.void],
    old_members: NDArray[np.void],
    new_cluster_ids: NDArray[np.int64],
    new_members: NDArray[np.void],
    share: float = HEIR_SHARE,
) -> Succession:
    """`old` has a linkage_id and a cluster_id, and members a cluster_id and an observation_id."""
    left = lookup(old["cluster_id"], old_members["cluster_id"])
    n_members = np.bincount(left, minlength=len(old))
    again = lookup(new_members["observation_id"], old_members["observation_id"])
    joined = lookup(new_cluster_ids, new_members["cluster_id"][again[again >= 0]])
    pairs, n_shared = np.unique(left[again >= 0] << 32 | joined, return_counts=True)
    was, now = pairs >> 32, pairs & 0xFFFFFFFF

    order = np.lexsort((now, -n_shared, was))
    best = order[run_starts(was[order])[:-1]]
    best = best[n_shared[best] >= share * n_members[was[best]]]
    sizes = np.bincount(lookup(new_cluster_ids, new_members["cluster_id"]))
    heir, grew = np.full(len(old), NONE), np.zeros(len(old), bool)
    heir[was[best]] = now[best]
    grew[was[best]] = (n_shared[best] == n_members[was[best]]) & (n_shared[best] < sizes[now[best]])
    linkage_id, split_from = np.full((2, len(new_cluster_ids)), NONE)
    # Where an assignment repeats an index, the last value stays.
    newest_first = np.flatnonzero(heir != NONE)[np.argsort(-old["linkage_id"][heir != NONE])]
    linkage_id[heir[newest_first]] = old["linkage_id"][newest_first]
    largest_last = np.lexsort((-old["linkage_id"][was], n_shared))
    split_from[now[largest_last]] = old["linkage_id"][was[largest_last]]
    return Succession(heir, grew, linkage_id, np.where(linkage_id == NONE, split_from, NONE))
