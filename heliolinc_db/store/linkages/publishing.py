"""Publishing a run's clusters as linkages, with their orbits and history."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints, lookup
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal, read_by_id

_HEIR = np.dtype([("observation_id", "i8"), ("successor_id", "i8")])
_FROM_CLUSTER = ("cluster_id", "n_observations", "n_nights", "first_mjd_utc", "last_mjd_utc",
                 "chi2", "rms_arcsec", "chance", "n_tracklet_nights")  # fmt: skip
RETRACTED = """
SELECT linkage_id, cluster_id FROM linkage_history h JOIN clusters USING (cluster_id)
WHERE event = 'retracted' AND NOT EXISTS (
    SELECT FROM linkage_history later
    WHERE later.linkage_id = h.linkage_id AND coalesce(later.run_id > h.run_id, true)
      AND later.cluster_id IS NOT NULL)
"""
_EXPLAIN_DEPARTED = """
UPDATE linkage_history h SET reason = 'it lost tracklets that have left the ITF'
WHERE run_id = %s AND event = 'retracted' AND EXISTS (
    SELECT FROM cluster_members m JOIN set_aside s USING (observation_id)
    WHERE m.cluster_id = h.cluster_id AND s.reason IN ('left', 'identified')
      AND successor_id IS NULL)
