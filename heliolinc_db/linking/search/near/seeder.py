"""The seeder of flybys, impactors and satellites of the Earth.

Each free tracklet that is likely to be real is paired with those of the nights around it. A very
fast body is seldom a stored tracklet, since its pair of detections is one among many by chance. So
the detections that are still free are paired again here, to any rate.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.extend.seeds import Seeds, seeds_of_groups
from heliolinc_db.linking.limits import Limit
from heliolinc_db.linking.odds.population import new_shares
from heliolinc_db.linking.passes import Search
from heliolinc_db.linking.region import trees
from heliolinc_db.linking.region.work_region import FREE
from heliolinc_db.linking.search.arrow_pairs import are_brief
from heliolinc_db.linking.search.near import (
    fastest_km_s,
    partners,
)
from heliolinc_db.linking.search.near.pool import pool_of, straight_middles
from heliolinc_db.linking.search.seeder import Batch, Seeder
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.linking.tracklets.false_alarms import (
    FEWEST_LIKELY_PAIRS,
    LIKELY,
    false_alarms,
    fast_pairs,
    likeliest,
)
from heliolinc_db.linking.tracklets.pair_odds import FASTEST_RAD_PER_DAY
from heliolinc_db.ragged import Ints, is_among, joined, pick, starts_of
from heliolinc_db.sky.constants import KM_PER_S

# Our choices.
ALL_PARTNERS, FEWEST_PARTNERS = 5_000_000, 128  # of all likely tracklets; on each side of any one
FAST_FACTOR = 32  # A fast one has up to so many times more: it reaches farther, and is rare.
# Among up to so many free detections, as many doubtful tracklets are tried. Among more, fewer are.
DOUBTFUL_TRACKLETS, DOUBTFUL_PARTNERS = 40_000, 512
FEWEST_TRACKLETS = 600
SLOWEST_KM_S, DOUBTFUL_SLOWEST_KM_S = 0.2, 3.0  # across the line of sight
_PAIRS_AN_ALARM = 1 / 8  # for each detection, for each false alarm that is admitted: a low guess
SURE_LOG_ODDS, THIRD_LOG_ODDS = 0.0, 10.0  # to be fitted; what a third tracklet adds
OTHER_SEEDS = 1000  # The likeliest of the rest are fitted too.
_BATCH, _TASK = 256, 512  # seeds; tracklets
PAIRS = Limit(
    "flyby_pairs",
    FEWEST_PARTNERS,
    "partners or more on each side of a tracklet that may be near; longer gaps were not tried",
)


class NearSeeder(Seeder):
    def passes(self) -> list[Iterator[Batch]]:
        return [self._sweep(search) for search in self.scope.preset.search if search.flybys]

    def _sweep(self, search: Search) -> Iterator[Batch]:
        """The likely tracklets come first, and then the least doubtful of the others."""
        scope, region = self.scope, self.scope.region
        region.recount()
        free = scope.allowed_rows & (region.owner == FREE)
        stored = region.tracklets.take(scope.allowed_outside_belt)
        stored = stored.take(region.are_free(stored))
        n_free = max(int(free.sum()), 1)
        n_tried = min(DOUBTFUL_TRACKLETS, DOUBTFUL_TRACKLETS**2 // n_free)
        fast = fast_pairs(region, free, max(n_tried / _PAIRS_AN_ALARM / n_free, LIKELY))
        # A small sky has few bodies to find, and should not pay for a large one's pairs.
        n_tried = min(n_tried, max(int(1.3 * n_free), FEWEST_TRACKLETS))
        n_likely = min(max(n_free // 6, FEWEST_TRACKLETS), FEWEST_LIKELY_PAIRS)
        tracklets = stored + fast.take(~is_among(_keys(fast), _keys(stored)))
        alarms = false_alarms(region, tracklets)
        likely = likeliest(alarms, LIKELY, n_likely)
        yield from self._pair(search, tracklets.take(likely), likely[likely], in_full=True)
        best = np.sort(np.argsort(alarms, kind="stable")[:n_tried])
        best = best[region.are_free(tracklets.take(best))]
        if not likely[best].all():
            yield from self._pair(search, tracklets.take(best), ~likely[best], in_full=False)

    def _pair(
        self, search: Search, tracklets: Groups, is_wanted: NDArray[np.bool_], *, in_full: bool
    ) -> Iterator[Batch]:
        """Pair each wanted tracklet with any other. Only likely ones are searched in full."""
        scope, region = self.scope, self.scope.region
        fitted = straight_middles(region, tracklets)
        # A track that is very fast is curved, and its rate looks vague however well it is measured.
        is_very_fast = np.linalg.norm(fitted["rate"], axis=1) > FASTEST_RAD_PER_DAY
        order = np.flatnonzero(~are_brief(fitted) | is_very_fast)
        order = order[np.argsort(fitted["mjd_tdb"][order], kind="stable")]
        tracklets = tracklets.take(order)
        is_new = scope.rows.to_search[tracklets.first_rows]
        if not is_new.any():
            return
        pool = pool_of(region, tracklets, pick(fitted, order), is_new, is_wanted[order])
        reach = partners.Reach(
            search.max_gap_days,
            (SLOWEST_KM_S if in_full else DOUBTFUL_SLOWEST_KM_S) * KM_PER_S,
            fastest_km_s(search.excess_speed_km_s) * KM_PER_S,
        )
        budget = max(ALL_PARTNERS // (2 * len(tracklets)), FEWEST_PARTNERS)
        factor = np.clip((pool.sights["speed"] / partners.SLOW_RATE) ** 2, 1, FAST_FACTOR)
        pool.sources["budget"] = budget * factor if in_full else DOUBTFUL_PARTNERS

        def task(start: int) -> NDArray[np.void]:
            firsts = np.arange(start, min(start + _TASK, len(tracklets)))
            out = np.empty(partners.MOST_PAIRS_EACH * len(firsts) + 1, partners.PAIR)
            query = trees.new_query(len(tracklets))
            return out[: partners.find_pairs(pool, firsts, reach, query, new_shares(), out)].copy()

        pairs = joined(region.workers.map(task, range(0, len(tracklets), _TASK)), partners.PAIR)
        scope.counts["pairs"] += len(pairs)
        if in_full:
            # A slow tracklet is seldom near the Earth, and arrows have searched its longer gaps.
            limited = pool.sources["limited"]
            at_risk = tracklets.take(limited & (pool.sights["speed"] > partners.SLOW_RATE))
            scope.limits.note(PAIRS, limited.sum(), at_risk.rows)
        pairs = _worth_fitting(pairs)
        for start in range(0, len(pairs), _BATCH):
            batch = pairs[start : start + _BATCH]
            for name in ("first", "second"):
                batch = pick(batch, region.are_free(tracklets.take(batch[name])))
            if len(batch):
                yield Batch(_seeds(batch, tracklets), float(search.reach_days))


def _keys(tracklets: Groups) -> Ints:
    return tracklets.first_rows << 32 | tracklets.last_rows


def _worth_fitting(pairs: NDArray[np.void]) -> NDArray[np.void]:
    """Likeliest first, and each pair once, though both tracklets may pass for the nearer."""
    log_odds = pairs["log_odds"] + THIRD_LOG_ODDS * (pairs["third"] >= 0)
    order = np.argsort(-log_odds, kind="stable")
    ends = np.sort(np.stack([pairs["first"], pairs["second"]])[:, order], axis=0)
    order = order[np.sort(np.unique(ends[0] << 32 | ends[1], return_index=True)[1])]
    return pick(pairs, order[: np.count_nonzero(log_odds[order] > SURE_LOG_ODDS) + OTHER_SEEDS])


def _seeds(pairs: NDArray[np.void], tracklets: Groups) -> Seeds:
    """Those of one first tracklet are a family. A pair is tried with its third, and then alone."""
    pairs = pick(pairs, np.argsort(pairs["first"], kind="stable"))
    pairs = np.repeat(pairs, 1 + (pairs["third"] >= 0))
    pairs["third"][1:][(np.diff(pairs["first"]) == 0) & (np.diff(pairs["second"]) == 0)] = -1
    members = np.column_stack([pairs["first"], pairs["second"], pairs["third"]])
    parts = tracklets.take(members[members >= 0])
    groups = Groups(parts.starts[starts_of((members >= 0).sum(axis=1))], parts.rows)
    seeds = seeds_of_groups(groups, pairs["epoch_mjd_tdb"], pairs["state"])
    seeds.records["family"] = pairs["first"]
    return seeds
