"""Our pixel numbers against healpy's."""

import healpy
import numpy as np

from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.sky.pixels import ORDER, centres, healpix_of


def test_pixels_are_healpys():
    rng = np.random.default_rng(0)
    everywhere = rng.normal(size=(200_000, 3))
    ra = np.add.outer(np.arange(0, 360, 45), [-1e-7, 1e-7])
    dec = np.add.outer([-89.9999, -41.8103149, 1e-5, 41.8103149, 89.9999], [-1e-6, 1e-6])
    edges = unit_vectors(*(grid.ravel() for grid in np.meshgrid(ra, dec)))
    vectors = np.vstack([everywhere, edges, [[0, 0, 1], [0, 0, -1], [1, -1e-300, 0.1]]])
    expected = healpy.vec2pix(2**ORDER, *vectors.T, nest=True)
    np.testing.assert_array_equal(healpix_of(vectors), expected)


def test_centres_are_healpys():
    for order in (0, 1, 5, ORDER):
        pixels = np.random.default_rng(order).integers(12 * 4**order, size=20_000)
        expected = np.transpose(healpy.pix2vec(2**order, pixels, nest=True))
        np.testing.assert_allclose(centres(pixels, order), expected, atol=1e-11)
