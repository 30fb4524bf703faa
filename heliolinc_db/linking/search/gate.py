"""Pairs of tracklets that could be one object.

A KD-tree of arrows only proposes them. Each is then gated by its chi-square, minimised linearly
over the hypothesis's cell, which is what lets the grid be coarse. docs/method.md, "The gate", has
the equations. The numbers here are our choice: a false pair costs only a fit, so they are lenient.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.linking.arrows.hypotheses import HypothesisArray
from heliolinc_db.linking.arrows.transform import (
    ARROW,
    Window,
    begin_arrow,
    finish_arrows,
    state_from_range,
)
from heliolinc_db.linking.extend.grow import SeedArray
from heliolinc_db.linking.region import leaf_queries, trees
from heliolinc_db.orbits.kepler import kepler_step
from heliolinc_db.ragged import joined, pick, run_starts
from heliolinc_db.sky.constants import LIGHT_AU_PER_DAY
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.planets import Planets, earth_state
from heliolinc_db.sky.vectors import Vector, along, dot, load, store, sub
from heliolinc_db.workers import Workers

GATE_CHI2 = 25.0  # for four coordinates. An exposure's own offset gives the errors long tails.
NONLINEARITY = 0.05  # of the change across a cell
LEVER_SHARE = 0.05  # of the lever, over which a rate's error still moves the direction
CELL_OVERLAP = 1.2  # half-widths from the middle, so that no object falls between two cells
LARGEST_MAG_CHANGE = 2.5  # a factor of ten, beyond nearly any light curve
MOST_PROPOSED = 2048
MOST_GATED = 32  # for one tracklet under one hypothesis
AT_PROPOSED, AT_GATED = 1, 2  # Flags of the limit that took a tracklet out of the search.
NEW, WANTED = 1, 2  # Flags of tracklets. A pair must have both between its two.
_TASKS = 12
_BLOCK = 64  # arrows that are finished together
_LAG, _VARIANCE, _IS_NEW = 6, 7, 8  # a tree's axes, after the direction and the rate

PAIR = np.dtype(
    [
        ("first", "i4"),  # the earlier tracklet
        ("second", "i4"),
        ("cell", "i4"),
        ("chi2", "f4"),
        ("range_au", "f4"),  # of the first tracklet
        ("range_rate", "f4"),
    ],
    align=True,
)

PairArray = NDArray[np.void]


class _Scratch(NamedTuple):
    block: NDArray[np.void]  # of tracklets
    arrows: NDArray[np.void]
    tracklet: NDArray[np.int32]  # of each arrow
    sorting: trees.Sorting
    tree: trees.Tree
    query: trees.Query
    queries: leaf_queries.LeafQueries
    capped: NDArray[np.uint8]
    pairs: PairArray


def gated_pairs(
    tracklets: NDArray[np.void],
    flags: NDArray[np.int64],
    cells: HypothesisArray,
    window: Window,
    planets: Planets,
    workers: Workers,
) -> tuple[PairArray, NDArray[np.uint8]]:
    """Each pair under its best cell, and for each tracklet the flags of the limits it met."""
    count = len(tracklets)

    def search(numbers: NDArray[np.int64]) -> tuple[PairArray, NDArray[np.uint8]]:
        scratch = _Scratch(
            block=np.empty(_BLOCK, tracklets.dtype),
            arrows=np.empty(count, ARROW),
            tracklet=np.empty(count, np.int32),
            sorting=trees.new_sorting(count),
            tree=trees.new_tree(count, trees.MOST_AXES),
            query=trees.new_query(MOST_PROPOSED),
            queries=leaf_queries.new_leaf_queries(count),
            capped=np.zeros(count, np.uint8),
            pairs=np.empty(MOST_GATED * count, PAIR),
        )
        found = []
        for number in numbers:
            made = _pair_up(tracklets, flags, cells[number], window, planets, scratch)
            scratch.pairs["cell"][:made] = number
            found.append(scratch.pairs[:made].copy())
        return _best_of_each(joined(found, PAIR)), scratch.capped

    tasks = min(_TASKS, len(cells), 1 + count * len(cells) // 2000)
    results = workers.map(search, [np.arange(k, len(cells), tasks) for k in range(tasks)])
    pairs = _best_of_each(joined([pairs for pairs, _ in results], PAIR))
    return pairs, np.bitwise_or.reduce([capped for _, capped in results])


def pair_keys(pairs: PairArray) -> NDArray[np.int64]:
    return pairs["first"].astype(np.int64) << 32 | pairs["second"]


def _best_of_each(pairs: PairArray) -> PairArray:
    keys = pair_keys(pairs)
    order = np.lexsort((pairs["chi2"], keys))
    return pick(pairs, order[run_starts(keys[order])[:-1]])


@inlined
def _difference(
    a: NDArray[np.floating], b: NDArray[np.floating], lever: float
) -> tuple[Vector, Vector]:
    """Differences in direction and rate, the first moved to where its error is least."""
    rate = sub(load(a, 3), load(b, 3))
    return along(sub(load(a, 0), load(b, 0)), rate, lever), rate


@inlined
def _within_cell(place: float) -> float:
    return min(max(place, -CELL_OVERLAP), CELL_OVERLAP)


@inlined
def _gate(a: Record, b: Record) -> tuple[float, float, float]:
    """The pair's chi-square, and its best place in the cell, from -1 to 1 on each axis.

        chi2 = min over p, q of |m + p P + q Q|^2 + p^2 + q^2

    m is the difference of the arrows: the `miss` in direction and the `drift` in rate, each
    weighted by its variance. P and Q are its changes from the cell's middle to its edge in gamma
    and in gamma-dot, and p^2 + q^2 is a prior that keeps the answer near the cell.
    """
    # An arrow's direction errs by its rate error times its lag. At the time `lever` from the
    # reference the differences in direction and in rate have independent errors.
    rate_variance = float(a.rate_variance + b.rate_variance)
    lever = (a.rate_variance * a.lag_days + b.rate_variance * b.lag_days) / rate_variance
    gap = float(a.lag_days - b.lag_days)
    place_variance = a.position_variance + b.position_variance
    reduced_variance = a.rate_variance / rate_variance * b.rate_variance
    place_variance += reduced_variance * (gap * gap + (LEVER_SHARE * lever) ** 2)
    miss, drift = _difference(a.value, b.value, lever)
    p_miss, p_drift = _difference(a.by_gamma, b.by_gamma, lever)
    q_miss, q_drift = _difference(a.by_gamma_dot, b.by_gamma_dot, lever)
    p_place, p_rate = dot(p_miss, p_miss), dot(p_drift, p_drift)
    q_place, q_rate = dot(q_miss, q_miss), dot(q_drift, q_drift)
    # What the linear model leaves out counts as noise.
    place_change = p_place + q_place + (p_rate + q_rate) * gap * gap / 16
    place_weight = 1 / (place_variance + NONLINEARITY**2 * place_change)
    rate_weight = 1 / (rate_variance + NONLINEARITY**2 * (p_rate + q_rate))
    # The normal equations in p and q.
    normal_p = place_weight * p_place + rate_weight * p_rate + 1
    normal_q = place_weight * q_place + rate_weight * q_rate + 1
    coupling = place_weight * dot(p_miss, q_miss) + rate_weight * dot(p_drift, q_drift)
    slope_p = place_weight * dot(p_miss, miss) + rate_weight * dot(p_drift, drift)
    slope_q = place_weight * dot(q_miss, miss) + rate_weight * dot(q_drift, drift)
    determinant = normal_p * normal_q - coupling * coupling
    p = _within_cell((coupling * slope_q - normal_q * slope_p) / determinant)
    q = _within_cell(-(slope_q + coupling * p) / normal_q)
    p = _within_cell(-(slope_p + coupling * q) / normal_p)
    chi2 = place_weight * dot(miss, miss) + rate_weight * dot(drift, drift)
    chi2 += 2 * (p * slope_p + q * slope_q + p * q * coupling)
    return chi2 + p * p * normal_p + q * q * normal_q, p, q


@inlined
def _sift(query: trees.Query, a: Record, flags: int, window: Window) -> None:
    """Keep to the arrows whose pair with this one is of the window, and is new.

    Of two arrows, that with the larger error has the larger reach, and so finds the pair.
    """
    gap, means = window.max_gap_days, 2.001 * window.half_days
    earliest, latest = a.lag_days - gap, a.lag_days + gap
    trees.set_side(query, _LAG, max(earliest, -means - a.lag_days), min(latest, means - a.lag_days))
    query.low[_VARIANCE], query.high[_VARIANCE] = 0.0, a.rate_variance
    query.low[_IS_NEW], query.high[_IS_NEW] = ~flags & NEW, NEW


@inlined
def _may_pair(a: Record, b: Record) -> bool:
    is_alike = not abs(a.v_mag - b.v_mag) > LARGEST_MAG_CHANGE
    return is_alike & (abs(a.lag_days - b.lag_days) > NIGHT_DAYS)


@helper
def _make_arrows(
    tracklets: NDArray[np.void], cell: Record, window: Window, planets: Planets, scratch: _Scratch
) -> int:
    """Returns how many it has begun and finished. Not all of them exist."""
    earth = earth_state(planets, window.mjd_tdb)
    count = done = 0
    for k in range(len(tracklets)):
        if not scratch.capped[k] and begin_arrow(tracklets[k], cell, window, scratch.arrows[count]):
            scratch.block[count - done] = tracklets[k]
            scratch.tracklet[count] = k
            count = count + 1
        if count - done == _BLOCK or k == len(tracklets) - 1:
            block = scratch.block[: count - done]
            finish_arrows(block, cell, window, earth, scratch.arrows[done:count])
            done = count
    return count


@helper
def _gate_proposed(
    k: int, proposed: int, flags: NDArray[np.int64], scratch: _Scratch, out: PairArray
) -> int:
    """List the pairs of one arrow with those that the tree found. Returns their number."""
    a, own = scratch.arrows[k], scratch.tracklet[k]
    if proposed == trees.OVERFLOW:
        scratch.capped[own] = AT_PROPOSED
        return 0
    made = 0
    for other in scratch.query.found[:proposed]:
        b, partner = scratch.arrows[other], scratch.tracklet[other]
        if not _may_pair(a, b) or (b.rate_variance == a.rate_variance and other > k):
            continue
        if flags[own] | flags[partner] != NEW | WANTED:
            continue
        chi2, p, q = _gate(a, b)
        if not chi2 < GATE_CHI2:
            continue
        if made == MOST_GATED:
            scratch.capped[own] = AT_GATED
            return 0
        pair = out[made]
        made = made + 1
        is_first = a.lag_days < b.lag_days
        pair.first, pair.second = (own, partner) if is_first else (partner, own)
        pair.chi2 = chi2
        first = a if is_first else b
        middle, by_gamma, by_gamma_dot = load(first.range_au, 0)
        pair.range_au = max(middle + p * by_gamma + q * by_gamma_dot, middle / 4)
        middle, by_gamma, by_gamma_dot = load(first.range_rate, 0)
        pair.range_rate = middle + p * by_gamma + q * by_gamma_dot
    return made


@kernel
def _pair_up(
    tracklets: NDArray[np.void],
    flags: NDArray[np.int64],
    cell: Record,
    window: Window,
    planets: Planets,
    scratch: _Scratch,
) -> int:
    arrows, tree, query, queries = scratch.arrows, scratch.tree, scratch.query, scratch.queries
    days = window.half_days + window.max_gap_days / 4  # weighs rates against directions
    count = made = 0
    for k in range(_make_arrows(tracklets, cell, window, planets, scratch)):
        for axis in range(6):
            tree.points[axis, count] = arrows[k].value[axis] * (days if axis >= 3 else 1.0)
        tree.points[_LAG, count] = arrows[k].lag_days
        tree.points[_VARIANCE, count] = arrows[k].rate_variance
        tree.points[_IS_NEW, count] = flags[scratch.tracklet[k]] & NEW
        tree.items[count] = k
        count += arrows[k].exists
    trees.arrange(tree, 0, count, scratch.sorting)
    leaf_queries.bound_leaves(tree, count, queries)
    for start in range(0, count, trees.LEAF_SIZE):
        leaf = tree.items[start : min(start + trees.LEAF_SIZE, count)]
        for lane in range(len(leaf)):
            a = arrows[leaf[lane]]
            for axis in range(6):
                reach = a.position_reach if axis < 3 else a.rate_reach * days
                middle = tree.points[axis, start + lane]
                trees.set_side(query, axis, middle - reach, middle + reach)
            _sift(query, a, flags[scratch.tracklet[leaf[lane]]], window)
            leaf_queries.set_box(queries, lane, query)
        leaf_queries.meet_leaves(tree, count, len(leaf), queries, query)
        for lane in range(len(leaf)):
            proposed = leaf_queries.find_in_box(tree, count, lane, queries, query)
            made += _gate_proposed(leaf[lane], proposed, flags, scratch, scratch.pairs[made:])
    return made


@kernel
def starting_orbits(pairs: PairArray, tracklets: NDArray[np.void], seeds: SeedArray) -> None:
    """Give each pair's seed an epoch between its tracklets and a state there."""
    for k in range(len(pairs)):
        pair, seed = pairs[k], seeds[k]
        first = tracklets[pair.first]
        seed.epoch_mjd_tdb = (first.mjd_tdb + tracklets[pair.second].mjd_tdb) / 2
        x, v = state_from_range(first, float(pair.range_au), float(pair.range_rate))
        days = seed.epoch_mjd_tdb - first.mjd_tdb + pair.range_au / LIGHT_AU_PER_DAY
        x, v = kepler_step(x, v, days)
        store(seed.state, 0, x)
        store(seed.state, 3, v)
