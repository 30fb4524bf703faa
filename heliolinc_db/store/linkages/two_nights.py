"""Two-night candidates, their members and their sampled orbits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.two_nights.pairs import PAIR, PAIR_MEMBER, PairArray, PairMemberArray
from heliolinc_db.orbits.ranging.sampling import N_FEW
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal, read_by_id

LAST_LINKAGE_ID = 1_000_000_000  # Candidates are numbered from here, so they renumber no linkage.

SAMPLES = np.dtype(
    [("candidate_id", "i8"), ("known_object", "S16"), ("orbit_class", "S16"), ("chance", "f8"),
     ("neo_probability", "f8"), ("first_mjd_utc", "f8"), ("last_mjd_utc", "f8"),
     ("epoch_mjd_tdb", "f8"), ("weight", "f8", N_FEW), ("state", "f8", (N_FEW, 6)),
     ("h_mag", "f8", N_FEW)]
)  # fmt: skip
_FORMER_MEMBER = np.dtype([("candidate_id", "i8"), ("observation_id", "i8"), ("second_night", "?")])
_CLUSTER_MEMBER = np.dtype([("cluster_id", "i8"), *PAIR_MEMBER.descr[1:]])
_MEMBERS_TODAY = """
    SELECT candidate_id, coalesce(successor_id, observation_id) AS observation_id, second_night
    FROM two_night_members LEFT JOIN set_aside USING (observation_id)
"""
_UNLINKED = "NOT EXISTS (SELECT FROM linkage_aliases WHERE old_linkage_id = candidate_id)"


def any_stored(connection: Connection) -> bool:
    return scalar(connection, "SELECT EXISTS (SELECT FROM two_night_candidates)")


def count_open(connection: Connection) -> int:
    return scalar(connection, "SELECT count(*) FROM two_night_samples")


def lead_to_linkages(connection: Connection, run_id: int) -> None:
    """A candidate's id leads to the linkage that holds most of it, and some of both its nights."""
    changed = f"SELECT linkage_id, cluster_id FROM linkages WHERE updated_run_id = {run_id:d}"
    connection.execute(
        f"""
        DELETE FROM linkage_aliases
        WHERE old_linkage_id > {LAST_LINKAGE_ID}
          AND linkage_id IN (SELECT linkage_id FROM ({changed}) l);

        INSERT INTO linkage_aliases
        WITH held AS MATERIALIZED (
            SELECT linkage_id, observation_id
            FROM ({changed}) l JOIN cluster_members USING (cluster_id) WHERE NOT outlier
        ), earlier AS (
            TABLE held UNION ALL
            SELECT linkage_id, s.observation_id
            FROM held JOIN set_aside s ON successor_id = held.observation_id
        )
        SELECT candidate_id, linkage_id
        FROM earlier JOIN two_night_members USING (observation_id)
        JOIN two_night_candidates USING (candidate_id)
        GROUP BY candidate_id, linkage_id, n_observations
        HAVING count(DISTINCT second_night) = 2 AND 2 * count(*) > n_observations
        ON CONFLICT DO NOTHING
        """
    )


def read_pairs(connection: Connection, since_mjd_utc: float) -> PairArray:
    """The open candidates, and then the rejected clusters with two tracklet nights, newest last.

    A cluster's chance allows for its lone detections, which its pair leaves out.
    """
    query = """
        SELECT candidate_id, cluster_id, log_odds, own_chance AS chance FROM two_night_candidates
        WHERE status = 'open' AND last_mjd_utc >= %(since)s
        UNION ALL
        SELECT NULL, cluster_id, log_odds,
               CASE WHEN n_nights = 2 THEN chance ELSE 1 / (1 + exp(least(log_odds, 50))) END
        FROM clusters
        WHERE reason IN ('nights', 'chance') AND n_tracklet_nights = 2 AND log_odds > 0
          AND covariance IS NOT NULL AND last_mjd_utc >= %(since)s
          AND run_id IN (SELECT run_id FROM runs WHERE status <> 'abandoned')
        ORDER BY 1, 2
    """
    return copy_out(connection, query, PAIR, {"since": since_mjd_utc})


