"""The nights on which exposures should have shown a linkage, and the verdicts on its absences."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal

TEST = "exposures"
CHANCE = np.dtype(
    [("linkage_id", "i8"), ("night", "i4"), ("station", "S4"), ("is_repeated", "?"),
     ("is_missed", "?")]
)  # fmt: skip
"""A station's night that should show a linkage; `is_repeated` if two or more exposures should."""
# Our choices. A light curve seldom hides a body that is a magnitude above the limit, and `link`
# gathers a detection whose place it knows so well. An exposure with no observations shows nothing.
_SHOULD_SHOW = """
band_mag < limiting_mag - 1 AND sigma_major_arcsec < least(30, edge_arcsec / 3)
AND n_observations > 0
"""
_CHANCES = f"""
SELECT linkage_id, night, station, count(DISTINCT mjd_utc) FILTER (WHERE {_SHOULD_SHOW}) > 1
           AS is_repeated,
       count(observation_id) = 0 AS is_missed
FROM linkage_appearances JOIN exposures USING (exposure_key) WHERE {{}}
GROUP BY linkage_id, night, station HAVING bool_or({_SHOULD_SHOW}) ORDER BY linkage_id
"""


def read_of_linkages(connection: Connection, linkage_ids: Ints) -> NDArray[np.void]:
    query = _CHANCES.format("linkage_id = ANY (%s::bigint[])")
    return copy_out(connection, query, CHANCE, [array_literal(linkage_ids)])


def read_of_nights(connection: Connection, nights: NDArray[np.integer]) -> NDArray[np.void]:
    query = _CHANCES.format("night = ANY (%s::integer[])")
    return copy_out(connection, query, CHANCE, [array_literal(nights)])


def read_doubted(connection: Connection) -> Ints:
    query = (
        f"SELECT linkage_id FROM validations JOIN linkages USING (cluster_id) WHERE test = '{TEST}'"
    )
    return np.array([linkage_id for (linkage_id,) in connection.execute(query)], np.int64)


def replace_verdicts(
    connection: Connection, judged: Ints, doubted: Ints, columns: Mapping[str, Any]
) -> None:
    """`columns` are of `validations`, for the doubted linkages."""
    connection.execute(
        f"""
        DELETE FROM validations WHERE test = '{TEST}' AND cluster_id IN (
            SELECT cluster_id FROM linkages WHERE linkage_id = ANY (%s::bigint[]))
        """,
        [array_literal(judged)],
    )
    query = """
        SELECT cluster_id FROM unnest(%s::bigint[]) WITH ORDINALITY AS k (linkage_id, place)
        JOIN linkages USING (linkage_id) ORDER BY place
    """
    found = connection.execute(query, [array_literal(doubted)]).fetchall()
    cluster_ids = np.array([cluster_id for (cluster_id,) in found], np.int64)
    copy_in(connection, "validations", {"cluster_id": cluster_ids, "test": TEST, **columns})
