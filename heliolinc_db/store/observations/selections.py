"""Finding the observations that a user means by a tracklet's name or id, or a linkage's id."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.observations.neighbours import members_of, tracklets_called

_PLACE = np.dtype([("observation_id", "i8"), ("lunation", "i4")])


def observations_of_tracklet(connection: Connection, name: str) -> NDArray[np.void]:
    """Of every tracklet with this name, or else of the one with this id."""
    return members_of(connection, tracklets_called(connection, name))


def observations_of_linkage(connection: Connection, linkage_id: int) -> NDArray[np.void]:
    """The id may be one that was merged away, or an open candidate's."""
    query = """
        SELECT observation_id, lunation FROM linkage_members WHERE linkage_id =
            coalesce((SELECT linkage_id FROM linkage_aliases WHERE old_linkage_id = %(id)s), %(id)s)
        UNION ALL
        SELECT observation_id, lunation FROM candidate_observations WHERE candidate_id = %(id)s
    """
    return copy_out(connection, query, _PLACE, {"id": linkage_id})
