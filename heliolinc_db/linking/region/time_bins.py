"""An index of directions and times, which finds the rows in a search area that moves.

A time bin holds the station nights that begin within the same few days. It has one KD-tree, whose
fourth axis is time. So an orbit costs one query for each bin, however many stations observed, and
where the sky is crowded the tree's splits in time keep the query narrow.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.linking.region import trees
from heliolinc_db.linking.region.station_nights import StationNightArray
from heliolinc_db.linking.region.trees import LEAF_SIZE, OVERFLOW, Query, Tree
from heliolinc_db.ragged import Ints, group_numbers, run_starts
from heliolinc_db.sky.constants import DEGREE
from heliolinc_db.sky.vectors import Vector, dot, store

BIN_DAYS = 8.0  # Our choice: short enough for a parabola to follow an orbit.
_TIME = 3  # the tree's axis
_TIME_SCALE = 0.25 * DEGREE  # A day counts as the main belt's motion in it.
_ROUNDING = 4e-7  # Single precision must not round a point out of the search area.
_AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

TIME_BIN = np.dtype(
    [
        ("start", "i8"),  # its range in the tree
        ("stop", "i8"),
        ("stop_night", "i8"),  # the first station night of the next time bin
        ("first_mjd_tdb", "f8"),
        ("low", "f8", 3),  # This and the rest hold for all of its station nights.
        ("high", "f8", 3),
        ("from_geocentre", "f8"),
        ("largest_sigma", "f8"),
        ("clock_days", "f8"),
    ],
    align=True,
)
# |axis . direction - (a + b t + c t^2)| < half_width, where t is on the tree's axis of time
_SIDE = np.dtype([("axis", "f4", 3), ("a", "f4"), ("b", "f4"), ("c", "f4"), ("half_width", "f4")])


class TimeBins(NamedTuple):
    records: NDArray[np.void]
    of_night: Ints  # each station night's time bin
    tree: Tree


class SearchArea(NamedTuple):
    sides: NDArray[np.void]  # three that bound it closely, which each point must pass
    hull: NDArray[np.void]  # three straight ones along x, y and z, which steer through the tree
    times: NDArray[np.float32]  # its first and last; then those of each range on the query's stack
    query: Query


class Parabola(NamedTuple):
    """place + rate t + bend t^2, t days after the time bin's first time."""

    place: Vector
    rate: Vector
    bend: Vector


def new_area(most_found: int) -> SearchArea:
    query = trees.new_query(most_found)
    sides, hull = np.zeros((2, 3), _SIDE)
    return SearchArea(sides, hull, np.zeros((len(query.stack) + 1, 2), np.float32), query)


