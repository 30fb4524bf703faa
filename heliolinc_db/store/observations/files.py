"""The files table, and what each file left in rejects and repeats."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from heliolinc_db.formats.batches import LONGEST_QUOTE, Reject
from heliolinc_db.ragged import Ints, run_starts
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in

_RETRY_ROWS = 50_000
_RETRIABLE = "file_id = %s AND observation ->> 'station' IN (SELECT code FROM stations)"


class File(NamedTuple):
    file_id: int
    path: str
    format: str
    withdrawn: bool


def _select(connection: Connection, condition: str, parameters: list[Any]) -> list[File]:
    query = "SELECT file_id, path, format, withdrawn_at IS NOT NULL FROM files"
    rows = connection.execute(f"{query} WHERE {condition} ORDER BY file_id", parameters)
    return [File(*row) for row in rows]


def file_with_checksum(connection: Connection, sha256: str) -> File | None:
    return next(iter(_select(connection, "sha256 = %s", [sha256])), None)


def newest_in_use(connection: Connection) -> int | None:
    return scalar(connection, "SELECT max(file_id) FROM files WHERE withdrawn_at IS NULL")


def files_at(connection: Connection, place: str) -> tuple[list[File], list[File]]:
    """The file with this id, or the latest version of each file at or under this path.

    Then the earlier versions there that still hold observations or exposures.
    """
    if place.isdecimal() or not place:
        return _select(connection, "file_id::text = %s", [place]), []
    path = [storable(os.path.abspath(place))]
    there = "FROM file_versions WHERE starts_with(path || '/', %s || '/')"
    last = f"SELECT DISTINCT ON (path) file_id {there} ORDER BY path, version DESC"
    holding = """(
        SELECT file_id FROM file_contents WHERE NOT isempty(observation_ids)
        UNION SELECT file_id FROM exposures
        UNION SELECT file_id FROM former_exposures)"""
    earlier = f"SELECT file_id {there} INTERSECT {holding} EXCEPT ({last})"
    return (
        _select(connection, f"file_id IN ({last})", path),
        _select(connection, f"file_id IN ({earlier})", path * 2),
    )


def files_named(connection: Connection, name: str) -> list[File]:
    """The latest snapshot of the source that has this name, or else the files that have it."""
    name = storable(name)
    of_source = _select(
        connection, "file_id = (SELECT file_id FROM snapshots WHERE name = %s)", [name]
    )
    return of_source or _select(
        connection, "right('/' || path, length(%s) + 1) = '/' || %s", [name] * 2
    )


def storable(path: str) -> str:
    """A path may hold bytes that are not UTF-8."""
    return path.encode(errors="backslashreplace").decode()


def add_file(
    connection: Connection, path: str, sha256: str, format_name: str, options: Mapping[str, Any]
) -> int:
    """A file that is read again keeps its id, is no longer withdrawn, and loses its rejects."""
    file_id = scalar(
        connection,
        "INSERT INTO files (path, sha256, format, options) VALUES (%s, %s, %s, %s)"
        " ON CONFLICT (sha256) DO UPDATE SET options = excluded.options, withdrawn_at = NULL"
        " RETURNING file_id",
        [storable(path), sha256, format_name, json.dumps(options, default=str)],
    )
    connection.execute("DELETE FROM rejects WHERE file_id = %s", [file_id])
    return int(file_id)


def was_read_with(connection: Connection, file_id: int, options: Mapping[str, Any]) -> bool:
    query = "SELECT options = %s::jsonb FROM files WHERE file_id = %s"
    return bool(scalar(connection, query, [json.dumps(options, default=str), file_id]))


def add_rejects(connection: Connection, file_id: int, rejects: Iterable[Reject]) -> None:
    statement = "COPY rejects (file_id, line_number, reason, line, observation) FROM STDIN"
    with connection.cursor().copy(statement) as copy:
        for number, reason, text, values in rejects:
            line = text[:LONGEST_QUOTE].replace("\0", " ")
            copy.write_row((file_id, number, reason, line, values and json.dumps(values)))


def add_repeats(connection: Connection, file_id: int, observation_ids: Ints) -> None:
    if len(ids := np.unique(observation_ids)):
        starts = run_starts(ids - np.arange(len(ids)))
        runs = {
            "first_observation_id": ids[starts[:-1]],
            "last_observation_id": ids[starts[1:] - 1],
        }
        copy_in(connection, "repeats", {"file_id": file_id, **runs})


def files_to_retry(connection: Connection) -> list[File]:
    """Files in use that have rejects from a station that is now known."""
    waiting = f"EXISTS (SELECT FROM rejects WHERE {_RETRIABLE % 'files.file_id'})"
    return _select(connection, f"withdrawn_at IS NULL AND {waiting}", [])


def retriable_rejects(connection: Connection, file_id: int) -> Iterator[list[dict[str, Any]]]:
    with connection.transaction(), connection.cursor("retriable") as cursor:
        cursor.execute(f"SELECT observation FROM rejects WHERE {_RETRIABLE}", [file_id])
        while rows := cursor.fetchmany(_RETRY_ROWS):
            yield [values for (values,) in rows]


def delete_retriable_rejects(connection: Connection, file_id: int) -> None:
    connection.execute(f"DELETE FROM rejects WHERE {_RETRIABLE}", [file_id])


def withdraw_file(connection: Connection, file_id: int) -> int:
    """Returns the number of observations that left play."""
    return int(scalar(connection, "SELECT withdraw_file(%s)", [file_id]))


def insert_observations(connection: Connection, columns: dict[str, Any]) -> None:
    copy_in(connection, "observations", columns)
