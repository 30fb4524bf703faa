"""Where a fitted orbit can be on a station night: a position and a rate, with their covariance.

The numbers here are our choice: a bound that is too wide costs only time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, inlined
from heliolinc_db.linking.region.station_nights import STATION_NIGHT, StationNightArray
from heliolinc_db.orbits.astrometry import angle_partials, line_of_sight, unstated_variance
from heliolinc_db.orbits.fit import Fit
from heliolinc_db.orbits.normal import dot6, whiten
from heliolinc_db.sky.constants import DEGREE
from heliolinc_db.sky.vectors import (
    Vector,
    add,
    load,
    norm,
    scale,
    sub,
    tangent_axes,
    unit,
)

HIT_CHI2 = 16.0  # four sigma, with the observation's own variance doubled for its heavy tails
WIDEST_SIGMA = 1.0 * DEGREE  # A vaguer prediction is far from linear, and holds too much.
_NONLINEARITY = 0.015  # of the long axis, across it
_CURVATURE = 1.5  # per radian, of the long axis
_FASTEST_AU_PER_DAY = 0.05  # 87 km/s, relative to the observer


class Prediction(NamedTuple):
    partials: NDArray[np.float64]  # of east, north, and their rates
    covariance: NDArray[np.float64]
    interval: StationNightArray  # of one


def new_prediction() -> Prediction:
    interval = np.empty(1, STATION_NIGHT)
    return Prediction(np.empty((4, 6)), np.empty((4, 4)), interval)


class Track(NamedTuple):
    """Where the body is during a station night, as seen: a parabola through its ends."""

    start: Vector
    chord: Vector
    bend: Vector
    east: Vector
    north: Vector
    extra_variance: float
    middle: Vector  # of the box that holds its hits
    half_widths: Vector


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
    """The true region is a thin curved strip. The linear one needs this share more to hold it."""
    return (_NONLINEARITY + _CURVATURE * sigma) ** 2


@inlined
def _reach(s: Vector, east: float, north: float) -> float:
    """How far a hit can be along an axis with these parts, for an `innovation` S."""
    return math.sqrt(
        HIT_CHI2 * (east * east * s[0] + 2 * east * north * s[1] + north * north * s[2])
    )


@inlined
def predict(fit: Fit, station_night: Record, scratch: Prediction) -> tuple[Track, bool]:
    """Set the covariance. Returns the track, and whether to look at all."""
    begins, span = station_night.first_mjd_tdb, station_night.span_days
    first, first_v = line_of_sight(fit.trajectory, begins, load(station_night.observer, 0))
    head = unit(first)
    zero, distance = (0.0, 0.0, 0.0), norm(first)
    nowhere = Track(zero, zero, zero, zero, zero, 0.0, zero, zero), False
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
    wander_au = station_night.observer_wander + norm(sub(last_v, first_v)) * span / 8
    margin = wander_au / distance + swept * swept / 4
    middle, half_chord = scale(add(head, tail), 0.5), scale(sub(tail, head), 0.5)
    spread = innovation(p, span / 2, noise)
    half_widths = (
        abs(half_chord[0]) + margin + _reach(spread, axes[0][0], axes[1][0]),
        abs(half_chord[1]) + margin + _reach(spread, axes[0][1], axes[1][1]),
        abs(half_chord[2]) + margin + _reach(spread, axes[0][2], axes[1][2]),
    )
    start = add(first, load(station_night.observer, 0))
    chord = sub(add(last, load(station_night.observer, 3)), start)
    bend = scale(sub(last_v, first_v), span / 2)
    return Track(start, chord, bend, axes[0], axes[1], extra, middle, half_widths), True
