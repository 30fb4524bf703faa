"""Motion under the Sun, the planets and the Moon, with partial derivatives.

A `Trajectory` holds the nodes of one integration, on both sides of its epoch, and gives the state
at any time between them by Hermite interpolation. A month of a main-belt orbit is two or three
steps, so fits use this model directly: it costs about what Kepler's equation at every observation
would.

The method is Albrecht's sixth-order Runge-Kutta-Nystrom. Each step is a fixed fraction of the
shortest dynamical time, the Sun's or a passing planet's. The Sun's relativistic term is included,
and the Earth's oblateness, and any push that `Planets` holds.
"""

import math
from typing import NamedTuple

import numpy as np

from heliolinc_db.compiled import helper, inlined
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky import planets as tabulated
from heliolinc_db.sky.constants import (
    EARTH_J2,
    EARTH_RADIUS_AU,
    GM_BODIES,
    GM_SUN,
    LIGHT_AU_PER_DAY,
)
from heliolinc_db.sky.planets import (
    BODY_COUNT,
    EARTH,
    SUN_RECOIL,
    Planets,
    Push,
    body_position,
    table_place,
)
from heliolinc_db.sky.vectors import ZERO, Vector, add, along, cross, dot, norm, scale, sub, unit

MAX_STEPS = 30_000  # each way: a thousand years of the main belt
# Our choice. docs/accuracy.md#positions has the errors that these steps leave.
SOLAR_STEP_FRACTION = 0.07
PLANET_STEP_FRACTION = 0.15
LONGEST_STEP_DAYS = 20.0  # The Sun's recoil from Mercury must be resolved.
SHORTEST_STEP_DAYS = 1e-4  # Anything that needs less has hit a planet.
OBLATE_WITHIN_AU = 0.01  # There the Earth's J2 is 3e-8 of its pull.

POSITION, VELOCITY, ACCELERATION = range(3)
# A node has eight columns: six partial derivatives, the body itself, and one of padding.
COLUMNS, BODY = 8, 6
_FIRST, _LAST = range(2)
_TRIAL = 5

_STAGE_TIMES = np.array([0, 1 / 4, 1 / 2, 3 / 4, 1])
_STAGE_WEIGHTS = np.array(
    [[0, 0, 0, 0], [1 / 32, 0, 0, 0], [-1 / 24, 1 / 6, 0, 0], [3 / 32, 1 / 8, 1 / 16, 0],
     [0, 3 / 7, -1 / 14, 1 / 7]]
)  # fmt: skip
_VELOCITY_WEIGHTS = np.array([7, 32, 12, 32, 7]) / 90


class Trajectory(NamedTuple):
    mjd_tdb: Floats  # [node]; the epoch is node MAX_STEPS
    nodes: Floats  # [node, POSITION VELOCITY or ACCELERATION, axis, column]
    filled: Ints  # the first and last node in use
    stages: Floats  # five accelerations and a trial position


def new_trajectory() -> Trajectory:
    count = 2 * MAX_STEPS + 1
    nodes = np.empty((count, 3, 3, COLUMNS))
    return Trajectory(np.empty(count), nodes, np.zeros(2, np.int64), np.zeros((6, 3, COLUMNS)))


@inlined
def column(block: Floats, k: int) -> Vector:
    return block[0, k], block[1, k], block[2, k]


@inlined
def _set_column(block: Floats, k: int, a: Vector) -> None:
    block[0, k], block[1, k], block[2, k] = a


@helper
def _oblateness(d: Vector, mjd_tdb: float) -> Vector:
    """The pull of the Earth's bulge at an offset d, whose height along the pole p is z.

        a = 3/2 J2 GM R^2 / |d|^5 ((5 z^2 / |d|^2 - 1) d - 2 z p)

    A trial orbit may pass under the surface, where this fades rather than grow without bound.
    """
    pole = tabulated.earth_pole(mjd_tdb)
    z = dot(d, pole)
    r = max(norm(d), EARTH_RADIUS_AU)
    strength = 1.5 * EARTH_J2 * GM_BODIES[EARTH] * EARTH_RADIUS_AU**2 / r**5
    return scale(along(scale(d, 5 * z * z / (r * r) - 1), pole, -2 * z), strength)


@helper
def _pushed(push: Push, x: Vector, v: Vector) -> Vector:
    """g(r) (A1 R + A2 T + A3 N), with the g of Marsden, Sekanina & Yeomans (1973) for a comet."""
    r = norm(x)
    strength = 1 / (r * r)
    if push.is_outgassing:
        strength = 0.111262 * (r / 2.808) ** -2.15 * (1 + (r / 2.808) ** 5.093) ** -4.6142
    outward = unit(x)
    pole = unit(cross(x, v))
    in_plane = along(scale(outward, push.radial), cross(pole, outward), push.transverse)
    return scale(along(in_plane, pole, push.normal), strength)


