"""Cutting the sky into tiles of about equal work, where a block is too much for a unit.

A tile is a set of pixels, as a partition is. Margins are searched twice, so tiles are as few and
as round as the budget allows. The numbers here are our choice.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints
from heliolinc_db.sky.constants import DEGREE
from heliolinc_db.sky.pixels import centres
from heliolinc_db.store.runs.units import TILE_ORDER

SKY_PIXELS = 12 * 4**TILE_ORDER
FEWEST_PIXELS = 8  # 5 degrees across: a smaller tile would hold too little of a track
MOST_AREAS = 4  # No tile reads more than so many times its own pixels.
# A margin is at least the pixels that touch the tile, which hold two weeks of the belt's motion
# between two tiles. It is wider for as long as that is cheap.
NARROWEST_RAD, WIDEST_RAD = 3 * DEGREE, 12 * DEGREE
CHEAP_SHARE, CHEAP_OBSERVATIONS = 0.2, 100_000  # of the tile's own observations, or in all
# Tiles are *wide* if no more of the observations lie in a narrowest margin. The ecliptic has room
# for only so many of them.
WIDE_SHARE, MOST_WIDE_TILES = 0.2, 16


@functools.cache
def _pixel_centres() -> NDArray[np.float32]:
    return centres(np.arange(SKY_PIXELS), TILE_ORDER).astype(np.float32)


def _around(tile: Ints, counts: Ints) -> tuple[Ints, NDArray[np.float32]]:
    """The other occupied pixels that it may read, nearest first, and the cosines of their gaps."""
    places = _pixel_centres()
    others = np.setdiff1d(np.flatnonzero(counts), tile)
    nearness = (places[others] @ places[tile].T).max(axis=1)
    order = np.argsort(-nearness, kind="stable")[: (MOST_AREAS - 1) * len(tile)]
    return others[order], nearness[order]


def are_wide(tiles: list[Ints], counts: Ints) -> bool:
    """Whether few objects cross from one to another in the course of an apparition."""
    in_margins = 0
    for others, nearness in (_around(tile, counts) for tile in tiles):
        in_margins += counts[others[nearness > np.cos(NARROWEST_RAD)]].sum()
    return bool(in_margins < WIDE_SHARE * counts.sum())


def with_margin(tile: Ints, counts: Ints) -> Ints:
    """`counts` has the observations in each pixel of the sky."""
    others, nearness = _around(tile, counts)
    is_cheap = np.cumsum(counts[others]) < max(CHEAP_SHARE * counts[tile].sum(), CHEAP_OBSERVATIONS)
    return np.union1d(
        tile, others[nearness > np.cos(np.where(is_cheap, WIDEST_RAD, NARROWEST_RAD))]
    )


def cut_sky(counts: Ints, budget: int, reads: Callable[[Ints], int]) -> list[Ints]:
    """Tiles of the occupied pixels, each of which `reads` at most the budget if it can be cut."""
    occupied = np.flatnonzero(counts)
    most = max(len(occupied) // FEWEST_PIXELS, 1)
    count = min(math.ceil(counts.sum() / budget), most)
    while True:
        tiles = _cut(occupied, counts, count)
        largest = max(map(reads, tiles), default=0)
        if largest <= budget or count == most:
            return tiles
        count = min(max(int(count * largest / budget), count + 1), most)


def _cut(pixels: Ints, counts: Ints, n_tiles: int) -> list[Ints]:
    """Across its longest extent, and so on in each part."""
    n_tiles = min(n_tiles, len(pixels) // FEWEST_PIXELS)
    if n_tiles < 2:
        return [np.sort(pixels)] if len(pixels) else []
    places = centres(pixels, TILE_ORDER)
    longest = np.linalg.eigh(np.cov(places.T))[1][:, -1]
    pixels = pixels[np.argsort(places @ longest, kind="stable")]
    totals = np.cumsum(counts[pixels])
    n_first = n_tiles // 2
    middle = np.searchsorted(totals, totals[-1] * n_first / n_tiles) + 1
    first, second = np.split(pixels, [np.clip(middle, FEWEST_PIXELS, len(pixels) - FEWEST_PIXELS)])
    return _cut(first, counts, n_first) + _cut(second, counts, n_tiles - n_first)
