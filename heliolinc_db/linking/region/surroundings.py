"""The background of each lunation and pixel, kept for work regions that hold too little to show it.

A region that was read along tracks has no more than a sliver of the sources around each row.
"""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import lookup, pick
from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.sky.pixels import coarsen

ORDER = 5  # Our choice: two degrees across, about what the densities are measured over.
DENSITIES = ("crowding", "month_days", "exposure_density")  # as in a row's CONTEXT
SURROUNDING = np.dtype([("lunation", "i4"), ("pixel", "i4"), *((name, "f4") for name in DENSITIES)])
Surroundings = NDArray[np.void]
NO_SURROUNDINGS: Surroundings = np.zeros(0, SURROUNDING)


def _keys(lunations: NDArray[np.integer], pixels: NDArray[np.integer]) -> NDArray[np.int64]:
    return lunations.astype(np.int64) << 32 | pixels


def _keys_of(stored: NDArray[np.void]) -> NDArray[np.int64]:
    return _keys(lunation_of_night(stored["night"]), coarsen(stored["healpix"], ORDER))


def surroundings_of(
    stored: NDArray[np.void], context: NDArray[np.void], which: NDArray[np.bool_]
) -> Surroundings:
    """The means over some rows of a region that was read whole."""
    keys, back, counts = np.unique(_keys_of(stored)[which], return_inverse=True, return_counts=True)
    out = np.empty(len(keys), SURROUNDING)
    out["lunation"], out["pixel"] = keys >> 32, keys & 0xFFFFFFFF
    for name in DENSITIES:
        out[name] = np.bincount(back, context[name][which], len(keys)) / counts
    return out


def around_each(stored: NDArray[np.void], surroundings: Surroundings) -> Surroundings:
    """For each row, that of its lunation and pixel, or else the median of all."""
    usual = np.zeros(1, SURROUNDING)
    for name in DENSITIES:
        usual[name] = np.median(surroundings[name])
    places = lookup(_keys(surroundings["lunation"], surroundings["pixel"]), _keys_of(stored))
    return pick(np.append(surroundings, usual), places)
