"""Many orbits at once: states at other times and positions on the sky, with their covariances.

Every function that moves orbits takes `pushes`, their forces other than gravity. That is one `Push`
for all, or an array with a row of its four numbers for each orbit. Zeros or NaNs mean gravity
alone.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliolinc_db.compiled import inlined, kernel
from heliolinc_db.orbits import nbody
from heliolinc_db.orbits.astrometry import angle_partials, line_of_sight
from heliolinc_db.orbits.nbody import Trajectory, cover, new_trajectory, state_at
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.planets import Planets, Push
from heliolinc_db.sky.vectors import load, store, tangent_axes, unit, vec

NO_PUSH = Push()
PUSH_SIZE = len(NO_PUSH)
_AXES = np.eye(3)
# In au a day squared. The usual drift and outgassing move a body far more than rounding does.
_DRIFT_STEP, _OUTGASSING_STEP = 1e-13, 1e-9


class _Requests(NamedTuple):
    trajectory: Trajectory
    planets: Planets
    states: Floats
    pushes: Floats
    epoch_mjd_tdb: Floats
    which: Ints  # the orbit that is wanted at each time
    mjd_tdb: Floats


def each_push(count: int, pushes: ArrayLike) -> Floats:
    """A row for each of so many orbits."""
    rows = np.full((count, PUSH_SIZE), pushes, float)
    rows[np.isnan(rows)] = 0.0
    return rows


def are_pushed(pushes: Floats) -> NDArray[np.bool_]:
    return np.asarray((abs(pushes[:, :3]) > 0).any(axis=1))


@inlined
def with_push(planets: Planets, push: Floats) -> Planets:
    forces = Push(np.float64(push[0]), np.float64(push[1]), np.float64(push[2]), push[3] > 0)
    return Planets(planets.first_mjd_tdb, planets.states, forces)


def _requests(
    planets: Planets,
    states: Floats,
    epochs: ArrayLike,
    times: ArrayLike,
    which: Ints | None,
    pushes: ArrayLike | None,
) -> _Requests:
    rows = np.arange(len(states)) if which is None else np.array(which, np.int64)
    epochs, times = np.full(len(states), epochs, float), np.full(len(rows), times, float)
    states = np.array(states, float, order="C")
    pushes = each_push(len(states), planets.push if pushes is None else pushes)
    return _Requests(new_trajectory(), planets, states, pushes, epochs, rows, times)


def propagate(
    planets: Planets,
    states: Floats,
    epoch_mjd_tdb: ArrayLike,
    mjd_tdb: ArrayLike,
    which: Ints | None = None,
    *,
    partials: bool = False,
    pushes: ArrayLike | None = None,
) -> tuple[Floats, Floats]:
    """The state of orbit `which[k]` at `mjd_tdb[k]`, and on request its 6 x 6 transition matrix.

    `planets` must span all epochs and times. `which` defaults to every orbit once; keep an orbit's
    rows together, since it is integrated once for each run of them. After an impact it is NaN.
    `pushes` defaults to the one that `planets` holds.
    """
    wanted = _requests(planets, states, epoch_mjd_tdb, mjd_tdb, which, pushes)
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
    *,
    pushes: ArrayLike | None = None,
) -> tuple[Floats, Floats]:
    """Like `propagate`, but as seen from heliocentric `observers`, one for each time.

    Returns astrometric vectors from observer to body (au), and the 2 x 6 partials of their
    direction, east and north, with respect to the state at the epoch.
    """
    wanted = _requests(planets, states, epoch_mjd_tdb, mjd_tdb, which, pushes)
    lines = np.full((len(wanted.which), 3), np.nan)
    partials = np.full((len(lines), 2, 6), np.nan)
    _observe(wanted, np.array(observers, float, order="C"), lines, partials)
    return lines, partials


def push_partials(
    planets: Planets,
    states: Floats,
    epoch_mjd_tdb: ArrayLike,
    mjd_tdb: ArrayLike,
    which: Ints,
    pushes: ArrayLike,
) -> Floats:
    """The 6 x 3 partials of `propagate`'s states with respect to A1, A2 and A3, by differences."""
    pushes = each_push(len(states), pushes)
    steps = np.where(pushes[:, 3] > 0, _OUTGASSING_STEP, _DRIFT_STEP)
    nudged = pushes[:, None] + steps[:, None, None] * np.eye(4, PUSH_SIZE, -1)
    moved, _ = propagate(
        planets,
        np.repeat(states, 4, axis=0),
        np.repeat(np.full(len(states), epoch_mjd_tdb), 4),
        np.tile(np.full(len(which), mjd_tdb), 4),
        (4 * which + np.arange(4)[:, None]).ravel(),
        pushes=nudged.reshape(-1, PUSH_SIZE),
    )
    moved = moved.reshape(4, -1, 6).transpose(1, 2, 0)
    return (moved[..., 1:] - moved[..., :1]) / steps[which, None, None]


def state_covariances(
    planets: Planets,
    states: Floats,
    epoch_mjd_tdb: ArrayLike,
    mjd_tdb: ArrayLike,
    which: Ints,
    pushes: ArrayLike,
    covariances: Floats,
) -> Floats:
    """Those of `propagate`'s states, from the 9 x 9 ones of the state, A1, A2 and A3."""
    orbits = planets, states, epoch_mjd_tdb, mjd_tdb, which
    by_state = propagate(*orbits, partials=True, pushes=pushes)[1]
    partials = np.concatenate([by_state, push_partials(*orbits, pushes)], axis=2)
    return carry_covariance(partials, covariances[which])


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
    planets = with_push(wanted.planets, wanted.pushes[orbit])
    return math.isfinite(mjd_tdb) and cover(wanted.trajectory, planets, mjd_tdb, mjd_tdb)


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
