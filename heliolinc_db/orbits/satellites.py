"""Whether a body is bound to a planet.

It is if it lies within BOUND_HILL_RADII of the planet, and moves slower than the speed of escape
from there. That takes in the temporary moons of the Earth, which stray past its Hill radius.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from heliolinc_db.compiled import helper, kernel
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.constants import GM_BODIES, GM_SUN
from heliolinc_db.sky.planets import (
    BODY_COUNT,
    EARTH,
    MOON,
    Planets,
    body_position,
    body_velocity,
    table_place,
)
from heliolinc_db.sky.vectors import dot, load, norm, store, sub

BOUND_HILL_RADII = 1.5
_NEARER_SIGMAS = 6  # A body may be nearer than its fit by so many, in inverse distance.
_START_SHARES = (-0.3, -0.12, -0.04, 0.04, 0.12, 0.3)  # of the half of a crossing
NO_PLANET = -1
NAMES = ("Earth", "Moon", "Mercury", "Venus", "Mars", "Jupiter", "Saturn", "Uranus", "Neptune")
"""In the order of GM_BODIES."""
GIANTS = np.arange(NAMES.index("Jupiter"), BODY_COUNT)
GM_SYSTEMS = GM_BODIES.copy()  # The Moon counts as a part of the Earth.
GM_SYSTEMS[EARTH] += GM_BODIES[MOON]
GM_SYSTEMS[MOON] = 0.0
HILL_SHARES = np.cbrt(GM_SYSTEMS / (3 * GM_SUN))  # of each planet's distance from the Sun


class Nearest(NamedTuple):
    """A body, as seen from the planet to which it is nearest in Hill radii."""

    planet: int
    distance_au: float
    hill_radii: float
    speed2: float  # au^2/day^2
    escape2: float  # the squared speed of escape from there


def planet_states(planets: Planets, mjd_tdb: ArrayLike) -> Floats:
    """[time, body, position and velocity]."""
    times = np.array(mjd_tdb, float, ndmin=1)
    out = np.empty((len(times), BODY_COUNT, 6))
    _fill_planets(planets, times, out)
    return out


@kernel
def _fill_planets(planets: Planets, mjd_tdb: Floats, out: Floats) -> None:
    for k in range(len(mjd_tdb)):
        day, fraction = table_place(planets, mjd_tdb[k])
        for body in range(BODY_COUNT):
            store(out[k, body], 0, body_position(planets, body, day, fraction))
            store(out[k, body], 3, body_velocity(planets, body, day, fraction))


@helper
def nearest_planet(state: Floats, bodies: Floats) -> Nearest:
    """`bodies` is one time's row of `planet_states`."""
    planet = EARTH
    least = math.inf
    for body in range(BODY_COUNT):
        place = load(bodies[body], 0)
        offset = sub(load(state, 0), place)
        squared = dot(offset, offset) / (dot(place, place) * HILL_SHARES[body] ** 2)
        if squared < least:
            planet = body
            least = squared
    distance = norm(sub(load(state, 0), load(bodies[planet], 0)))
    motion = sub(load(state, 3), load(bodies[planet], 3))
    escape2 = 2 * GM_SYSTEMS[planet] / distance
    return Nearest(planet, distance, math.sqrt(least), dot(motion, motion), escape2)


@helper
def is_bound(nearest: Nearest) -> bool:
    return nearest.hill_radii < BOUND_HILL_RADII and nearest.speed2 < nearest.escape2


def bound_planets(states: Floats, bodies: Floats) -> Ints:
    """For states at one time, the planet to which each is bound, or NO_PLANET."""
    out = np.empty(len(states), np.int64)
    _fill_bound(np.ascontiguousarray(states), bodies, out)
    return out


@kernel
def _fill_bound(states: Floats, bodies: Floats, out: Ints) -> None:
    for k in range(len(states)):
        nearest = nearest_planet(states[k], bodies)
        out[k] = nearest.planet if is_bound(nearest) else NO_PLANET


class Crossings(NamedTuple):
    """For each line of sight and each planet, the stretch where a satellite could be."""

    range_au: Floats  # of its middle
    half_au: Floats  # half its length; 0 if the line passes by
    miss_au: Floats  # how far from the planet the line passes


