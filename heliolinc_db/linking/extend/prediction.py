"""Where a fitted orbit can be on a station night: a position and a rate, with their covariance.

Where station nights are many, a *coarse track* first bounds the orbit over several days at once,
and rules out those that saw nothing near it. The numbers here are our choice: a bound that is too
wide costs only time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.linking.region.occupancy import may_be_occupied
from heliolinc_db.linking.region.trees import Query, new_query, set_side
from heliolinc_db.linking.region.work_region import STATION_NIGHT, RegionIndex, StationNightArray
from heliolinc_db.orbits.astrometry import angle_partials, line_of_sight, unstated_variance
from heliolinc_db.orbits.fit import Fit
from heliolinc_db.orbits.nbody import cover
from heliolinc_db.orbits.normal import dot6, whiten
from heliolinc_db.sky.constants import DEGREE
from heliolinc_db.sky.planets import earth_state
from heliolinc_db.sky.vectors import (
    Vector,
    add,
    along,
    dot,
    load,
    norm,
    scale,
    sub,
    tangent_axes,
    unit,
)

HIT_CHI2 = 16.0  # four sigma, with the observation's own variance doubled for its heavy tails
WIDEST_SIGMA = 1.0 * DEGREE  # A vaguer prediction is far from linear, and holds too much.
MOST_IN_BOX = 4096
COARSE_DAYS = 6.0  # short enough for a parabola to follow the orbit
NEAREST_COARSE_AU = 0.15  # Closer in, parallax and the Earth's pull spoil the parabola.
_NONLINEARITY = 0.015  # of the long axis, across it
_CURVATURE = 1.5  # per radian, of the long axis
_COARSE_ALLOWANCE = 1.2  # for an error that is larger between a coarse track's ends than at them
_FASTEST_AU_PER_DAY = 0.05  # 87 km/s, relative to the observer
_OBSERVER_AU_PER_DAY = 0.02  # the Earth's speed, rounded up
_CUBIC_SHARE, _CUBIC_AU = 0.03, 1e-5  # what a parabola leaves out: of its bend, and at least


class Prediction(NamedTuple):
    query: Query
    partials: NDArray[np.float64]  # of east, north, and their rates
    covariance: NDArray[np.float64]
    leg: StationNightArray  # of one


def new_prediction() -> Prediction:
    leg = np.empty(1, STATION_NIGHT)
    return Prediction(new_query(MOST_IN_BOX), np.empty((4, 6)), np.empty((4, 4)), leg)


class Track(NamedTuple):
    """Where the body is during a station night, as seen: a parabola through its ends."""

    start: Vector
    chord: Vector
    bend: Vector
    east: Vector
    north: Vector
    extra_variance: float


@inlined
def innovation(covariance: NDArray[np.float64], days: float, variance: float) -> Vector:
    """The east, cross and north terms of an observation's covariance about the prediction.

    S = H P H' + variance, where H = [1, days] takes a place and a rate to the observation's time.
    """
    p = covariance
    return (
        p[0, 0] + days * (2 * p[0, 2] + days * p[2, 2]) + variance,
        p[0, 1] + days * (p[0, 3] + p[1, 2] + days * p[2, 3]),
        p[1, 1] + days * (2 * p[1, 3] + days * p[3, 3]) + variance,
    )


@inlined
def chi2_of(s: Vector, east: float, north: float) -> tuple[float, float]:
    """r' S^-1 r for a residual r and an `innovation` S, and det S."""
    s_east, s_cross, s_north = s
    determinant = s_east * s_north - s_cross * s_cross
    form = east * east * s_north - 2 * east * north * s_cross + north * north * s_east
    return form / determinant, determinant


@inlined
def slack_share(sigma: float) -> float:
    """The true region is a curved sliver. The linear one needs this share more to hold it."""
    return (_NONLINEARITY + _CURVATURE * sigma) ** 2


