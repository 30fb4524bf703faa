"""A work region: the observations and tracklets of one work unit, and which of them are taken."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.odds.trails import trail_densities
from heliolinc_db.linking.region.density import Crowd, MagnitudeCounts
from heliolinc_db.linking.region.exposures import Exposures
from heliolinc_db.linking.region.observations import Observations
from heliolinc_db.linking.region.occupancy import occupancy
from heliolinc_db.linking.region.station_nights import (
    NightIndex,
    StationNightArray,
    describe_nights,
)
from heliolinc_db.linking.region.surroundings import Surroundings, months_of
from heliolinc_db.linking.region.time_bins import TimeBins, index_time_bins
from heliolinc_db.linking.region.trees import forest
from heliolinc_db.linking.tracklets.attributables import Groups, attributables
from heliolinc_db.ragged import group_numbers, pick, run_starts
from heliolinc_db.sky.planets import Planets
from heliolinc_db.workers import Workers

FREE = -1
LOOSE = -1
_PRIOR_LINKED = 100  # observations, our choice: so few unlinked ones say nothing of a sky

CONTEXT = np.dtype(
    [
        ("station_night", "i4"),
        ("whole", "i4"),  # its tracklet, if that is named or followed and so comes whole; or LOOSE
        ("owner", "i4"),  # the linkage that holds it, or FREE
        ("crowding", "f4"),  # free sources per steradian, summed over a month
        ("month_days", "f4"),  # the length of that month
        ("exposure_density", "f4"),  # free detections per steradian in its exposure
        ("month_exposures", "f4"),  # how many such exposures the crowding amounts to
        ("n_visits", "i4"),  # to its field that night; 0 for a whole tracklet, which is one source
        ("mag_density", "f4"),  # share per magnitude of its station's free rows that are so bright
        ("trail_density", "f4"),  # the same for its trail, per (radian/day)^2
    ],
    align=True,
)
ContextArray = NDArray[np.void]


class RegionIndex(NamedTuple):
    """A work region as compiled code sees it."""

    astrometry: NDArray[np.void]
    context: ContextArray
    station_nights: StationNightArray  # of all rows
    time_bins: TimeBins  # of those that gathering may look at
    tracklet_starts: NDArray[np.int64]
    tracklet_rows: NDArray[np.int64]
    owner_sizes: NDArray[np.int64]
    planets: Planets
    linked_share: float  # of the observations; 1 until the search is over


class WorkRegion:
    def __init__(
        self,
        seen: Observations,
        tracklets: Groups,
        is_whole: NDArray[np.bool_],
        planets: Planets,
        workers: Workers,
        in_region: NDArray[np.bool_] | None = None,
        surroundings: Surroundings | None = None,
    ) -> None:
        """Rows outside the region are there as members of clusters, without their surroundings.

        A region that was read along tracks is given `surroundings`, the cells that were read.
        """
        self._surroundings = surroundings
        self.linked_elsewhere = 0.0
        """The share of all stored observations that linkages hold, if the caller knows it."""
        self.linked_share = 1.0
        self.seen, self.tracklets, self.planets, self.workers = seen, tracklets, planets, workers
        self.in_region = np.ones(len(seen), bool) if in_region is None else in_region
        self.context = np.empty(len(seen), CONTEXT)
        self.context["station_night"] = seen.station_night
        self.context["whole"] = LOOSE
        self.context["owner"] = FREE
        named = np.repeat(is_whole, tracklets.sizes)
        self.context["whole"][tracklets.rows[named]] = group_numbers(tracklets.starts)[named]
        # A whole tracklet is one source, however many observations it has.
        self._is_source = self.in_region & (self.context["whole"] == LOOSE)
        self._has_loose = bool(self._is_source.any())
        self._is_source[tracklets.first_rows[is_whole]] = True
        self._is_source &= self.in_region
        months, month_days = months_of(seen.astrometry["mjd_tdb"], self.in_region)
        self.context["month_days"] = surroundings.month_days if surroundings else month_days
        _, self.attributables, self._crowd = workers.each(
            lambda: self._has_loose and self.exposures.density,
            lambda: attributables(tracklets, seen.astrometry, planets),
            lambda: Crowd(months, seen.stored["healpix"]),
        )
        if self._has_loose:  # Else an object that hardly moves would be a crowd by itself.
            self._is_source[self.exposures.repeats(self._is_source)] = False
        stations = _station_numbers(seen)
        self._magnitudes = MagnitudeCounts(seen.astrometry["v_mag"], stations)
        self.context["trail_density"] = trail_densities(seen.astrometry, stations)
        self._counted: NDArray[np.bool_] | None = None
        self.recount()

    @cached_property
    def exposures(self) -> Exposures:
        return Exposures(self.seen)

    @property
    def owner(self) -> NDArray[np.int32]:
        return self.context["owner"]

    def are_free(self, groups: Groups) -> NDArray[np.bool_]:
        return groups.count_of(self.owner[groups.rows] != FREE) == 0

    def recount(self, tolerance: float = 0.0) -> None:
        """Measure the background anew, unless at most this share of it has changed.

        It is of the free rows alone. So it is the same whether or not the held ones were read.
        """
        free = self.in_region & (self.owner == FREE)
        changed = math.inf if self._counted is None else np.count_nonzero(free != self._counted)
        if changed <= tolerance * np.count_nonzero(free):
            return
        self._counted = free
        (in_exposure, shown, n_visits), crowding, mag_density = self.workers.each(
            lambda: self.exposures.background_of(free) if self._has_loose else (0, 0, 0),
            lambda: self._crowd.density(self._is_source & free),
            lambda: self._magnitudes.density(free),
        )
        context = self.context
        context["n_visits"] = n_visits * (context["whole"] == LOOSE)
        if self._surroundings:
            sampled = self._surroundings.crowding(self.seen.stored, self._is_source & free)
            crowding = np.maximum(crowding, sampled)
        # A month holds at least one night's visits, however little of the sky they covered.
        context["crowding"] = np.maximum(crowding, shown * context["n_visits"])
        context["exposure_density"] = in_exposure
        context["mag_density"] = mag_density
        if self.in_region.any() and not self.in_region.all():
            for name in ("crowding", "exposure_density"):
                context[name][~self.in_region] = np.median(context[name][self.in_region])
        is_known = self.in_region & (context["n_visits"] > 0)
        context["month_exposures"] = np.inf
        np.divide(context["crowding"], shown, out=context["month_exposures"], where=is_known)

    def count_linked(self) -> None:
        """Once the search is over, let the odds allow for how few of the sources have linked."""
        n_linked = np.count_nonzero(self.owner != FREE)
        here = (n_linked + _PRIOR_LINKED) / (len(self.seen) + _PRIOR_LINKED)
        self.linked_share = min(max(here, self.linked_elsewhere), 1.0)

    @cached_property
    def station_nights(self) -> StationNightArray:
        astrometry = self.seen.astrometry
        directions = astrometry["direction"]
        return describe_nights(astrometry, self.seen.station_night, directions, self.planets)

    def index(self, visible: NDArray[np.bool_]) -> RegionIndex:
        """Index the rows that gathering may look at."""
        astrometry = self.seen.astrometry
        return RegionIndex(
            astrometry,
            self.context,
            self.station_nights,
            index_time_bins(astrometry, self.station_nights, np.flatnonzero(visible)),
            self.tracklets.starts,
            self.tracklets.rows,
            np.zeros(0, np.int64),
            self.planets,
            self.linked_share,
        )

    def night_index(self, visible: NDArray[np.bool_]) -> NightIndex:
        rows = np.flatnonzero(visible)
        numbers, astrometry = self.seen.station_night[rows], self.seen.astrometry
        indexed = astrometry if visible.all() else pick(astrometry, rows)  # A copy is large.
        directions, starts = indexed["direction"].copy(), run_starts(numbers)
        (nights, occupied), tree = self.workers.each(
            lambda: (
                describe_nights(indexed, numbers, directions, self.planets),
                occupancy(directions, starts),
            ),
            lambda: forest(directions, rows, starts),
        )
        nights = pick(nights, np.argsort(nights["first_mjd_tdb"], kind="stable"))
        return NightIndex(astrometry, self.context, nights, tree, occupied, self.planets)


def _station_numbers(seen: Observations) -> NDArray[np.int64]:
    codes = seen.stored["station"][seen.night_starts[:-1]]
    return np.unique(codes, return_inverse=True)[1][seen.station_night]
