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
    """The inverse of `healpix_of`. The twelve faces are diamonds, in three rows of four."""
    side, face = 2**order, pixels >> 2 * order
    inside = pixels - (face << 2 * order)
    i, j = ((_gather(inside >> k) + 0.5) / side for k in (0, 1))
    ring = face // 4 + 2 - i - j  # from 0 at the north pole to 4 at the south
    width = np.minimum(np.minimum(ring, 4 - ring), 1)  # of a face there, against the belt's
    z = np.where(width < 1, np.sign(2 - ring) * (1 - width**2 / 3), (2 - ring) * 2 / 3)
    longitude = np.pi / 4 * (2 * (face % 4) + (face // 4 != 1) + (i - j) / width)
    across = np.sqrt((1 - z) * (1 + z))
    return np.stack([across * np.cos(longitude), across * np.sin(longitude), z], axis=-1)


def _gather(numbers: Ints) -> Ints:
    """Move bit 2k of each to bit k."""
    numbers = numbers & 0x55555555
    for shift, mask in ((1, 0x33333333), (2, 0x0F0F0F0F), (4, 0x00FF00FF), (8, 0x0000FFFF)):
        numbers = (numbers | numbers >> shift) & mask
    return numbers


def with_neighbours(pixel: int, order: int) -> Ints:
    """A pixel and the seven or eight that touch it."""
    import healpy  # Only the paper's method needs it.

    around = healpy.get_all_neighbours(2**order, pixel, nest=True)
    return np.append(around[around >= 0], pixel)
