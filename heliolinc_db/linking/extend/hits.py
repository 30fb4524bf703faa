"""*Hits*: the observations inside an orbit's prediction that it may take."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.linking.extend.gathering import (
    AT_BOX,
    AT_HITS,
    AT_SOURCES,
    MOST_SOURCES,
    Access,
    Gathering,
    flag_limit,
)
from heliolinc_db.linking.extend.intervals import is_during
from heliolinc_db.linking.extend.prediction import (
    HIT_CHI2,
    Track,
    chi2_of,
    innovation,
)
from heliolinc_db.linking.region.observations import SAME_EXPOSURE_DAYS
from heliolinc_db.linking.region.time_bins import find_in_area, set_box, set_times
from heliolinc_db.linking.region.trees import OVERFLOW, sort
from heliolinc_db.linking.region.work_region import FREE, LOOSE, RegionIndex
from heliolinc_db.orbits.fit import Fit
from heliolinc_db.sky.vectors import along, dot, sub, unit, vec

# How far apart two reports of one source can be, squared, in their variances. It is wide for a
# named tracklet, whose observer vouches for the point.
SAME_LOOSE_SOURCE_CHI2, SAME_NAMED_SOURCE_CHI2 = 2, 25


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
def in_area(
    fit: Fit,
    index: RegionIndex,
    time_bin: Record,
    start: int,
    stop: int,
    access: Access,
    scratch: Gathering,
) -> int:
    """List in order those of a range of rows that may be taken. Returns how many, or OVERFLOW."""
    found, count = scratch.area.query.found, 0
    n_found = find_in_area(index.time_bins.tree, time_bin, scratch.area)
    if n_found == OVERFLOW:
        return OVERFLOW
    for row in found[:n_found]:
        if start <= row < stop and _may_take(fit, index, access, scratch, row):
            found[count] = row
            count += 1
    sort(found[:count])
    return count


@inlined
def in_box(
    fit: Fit,
    index: RegionIndex,
    station_night: Record,
    track: Track,
    access: Access,
    scratch: Gathering,
) -> int:
    time_bin = index.time_bins.records[index.time_bins.of_night[station_night.number]]
    begins = station_night.first_mjd_tdb
    set_times(scratch.area, time_bin, begins, begins + station_night.span_days)
    set_box(scratch.area, track.middle, track.half_widths)
    count = in_area(fit, index, time_bin, station_night.start, station_night.stop, access, scratch)
    if count == OVERFLOW:
        flag_limit(scratch, AT_BOX)
    return max(count, 0)


@inlined
def find_hits(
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
