"""How many bodies there are with each position, velocity and size: the prior of a sampled orbit.

Sizes matter because a magnitude is measured: a near body must be tiny, and tiny ones are many
(Farnocchia, Chesley & Micheli 2015). The figures are round ones of our choice, good to a factor of
a few. A test holds the rate of impacts that follows from them against the observed one.
There are more large NEOs here than are known, since NEO probabilities were too low without them.
Spacecraft and their debris are not counted.
"""

import math
from typing import Any

import numpy as np

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.orbits.approaches import NEO_PERIHELION_AU
from heliolinc_db.orbits.satellites import GIANTS, NAMES, Nearest, is_bound, nearest_planet
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import DEGREE, GM_SUN, KM_PER_S
from heliolinc_db.sky.directions import ECLIPTIC_POLE
from heliolinc_db.sky.vectors import Vector, along, cross, dot, load, norm, scale, sub

_LN_10 = math.log(10)

# So many bodies a magnitude at H = `h_mag`, and the slopes of their common logarithm on each side.
_SIZES = [("count", "f8"), ("h_mag", "f8"), ("bright_slope", "f8"), ("faint_slope", "f8")]
# Each group is log-normal in a. In e and i it is Gaussian, times e and sin i. Its perihelia lie
# between two limits, and a stable group keeps away from the giant planets.
_NEO = (0.0, NEO_PERIHELION_AU, False)
_BELT = (NEO_PERIHELION_AU, 100.0, True)
_COMET = (NEO_PERIHELION_AU, 6.0, False)
_CENTAUR = (5.0, 30.0, False)
_TNO = (27.0, 90.0, False)
_GROUPS = np.array(
    [
        # sizes, kind, a, its width, e, its spread, i, its spread
        (5.5e4, 23.5, 0.27, 0.56, *_NEO, 2.2, 0.17, 0.56, 0.14, 0, 13),  # NEOs from the belt
        (2.8e4, 23.5, 0.33, 0.56, *_NEO, 1.5, 0.22, 0.32, 0.19, 0, 18),  # evolved NEOs
        (7e3, 23.5, 0.33, 0.56, *_NEO, 1.0, 0.25, 0.15, 0.25, 0, 16),  # Atens and Atiras
        (6e3, 23.5, 0.33, 0.57, *_NEO, 1.5, 0.30, 0.25, 0.22, 0, 4),  # NEOs near the ecliptic
        (8e4, 15, 0.47, 0.25, *_BELT, 2.75, 0.12, 0.05, 0.09, 0, 7.5),  # the main belt
        (5e3, 15, 0.47, 0.25, *_BELT, 2.75, 0.12, 0.05, 0.11, 22, 5),  # its tilted families
        (600, 15, 0.50, 0.30, *_BELT, 2.35, 0.16, 0.25, 0.12, 0, 16),  # Mars-crossers
        (4e3, 17, 0.55, 0.30, *_BELT, 1.92, 0.035, 0.06, 0.035, 21, 4),  # Hungarias
        (1.5e3, 15, 0.38, 0.35, *_BELT, 3.97, 0.012, 0.18, 0.07, 0, 7),  # Hildas
        (7e3, 14, 0.45, 0.40, *_BELT, 5.2, 0.015, 0.0, 0.06, 0, 13),  # Jupiter's Trojans
        (300, 15, 0.35, 0.35, *_COMET, 3.9, 0.30, 0.4, 0.2, 0, 13),  # Jupiter's family
        (1e3, 10, 0.50, 0.40, *_CENTAUR, 20, 0.60, 0.3, 0.25, 0, 16),  # Centaurs
        (1.2e4, 8, 0.80, 0.40, *_TNO, 44, 0.04, 0.0, 0.06, 0, 2.5),  # cold classical TNOs
        (5e4, 8, 0.70, 0.40, *_TNO, 45, 0.15, 0.0, 0.16, 0, 14),  # hot and resonant TNOs
        (1e5, 8, 0.70, 0.40, *_TNO, 130, 0.80, 0.7, 0.25, 0, 18),  # scattered and detached
    ],
    np.dtype(
        [*_SIZES, ("least_q_au", "f8"), ("most_q_au", "f8"), ("is_stable", "?"), ("a_au", "f8"),
         ("log_width", "f8"), ("e", "f8"), ("e_spread", "f8"), ("i_deg", "f8"),
         ("i_spread_deg", "f8")],
        align=True,
    ),
)  # fmt: skip
# These two are isotropic, and their counts are for each au^3 and (au/day)^3. The comets fill all
# bound orbits evenly, so none is ruled out. Each fades as a Gaussian in the speed at infinity.
_ISOTROPIC = np.array(
    [(3e3, 14, 0.5, 0.25, 1 * KM_PER_S), (1.0, 14, 0.7, 0.3, 40 * KM_PER_S)],
    np.dtype([*_SIZES, ("excess_speed", "f8")], align=True),
)
# Satellites are log-normal in distance, and fill the bound velocities evenly.
_NONE_KNOWN = (0.01, 22, 0.3, 0.3, 0.3)
_KNOWN = {
    "Earth": (1.3, 32.75, 0.55, 0.55, 0.5),
    "Jupiter": (60, 17, 0.22, 0.4, 0.35),
    "Saturn": (120, 16, 0.3, 0.5, 0.28),
    "Uranus": (6, 12, 0.25, 0.4, 0.17),
    "Neptune": (4, 11, 0.2, 0.4, 0.22),
}
_SATELLITES = np.array(
    [_KNOWN.get(name, _NONE_KNOWN) for name in NAMES],
    np.dtype([*_SIZES, ("hill_radii", "f8")], align=True),
)
_SATELLITE_LOG_WIDTH = 0.7
_CLEARED_HILL_RADII = 3.0
_FIRST_GIANT = int(GIANTS[0])


