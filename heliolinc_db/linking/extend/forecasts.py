"""A *forecast*: an orbit's track over the coming month, as a few points that are cheap to test.

Stored for every linkage, it tells which ones tonight's observations could extend without any orbit
being read or integrated. It may say yes in error, but never no. The numbers here are our choice.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, inlined, kernel
from heliolinc_db.linking.extend.prediction import HIT_CHI2
from heliolinc_db.linking.extend.search_areas import LOST_SIGMA, NEAREST_AU
from heliolinc_db.linking.extend.stored_orbits import (
    StoredOrbitArray,
    begin_stored,
    spread_stored,
    stored_orbits_of,
)
from heliolinc_db.linking.extend.tracks import SIGMAS, Work, new_work, place_at
from heliolinc_db.linking.region import trees
from heliolinc_db.linking.region.occupancy import may_be_occupied
from heliolinc_db.linking.region.station_nights import NightIndex
from heliolinc_db.orbits.fit import HIGHEST_GROUND_AU
from heliolinc_db.orbits.nbody import cover
from heliolinc_db.orbits.propagate import with_push
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.planets import Planets
from heliolinc_db.sky.vectors import Vector, add, along, norm, scale, store, sub, vec
from heliolinc_db.workers import Workers

N_POINTS = 5
STEP_DAYS = 8.0
FORECAST_DAYS = (N_POINTS - 1) * STEP_DAYS
RADIUS = 3
"""A point is a direction, and then how far from the line to the next point a hit can be."""
LOST, ANYWHERE = -1.0, 2.0  # radii
_BEND_ALLOWANCE = 1.5  # times the distance of the track's middle from that line
_TASK = 2048


def forecast(
    orbits: NDArray[np.void], first_mjd_tdb: float, planets: Planets, workers: Workers
) -> Floats:
    """The points of each orbit, from that time on."""
    points = np.zeros((len(orbits), N_POINTS, RADIUS + 1))

    def task(start: int) -> None:
        part, work = slice(start, start + _TASK), workers.workspace(new_work)
        _fill_points(stored_orbits_of(orbits[part]), first_mjd_tdb, planets, work, points[part])

    workers.map(task, range(0, len(orbits), _TASK))
    return points


def may_match(first_mjd_tdb: Floats, points: Floats, index: NightIndex) -> NDArray[np.bool_]:
    """Which forecasts pass an indexed row, or say nothing of some station night."""
    out = np.zeros(len(points), bool)
    times, points = np.ascontiguousarray(first_mjd_tdb), np.ascontiguousarray(points)
    _cross(times, points, index, trees.new_query(trees.LEAF_SIZE), out)
    return out


@kernel
def _fill_points(
    stored_orbits: StoredOrbitArray, first_mjd_tdb: float, gravity: Planets, work: Work, out: Floats
) -> None:
    for number in range(len(stored_orbits)):
        points = out[number]
        planets = with_push(gravity, stored_orbits[number].push)
        begin_stored(work.fit, planets, stored_orbits[number])
        spread_stored(work.fit, stored_orbits[number])
        for k in range(N_POINTS):
            points[k, RADIUS] = ANYWHERE
        if not cover(work.fit.trajectory, planets, first_mjd_tdb, first_mjd_tdb + FORECAST_DAYS):
            continue
        last = place_at(work, planets, first_mjd_tdb)
        store(points[0], 0, last.direction)
        for k in range(N_POINTS - 1):
            first = last
            middle = place_at(work, planets, first_mjd_tdb + (k + 0.5) * STEP_DAYS)
            last = place_at(work, planets, first_mjd_tdb + (k + 1) * STEP_DAYS)
            store(points[k + 1], 0, last.direction)
            if not min(first.distance_au, middle.distance_au, last.distance_au) > NEAREST_AU:
                continue
            bend = norm(along(middle.direction, add(first.direction, last.direction), -0.5))
            radius = SIGMAS * min(max(first.sigma, middle.sigma, last.sigma), LOST_SIGMA)
            radius += max(first.width, middle.width, last.width) + _BEND_ALLOWANCE * bend
            if min(first.sigma, middle.sigma, last.sigma) > LOST_SIGMA:
                points[k, RADIUS] = LOST
            elif radius < ANYWHERE:
                points[k, RADIUS] = radius


@inlined
def _between(points: Floats, share: float) -> Vector:
    k = int(share)
    return along(scale(vec(points[k]), k + 1 - share), vec(points[k + 1]), share - k)


@inlined
def _passes_a_row(
    points: Floats, days: float, night: Record, index: NightIndex, query: trees.Query
) -> bool:
    """The station night begins so many days after the first point."""
    begins, ends = days / STEP_DAYS, (days + night.span_days) / STEP_DAYS
    if not (begins >= 0 and ends < N_POINTS - 1 and night.from_geocentre < HIGHEST_GROUND_AU):
        return True
    radius = max(points[int(begins), RADIUS], points[int(ends), RADIUS])
    if radius == LOST:
        return False
    a, b = _between(points, begins), _between(points, ends)
    clock_error = norm(sub(a, b)) / night.span_days * night.clock_days
    radius += math.sqrt(2 * HIT_CHI2) * (night.largest_sigma + clock_error)
    low = (min(a[0], b[0]) - radius, min(a[1], b[1]) - radius, min(a[2], b[2]) - radius)
    high = (max(a[0], b[0]) + radius, max(a[1], b[1]) + radius, max(a[2], b[2]) + radius)
    if radius < 1 and not may_be_occupied(index.occupancy, night.start, low, high):
        return False
    for axis in range(3):
        trees.set_side(query, axis, low[axis], high[axis])
    return trees.find(index.tree, night.start, night.stop, query) != 0


@kernel
def _cross(
    first_mjd_tdb: Floats,
    points: Floats,
    index: NightIndex,
    query: trees.Query,
    out: NDArray[np.bool_],
) -> None:
    for k in range(len(points)):
        for night in index.station_nights:
            days = night.first_mjd_tdb - first_mjd_tdb[k]
            if _passes_a_row(points[k], days, night, index, query):
                out[k] = True
                break
