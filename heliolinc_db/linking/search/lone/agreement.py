"""The odds that three or four detections are one object, before any orbit is fitted.

In a cell of distance, the two neighbours' implied rates differ by

    miss = (y1 - y2) + p (change across the cell) + q (spread of w) (theta1 - theta2)

where p and q have unit Gaussian priors. That leaves a Gaussian density N(miss), and

    odds = sum over cells of p(rate, cell) N(miss) x product over both of f / (n t^2)

with n the density in a neighbour's exposure and f the chance that an object is detected there.
Magnitudes and trails count too. The numbers here are our choice.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.linking.odds.magnitudes import mag_odds
from heliolinc_db.linking.odds.population import sideways_density
from heliolinc_db.linking.odds.trails import trail_log_odds
from heliolinc_db.linking.region.station_nights import NightIndex
from heliolinc_db.linking.search.lone import motion
from heliolinc_db.linking.search.lone.motion import Anchor, SampleArray, implied_rate
from heliolinc_db.sky.vectors import along, sub

DETECTED_SHARE = 0.5
_GATE_CHI2 = 14.0
_CELL_SIGMA, _W_SIGMA = 0.6, 0.35  # of a half-width, and of the spread
_NONLINEARITY = 0.03  # of the change across a cell


class _Linear(NamedTuple):
    """A rate that is `value + p by_p + q by_q`, with the variance of its measurement."""

    value: complex
    by_p: complex
    by_q: complex
    variance: float


class Solution(NamedTuple):
    cell: int
    odds: float
    p: float
    q: float
    covariance: tuple[float, float, float]  # pp, pq, qq
    rate: _Linear


@inlined
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@inlined
def share_of_cell(p: float) -> float:
    """How far from a cell's near edge towards its far one."""
    return 0.5 + _CELL_SIGMA * p / 2


@inlined
def _cell(samples: SampleArray, cell: int, p: float, q: float) -> tuple[float, float]:
    """The range and w at a place in a cell. p may lead a little beyond its edges."""
    near, far = samples[cell], samples[cell + 1]
    gamma = max(near.gamma + share_of_cell(p) * (far.gamma - near.gamma), far.gamma / 2)
    w = (near.motion[2] + far.motion[2] + _W_SIGMA * q * (near.spread + far.spread)) / 2
    return 1 / gamma, w


@helper
def _linearise(samples: SampleArray, cell: int, anchor: Anchor, other: Record) -> _Linear:
    near, far = samples[cell], samples[cell + 1]
    return _between(near, far, implied_rate(near, other), implied_rate(far, other), anchor, other)


@inlined
def _between(
    near: Record, far: Record, y_near: complex, y_far: complex, anchor: Anchor, other: Record
) -> _Linear:
    w, spread = (near.motion[2] + far.motion[2]) / 2, (near.spread + far.spread) / 2
    by_p = (y_far - y_near) * (_CELL_SIGMA / 2)
    unknown_jerk = near.n2 * other.days**2 * spread * _W_SIGMA / 4
    variance = (other.variance + anchor.variance) / other.days**2 + unknown_jerk**2
    value = (y_near + y_far) * 0.5 + w * other.theta
    return _Linear(value, by_p, other.theta * (_W_SIGMA * spread), variance)


@inlined
def _less(a: _Linear, b: _Linear) -> _Linear:
    by_p = a.by_p - b.by_p
    variance = a.variance + b.variance + _NONLINEARITY**2 * _dot(by_p, by_p)
    return _Linear(a.value - b.value, by_p, a.by_q - b.by_q, variance)


@inlined
def _at(a: _Linear, p: float, q: float) -> complex:
    return a.value + p * a.by_p + q * a.by_q


