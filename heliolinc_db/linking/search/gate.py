"""Pairs of tracklets that could be one object.

A KD-tree of arrows only proposes them. Each is then gated by its chi-square, minimised linearly
over the hypothesis's cell, which is what lets the grid be coarse.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, inlined, kernel
from heliolinc_db.linking.arrows.transform import ARROW, Window, make_arrow, state_from_range
from heliolinc_db.linking.region.trees import (
    OVERFLOW,
    Query,
    Tree,
    arrange,
    find,
    new_query,
    new_tree,
    set_side,
)
from heliolinc_db.orbits.kepler import kepler_step
from heliolinc_db.ragged import joined, pick, run_starts
from heliolinc_db.sky.constants import LIGHT_AU_PER_DAY
from heliolinc_db.sky.planets import Planets, earth_state
from heliolinc_db.sky.vectors import Vector, along, dot, load, scale, store, sub
from heliolinc_db.workers import Workers

GATE_CHI2 = 16.0
LEAST_GAP_DAYS = 0.4
NONLINEARITY = 0.05  # of the change across a cell
LARGEST_MAG_CHANGE = 2.5
MOST_PROPOSED = 2048
MOST_GATED = 32  # for one tracklet under one hypothesis
NEW, WANTED = 1, 2  # Flags of tracklets. A pair must have both between its two.
_TASKS = 12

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


class _Scratch(NamedTuple):
    arrows: NDArray[np.void]
    tree: Tree
    query: Query
    capped: NDArray[np.bool_]
    pairs: NDArray[np.void]


def gated_pairs(
    tracklets: NDArray[np.void],
    flags: NDArray[np.int64],
    cells: NDArray[np.void],
    window: Window,
    planets: Planets,
    workers: Workers,
) -> tuple[NDArray[np.void], NDArray[np.bool_]]:
    """Each pair under its best cell, and the tracklets that had too many."""
    count = len(tracklets)

    def search(numbers: NDArray[np.int64]) -> tuple[NDArray[np.void], NDArray[np.bool_]]:
        pairs = np.empty(MOST_GATED * count, PAIR)
        arrows, capped = np.empty(count, ARROW), np.zeros(count, bool)
        scratch = _Scratch(arrows, new_tree(count, 6), new_query(MOST_PROPOSED), capped, pairs)
        found = []
        for number in numbers:
            made = _pair_up(tracklets, flags, cells, number, window, planets, scratch)
            found.append(pairs[:made].copy())
        return _best_of_each(joined(found, PAIR)), capped

    tasks = min(_TASKS, len(cells), 1 + count * len(cells) // 2000)
    results = workers.map(search, [np.arange(k, len(cells), tasks) for k in range(tasks)])
    pairs = _best_of_each(joined([pairs for pairs, _ in results], PAIR))
    return pairs, np.any([capped for _, capped in results], axis=0)


def pair_keys(pairs: NDArray[np.void]) -> NDArray[np.int64]:
    return pairs["first"].astype(np.int64) << 32 | pairs["second"]


def _best_of_each(pairs: NDArray[np.void]) -> NDArray[np.void]:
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
def _gate(a: Record, b: Record) -> tuple[float, float, float]:
    """The pair's chi-square, and its best place in the cell, from -1 to 1 on each axis."""
    # An arrow's direction errs by its rate error times its lag. At the time `lever` from the
    # reference the differences in direction and in rate have independent errors.
    rate_variance = float(a.rate_variance + b.rate_variance)
    lever = (a.rate_variance * a.lag_days + b.rate_variance * b.lag_days) / rate_variance
    gap = float(a.lag_days - b.lag_days)
    place_variance = a.position_variance + b.position_variance
    place_variance += (
        a.rate_variance / rate_variance * b.rate_variance * (gap * gap + (0.05 * lever) ** 2)
    )
    miss, drift = _difference(a.value, b.value, lever)
    p_miss, p_drift = _difference(a.by_gamma, b.by_gamma, lever)
    q_miss, q_drift = _difference(a.by_gamma_dot, b.by_gamma_dot, lever)
    p_place, q_place, p_rate, q_rate = (
        dot(p_miss, p_miss),
        dot(q_miss, q_miss),
        dot(p_drift, p_drift),
        dot(q_drift, q_drift),
    )
    w_rate = 1 / (rate_variance + NONLINEARITY**2 * (p_rate + q_rate))
    w_place = 1 / (
        place_variance + NONLINEARITY**2 * (p_place + q_place + (p_rate + q_rate) * gap * gap / 16)
    )
    pp, qq = w_place * p_place + w_rate * p_rate + 1, w_place * q_place + w_rate * q_rate + 1
    pq = w_place * dot(p_miss, q_miss) + w_rate * dot(p_drift, q_drift)
    pm = w_place * dot(p_miss, miss) + w_rate * dot(p_drift, drift)
    qm = w_place * dot(q_miss, miss) + w_rate * dot(q_drift, drift)
    p = min(max((pq * qm - qq * pm) / (pp * qq - pq * pq), -1.2), 1.2)
    q = min(max(-(qm + pq * p) / qq, -1.2), 1.2)
    p = min(max(-(pm + pq * q) / pp, -1.2), 1.2)
    chi2 = w_place * dot(miss, miss) + w_rate * dot(drift, drift)
    return chi2 + 2 * (p * pm + q * qm + p * q * pq) + p * p * pp + q * q * qq, p, q


