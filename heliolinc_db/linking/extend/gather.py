"""Gathering: predict an orbit on other station nights, and find what could be the same object.

Observations inside the prediction are *hits*. Hits that agree with one another make a *match*,
scored by a Kalman filter against the background. So a tracklet of any length, a pair seconds apart
and a lone detection are all alike. The numbers here are our choice.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.linking.extend.legs import is_close, is_during, next_leg
from heliolinc_db.linking.extend.prediction import (
    HIT_CHI2,
    Prediction,
    Track,
    chi2_of,
    innovation,
    new_prediction,
    predict,
)
from heliolinc_db.linking.extend.tubes import (
    SHAPED,
    SHAPELESS,
    EndArray,
    forget,
    new_ends,
    shape_tube,
)
from heliolinc_db.linking.odds.background import background, empty_line, extend_line
from heliolinc_db.linking.odds.evidence import enough_fit, outlier_log_odds
from heliolinc_db.linking.odds.magnitudes import mag_log_odds
from heliolinc_db.linking.region.observations import SAME_EXPOSURE_DAYS
from heliolinc_db.linking.region.slabs import Tube, find_in_tube, new_tube, set_box, set_times
from heliolinc_db.linking.region.trees import OVERFLOW, sort
from heliolinc_db.linking.region.work_region import FREE, LOOSE, RegionIndex
from heliolinc_db.orbits.fit import Fit, robust_cost
from heliolinc_db.orbits.nbody import cover
from heliolinc_db.sky.photometry import v_minus_h
from heliolinc_db.sky.vectors import along, dot, load, sub, unit, vec

AGREEING_CHI2 = 25.0  # Five sigma: a hit beyond it does not continue a match.
LEAST_LOG_ODDS = -1.5  # A match at slightly worse than even odds may still be proved by the next.
# How far apart two reports of one source can be, squared, in their variances. It is wide for a
# named tracklet, whose observer vouches for the point.
SAME_LOOSE_SOURCE_CHI2, SAME_NAMED_SOURCE_CHI2 = 2, 25
MOST_IN_BOX = 4096
MOST_HITS = 2048
MOST_SOURCES = 200  # among the hits; a named tracklet is one source
MOST_MATCHES = 4096
MOST_REFUSALS = 4096
# A flag for each limit that an orbit can meet as it grows. `limits.py` says what they mean.
AT_BOX, AT_HITS, AT_SOURCES, AT_MATCHES, AT_REFUSALS = 1, 2, 4, 8, 16
AT_DROPS, AT_MEMBERS, AT_ROUNDS, AT_GAMBLES, AT_ATTEMPTS = 32, 64, 128, 256, 512
_MANY_HITS = 16  # The order in which those of a long tracklet are taken hardly matters.

HIT = np.dtype(
    [("row", "i8"), ("days", "f8"), ("east", "f8"), ("north", "f8"), ("variance", "f8"),
     ("matched", "?"), ("taken", "?")],
    align=True,
)  # fmt: skip
MATCH = np.dtype([("start", "i8"), ("stop", "i8"), ("log_odds", "f8")], align=True)

COUNTS = np.dtype(
    [("matches", "i8"), ("rows", "i8"), ("refused", "i8"), ("limits", "i8")], align=True
)
HitArray = NDArray[np.void]
MatchArray = NDArray[np.void]


class Kalman(NamedTuple):
    """The offset from the prediction: east, north, and their rates."""

    mean: NDArray[np.float64]
    covariance: NDArray[np.float64]
    gain: NDArray[np.float64]


class Gathering(NamedTuple):
    matches: MatchArray  # the best of each station night; its rows are matched_rows[start:stop]
    matched_rows: NDArray[np.int64]
    refused: NDArray[np.int64]  # rows that are not to be matched again
    counts: NDArray[np.void]  # a single record: how many of each, and the flags of limits met
    hits: HitArray
    prediction: Prediction
    tube: Tube
    ends: EndArray
    kalman: Kalman


class Access(NamedTuple):
    """Whose observations may be matched."""

    free: bool
    others: bool  # those of other linkages
    own: bool
    owner: int  # the linkage being extended


def new_gathering(most_rows: int) -> Gathering:
    return Gathering(
        matches=np.empty(MOST_MATCHES, MATCH),
        matched_rows=np.empty(most_rows, np.int64),
        refused=np.empty(MOST_REFUSALS, np.int64),
        counts=np.zeros(1, COUNTS),
        hits=np.empty(MOST_HITS, HIT),
        prediction=new_prediction(),
        tube=new_tube(MOST_IN_BOX),
        ends=new_ends(),
        kalman=Kalman(np.empty(4), np.empty((4, 4)), np.empty(4)),
    )


@inlined
def flag_limit(scratch: Gathering, flag: int) -> None:
    scratch.counts[0].limits |= flag


@inlined
def refuse(scratch: Gathering, row: int) -> None:
    counts = scratch.counts[0]
    if counts.refused < len(scratch.refused):
        scratch.refused[counts.refused] = row
        counts.refused += 1
    else:
        flag_limit(scratch, AT_REFUSALS)


@helper
def _is_available(fit: Fit, index: RegionIndex, scratch: Gathering, row: int) -> bool:
    """Not refused, not a member, and not a second source in a member's exposure."""
    for refused in scratch.refused[: scratch.counts[0].refused]:
        if refused == row:
            return False
    low, high = 0, fit.orbit[0].n_terms
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if fit.terms[middle].row < row else (low, middle)
    seen = index.astrometry[row]
    loose = index.context[row].whole == LOOSE
    for term in fit.terms[max(low - 1, 0) : min(low + 1, fit.orbit[0].n_terms)]:
        member = index.astrometry[term.row]
        if term.row == row:
            return False
        if (
            index.context[term.row].station_night == index.context[row].station_night
            and abs(member.mjd_tdb - seen.mjd_tdb) < SAME_EXPOSURE_DAYS
        ):
            # The same source can be reported twice, from overlapping detectors or two reductions.
            step = sub(vec(member.direction), vec(seen.direction))
            limit = SAME_LOOSE_SOURCE_CHI2 if loose else SAME_NAMED_SOURCE_CHI2
            if dot(step, step) > limit * (member.sigma_east**2 + seen.sigma_east**2):
                return False
    return True


