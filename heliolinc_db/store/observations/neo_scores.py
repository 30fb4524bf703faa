"""The digest2 scores of tracklets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_out

_RECENT = "coalesce(night > (SELECT latest_night()) - %(nights)s::bigint, true)"


def unscored(connection: Connection, version: str, nights: int | None) -> NDArray[np.void]:
    """The unlinked tracklets that this release has not scored, the newest first."""
    query = f"""
        SELECT tracklet_id, lunation, mjd_utc FROM tracklets t
        WHERE {_RECENT} AND n_observations > 1
          AND NOT EXISTS (SELECT FROM tracklet_scores s
                          WHERE s.tracklet_id = t.tracklet_id AND digest2_version = %(version)s
                            AND (neo_probability IS NOT NULL OR neo_score IS NULL))
          AND NOT EXISTS (
              SELECT FROM tracklet_observations o JOIN linkage_members m USING (observation_id)
              WHERE o.tracklet_id = t.tracklet_id)
        ORDER BY night DESC, tracklet_id
    """
    dtype = [("tracklet_id", "i8"), ("lunation", "i4"), ("mjd_utc", "f8")]
    return copy_out(connection, query, dtype, {"version": version, "nights": nights})


def store_scores(connection: Connection, rows: Sequence[Sequence[Any]]) -> None:
    """Each row has the columns of the table, in order."""
    with connection.transaction():
        ids = [row[0] for row in rows]
        connection.execute("DELETE FROM tracklet_scores WHERE tracklet_id = ANY(%s)", [ids])
        connection.cursor().executemany(
            f"INSERT INTO tracklet_scores VALUES ({', '.join(['%s'] * len(rows[0]))})"
            " ON CONFLICT DO NOTHING",
            rows,
        )


def scores_query(least_score: float, nights: int | None) -> tuple[str, dict[str, Any]]:
    """A query and its parameters, for the highest scores first."""
    query = f"""
        SELECT * FROM neo_scores WHERE {_RECENT} AND neo_score >= %(least)s
        ORDER BY neo_score DESC, tracklet_id
    """
    return query, {"least": float(least_score), "nights": nights}
