"""Stored orbits, made ready to predict with their errors and without their observations."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper
from heliolinc_db.linking.extend.grow import REACH_ARCS
from heliolinc_db.orbits.fit import Fit, begin_orbit, set_orbit
from heliolinc_db.orbits.nbody import set_partial
from heliolinc_db.orbits.normal import RESIDUAL, clear
from heliolinc_db.orbits.propagate import each_push
from heliolinc_db.sky.planets import Planets
from heliolinc_db.sky.vectors import load

LEAST_REACH_DAYS = 100.0  # as far as a linkage is followed, however short its arc
_ROUNDING = 1e-15

STORED_ORBIT = np.dtype(
    [("epoch_mjd_tdb", "f8"), ("state", "f8", 6), ("spread", "f8", (6, 6)), ("h_mag", "f8"),
     ("first_mjd", "f8"), ("last_mjd", "f8"), ("owner", "i8"), ("matched", "i8"), ("limits", "i8"),
     ("push", "f8", 4)],
    align=True,
)  # fmt: skip
"""`first_mjd` and `last_mjd` are the ends of its reach. The next three are the screen's."""
StoredOrbitArray = NDArray[np.void]


def reach_of(orbits: NDArray[np.void]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The first and last MJD at which each is looked for."""
    arc_days = orbits["last_mjd_utc"] - orbits["first_mjd_utc"] + 1
    reach = np.maximum(REACH_ARCS * arc_days, LEAST_REACH_DAYS)
    return orbits["first_mjd_utc"] - reach, orbits["last_mjd_utc"] + reach


def stored_orbits_of(orbits: NDArray[np.void]) -> StoredOrbitArray:
    """`orbits` has the clusters table's columns of orbit, magnitude and arc."""
    stored_orbits = np.zeros(len(orbits), STORED_ORBIT)
    for name in ("epoch_mjd_tdb", "state", "h_mag"):
        stored_orbits[name] = orbits[name]
    stored_orbits["first_mjd"], stored_orbits["last_mjd"] = reach_of(orbits)
    stored_orbits["spread"] = square_roots(orbits["covariance"])
    stored_orbits["push"] = each_push(len(orbits), orbits["push"])
    return stored_orbits


def square_roots(covariances: NDArray[np.float64]) -> NDArray[np.float64]:
    """Six one-sigma displacements each, by Cholesky's method.

    A variance that is no more than rounding counts as 0.
    """
    left, roots = covariances.transpose(1, 2, 0).copy(), np.zeros((6, 6, len(covariances)))
    for k in range(6):
        is_real = left[k, k] > _ROUNDING * covariances[:, k, k]
        roots[k, k:] = left[k, k:] / np.sqrt(np.where(is_real, left[k, k], np.inf))
        left[k:, k:] -= roots[k, k:, None] * roots[k, None, k:]
    return roots.transpose(2, 0, 1)


@helper
def begin_stored(fit: Fit, planets: Planets, stored: Record) -> None:
    """Make `fit` this orbit, with the parameters of its fit and no terms."""
    set_orbit(fit.orbit[0], stored.epoch_mjd_tdb, load(stored.state, 0), load(stored.state, 3))
    fit.orbit[0].n_terms = 0
    begin_orbit(fit.trajectory, planets, fit.orbit[0])


@helper
def spread_stored(fit: Fit, stored: Record) -> None:
    """Then make its parameters the six displacements, whose covariance is the identity."""
    clear(fit.factor)
    for k in range(RESIDUAL):
        fit.factor[k, k] = 1.0
        set_partial(fit.trajectory, k, load(stored.spread[k], 0), load(stored.spread[k], 3))