@inlined
def _may_take(fit: Fit, index: RegionIndex, access: Access, scratch: Gathering, row: int) -> bool:
    owner = index.context[row].owner
    held = access.own if owner == access.owner else access.others
    return (access.free if owner == FREE else held) and _is_available(fit, index, scratch, row)


@helper
def _in_tube(
    fit: Fit,
    index: RegionIndex,
    slab: Record,
    start: int,
    stop: int,
    access: Access,
    scratch: Gathering,
) -> int:
    """List in order those of a range of rows that may be taken. Returns how many, or OVERFLOW."""
    found, count = scratch.tube.query.found, 0
    n_found = find_in_tube(index.slabs.tree, slab, scratch.tube)
    if n_found == OVERFLOW:
        return OVERFLOW
    for row in found[:n_found]:
        if start <= row < stop and _may_take(fit, index, access, scratch, row):
            found[count] = row
            count += 1
    sort(found[:count])
    return count


@inlined
def _in_box(
    fit: Fit,
    index: RegionIndex,
    station_night: Record,
    track: Track,
    access: Access,
    scratch: Gathering,
) -> int:
    slab = index.slabs.records[index.slabs.of_night[station_night.number]]
    begins = station_night.first_mjd_tdb
    set_times(scratch.tube, slab, begins, begins + station_night.span_days)
    set_box(scratch.tube, track.middle, track.half_widths)
    count = _in_tube(fit, index, slab, station_night.start, station_night.stop, access, scratch)
    if count == OVERFLOW:
        flag_limit(scratch, AT_BOX)
    return max(count, 0)


