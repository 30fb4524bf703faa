"""The tracklets of other nights that a tracklet could be, were it the nearer of the two.

Each pair whose ranges can be solved for gets its odds, as in `odds/evidence.py`, so that the costly
fit of an orbit is kept for the likeliest.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.linking.odds.magnitudes import mag_odds
from heliolinc_db.linking.odds.population import orbit_density, set_shares
from heliolinc_db.linking.region import trees
from heliolinc_db.linking.search.near import (
    ARROWS_RANGE_AU,
    ARROWS_RATE_PER_DAY,
    QUICK_RANGE_AU,
    ranges,
)
from heliolinc_db.linking.search.near.ranges import GATE_CHI2, GM_EARTH, Solution
from heliolinc_db.orbits.fit import set_orbit
from heliolinc_db.sky.constants import DEGREE, EARTH_RADIUS_AU, GM_SUN, KM_PER_S, LIGHT_AU_PER_DAY
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.vectors import Vector, across, add, along, cross, dot, norm, scale, vec

# Our choices.
SLOW_RATE = 0.7 * DEGREE  # a day. A slower tracklet is tried as near to the Earth as one so fast.
MOST_PAIRS_EACH = 32  # the likeliest of one tracklet
LEAST_LOG_ODDS = -16.0  # A third tracklet could not make up for less.
_CURVED_SPEEDS = np.array([0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 12.8]) * KM_PER_S  # to start from
_WHOLE_SKY_SINE = 0.85  # A body that may go so far may have passed the Earth, and be anywhere.
_AGREEING_SIGMAS = 3.5
_AGREEING_SHARE = 0.03  # by which two solutions for one body may differ beyond their errors
_PHASE_MAG_PER_RAD = 1.0

SOURCE = np.dtype(
    [
        ("earth_v", "f8", 3),
        ("background", "f8"),  # unrelated tracklets per (radian/day)^2 at its rate, for each source
        ("crowding", "f8"),
        ("mag_variance", "f8"),
        ("mag_density", "f8"),
        ("day", "i8"),  # its place among the days
        ("budget", "i8"),  # partners on each side
        ("is_new", "?"),
        ("is_wanted", "?"),  # A pair needs a new tracklet, and a wanted one.
        ("limited", "?"),  # set if it had more partners than the budget
    ],
    align=True,
)
DAY = np.dtype(
    [("start", "i8"), ("stop", "i8"), ("first_mjd_tdb", "f8"), ("last_mjd_tdb", "f8"),
     ("has_new", "?")],
    align=True,
)  # fmt: skip
PAIR = np.dtype(
    [
        ("first", "i8"),  # the nearer tracklet
        ("second", "i8"),
        ("third", "i8"),  # the second of another pair that gives the first the same motion, or -1
        ("log_odds", "f8"),
        ("log_gamma", "f8"),
        ("sigma_log_gamma", "f8"),
        ("gamma_dot", "f8"),
        ("sigma_gamma_dot", "f8"),
        ("epoch_mjd_tdb", "f8"),
        ("state", "f8", 6),
    ],
    align=True,
)


class Pool(NamedTuple):
    """Tracklets in order of time, with a tree of directions for each day."""

    sights: NDArray[np.void]
    sources: NDArray[np.void]
    days: NDArray[np.void]
    tree: trees.Tree


class Reach(NamedTuple):
    max_gap_days: float
    slowest: float  # across the line of sight, au a day
    fastest: float  # relative to the Earth


@inlined
def _turned(direction: Vector, step: Vector) -> Vector:
    """By the angle whose sine is the step's length."""
    return along(step, direction, math.sqrt(max(1 - dot(step, step), 0.0)))


