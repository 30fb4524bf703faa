"""Finding the targets that each span passes near: tracklets, single detections or cones.

Every night's targets are a KD-tree. A span asks each of its nights' trees for the box that its
motion and its error cover, and the targets that pass cheap tests get its exact place.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.known.orbits import GUESSED_WIDEST_RAD
from heliolinc_db.known.spans import N_MODES, PATH_TERMS, SpanArray, period_of, polynomial
from heliolinc_db.linking.region import trees
from heliolinc_db.linking.region.trees import Query, Tree, find
from heliolinc_db.orbits.nbody import column
from heliolinc_db.ragged import Floats, Ints, run_starts
from heliolinc_db.sky.constants import GM_SUN, LIGHT_AU_PER_DAY
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.photometry import v_minus_h
from heliolinc_db.sky.planets import Planets, earth_state
from heliolinc_db.sky.vectors import (
    ZERO,
    Vector,
    across,
    add,
    along,
    dot,
    load,
    norm,
    scale,
    store,
    sub,
    tangent_axes,
    vec,
)

PLACE = np.dtype(
    [
        ("span", "i8"),
        ("target", "i8"),
        ("line", "f8", 3),  # from the observer to the body, au
        ("velocity", "f8", 3),  # heliocentric, when the light left it
        ("residual", "f8", 2),  # the target less the body, east and north, radians
        ("covariance", "f8", (2, 2)),  # east and north, radians
        ("displacement_au", "f8"),  # one sigma, in space
        ("r_au", "f8"),
        ("v_mag", "f8"),
    ]
)
PlaceArray = NDArray[np.void]

_MOST_BEND_RAD = 0.4  # Beyond it a night's track is no line, and the whole sky is searched.
_WHOLE_SKY = 2.1  # longer than any chord
_NIGHT = np.dtype(
    [
        ("number", "i8"),
        ("first_mjd_tdb", "f8"),
        ("last_mjd_tdb", "f8"),
        ("parallax_au", "f8"),  # of the observer farthest from the geocentre
        ("spin", "f8"),  # the fastest observer's speed about the geocentre, au a day
        ("radius", "f8"),  # the largest target's
        ("clock_days", "f8"),  # the largest error of a time
        ("low", "f8", 3),  # the box that holds its targets' directions
        ("high", "f8", 3),
        ("start", "i8"),
        ("stop", "i8"),
    ]
)


class Gate(NamedTuple):
    """How far beyond a target's own radius a body may be."""

    sigmas: float
    widest_rad: float  # the most that those may add
    lost_rad: float = math.inf  # A body whose lag is larger on the sky is passed over.
    holds_guesses: bool = False  # A lag that is only a guess is held to GUESSED_WIDEST_RAD.
    wants_one: bool = False  # One target is enough for each span.


class Targets(NamedTuple):
    rows: NDArray[np.void]  # ATTRIBUTABLE
    radius_rad: Floats
    gate: Gate
    nights: NDArray[np.void]
    tree: Tree
    planets: Planets


class _Scratch(NamedTuple):
    targets: Targets
    query: Query
    places: PlaceArray


def index_targets(
    rows: NDArray[np.void], radius_rad: Floats, night: NDArray[np.integer], gate: Gate
) -> Targets:
    """`rows` are in order of night, and there is at least one."""
    starts = run_starts(night)

    def largest(values: Floats) -> Floats:
        return np.maximum.reduceat(values, starts[:-1])

    geocentric = rows["observer"] - rows["earth"]
    spin = np.linalg.norm(geocentric[:, 3:], axis=1) * np.isfinite(rows["sigma_rate"])
    nights = np.empty(len(starts) - 1, _NIGHT)
    nights["number"] = night[starts[:-1]]
    nights["first_mjd_tdb"] = -largest(-rows["mjd_tdb"])
    nights["last_mjd_tdb"] = largest(rows["mjd_tdb"])
    nights["parallax_au"] = largest(np.linalg.norm(geocentric[:, :3], axis=1))
    nights["spin"] = largest(spin)
    nights["radius"] = largest(radius_rad)
    nights["clock_days"] = largest(rows["clock_days"])
    nights["low"] = -largest(-rows["direction"])
    nights["high"] = largest(rows["direction"])
    nights["start"] = starts[:-1]
    nights["stop"] = starts[1:]
    tree = trees.forest(rows["direction"], np.arange(len(night)), starts)
    planets = planets_around(nights["first_mjd_tdb"])
    gate = gate._replace(sigmas=float(gate.sigmas), widest_rad=float(gate.widest_rad))
    return Targets(rows, np.array(radius_rad, float), gate, nights, tree, planets)


