"""How crowded the sky is around each source.

The nested HEALPix order is a space-filling curve. A source's k-th neighbour along it lies as many
pixels away as k sources take up, which gives a density at every scale for the price of a sort.
That takes the sky between them to have been exposed, which it was not around a narrow field. There
the area that the nearest sources cover tells the density instead.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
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
_LANES = 32  # They hold the window, and vector instructions take them with none left over.
_BEYOND = 1e30  # the squared distance of a lane that holds no source
_NEAR = np.dtype(
    [*((name, "f4", _LANES) for name in ("x", "y", "z", "square")), ("n_nearer", "i4", _LANES)]
)
"""The offsets of a source's window from it, their squared lengths, and their ranks."""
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
        places = np.arange(len(self._keys))
        if counted is not None:
            places = np.flatnonzero(counted[self._order])
        out = np.empty(len(self._keys), np.float32)
        out[self._order] = self._along_curve(places, neighbours)
        return out

    def _along_curve(self, counted: NDArray[np.int64], neighbours: int) -> NDArray[np.float32]:
        """In the order of the curve, from the places on it that are counted."""
        out = np.empty(len(self._keys), np.float32)
        _estimate(self._keys, self._keys[counted], neighbours, out)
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
        self._directions = np.take(directions.T.astype(np.float32), self._order, axis=1)

    def _along_curve(self, counted: NDArray[np.int64], neighbours: int) -> NDArray[np.float32]:
        out = super()._along_curve(counted, neighbours)
        padded = np.zeros((3, len(counted) + _LANES), np.float32)
        padded[:, : len(counted)] = np.take(self._directions, counted, axis=1)
        work = np.empty(1, _NEAR)[0]
        _raise_in_narrow_fields(self._keys, self._directions, counted, padded, work, out)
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
        out[k] = density / _PIXEL_SR


@kernel
def _raise_in_narrow_fields(
    keys: NDArray[np.int64],
    directions: NDArray[np.float32],
    counted: NDArray[np.int64],
    counted_directions: NDArray[np.float32],
    near: Record,
    out: NDArray[np.float32],
) -> None:
    """Where a source has more near neighbours than its density allows, they give the density.

    Directions are [axis, source].
    """
    start = stop = place = 0  # among the counted: its group's range, and its own place
    for k in range(len(keys)):
        group = keys[k] >> _GROUP_SHIFT
        while start < len(counted) and keys[counted[start]] >> _GROUP_SHIFT < group:
            start += 1
        while stop < len(counted) and keys[counted[stop]] >> _GROUP_SHIFT <= group:
            stop += 1
        while place < len(counted) and counted[place] < k:
            place += 1
        low = max(min(place - _WINDOW, stop - 2 * _WINDOW - 1), start)
        n_near = min(2 * _WINDOW + 1, stop - low)
        is_counted = place < len(counted) and counted[place] == k
        x, y, z = directions[0, k], directions[1, k], directions[2, k]
        for j in range(_LANES):
            near.x[j] = counted_directions[0, np.uint64(low + j)] - x
            near.y[j] = counted_directions[1, np.uint64(low + j)] - y
            near.z[j] = counted_directions[2, np.uint64(low + j)] - z
        for j in range(_LANES):
            square = near.x[j] * near.x[j] + near.y[j] * near.y[j] + near.z[j] * near.z[j]
            near.square[j] = square + np.float32(_BEYOND) * np.float32(j >= n_near)
        density = float(out[k])
        is_ranked = False
        for step in range(len(_FEW)):
            count = _FEW[step] + is_counted
            if _n_within(near, np.float32(_EXPECTED[step] / (math.pi * density))) >= count:
                if not is_ranked:
                    _rank(near, n_near)
                    is_ranked = True
                area = _area_of_nearest(near, np.int32(count))
                density = max(density, _FEW[step] / max(area, _NARROWEST_SR))
        out[k] = density


@inlined
def _n_within(near: Record, square: np.float32) -> int:
    count = np.int32(0)
    for j in range(_LANES):
        count = np.int32(count + np.int32(near.square[j] < square))
    return int(count)


@inlined
def _rank(near: Record, n_near: int) -> None:
    for j in range(_LANES):
        near.n_nearer[j] = 0
    for other in range(n_near):
        square = near.square[other]
        for j in range(_LANES):
            near.n_nearer[j] += square < near.square[j]


@helper
def _area_of_nearest(near: Record, count: np.int32) -> float:
    """Of the disc that has their variance, which is right at the edge of a field too."""
    number = x = y = z = squares = np.float32(0)
    for j in range(_LANES):
        weight = np.float32(near.n_nearer[j] < count)
        number += weight
        x += weight * near.x[j]
        y += weight * near.y[j]
        z += weight * near.z[j]
        squares += weight * near.square[j]
    # Two points of a disc lie one radius apart, in the mean square.
    return float(2 * math.pi * (squares - (x * x + y * y + z * z) / number) / (number - 1))
