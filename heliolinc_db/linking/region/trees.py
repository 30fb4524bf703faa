"""KD-trees that compiled loops can build and query, which scipy's cannot.

A tree is an order of points, with a split noted for each range: those before its middle are lower
on one axis than those after. So one array holds any number of trees, a range each. Points are kept
an axis at a time, so that vector instructions test a whole leaf at once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import helper, inlined, kernel

LEAF_SIZE = 32  # the bits of a mask
MOST_AXES, SPLIT_AXES = 9, 6  # The last three only sift what is found.
OVERFLOW = -1
_SAMPLE = 12  # points looked at to find a range's widest axis
_SPLIT = np.dtype([("value", "f4"), ("axis", "i4")])
_MODULUS = 37  # It leaves a different remainder of each power of two in a mask.
_BIT_OF_REMAINDER = np.zeros(_MODULUS, np.uint8)
_BIT_OF_REMAINDER[2 ** np.arange(LEAF_SIZE) % _MODULUS] = np.arange(LEAF_SIZE)


class Tree(NamedTuple):
    points: NDArray[np.float32]  # [axis, point]; zeros pad it by a leaf, and to threes of axes
    items: NDArray[np.int32]  # what each point stands for
    splits: NDArray[np.void]  # [a range's middle // LEAF_SIZE]


class Query(NamedTuple):
    """A box to look in, and room for what is found."""

    low: NDArray[np.float32]
    high: NDArray[np.float32]
    found: NDArray[np.int32]
    stack: NDArray[np.int64]


def new_tree(count: int, dimensions: int) -> Tree:
    points = np.zeros((dimensions + -dimensions % 3, count + LEAF_SIZE), np.float32)
    return Tree(points, np.empty(count, np.int32), np.empty(count // LEAF_SIZE + 1, _SPLIT))


def new_query(most_found: int) -> Query:
    low, high = np.zeros((2, MOST_AXES), np.float32)
    return Query(low, high, np.empty(most_found, np.int32), np.empty((64, 2), np.int64))


def forest(
    points: NDArray[np.floating], items: NDArray[np.integer], starts: NDArray[np.int64]
) -> Tree:
    """A tree for each run of points, which are given a row each."""
    tree = new_tree(*points.shape)
    tree.points[: points.shape[1], : len(points)], tree.items[:] = points.T, items
    _arrange_all(tree, starts, new_query(0).stack)
    return tree


@kernel
def _arrange_all(tree: Tree, starts: NDArray[np.int64], stack: NDArray[np.int64]) -> None:
    for k in range(len(starts) - 1):
        arrange(tree, starts[k], starts[k + 1], stack)


@inlined
def _at(index: int) -> np.uint64:
    """Compiled code tests every signed index for counting from the end."""
    return np.uint64(index)


@inlined
def _middle(start: int, stop: int) -> int:
    """It leaves whole leaves before it."""
    return start + (stop - start + LEAF_SIZE - 1) // (2 * LEAF_SIZE) * LEAF_SIZE


@inlined
def _widest_axis(points: NDArray[np.float32], start: int, stop: int) -> int:
    best = 0
    widest = -1.0
    stride = max((stop - start) // _SAMPLE, 1)
    for axis in range(min(len(points), SPLIT_AXES)):
        low = high = points[axis, start]
        for k in range(start + stride, stop, stride):
            low, high = min(low, points[axis, k]), max(high, points[axis, k])
        if high - low > widest:
            best, widest = axis, high - low
    return best


@inlined
def _select(tree: Tree, low: int, high: int, middle: int, axis: int) -> None:
    """Hoare's selection: put the right point in the middle, with smaller ones before it."""
    points, items, keys = tree.points, tree.items, tree.points[axis]
    while low < high:
        pivot, i, j = keys[middle], low, high
        while i <= j:
            while keys[_at(i)] < pivot:
                i += 1
            while keys[_at(j)] > pivot:
                j -= 1
            if i <= j:
                a, b = _at(i), _at(j)
                items[a], items[b] = items[b], items[a]
                for k in range(len(points)):
                    points[k, a], points[k, b] = points[k, b], points[k, a]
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
            middle, axis = _middle(start, stop), _widest_axis(tree.points, start, stop)
            _select(tree, start, stop - 1, middle, axis)
            split = tree.splits[middle // LEAF_SIZE]
            split.axis, split.value = axis, tree.points[axis, middle]
            stack[depth, 0], stack[depth, 1], depth = middle, stop, depth + 1
            stop = middle


@inlined
def set_side(query: Query, axis: int, low: float, high: float) -> None:
    # Single precision must not round a point out of the box.
    query.low[axis], query.high[axis] = low - 2e-7, high + 2e-7


@inlined
def _inside(points: NDArray[np.float32], axis: int, start: int, query: Query) -> int:
    """A bit for each point of a leaf that is within the box on three axes."""
    x, y, z = _at(axis), _at(axis + 1), _at(axis + 2)
    low, high = query.low, query.high
    mask = np.uint32(0)
    for k in range(LEAF_SIZE):
        a, b, c = points[x, _at(start + k)], points[y, _at(start + k)], points[z, _at(start + k)]
        above = (a >= low[x]) & (b >= low[y]) & (c >= low[z])
        below = (a <= high[x]) & (b <= high[y]) & (c <= high[z])
        mask = np.uint32(mask | np.uint32(above & below) << np.uint32(k))
    return int(mask)


@helper
def find(tree: Tree, start: int, stop: int, query: Query) -> int:
    """List the items in the query's box and return their number, or OVERFLOW."""
    points, low, high, stack = tree.points, query.low, query.high, query.stack
    stack[0, 0], stack[0, 1], depth, count = start, stop, 1, 0
    while depth:
        depth -= 1
        start, stop = stack[_at(depth), 0], stack[_at(depth), 1]
        while stop - start > LEAF_SIZE:
            middle = _middle(start, stop)
            split = tree.splits[_at(middle // LEAF_SIZE)]
            before = low[_at(split.axis)] <= split.value
            after = high[_at(split.axis)] >= split.value
            stack[_at(depth), 0], stack[_at(depth), 1] = middle, stop
            depth += before & after
            start, stop = start if before else middle, middle if before else stop
        mask = ((1 << stop - start) - 1) & _inside(points, 0, start, query)
        if len(points) > 3:
            mask &= _inside(points, 3, start, query)
        if len(points) > 6 and mask:
            mask &= _inside(points, 6, start, query)
        while mask:
            if count == len(query.found):
                return OVERFLOW
            lowest = mask & -mask
            bit = int(_BIT_OF_REMAINDER[_at(lowest) % _at(_MODULUS)])
            query.found[_at(count)] = tree.items[_at(start + bit)]
            count += 1
            mask -= lowest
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
