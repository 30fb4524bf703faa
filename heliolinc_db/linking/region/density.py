"""How crowded the sky is around each source.

The nested HEALPix order is a space-filling curve. A source's k-th neighbour along it lies as many
pixels away as k sources take up, which gives a density at every scale for the price of a sort.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import kernel
from heliolinc_db.sky.constants import DEGREE
from heliolinc_db.sky.pixels import PIXEL_COUNT

PER_SQUARE_DEGREE = DEGREE**-2
CLUMP_DENSITY = 1e4 * PER_SQUARE_DEGREE  # twenty times the asteroids of Rubin's deepest visits
_PIXEL_SR = 4 * math.pi / PIXEL_COUNT
_LARGEST_OF_THREE = 0.88  # takes out the bias of choosing the densest of three estimates
_GROUP_SHIFT = PIXEL_COUNT.bit_length()
_MAG_STEP, _MAG_BINS = 0.25, 140
# Our choices: a station starts with so many sources, spread thinly, and no magnitude is unheard of.
_PRIOR_SOURCES, _PRIOR_PER_MAG, _LEAST_PER_MAG = 50, 0.2, 0.02


class Crowd:
    """Sources in groups, such as exposures or months, that are counted apart."""

    def __init__(self, group: NDArray[np.integer], healpix: NDArray[np.int64]) -> None:
        keys = group.astype(np.int64) << _GROUP_SHIFT | healpix
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def density(
        self, counted: NDArray[np.bool_] | None = None, neighbours: int = 12
    ) -> NDArray[np.float32]:
        """Counted sources per steradian, around every source."""
        counted_keys = self._keys if counted is None else self._keys[counted[self._order]]
        out = np.empty(len(self._keys), np.float32)
        _estimate(self._keys, counted_keys, neighbours, self._order, out)
        return out


class MagnitudeCounts:
    """A smoothed histogram of magnitudes for each station."""

    def __init__(self, v_mag: NDArray[np.floating], station: NDArray[np.int64]) -> None:
        step = np.clip(np.nan_to_num(v_mag) / _MAG_STEP, 0, _MAG_BINS - 1).astype(np.int64)
        self._bins, self._known = station * _MAG_BINS + step, ~np.isnan(v_mag)
        self._size = (station.max(initial=0) + 1) * _MAG_BINS

    def density(self, counted: NDArray[np.bool_]) -> NDArray[np.float32]:
        """For every source, the share per magnitude of the counted ones that are as bright."""
        counts = np.bincount(self._bins[counted & self._known], minlength=self._size)
        counts = counts.reshape(-1, _MAG_BINS)
        smooth = (2 * counts + np.roll(counts, 1, axis=1) + np.roll(counts, -1, axis=1)) / 4
        density = smooth / _MAG_STEP + _PRIOR_SOURCES * _PRIOR_PER_MAG
        density /= counts.sum(axis=1, keepdims=True) + _PRIOR_SOURCES
        return np.maximum(density, _LEAST_PER_MAG).astype(np.float32).ravel()[self._bins]


@kernel
def _estimate(
    keys: NDArray[np.int64],
    counted: NDArray[np.int64],
    neighbours: int,
    order: NDArray[np.int64],
    out: NDArray[np.float32],
) -> None:
    group, start, stop, place = -1, 0, 0, 0
    for k in range(len(keys)):
        key = keys[k]
        if key >> _GROUP_SHIFT != group:
            group = key >> _GROUP_SHIFT
            while start < len(counted) and counted[start] >> _GROUP_SHIFT < group:
                start += 1
            stop = place = start
            while stop < len(counted) and counted[stop] >> _GROUP_SHIFT == group:
                stop += 1
        while place < stop and counted[place] < key:
            place += 1
        # The curve leaves a surveyed field and comes back, so the denser side is the true one.
        reach = min(neighbours, stop - start)
        density = (stop - start + 1) / PIXEL_COUNT
        if reach == neighbours:
            for first in (place - reach, place - reach // 2, place):
                low = min(max(first, start), stop - reach)
                width = max(counted[low + reach - 1], key) - min(counted[low], key) + 1
                density = max(density, _LARGEST_OF_THREE * (reach - 2) / width)
        out[order[k]] = density / _PIXEL_SR
