"""Stores the observations in files, each file in one transaction, and then forms tracklets."""

import contextlib
import functools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.folders import files_under
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.jobs.ingest.files import retry_file, store_file
from heliolinc_db.jobs.ingest.replica import ingest_replica
from heliolinc_db.jobs.ingest.storing import FileSummary
from heliolinc_db.jobs.tracklets.form import form_tracklets
from heliolinc_db.store.core.connection import Connection, sole_writer
from heliolinc_db.store.core.statistics import refresh_statistics, summarise_nights
from heliolinc_db.store.observations import files


def ingest(
    connection: Connection,
    paths: Iterable[str | Path],
    options: ReadOptions | None = None,
    *,
    again: bool = False,
    keep_going: bool = False,
    so_far: list[FileSummary] | None = None,
    by_exposure: bool = False,
) -> list[FileSummary]:
    """Store files, folders, archives and the ITF of replicas (by URL), and form tracklets.

    With `again`, a file that is stored or withdrawn is read anew. With `keep_going`, a file that
    is refused gets a summary with its `error`; otherwise it raises a UserError. `so_far` gathers
    the summaries, and carries them from an attempt that lost its connection to the next. With
    `by_exposure`, a changed file replaces every exposure that it shares with its earlier versions.
    """
    summaries = [] if so_far is None else so_far
    earlier = _first_of_each(one for one in summaries if not one.error)
    summaries[:] = earlier.values()
    options = options or ReadOptions()

    store = functools.partial(
        store_file, connection, options=options, again=again, by_exposure=by_exposure
    )

    @contextlib.contextmanager
    def attempt(name: str) -> Iterator[None]:
        try:
            yield
        except UserError as error:
            if not keep_going:
                raise
            summaries.append(FileSummary(name, error=str(error)))

    with sole_writer(connection):
        for named in paths:
            if str(named).startswith(("postgresql://", "postgres://")):
                with attempt("the replica"):
                    summaries.append(
                        ingest_replica(connection, str(named), strict=options.strict, again=again)
                    )
                continue
            with attempt(str(named)):
                for path in files_under(named, options):
                    with attempt(str(path)):
                        for source in inputs.sources(path):
                            with attempt(source.name):
                                summaries.append(store(source))
        new = [one for one in summaries[len(earlier) :] if (one.name, one.file_id) not in earlier]
        summaries[len(earlier) :] = new
        _finish(connection)
    return summaries


def _first_of_each(summaries: Iterable[FileSummary]) -> dict[tuple[str, int | None], FileSummary]:
    first: dict[tuple[str, int | None], FileSummary] = {}
    for one in summaries:
        first.setdefault((one.name, one.file_id), one)
    return first


def _finish(connection: Connection) -> None:
    refresh_statistics(connection, ("observations", "nights"))
    summarise_nights(connection)
    form_tracklets(connection)


def retry_rejects(connection: Connection) -> list[FileSummary]:
    """Store the rejects whose station has been added since. Their files are not needed."""
    with sole_writer(connection):
        summaries = [retry_file(connection, file) for file in files.files_to_retry(connection)]
        _finish(connection)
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
        _finish(connection)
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