@helper
def _accelerate(planets: Planets, mjd_tdb: float, place: Floats, v: Vector, out: Floats) -> None:
    """The body's acceleration, and the gravity gradient times each partial.

    A mass at offset d pulls with -GM d / |d|^3, whose gradient is GM (3 d d' / |d|^2 - I) / |d|^3.
    """
    x = column(place, BODY)
    day, s = table_place(planets, mjd_tdb)
    a = scale(body_position(planets, SUN_RECOIL, day, s), -1.0)
    diagonal, skew = ZERO, ZERO  # (xx, yy, zz) and (yz, zx, xy)
    for body in range(-1, BODY_COUNT):  # The Sun comes first.
        d = x if body < 0 else sub(x, body_position(planets, body, day, s))
        inverse2 = 1 / dot(d, d)
        pull = (GM_SUN if body < 0 else GM_BODIES[body]) * inverse2 * math.sqrt(inverse2)
        a = along(a, d, -pull)
        t = scale(d, 3 * pull * inverse2)
        diagonal = add(diagonal, (t[0] * d[0] - pull, t[1] * d[1] - pull, t[2] * d[2] - pull))
        skew = add(skew, (d[1] * t[2], d[2] * t[0], d[0] * t[1]))
    from_earth = sub(x, body_position(planets, EARTH, day, s))
    if dot(from_earth, from_earth) < OBLATE_WITHIN_AU**2:
        a = add(a, _oblateness(from_earth, mjd_tdb))
    if planets.push.radial or planets.push.transverse or planets.push.normal:
        a = add(a, _pushed(planets.push, x, v))
    for k in range(COLUMNS):
        p = column(place, k)
        out[0, k] = diagonal[0] * p[0] + skew[2] * p[1] + skew[1] * p[2]
        out[1, k] = skew[2] * p[0] + diagonal[1] * p[1] + skew[0] * p[2]
        out[2, k] = skew[1] * p[0] + skew[0] * p[1] + diagonal[2] * p[2]
    r = norm(x)
    relativity = GM_SUN / (LIGHT_AU_PER_DAY**2 * r**3)  # IERS Conventions 2010, eq. 10.12
    a = along(a, x, relativity * (4 * GM_SUN / r - dot(v, v)))
    _set_column(out, BODY, along(a, v, relativity * 4 * dot(x, v)))


@inlined
def _step_days(planets: Planets, mjd_tdb: float, x: Vector, v: Vector) -> float:
    r = norm(x)
    shortest2 = SOLAR_STEP_FRACTION**2 * r * r / max(GM_SUN / r, dot(v, v))
    day, s = table_place(planets, mjd_tdb)
    for body in range(BODY_COUNT):
        d = sub(x, body_position(planets, body, day, s))
        w = sub(v, tabulated.body_velocity(planets, body, day, 0.0))
        speed2 = dot(w, w) + GM_BODIES[body] / norm(d)
        shortest2 = min(shortest2, PLANET_STEP_FRACTION**2 * dot(d, d) / speed2)
    return min(math.sqrt(shortest2), LONGEST_STEP_DAYS)


@inlined
def _step(trajectory: Trajectory, planets: Planets, node: int, way: int) -> bool:
    now, then = trajectory.nodes[node], trajectory.nodes[node + way]
    t = trajectory.mjd_tdb[node]
    stages = trajectory.stages
    v = column(now[VELOCITY], BODY)
    h = _step_days(planets, t, column(now[POSITION], BODY), v)
    if not h > SHORTEST_STEP_DAYS:
        return False
    h = (t + h * way) - t
    for stage in range(5):
        lead = _STAGE_TIMES[stage] * h
        for axis in range(3):
            for k in range(COLUMNS):
                stages[_TRIAL, axis, k] = now[POSITION, axis, k] + lead * now[VELOCITY, axis, k]
                if stage == 0:
                    stages[0, axis, k] = now[ACCELERATION, axis, k]
            for earlier in range(stage):
                weight = h * h * _STAGE_WEIGHTS[stage, earlier]
                for k in range(COLUMNS):
                    stages[_TRIAL, axis, k] += weight * stages[earlier, axis, k]
        if stage:
            speed = along(v, column(now[ACCELERATION], BODY), lead)
            _accelerate(planets, t + lead, stages[_TRIAL], speed, stages[stage])
    for axis in range(3):
        for k in range(COLUMNS):
            kick = drift = 0.0
            for stage in range(5):
                kick += _VELOCITY_WEIGHTS[stage] * stages[stage, axis, k]
                remaining = 1 - _STAGE_TIMES[stage]
                drift += _VELOCITY_WEIGHTS[stage] * remaining * stages[stage, axis, k]
            velocity = now[VELOCITY, axis, k]
            then[POSITION, axis, k] = now[POSITION, axis, k] + h * (velocity + h * drift)
            then[VELOCITY, axis, k] = velocity + h * kick
    trajectory.mjd_tdb[node + way] = t + h
    _accelerate(planets, t + h, then[POSITION], column(then[VELOCITY], BODY), then[ACCELERATION])
    return True


