"""Stores one file's observations in one transaction. Call these as the sole writer."""

import dataclasses
import os

from heliolinc_db.formats import batches
from heliolinc_db.formats.batches import Batch
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.inspection import Inspection
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.placing import Stations, place_at_stations
from heliolinc_db.formats.reading import read_observations
from heliolinc_db.jobs.ingest.corrections import (
    drop_replaced_rejects,
    pass_on_identities,
    replace_earlier,
)
from heliolinc_db.jobs.ingest.in_hand import InHand
from heliolinc_db.jobs.ingest.spool import Spool
from heliolinc_db.jobs.ingest.storing import FileSummary, fill, store_spool, storing
from heliolinc_db.progress import log
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations import files, versions
from heliolinc_db.store.observations.stations import read_stations

_PIPES = ("/dev/stdin", "/dev/fd/", "/proc/")


def store_file(
    connection: Connection,
    source: Source,
    options: ReadOptions,
    *,
    again: bool = False,
    by_exposure: bool = False,
    alone: bool = True,
    in_hand: InHand | None = None,
) -> FileSummary:
    """A file at a known path is a new version: `replace_earlier` says what it then replaces.

    What a file gives when it is read `again` with other options replaces what it gave before.
    """
    before = source.stamp()
    sha256 = source.sha256()
    known = files.file_with_checksum(connection, sha256)
    history = versions.versions_at(connection, source.origin)
    is_current = known is not None and history[-1:] == [known.file_id]
    if known and not again and (is_current or known.withdrawn or not history):
        if has_versions(source) and not is_current:
            versions.add_version(connection, source.origin, len(history) + 1, known.file_id)
            _warn_if_not_in_force(connection, source.name, known, has_history=bool(history))
        return revisit(connection, source.name, known)
    stations = read_stations(connection)
    reading = read_observations(source, options, stations)
    inspection = Inspection(source.name, options, stations)
    with Spool(stations) as spool:
        fill(spool, inspection.of(reading.batches), source.name)
        check_unchanged(source, before)
        chosen = options.that_change_values()
        with storing(connection, spool, alone=alone):
            if not alone and files.file_with_checksum(connection, sha256):
                raise source.error("another work unit has stored the same file")
            if known and not files.was_read_with(connection, known.file_id, chosen):
                files.withdraw_file(connection, known.file_id)
            file_id = files.add_file(connection, source.origin, sha256, reading.format, chosen)
            if has_versions(source) and not is_current:
                versions.add_version(connection, source.origin, len(history) + 1, file_id)
            summary = FileSummary(
                source.name, reading.format, file_id, contents=inspection.contents
            )
            return _store_version(
                connection, spool, summary, by_exposure=by_exposure, in_hand=in_hand
            )


def has_versions(source: Source) -> bool:
    """Standard input, pipes and tables in memory have none."""
    return os.path.isabs(source.origin) and not source.origin.startswith(_PIPES)


def _warn_if_not_in_force(
    connection: Connection, name: str, known: files.File, *, has_history: bool
) -> None:
    """For a known file that has come to a path, and is not read."""
    if known.withdrawn and has_history:
        state = "which was withdrawn, so it replaces nothing"
    elif not known.withdrawn and versions.was_replaced(connection, known.file_id):
        state = "of which a later version has replaced some or all"
    else:
        return
    advice = "if they are wanted after all, give it to `ingest --again`"
    log.warning("%s has the bytes of file %d, %s: %s", name, known.file_id, state, advice)


def check_unchanged(source: Source, stamp: tuple[int, int]) -> None:
    if source.stamp() != stamp:
        raise source.error("it changed while it was read: ingest it when it is complete")


def _store_version(
    connection: Connection,
    spool: Spool,
    summary: FileSummary,
    *,
    by_exposure: bool = False,
    in_hand: InHand | None = None,
) -> FileSummary:
    assert summary.file_id is not None
    file_id = summary.file_id
    if not (earlier := versions.earlier_than(connection, file_id)):
        store_spool(connection, spool, summary, in_hand=in_hand)
        pass_on_identities(connection, file_id, [file_id], [])
        return summary

    def correct() -> None:
        summary.replaced, summary.updated, summary.doubtful_file_ids = replace_earlier(
            connection, file_id, earlier, summary.name, by_exposure=by_exposure
        )

    return store_spool(connection, spool, summary, correct=correct)


def is_new(connection: Connection, source: Source) -> bool:
    """Whether neither its bytes nor its path have been seen, so that it replaces nothing."""
    is_known = files.file_with_checksum(connection, source.sha256()) is not None
    return not (is_known or versions.versions_at(connection, source.origin))


def try_file(source: Source, options: ReadOptions, stations: Stations) -> FileSummary:
    """Read a file as `store_file` would, and store nothing."""
    reading = read_observations(source, options, stations)
    inspection = Inspection(source.name, options, stations)
    with Spool(stations) as spool:
        lines = (
            Batch({}, batch.rejects, batch.skipped) for batch in inspection.of(reading.batches)
        )
        fill(spool, lines, source.name)
    return FileSummary(
        source.name,
        reading.format,
        rejected=spool.n_rejects,
        skipped=dict(spool.skipped),
        contents=inspection.contents,
    )


def revisit(connection: Connection, name: str, known: files.File) -> FileSummary:
    """For a file that need not be read again."""
    if known in files.files_to_retry(connection):
        drop_replaced_rejects(connection, [known.file_id])
        return dataclasses.replace(_retry_file(connection, known), name=name)
    return FileSummary(
        name, known.format, known.file_id, already_ingested=True, withdrawn=known.withdrawn
    )


def retry_files(connection: Connection) -> list[FileSummary]:
    """Store the rejects whose station is now known, unless a later version has replaced them."""
    drop_replaced_rejects(connection, [file.file_id for file in files.files_to_retry(connection)])
    return [_retry_file(connection, file) for file in files.files_to_retry(connection)]


def _retry_file(connection: Connection, file: files.File) -> FileSummary:
    stations = read_stations(connection)
    with Spool(stations) as spool:
        for rows in files.retriable_rejects(connection, file.file_id):
            place_at_stations(batch := Batch(batches.from_rows(rows)), stations)
            spool.add(batch)
        with storing(connection, spool):
            files.delete_retriable_rejects(connection, file.file_id)
            return _store_version(
                connection, spool, FileSummary(file.path, file.format, file.file_id)
            )