@helper
def solve(
    samples: SampleArray, shares: NDArray[np.float64], anchor: Anchor, first: Record, last: Record
) -> Solution:
    """The likeliest cell, and the sum over all of p(rate, cell) N(miss)."""
    best = Solution(-1, 0.0, 0.0, 0.0, (0.0, 0.0, 0.0), _Linear(0j, 0j, 0j, 0.0))
    total = 0.0
    far_rates = implied_rate(samples[0], first), implied_rate(samples[0], last)
    for cell in range(len(samples) - 1):
        near, far, near_rates = samples[cell], samples[cell + 1], far_rates
        far_rates = implied_rate(far, first), implied_rate(far, last)
        a = _between(near, far, near_rates[0], far_rates[0], anchor, first)
        b = _between(near, far, near_rates[1], far_rates[1], anchor, last)
        miss = _less(a, b)
        weight = 1 / miss.variance
        pp, qq = 1 + weight * _dot(miss.by_p, miss.by_p), 1 + weight * _dot(miss.by_q, miss.by_q)
        pq = weight * _dot(miss.by_p, miss.by_q)
        pm, qm = weight * _dot(miss.by_p, miss.value), weight * _dot(miss.by_q, miss.value)
        determinant = pp * qq - pq * pq
        p, q = (pq * qm - qq * pm) / determinant, (pq * pm - pp * qm) / determinant
        chi2 = weight * _dot(miss.value, miss.value) + p * pm + q * qm
        if not chi2 < _GATE_CHI2:
            continue
        share = b.variance / (a.variance + b.variance)
        rate = _Linear(
            b.value + share * (a.value - b.value),
            b.by_p + share * miss.by_p,
            b.by_q + share * miss.by_q,
            share * a.variance,
        )
        range_au, w = _cell(samples, cell, p, q)
        x, v = motion.state_of(anchor, range_au, _at(rate, p, q), w)
        depth = far.range_au - near.range_au
        prior = sideways_density(x, v, range_au, shares, anchor.direction) * range_au**2 * depth
        odds = prior * weight * math.exp(-chi2 / 2) / (2 * math.pi * math.sqrt(determinant))
        total += odds
        if odds > best.odds:
            covariance = (qq / determinant, -pq / determinant, pp / determinant)
            best = Solution(cell, odds, p, q, covariance, rate)
    return Solution(best.cell, total, best.p, best.q, best.covariance, best.rate)


@inlined
def likeliest(samples: SampleArray, solution: Solution) -> tuple[float, complex, float]:
    """The range, the rate and w."""
    range_au, w = _cell(samples, solution.cell, solution.p, solution.q)
    return range_au, _at(solution.rate, solution.p, solution.q), w


@inlined
def miss_variance(anchor: Anchor, samples: SampleArray, solution: Solution, other: Record) -> float:
    """Of the rate that one more NEIGHBOUR implies, about the solution's, summed over both axes."""
    pp, pq, qq = solution.covariance
    miss = _less(_linearise(samples, solution.cell, anchor, other), solution.rate)
    variance = pp * _dot(miss.by_p, miss.by_p) + qq * _dot(miss.by_q, miss.by_q)
    return variance + 2 * pq * _dot(miss.by_p, miss.by_q) + miss.variance


@helper
def against_background(
    index: NightIndex, anchor: Anchor, samples: SampleArray, solution: Solution, row: int
) -> float:
    """f / (n t^2) for one detection, times what its magnitude and its trail add."""
    own, seen, context = index.astrometry[anchor.row], index.astrometry[row], index.context[row]
    days, odds = seen.mjd_tdb - anchor.mjd_tdb, 1.0
    if seen.sigma_trail > 0:
        range_au, rate, w = likeliest(samples, solution)
        x, v = motion.state_of(anchor, range_au, rate, w)
        relative = sub(v, anchor.earth_v)
        line = along(sub(x, anchor.observer), relative, days)
        odds = math.exp(trail_log_odds(seen, line, relative, float(context.trail_density), 0.1))
    if row == anchor.row:
        return odds
    variance = float(own.sigma_mag**2 + seen.sigma_mag**2)
    odds *= mag_odds(float(seen.v_mag - own.v_mag), variance, float(context.mag_density))
    return odds * DETECTED_SHARE / (context.exposure_density * days * days)


@helper
def with_fourth(
    index: NightIndex, anchor: Anchor, samples: SampleArray, solution: Solution, other: Record
) -> float:
    """The odds with one more NEIGHBOUR."""
    pp, pq, qq = solution.covariance
    miss = _less(_linearise(samples, solution.cell, anchor, other), solution.rate)
    a, b, r = miss.by_p, miss.by_q, _at(miss, solution.p, solution.q)
    ee = pp * a.real**2 + 2 * pq * a.real * b.real + qq * b.real**2 + miss.variance
    nn = pp * a.imag**2 + 2 * pq * a.imag * b.imag + qq * b.imag**2 + miss.variance
    en = pp * a.real * a.imag + pq * (a * b).imag + qq * b.real * b.imag
    determinant = ee * nn - en * en
    chi2 = (nn * r.real**2 - 2 * en * r.real * r.imag + ee * r.imag**2) / determinant
    if not chi2 < _GATE_CHI2:
        return 0.0
    odds = solution.odds * math.exp(-chi2 / 2) / (2 * math.pi * math.sqrt(determinant))
    return odds * against_background(index, anchor, samples, solution, other.row)
