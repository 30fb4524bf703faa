"""An orbit about the Sun alone through one to four tracklets, and the odds that they are one body.

The first tracklet is the *anchor*. The parameters are those of orbits/fit.py as the anchor's
observer saw them, with the direction held as it was measured. The planets' pull is left out, and is
allowed for as an error that grows with time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.linking.odds.magnitudes import USUAL_MAG_DENSITY, mag_odds
from heliolinc_db.orbits import normal
from heliolinc_db.orbits.fit import ALPHA, ALPHA_DOT, BETA, BETA_DOT, GAMMA, GAMMA_DOT
from heliolinc_db.orbits.kepler import kepler_step
from heliolinc_db.orbits.normal import RESIDUAL, SIZE, Matrix
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import LIGHT_AU_PER_DAY
from heliolinc_db.sky.photometry import v_minus_h
from heliolinc_db.sky.vectors import (
    Vector,
    across,
    along,
    cross,
    dot,
    load,
    norm,
    scale,
    sub,
    tangent_axes,
    unit,
    vec,
)

MOST_TRACKLETS = 4

# Jupiter's tide on the middle of the main belt is about this, in au a day squared. It moves a body
# mostly along its path, and after a revolution no faster than in line with the time.
PLANETS_PULL, ACROSS_SHARE, REVOLUTION_DAYS = 2e-8, 0.15, 1500.0
RATE_PER_ANGLE = 0.01  # a day: how a body's rate changes with its place, about opposition
# Our choices. A seldom seen body yields so many tracklets a month, and its magnitude varies so.
TRACKLETS_A_MONTH, MAG_SIGMA = 0.3, 0.35
MOST_ITERATIONS = 8
WORST_CHI2 = 45.0
LARGEST_STEP, SMALL_STEP = 0.3, 0.002  # relative, in the range and the velocity
_DIFFERENCE = 1e-6  # the same, for partial derivatives
_SPEED_AU_PER_DAY = 0.01

ARC = np.dtype(
    [
        ("tracklets", "i8", MOST_TRACKLETS),  # places in the archive; `count` are in use
        ("count", "i8"),
        ("parameters", "f8", 6),
        ("log_odds", "f8"),  # that its last tracklet belongs, less any doubt of the rest
    ],
    align=True,
)
Four = tuple[float, float, float, float]
"""A place and then a rate on the sky, each along the body's path about the Sun and across it."""


class Fitting(NamedTuple):
    factor: Matrix  # After `fit_arc` it is the Cholesky factor of the normal equations.
    rows: Matrix
    step: Floats
    n_orbits: NDArray[np.int64]  # of one: the work done, as orbits carried to another time


def new_fitting() -> Fitting:
    return Fitting(np.zeros((SIZE, SIZE)), np.zeros((4, SIZE)), np.zeros(6), np.zeros(1, np.int64))


@inlined
def begin_arc(arc: Record, tracklets: NDArray[np.void]) -> None:
    """Cut it down to its anchor, with that one's likeliest orbit."""
    anchor = tracklets[arc.tracklets[0]]
    east, north = tangent_axes(vec(anchor.direction))
    arc.count = 1
    arc.parameters[ALPHA_DOT] = dot(vec(anchor.rate), east)
    arc.parameters[BETA_DOT] = dot(vec(anchor.rate), north)
    arc.parameters[GAMMA] = anchor.gamma
    arc.parameters[GAMMA_DOT] = anchor.gamma_dot


@helper
def state_at(anchor: Record, parameters: Floats, mjd_tdb: float) -> tuple[Vector, Vector]:
    direction = vec(anchor.direction)
    east, north = tangent_axes(direction)
    range_au = 1 / parameters[GAMMA]
    motion = along(scale(east, parameters[ALPHA_DOT]), north, parameters[BETA_DOT])
    motion = along(motion, direction, parameters[GAMMA_DOT])
    x = along(load(anchor.observer, 0), direction, range_au)
    v = along(load(anchor.observer, 3), motion, range_au)
    return kepler_step(x, v, mjd_tdb - anchor.mjd_tdb + range_au / LIGHT_AU_PER_DAY)


@inlined
def path_axes(direction: Vector, v: Vector) -> tuple[Vector, Vector]:
    forward = unit(across(v, direction))
    return forward, cross(direction, forward)


@inlined
def as_seen(x: Vector, v: Vector, observer: Floats) -> tuple[Vector, Vector, float]:
    """The direction, the rate and the range."""
    line = sub(x, load(observer, 0))
    line = along(line, v, -norm(line) / LIGHT_AU_PER_DAY)
    direction = unit(line)
    rate = scale(across(sub(v, load(observer, 3)), direction), 1 / norm(line))
    return direction, rate, norm(line)


@inlined
def on_axes(place: Vector, rate: Vector, axes: tuple[Vector, Vector]) -> Four:
    return dot(place, axes[0]), dot(place, axes[1]), dot(rate, axes[0]), dot(rate, axes[1])


@inlined
def planets_error(days: float, range_au: float) -> Four:
    angle = PLANETS_PULL * abs(days) * min(abs(days), REVOLUTION_DAYS) / 2 / range_au
    rate = angle * RATE_PER_ANGLE
    return angle, ACROSS_SHARE * angle, rate, 2 * ACROSS_SHARE * rate


@inlined
def measured_variance(anchor: Record, other: Record, k: int) -> float:
    """Of one of the Four."""
    return anchor.sigma_position**2 + other.sigma_position**2 if k < 2 else other.sigma_rate**2


