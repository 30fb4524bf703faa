"""What sampled orbits say of linkages, candidates and tracklets, and which wait for them."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psycopg import sql

from heliolinc_db.orbits.encounters import LOOKAHEAD_DAYS
from heliolinc_db.orbits.ranging.fates import LEAST_PROBABILITY, Fate
from heliolinc_db.orbits.ranging.sampling import N_FEW
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.linkages.hazards import set_columns
from heliolinc_db.store.linkages.targets import CANDIDATE
from heliolinc_db.store.observations.regions import Bounds

_FIT = np.dtype(
    [("linkage_id", "i8"), ("state", "f8", 6), ("covariance", "f8", (6, 6)), ("push", "f8", 4),
     ("quoted_state", "f8", 6),
     *((name, "f8") for name in ("epoch_mjd_tdb", "quoted_mjd_tdb", "h_mag", "last_mjd_utc",
                                 "chance", "neo_probability", "coma_km"))]
)  # fmt: skip
_CANDIDATE = np.dtype(
    [("candidate_id", "i8"), ("epoch_mjd_tdb", "f8"), ("state", "f8", (N_FEW, 6)),
     ("weight", "f8", N_FEW), ("last_mjd_utc", "f8"), ("chance", "f8")]
)  # fmt: skip
_TRACKLET = np.dtype([("tracklet_id", "i8"), ("lunation", "i4"), ("is_named", "?")])
# Of the tracklet t: no linkage, open candidate, veto or catalogue object accounts for any of it.
_IS_FREE = """
    NOT EXISTS (SELECT FROM tracklet_observations o JOIN memberships USING (observation_id)
                WHERE o.tracklet_id = t.tracklet_id)
    AND NOT EXISTS (SELECT FROM tracklet_observations o
                    JOIN two_night_members USING (observation_id)
                    JOIN two_night_samples USING (candidate_id) WHERE o.tracklet_id = t.tracklet_id)
    AND NOT EXISTS (SELECT FROM tracklet_observations o JOIN vetoes USING (observation_id)
                    WHERE o.tracklet_id = t.tracklet_id)
    AND NOT EXISTS (SELECT FROM attributions a
                    WHERE a.tracklet_id = t.tracklet_id AND NOT ambiguous)
