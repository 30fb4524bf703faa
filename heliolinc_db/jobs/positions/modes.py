"""The six modes of a span's error, for bodies whose error is more than a 6 x 6 covariance.

A candidate has an offset for each sampled orbit, and a linkage with A1, A2 and A3 has nine. The
modes are the six mixtures of those that a station would see most of.
"""

import numpy as np

from heliolinc_db.jobs.followup.bodies import Candidates, Linkages
from heliolinc_db.jobs.followup.hazards import full_covariances
from heliolinc_db.known.spans import N_MODES
from heliolinc_db.orbits.kepler import kepler_states
from heliolinc_db.orbits.propagate import are_pushed, propagate, push_partials
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.constants import EARTH_RADIUS_AU, LIGHT_AU_PER_DAY
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.planets import earth_states

_NEAR_EARTH_AU = 0.03  # Our choice: beyond it, the planets move a candidate's samples alike.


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
    offsets = np.einsum("ntip,nkp->nkti", partials[:, :3].reshape(*times.shape, 3, -1), changes)
    lines = (moved - earth_states(planets, times.ravel()))[:, :3].reshape(len(times), 1, -1, 3)
    modes[is_pushed] = _principal(offsets, offsets, lines)


def set_sampled_modes(bodies: Candidates, body: Ints, mjd_tdb: Floats, modes: Floats) -> None:
    """A sample's offset from the central orbit is scaled by the ratio of their distances.

    At the central orbit's distance it then subtends the true angle, from any station.
    """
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

    earth = earth_states(planets, mjd_tdb.ravel())[:, :3].reshape(len(body), 1, -1, 3)
    lines = moved[..., :3] - earth
    distances = np.sqrt(_dot(lines, lines))
    lines -= moved[..., 3:] * (distances / LIGHT_AU_PER_DAY)
    weights = bodies.rows["weight"][body]
    scales = np.sqrt(weights / weights.sum(axis=1, keepdims=True))[..., None, None]
    seen = (lines[:, 1:] - lines[:, :1]) * (scales * distances[:, :1] / distances[:, 1:])
    delays = _dot(seen, lines[:, :1]) / (distances[:, :1] * LIGHT_AU_PER_DAY)
    modes[:] = _principal(seen + moved[:, :1, :, 3:] * delays, seen, lines[:, :1])


def _principal(offsets: Floats, seen: Floats, lines: Floats) -> Floats:
    """From [body, offset, time, axis] to [body, time, axis, mode]. Each time counts alike.

    `seen` are the offsets with light time, and `lines` lead from the geocentre to the body. An
    offset that is NaN, as after an impact, is left out.
    """
    count, n_offsets, n_times, _ = offsets.shape
    squares = _dot(lines, lines)
    hidden = 1 - EARTH_RADIUS_AU / np.sqrt(squares)  # Parallax shows the rest of a radial offset.
    seen = seen - lines * (_dot(seen, lines) * (hidden / squares))
    seen[np.isnan(seen)] = 0
    seen /= np.sqrt(np.einsum("nkti,nkti->nt", seen, seen) + 1e-60)[:, None, :, None]
    seen = seen.reshape(count, n_offsets, -1)
    axes = np.linalg.eigh(seen.swapaxes(1, 2) @ seen)[1][..., -N_MODES:]
    mixtures = np.linalg.qr(seen @ axes)[0]
    flat = np.where(np.isnan(offsets), 0, offsets).reshape(count, n_offsets, -1)
    return (flat.swapaxes(1, 2) @ mixtures).reshape(count, n_times, 3, N_MODES)


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...i,...i", a, b)[..., None]
