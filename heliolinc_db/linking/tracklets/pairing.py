"""Pairing loose detections into tracklets, in O(N log N).

A pair is kept if its odds pass a floor, and takes in the detections that lie on the line between
its ends. Where a field has many exposures, the odds allow for those in which it was not seen.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import inlined, kernel
from heliolinc_db.linking.odds.rates import RatePrior, new_rate_prior
from heliolinc_db.linking.region import trees
from heliolinc_db.linking.region.exposures import Exposures
from heliolinc_db.linking.region.observations import SAME_EXPOSURE_DAYS, Observations
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.linking.tracklets.following import FEWEST_DETECTIONS
from heliolinc_db.linking.tracklets.pair_odds import (
    LEAST_ODDS,
    diurnal_bend,
    log_seen_in,
    may_pair,
    pair_odds,
    pair_reach,
)
from heliolinc_db.ragged import run_starts
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.vectors import along, dot, norm, sub, vec

# Our choices.
BRIEF_DAYS = 2 / 1440  # Two detections this close in time say little more than one.
ON_LINE_CHI2 = 16.0
MOST_FOR_EACH_DETECTION = 16  # A detection that has more is reported as part of a crowd.
_ON_LINE_FACTOR = 300.0  # what each detection on the line adds to the odds
_CERTAIN_ODDS = 1e5  # No other tracklet starts from a detection of such a one.
_FAIR_ODDS = 10.0  # Under it, a tracklet does not stand for the brief pairs within it.
_RIVAL_SHARE = 0.02  # of the odds that each of its detections has elsewhere, to be kept
_DRILLED_VISITS = 24  # Among so many, what `following` has left is no tracklet.
_NEIGHBOURS_A_VISIT = 3.0  # in the box by which a place's own visits are counted

_ROW = np.dtype(
    [("anchor", "i8"),  # the first row of its best tracklet of three or more
     ("best_odds", "f8"), ("density", "f4"), ("n_sure_visits", "f4"), ("is_free", "?"),
     ("capped", "?")],
    align=True,
)  # fmt: skip


class _Formed(NamedTuple):
    starts: NDArray[np.int64]
    rows: NDArray[np.int64]
    odds: NDArray[np.float64]


def paired_tracklets(
    free: NDArray[np.bool_], loose: NDArray[np.bool_], seen: Observations, exposures: Exposures
) -> tuple[Groups, NDArray[np.bool_]]:
    """Tracklets among the free rows, and the rows that had too many. The loose include the free."""
    rows = np.flatnonzero(loose)
    starts = run_starts(seen.station_night[rows])
    tree = trees.forest(seen.astrometry["direction"][rows], rows, starts)
    notes = np.zeros(len(seen), _ROW)
    notes["anchor"] = -1
    notes["density"] = exposures.density
    notes["n_sure_visits"] = exposures.n_sure_visits
    notes["is_free"] = free
    most = MOST_FOR_EACH_DETECTION * len(rows) + 1
    out = _Formed(np.zeros(most + 1, np.int64), np.empty(4 * most, np.int64), np.empty(most))
    queries = (
        trees.new_query(len(rows)),
        trees.new_query(int(_DRILLED_VISITS * _NEIGHBOURS_A_VISIT)),
    )
    count = _pair_all(seen.astrometry, notes, rows, starts, tree, queries, new_rate_prior(), out)
    groups = Groups(out.starts[: count + 1], out.rows[: out.starts[count]])
    rivals = np.minimum.reduceat(notes["best_odds"][groups.rows], groups.starts[:-1])
    return groups.take(out.odds[:count] >= _RIVAL_SHARE * rivals), notes["capped"]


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
    span = b.mjd_tdb - a.mjd_tdb
    chord = sub(vec(b.direction), vec(a.direction))
    bend = diurnal_bend(norm(chord) / span)
    ends_variance = max(a.sigma_east, b.sigma_east) ** 2 + (dot(chord, chord) / 16) ** 2
    out[0], count, tested, previous_chi2 = first, 1, False, 0.0
    for row in others:
        seen = astrometry[row]
        since, until = seen.mjd_tdb - a.mjd_tdb, b.mjd_tdb - seen.mjd_tdb
        if until < SAME_EXPOSURE_DAYS:
            break
        miss = sub(vec(seen.direction), along(vec(a.direction), chord, since / span))
        variance = seen.sigma_east**2 + ends_variance + (bend * since * until / 3) ** 2
        chi2 = dot(miss, miss) / variance
        if chi2 < ON_LINE_CHI2:
            if count == 1 or seen.mjd_tdb - astrometry[out[count - 1]].mjd_tdb > SAME_EXPOSURE_DAYS:
                count, previous_chi2 = count + 1, math.inf
            if chi2 < previous_chi2:
                out[count - 1], previous_chi2 = row, chi2
            tested |= min(since, until) > BRIEF_DAYS
    out[count] = last
    return count + 1, tested


@inlined
def _around(
    direction: NDArray[np.float64],
    radius: float,
    tree: trees.Tree,
    ends: NDArray[np.int64],
    query: trees.Query,
) -> int:
    for axis in range(3):
        trees.set_side(query, axis, direction[axis] - radius, direction[axis] + radius)
    return trees.find(tree, ends[0], ends[1], query)


@kernel
def _pair_all(
    astrometry: NDArray[np.void],
    notes: NDArray[np.void],
    rows: NDArray[np.int64],
    starts: NDArray[np.int64],
    tree: trees.Tree,
    queries: tuple[trees.Query, trees.Query],
    prior: RatePrior,
    out: _Formed,
) -> int:
    made, (query, tally) = 0, queries
    for night in range(len(starts) - 1):
        ends = starts[night : night + 2]
        last_mjd = astrometry[rows[ends[1] - 1]].mjd_tdb
        for row in rows[ends[0] : ends[1]]:
            seen, note = astrometry[row], notes[row]
            days_left = min(last_mjd - seen.mjd_tdb, NIGHT_DAYS)
            if (
                days_left <= SAME_EXPOSURE_DAYS
                or note.best_odds > _CERTAIN_ODDS
                or not note.is_free
            ):
                continue
            density, n_visits, least_odds = float(note.density), 2.0, LEAST_ODDS
            if note.n_sure_visits >= FEWEST_DETECTIONS:  # A cell may lie across a field's edge.
                half_side = math.sqrt(_NEIGHBOURS_A_VISIT / density) / 2
                count = _around(seen.direction, half_side, tree, ends, tally)
                count = len(tally.found) if count == trees.OVERFLOW else count
                n_visits = min(count / _NEIGHBOURS_A_VISIT, float(note.n_sure_visits))
                if n_visits >= _DRILLED_VISITS:
                    continue
                least_odds /= math.exp(log_seen_in(FEWEST_DETECTIONS - 1, n_visits))

            found, count = query.found, 0
            radius = pair_reach(density, days_left, least_odds)
            for other in found[: _around(seen.direction, radius, tree, ends, query)]:
                if other <= row or not notes[other].is_free:
                    continue
                is_later = astrometry[other].mjd_tdb - seen.mjd_tdb > SAME_EXPOSURE_DAYS
                if is_later and may_pair(seen, astrometry[other], density, least_odds):
                    found[count], count = other, count + 1
            trees.sort(found[:count])

            made_before = made
            for k in range(count - 1, -1, -1):  # longest first
                last = found[k]
                odds = pair_odds(
                    seen, astrometry[last], max(density, float(notes[last].density)), prior
                )
                brief = astrometry[last].mjd_tdb - seen.mjd_tdb < BRIEF_DAYS
                covered = notes[last].anchor == note.anchor >= 0
                if odds < least_odds or (covered and not (brief and note.best_odds < _FAIR_ODDS)):
                    continue
                begins = out.starts[made]
                if made - made_before == MOST_FOR_EACH_DETECTION or begins + k + 2 > len(out.rows):
                    note.capped = True
                    break
                size, tested = _fill_line(astrometry, row, last, found[:k], out.rows[begins:])
                if n_visits > size:
                    odds *= math.exp(log_seen_in(size, n_visits))
                if tested:
                    odds *= _ON_LINE_FACTOR ** min(size - 2, 4)
                elif brief:  # One object, surely, but no reason to drop a longer tracklet.
                    odds = min(odds, 1.0)
                if odds < LEAST_ODDS:
                    continue
                for member in out.rows[begins : begins + size]:
                    if odds > notes[member].best_odds:
                        notes[member].best_odds = odds
                        if size > 2:
                            notes[member].anchor = row
                out.odds[made], out.starts[made + 1], made = odds, begins + size, made + 1
    return made