@inlined
def _find_hits(
    index: RegionIndex,
    station_night: Record,
    track: Track,
    rows: NDArray[np.int32],
    scratch: Gathering,
) -> int:
    count = 0
    sources = 0.0
    for row in rows:
        seen = index.astrometry[row]
        if not is_during(station_night, seen.mjd_tdb):
            continue
        days = seen.mjd_tdb - station_night.first_mjd_tdb
        s = days / station_night.span_days
        x = along(along(track.start, track.chord, s), track.bend, s * (s - 1))
        miss = sub(vec(seen.direction), unit(sub(x, vec(seen.observer))))
        east, north = dot(miss, track.east), dot(miss, track.north)
        variance = (seen.sigma_east**2 + seen.sigma_north**2) / 2 + track.extra_variance
        spread = innovation(scratch.prediction.covariance, days, 2 * variance)
        chi2, _ = chi2_of(spread, east, north)
        if not chi2 < HIT_CHI2:
            continue
        named, starts = index.context[row].whole, index.tracklet_starts
        sources += 1.0 if named == LOOSE else 1 / (starts[named + 1] - starts[named])
        if count == len(scratch.hits) or sources > MOST_SOURCES:
            flag_limit(scratch, AT_SOURCES if sources > MOST_SOURCES else AT_HITS)
            return 0
        hit = scratch.hits[count]
        count = count + 1
        hit.row, hit.days, hit.east, hit.north = row, days, east, north
        hit.variance = variance
        hit.matched = False
    return count


@inlined
def _surprise(state: Kalman, hit: Record) -> tuple[float, float]:
    """The hit's chi-square about the filter's mean, and the determinant of its covariance."""
    mean = state.mean
    east, north = hit.east - mean[0] - hit.days * mean[2], hit.north - mean[1] - hit.days * mean[3]
    return chi2_of(innovation(state.covariance, hit.days, hit.variance), east, north)


@inlined
def _absorb(state: Kalman, hit: Record) -> None:
    """One Kalman update for each coordinate, which is measured as H x = place + days x rate.

    With S = H P H' + variance: x += P H' (z - H x) / S, and P -= P H' H P / S.
    """
    mean, covariance, gain = state
    for axis in range(2):
        for i in range(4):
            gain[i] = covariance[i, axis] + hit.days * covariance[i, axis + 2]
        inverse = 1 / (gain[axis] + hit.days * gain[axis + 2] + hit.variance)
        miss = (hit.north if axis else hit.east) - mean[axis] - hit.days * mean[axis + 2]
        for i in range(4):
            mean[i] += gain[i] * inverse * miss
            for j in range(4):
                covariance[i, j] -= gain[i] * gain[j] * inverse


@inlined
def _next_hit(index: RegionIndex, hits: HitArray, state: Kalman, anchor: Record) -> int:
    """The hit that best continues the group, or -1."""
    best = -1
    least = AGREEING_CHI2
    context = index.context[anchor.row]
    for k in range(len(hits)):
        if hits[k].taken or index.context[hits[k].row].whole != context.whole:
            continue
        chi2, determinant = _surprise(state, hits[k])
        if chi2 < least:
            area = 2 * math.pi * math.sqrt(determinant) * math.exp(robust_cost(chi2) / 2)
            if context.whole != LOOSE or area * context.exposure_density < 1:
                best, least = k, chi2
                if context.whole != LOOSE and len(hits) > _MANY_HITS:
                    break
    return best


