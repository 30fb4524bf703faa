"""A work unit's earlier clusters, loaded in batches, since their members can be many."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.link.loading import Material, Scene
from heliolinc_db.jobs.link.stored_clusters import NO_IDS, Earlier, Ids, Pairs
from heliolinc_db.ragged import lookup
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.runs.clusters import read_sizes
from heliolinc_db.store.runs.current import Standing
from heliolinc_db.workers import Workers


def batches_of(connection: Connection, pairs: Pairs, room: int) -> list[Ids]:
    """Batches of about `room` observations, which keep the two clusters of each pair together."""
    clusters = read_sizes(connection, np.union1d(*pairs))
    ids, sizes = clusters["cluster_id"], clusters["n_observations"]
    if sizes.sum() <= room:
        return [ids] if len(ids) else []
    from scipy.sparse import coo_array, csgraph

    ends = lookup(ids, pairs[0]), lookup(ids, pairs[1])
    graph = coo_array((np.ones(len(ends[0])), ends), (len(ids), len(ids)))
    tangle = csgraph.connected_components(graph, directed=False)[1]
    batch = (np.cumsum(np.bincount(tangle, sizes)) // room)[tangle]
    return [ids[batch == number] for number in np.unique(batch)]


class Backlog:
    """Each batch meets what the earlier ones left of the region. The near misses come last."""

    def __init__(
        self,
        connection: Connection,
        standing: Standing,
        material: Material,
        holders: NDArray[np.void],
        linkages: Pairs,
        near_miss_ids: Ids,
        budget: int,
    ) -> None:
        """`holders` has the material's observations that standing clusters hold."""
        self._connection, self._standing = connection, standing
        self._material, self._holders = material, holders
        self._near_miss_ids, self._taken = near_miss_ids, NO_IDS
        n_free = len(material.observations) - len(holders)
        room = max(budget - n_free, budget // 4, 1)
        self._batches = deque(batches_of(connection, linkages, room) or [NO_IDS])

    def __bool__(self) -> bool:
        return bool(self._batches)

    def load(self, workers: Workers) -> tuple[Scene | None, Earlier]:
        """The next batch, with no scene if it has no observation."""
        connection, holders, ids = self._connection, self._holders, self._batches.popleft()
        near_miss_ids = NO_IDS if self else self._near_miss_ids
        earlier = Earlier.read(connection, self._standing, ids, near_miss_ids, self._taken)
        held = holders["observation_id"][~np.isin(holders["cluster_id"], ids)]
        material = self._material.without(np.concatenate([held, self._taken]))
        if not self:
            del self._material, self._holders, holders
        material = material.with_members(
            connection, np.concatenate([earlier.members, earlier.near_miss_members])
        )
        return material.scene(connection, workers) if len(material.observations) else None, earlier

    def withhold(self, observation_ids: Ids) -> None:
        """Keep what a batch now holds from the later ones."""
        self._taken = np.concatenate([self._taken, observation_ids])
