"""Finding the observations that a user means by a tracklet's name or id, or a linkage's id."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_out

_PLACE = np.dtype([("observation_id", "i8"), ("lunation", "i4")])


def observations_of_tracklet(connection: Connection, name: str) -> NDArray[np.void]:
    """Of every tracklet with this name, or else of the one with this id."""
    query = (
        "SELECT observation_id, lunation"
        " FROM tracklets JOIN tracklet_observations USING (tracklet_id)"
    )
    found = copy_out(connection, f"{query} WHERE name = %s", _PLACE, [name])
    if not len(found) and name.isascii() and name.isdecimal() and len(name) < 19:
        return copy_out(connection, f"{query} WHERE tracklet_id = %s", _PLACE, [int(name)])
    return found


def observations_of_linkage(connection: Connection, linkage_id: int) -> NDArray[np.void]:
    """The id may be one that was merged away."""
    query = """
        SELECT observation_id, lunation FROM linkage_members WHERE linkage_id =
            coalesce((SELECT linkage_id FROM linkage_aliases WHERE old_linkage_id = %(id)s), %(id)s)
    """
    return copy_out(connection, query, _PLACE, {"id": linkage_id})
