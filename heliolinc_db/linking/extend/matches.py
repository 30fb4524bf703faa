"""A *match*: the hits of one station night that agree with one another.

It is scored by a Kalman filter against the background. So a tracklet of any length, a pair seconds
apart and a lone detection are all alike. The numbers here are our choice.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.linking.extend.gathering import (
    AT_MATCHES,
    MOST_HITS,
    Access,
    Gathering,
    HitArray,
    Kalman,
    flag_limit,
)
from heliolinc_db.linking.extend.hits import find_hits, in_box
from heliolinc_db.linking.extend.intervals import is_during
from heliolinc_db.linking.extend.prediction import (
    chi2_of,
    innovation,
    predict,
)
from heliolinc_db.linking.odds.background import background, empty_line, extend_line
from heliolinc_db.linking.odds.evidence import enough_fit, outlier_log_odds
from heliolinc_db.linking.odds.magnitudes import mag_log_odds
from heliolinc_db.linking.region.observations import SAME_EXPOSURE_DAYS
from heliolinc_db.linking.region.work_region import LOOSE, RegionIndex
from heliolinc_db.orbits.fit import Fit, robust_cost
from heliolinc_db.sky.photometry import v_minus_h
from heliolinc_db.sky.vectors import load, sub

AGREEING_CHI2 = 25.0  # Five sigma: a hit beyond it does not continue a match.
LEAST_LOG_ODDS = -1.5  # A match at slightly worse than even odds may still be proved by the next.
_MANY_HITS = 16  # The order in which those of a long tracklet are taken hardly matters.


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
        n_tried = 0  # An interval may hold only a part of it.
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


@helper
def match_night(
    fit: Fit,
    verdict: Record,
    index: RegionIndex,
    station_night: Record,
    nearby: NDArray[np.int32],
    access: Access,
    scratch: Gathering,
) -> None:
    """Add the best match of one station night, or of one interval, if it has any.

    `nearby` are its rows in the orbit's search area. If it is empty, a box is searched instead.
    """
    counts, rows = scratch.counts[0], scratch.matched_rows
    track, reachable = predict(fit, station_night, scratch.prediction)
    if not reachable:
        return
    if not len(nearby):
        count = in_box(fit, index, station_night, track, access, scratch)
        nearby = scratch.area.query.found[:count]
    hits = scratch.hits[: find_hits(index, station_night, track, nearby, scratch)]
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