@inlined
def _find_within_reach(
    pool: Pool, sight: Record, day: Record, days: float, reach: Reach, query: trees.Query
) -> int:
    """A body that does not come nearer stays within the triangle of three places.

    They are its own, and those that its rate leads to with no parallax and with the most.
    """
    direction = vec(sight.direction)
    gamma = max(sight.speed, SLOW_RATE) / reach.slowest
    step = scale(vec(sight.rate), 1.2 * days)
    longest = along(step, across(vec(sight.site_v), direction), 1.2 * gamma * days)
    pad = 1.2 * gamma * EARTH_RADIUS_AU + (GM_SUN * abs(days) + 4 * sight.sigma_rate) * abs(days)
    sine = max(norm(step), norm(longest))
    pad += 2.0 if sine > _WHOLE_SKY_SINE else sine * sine / 5
    far = _turned(direction, step)
    near = _turned(direction, longest)
    for axis in range(3):
        low = min(direction[axis], far[axis], near[axis])
        high = max(direction[axis], far[axis], near[axis])
        trees.set_side(query, axis, low - pad, high + pad)
    return trees.find(pool.tree, day.start, day.stop, query)


@inlined
def _from_curved_starts(first: Record, second: Record, reach: Reach, best: Solution) -> Solution:
    """Try ranges at which the Earth's pull bends the path, and keep the best solution."""
    days = second.mjd_tdb - first.mjd_tdb
    direction = vec(first.direction)
    ahead = scale(across(vec(second.direction), direction), math.copysign(1.0, days))
    sine = norm(ahead)
    spin = across(vec(first.site_v), direction)
    for speed in _CURVED_SPEEDS:
        if speed < reach.slowest:
            continue
        gamma = first.speed / speed
        bend = GM_EARTH * gamma / speed**2 * min(1.0, (first.speed * days) ** 2)
        if bend < 0.01:
            break
        rate = along(vec(first.rate), spin, gamma)
        size = norm(rate)
        slack = 0.45 * gamma * norm(spin) + (0.1 + 2 * gamma * EARTH_RADIUS_AU / sine) * size
        heads_there = dot(rate, ahead) > 0 and norm(cross(rate, ahead)) < slack * sine
        if not heads_there or gamma * EARTH_RADIUS_AU > 2:
            continue
        ratio = ranges.ratio_by_momentum(size, second, gamma)
        if not ratio > 0.6:
            continue
        path = ranges.path_between(first, second, gamma, ratio)
        if max(norm(path.first_miss), ratio * norm(path.second_miss)) < 0.6 * size:
            solution = ranges.solve_ranges(first, second, gamma, ratio)
            if solution.chi2 < best.chi2:
                best = solution
    return best


@helper
def _describe(
    pool: Pool, one: int, other: int, solution: Solution, shares: NDArray[np.float64], pair: Record
) -> None:
    """Fill in a pair. Its odds are an integral over the two ranges, by Laplace's method:

    f rho^4 ratio^3 / t^3  x  2 pi / sqrt(det N)  x  the rates' likelihood / the background
    """
    first, second = pool.sights[one], pool.sights[other]
    source, partner = pool.sources[one], pool.sources[other]
    range_au = 1 / solution.gamma
    days = abs(second.mjd_tdb - first.mjd_tdb)
    direction = vec(first.direction)
    x = along(add(vec(first.earth), vec(first.site)), direction, range_au)
    v = along(vec(source.earth_v), solution.velocity, range_au)
    set_orbit(pair, first.mjd_tdb - range_au / LIGHT_AU_PER_DAY, x, v)
    normal_g, normal_r, coupling = solution.normal
    determinant = normal_g * normal_r - coupling * coupling
    prior = orbit_density(x, v, range_au, shares) * range_au**4 * (solution.ratio / days) ** 3
    volume = (
        2 * math.pi * math.sqrt(determinant) * (solution.first_sigma * solution.second_sigma) ** 2
    )
    background = source.background * partner.background * partner.crowding
    fading = second.v_mag - first.v_mag - 5 * math.log10(solution.ratio)
    phase = _PHASE_MAG_PER_RAD * norm(cross(direction, vec(second.direction)))
    variance = source.mag_variance + partner.mag_variance + phase * phase
    odds = prior * mag_odds(fading, variance, partner.mag_density) / (volume * background)
    pair.first = one
    pair.second = other
    pair.third = -1
    pair.log_odds = math.log(odds + 1e-300) - solution.chi2 / 2
    pair.log_gamma = math.log(solution.gamma)
    pair.sigma_log_gamma = math.sqrt(normal_r / determinant) + _AGREEING_SHARE
    pair.gamma_dot = dot(solution.velocity, direction)
    pair.sigma_gamma_dot = math.sqrt(normal_g / determinant) * solution.ratio / days
    pair.sigma_gamma_dot += _AGREEING_SHARE / _AGREEING_SIGMAS * norm(solution.velocity)


