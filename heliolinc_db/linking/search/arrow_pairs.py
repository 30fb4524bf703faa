"""The default search: for each population and window of time, pair, grow and peel."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.arrows.hypotheses import Grid
from heliolinc_db.linking.arrows.transform import Window
from heliolinc_db.linking.extend.grow import Rules
from heliolinc_db.linking.extend.seeds import grow, seeds_of_pairs
from heliolinc_db.linking.preset import Search
from heliolinc_db.linking.region.work_region import FREE, RegionIndex
from heliolinc_db.linking.search.gate import LEAST_GAP_DAYS, NEW, WANTED, gated_pairs, pair_keys
from heliolinc_db.linking.select.linkage_set import LinkageSet
from heliolinc_db.ragged import group_numbers, pick, run_starts
from heliolinc_db.sky.constants import DEGREE

VAGUEST_RATE = 0.04 * DEGREE  # a day. A tracklet with a larger error is *brief*.
MOST_SEEDS_EACH = 12  # for one first tracklet in one window
SMALLEST_BATCH = 64
REINDEX_SHARE = 0.7  # of the indexed rows still free


class Searcher:
    def __init__(self, linkage_set: LinkageSet, is_new: NDArray[np.bool_]) -> None:
        """Only pairs with a new tracklet are sought."""
        self._linkage_set, self._region, self._is_new = linkage_set, linkage_set.region, is_new
        tracklets = self._region.attributables
        self._mjd = np.ascontiguousarray(tracklets["mjd_tdb"])
        self._rate = np.linalg.norm(tracklets["rate"], axis=1)
        self._sigma = np.ascontiguousarray(tracklets["sigma_rate"])
        self._tried = np.zeros(0, np.int64)
        self._index: RegionIndex | None = None
        self._held = 0  # rows that linkages held when it was indexed
        self.capped = np.zeros(len(tracklets), bool)
        self.counts: Counter[str] = Counter()

    def sweep(self, search: Search, grid: Grid, allowed: NDArray[np.bool_]) -> None:
        region, cells = self._region, grid.cells
        slowest, fastest = (rate * DEGREE for rate in search.rate_deg_per_day)
        brief = self._sigma >= np.maximum(VAGUEST_RATE, self._rate / 10)
        usable = allowed & np.isfinite(self._sigma) & region.are_free(region.tracklets)
        usable &= ~brief | search.brief_tracklets
        # A search for brief tracklets leaves the pairs without one to the other searches.
        wanted = np.where(search.brief_tracklets & ~brief, 0, WANTED)
        wanted[self._is_new] |= NEW
        usable &= (self._rate + 3 * self._sigma >= slowest) & (
            self._rate - 3 * self._sigma <= fastest
        )
        by_time = np.flatnonzero(usable)
        by_time = by_time[np.argsort(self._mjd[by_time], kind="stable")]
        times = self._mjd[by_time]
        for window in _windows(times, self._is_new[by_time], search.max_gap_days):
            reach = window.half_days + window.max_gap_days / 2 + 0.01
            which = by_time[
                slice(*np.searchsorted(times, [window.mjd_tdb - reach, window.mjd_tdb + reach]))
            ]
            which = which[self._are_free(which)]
            if (
                int(np.bitwise_or.reduce(wanted[which])) != NEW | WANTED
                or np.ptp(self._mjd[which]) < LEAST_GAP_DAYS
            ):
                continue
            tracklets = pick(region.attributables, which)
            pairs, capped = gated_pairs(
                tracklets, wanted[which], cells, window, region.planets, region.workers
            )
            self.capped[which[capped]] |= not search.brief_tracklets
            pairs["first"], pairs["second"] = which[pairs["first"]], which[pairs["second"]]
            self.counts["pairs"] += len(pairs)
            self._grow_pairs(pairs, search, grid.first_id)

    def _are_free(self, tracklets: NDArray[np.integer]) -> NDArray[np.bool_]:
        return self._region.are_free(self._region.tracklets.take(tracklets))

    def _grow_pairs(
        self, pairs: NDArray[np.void], search: Search, first_hypothesis_id: int
    ) -> None:
        """A night at a time: an object has one first tracklet there, so it is grown only once."""
        region = self._region
        pairs = pick(pairs, ~np.isin(pair_keys(pairs), self._tried))
        station_night = region.seen.station_night[region.tracklets.first_rows[pairs["first"]]]
        gap = self._mjd[pairs["second"]] - self._mjd[pairs["first"]]
        order = np.lexsort(
            (pairs["chi2"] + 2 * abs(np.log(gap / 3)), pairs["first"], station_night)
        )
        pairs, starts = pick(pairs, order), run_starts(station_night[order])
        cuts = np.append(
            starts[np.unique(starts // SMALLEST_BATCH, return_index=True)[1]], len(pairs)
        )
        tried = [self._tried]
        for start, stop in itertools.pairwise(np.unique(cuts)):
            batch = pairs[start:stop]
            batch = pick(batch, self._are_free(batch["first"]) & self._are_free(batch["second"]))
            families = run_starts(batch["first"])
            batch = pick(
                batch, np.arange(len(batch)) - families[group_numbers(families)] < MOST_SEEDS_EACH
            )
            seeds = seeds_of_pairs(batch, region, first_hypothesis_id)
            rules = Rules(True, False, True, float(search.reach_days))
            self._linkage_set.peel(grow(seeds, self._free_index(), rules, region.workers))
            tried.append(pair_keys(batch)[seeds.records["fitted"]])
            self.counts["fitted"] += len(tried[-1])
        self._tried = np.concatenate(tried)

    def _free_index(self) -> RegionIndex:
        """An index of the free rows, and their density, renewed as they dwindle."""
        region = self._region
        if self._index is None or self._linkage_set.rows_held - self._held > (
            1 - REINDEX_SHARE
        ) * len(self._index.tree.items):
            region.recount()
            self._index, self._held = (
                region.index(region.owner == FREE),
                self._linkage_set.rows_held,
            )
        return self._index


def _windows(
    times: NDArray[np.float64], is_new: NDArray[np.bool_], max_gap_days: float
) -> Iterator[Window]:
    """Cover the mean times of all pairs that include a new tracklet."""
    new = times[is_new]
    for stretch in (
        np.split(new, np.flatnonzero(np.diff(new) > max_gap_days) + 1) if len(new) else []
    ):
        earliest = times[np.searchsorted(times, stretch[0] - max_gap_days)]
        latest = times[np.searchsorted(times, stretch[-1] + max_gap_days, "right") - 1]
        first, last = (earliest + stretch[0]) / 2, (stretch[-1] + latest) / 2
        count = max(math.ceil((last - first) / max_gap_days), 1)
        half = max((last - first) / count / 2, 0.01)
        for k in range(count if latest - earliest > LEAST_GAP_DAYS else 0):
            yield Window(float(first + (2 * k + 1) * half), float(half), max_gap_days)
