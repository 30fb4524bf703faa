"""The six modes of a span's error, for bodies whose error is more than a 6 x 6 covariance.

A candidate has an offset for each sampled orbit, and a linkage with A1, A2 and A3 has nine.
"""

import numpy as np

from heliolinc_db.jobs.followup.bodies import Candidates, Linkages
from heliolinc_db.jobs.followup.hazards import full_covariances
from heliolinc_db.known.mixing import mix_samples
from heliolinc_db.known.spans import N_MODES
from heliolinc_db.orbits.kepler import kepler_states
from heliolinc_db.orbits.propagate import are_pushed, propagate, push_partials
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.planets import Planets, earth_states

_NEAR_EARTH_AU = 0.03  # Our choice: beyond it, the planets move a candidate's samples alike.
_NUDGE_SIGMAS = 0.1  # So small a change of a linkage's orbit is linear.


def independent_changes(covariances: Floats) -> Floats:
    """For each covariance, rows of one-sigma changes whose outer products add up to it."""
    sigmas = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    scales = np.where(sigmas > 0, sigmas, 1)
    correlations = np.nan_to_num(covariances / (scales[:, :, None] * scales[:, None]))
    variances, axes = np.linalg.eigh(correlations)
    return (scales[:, :, None] * axes * np.sqrt(np.maximum(variances, 0))[:, None]).swapaxes(1, 2)


def set_pushed_modes(bodies: Linkages, body: Ints, mjd_tdb: Floats, modes: Floats) -> None:
    if not (is_pushed := are_pushed(bodies.pushes)[body]).any():
        return
    chosen, back = np.unique(body[is_pushed], return_inverse=True)
    times = mjd_tdb[is_pushed]
    epochs = bodies.epoch_mjd_tdb[chosen]
    planets = planets_around(np.append(epochs, times))
    which = np.repeat(back, times.shape[1])
    orbits = planets, bodies.states[chosen], epochs, times.ravel(), which
    moved, by_state = propagate(*orbits, partials=True, pushes=bodies.pushes[chosen])
    partials = np.concatenate([by_state, push_partials(*orbits, bodies.pushes[chosen])], axis=2)
    changes = independent_changes(full_covariances(bodies.rows[chosen]))[back]
    nudges = np.einsum("ntip,nkp->nkti", partials.reshape(*times.shape, 6, -1), changes)
    centre = moved.reshape(len(times), 1, -1, 6)
    nudged = np.concatenate([centre, centre + _NUDGE_SIGMAS * nudges], axis=1)
    weights = np.full(changes.shape[:2], _NUDGE_SIGMAS**-2)
    modes[is_pushed] = _mixed(planets, times, nudged, weights)


def set_sampled_modes(bodies: Candidates, body: Ints, mjd_tdb: Floats, modes: Floats) -> None:
    states = np.concatenate([bodies.states[body, None], bodies.rows["state"][body]], axis=1)
    epochs = bodies.epoch_mjd_tdb[body]
    planets = planets_around(np.append(epochs, mjd_tdb))
    shape = (len(body), states.shape[1], mjd_tdb.shape[1])
    times = np.broadcast_to(mjd_tdb[:, None], shape)
    starts = np.repeat(states.reshape(-1, 6), shape[2], axis=0)
    moved = kepler_states(starts, (times - epochs[:, None, None]).ravel()).reshape(*shape, 6)
    at_epoch = bodies.states[body, :3] - earth_states(planets, epochs)[:, :3]
    if (near := np.linalg.norm(at_epoch, axis=1) < _NEAR_EARTH_AU).any():
        orbits = states[near].reshape(-1, 6)
        which = np.repeat(np.arange(len(orbits)), shape[2])
        since = np.repeat(epochs[near], shape[1])
        carried = propagate(planets, orbits, since, times[near].ravel(), which)[0]
        moved[near] = carried.reshape(-1, *shape[1:], 6)

    weights = bodies.rows["weight"][body]
    modes[:] = _mixed(planets, mjd_tdb, moved, weights / weights.sum(axis=1, keepdims=True))


def _mixed(planets: Planets, mjd_tdb: Floats, moved: Floats, weights: Floats) -> Floats:
    earth = earth_states(planets, mjd_tdb.ravel()).reshape(*mjd_tdb.shape, 6)
    out = np.empty((*mjd_tdb.shape, 3, N_MODES))
    work = np.empty((2, mjd_tdb.shape[1], 3, weights.shape[1]))
    mix_samples(moved, earth, weights, work, out)
    return out
