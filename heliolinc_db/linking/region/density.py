"""How crowded the sky is around each source.

The nested HEALPix order is a space-filling curve. A source's k-th neighbour along it lies as many
pixels away as k sources take up, which gives a density at every scale for the price of a sort.
That takes the sky between them to have been exposed, which it was not around a narrow field. There
the area that the nearest sources cover tells the density instead.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import helper, kernel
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
_WINDOW = 12  # sources on each side along the curve, among which the nearest are sought
# So many neighbours, and the expected number at which chance gives them once in a thousand times.
_FEW = np.array([8, 5, 3])
_EXPECTED = np.array([1.97, 0.74, 0.19])
_NARROWEST_SR = math.pi * (DEGREE / 30) ** 2  # our choice: a field 4' across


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


class FieldCrowd(Crowd):
    """The sources of each exposure, however narrow its field.

    One object has only one detection there, so a few that lie close together show a narrow field.
    """

    def __init__(
        self,
        group: NDArray[np.integer],
        healpix: NDArray[np.int64],
        directions: NDArray[np.float64],
    ) -> None:
        super().__init__(group, healpix)
        self._directions = directions[self._order].astype(np.float32)

    def density(
        self, counted: NDArray[np.bool_] | None = None, neighbours: int = 12
    ) -> NDArray[np.float32]:
        out = super().density(counted, neighbours)
        places = np.arange(len(out)) if counted is None else np.flatnonzero(counted[self._order])
        work = np.empty(2 * _WINDOW + 1, np.float32)
        directions = self._directions
        _raise_in_narrow_fields(
            self._keys, directions, places, directions[places], self._order, work, out
        )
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


@kernel
def _raise_in_narrow_fields(
    keys: NDArray[np.int64],
    directions: NDArray[np.float32],
    counted: NDArray[np.int64],
    counted_directions: NDArray[np.float32],
    order: NDArray[np.int64],
    squares: NDArray[np.float32],
    out: NDArray[np.float32],
) -> None:
    """Where a source has more near neighbours than its density allows, they give the density."""
    start = stop = place = 0  # among the counted: its group's range, and its own place
    for k in range(len(keys)):
        group = keys[k] >> _GROUP_SHIFT
        while start < len(counted) and keys[counted[start]] >> _GROUP_SHIFT < group:
            start += 1
        while stop < len(counted) and keys[counted[stop]] >> _GROUP_SHIFT <= group:
            stop += 1
        while place < len(counted) and counted[place] < k:
            place += 1
        low = max(min(place - _WINDOW, stop - len(squares)), start)
        near = counted_directions[low : min(low + len(squares), stop)]
        is_counted = place < len(counted) and counted[place] == k
        density = float(out[order[k]])
        for j in range(len(near)):
            x = near[j, 0] - directions[k, 0]
            y = near[j, 1] - directions[k, 1]
            z = near[j, 2] - directions[k, 2]
            squares[j] = x * x + y * y + z * z
        for step in range(len(_FEW)):
            reach = np.float32(_EXPECTED[step] / (math.pi * density))
            within = 0
            for j in range(len(near)):
                within += squares[j] < reach
            if within >= _FEW[step] + is_counted:
                area = _area_of_nearest(near, squares, _FEW[step] + is_counted)
                density = max(density, _FEW[step] / max(area, _NARROWEST_SR))
        out[order[k]] = density


@helper
def _area_of_nearest(near: NDArray[np.float32], squares: NDArray[np.float32], count: int) -> float:
    """Of the disc that has their variance, which is right at the edge of a field too."""
    reach = math.inf
    for j in range(len(near)):
        within = 0
        for other in range(len(near)):
            within += squares[other] <= squares[j]
        if within >= count:
            reach = min(reach, float(squares[j]))
    total = pairs = 0.0
    for j in range(len(near)):
        for other in range(j):
            if max(squares[j], squares[other]) <= reach:
                pairs += 1
                for axis in range(3):
                    total += (near[j, axis] - near[other, axis]) ** 2
    return math.pi * total / pairs  # Two points of a disc lie one radius apart, in the mean square.
