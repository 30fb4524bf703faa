"""The flags of stationary sources, and the observations from which they are derived."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints, joined, lookup, pick
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import multirange_literal, read_by_id
from heliolinc_db.store.observations.nights import note_flags, touch_nights
from heliolinc_db.store.observations.regions import Bounds
from heliolinc_db.store.observations.tracklets import UNFORMED

PLACE = np.dtype(
    [("observation_id", "i8"), ("mjd_utc", "f8"), ("ra_deg", "f8"), ("dec_deg", "f8"),
     ("night", "i4"), ("station", "S4"), ("sigma_ra_arcsec", "f4"), ("is_live", "?"),
     ("is_stationary", "?"), ("is_unformed", "?")]
)  # fmt: skip
_FLAGS = f"""
    coalesce(reason = 'stationary', true) AS is_live, reason = 'stationary' AS is_stationary,
    {UNFORMED} AS is_unformed
"""


def read_places(connection: Connection, bounds: Bounds) -> NDArray[np.void]:
    """Every observation of the region."""
    query = f"SELECT *, {_FLAGS} FROM observations LEFT JOIN set_aside USING (observation_id)"
    return copy_out(connection, f"{query} WHERE {bounds.condition()}", PLACE)


def changed_places(
    connection: Connection, bounds: Bounds, live: NDArray[np.void]
) -> NDArray[np.void]:
    """The same for the nights that have changed, whose live observations are at hand."""
    query = f"SELECT *, {_FLAGS} FROM observations JOIN set_aside USING (observation_id)"
    aside = copy_out(connection, f"{query} WHERE {bounds.condition()} AND {UNFORMED}", PLACE)
    places = np.zeros(len(live), PLACE)
    for name in set(PLACE.names or ()) & set(live.dtype.names or ()):
        places[name] = live[name]
    places["is_live"] = places["is_unformed"] = True
    in_play = pick(places, lookup(aside["observation_id"], places["observation_id"]) < 0)
    return joined([in_play, aside], PLACE)


def in_whole_tracklets(connection: Connection, ids: Ints) -> NDArray[np.bool_]:
    query = """
        SELECT observation_id FROM observations_among(%s::int8multirange) o
        WHERE EXISTS (
            SELECT FROM tracklet_observations m JOIN tracklets t USING (tracklet_id)
            WHERE m.observation_id = o.observation_id AND t.lunation = o.lunation
              AND (t.name IS NOT NULL OR t.followed))
    """
    named = copy_out(connection, query, [("observation_id", "i8")], [multirange_literal(ids)])
    return lookup(named["observation_id"], ids) >= 0


def flagged_among(connection: Connection, ids: Ints) -> Ints:
    dtype = [("observation_id", "i8")]
    rows = read_by_id(
        connection, "set_aside", "observation_id", ids, dtype, "reason = 'stationary'"
    )
    return rows["observation_id"]


def flag_on_formed_nights(connection: Connection, ids: Ints) -> None:
    if len(ids):
        copy_in(connection, "set_aside", {"observation_id": ids, "reason": "stationary"})
        note_flags(connection, ids)


def change_flags(connection: Connection, raised: Ints, lowered: Ints) -> None:
    copy_in(connection, "set_aside", {"observation_id": raised, "reason": "stationary"})
    connection.execute(
        "DELETE FROM set_aside s USING unnest(%s::int8multirange) AS run"
        " WHERE observation_id >= lower(run) AND observation_id < upper(run)",
        [multirange_literal(lowered)],
    )
    if len(raised) + len(lowered):
        touch_nights(connection, np.concatenate([raised, lowered]))


def any_loose_around(connection: Connection, bounds: Bounds, nights: int) -> bool:
    """Whether a formed night near the region has an observation that is in no named tracklet."""
    wider = Bounds(bounds.first_night - nights, bounds.last_night + nights)
    query = f"""
        SELECT (SELECT sum(n_observations) FROM nights
                WHERE night BETWEEN %s AND %s AND tracklets_formed)
             > (SELECT coalesce(sum(n_observations), 0) FROM tracklets
                WHERE {wider.condition()} AND name IS NOT NULL AND NOT {UNFORMED})
            OR EXISTS (SELECT FROM set_aside WHERE reason = 'stationary')
    """
    return bool(scalar(connection, query, [wider.first_night, wider.last_night]))
