"""Following each mover through a field that was exposed many times in one night.

Two detections from nearby exposures start a track. It is fitted as a parabola, and looks for a
detection in each exposure, ever farther from its ends. A detection that is on a track starts no
other, so the work grows in line with the exposures. A track stands if

    odds = (its ends' odds as a pair) x P(seen in just these exposures)
           x product over the others of N(residual; sigma^2) / (density in the exposure)

is high. A detection that two tracks claim, as where a mover crosses a star, is left out of both.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.linking.odds.rates import RatePrior, new_rate_prior
from heliolinc_db.linking.region import trees
from heliolinc_db.linking.region.density import CLUMP_DENSITY
from heliolinc_db.linking.region.exposures import Exposures
from heliolinc_db.linking.region.observations import SAME_EXPOSURE_DAYS, Observations
from heliolinc_db.linking.tracklets.attributables import NO_GROUPS, Groups
from heliolinc_db.linking.tracklets.pair_odds import (
    LEAST_ODDS,
    diurnal_bend,
    log_seen_in,
    pair_odds,
    pair_reach,
)
from heliolinc_db.ragged import run_starts
from heliolinc_db.sky.constants import ARCSEC, EARTH_SPIN_RAD_PER_DAY
from heliolinc_db.sky.vectors import Vector, along, cross, dot, norm, scale, sub, vec

# Our choices, tried on simulated fields of 12 to 200 exposures.
FEWEST_DETECTIONS = 5  # Fewer are left to pairing.
LEAST_LOG_ODDS = 8.0
ON_TRACK_CHI2 = 20.0
_LEAST_HIT_LOG_ODDS = 4.0  # In a halo, only a close detection is taken.
_DENSEST = 30 * CLUMP_DENSITY  # A track can cross a halo, but beyond this none can be told.
_NEXT_VISITS = 2  # in which a partner is sought at any rate
_LATER_VISITS = 8  # and in which one is sought that has `_LATER_ODDS`, for a faint mover
_LATER_ODDS = 0.3
_GROWTH = 1.5  # of the track's span, on each side, in a round
_MOST_ROUNDS = 16  # enough to grow from two seconds to a night
_CHUNK_RAD = 30 * ARCSEC  # of a track that one query covers
_TIME_AXIS_RAD_PER_DAY = 0.03  # makes the tree's cells about as long in time as the queries are

_ROW = np.dtype(
    [("exposure", "i8"), ("next_days", "f8"), ("later_days", "f8"), ("density", "f4"),
     ("n_visits", "f4"), ("claims", "i4")],
    align=True,
)  # fmt: skip


class _Night(NamedTuple):
    """One station night's range of the tree, whose fourth axis is time."""

    tree: trees.Tree
    start: int
    stop: int
    first_mjd_tdb: float
    last_mjd_tdb: float


class _Track(NamedTuple):
    """direction = place + rate t + bend t^2, with t in days from `mjd_tdb`."""

    mjd_tdb: float
    place: Vector
    rate: Vector
    bend: Vector
    covariance: tuple[Vector, Vector, Vector]  # of the three, on each axis
    jerk: float  # the size of the t^3 term that is left out


def followed_tracks(loose: NDArray[np.bool_], seen: Observations, exposures: Exposures) -> Groups:
    """Tracks among the loose rows, of movers and of fixed sources alike. They share no row."""
    rows = np.flatnonzero(
        loose & (exposures.n_visits >= FEWEST_DETECTIONS) & (exposures.density < _DENSEST)
    )
    if not len(rows):
        return NO_GROUPS
    notes = np.zeros(len(seen), _ROW)
    notes["exposure"] = exposures.number
    notes["next_days"] = exposures.days_ahead(_NEXT_VISITS) + SAME_EXPOSURE_DAYS
    notes["later_days"] = exposures.days_ahead(_LATER_VISITS) + SAME_EXPOSURE_DAYS
    notes["density"] = exposures.density
    notes["n_visits"] = exposures.n_visits
    starts = run_starts(seen.station_night[rows])
    mjd = seen.astrometry["mjd_tdb"][rows]
    days = mjd - np.repeat(mjd[starts[:-1]], np.diff(starts))
    points = np.column_stack([seen.astrometry["direction"][rows], days * _TIME_AXIS_RAD_PER_DAY])
    # Over half of a track is its own, and the last place is for the track being tried.
    out = Groups(np.zeros(len(rows) + 1, np.int64), np.empty(3 * len(rows) + 2, np.int64))
    queries = (
        trees.new_query(len(rows)),
        trees.new_query(len(rows)),
    )
    tree = trees.forest(points, rows, starts)
    count = _follow_all(
        seen.astrometry, notes, rows, starts, tree, queries, new_rate_prior(), out.starts, out.rows
    )
    tracks = Groups(out.starts[: count + 1], out.rows[: out.starts[count]])
    tracks = tracks.where(notes["claims"][tracks.rows] == 1)
    return tracks.take(tracks.sizes >= FEWEST_DETECTIONS)


