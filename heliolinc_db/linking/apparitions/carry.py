"""Carrying the orbits that fit a short arc to other months, to find the tracklets that they meet.

Those orbits form a sheet, whose first axis is the energy. In other years it is seen as a long thin
line, since the energy sets the period. For each time bin the sheet is cut into cells in which the
place and the rate are nearly linear. A tracklet near a cell is then tested in closed form. The
numbers here are our choice: they trade time against the few tracklets that a curved cell misses.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.linking.apparitions.archive import Archive
from heliolinc_db.linking.apparitions.two_body import (
    ARC,
    Fitting,
    as_seen,
    log_odds_of_sighting,
    measured_variance,
    on_axes,
    path_axes,
    planets_error,
    set_spread,
    state_at,
)
from heliolinc_db.linking.region.trees import Query, find, new_query, set_side
from heliolinc_db.linking.region.work_region import FREE
from heliolinc_db.orbits.fit import ALPHA_DOT, BETA_DOT, GAMMA
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import DEGREE, GM_SUN
from heliolinc_db.sky.directions import ECLIPTIC_POLE
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.vectors import Vector, along, cross, dot, load, norm, scale, store, sub, vec

SHEET_SIGMAS = 2.8  # its radius, which holds 98% of the orbits
LONGEST_LINE = 160 * DEGREE  # on each side. A vaguer prediction tells nothing.
LONGEST_CELL = 10 * DEGREE  # on each side
_BEND_ALONG, _BEND_ACROSS = 2 * DEGREE, 0.2 * DEGREE  # the most that a cell departs from linear
MOST_CELLS = 600
_TRIAL_SIGMAS = 0.2  # the half width of the cell from which the sheet's size is judged
MOST_NEAR_CELL = 1 << 14
GATE_CHI2 = 24.0
_CELL_OVERLAP = 1.15
_MOST_NEARNESS = 2.5
_CARRYING_ERROR = 0.12 * DEGREE  # of a tracklet's direction at the middle of its bin
_TESTS_PER_ORBIT = 4  # So many tests of a tracklet cost what carrying one orbit does.
_EQUINOX = (1.0, 0.0, 0.0)

CELL = np.dtype(
    [
        ("middle", "f8", 2),  # in sigmas, along the sheet's axes
        ("half", "f8", 2),
        ("state", "f8", 6),  # of its middle, at the bin's time
        ("direction", "f8", 3),
        ("rate", "f8", 3),
        ("range_au", "f8"),
        ("axes", "f8", (2, 3)),
        ("change", "f8", (2, 4)),  # of the Four, from the middle to an edge
        ("bend", "f8", (2, 4)),  # what is not linear in that
        ("variance", "f8", 4),  # of all that the linear model leaves out
    ],
    align=True,
)


class Carrying(NamedTuple):
    spread: Floats  # the sheet's two axes, as changes of the parameters
    parameters: Floats
    cell: NDArray[np.void]  # of one
    query: Query
    met: NDArray[np.void]  # ARCs: the carried one with one more tracklet, and a rough orbit


def new_carrying(most_met: int) -> Carrying:
    query = new_query(MOST_NEAR_CELL)
    return Carrying(
        np.zeros((2, 6)), np.zeros(6), np.zeros(1, CELL), query, np.zeros(most_met, ARC)
    )


@helper
def _state(
    arc: Record, anchor: Record, first: float, second: float, mjd_tdb: float, work: Carrying
) -> tuple[Vector, Vector]:
    """At a point of the sheet, whose parameters are left in `work`."""
    for j in range(6):
        work.parameters[j] = arc.parameters[j] + first * work.spread[0, j]
        work.parameters[j] += second * work.spread[1, j]
    work.parameters[GAMMA] = max(work.parameters[GAMMA], arc.parameters[GAMMA] / 5)
    return state_at(anchor, work.parameters, mjd_tdb)


@inlined
def _energy(arc: Record, anchor: Record, first: float, second: float, work: Carrying) -> float:
    x, v = _state(arc, anchor, first, second, anchor.mjd_tdb, work)
    return dot(v, v) / 2 - GM_SUN / norm(x)


@inlined
def _turn_to_energy(arc: Record, anchor: Record, work: Carrying) -> None:
    first = _energy(arc, anchor, 1.0, 0.0, work) - _energy(arc, anchor, -1.0, 0.0, work)
    second = _energy(arc, anchor, 0.0, 1.0, work) - _energy(arc, anchor, 0.0, -1.0, work)
    size = math.hypot(first, second)
    for j in range(6):
        turned = (first * work.spread[0, j] + second * work.spread[1, j]) / size
        work.spread[1, j] = (first * work.spread[1, j] - second * work.spread[0, j]) / size
        work.spread[0, j] = turned


@helper
def _place_cell(arc: Record, anchor: Record, time_bin: Record, work: Carrying) -> None:
    cell = work.cell[0]
    x, v = _state(arc, anchor, cell.middle[0], cell.middle[1], time_bin.mjd_tdb, work)
    direction, rate, cell.range_au = as_seen(x, v, time_bin.earth)
    store(cell.state, 0, x)
    store(cell.state, 3, v)
    store(cell.direction, 0, direction)
    store(cell.rate, 0, rate)


@helper
def _shape_cell(arc: Record, anchor: Record, time_bin: Record, work: Carrying) -> None:
    """Once it is placed, from the middles of its four edges."""
    cell = work.cell[0]
    direction, rate = vec(cell.direction), vec(cell.rate)
    axes = path_axes(direction, load(cell.state, 3))
    for axis in range(2):
        store(cell.axes[axis], 0, axes[axis])
        for k in range(4):
            cell.change[axis, k] = cell.bend[axis, k] = 0.0
        for way in (-1.0, 1.0):
            first = cell.middle[0] + way * cell.half[0] * (axis == 0)
            second = cell.middle[1] + way * cell.half[1] * (axis == 1)
            x, v = _state(arc, anchor, first, second, time_bin.mjd_tdb, work)
            edge, edge_rate, _ = as_seen(x, v, time_bin.earth)
            offset = on_axes(sub(edge, direction), sub(edge_rate, rate), axes)
            for k in range(4):
                cell.change[axis, k] += way * offset[k] / 2
                cell.bend[axis, k] += offset[k] / 2


@inlined
def _ecliptic_axis(k: int) -> Vector:
    return (_EQUINOX, cross(ECLIPTIC_POLE, _EQUINOX), ECLIPTIC_POLE)[k]


@inlined
def _pull(x: Vector) -> Vector:
    return scale(x, -GM_SUN / norm(x) ** 3)


@inlined
def _set_variance(cell: Record, days: float, rate_sigma: float) -> None:
    """`rate_sigma` is the error of the anchor's rate at a point of the sheet."""
    errors = planets_error(days, cell.range_au)
    # An error in speed changes the period, and so moves the body three times as far in the end.
    levers = abs(days) * min(1 + abs(days) / 200, 3.0), min(abs(days), 300.0), 1.0, 1.0
    for k in range(4):
        bend = abs(cell.bend[0, k]) + abs(cell.bend[1, k])
        # The changes are those of the bin's middle, and differ a little on its other days.
        drift = (abs(cell.change[0, k]) + abs(cell.change[1, k])) * (0.01 if k < 2 else 0.1)
        cell.variance[k] = errors[k] ** 2 + (rate_sigma * levers[k]) ** 2 + bend**2 / 3 + drift**2


