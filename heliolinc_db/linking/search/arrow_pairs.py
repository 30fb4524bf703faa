"""The default search: for each population and window of time, pair arrows into seeds."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.arrows.hypotheses import Grid, search_grids
from heliolinc_db.linking.arrows.transform import SPEED_SIGMAS, Window
from heliolinc_db.linking.extend.seeds import Seeds, blank_seeds
from heliolinc_db.linking.limits import Limit
from heliolinc_db.linking.passes import ANY_FALSE_ALARMS, Search
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.linking.search import gate
from heliolinc_db.linking.search.seeder import RECOUNT_SHARE, Batch, Scope, Seeder
from heliolinc_db.linking.tracklets.false_alarms import false_alarms, likeliest
from heliolinc_db.ragged import group_numbers, is_among, joined, pick, run_starts
from heliolinc_db.sky.constants import DEGREE
from heliolinc_db.sky.lunations import NIGHT_DAYS

MAIN_BELT = "main-belt"
# Our choices. A tracklet is *brief* if its rate errs by this much a day, and by a tenth of itself.
VAGUEST_RATE, VAGUEST_SHARE = 0.04 * DEGREE, 0.1
BEST_GAP_DAYS = 3  # Tried first: long enough to fix an orbit, and short enough to be seldom chance.
MOST_SEEDS_EACH = 12  # for one first tracklet in one window
SMALLEST_BATCH = 64  # Fewer seeds would leave workers idle.

_LEFT_OUT = "with more it is left out of the rest of the pass"
PROPOSED = Limit("proposed_pairs", gate.MOST_PROPOSED, f"arrows near a tracklet's; {_LEFT_OUT}")
GATED = Limit("gated_pairs", gate.MOST_GATED, f"partners of a tracklet; {_LEFT_OUT}")
BRIEF = Limit(
    "brief_pairs", gate.MOST_GATED, f"partners of a tracklet with a vague rate; {_LEFT_OUT}"
)
SEEDS = Limit("seeds", MOST_SEEDS_EACH, "pairs grown from a tracklet; the worse ones are not")


def are_brief(tracklets: NDArray[np.void]) -> NDArray[np.bool_]:
    """Of attributables. One that has no rate is brief too."""
    rate = np.linalg.norm(tracklets["rate"], axis=1)
    return tracklets["sigma_rate"] >= np.maximum(VAGUEST_RATE, rate * VAGUEST_SHARE)


class ArrowPairSeeder(Seeder):
    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self._region = scope.region
        tracklets = self._region.attributables
        self._mjd = np.ascontiguousarray(tracklets["mjd_tdb"])
        self._rate = np.linalg.norm(tracklets["rate"], axis=1)
        self._sigma = np.ascontiguousarray(tracklets["sigma_rate"])
        self._brief = are_brief(tracklets)
        self._tried = np.zeros(0, np.int64)

    def passes(self) -> list[Iterator[Batch]]:
        preset = self.scope.preset
        return list(map(self._sweep, preset.search, search_grids(preset)))

    def _sweep(self, search: Search, grid: Grid) -> Iterator[Batch]:
        scope, region = self.scope, self._region
        allowed = scope.allowed if MAIN_BELT in search.populations else scope.allowed_outside_belt
        slowest, fastest = (rate * DEGREE for rate in search.rate_deg_per_day)
        brief = self._brief
        usable = allowed & np.isfinite(self._sigma) & region.are_free(region.tracklets)
        usable &= ~brief | search.brief_tracklets
        if search.max_false_alarms < ANY_FALSE_ALARMS:
            region.recount(tolerance=RECOUNT_SHARE)
            alarms = false_alarms(region, region.tracklets.take(usable))
            usable[usable] = likeliest(alarms, search.max_false_alarms)
        # A search for brief tracklets leaves the pairs without one to the other searches.
        wanted = np.where(search.brief_tracklets & ~brief, 0, gate.WANTED)
        wanted[scope.is_new] |= gate.NEW
        slack = SPEED_SIGMAS * self._sigma
        usable &= (self._rate + slack >= slowest) & (self._rate - slack <= fastest)
        by_time = np.flatnonzero(usable)
        by_time = by_time[np.argsort(self._mjd[by_time], kind="stable")]
        times = self._mjd[by_time]
        found = []
        for window in _windows(times, scope.is_new[by_time], search.max_gap_days):
            reach = window.half_days + window.max_gap_days / 2 + 0.01
            start, stop = np.searchsorted(times, [window.mjd_tdb - reach, window.mjd_tdb + reach])
            which = by_time[start:stop][self._are_free(by_time[start:stop])]
            flags = int(np.bitwise_or.reduce(wanted[which]))
            if flags != gate.NEW | gate.WANTED or np.ptp(self._mjd[which]) < NIGHT_DAYS:
                continue
            tracklets = pick(region.attributables, which)
            pairs, capped = gate.gated_pairs(
                tracklets, wanted[which], grid.cells, window, region.planets, region.workers
            )
            if search.brief_tracklets:
                self._note(BRIEF, which[capped > 0])
            else:
                self._note(PROPOSED, which[capped & gate.AT_PROPOSED > 0])
                self._note(GATED, which[capped & gate.AT_GATED > 0])
            pairs["first"], pairs["second"] = which[pairs["first"]], which[pairs["second"]]
            scope.counts["pairs"] += len(pairs)
            for seeds in self._seeds(pairs, grid.first_id):
                yield Batch(seeds, float(search.reach_days))
            if search.excess_speed_km_s:
                found.append(pairs)
        pairs = joined(found, gate.PAIR)
        pairs = pick(pairs, self._are_free(pairs["first"]) & self._are_free(pairs["second"]))
        if len(pairs):
            yield Batch(_seeds_of_chains(pairs, region, grid.first_id), float(search.reach_days))

    def _note(self, limit: Limit, tracklets: NDArray[np.integer]) -> None:
        if len(tracklets):
            self.scope.limits.note(
                limit, len(tracklets), self._region.tracklets.take(tracklets).rows
            )

    def _are_free(self, tracklets: NDArray[np.integer]) -> NDArray[np.bool_]:
        return self._region.are_free(self._region.tracklets.take(tracklets))

    def _seeds(self, pairs: gate.PairArray, first_hypothesis_id: int) -> Iterator[Seeds]:
        """A night at a time: an object has one first tracklet there, so it is grown only once."""
        region = self._region
        pairs = pick(pairs, ~is_among(gate.pair_keys(pairs), self._tried))
        station_night = region.seen.station_night[region.tracklets.first_rows[pairs["first"]]]
        gap = self._mjd[pairs["second"]] - self._mjd[pairs["first"]]
        cost = pairs["chi2"] + 2 * abs(np.log(gap / BEST_GAP_DAYS))
        order = np.lexsort((cost, pairs["first"], station_night))
        pairs = pick(pairs, order)
        starts = run_starts(station_night[order])
        firsts = np.unique(starts // SMALLEST_BATCH, return_index=True)[1]
        cuts = np.append(starts[firsts], len(pairs))
        tried = [self._tried]
        for start, stop in itertools.pairwise(np.unique(cuts)):
            batch = pairs[start:stop]
            batch = pick(batch, self._are_free(batch["first"]) & self._are_free(batch["second"]))
            families = run_starts(batch["first"])
            rank = np.arange(len(batch)) - families[group_numbers(families)]
            self._note(SEEDS, batch["first"][rank == MOST_SEEDS_EACH])
            batch = pick(batch, rank < MOST_SEEDS_EACH)
            seeds = _seeds_of_pairs(batch, region, first_hypothesis_id)
            yield seeds
            tried.append(gate.pair_keys(batch)[seeds.records["fitted"]])
        self._tried = np.concatenate(tried)


def _seeds_of_pairs(pairs: gate.PairArray, region: WorkRegion, first_hypothesis_id: int) -> Seeds:
    """Pairs with the same first tracklet are a family."""
    seeds = blank_seeds(len(pairs))
    both = np.column_stack([pairs["first"], pairs["second"]])
    seeds["starts"], seeds["stops"] = region.tracklets.starts[np.stack([both, both + 1])]
    seeds["family"] = pairs["first"]
    seeds["hypothesis_id"] = first_hypothesis_id + pairs["cell"]
    gate.starting_orbits(pairs, region.attributables, seeds)
    return Seeds(seeds, region.tracklets.rows)


def _seeds_of_chains(pairs: gate.PairArray, region: WorkRegion, first_hypothesis_id: int) -> Seeds:
    """Three tracklets, where the best pair that ends at one meets the best that begins there.

    Two nights of a distant, unbound body also fit a nearer and commoner orbit. A fit prefers that,
    and then looks for the third night in the wrong place.
    """
    pairs = pick(pairs, np.argsort(pairs["chi2"], kind="stable"))
    middles, ending, beginning = np.intersect1d(
        pairs["second"], pairs["first"], return_indices=True
    )
    members = np.column_stack([pairs["first"][ending], middles, pairs["second"][beginning]])
    parts = region.tracklets.take(members.ravel())
    seeds = _seeds_of_pairs(pick(pairs, ending), region, first_hypothesis_id).records
    seeds["family"] = middles
    seeds["starts"][:, 0] = parts.starts[:-1:3]
    seeds["stops"][:, 0] = parts.starts[3::3]
    seeds["stops"][:, 1] = seeds["starts"][:, 1]
    return Seeds(seeds, parts.rows)


def _windows(
    times: NDArray[np.float64], is_new: NDArray[np.bool_], max_gap_days: float
) -> Iterator[Window]:
    """Cover the mean times of all pairs that include a new tracklet."""
    new = times[is_new]
    breaks = np.flatnonzero(np.diff(new) > max_gap_days) + 1
    for stretch in np.split(new, breaks) if len(new) else []:
        earliest = times[np.searchsorted(times, stretch[0] - max_gap_days)]
        latest = times[np.searchsorted(times, stretch[-1] + max_gap_days, "right") - 1]
        first, last = (earliest + stretch[0]) / 2, (stretch[-1] + latest) / 2
        count = max(math.ceil((last - first) / max_gap_days), 1)
        half = max((last - first) / count / 2, 0.01)
        for k in range(count if latest - earliest > NIGHT_DAYS else 0):
            yield Window(float(first + (2 * k + 1) * half), float(half), max_gap_days)
