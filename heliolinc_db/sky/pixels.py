"""HEALPix pixels, in the nested scheme and the equatorial frame.

Tables hold the pixel at nside 32768, as the MPC's database does. Dropping two bits halves nside.
"""

import numpy as np

from heliolinc_db.ragged import Floats, Ints

ORDER = 15
PIXEL_COUNT = 12 * 4**ORDER


def healpix_of(vectors: Floats) -> Ints:
    """Gorski et al. 2005, section 4. healpy does the same, but is slow to import."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    across = np.hypot(x, y)
    length, side = np.hypot(across, z), 2**ORDER
    z, quarters = z / length, np.arctan2(y, x) * (2 / np.pi) % 4 % 4
    # In the belt, pixel edges are straight lines in longitude and z, rising and falling.
    rising, falling = ((side * (0.5 + quarters + k * z)).astype(np.int64) for k in (-0.75, 0.75))
    a, b = rising >> ORDER, falling >> ORDER
    face = np.where(a == b, a | 4, np.where(a < b, a, b + 8))
    i, j = falling % side, side - 1 - rising % side
    # In a cap, they are counted from the pole.
    quarter = quarters.astype(np.int64)
    reach = side * across / length * np.sqrt(3 / (1 + abs(z)))
    p = np.minimum(((quarters - quarter) * reach).astype(np.int64), side - 1)
    q = np.minimum(((1 - quarters + quarter) * reach).astype(np.int64), side - 1)
    caps = [z > 2 / 3, z < -2 / 3]
    face = np.select(caps, [quarter, quarter + 8], face)
    i, j = np.select(caps, [side - 1 - q, p], i), np.select(caps, [side - 1 - p, q], j)
    return face << 2 * ORDER | _spread(i) | _spread(j) << 1


def _spread(numbers: Ints) -> Ints:
    """Move bit k of each to bit 2k."""
    for shift, mask in ((8, 0x00FF00FF), (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
        numbers = (numbers | numbers << shift) & mask
    return numbers


def coarsen(healpix: Ints, order: int) -> Ints:
    return healpix >> 2 * (ORDER - order)


def centres(pixels: Ints, order: int) -> Floats:
    import healpy  # Only the paper's method and very large runs need it.

    return np.stack(healpy.pix2vec(2**order, pixels, nest=True), axis=-1)


def with_neighbours(pixel: int, order: int) -> Ints:
    """A pixel and the seven or eight that touch it."""
    import healpy

    around = healpy.get_all_neighbours(2**order, pixel, nest=True)
    return np.append(around[around >= 0], pixel)