@inlined
def predict(fit: Fit, station_night: Record, scratch: Prediction) -> tuple[Track, bool]:
    """Set the covariance and the box to look in. Returns the track, and whether to look at all."""
    begins, span = station_night.first_mjd_tdb, station_night.span_days
    first, first_v = line_of_sight(fit.trajectory, begins, load(station_night.observer, 0))
    head = unit(first)
    zero, distance = (0.0, 0.0, 0.0), norm(first)
    nowhere = Track(zero, zero, zero, zero, zero, 0.0), False
    margin = 4 * WIDEST_SIGMA + _FASTEST_AU_PER_DAY * span / distance
    for axis in range(3):
        if not station_night.low[axis] - margin < head[axis] < station_night.high[axis] + margin:
            return nowhere
    last, last_v = line_of_sight(fit.trajectory, begins + span, load(station_night.observer, 3))
    tail = unit(last)
    axes = tangent_axes(unit(add(head, tail)))
    partials = scratch.partials
    p = scratch.covariance
    for k in range(4):
        line, v = (first, first_v) if k < 2 else (last, last_v)
        angle_partials(fit.trajectory, begins + span * (k // 2), line, v, axes[k % 2], partials[k])
    whiten(fit.factor, partials, 4)
    for k in range(2):
        for i in range(6):
            partials[k + 2, i] = (partials[k + 2, i] - partials[k, i]) / span
    for i in range(4):
        for j in range(i + 1):
            p[i, j] = p[j, i] = dot6(partials[i], partials[j])
    sigma = math.sqrt(p[0, 0] + p[1, 1])
    slack = slack_share(sigma)
    place_slack, rate_slack = slack * sigma * sigma, 4 * slack * (p[2, 2] + p[3, 3])
    for k in range(2):
        p[k, k], p[k + 2, k + 2] = p[k, k] + place_slack, p[k + 2, k + 2] + rate_slack
    if not sigma < WIDEST_SIGMA:
        return nowhere
    swept = norm(sub(tail, head))
    extra = unstated_variance(
        swept / span, station_night.clock_days, begins - fit.orbit[0].epoch_mjd_tdb
    )
    noise = 2 * (station_night.largest_sigma**2 + extra)
    s_east, s_cross, s_north = innovation(p, span / 2, noise)
    wander_au = station_night.observer_wander + norm(sub(last_v, first_v)) * span / 8
    margin = wander_au / distance + swept * swept / 4
    for axis in range(3):
        e, n = axes[0][axis], axes[1][axis]
        variance = e * e * s_east + 2 * e * n * s_cross + n * n * s_north
        reach = margin + math.sqrt(HIT_CHI2 * variance)
        low = min(head[axis], tail[axis]) - reach
        high = max(head[axis], tail[axis]) + reach
        if low > station_night.high[axis] or high < station_night.low[axis]:
            return nowhere
        set_side(scratch.query, axis, low, high)
    start = add(first, load(station_night.observer, 0))
    chord = sub(add(last, load(station_night.observer, 3)), start)
    return Track(start, chord, scale(sub(last_v, first_v), span / 2), axes[0], axes[1], extra), True


class CoarseTrack(NamedTuple):
    """The body's path over COARSE_DAYS, as a parabola, and how far from it a hit can be."""

    first_mjd_tdb: float
    start: Vector
    chord: Vector
    bend: Vector
    reach: Vector  # on each axis, radians
    is_lost: bool  # too uncertain to look for at all


@inlined
def no_coarse_track() -> CoarseTrack:
    zero = (0.0, 0.0, 0.0)
    return CoarseTrack(-math.inf, zero, zero, zero, zero, is_lost=False)


@helper
def _from_geocentre(
    fit: Fit, index: RegionIndex, mjd_tdb: float, partials: NDArray[np.float64]
) -> tuple[Vector, Vector, Vector, float, float]:
    """Apparent place, velocity, the direction's variance on each axis, its sigma, and range."""
    earth = earth_state(index.planets, mjd_tdb)[0]
    line, v = line_of_sight(fit.trajectory, mjd_tdb, earth)
    axes = tangent_axes(unit(line))
    for k in range(2):
        angle_partials(fit.trajectory, mjd_tdb, line, v, axes[k], partials[k])
    whiten(fit.factor, partials, 2)
    variance = (0.0, 0.0, 0.0)
    for k in range(6):
        move = along(scale(axes[0], partials[0, k]), axes[1], partials[1, k])
        variance = add(variance, (move[0] ** 2, move[1] ** 2, move[2] ** 2))
    sigma = math.sqrt(variance[0] + variance[1] + variance[2])
    return add(line, earth), v, variance, sigma, norm(line)


@inlined
def coarse_track_from(
    fit: Fit, index: RegionIndex, mjd_tdb: float, scratch: Prediction
) -> CoarseTrack:
    """Near the Earth there is none."""
    if not cover(fit.trajectory, index.planets, mjd_tdb, mjd_tdb + COARSE_DAYS):
        return no_coarse_track()
    x0, v0, early, sigma0, range0 = _from_geocentre(fit, index, mjd_tdb, scratch.partials)
    ends = mjd_tdb + COARSE_DAYS
    x1, v1, late, sigma1, range1 = _from_geocentre(fit, index, ends, scratch.partials)
    distance, sigma = min(range0, range1), max(sigma0, sigma1)
    if not (distance > NEAREST_COARSE_AU and sigma < math.inf):
        return no_coarse_track()
    bend = scale(sub(v1, v0), COARSE_DAYS / 2)
    days_from_epoch = abs(mjd_tdb - fit.orbit[0].epoch_mjd_tdb) + COARSE_DAYS
    floor = slack_share(sigma) * sigma**2 + 2 * unstated_variance(0.0, 0.0, days_from_epoch)
    sigmas = (
        math.sqrt(max(early[0], late[0]) + floor),
        math.sqrt(max(early[1], late[1]) + floor),
        math.sqrt(max(early[2], late[2]) + floor),
    )
    cubic = (_CUBIC_SHARE * norm(bend) + _CUBIC_AU) / distance
    reach = along((cubic, cubic, cubic), sigmas, _COARSE_ALLOWANCE * math.sqrt(HIT_CHI2))
    is_lost = min(sigma0, sigma1) > _COARSE_ALLOWANCE * WIDEST_SIGMA
    return CoarseTrack(mjd_tdb, x0, sub(x1, x0), bend, reach, is_lost)


@inlined
def spans(coarse: CoarseTrack, station_night: Record) -> bool:
    ends = station_night.first_mjd_tdb + station_night.span_days
    return ends <= coarse.first_mjd_tdb + COARSE_DAYS


@inlined
def _coarse_line(coarse: CoarseTrack, mjd_tdb: float, observer: Vector) -> Vector:
    s = (mjd_tdb - coarse.first_mjd_tdb) / COARSE_DAYS
    return sub(along(along(coarse.start, coarse.chord, s), coarse.bend, s * (s - 1)), observer)


@inlined
def rules_out(coarse: CoarseTrack, station_night: Record, index: RegionIndex) -> bool:
    """Whether a station night that the coarse track spans can have no hit."""
    if coarse.is_lost:
        return True
    begins = station_night.first_mjd_tdb
    first = _coarse_line(coarse, begins, load(station_night.observer, 0))
    last = _coarse_line(coarse, begins + station_night.span_days, load(station_night.observer, 3))
    a, b = unit(first), unit(last)
    # From far off the geocentre, an error in range shows as one in direction.
    margin = (station_night.observer_wander + station_night.from_geocentre / 2) / norm(first)
    margin += math.sqrt(2 * HIT_CHI2) * station_night.largest_sigma + dot(sub(a, b), sub(a, b)) / 4
    clock_error = norm(sub(a, b)) / station_night.span_days * station_night.clock_days
    margin += math.sqrt(2 * HIT_CHI2) * clock_error
    reach = add(coarse.reach, (margin, margin, margin))
    low = sub((min(a[0], b[0]), min(a[1], b[1]), min(a[2], b[2])), reach)
    high = add((max(a[0], b[0]), max(a[1], b[1]), max(a[2], b[2])), reach)
    for axis in range(3):
        if low[axis] > station_night.high[axis] or high[axis] < station_night.low[axis]:
            return True
    return not may_be_occupied(index.occupancy, station_night.start, low, high)
