"""Two-body motion over a small part of an orbit, and how it follows a change of its start.

The equations are those of `kepler.py`. There is no branch and no loop here, so the compiler can
take several bodies at once with vector instructions.
"""

import math
from typing import NamedTuple

from heliolinc_db.compiled import inlined
from heliolinc_db.sky.constants import GM_SUN
from heliolinc_db.sky.vectors import Vector, add, along, dot, norm, scale

LARGEST_Z = 8.0  # about the square of the angle swept. The series holds to 1e-8 there.
LARGEST_MISS_DAYS = 1e-5  # in Kepler's equation


class Step(NamedTuple):
    """x = f x0 + g v0 and v = f_dot x0 + g_dot v0, with what their derivatives need."""

    x0: Vector
    v0: Vector
    r0: float
    r: float
    beta: float  # 2 GM / r0 - v0^2
    s: float  # the universal anomaly
    stiefel: tuple[float, float, float, float, float]  # G1 to G5
    f: float
    g: float
    f_dot: float
    g_dot: float


@inlined
def _stiefel(beta: float, s: float) -> tuple[float, float, float, float, float]:
    z = beta * s * s
    c4 = 1 - z / 90 * (1 - z / 132 * (1 - z / 182 * (1 - z / 240)))
    c5 = 1 - z / 110 * (1 - z / 156 * (1 - z / 210 * (1 - z / 272)))
    g4 = (1 - z / 30 * (1 - z / 56 * c4)) * s**4 / 24
    g5 = (1 - z / 42 * (1 - z / 72 * c5)) * s**5 / 120
    g3 = s**3 / 6 - beta * g5
    return s - beta * g3, s * s / 2 - beta * g4, g3, g4, g5


@inlined
def _improved(s: float, r0: float, radial: float, beta: float, days: float) -> float:
    """One step of Halley's method."""
    g1, g2, g3, _, _ = _stiefel(beta, s)
    excess = GM_SUN - beta * r0
    miss = r0 * s + radial * g2 + excess * g3 - days
    r = r0 + radial * g1 + excess * g2
    bend = radial * (1 - beta * g2) + excess * g1
    return s - miss * r / (r * r - miss * bend / 2)


@inlined
def short_step(x: Vector, v: Vector, days: float) -> Step:
    """Its f is NaN if the step is not short."""
    r0, radial = norm(x), dot(x, v)
    beta = 2 * GM_SUN / r0 - dot(v, v)
    s = _improved(_improved(days / r0, r0, radial, beta, days), r0, radial, beta, days)
    g1, g2, g3, _, _ = stiefel = _stiefel(beta, s)
    excess = GM_SUN - beta * r0
    r = r0 + radial * g1 + excess * g2
    miss = r0 * s + radial * g2 + excess * g3 - days
    is_short = (abs(miss) < LARGEST_MISS_DAYS) & (abs(beta * s * s) < LARGEST_Z)
    f = 1 - GM_SUN * g2 / r0 + (0.0 if is_short else math.nan)
    f_dot, g_dot = -GM_SUN * g1 / r / r0, 1 - GM_SUN * g2 / r
    return Step(x, v, r0, r, beta, s, stiefel, f, days - GM_SUN * g3, f_dot, g_dot)


@inlined
def moved(step: Step, x: Vector, v: Vector) -> tuple[Vector, Vector]:
    """Given the step's own start, the state at its end."""
    return along(scale(x, step.f), v, step.g), along(scale(x, step.f_dot), v, step.g_dot)


@inlined
def varied(step: Step, dx: Vector, dv: Vector) -> tuple[Vector, Vector]:
    """The change at the end, to first order in a change at the start.

    dGn = G(n-1) ds + (n G(n+2) - s G(n+1)) d(beta) / 2, and Kepler's equation gives ds.
    """
    x, v, r0, r, beta, s = step.x0, step.v0, step.r0, step.r, step.beta, step.s
    g1, g2, g3, g4, g5 = step.stiefel
    radial, excess = dot(x, v), GM_SUN - beta * r0
    d_r0, d_radial = dot(x, dx) / r0, dot(dx, v) + dot(x, dv)
    d_beta = -2 * (GM_SUN * d_r0 / r0 / r0 + dot(v, dv))
    by_beta = scale((g3 - s * g2, 2 * g4 - s * g3, 3 * g5 - s * g4), d_beta / 2)
    ds = -(g1 * d_r0 + g2 * d_radial + dot((r0, radial, GM_SUN), by_beta)) / r
    d_g1, d_g2, d_g3 = along(by_beta, (1 - beta * g2, g1, g2), ds)
    d_r = d_r0 + g1 * d_radial + radial * d_g1 + excess * d_g2 - g2 * (beta * d_r0 + r0 * d_beta)
    d_f = GM_SUN * (g2 * d_r0 / r0 - d_g2) / r0
    d_f_dot = GM_SUN * (g1 * (d_r0 / r0 + d_r / r) - d_g1) / r / r0
    d_g_dot = GM_SUN * (g2 * d_r / r - d_g2) / r
    place, speed = moved(step, dx, dv)
    return (
        add(place, along(scale(x, d_f), v, -GM_SUN * d_g3)),
        add(speed, along(scale(x, d_f_dot), v, d_g_dot)),
    )
