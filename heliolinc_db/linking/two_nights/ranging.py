"""The orbits that fit two nights' tracklets, by systematic ranging.

A range on each night fixes an orbit through both positions. The parameters are

    s = ln sqrt(rho1 rho2)        g = ln(rho2 / rho1)

and an orbit's weight is the prior f of `odds/population.py` times the likelihood of the two rates:

    w = f(x, v) rho1 rho2^3 L(rates) ds dg

Rows of s are spaced as finely as the prior and the likelihood need. The rates are nearly linear in
g, which is drawn where they and the prior put it. Nothing is random, so a pair's samples depend on
its observations alone. Numbers with no source are our choice.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.linking.odds.population import new_shares, orbit_density, set_shares
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import GM_BODIES, GM_SUN, LIGHT_AU_PER_DAY
from heliolinc_db.sky.directions import ECLIPTIC_POLE
from heliolinc_db.sky.photometry import v_minus_h
from heliolinc_db.sky.planets import Planets
from heliolinc_db.sky.vectors import (
    Vector,
    across,
    add,
    along,
    cross,
    dot,
    load,
    norm,
    scale,
    store,
    sub,
    tangent_axes,
    unit,
    vec,
)

N_SAMPLES = 32
NEO_PERIHELION_AU = 1.3  # the MPC's definition
NEAREST_AU, FARTHEST_AU = 0.003, 300.0  # Nearer, the Earth bends the path too much for Simpson.
_GM_EARTH_AND_MOON = float(GM_BODIES[:2].sum())
_WIDEST_STEP, _FINEST_STEP = 0.15, 0.001  # in s
_SPEED_STEP = 0.08  # of the circular speed, from row to row: the narrowest population's spread
_BOUND_SPEED = 1.6  # of the circular speed. Beyond it only the broadest population is left.
_FASTEST = 6.0  # and beyond this, none
_FITTING_SIGMAS = 3.5  # Rows that fit worse than this may be farther apart.
_HOPELESS_CHI2 = 200.0
_SOFT_CHI2 = 6.0  # as in orbits/fit.py: beyond it a tracklet's likelihood is a power law
_RADIAL_SPREADS = (0.15, 0.6)  # of the circular speed: the belt's, and one that covers the rest
_LOGISTIC = math.sqrt(3) / math.pi  # the scale of a logistic distribution of unit variance
_DRAWS = 3  # in a row, for each spread
_MOST_ROWS = math.ceil(math.log(FARTHEST_AU / NEAREST_AU) / _FINEST_STEP) + 1
_GOLDEN = (math.sqrt(5) - 1) / 2
_TAIL_SHARE = 0.2  # of the samples go by the root of the weight, so unlikely orbits get some

SAMPLED = np.dtype(
    [
        ("epoch_mjd_tdb", "f8"),
        ("neo_probability", "f8"),
        ("least_chi2", "f8"),  # of the two rates; infinite if no orbit was found
        ("weight", "f8", N_SAMPLES),  # They add up to 1.
        ("state", "f8", (N_SAMPLES, 6)),
        ("h_mag", "f8", N_SAMPLES),
        ("distance_au", "f8", N_SAMPLES),
        ("q_au", "f8", N_SAMPLES),
        ("e", "f8", N_SAMPLES),
        ("i_deg", "f8", N_SAMPLES),
    ],
    align=True,
)
SampledArray = NDArray[np.void]
AttributableArray = NDArray[np.void]
_TRIAL = np.dtype([("s", "f8"), ("g", "f8"), ("weight", "f8")], align=True)


def _standard_deviates() -> Floats:
    """A row of six for each sample, with exactly zero mean and unit covariance."""
    half = np.random.RandomState(0).standard_normal((N_SAMPLES // 2, 6))  # a stream that is frozen
    rows = np.stack([half, -half], axis=1).reshape(N_SAMPLES, 6)
    return np.ascontiguousarray(rows @ np.linalg.inv(np.linalg.cholesky(np.cov(rows.T, ddof=0))).T)


_DEVIATES = _standard_deviates()


class _Orbit(NamedTuple):
    x: Vector  # when the light of the second tracklet left it
    v: Vector
    first_miss: Vector  # of each tracklet's rate, in sigmas
    second_miss: Vector


def sample_orbits(first: AttributableArray, second: AttributableArray) -> SampledArray:
    """For each pair of tracklets, orbits at the time of the second."""
    out = np.zeros(len(first), SAMPLED)
    trials = np.empty(_MOST_ROWS * _DRAWS * len(_RADIAL_SPREADS), _TRIAL)
    _range_all(first, second, trials, new_shares(), out)
    _describe_all(first, second, out)
    return out


def sample_fits(
    first: AttributableArray, second: AttributableArray, fits: NDArray[np.void], planets: Planets
) -> SampledArray:
    """The same from least-squares orbits, for bodies so near that parallax gives their range."""
    out = np.zeros(len(fits), SAMPLED)
    spreads, axes = np.linalg.eigh(fits["covariance"])
    roots = axes * np.sqrt(np.maximum(spreads, 0))[:, None]
    states = (fits["state"][:, None] + _DEVIATES @ roots.swapaxes(1, 2)).reshape(-1, 6)
    epochs, times = np.repeat([fits["epoch_mjd_tdb"], second["mjd_tdb"]], N_SAMPLES, axis=1)
    out["state"] = propagate(planets, states, epochs, times)[0].reshape(-1, N_SAMPLES, 6)
    out["epoch_mjd_tdb"] = second["mjd_tdb"]
    out["weight"] = 1 / N_SAMPLES
    _describe_all(first, second, out)
    out["neo_probability"] = (out["q_au"] < NEO_PERIHELION_AU).mean(axis=1)
    return out


@inlined
def _pull(x: Vector, earth: Vector) -> Vector:
    line = sub(x, earth)
    return along(scale(x, -GM_SUN / norm(x) ** 3), line, -_GM_EARTH_AND_MOON / norm(line) ** 3)


@inlined
def _rate_miss(tracklet: Record, direction: Vector, range_au: float, v: Vector) -> Vector:
    observer_v = load(tracklet.observer, 3)
    receding = dot(sub(v, observer_v), direction) / LIGHT_AU_PER_DAY
    rate = scale(across(sub(scale(v, 1 - receding), observer_v), direction), 1 / range_au)
    return scale(sub(vec(tracklet.rate), rate), 1 / float(tracklet.sigma_rate))


@helper
def _orbit_through(
    first: Record, second: Record, directions: tuple[Vector, Vector], s: float, g: float
) -> _Orbit:
    """Lambert's problem for a short arc, by Simpson's rule on the pull a at its ends and middle.

    v1 = (x2 - x1) / t - t (a1 + 2 am) / 6        v2 = (x2 - x1) / t + t (2 am + a2) / 6
    """
    rho1, rho2 = math.exp(s - g / 2), math.exp(s + g / 2)
    x1 = along(load(first.observer, 0), directions[0], rho1)
    x2 = along(load(second.observer, 0), directions[1], rho2)
    days = second.mjd_tdb - first.mjd_tdb - (rho2 - rho1) / LIGHT_AU_PER_DAY
    earth1, earth2 = load(first.earth, 0), load(second.earth, 0)
    earth_turn = sub(load(second.earth, 3), load(first.earth, 3))
    earth_middle = along(scale(add(earth1, earth2), 0.5), earth_turn, -days / 8)
    a1, a2 = _pull(x1, earth1), _pull(x2, earth2)
    middle = _pull(along(scale(add(x1, x2), 0.5), add(a1, a2), -days * days / 16), earth_middle)
    chord = scale(sub(x2, x1), 1 / days)
    v1 = along(chord, along(a1, middle, 2.0), -days / 6)
    v2 = along(chord, along(a2, middle, 2.0), days / 6)
    return _Orbit(
        x2,
        v2,
        _rate_miss(first, directions[0], rho1, v1),
        _rate_miss(second, directions[1], rho2, v2),
    )


@inlined
def _chi2(orbit: _Orbit) -> float:
    return dot(orbit.first_miss, orbit.first_miss) + dot(orbit.second_miss, orbit.second_miss)


@inlined
def _likelihood(miss: Vector) -> float:
    chi2 = dot(miss, miss)
    if chi2 <= _SOFT_CHI2:
        return math.exp(-chi2 / 2)
    return (_SOFT_CHI2 / (math.e * chi2)) ** 3


@inlined
def _shape(x: Vector, v: Vector) -> tuple[float, float, float]:
    """Perihelion distance, eccentricity, and the cosine of the inclination."""
    momentum = cross(x, v)
    e = norm(along(scale(cross(v, momentum), 1 / GM_SUN), x, -1 / norm(x)))
    return dot(momentum, momentum) / (GM_SUN * (1 + e)), e, dot(unit(momentum), ECLIPTIC_POLE)


@inlined
def _change(before: _Orbit, after: _Orbit) -> tuple[float, float]:
    """The squared length of the change in the misses, and its product with the misses."""
    first = sub(after.first_miss, before.first_miss)
    second = sub(after.second_miss, before.second_miss)
    product = dot(first, before.first_miss) + dot(second, before.second_miss)
    return dot(first, first) + dot(second, second), product


class _Row(NamedTuple):
    orbit: _Orbit  # at the best g, under the broadest prior
    g: float
    information: float  # 1 / variance of g, from the rates
    pull: float  # information x the g that the rates prefer
    circular_g: float  # that of a circular, prograde orbit
    g_per_circular: float  # for a radial velocity of the circular speed


@helper
def _solve_row(first: Record, second: Record, s: float, g: float) -> _Row:
    """One step of Gauss-Newton in g, from the last row's."""
    directions = vec(first.direction), vec(second.direction)
    nudge = 1e-4
    orbit = _orbit_through(first, second, directions, s, g)
    squared, product = _change(orbit, _orbit_through(first, second, directions, s, g + nudge))
    information = squared / nudge**2
    pull = information * g - product / nudge
    circular = math.sqrt(GM_SUN / norm(orbit.x))
    g_per_speed = (second.mjd_tdb - first.mjd_tdb) / math.exp(s)
    circular_v = scale(unit(cross(ECLIPTIC_POLE, orbit.x)), circular)
    circular_g = g + dot(sub(circular_v, orbit.v), directions[1]) * g_per_speed
    prior = (_RADIAL_SPREADS[len(_RADIAL_SPREADS) - 1] * circular * g_per_speed) ** -2
    g = (pull + prior * circular_g) / (information + prior)
    g = min(max(g, -4.0), 4.0)
    best = _orbit_through(first, second, directions, s, g)
    return _Row(best, g, information, pull, circular_g, circular * g_per_speed)


