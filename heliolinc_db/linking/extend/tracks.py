"""An orbit's *track*: the part of the sky in which gathering could find it, night by night.

It lets a run read only the observations along the tracks of the orbits that it carries. A track
must hold all that `prediction.py` would look at. The numbers here are our choice: a track that is
too wide costs only time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import helper, inlined, kernel
from heliolinc_db.linking.extend.prediction import HIT_CHI2, slack_share
from heliolinc_db.linking.extend.search_areas import LOST_SIGMA, long_axis
from heliolinc_db.linking.extend.stored_orbits import (
    StoredOrbitArray,
    begin_stored,
    spread_stored,
    stored_orbits_of,
)
from heliolinc_db.orbits.astrometry import angle_partials, line_of_sight
from heliolinc_db.orbits.fit import HIGHEST_GROUND_AU, Fit, new_fit
from heliolinc_db.orbits.nbody import cover
from heliolinc_db.orbits.normal import dot6
from heliolinc_db.orbits.propagate import with_push
from heliolinc_db.ragged import Floats, Ints, elements_of_runs, run_starts
from heliolinc_db.sky.cells import CELL_COUNT, CELLS_PER_DEGREE, COLUMNS, ZONES
from heliolinc_db.sky.constants import ARCSEC, DEGREE
from heliolinc_db.sky.planets import Planets, earth_state
from heliolinc_db.sky.vectors import Vector, across, along, norm, sub, tangent_axes, unit
from heliolinc_db.workers import Workers

SIGMAS = 1.1 * math.sqrt(HIT_CHI2)  # The error changes a little within a step.
MEASURED_RAD = 20 * ARCSEC  # how far a poor observation can be from its object
_STEP_RAD = 0.35 * DEGREE  # along the track, and along its error ellipse
_SHORTEST_STEP_DAYS = 0.002
_LOST_DAYS = 3.0  # An orbit whose error is twice LOST_SIGMA stays lost for so long.
_TASK = 256


class Place(NamedTuple):
    """As seen from the geocentre."""

    direction: Vector
    long_axis: Vector  # of its error ellipse
    sigma: float  # along that
    width: float  # how far from that axis a hit can be, from any station on the ground
    rate: float  # a bound, which allows for a body that is coming nearer
    distance_au: float


class Work(NamedTuple):
    fit: Fit
    partials: Floats


def new_work() -> Work:
    return Work(new_fit(1), np.empty((2, 6)))


@helper
def place_at(work: Work, planets: Planets, mjd_tdb: float) -> Place:
    """Of the stored orbit in `work`, whose trajectory has reached that time."""
    trajectory, partials = work.fit.trajectory, work.partials
    earth, earth_v = earth_state(planets, mjd_tdb)
    line, v = line_of_sight(trajectory, mjd_tdb, earth)
    direction, distance = unit(line), norm(line)
    axes = tangent_axes(direction)
    for k in range(2):
        angle_partials(trajectory, mjd_tdb, line, v, axes[k], partials[k])
    east, north = dot6(partials[0], partials[0]), dot6(partials[1], partials[1])
    lengthwise, across_variance = long_axis(
        (east, dot6(partials[0], partials[1]), north), axes[0], axes[1]
    )
    sigma = math.sqrt(east + north)
    across_variance += slack_share(sigma) * sigma**2
    width = SIGMAS * math.sqrt(across_variance) + HIGHEST_GROUND_AU / distance + MEASURED_RAD
    motion = sub(v, earth_v)
    rate = (norm(across(motion, direction)) + norm(motion) / 20) / distance
    return Place(direction, lengthwise, sigma, width, rate, distance)


def cells_along(
    orbits: NDArray[np.void], spans_mjd: Floats, planets: Planets, workers: Workers
) -> tuple[Ints, Ints]:
    """The nights and cells (`sky/cells.py`) that the tracks cross, in rising order.

    A night is a row of `spans_mjd`, which has its first and last moment.
    """

    def task(start: int) -> Ints:
        stored_orbits, work = (
            stored_orbits_of(orbits[start : start + _TASK]),
            workers.workspace(new_work),
        )
        ranges = np.empty((4 * len(stored_orbits) * min(len(spans_mjd), 400), 2), np.int64)
        while (count := _trace(stored_orbits, spans_mjd, planets, work, ranges)) > len(ranges):
            ranges = np.empty((count, 2), np.int64)
        return _merged(ranges[:count])

    parts = workers.map(task, range(0, len(orbits), _TASK))
    starts, stops = _merged(np.concatenate([np.empty((0, 2), np.int64), *parts])).T
    return np.divmod(elements_of_runs(starts, stops - starts), CELL_COUNT)


def _merged(ranges: Ints) -> Ints:
    """Rows of a start and a stop, with none that overlap. The two can be sorted apart."""
    starts, stops = np.sort(ranges[:, 0]), np.sort(ranges[:, 1])
    opens = run_starts(np.cumsum(starts > np.append(-1, stops)[:-1]))
    return np.column_stack([starts[opens[:-1]], stops[opens[1:] - 1]])


@inlined
def _add_range(ranges: Ints, count: int, start: int, stop: int) -> int:
    if count < len(ranges):
        ranges[count, 0], ranges[count, 1] = start, stop
    return count + 1


@helper
def _add_disc(ranges: Ints, count: int, night: int, centre: Vector, radius: float) -> int:
    """Add the ranges of night x CELL_COUNT + cell that cover it, and return the new count."""
    ra, dec = math.atan2(centre[1], centre[0]), math.asin(min(max(centre[2], -1.0), 1.0))
    per_radian = CELLS_PER_DEGREE / DEGREE
    west, east = 0, COLUMNS
    if abs(dec) + 1.01 * radius < math.pi / 2:
        half_width = math.asin(math.sin(radius) / math.cos(dec))
        west = math.floor((ra - half_width) * per_radian)
        east = math.floor((ra + half_width) * per_radian) + 1
        west, east = west % COLUMNS, west % COLUMNS + east - west
    south = int(max((dec - radius + math.pi / 2) * per_radian, 0.0))
    north = int(min((dec + radius + math.pi / 2) * per_radian, ZONES - 1.0))
    for zone in range(south, north + 1):
        first = night * CELL_COUNT + zone * COLUMNS
        count = _add_range(ranges, count, first + west, first + min(east, COLUMNS))
        if east > COLUMNS:
            count = _add_range(ranges, count, first, first + east - COLUMNS)
    return count


@helper
def _add_place(ranges: Ints, count: int, night: int, place: Place, days: float) -> int:
    """A row of discs along the error ellipse, each wide enough for the motion of these days."""
    length = SIGMAS * place.sigma
    step = max(_STEP_RAD, place.width)
    side = int(length / step)
    radius = place.width + place.rate * days / 2 + length / (2 * side + 1)
    for k in range(-side, side + 1):
        centre = unit(along(place.direction, place.long_axis, 2 * k * length / (2 * side + 1)))
        count = _add_disc(ranges, count, night, centre, radius)
    return count


@kernel
def _trace(
    stored_orbits: StoredOrbitArray, spans_mjd: Floats, gravity: Planets, work: Work, ranges: Ints
) -> int:
    """Returns how many ranges there are, which may be more than fit."""
    count = 0
    for stored in stored_orbits:
        planets = with_push(gravity, stored.push)
        begin_stored(work.fit, planets, stored)
        spread_stored(work.fit, stored)
        lost_until = -math.inf
        for night in range(len(spans_mjd)):
            begins, ends = spans_mjd[night, 0], spans_mjd[night, 1]
            if ends < max(stored.first_mjd, lost_until) or begins > stored.last_mjd:
                continue
            days = ends - begins
            while begins < ends:
                # An impactor has no place after its end, so it goes by ever shorter steps.
                middle = begins + days / 2
                if cover(work.fit.trajectory, planets, middle, middle):
                    place = place_at(work, planets, middle)
                    if not place.sigma < 2 * LOST_SIGMA and place.rate < DEGREE:
                        lost_until = middle + _LOST_DAYS
                        break
                    longest = 2 * max(_STEP_RAD, place.width) / place.rate
                    if days > _SHORTEST_STEP_DAYS and days > 1.5 * longest:
                        days = max(longest, _SHORTEST_STEP_DAYS)
                        continue
                    if place.sigma < LOST_SIGMA:
                        count = _add_place(ranges, count, night, place, days)
                    begins += days
                    days = min(ends - begins, max(longest, _SHORTEST_STEP_DAYS))
                elif days > _SHORTEST_STEP_DAYS:
                    days /= 2
                else:
                    break
    return count
