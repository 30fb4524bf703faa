"""Runs, their hypotheses and their work units."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from psycopg.types.json import Jsonb

from heliolinc_db.linking.arrows.hypotheses import REFERENCE, Grid
from heliolinc_db.ragged import Ints
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in
from heliolinc_db.store.core.partitions import LEAF_ORDER
from heliolinc_db.store.core.ranges import array_literal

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
    kind: Literal["search", "extend", "apparitions", "join", "reconcile"]
    first_lunation: int
    last_lunation: int
    pixels: list[int] | None = None  # those of its tile, at TILE_ORDER; None for the whole sky
    margin: list[int] | None = None  # the other pixels that it reads
    since_wave: int = 0  # An extend unit carries what this wave and later ones made.
    along_tracks: bool = False  # Whether it read only along the tracks of what it carried.


_RUN = "run_id, parameters, code_version, after_revision, revision"


def read_run(connection: Connection, run_id: int) -> Run:
    (row,) = connection.execute(f"SELECT {_RUN} FROM runs WHERE run_id = %s", [run_id])
    return Run(*row)


def last_run_id(connection: Connection) -> int | None:
    """Of the complete runs."""
    return scalar(connection, "SELECT max(run_id) FROM runs WHERE status = 'complete'")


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
    query = f"""
        SELECT {_RUN} FROM runs
        WHERE status = 'running' AND (parameters, code_version, revision) = (%s, %s, %s)
    """
    if row := connection.execute(query, [Jsonb(parameters), code_version, revision]).fetchone():
        return Run(*row)
    abandon_unfinished(connection)
    return None


def abandon_unfinished(connection: Connection) -> None:
    connection.execute(
        """
        WITH outdated AS (
            UPDATE runs SET status = 'abandoned' WHERE status = 'running' RETURNING run_id
        ), given_up AS (DELETE FROM pending_work WHERE run_id IN (TABLE outdated))
        DELETE FROM run_changes WHERE run_id IN (TABLE outdated)
        """
    )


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


def add_wave(connection: Connection, run_id: int, units: list[Unit]) -> list[int]:
    """Add units as the run's next wave, and return their ids."""
    query = "SELECT coalesce(max(wave), -1) + 1, count(*) + 1 FROM work_units WHERE run_id = %s"
    ((wave, first_id),) = connection.execute(query, [run_id])
    rows = []
    for unit_id, unit in enumerate(units, first_id):
        tile = (TILE_ORDER, unit.pixels[0]) if unit.pixels else (WHOLE_SKY, 0)
        rows.append((run_id, unit_id, *tile, *unit._replace(wave=wave)))
    connection.cursor().executemany(
        f"INSERT INTO work_units (run_id, unit_id, tile_order, tile, {', '.join(Unit._fields)})"
        " VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s::int[], %s::int[], %s, %s)",
        rows,
    )
    return list(range(first_id, first_id + len(units)))


def read_units(connection: Connection, run_id: int) -> dict[int, Unit]:
    query = (
        f"SELECT unit_id, {', '.join(Unit._fields)} FROM work_units WHERE run_id = %s ORDER BY 1"
    )
    return {unit_id: Unit(*fields) for unit_id, *fields in connection.execute(query, [run_id])}


def next_wave(connection: Connection, run_id: int) -> list[int]:
    """The unfinished units of the first wave that has any."""
    query = """
        SELECT array_agg(unit_id ORDER BY unit_id) FROM work_units
        WHERE run_id = %s AND finished_at IS NULL GROUP BY wave ORDER BY wave LIMIT 1
    """
    return scalar(connection, query, [run_id]) or []


def add_pending(
    connection: Connection, run_id: int, unit_id: int, clusters: NDArray[np.void]
) -> None:
    """`clusters` has the fields `cluster_id` and `accepted`."""
    ids = clusters["cluster_id"]
    kinds = np.sort(ids[clusters["accepted"]]), np.sort(ids[~clusters["accepted"]])
    connection.execute(
        "INSERT INTO pending_work VALUES (%s, %s, %s::bigint[], %s::bigint[])",
        [run_id, unit_id, *map(array_literal, kinds)],
    )


def take_pending(connection: Connection, run_id: int, unit_id: int) -> list[Ints]:
    """Its linkages' clusters and its near misses. They stay pending unless the unit commits."""
    query = """
        DELETE FROM pending_work WHERE run_id = %s AND unit_id = %s
        RETURNING accepted_cluster_ids, near_miss_cluster_ids
    """
    (kinds,) = connection.execute(query, [run_id, unit_id])
    return [np.array(ids, np.int64) for ids in kinds]


def claim_unit(connection: Connection, run_id: int, unit_id: int) -> Unit | None:
    """Lock a unit until the transaction ends. None if it is done, or its run was abandoned."""
    row = connection.execute(
        f"SELECT {', '.join(Unit._fields)} FROM work_units u JOIN runs r USING (run_id)"
        " WHERE run_id = %s AND unit_id = %s AND u.finished_at IS NULL AND r.status = 'running'"
        " FOR UPDATE OF u FOR SHARE OF r",
        [run_id, unit_id],
    ).fetchone()
    return Unit(*row) if row else None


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
        "DELETE FROM flagged_nights"
        " WHERE revision <= (SELECT revision FROM runs WHERE run_id = %s)",
        [run_id],
    )
    connection.execute(
        "DELETE FROM stale_clusters s"
        " WHERE NOT EXISTS (SELECT FROM linkages l WHERE l.cluster_id = s.cluster_id)"
    )
    connection.execute(
        "UPDATE runs SET status = 'complete', finished_at = clock_timestamp() WHERE run_id = %s",
        [run_id],
    )