"""


def unjudged_linkages(connection: Connection) -> NDArray[np.void]:
    """Each at the epoch of its fit, which lies within its arc, and at the one that is quoted."""
    query = """
        SELECT linkage_id, c.epoch_mjd_tdb, c.state, c.covariance, c.h_mag, l.last_mjd_utc,
               l.chance, c.push, c.coma_km, neo_probability, o.epoch_mjd_tdb AS quoted_mjd_tdb,
               o.state AS quoted_state
        FROM orbits o JOIN linkages l USING (linkage_id) JOIN clusters c USING (cluster_id)
        WHERE bound_probability IS NULL ORDER BY linkage_id
    """
    return copy_out(connection, query, _FIT)


def set_probabilities(
    connection: Connection, linkage_ids: Ints, columns: Mapping[str, Floats]
) -> None:
    set_columns(connection, "orbits", "linkage_id", linkage_ids, columns)


def set_judgement(connection: Connection, linkage_id: int, columns: Mapping[str, Any]) -> None:
    """Some columns of one row of orbits."""
    names = sql.SQL(", ").join(map(sql.Identifier, columns))
    values = sql.SQL(", ").join(sql.Literal(_or_null(value)) for value in columns.values())
    query = sql.SQL("UPDATE orbits SET ({}) = ROW({}) WHERE linkage_id = {}")
    connection.execute(query.format(names, values, linkage_id))


def unjudged_candidates(connection: Connection) -> NDArray[np.void]:
    query = """
        SELECT * FROM two_night_samples JOIN two_night_candidates USING (candidate_id)
        WHERE impact_probability IS NULL ORDER BY candidate_id
    """
    return copy_out(connection, query, _CANDIDATE)


def set_candidate_impacts(connection: Connection, ids: Ints, probabilities: Floats) -> None:
    columns = {"impact_probability": probabilities}
    set_columns(connection, "two_night_candidates", "candidate_id", ids, columns)


def insert_encounter(
    connection: Connection, body: Mapping[str, int], real_probability: float, fate: Fate
) -> None:
    """`body` has its id, under the name of that column. An unlikely pass is left out."""
    fate = fate.times(real_probability)
    if fate.pass_probability >= LEAST_PROBABILITY:
        columns = {**body, "real_probability": real_probability, **fate._asdict()}
        names = sql.SQL(", ").join(map(sql.Identifier, columns))
        values = sql.SQL(", ").join(sql.Literal(_or_null(value)) for value in columns.values())
        query = sql.SQL("INSERT INTO earth_encounters ({}) VALUES ({})")
        connection.execute(query.format(names, values))


def impacts_near(connection: Connection, linkage_ids: Ints, mjd_utc: Floats) -> Floats:
    """The probability of impact of each of these approaches. NaN where it has not been sampled."""
    query = """
        SELECT CASE WHEN mjd - last_mjd_utc NOT BETWEEN -1 AND %s THEN NULL
                    WHEN mjd BETWEEN impact_from_mjd_utc - 1 AND impact_to_mjd_utc + 1
                        THEN impact_probability_100d
                    ELSE 0 * impact_probability END AS probability
        FROM unnest(%s::bigint[], %s::float8[]) WITH ORDINALITY AS given (linkage_id, mjd, place)
        LEFT JOIN linkage_summary USING (linkage_id) ORDER BY place
    """
    given = [LOOKAHEAD_DAYS, linkage_ids.tolist(), mjd_utc.tolist()]
    return copy_out(connection, query, [("probability", "f8")], given)["probability"]


def free_tracklets(
    connection: Connection, bounds: Bounds, after_revision: int, least_pair_deg_per_day: float
) -> NDArray[np.void]:
    """Of the nights that have changed. A pair of observations is left out if it moves slower."""
    query = f"""
        SELECT tracklet_id, lunation, name IS NOT NULL AS is_named FROM tracklets t
        WHERE {bounds.condition()}
          AND (station, night) IN (SELECT station, night FROM nights WHERE revision > %s)
          AND (n_observations > 2
               OR ra_rate_deg_per_day::float8 ^ 2 + dec_rate_deg_per_day::float8 ^ 2 > %s)
          AND {_IS_FREE}
        ORDER BY tracklet_id
    """
    return copy_out(connection, query, _TRACKLET, [after_revision, least_pair_deg_per_day**2])


def tracklets_as_candidates(connection: Connection, ids: Collection[int]) -> NDArray[np.void]:
    """With no samples yet."""
    rows = np.zeros(0, CANDIDATE)
    if ids:
        query = """
            SELECT tracklet_id, mjd_utc, span_minutes / 2880, 1 - real_probability
            FROM earth_encounters JOIN tracklets USING (tracklet_id)
            WHERE tracklet_id = ANY(%s::bigint[]) ORDER BY tracklet_id
        """
        found = connection.execute(query, [list(ids)]).fetchall()
        rows = np.zeros(len(found), CANDIDATE)
        rows["epoch_mjd_tdb"] = rows["earth_moid_au"] = np.nan
        rows["n_nights"] = 1
        for row, (tracklet_id, mjd_utc, half_span_days, chance) in zip(rows, found, strict=True):
            row["linkage_id"] = tracklet_id
            row["first_mjd_utc"] = mjd_utc - half_span_days
            row["last_mjd_utc"] = mjd_utc + half_span_days
            row["chance"] = chance
    return rows


def forget_tracklets(connection: Connection, sampled_again: Ints) -> None:
    """Delete the encounters of these, and of the tracklets that are gone or no longer free."""
    connection.execute(
        f"""
        DELETE FROM earth_encounters t
        WHERE tracklet_id IS NOT NULL AND (tracklet_id = ANY(%s::bigint[]) OR NOT (
            EXISTS (SELECT FROM tracklet_observations o WHERE o.tracklet_id = t.tracklet_id)
            AND {_IS_FREE}))
        """,
        [sampled_again.tolist()],
    )


def _or_null(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
