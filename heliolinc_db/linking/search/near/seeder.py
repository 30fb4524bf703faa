"""The seeder of flybys, impactors and satellites of the Earth.

Each free tracklet that is likely to be real is paired with those of the nights around it. A very
fast body is seldom a stored tracklet, since its pair of detections is one among many by chance. So
the detections that are still free are paired again here, to any rate.
"""

from collections.abc import Iterator

import erfa
import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.extend.seeds import Seeds, seeds_of_groups
from heliolinc_db.linking.limits import Limit
from heliolinc_db.linking.odds.magnitudes import USUAL_MAG_DENSITY
from heliolinc_db.linking.odds.population import new_shares
from heliolinc_db.linking.odds.rates import chance_rate_sigmas
from heliolinc_db.linking.passes import Search
from heliolinc_db.linking.region import trees
from heliolinc_db.linking.region.observations import SAME_EXPOSURE_DAYS
from heliolinc_db.linking.region.work_region import FREE, LOOSE, WorkRegion
from heliolinc_db.linking.search.arrow_pairs import are_brief
from heliolinc_db.linking.search.near import (
    fastest_km_s,
    partners,
)
from heliolinc_db.linking.search.near.ranges import KM_PER_S, SIGHT
from heliolinc_db.linking.search.seeder import Batch, Seeder
from heliolinc_db.linking.tracklets.attributables import Groups, attributables
from heliolinc_db.linking.tracklets.false_alarms import (
    FEWEST_LIKELY_PAIRS,
    LIKELY,
    false_alarms,
    fast_pairs,
    likeliest,
)
from heliolinc_db.linking.tracklets.pair_odds import FASTEST_RAD_PER_DAY
from heliolinc_db.ragged import Ints, group_numbers, is_among, joined, pick, run_starts, starts_of
from heliolinc_db.sky.constants import GM_SUN, MJD_ZERO_JD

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
STRAIGHT_RAD, STRAIGHT_DAYS = 0.03, 0.02  # on each side of a tracklet's middle
_CHORD_SHARE = 0.05  # the most that a curved track is taken to change its measured rate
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
        yield from self._pair(search, tracklets.take(likely), None)
        best = np.sort(np.argsort(alarms, kind="stable")[:n_tried])
        best = best[region.are_free(tracklets.take(best))]
        if not likely[best].all():
            yield from self._pair(search, tracklets.take(best), ~likely[best])

    def _pair(
        self, search: Search, tracklets: Groups, is_doubtful: NDArray[np.bool_] | None
    ) -> Iterator[Batch]:
        """If any are doubtful, the others have been paired already."""
        scope, region = self.scope, self.scope.region
        is_wanted = np.ones(len(tracklets), bool) if is_doubtful is None else is_doubtful
        fitted = _straight_middles(region, tracklets)
        # A track that is very fast is curved, and its rate looks vague however well it is measured.
        is_very_fast = np.linalg.norm(fitted["rate"], axis=1) > FASTEST_RAD_PER_DAY
        order = np.flatnonzero(~are_brief(fitted) | is_very_fast)
        order = order[np.argsort(fitted["mjd_tdb"][order], kind="stable")]
        tracklets = tracklets.take(order)
        is_new = scope.rows.to_search[tracklets.first_rows]
        if not is_new.any():
            return
        pool = _pool(region, tracklets, pick(fitted, order), is_new, is_wanted[order])
        reach = partners.Reach(
            search.max_gap_days,
            (SLOWEST_KM_S if is_doubtful is None else DOUBTFUL_SLOWEST_KM_S) * KM_PER_S,
            fastest_km_s(search.excess_speed_km_s) * KM_PER_S,
        )
        budget = max(ALL_PARTNERS // (2 * len(tracklets)), FEWEST_PARTNERS)
        factor = np.clip((pool.sights["speed"] / partners.SLOW_RATE) ** 2, 1, FAST_FACTOR)
        pool.sources["budget"] = budget * factor if is_doubtful is None else DOUBTFUL_PARTNERS

        def task(start: int) -> NDArray[np.void]:
            firsts = np.arange(start, min(start + _TASK, len(tracklets)))
            out = np.empty(partners.MOST_PAIRS_EACH * len(firsts) + 1, partners.PAIR)
            query = trees.new_query(len(tracklets))
            return out[: partners.find_pairs(pool, firsts, reach, query, new_shares(), out)].copy()

        pairs = joined(region.workers.map(task, range(0, len(tracklets), _TASK)), partners.PAIR)
        scope.counts["pairs"] += len(pairs)
        if is_doubtful is None:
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


def _straight_middles(region: WorkRegion, tracklets: Groups) -> NDArray[np.void]:
    """The attributables of tracklets, from the part of each that is nearly a line."""
    astrometry = region.seen.astrometry
    fitted = attributables(tracklets, astrometry, region.planets)
    mjd, direction = astrometry["mjd_tdb"], astrometry["direction"]
    lengths = np.linalg.norm(
        direction[tracklets.last_rows] - direction[tracklets.first_rows], axis=1
    )
    if len(curved := np.flatnonzero((tracklets.sizes > 2) & (lengths > STRAIGHT_RAD / 10))):
        groups = tracklets.take(curved)
        number = group_numbers(groups.starts)
        middles = groups.rows[groups.starts[:-1] + groups.sizes // 2]
        away = abs(mjd[groups.rows] - mjd[middles][number])
        others = np.where(away > SAME_EXPOSURE_DAYS, away, np.inf)
        rate = np.linalg.norm(fitted["rate"][curved], axis=1)
        reach = np.minimum(STRAIGHT_RAD / np.maximum(rate, 1e-9), STRAIGHT_DAYS)
        reach = np.maximum(reach, np.minimum.reduceat(others, groups.starts[:-1]))
        straight = groups.where(away <= reach[number])
        fitted[curved] = attributables(straight, astrometry, region.planets)
        lengths[curved] = np.minimum(lengths[curved], rate * 2 * reach)
    # A chord's rate is that of the arc's middle only to second order in its length.
    fitted["sigma_rate"] += np.linalg.norm(fitted["rate"], axis=1) * np.minimum(
        lengths**2 / 4, _CHORD_SHARE
    )
    return fitted


def _pool(
    region: WorkRegion,
    tracklets: Groups,
    fitted: NDArray[np.void],
    is_new: NDArray[np.bool_],
    is_wanted: NDArray[np.bool_],
) -> partners.Pool:
    sights = np.empty(len(fitted), SIGHT)
    for name in ("mjd_tdb", "direction", "rate", "sigma_rate", "v_mag"):
        sights[name] = fitted[name]
    sights["site"], sights["site_v"] = np.hsplit(fitted["observer"] - fitted["earth"], 2)
    sights["earth"] = earth = fitted["earth"][:, :3]
    hours, hour = np.unique(np.round(fitted["mjd_tdb"] * 24), return_inverse=True)
    sights["moon"] = erfa.moon98(MJD_ZERO_JD, hours / 24)["p"][hour]
    sights["speed"] = np.linalg.norm(fitted["rate"], axis=1)
    direction = fitted["direction"]
    outward = np.vecdot(earth, direction)[:, None]
    squares = np.vecdot(earth, earth)[:, None]
    sights["tide"] = 3 * GM_SUN * outward * (earth - outward * direction) / squares**2.5

    first = pick(region.seen.astrometry, tracklets.first_rows)
    context = pick(region.context, tracklets.first_rows)
    span_days = region.seen.astrometry["mjd_tdb"][tracklets.last_rows] - first["mjd_tdb"]
    is_pair = (tracklets.sizes == 2) & (context["whole"] == LOOSE)
    mag_density = np.where(np.isnan(first["v_mag"]), USUAL_MAG_DENSITY, context["mag_density"])
    by_chance = context["exposure_density"] * span_days**2 * mag_density * is_pair
    sigmas = chance_rate_sigmas(first["observer"], direction, fitted["rate"])
    starts = run_starts(np.floor(fitted["mjd_tdb"]))
    sources = np.zeros(len(fitted), partners.SOURCE)
    sources["earth_v"] = fitted["earth"][:, 3:]
    sources["background"] = 1 / (2 * np.pi * sigmas**2) + by_chance
    sources["crowding"] = context["crowding"]
    sources["mag_variance"] = first["sigma_mag"] ** 2
    sources["mag_density"] = mag_density
    sources["day"] = group_numbers(starts)
    sources["is_new"] = is_new
    sources["is_wanted"] = is_wanted

    days = np.empty(len(starts) - 1, partners.DAY)
    days["start"] = starts[:-1]
    days["stop"] = starts[1:]
    days["first_mjd_tdb"] = fitted["mjd_tdb"][starts[:-1]]
    days["last_mjd_tdb"] = fitted["mjd_tdb"][starts[1:] - 1]
    days["has_new"] = np.logical_or.reduceat(is_new, starts[:-1])
    tree = trees.forest(direction, np.arange(len(fitted)), starts)
    return partners.Pool(sights, sources, days, tree)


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