"""
# A new linkage whose cluster grew from another has the seeder of its earliest ancestor.
_INHERIT_SEEDERS = """
WITH RECURSIVE line (linkage_id, parent, seeder) AS (
    SELECT linkage_id, cluster_id, NULL::text FROM linkages WHERE seeded_by IS NULL
    UNION ALL
    SELECT linkage_id, c.parent_cluster_id, h.seeder
    FROM line, LATERAL (SELECT * FROM clusters WHERE cluster_id = parent OFFSET 0) c
    LEFT JOIN hypotheses h USING (run_id, hypothesis_id) WHERE line.seeder IS NULL
)
UPDATE linkages l SET seeded_by = found.seeder
FROM (SELECT linkage_id, coalesce(max(seeder), 'tracklets') AS seeder FROM line GROUP BY 1) found
WHERE l.linkage_id = found.linkage_id
"""


def _changed(run_id: int, *, added: bool) -> str:
    return f"SELECT cluster_id FROM run_changes WHERE run_id = {run_id:d} AND added = {added}"


def arriving_clusters(connection: Connection, run_id: int) -> Ints:
    """The clusters that are to be linkages, in the order in which new ones get their ids."""
    query = f"""
        SELECT cluster_id FROM clusters
        WHERE cluster_id IN ({_changed(run_id, added=True)} EXCEPT {_changed(run_id, added=False)})
        ORDER BY first_mjd_utc, ra_deg
    """
    return copy_out(connection, query, [("cluster_id", "i8")])["cluster_id"]


def departing_linkages(connection: Connection, run_id: int) -> NDArray[np.void]:
    query = f"""
        SELECT linkage_id, cluster_id FROM linkages
        WHERE cluster_id IN ({_changed(run_id, added=False)}) ORDER BY linkage_id
    """
    return copy_out(connection, query, [("linkage_id", "i8"), ("cluster_id", "i8")])


def retracted_linkages(connection: Connection) -> NDArray[np.void]:
    """Those that have not come back, each with its last cluster, until that is pruned."""
    query = f"{RETRACTED} ORDER BY linkage_id"
    return copy_out(connection, query, [("linkage_id", "i8"), ("cluster_id", "i8")])


def cancel_arrival(connection: Connection, run_id: int, cluster_id: int) -> None:
    query = "DELETE FROM run_changes WHERE run_id = %s AND cluster_id = %s"
    connection.execute(query, [run_id, cluster_id])


def keep_parents_of_failures(connection: Connection, run_id: int) -> None:
    """A linkage stays as it was if what it grew into failed, and nothing else has its members."""
    # Within a run the statistics are stale, and the planner may search before it finds no failure.
    if not scalar(connection, "SELECT true FROM failures WHERE run_id = %s LIMIT 1", [run_id]):
        return
    connection.execute(
        f"""
        DELETE FROM run_changes x
        WHERE run_id = {run_id:d} AND NOT added
          AND cluster_id IN (
              SELECT cluster_id FROM failures f, unnest(observation_ids) AS observation_id
              JOIN cluster_members USING (observation_id) JOIN linkages USING (cluster_id)
              WHERE f.run_id = {run_id:d} EXCEPT SELECT cluster_id FROM stale_clusters)
          AND NOT EXISTS (
              SELECT FROM (SELECT observation_id FROM cluster_members
                           WHERE cluster_id = x.cluster_id OFFSET 0) own,
              LATERAL (SELECT cluster_id FROM cluster_members
                       WHERE observation_id = own.observation_id OFFSET 0) other
              WHERE other.cluster_id IN (
                  {_changed(run_id, added=True)} EXCEPT {_changed(run_id, added=False)}) OFFSET 0)
        """
    )


def successors(connection: Connection, observation_ids: Ints) -> Ints:
    """The observation that has taken the place of each, or else itself."""
    heirs = read_by_id(
        connection, "set_aside", "observation_id", observation_ids, _HEIR, "successor_id > 0"
    )
    place = lookup(heirs["observation_id"], observation_ids)
    return np.where(place < 0, observation_ids, np.append(heirs["successor_id"], 0)[place])


def new_linkage_ids(connection: Connection, count: int) -> Ints:
    """Not from a sequence, so that a run which is interrupted and resumed gives the same ids."""
    query = """
        SELECT greatest(max(linkage_id), (SELECT max(linkage_id) FROM linkages), 0)
        FROM linkage_history
    """
    return scalar(connection, query) + 1 + np.arange(count)


def upsert_linkages(
    connection: Connection,
    run_id: int,
    linkage_ids: Ints,
    cluster_ids: Ints,
) -> None:
    """Point linkages, old or new, at their clusters. Their orbits are to be inserted again."""
    columns = ", ".join(_FROM_CLUSTER)
    ids = array_literal(linkage_ids)
    excluded = ", ".join(f"excluded.{name}" for name in _FROM_CLUSTER)
    connection.execute("DELETE FROM orbits WHERE linkage_id = ANY(%s::bigint[])", [ids])
    connection.execute(
        f"""
        INSERT INTO linkages
            (linkage_id, created_run_id, updated_run_id, seeded_by, stations, {columns})
        SELECT linkage_id, %(run)s, %(run)s, seeder, string_to_array(station_codes, ','), {columns}
        FROM unnest(%(ids)s::bigint[], %(clusters)s::bigint[]) AS chosen (linkage_id, cluster_id)
        JOIN clusters USING (cluster_id) LEFT JOIN hypotheses USING (run_id, hypothesis_id)
        ORDER BY linkage_id
        ON CONFLICT (linkage_id) DO UPDATE
        SET (updated_run_id, stations, {columns}) = (%(run)s, excluded.stations, {excluded})
        """,
        {"run": run_id, "ids": ids, "clusters": array_literal(cluster_ids)},
    )
    connection.execute(_INHERIT_SEEDERS)


def insert_orbits(connection: Connection, columns: Mapping[str, Any]) -> None:
    copy_in(connection, "orbits", columns)


def end_linkages(connection: Connection, linkage_ids: Ints, successors: Ints) -> None:
    """Delete linkages. The ids and aliases of one with a successor (not -1) lead to that."""
    ended = "unnest(%s::bigint[], %s::bigint[]) AS ended (old, successor)"
    pairs = [array_literal(linkage_ids), array_literal(successors)]
    connection.execute(
        f"UPDATE linkage_aliases SET linkage_id = successor FROM {ended}"
        " WHERE linkage_id = old AND successor >= 0",
        pairs,
    )
    connection.execute(
        f"INSERT INTO linkage_aliases SELECT * FROM {ended} WHERE successor >= 0", pairs
    )
    connection.execute("DELETE FROM linkages WHERE linkage_id = ANY(%s::bigint[])", pairs[:1])


def insert_history(connection: Connection, columns: Mapping[str, Any]) -> None:
    copy_in(connection, "linkage_history", columns)
    if (columns["event"] == "retracted").any():
        connection.execute(_EXPLAIN_DEPARTED, [columns["run_id"]])


def count_linkages(connection: Connection) -> int:
    return scalar(connection, "SELECT count(*) FROM linkages")
