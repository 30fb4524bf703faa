"""HEALPix pixels, in the nested scheme and the equatorial frame.

Tables hold the pixel at nside 32768, as the MPC's database does. Dropping two bits halves nside.
"""

import numpy as np

from heliolinc_db.ragged import Floats, Ints

ORDER = 15
PIXEL_COUNT = 12 * 4**ORDER
_SIDE = 2**ORDER
_SPREAD = np.zeros(1, np.int64)  # each number under _SIDE, with a zero before each of its bits
for _bit in range(ORDER):
    _SPREAD = np.append(_SPREAD, _SPREAD + 4**_bit)


def healpix_of(vectors: Floats) -> Ints:
    """healpy's `vec2pix` (Gorski et al. 2005), since importing that takes longer than most jobs."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    across2 = x * x + y * y
    length2 = across2 + z * z
    z = z / np.sqrt(length2)
    quarters = np.arctan2(y, x) / (np.pi / 2)
    quarters = np.where(quarters < 0, quarters + 4, quarters)
    quarters = np.where(quarters < 4, quarters, 0.0)
    # In the belt, a pixel lies between two rising and two falling lines.
    rising = (_SIDE * (0.5 + quarters - 0.75 * z)).astype(np.int64)
    falling = (_SIDE * (0.5 + quarters + 0.75 * z)).astype(np.int64)
    up, down = rising >> ORDER, falling >> ORDER
    face = np.where(up == down, up | 4, np.where(up < down, up, down + 8))
    column = falling & _SIDE - 1
    row = ~rising & _SIDE - 1
    # In a cap, it is counted from the two sides of its face that meet at the pole.
    quarter = quarters.astype(np.int64)
    from_pole = _SIDE * np.sqrt(3 * across2 / length2 / (1 + abs(z)))
    west = np.minimum(((quarters - quarter) * from_pole).astype(np.int64), _SIDE - 1)
    east = np.minimum(((1 - (quarters - quarter)) * from_pole).astype(np.int64), _SIDE - 1)
    caps = [z > 2 / 3, z < -2 / 3]
    face = np.select(caps, [quarter, quarter + 8], face)
    column = np.select(caps, [_SIDE - 1 - east, west], column)
    row = np.select(caps, [_SIDE - 1 - west, east], row)
    return face << 2 * ORDER | _SPREAD[column] | _SPREAD[row] << 1


def coarsen(healpix: Ints, order: int) -> Ints:
    return healpix >> 2 * (ORDER - order)


def centres(pixels: Ints, order: int) -> Floats:
    """Likewise its `pix2vec`."""
    side = 2**order
    face = pixels >> 2 * order
    inside = pixels & side * side - 1
    column, row = (np.searchsorted(_SPREAD, inside >> k & _SPREAD[-1]) for k in (0, 1))
    ring = (2 + face // 4) * side - column - row - 1  # from the north pole
    in_quarter = np.minimum(np.minimum(ring, 4 * side - ring), side)  # of the ring's pixels
    from_pole = np.where(
        in_quarter < side, (in_quarter / side) ** 2 / 3, 1 - abs(2 - ring / side) * 2 / 3
    )
    eighths = 2 * (face % 4) + (face // 4 != 1) + (column - row) / in_quarter
    across = np.sqrt(from_pole * (2 - from_pole))
    z = np.copysign(1 - from_pole, 2 * side - ring)
    angle = eighths * (np.pi / 4)
    return np.stack([across * np.cos(angle), across * np.sin(angle), z], axis=-1)


def with_neighbours(pixel: int, order: int) -> Ints:
    """A pixel and the seven or eight that touch it."""
    import healpy

    around = healpy.get_all_neighbours(2**order, pixel, nest=True)
    return np.append(around[around >= 0], pixel)