@helper
def _fit(astrometry: NDArray[np.void], members: NDArray[np.int64]) -> _Track:
    """Weighted least squares, with a Gaussian prior on the bend."""
    first, last = astrometry[members[0]], astrometry[members[len(members) - 1]]
    middle = (first.mjd_tdb + last.mjd_tdb) / 2
    origin = vec(first.direction)
    speed = norm(sub(vec(last.direction), origin)) / (last.mjd_tdb - first.mjd_tdb)
    bend = diurnal_bend(speed) + speed * speed
    zero = (0.0, 0.0, 0.0)
    n0, n1, n2 = zero, zero, (0.0, 0.0, 1 / bend**2)  # the rows of the normal matrix
    b0, b1, b2 = zero, zero, zero
    for row in members:
        seen = astrometry[row]
        t = seen.mjd_tdb - middle
        weight = 1 / _variance(seen, speed)
        powers = (weight, weight * t, weight * t * t)
        n0, n1, n2 = along(n0, powers, 1.0), along(n1, powers, t), along(n2, powers, t * t)
        step = sub(vec(seen.direction), origin)
        b0, b1, b2 = (
            along(b0, step, powers[0]),
            along(b1, step, powers[1]),
            along(b2, step, powers[2]),
        )
    inverse = 1 / dot(n0, cross(n1, n2))
    c0, c1, c2 = (
        scale(cross(n1, n2), inverse),
        scale(cross(n2, n0), inverse),
        scale(cross(n0, n1), inverse),
    )
    place = along(_mix(c0, b0, b1, b2), origin, 1.0)
    jerk = bend * (EARTH_SPIN_RAD_PER_DAY + 3 * speed) / 3
    return _Track(middle, place, _mix(c1, b0, b1, b2), _mix(c2, b0, b1, b2), (c0, c1, c2), jerk)


@inlined
def _mix(shares: Vector, a: Vector, b: Vector, c: Vector) -> Vector:
    return along(along(scale(a, shares[0]), b, shares[1]), c, shares[2])


@inlined
def _variance(seen: Record, speed: float) -> float:
    return float(max(seen.sigma_east, seen.sigma_north)) ** 2 + (speed * seen.clock_days) ** 2


@helper
def _predict(track: _Track, mjd_tdb: float) -> tuple[Vector, float]:
    """A direction, and its variance on each axis."""
    t = mjd_tdb - track.mjd_tdb
    powers = (1.0, t, t * t)
    c0, c1, c2 = track.covariance
    variance = dot(powers, _mix(powers, c0, c1, c2)) + (track.jerk * t**3 / 4) ** 2
    return _mix(powers, track.place, track.rate, track.bend), variance


@helper
def _find(
    night: _Night,
    ends: tuple[Vector, Vector],
    reach: float,
    times: tuple[float, float],
    query: trees.Query,
) -> int:
    """List in order of time the rows between two times, within reach of the box of two places."""
    for axis in range(3):
        low, high = min(ends[0][axis], ends[1][axis]), max(ends[0][axis], ends[1][axis])
        trees.set_side(query, axis, low - reach, high + reach)
    begins, stops = times[0] - night.first_mjd_tdb, times[1] - night.first_mjd_tdb
    trees.set_side(query, 3, begins * _TIME_AXIS_RAD_PER_DAY, stops * _TIME_AXIS_RAD_PER_DAY)
    count = trees.find(night.tree, night.start, night.stop, query)
    trees.sort(query.found[:count])
    return count