@inlined
def _set_box(cell: Record, time_bin: Record, query: Query) -> None:
    x, v = load(cell.state, 0), load(cell.state, 3)
    direction = vec(cell.direction)
    range_rate = dot(sub(v, load(time_bin.earth, 3)), direction)
    pull = sub(_pull(x), _pull(load(time_bin.earth, 0)))
    pull = along(along(pull, direction, -dot(pull, direction)), vec(cell.rate), -2 * range_rate)
    lag = scale(pull, -(time_bin.half_days**2) / 4 / cell.range_au)  # half of the largest
    length = abs(cell.change[0, 0]) + abs(cell.change[1, 0])
    for k in range(3):
        axis = _ecliptic_axis(k)
        forward, sideways = dot(vec(cell.axes[0]), axis), dot(vec(cell.axes[1]), axis)
        half = _CARRYING_ERROR + abs(dot(lag, axis)) + abs(dot(direction, axis)) * length**2 / 2
        half += 3 * math.sqrt(forward**2 * cell.variance[0] + sideways**2 * cell.variance[1])
        for side in range(2):
            change = forward * cell.change[side, 0] + sideways * cell.change[side, 1]
            half += _CELL_OVERLAP * abs(change)
        middle = dot(along(direction, lag, 1.0), axis)
        set_side(query, k, middle - half, middle + half)