def read_cluster_members(connection: Connection, cluster_ids: Ints) -> PairMemberArray:
    rows = read_by_id(
        connection, "cluster_members", "cluster_id", cluster_ids, _CLUSTER_MEMBER, "NOT outlier"
    )
    return rows.view(PAIR_MEMBER)


def read_open_members(connection: Connection) -> PairMemberArray:
    query = """
        SELECT candidate_id AS pair, m.* FROM two_night_members m
        WHERE candidate_id IN (SELECT candidate_id FROM two_night_samples)
    """
    return copy_out(connection, query, PAIR_MEMBER)


def read_former_members(connection: Connection, since_mjd_utc: float) -> NDArray[np.void]:
    """Of the recent candidates that lead to no linkage, with corrections in place of originals."""
    query = f"""
        {_MEMBERS_TODAY} WHERE candidate_id IN (
            SELECT candidate_id FROM two_night_candidates WHERE last_mjd_utc >= %s AND {_UNLINKED})
    """
    return copy_out(connection, query, _FORMER_MEMBER, [since_mjd_utc])


def new_candidate_ids(connection: Connection, count: int) -> Ints:
    """Not from a sequence, so that a run which is interrupted and resumed gives the same ids."""
    last = scalar(connection, "SELECT max(candidate_id) FROM two_night_candidates")
    return (last or LAST_LINKAGE_ID) + 1 + np.arange(count)


def end_others(connection: Connection, run_id: int, staying: Ints, since_mjd_utc: float) -> None:
    """Give every candidate but these the status that says why it is not open."""
    values = {"run": run_id, "staying": array_literal(staying), "since": since_mjd_utc}
    others = "candidate_id NOT IN (SELECT unnest(%(staying)s::bigint[]))"
    connection.execute(
        f"""
        UPDATE two_night_candidates c SET status = due.status, updated_run_id = %(run)s
        FROM (SELECT candidate_id, CASE WHEN NOT {_UNLINKED} THEN 'linked'
                                        WHEN status = 'linked' THEN 'dropped'
                                        WHEN status <> 'open' THEN status
                                        WHEN last_mjd_utc < %(since)s THEN 'expired'
                                        ELSE 'dropped' END AS status
              FROM two_night_candidates WHERE {others}) due
        WHERE c.candidate_id = due.candidate_id AND c.status <> due.status
        """,
        values,
    )
    connection.execute(f"DELETE FROM two_night_samples WHERE {others}", values)


def update_chances(connection: Connection, run_id: int, ids: Ints, chances: Floats) -> None:
    connection.execute(
        """
        UPDATE two_night_candidates SET chance = new_chance, updated_run_id = %s
        FROM unnest(%s::bigint[], %s::float8[]) AS now (id, new_chance)
        WHERE candidate_id = id AND chance <> new_chance
        """,
        [run_id, array_literal(ids), chances.tolist()],
    )


def replace_candidates(
    connection: Connection,
    run_id: int,
    candidates: Mapping[str, Any],
    members: Mapping[str, Any],
    samples: Mapping[str, Any],
) -> None:
    """Store open candidates, of which some may have been stored before."""
    ids = candidates["candidate_id"]
    chosen = "WHERE candidate_id IN (SELECT unnest(%s::bigint[]))"
    literal = [array_literal(ids)]
    for table in ("two_night_members", "two_night_samples"):
        connection.execute(f"DELETE FROM {table} {chosen}", literal)
    query = f"DELETE FROM two_night_candidates {chosen} RETURNING candidate_id, created_run_id"
    created: dict[int, int] = dict(connection.execute(query, literal).fetchall())
    runs = {
        "created_run_id": np.array([created.get(id_, run_id) for id_ in ids.tolist()], np.int64),
        "updated_run_id": run_id,
    }
    copy_in(connection, "two_night_candidates", {**candidates, **runs, "status": "open"})
    copy_in(connection, "two_night_members", members)
    copy_in(connection, "two_night_samples", samples)
