"""Which small cells of the sky hold a detection, on each station night.

It is a hashed table of bits, so it can say "occupied" of an empty cell but never the reverse. In a
sparse archive it answers most questions for a fraction of what a tree costs.
"""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import inlined, kernel
from heliolinc_db.sky.vectors import Vector

CELLS_PER_RADIAN = 512
MOST_CELLS = 48  # A larger box is taken to be occupied.


def occupancy(directions: NDArray[np.float64], starts: NDArray[np.int64]) -> NDArray[np.uint8]:
    """A station night is a run of directions, and is known by its start."""
    bits = np.zeros(1 << len(directions).bit_length(), np.uint8)
    _mark(directions, starts, bits)
    return bits


@inlined
def _cell(coordinate: float) -> int:
    return int((coordinate + 2) * CELLS_PER_RADIAN)


@inlined
def _bit(bits: NDArray[np.uint8], night_start: int, x: int, y: int, z: int) -> int:
    key = ((night_start << 11 | x) << 11 | y) << 11 | z
    return (key * 0x2545F4914F6CDD1D >> 32) & (8 * len(bits) - 1)


@kernel
def _mark(
    directions: NDArray[np.float64], starts: NDArray[np.int64], bits: NDArray[np.uint8]
) -> None:
    for k in range(len(starts) - 1):
        for place in directions[starts[k] : starts[k + 1]]:
            bit = _bit(bits, starts[k], _cell(place[0]), _cell(place[1]), _cell(place[2]))
            bits[bit >> 3] |= 1 << (bit & 7)


@inlined
def may_be_occupied(bits: NDArray[np.uint8], night_start: int, low: Vector, high: Vector) -> bool:
    first = _cell(low[0]), _cell(low[1]), _cell(low[2])
    stop = _cell(high[0]) + 1, _cell(high[1]) + 1, _cell(high[2]) + 1
    if (stop[0] - first[0]) * (stop[1] - first[1]) * (stop[2] - first[2]) > MOST_CELLS:
        return True
    found = 0
    for x in range(first[0], stop[0]):
        for y in range(first[1], stop[1]):
            for z in range(first[2], stop[2]):
                bit = _bit(bits, night_start, x, y, z)
                found |= bits[bit >> 3] >> (bit & 7)
    return found & 1 == 1
