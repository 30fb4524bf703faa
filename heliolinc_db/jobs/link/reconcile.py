"""Work units that compare clusters with one another, and read only their own observations."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from heliolinc_db.jobs.link.batches import batches_of
from heliolinc_db.jobs.link.limits import record_limits
from heliolinc_db.jobs.link.loading import RegionRows
from heliolinc_db.jobs.link.planning.reach import are_improved
from heliolinc_db.jobs.link.results import Writer
from heliolinc_db.jobs.link.shortcuts import elements_of_clusters
from heliolinc_db.jobs.link.stored_clusters import Ids, StoredClusters
from heliolinc_db.linking.clusters import Clusters
from heliolinc_db.linking.extend.seeds import seeds_of_clusters
from heliolinc_db.linking.limits import LimitLog
from heliolinc_db.linking.preset import Preset
from heliolinc_db.linking.region.observations import STORED
from heliolinc_db.linking.select.joining import joint_clusters
from heliolinc_db.linking.select.linkage_set import LinkageSet
from heliolinc_db.linking.select.outcome import conclude
from heliolinc_db.linking.select.similarity import neighbouring, similar_orbits
from heliolinc_db.ragged import lookup
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.runs.clusters import read_clusters
from heliolinc_db.store.runs.current import CurrentClusters
from heliolinc_db.workers import Workers


@dataclass(frozen=True)
class Comparer:
    connection: Connection
    current: CurrentClusters
    unit_id: int
    preset: Preset
    budget: int
    workers: Workers
    limits: LimitLog  # those that bind outside any work region

    def reconcile(self) -> dict[str, int]:
        """Clusters that two units gave the same observation merge, or else the better one wins."""
        overlaps = self.current.overlaps(self.connection)
        for linkage_set, fitted in self._components(overlaps["first"], overlaps["second"]):
            linkage_set.contest(fitted)
            linkage_set.follow()
        return {"pairs": int((overlaps["first"] != overlaps["second"]).sum())}

    def join(self) -> dict[str, int]:
        """Clusters with similar orbits merge if one orbit fits both."""
        connection = self.connection
        made = self.current.made_since(connection, 0)
        if not len(improved := made["cluster_id"][made["accepted"] & are_improved(made)]):
            return {}
        orbits = elements_of_clusters(connection, self.current.linkages(connection)["cluster_id"])
        is_new = np.isin(orbits["cluster_id"], improved)
        pairs = orbits["cluster_id"][neighbouring(orbits, is_new, self.limits)]
        if not pairs.size:
            return {}
        clusters = read_clusters(connection, np.unique(pairs))
        ids = clusters["cluster_id"]
        matches = similar_orbits(clusters, lookup(ids, pairs.ravel()).reshape(2, -1))
        first, second = ids[matches["first"]], ids[matches["second"]]
        for linkage_set, fitted in self._components(first, second):
            a, b = (lookup(fitted["parent_cluster_id"], end) for end in (first, second))
            here = (a >= 0) & (b >= 0)
            joint = joint_clusters(linkage_set, fitted, a[here], b[here], matches["state"][here])
            linkage_set.add(fitted)
            linkage_set.contest(joint)
        return {"pairs": len(matches), "fitted": len(matches)}

    def _components(self, first: Ids, second: Ids) -> Iterator[tuple[LinkageSet, Clusters]]:
        """Load the clusters that these pairs connect, some components at a time, and fit each.

        What the caller leaves in the linkage set is stored in their place.
        """
        connection = self.connection
        for ids in batches_of(connection, np.stack([first, second]), max(self.budget // 2, 1)):
            stored_clusters = StoredClusters.read(connection, self.current, ids)
            rows = RegionRows.around(connection, np.empty(0, STORED))
            loaded = rows.with_members(connection, stored_clusters.members).loaded(
                connection, self.workers
            )
            linkage_set = LinkageSet(loaded.region, self.preset, loaded.vetoes(connection))
            stored = loaded.clusters(stored_clusters.linkages, stored_clusters.members)
            yield linkage_set, linkage_set.refit(seeds_of_clusters(stored))
            outcome = conclude(linkage_set)
            outcome.keep_chance_of(stored_clusters.linkages)
            Writer(connection, self.current, self.unit_id, loaded, stored_clusters).finish(outcome)
            record_limits(
                connection, self.current.run_id, self.unit_id, linkage_set.limits, loaded.region
            )