def periods_of(targets: Targets) -> Ints:
    return np.unique(period_of(targets.rows["mjd_tdb"]))


def search(spans: SpanArray, targets: Targets) -> PlaceArray:
    """A PLACE for each span and target that may meet. For a target with no rate, they do."""
    nights = targets.nights
    query = trees.new_query(int((nights["stop"] - nights["start"]).max()))
    # A night's number is at most two days before any of its times.
    first_nights = np.searchsorted(nights["number"], spans["first_mjd_tdb"] - 2.1)
    count = 4 * len(spans)
    while True:  # A second pass has exactly the room that the first one asked for.
        places = np.empty(count + 1, PLACE)  # The last row is for trials.
        count = _search(_Scratch(targets, query, places), spans, first_nights)
        if count < len(places):
            return places[:count]


@inlined
def _share(span: Record, mjd_tdb: float) -> float:
    """The span's s."""
    return 2 * (mjd_tdb - span.first_mjd_tdb) / (span.last_mjd_tdb - span.first_mjd_tdb) - 1


@helper
def _state(span: Record, s: float) -> tuple[Vector, Vector]:
    x = ZERO
    slope = ZERO
    for power in range(PATH_TERMS - 1, -1, -1):
        slope = along(x, slope, s)
        x = along(column(span.path, power), x, s)
    return x, scale(slope, 2 / (span.last_mjd_tdb - span.first_mjd_tdb))


@inlined
def _mode_count(span: Record) -> int:
    return 0 if math.isnan(span.modes[0, 0, 0]) else N_MODES


@inlined
def _lag_and_spread(span: Record, s: float, gate: Gate, rad_per_day: float) -> tuple[float, float]:
    lag = abs(span.lag_days + s * span.lag_slope_days)
    spread = abs(span.spread_au + s * span.spread_slope_au)
    if gate.holds_guesses and span.is_guess and lag * rad_per_day > GUESSED_WIDEST_RAD:
        held = GUESSED_WIDEST_RAD / (lag * rad_per_day)
        return lag * held, spread * held
    return lag, spread


@inlined
def _add_error(out: Record, east: float, north: float) -> None:
    out.covariance[0, 0] += east * east
    out.covariance[0, 1] += east * north
    out.covariance[1, 0] += east * north
    out.covariance[1, 1] += north * north


@helper
def _fill_place(span: Record, target: Record, gate: Gate, out: Record) -> None:
    """The light time is that of `astrometry.line_of_sight`."""
    s = _share(span, target.mjd_tdb)
    x, v = _state(span, s)
    observer = load(target.observer, 0)
    line = sub(x, observer)
    delay = norm(line) / (LIGHT_AU_PER_DAY + dot(v, line) / norm(line))
    fall = GM_SUN * delay / norm(x) ** 3
    line = along(along(line, v, -delay), x, -fall * delay / 2)
    v = along(v, x, fall)
    x = add(line, observer)
    distance = norm(line)
    place = scale(line, 1 / distance)
    east, north = tangent_axes(place)
    store(out.line, 0, line)
    store(out.velocity, 0, v)
    out.r_au = norm(x)
    out.v_mag = span.h_mag + v_minus_h(x, line)
    if not math.isnan(span.comet_slope):
        out.v_mag = span.h_mag + 5 * math.log10(distance)
        out.v_mag += 2.5 * span.comet_slope * math.log10(out.r_au)
    seen = vec(target.direction)
    to_chord = math.sqrt(2 / max(1 + dot(seen, place), 1e-12))
    out.residual[0] = dot(seen, east) * to_chord
    out.residual[1] = dot(seen, north) * to_chord

    lag, spread = _lag_and_spread(span, s, gate, norm(v) / distance)
    out.covariance[0, 0] = out.covariance[1, 1] = span.floor_rad**2 + (spread / distance) ** 2
    out.covariance[0, 1] = out.covariance[1, 0] = 0.0
    _add_error(out, dot(v, east) * lag / distance, dot(v, north) * lag / distance)
    out.displacement_au = lag * norm(v) + spread
    for k in range(_mode_count(span)):
        mode = polynomial(span.modes[k], s)
        mode = along(mode, v, -dot(mode, place) / LIGHT_AU_PER_DAY)  # It changes the delay too.
        _add_error(out, dot(mode, east) / distance, dot(mode, north) / distance)
        out.displacement_au = math.hypot(out.displacement_au, norm(mode))


@inlined
def _is_within(out: Record, target: Record, radius_rad: float, gate: Gate) -> bool:
    east, north, both = out.covariance[0, 0], out.covariance[1, 1], out.covariance[0, 1]
    major = math.sqrt((east + north) / 2 + math.hypot((north - east) / 2, both))
    reach = radius_rad + min(gate.sigmas * major, gate.widest_rad)
    chord = norm(along(vec(target.direction), vec(out.line), -1 / norm(vec(out.line))))
    return reach >= math.pi or chord <= 2 * math.sin(reach / 2)