@inlined
def _make_match(
    index: RegionIndex,
    station_night: Record,
    verdict: Record,
    v_less_h: float,
    hits: HitArray,
    first: int,
    scratch: Gathering,
    rows: NDArray[np.int64],
) -> tuple[int, float]:
    """Grow a group from one hit into `rows`. Returns their number and log odds.

    The odds are the product of each hit's Gaussian density, given the hits before it, over the
    density of an unrelated source that looks like them all.
    """
    state, anchor = scratch.kalman, hits[first]
    context = index.context[anchor.row]
    line = empty_line()
    count = 0
    for i in range(4):
        state.mean[i] = 0.0
        for j in range(4):
            state.covariance[i, j] = scratch.prediction.covariance[i, j]
    for hit in hits:
        hit.taken = False
    cost = log_volume = mag = mags = 0.0
    earliest = anchor.days
    latest = anchor.days
    k = first
    while k >= 0:
        hit = hits[k]
        chi2, determinant = _surprise(state, hit)
        cost += robust_cost(chi2)
        log_volume += math.log(determinant / hit.variance**2) / 2
        _absorb(state, hit)
        east, north = hit.east - anchor.east, hit.north - anchor.north
        line = extend_line(line, hit.days, east, north, 1 / hit.variance)
        earliest, latest = min(earliest, hit.days), max(latest, hit.days)
        rows[count] = hit.row
        count += 1
        hit.matched = hit.taken = True
        if not math.isnan(index.astrometry[hit.row].v_mag):
            mag, mags = mag + index.astrometry[hit.row].v_mag, mags + 1
        if context.whole == LOOSE:
            for other in hits:
                other.taken |= abs(other.days - hit.days) < SAME_EXPOSURE_DAYS
        k = _next_hit(index, hits, state, anchor)
    n_fitting = n_tried = count
    if context.whole != LOOSE:  # A named or followed tracklet comes whole or not at all.
        start = index.tracklet_starts[context.whole]
        count = index.tracklet_starts[context.whole + 1] - start
        n_tried = 0  # A leg may hold only a part of it.
        for row in index.tracklet_rows[start : start + count]:
            n_tried += is_during(station_night, index.astrometry[row].mjd_tdb)
        if not enough_fit(n_fitting, n_tried):
            return 0, -math.inf
        if count > len(rows):
            flag_limit(scratch, AT_MATCHES)
            return 0, -math.inf
        for i in range(count):
            rows[i] = index.tracklet_rows[start + i]
    log_density, own_chi2 = background(line, latest - earliest, context, verdict.rate_density)
    cost = max(cost - own_chi2, 0.0)
    log_odds = outlier_log_odds(n_fitting, n_tried) - cost / 2 - log_volume - log_density
    mean_mag = mag / mags if mags else math.nan
    return count, log_odds + mag_log_odds(
        mean_mag - verdict.h_mag - v_less_h,
        float(index.astrometry[anchor.row].sigma_mag),
        verdict.n_mags,
        float(context.mag_density),
    )


@inlined
def _first_night_after(station_nights: NDArray[np.void], mjd_tdb: float) -> int:
    low, high = 0, len(station_nights)
    while low < high:
        middle = (low + high) >> 1
        is_before = station_nights[middle].first_mjd_tdb < mjd_tdb
        low, high = (middle + 1, high) if is_before else (low, middle)
    return low


@inlined
def _has_room(scratch: Gathering) -> bool:
    counts, rows = scratch.counts[0], scratch.matched_rows
    if counts.matches == len(scratch.matches) or counts.rows + 2 * MOST_HITS > len(rows):
        flag_limit(scratch, AT_MATCHES)
        return False
    return True