def index_time_bins(
    astrometry: NDArray[np.void], nights: StationNightArray, rows: Ints
) -> TimeBins:
    """Of some of the rows that `nights` describes."""
    edges = run_starts(nights["first_mjd_tdb"] // BIN_DAYS)
    first = edges[:-1]
    starts = np.searchsorted(rows, np.append(nights["start"][first], len(astrometry)))
    records = np.empty(len(first), TIME_BIN)
    records["start"], records["stop"], records["stop_night"] = starts[:-1], starts[1:], edges[1:]
    for name in ("first_mjd_tdb", "low"):
        records[name] = np.minimum.reduceat(nights[name], first)
    for name in ("high", "from_geocentre", "largest_sigma", "clock_days"):
        records[name] = np.maximum.reduceat(nights[name], first)
    tree = trees.new_tree(len(rows), _TIME + 1)
    _set_points(astrometry, rows, records, tree)
    trees.arrange_all(tree, starts)
    return TimeBins(records, group_numbers(edges), tree)


@kernel
def _set_points(
    astrometry: NDArray[np.void], rows: Ints, time_bins: NDArray[np.void], tree: Tree
) -> None:
    for time_bin in time_bins:
        for k in range(time_bin.start, time_bin.stop):
            seen = astrometry[rows[k]]
            for axis in range(3):
                tree.points[axis, k] = seen.direction[axis]
            tree.points[_TIME, k] = (seen.mjd_tdb - time_bin.first_mjd_tdb) * _TIME_SCALE
            tree.items[k] = rows[k]


@inlined
def set_side(side: Record, axis: Vector, middle: Parabola, half_width: float) -> None:
    store(side.axis, 0, axis)
    side.a = dot(axis, middle.place)
    side.b = dot(axis, middle.rate) / _TIME_SCALE
    side.c = dot(axis, middle.bend) / _TIME_SCALE**2
    side.half_width = half_width + _ROUNDING


@inlined
def set_hull(area: SearchArea, middle: Parabola, half_widths: Vector) -> None:
    """After `set_times`. Each side is the parabola's chord, widened to hold it."""
    first, last = float(area.times[0, 0]), float(area.times[0, 1])
    for k in range(3):
        side = area.hull[k]
        set_side(side, _AXES[k], middle, half_widths[k])
        side.half_width += abs(side.c) * (last - first) ** 2 / 4
        side.a -= side.c * first * last
        side.b += side.c * (first + last)
        side.c = 0.0


@inlined
def set_times(
    area: SearchArea, time_bin: Record, first_mjd_tdb: float, last_mjd_tdb: float
) -> None:
    area.times[0, 0] = (first_mjd_tdb - time_bin.first_mjd_tdb) * _TIME_SCALE - _ROUNDING
    area.times[0, 1] = (last_mjd_tdb - time_bin.first_mjd_tdb) * _TIME_SCALE + _ROUNDING


@inlined
def set_box(area: SearchArea, middle: Vector, half_widths: Vector) -> None:
    """After `set_times`, make it a search area that stands still."""
    set_hull(area, Parabola(middle, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)), half_widths)
    for k in range(3):
        area.sides[k] = area.hull[k]


@inlined
def _inside(points: NDArray[np.float32], start: int, area: SearchArea) -> int:
    """A bit for each point of a leaf that is in the search area."""
    mask = np.uint32(0)
    for k in range(LEAF_SIZE):
        at = np.uint64(start + k)
        x, y, z, t = points[0, at], points[1, at], points[2, at], points[_TIME, at]
        within = (t >= area.times[0, 0]) & (t <= area.times[0, 1])
        for number in range(3):
            side = area.sides[number]
            along = side.axis[0] * x + side.axis[1] * y + side.axis[2] * z
            within &= abs(along - side.a - t * (side.b + t * side.c)) <= side.half_width
        mask = np.uint32(mask | np.uint32(within) << np.uint32(k))
    return int(mask)


@helper
def find_in_area(tree: Tree, time_bin: Record, area: SearchArea) -> int:
    """List the bin's rows that are in the search area, and return their number, or OVERFLOW."""
    stack, times = area.query.stack, area.times[1:]
    stack[0, 0], stack[0, 1] = time_bin.start, time_bin.stop
    times[0, 0], times[0, 1] = area.times[0, 0], area.times[0, 1]
    depth, count = 1, 0
    while depth and count != OVERFLOW:
        depth -= 1
        start, stop = stack[depth, 0], stack[depth, 1]
        first, last = times[depth, 0], times[depth, 1]
        while stop - start > LEAF_SIZE:
            middle = trees.middle_of(start, stop)
            split = tree.splits[middle // LEAF_SIZE]
            low, high = first, last
            last_before, first_after = min(last, split.value), max(first, split.value)
            if split.axis != _TIME:
                side = area.hull[split.axis]
                low = side.a + min(side.b * first, side.b * last) - side.half_width
                high = side.a + max(side.b * first, side.b * last) + side.half_width
                last_before, first_after = last, first
            before, after = low <= split.value, high >= split.value
            stack[depth, 0], stack[depth, 1] = middle, stop
            times[depth, 0], times[depth, 1] = first_after, last
            depth += before & after
            start, stop = start if before else middle, middle if before else stop
            first, last = first if before else first_after, last_before if before else last
        mask = ((1 << stop - start) - 1) & _inside(tree.points, start, area)
        count = trees.list_items(tree, start, mask, area.query, count)
    return count
