"""An orbit's search area: where on the sky, seen from the geocentre, it can be in one time bin.

The area follows a parabola through three places, and is as wide as the errors at its two ends.
Partials change nearly linearly over a time bin, so the variance along any fixed axis is largest at
an end. Only the station nights with a row inside are then predicted exactly. The numbers here are
our choice: an area that is too wide costs only time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.linking.extend.prediction import HIT_CHI2, WIDEST_SIGMA, slack_share
from heliolinc_db.linking.region import time_bins
from heliolinc_db.linking.region.time_bins import BIN_DAYS, Parabola, SearchArea
from heliolinc_db.orbits.astrometry import angle_partials, line_of_sight, unstated_variance
from heliolinc_db.orbits.fit import Fit
from heliolinc_db.orbits.nbody import cover
from heliolinc_db.orbits.normal import dot6, whiten
from heliolinc_db.sky.planets import Planets, earth_state
from heliolinc_db.sky.vectors import (
    Vector,
    across,
    add,
    along,
    cross,
    dot,
    norm,
    scale,
    store,
    sub,
    tangent_axes,
    unit,
    vec,
)

NEAREST_AU = 0.15  # Closer in, parallax and the Earth's pull spoil the parabola.
ALLOWANCE = 1.2  # for an error that is larger between the ends than at them
LOST_SIGMA = ALLOWANCE * WIDEST_SIGMA
SHAPED, EMPTY, SHAPELESS = range(3)  # The last must be asked about a station night at a time.
_SIGMAS = ALLOWANCE * math.sqrt(HIT_CHI2)
_NOISE_SIGMAS = math.sqrt(2 * HIT_CHI2)
_PARALLAX_ALLOWANCE = 1.5  # From far off the geocentre, an error in range shows in direction.
_CUBIC_SHARE = 0.15  # of the miss in rate at an end, times the days. A pure cubic needs 0.1.
_LARGEST_CUBIC = 0.01  # radians
_SHORTEST_DAYS = 0.01
_SHARED_DAYS = 0.7  # One search area's end starts the next if it is this near, and that is long.
_FAR_AU, _DRIFT_AU_PER_DAY = 0.5, 0.01  # Beyond, the velocity changes by less within a time bin.

END = np.dtype(
    [
        ("mjd_tdb", "f8"),
        ("direction", "f8", 3),
        ("rate", "f8", 3),
        ("distance_au", "f8"),
        ("axes", "f8", (2, 3)),  # east and north
        ("partials", "f8", (2, 6)),  # along those, for six independent errors of one sigma
        ("covariance", "f8", 3),  # east, cross and north
    ],
    align=True,
)
EndArray = NDArray[np.void]


class _Place(NamedTuple):
    line: Vector
    v: Vector
    earth_v: Vector


def new_ends() -> EndArray:
    return np.zeros(2, END)


@inlined
def forget(ends: EndArray) -> None:
    """Call it when the orbit has changed."""
    ends[1].mjd_tdb = -math.inf


@helper
def _place(fit: Fit, planets: Planets, mjd_tdb: float) -> _Place:
    earth, earth_v = earth_state(planets, mjd_tdb)
    line, v = line_of_sight(fit.trajectory, mjd_tdb, earth)
    return _Place(line, v, earth_v)


@helper
def _set_end(fit: Fit, planets: Planets, mjd_tdb: float, end: Record) -> None:
    line, v, earth_v = _place(fit, planets, mjd_tdb)
    end.mjd_tdb, end.distance_au = mjd_tdb, norm(line)
    direction = scale(line, 1 / end.distance_au)
    store(end.direction, 0, direction)
    store(end.rate, 0, scale(across(sub(v, earth_v), direction), 1 / end.distance_au))
    axes, partials = tangent_axes(direction), end.partials
    for k in range(2):
        store(end.axes[k], 0, axes[k])
        angle_partials(fit.trajectory, mjd_tdb, line, v, axes[k], partials[k])
    whiten(fit.factor, partials, 2)
    east, north = partials[0], partials[1]
    store(end.covariance, 0, (dot6(east, east), dot6(east, north), dot6(north, north)))


@inlined
def _variance(end: Record) -> float:
    return end.covariance[0] + end.covariance[2]


@inlined
def _variance_along(end: Record, axis: Vector) -> float:
    e, n = dot(axis, vec(end.axes[0])), dot(axis, vec(end.axes[1]))
    return e * e * end.covariance[0] + 2 * e * n * end.covariance[1] + n * n * end.covariance[2]


@inlined
def _least_variance(first: Record, last: Record) -> float:
    """Between the ends: the least of |(1 - s) A + s B|^2, where A and B are their partials."""
    a, b, both = _variance(first), _variance(last), 0.0
    for i in range(2):
        for j in range(2):
            turn = dot(vec(first.axes[i]), vec(last.axes[j]))
            both += turn * dot6(first.partials[i], last.partials[j])
    return min(a, b) if both >= min(a, b) else (a * b - both * both) / (a + b - 2 * both)


@inlined
def long_axis(covariance: Vector, east: Vector, north: Vector) -> tuple[Vector, float]:
    """Of an error ellipse, from its east, cross and north terms; and the variance across it."""
    half_difference, both = (covariance[0] - covariance[2]) / 2, covariance[1]
    excess = math.sqrt(half_difference**2 + both * both)
    larger = abs(half_difference) + excess
    x, y = (larger, both) if half_difference > 0 else (both, larger)
    axis = unit(along(scale(east, x + 1e-100), north, y))
    return axis, max((covariance[0] + covariance[2]) / 2 - excess, 0.0)


@inlined
def _half_width(ends: EndArray, axis: Vector, slack: float, margin: float) -> float:
    variance = min(
        max(_variance_along(ends[0], axis), _variance_along(ends[1], axis)), LOST_SIGMA**2
    )
    return _SIGMAS * math.sqrt(max(variance, 0.0) + slack) + margin


@inlined
def _is_far_from(time_bin: Record, middle: _Place, days: float) -> bool:
    """Whether the body stays outside the time bin's box, however large its error."""
    distance = norm(middle.line)
    travel = (norm(sub(middle.v, middle.earth_v)) + _DRIFT_AU_PER_DAY) * days / 2
    reach = (travel + time_bin.from_geocentre) / (distance - travel) + _SIGMAS * LOST_SIGMA
    outside = 0.0
    for axis in range(3):
        place = middle.line[axis] / distance
        outside = max(outside, time_bin.low[axis] - place, place - time_bin.high[axis])
    return distance - travel > _FAR_AU and outside > reach


