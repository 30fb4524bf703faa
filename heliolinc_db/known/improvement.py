"""A better orbit of a known object, from its catalogue orbit and our observations of it.

The catalogue's orbit is a prior on the state at the middle of our arc, with the errors of
`orbits.py`. Its lag is a shift in time, the growth of its lag a change of the orbit's size, and its
spread and floor are independent changes of position and of velocity. With that prior written as
state + root z, Gauss-Newton steps minimise |z|^2 plus the chi-square of the observations.
"""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.known.orbits import FLOOR_RAD, KnownOrbitArray, forecast, sky_axes
from heliolinc_db.orbits import astrometry as measured
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.elements import element_sigmas
from heliolinc_db.orbits.propagate import observe, propagate
from heliolinc_db.ragged import Floats, Ints, elements_of_runs, pick, starts_of
from heliolinc_db.sky.constants import AU_KM, GM_SUN
from heliolinc_db.sky.planets import Planets

GAINS = ("catalog_sigma_km", "sigma_km", "shift_km", "catalog_sigma_a_au", "improved_sigma_a_au")
IMPROVED = np.dtype(
    [("epoch_mjd_tdb", "f8"), ("state", "f8", 6), ("covariance", "f8", (6, 6)),
     *((name, "f8") for name in GAINS)]
)  # fmt: skip
"""The state is NaN where the steps did not converge."""
_MOST_STEPS = 8
_CONVERGED_CHI2 = 0.01  # of a step


def improve(
    planets: Planets, orbits: KnownOrbitArray, astrometry: AstrometryArray, starts: Ints
) -> NDArray[np.void]:
    """Each orbit has a run of observations, in order of time."""
    middle = astrometry[(starts[:-1] + starts[1:]) // 2]
    epochs = middle["mjd_tdb"]
    priors, roots = _priors(planets, orbits, epochs, middle["observer"])
    z = np.zeros((len(orbits), 6))
    normals = np.tile(np.eye(6), (len(orbits), 1, 1))
    pending = np.flatnonzero(np.isfinite(roots).all(axis=(1, 2)))
    is_done = np.zeros(len(orbits), bool)
    for _ in range(_MOST_STEPS):
        if not len(pending):
            break
        sizes = np.diff(starts)[pending]
        seen = pick(astrometry, elements_of_runs(starts[pending], sizes))
        states = priors[pending] + np.vecdot(roots[pending], z[pending, None])
        sums = normal_equations(planets, states, epochs[pending], roots[pending], seen, sizes)
        is_finite = np.isfinite(sums).all(axis=(1, 2))
        pending = pending[is_finite]
        normals[pending] = sums[is_finite, :6, :6] + np.eye(6)
        pull = sums[is_finite, :6, 6] - z[pending]
        step = np.linalg.solve(normals[pending], pull[..., None])[..., 0]
        z[pending] += step
        is_done[pending] = np.vecdot(step, pull) < _CONVERGED_CHI2
        pending = pending[~is_done[pending]]

    out = np.full(len(orbits), np.nan, IMPROVED)
    priors, roots = priors[is_done], roots[is_done]
    change = np.vecdot(roots, z[is_done, None])
    before = roots @ roots.swapaxes(1, 2)
    after = roots @ np.linalg.solve(normals[is_done], roots.swapaxes(1, 2))
    out["epoch_mjd_tdb"] = epochs
    out["state"][is_done] = priors + change
    out["covariance"][is_done] = (after + after.swapaxes(1, 2)) / 2
    out["shift_km"][is_done] = np.linalg.norm(change[:, :3], axis=1) * AU_KM
    for sigma_km, sigma_a_au, covariances in (
        ("catalog_sigma_km", "catalog_sigma_a_au", before),
        ("sigma_km", "improved_sigma_a_au", after),
    ):
        variance = np.trace(covariances[:, :3, :3], axis1=1, axis2=2)
        out[sigma_km][is_done] = np.sqrt(variance) * AU_KM
        out[sigma_a_au][is_done] = element_sigmas(priors, covariances)["a_au"]
    return out


def _priors(
    planets: Planets, orbits: KnownOrbitArray, epochs: Floats, observers: Floats
) -> tuple[Floats, Floats]:
    """The catalogue's states at the epochs, and square roots of their covariances."""
    states, transitions = propagate(
        planets, orbits["state"], orbits["epoch_mjd_tdb"], epochs, partials=True
    )
    errors = forecast(planets, orbits, np.arange(len(orbits)), epochs, observers)
    x, v = states[:, :3], states[:, 3:]
    r = np.linalg.norm(x, axis=1, keepdims=True)
    lag = np.hstack([v, -GM_SUN * x / r**3]) * errors["lag_days"][:, None]
    size = np.hstack([x, -v / 2]) * orbits["lag_rate"][:, None] / 1.5  # Kepler's third law
    spread = np.hypot(errors["spread_au"], FLOOR_RAD * np.linalg.norm(errors["line"], axis=1))
    turning = np.linalg.norm(v, axis=1, keepdims=True) / r
    spreads = spread[:, None] * np.hstack([np.ones_like(x), turning * np.ones_like(x)])
    changes = [
        orbits["rounding"] @ transitions.swapaxes(1, 2),
        lag[:, None],
        size[:, None],
        spreads[:, None] * np.eye(6),
    ]
    stacked = np.concatenate(changes, axis=1)
    is_finite = np.isfinite(stacked).all(axis=(1, 2))
    roots = np.full((len(orbits), 6, 6), np.nan)
    roots[is_finite] = np.swapaxes(np.linalg.qr(stacked[is_finite], mode="r"), 1, 2)
    return states, roots


def normal_equations(
    planets: Planets,
    states: Floats,
    epochs: Floats,
    roots: Floats,
    seen: AstrometryArray,
    sizes: Ints,
) -> Floats:
    """For each orbit, the 7 x 7 sums of products of the weighted partials by z, and residuals."""
    which = np.repeat(np.arange(len(states)), sizes)
    lines, partials = observe(planets, states, epochs, seen["mjd_tdb"], seen["observer"], which)
    residuals = np.vecdot(sky_axes(lines), seen["direction"][:, None])
    rates = np.linalg.norm(states[:, 3:], axis=1)[which] / np.linalg.norm(lines, axis=1)
    shared = measured.FLOOR_RAD**2 + (rates * seen["clock_days"]) ** 2
    stated = np.stack([seen["sigma_east"], seen["sigma_north"]], axis=1).astype(float)
    rows = np.concatenate([partials @ roots[which], residuals[..., None]], axis=2)
    rows /= np.sqrt(stated**2 + shared[:, None])[..., None]
    return np.add.reduceat(rows.swapaxes(1, 2) @ rows, starts_of(sizes)[:-1])
