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
from heliolinc_db.orbits.kepler import kepler_step
from heliolinc_db.sky.constants import GM_SUN, LIGHT_AU_PER_DAY
from heliolinc_db.sky.planets import Planets, earth_state
from heliolinc_db.sky.vectors import (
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
_NUDGE = 0.02  # of a cell, for finite differences
_EARTH_RATE = math.sqrt(GM_SUN)

ARROW = np.dtype(
    [
        ("value", "f8", 6),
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
    ],
    align=True,
)


class Window(NamedTuple):
    """Pairs are sought whose mean time is within `half_days` of the reference time."""

    mjd_tdb: float
    half_days: float
    max_gap_days: float


class _Point(NamedTuple):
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
def _solve_range(tracklet: Record, cell: Record, lag_days: float) -> tuple[float, float, float]:
    """Range, range rate and cos(phase) that come close to the hypothesis; NaN if none does.

    The distance d at the tracklet's time follows from (d^2)'' = 2 (v^2 - GM/d), where the speed
    takes the tracklet's own angular momentum. The paper's appendix A then gives the range.
    """
    centred, gm = -1.0 * cell.geocentric, GM_SUN * (not cell.geocentric)
    site = along(load(tracklet.observer, 0), load(tracklet.earth, 0), centred)
    site_v = along(load(tracklet.observer, 3), load(tracklet.earth, 3), centred)
    direction, rate, t = vec(tracklet.direction), vec(tracklet.rate), lag_days
    d0, foot = 1 / cell.gamma, dot(site, direction)
    radial = cell.gamma_dot * d0
    bend = (cell.gamma_dot * d0) ** 2
    jerk = -gm * cell.gamma * cell.gamma_dot
    range_au = range_rate = cos_phase = math.nan
    for iteration in range(3):
        d2 = d0 * d0 + t * (2 * d0 * radial + t * (bend + t * jerk / 3))
        d_ddot = d0 * radial + t * (bend + t * jerk / 2)
        depth = math.sqrt(foot * foot - dot(site, site) + d2) * (-1.0 if cell.near_root else 1.0)
        range_au, cos_phase = depth - foot, abs(depth) / math.sqrt(d2)
        if not (range_au > 0 and cos_phase > LEAST_COS_PHASE):
            return math.nan, math.nan, math.nan
        x, drift = along(site, direction, range_au), along(site_v, rate, range_au)
        range_rate = (d_ddot - dot(x, drift)) / depth
        if iteration == 0 and _too_fast(tracklet, cell, range_au, range_rate, cos_phase):
            return math.nan, math.nan, math.nan
        v = along(drift, direction, range_rate)
        momentum2 = d2 * dot(v, v) - d_ddot * d_ddot
        bend = radial * radial + momentum2 * cell.gamma**2 - gm * cell.gamma
    return range_au, range_rate, cos_phase


@inlined
def _too_fast(
    tracklet: Record, cell: Record, range_au: float, range_rate: float, cos_phase: float
) -> bool:
    """Whether the orbit exceeds the speed limit everywhere in the cell, rate error allowed for."""
    x, v = state_from_range(tracklet, range_au, range_rate)
    direction = vec(tracklet.direction)
    depth = cell.half_gamma / (cell.gamma**2 * cos_phase)
    slack = depth * norm(vec(tracklet.rate)) + SPEED_SIGMAS * range_au * tracklet.sigma_rate
    sideways = max(norm(across(v, direction)) - slack, 0.0)
    cell_slack = cell.half_gamma_dot / (cell.gamma * cos_phase) + depth * abs(cell.gamma_dot)
    slack = cell_slack + slack * (1 - cos_phase) / cos_phase
    radial = max(abs(dot(v, direction)) - slack, 0.0)
    return sideways**2 + radial**2 > 2 * GM_SUN / max(norm(x) - depth, 0.1) + cell.excess_speed**2


@helper
def _carry(
    tracklet: Record,
    range_au: float,
    range_rate: float,
    mjd_tdb: float,
    centre: tuple[Vector, Vector],
) -> _Point:
    x, v = state_from_range(tracklet, range_au, range_rate)
    x, v = kepler_step(x, v, mjd_tdb - tracklet.mjd_tdb + range_au / LIGHT_AU_PER_DAY)
    x, v = sub(x, centre[0]), sub(v, centre[1])
    gamma = 1 / norm(x)
    return _Point(scale(x, gamma), scale(v, gamma), gamma, dot(x, v) * gamma * gamma)


@inlined
def _hypot(a: float, b: float) -> float:
    """`math.hypot` guards against an overflow that cannot happen here, and is slower."""
    return math.sqrt(a * a + b * b)


@inlined
def _set_reach(arrow: Record, tracklet: Record, gain: float, window: Window) -> None:
    """Bound the distance to the same object's other arrows, anywhere in the cell.

    A wrong range along the true line of sight makes a path with a false sideways acceleration, and
    arrows are tangents to that path.
    """
    range_au, direction = float(arrow.range_au[MIDDLE]), vec(tracklet.direction)
    site, (x, _) = load(tracklet.observer, 0), state_from_range(tracklet, range_au, 0.0)
    pull, outward = GM_SUN / norm(x) ** 3, unit(x)
    tide = along(scale(site, GM_SUN / norm(site) ** 3), x, -pull)
    tide = along(tide, outward, -3 * pull * range_au * dot(outward, direction))
    swing = GM_SUN * _EARTH_RATE * window.max_gap_days / 2 * min(1.0, range_au**2)
    sideways = norm(across(tide, direction)) + swing
    rate = norm(vec(tracklet.rate)) + sideways / range_au * window.max_gap_days / 2
    bend = wobble = 0.0
    for k in (BY_GAMMA, BY_GAMMA_DOT):
        share = arrow.range_au[k] / range_au
        speed_error = abs(arrow.range_rate[k] - share * arrow.range_rate[MIDDLE])
        bend += 2 * speed_error * rate + abs(share) * sideways
        wobble += abs(share) * norm(sub(load(tracklet.observer, 3), load(tracklet.earth, 3))) / 2
    rate_error = REACH_SIGMAS * math.sqrt(2 * arrow.rate_variance)
    rate_error = _hypot(rate_error, gain * wobble)
    farthest = min(
        abs(arrow.lag_days) + window.max_gap_days, window.half_days + window.max_gap_days / 2
    )
    drift = gain * bend * window.max_gap_days
    arrow.rate_reach = _hypot(rate_error, drift)
    lever = math.sqrt((arrow.lag_days**2 + farthest**2) / 2)
    arrow.position_reach = _hypot(rate_error * lever, drift * window.half_days)
    arrow.position_reach += REACH_SIGMAS * math.sqrt(2 * arrow.position_variance)


@helper
def make_arrow(
    tracklet: Record, cell: Record, window: Window, earth: tuple[Vector, Vector], arrow: Record
) -> bool:
    """False if the tracklet cannot be an object of this cell. `earth` is at the reference time."""
    lag_days = tracklet.mjd_tdb - window.mjd_tdb
    range_au, range_rate, cos_phase = _solve_range(tracklet, cell, lag_days)
    if math.isnan(range_rate):
        return False
    centre = (scale(earth[0], 1.0 * cell.geocentric), scale(earth[1], 1.0 * cell.geocentric))
    d_range = _NUDGE * min(cell.half_gamma / cell.gamma**2, range_au)
    d_rate = _NUDGE * cell.half_gamma_dot / cell.gamma
    base = _carry(tracklet, range_au, range_rate, window.mjd_tdb, centre)
    far = _carry(tracklet, range_au + d_range, range_rate, window.mjd_tdb, centre)
    fast = _carry(tracklet, range_au, range_rate + d_rate, window.mjd_tdb, centre)
    # How many of each nudge lead to the cell's middle, and from there to its two edges.
    far_g, far_t = far.gamma - base.gamma, far.gamma_dot - base.gamma_dot
    fast_g, fast_t = fast.gamma - base.gamma, fast.gamma_dot - base.gamma_dot
    inverse = 1 / (far_g * fast_t - fast_g * far_t)
    to_gamma = (cell.gamma - base.gamma, cell.half_gamma, 0.0)
    to_gamma_dot = (cell.gamma_dot - base.gamma_dot, 0.0, cell.half_gamma_dot)
    is_near = abs(to_gamma[MIDDLE]) < GAMMA_MISS * cell.half_gamma
    if not (is_near and abs(to_gamma_dot[MIDDLE]) < GAMMA_DOT_MISS * cell.half_gamma_dot):
        return False
    for k in range(3):
        n_far = (to_gamma[k] * fast_t - to_gamma_dot[k] * fast_g) * inverse
        n_fast = (to_gamma_dot[k] * far_g - to_gamma[k] * far_t) * inverse
        move = scale(sub(far.direction, base.direction), n_far)
        move = along(move, sub(fast.direction, base.direction), n_fast)
        turn = along(scale(sub(far.rate, base.rate), n_far), sub(fast.rate, base.rate), n_fast)
        arrow.range_au[k] = n_far * d_range + range_au * (k == MIDDLE)
        arrow.range_rate[k] = n_fast * d_rate + range_rate * (k == MIDDLE)
        if k == MIDDLE:
            store(arrow.value, 0, along(base.direction, move, 1.0))
            store(arrow.value, 3, along(base.rate, turn, 1.0))
        else:
            derivative = arrow.by_gamma if k == BY_GAMMA else arrow.by_gamma_dot
            store(derivative, 0, move)
            store(derivative, 3, turn)
    gain = cell.gamma / cos_phase
    arrow.lag_days, arrow.v_mag = lag_days, tracklet.v_mag
    arrow.position_variance = (tracklet.sigma_position * range_au * gain) ** 2
    arrow.rate_variance = (tracklet.sigma_rate * range_au * gain) ** 2
    _set_reach(arrow, tracklet, gain, window)
    return arrow.range_au[MIDDLE] > 0 and math.isfinite(arrow.value[0])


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
        if make_arrow(tracklets[k], cells[k], window, earth, scratch[0]):
            for i in range(6):
                out[k, i] = scratch[0].value[i]