def crossings(observers: Floats, directions: Floats, bodies: Floats) -> Crossings:
    """`bodies` has a row of `planet_states` for each line."""
    offsets = bodies[..., :3] - observers[:, None]
    range_au = np.vecdot(offsets, directions[:, None])
    miss_au = np.linalg.norm(offsets - range_au[..., None] * directions[:, None], axis=2)
    radius_au = BOUND_HILL_RADII * HILL_SHARES * np.linalg.norm(bodies[..., :3], axis=2)
    half_au = np.sqrt(np.maximum(radius_au**2 - miss_au**2, 0))
    return Crossings(range_au, np.where(range_au + half_au > 0, half_au, 0.0), miss_au)


def satellite_starts(origins: Floats, outward: Floats, bodies: Floats) -> tuple[Ints, Floats]:
    """First orbits about any other planet that a line of sight passes, and the line of each.

    A line's states are origin + range x outward. A satellite in front of its planet and one behind
    it look much alike, and a fit does not pass from one to the other, so both sides are tried.
    """
    crossed = crossings(origins[:, :3], outward[:, :3], bodies)
    line, planet = np.nonzero(crossed.half_au[:, MOON + 1 :])
    line = np.repeat(line, len(_START_SHARES))
    shares = np.tile(_START_SHARES, len(planet))
    planet = np.repeat(planet + MOON + 1, len(_START_SHARES))
    range_au = crossed.range_au[line, planet] + shares * crossed.half_au[line, planet]
    states = origins[line] + range_au[:, None] * outward[line]
    receding = np.vecdot(states[:, 3:] - bodies[line, planet, 3:], outward[line, :3])
    states[:, 3:] -= receding[:, None] * outward[line, :3]
    return line, states


def may_be_satellites(
    planets: Planets, epoch_mjd_tdb: Floats, states: Floats, covariances: Floats
) -> Ints:
    """The planet to which each orbit, or another that fits its arc, may be bound; or NO_PLANET.

    A short arc fixes little but a place and a rate on the sky. So it is enough that these suit a
    satellite of another planet. For the Earth every place does, and the distance must suit too.
    """
    bodies = planet_states(planets, epoch_mjd_tdb)
    lines = states[:, :3] - bodies[:, EARTH, :3]
    distances = np.linalg.norm(lines, axis=1)
    directions = lines / distances[:, None]
    crossed = crossings(bodies[:, EARTH, :3], directions, bodies)
    suspects = np.full(len(states), NO_PLANET)
    orbit, planet = np.nonzero(crossed.half_au[:, MOON + 1 :])
    planet += MOON + 1
    stretch = crossed.range_au[orbit, planet] / distances[orbit]
    earth_v = bodies[orbit, EARTH, 3:]
    motion = earth_v + (states[orbit, 3:] - earth_v) * stretch[:, None] - bodies[orbit, planet, 3:]
    sideways = np.linalg.norm(np.cross(motion, directions[orbit]), axis=1)
    escape = np.sqrt(2 * GM_SYSTEMS[planet] / crossed.miss_au[orbit, planet])
    # Over the stretch, the speed across the line changes in proportion to the range.
    rate = np.linalg.norm(np.cross(states[orbit, 3:] - earth_v, directions[orbit]), axis=1)
    suits = sideways < escape + rate / distances[orbit] * crossed.half_au[orbit, planet]
    suspects[orbit[suits]] = planet[suits]
    sigmas = np.sqrt(abs(np.einsum("ni,nij,nj->n", directions, covariances[:, :3, :3], directions)))
    nearest_au = distances / (1 + _NEARER_SIGMAS * sigmas / distances)
    rates = np.linalg.norm(np.cross(states[:, 3:] - bodies[:, EARTH, 3:], directions), axis=1)
    is_slow = (rates * nearest_au / distances) ** 2 < 2 * GM_SYSTEMS[EARTH] / nearest_au
    suspects[is_slow & (nearest_au < crossed.half_au[:, EARTH])] = EARTH
    return suspects
