"""Encounters with the Earth: how close an orbit comes, whether it hits, and where to quote it.

During an encounter the heliocentric elements change by the minute and describe neither the orbit
before nor the one after, so an epoch that lies in one is moved out of it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.orbits import nbody
from heliolinc_db.orbits.elements import elements_of
from heliolinc_db.orbits.nbody import Trajectory, cover, state_at
from heliolinc_db.orbits.propagate import NO_PUSH, carry_covariance, each_push, propagate, with_push
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import EARTH_FLATTENING, EARTH_RADIUS_AU, GM_BODIES
from heliolinc_db.sky.planets import EARTH, Planets, earth_pole, earth_state, planets_between
from heliolinc_db.sky.timescales import tdb_to_tt, tt_to_utc
from heliolinc_db.sky.vectors import Vector, dot, load, norm, sub

# Our choices.
ENCOUNTER_AU = 0.03  # three Hill radii, beyond which the Earth adds 10 m/s to a speed of 10 km/s
LOOKAHEAD_DAYS = 100  # after the last observation; also the farthest that an epoch is moved
EARTH_CROSSING_AU = 1.2  # An orbit with a larger perihelion distance is not followed.
_BISECTIONS = 40

ENCOUNTER = np.dtype(
    [
        ("mjd_tdb", "f8"),  # of the impact or the closest approach; NaN if there is no encounter
        ("distance_au", "f8"),  # from the geocentre, then
        ("sigma_au", "f8"),  # of that distance
        ("is_impact", "?"),
        ("quoted_mjd_tdb", "f8"),
    ],
    align=True,
)
EncounterArray = NDArray[np.void]


class Orbits(NamedTuple):
    epoch_mjd_tdb: Floats
    states: Floats
    covariances: Floats


def find_encounters(
    orbits: Orbits, first_mjd: Floats, last_mjd: Floats, pushes: ArrayLike = NO_PUSH
) -> EncounterArray:
    """Each orbit's closest, from its first observation to LOOKAHEAD_DAYS after its last."""
    found = np.zeros(len(orbits.states), ENCOUNTER)
    found["mjd_tdb"] = found["distance_au"] = found["sigma_au"] = np.nan
    found["quoted_mjd_tdb"] = orbits.epoch_mjd_tdb
    near = elements_of(orbits.states, orbits.epoch_mjd_tdb)["q_au"] < EARTH_CROSSING_AU
    if near.any():
        chosen = Orbits(*(np.ascontiguousarray(part[near]) for part in orbits))
        first = np.minimum(first_mjd[near], chosen.epoch_mjd_tdb)
        last = np.maximum(last_mjd[near], chosen.epoch_mjd_tdb) + LOOKAHEAD_DAYS
        planets = planets_between(first.min() - LOOKAHEAD_DAYS, last.max())
        pushes = each_push(len(near), pushes)[near]
        out = found[near]
        _follow(chosen, pushes, first, last, planets, nbody.new_trajectory(), np.empty(6), out)
        found[near] = out
    return found


def impact_mjd_utc(encounters: EncounterArray) -> Floats:
    """NaN for an orbit that does not meet the Earth."""
    times = np.full(len(encounters), np.nan)
    if (hits := encounters["is_impact"]).any():
        times[hits] = tt_to_utc(tdb_to_tt(encounters["mjd_tdb"][hits]))
    return times


def outside_encounters(
    orbits: Orbits, encounters: EncounterArray, pushes: ArrayLike = NO_PUSH
) -> Orbits:
    """The same orbits, at the epochs at which their elements are to be quoted."""
    epochs = encounters["quoted_mjd_tdb"].copy()
    states, covariances = orbits.states.copy(), orbits.covariances.copy()
    if (moved := epochs != orbits.epoch_mjd_tdb).any():
        old, new = orbits.epoch_mjd_tdb[moved], epochs[moved]
        planets = planets_between(min(old.min(), new.min()), max(old.max(), new.max()))
        pushes = each_push(len(moved), pushes)[moved]
        states[moved], partials = propagate(
            planets, states[moved], old, new, partials=True, pushes=pushes
        )
        covariances[moved] = carry_covariance(partials, covariances[moved])
    return Orbits(epochs, states, covariances)


@helper
def geocentric(trajectory: Trajectory, planets: Planets, mjd_tdb: float) -> tuple[Vector, Vector]:
    x, v = state_at(trajectory, mjd_tdb)
    earth_x, earth_v = earth_state(planets, mjd_tdb)
    return sub(x, earth_x), sub(v, earth_v)