@inlined
def _solve(first: Record, second: Record, reach: Reach) -> Solution:
    """The best solution that arrows would not find, if any passes the gate."""
    none = (0.0, 0.0, 0.0)
    best = Solution(GATE_CHI2, 0.0, 0.0, none, 0.0, 0.0, none)
    gamma, ratio = ranges.straight_ranges(
        first, second, max(first.speed / reach.fastest, 1 / QUICK_RANGE_AU)
    )
    if ratio > 0:
        approach = (ratio - 1) / (second.mjd_tdb - first.mjd_tdb)
        is_quick = math.hypot(approach, first.speed) > ARROWS_RATE_PER_DAY
        if is_quick or gamma * ARROWS_RANGE_AU > 1:
            solution = ranges.solve_ranges(first, second, gamma, ratio)
            is_possible = norm(solution.velocity) < reach.fastest * solution.gamma
            if solution.chi2 < best.chi2 and is_possible:
                best = solution
    if first.speed > SLOW_RATE:
        best = _from_curved_starts(first, second, reach, best)
    return best


@inlined
def _find_thirds(pool: Pool, pairs: NDArray[np.void]) -> None:
    for pair in pairs:
        best = _AGREEING_SIGMAS**2
        for rival in pairs:
            gap = pool.sights[pair.second].mjd_tdb - pool.sights[rival.second].mjd_tdb
            chi2 = (pair.log_gamma - rival.log_gamma) ** 2 / (
                pair.sigma_log_gamma**2 + rival.sigma_log_gamma**2
            )
            chi2 += (pair.gamma_dot - rival.gamma_dot) ** 2 / (
                pair.sigma_gamma_dot**2 + rival.sigma_gamma_dot**2
            )
            if chi2 < best and abs(gap) > NIGHT_DAYS:
                best = chi2
                pair.third = rival.second


@kernel
def find_pairs(
    pool: Pool,
    firsts: NDArray[np.int64],
    reach: Reach,
    query: trees.Query,
    shares: NDArray[np.float64],
    out: NDArray[np.void],
) -> int:
    """Nearest days come first, until a side has had its budget of partners.

    `out` has room for one pair more than all may have. Returns how many it holds.
    """
    made = 0
    for one in firsts:
        first, source = pool.sights[one], pool.sources[one]
        set_shares(vec(first.direction), shares)
        start = made
        for way in (1, -1):
            room = source.budget
            for place in range(source.day, len(pool.days) if way > 0 else -1, way):
                day = pool.days[place]
                days = (day.last_mjd_tdb if way > 0 else day.first_mjd_tdb) - first.mjd_tdb
                if abs(days) > reach.max_gap_days + 1:
                    break
                if abs(days) < NIGHT_DAYS or not (source.is_new or day.has_new):
                    continue
                within = trees.Query(query.low, query.high, query.found[:room], query.stack)
                count = _find_within_reach(pool, first, day, days, reach, within)
                if count == trees.OVERFLOW:
                    source.limited = True
                    break
                room -= count
                for other in query.found[:count]:
                    second, partner = pool.sights[other], pool.sources[other]
                    gap = (second.mjd_tdb - first.mjd_tdb) * way
                    is_sought = (source.is_new | partner.is_new) & (
                        source.is_wanted | partner.is_wanted
                    )
                    if not (is_sought and NIGHT_DAYS < gap <= reach.max_gap_days):
                        continue
                    solution = _solve(first, second, reach)
                    if not solution.chi2 < GATE_CHI2:
                        continue
                    _describe(pool, one, int(other), solution, shares, out[made])
                    made += out[made].log_odds > LEAST_LOG_ODDS
                    if made - start > MOST_PAIRS_EACH:
                        made -= 1
                        worst = made
                        for k in range(start, made):
                            worst = k if out[k].log_odds < out[worst].log_odds else worst
                        out[worst] = out[made]
        _find_thirds(pool, out[start:made])
    return made
