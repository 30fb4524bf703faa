"""What linking a work region comes to: clusters, accepted or not, and the tests that decided."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.clusters import NONE, Clusters
from heliolinc_db.linking.extend.nights import enough_nights
from heliolinc_db.linking.region.work_region import FREE
from heliolinc_db.linking.select.choice import choose
from heliolinc_db.linking.select.linkage_set import LinkageSet
from heliolinc_db.linking.select.validation import RESULT, Test, results_until_failure, tests
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.ragged import elements_of_runs, group_numbers, is_among, joined, lookup, pick


@dataclass(frozen=True)
class Outcome:
    clusters: Clusters
    results: NDArray[np.void]  # RESULT, in the order of testing; a cluster's last is its verdict

    @property
    def accepted(self) -> NDArray[np.bool_]:
        return self.failed_tests() == b""

    def failed_tests(self) -> NDArray[np.bytes_]:
        """The test that rejected each cluster, or empty."""
        names = np.zeros(len(self.clusters), RESULT["test"])
        names[self.results["cluster"]] = np.where(self.results["passed"], b"", self.results["test"])
        return names

    def keep_chance_of(self, parents: NDArray[np.void]) -> None:
        """Where the background was not loaded, a cluster is no surer than the one it grew from."""
        place = lookup(parents["cluster_id"], self.clusters["parent_cluster_id"])
        earlier_chance = np.append(parents["chance"], 0.0)[place]
        self.clusters.records["chance"] = np.maximum(self.clusters["chance"], earlier_chance)

    def take(self, which: NDArray[np.bool_] | NDArray[np.int64]) -> "Outcome":
        """Places must be in rising order."""
        kept = np.zeros(len(self.clusters), bool)
        kept[which] = True
        if kept.all():
            return self
        results = pick(self.results, kept[self.results["cluster"]])
        results["cluster"] = (np.cumsum(kept) - 1)[results["cluster"]]
        return Outcome(self.clusters.take(kept), results)

    def __add__(self, other: "Outcome") -> "Outcome":
        results = joined([self.results, other.results], RESULT)
        results["cluster"][len(self.results) :] += len(self.clusters)
        return Outcome(Clusters.join([self.clusters, other.clusters]), results)


NOTHING = Outcome(Clusters.join([]), np.empty(0, RESULT))


def judged(
    linkage_set: LinkageSet, linkages: Clusters, others: Clusters = NOTHING.clusters
) -> Outcome:
    """Some of the current linkages, and then clusters that are not among them."""
    clusters = Clusters.join([linkages, others]) if len(others) else linkages
    groups = clusters.groups
    is_current = np.repeat([True, False], [len(linkages), len(others)])
    taken = groups.count_of(linkage_set.region.owner[groups.rows] != FREE) * ~is_current
    overlap = Test("overlap", taken, 0, is_current)
    sequence = [*tests(clusters, linkage_set.preset, linkage_set.vetoes), overlap]
    return Outcome(clusters, results_until_failure(sequence))


def conclude(linkage_set: LinkageSet, proposed: Outcome = NOTHING) -> Outcome:
    """`proposed` has a seeder's own clusters and tests, to which `origin` points."""
    fitted = judged(linkage_set, linkage_set.current, _worth_keeping(linkage_set))
    clusters = fitted.clusters
    earlier = pick(proposed.results, np.argsort(proposed.results["cluster"], kind="stable"))
    first = np.searchsorted(earlier["cluster"], clusters["origin"], "left")
    stop = np.searchsorted(earlier["cluster"], clusters["origin"], "right")
    inherited = pick(earlier, elements_of_runs(first, stop - first))
    inherited["cluster"] = np.repeat(np.arange(len(clusters)), stop - first)
    fitted = Outcome(clusters, joined([inherited, fitted.results], RESULT))
    return fitted + proposed.take(~proposed.accepted)


def _worth_keeping(linkage_set: LinkageSet) -> Clusters:
    """Of the many doubtful clusters, the best one for any free observation."""
    pool = Clusters.join(linkage_set.doubtful).distinct()
    pool = pool.take(~is_among(pool.digests(), linkage_set.current.digests()))
    free = pool.groups.count_of(linkage_set.region.owner[pool.groups.rows] == FREE)
    kept = pool["origin"] != NONE
    for group in (
        free == pool["n_members"],
        (free < pool["n_members"]) & (2 * free >= pool["n_members"]) & enough_nights(pool),
    ):
        places = np.flatnonzero(group & (pool["log_odds"] > 0))
        kept[places[choose(pool.take(places))]] = True
    return pool.take(kept)


def member_tracklets(clusters: Groups, tracklets: Groups) -> NDArray[np.int64]:
    """For each member, the largest tracklet that holds it and lies within its cluster, or NONE."""
    member_of = group_numbers(clusters.starts)
    by_first = np.argsort(tracklets.first_rows, kind="stable")
    beginning = np.bincount(tracklets.first_rows, minlength=clusters.rows.max() + 1)
    counts = beginning[clusters.rows]
    tried = by_first[elements_of_runs((np.cumsum(beginning) - beginning)[clusters.rows], counts)]
    cluster, groups = np.repeat(member_of, counts), tracklets.take(tried)
    keys = member_of << 32 | clusters.rows
    wanted = np.repeat(cluster, groups.sizes) << 32 | groups.rows
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    inside = np.repeat(groups.count_of(keys[places] != wanted) == 0, groups.sizes)
    owners, places = np.repeat(tried, groups.sizes)[inside], places[inside]
    out, largest_last = np.full(len(keys), NONE), np.argsort(tracklets.sizes[owners], kind="stable")
    out[places[largest_last]] = owners[largest_last]
    return out
