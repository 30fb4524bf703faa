"""Many orbits at once: states at other times and positions on the sky, with their covariances."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from heliolinc_db.compiled import inlined, kernel
from heliolinc_db.orbits import nbody
from heliolinc_db.orbits.astrometry import angle_partials, line_of_sight
from heliolinc_db.orbits.nbody import Trajectory, cover, new_trajectory, state_at
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.planets import Planets
from heliolinc_db.sky.vectors import load, store, tangent_axes, unit, vec

_AXES = np.eye(3)


class _Requests(NamedTuple):
    trajectory: Trajectory
    planets: Planets
    states: Floats
    epoch_mjd_tdb: Floats
    which: Ints  # the orbit that is wanted at each time
    mjd_tdb: Floats


def _requests(
    planets: Planets, states: Floats, epochs: ArrayLike, times: ArrayLike, which: Ints | None
) -> _Requests:
    rows = np.arange(len(states)) if which is None else np.array(which, np.int64)
    epochs, times = np.full(len(states), epochs, float), np.full(len(rows), times, float)
    states = np.array(states, float, order="C")
    return _Requests(new_trajectory(), planets, states, epochs, rows, times)


def propagate(
    planets: Planets,
    states: Floats,
    epoch_mjd_tdb: ArrayLike,
    mjd_tdb: ArrayLike,
    which: Ints | None = None,
    *,
    partials: bool = False,
) -> tuple[Floats, Floats]:
    """The state of orbit `which[k]` at `mjd_tdb[k]`, and on request its 6 x 6 transition matrix.

    `planets` must span all epochs and times. `which` defaults to every orbit once; keep an orbit's
    rows together, since it is integrated once for each run of them. After an impact it is NaN.
    """
    wanted = _requests(planets, states, epoch_mjd_tdb, mjd_tdb, which)
    moved = np.full((len(wanted.which), 6), np.nan)
    transitions = np.full((len(wanted.which) if partials else 0, 6, 6), np.nan)
    _propagate(wanted, moved, transitions)
    return moved, transitions


def observe(
    planets: Planets,
    states: Floats,
    epoch_mjd_tdb: ArrayLike,
    mjd_tdb: ArrayLike,
    observers: Floats,
    which: Ints | None = None,
) -> tuple[Floats, Floats]:
    """Like `propagate`, but as seen from heliocentric `observers`, one for each time.

    Returns astrometric vectors from observer to body (au), and the 2 x 6 partials of their
    direction, east and north, with respect to the state at the epoch.
    """
    wanted = _requests(planets, states, epoch_mjd_tdb, mjd_tdb, which)
    lines = np.full((len(wanted.which), 3), np.nan)
    partials = np.full((len(lines), 2, 6), np.nan)
    _observe(wanted, np.array(observers, float, order="C"), lines, partials)
    return lines, partials


def carry_covariance(partials: Floats, covariances: Floats) -> Floats:
    """The covariances of whatever `partials` are the derivatives of."""
    return partials @ covariances @ partials.swapaxes(-1, -2)


@inlined
def _reach(wanted: _Requests, k: int) -> bool:
    orbit = wanted.which[k]
    if k == 0 or orbit != wanted.which[k - 1]:
        x, v = load(wanted.states[orbit], 0), load(wanted.states[orbit], 3)
        nbody.begin_trajectory(wanted.trajectory, wanted.epoch_mjd_tdb[orbit], x, v)
    mjd_tdb = wanted.mjd_tdb[k]
    return math.isfinite(mjd_tdb) and cover(wanted.trajectory, wanted.planets, mjd_tdb, mjd_tdb)


@kernel
def _propagate(wanted: _Requests, moved: Floats, transitions: Floats) -> None:
    for k, mjd_tdb in enumerate(wanted.mjd_tdb):
        if _reach(wanted, k):
            x, v = state_at(wanted.trajectory, mjd_tdb)
            store(moved[k], 0, x)
            store(moved[k], 3, v)
            for i in range(6 if len(transitions) else 0):
                axis = vec(_AXES[i % 3])
                nbody.project_partials(wanted.trajectory, mjd_tdb, i // 3, axis, transitions[k, i])


@kernel
def _observe(wanted: _Requests, observers: Floats, lines: Floats, partials: Floats) -> None:
    for k, mjd_tdb in enumerate(wanted.mjd_tdb):
        if _reach(wanted, k):
            line, v = line_of_sight(wanted.trajectory, mjd_tdb, vec(observers[k]))
            store(lines[k], 0, line)
            axes = tangent_axes(unit(line))
            for i in range(2):
                angle_partials(wanted.trajectory, mjd_tdb, line, v, axes[i], partials[k, i])
