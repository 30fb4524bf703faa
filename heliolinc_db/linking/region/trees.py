"""KD-trees that compiled loops can build and query, which scipy's cannot.

A tree is only an order: within a range of points, the middle one splits the rest along the axis
noted beside it. So one array holds any number of trees, a range each.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import helper, inlined, kernel

LEAF_SIZE = 16
MOST_AXES = 6
OVERFLOW = -1
_SAMPLE = 12  # points looked at to find a range's widest axis


class Tree(NamedTuple):
    points: NDArray[np.float32]  # [point, axis]
    items: NDArray[np.int32]  # what each point stands for
    axes: NDArray[np.uint8]


class Query(NamedTuple):
    """A box to look in, and room for what is found."""

    low: NDArray[np.float32]
    high: NDArray[np.float32]
    found: NDArray[np.int32]
    stack: NDArray[np.int64]


def new_tree(count: int, dimensions: int) -> Tree:
    points = np.empty((count, dimensions), np.float32)
    return Tree(points, np.empty(count, np.int32), np.empty(count, np.uint8))


def new_query(most_found: int) -> Query:
    low, high = np.zeros((2, MOST_AXES), np.float32)
    return Query(low, high, np.empty(most_found, np.int32), np.empty((64, 2), np.int64))


def forest(
    points: NDArray[np.floating], items: NDArray[np.integer], starts: NDArray[np.int64]
) -> Tree:
    """A tree for each run of points."""
    tree = new_tree(*points.shape)
    tree.points[:], tree.items[:] = points, items
    _arrange_all(tree, starts, new_query(0).stack)
    return tree


@kernel
def _arrange_all(tree: Tree, starts: NDArray[np.int64], stack: NDArray[np.int64]) -> None:
    for k in range(len(starts) - 1):
        arrange(tree, starts[k], starts[k + 1], stack)


@inlined
def _widest_axis(points: NDArray[np.float32], start: int, stop: int) -> int:
    best = 0
    widest = -1.0
    stride = max((stop - start) // _SAMPLE, 1)
    for axis in range(points.shape[1]):
        low = high = points[start, axis]
        for k in range(start + stride, stop, stride):
            low, high = min(low, points[k, axis]), max(high, points[k, axis])
        if high - low > widest:
            best, widest = axis, high - low
    return best


@inlined
def _select(tree: Tree, low: int, high: int, middle: int, axis: int) -> None:
    """Hoare's selection: put the right point in the middle, with smaller ones before it."""
    points, items = tree.points, tree.items
    while low < high:
        pivot, i, j = points[middle, axis], low, high
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                items[i], items[j] = items[j], items[i]
                for k in range(points.shape[1]):
                    points[i, k], points[j, k] = points[j, k], points[i, k]
                i, j = i + 1, j - 1
        low, high = i if j < middle else low, j if middle < i else high


@helper
def arrange(tree: Tree, start: int, stop: int, stack: NDArray[np.int64]) -> None:
    """Make a tree of the points from `start` to `stop`."""
    stack[0, 0], stack[0, 1], depth = start, stop, 1
    while depth:
        depth -= 1
        start, stop = stack[depth, 0], stack[depth, 1]
        while stop - start > LEAF_SIZE:
            middle, axis = (start + stop) >> 1, _widest_axis(tree.points, start, stop)
            _select(tree, start, stop - 1, middle, axis)
            tree.axes[middle] = axis
            stack[depth, 0], stack[depth, 1], depth = middle + 1, stop, depth + 1
            stop = middle


@inlined
def set_side(query: Query, axis: int, low: float, high: float) -> None:
    # Single precision must not round a point out of the box.
    query.low[axis], query.high[axis] = low - 2e-7, high + 2e-7


@helper
def find(tree: Tree, start: int, stop: int, query: Query) -> int:
    """List the items in the query's box and return their number, or OVERFLOW."""
    points, low, high, stack = tree.points, query.low, query.high, query.stack
    lows = (low[0], low[1], low[2], low[3], low[4], low[5])  # so that they stay in registers
    highs = (high[0], high[1], high[2], high[3], high[4], high[5])
    n_axes = points.shape[1]
    stack[0, 0], stack[0, 1], depth, count = start, stop, 1, 0
    while depth:
        depth -= 1
        start, stop = stack[depth, 0], stack[depth, 1]
        while stop - start > LEAF_SIZE:
            middle = (start + stop) >> 1
            axis = tree.axes[middle]
            if points[middle, axis] < low[axis]:
                start = middle + 1
            elif points[middle, axis] > high[axis]:
                stop = middle
            else:  # Both sides and the point between them, which goes on as a leaf of one.
                stack[depth, 0], stack[depth, 1] = start, middle
                stack[depth + 1, 0], stack[depth + 1, 1] = middle + 1, stop
                start, stop, depth = middle, middle + 1, depth + 2
        if count + LEAF_SIZE > len(query.found):
            return OVERFLOW
        for k in range(np.uint64(start), np.uint64(stop)):
            inside = True
            for side in range(MOST_AXES):  # a fixed count, which the compiler unrolls
                if side < n_axes:
                    inside &= (points[k, side] >= lows[side]) & (points[k, side] <= highs[side])
            query.found[count] = tree.items[k]
            count += inside
    return count


@helper
def sort(items: NDArray[np.int32]) -> None:
    """Shell's sort, in place: numpy's needs memory that compiled code may not take."""
    gap = len(items)
    while gap > 1:
        gap = max(gap * 4 // 9, 1)
        for k in range(gap, len(items)):
            item, place = items[k], k
            while place >= gap and items[place - gap] > item:
                items[place], place = items[place - gap], place - gap
            items[place] = item