@helper
def shape_area(
    fit: Fit,
    planets: Planets,
    time_bin: Record,
    first_mjd_tdb: float,
    last_mjd_tdb: float,
    ends: EndArray,
    area: SearchArea,
) -> int:
    """Between two times of the time bin. Returns SHAPED, EMPTY or SHAPELESS."""
    first, last = ends[0], ends[1]
    is_long = last_mjd_tdb - first_mjd_tdb > BIN_DAYS / 2
    is_shared = is_long and abs(last.mjd_tdb - first_mjd_tdb) < _SHARED_DAYS
    begins = last.mjd_tdb if is_shared else first_mjd_tdb
    days = max(last_mjd_tdb - begins, _SHORTEST_DAYS)
    if not cover(fit.trajectory, planets, begins, begins + days):
        return SHAPELESS
    middle = _place(fit, planets, begins + days / 2)
    if _is_far_from(time_bin, middle, days + 2 * _SHARED_DAYS):
        return EMPTY
    if is_shared:
        ends[0] = last
    else:
        _set_end(fit, planets, begins, first)
    _set_end(fit, planets, begins + days, last)
    distance = min(first.distance_au, norm(middle.line), last.distance_au)
    if not (distance > NEAREST_AU and _variance(first) + _variance(last) < math.inf):
        return SHAPELESS
    is_vague = min(_variance(first), _variance(last)) > LOST_SIGMA**2
    if is_vague and _least_variance(first, last) > LOST_SIGMA**2:
        return EMPTY

    centre = unit(middle.line)
    rate = scale(sub(vec(last.direction), vec(first.direction)), 1 / days)
    bend = scale(along(add(vec(first.direction), vec(last.direction)), centre, -2.0), 2 / days**2)
    early = norm(sub(along(rate, bend, -days), vec(first.rate)))
    late = norm(sub(along(rate, bend, days), vec(last.rate)))
    cubic = max(early, late) * max(_CUBIC_SHARE * days, 2 * (begins - first_mjd_tdb))
    if not cubic < _LARGEST_CUBIC:
        return SHAPELESS
    lead = time_bin.first_mjd_tdb - (begins + days / 2)
    path = Parabola(along(centre, along(rate, bend, lead), lead), along(rate, bend, 2 * lead), bend)

    wider = first if _variance(first) > _variance(last) else last
    sigma = min(math.sqrt(_variance(wider)), LOST_SIGMA)
    slack = slack_share(sigma) * sigma**2
    fastest = max(norm(vec(first.rate)), norm(vec(last.rate)))
    days_from_epoch = abs(begins - fit.orbit[0].epoch_mjd_tdb) + days
    noise = time_bin.largest_sigma**2 + unstated_variance(
        fastest, time_bin.clock_days, days_from_epoch
    )
    margin = cubic + _NOISE_SIGMAS * math.sqrt(noise)
    margin += _PARALLAX_ALLOWANCE * time_bin.from_geocentre / distance
    lengthwise = long_axis(vec(wider.covariance), vec(wider.axes[0]), vec(wider.axes[1]))[0]
    lengthwise = unit(across(lengthwise, centre))
    for k, axis in enumerate((lengthwise, cross(centre, lengthwise))):
        time_bins.set_side(area.sides[k], axis, path, _half_width(ends, axis, slack, margin))
    time_bins.set_side(area.sides[2], centre, path, 1.0)  # not the far side of the sky
    time_bins.set_times(area, time_bin, first_mjd_tdb, last_mjd_tdb)
    half_widths = (
        _half_width(ends, (1.0, 0.0, 0.0), slack, margin),
        _half_width(ends, (0.0, 1.0, 0.0), slack, margin),
        _half_width(ends, (0.0, 0.0, 1.0), slack, margin),
    )
    time_bins.set_hull(area, path, half_widths)
    return SHAPED
