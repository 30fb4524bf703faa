"""Arrows: tracklets carried to a common time under a hypothesis, with errors and derivatives.

A tracklet fixes four of an orbit's six numbers, and the hypothesis the other two. Its arrow is the
position and velocity at the reference time, relative to the hypothesis's centre and divided by the
distance from it: a direction, and the paper's (alpha-dot, beta-dot, gamma-dot) as a vector.

The centre is the Sun, as in the paper, or the Earth. Close to the Earth every heliocentric arrow
collapses onto the Earth's own, while geocentric arrows stay apart and hardly depend on distance.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.linking.arrows.hypotheses import HypothesisArray
from heliolinc_db.orbits.short_steps import moved, short_step, varied
from heliolinc_db.sky.constants import GM_SUN, LIGHT_AU_PER_DAY
from heliolinc_db.sky.planets import Planets, earth_state
from heliolinc_db.sky.vectors import (
    ZERO,
    Vector,
    across,
    along,
    dot,
    load,
    norm,
    scale,
    store,
    sub,
    unit,
    vec,
)

# Our choices.
REACH_SIGMAS = 3.2  # of the tree's box, which should lose little that the gate would pass
SPEED_SIGMAS = 3  # of the rate, in a tracklet's favour at the speed limit
# How far from the cell's middle, in half-widths, a first solution may land and still be corrected.
GAMMA_MISS, GAMMA_DOT_MISS = 1.5, 3
MIDDLE, BY_GAMMA, BY_GAMMA_DOT = range(3)  # the places in an arrow's range_au and range_rate
LEAST_COS_PHASE = 0.2  # Where the line of sight grazes the sphere, distance is ill defined.
_EARTH_RATE = math.sqrt(GM_SUN)

ARROW = np.dtype(
    [  # Its fields are of one size, without which `finish_arrows` is not vectorised.
        ("value", "f4", 6),
        ("by_gamma", "f4", 6),  # change from the cell's middle to its edge
        ("by_gamma_dot", "f4", 6),
        ("range_au", "f4", 3),  # from the observer: at the middle, and the same two changes
        ("range_rate", "f4", 3),
        ("lag_days", "f4"),  # the tracklet's time minus the reference time
        ("position_variance", "f4"),
        ("rate_variance", "f4"),
        ("position_reach", "f4"),  # how far away the same object's other arrows can be
        ("rate_reach", "f4"),
        ("v_mag", "f4"),
        ("bend", "f4"),  # the first guess of _Range.bend
        ("exists", "i4"),  # whether the tracklet can be an object of the cell
    ],
    align=True,
)
ArrowArray = NDArray[np.void]


class Window(NamedTuple):
    """Pairs are sought whose mean time is within `half_days` of the reference time."""

    mjd_tdb: float
    half_days: float
    max_gap_days: float


class _Cell(NamedTuple):
    """A HYPOTHESIS as plain numbers."""

    gamma: float
    gamma_dot: float
    half_gamma: float
    half_gamma_dot: float
    earth_share: float  # 1 if the Earth is the centre, and 0 if the Sun is
    root: float  # -1 for the nearer of two places on the line of sight, or 1


class _Range(NamedTuple):
    au: float
    rate: float
    cos_phase: float
    bend: float  # (d^2)'' / 2, for the distance d from the centre


class _Point(NamedTuple):
    """An arrow with its own gamma and gamma-dot, or the change of one."""

    direction: Vector
    rate: Vector
    gamma: float
    gamma_dot: float


@inlined
def state_from_range(tracklet: Record, range_au: float, range_rate: float) -> tuple[Vector, Vector]:
    """The heliocentric state when the light left the body."""
    direction = vec(tracklet.direction)
    v = along(load(tracklet.observer, 3), direction, range_rate)
    v = along(v, vec(tracklet.rate), range_au)
    return along(load(tracklet.observer, 0), direction, range_au), v


@inlined
def _numbers(cell: Record) -> _Cell:
    return _Cell(
        cell.gamma,
        cell.gamma_dot,
        cell.half_gamma,
        cell.half_gamma_dot,
        earth_share=1.0 * cell.geocentric,
        root=1.0 - 2 * cell.near_root,
    )


@inlined
def _solve_range(tracklet: Record, cell: _Cell, t: float, bend: float) -> _Range:
    """The range that comes close to the hypothesis, t days from its time, and a better `bend`.

    The distance d at the tracklet's time follows from (d^2)'' = 2 (v^2 - GM/d), where the speed
    takes the tracklet's own angular momentum. The paper's appendix A then gives the range.
    """
    site = along(load(tracklet.observer, 0), load(tracklet.earth, 0), -cell.earth_share)
    site_v = along(load(tracklet.observer, 3), load(tracklet.earth, 3), -cell.earth_share)
    direction, pull = vec(tracklet.direction), GM_SUN * (1 - cell.earth_share) * cell.gamma
    d0, foot = 1 / cell.gamma, dot(site, direction)
    radial, jerk = cell.gamma_dot * d0, -pull * cell.gamma_dot
    d2 = d0 * d0 + t * (2 * d0 * radial + t * (bend + t * jerk / 3))
    d_ddot = d0 * radial + t * (bend + t * jerk / 2)
    depth = math.sqrt(foot * foot - dot(site, site) + d2) * cell.root
    range_au = depth - foot
    x, drift = along(site, direction, range_au), along(site_v, vec(tracklet.rate), range_au)
    range_rate = (d_ddot - dot(x, drift)) / depth
    v = along(drift, direction, range_rate)
    momentum2 = d2 * dot(v, v) - d_ddot * d_ddot
    bend = radial * radial + momentum2 * cell.gamma**2 - pull
    return _Range(range_au, range_rate, abs(depth) / math.sqrt(d2), bend)


@inlined
def _is_in_sight(solved: _Range) -> bool:
    return (solved.au > 0) & (solved.cos_phase > LEAST_COS_PHASE)


@inlined
def _too_fast(tracklet: Record, cell: Record, solved: _Range) -> bool:
    """Whether the orbit exceeds the speed limit everywhere in the cell, rate error allowed for."""
    range_au, range_rate, cos_phase, _ = solved
    x, v = state_from_range(tracklet, range_au, range_rate)
    direction = vec(tracklet.direction)
    depth = cell.half_gamma / (cell.gamma**2 * cos_phase)
    slack = depth * norm(vec(tracklet.rate)) + SPEED_SIGMAS * range_au * tracklet.sigma_rate
    sideways = max(norm(across(v, direction)) - slack, 0.0)
    cell_slack = cell.half_gamma_dot / (cell.gamma * cos_phase) + depth * abs(cell.gamma_dot)
    slack = cell_slack + slack * (1 - cos_phase) / cos_phase
    radial = max(abs(dot(v, direction)) - slack, 0.0)
    return sideways**2 + radial**2 > 2 * GM_SUN / max(norm(x) - depth, 0.1) + cell.excess_speed**2


@inlined
def begin_arrow(tracklet: Record, cell: Record, window: Window, arrow: Record) -> bool:
    """The cheap tests. False if the tracklet cannot be an object of this cell."""
    lag_days = tracklet.mjd_tdb - window.mjd_tdb
    solved = _solve_range(tracklet, _numbers(cell), lag_days, (cell.gamma_dot / cell.gamma) ** 2)
    arrow.bend = solved.bend
    return _is_in_sight(solved) and not _too_fast(tracklet, cell, solved)


@inlined
def _change(base: _Point, dx: Vector, dv: Vector) -> _Point:
    dx, dv = scale(dx, base.gamma), scale(dv, base.gamma)
    stretch = dot(base.direction, dx)
    direction, rate = along(dx, base.direction, -stretch), along(dv, base.rate, -stretch)
    gamma_dot = dot(direction, base.rate) + dot(base.direction, rate)
    return _Point(direction, rate, -base.gamma * stretch, gamma_dot)


@inlined
def _shift(
    far: _Point, fast: _Point, gamma: float, gamma_dot: float
) -> tuple[float, float, Vector, Vector]:
    """The changes of range, range rate, direction and rate that move an arrow so far in a cell."""
    inverse = 1 / (far.gamma * fast.gamma_dot - fast.gamma * far.gamma_dot)
    d_range = (gamma * fast.gamma_dot - gamma_dot * fast.gamma) * inverse
    d_rate = (gamma_dot * far.gamma - gamma * far.gamma_dot) * inverse
    move = along(scale(far.direction, d_range), fast.direction, d_rate)
    return d_range, d_rate, move, along(scale(far.rate, d_range), fast.rate, d_rate)


@inlined
def _hypot(a: float, b: float) -> float:
    """`math.hypot` guards against an overflow that cannot happen here, and is slower."""
    return math.sqrt(a * a + b * b)


@inlined
def _reach(
    tracklet: Record, ranges: Vector, range_rates: Vector, gain: float, window: Window
) -> tuple[float, float]:
    """Bound the distance to the same object's other arrows in the cell, in place and in rate.

    A wrong range along the true line of sight makes a path with a false sideways acceleration, and
    arrows are tangents to that path.
    """
    range_au, direction = ranges[MIDDLE], vec(tracklet.direction)
    site, (x, _) = load(tracklet.observer, 0), state_from_range(tracklet, range_au, 0.0)
    pull, outward = GM_SUN / norm(x) ** 3, unit(x)
    tide = along(scale(site, GM_SUN / norm(site) ** 3), x, -pull)
    tide = along(tide, outward, -3 * pull * range_au * dot(outward, direction))
    swing = GM_SUN * _EARTH_RATE * window.max_gap_days / 2 * min(1.0, range_au**2)
    sideways = norm(across(tide, direction)) + swing
    rate = norm(vec(tracklet.rate)) + sideways / range_au * window.max_gap_days / 2
    shares = ranges[BY_GAMMA] / range_au, ranges[BY_GAMMA_DOT] / range_au
    share = abs(shares[0]) + abs(shares[1])
    speed_error = abs(range_rates[BY_GAMMA] - shares[0] * range_rates[MIDDLE])
    speed_error += abs(range_rates[BY_GAMMA_DOT] - shares[1] * range_rates[MIDDLE])
    drift = gain * (2 * speed_error * rate + share * sideways) * window.max_gap_days
    wobble = share * norm(sub(load(tracklet.observer, 3), load(tracklet.earth, 3))) / 2
    of_two = REACH_SIGMAS * math.sqrt(2.0) * range_au
    rate_error = gain * _hypot(of_two * tracklet.sigma_rate, wobble)
    lag_days = abs(tracklet.mjd_tdb - window.mjd_tdb)
    farthest = min(lag_days + window.max_gap_days, window.half_days + window.max_gap_days / 2)
    lever = math.sqrt((lag_days**2 + farthest**2) / 2)
    in_place = _hypot(rate_error * lever, drift * window.half_days)
    return in_place + gain * of_two * tracklet.sigma_position, _hypot(rate_error, drift)


@inlined
def _finish(
    tracklet: Record, cell: _Cell, window: Window, centre: tuple[Vector, Vector], arrow: Record
) -> None:
    lag_days = tracklet.mjd_tdb - window.mjd_tdb
    solved = _solve_range(tracklet, cell, lag_days, arrow.bend)
    solved = _solve_range(tracklet, cell, lag_days, solved.bend)
    x, v = state_from_range(tracklet, solved.au, solved.rate)
    step = short_step(x, v, solved.au / LIGHT_AU_PER_DAY - lag_days)
    x, v = moved(step, x, v)
    dx, dv = varied(step, vec(tracklet.direction), vec(tracklet.rate))
    dx = along(dx, v, 1 / LIGHT_AU_PER_DAY)
    x, v = sub(x, centre[0]), sub(v, centre[1])
    gamma = 1 / norm(x)
    base = _Point(scale(x, gamma), scale(v, gamma), gamma, dot(x, v) * gamma * gamma)
    far = _change(base, dx, dv)
    dx, dv = varied(step, ZERO, vec(tracklet.direction))
    fast = _change(base, dx, dv)

    # From there to the cell's middle, and from the middle to its two edges.
    to_gamma, to_gamma_dot = cell.gamma - base.gamma, cell.gamma_dot - base.gamma_dot
    d_range, d_rate, move, turn = _shift(far, fast, to_gamma, to_gamma_dot)
    store(arrow.value, 0, along(base.direction, move, 1.0))
    store(arrow.value, 3, along(base.rate, turn, 1.0))
    range_by_gamma, rate_by_gamma, move, turn = _shift(far, fast, cell.half_gamma, 0.0)
    store(arrow.by_gamma, 0, move)
    store(arrow.by_gamma, 3, turn)
    range_by_gamma_dot, rate_by_gamma_dot, move, turn = _shift(far, fast, 0.0, cell.half_gamma_dot)
    store(arrow.by_gamma_dot, 0, move)
    store(arrow.by_gamma_dot, 3, turn)
    ranges = (solved.au + d_range, range_by_gamma, range_by_gamma_dot)
    range_rates = (solved.rate + d_rate, rate_by_gamma, rate_by_gamma_dot)
    store(arrow.range_au, 0, ranges)
    store(arrow.range_rate, 0, range_rates)

    gain = cell.gamma / solved.cos_phase
    arrow.lag_days, arrow.v_mag = lag_days, tracklet.v_mag
    arrow.position_variance = (tracklet.sigma_position * solved.au * gain) ** 2
    arrow.rate_variance = (tracklet.sigma_rate * solved.au * gain) ** 2
    arrow.position_reach, arrow.rate_reach = _reach(tracklet, ranges, range_rates, gain, window)
    is_near = abs(to_gamma) < GAMMA_MISS * cell.half_gamma
    is_near &= abs(to_gamma_dot) < GAMMA_DOT_MISS * cell.half_gamma_dot
    arrow.exists = is_near & _is_in_sight(solved) & (ranges[MIDDLE] > 0)


@helper
def finish_arrows(
    tracklets: NDArray[np.void],
    cell: Record,
    window: Window,
    earth: tuple[Vector, Vector],
    arrows: ArrowArray,
) -> None:
    """Those that `begin_arrow` passed. `earth` is at the reference time.

    Nothing within the loop branches, so vector instructions take four tracklets at once.
    """
    numbers = _numbers(cell)
    centre = scale(earth[0], numbers.earth_share), scale(earth[1], numbers.earth_share)
    for k in range(len(tracklets)):
        _finish(tracklets[k], numbers, window, centre, arrows[k])


def arrow_values(
    tracklets: NDArray[np.void],
    cells: HypothesisArray,
    mjd_tdb: NDArray[np.float64],
    planets: Planets,
) -> NDArray[np.float64]:
    """Each tracklet's arrow under its own cell and time, as a row of six; NaN where it has none."""
    out = np.full((len(tracklets), 6), np.nan)
    _arrow_values(tracklets, cells, mjd_tdb, planets, np.empty(1, ARROW), out)
    return out


@kernel
def _arrow_values(
    tracklets: NDArray[np.void],
    cells: HypothesisArray,
    mjd_tdb: NDArray[np.float64],
    planets: Planets,
    scratch: NDArray[np.void],
    out: NDArray[np.float64],
) -> None:
    for k in range(len(tracklets)):
        window, earth = Window(mjd_tdb[k], 0.0, 0.0), earth_state(planets, mjd_tdb[k])
        if begin_arrow(tracklets[k], cells[k], window, scratch[0]):
            finish_arrows(tracklets[k : k + 1], cells[k], window, earth, scratch)
            for i in range(6 * scratch[0].exists):
                out[k, i] = scratch[0].value[i]
