"""Stationary sources: those seen in the same place on another night.

Standing still within one night proves nothing, since every outer-planet body does so twice a year.
"""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import kernel
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.vectors import dot, sub, vec

NIGHTS_AROUND = 8
SAME_PLACE_SIGMAS = 4.0
WIDEST_RAD = 2 * ARCSEC
_BAND_RAD = 60 * ARCSEC


def same_place_rad(sigma_rad: NDArray[np.floating]) -> NDArray[np.float64]:
    return np.minimum(SAME_PLACE_SIGMAS * sigma_rad.astype(float), WIDEST_RAD)


def recurs(
    sources: NDArray[np.void], radius_rad: NDArray[np.float64], others: NDArray[np.void]
) -> NDArray[np.bool_]:
    """Which sources have one of `others` within their radius, on another night of the week.

    Both have mjd_utc, ra_deg and dec_deg. The sphere is swept in bands, twice, so that every close
    pair shares a band once.
    """
    ours, theirs = (unit_vectors(rows["ra_deg"], rows["dec_deg"]) for rows in (sources, others))
    found = np.zeros(len(sources), bool)
    for shift in (0.0, 0.5):
        our_keys, their_keys = _keys(ours, shift), _keys(theirs, shift)
        order, in_turn = np.argsort(their_keys), np.argsort(our_keys)
        _sweep(
            in_turn,
            np.column_stack([ours, sources["mjd_utc"], our_keys]),
            radius_rad,
            np.column_stack([theirs, others["mjd_utc"], their_keys]).take(order, axis=0),
            found,
        )
    return found


def _keys(directions: NDArray[np.float64], shift: float) -> NDArray[np.float64]:
    x, y, z = directions.T
    return 4 * np.floor(z / _BAND_RAD + shift) + (0.6 * x + 0.8 * y)


_MJD, _KEY = 3, 4  # the columns after a direction


@kernel
def _sweep(
    in_turn: NDArray[np.int64],
    sources: NDArray[np.float64],
    radius: NDArray[np.float64],
    others: NDArray[np.float64],
    found: NDArray[np.bool_],
) -> None:
    first = 0
    for k in in_turn:
        source = sources[k]
        while first < len(others) and others[first, _KEY] < source[_KEY] - 2 * WIDEST_RAD:
            first += 1
        for other in others[first:]:
            if found[k] or other[_KEY] > source[_KEY] + radius[k]:
                break
            if NIGHT_DAYS < abs(source[_MJD] - other[_MJD]) < NIGHTS_AROUND - NIGHT_DAYS:
                step = sub(vec(source), vec(other))
                found[k] = dot(step, step) < radius[k] ** 2