@inlined
def _may_pair(a: Record, b: Record, window: Window) -> bool:
    return (
        LEAST_GAP_DAYS < abs(a.lag_days - b.lag_days) <= window.max_gap_days
        and abs(a.lag_days + b.lag_days) <= 2.001 * window.half_days
        and not abs(a.v_mag - b.v_mag) > LARGEST_MAG_CHANGE
    )


@kernel
def _pair_up(
    tracklets: NDArray[np.void],
    flags: NDArray[np.int64],
    cells: NDArray[np.void],
    number: int,
    window: Window,
    planets: Planets,
    scratch: _Scratch,
) -> int:
    arrows, tree, query, earth = (
        scratch.arrows,
        scratch.tree,
        scratch.query,
        earth_state(planets, window.mjd_tdb),
    )
    days = window.half_days + window.max_gap_days / 4  # weighs rates against directions
    count = made = 0
    for k in range(len(tracklets)):
        if not scratch.capped[k] and make_arrow(
            tracklets[k], cells[number], window, earth, arrows[k]
        ):
            store(tree.points[count], 0, load(arrows[k].value, 0))
            store(tree.points[count], 3, scale(load(arrows[k].value, 3), days))
            tree.items[count], count = k, count + 1
    arrange(tree, 0, count, query.stack)
    for place in range(count):
        k = tree.items[place]
        a, made_before = arrows[k], made
        for axis in range(6):
            reach = a.position_reach if axis < 3 else a.rate_reach * days
            set_side(
                query, axis, tree.points[place, axis] - reach, tree.points[place, axis] + reach
            )
        proposed = find(tree, 0, count, query)
        scratch.capped[k] = proposed == OVERFLOW
        for other in query.found[: max(proposed, 0)]:
            b = arrows[other]
            # The arrow with the larger error has the larger reach, and so finds the pair.
            if (b.rate_variance, other) >= (a.rate_variance, k) or not _may_pair(a, b, window):
                continue
            if flags[k] | flags[other] != NEW | WANTED:
                continue
            chi2, p, q = _gate(a, b)
            if not chi2 < GATE_CHI2:
                continue
            if made - made_before == MOST_GATED:
                scratch.capped[k], made = True, made_before
                break
            pair, made = scratch.pairs[made], made + 1
            pair.first, pair.second = (k, other) if a.lag_days < b.lag_days else (other, k)
            first, pair.cell, pair.chi2 = arrows[pair.first], number, chi2
            range_au = first.range_au[0] + p * first.range_au[1] + q * first.range_au[2]
            pair.range_au = max(range_au, first.range_au[0] / 4)
            pair.range_rate = (
                first.range_rate[0] + p * first.range_rate[1] + q * first.range_rate[2]
            )
    return made


@kernel
def starting_orbits(
    pairs: NDArray[np.void], tracklets: NDArray[np.void], seeds: NDArray[np.void]
) -> None:
    """Give each pair's seed an epoch between its tracklets and a state there."""
    for k in range(len(pairs)):
        pair, seed = pairs[k], seeds[k]
        first = tracklets[pair.first]
        seed.epoch_mjd_tdb = (first.mjd_tdb + tracklets[pair.second].mjd_tdb) / 2
        x, v = state_from_range(first, float(pair.range_au), float(pair.range_rate))
        x, v = kepler_step(
            x, v, seed.epoch_mjd_tdb - first.mjd_tdb + pair.range_au / LIGHT_AU_PER_DAY
        )
        store(seed.state, 0, x)
        store(seed.state, 3, v)
