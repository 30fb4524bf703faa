"""What the search across apparitions reads: the tracklets of every night."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from psycopg.types.json import Jsonb

from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.runs.current import CurrentClusters

TRACKLET = np.dtype(
    [("tracklet_id", "i8"), ("healpix", "i8"), ("mjd_utc", "f8"), ("ra_deg", "f8"),
     ("dec_deg", "f8"), ("lunation", "i4"), ("span_minutes", "f4"), ("ra_rate_deg_per_day", "f4"),
     ("dec_rate_deg_per_day", "f4"), ("sigma_rate_deg_per_day", "f4"), ("mag", "f4"),
     ("station", "S4"), ("cluster_id", "i8"), ("is_doubtful", "?")]
)  # fmt: skip
"""`cluster_id` is that of the linkage that holds it, or -1. A doubtful one has three nights."""

# A loose pair that shares a detection with a linkage, and is not one of its tracklets, is false.
_TRACKLETS = """
SELECT t.*, held.cluster_id, is_doubtful FROM tracklets t LEFT JOIN (
    SELECT o.tracklet_id, min(m.cluster_id) AS cluster_id,
           bool_or(c.n_nights = 3 AND c.chance > %(doubt)s) AS is_doubtful,
           bool_and(m.tracklet_id IS NOT DISTINCT FROM o.tracklet_id
                    AND c.last_mjd_utc - c.first_mjd_utc < %(days)s
                    AND greatest(c.first_mjd_utc - %(first)s, %(last)s - c.last_mjd_utc) > %(days)s
           ) AS is_wanted
    FROM current c JOIN cluster_members m USING (cluster_id)
    JOIN tracklet_observations o USING (observation_id) GROUP BY 1
) held USING (tracklet_id)
WHERE sigma_rate_deg_per_day < %(vaguest)s AND is_wanted IS NOT false
"""
_SUREST = "ORDER BY name IS NULL AND n_observations < 3, mjd_utc DESC, healpix LIMIT %(most)s"


def read_archive(
    connection: Connection,
    current: CurrentClusters,
    nights: NDArray[np.void],
    apparition_days: float,
    vaguest_deg_per_day: float,
    doubtful_chance: float,
    most: int,
) -> NDArray[np.void]:
    """The free ones, and those of each linkage of one apparition if the nights hold another.

    Of over `most`, pairs of loose detections are left out first, and then the oldest.
    """
    query = _TRACKLETS + _SUREST * bool(nights["n_tracklets"].sum() > most)
    span = {"first": int(nights["night"].min()), "last": int(nights["night"].max())}
    limits = {"days": apparition_days, "vaguest": vaguest_deg_per_day, "most": most}
    return current.read(connection, query, TRACKLET, 0, doubt=doubtful_chance, **span, **limits)


def searched_revision(connection: Connection, settings: dict[str, Any]) -> int:
    """The revision of the last complete run with these settings that made that search."""
    query = """
        SELECT max(revision) FROM runs JOIN work_units USING (run_id)
        WHERE kind = 'apparitions' AND status = 'complete' AND parameters->'settings' = %s
    """
    return scalar(connection, query, [Jsonb(settings)]) or 0
