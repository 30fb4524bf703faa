"""Many orbits at once: states at other times and positions on the sky, with their covariances."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliolinc_db.compiled import inlined, kernel
from heliolinc_db.orbits.astrometry import angle_partials, line_of_sight
from heliolinc_db.orbits.nbody import (
    Trajectory,
    begin_trajectory,
    cover,
    new_trajectory,
    project_partials,
    state_at,
)
from heliolinc_db.sky.planets import Planets
from heliolinc_db.sky.vectors import load, store, tangent_axes, unit, vec

Floats = NDArray[np.float64]
_AXES = np.eye(3)


def _requests(
    states: Floats, epochs: ArrayLike, mjd_tdb: ArrayLike, which: NDArray[np.int64] | None
) -> tuple[Floats, NDArray[np.int64], Floats]:
    orbits = np.column_stack([states, np.broadcast_to(epochs, len(states))]).astype(
        float, order="C"
    )
    rows = np.arange(len(states)) if which is None else np.array(which, np.int64)
    return orbits, rows, np.array(np.broadcast_to(mjd_tdb, len(rows)), float)


def propagate(
    planets: Planets,
    states: Floats,
    epoch_mjd_tdb: ArrayLike,
    mjd_tdb: ArrayLike,
    which: NDArray[np.int64] | None = None,
    *,
    partials: bool = False,
) -> tuple[Floats, Floats]:
    """The state of orbit `which[k]` at `mjd_tdb[k]`, and on request its 6 x 6 transition matrix.

    `planets` must span all epochs and times. `which` defaults to every orbit once; keep an orbit's
    rows together, since it is integrated once for each run of them. After an impact it is NaN.
    """
    orbits, rows, times = _requests(states, epoch_mjd_tdb, mjd_tdb, which)
    moved = np.full((len(rows), 6), np.nan)
    transitions = np.full((len(rows) if partials else 0, 6, 6), np.nan)
    _propagate(new_trajectory(), planets, orbits, rows, times, moved, transitions)
    return moved, transitions


def observe(
    planets: Planets,
    states: Floats,
    epoch_mjd_tdb: ArrayLike,
    mjd_tdb: ArrayLike,
    observers: Floats,
    which: NDArray[np.int64] | None = None,
) -> tuple[Floats, Floats]:
    """Like `propagate`, but as seen from heliocentric `observers`, one for each time.

    Returns astrometric vectors from observer to body (au), and the 2 x 6 partials of their
    direction, east and north, with respect to the state at the epoch.
    """
    orbits, rows, times = _requests(states, epoch_mjd_tdb, mjd_tdb, which)
    lines, partials = np.full((len(rows), 3), np.nan), np.full((len(rows), 2, 6), np.nan)
    places = np.array(observers, float, order="C")
    _observe(new_trajectory(), planets, orbits, rows, times, places, lines, partials)
    return lines, partials


def carry_covariance(partials: Floats, covariances: Floats) -> Floats:
    """The covariances of whatever `partials` are the derivatives of."""
    return partials @ covariances @ partials.swapaxes(-1, -2)


@inlined
def _reach(
    trajectory: Trajectory,
    planets: Planets,
    orbits: Floats,
    rows: NDArray[np.int64],
    times: Floats,
    k: int,
) -> bool:
    if k == 0 or rows[k] != rows[k - 1]:
        orbit = orbits[rows[k]]
        begin_trajectory(trajectory, orbit[6], load(orbit, 0), load(orbit, 3))
    return math.isfinite(times[k]) and cover(trajectory, planets, times[k], times[k])


@kernel
def _propagate(
    trajectory: Trajectory,
    planets: Planets,
    orbits: Floats,
    rows: NDArray[np.int64],
    times: Floats,
    moved: Floats,
    transitions: Floats,
) -> None:
    for k in range(len(rows)):
        if _reach(trajectory, planets, orbits, rows, times, k):
            x, v = state_at(trajectory, times[k])
            store(moved[k], 0, x)
            store(moved[k], 3, v)
            for i in range(6 if len(transitions) else 0):
                project_partials(trajectory, times[k], i // 3, vec(_AXES[i % 3]), transitions[k, i])


@kernel
def _observe(
    trajectory: Trajectory,
    planets: Planets,
    orbits: Floats,
    rows: NDArray[np.int64],
    times: Floats,
    observers: Floats,
    lines: Floats,
    partials: Floats,
) -> None:
    for k in range(len(rows)):
        if _reach(trajectory, planets, orbits, rows, times, k):
            line, v = line_of_sight(trajectory, times[k], vec(observers[k]))
            store(lines[k], 0, line)
            axes = tangent_axes(unit(line))
            for i in range(2):
                angle_partials(trajectory, times[k], line, v, axes[i], partials[k, i])
