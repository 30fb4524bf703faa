"""What a trail adds to the odds: it is a rate, poorly measured and with either sign.

    odds = (1 - ODD_SHARE) [N(trail - rate) + N(trail + rate)] / 2 / (density of such trails)
           + ODD_SHARE

A trail that is short beside its error says only that the source is slow.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.sky.constants import EARTH_RADIUS_AU, EARTH_SPIN_RAD_PER_DAY
from heliolinc_db.sky.planets import Planets, earth_state
from heliolinc_db.sky.vectors import Vector, across, along, cross, dot, norm, scale, sub, unit, vec

# Our choices.
ODD_SHARE = 0.03  # of trails that say nothing: blends, and those that the detector cut in two
SIGNIFICANT_SIGMAS = 3.5  # a length that noise gives one point source in 500
MEASURED_SHARE = 0.02  # of a trail's length: its error, however bright it is
_POINT_SIGMAS = 2.0  # A shorter trail is taken for the noise of a point source.
_STEP, _BINS = 0.25, 40  # of the histogram of the others, in asinh(length / the usual sigma)
_PRIOR_TRAILS = 20  # spread evenly over it
_POLE = (0.0, 0.0, 1.0)


@helper
def trail_log_odds(
    seen: Record, line: Vector, velocity: Vector, trail_density: float, loose_share: float
) -> float:
    """For a body at `line` from the observer, with a velocity known to a share of itself."""
    rate, trail = scale(across(velocity, unit(line)), 1 / norm(line)), vec(seen.trail)
    variance = float(seen.sigma_trail) ** 2 + (MEASURED_SHARE**2 + loose_share**2) * dot(rate, rate)
    likelihood = 0.0
    for sign in (-1.0, 1.0):
        miss = along(trail, rate, sign)
        likelihood += math.exp(-dot(miss, miss) / (2 * variance)) / (4 * math.pi * variance)
    return math.log((1 - ODD_SHARE) * likelihood / trail_density + ODD_SHARE)


@helper
def orbit_trail_log_odds(
    seen: Record, x: Vector, v: Vector, planets: Planets, trail_density: float
) -> float:
    """The same for a heliocentric state. An observer on the ground turns with the Earth."""
    earth, earth_v = earth_state(planets, seen.mjd_tdb)
    site = sub(vec(seen.observer), earth)
    spin = EARTH_SPIN_RAD_PER_DAY * (norm(site) < 1.02 * EARTH_RADIUS_AU)
    velocity = sub(v, along(earth_v, cross(_POLE, site), spin))
    return trail_log_odds(seen, sub(x, vec(seen.observer)), velocity, trail_density, 0.0)


@inlined
def is_trailed(seen: Record) -> bool:
    return norm(vec(seen.trail)) > SIGNIFICANT_SIGMAS * seen.sigma_trail > 0


def trail_densities(astrometry: AstrometryArray, station: NDArray[np.int64]) -> NDArray[np.float32]:
    """The share of each row's station's trails, per (radian/day)^2, that are like its own.

    Point sources are given the Gaussian that `trail_log_odds` gives a slow body. So their lengths
    count neither for nor against it, however the seeing and the blur have really spread them.
    """
    out = np.zeros(len(astrometry), np.float32)
    rows = np.flatnonzero(astrometry["sigma_trail"] > 0)
    station = station[rows]
    sigma = astrometry["sigma_trail"][rows].astype(float)
    length = np.linalg.norm(astrometry["trail"][rows], axis=1)
    n_trails = np.bincount(station)[station]
    usual_sigma = np.exp(np.bincount(station, np.log(sigma))[station] / n_trails)
    step = np.minimum(np.arcsinh(length / usual_sigma) / _STEP, _BINS - 1).astype(np.int64)
    rings = np.pi * np.diff(np.sinh(_STEP * np.arange(_BINS + 1)) ** 2)
    is_point = length < _POINT_SIGMAS * sigma
    bins = station * (_BINS + 1) + np.where(is_point, _BINS, step)
    prior = np.where(is_point, _PRIOR_TRAILS, _PRIOR_TRAILS / _BINS)
    shares = (np.bincount(bins)[bins] + prior) / (n_trails + _PRIOR_TRAILS)
    gaussian = np.exp(-((length / sigma) ** 2) / 2) / (2 * np.pi * sigma**2)
    gaussian /= 1 - math.exp(-(_POINT_SIGMAS**2) / 2)
    out[rows] = shares * np.where(is_point, gaussian, 1 / (rings[step] * usual_sigma**2))
    return out