@inlined
def _proposal(row: _Row, spread: float) -> tuple[float, float]:
    """The middle and the scale of a logistic distribution of g."""
    prior = (spread * row.g_per_circular) ** -2
    precision = row.information + prior
    return (row.pull + prior * row.circular_g) / precision, _LOGISTIC / math.sqrt(precision)


@inlined
def _logistic_density(g: float, proposal: tuple[float, float]) -> float:
    tail = math.exp(-abs(g - proposal[0]) / proposal[1])
    return tail / (proposal[1] * (1 + tail) ** 2)


@inlined
def _row_step(first: Record, second: Record, s: float, row: _Row) -> tuple[float, bool]:
    """How far the next row may be, and whether this one is worth drawing from."""
    directions = vec(first.direction), vec(second.direction)
    nudge = 1e-3
    farther = _orbit_through(first, second, directions, s + nudge, row.g)
    circular = math.sqrt(GM_SUN / norm(row.orbit.x))
    speed, chi2 = norm(row.orbit.v) / circular, _chi2(row.orbit)
    speed_slope = norm(across(sub(farther.v, row.orbit.v), directions[1])) / (circular * nudge)
    miss_slope = math.sqrt(_change(row.orbit, farther)[0]) / nudge
    by_speed = max(_SPEED_STEP, (speed - _BOUND_SPEED) / 2) / speed_slope
    by_miss = max(0.8, (math.sqrt(chi2) - _FITTING_SIGMAS) / 2) / miss_slope
    # Where either rules the orbit out, the other need not be resolved.
    hopeful = speed < _FASTEST and chi2 < _HOPELESS_CHI2
    step = min(by_speed, by_miss) if hopeful else by_miss if speed < _FASTEST else by_speed
    return (min(step, _WIDEST_STEP) if step > _FINEST_STEP else _FINEST_STEP), hopeful


