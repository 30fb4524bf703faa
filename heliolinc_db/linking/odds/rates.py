"""The prior on rates of motion, as a table of `population.rate_density`.

For an observer on a circular orbit that depends only on the elongation, the ecliptic latitude and
the two rates. An entry is computed, at its cell's middle, when it is first wanted.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import helper, kernel
from heliolinc_db.linking.odds.population import (
    any_rate_density,
    new_shares,
    rate_density,
    set_shares,
)
from heliolinc_db.sky.constants import DEGREE, GM_SUN
from heliolinc_db.sky.directions import ECLIPTIC_POLE
from heliolinc_db.sky.vectors import Vector, along, cross, dot, scale, unit, vec

# The cells are our choice: finer than the spread of any population's rates.
_STEP_RAD, _LONGITUDES, _LATITUDES = 5 * DEGREE, 72, 18
_RATE_UNIT, _RATE_STEP, _RATE_SIDE = 0.02 * DEGREE, 0.12, 68  # even in asinh, to 35 degrees a day
_BELT_SPREAD = 0.05 * DEGREE  # a day. A rate with a larger error cannot be placed in the belt.
_EQUINOX = (1.0, 0.0, 0.0)


class RatePrior(NamedTuple):
    table: NDArray[np.float32]  # [longitude from opposition, latitude, east, north]; 0 until known
    shares: NDArray[np.float64]


def new_rate_prior() -> RatePrior:
    table = np.zeros((_LONGITUDES, _LATITUDES, 2 * _RATE_SIDE + 1, 2 * _RATE_SIDE + 1), np.float32)
    return RatePrior(table, new_shares())


@helper
def _rate_cell(rate: float) -> int:
    return min(max(round(math.asinh(rate / _RATE_UNIT) / _RATE_STEP), -_RATE_SIDE), _RATE_SIDE)


@helper
def _entry(shares: NDArray[np.float64], column: int, row: int, x: int, y: int) -> float:
    longitude, latitude = (column + 0.5) * _STEP_RAD - math.pi, (row + 0.5) * _STEP_RAD
    ahead = cross(ECLIPTIC_POLE, _EQUINOX)
    foot = along(scale(_EQUINOX, math.cos(longitude)), ahead, math.sin(longitude))
    direction = along(scale(foot, math.cos(latitude)), ECLIPTIC_POLE, math.sin(latitude))
    east = cross(ECLIPTIC_POLE, foot)
    rate = along(
        scale(east, math.sinh(x * _RATE_STEP)), cross(direction, east), math.sinh(y * _RATE_STEP)
    )
    set_shares(direction, shares)
    return rate_density(
        _EQUINOX, scale(ahead, math.sqrt(GM_SUN)), direction, scale(rate, _RATE_UNIT), shares
    )


@helper
def rate_prior(
    prior: RatePrior, observer: Vector, direction: Vector, rate: Vector, variance: float
) -> float:
    """The share of tracklets, per (radian/day)^2, whose rate is measured so, with this variance."""
    east, height = unit(cross(ECLIPTIC_POLE, direction)), dot(direction, ECLIPTIC_POLE)
    longitude = math.atan2(-dot(observer, east), dot(observer, cross(east, ECLIPTIC_POLE)))
    column = min(max(int((longitude + math.pi) / _STEP_RAD), 0), _LONGITUDES - 1)
    row = min(int(math.asin(min(abs(height), 1.0)) / _STEP_RAD), _LATITUDES - 1)
    x = _rate_cell(dot(rate, east))
    y = _rate_cell(dot(rate, cross(direction, east)) * math.copysign(1.0, height))
    cell = (column, row, x + _RATE_SIDE, y + _RATE_SIDE)
    if prior.table[cell] == 0:
        prior.table[cell] = _entry(prior.shares, column, row, x, y)
    sharp = 1 / (1 + variance / _BELT_SPREAD**2)
    return sharp * prior.table[cell] + (1 - sharp) * any_rate_density(rate, 4 * variance)


def chance_rate_sigmas(
    observers: NDArray[np.float64], directions: NDArray[np.float64], rates: NDArray[np.float64]
) -> NDArray[np.float64]:
    """How widely the rates of unrelated sources differ from each of these: 1 / sqrt(2 pi prior)."""
    out = np.empty(len(rates))
    vectors = np.nan_to_num(np.ascontiguousarray(np.stack([observers, directions, rates], axis=1)))
    _fill_sigmas(new_rate_prior(), vectors, out)
    return out


@kernel
def _fill_sigmas(prior: RatePrior, vectors: NDArray[np.float64], out: NDArray[np.float64]) -> None:
    for k in range(len(out)):
        observer, direction, rate = vec(vectors[k, 0]), vec(vectors[k, 1]), vec(vectors[k, 2])
        out[k] = (2 * math.pi * rate_prior(prior, observer, direction, rate, 0.0)) ** -0.5
