"""Forming tracklets from loose detections, in O(N log N).

No limit of time or rate is set. A pair is kept if the odds that it is one object pass a floor:

    odds = p(rate) / (n dt^2)

where n is the density of detections in an exposure and p the spread of asteroids' rates. So a
sparse survey, or a quick revisit, is searched to higher rates than a crowded one, and the number
of chance pairs for each detection stays bounded. A pair takes in the detections that lie on the
line between its ends.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, inlined, kernel
from heliolinc_db.linking.odds.magnitudes import MAG_SIGMA, USUAL_MAG_DENSITY, mag_odds
from heliolinc_db.linking.odds.population import JUNK_RATE, JUNK_SHARE
from heliolinc_db.linking.odds.rates import RatePrior, new_rate_prior, rate_prior
from heliolinc_db.linking.region.density import CLUMP_DENSITY
from heliolinc_db.linking.region.observations import SAME_EXPOSURE_DAYS, Observations
from heliolinc_db.linking.region.trees import (
    OVERFLOW,
    Query,
    Tree,
    find,
    forest,
    new_query,
    set_side,
)
from heliolinc_db.linking.tracklets.attributables import Groups, attributables
from heliolinc_db.ragged import run_starts, starts_of
from heliolinc_db.sky.constants import ARCSEC, DEGREE, EARTH_RADIUS_AU, EARTH_SPIN_RAD_PER_DAY
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.planets import Planets
from heliolinc_db.sky.vectors import along, dot, norm, scale, sub, vec

LEAST_ODDS = 0.002
FASTEST_RAD_PER_DAY = 30 * DEGREE
BRIEF_DAYS = 2 / 1440  # Two detections this close in time say little more than one.
ON_LINE_CHI2 = 16.0
MOST_FOR_EACH_DETECTION = 16
MOST_NEIGHBOURS = 8192
MOST_DETECTIONS = 1024  # in one tracklet

_FASTEST_BELT_RATE = 0.6 * DEGREE  # Beyond it the prior on rates is under _TAIL / rate^4.
_TAIL = 2 * JUNK_SHARE * JUNK_RATE**2 / math.pi
_BEST_MAG_FACTOR = 2.6  # the most that `mag_odds` gives a pair
_ON_LINE_FACTOR = 300.0  # what each detection on the line adds to the odds
_CERTAIN_ODDS = 1e5  # No other tracklet starts from a detection of such a one.


class _Formed(NamedTuple):
    starts: NDArray[np.int64]
    rows: NDArray[np.int64]
    odds: NDArray[np.float64]


class _Notes(NamedTuple):
    """What is known so far about each row."""

    anchor: NDArray[np.int64]  # the first row of its best tracklet of three or more
    best_odds: NDArray[np.float64]
    capped: NDArray[np.bool_]


def named_tracklets(names: NDArray[np.int64], seen: Observations, planets: Planets) -> Groups:
    """Group rows by watch and name (0 for none). A group that is not one source stays loose."""
    rows = np.flatnonzero(names)
    rows = rows[np.lexsort((names[rows], seen.station_night[rows]))]
    groups = Groups(run_starts(seen.station_night[rows], names[rows]), rows)
    fitted = attributables(groups, seen.astrometry, planets)
    ends = seen.astrometry["direction"][[groups.first_rows, groups.last_rows]]
    length = np.linalg.norm(ends[1] - ends[0], axis=1)
    straight = fitted["scatter"] < 120 * ARCSEC + 0.05 * length
    return groups.take(
        straight & (np.linalg.norm(fitted["rate"], axis=1) < 20 * FASTEST_RAD_PER_DAY)
    )


def formed_tracklets(
    loose: NDArray[np.bool_], seen: Observations
) -> tuple[Groups, NDArray[np.bool_]]:
    """Tracklets among the loose rows, and the rows that were passed over as part of a clump."""
    density = seen.exposure_density()
    capped = loose & (density > CLUMP_DENSITY)
    rows = np.flatnonzero(loose & ~capped)
    starts = run_starts(seen.station_night[rows])
    tree = forest(seen.astrometry["direction"][rows], rows, starts)
    notes = _Notes(np.full(len(seen), -1), np.zeros(len(seen)), capped)
    scratch = MOST_FOR_EACH_DETECTION * len(rows) + MOST_DETECTIONS
    out = _Formed(
        np.zeros(scratch + 1, np.int64), np.empty(3 * scratch, np.int64), np.empty(scratch)
    )
    count = _form(
        seen.astrometry,
        density,
        rows,
        starts,
        tree,
        new_query(MOST_NEIGHBOURS),
        new_rate_prior(),
        notes,
        out,
    )
    groups = Groups(out.starts[: count + 1], out.rows[: out.starts[count]])
    if not count:
        return Groups(starts_of(groups.sizes), groups.rows.copy()), capped
    # Drop a tracklet if each of its detections has a far better one.
    rivals = np.minimum.reduceat(notes.best_odds[groups.rows], groups.starts[:-1])
    return groups.take(out.odds[:count] >= 10 * LEAST_ODDS * rivals), capped


@inlined
def _pair_odds(first: Record, second: Record, density: float, prior: RatePrior) -> float:
    days = second.mjd_tdb - first.mjd_tdb
    rate = scale(sub(vec(second.direction), vec(first.direction)), 1 / days)
    if dot(rate, rate) > FASTEST_RAD_PER_DAY**2 or days > NIGHT_DAYS:
        return 0.0
    variance = (first.sigma_east**2 + second.sigma_east**2) / days**2
    likelihood = rate_prior(prior, vec(first.observer), vec(first.direction), rate, variance)
    odds = likelihood / (density * days * days)
    if odds * _BEST_MAG_FACTOR < LEAST_ODDS:
        return odds
    return odds * mag_odds(first.v_mag - second.v_mag, 2 * MAG_SIGMA**2, USUAL_MAG_DENSITY)


@inlined
def _reach(density: float, days: float) -> float:
    """The largest separation at which a pair can pass LEAST_ODDS."""
    floor = LEAST_ODDS / _BEST_MAG_FACTOR * density * days * days
    tail_rate = (_TAIL / floor) ** 0.25
    return min(max(tail_rate, _FASTEST_BELT_RATE), FASTEST_RAD_PER_DAY) * days + 5 * ARCSEC


@inlined
def _fill_line(
    astrometry: NDArray[np.void],
    first: int,
    last: int,
    others: NDArray[np.int32],
    out: NDArray[np.int64],
) -> tuple[int, bool]:
    """List the best row of each exposure from `first` to `last`; say if any tests the line."""
    a, b = astrometry[first], astrometry[last]
    span, chord = b.mjd_tdb - a.mjd_tdb, sub(vec(b.direction), vec(a.direction))
    # The Earth's spin bends the track, and the more so for a faster, and so nearer, body.
    nearness = max(0.8, norm(chord) / span / (0.4 * DEGREE))
    bend = EARTH_RADIUS_AU * nearness * EARTH_SPIN_RAD_PER_DAY**2 / 2
    ends_variance = max(a.sigma_east, b.sigma_east) ** 2
    out[0], count, tested, previous_chi2 = first, 1, False, 0.0
    for row in others:
        seen = astrometry[row]
        since, until = seen.mjd_tdb - a.mjd_tdb, b.mjd_tdb - seen.mjd_tdb
        if until < SAME_EXPOSURE_DAYS or count == MOST_DETECTIONS - 1:
            break
        miss = sub(vec(seen.direction), along(vec(a.direction), chord, since / span))
        variance = seen.sigma_east**2 + ends_variance + (bend * since * until / 3) ** 2
        chi2 = dot(miss, miss) / (variance + (dot(chord, chord) / 16) ** 2)
        if chi2 < ON_LINE_CHI2:
            if count == 1 or seen.mjd_tdb - astrometry[out[count - 1]].mjd_tdb > SAME_EXPOSURE_DAYS:
                count, previous_chi2 = count + 1, math.inf
            if chi2 < previous_chi2:
                out[count - 1], previous_chi2 = row, chi2
            tested |= min(since, until) > BRIEF_DAYS
    out[count] = last
    return count + 1, tested


@inlined
def _later_neighbours(
    astrometry: NDArray[np.void],
    row: int,
    radius: float,
    tree: Tree,
    start: int,
    stop: int,
    query: Query,
) -> int:
    """Leave in `query.found`, in order of time, the nearby rows of later exposures."""
    seen, found = astrometry[row], query.found
    for axis in range(3):
        set_side(query, axis, seen.direction[axis] - radius, seen.direction[axis] + radius)
    total, count = find(tree, start, stop, query), 0
    for k in range(total):
        other = found[k]
        if other > row and astrometry[other].mjd_tdb - seen.mjd_tdb > SAME_EXPOSURE_DAYS:
            place, count = count, count + 1
            while place and found[place - 1] > other:
                found[place], place = found[place - 1], place - 1
            found[place] = other
    return OVERFLOW if total == OVERFLOW else count


@kernel
def _form(
    astrometry: NDArray[np.void],
    density: NDArray[np.float32],
    rows: NDArray[np.int64],
    starts: NDArray[np.int64],
    tree: Tree,
    query: Query,
    prior: RatePrior,
    notes: _Notes,
    out: _Formed,
) -> int:
    made = 0
    for station_night in range(len(starts) - 1):
        start, stop = starts[station_night], starts[station_night + 1]
        for row in rows[start:stop]:
            days_left = min(
                astrometry[rows[stop - 1]].mjd_tdb - astrometry[row].mjd_tdb, NIGHT_DAYS
            )
            if days_left <= SAME_EXPOSURE_DAYS or notes.best_odds[row] > _CERTAIN_ODDS:
                continue
            radius = _reach(density[row], days_left)
            count = _later_neighbours(astrometry, row, radius, tree, start, stop, query)
            notes.capped[row] = count == OVERFLOW
            made_before = made
            for k in range(count - 1, -1, -1):  # longest first
                last = query.found[k]
                odds = _pair_odds(
                    astrometry[row], astrometry[last], max(density[row], density[last]), prior
                )
                brief = astrometry[last].mjd_tdb - astrometry[row].mjd_tdb < BRIEF_DAYS
                covered = notes.anchor[last] == notes.anchor[row] >= 0
                if odds < LEAST_ODDS or (covered and not (brief and notes.best_odds[row] < 10)):
                    continue
                begins = out.starts[made]
                if made - made_before == MOST_FOR_EACH_DETECTION or begins + MOST_DETECTIONS > len(
                    out.rows
                ):
                    notes.capped[row] = True
                    break
                size, tested = _fill_line(astrometry, row, last, query.found[:k], out.rows[begins:])
                if tested:
                    odds *= _ON_LINE_FACTOR ** min(size - 2, 4)
                elif brief:  # One object, surely, but no reason to drop a longer tracklet.
                    odds = min(odds, 1.0)
                for member in out.rows[begins : begins + size]:
                    if odds > notes.best_odds[member]:
                        notes.best_odds[member] = odds
                        if size > 2:
                            notes.anchor[member] = row
                out.odds[made], out.starts[made + 1], made = odds, begins + size, made + 1
    return made
