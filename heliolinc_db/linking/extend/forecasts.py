"""A *forecast*: an orbit's track over the coming month, as a few knots that are cheap to test.

Stored for every linkage, it tells which ones tonight's observations could extend without any orbit
being read or integrated. It may say yes in error, but never no. The numbers here are our choice.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, inlined, kernel
from heliolinc_db.linking.extend.prediction import HIT_CHI2
from heliolinc_db.linking.extend.probes import ProbeArray, begin_probe, probes_of, spread_probe
from heliolinc_db.linking.extend.tracks import SIGMAS, Work, new_work, place_at
from heliolinc_db.linking.extend.tubes import LOST_SIGMA, NEAREST_AU
from heliolinc_db.linking.region import trees
from heliolinc_db.linking.region.occupancy import may_be_occupied
from heliolinc_db.linking.region.station_nights import NightIndex
from heliolinc_db.orbits.fit import HIGHEST_GROUND_AU
from heliolinc_db.orbits.nbody import cover
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.planets import Planets
from heliolinc_db.sky.vectors import Vector, add, along, norm, scale, store, sub, vec
from heliolinc_db.workers import Workers

KNOTS = 5
KNOT_DAYS = 8.0
FORECAST_DAYS = (KNOTS - 1) * KNOT_DAYS
RADIUS = 3
"""A knot is a direction, and then how far from the line to the next knot a hit can be."""
LOST, ANYWHERE = -1.0, 2.0  # radii
_BEND_ALLOWANCE = 1.5  # times the distance of the track's middle from that line
_TASK = 2048


def forecast(
    orbits: NDArray[np.void], first_mjd_tdb: float, planets: Planets, workers: Workers
) -> Floats:
    """The knots of each orbit, from that time on."""
    knots = np.zeros((len(orbits), KNOTS, RADIUS + 1))

    def task(start: int) -> None:
        part, work = slice(start, start + _TASK), workers.workspace(new_work)
        _fill_knots(probes_of(orbits[part]), first_mjd_tdb, planets, work, knots[part])

    workers.map(task, range(0, len(orbits), _TASK))
    return knots


def may_match(first_mjd_tdb: Floats, knots: Floats, index: NightIndex) -> NDArray[np.bool_]:
    """Which forecasts pass an indexed row, or say nothing of some station night."""
    out = np.zeros(len(knots), bool)
    times, knots = np.ascontiguousarray(first_mjd_tdb), np.ascontiguousarray(knots)
    _cross(times, knots, index, trees.new_query(trees.LEAF_SIZE), out)
    return out


@kernel
def _fill_knots(
    probes: ProbeArray, first_mjd_tdb: float, planets: Planets, work: Work, out: Floats
) -> None:
    for number in range(len(probes)):
        knots = out[number]
        begin_probe(work.fit, planets, probes[number])
        spread_probe(work.fit, probes[number])
        for k in range(KNOTS):
            knots[k, RADIUS] = ANYWHERE
        if not cover(work.fit.trajectory, planets, first_mjd_tdb, first_mjd_tdb + FORECAST_DAYS):
            continue
        last = place_at(work, planets, first_mjd_tdb)
        store(knots[0], 0, last.direction)
        for k in range(KNOTS - 1):
            first = last
            middle = place_at(work, planets, first_mjd_tdb + (k + 0.5) * KNOT_DAYS)
            last = place_at(work, planets, first_mjd_tdb + (k + 1) * KNOT_DAYS)
            store(knots[k + 1], 0, last.direction)
            if not min(first.distance_au, middle.distance_au, last.distance_au) > NEAREST_AU:
                continue
            bend = norm(along(middle.direction, add(first.direction, last.direction), -0.5))
            radius = SIGMAS * min(max(first.sigma, middle.sigma, last.sigma), LOST_SIGMA)
            radius += max(first.width, middle.width, last.width) + _BEND_ALLOWANCE * bend
            if min(first.sigma, middle.sigma, last.sigma) > LOST_SIGMA:
                knots[k, RADIUS] = LOST
            elif radius < ANYWHERE:
                knots[k, RADIUS] = radius


@inlined
def _between(knots: Floats, share: float) -> Vector:
    k = int(share)
    return along(scale(vec(knots[k]), k + 1 - share), vec(knots[k + 1]), share - k)


@inlined
def _passes_a_row(
    knots: Floats, days: float, night: Record, index: NightIndex, query: trees.Query
) -> bool:
    """The station night begins so many days after the first knot."""
    begins, ends = days / KNOT_DAYS, (days + night.span_days) / KNOT_DAYS
    if not (begins >= 0 and ends < KNOTS - 1 and night.from_geocentre < HIGHEST_GROUND_AU):
        return True
    radius = max(knots[int(begins), RADIUS], knots[int(ends), RADIUS])
    if radius == LOST:
        return False
    a, b = _between(knots, begins), _between(knots, ends)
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
    knots: Floats,
    index: NightIndex,
    query: trees.Query,
    out: NDArray[np.bool_],
) -> None:
    for k in range(len(knots)):
        for night in index.station_nights:
            days = night.first_mjd_tdb - first_mjd_tdb[k]
            if _passes_a_row(knots[k], days, night, index, query):
                out[k] = True
                break
