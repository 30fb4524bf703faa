"""Gauss's method: up to three rough orbits through three directions (Danby 1992, section 7.3)."""

import numpy as np

from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.constants import GM_SUN, LIGHT_AU_PER_DAY

NEAREST_AU = 0.005  # The observer's own orbit is always a root.
NEARLY_REAL = 0.05  # Our choice: noise can push a double root this far off the real axis.


def gauss_orbits(
    mjd_tdb: Floats, directions: Floats, observers: Floats
) -> tuple[Ints, Floats, Floats]:
    """For n triples in order of time, with shapes (n, 3), (n, 3, 3) and (n, 3, 3).

    Returns for each solution the number of its triple, its epoch and its state.
    """
    before, after = mjd_tdb[:, 0] - mjd_tdb[:, 1], mjd_tdb[:, 2] - mjd_tdb[:, 1]
    volume = np.linalg.det(directions)
    usable = np.flatnonzero((before < 0) & (after > 0) & (abs(volume) > 1e-18))
    mjd_tdb, directions, observers, before, after = (
        a[usable] for a in (mjd_tdb, directions, observers, before, after)
    )
    span = after - before
    # x2 = c1 x1 + c3 x3, where c = plain + curved GM / r^3. Ranges follow from the dual basis.
    plain = np.stack([after / span, -np.ones_like(span), -before / span], axis=1)
    curved = plain * np.stack([span**2 - after**2, 0 * span, span**2 - before**2], axis=1) / 6
    projections = observers @ np.linalg.inv(directions)
    a, b = np.vecdot(plain, projections[..., 1]), GM_SUN * np.vecdot(curved, projections[..., 1])
    foot = np.vecdot(observers[:, 1], directions[:, 1])
    site2 = np.vecdot(observers[:, 1], observers[:, 1])
    # Lagrange's equation: r^8 - (a^2 + 2 a foot + R^2) r^6 - 2 b (a + foot) r^3 - b^2 = 0.
    companion = np.tile(np.eye(8, k=-1), (len(usable), 1, 1))
    companion[:, 0, 1] = a * a + 2 * a * foot + site2
    companion[:, 0, 4] = 2 * b * (a + foot)
    companion[:, 0, 7] = b * b
    roots = np.linalg.eigvals(companion)
    which, place = np.nonzero((abs(roots.imag) < NEARLY_REAL * roots.real) & (roots.imag >= 0))
    pull = GM_SUN / roots.real[which, place] ** 3
    c = plain[which] + curved[which] * pull[:, None]
    ranges = -np.einsum("ni,nij->nj", c, projections[which]) / c
    x = observers[which] + ranges[..., None] * directions[which]
    lags = np.stack([before[which], after[which]], axis=1)
    f, g = 1 - pull[:, None] * lags**2 / 2, lags - pull[:, None] * lags**3 / 6
    v = (f[:, :1] * x[:, 2] - f[:, 1:] * x[:, 0]) / (f[:, :1] * g[:, 1:] - f[:, 1:] * g[:, :1])
    real = (ranges > NEAREST_AU).all(axis=1)
    epochs = mjd_tdb[which, 1] - ranges[:, 1] / LIGHT_AU_PER_DAY
    return usable[which][real], epochs[real], np.hstack([x[:, 1], v])[real]
