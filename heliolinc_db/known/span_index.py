"""Where a span lies on the sky, for the index by which SQL finds the bodies in a cone.

Each span has one key, made of its period, its class of speed, and the cell of the sky in which it
is at its middle. In a period whose time runs from -1 to 1, a body of class k is within

    2^(k / 2) degrees x (1/4 + 3/4 |time|)

of that place, as seen from any station. So a cone asks each class for the cells within a wider
cone. It then tests a straight track, which needs no polynomial. `span_ranges` in
sql/74_positions.sql is the other half of this.
"""

import math

import numpy as np

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import DEGREE, EARTH_RADIUS_AU, LIGHT_AU_PER_DAY
from heliolinc_db.sky.vectors import add, along, norm, scale, sub, unit, vec

PERIOD_DAYS = 32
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


@inlined
def _time(mjd_tdb: float, period: int) -> float:
    return 2 * (mjd_tdb / PERIOD_DAYS - period) - 1


@helper
def file_span(mjd_tdb: Floats, lines: Floats, nearest_au: float, speed: float, out: Record) -> None:
    """Fill an ENTRY, from the times of a span's nodes and the geocentric vectors to the body."""
    middle = len(lines) // 2
    period = math.floor(mjd_tdb[middle] / PERIOD_DAYS)
    first, centre, last = unit(vec(lines[0])), unit(vec(lines[middle])), unit(vec(lines[-1]))
    slope = scale(sub(last, first), PERIOD_DAYS / 2 / max(mjd_tdb[-1] - mjd_tdb[0], 1e-9))
    bow = along(scale(add(first, last), 0.25), centre, 0.5)
    out.period = period
    out.dx, out.dy, out.dz = slope
    out.x, out.y, out.z = along(bow, slope, -_time(mjd_tdb[middle], period))
    # The track is tested as single precision has left it.
    start = np.float64(out.x), np.float64(out.y), np.float64(out.z)
    slope = np.float64(out.dx), np.float64(out.dy), np.float64(out.dz)
    stray = step = 0.0
    for node in range(len(lines)):
        place = unit(vec(lines[node]))
        stray = max(stray, norm(sub(place, along(start, slope, _time(mjd_tdb[node], period)))))
        step = max(step, norm(sub(place, unit(vec(lines[max(node - 1, 0)])))))
    margin = math.asin(min(_PARALLAX_AU / nearest_au, 1.0)) + 1.1 * speed / LIGHT_AU_PER_DAY
    reach = DEGREE
    for node in range(len(lines)):
        angle = 2 * math.asin(min(norm(sub(unit(vec(lines[node])), centre)) / 2, 1.0))
        angle += margin + (_BETWEEN_NODES - 1) * stray
        reach = max(reach, angle / (0.25 + 0.75 * abs(_time(mjd_tdb[node], period))))
    speed_class = min(math.ceil(2 * math.log2(reach / DEGREE)), ANYWHERE)
    out.width = _BETWEEN_NODES * stray + margin
    if not max(step, margin) < _LONGEST_STEP:
        speed_class = ANYWHERE
        out.width = math.inf
    ra_deg = math.degrees(math.atan2(centre[1], centre[0])) % 360
    from_pole_deg = math.degrees(math.acos(min(max(-centre[2], -1.0), 1.0)))
    zone = math.floor(from_pole_deg / max(2 ** (speed_class / 2) / 4, 1.5))
    row = (period * _CLASSES + speed_class) * _ZONES + zone
    out.sky_key = row * _COLUMNS + math.floor(ra_deg * _COLUMNS_PER_DEGREE)
