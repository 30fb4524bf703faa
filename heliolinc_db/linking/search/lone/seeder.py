"""The seeder of lone detections and of trails, which searches what the tracklets have left."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.arrows.hypotheses import Grid, lone_grids
from heliolinc_db.linking.extend.seeds import Seeds, seeds_of_groups
from heliolinc_db.linking.limits import Limit
from heliolinc_db.linking.odds.trails import SIGNIFICANT_SIGMAS
from heliolinc_db.linking.passes import ANY_FALSE_ALARMS, Lone
from heliolinc_db.linking.preset import Preset
from heliolinc_db.linking.region.density import CLUMP_DENSITY
from heliolinc_db.linking.region.station_nights import NightIndex
from heliolinc_db.linking.region.work_region import FREE, LOOSE
from heliolinc_db.linking.search.arrow_pairs import VAGUEST_RATE
from heliolinc_db.linking.search.lone import triples
from heliolinc_db.linking.search.lone.motion import Hypotheses
from heliolinc_db.linking.search.seeder import RECOUNT_SHARE, Batch, Scope, Seeder
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.linking.tracklets.false_alarms import false_alarms, likeliest
from heliolinc_db.ragged import joined, pick, run_starts, starts_of
from heliolinc_db.sky.constants import DEGREE
from heliolinc_db.sky.pixels import coarsen

# Our choices.
_DRILLED_VISITS = 12  # Among so many exposures, an object would have been followed.
_PLACE_ORDER = 5  # two degrees: an object stays for a week
_USUAL_SHARE = 0.75  # of the detections there
_TRACKLET_SHARE = 0.25  # of an object's nights
_AMONG_TRACKLETS_BUDGET = 1 / 4  # for the costly passes, where most objects make tracklets
_REINDEX_SHARE = 0.7  # of the indexed rows still free
_SMALLEST_BATCH, _LARGEST_TASK = 256, 2048  # anchors
_REACH_DAYS, _REACH_GAPS = 35.0, 20.0  # how far a seed looks for more
BUDGET = Limit(
    "lone_budget",
    Preset.lone_budget,
    "neighbours on each side of a lone detection; longer gaps and rarer orbits were not tried",
)
REVISITED = Limit(
    "lone_revisited",
    int(Preset.lone_budget * triples.REVISITED_BUDGET),
    "neighbours where the field had two visits, so that an object would mostly be a tracklet",
)


class LoneSeeder(Seeder):
    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        region = self._region = scope.region
        self._mjd = region.seen.astrometry["mjd_tdb"].copy()
        self._is_new = scope.rows.new | scope.rows.freed
        self._new_days = np.append(np.unique(np.round(self._mjd[scope.rows.new])), np.inf)
        whole = region.context["whole"]
        single = np.append(region.tracklets.sizes, 0)[whole] == 1
        self._usable = scope.allowed_rows & ((whole == LOOSE) | single)
        if self._usable.any():
            exposures = region.exposures
            self._usable &= exposures.density < CLUMP_DENSITY
            self._usable &= exposures.n_sure_visits < _DRILLED_VISITS
            self._is_revisited = _revisited(
                exposures.n_sure_visits > 1, region.seen.stored["healpix"]
            )

    def passes(self) -> list[Iterator[Batch]]:
        preset = self.scope.preset
        if not preset.lone_budget or not self._usable.any():
            return []
        return list(map(self._sweep, preset.lone, lone_grids(preset)))

    def _sweep(self, lone: Lone, grid: Grid) -> Iterator[Batch]:
        """A night at a time, so that an object is peeled before its next night is tried."""
        scope, region = self.scope, self._region
        astrometry, usable = region.seen.astrometry, self._usable
        if np.ptp(self._mjd) < lone.min_span_days:
            return
        if lone.trails:
            lengths = np.linalg.norm(astrometry["trail"], axis=1)
            usable = usable & (lengths > SIGNIFICANT_SIGMAS * astrometry["sigma_trail"])
        budget = scope.preset.lone_budget * lone.budget_share
        if lone.max_mag_change < Lone.max_mag_change and self._are_often_tracklets():
            budget *= _AMONG_TRACKLETS_BUDGET
        hypotheses = Hypotheses(
            np.geomspace(*lone.distance_au, lone.distance_cells + 1),
            geocentric=lone.centre == "earth",
            speed_share=lone.speed_share,
            east_rate=lone.rate_spread_deg_per_day[0] * DEGREE,
            north_rate=lone.rate_spread_deg_per_day[1] * DEGREE,
            max_gap_days=lone.max_gap_days,
            max_nights=lone.max_nights,
            budget=max(round(budget), 1),
            max_mag_change=lone.max_mag_change,
            trails=lone.trails,
            tracklets=lone.tracklets,
        )
        free = np.flatnonzero(usable & (region.owner == FREE))
        n_indexed = len(free)
        anchors = self._reaching_new(lone, self._anchors(lone, free))
        if not len(anchors):
            return
        index, starts = self._index(usable), run_starts(region.seen.station_night[anchors["row"]])
        cuts = starts[np.unique(starts[:-1] // _SMALLEST_BATCH, return_index=True)[1]]
        for batch in np.split(anchors, cuts[1:]):
            if len(free) < _REINDEX_SHARE * n_indexed:
                index, n_indexed = self._index(usable), len(free)
            are_free = (region.owner[batch["row"]] == FREE) & (
                region.owner[batch["partner"]] == FREE
            )
            found = self._find(pick(batch, are_free), index, hypotheses)
            if len(found):
                yield Batch(
                    _seeds(found, grid.first_id), max(_REACH_DAYS, _REACH_GAPS * lone.max_gap_days)
                )
                free = free[region.owner[free] == FREE]

    def _anchors(self, lone: Lone, free: NDArray[np.int64]) -> NDArray[np.void]:
        """In order of row. One in the margin is left to its own tile."""
        region = self._region
        rows = partners = free
        if lone.tracklets:
            tracklets = region.tracklets
            chosen = self.scope.allowed & self._usable[tracklets.first_rows]
            chosen &= region.are_free(tracklets) & (
                region.attributables["sigma_rate"] < VAGUEST_RATE
            )
            if lone.max_false_alarms < ANY_FALSE_ALARMS:
                alarms = false_alarms(region, tracklets.take(chosen))
                chosen[chosen] = likeliest(alarms, lone.max_false_alarms)
            rows, partners = tracklets.first_rows[chosen], tracklets.last_rows[chosen]
        anchors = np.zeros(len(rows), triples.ANCHOR)
        anchors["row"], anchors["partner"] = rows, partners
        anchors["is_revisited"] = self._is_revisited[rows] & (not lone.tracklets)
        is_own = (self.scope.rows.in_tile | self.scope.rows.freed)[rows]
        is_wanted = lone.revisited or not self._revisits_make_tracklets()
        return pick(anchors, is_own & (~anchors["is_revisited"] | is_wanted))

    def _reaching_new(self, lone: Lone, anchors: NDArray[np.void]) -> NDArray[np.void]:
        """Those that are freed, or near enough in time for a new row to be part of their seeds.

        A new row may be the fourth, which is sought farther. But a tracklet is its own fourth, and
        where fields are revisited the new night would mostly bring a tracklet.
        """
        rows = anchors["row"]
        confirming_days = max(triples.CONFIRMING_DAYS, 2 * lone.max_gap_days)
        is_short = anchors["is_revisited"] | lone.tracklets
        anchors["needs_new_neighbour"] = is_short & ~self._is_new[rows]
        days = np.where(is_short, lone.max_gap_days + 1, confirming_days)
        mjd = self._mjd[rows]
        is_near = self._new_days[np.searchsorted(self._new_days, mjd - days)] <= mjd + days
        return pick(anchors, is_near | self.scope.rows.freed[rows])

    def _revisits_make_tracklets(self) -> bool:
        """Whether the objects linked so far in revisited places are often seen twice a night."""
        return self._are_often_tracklets(self._is_revisited)

    def _are_often_tracklets(self, among: NDArray[np.bool_] | bool = True) -> bool:
        """The same, for any rows."""
        region = self._region
        rows = np.flatnonzero(among & (region.owner != FREE))
        keys = region.seen.station_night[rows] << 32 | region.owner[rows]
        detections = np.diff(run_starts(np.sort(keys)))
        return bool((detections > 1).sum() >= _TRACKLET_SHARE * len(detections))

    def _index(self, usable: NDArray[np.bool_]) -> NightIndex:
        self._region.recount(tolerance=RECOUNT_SHARE)
        return self._region.night_index(usable & (self._region.owner == FREE))

    def _find(
        self, anchors: NDArray[np.void], index: NightIndex, hypotheses: Hypotheses
    ) -> NDArray[np.void]:
        region = self._region
        nights = index.station_nights["number"]
        places = np.zeros(len(region.seen.night_starts), np.int64)
        places[nights] = np.arange(len(nights))
        rows = anchors["row"]
        anchors["place"] = places[region.seen.station_night[rows]]
        new = np.flatnonzero(self.scope.rows.new[region.seen.night_starts[nights]])
        wanted = triples.Wanted(self._is_new, new.min(initial=len(nights)), new.max(initial=-1))

        def task(start: int) -> tuple[NDArray[np.void], int]:
            part = anchors[start : start + size]
            out = np.zeros(triples.SEEDS_EACH * len(part), triples.TRIPLE)
            scratch = triples.new_scratch(hypotheses)
            count = triples.find_triples(part, index, hypotheses, wanted, scratch, out)
            return pick(out, out["n_rows"] > 0), count

        size = min(len(rows) // (4 * region.workers.count) + 1, _LARGEST_TASK)
        results = region.workers.map(task, range(0, len(rows), size))
        self.scope.counts["lone_pairs"] += sum(count for _, count in results)
        for limit, share, which in (
            (BUDGET, 1, ~anchors["is_revisited"]),
            (REVISITED, triples.REVISITED_BUDGET, anchors["is_revisited"]),
        ):
            limited = rows[anchors["limited"] & which]
            value = max(int(self.scope.preset.lone_budget * share), 1)
            self.scope.limits.note(limit._replace(value=value), len(limited), limited)
        return joined([found for found, _ in results], triples.TRIPLE)


def _revisited(twice: NDArray[np.bool_], healpix: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Whether a row's place had two visits that night, or has on most nights."""
    pixel = coarsen(healpix, _PLACE_ORDER)
    return twice | (np.bincount(pixel, twice) > _USUAL_SHARE * np.bincount(pixel))[pixel]


def _seeds(found: NDArray[np.void], first_hypothesis_id: int) -> Seeds:
    """Those of one anchor are a family, best first."""
    found = pick(found, np.lexsort((-found["odds"], found["rows"][:, 1])))
    groups = Groups(starts_of(found["n_rows"]), found["rows"][found["rows"] >= 0])
    seeds = seeds_of_groups(groups, found["epoch_mjd_tdb"], found["state"])
    seeds.records["family"] = found["rows"][:, 1]
    seeds.records["hypothesis_id"] = first_hypothesis_id + found["cell"]
    return seeds