@inlined
def begin_trajectory(trajectory: Trajectory, epoch_mjd_tdb: float, x: Vector, v: Vector) -> None:
    """Start anew. Partials are with respect to x and v, unless `set_partial` says otherwise."""
    trajectory.filled[_FIRST] = trajectory.filled[_LAST] = MAX_STEPS
    trajectory.mjd_tdb[MAX_STEPS] = epoch_mjd_tdb
    start = trajectory.nodes[MAX_STEPS]
    for axis in range(3):
        for k in range(COLUMNS):
            start[POSITION, axis, k], start[VELOCITY, axis, k] = k == axis, k == axis + 3
    _set_column(start[POSITION], BODY, x)
    _set_column(start[VELOCITY], BODY, v)


@inlined
def set_partial(trajectory: Trajectory, k: int, dx: Vector, dv: Vector) -> None:
    """Define parameter k by the change that it makes to the state at the epoch."""
    _set_column(trajectory.nodes[MAX_STEPS, POSITION], k, dx)
    _set_column(trajectory.nodes[MAX_STEPS, VELOCITY], k, dv)


@inlined
def epoch_column(trajectory: Trajectory, k: int) -> tuple[Vector, Vector]:
    start = trajectory.nodes[MAX_STEPS]
    return column(start[POSITION], k), column(start[VELOCITY], k)


@helper
def cover(
    trajectory: Trajectory, planets: Planets, first_mjd_tdb: float, last_mjd_tdb: float
) -> bool:
    """Integrate until the trajectory spans these times. False if it cannot get there."""
    if trajectory.filled[_FIRST] == trajectory.filled[_LAST]:
        start = trajectory.nodes[MAX_STEPS]
        speed = column(start[VELOCITY], BODY)
        epoch = trajectory.mjd_tdb[MAX_STEPS]
        _accelerate(planets, epoch, start[POSITION], speed, start[ACCELERATION])
    for end in range(2):
        way = 1 if end == _LAST else -1
        goal = last_mjd_tdb if end == _LAST else first_mjd_tdb
        node = trajectory.filled[end]
        while (goal - trajectory.mjd_tdb[node]) * way > 0 or (
            end == _LAST and node == trajectory.filled[_FIRST]
        ):
            if abs(node - MAX_STEPS) == MAX_STEPS or not _step(trajectory, planets, node, way):
                return False
            node = trajectory.filled[end] = node + way
    return True


@inlined
def filled_nodes(trajectory: Trajectory) -> tuple[int, int]:
    """The first and the last node that `cover` has reached."""
    return trajectory.filled[_FIRST], trajectory.filled[_LAST]


@inlined
def _interval(trajectory: Trajectory, mjd_tdb: float) -> tuple[int, float, float]:
    """The node before a time, the step's length, and the fraction of it."""
    low, high = trajectory.filled[_FIRST], trajectory.filled[_LAST]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if trajectory.mjd_tdb[middle] <= mjd_tdb else (low, middle)
    h = trajectory.mjd_tdb[high] - trajectory.mjd_tdb[low]
    return low, h, (mjd_tdb - trajectory.mjd_tdb[low]) / h


@helper
def state_at(trajectory: Trajectory, mjd_tdb: float) -> tuple[Vector, Vector]:
    """Quintic Hermite interpolation, at a time that `cover` has reached."""
    node, h, s = _interval(trajectory, mjd_tdb)
    now, then = trajectory.nodes[node], trajectory.nodes[node + 1]
    r = 1 - s
    x0 = column(now[POSITION], BODY)
    chord = sub(column(then[POSITION], BODY), x0)
    v0, v1 = column(now[VELOCITY], BODY), column(then[VELOCITY], BODY)
    a0, a1 = column(now[ACCELERATION], BODY), column(then[ACCELERATION], BODY)
    x = along(x0, chord, s**3 * (10 - 15 * s + 6 * s * s))
    x = along(along(x, v0, h * s * r**3 * (1 + 3 * s)), v1, -h * s**3 * r * (1 + 3 * r))
    x = along(along(x, a0, h * h * s * s * r**3 / 2), a1, h * h * s**3 * r * r / 2)
    v = scale(chord, 30 * s * s * r * r / h)
    v = along(along(v, v0, r * r * (1 + 2 * s - 15 * s * s)), v1, s * s * (1 + 2 * r - 15 * r * r))
    v = along(along(v, a0, h * s * r * r * (2 - 5 * s) / 2), a1, -h * s * s * r * (2 - 5 * r) / 2)
    return x, v


@helper
def project_partials(
    trajectory: Trajectory, mjd_tdb: float, of: int, onto: Vector, out: Floats
) -> None:
    """The six partials of the POSITION or VELOCITY, each dotted with `onto`."""
    node, h, s = _interval(trajectory, mjd_tdb)
    now, then = trajectory.nodes[node], trajectory.nodes[node + 1]
    a, b, c, d = tabulated.cubic_weights(s)
    for k in range(6):
        ends = a * dot(onto, column(now[of], k)) + b * dot(onto, column(then[of], k))
        slopes = c * dot(onto, column(now[of + 1], k)) + d * dot(onto, column(then[of + 1], k))
        out[k] = ends + h * slopes
