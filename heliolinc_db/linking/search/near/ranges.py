"""The two ranges at which two tracklets are one body near the Earth.

Given the ranges, the geocentric places x1 and x2 are known, and with them the velocities:

    v1 = (x2 - f x1) / g - t (2 a1 + a2) / 6        v2 = (g' x2 - x1) / g + t (a1 + 2 a2) / 6

f, g and g' are Lagrange's coefficients for the Earth's pull, on an ellipse or a hyperbola alike,
and a is the Sun's tide. The four measured rates then test the two ranges. The unknowns are gamma,
the inverse of the first range, and the ratio of the second range to the first. Lengths here are in
units of the first range, so that on a straight path the equations are linear in both unknowns.
"""

import math
from typing import NamedTuple

import numpy as np

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.sky.constants import AU_KM, GM_BODIES, GM_SUN, KM_PER_S
from heliolinc_db.sky.planets import EARTH, MOON
from heliolinc_db.sky.vectors import Vector, across, add, along, dot, norm, scale, sub, vec

GM_EARTH = float(GM_BODIES[EARTH])
_GM_MOON = float(GM_BODIES[MOON])
_LUNAR_PULL = _GM_MOON / (384_400 / AU_KM) ** 2  # on the Earth. The Moon's pulls count as errors.
# Our choices: a false pair costs only time, so they are lenient.
GATE_CHI2 = 16.0
_HOPELESS_CHI2 = 20 * GATE_CHI2  # The steps end if the linear model foresees so much.
_MOST_STEPS = 8
_LARGEST_STEP = 0.5  # in the logarithms of the unknowns
_NUDGE = 1e-4
_RATE_SHARE = 1e-3  # what light time and a tracklet's own curvature add to its error
_USUAL_SPEED, _LOG_SPEED_SIGMA = 10 * KM_PER_S, 1.5  # These settle a range that has no parallax.

SIGHT = np.dtype(
    [
        ("mjd_tdb", "f8"),
        ("direction", "f8", 3),
        ("rate", "f8", 3),  # radians a day
        ("site", "f8", 3),  # the observer's geocentric place,
        ("site_v", "f8", 3),  # and velocity
        ("earth", "f8", 3),  # heliocentric
        ("moon", "f8", 3),  # geocentric
        ("tide", "f8", 3),  # across the line of sight, over the range, if that is small
        ("speed", "f8"),  # the size of the rate
        ("sigma_rate", "f8"),
        ("v_mag", "f8"),
    ],
    align=True,
)
"""A tracklet, as seen from the Earth's centre."""


class Path(NamedTuple):
    """A body's path for one choice of the unknowns."""

    velocity: Vector  # geocentric, at the first tracklet
    first_miss: Vector  # its rate less the tracklet's
    second_miss: Vector
    sector_ratio: float  # t / g, which is 1 on a straight path
    tide: float  # the larger of the two


class Solution(NamedTuple):
    chi2: float
    gamma: float
    ratio: float
    velocity: Vector
    first_sigma: float  # of the rates, with what the model leaves out
    second_sigma: float
    normal: Vector  # the normal matrix of ln gamma and ln ratio: its diagonal, and their coupling


@inlined
def _tide(earth: Vector, x: Vector, gamma: float) -> Vector:
    body = along(earth, x, 1 / gamma)
    difference = along(scale(earth, 1 / norm(earth) ** 3), body, -1 / norm(body) ** 3)
    return scale(difference, GM_SUN * gamma)