@helper
def _collect(
    astrometry: NDArray[np.void],
    notes: NDArray[np.void],
    night: _Night,
    track: _Track,
    times: tuple[float, float],
    sigma: float,
    query: trees.Query,
    members: NDArray[np.int64],
) -> tuple[int, float]:
    """Put in `members` each exposure's best detection. Returns their number and summed log odds."""
    speed = norm(track.rate)
    days = times[1] - times[0]
    n_chunks = 1 + int(speed * days / _CHUNK_RAD)
    count, total, held, last_row = 0, 0.0, 0.0, -1
    for chunk in range(n_chunks):
        begins, stops = times[0] + days * chunk / n_chunks, times[0] + days * (chunk + 1) / n_chunks
        (start, early), (end, late) = _predict(track, begins), _predict(track, stops)
        reach = math.sqrt(ON_TRACK_CHI2 * (max(early, late) + 4 * sigma**2))
        reach += norm(track.bend) * (stops - begins) ** 2 / 4
        for row in query.found[: _find(night, (start, end), reach, (begins, stops), query)]:
            seen = astrometry[row]
            place, variance = _predict(track, seen.mjd_tdb)
            variance += _variance(seen, speed)
            miss = sub(vec(seen.direction), place)
            chi2 = dot(miss, miss) / variance
            if row <= last_row or not chi2 < ON_TRACK_CHI2:  # Chunks overlap a little.
                continue
            log_odds = -chi2 / 2 - math.log(2 * math.pi * variance * notes[row].density)
            last_row = row
            if count and notes[members[count - 1]].exposure == notes[row].exposure:
                if log_odds > held:
                    members[count - 1], total, held = row, total + log_odds - held, log_odds
            elif log_odds > _LEAST_HIT_LOG_ODDS:
                members[count], count, total, held = row, count + 1, total + log_odds, log_odds
    return count, total


@helper
def _follow(
    astrometry: NDArray[np.void],
    notes: NDArray[np.void],
    night: _Night,
    prior: RatePrior,
    query: trees.Query,
    members: NDArray[np.int64],
) -> int:
    """Grow a track from the first two of `members`. Returns its size, or 0 if it does not stand."""
    note, count, reach, total = notes[members[0]], 2, 0.0, 0.0
    sigma = float(max(astrometry[members[0]].sigma_east, astrometry[members[1]].sigma_east))
    was_whole = False
    for _ in range(_MOST_ROUNDS):
        track = _fit(astrometry, members[:count])
        first, last = astrometry[members[0]].mjd_tdb, astrometry[members[count - 1]].mjd_tdb
        reach = max(_GROWTH * (last - first), 2 * reach, note.later_days)
        times = max(first - reach, night.first_mjd_tdb), min(last + reach, night.last_mjd_tdb)
        count, total = _collect(astrometry, notes, night, track, times, sigma, query, members)
        if count < 3:
            return 0
        if was_whole:
            break
        was_whole = times[0] == night.first_mjd_tdb and times[1] == night.last_mjd_tdb
    claimed = 0
    for row in members[:count]:
        claimed += notes[row].claims > 0
    if count < FEWEST_DETECTIONS or 2 * claimed >= count:
        return 0
    ends = pair_odds(
        astrometry[members[0]], astrometry[members[count - 1]], float(note.density), prior
    )
    log_odds = (
        math.log(ends + 1e-9) + total * (1 - 2 / count) + log_seen_in(count, float(note.n_visits))
    )
    return count if log_odds > LEAST_LOG_ODDS else 0


@kernel
def _follow_all(
    astrometry: NDArray[np.void],
    notes: NDArray[np.void],
    rows: NDArray[np.int64],
    starts: NDArray[np.int64],
    tree: trees.Tree,
    queries: tuple[trees.Query, trees.Query],
    prior: RatePrior,
    track_starts: NDArray[np.int64],
    track_rows: NDArray[np.int64],
) -> int:
    made, (partners, query) = 0, queries
    for k in range(len(starts) - 1):
        own = rows[starts[k] : starts[k + 1]]
        first, last = astrometry[own[0]].mjd_tdb, astrometry[own[len(own) - 1]].mjd_tdb
        night = _Night(tree, starts[k], starts[k + 1], first, last)
        # Sure movers go first, so that few of their detections are left to start a chance track.
        for is_near in (True, False):
            least_odds = LEAST_ODDS if is_near else _LATER_ODDS
            for row in own:
                seen, note = astrometry[row], notes[row]
                begins = SAME_EXPOSURE_DAYS if is_near else note.next_days
                stops = note.next_days if is_near else note.later_days
                if note.claims or stops <= begins:
                    continue
                place = vec(seen.direction)
                reach = pair_reach(float(note.density), stops, least_odds)
                times = (seen.mjd_tdb + begins, seen.mjd_tdb + stops)
                for other in partners.found[: _find(night, (place, place), reach, times, partners)]:
                    if note.claims or notes[other].claims or notes[other].exposure == note.exposure:
                        continue
                    if pair_odds(seen, astrometry[other], float(note.density), prior) < least_odds:
                        continue
                    members = track_rows[track_starts[made] :]
                    members[0], members[1] = row, other
                    count = _follow(astrometry, notes, night, prior, query, members)
                    for member in members[:count]:
                        notes[member].claims += 1
                    track_starts[made + 1] = track_starts[made] + count
                    made += count > 0
    return made
