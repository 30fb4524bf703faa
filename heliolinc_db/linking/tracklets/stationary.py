"""Stationary sources: those seen in the same place on another night.

Standing still within one night proves nothing, since every outer-planet body does so twice a year.
"""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import kernel
from heliolinc_db.ragged import pick
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.vectors import dot, sub, vec

NIGHTS_AROUND = 8
SAME_PLACE_SIGMAS = 4.0
WIDEST_RAD = 2 * ARCSEC
_BAND_RAD = 20 * ARCSEC
_BAND_KEYS = 4  # from one band's keys to the next's
_PLACE = np.dtype([("key", "f8"), ("mjd_utc", "f8"), ("direction", "f8", 3)], align=True)


def same_place_rad(sigma_rad: NDArray[np.floating]) -> NDArray[np.float64]:
    return np.minimum(SAME_PLACE_SIGMAS * sigma_rad.astype(float), WIDEST_RAD)


def recurs(
    sources: NDArray[np.void], radius_rad: NDArray[np.float64], others: NDArray[np.void]
) -> NDArray[np.bool_]:
    """Which sources have one of `others` within their radius, on another night of the week.

    Both have mjd_utc, ra_deg and dec_deg. The sphere is swept in bands, each beside the next.
    """
    ours, in_turn = _by_band(sources)
    found = np.zeros(len(sources), bool)
    _sweep(ours, radius_rad[in_turn], ours if others is sources else _by_band(others)[0], found)
    found[in_turn] = found.copy()
    return found


def _by_band(rows: NDArray[np.void]) -> tuple[NDArray[np.void], NDArray[np.int64]]:
    """As PLACEs in the order of their keys, and that order."""
    places = np.empty(len(rows), _PLACE)
    places["direction"] = directions = unit_vectors(rows["ra_deg"], rows["dec_deg"])
    x, y, z = directions.T
    places["key"] = keys = _BAND_KEYS * np.floor(z / _BAND_RAD) + (0.6 * x + 0.8 * y)
    places["mjd_utc"] = rows["mjd_utc"]
    order = np.argsort(keys)
    return pick(places, order), order


@kernel
def _sweep(
    sources: NDArray[np.void],
    radius: NDArray[np.float64],
    others: NDArray[np.void],
    found: NDArray[np.bool_],
) -> None:
    for band in range(-1, 2):
        first = 0
        for k in range(len(sources)):
            source = sources[k]
            key = source.key + band * _BAND_KEYS
            while first < len(others) and others[first].key < key - 2 * WIDEST_RAD:
                first += 1
            for other in others[first:]:
                if found[k] or other.key > key + radius[k]:
                    break
                if NIGHT_DAYS < abs(source.mjd_utc - other.mjd_utc) < NIGHTS_AROUND - NIGHT_DAYS:
                    step = sub(vec(source.direction), vec(other.direction))
                    found[k] = dot(step, step) < radius[k] ** 2
