"""Exposures, as far as the detections' own times and places show them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.region.density import PER_SQUARE_DEGREE, FieldCrowd
from heliolinc_db.linking.region.observations import SAME_EXPOSURE_DAYS, Observations
from heliolinc_db.ragged import group_numbers, run_starts, run_sums
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.pixels import coarsen

# Our choices.
_CELL_ORDER = 7  # half a degree: smaller than a camera's field, and seldom left in one night
_CELL_SR = np.pi / 3 / 4**_CELL_ORDER
_SPARSEST = 0.3 * PER_SQUARE_DEGREE  # the density where an exposure shows too few to measure one
_STILL_RAD, _STILL_VISITS = 2 * ARCSEC, 5  # one place, in a field with at least so many visits
_HIDDEN_EXPOSURES = 8  # of a field in a night, where times that differ by source hide them


class Background(NamedTuple):
    """For each row, of the detections that are counted."""

    density: NDArray[np.float32]  # per steradian in its exposure
    shown_density: NDArray[np.float32]  # the same with no floor, however few the exposure has
    n_visits: NDArray[np.int64]  # sure ones, and at least its own


class Exposures:
    """Every array has a value for each row. A *visit* is an exposure's part of one cell of sky."""

    def __init__(self, seen: Observations) -> None:
        self._seen = seen
        gap = np.diff(seen.stored["mjd_utc"], prepend=0.0) > SAME_EXPOSURE_DAYS
        self.number = np.cumsum(gap) + seen.station_night
        cell = seen.station_night << 32 | coarsen(seen.stored["healpix"], _CELL_ORDER)
        order = np.argsort(cell, kind="stable")
        starts = run_starts(cell[order], self.number[order])
        self._visit = np.empty(len(seen), np.int64)
        self._visit[order] = group_numbers(starts)
        self._visit_mjd = seen.astrometry["mjd_tdb"][order[starts[:-1]]]
        self._cell_starts = run_starts(cell[order[starts[:-1]]])
        self._cell = group_numbers(self._cell_starts)[self._visit]
        self.n_visits = np.diff(self._cell_starts)[self._cell]
        """To its cell, that night."""
        self.n_sure_visits = self._sure_visits(np.ones(len(seen), bool))
        """The visits with several detections. A single one may only have a time of its own."""

    def _sure_visits(self, counted: NDArray[np.bool_]) -> NDArray[np.int64]:
        n_detections = np.bincount(self._visit[counted], minlength=len(self._visit_mjd))
        return run_sums(n_detections > 1, self._cell_starts)[self._cell]

    @cached_property
    def density(self) -> NDArray[np.float32]:
        """Detections per steradian in its own exposure. Many exposures do not make a crowd."""
        return self.background_of(np.ones(len(self._seen), bool)).density

    def background_of(self, counted: NDArray[np.bool_]) -> Background:
        n_visits = self._sure_visits(counted)
        in_night = np.bincount(self._cell[counted], minlength=len(self._cell_starts)) / _CELL_SR
        least = in_night[self._cell] / np.maximum(_HIDDEN_EXPOSURES, 2 * n_visits)
        shown = self._crowd.density(counted)
        density = np.maximum(shown, np.maximum(least, _SPARSEST).astype(np.float32))
        return Background(density, shown, np.maximum(n_visits, 1))

    @cached_property
    def _crowd(self) -> FieldCrowd:
        seen = self._seen
        return FieldCrowd(self.number, seen.stored["healpix"], seen.astrometry["direction"])

    def repeats(self, counted: NDArray[np.bool_]) -> NDArray[np.int64]:
        """The counted rows of a deep field that lie where an earlier one did that night."""
        rows = np.flatnonzero(counted & (self.n_visits >= _STILL_VISITS))
        cubes = np.floor(self._seen.astrometry["direction"][rows] / _STILL_RAD).astype(np.int64)
        # A cube's three indexes take 17 bits each, and a cell is far too small for them to wrap.
        places = (cubes & 0x1FFFF) @ [1 << 34, 1 << 17, 1]
        order = np.lexsort((places, self._cell[rows]))
        return np.delete(rows[order], run_starts(self._cell[rows][order], places[order])[:-1])

    def thinned(self, most: int) -> NDArray[np.bool_]:
        """The rows of at most so many visits to each cell, spread evenly among all."""
        last = np.maximum(self.n_visits - 1, 1)
        place = (self._visit - self._cell_starts[self._cell]) / last * (most - 1)
        return (self.n_visits <= most) | (abs(place - np.round(place)) < (most - 1) / last / 1.99)

    def days_ahead(self, count: int) -> NDArray[np.float64]:
        """To the visit that comes so many after its own, or else to its cell's last."""
        later = np.minimum(self._visit + count, self._cell_starts[self._cell + 1] - 1)
        return self._visit_mjd[later] - self._visit_mjd[self._visit]
