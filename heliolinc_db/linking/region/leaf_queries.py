"""Asking a tree about a box around each of its own points, a leaf of points at a time.

The boxes of one leaf are near one another. So the tree is descended once for all of them, and
vector instructions say which of them meet the bounds of each leaf that is reached.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import helper, inlined
from heliolinc_db.linking.region import trees
from heliolinc_db.linking.region.trees import LEAF_SIZE, MOST_AXES, OVERFLOW, Query, Tree

LOW, HIGH = range(2)
_BOXES = np.dtype([("sides", "f4", (2, MOST_AXES, LEAF_SIZE))])


class LeafQueries(NamedTuple):
    bounds: NDArray[np.float32]  # [leaf, LOW or HIGH, axis]
    boxes: NDArray[np.void]  # of one. A *lane* is a place in the leaf that is asking.
    n_met: NDArray[np.int64]  # [lane]
    met: NDArray[np.int32]  # [lane, k]: the starts of the leaves that its box meets


def new_leaf_queries(count: int) -> LeafQueries:
    n_leaves = count // LEAF_SIZE + 1
    return LeafQueries(
        np.empty((n_leaves, 2, MOST_AXES), np.float32),
        np.zeros(1, _BOXES),
        np.zeros(LEAF_SIZE, np.int64),
        np.empty((LEAF_SIZE, n_leaves), np.int32),
    )


@helper
def bound_leaves(tree: Tree, count: int, queries: LeafQueries) -> None:
    """Of the tree of the first `count` points."""
    for start in range(0, count, LEAF_SIZE):
        for axis in range(MOST_AXES):
            low = high = tree.points[axis, start]
            for k in range(start + 1, min(start + LEAF_SIZE, count)):
                low, high = min(low, tree.points[axis, k]), max(high, tree.points[axis, k])
            queries.bounds[start // LEAF_SIZE, LOW, axis] = low
            queries.bounds[start // LEAF_SIZE, HIGH, axis] = high


@inlined
def set_box(queries: LeafQueries, lane: int, query: Query) -> None:
    sides = queries.boxes[0].sides
    for axis in range(MOST_AXES):
        sides[LOW, axis, lane], sides[HIGH, axis, lane] = query.low[axis], query.high[axis]


@inlined
def _meeting(sides: NDArray[np.float32], bounds: NDArray[np.float32], axis: int) -> int:
    """A bit for each box that meets the bounds on three axes."""
    mask = np.uint32(0)
    for lane in range(LEAF_SIZE):
        meets = True
        for k in range(axis, axis + 3):
            meets &= sides[LOW, k, lane] <= bounds[HIGH, k]
            meets &= sides[HIGH, k, lane] >= bounds[LOW, k]
        mask = np.uint32(mask | np.uint32(meets) << np.uint32(lane))
    return int(mask)


@helper
def meet_leaves(tree: Tree, count: int, n_lanes: int, queries: LeafQueries, query: Query) -> None:
    """List the leaves that each of the boxes meets."""
    sides = queries.boxes[0].sides
    for axis in range(trees.SPLIT_AXES):
        low, high = np.float32(np.inf), np.float32(-np.inf)
        for lane in range(n_lanes):
            low, high = min(low, sides[LOW, axis, lane]), max(high, sides[HIGH, axis, lane])
        query.low[axis], query.high[axis] = low, high
    for lane in range(LEAF_SIZE):
        queries.n_met[lane] = 0
    query.stack[0, 0], query.stack[0, 1], depth = 0, count, 1
    while depth:
        start, _, depth = trees.next_leaf(tree, depth, query)
        bounds = queries.bounds[start // LEAF_SIZE]
        mask = ((1 << n_lanes) - 1) & _meeting(sides, bounds, 0) & _meeting(sides, bounds, 3)
        if mask:
            mask &= _meeting(sides, bounds, 6)
        while mask:
            lane = trees.lowest_bit(mask)
            queries.met[lane, queries.n_met[lane]] = start
            queries.n_met[lane] += 1
            mask &= mask - 1


@helper
def find_in_box(tree: Tree, count: int, lane: int, queries: LeafQueries, query: Query) -> int:
    """After `meet_leaves`, what `trees.find` would do for one of the boxes."""
    sides = queries.boxes[0].sides
    for axis in range(MOST_AXES):
        query.low[axis], query.high[axis] = sides[LOW, axis, lane], sides[HIGH, axis, lane]
    n_found = 0
    for start in queries.met[lane, : queries.n_met[lane]]:
        n_found = trees.find_in_leaf(tree, start, min(start + LEAF_SIZE, count), query, n_found)
        if n_found == OVERFLOW:
            break
    return n_found