def _log_totals() -> Floats:
    """The logarithm of each group's integral over ln a, e and i."""
    middles = (np.arange(200) + 0.5) / 200
    totals = []
    for group in _GROUPS:
        z = 10 * middles[:, None] - 5
        q_au = group["a_au"] * np.exp(z * group["log_width"]) * (1 - middles)
        is_allowed = (group["least_q_au"] <= q_au) & (q_au < group["most_q_au"])
        by_e = middles * np.exp(-(((middles - group["e"]) / group["e_spread"]) ** 2) / 2)
        by_a = 10 * group["log_width"] * np.exp(-z * z / 2)
        tilt = (180 * middles - group["i_deg"]) / group["i_spread_deg"]
        by_i = np.pi * np.sin(np.pi * middles) * np.exp(-tilt * tilt / 2)
        totals.append(np.mean(by_a * by_e * is_allowed) * by_i.mean())
    return np.log(totals)


_LOG_TOTALS = _log_totals()


@inlined
def _log_growth(sizes: Record, h_mag: float) -> float:
    """Of the count, from its own magnitude to this one."""
    slope = sizes.bright_slope if h_mag < sizes.h_mag else sizes.faint_slope
    return _LN_10 * slope * (h_mag - sizes.h_mag)


@inlined
def _of_satellites(nearest: Nearest, h_mag: float) -> float:
    group = _SATELLITES[nearest.planet]
    z = math.log(nearest.hill_radii / group.hill_radii) / _SATELLITE_LOG_WIDTH
    space = 4 * math.pi * nearest.distance_au**3 * _SATELLITE_LOG_WIDTH * math.sqrt(2 * math.pi)
    velocities = 4 / 3 * math.pi * nearest.escape2**1.5
    return group.count * math.exp(_log_growth(group, h_mag) - z * z / 2) / (space * velocities)


@inlined
def _of_groups(x: Vector, v: Vector, a_au: float, h_mag: float, is_cleared: bool) -> float:
    """By Delaunay's canonical variables, dx dv = (2 pi)^3 (GM a)^1.5 e sin i d(ln a) de di / 2."""
    momentum = cross(x, v)
    e = math.sqrt(max(1 - dot(momentum, momentum) / (GM_SUN * a_au), 0.0))
    i_deg = math.acos(min(max(dot(momentum, ECLIPTIC_POLE) / norm(momentum), -1.0), 1.0)) / DEGREE
    q_au = a_au * (1 - e)
    total = 0.0
    for k in range(len(_GROUPS)):
        group = _GROUPS[k]
        if not group.least_q_au <= q_au < group.most_q_au or (is_cleared and group.is_stable):
            continue
        chi2 = (math.log(a_au / group.a_au) / group.log_width) ** 2
        chi2 += ((e - group.e) / group.e_spread) ** 2
        chi2 += ((i_deg - group.i_deg) / group.i_spread_deg) ** 2
        total += group.count * math.exp(_log_growth(group, h_mag) - chi2 / 2 - _LOG_TOTALS[k])
    return total * 2 / ((2 * math.pi) ** 3 * (GM_SUN * a_au) ** 1.5)


@helper
def density(state: Floats, h_mag: float, bodies: Floats) -> float:
    nearest = nearest_planet(state, bodies)
    if is_bound(nearest):
        return _of_satellites(nearest, h_mag)
    x = load(state, 0)
    v = load(state, 3)
    is_near = nearest.hill_radii < _CLEARED_HILL_RADII
    if is_near and nearest.speed2 > nearest.escape2:
        # The density is constant along a path (Liouville), so undo the speed that the planet gave.
        planet_v = load(bodies[nearest.planet], 3)
        slowed = math.sqrt(1 - nearest.escape2 / nearest.speed2)
        v = along(planet_v, scale(sub(v, planet_v), slowed), 1.0)
    excess2 = dot(v, v) - 2 * GM_SUN / norm(x)
    total = 0.0
    for k in range(len(_ISOTROPIC)):
        group = _ISOTROPIC[k]
        fading = max(excess2, 0.0) / (2 * group.excess_speed**2)
        total += group.count * math.exp(_log_growth(group, h_mag) - fading)
    if excess2 < 0:
        is_cleared = is_near and nearest.planet >= _FIRST_GIANT
        total += _of_groups(x, v, -GM_SUN / excess2, h_mag, is_cleared)
    return total


def densities(states: Floats, h_mag: Any, bodies: Floats) -> Floats:
    """Bodies for each au^3, (au/day)^3 and magnitude of H. `bodies` has the planets' states.

    With one more axis on both, each row of `states` is at a time of its own.
    """
    at_times = np.ascontiguousarray(states if states.ndim == 3 else states[None])
    out = np.empty(at_times.shape[:2])
    _fill(at_times, np.full(out.shape, h_mag, float), bodies.reshape(-1, *bodies.shape[-2:]), out)
    return out.reshape(states.shape[:-1])


@kernel
def _fill(states: Floats, h_mag: Floats, bodies: Floats, out: Floats) -> None:
    for time in range(len(states)):
        for k in range(states.shape[1]):
            out[time, k] = density(states[time, k], h_mag[time, k], bodies[time])
