"""A work unit's stored clusters, loaded in batches, since their members can be many."""

from collections import deque

import numpy as np

from heliolinc_db.jobs.link.loading import LoadedRegion, RegionRows
from heliolinc_db.jobs.link.stored_clusters import NO_IDS, Ids, Pairs, StoredClusters
from heliolinc_db.ragged import lookup
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.runs.clusters import read_sizes
from heliolinc_db.store.runs.current import CurrentClusters
from heliolinc_db.store.runs.members import Holders
from heliolinc_db.workers import Workers


def batches_of(connection: Connection, pairs: Pairs, capacity: int) -> list[Ids]:
    """Batches of about `capacity` observations, which keep the clusters of a pair together."""
    clusters = read_sizes(connection, np.union1d(*pairs))
    ids, sizes = clusters["cluster_id"], clusters["n_observations"]
    if sizes.sum() <= capacity:
        return [ids] if len(ids) else []
    from scipy.sparse import coo_array, csgraph

    ends = lookup(ids, pairs[0]), lookup(ids, pairs[1])
    graph = coo_array((np.ones(len(ends[0])), ends), (len(ids), len(ids)))
    component = csgraph.connected_components(graph, directed=False)[1]
    batch = (np.cumsum(np.bincount(component, sizes)) // capacity)[component]
    return [ids[batch == number] for number in np.unique(batch)]


class ClusterBatches:
    """Each batch meets what the earlier ones left of the region. The near misses come last."""

    def __init__(
        self,
        connection: Connection,
        current: CurrentClusters,
        rows: RegionRows,
        holders: Holders,
        linkages: Pairs,
        near_miss_ids: Ids,
        budget: int,
    ) -> None:
        """`holders` has the region's observations that current clusters hold."""
        self._connection, self._current = connection, current
        self._region_rows, self._holders = rows, holders
        self._near_miss_ids = near_miss_ids
        self._taken = NO_IDS
        n_free = len(rows.observations) - len(holders)
        capacity = max(budget - n_free, budget // 4, 1)
        self._batches = deque(batches_of(connection, linkages, capacity) or [NO_IDS])

    def __bool__(self) -> bool:
        return bool(self._batches)

    def load(self, workers: Workers) -> tuple[LoadedRegion | None, StoredClusters]:
        """The next batch, with no region if it has no observation."""
        connection = self._connection
        holders = self._holders
        ids = self._batches.popleft()
        near_miss_ids = NO_IDS if self else self._near_miss_ids
        stored = StoredClusters.read(connection, self._current, ids, near_miss_ids, self._taken)
        held = holders["observation_id"][~np.isin(holders["cluster_id"], ids)]
        rows = self._region_rows.without(np.concatenate([held, self._taken]))
        if not self:
            del self._region_rows, self._holders, holders
        rows = rows.with_members(connection, stored.members, stored.near_miss_members)
        loaded = rows.loaded(connection, workers) if len(rows.observations) else None
        return loaded, stored

    def withhold(self, observation_ids: Ids) -> None:
        """Keep what a batch now holds from the later ones."""
        self._taken = np.concatenate([self._taken, observation_ids])