@helper
def path_between(first: Record, second: Record, gamma: float, ratio: float) -> Path:
    """The ratio of the sector to the triangle is Hansen's approximation."""
    days = second.mjd_tdb - first.mjd_tdb
    x1 = along(vec(first.direction), vec(first.site), gamma)
    x2 = along(scale(vec(second.direction), ratio), vec(second.site), gamma)
    r1 = norm(x1)
    r2 = norm(x2)
    gm = GM_EARTH * gamma**3
    cosines = max(r1 * r2 + dot(x1, x2), 1e-6)  # r1 r2 (1 + cos of the angle swept)
    kappa = math.sqrt(2 * cosines)
    h = gm * days * days / (kappa * kappa * (kappa / 3 + (r1 + r2) / 2))
    sector_ratio = (12 + 10 * math.sqrt(1 + 44 / 9 * h)) / 22
    g = days / sector_ratio
    fall = gm * g * g / cosines
    a1 = _tide(vec(first.earth), x1, gamma)
    a2 = _tide(vec(second.earth), x2, gamma)
    v1 = along(scale(along(x2, x1, fall / r1 - 1), 1 / g), along(a2, a1, 2.0), -days / 6)
    v2 = along(scale(along(x1, x2, fall / r2 - 1), -1 / g), along(a1, a2, 2.0), days / 6)
    rate1 = across(along(v1, vec(first.site_v), -gamma), vec(first.direction))
    rate2 = across(along(v2, vec(second.site_v), -gamma), vec(second.direction))
    return Path(
        v1,
        sub(rate1, vec(first.rate)),
        sub(scale(rate2, 1 / ratio), vec(second.rate)),
        sector_ratio,
        math.sqrt(max(dot(a1, a1), dot(a2, a2))),
    )


@inlined
def _model_variance(days: float, gamma: float, speed: float, tide: float, bend: float) -> float:
    """Of a velocity. `tide` is the error of the tide, and `bend` the sector ratio less 1."""
    moon = gamma * _LUNAR_PULL * days / 2
    return moon**2 + (tide * days) ** 2 + (speed * (_RATE_SHARE + 0.03 * bend * bend)) ** 2


@inlined
def _moons_pull(first: Record, second: Record, gamma: float, ratio: float) -> float:
    """On the body, at the nearest of its path's ends and middle."""
    one = along(vec(first.direction), vec(first.moon), -gamma)
    other = along(scale(vec(second.direction), ratio), vec(second.moon), -gamma)
    middle = scale(add(one, other), 0.5)
    return _GM_MOON * gamma**3 / min(dot(one, one), dot(other, other), dot(middle, middle))


@inlined
def straight_ranges(first: Record, second: Record, least_gamma: float) -> tuple[float, float]:
    """Gamma and the ratio by linear least squares, with no pull of the Earth. NaN if none fit."""
    days = second.mjd_tdb - first.mjd_tdb
    per_day = 1 / days
    u1 = vec(first.direction)
    u2 = vec(second.direction)
    cosine = dot(u1, u2)
    shift = scale(sub(vec(second.site), vec(first.site)), per_day)
    # Each tracklet gives: ratio x by_ratio + gamma x by_gamma = target.
    by_ratio1 = along(scale(along(u2, u1, -cosine), per_day), vec(second.tide), -days / 6)
    by_gamma1 = across(sub(shift, vec(first.site_v)), u1)
    target1 = along(vec(first.rate), vec(first.tide), days / 3)
    by_ratio2 = along(scale(vec(second.tide), days / 3), vec(second.rate), -1.0)
    by_gamma2 = across(sub(shift, vec(second.site_v)), u2)
    target2 = along(scale(along(u1, u2, -cosine), per_day), vec(first.tide), -days / 6)
    normal_r = dot(by_ratio1, by_ratio1) + dot(by_ratio2, by_ratio2)
    normal_g = dot(by_gamma1, by_gamma1) + dot(by_gamma2, by_gamma2)
    coupling = dot(by_ratio1, by_gamma1) + dot(by_ratio2, by_gamma2)
    pull_r = dot(by_ratio1, target1) + dot(by_ratio2, target2)
    pull_g = dot(by_gamma1, target1) + dot(by_gamma2, target2)
    gamma = (normal_r * pull_g - coupling * pull_r) / (normal_r * normal_g - coupling * coupling)
    gamma = max(gamma, least_gamma)
    ratio = (pull_r - coupling * gamma) / normal_r
    miss1 = along(along(target1, by_ratio1, -ratio), by_gamma1, -gamma)
    miss2 = along(along(target2, by_ratio2, -ratio), by_gamma2, -gamma)
    # The tide is linear only in a range that is small, and the Earth's pull counts as an error.
    tide = (
        GM_SUN * (0.05 + 0.2 * min(3 * ratio / gamma, 2.0) + 0.2 * (1 - cosine)) * (1 + ratio) / 2
    )
    bend = min(GM_EARTH * gamma**3 * days * days / 6 / ratio, 0.02)
    variance = _model_variance(days, gamma, first.speed, tide, 0.0) + (first.speed * bend) ** 2
    variance += (first.sigma_rate**2 + (ratio * second.sigma_rate) ** 2) / 2
    fits = (ratio > 0.8) & (dot(miss1, miss1) + dot(miss2, miss2) < GATE_CHI2 * variance)
    return gamma, ratio if fits else math.nan


