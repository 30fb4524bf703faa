"""KD-trees that compiled loops can build and query, which scipy's cannot.

A tree is an order of points, with a split noted for each range: those before its middle are lower
on one axis than those after. So one array holds any number of trees, a range each. Points are kept
an axis at a time, so that vector instructions test a whole leaf at once.

The innermost loops make their indexes unsigned. numba tests any other for a minus sign, and a loop
with that test cannot use vector instructions.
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
_PLACE = 0xFFFFFFFF  # the low half of a key
_MODULUS = 37  # It leaves a different remainder of each power of two in a mask.
_BIT_OF_REMAINDER = np.zeros(_MODULUS, np.uint8)
_BIT_OF_REMAINDER[2 ** np.arange(LEAF_SIZE) % _MODULUS] = np.arange(LEAF_SIZE)


class Tree(NamedTuple):
    points: NDArray[np.float32]  # [axis, point]; zeros pad it by a leaf
    items: NDArray[np.int32]  # what each point stands for
    splits: NDArray[np.void]  # [a range's middle // LEAF_SIZE]


class Query(NamedTuple):
    """A box to look in, and room for what is found."""

    low: NDArray[np.float32]
    high: NDArray[np.float32]
    found: NDArray[np.int32]
    stack: NDArray[np.int64]


class Sorting(NamedTuple):
    """Room to arrange a tree in."""

    keys: NDArray[np.int64]  # a point's coordinate in the high half, and its place in the low
    spare: NDArray[np.float32]
    stack: NDArray[np.int64]


def new_sorting(count: int) -> Sorting:
    return Sorting(np.empty(count, np.int64), np.empty(count, np.float32), new_query(0).stack)


def new_tree(count: int, dimensions: int) -> Tree:
    points = np.zeros((dimensions, count + LEAF_SIZE), np.float32)
    return Tree(points, np.empty(count, np.int32), np.empty(count // LEAF_SIZE + 1, _SPLIT))


def new_query(most_found: int) -> Query:
    low, high = np.zeros((2, MOST_AXES), np.float32)
    return Query(low, high, np.empty(most_found, np.int32), np.empty((64, 2), np.int64))


def forest(
    points: NDArray[np.floating], items: NDArray[np.integer], starts: NDArray[np.int64]
) -> Tree:
    """A tree for each run of points, which are given a row each."""
    count, dimensions = points.shape
    tree = new_tree(count, dimensions + -dimensions % 3)  # `find` tests axes in threes.
    tree.points[:dimensions, :count], tree.items[:] = points.T, items
    arrange_all(tree, starts)
    return tree


def arrange_all(tree: Tree, starts: NDArray[np.int64]) -> None:
    _arrange_all(tree, starts, new_sorting(len(tree.items)))


@kernel
def _arrange_all(tree: Tree, starts: NDArray[np.int64], sorting: Sorting) -> None:
    for k in range(len(starts) - 1):
        arrange(tree, starts[k], starts[k + 1], sorting)


@inlined
def middle_of(start: int, stop: int) -> int:
    """It leaves whole leaves before it."""
    return start + (stop - start + LEAF_SIZE - 1) // (2 * LEAF_SIZE) * LEAF_SIZE


@inlined
def _widest_axis(points: NDArray[np.float32], keys: NDArray[np.int64]) -> int:
    best = 0
    widest = -1.0
    stride = len(keys) // _SAMPLE
    for axis in range(min(len(points), SPLIT_AXES)):
        low = high = points[axis, keys[0] & _PLACE]
        for k in range(1, _SAMPLE):
            value = points[axis, keys[k * stride] & _PLACE]
            low, high = min(low, value), max(high, value)
        if high - low > widest:
            best, widest = axis, high - low
    return best


@inlined
def _ordinal(value: float) -> int:
    """An integer that sorts as a single-precision number does."""
    bits = int(np.float32(value).view(np.int32))
    return bits ^ (bits >> 31 & 0x7FFFFFFF)


@inlined
def _select(keys: NDArray[np.int64], middle: int) -> None:
    """Put the right key in the middle, with smaller ones before it. The keys are distinct.

    Lomuto's partition needs no branch, where Hoare's is mispredicted at every other key.
    """
    low, high = 0, len(keys)
    while low < middle or high > middle + 1:
        a, b, c = keys[low], keys[(low + high) >> 1], keys[high - 1]
        pivot = max(min(a, b) + 1, min(max(a, b), c))
        cut = low
        for k in range(low, high):
            key = keys[np.uint64(k)]
            keys[np.uint64(k)] = keys[np.uint64(cut)]
            keys[np.uint64(cut)] = key
            cut += key < pivot
        low, high = (cut, high) if cut <= middle else (low, cut)


@helper
def arrange(tree: Tree, first: int, end: int, sorting: Sorting) -> None:
    """Make a tree of the points from `first` to `end`."""
    points, (keys, spare, stack) = tree.points, sorting
    for k in range(first, end):
        keys[k] = k
    stack[0, 0], stack[0, 1], depth = first, end, 1
    while depth:
        depth -= 1
        start, stop = stack[depth, 0], stack[depth, 1]
        while stop - start > LEAF_SIZE:
            middle, axis = middle_of(start, stop), _widest_axis(points, keys[start:stop])
            for k in range(start, stop):
                place = keys[k] & _PLACE
                keys[k] = _ordinal(points[axis, place]) << 32 | place
            _select(keys[start:stop], middle - start)
            split = tree.splits[middle // LEAF_SIZE]
            split.axis, split.value = axis, points[axis, keys[middle] & _PLACE]
            stack[depth, 0], stack[depth, 1], depth = middle, stop, depth + 1
            stop = middle
    for axis in range(len(points)):
        for k in range(first, end):
            spare[k] = points[axis, keys[k] & _PLACE]
        for k in range(first, end):
            points[axis, k] = spare[k]
    for k in range(first, end):
        keys[k] = tree.items[keys[k] & _PLACE]
    for k in range(first, end):
        tree.items[k] = keys[k]


@inlined
def set_side(query: Query, axis: int, low: float, high: float) -> None:
    # Single precision must not round a point out of the box.
    query.low[axis], query.high[axis] = low - 2e-7, high + 2e-7


@inlined
def _inside(points: NDArray[np.float32], axis: int, start: int, query: Query) -> int:
    """A bit for each point of a leaf that is within the box on three axes."""
    x, y, z = axis, axis + 1, axis + 2
    low, high = query.low, query.high
    mask = np.uint32(0)
    for k in range(LEAF_SIZE):
        at = np.uint64(start + k)
        a, b, c = points[x, at], points[y, at], points[z, at]
        above = (a >= low[x]) & (b >= low[y]) & (c >= low[z])
        below = (a <= high[x]) & (b <= high[y]) & (c <= high[z])
        mask = np.uint32(mask | np.uint32(above & below) << np.uint32(k))
    return int(mask)


@inlined
def lowest_bit(mask: int) -> int:
    return int(_BIT_OF_REMAINDER[np.uint64(mask & -mask) % np.uint64(_MODULUS)])


@inlined
def next_leaf(tree: Tree, depth: int, query: Query) -> tuple[int, int, int]:
    """Go from the range on top of the stack down to a leaf: its range, and the stack's depth."""
    stack, depth = query.stack, depth - 1
    start, stop = stack[depth, 0], stack[depth, 1]
    while stop - start > LEAF_SIZE:
        middle = middle_of(start, stop)
        split = tree.splits[middle // LEAF_SIZE]
        before = query.low[split.axis] <= split.value
        after = query.high[split.axis] >= split.value
        stack[depth, 0], stack[depth, 1] = middle, stop
        depth += before & after
        start, stop = start if before else middle, middle if before else stop
    return start, stop, depth


@inlined
def find_in_leaf(tree: Tree, start: int, stop: int, query: Query, count: int) -> int:
    """Add to the `count` items that are listed. Returns their new number, or OVERFLOW."""
    mask = ((1 << stop - start) - 1) & _inside(tree.points, 0, start, query)
    if len(tree.points) > 3:
        mask &= _inside(tree.points, 3, start, query)
    if len(tree.points) > 6:
        mask &= _inside(tree.points, 6, start, query)
    return list_items(tree, start, mask, query, count)


@inlined
def list_items(tree: Tree, start: int, mask: int, query: Query, count: int) -> int:
    """The same, for the points of a leaf that have a bit in the mask."""
    while mask:
        if count == len(query.found):
            return OVERFLOW
        query.found[count] = tree.items[start + lowest_bit(mask)]
        count += 1
        mask &= mask - 1
    return count


@helper
def find(tree: Tree, start: int, stop: int, query: Query) -> int:
    """List the items in the query's box and return their number, or OVERFLOW."""
    query.stack[0, 0], query.stack[0, 1], depth, count = start, stop, 1, 0
    while depth and count != OVERFLOW:
        start, stop, depth = next_leaf(tree, depth, query)
        count = find_in_leaf(tree, start, stop, query, count)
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
