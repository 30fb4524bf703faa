"""Finding the tracklets that each catalogue orbit passes near.

Every night's tracklets are a KD-tree. Each orbit is integrated once through all the nights, and
asks each tree for the box that its motion and its uncertainty cover. The tests here only have to
be generous and cheap: `attribution` weighs the pairs that pass.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.known import orbits as known
from heliolinc_db.known.orbits import FORECAST, ForecastArray, KnownOrbitArray, fill_forecast
from heliolinc_db.linking.region import trees
from heliolinc_db.linking.region.trees import Query, Tree, find
from heliolinc_db.orbits.nbody import POSITION, Trajectory, cover, project_partials, state_at
from heliolinc_db.orbits.propagate import with_push
from heliolinc_db.ragged import Floats, run_starts
from heliolinc_db.sky.constants import ARCSEC, DEGREE, GM_SUN, LIGHT_AU_PER_DAY
from heliolinc_db.sky.planets import Planets, earth_states
from heliolinc_db.sky.vectors import Vector, across, along, dot, load, norm, scale, store, sub, vec

# Our choice: generous, but bounded so that a poor orbit stays cheap.
GATE_SIGMAS = 6.0
LOST_RAD = 1 * DEGREE
"""An orbit whose lag is uncertain by more than this on the sky is not matched that night."""
_WIDEST_RAD = 1.5 * DEGREE
_ROUNDING_HOLDS_DAYS = 16.0
_MOST_SLACK_RAD = 120 * ARCSEC
_MOST_BEND_RAD = 0.4  # Beyond it a night's track is no line, and the whole sky is searched.
_WHOLE_SKY = 2.1  # longer than any chord
_AXES = np.eye(3)

_NIGHT = np.dtype(
    [
        ("mjd_tdb", "f8"),  # the middle of its tracklets' times
        ("half_days", "f8"),
        ("earth", "f8", 6),
        ("parallax_au", "f8"),  # of the observer farthest from the geocentre
        ("spin", "f8"),  # the fastest observer's speed about the geocentre, au a day
        ("slack", "f8"),  # radians, for the worst tracklet's errors
        ("low", "f8", 3),  # the box that holds its tracklets' directions
        ("high", "f8", 3),
        ("start", "i8"),
        ("stop", "i8"),
    ]
)
PAIR = np.dtype([("orbit", "i8"), ("tracklet", "i8")])
PairArray = NDArray[np.void]


class Targets(NamedTuple):
    tracklets: NDArray[np.void]  # ATTRIBUTABLE
    nights: NDArray[np.void]
    tree: Tree


class _Scratch(NamedTuple):
    """What one sweep searches, its work arrays, and its results."""

    targets: Targets
    trajectory: Trajectory
    query: Query
    partials: Floats
    pairs: PairArray
    forecasts: ForecastArray
    carried: KnownOrbitArray


def index_tracklets(
    tracklets: NDArray[np.void], night: NDArray[np.int32], planets: Planets
) -> Targets:
    """`tracklets` are in order of night."""
    starts = run_starts(night)

    def largest(values: Floats) -> Floats:
        return np.maximum.reduceat(values, starts[:-1])

    first, last = -largest(-tracklets["mjd_tdb"]), largest(tracklets["mjd_tdb"])
    geocentric = tracklets["observer"] - tracklets["earth"]
    spin = np.linalg.norm(geocentric[:, 3:], axis=1) * np.isfinite(tracklets["sigma_rate"])
    slack = GATE_SIGMAS * (tracklets["sigma_position"] + tracklets["scatter"] + ARCSEC)
    nights = np.empty(len(first), _NIGHT)
    nights["mjd_tdb"], nights["half_days"] = (first + last) / 2, (last - first) / 2
    nights["earth"] = earth_states(planets, nights["mjd_tdb"])
    nights["parallax_au"] = largest(np.linalg.norm(geocentric[:, :3], axis=1))
    nights["spin"] = largest(spin)
    nights["slack"] = np.minimum(largest(slack), _MOST_SLACK_RAD)
    nights["low"] = -largest(-tracklets["direction"])
    nights["high"] = largest(tracklets["direction"])
    nights["start"], nights["stop"] = starts[:-1], starts[1:]
    tree = trees.forest(tracklets["direction"], np.arange(len(night)), starts)
    return Targets(tracklets, nights, tree)


def sweep(
    trajectory: Trajectory,
    planets: Planets,
    orbits: KnownOrbitArray,
    targets: Targets,
    new_epoch: float,
) -> tuple[PairArray, ForecastArray, KnownOrbitArray]:
    """PAIRs, the FORECAST for each, and the orbits carried to `new_epoch`."""
    busiest = int((targets.nights["stop"] - targets.nights["start"]).max())
    query = trees.new_query(busiest)
    carried = orbits.copy()
    count = 16 * len(orbits)
    while True:  # A second pass has exactly the room that the first one asked for.
        pairs, forecasts = np.empty(count, PAIR), np.empty(count, FORECAST)
        scratch = _Scratch(targets, trajectory, query, np.empty(6), pairs, forecasts, carried)
        count = _sweep(scratch, planets, orbits, new_epoch)
        if count <= len(pairs):
            return pairs[:count], forecasts[:count], carried


@helper
def _rounding_au(scratch: _Scratch, mjd_tdb: float) -> float:
    total = 0.0
    for axis in range(3):
        project_partials(scratch.trajectory, mjd_tdb, POSITION, vec(_AXES[axis]), scratch.partials)
        for k in range(6):
            total += scratch.partials[k] ** 2
    return math.sqrt(total)


@inlined
def _carry(scratch: _Scratch, mjd_tdb: float, out: Record) -> None:
    x, v = state_at(scratch.trajectory, mjd_tdb)
    out.epoch_mjd_tdb = mjd_tdb
    store(out.state, 0, x)
    store(out.state, 3, v)
    for i in range(6):
        project_partials(scratch.trajectory, mjd_tdb, i // 3, vec(_AXES[i % 3]), scratch.partials)
        for k in range(6):
            out.rounding[k, i] = scratch.partials[k]


@inlined
def _is_near(tracklet: Record, place: Vector, shift: Vector, width: float) -> bool:
    """Whether it lies within `width` of the segment from place - shift to place + shift."""
    miss = sub(vec(tracklet.direction), place)
    share = min(max(dot(miss, shift) / (dot(shift, shift) + 1e-30), -1.0), 1.0)
    miss = along(miss, shift, -share)
    return dot(miss, miss) < width * width


@inlined
def _search_night(
    scratch: _Scratch, orbit: Record, number: int, night: Record, rounding_au: float, count: int
) -> int:
    x, v = state_at(scratch.trajectory, night.mjd_tdb)
    line, relative = sub(x, load(night.earth, 0)), sub(v, load(night.earth, 3))
    inverse = 1 / norm(line)
    speed = norm(v)
    place = scale(line, inverse)
    turning = norm(relative) * inverse
    lag, spread_au = known.lag_and_spread(orbit, night.mjd_tdb, speed, norm(line))
    shift = scale(across(v, place), lag * inverse)
    if not norm(shift) < LOST_RAD:
        return count
    rate = scale(across(relative, place), inverse)
    shift = scale(shift, min(GATE_SIGMAS, _WIDEST_RAD / (norm(shift) + 1e-30)))
    doubt = min(GATE_SIGMAS * (rounding_au + spread_au) * inverse, _WIDEST_RAD / 2)
    # What a straight line from the geocentre omits: parallax, light time and curvature.
    bend = turning * night.half_days + night.parallax_au * inverse
    fall = GM_SUN * (1 + 1 / dot(x, x)) * night.half_days**2
    width = (night.parallax_au + fall) * inverse + speed / LIGHT_AU_PER_DAY + 2 * bend * bend
    width = width + night.slack + doubt * (1 + bend) + bend * norm(shift)
    width = width if bend < _MOST_BEND_RAD else _WHOLE_SKY
    for axis in range(3):
        reach = abs(rate[axis]) * night.half_days + abs(shift[axis]) + width
        if place[axis] + reach < night.low[axis] or place[axis] - reach > night.high[axis]:
            return count
        trees.set_side(scratch.query, axis, place[axis] - reach, place[axis] + reach)
    found = find(scratch.targets.tree, night.start, night.stop, scratch.query)
    rate_width = night.spin * inverse + 4 * turning * (width + norm(shift) + bend + 0.01)
    fall_rate = 2 * GM_SUN * night.half_days * inverse
    rate_width += 4 * (width + norm(shift)) * speed / norm(x) + fall_rate
    for k in range(found):
        item = scratch.query.found[k]
        tracklet = scratch.targets.tracklets[item]
        expected = along(place, rate, tracklet.mjd_tdb - night.mjd_tdb)
        if not _is_near(tracklet, expected, shift, width):
            continue
        if norm(sub(vec(tracklet.rate), rate)) > rate_width + GATE_SIGMAS * tracklet.sigma_rate:
            continue
        if count < len(scratch.pairs):
            scratch.pairs[count].orbit, scratch.pairs[count].tracklet = number, item
            out = scratch.forecasts[count]
            fill_forecast(scratch.trajectory, orbit, tracklet.mjd_tdb, tracklet.observer, out)
        count += 1
    return count


@kernel
def _sweep(scratch: _Scratch, gravity: Planets, orbits: KnownOrbitArray, new_epoch: float) -> int:
    count = 0
    trajectory = scratch.trajectory
    nights = scratch.targets.nights
    final = nights[len(nights) - 1].mjd_tdb
    for number in range(len(orbits)):
        orbit = orbits[number]
        rounding_au, holds_until = 0.0, -math.inf
        planets = with_push(gravity, orbit.push)
        known.begin_known(trajectory, orbit)
        for night in nights:
            now = night.mjd_tdb
            if not cover(trajectory, planets, now - night.half_days, now + night.half_days):
                continue
            if now > holds_until:
                holds_until = min(now + _ROUNDING_HOLDS_DAYS, final)
                if not cover(trajectory, planets, now, holds_until):
                    holds_until = now
                rounding_au = max(_rounding_au(scratch, now), _rounding_au(scratch, holds_until))
            count = _search_night(scratch, orbit, number, night, rounding_au, count)
        if cover(trajectory, planets, new_epoch, new_epoch):
            _carry(scratch, new_epoch, scratch.carried[number])
    return count