@inlined
def ratio_by_momentum(first_rate: float, second: Record, gamma: float) -> float:
    """The ratio at which the two have the same angular momentum about the Earth."""
    spin = scale(across(vec(second.site_v), vec(second.direction)), gamma)
    ratio = math.sqrt(first_rate / norm(add(vec(second.rate), spin)))
    return math.sqrt(first_rate / norm(along(vec(second.rate), spin, 1 / ratio)))


@inlined
def _product(a: tuple[Vector, Vector], b: tuple[Vector, Vector]) -> float:
    return dot(a[0], b[0]) + dot(a[1], b[1])


@inlined
def _slope(nudged: Path, path: Path, sigma1: float, sigma2: float) -> tuple[Vector, Vector]:
    first = scale(sub(nudged.first_miss, path.first_miss), 1 / (_NUDGE * sigma1))
    return first, scale(sub(nudged.second_miss, path.second_miss), 1 / (_NUDGE * sigma2))


@helper
def solve_ranges(first: Record, second: Record, gamma: float, ratio: float) -> Solution:
    """Gauss-Newton steps from a first guess. Its chi-square is infinite if they lead nowhere."""
    days = abs(second.mjd_tdb - first.mjd_tdb)
    none = (0.0, 0.0, 0.0)
    for step in range(_MOST_STEPS):
        path = path_between(first, second, gamma, ratio)
        bend = path.sector_ratio - 1
        speed = norm(path.velocity)
        tide = path.tide * (0.002 * days + 0.3 * min(bend, 1.0))
        model = _model_variance(days, gamma, speed, tide, bend)
        model += min(_moons_pull(first, second, gamma, ratio) * days / 4, 0.05 * speed) ** 2
        sigma1 = math.sqrt(first.sigma_rate**2 + model)
        sigma2 = math.sqrt(second.sigma_rate**2 + model / ratio**2)
        miss = scale(path.first_miss, 1 / sigma1), scale(path.second_miss, 1 / sigma2)
        nudged = path_between(first, second, gamma * (1 + _NUDGE), ratio)
        by_gamma = _slope(nudged, path, sigma1, sigma2)
        nudged = path_between(first, second, gamma, ratio * (1 + _NUDGE))
        by_ratio = _slope(nudged, path, sigma1, sigma2)
        normal_g = _product(by_gamma, by_gamma) + 1 / _LOG_SPEED_SIGMA**2
        normal_r = _product(by_ratio, by_ratio) + 1
        coupling = _product(by_gamma, by_ratio)
        too_near = math.log(_USUAL_SPEED * gamma / speed) / _LOG_SPEED_SIGMA**2
        slope_g = _product(by_gamma, miss) + too_near
        slope_r = _product(by_ratio, miss)
        determinant = normal_g * normal_r - coupling * coupling
        step_g = (coupling * slope_r - normal_r * slope_g) / determinant
        step_r = (coupling * slope_g - normal_g * slope_r) / determinant
        chi2 = _product(miss, miss)
        gain = -(step_g * slope_g + step_r * slope_r)
        if gain < 0.3 or step == _MOST_STEPS - 1:
            normal = (normal_g, normal_r, coupling)
            return Solution(chi2, gamma, ratio, path.velocity, sigma1, sigma2, normal)
        if not chi2 - gain < max(_HOPELESS_CHI2, 0.2 * chi2):
            break
        share = min(1.0, _LARGEST_STEP / max(abs(step_g), abs(step_r)))
        gamma *= 1 + share * step_g
        ratio *= 1 + share * step_r
    return Solution(math.inf, gamma, ratio, none, 0.0, 0.0, none)
