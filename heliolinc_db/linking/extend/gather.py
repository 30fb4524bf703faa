"""Gathering: predict an orbit on other station nights, and find what could be the same object.

A search area (`search_areas.py`) says which nights have a row near the orbit. On those, the rows
inside the exact prediction are hits (`hits.py`), and the best set of them that agree is a match
(`matches.py`).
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
    flag_limit,
)
from heliolinc_db.linking.extend.hits import in_area
from heliolinc_db.linking.extend.intervals import is_close, next_interval
from heliolinc_db.linking.extend.matches import match_night
from heliolinc_db.linking.extend.search_areas import (
    SHAPED,
    SHAPELESS,
    forget,
    shape_area,
)
from heliolinc_db.linking.region.trees import OVERFLOW
from heliolinc_db.linking.region.work_region import RegionIndex
from heliolinc_db.orbits.fit import Fit
from heliolinc_db.orbits.nbody import cover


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
def match_nights(
    fit: Fit,
    verdict: Record,
    index: RegionIndex,
    station_nights: NDArray[np.void],
    access: Access,
    scratch: Gathering,
) -> None:
    """Predict each of them, with no search area."""
    no_rows = scratch.area.query.found[:0]
    for station_night in station_nights:
        begins = station_night.first_mjd_tdb
        if not (_has_room(scratch) and cover(fit.trajectory, index.planets, begins, begins)):
            continue
        if is_close(fit, station_night):
            scratch.prediction.interval[0] = station_night
            interval, done = scratch.prediction.interval[0], -math.inf
            while _has_room(scratch) and next_interval(fit, index, station_night, done, interval):
                match_night(fit, verdict, index, interval, no_rows, access, scratch)
                done = interval.first_mjd_tdb + interval.span_days
        elif cover(fit.trajectory, index.planets, begins, begins + station_night.span_days):
            match_night(fit, verdict, index, station_night, no_rows, access, scratch)


@inlined
def _gather_time_bin(
    fit: Fit,
    verdict: Record,
    index: RegionIndex,
    time_bin: Record,
    nights: NDArray[np.void],
    access: Access,
    scratch: Gathering,
) -> None:
    first, last, ends = nights[0], nights[len(nights) - 1], -math.inf
    for night in nights:
        ends = max(ends, night.first_mjd_tdb + night.span_days)
    area = scratch.area
    shape = shape_area(fit, index.planets, time_bin, first.first_mjd_tdb, ends, scratch.ends, area)
    count = 0
    if shape == SHAPED:
        count = in_area(fit, index, time_bin, first.start, last.stop, access, scratch)
    if shape == SHAPELESS or count == OVERFLOW:
        match_nights(fit, verdict, index, nights, access, scratch)
        return
    found, start = area.query.found, 0
    while start < count and _has_room(scratch):
        station_night, stop = index.station_nights[index.context[found[start]].station_night], start
        while stop < count and found[stop] < station_night.stop:
            stop += 1
        match_night(fit, verdict, index, station_night, found[start:stop], access, scratch)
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
        time_bin = index.time_bins.records[index.time_bins.of_night[start]]
        nights = index.station_nights[start : min(time_bin.stop_night, stop)]
        if time_bin.start < time_bin.stop:
            _gather_time_bin(fit, verdict, index, time_bin, nights, access, scratch)
        start = time_bin.stop_night
