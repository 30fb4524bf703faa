"""The linkages of a work region, and how they grow, merge and settle their conflicts."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.clusters import NONE, Clusters
from heliolinc_db.linking.extend.grow import AS_IT_IS, SECURE_CHANCE, Rules
from heliolinc_db.linking.extend.nights import (
    LEAST_NIGHTS,
    are_certain,
    enough_nights,
    overdetermined,
)
from heliolinc_db.linking.extend.restarts import may_be_second_solutions, restarts
from heliolinc_db.linking.extend.seeds import Seeds, grow, seeds_of_clusters
from heliolinc_db.linking.extend.stored_orbits import LEAST_REACH_DAYS
from heliolinc_db.linking.limits import Limit, LimitLog
from heliolinc_db.linking.preset import Preset
from heliolinc_db.linking.region.work_region import FREE, RegionIndex, WorkRegion
from heliolinc_db.linking.select.choice import chance_among_rivals, choose
from heliolinc_db.linking.select.validation import VETOED_SHARE, Vetoes, is_acceptable
from heliolinc_db.ragged import lookup

# Our choices.
REINDEX_SHARE = 0.7  # of the indexed rows still free: below it, a new index repays its cost
NEAR_DAYS = 40.0  # Within this, the search itself has looked.
SETTLING_ROUNDS = 4
SETTLING = Limit(
    "settling", SETTLING_ROUNDS, "tries for the loser of a conflict; what is left of it goes free"
)
FEWEST_OBSERVATIONS = LEAST_NIGHTS + 1  # that can make enough nights


def seeds_of_linkages(linkages: Clusters) -> Seeds:
    """Each seed owns its linkage's rows, and passes its number on to what it grows into."""
    seeds = seeds_of_clusters(linkages)
    seeds.records["owner"] = linkages["tag"]
    seeds.records["tag"] = linkages["tag"]
    return seeds