@helper
def _match(
    fit: Fit,
    verdict: Record,
    index: RegionIndex,
    station_night: Record,
    nearby: NDArray[np.int32],
    access: Access,
    scratch: Gathering,
) -> None:
    """Add the best match of one station night, or of one leg, if it has any.

    `nearby` are its rows in the orbit's tube. If there is no tube it is empty, and a box is asked.
    """
    counts, rows = scratch.counts[0], scratch.matched_rows
    track, reachable = predict(fit, station_night, scratch.prediction)
    if not reachable:
        return
    if not len(nearby):
        count = _in_box(fit, index, station_night, track, access, scratch)
        nearby = scratch.tube.query.found[:count]
    hits = scratch.hits[: _find_hits(index, station_night, track, nearby, scratch)]
    if not len(hits):
        return
    v_less_h = v_minus_h(track.start, sub(track.start, load(station_night.observer, 0)))
    match = scratch.matches[counts.matches]
    match.start = counts.rows
    match.stop = counts.rows
    match.log_odds = LEAST_LOG_ODDS
    for k in range(len(hits)):
        if hits[k].matched:
            continue
        if match.stop + MOST_HITS > len(rows):
            flag_limit(scratch, AT_MATCHES)
            break
        spare = rows[match.stop :]
        count, log_odds = _make_match(
            index, station_night, verdict, v_less_h, hits, k, scratch, spare
        )
        if log_odds > match.log_odds:
            for i in range(count):
                rows[match.start + i] = spare[i]
            match.stop = match.start + count
            match.log_odds = log_odds
    if match.stop > match.start:
        counts.matches = counts.matches + 1
        counts.rows = match.stop


@helper
def match_nights(
    fit: Fit,
    verdict: Record,
    index: RegionIndex,
    station_nights: NDArray[np.void],
    access: Access,
    scratch: Gathering,
) -> None:
    """Predict each of them, with no tube."""
    no_rows = scratch.tube.query.found[:0]
    for station_night in station_nights:
        begins = station_night.first_mjd_tdb
        if not (_has_room(scratch) and cover(fit.trajectory, index.planets, begins, begins)):
            continue
        if is_close(fit, station_night):
            scratch.prediction.leg[0] = station_night
            leg, done = scratch.prediction.leg[0], -math.inf
            while _has_room(scratch) and next_leg(fit, index, station_night, done, leg):
                _match(fit, verdict, index, leg, no_rows, access, scratch)
                done = leg.first_mjd_tdb + leg.span_days
        elif cover(fit.trajectory, index.planets, begins, begins + station_night.span_days):
            _match(fit, verdict, index, station_night, no_rows, access, scratch)


@inlined
def _gather_slab(
    fit: Fit,
    verdict: Record,
    index: RegionIndex,
    slab: Record,
    nights: NDArray[np.void],
    access: Access,
    scratch: Gathering,
) -> None:
    first, last, ends = nights[0], nights[len(nights) - 1], -math.inf
    for night in nights:
        ends = max(ends, night.first_mjd_tdb + night.span_days)
    tube = scratch.tube
    shape = shape_tube(fit, index.planets, slab, first.first_mjd_tdb, ends, scratch.ends, tube)
    count = 0
    if shape == SHAPED:
        count = _in_tube(fit, index, slab, first.start, last.stop, access, scratch)
    if shape == SHAPELESS or count == OVERFLOW:
        match_nights(fit, verdict, index, nights, access, scratch)
        return
    found, start = tube.query.found, 0
    while start < count and _has_room(scratch):
        station_night, stop = index.station_nights[index.context[found[start]].station_night], start
        while stop < count and found[stop] < station_night.stop:
            stop += 1
        _match(fit, verdict, index, station_night, found[start:stop], access, scratch)
        start = stop


@helper
def gather(
    fit: Fit,
    verdict: Record,
    index: RegionIndex,
    first_mjd_tdb: float,
    last_mjd_tdb: float,
    access: Access,
    scratch: Gathering,
) -> None:
    """Add to `scratch.matches` the best of each station night that begins between two times."""
    start = _first_night_after(index.station_nights, first_mjd_tdb)
    stop = _first_night_after(index.station_nights, last_mjd_tdb)
    forget(scratch.ends)
    while start < stop:
        slab = index.slabs.records[index.slabs.of_night[start]]
        nights = index.station_nights[start : min(slab.stop_night, stop)]
        if slab.start < slab.stop:
            _gather_slab(fit, verdict, index, slab, nights, access, scratch)
        start = slab.stop_night
