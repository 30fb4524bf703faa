"""How likely an orbit is beforehand: a rough, smooth model of what surveys see.

Each population is log-normal in distance, and has a Gaussian spread of velocities about a prograde
circular orbit, in units of the local circular speed. The last one is isotropic and fast, so that
no orbit, retrograde or unbound, is ruled out. The model needs to be right only to a factor of a
few, since a real linkage's odds run to many powers of ten.

The table is our choice, and is fitted to no catalogue: round figures for where each population
lies, how eccentric (radial, east) and inclined (north) its orbits are, and its share of what a
survey detects. `latitude_deg` is its Gaussian width about the ecliptic.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import helper
from heliolinc_db.sky.constants import DEGREE, GM_SUN
from heliolinc_db.sky.directions import ECLIPTIC_POLE
from heliolinc_db.sky.vectors import Vector, along, cross, dot, norm, unit

POPULATIONS = np.array(
    [
        # share, latitude, from observer, distance, its width, radial, east, its spread, north
        (0.84, 10, False, 2.55, 0.19, 0.115, 1.01, 0.070, 0.125),  # main belt
        (0.09, 27, False, 2.20, 0.32, 0.180, 1.00, 0.150, 0.300),  # its tilted and inner fringes
        (0.03, 40, True, 0.55, 1.10, 0.300, 1.00, 0.200, 0.250),  # near-Earth
        (0.0003, 300, True, 0.003, 1.20, 0.300, 1.00, 0.250, 0.250),  # flybys and impactors
        (0.02, 17, False, 5.10, 0.09, 0.070, 0.98, 0.060, 0.220),  # Jupiter Trojans
        (0.01, 16, False, 41.0, 0.20, 0.150, 1.00, 0.120, 0.200),  # trans-Neptunian
        (0.006, 22, False, 13.0, 0.70, 0.300, 1.00, 0.200, 0.280),  # Centaurs
        (0.004, 300, True, 2.50, 1.20, 1.100, 0.00, 1.100, 1.100),  # comets and interstellar
    ],
    np.dtype(
        [("share", "f8"), ("latitude_deg", "f8"), ("from_observer", "?"), ("distance_au", "f8"),
         ("log_width", "f8"), ("radial", "f8"), ("east_mean", "f8"), ("east", "f8"),
         ("north", "f8")],
        align=True,
    ),
)  # fmt: skip
POPULATION_COUNT = len(POPULATIONS)
_LOG_DISTANCES = np.log(POPULATIONS["distance_au"])
_VOLUMES = (2 * math.pi) ** 2 * np.prod(
    [POPULATIONS[k] for k in ("log_width", "radial", "east", "north")], axis=0
)

# Tracklets that are no object at all: their share, and the scale of their rates. Our choice: many
# and broad enough that no rate looks so rare that it would vouch for a link by itself.
JUNK_SHARE, JUNK_RATE = 0.1, 0.3 * DEGREE
_NEGLIGIBLE_CHI2 = 25.0  # Five sigma out, a population is not worth its exponential.
_ISOTROPIC_DEG = 50.0  # A population wider than this fills the sky, and thins no further.
_LOG_RANGE_STEP = 0.15  # of the sum over ranges: under two widths of the narrowest population
_RANGES_AU = np.exp(np.arange(math.log(0.02), math.log(80), _LOG_RANGE_STEP))


def new_shares() -> NDArray[np.float64]:
    return np.zeros(POPULATION_COUNT)


@helper
def set_shares(direction: Vector, shares: NDArray[np.float64]) -> None:
    """The mix of populations in one direction, which changes with ecliptic latitude."""
    latitude_deg = math.asin(min(abs(dot(direction, ECLIPTIC_POLE)), 1.0)) / DEGREE
    total = 0.0
    for k in range(POPULATION_COUNT):
        width = POPULATIONS[k].latitude_deg
        thinning = math.exp(-0.5 * (latitude_deg / width) ** 2)
        shares[k] = POPULATIONS[k].share * thinning / min(width, _ISOTROPIC_DEG)
        total += shares[k]
    for k in range(POPULATION_COUNT):
        shares[k] /= total * _VOLUMES[k]


@helper
def orbit_density(
    x: Vector, v: Vector, range_au: float, shares: NDArray[np.float64], unknown_along: Vector
) -> float:
    """Probability per unit of range and of velocity cubed, for a body seen in a given direction.

        f = sum over populations of share x N(ln d) / d x N(v / v_circular) / v_circular^3

    where N is the population's Gaussian, and d the distance from the Sun or the observer.
    If `unknown_along` is a unit vector, not zeros, that part of the velocity is integrated out.
    """
    r, outward = norm(x), unit(x)
    east = unit(cross(ECLIPTIC_POLE, outward))
    north, circular = cross(outward, east), math.sqrt(GM_SUN / r)
    v_radial, v_east = dot(v, outward) / circular, dot(v, east) / circular
    v_north = dot(v, north) / circular
    line = (dot(unknown_along, outward), dot(unknown_along, east), dot(unknown_along, north))
    log_r = math.log(r)
    log_range = math.log(range_au)
    total = 0.0
    for k in range(POPULATION_COUNT):
        kind = POPULATIONS[k]
        log_distance = log_range if kind.from_observer else log_r
        chi2 = ((log_distance - _LOG_DISTANCES[k]) / kind.log_width) ** 2
        if chi2 > _NEGLIGIBLE_CHI2:
            continue
        z = (v_radial / kind.radial, (v_east - kind.east_mean) / kind.east, v_north / kind.north)
        free = (line[0] / kind.radial, line[1] / kind.east, line[2] / kind.north)
        chi2, weight = chi2 + dot(z, z), shares[k] / (range_au if kind.from_observer else r)
        if dot(free, free) > 0:
            chi2 -= dot(z, free) ** 2 / dot(free, free)
            weight *= circular * math.sqrt(2 * math.pi / dot(free, free))
        if chi2 < _NEGLIGIBLE_CHI2 or k == POPULATION_COUNT - 1:
            total += weight * math.exp(-chi2 / 2)
    return total / circular**3


@helper
def rate_density(
    observer: Vector,
    observer_v: Vector,
    direction: Vector,
    rate: Vector,
    shares: NDArray[np.float64],
) -> float:
    """The share of tracklets, per (radian/day)^2, that move at this rate.

    It is the integral of f rho^3 d(ln rho), with the radial velocity integrated out of f, plus
    the junk.
    """
    total = 0.0
    for range_au in _RANGES_AU:
        x, v = along(observer, direction, range_au), along(observer_v, rate, range_au)
        total += orbit_density(x, v, range_au, shares, direction) * range_au**3
    return total * _LOG_RANGE_STEP + JUNK_SHARE * any_rate_density(rate, 0.0)


@helper
def any_rate_density(rate: Vector, blur: float) -> float:
    """The same for what has no orbit, or a rate too uncertain to tell: broad, and isotropic."""
    scale2 = JUNK_RATE**2 + blur
    return scale2 / (math.pi * (scale2 + dot(rate, rate)) ** 2)