class LinkageSet:
    """Each linkage has a number, which is its `tag` and the `region.owner` of its rows.

    Numbers rise in the order of `current`, and none is used twice. A linkage that is fitted again
    leaves the set, and what it grew into enters with a new number.
    """

    def __init__(self, region: WorkRegion, preset: Preset, vetoes: Vetoes) -> None:
        self.region, self.preset, self.vetoes = region, preset, vetoes
        self.doubtful: list[Clusters] = []  # clusters that are not linkages, or not yet
        self.limits = LimitLog(len(region.seen))
        self._parts: list[Clusters] = []
        self._count = 0
        self._rows_held = 0
        self._next_number = 0
        self._first_unfollowed = 0  # the lowest number that `follow` has yet to meet
        self._whole_index: RegionIndex | None = None
        self._free_index: RegionIndex | None = None
        self._held_when_indexed = 0

    @property
    def current(self) -> Clusters:
        if len(self._parts) != 1:
            self._parts = [Clusters.join(self._parts)]
        return self._parts[0]

    def __len__(self) -> int:
        return self._count

    def add(self, clusters: Clusters) -> None:
        """Number them in their `tag`. They must share no row with each other or a linkage."""
        clusters.records["tag"] = self._next_number + np.arange(len(clusters))
        self._next_number += len(clusters)
        self._hold(clusters)

    def _hold(self, linkages: Clusters) -> None:
        self.region.owner[linkages.groups.rows] = np.repeat(linkages["tag"], linkages["n_members"])
        self._parts.append(linkages)
        self._count += len(linkages)
        self._rows_held += len(linkages.members)

    def _keep_only(self, linkages: Clusters) -> None:
        self.region.owner[:] = FREE
        self._parts = []
        self._count = 0
        self._rows_held = 0
        self._hold(linkages)

    def whole_index(self) -> RegionIndex:
        """Every row of the region, held or not."""
        if self._whole_index is None:
            self._whole_index = self.region.index(np.ones(len(self.region.seen), bool))
        sizes = np.zeros(self._next_number, np.int64)
        sizes[self.current["tag"]] = self.current["n_members"]
        return self._whole_index._replace(owner_sizes=sizes, linked_share=self.region.linked_share)

    def free_index(self) -> RegionIndex:
        """An index of the free rows, and their density, renewed as they dwindle."""
        index, taken = self._free_index, self._rows_held - self._held_when_indexed
        if index is None or taken > (1 - REINDEX_SHARE) * len(index.time_bins.tree.items):
            self.region.recount()
            index = self._free_index = self.region.index(self.region.owner == FREE)
            self._held_when_indexed = self._rows_held
        return index

    def take_seeds(self, seeds: Seeds, reach_days: float | None) -> None:
        """Grow and peel a seeder's seeds. With no reach, fit them to wait for `admit_doubtful`."""
        if reach_days is None:
            self.doubtful.append(self.refit(seeds))
        else:
            rules = Rules(take_free=True, merge=False, drop_weak=True, reach_days=reach_days)
            self.peel(grow(seeds, self.free_index(), rules, self.region.workers, self.limits))

    def peel(self, clusters: Clusters) -> None:
        """Accept the secure ones, and keep the others for `admit_doubtful`.

        One that is surely an object leaves the search too, or each of its tracklets would grow into
        it again. It meets the tests when it is followed.
        """
        secure = (clusters["chance"] < SECURE_CHANCE) & self._acceptable(clusters)
        secure |= are_certain(clusters)
        best = clusters.where(secure)
        chosen = choose(best)
        self.add(best.where(chosen))
        others = Clusters.join([clusters.take(~secure), best.take(~chosen)])
        self.doubtful.append(others)

    def retry(self, clusters: Clusters) -> None:
        """Grow doubtful clusters, from the free rows and with a long reach."""
        if len(clusters):
            self.region.recount()
            index = self.region.index(self.region.owner == FREE)
            rules = self._rules(take_free=True, merge=False)
            self.peel(
                grow(seeds_of_clusters(clusters), index, rules, self.region.workers, self.limits)
            )

    def new_near_misses(self) -> Clusters:
        """The best of the search's clusters that are still free, if a longer reach could help."""
        pool = Clusters.join(self.doubtful)
        mjd = self.region.seen.astrometry["mjd_tdb"]
        wanted = (pool["parent_cluster_id"] == NONE) & (np.ptp(mjd) > NEAR_DAYS)
        pool = pool.take(wanted & self.region.are_free(pool.groups))
        return pool.take(choose(pool))

    def count_unfollowed(self) -> int:
        return self._next_number - self._first_unfollowed

    def refit(self, seeds: Seeds) -> Clusters:
        """Fit seeds as they are. Their rows must be free or their own."""
        index = self.region.index(np.zeros(len(self.region.seen), bool))
        return grow(seeds, index, AS_IT_IS, self.region.workers, self.limits)

    def admit_doubtful(self) -> None:
        """Judge the doubtful against what is left of the background, and against one another."""
        pool = Clusters.join(self.doubtful).distinct()
        again = self.region.are_free(pool.groups) & overdetermined(pool)
        self.region.recount()
        self.region.count_linked()
        rules = self._rules(take_free=False, merge=False)
        index = self.region.index(np.zeros(len(self.region.seen), bool))
        seeds = seeds_of_clusters(pool.take(again))
        judged = grow(seeds, index, rules, self.region.workers, self.limits).distinct()
        short = judged.take(~enough_nights(judged))
        judged = judged.take(enough_nights(judged))
        chosen = choose(judged)
        judged.records["chance"] = chance_among_rivals(judged, chosen)
        chosen &= self._acceptable(judged)
        self.add(judged.take(chosen))
        self.doubtful = [pool.take(~again), short, judged.take(~chosen)]

    def follow(self) -> None:
        """Refit the linkages that are new since the last call, gather for them, and merge."""
        is_new = self.current["tag"] >= self._first_unfollowed
        if not is_new.any():
            return
        self.region.recount()
        linkages = self.current.where(is_new)
        seeds = self._likeliest_solutions(linkages)
        grown = self._grow(seeds, gather=True)
        # A new linkage that grows into one that an analyst rejected is a part of that one.
        is_vetoed = self.vetoes.largest_share(grown) > VETOED_SHARE
        is_vetoed &= grown["parent_cluster_id"] == NONE
        self.doubtful.append(vetoed := grown.take(is_vetoed))
        grown = grown.where(self._acceptable(grown))
        # Any other that did not grow into a linkage is judged as it was.
        failed = ~np.isin(linkages["tag"], np.append(grown["tag"], vetoed["tag"]))
        grown = Clusters.join([grown, self.refit(Seeds(seeds.records[failed], seeds.rows))])
        # A fit in a flat valley may not converge twice. A new linkage then keeps its first orbit.
        lost = failed & ~np.isin(linkages["tag"], grown["tag"])
        grown = Clusters.join(
            [grown, linkages.take(lost & (linkages["parent_cluster_id"] == NONE))]
        )
        # One that has not changed keeps its verdict, which allowed for its rivals.
        before = lookup(linkages["tag"], grown["tag"])
        same = linkages.digests()[before] == grown.digests()
        earlier_chance = linkages["chance"][before]
        earlier_chance *= (earlier_chance >= SECURE_CHANCE) & ~are_certain(grown)
        grown.records["chance"][same] = np.maximum(grown["chance"], earlier_chance)[same]
        self._keep_only(self.current.take(~is_new))
        self.contest(grown)
        self._first_unfollowed = self._next_number

    def _likeliest_solutions(self, linkages: Clusters) -> Seeds:
        """A seed for each, from the best of the orbits that fit all that its own does."""
        seeds = seeds_of_linkages(linkages)
        if len(which := np.flatnonzero(may_be_second_solutions(linkages, self.region.planets))):
            tries = restarts(linkages.take(which), self.region.planets)
            tries.records["owner"] = linkages["tag"][which[tries.records["tag"]]]
            fitted = self.refit(tries)
            whole = fitted["n_observations"] >= linkages["n_observations"][which[fitted["tag"]]]
            fitted = fitted.take(whole)
            best_last = np.argsort(fitted["log_odds"], kind="stable")
            for name in ("epoch_mjd_tdb", "state"):
                seeds.records[name][which[fitted["tag"][best_last]]] = fitted[name][best_last]
        return seeds

    def contest(self, entrants: Clusters) -> None:
        """Let entrants compete with the current linkages. A loser tries again with what is left."""
        for attempt in range(SETTLING_ROUNDS + 1):
            good = self._acceptable(entrants)
            self.doubtful.append(entrants.take(~good))
            entrants = entrants.where(good)
            holders = self.current
            pool = Clusters.join([holders, entrants]) if len(holders) else entrants
            chosen = choose(pool)
            holds, wins = np.split(chosen, [len(holders)])
            self._keep_only(holders.where(holds))
            self.add(entrants.where(wins))
            losers = pool.take(~chosen)
            remains = losers.groups.where(self.region.owner[losers.groups.rows] == FREE)
            viable = remains.sizes >= FEWEST_OBSERVATIONS
            if attempt == SETTLING_ROUNDS:
                self.limits.note(SETTLING, viable.sum(), remains.take(viable).rows)
            if attempt == SETTLING_ROUNDS or not viable.any():
                return
            seeds = seeds_of_clusters(losers.take(viable), remains.take(viable))
            entrants = self._grow(seeds, gather=attempt == 0)

    def _grow(self, seeds: Seeds, *, gather: bool) -> Clusters:
        rules = self._rules(take_free=gather, merge=gather)
        grown = grow(seeds, self.whole_index(), rules, self.region.workers, self.limits)
        return grown.where(enough_nights(grown))

    def _rules(self, *, take_free: bool, merge: bool) -> Rules:
        """A preset that does not gather neither takes in observations nor drops them."""
        gathers = self.preset.gather
        return Rules(take_free and gathers, merge, drop_weak=gathers, reach_days=LEAST_REACH_DAYS)

    def _acceptable(self, clusters: Clusters) -> NDArray[np.bool_]:
        return is_acceptable(clusters, self.preset, self.vetoes)