@inlined
def _is_near(target: Record, place: Vector, shift: Vector, width: float) -> bool:
    """Whether it lies within `width` of the segment from place - shift to place + shift."""
    miss = sub(vec(target.direction), place)
    share = min(max(dot(miss, shift) / (dot(shift, shift) + 1e-30), -1.0), 1.0)
    miss = along(miss, shift, -share)
    return dot(miss, miss) < width * width


@inlined
def _search_night(scratch: _Scratch, span: Record, number: int, night: Record, count: int) -> int:
    targets = scratch.targets
    gate = targets.gate
    begins = max(night.first_mjd_tdb, span.first_mjd_tdb)
    half_days = (min(night.last_mjd_tdb, span.last_mjd_tdb) - begins) / 2
    if half_days < 0:
        return count
    now = begins + half_days
    s = _share(span, now)
    x, v = _state(span, s)
    earth, earth_velocity = earth_state(targets.planets, now)
    line = sub(x, earth)
    relative = sub(v, earth_velocity)
    inverse = 1 / norm(line)
    speed = norm(v)
    place = scale(line, inverse)
    turning = norm(relative) * inverse
    rate = scale(across(relative, place), inverse)
    # What a straight line from the geocentre omits: parallax, light time and curvature.
    bend = turning * half_days + night.parallax_au * inverse
    lag, error_au = _lag_and_spread(span, s, gate, speed * inverse)
    shift = scale(across(v, place), lag * inverse)
    in_depth = 0.0  # It shows from another place or time.
    for k in range(_mode_count(span)):
        mode = polynomial(span.modes[k], s)
        error_au = math.hypot(error_au, norm(across(mode, place)))
        in_depth = math.hypot(in_depth, bend * norm(mode))
    if not max(norm(shift), (error_au - in_depth) * inverse) < gate.lost_rad:
        return count
    error_au += in_depth
    shift = scale(shift, min(gate.sigmas, gate.widest_rad / (norm(shift) + 1e-30)))
    error = min(gate.sigmas * (error_au * inverse + span.floor_rad), gate.widest_rad)
    fall = GM_SUN * (1 + 1 / dot(x, x)) * half_days**2
    width = (night.parallax_au + fall) * inverse + speed / LIGHT_AU_PER_DAY + 2 * bend * bend
    width += night.radius + gate.sigmas * turning * night.clock_days
    width += error * (1 + bend) + bend * norm(shift)
    width = width if bend < _MOST_BEND_RAD else _WHOLE_SKY
    for axis in range(3):
        reach = abs(rate[axis]) * half_days + abs(shift[axis]) + width
        if place[axis] + reach < night.low[axis] or place[axis] - reach > night.high[axis]:
            return count
        trees.set_side(scratch.query, axis, place[axis] - reach, place[axis] + reach)
    found = find(targets.tree, night.start, night.stop, scratch.query)
    rate_width = night.spin * inverse + 4 * turning * (width + norm(shift) + bend + 0.01)
    rate_width += 4 * (width + norm(shift)) * speed / norm(x) + 2 * GM_SUN * half_days * inverse
    for k in range(found):
        item = scratch.query.found[k]
        target = targets.rows[item]
        if not span.first_mjd_tdb <= target.mjd_tdb < span.last_mjd_tdb:
            continue
        if not _is_near(target, along(place, rate, target.mjd_tdb - now), shift, width):
            continue
        has_rate = math.isfinite(target.sigma_rate)
        rate_miss = norm(sub(vec(target.rate), rate))
        if has_rate and rate_miss > rate_width + gate.sigmas * target.sigma_rate:
            continue
        out = scratch.places[min(count, len(scratch.places) - 1)]
        _fill_place(span, target, gate, out)
        radius = targets.radius_rad[item] + gate.sigmas * turning * target.clock_days
        if has_rate or _is_within(out, target, radius, gate):
            out.span = number
            out.target = item
            count += 1
            if gate.wants_one:
                break
    return count


@kernel
def _search(scratch: _Scratch, spans: SpanArray, first_nights: Ints) -> int:
    count = 0
    nights = scratch.targets.nights
    for number in range(len(spans)):
        span = spans[number]
        enough = count + 1 if scratch.targets.gate.wants_one else -1
        for night in nights[first_nights[number] :]:
            if night.number > span.last_mjd_tdb + 1 or count == enough:
                break
            count = _search_night(scratch, span, number, night, count)
    return count
