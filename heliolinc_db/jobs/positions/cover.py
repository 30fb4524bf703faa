"""Keeping the spans that `position_of` and `objects_in_cone` read. Call these as the sole writer.

The periods around the newest data are stored, and those that were asked for. Each period notes
the last catalogue orbit and the last orbit solution that it holds, so only later ones are fitted.
"""

import functools
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np

from heliolinc_db.errors import UserError
from heliolinc_db.jobs.followup.requests import checked_time
from heliolinc_db.jobs.pool import Pool
from heliolinc_db.jobs.positions import fitting
from heliolinc_db.known.spans import NODES, PATH_TERMS, PERIOD_DAYS, fitting_matrix, period_of
from heliolinc_db.progress import Progress
from heliolinc_db.ragged import Ints
from heliolinc_db.sky.constants import AU_KM, EARTH_RADIUS_KM
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.planets import earth_states
from heliolinc_db.sky.stations import terrestrial_to_icrf
from heliolinc_db.sky.timescales import utc_to_tdb
from heliolinc_db.store.catalog import orbits as catalog
from heliolinc_db.store.catalog import positions as store
from heliolinc_db.store.catalog.positions import Chosen
from heliolinc_db.store.core.connection import Connection, sole_writer
from heliolinc_db.store.observations.nights import present_mjd
from heliolinc_db.workers import Workers

AROUND_DAYS = 30
_NIGHT_DAYS = 1.5  # An observation may be so far from the middle of its night, with room to spare.
MOST_SPANS = 100_000_000  # They take about 40 GB.


@dataclass(frozen=True)
class Coverage:
    dates: list[tuple[date, date]]  # the first and the last of each run of covered days
    bodies: int  # catalogue objects, linkages and candidates


def cover(
    connection: Connection, start: Any = None, stop: Any = None, *, forget: bool, wait: bool = True
) -> Coverage:
    """Also cover these days from now on. With `forget`, first drop what was asked for before."""
    asked = np.zeros(0, np.int64)
    if start is not None or stop is not None:
        first = checked_time(stop if start is None else start)
        last = first if stop is None else checked_time(stop)
        if last < first:
            raise UserError(f"the dates run backwards, from MJD {first} to {last}")
        first_period, last_period = period_of(utc_to_tdb([first, np.floor(last) + 1]))
        asked = np.arange(first_period, last_period + 1)
    with sole_writer(connection, wait=wait), Workers() as workers:
        bodies = store.count_bodies(connection)
        if (count := bodies * len(asked)) > MOST_SPANS:
            raise UserError(
                f"those dates would take {count:,} rows, and {MOST_SPANS:,} is the most: "
                f"ask for at most {MOST_SPANS // bodies * PERIOD_DAYS:,} days"
            )
        if forget:
            store.forget_requests(connection)
        cover_catalog(Pool(connection, workers), asked)
        cover_linkages(connection, workers)
        periods = store.read_periods(connection)["period"].astype(int)
    runs = np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1) if len(periods) else []
    return Coverage([(_date(run[0], 0), _date(run[-1] + 1, -1)) for run in runs], bodies)


def _date(period: int, days: int) -> date:
    return date(1858, 11, 17) + timedelta(int(period) * PERIOD_DAYS + days)


def cover_catalog(pool: Pool, asked: Ints | None = None) -> None:
    """Move the stored periods to the newest data, and fit the orbits that they lack."""
    connection = pool.connection
    _choose_periods(connection, np.zeros(0, np.int64) if asked is None else asked)
    periods = store.read_periods(connection)
    last_id = store.last_ids(connection).orbit
    for after in np.unique(periods["last_orbit_id"][periods["last_orbit_id"] < last_id]).tolist():
        behind = periods["period"][periods["last_orbit_id"] == after].astype(np.int64)
        blocks = catalog.block_numbers(connection, after)
        with Progress("storing the catalogue's positions", len(blocks)) as progress:
            for block in pool.map(functools.partial(_store_block, behind, after), blocks):
                reached = min((block + 1) * catalog.BLOCK_ORBITS - 1, last_id)
                store.note_progress(connection, behind, "last_orbit_id", reached)
                progress.advance()
        store.analyse_spans(connection)


def cover_linkages(connection: Connection, workers: Workers) -> None:
    """Fit the linkages and candidates that the stored periods lack, in one transaction."""
    periods = store.read_periods(connection)
    last_id = store.last_ids(connection).solution
    reached = periods["last_solution_id"]
    for after in np.unique(reached[reached < last_id]).tolist():
        behind = periods["period"][reached == after].astype(np.int64)
        chosen = Chosen(after_orbit_id=None, after_solution_id=after, candidates=True)
        with connection.transaction(), Progress("storing the linkages' positions"):
            for rows, as_sources in fitting.own_orbits(connection, chosen):
                if after:
                    store.delete_bodies(connection, behind, rows["linkage_id"])
                for columns in fitting.fitted(workers, rows, as_sources, behind, store.as_columns):
                    store.add_spans(connection, columns)
            store.note_progress(connection, behind, "last_solution_id", last_id)
        store.analyse_spans(connection)


def _store_block(
    periods: Ints, after_orbit_id: int, connection: Connection, workers: Workers, block: int
) -> int:
    listed = fitting.read_block(connection, block, after_orbit_id)
    if len(listed):
        with connection.transaction():
            store.delete_range(connection, periods, -listed["id"].max(), -listed["id"].min())
            sources = fitting.catalog_sources
            for columns in fitting.fitted(workers, listed, sources, periods, store.as_columns):
                store.add_spans(connection, columns)
    return block


def _choose_periods(connection: Connection, asked: Ints) -> None:
    usual = np.zeros(0, np.int64)
    if (today := present_mjd(connection)) is not None:
        reach = AROUND_DAYS + _NIGHT_DAYS
        first, last = period_of(np.array([today - reach, today + reach]))
        usual = np.arange(first, last + 1)
    with connection.transaction():
        if (periods := store.set_periods(connection, usual, asked)) is not None:
            store.replace_earth(connection, _earth_days(periods))
    if periods is not None:
        store.vacuum_spans(connection)


def _earth_days(periods: Ints) -> dict[str, Any]:
    """The columns of `earth_days`, for each day of UTC that touches these periods."""
    days = np.unique(periods[:, None] * PERIOD_DAYS + np.arange(-1, PERIOD_DAYS + 1)).astype(float)
    if not len(days):
        return {"day": days}
    tdb_minus_utc = utc_to_tdb(days + 0.5) - (days + 0.5)
    times = (days + tdb_minus_utc)[:, None] + (NODES + 1) / 2
    places = earth_states(planets_around(days), times.ravel()).reshape(len(days), len(NODES), 6)
    path = fitting_matrix(NODES, PATH_TERMS) @ places[..., :3]
    # The Earth's own axes, an Earth radius long, at the midnights that begin and end the day.
    midnights = np.repeat(days[:, None] + [0, 1], 3)
    axes = terrestrial_to_icrf(np.tile(np.eye(3), (2 * len(days), 1)), midnights)
    return {
        "day": days,
        "tdb_minus_utc_days": tdb_minus_utc,
        "path": path.swapaxes(1, 2).reshape(len(days), -1),
        "axes": axes.reshape(len(days), -1) * (EARTH_RADIUS_KM / AU_KM),
    }
