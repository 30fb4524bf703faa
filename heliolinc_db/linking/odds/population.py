"""How likely an orbit is beforehand: a rough, smooth model of what surveys see.

Each population is log-normal in distance, and has a Gaussian spread of velocities about a prograde
circular orbit, in units of the local circular speed. Comets are isotropic. So are interstellar
bodies, whose unit is the circular speed at 1 au, wherever they are. Between them they rule out no
orbit from the Earth's surface to 1,000 au and 150 km/s. The model needs to be right only to a
factor of a few, since a real linkage's odds run to many powers of ten.

The table is our choice, and is fitted to no catalogue: round figures for where each population
lies, how eccentric (radial, east) and inclined (north) its orbits are, and its share of what a
survey detects. `latitude_deg` is its Gaussian width about the ecliptic.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import helper, inlined
from heliolinc_db.sky.constants import DEGREE, GM_SUN
from heliolinc_db.sky.directions import ECLIPTIC_POLE
from heliolinc_db.sky.vectors import ZERO, Vector, along, cross, dot, norm, scale, unit

POPULATIONS = np.array(
    [
        # share, latitude, from observer, distance, its width, radial, east, its spread, north
        (0.84, 10, False, 2.55, 0.19, 0.115, 1.01, 0.070, 0.125),  # main belt
        (0.09, 27, False, 2.20, 0.32, 0.180, 1.00, 0.150, 0.300),  # its tilted and inner fringes
        (0.03, 40, True, 0.55, 1.10, 0.300, 1.00, 0.200, 0.250),  # near-Earth
        (0.0005, 300, True, 0.005, 1.50, 0.400, 1.00, 0.330, 0.330),  # flybys and impactors
        (0.0001, 300, True, 0.002, 1.20, 0.050, 1.00, 0.050, 0.050),  # in orbit about the Earth
        (0.02, 17, False, 5.10, 0.09, 0.070, 0.98, 0.060, 0.220),  # Jupiter Trojans
        (0.01, 16, False, 41.0, 0.20, 0.150, 1.00, 0.120, 0.200),  # trans-Neptunian
        (0.006, 22, False, 13.0, 0.70, 0.300, 1.00, 0.200, 0.280),  # Centaurs
        (0.004, 300, True, 3.00, 1.70, 0.900, 0.00, 0.900, 0.900),  # comets, and the most distant
        (0.0005, 300, True, 2.50, 1.50, 1.800, 0.00, 1.800, 1.800),  # interstellar
    ],
    np.dtype(
        [("share", "f8"), ("latitude_deg", "f8"), ("from_observer", "?"), ("distance_au", "f8"),
         ("log_width", "f8"), ("radial", "f8"), ("east_mean", "f8"), ("east", "f8"),
         ("north", "f8")],
        align=True,
    ),
)  # fmt: skip
POPULATION_COUNT = len(POPULATIONS)
# A column at a time, so that vector instructions take all populations at once.
_FROM_OBSERVER = POPULATIONS["from_observer"].astype(float)
_IS_UNBOUND = (np.arange(POPULATION_COUNT) == POPULATION_COUNT - 1).astype(float)
_LOG_DISTANCES = np.log(POPULATIONS["distance_au"])
_EAST_MEANS = POPULATIONS["east_mean"].copy()
_PER_LOG_WIDTH, _PER_RADIAL, _PER_EAST, _PER_NORTH = (
    1 / POPULATIONS[name] for name in ("log_width", "radial", "east", "north")
)
_VOLUMES = (2 * math.pi) ** 2 * np.prod(
    [POPULATIONS[k] for k in ("log_width", "radial", "east", "north")], axis=0
)

# Tracklets that are no object at all: their share, and the scale of their rates. Our choice: many
# and broad enough that no rate looks so rare that it would vouch for a link by itself.
JUNK_SHARE, JUNK_RATE = 0.1, 0.3 * DEGREE
_ISOTROPIC_DEG = 50.0  # A population wider than this fills the sky, and thins no further.
_LOG_RANGE_STEP = 0.15  # of the sum over ranges: under two widths of the narrowest population
_RANGES_AU = 0.02 * np.exp(_LOG_RANGE_STEP * np.arange(56))  # to 80 au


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


@inlined
def gaussian(chi2: float) -> float:
    """exp(-chi2 / 2), to 0.1% within five sigma, by plain arithmetic that can be vectorised."""
    y = chi2 / 256
    return max(1 - y * (1 - y / 2 * (1 - y / 3)), 0.0) ** 128


@inlined
def _log(x: float) -> float:
    """Likewise, to 0.001 from 0.003 to 300: the series of atanh, after three square roots."""
    root = math.sqrt(math.sqrt(math.sqrt(x)))
    u = (root - 1) / (root + 1)
    return 16 * u * (1 + u * u * (1 / 3 + u * u * (1 / 5 + u * u / 7)))


class _Body(NamedTuple):
    """Vectors are (outward, east, north) from the Sun, and speeds in units of the circular one."""

    speed: Vector
    line: Vector  # along which the velocity is integrated out, if it is
    along_line: bool
    log_distances: tuple[float, float]  # from the Sun and from the observer
    inverse_distances: tuple[float, float]
    per_circular: float
    circular_in_unbound: float  # the circular speed, in the unit of interstellar bodies


@inlined
def _body(x: Vector, v: Vector, range_au: float, line: Vector, along_line: bool) -> _Body:
    r, outward = norm(x), unit(x)
    east = unit(cross(ECLIPTIC_POLE, outward))
    north, per_circular = cross(outward, east), math.sqrt(r / GM_SUN)
    return _Body(
        scale((dot(v, outward), dot(v, east), dot(v, north)), per_circular),
        (dot(line, outward), dot(line, east), dot(line, north)),
        along_line,
        (_log(r), _log(range_au)),
        (1 / r, 1 / range_au),
        per_circular,
        1 / (per_circular * math.sqrt(GM_SUN)),
    )


@inlined
def _of_population(k: int, body: _Body, shares: NDArray[np.float64]) -> float:
    (log_r, log_range), (per_r, per_range) = body.log_distances, body.inverse_distances
    log_distance = log_r + _FROM_OBSERVER[k] * (log_range - log_r)
    in_unit = 1 + _IS_UNBOUND[k] * (body.circular_in_unbound - 1)
    per_unit = body.per_circular * in_unit
    weight = shares[k] * (per_r + _FROM_OBSERVER[k] * (per_range - per_r)) * per_unit**2
    radial, east, north = scale(body.speed, in_unit)
    z = (radial * _PER_RADIAL[k], (east - _EAST_MEANS[k]) * _PER_EAST[k], north * _PER_NORTH[k])
    chi2 = ((log_distance - _LOG_DISTANCES[k]) * _PER_LOG_WIDTH[k]) ** 2 + dot(z, z)
    if not body.along_line:
        return weight * per_unit * gaussian(chi2)
    radial, east, north = body.line
    free = (radial * _PER_RADIAL[k], east * _PER_EAST[k], north * _PER_NORTH[k])
    spread = 1 / norm(free)
    return weight * spread * math.sqrt(2 * math.pi) * gaussian(chi2 - (dot(z, free) * spread) ** 2)


@inlined
def _of_one_body(body: _Body, shares: NDArray[np.float64]) -> float:
    """Vector instructions take all populations at once."""
    total = 0.0
    for k in range(POPULATION_COUNT):
        total += _of_population(k, body, shares)
    return total


@inlined
def _of_two(k: int, body: _Body, shares: NDArray[np.float64]) -> float:
    return _of_population(k, body, shares) + _of_population(k + 1, body, shares)


@inlined
def _of_each_body(body: _Body, shares: NDArray[np.float64]) -> float:
    """The same sum of the ten with no loop, so that a loop over bodies can be vectorised."""
    first = _of_two(0, body, shares) + _of_two(2, body, shares) + _of_two(4, body, shares)
    return first + _of_two(6, body, shares) + _of_two(8, body, shares)


@helper
def orbit_density(x: Vector, v: Vector, range_au: float, shares: NDArray[np.float64]) -> float:
    """Probability per unit of range and of velocity cubed, for a body seen in a given direction.

        f = sum over populations of share x N(ln d) / d x N(v / v_circular) / v_circular^3

    where N is the population's Gaussian, and d the distance from the Sun or the observer.
    """
    return _of_one_body(_body(x, v, range_au, ZERO, along_line=False), shares)


@inlined
def orbit_density_in_loop(
    x: Vector, v: Vector, range_au: float, shares: NDArray[np.float64]
) -> float:
    """The same, quicker where many are wanted."""
    return _of_each_body(_body(x, v, range_au, ZERO, along_line=False), shares)


@helper
def sideways_density(
    x: Vector, v: Vector, range_au: float, shares: NDArray[np.float64], direction: Vector
) -> float:
    """The same per velocity squared, whatever the velocity along the line of sight."""
    return _of_one_body(_body(x, v, range_au, direction, along_line=True), shares)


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
    for k in range(len(_RANGES_AU)):
        range_au = _RANGES_AU[k]
        x, v = along(observer, direction, range_au), along(observer_v, rate, range_au)
        body = _body(x, v, range_au, direction, along_line=True)
        total += _of_each_body(body, shares) * range_au**3
    return total * _LOG_RANGE_STEP + JUNK_SHARE * any_rate_density(rate, 0.0)


@helper
def any_rate_density(rate: Vector, blur: float) -> float:
    """The same for what has no orbit, or a rate too uncertain to tell: broad, and isotropic."""
    scale2 = JUNK_RATE**2 + blur
    return scale2 / (math.pi * (scale2 + dot(rate, rate)) ** 2)
