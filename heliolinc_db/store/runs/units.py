"""Runs, their hypotheses and their work units."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from psycopg.types.json import Jsonb

from heliolinc_db.linking.arrows.hypotheses import REFERENCE, Grid
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in
from heliolinc_db.store.core.partitions import LEAF_ORDER

WHOLE_SKY = -1  # in place of an order
TILE_ORDER = LEAF_ORDER


@dataclass(frozen=True)
class Run:
    run_id: int
    parameters: dict[str, Any]
    code_version: str
    after_revision: int
    revision: int


class Unit(NamedTuple):
    wave: int
    kind: Literal["search", "extend", "join", "reconcile"]
    first_lunation: int
    last_lunation: int
    pixels: list[int] | None = None  # those of its tile, at TILE_ORDER; None for the whole sky
    margin: list[int] | None = None  # the other pixels that it reads
    since_wave: int = 0


_RUN = "run_id, parameters, code_version, after_revision, revision"


def read_run(connection: Connection, run_id: int) -> Run:
    (row,) = connection.execute(f"SELECT {_RUN} FROM runs WHERE run_id = %s", [run_id])
    return Run(*row)


def linked_revision(connection: Connection, settings: dict[str, Any]) -> int:
    """The revision up to which complete runs with these settings have searched."""
    query = (
        "SELECT max(revision) FROM runs WHERE status = 'complete' AND parameters->'settings' = %s"
    )
    return scalar(connection, query, [Jsonb(settings)]) or 0


def resume_or_abandon(
    connection: Connection, parameters: dict[str, Any], code_version: str, revision: int
) -> Run | None:
    """An interrupted run is resumed only if nothing that it depends on has changed."""
    with connection.transaction():
        connection.execute(
            """
            WITH outdated AS (
                UPDATE runs SET status = 'abandoned'
                WHERE status = 'running' AND (parameters, code_version, revision) <> (%s, %s, %s)
                RETURNING run_id)
            DELETE FROM run_changes WHERE run_id IN (TABLE outdated)
            """,
            [Jsonb(parameters), code_version, revision],
        )
    row = connection.execute(f"SELECT {_RUN} FROM runs WHERE status = 'running'").fetchone()
    return Run(*row) if row else None


def insert_run(
    connection: Connection,
    preset: str,
    parameters: dict[str, Any],
    code_version: str,
    after_revision: int,
    revision: int,
) -> Run:
    run_id = scalar(
        connection,
        "INSERT INTO runs (preset, parameters, code_version, after_revision, revision)"
        " VALUES (%s, %s, %s, %s, %s) RETURNING run_id",
        [preset, Jsonb(parameters), code_version, after_revision, revision],
    )
    return read_run(connection, run_id)


def insert_hypotheses(connection: Connection, run_id: int, grids: list[Grid]) -> None:
    grids = [Grid("reference", 0, REFERENCE, ""), *grids]
    cells = np.concatenate([grid.cells for grid in grids])
    sizes = [len(grid.cells) for grid in grids]
    columns = {
        "run_id": run_id,
        "hypothesis_id": np.arange(len(cells)),
        "population": np.repeat([grid.population for grid in grids], sizes),
        "seeder": np.repeat([grid.seeder for grid in grids], sizes),
        "centre": np.where(cells["geocentric"], "earth", "sun"),
        "near_root": cells["near_root"],
        "r_au": 1 / cells["gamma"],
        "rdot_au_per_day": cells["gamma_dot"] / cells["gamma"],
    }
    copy_in(connection, "hypotheses", columns)


def insert_units(connection: Connection, run_id: int, units: list[Unit]) -> None:
    def tile_of(unit: Unit) -> tuple[int, int]:
        return (TILE_ORDER, unit.pixels[0]) if unit.pixels else (WHOLE_SKY, 0)

    connection.cursor().executemany(
        f"INSERT INTO work_units (run_id, unit_id, tile_order, tile, {', '.join(Unit._fields)})"
        " VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s::int[], %s::int[], %s)",
        [(run_id, number, *tile_of(unit), *unit) for number, unit in enumerate(units, 1)],
    )


def unfinished_units(connection: Connection, run_id: int) -> dict[int, Unit]:
    rows = connection.execute(
        f"SELECT unit_id, {', '.join(Unit._fields)} FROM work_units"
        " WHERE run_id = %s AND finished_at IS NULL ORDER BY unit_id",
        [run_id],
    )
    return {unit_id: Unit(*fields) for unit_id, *fields in rows}


def claim_unit(connection: Connection, run_id: int, unit_id: int) -> Unit | None:
    """Lock a unit until the transaction ends. None if it is done, or its run was abandoned."""
    row = connection.execute(
        f"SELECT {', '.join(Unit._fields)} FROM work_units u JOIN runs r USING (run_id)"
        " WHERE run_id = %s AND unit_id = %s AND u.finished_at IS NULL AND r.status = 'running'"
        " FOR UPDATE OF u FOR SHARE OF r",
        [run_id, unit_id],
    ).fetchone()
    return Unit(*row) if row else None


def joined_before(connection: Connection, run_id: int, wave: int) -> bool:
    query = "SELECT FROM work_units WHERE run_id = %s AND kind = 'join' AND wave < %s"
    return bool(connection.execute(query, [run_id, wave]).rowcount)


def finish_unit(connection: Connection, run_id: int, unit_id: int, counts: dict[str, int]) -> None:
    connection.execute(
        """
        UPDATE work_units
        SET finished_at = clock_timestamp(),
            seconds = extract(epoch FROM clock_timestamp() - now()),
            n_observations = %s, n_tracklets = %s, n_pairs = %s, n_fitted = %s, along_tracks = %s
        WHERE run_id = %s AND unit_id = %s
        """,
        [
            *(int(counts.get(k, 0)) for k in ("observations", "tracklets", "pairs", "fitted")),
            bool(counts.get("along_tracks")),
            run_id,
            unit_id,
        ],
    )


def finish_run(connection: Connection, run_id: int) -> None:
    connection.execute("DELETE FROM run_changes WHERE run_id = %s", [run_id])
    connection.execute(
        "DELETE FROM stale_clusters s"
        " WHERE NOT EXISTS (SELECT FROM linkages l WHERE l.cluster_id = s.cluster_id)"
    )
    connection.execute(
        "UPDATE runs SET status = 'complete', finished_at = clock_timestamp() WHERE run_id = %s",
        [run_id],
    )
