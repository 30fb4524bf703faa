"""Where a span lies on the sky, for the index by which SQL finds the bodies in a cone.

Each span has one key, made of its period, its class of speed, and the cell of the sky in which it
is at its middle. In a period whose time runs from -1 to 1, a body of class k is within

    2^(k / 2) degrees x (1/4 + 3/4 |time|)

of that place, as seen from any station. So a cone asks each class for the cells within a wider
cone. It then tests a straight track, which needs no polynomial. `span_ranges` in
sql/74_positions.sql is the other half of this.
"""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import EARTH_RADIUS_AU, LIGHT_AU_PER_DAY
from heliolinc_db.sky.directions import ra_dec_deg

ENTRY = np.dtype(
    [("period", "i4"), ("sky_key", "i8"),
     *((name, "f4") for name in ("x", "y", "z", "dx", "dy", "dz", "width"))]
)  # fmt: skip
"""The unit vector towards the body is within `width` of (x, y, z) + time (dx, dy, dz)."""

ANYWHERE = 13  # the class of a body that is too fast or too near to be placed
_CLASSES = 16
_ZONES = 128
_COLUMNS = 4096
_COLUMNS_PER_DEGREE = 8
# The largest station's distance from the geocentre, and the Earth's monthly swing between nodes.
_PARALLAX_AU = 1.02 * EARTH_RADIUS_AU + 3e-5
_BETWEEN_NODES = 1.25  # A smooth track strays so much farther there than at the nodes.
_LONGEST_STEP = 0.3  # between two nodes, in radians, for that to hold


def entries(
    in_periods: Floats, lines: Floats, nearest_au: Floats, speeds: Floats
) -> NDArray[np.void]:
    """From each span's nodes: their times in periods, and geocentric vectors to the body."""
    out = np.empty(len(lines), ENTRY)
    middle = lines.shape[1] // 2
    out["period"] = np.floor(in_periods[:, middle])
    time = 2 * (in_periods - out["period"][:, None]) - 1
    places = lines / np.sqrt(np.einsum("nti,nti->nt", lines, lines))[..., None]
    margin = np.arcsin(np.minimum(_PARALLAX_AU / np.maximum(nearest_au, 1e-12), 1))
    margin += 1.1 * speeds / LIGHT_AU_PER_DAY

    slope = (places[:, -1] - places[:, 0]) / np.maximum(time[:, -1:] - time[:, :1], 1e-12)
    slope = slope.astype(np.float32)
    bow = (places[:, 0] + places[:, -1]) / 4 + places[:, middle] / 2
    start = (bow - slope * time[:, middle, None]).astype(np.float32)
    out["x"], out["y"], out["z"] = start.T
    out["dx"], out["dy"], out["dz"] = slope.T
    stray = _chords(places, start[:, None] + slope[:, None] * time[..., None]).max(axis=1)
    step = _chords(places[:, 1:], places[:, :-1]).max(axis=1)
    is_anywhere = (step > _LONGEST_STEP) | (margin > _LONGEST_STEP)
    out["width"] = np.where(is_anywhere, np.inf, _BETWEEN_NODES * stray + margin)

    angles = 2 * np.arcsin(np.minimum(_chords(places, places[:, middle, None]) / 2, 1))
    reach = (angles + (margin + (_BETWEEN_NODES - 1) * stray)[:, None]) / (0.25 + 0.75 * abs(time))
    speed_class = np.ceil(2 * np.log2(np.maximum(np.degrees(reach.max(axis=1)), 1)))
    speed_class = np.where(is_anywhere, ANYWHERE, np.minimum(speed_class, ANYWHERE))
    ra_deg, dec_deg = ra_dec_deg(places[:, middle])
    zone = (dec_deg + 90) // np.maximum(2 ** (speed_class / 2) / 4, 1.5)
    row = (out["period"] * float(_CLASSES) + speed_class) * _ZONES + zone
    out["sky_key"] = row * _COLUMNS + np.floor(ra_deg * _COLUMNS_PER_DEGREE)
    return out


def _chords(a: Floats, b: Floats) -> Floats:
    difference = a - b
    return np.sqrt(np.einsum("nti,nti->nt", difference, difference))
