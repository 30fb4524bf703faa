"""Stores the observations in files, each file in one transaction, and then forms tracklets."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.folders import files_under
from heliolinc_db.formats.files.libraries import refused_if_out_of_memory
from heliolinc_db.formats.options import ExposureOptions, ReadOptions
from heliolinc_db.formats.placing import Stations
from heliolinc_db.formats.stray_dates import last_possible_day
from heliolinc_db.formats.tables import in_memory
from heliolinc_db.formats.tables.columns import ExposureTableError
from heliolinc_db.formats.tables.dates import mjd_to_date
from heliolinc_db.jobs.compile_ahead import compile_ahead
from heliolinc_db.jobs.exposures import load as exposures
from heliolinc_db.jobs.ingest.corrections import pass_on_from_withdrawn
from heliolinc_db.jobs.ingest.files import retry_files, store_file, try_file
from heliolinc_db.jobs.ingest.in_hand import InHand
from heliolinc_db.jobs.ingest.replica import ingest_replica
from heliolinc_db.jobs.ingest.shared import store_new_files
from heliolinc_db.jobs.ingest.snapshots import (
    Snapshot,
    check_name,
    settled_lunations,
    store_snapshot,
)
from heliolinc_db.jobs.ingest.storing import FileSummary
from heliolinc_db.jobs.pool import Pool
from heliolinc_db.jobs.tracklets.form import form_tracklets
from heliolinc_db.progress import log
from heliolinc_db.sky.stations import packaged_stations
from heliolinc_db.store.core.connection import Connection, sole_writer
from heliolinc_db.store.core.statistics import refresh_statistics
from heliolinc_db.store.observations import files
from heliolinc_db.store.observations.nights import read_nights, stray_rows
from heliolinc_db.store.observations.stations import PLACE, read_places
from heliolinc_db.store.server.database import open_database
from heliolinc_db.store.server.location import locate
from heliolinc_db.store.server.migrate import stored_revision
from heliolinc_db.wording import counted
from heliolinc_db.workers import Workers, available_cores

Input = str | Path | in_memory.NamedTable


def ingest(
    connection: Connection,
    paths: Iterable[Input],
    options: ReadOptions | None = None,
    *,
    again: bool = False,
    keep_going: bool = False,
    so_far: list[FileSummary] | None = None,
    by_exposure: bool = False,
    pool: Pool | None = None,
    snapshots: Sequence[tuple[Input, Snapshot]] = (),
) -> list[FileSummary]:
    """Store files, folders, archives, tables and the ITF of replicas (by URL); form tracklets.

    With `again`, a file that is stored or withdrawn is read anew. With `keep_going`, a file that
    is refused gets a summary with its `error`; otherwise it raises a UserError. `so_far` gathers
    the summaries, and carries them from an attempt that lost its connection to the next. With
    `by_exposure`, a changed file replaces every exposure that it shares with its earlier versions.
    A `pool` on other machines takes the new files and the tracklets. Each of `snapshots` is a
    further file, which is the whole of its source. A table of exposures is stored as one, and
    with `ExposureOptions` every file is.
    """
    compile_ahead(pool.workers.count if pool else available_cores())
    summaries = [] if so_far is None else so_far
    earlier = _first_of_each(one for one in summaries if not one.error)
    summaries[:] = earlier.values()
    options = options or ReadOptions()

    paths = list(paths)
    stored_elsewhere: dict[str, FileSummary] = {}
    in_hand = InHand()

    def store(source: inputs.Source) -> FileSummary:
        if summary := stored_elsewhere.pop(source.origin, None):
            return dataclasses.replace(summary, name=source.name)
        if not isinstance(options, ExposureOptions):
            with contextlib.suppress(ExposureTableError):
                return store_file(
                    connection,
                    source,
                    options,
                    again=again,
                    by_exposure=by_exposure,
                    in_hand=in_hand,
                )
        return exposures.store_exposures(connection, source, options, again=again)

    store_replica = functools.partial(
        ingest_replica, connection, strict=options.strict, again=again
    )
    with sole_writer(connection):
        if pool and pool.is_remote and keep_going:  # Else nothing after a bad file may be stored.
            stored_elsewhere |= store_new_files(pool, paths, options)
        _read_each(paths, options, store, store_replica, summaries, keep_going=keep_going)
        settled: ArrayLike = ()
        if snapshots:
            nights = read_nights(connection)
            n_files = len(summaries)
            for named, snapshot in snapshots:
                with _attempt(str(named), summaries, keep_going):
                    summaries.append(_ingest_snapshot(connection, named, options, snapshot, again))
            settled = settled_lunations(summaries[n_files:], nights, read_nights(connection))
        new = [one for one in summaries[len(earlier) :] if (one.name, one.file_id) not in earlier]
        summaries[len(earlier) :] = new
        # A copy may have improved a row since it was stored, and a refused file stored nothing.
        is_as_stored = not any(one.duplicates or one.replaced or one.error for one in summaries)
        _finish(connection, summaries, pool, settled, in_hand.take() if is_as_stored else None)
    return summaries


def _ingest_snapshot(
    connection: Connection, named: Input, options: ReadOptions, snapshot: Snapshot, again: bool
) -> FileSummary:
    def sources() -> Iterator[inputs.Source]:
        if isinstance(named, in_memory.NamedTable):
            return in_memory.sources(named)
        return inputs.sources(named)

    if sum(1 for _ in itertools.islice(sources(), 2)) != 1:
        raise UserError(f"{named}: a snapshot is one file, and this archive is not: join its files")
    (summary,) = (
        store_snapshot(connection, source, options, snapshot, again=again) for source in sources()
    )
    return summary


def as_snapshot(given: list[Input], name: str, allow_shrink: bool) -> tuple[Input, Snapshot]:
    """An item of `ingest`'s `snapshots`, from what a user has asked for."""
    check_name(name)
    if len(given) != 1:
        raise UserError(f"a snapshot is one file, and {len(given)} were named")
    if _is_url(given[0]):
        raise UserError("a replica is kept in step as it is, and needs no --snapshot")
    return given[0], Snapshot(name, allow_shrink)


