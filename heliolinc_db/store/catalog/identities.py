"""The catalogue's lost objects, the bodies that they may be, and the identities proposed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.mpc.identifications import Elements
from heliolinc_db.orbits.ranging.sampling import N_FEW
from heliolinc_db.ragged import Ints
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal

LEAST_LOST_U = 6  # Such an orbit can be over a degree off after ten years.
_OURS = [("linkage_id", "i8"), ("cluster_id", "i8"), ("epoch_mjd_tdb", "f8"), ("chance", "f8")]
_LINKAGE = np.dtype([*_OURS, ("state", "f8", 6), ("covariance", "f8", (6, 6)), ("h_mag", "f8")])
_CANDIDATE = np.dtype(
    [*_OURS, ("state", "f8", (N_FEW, 6)), ("weight", "f8", N_FEW), ("h_mag", "f8", N_FEW)]
)
_MEMBER = np.dtype([("linkage_id", "i8"), ("observation_id", "i8"), ("lunation", "i4")])


class Proposal(NamedTuple):
    """Of the view proposed_identifications."""

    designations: list[str]
    linkage_id: int | None
    probability: float
    reason: str | None
    submitted: bool
    duplicate_ids: list[int]
    orbit: Elements


def read_lost(connection: Connection, dtype: np.dtype[np.void]) -> NDArray[np.void]:
    """The asteroids of one apparition, and those whose orbits are as poor."""
    query = f"""
        SELECT * FROM mpc_orbits
        WHERE NOT is_comet AND e < 1
          AND (coalesce(nopp = 1, arc_length_total < 237) OR u_param >= {LEAST_LOST_U})
        ORDER BY designation
    """
    return copy_out(connection, query, dtype)


def read_unnamed_linkages(connection: Connection) -> NDArray[np.void]:
    """Each with the orbit of its fit, whose epoch lies within its arc."""
    query = """
        SELECT linkage_id, c.* FROM linkages l JOIN orbits o USING (linkage_id)
        JOIN clusters c USING (cluster_id)
        WHERE known_object IS NULL AND bound_to IS NULL AND force_model = 'gravity' ORDER BY 1
    """
    return copy_out(connection, query, _LINKAGE)


def read_unnamed_candidates(connection: Connection) -> NDArray[np.void]:
    query = """
        SELECT candidate_id AS linkage_id, cluster_id, chance, s.*
        FROM two_night_candidates JOIN two_night_samples s USING (candidate_id)
        WHERE candidate_id IN (SELECT candidate_id FROM candidates WHERE known_object IS NULL)
        ORDER BY 1
    """
    return copy_out(connection, query, _CANDIDATE)


def read_members(connection: Connection, ids: Ints) -> NDArray[np.void]:
    """Of linkages and candidates, with no outliers."""
    query = """
        SELECT linkage_id, observation_id, lunation FROM linkage_members
        WHERE linkage_id = ANY(%(ids)s::bigint[]) AND NOT outlier
        UNION ALL
        SELECT candidate_id, observation_id, lunation FROM two_night_members
        WHERE candidate_id = ANY(%(ids)s::bigint[])
    """
    return copy_out(connection, query, _MEMBER, {"ids": array_literal(ids)})


def replace_identities(connection: Connection, columns: Mapping[str, Any]) -> None:
    with connection.transaction():
        connection.execute("DELETE FROM identities")
        copy_in(connection, "identities", columns)
        connection.execute(
            """
            UPDATE identities i SET digests = ARRAY(
                SELECT digest FROM mpc_orbits o
                WHERE o.designation IN (i.designation, i.other_designation) ORDER BY o.designation)
            """
        )


def read_proposals(connection: Connection, least_probability: float) -> list[Proposal]:
    """The likeliest first."""
    query = f"""
        SELECT array_remove(ARRAY[designation, other_designation], NULL), linkage_id, probability,
               reason, submission_id IS NOT NULL, duplicate_observation_ids,
               {", ".join(Elements._fields)}
        FROM proposed_identifications WHERE probability >= %s ORDER BY log_odds DESC, designation
    """
    rows = connection.execute(query, [least_probability])
    return [Proposal._make((*row[:6], Elements(*row[6:]))) for row in rows]