@inlined
def _test(
    cell: Record, anchor: Record, other: Record, days: float
) -> tuple[float, float, float, Vector]:
    """The log of the likelihood, integrated over the cell; the best point; and the body's place.

    With p and q from -1 to 1 across the cell, it minimises |m - pP - qQ|^2 + p^2 + q^2.
    """
    x, v = load(cell.state, 0), load(cell.state, 3)
    pull = _pull(x)
    x = along(along(x, v, days), pull, days * days / 2)
    direction, rate, _ = as_seen(x, along(v, pull, days), other.observer)
    axes = vec(cell.axes[0]), vec(cell.axes[1])
    miss = on_axes(sub(vec(other.direction), direction), sub(vec(other.rate), rate), axes)
    pp = qq = volume = 1.0
    pq = pm = qm = chi2 = 0.0
    for k in range(4):
        variance = cell.variance[k] + measured_variance(anchor, other, k)
        by_p = cell.change[0, k] + (days * cell.change[0, k + 2] if k < 2 else 0.0)
        by_q = cell.change[1, k] + (days * cell.change[1, k + 2] if k < 2 else 0.0)
        pp += by_p * by_p / variance
        pq += by_p * by_q / variance
        qq += by_q * by_q / variance
        pm += by_p * miss[k] / variance
        qm += by_q * miss[k] / variance
        chi2 += miss[k] * miss[k] / variance
        volume *= variance
    determinant = pp * qq - pq * pq
    p = (pm * qq - qm * pq) / determinant
    q = (qm * pp - pm * pq) / determinant
    first = cell.middle[0] + p * cell.half[0]
    second = cell.middle[1] + q * cell.half[1]
    chi2 += first**2 + second**2 - p * (pm + p) - q * (qm + q)
    if not (chi2 < GATE_CHI2 and max(abs(p), abs(q)) < _CELL_OVERLAP):
        return -math.inf, first, second, x
    share = min(cell.half[0], math.sqrt(pp)) * min(cell.half[1], math.sqrt(qq))
    return math.log(share / math.sqrt(volume * determinant)) - chi2 / 2, first, second, x


@inlined
def _is_other_night(arc: Record, tracklets: NDArray[np.void], other: Record) -> bool:
    for k in range(arc.count):
        member = tracklets[arc.tracklets[k]]
        if abs(member.mjd_tdb - other.mjd_tdb) < NIGHT_DAYS:
            return False
        if member.holder != FREE and member.holder == other.holder:
            return False
    return True


@inlined
def _place_among(met: NDArray[np.void], count: int, last: int, tracklet: int) -> int:
    """Its own earlier place, or a new one, or else the worst's."""
    worst = 0
    for k in range(count):
        if met[k].tracklets[last] == tracklet:
            return k
        if met[k].log_odds < met[worst].log_odds:
            worst = k
    return count if count < len(met) else worst


@helper
def _search_cell(
    arc: Record,
    archive: Archive,
    time_bin: Record,
    least_log_odds: float,
    count: int,
    fitting: Fitting,
    work: Carrying,
) -> int:
    """Add to the `count` tracklets that were met. Returns their new number."""
    cell = work.cell[0]
    anchor = archive.tracklets[arc.tracklets[0]]
    rate_sigma = 1 / min(fitting.factor[ALPHA_DOT, ALPHA_DOT], fitting.factor[BETA_DOT, BETA_DOT])
    days = abs(time_bin.mjd_tdb - anchor.mjd_tdb) + time_bin.half_days
    _set_variance(cell, days, rate_sigma)
    _set_box(cell, time_bin, work.query)
    n_found = max(find(archive.tree, time_bin.start, time_bin.stop, work.query), 0)
    fitting.n_orbits[0] += n_found // _TESTS_PER_ORBIT
    for place in work.query.found[:n_found]:
        other = archive.tracklets[place]
        log_odds, first, second, x = _test(cell, anchor, other, other.mjd_tdb - time_bin.mjd_tdb)
        if log_odds == -math.inf or not _is_other_night(arc, archive.tracklets, other):
            continue
        log_odds += log_odds_of_sighting(anchor, arc.parameters[GAMMA], other, x)
        if not log_odds > least_log_odds or (arc.count == 1 and other.mjd_tdb < anchor.mjd_tdb):
            continue
        k = _place_among(work.met, count, arc.count, place)
        if k == count or log_odds > work.met[k].log_odds:
            count = max(count, k + 1)
            met = work.met[k]
            for j in range(arc.count):
                met.tracklets[j] = arc.tracklets[j]
            met.tracklets[arc.count] = place
            met.count = arc.count + 1
            met.log_odds = log_odds
            for j in range(6):
                met.parameters[j] = arc.parameters[j] + first * work.spread[0, j]
                met.parameters[j] += second * work.spread[1, j]
    return count


