"""Work units that compare clusters with one another, and read only their own observations."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from heliolinc_db.jobs.link.batches import batches_of
from heliolinc_db.jobs.link.loading import Material
from heliolinc_db.jobs.link.results import Writer
from heliolinc_db.jobs.link.stored_clusters import Earlier, Ids
from heliolinc_db.linking.candidates import Candidates
from heliolinc_db.linking.extend.seeds import seeds_of_candidates
from heliolinc_db.linking.preset import Preset
from heliolinc_db.linking.region.observations import STORED
from heliolinc_db.linking.select.joining import joint_candidates
from heliolinc_db.linking.select.linkage_set import Holdings
from heliolinc_db.linking.select.outcome import conclude
from heliolinc_db.ragged import lookup
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.runs.clusters import read_clusters
from heliolinc_db.store.runs.current import Standing
from heliolinc_db.workers import Workers


@dataclass(frozen=True)
class Comparer:
    connection: Connection
    standing: Standing
    unit_id: int
    preset: Preset
    budget: int
    workers: Workers

    def reconcile(self) -> dict[str, int]:
        """Clusters that two units gave the same observation merge, or else the better one wins."""
        overlaps = self.standing.overlaps(self.connection)
        for holdings, fitted in self._tangles(overlaps["first"], overlaps["second"]):
            holdings.contest(fitted)
            holdings.follow(np.ones(len(holdings), bool))
        return {"pairs": int((overlaps["first"] != overlaps["second"]).sum())}

    def join(self) -> dict[str, int]:
        """Clusters with similar orbits merge if one orbit fits both."""
        from heliolinc_db.linking.select.similarity import similar_orbits  # It needs scipy.

        clusters = read_clusters(self.connection, self.standing.ids(self.connection))
        ids = clusters["cluster_id"]
        matches = similar_orbits(clusters, np.isin(ids, self.standing.added_ids(self.connection)))
        first, second = ids[matches["first"]], ids[matches["second"]]
        for holdings, fitted in self._tangles(first, second):
            a, b = (lookup(fitted["parent_cluster_id"], end) for end in (first, second))
            here = (a >= 0) & (b >= 0)
            joint = joint_candidates(holdings, fitted, a[here], b[here], matches["state"][here])
            holdings.add(fitted)
            holdings.contest(joint)
        return {"pairs": len(matches), "fitted": len(matches)}

    def _tangles(self, first: Ids, second: Ids) -> Iterator[tuple[Holdings, Candidates]]:
        """Load the clusters that these pairs connect, some tangles at a time, and fit each.

        What the caller leaves standing in the holdings is stored in their place.
        """
        connection = self.connection
        for ids in batches_of(connection, np.stack([first, second]), max(self.budget // 2, 1)):
            earlier = Earlier.read(connection, self.standing, ids)
            material = Material.around(connection, np.empty(0, STORED))
            scene = material.with_members(connection, earlier.members).scene(
                connection, self.workers
            )
            holdings = Holdings(scene.field, self.preset, scene.vetoes(connection))
            stored = scene.candidates(earlier.linkages, earlier.members)
            yield holdings, holdings.refit(seeds_of_candidates(stored))
            outcome = conclude(holdings)
            outcome.keep_doubt_of(earlier.linkages)
            Writer(connection, self.standing, self.unit_id, scene, earlier).finish(outcome)
