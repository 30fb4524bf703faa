"""HEALPix pixels, in the nested scheme and the equatorial frame.

Tables hold the pixel at nside 32768, as the MPC's database does. Dropping two bits halves nside.
"""

import functools
import importlib.machinery
import importlib.util
from typing import Any

import numpy as np

from heliolinc_db.ragged import Floats, Ints

ORDER = 15
PIXEL_COUNT = 12 * 4**ORDER


def healpix_of(vectors: Floats) -> Ints:
    return _nested("vec2pix")(2**ORDER, *np.moveaxis(vectors, -1, 0))


def coarsen(healpix: Ints, order: int) -> Ints:
    return healpix >> 2 * (ORDER - order)


def centres(pixels: Ints, order: int) -> Floats:
    return np.stack(_nested("pix2vec")(2**order, pixels), axis=-1)


def with_neighbours(pixel: int, order: int) -> Ints:
    """A pixel and the seven or eight that touch it."""
    import healpy  # It is slow to import, and only the paper's search and tiles need this.

    around = healpy.get_all_neighbours(2**order, pixel, nest=True)
    return np.append(around[around >= 0], pixel)


@functools.cache
def _nested(name: str) -> Any:
    """One of healpy's functions, for the nested scheme.

    It is taken from healpy's compiled module where that has it. The package around that module
    loads much of astropy, which would add a second to every job.
    """
    package = importlib.util.find_spec("healpy")
    folders = package.submodule_search_locations if package else None
    spec = importlib.machinery.PathFinder.find_spec("healpy._healpy_pixel_lib", folders)
    if spec and spec.loader:
        compiled = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(compiled)
        if function := getattr(compiled, f"_{name}_nest", None):
            return function
    return functools.partial(getattr(importlib.import_module("healpy"), name), nest=True)
