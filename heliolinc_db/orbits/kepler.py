"""Two-body motion about the Sun, in universal variables, for any eccentricity.

Kepler's equation is r0 G1 + (x0 . v0) G2 + GM G3 = t, where Gk = s^k ck(beta s^2) and the ck are
Stumpff's functions (Danby 1992, section 6.9).
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from heliolinc_db.compiled import helper, inlined, kernel
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import GM_SUN
from heliolinc_db.sky.vectors import Vector, along, dot, load, norm, scale, store

MAX_ITERATIONS = 50


@inlined
def _stumpff(z: float) -> tuple[float, float]:
    """c2 and c3: a series near zero, and the doubling formulae from there."""
    quarterings = 0
    while abs(z) > 0.1 and quarterings < MAX_ITERATIONS:
        z /= 4
        quarterings += 1
    c2 = (1 - z / 12 * (1 - z / 30 * (1 - z / 56 * (1 - z / 90 * (1 - z / 132))))) / 2
    c3 = (1 - z / 20 * (1 - z / 42 * (1 - z / 72 * (1 - z / 110 * (1 - z / 156))))) / 6
    for _ in range(quarterings):
        c0, c1 = 1 - z * c2, 1 - z * c3
        c2, c3 = c1 * c1 / 2, (c2 + c0 * c3) / 4
        z *= 4
    return c2, c3


@inlined
def _first_guess(r0: float, radial: float, beta: float, days: float) -> float:
    s = days / r0
    if (GM_SUN / r0 + abs(beta)) * s * s < 1:
        return s * (1 - radial * s / (2 * r0))
    if beta * math.pow(abs(days) / GM_SUN, 2 / 3) > 1:  # A good part of an ellipse.
        return days * beta / GM_SUN
    s = min(abs(s), math.pow(6 * abs(days) / GM_SUN, 1 / 3))
    if beta < 0:
        mean_anomaly = abs(days) * math.pow(-beta, 1.5) / GM_SUN
        s = min(s, (1 + math.log(1 + 2 * mean_anomaly)) / (-beta) ** 0.5)
    return math.copysign(s, days)


@helper
def kepler_step(x: Vector, v: Vector, days: float) -> tuple[Vector, Vector]:
    """The state `days` later, by Laguerre's iteration. NaN if that does not converge.

    With F(s) the miss in Kepler's equation, ds = -5 F / (F' + |16 F'^2 - 20 F F''|^0.5).
    """
    r0, radial = norm(x), dot(x, v)
    beta = 2 * GM_SUN / r0 - dot(v, v)
    s = _first_guess(r0, radial, beta, days)
    for _ in range(MAX_ITERATIONS):
        c2, c3 = _stumpff(beta * s * s)
        g2, g3 = s * s * c2, s * s * s * c3
        g0, g1 = 1 - beta * g2, s - beta * g3
        r = r0 * g0 + radial * g1 + GM_SUN * g2
        miss = r0 * g1 + radial * g2 + GM_SUN * g3 - days
        bend = radial * g0 + (GM_SUN - beta * r0) * g1
        ds = -5 * miss / (r + math.sqrt(abs(16 * r * r - 20 * miss * bend)))
        if ds * ds * (GM_SUN / r + abs(beta)) < 1e-11 and abs(ds) <= 1e-2 * abs(s):
            # The last correction is small enough for a Taylor series: dGk/ds = Gk-1.
            half = ds * ds / 2
            g1, g2 = g1 + ds * g0 - half * beta * g1, g2 + ds * g1 + half * g0
            r = r0 * (1 - beta * g2) + radial * g1 + GM_SUN * g2
            position = along(scale(x, 1 - GM_SUN * g2 / r0), v, r0 * g1 + radial * g2)
            return position, along(scale(x, -GM_SUN * g1 / (r * r0)), v, 1 - GM_SUN * g2 / r)
        s += ds
    return scale(x, math.nan), scale(v, math.nan)


@kernel
def _step_all(states: Floats, days: Floats) -> None:
    for k in range(len(states)):
        x, v = kepler_step(load(states[k], 0), load(states[k], 3), days[k])
        store(states[k], 0, x)
        store(states[k], 3, v)


def kepler_states(states: Floats, days: ArrayLike) -> Floats:
    """Rows of six, each moved by its own number of days."""
    moved = np.array(states, float, order="C")
    _step_all(moved, np.array(np.broadcast_to(days, len(moved)), float))
    return moved