@inlined
def _is_far_from(cell: Record, time_bin: Record, reach: float) -> bool:
    outside = 0.0
    for k in range(3):
        place = dot(vec(cell.direction), _ecliptic_axis(k))
        outside += max(time_bin.low[k] - place, place - time_bin.high[k], 0.0) ** 2
    return outside > reach**2


@inlined
def _extent(cell: Record, axis: int) -> tuple[float, int]:
    """From a trial cell: how far the sheet reaches along one axis, and how many cells that takes.

    Both are as they would be at opposition, where a body is nearest.
    """
    times = SHEET_SIGMAS / _TRIAL_SIGMAS
    nearness = min(cell.range_au / abs(norm(load(cell.state, 0)) - 1), _MOST_NEARNESS)
    length = nearness * times * math.hypot(cell.change[axis, 0], cell.change[axis, 1])
    bend = math.hypot(cell.bend[axis, 0] / _BEND_ALONG, cell.bend[axis, 1] / _BEND_ACROSS)
    # The first axis bends only as the sky does, but the second moves the body by its square too.
    reach = length + axis * nearness * times**2 * abs(cell.bend[axis, 0])
    return reach, int(max(length / LONGEST_CELL, times * math.sqrt(nearness * bend))) + 1


@helper
def carry(
    arc: Record,
    archive: Archive,
    bins: NDArray[np.void],
    least_log_odds: float,
    fitting: Fitting,
    work: Carrying,
) -> int:
    """Call it after `fit_arc`. Fills `work.met` with the likeliest, and returns their number."""
    anchor = archive.tracklets[arc.tracklets[0]]
    cell = work.cell[0]
    set_spread(fitting, work.spread)
    _turn_to_energy(arc, anchor, work)
    count = 0
    for time_bin in bins:
        cell.middle[0] = cell.middle[1] = 0.0
        cell.half[0] = cell.half[1] = _TRIAL_SIGMAS
        _place_cell(arc, anchor, time_bin, work)
        _shape_cell(arc, anchor, time_bin, work)
        fitting.n_orbits[0] += 5
        (length, columns), (width, rows) = _extent(cell, 0), _extent(cell, 1)
        margin = DEGREE + 3 * planets_error(time_bin.mjd_tdb - anchor.mjd_tdb, cell.range_au)[0]
        if not (length < LONGEST_LINE and columns * rows <= MOST_CELLS):
            continue
        if _is_far_from(cell, time_bin, 1.3 * (length + width) + margin):
            continue
        cell.half[0] = SHEET_SIGMAS / columns
        cell.half[1] = SHEET_SIGMAS / rows
        for k in range(columns * rows):
            cell.middle[0] = (2 * (k % columns) + 1) * cell.half[0] - SHEET_SIGMAS
            cell.middle[1] = (2 * (k // columns) + 1) * cell.half[1] - SHEET_SIGMAS
            if math.hypot(cell.middle[0], cell.middle[1]) > SHEET_SIGMAS:
                continue
            _place_cell(arc, anchor, time_bin, work)
            fitting.n_orbits[0] += 1
            if not _is_far_from(cell, time_bin, 2 * (length / columns + width / rows) + margin):
                _shape_cell(arc, anchor, time_bin, work)
                fitting.n_orbits[0] += 4
                count = _search_cell(arc, archive, time_bin, least_log_odds, count, fitting, work)
    return count