@helper
def _weigh_trials(
    first: Record, second: Record, trials: NDArray[np.void], shares: Floats, out: Record
) -> int:
    """Fill in trial orbits, the NEO probability and the least chi-square. Returns their number."""
    directions = vec(first.direction), vec(second.direction)
    set_shares(directions[1], shares)
    s, last_step = math.log(NEAREST_AU), _WIDEST_STEP
    g = _solve_row(first, second, s, 0.0).g
    count, total, near, offset = 0, 0.0, 0.0, 0.5
    out.least_chi2 = math.inf
    while s < math.log(FARTHEST_AU):
        row = _solve_row(first, second, s, g)
        step, hopeful = _row_step(first, second, s, row)
        proposals = _proposal(row, _RADIAL_SPREADS[0]), _proposal(row, _RADIAL_SPREADS[1])
        offset = (offset + _GOLDEN) % 1
        for draw in range(2 * _DRAWS * hopeful):
            middle, width = proposals[draw // _DRAWS]
            quantile = (draw % _DRAWS + offset) / _DRAWS
            g = middle + width * math.log(quantile / (1 - quantile))
            orbit = _orbit_through(first, second, directions, s, g)
            density = _logistic_density(g, proposals[0]) + _logistic_density(g, proposals[1])
            weight = orbit_density(orbit.x, orbit.v, math.exp(s + g / 2), shares)
            weight *= _likelihood(orbit.first_miss) * _likelihood(orbit.second_miss)
            weight *= math.exp(4 * s + g) * (step + last_step) / density
            if not weight > 0:
                continue
            trials[count].s, trials[count].g, trials[count].weight = s, g, weight
            count, total = count + 1, total + weight
            near += weight * (_shape(orbit.x, orbit.v)[0] < NEO_PERIHELION_AU)
            out.least_chi2 = min(out.least_chi2, _chi2(orbit))
        g = row.g if math.isfinite(row.g) else 0.0
        s, last_step = s + step, step
    out.neo_probability = near / total
    return count


@inlined
def _displaced(tracklet: Record, east_sigmas: float, north_sigmas: float) -> Vector:
    direction, sigma = vec(tracklet.direction), float(tracklet.sigma_position)
    east, north = tangent_axes(direction)
    return unit(along(along(direction, east, sigma * east_sigmas), north, sigma * north_sigmas))


@helper
def _resample(first: Record, second: Record, trials: NDArray[np.void], out: Record) -> None:
    """Systematic resampling. Each sample also gets its own errors in the two positions."""
    total = roots = reached = 0.0
    for trial in trials:
        total, roots = total + trial.weight, roots + math.sqrt(trial.weight)
    k = 0
    for trial in trials:
        share = (1 - _TAIL_SHARE) * trial.weight / total
        share += _TAIL_SHARE * math.sqrt(trial.weight) / roots
        reached += share
        while k < N_SAMPLES and (k + 0.5) / N_SAMPLES < reached:
            directions = (
                _displaced(first, _DEVIATES[k, 0], _DEVIATES[k, 1]),
                _displaced(second, _DEVIATES[k, 2], _DEVIATES[k, 3]),
            )
            orbit = _orbit_through(first, second, directions, trial.s, trial.g)
            delay = math.exp(trial.s + trial.g / 2) / LIGHT_AU_PER_DAY
            pull = _pull(orbit.x, load(second.earth, 0))
            store(out.state[k], 0, along(orbit.x, along(orbit.v, pull, delay / 2), delay))
            store(out.state[k], 3, along(orbit.v, pull, delay))
            out.weight[k] = trial.weight / total / share
            k += 1


@kernel
def _range_all(
    first: AttributableArray,
    second: AttributableArray,
    trials: NDArray[np.void],
    shares: Floats,
    out: SampledArray,
) -> None:
    for k in range(len(out)):
        count = _weigh_trials(first[k], second[k], trials, shares, out[k])
        _resample(first[k], second[k], trials[:count], out[k])
        out[k].epoch_mjd_tdb = second[k].mjd_tdb


@kernel
def _describe_all(first: AttributableArray, second: AttributableArray, out: SampledArray) -> None:
    for k in range(len(out)):
        sampled, total = out[k], 0.0
        days = first[k].mjd_tdb - second[k].mjd_tdb
        for j in range(N_SAMPLES):
            total += sampled.weight[j]
        for j in range(N_SAMPLES):
            x, v = load(sampled.state[j], 0), load(sampled.state[j], 3)
            line = sub(x, load(second[k].observer, 0))
            sampled.q_au[j], sampled.e[j], cos_i = _shape(x, v)
            sampled.i_deg[j] = math.degrees(math.acos(min(max(cos_i, -1.0), 1.0)))
            sampled.distance_au[j] = norm(line)
            before = along(along(x, v, days), x, -GM_SUN / norm(x) ** 3 * days * days / 2)
            h1 = first[k].v_mag - v_minus_h(before, sub(before, load(first[k].observer, 0)))
            h2 = second[k].v_mag - v_minus_h(x, line)
            sampled.h_mag[j] = h2 if math.isnan(h1) else h1 if math.isnan(h2) else (h1 + h2) / 2
            sampled.weight[j] /= total
