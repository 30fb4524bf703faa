"""Unit vectors, and their conversion from and to angles and the ecliptic frame."""

import math

import numpy as np
from numpy.typing import ArrayLike

from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import OBLIQUITY_RAD

_COS, _SIN = math.cos(OBLIQUITY_RAD), math.sin(OBLIQUITY_RAD)
ECLIPTIC_POLE = (0.0, -_SIN, _COS)
_ECLIPTIC_AXES = np.array([(1.0, 0.0, 0.0), (0.0, _COS, _SIN), ECLIPTIC_POLE])


def unit_vectors(ra_deg: ArrayLike, dec_deg: ArrayLike) -> Floats:
    ra, dec = np.radians(ra_deg), np.radians(dec_deg)
    cos_dec = np.cos(dec)
    return np.stack([cos_dec * np.cos(ra), cos_dec * np.sin(ra), np.sin(dec)], axis=-1)


def ra_dec_deg(vectors: Floats) -> tuple[Floats, Floats]:
    """The angles of vectors of any length, with 0 <= RA < 360."""
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    # A tiny negative angle rounds to 360 the first time.
    return np.degrees(np.arctan2(y, x)) % 360 % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def east_north(vectors: Floats) -> tuple[Floats, Floats]:
    """Unit vectors towards growing longitude and latitude, in the frame of `vectors`."""
    ra, dec = ra_dec_deg(vectors)
    return unit_vectors(ra + 90, np.zeros_like(dec)), unit_vectors(ra, dec + 90)


def to_ecliptic(equatorial: Floats) -> Floats:
    return equatorial @ _ECLIPTIC_AXES.T


def to_equatorial(ecliptic: Floats) -> Floats:
    return ecliptic @ _ECLIPTIC_AXES
