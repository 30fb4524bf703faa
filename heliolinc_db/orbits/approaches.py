"""Every close approach of many orbits to the Earth, in a span of time."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliolinc_db.compiled import kernel
from heliolinc_db.orbits import nbody
from heliolinc_db.orbits.elements import elements_of
from heliolinc_db.orbits.encounters import (
    EARTH_CROSSING_AU,
    Orbits,
    end_of_fall,
    geocentric,
    is_underground,
    sigma_along,
)
from heliolinc_db.orbits.nbody import Trajectory
from heliolinc_db.orbits.propagate import NO_PUSH, each_push, with_push
from heliolinc_db.ragged import Floats, joined
from heliolinc_db.sky.planets import Planets, planets_between
from heliolinc_db.sky.vectors import load, norm

NEO_PERIHELION_AU = 1.3  # The MPC's and JPL's definition: q is less than this.
CLOSE_AU = 0.5  # as far as JPL's table of close approaches goes
_ROOM = 1 << 16  # approaches in one call of the kernel; an orbit has at most one a step

APPROACH = np.dtype(
    [
        ("orbit", "i8"),  # its place among those given
        ("mjd_tdb", "f8"),
        ("distance_au", "f8"),  # from the geocentre
        ("sigma_distance_au", "f8"),
        ("sigma_days", "f8"),  # of the time
        ("speed_au_per_day", "f8"),  # relative to the geocentre
        ("is_impact", "?"),
    ],
    align=True,
)
ApproachArray = NDArray[np.void]


def close_approaches(
    orbits: Orbits, first_mjd_tdb: Floats, last_mjd_tdb: Floats, pushes: ArrayLike = NO_PUSH
) -> ApproachArray:
    """Each least distance under CLOSE_AU within an orbit's own span. An impact is its last."""
    parts = []
    if len(orbits.states):
        orbits = Orbits(*(np.array(part, float, order="C") for part in orbits))
        spans = np.column_stack([first_mjd_tdb, last_mjd_tdb]).astype(float)
        epochs = orbits.epoch_mjd_tdb
        planets = planets_between(min(spans.min(), epochs.min()), max(spans.max(), epochs.max()))
        pushes = each_push(len(epochs), pushes)
        trajectory = nbody.new_trajectory()
        done = 0
        while done < len(epochs):
            found = np.empty(_ROOM + 2 * nbody.MAX_STEPS, APPROACH)
            done, count = _list(
                orbits, pushes, spans, done, planets, trajectory, np.empty(6), found
            )
            parts.append(found[:count])
    return joined(parts, APPROACH)


def impact_times(
    epoch_mjd_tdb: Floats, states: Floats, until_mjd_tdb: float, pushes: ArrayLike = NO_PUSH
) -> Floats:
    """When each orbit meets the Earth's surface after its epoch, in TDB; else infinity."""
    times = np.full(len(states), np.inf)
    crossing = elements_of(states, epoch_mjd_tdb)["q_au"] < EARTH_CROSSING_AU
    near = np.flatnonzero(crossing & (epoch_mjd_tdb < until_mjd_tdb))
    orbits = Orbits(epoch_mjd_tdb[near], states[near], np.zeros((len(near), 6, 6)))
    spans = orbits.epoch_mjd_tdb, np.full(len(near), until_mjd_tdb)
    found = close_approaches(orbits, *spans, each_push(len(states), pushes)[near])
    impacts = found[found["is_impact"]]
    times[near[impacts["orbit"]]] = impacts["mjd_tdb"]
    return times


@kernel
def _list(
    orbits: Orbits,
    pushes: Floats,
    spans: Floats,
    start: int,
    gravity: Planets,
    trajectory: Trajectory,
    partials: Floats,
    found: ApproachArray,
) -> tuple[int, int]:
    """From orbit `start` on. Returns the next orbit to do, and how many rows it has filled."""
    count = 0
    for k in range(start, len(spans)):
        if count >= _ROOM:
            return k, count
        epoch, state = orbits.epoch_mjd_tdb[k], orbits.states[k]
        covariance = orbits.covariances[k]
        planets = with_push(gravity, pushes[k])
        nbody.begin_trajectory(trajectory, epoch, load(state, 0), load(state, 3))
        for end in spans[k]:  # One at a time, since an impact may stop either short.
            nbody.cover(trajectory, planets, end, end)
        first_node, last_node = nbody.filled_nodes(trajectory)
        for node in range(first_node + 1, last_node + 1):
            mjd_tdb = end_of_fall(trajectory, planets, node)
            if not mjd_tdb <= spans[k, 1]:
                continue
            x, v = geocentric(trajectory, planets, mjd_tdb)
            is_impact = mjd_tdb > epoch and is_underground(x, mjd_tdb)
            if mjd_tdb >= spans[k, 0] and norm(x) < CLOSE_AU:
                out = found[count]
                count += 1
                out.orbit = k
                out.mjd_tdb = mjd_tdb
                out.distance_au = norm(x)
                out.sigma_distance_au = sigma_along(trajectory, mjd_tdb, x, covariance, partials)
                out.sigma_days = sigma_along(trajectory, mjd_tdb, v, covariance, partials) / norm(v)
                out.speed_au_per_day = norm(v)
                out.is_impact = is_impact
            if is_impact:
                break
    return len(spans), count
