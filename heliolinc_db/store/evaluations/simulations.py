"""Copying a survey into a scratch database for `simulate`, and keeping what that measured."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psycopg.types.json import Jsonb

from heliolinc_db.linking.region.observations import STORED
from heliolinc_db.store.core.connection import Connection, reserve_ids, scalar
from heliolinc_db.store.core.copy import copy_in, copy_out, received_blocks
from heliolinc_db.store.evaluations.scores import insert_rows
from heliolinc_db.store.observations.nights import record_new_observations
from heliolinc_db.store.observations.regions import LIVE, Bounds

SIMULATED_FILE_ID = 0
BACKGROUND = np.dtype([*STORED.descr, ("is_named", "?")])
MEMBER = np.dtype([("linkage_id", "i8"), ("observation_id", "i8")])
COMPLETENESS = ("class", "n_injected", "n_detected", "n_linkable", "n_found", "completeness",
                "sigma_completeness", "gathered", "n_mislinked")  # fmt: skip


def copy_survey(
    source: Connection, scratch: Connection, bounds: Bounds, where: str = LIVE
) -> NDArray[np.void]:
    """Copy the region's observations, from one snapshot, and return them as BACKGROUND.

    The scratch database must have their partitions. `where` is a condition on `observations o`.
    """
    with source.transaction(), scratch.transaction():
        source.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        scratch.execute("DELETE FROM stations")
        copy_rows(source, scratch, "stations", "true")
        copy_rows(source, scratch, "files", "true")
        copy_rows(source, scratch, "observations", f"{bounds.condition()} AND {where}")
    query = "SELECT *, num_nonnulls(trkid, trksub, designation) > 0 AS is_named FROM observations"
    rows = copy_out(scratch, query, BACKGROUND)
    record_new_observations(scratch, rows["station"], rows["night"])
    reserve_ids(scratch, "observation_ids", int(rows["observation_id"].max(initial=0)))
    scratch.execute(
        "SELECT setval(pg_get_serial_sequence('files', 'file_id'), max(file_id)) FROM files"
    )
    return rows


def copy_rows(source: Connection, scratch: Connection, table: str, where: str) -> None:
    listed = scratch.execute(f"SELECT * FROM {table} LIMIT 0").description or []
    columns = ", ".join(column.name for column in listed)  # A user may have added others.
    query = f"SELECT {columns} FROM {table} o WHERE {where}"
    statement = f"COPY ({query}) TO STDOUT (FORMAT binary)"
    with (
        contextlib.closing(received_blocks(source, statement)) as blocks,
        scratch.cursor().copy(f"COPY {table} FROM STDIN (FORMAT binary)") as writing,
    ):
        for block in blocks:
            writing.write(block.data)


def add_injected(scratch: Connection, columns: Mapping[str, Any]) -> NDArray[np.int64]:
    """Store synthetic observations in the scratch database, and return their ids."""
    count = len(columns["night"])
    ids = reserve_ids(scratch, "observation_ids", count) + np.arange(count)
    origin = {"file_id": SIMULATED_FILE_ID, "line_number": np.arange(1, count + 1)}
    with scratch.transaction():
        mark_as_copy(scratch, "simulated")
        copy_in(scratch, "observations", {"observation_id": ids, **origin, **columns})
        record_new_observations(scratch, columns["station"], columns["night"])
    return ids


def mark_as_copy(scratch: Connection, kind: str) -> None:
    file = dict.fromkeys(("path", "sha256", "format"), kind)
    copy_in(scratch, "files", {"file_id": np.array([SIMULATED_FILE_ID]), **file})


def is_copy(connection: Connection) -> bool:
    query = "SELECT EXISTS (SELECT FROM files WHERE file_id = %s)"
    return scalar(connection, query, [SIMULATED_FILE_ID])


def read_members(scratch: Connection) -> NDArray[np.void]:
    return copy_out(scratch, "SELECT * FROM linkage_members WHERE NOT outlier", MEMBER)


def add_simulation(
    connection: Connection, heading: Mapping[str, Any], objects: Mapping[str, Any]
) -> int:
    with connection.transaction():
        row = {**heading, "parameters": Jsonb(heading["parameters"])}
        simulation_id = insert_rows(connection, "simulations", [row])
        copy_in(connection, "simulated_objects", {"simulation_id": simulation_id, **objects})
    return simulation_id


def read_completeness(connection: Connection, simulation_id: int) -> Sequence[dict[str, Any]]:
    """The COMPLETENESS columns for each class, and last for all, whose class is None."""
    rows = connection.execute(
        f"SELECT {', '.join(COMPLETENESS)} FROM simulation_completeness"
        " WHERE simulation_id = %s ORDER BY class NULLS LAST",
        [simulation_id],
    )
    return [dict(zip(COMPLETENESS, row, strict=True)) for row in rows]