def _is_url(named: Input) -> bool:
    return str(named).startswith(("postgresql://", "postgres://"))


def dry_run(
    paths: Iterable[Input], options: ReadOptions, stations: Stations, *, keep_going: bool = False
) -> list[FileSummary]:
    """What `ingest` would read. Nothing is stored, or compared with what is."""

    def refuse_replica(_: str) -> FileSummary:
        raise UserError("a dry run reads files and tables, not a replica")

    def read(source: inputs.Source) -> FileSummary:
        if not isinstance(options, ExposureOptions):
            with contextlib.suppress(ExposureTableError):
                return try_file(source, options, stations)
        return exposures.try_exposures(source, options, stations)

    summaries: list[FileSummary] = []
    _read_each(paths, options, read, refuse_replica, summaries, keep_going=keep_going)
    return summaries


def stations_for_dry_run(target: str | Path | None) -> Stations:
    """The database's stations, or those that it would start with. None is made or upgraded."""
    place = locate(target)
    if isinstance(place, str) or place.has_own_folder():
        with open_database(target, prepare=False) as database, database.connect() as connection:
            if stored_revision(connection):
                return read_places(connection)
    return np.array(sorted(one[:1] + one[2:] for one in packaged_stations()), PLACE)


@contextlib.contextmanager
def _attempt(name: str, summaries: list[FileSummary], keep_going: bool) -> Iterator[None]:
    try:
        with refused_if_out_of_memory(name):
            yield
    except UserError as error:
        if not keep_going:
            raise
        summaries.append(FileSummary(name, error=str(error)))


def _read_each(
    paths: Iterable[Input],
    options: ReadOptions,
    read: Callable[[inputs.Source], FileSummary],
    read_replica: Callable[[str], FileSummary],
    summaries: list[FileSummary],
    *,
    keep_going: bool,
) -> None:
    attempt = functools.partial(_attempt, summaries=summaries, keep_going=keep_going)

    def read_all(name: str, sources: Iterator[inputs.Source]) -> None:
        with attempt(name):
            for source in sources:
                with attempt(source.name):
                    summaries.append(read(source))

    for named in paths:
        if isinstance(named, in_memory.NamedTable):
            read_all(str(named), in_memory.sources(named))
        elif _is_url(named) and not isinstance(options, ExposureOptions):
            with attempt("the replica"):
                summaries.append(read_replica(str(named)))
        else:
            with attempt(str(named)):
                for path in files_under(named, options):
                    read_all(str(path), inputs.sources(path))


def _first_of_each(summaries: Iterable[FileSummary]) -> dict[tuple[str, int | None], FileSummary]:
    first: dict[tuple[str, int | None], FileSummary] = {}
    for one in summaries:
        first.setdefault((one.name, one.file_id), one)
    return first


def _finish(
    connection: Connection,
    summaries: list[FileSummary],
    pool: Pool | None = None,
    settled: ArrayLike = (),
    in_hand: NDArray[np.void] | None = None,
) -> None:
    refresh_statistics(connection, ("observations", "nights"))
    form_tracklets(pool or Pool(connection, Workers()), settled, in_hand)
    names = {one.file_id: one.name for one in summaries if one.file_id and one.stored}
    for stray in stray_rows(connection, list(names)) if names else ():
        if stray.mjd_utc < last_possible_day() + 1:  # Reading has warned of later dates.
            log.warning(
                "%s, line %d: the date %s is far from the bulk of the stored data (%s): "
                "if it is mistyped, correct the file, or run `heliolinc-db withdraw %d`",
                names[stray.file_id],
                stray.line_number,
                mjd_to_date(int(stray.mjd_utc)),
                counted(stray.n_rows, "such row"),
                stray.file_id,
            )


def retry_rejects(connection: Connection) -> list[FileSummary]:
    """Store the rejects whose station has been added since. Their files are not needed."""
    with sole_writer(connection):
        summaries = retry_files(connection) + exposures.retry_exposures(connection)
        _finish(connection, summaries)
    return summaries


class Withdrawal(NamedTuple):
    files: list[files.File]
    set_aside: int  # observations that no other file holds
    kept: list[files.File]  # earlier versions that still hold observations of their own


def withdraw(connection: Connection, name: str) -> Withdrawal:
    """Take a file out of play, by its id, path, content or bare name; or a whole folder or archive.

    A file's path means its latest version. A folder's means every version of all that is in it.
    """
    with sole_writer(connection):
        latest, earlier = files.files_at(connection, name)
        if Path(name).is_dir():
            latest = latest + earlier
            earlier = []
        found = latest or _files_like(connection, name)
        with connection.transaction():
            count = sum(files.withdraw_file(connection, file.file_id) for file in found)
            pass_on_from_withdrawn(connection, [file.file_id for file in found])
        _finish(connection, [])
    return Withdrawal(found, count, earlier)


def _files_like(connection: Connection, name: str) -> list[files.File]:
    if Path(name).is_file():
        copies = (
            files.file_with_checksum(connection, one.sha256()) for one in inputs.sources(name)
        )
        found = [file for file in copies if file]
    elif len(found := files.files_named(connection, name)) > 1:
        raise UserError(f"{name} could be files {_ids(found)}: give an id from the table files")
    if not found:
        raise UserError("no such file was ingested: the table files lists those that were")
    return found


def _ids(found: list[files.File]) -> str:
    return ", ".join(str(file.file_id) for file in found)
