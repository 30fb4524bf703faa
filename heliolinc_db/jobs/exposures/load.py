"""Stores one file's exposures in one transaction. Call these as the sole writer."""

import dataclasses
from collections import Counter
from collections.abc import Iterator

from heliolinc_db.defaults import EXPOSURES_FORMAT
from heliolinc_db.formats import batches, reading
from heliolinc_db.formats.batches import Batch, Columns, Reject
from heliolinc_db.formats.exposures import read_exposures
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.inspection import Inspection
from heliolinc_db.formats.options import ExposureOptions, ReadOptions
from heliolinc_db.formats.placing import Stations, station_rows
from heliolinc_db.formats.tables.cells import Cells
from heliolinc_db.jobs.ingest.files import check_unchanged, has_versions, revisit
from heliolinc_db.jobs.ingest.storing import FileSummary
from heliolinc_db.progress import log
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.sky.lunations import night_of
from heliolinc_db.sky.pixels import healpix_of
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.exposures import loading, sqlite_files
from heliolinc_db.store.observations import files, versions
from heliolinc_db.store.observations.stations import read_stations

SHOWN_REJECTS = 5
# What is said of a folder's observations and holds for its exposures too.
_SHARED_OPTIONS = (
    "station", "date_order", "encoding", "strict", "exposure_seconds", "spreadsheet_dates",
)  # fmt: skip


def _for_exposures(source: Source, options: ReadOptions) -> ExposureOptions:
    """The options for a file of exposures that came with files of observations.

    Their time scale and offset are for a time whose column does not say what it is.
    """
    if isinstance(options, ExposureOptions):
        return options
    shared = ExposureOptions(**{name: getattr(options, name) for name in _SHARED_OPTIONS})
    if options.time_scale is None and options.time_offset_seconds is None:
        return shared
    with reading.naming(source):
        cells = next((one for one in _detect(source, shared)[1] if isinstance(one, Cells)), None)
    if cells is None or "time" in cells.layout.units:
        return shared
    return dataclasses.replace(
        shared, time_scale=options.time_scale, time_offset_seconds=options.time_offset_seconds
    )


def _detect(source: Source, options: ExposureOptions) -> tuple[str, Iterator[Cells | Batch]]:
    with inputs.open_bytes(source) as stream:
        if stream.read(len(reading.SQLITE)) == reading.SQLITE:
            return "sqlite", sqlite_files.read(source, options)
    with reading.naming(source):
        return reading.detect(source, options)


def _read(
    source: Source, options: ExposureOptions, stations: Stations
) -> tuple[FileSummary, Iterator[Batch]]:
    """The summary is complete once the batches have been read."""
    name, pieces = _detect(source, options)
    inspection = Inspection(source.name, options, stations)
    summary = FileSummary(source.name, f"{EXPOSURES_FORMAT}-{name}", contents=inspection.contents)

    def counted() -> Iterator[Batch]:
        for batch in inspection.of(read_exposures(source, pieces, options, stations)):
            _note_rejects(summary, batch.rejects)
            summary.skipped = dict(Counter(summary.skipped) + batch.skipped)
            yield batch

    return summary, counted()


def _note_rejects(summary: FileSummary, rejects: list[Reject]) -> None:
    for reject in rejects[: max(SHOWN_REJECTS - summary.rejected, 0)]:
        log.warning("%s, line %d: %s", summary.name, reject.line_number, reject.reason)
    summary.rejected += len(rejects)


def try_exposures(source: Source, options: ReadOptions, stations: Stations) -> FileSummary:
    """Read a file as `store_exposures` would, and store nothing."""
    summary, found = _read(source, _for_exposures(source, options), stations)
    for _ in found:
        pass
    return summary


def store_exposures(
    connection: Connection, source: Source, options: ReadOptions, *, again: bool = False
) -> FileSummary:
    """A file that is read `again` replaces what it gave before."""
    before = source.stamp()
    sha256 = source.sha256()
    known = files.file_with_checksum(connection, sha256)
    history = versions.versions_at(connection, source.origin)
    is_current = known is not None and history[-1:] == [known.file_id]
    is_new_version = has_versions(source) and not is_current
    if known and not again and (is_current or known.withdrawn or not history):
        if not known.format.startswith(EXPOSURES_FORMAT):
            raise source.error("it was ingested as observations: --again reads it as exposures")
        if is_new_version:
            versions.add_version(connection, source.origin, len(history) + 1, known.file_id)
        return revisit(connection, source.name, known)
    stations = read_stations(connection)
    options = _for_exposures(source, options)
    summary, found = _read(source, options, stations)
    with connection.transaction():
        if known:
            files.withdraw_file(connection, known.file_id)
        chosen = options.that_change_values()
        file_id = files.add_file(connection, source.origin, sha256, summary.format, chosen)
        if is_new_version:
            versions.add_version(connection, source.origin, len(history) + 1, file_id)
        loading.begin_arrival(connection)
        for batch in found:
            files.add_rejects(connection, file_id, batch.rejects)
            if len(batch):
                loading.add_arriving(connection, _placed(batch.columns, stations))
        check_unchanged(source, before)
        earlier = [one for one in versions.earlier_than(connection, file_id) if one != file_id]
        loading.forget_waiting(connection, earlier)
        summary.file_id = file_id
        repeated = _merge(connection, summary, earlier)
        if repeated and options.strict:
            raise source.error(repeated[0].reason, repeated[0].line_number)
    return summary


def _placed(columns: Columns, stations: Stations) -> Columns:
    longitude_deg = stations["longitude_deg"][station_rows(stations, columns["station"])]
    return columns | {
        "night": night_of(columns["mjd_utc"], longitude_deg),
        "healpix": healpix_of(unit_vectors(columns["ra_deg"], columns["dec_deg"])),
    }


def _merge(connection: Connection, summary: FileSummary, earlier: list[int]) -> list[Reject]:
    """Returns the lines that repeat an id."""
    assert summary.file_id is not None
    merged = loading.merge_arriving(connection, summary.file_id, earlier)
    files.add_rejects(connection, summary.file_id, merged.rejects)
    _note_rejects(summary, merged.rejects)
    summary.stored = merged.stored
    summary.duplicates = merged.duplicates
    summary.updated = merged.updated
    summary.replaced = merged.replaced
    return merged.rejects


def retry_exposures(connection: Connection) -> list[FileSummary]:
    """Store the rejects whose station is now known."""
    summaries = []
    with connection.transaction():
        for file_id, path, format_name, rows in loading.take_waiting(connection):
            stations = read_stations(connection)
            loading.begin_arrival(connection)
            loading.add_arriving(connection, _placed(batches.from_rows(rows), stations))
            summaries.append(FileSummary(path, format_name, file_id))
            _merge(connection, summaries[-1], [])
    return summaries