@helper
def log_odds_of_sighting(anchor: Record, gamma: float, other: Record, x: Vector) -> float:
    """What another tracklet adds to the log odds, but for the fit of its place and its rate."""
    line = scale(vec(anchor.direction), 1 / gamma)
    h_mag = anchor.v_mag - v_minus_h(along(load(anchor.observer, 0), line, 1.0), line)
    difference = other.v_mag - v_minus_h(x, sub(x, load(other.observer, 0))) - h_mag
    odds = TRACKLETS_A_MONTH * mag_odds(difference, 2 * MAG_SIGMA**2, USUAL_MAG_DENSITY)
    return math.log(odds / (2 * math.pi) ** 2) - other.log_background


@inlined
def _add_anchor(anchor: Record, parameters: Floats, work: Fitting) -> float:
    """Begin the equations with its rate and its Gaussian. Returns the product of their sigmas."""
    rows = work.rows
    east, north = tangent_axes(vec(anchor.direction))
    normal.clear(work.factor)
    work.factor[ALPHA, ALPHA] = work.factor[BETA, BETA] = 1.0
    offset = parameters[GAMMA] - anchor.gamma
    measured = (
        dot(vec(anchor.rate), east),
        dot(vec(anchor.rate), north),
        anchor.gamma,
        anchor.gamma_dot + anchor.gamma_dot_slope * offset,
    )
    sigmas = anchor.sigma_rate, anchor.sigma_rate, anchor.sigma_gamma, anchor.sigma_gamma_dot
    product = 1.0
    for k in range(4):
        for j in range(RESIDUAL):
            rows[k, j] = j == ALPHA_DOT + k
        rows[k, RESIDUAL] = measured[k] - parameters[ALPHA_DOT + k]
        if ALPHA_DOT + k == GAMMA_DOT:
            rows[k, GAMMA] = -anchor.gamma_dot_slope
        normal.add_equation(work.factor, rows[k], 1 / sigmas[k] ** 2)
        product *= sigmas[k]
    return product


@inlined
def _add_other(anchor: Record, parameters: Floats, other: Record, work: Fitting) -> float:
    """Add its four equations. Returns the product of their sigmas, or NaN if it is far off."""
    rows = work.rows
    x, v = state_at(anchor, parameters, other.mjd_tdb)
    direction, rate, range_au = as_seen(x, v, other.observer)
    axes = path_axes(vec(other.direction), v)
    computed = on_axes(direction, rate, axes)
    for j in range(ALPHA_DOT, RESIDUAL):
        value = parameters[j]
        change = _DIFFERENCE * parameters[GAMMA] * (1.0 if j == GAMMA else _SPEED_AU_PER_DAY)
        parameters[j] = value + change
        x, v = state_at(anchor, parameters, other.mjd_tdb)
        parameters[j] = value
        place, rate, _ = as_seen(x, v, other.observer)
        changed = on_axes(place, rate, axes)
        for k in range(4):
            rows[k, j] = (changed[k] - computed[k]) / change
    work.n_orbits[0] += 5
    observed = on_axes(vec(other.direction), vec(other.rate), axes)
    errors = planets_error(other.mjd_tdb - anchor.mjd_tdb, range_au)
    product = 1.0
    for k in range(4):
        variance = errors[k] ** 2 + measured_variance(anchor, other, k)
        rows[k, RESIDUAL] = observed[k] - computed[k]
        normal.add_equation(work.factor, rows[k], 1 / variance)
        product *= variance
    return math.sqrt(product) if dot(direction, vec(other.direction)) > 0 else math.nan


@helper
def fit_arc(arc: Record, tracklets: NDArray[np.void], work: Fitting) -> float:
    """Improve its parameters by Gauss-Newton steps. Returns its log odds against unrelated ones.

    They are Laplace's approximation to the integral over orbits, or -inf if it does not fit.
    """
    anchor = tracklets[arc.tracklets[0]]
    parameters = arc.parameters
    for _ in range(MOST_ITERATIONS):
        sigmas = _add_anchor(anchor, parameters, work)
        for k in range(1, arc.count):
            sigmas *= _add_other(anchor, parameters, tracklets[arc.tracklets[k]], work)
        log_determinant = normal.eliminate(work.factor, RESIDUAL)
        normal.back_substitute(work.factor, RESIDUAL, work.step)
        size = math.hypot(work.step[GAMMA], work.step[GAMMA_DOT] / _SPEED_AU_PER_DAY)
        size /= parameters[GAMMA]
        chi2 = work.factor[RESIDUAL, RESIDUAL]
        # After a long step the linear model's chi-square is no more than a hint.
        if not (sigmas > 0 and chi2 < WORST_CHI2 * (1 + size / SMALL_STEP / 4)):
            return -math.inf
        for j in range(ALPHA_DOT, RESIDUAL):
            parameters[j] += work.step[j] * min(1.0, LARGEST_STEP / size)
        if size < SMALL_STEP:
            log_odds = -(chi2 + log_determinant) / 2 - math.log(sigmas)
            for k in range(1, arc.count):
                other = tracklets[arc.tracklets[k]]
                x = state_at(anchor, parameters, other.mjd_tdb)[0]
                log_odds += log_odds_of_sighting(anchor, parameters[GAMMA], other, x)
            return log_odds
    return -math.inf


@helper
def set_spread(work: Fitting, spread: Floats) -> None:
    """Two independent changes of the fitted parameters, of one sigma each.

    They span the range and the range rate. Given those two, the rates are nearly fixed.
    """
    for k in range(2):
        for j in range(RESIDUAL):
            work.factor[RESIDUAL, j] = j == GAMMA + k
        normal.back_substitute(work.factor, RESIDUAL, spread[k])
