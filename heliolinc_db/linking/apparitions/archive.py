"""The tracklets of the whole archive, indexed by time and direction.

Each has the density of unrelated tracklets that look like it, and a Gaussian for the distance and
the radial velocity that its rate makes likely. That covers the commonest kind of orbit with its
rate, and no rarer one. The numbers here are our choice.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.linking.odds.population import (
    new_shares,
    orbit_density,
    rate_density,
    set_shares,
    sideways_density,
)
from heliolinc_db.linking.region.trees import Tree, forest
from heliolinc_db.ragged import Floats, group_numbers, run_starts
from heliolinc_db.sky.constants import GM_SUN
from heliolinc_db.sky.directions import to_ecliptic
from heliolinc_db.sky.planets import Planets, earth_states
from heliolinc_db.sky.vectors import Vector, along, dot, load, norm, unit, vec

BIN_DAYS = 16.0  # A tracklet's own rate carries it to the middle of its bin within half a degree.
_LOG_RANGE_STEP = 0.08
_RANGES_AU = 0.2 * np.exp(_LOG_RANGE_STEP * np.arange(80))  # to 110 au
_LEAST_SHARE = 0.03  # of the likeliest range's weight: where the Gaussian's data end
_SPEED_STEP, _SPEED_SIDE = 0.1, 4  # radial velocities, in units of the circular speed
_WIDENING = 1.15  # for the tails that were cut off

ARCHIVED = np.dtype(
    [
        ("mjd_tdb", "f8"),
        ("direction", "f8", 3),
        ("rate", "f8", 3),  # radians a day
        ("observer", "f8", 6),  # heliocentric position and velocity
        ("sigma_position", "f8"),  # radians
        ("sigma_rate", "f8"),
        ("v_mag", "f8"),
        ("crowding", "f8"),  # free tracklets per steradian, summed over a month
        ("holder", "i8"),  # the linkage that holds it, or FREE
        ("log_background", "f8"),  # This and the rest are set by `describe`.
        ("gamma", "f8"),  # the inverse of its range
        ("sigma_gamma", "f8"),
        ("gamma_dot", "f8"),  # its range rate over its range
        ("gamma_dot_slope", "f8"),  # against gamma
        ("sigma_gamma_dot", "f8"),  # at a given gamma
    ],
    align=True,
)
BIN = np.dtype(
    [
        ("start", "i8"),  # its range of tracklets
        ("stop", "i8"),
        ("mjd_tdb", "f8"),
        ("half_days", "f8"),
        ("earth", "f8", 6),
        ("low", "f8", 3),  # the box of its tracklets' directions, in the ecliptic frame
        ("high", "f8", 3),
    ],
    align=True,
)


class Archive(NamedTuple):
    tracklets: NDArray[np.void]  # ARCHIVED, in order of time
    bins: NDArray[np.void]
    tree: Tree  # for each bin, of the directions at its middle


def index_archive(tracklets: NDArray[np.void], planets: Planets) -> Archive:
    mjd = tracklets["mjd_tdb"]
    starts = run_starts(mjd // BIN_DAYS)
    bins = np.empty(len(starts) - 1, BIN)
    bins["start"] = starts[:-1]
    bins["stop"] = starts[1:]
    bins["half_days"] = (mjd[starts[1:] - 1] - mjd[starts[:-1]]) / 2
    bins["mjd_tdb"] = mjd[starts[:-1]] + bins["half_days"]
    bins["earth"] = earth_states(planets, bins["mjd_tdb"].copy())
    days = bins["mjd_tdb"][group_numbers(starts)] - mjd
    points = to_ecliptic(tracklets["direction"] + tracklets["rate"] * days[:, None])
    bins["low"] = np.minimum.reduceat(points, starts[:-1])
    bins["high"] = np.maximum.reduceat(points, starts[:-1])
    return Archive(tracklets, bins, forest(points, np.arange(len(points)), starts))


def describe(tracklets: NDArray[np.void]) -> None:
    """Give each its background and its Gaussian."""
    _describe_all(tracklets, new_shares(), np.empty(len(_RANGES_AU)))


@inlined
def _state(tracklet: Record, range_au: float) -> tuple[Vector, Vector]:
    """With no velocity along the line of sight but the observer's."""
    x = along(load(tracklet.observer, 0), vec(tracklet.direction), range_au)
    return x, along(load(tracklet.observer, 3), vec(tracklet.rate), range_au)


@helper
def _likely_ranges(tracklet: Record, shares: Floats, weights: Floats) -> tuple[int, int]:
    """The run of places in the list of ranges around the likeliest."""
    best = 0
    for k in range(len(weights)):
        x, v = _state(tracklet, _RANGES_AU[k])
        density = sideways_density(x, v, _RANGES_AU[k], shares, vec(tracklet.direction))
        weights[k] = density * _RANGES_AU[k] ** 3
        if weights[k] > weights[best]:
            best = k
    start = best
    stop = best + 1
    while start > 0 and weights[start - 1] > _LEAST_SHARE * weights[best]:
        start -= 1
    while stop < len(weights) and weights[stop] > _LEAST_SHARE * weights[best]:
        stop += 1
    return start, stop


@helper
def _set_gaussian(tracklet: Record, shares: Floats, start: int, stop: int) -> None:
    """It has the moments of the population over these ranges. NaN if no orbit has such a rate."""
    direction = vec(tracklet.direction)
    total = by_g = by_w = by_gg = by_gw = by_ww = grain = 0.0
    for k in range(start, stop):
        gamma = 1 / _RANGES_AU[k]
        x, v = _state(tracklet, _RANGES_AU[k])
        step = _SPEED_STEP * math.sqrt(GM_SUN / norm(x))
        # At this range rate the body keeps its distance from the Sun.
        middle = -dot(v, unit(x)) / max(dot(direction, unit(x)), 0.3)
        for j in range(-_SPEED_SIDE, _SPEED_SIDE + 1):
            range_rate = middle + j * step
            weight = orbit_density(x, along(v, direction, range_rate), _RANGES_AU[k], shares)
            weight *= step / gamma**3
            gamma_dot = range_rate * gamma
            total += weight
            by_g += weight * gamma
            by_w += weight * gamma_dot
            by_gg += weight * gamma * gamma
            by_gw += weight * gamma * gamma_dot
            by_ww += weight * gamma_dot * gamma_dot
            grain += weight * (step * gamma) ** 2 / 12
    gamma = by_g / total
    gamma_dot = by_w / total
    variance = by_gg / total - gamma * gamma + (gamma * _LOG_RANGE_STEP) ** 2 / 12
    slope = (by_gw / total - gamma * gamma_dot) / variance
    rest = (by_ww + grain) / total - gamma_dot * gamma_dot - slope * slope * variance
    tracklet.gamma = gamma
    tracklet.gamma_dot = gamma_dot
    tracklet.gamma_dot_slope = slope
    tracklet.sigma_gamma = _WIDENING * math.sqrt(variance)
    tracklet.sigma_gamma_dot = _WIDENING * math.sqrt(rest)


@kernel
def _describe_all(tracklets: NDArray[np.void], shares: Floats, weights: Floats) -> None:
    for tracklet in tracklets:
        direction = vec(tracklet.direction)
        set_shares(direction, shares)
        x, v = _state(tracklet, 0.0)
        density = rate_density(x, v, direction, vec(tracklet.rate), shares)
        tracklet.log_background = math.log(density * tracklet.crowding)
        start, stop = _likely_ranges(tracklet, shares, weights)
        _set_gaussian(tracklet, shares, start, stop)
