"""Keeps `appearances` current. It looks only at what has changed since it last ran.

Changed linkages and catalogue orbits are looked for in the exposures that were searched before.
New exposures, and those whose nights' observations have changed, are then searched for every body.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from heliolinc_db.jobs.exposures.absences import judge_absences
from heliolinc_db.jobs.exposures.sightings import Detections, Fields, within_era
from heliolinc_db.jobs.pool import Pool
from heliolinc_db.jobs.positions.cones import Sightings, bodies_in_cones
from heliolinc_db.progress import Progress, log
from heliolinc_db.ragged import Ints, lookup, pick, run_starts
from heliolinc_db.sky.moments import iso
from heliolinc_db.store.catalog.orbits import current_version, kept_orbit_id
from heliolinc_db.store.catalog.positions import Chosen
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.statistics import analyse, refresh_statistics
from heliolinc_db.store.exposures import appearances as store
from heliolinc_db.store.exposures.appearances import Exposures
from heliolinc_db.wording import counted

BATCH_ROWS = 4_000_000  # of observations and exposures. It bounds memory only.
_EXPOSURE_ROWS = 20  # An exposure takes as much memory as so many observations.
_PIECE_NIGHTS = 128  # Each piece of a batch is searched only for the linkages that reach it.


def update_appearances(pool: Pool) -> None:
    """Call it as the sole writer, once linkages are named and detections attributed."""
    connection = pool.connection
    if not store.has_exposures(connection):
        with connection.transaction():
            judge_absences(connection, np.zeros(0, np.int64))
        return
    done = store.read_progress(connection)
    latest = store.latest(connection)
    with connection.transaction():
        store.reopen_changed_nights(connection, done.revision)
        changed = _follow_linkages(pool, done.solution_id)
        if latest.catalog_version != done.catalog_version:
            _follow_catalog(pool, kept_orbit_id(connection, done.catalog_version))
        if latest != done:
            store.record_progress(connection, latest)
        unsearched = store.read_unsearched(connection)
        with Progress("searching exposures", len(unsearched)) as progress:
            for exposures in _batches(connection, unsearched):
                changed = np.union1d(changed, _search_anew(pool, exposures))
                progress.advance(len(exposures))
        refresh_statistics(connection, store.TABLES)
        analyse(connection, ["exposures"] if len(unsearched) else [])
        judge_absences(connection, changed)


def _batches(connection: Connection, exposures: Exposures) -> Iterator[Exposures]:
    """Whole nights, in order."""
    counts = store.read_nights_counts(connection) if len(exposures) else {}
    starts = run_starts(exposures["night"])
    nights = exposures["night"][starts[:-1]].tolist()
    sizes = np.diff(starts) * _EXPOSURE_ROWS + [counts.get(night, 0) for night in nights]
    for first, stop in itertools.pairwise(starts[run_starts(np.cumsum(sizes) // BATCH_ROWS)]):
        yield exposures[first:stop]


def _searched(exposures: Exposures) -> Exposures:
    return pick(exposures, exposures["n_observations"] >= 0)


def _follow_linkages(pool: Pool, after_solution_id: int) -> Ints:
    """Returns the ids of those that have changed."""
    connection = pool.connection
    reaches = store.read_reaches(connection, after_solution_id)
    if len(reaches):
        store.delete_of_linkages(connection, reaches["linkage_id"])
        span = reaches["first_mjd_utc"].min(), reaches["last_mjd_utc"].max()
        for exposures in _batches(connection, _searched(store.read_exposures(connection, *span))):
            _add_linkages(pool, exposures, after_solution_id)
    return reaches["linkage_id"]


def _follow_catalog(pool: Pool, kept_id: int) -> None:
    connection = pool.connection
    store.delete_of_changed_orbits(connection, kept_id)
    for exposures in _batches(connection, _searched(store.read_exposures(connection))):
        _add_catalog(pool, exposures, kept_id)


def _search_anew(pool: Pool, exposures: Exposures) -> Ints:
    """Returns the ids of the linkages that appear in them."""
    connection = pool.connection
    times = store.read_times(connection, exposures)
    counts = Fields(exposures).count_observations(times)
    _warn_of_unmatched_nights(exposures, counts, times)
    store.begin_again(connection, exposures["exposure_key"], counts)
    _add_catalog(pool, exposures, 0)
    return _add_linkages(pool, exposures, 0)


def _warn_of_unmatched_nights(exposures: Exposures, counts: Ints, times: np.ndarray) -> None:
    """If no observation of a night is in any of its exposures, one clock is probably wrong."""

    def nights_of(rows: np.ndarray) -> set[tuple[bytes, int]]:
        return set(np.unique(rows[["station", "night"]]).tolist())

    unmatched = (nights_of(exposures) & nights_of(times)) - nights_of(pick(exposures, counts > 0))
    if unmatched:
        station, night = min(unmatched)
        log.warning(
            "no observation has the time of any exposure that is new to the night of %s at %s "
            "(%s): are both times of mid-exposure, and read in the right time scale?",
            iso(night)[:10],
            station.decode(),
            counted(len(unmatched), "such night"),
        )


def _add_linkages(pool: Pool, exposures: Exposures, after_solution_id: int) -> Ints:
    connection = pool.connection
    appearing = [np.zeros(0, np.int64)]
    for first, stop in itertools.pairwise(run_starts(exposures["night"] // _PIECE_NIGHTS)):
        fields = Fields(exposures[first:stop])
        times = fields.exposures["mjd_utc"]
        reaches = store.read_reaches(connection, after_solution_id, times.min(), times.max())
        if not len(reaches):
            continue
        ids = np.ascontiguousarray(reaches["linkage_id"])
        detections = Detections(store.read_linked(connection, fields.exposures, after_solution_id))
        chosen = Chosen(after_orbit_id=None, linkage_ids=ids.tolist())
        for sightings in bodies_in_cones(pool, fields.cones, chosen):
            reach = pick(reaches, lookup(ids, sightings["linkage_id"]))
            mjd_utc = sightings["mjd_utc"]
            in_reach = (reach["first_mjd_utc"] <= mjd_utc) & (mjd_utc <= reach["last_mjd_utc"])
            _add(connection, fields, pick(sightings, in_reach), "linkage_id", detections)
            appearing.append(np.unique(sightings["linkage_id"]))
    return np.unique(np.concatenate(appearing))


def _add_catalog(pool: Pool, exposures: Exposures, after_orbit_id: int) -> None:
    version = current_version(pool.connection)
    if version is None or not len(exposures := within_era(exposures, version.epoch_mjd)):
        return
    fields = Fields(exposures)
    detections = Detections(store.read_named(pool.connection, exposures, after_orbit_id))
    for sightings in bodies_in_cones(pool, fields.cones, Chosen(after_orbit_id, None)):
        _add(pool.connection, fields, sightings, "designation", detections)


def _add(
    connection: Connection, fields: Fields, sightings: Sightings, key: str, detections: Detections
) -> None:
    """Store those that are inside their footprints. `key` is the field that names a body."""
    which = sightings["cone"]
    stations = fields.exposures["station"][which]
    ids = detections.find(sightings[key], stations, sightings["mjd_utc"], fields.window_days[which])
    columns = fields.describe(sightings)
    columns |= {key: sightings[key], "observation_id": np.ma.masked_less(ids, 0)}
    inside = columns["edge_arcsec"] >= 0
    store.add_appearances(connection, {name: values[inside] for name, values in columns.items()})
