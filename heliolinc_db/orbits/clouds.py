"""Clouds of sampled orbits, and how they scatter on the sky.

The orbits that fit a short arc lie on a curved sheet, which no covariance of a Cartesian state
describes. They are nearly Gaussian in the parameters of `fit.py`, which hold the inverse distance,
so that is where they are drawn. A linear change d of the state is then the finite change

    d / (1 - d . u / distance)

where u points from the geocentre to the body.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import helper, kernel
from heliolinc_db.orbits import nbody
from heliolinc_db.orbits.elements import conserved_vectors
from heliolinc_db.orbits.encounters import Orbits
from heliolinc_db.orbits.kepler import kepler_step
from heliolinc_db.orbits.nbody import Trajectory
from heliolinc_db.ragged import Floats, Ints, run_starts
from heliolinc_db.sky.constants import GM_SUN, LIGHT_AU_PER_DAY
from heliolinc_db.sky.planets import Planets
from heliolinc_db.sky.vectors import Vector, along, dot, load, norm, store, sub, tangent_axes, unit

# Our choices.
N_DRAWS = 32
_FARTHEST_STRETCH = 20.0  # A draw that is so many times farther, or past infinity, is left out.
_CENTRAL_SHARE = 0.8  # of a cloud's weight, by distance, from which its central orbit is taken


class Clouds(NamedTuple):
    epoch_mjd_tdb: Floats
    centres: Floats  # the state about which each cloud's scatter is measured
    states: Floats  # [cloud, sample, 6]
    weights: Floats  # [cloud, sample], in any unit
    feels_planets: NDArray[np.bool_]  # If not, the planets move a whole cloud alike.


def _deviates() -> Floats:
    """A row of six for each draw, with a mean of exactly 0 and a covariance of exactly 1."""
    half = np.random.RandomState(1).standard_normal((N_DRAWS // 2, 6))  # NumPy keeps this stream.
    whitened = np.linalg.qr(half)[0] * math.sqrt(len(half))
    return np.vstack([whitened, -whitened])


_DEVIATES = _deviates()


def draw_states(orbits: Orbits, earth_states: Floats) -> tuple[Floats, Floats]:
    """The states and weights of N_DRAWS orbits from each fit. They are the same every time."""
    sigmas = np.sqrt(np.diagonal(orbits.covariances, axis1=1, axis2=2))
    correlations = orbits.covariances / (sigmas[:, :, None] * sigmas[:, None])
    variances, axes = np.linalg.eigh(np.nan_to_num(correlations))
    roots = sigmas[:, :, None] * axes * np.sqrt(np.maximum(variances, 0))[:, None]
    changes = _DEVIATES @ roots.swapaxes(1, 2)
    lines = orbits.states[:, :3] - earth_states[:, :3]
    nearness = 1 - (changes[..., :3] @ (lines / np.vecdot(lines, lines)[:, None])[..., None])
    changes /= np.maximum(nearness, 1 / _FARTHEST_STRETCH)
    changes += orbits.states[:, None]
    return changes, (nearness[..., 0] > 1 / _FARTHEST_STRETCH).astype(float)


def central_states(states: Floats, weights: Floats, earth_states: Floats) -> Floats:
    """For each cloud, the orbit with the mean direction, rate and inverse distance of its bulk."""
    geocentric = states - earth_states[:, None]
    distances = np.linalg.norm(geocentric[..., :3], axis=2)
    order = np.argsort(distances, axis=1)
    shares = np.take_along_axis(weights, order, 1) / weights.sum(axis=1, keepdims=True)
    tail = (1 - _CENTRAL_SHARE) / 2
    kept = np.diff(np.clip(np.cumsum(shares, axis=1), tail, 1 - tail), axis=1, prepend=tail)
    pulls = np.take_along_axis(kept, np.argsort(order, axis=1), 1) / distances
    return earth_states + (pulls[:, None] @ geocentric)[:, 0] / pulls.sum(axis=1, keepdims=True)


def perihelia_au(states: Floats) -> Floats:
    momentum, eccentricity = conserved_vectors(states)
    return np.vecdot(momentum, momentum) / (GM_SUN * (1 + np.linalg.norm(eccentricity, axis=-1)))


def sky_scatter(
    planets: Planets, clouds: Clouds, which: Ints, mjd_tdb: Floats, observers: Floats
) -> Floats:
    """The second moments, east and north, of cloud `which[k]` about its centre at `mjd_tdb[k]`.

    Keep a cloud's rows together. A sample that has hit a planet is left out.
    """
    sums = np.zeros((len(which), 4))
    rows = _Rows(which, run_starts(which), mjd_tdb, observers, np.empty((len(which), 9)), sums)
    if len(which):
        clouds = Clouds._make(np.ascontiguousarray(part) for part in clouds)  # type: ignore[misc]
        rows = _Rows._make(np.ascontiguousarray(part) for part in rows)
        _scatter(nbody.new_trajectory(), planets, clouds, rows)
    totals = np.where(sums[:, 3:] > 0, sums[:, 3:], np.nan)
    return (sums[:, [0, 1, 1, 2]] / totals).reshape(-1, 2, 2)


class _Rows(NamedTuple):
    which: Ints
    starts: Ints  # of each cloud's run of rows
    mjd_tdb: Floats
    observers: Floats
    frames: Floats  # the centre's direction, and east and north there
    sums: Floats  # weighted: east east, east north, north north, and 1


@helper
def _direction(
    trajectory: Trajectory, planets: Planets, clouds: Clouds, state: Floats, rows: _Rows, k: int
) -> Vector:
    """Of one orbit at row k. For a cloud that feels the planets, its trajectory must be begun."""
    cloud, mjd_tdb = rows.which[k], rows.mjd_tdb[k]
    if not clouds.feels_planets[cloud]:
        x, v = kepler_step(load(state, 0), load(state, 3), mjd_tdb - clouds.epoch_mjd_tdb[cloud])
    elif nbody.cover(trajectory, planets, mjd_tdb, mjd_tdb):
        x, v = nbody.state_at(trajectory, mjd_tdb)
    else:
        return math.nan, math.nan, math.nan
    line = sub(x, load(rows.observers[k], 0))
    return unit(along(line, v, -norm(line) / LIGHT_AU_PER_DAY))


@kernel
def _scatter(trajectory: Trajectory, planets: Planets, clouds: Clouds, rows: _Rows) -> None:
    for run in range(len(rows.starts) - 1):
        cloud = rows.which[rows.starts[run]]
        for sample in range(-1, clouds.weights.shape[1]):  # The centre comes first.
            state = clouds.centres[cloud] if sample < 0 else clouds.states[cloud, sample]
            if clouds.feels_planets[cloud]:
                epoch = clouds.epoch_mjd_tdb[cloud]
                nbody.begin_trajectory(trajectory, epoch, load(state, 0), load(state, 3))
            for k in range(rows.starts[run], rows.starts[run + 1]):
                direction = _direction(trajectory, planets, clouds, state, rows, k)
                frame, sums = rows.frames[k], rows.sums[k]
                if sample < 0:
                    axes = tangent_axes(direction)
                    store(frame, 0, direction)
                    store(frame, 3, axes[0])
                    store(frame, 6, axes[1])
                    continue
                cos = dot(direction, load(frame, 0))
                if cos > -1:  # not NaN
                    weight = clouds.weights[cloud, sample]
                    to_chord = weight * 2 / (1 + cos)  # from the squared sine of the angle
                    east, north = dot(direction, load(frame, 3)), dot(direction, load(frame, 6))
                    sums[0] += to_chord * east * east
                    sums[1] += to_chord * east * north
                    sums[2] += to_chord * north * north
                    sums[3] += weight
