"""HEALPix pixels, in the nested scheme and the equatorial frame.

Tables hold the pixel at nside 32768, as the MPC's database does. Dropping two bits halves nside.
"""

from typing import Any

import numpy as np

from heliolinc_db.ragged import Floats, Ints

ORDER = 15
PIXEL_COUNT = 12 * 4**ORDER


def healpix_of(vectors: Floats) -> Ints:
    return _healpy().vec2pix(2**ORDER, *np.moveaxis(vectors, -1, 0), nest=True)


def coarsen(healpix: Ints, order: int) -> Ints:
    return healpix >> 2 * (ORDER - order)


def centres(pixels: Ints, order: int) -> Floats:
    return np.stack(_healpy().pix2vec(2**order, pixels, nest=True), axis=-1)


def with_neighbours(pixel: int, order: int) -> Ints:
    """A pixel and the seven or eight that touch it."""
    around = _healpy().get_all_neighbours(2**order, pixel, nest=True)
    return np.append(around[around >= 0], pixel)


def _healpy() -> Any:
    """It is slow to import, and most commands only compare the pixels that are stored."""
    import healpy

    return healpy
