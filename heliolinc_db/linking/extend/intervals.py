"""Cutting a station night into intervals, for a body so near that its track is far from straight.

An interval is a run of the night's exposures over which the body moves little beside its distance.
It has the fields of a station night, so one prediction serves a flyby as it serves the main belt.
The numbers here are our choice.
"""

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.linking.region.work_region import RegionIndex
from heliolinc_db.orbits.fit import HIGHEST_GROUND_AU, Fit
from heliolinc_db.orbits.nbody import cover, state_at
from heliolinc_db.sky.constants import AU_KM, DAY_SECONDS
from heliolinc_db.sky.planets import earth_state
from heliolinc_db.sky.vectors import along, load, norm, store, sub, vec

CLOSE_AU = 0.03  # at the night's start; a body at 50 km/s needs a day to arrive from there
INTERVAL_SHARE = 0.05  # of its distance, that the body may move in an interval
LONGEST_INTERVAL_DAYS = 0.05  # The parallax of the Earth's spin is nearly linear for so long.
SHORTEST_INTERVAL_DAYS = 1e-4
_GROUND_ACCELERATION = 4e-5 * DAY_SECONDS**2 / AU_KM  # au/day^2: the Earth's spin and its orbit


@inlined
def is_close(fit: Fit, station_night: Record) -> bool:
    """The trajectory must have reached the night's start."""
    x, _ = state_at(fit.trajectory, station_night.first_mjd_tdb)
    return norm(sub(x, load(station_night.observer, 0))) < CLOSE_AU


@helper
def _first_row(index: RegionIndex, station_night: Record, after_mjd_tdb: float) -> int:
    """The first row of a station night after a time, or else the first of the next night."""
    low, high = station_night.start, station_night.stop
    while low < high:
        middle = (low + high) >> 1
        is_early = index.astrometry[middle].mjd_tdb <= after_mjd_tdb
        low, high = (middle + 1, high) if is_early else (low, middle)
    return low


@helper
def next_interval(
    fit: Fit, index: RegionIndex, station_night: Record, after_mjd_tdb: float, interval: Record
) -> bool:
    """Narrow `interval`, a copy of the station night, to its first after a time. False if none."""
    row = _first_row(index, station_night, after_mjd_tdb)
    if row == station_night.stop:
        return False
    first = index.astrometry[row]
    begins = first.mjd_tdb
    if not cover(fit.trajectory, index.planets, begins, begins):
        return False
    x, v = state_at(fit.trajectory, begins)
    earth_v = earth_state(index.planets, begins)[1]
    days = min(
        INTERVAL_SHARE * norm(sub(x, vec(first.observer))) / norm(sub(v, earth_v)),
        LONGEST_INTERVAL_DAYS,
    )
    last = index.astrometry[max(_first_row(index, station_night, begins + days) - 1, row)]
    interval.first_mjd_tdb = begins
    interval.span_days = max(last.mjd_tdb - begins, SHORTEST_INTERVAL_DAYS)
    padding = interval.span_days - (last.mjd_tdb - begins)
    store(interval.observer, 0, vec(first.observer))
    store(interval.observer, 3, along(vec(last.observer), earth_v, padding))
    if station_night.from_geocentre < HIGHEST_GROUND_AU:
        interval.observer_wander = _GROUND_ACCELERATION * interval.span_days**2 / 8
    else:
        interval.observer_wander = 2 * station_night.observer_wander
    return cover(fit.trajectory, index.planets, begins, begins + interval.span_days)


@inlined
def is_during(interval: Record, mjd_tdb: float) -> bool:
    return 0 <= mjd_tdb - interval.first_mjd_tdb <= interval.span_days
