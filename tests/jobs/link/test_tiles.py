"""Tiles cover the occupied sky once, fit the budget, and read little besides themselves."""

import numpy as np
import pytest

from heliolinc_db.jobs.link.planning import tiles
from heliolinc_db.sky.pixels import centres, with_neighbours
from heliolinc_db.store.runs.units import TILE_ORDER

PLACES = centres(np.arange(tiles.SKY_PIXELS), TILE_ORDER)


def field(seed, radius_deg, total):
    """A disc of sky that is denser on one side."""
    rng = np.random.default_rng(seed)
    middle, dense = PLACES[rng.integers(len(PLACES), size=2)]
    weights = (PLACES @ middle > np.cos(np.radians(radius_deg))) * np.exp(PLACES @ dense)
    return (weights * total / weights.sum()).astype(np.int64)


def cut(counts, budget):
    return tiles.cut_sky(counts, budget, lambda tile: counts[tiles.with_margin(tile, counts)].sum())


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("radius_deg", [25, 180])
def test_tiles_cover_the_sky_once_within_the_budget(seed, radius_deg):
    counts = field(seed, radius_deg, 10_000_000)
    parts = cut(counts, 3_000_000)
    assert np.sort(np.concatenate(parts)).tolist() == np.flatnonzero(counts).tolist()
    read = [tiles.with_margin(tile, counts) for tile in parts]
    assert max(counts[pixels].sum() for pixels in read) <= 3_000_000
    assert sum(counts[pixels].sum() for pixels in read) < 1.5 * counts.sum()


def test_a_margin_holds_every_pixel_that_touches_the_tile():
    counts = field(0, 180, 100_000_000)
    tile = cut(counts, 20_000_000)[0]
    touching = np.concatenate([with_neighbours(pixel, TILE_ORDER) for pixel in tile])
    assert np.isin(touching, tiles.with_margin(tile, counts)).mean() > 0.995


@pytest.mark.parametrize(("radius_deg", "wide"), [(12, False), (180, True)])
def test_tiles_are_wide_only_if_few_observations_are_near_an_edge(radius_deg, wide):
    counts = field(2, radius_deg, 10_000_000)
    assert tiles.are_wide(cut(counts, 5_000_000), counts) == wide


def test_no_tile_reads_over_four_times_its_area_however_small_the_budget():
    counts = field(1, 20, 1_000_000)
    for tile in cut(counts, 1):
        assert len(tile) >= tiles.FEWEST_PIXELS
        assert len(tiles.with_margin(tile, counts)) <= 4 * len(tile)
