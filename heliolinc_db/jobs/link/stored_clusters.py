"""Which stored clusters a work unit must load: those whose orbits lead to its observations."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.link.loading import RegionRows
from heliolinc_db.jobs.link.shortcuts import worth_screening
from heliolinc_db.linking.extend.gathering import Access
from heliolinc_db.linking.extend.screen import NO_MATCH
from heliolinc_db.linking.forces.screening import best_matches_with_forces
from heliolinc_db.linking.limits import LimitLog
from heliolinc_db.linking.region.work_region import FREE
from heliolinc_db.ragged import lookup, pick
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.runs import clusters as store
from heliolinc_db.store.runs.clusters import ClusterRows
from heliolinc_db.store.runs.current import CurrentClusters
from heliolinc_db.store.runs.members import Holders, Members, read_members
from heliolinc_db.workers import Workers

Ids = NDArray[np.int64]
Pairs = NDArray[np.int64]
"""Two rows of cluster ids. A cluster with no partner is paired with itself."""
NO_IDS: Ids = np.zeros(0, np.int64)
_NOBODY = -2  # An owner that no row has; and every owner that a screened orbit does not have.


@dataclass(frozen=True)
class StoredClusters:
    """Current clusters, and rejected ones that more nights might confirm, with their members."""

    linkages: ClusterRows
    members: Members
    near_misses: ClusterRows
    near_miss_members: Members

    @staticmethod
    def read(
        connection: Connection,
        current: CurrentClusters,
        linkage_ids: Ids,
        near_miss_ids: Ids = NO_IDS,
        taken: Ids = NO_IDS,
    ) -> "StoredClusters":
        """A near miss is left out if a current cluster holds any of it, or any is `taken`."""
        members = read_members(connection, near_miss_ids)
        held = current.holders_of(connection, members["observation_id"])["observation_id"]
        spoiled = members["cluster_id"][np.isin(members["observation_id"], np.append(held, taken))]
        return StoredClusters(
            store.read_clusters(connection, linkage_ids),
            read_members(connection, linkage_ids),
            store.read_clusters(connection, np.setdiff1d(near_miss_ids, spoiled)),
            pick(members, ~np.isin(members["cluster_id"], spoiled)),
        )


def alone(ids: Ids) -> Pairs:
    return np.stack([ids, ids])


def screen(
    connection: Connection,
    region_rows: RegionRows,
    holders: Holders,
    linkage_ids: Ids,
    near_miss_ids: Ids,
    workers: Workers,
    limits: LimitLog,
) -> tuple[Pairs, Ids]:
    """Keep the clusters that match some of the rows; pair a linkage with what holds its match."""
    if not len(region_rows.observations) or not len(linkage_ids) + len(near_miss_ids):
        return alone(NO_IDS), NO_IDS
    region = region_rows.loaded(connection, workers).region
    holder_ids, owner = np.unique(holders["cluster_id"], return_inverse=True)
    region.owner[region.seen.rows_of(holders["observation_id"])] = owner
    region.recount()
    index = region.index(np.ones(len(region.seen), bool))
    linkage_ids = worth_screening(connection, workers, linkage_ids, region.seen, region.planets)
    kept = []
    for ids, may_merge in ((linkage_ids, True), (near_miss_ids, False)):
        found = [alone(NO_IDS)]
        for clusters in store.cluster_batches(connection, ids):
            times = np.concatenate(
                [clusters["epoch_mjd_tdb"], index.station_nights["first_mjd_tdb"]]
            )
            own = lookup(holder_ids, clusters["cluster_id"])
            wide = index._replace(planets=planets_around(times))
            access = Access(free=True, others=may_merge, own=False, owner=_NOBODY)
            owners = np.where(own < 0, _NOBODY, own)
            matched = best_matches_with_forces(clusters, owners, wide, access, workers, limits)
            pairs = alone(clusters["cluster_id"])
            pairs[1, matched > FREE] = holder_ids[matched[matched > FREE]]
            found.append(pairs[:, matched != NO_MATCH])
        kept.append(np.hstack(found))
    return kept[0], kept[1][0]
