"""Pixel numbers are nested, at the nside of the MPC's database."""

import subprocess
import sys

import healpy
import numpy as np

from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.sky.pixels import ORDER, centres, coarsen, healpix_of


def test_the_twelve_faces_lie_where_gorski_has_them():
    ra = np.array([45, 135, 225, 315, 0, 90, 180, 270, 45, 135, 225, 315])
    middles = unit_vectors(ra, np.degrees(np.arcsin(np.repeat([2 / 3, 0, -2 / 3], 4))))
    np.testing.assert_allclose(centres(np.arange(12), 0), middles, atol=1e-15)
    assert coarsen(healpix_of(middles), 0).tolist() == list(range(12))
    assert healpix_of(np.array([[0, 0, 1.0], [0, 0, -2.0]])).tolist() == [32768**2 - 1, 8 << 30]


def test_a_centre_lies_in_its_pixel_in_arrays_of_any_shape():
    for order in (0, 1, 5, ORDER):
        pixels = np.random.default_rng(order).integers(12 * 4**order, size=(50, 4))
        np.testing.assert_array_equal(coarsen(healpix_of(centres(pixels, order)), order), pixels)
    assert healpix_of(centres(np.zeros(0, np.int64), 3)).shape == (0,)


def test_pixels_are_those_of_healpy():
    ra_deg, dec_deg = np.meshgrid(np.arange(0, 361, 1.5), np.arange(-90, 91, 1.5))
    scattered = np.random.default_rng(0).normal(size=(100_000, 3))
    vectors = np.vstack([unit_vectors(ra_deg.ravel(), dec_deg.ravel()), scattered])
    assert (healpix_of(vectors) == healpy.vec2pix(2**ORDER, *vectors.T, nest=True)).all()


def test_pixels_are_found_without_loading_astropy():
    script = (
        "import sys, numpy; from heliolinc_db.sky import pixels; "
        "pixels.centres(pixels.healpix_of(numpy.eye(3)), 15); sys.exit('astropy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_centres_are_those_of_healpy():
    for order in (0, 1, 5, ORDER):
        pixels = np.random.default_rng(order).integers(12 * 4**order, size=5000)
        expected = np.transpose(healpy.pix2vec(2**order, pixels, nest=True))
        np.testing.assert_allclose(centres(pixels, order), expected, atol=1e-14)
