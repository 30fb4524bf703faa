"""Where sampled orbits appear on the sky: each body's central orbit, and their scatter."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import helper, kernel
from heliolinc_db.orbits import nbody
from heliolinc_db.orbits.kepler import kepler_step
from heliolinc_db.orbits.nbody import Trajectory
from heliolinc_db.ragged import Floats, Ints, run_starts
from heliolinc_db.sky.constants import LIGHT_AU_PER_DAY
from heliolinc_db.sky.planets import Planets
from heliolinc_db.sky.vectors import Vector, along, dot, load, norm, store, sub, tangent_axes, unit

_CENTRAL_SHARE = 0.8  # of the weight, by distance, that gives the central orbit. Our choice.


class SampledBodies(NamedTuple):
    epoch_mjd_tdb: Floats
    centres: Floats  # the state about which each body's scatter is measured
    states: Floats  # [body, sample, 6]
    weights: Floats  # [body, sample], in any unit
    feels_planets: NDArray[np.bool_]  # If not, the planets move all of a body's samples alike.


def central_states(states: Floats, weights: Floats, earth_states: Floats) -> Floats:
    """For each body, the orbit with the mean direction, rate and inverse distance of its bulk."""
    geocentric = states - earth_states[:, None]
    distances = np.linalg.norm(geocentric[..., :3], axis=2)
    order = np.argsort(distances, axis=1)
    shares = np.take_along_axis(weights, order, 1) / weights.sum(axis=1, keepdims=True)
    tail = (1 - _CENTRAL_SHARE) / 2
    kept = np.diff(np.clip(np.cumsum(shares, axis=1), tail, 1 - tail), axis=1, prepend=tail)
    pulls = np.take_along_axis(kept, np.argsort(order, axis=1), 1) / distances
    return earth_states + (pulls[:, None] @ geocentric)[:, 0] / pulls.sum(axis=1, keepdims=True)


def sky_scatter(
    planets: Planets, sampled: SampledBodies, which: Ints, mjd_tdb: Floats, observers: Floats
) -> Floats:
    """The second moments, east and north, of body `which[k]` about its centre at `mjd_tdb[k]`.

    Keep a body's rows together. A sample that has hit a planet is left out.
    """
    sums = np.zeros((len(which), 4))
    rows = _Rows(which, run_starts(which), mjd_tdb, observers, np.empty((len(which), 9)), sums)
    if len(which):
        sampled = SampledBodies._make(np.ascontiguousarray(part) for part in sampled)  # type: ignore[misc]
        rows = _Rows._make(np.ascontiguousarray(part) for part in rows)
        _scatter(nbody.new_trajectory(), planets, sampled, rows)
    totals = np.where(sums[:, 3:] > 0, sums[:, 3:], np.nan)
    return (sums[:, [0, 1, 1, 2]] / totals).reshape(-1, 2, 2)


class _Rows(NamedTuple):
    which: Ints
    starts: Ints  # of each body's run of rows
    mjd_tdb: Floats
    observers: Floats
    frames: Floats  # the centre's direction, and east and north there
    sums: Floats  # weighted: east east, east north, north north, and 1


@helper
def _direction(
    trajectory: Trajectory,
    planets: Planets,
    sampled: SampledBodies,
    state: Floats,
    rows: _Rows,
    k: int,
) -> Vector:
    """Of one orbit at row k. For a body that feels the planets, its trajectory must be begun."""
    body, mjd_tdb = rows.which[k], rows.mjd_tdb[k]
    if not sampled.feels_planets[body]:
        x, v = kepler_step(load(state, 0), load(state, 3), mjd_tdb - sampled.epoch_mjd_tdb[body])
    elif nbody.cover(trajectory, planets, mjd_tdb, mjd_tdb):
        x, v = nbody.state_at(trajectory, mjd_tdb)
    else:
        return math.nan, math.nan, math.nan
    line = sub(x, load(rows.observers[k], 0))
    return unit(along(line, v, -norm(line) / LIGHT_AU_PER_DAY))


@kernel
def _scatter(trajectory: Trajectory, planets: Planets, sampled: SampledBodies, rows: _Rows) -> None:
    for run in range(len(rows.starts) - 1):
        body = rows.which[rows.starts[run]]
        for sample in range(-1, sampled.weights.shape[1]):  # The centre comes first.
            state = sampled.centres[body] if sample < 0 else sampled.states[body, sample]
            if sampled.feels_planets[body]:
                epoch = sampled.epoch_mjd_tdb[body]
                nbody.begin_trajectory(trajectory, epoch, load(state, 0), load(state, 3))
            for k in range(rows.starts[run], rows.starts[run + 1]):
                direction = _direction(trajectory, planets, sampled, state, rows, k)
                frame, sums = rows.frames[k], rows.sums[k]
                if sample < 0:
                    axes = tangent_axes(direction)
                    store(frame, 0, direction)
                    store(frame, 3, axes[0])
                    store(frame, 6, axes[1])
                    continue
                cos = dot(direction, load(frame, 0))
                if cos > -1:  # not NaN
                    weight = sampled.weights[body, sample]
                    to_chord = weight * 2 / (1 + cos)  # from the squared sine of the angle
                    east, north = dot(direction, load(frame, 3)), dot(direction, load(frame, 6))
                    sums[0] += to_chord * east * east
                    sums[1] += to_chord * east * north
                    sums[2] += to_chord * north * north
                    sums[3] += weight
