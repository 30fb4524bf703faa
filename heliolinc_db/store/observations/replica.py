"""A replica of the MPC's database, and our record of the rows that were read from it."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import psycopg
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.store.core.connection import Connection, connect
from heliolinc_db.store.core.copy import copy_in, copy_out

COLUMNS = (
    "obsid", "permid", "provid", "trksub", "trkid", "mode", "stn", "sys", "ctr", "pos1", "pos2",
    "pos3", "obstime", "ra", "dec", "rmsra", "rmsdec", "rmscorr", "astcat", "mag", "rmsmag", "band",
    "obs80", "delay", "doppler", "obscenter", "rastar", "decstar", "deltara", "deltadec", "dist",
    "pa",
)  # fmt: skip
"""Named as in ADES, but for obs80."""
LISTED = np.dtype([("id", "i8"), ("digest", "i8")])
KNOWN = np.dtype([*LISTED.descr, ("observation_id", "i8"), ("in_itf", "?")])
Known = NDArray[np.void]
Ids = NDArray[np.int64]

_NEEDED = ("id", "status", "stn", "obstime", "ra", "dec")
_FETCH_ROWS = 50_000


class Replica:
    """One read-only snapshot of obs_sbn."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        info = connection.info
        self.name = f"postgresql://{info.host}:{info.port}/{info.dbname}"
        cursor = connection.execute("SELECT * FROM obs_sbn LIMIT 0")
        present = {column.name for column in cursor.description or ()}
        if missing := [name for name in _NEEDED if name not in present]:
            raise UserError(f"{self.name}: obs_sbn has no column {missing[0]}")
        self.columns = [name for name in COLUMNS if name in present]
        # In the ITF nothing is designated, and the MPC's label names what the observer did not.
        values = {name: f'"{name}"' for name in self.columns}
        values |= {name: "NULL::text" for name in ("permid", "provid") if name in present}
        if {"trksub", "trkmpc"} <= present:
            values["trksub"] = "coalesce(nullif(trksub, ''), trkmpc, trksub)"
        self._values = list(values.values())
        self._current = "deprecated IS DISTINCT FROM 'X'" if "deprecated" in present else "true"

    def itf(self) -> NDArray[np.void]:
        """The id of every row in the Isolated Tracklet File, and a hash of its values."""
        values = ", ".join(self._values)
        query = f"SELECT id, hashtextextended(ROW({values})::text, 0) AS digest FROM obs_sbn"
        return copy_out(self._connection, f"{query} WHERE status = 'I' AND {self._current}", LISTED)

    def rows(self, ids: Ids) -> Iterator[list[tuple[Any, ...]]]:
        """The id and then the columns as text, a batch at a time."""
        values = ", ".join(f"coalesce(left({value}::text, 200), '')" for value in self._values)
        yield from self._select(f"SELECT id, {values} FROM obs_sbn WHERE id = ANY(%s)", ids)

    def still_present(self, ids: Ids) -> dict[int, str | None]:
        """Each of these rows that is not deleted or superseded, with any designation."""
        names = [
            f"nullif({name}::text, '')" for name in ("permid", "provid") if name in self.columns
        ]
        designation = f"coalesce({', '.join([*names, 'NULL::text'])})"
        query = f"SELECT id, {designation} FROM obs_sbn WHERE id = ANY(%s) AND {self._current}"
        return {row_id: name for rows in self._select(query, ids) for row_id, name in rows}

    def _select(self, query: str, ids: Ids) -> Iterator[list[tuple[Any, ...]]]:
        for start in range(0, len(ids), _FETCH_ROWS):
            yield self._connection.execute(
                query, [ids[start : start + _FETCH_ROWS].tolist()]
            ).fetchall()


@contextlib.contextmanager
def open_replica(url: str) -> Iterator[Replica]:
    """Do nothing inside but read the replica: any database error is laid at its door."""
    try:
        with connect(url) as connection:
            connection.execute("SET DateStyle = ISO; SET TimeZone = UTC")
            connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
            yield Replica(connection)
    except psycopg.Error as error:
        raise UserError(f"the replica cannot be read: {str(error).splitlines()[0]}") from None


def known_rows(connection: Connection, file_id: int) -> Known:
    return copy_out(connection, "SELECT * FROM replica_rows WHERE file_id = %s", KNOWN, [file_id])


def add_rows(
    connection: Connection, file_id: int, ids: Ids, digests: Ids, observation_ids: Ids
) -> None:
    columns = {"file_id": file_id, "id": ids, "digest": digests, "observation_id": observation_ids}
    copy_in(connection, "replica_rows", columns)


def forget_rows(connection: Connection, file_id: int, ids: Ids) -> None:
    connection.execute(
        "DELETE FROM replica_rows WHERE file_id = %s AND id = ANY(%s::bigint[])",
        [file_id, ids.tolist()],
    )


def mark_rows(connection: Connection, file_id: int, ids: Ids, *, in_itf: bool) -> None:
    connection.execute(
        "UPDATE replica_rows SET in_itf = %s WHERE file_id = %s AND id = ANY(%s::bigint[])",
        [in_itf, file_id, ids.tolist()],
    )