@inlined
def is_underground(x: Vector, mjd_tdb: float) -> bool:
    sin_latitude = dot(x, earth_pole(mjd_tdb)) / norm(x)
    return norm(x) < EARTH_RADIUS_AU * (1 - EARTH_FLATTENING * sin_latitude**2)


@helper
def _is_falling(trajectory: Trajectory, planets: Planets, mjd_tdb: float) -> bool:
    """Whether the body is above the ground, and still coming closer."""
    x, v = geocentric(trajectory, planets, mjd_tdb)
    return dot(x, v) < 0 and not is_underground(x, mjd_tdb)


@helper
def end_of_fall(trajectory: Trajectory, planets: Planets, node: int) -> float:
    """The time of an impact or a least distance in the step before a node; NaN if there is none.

    A step is short beside an encounter, so each fall ends in a step of its own.
    """
    before, after = trajectory.mjd_tdb[node - 1], trajectory.mjd_tdb[node]
    if _is_falling(trajectory, planets, after) or not _is_falling(trajectory, planets, before):
        return math.nan
    for _ in range(_BISECTIONS):
        middle = (before + after) / 2
        falls = _is_falling(trajectory, planets, middle)
        before, after = (middle, after) if falls else (before, middle)
    return after


@helper
def sigma_along(
    trajectory: Trajectory, mjd_tdb: float, axis: Vector, covariance: Floats, partials: Floats
) -> float:
    """The linear error of the position along an axis of any length, au. `partials` is scratch."""
    nbody.project_partials(trajectory, mjd_tdb, nbody.POSITION, axis, partials)
    variance = 0.0
    for i in range(6):
        for j in range(6):
            variance += partials[i] * covariance[i, j] * partials[j]
    return math.sqrt(max(variance, 0.0)) / norm(axis)


@inlined
def _find_closest(
    trajectory: Trajectory, planets: Planets, first: float, last: float, out: Record
) -> None:
    first_node, last_node = nbody.filled_nodes(trajectory)
    closest = ENCOUNTER_AU
    for node in range(first_node + 1, last_node + 1):
        mjd_tdb = end_of_fall(trajectory, planets, node)
        if first <= mjd_tdb <= last:
            x, _ = geocentric(trajectory, planets, mjd_tdb)
            if norm(x) < closest:
                closest = norm(x)
                out.mjd_tdb = mjd_tdb
                out.distance_au = closest
                out.is_impact = is_underground(x, mjd_tdb)
                if out.is_impact:
                    return


@inlined
def _epoch_outside(trajectory: Trajectory, planets: Planets, epoch: float, out: Record) -> float:
    """The nearest midnight outside, on the side of the encounter where the epoch is.

    An impactor has only the one side. A satellite of the Earth keeps its epoch, even if it leaves.
    """
    x, v = geocentric(trajectory, planets, epoch)
    if norm(x) >= ENCOUNTER_AU or dot(v, v) < 2 * GM_BODIES[EARTH] / norm(x):
        return epoch
    way = -1 if out.is_impact or dot(x, v) < 0 else 1
    for days in range(1, LOOKAHEAD_DAYS):
        mjd_tdb = float(math.floor(epoch) + way * days)
        if not cover(trajectory, planets, mjd_tdb, mjd_tdb):
            break
        if norm(geocentric(trajectory, planets, mjd_tdb)[0]) >= ENCOUNTER_AU:
            return mjd_tdb
    return epoch


@kernel
def _follow(
    orbits: Orbits,
    pushes: Floats,
    first_mjd: Floats,
    last_mjd: Floats,
    gravity: Planets,
    trajectory: Trajectory,
    partials: Floats,
    found: EncounterArray,
) -> None:
    for k in range(len(found)):
        out, epoch, state = found[k], orbits.epoch_mjd_tdb[k], orbits.states[k]
        planets = with_push(gravity, pushes[k])
        nbody.begin_trajectory(trajectory, epoch, load(state, 0), load(state, 3))
        cover(trajectory, planets, first_mjd[k], last_mjd[k])  # An impact may stop it short.
        first_node, last_node = nbody.filled_nodes(trajectory)
        if first_node == last_node:
            continue
        _find_closest(trajectory, planets, first_mjd[k], last_mjd[k], out)
        out.quoted_mjd_tdb = _epoch_outside(trajectory, planets, epoch, out)
        if not math.isnan(out.mjd_tdb):
            x, _ = geocentric(trajectory, planets, out.mjd_tdb)
            out.sigma_au = sigma_along(trajectory, out.mjd_tdb, x, orbits.covariances[k], partials)
