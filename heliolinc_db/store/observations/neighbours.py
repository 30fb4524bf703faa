"""Finding tracklets by their names, or by where a body passes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.core.ranges import array_literal

_IDS = [("tracklet_id", "i8")]
_MEMBER = np.dtype(
    [("tracklet_id", "i8"), ("observation_id", "i8"), ("lunation", "i4"), ("name", "S24"),
     ("linkage_id", "i8")]
)  # fmt: skip


def tracklets_called(connection: Connection, name: str) -> Ints:
    """Every tracklet with this name, or else the one with this id."""
    found = copy_out(connection, "SELECT tracklet_id FROM tracklets WHERE name = %s", _IDS, [name])
    if not len(found) and name.isascii() and name.isdecimal() and len(name) < 19:
        query = "SELECT tracklet_id FROM tracklets WHERE tracklet_id = %s"
        found = copy_out(connection, query, _IDS, [int(name)])
    return found["tracklet_id"]


def local_midnights(connection: Connection) -> NDArray[np.void]:
    """Of each station night that has tracklets."""
    query = """
        SELECT station, night,
               night + 1 - coalesce(longitude_deg / 360 - round(longitude_deg / 360), 0) AS mjd_utc
        FROM nights JOIN stations ON code = station WHERE n_tracklets > 0
    """
    return copy_out(connection, query, [("station", "S4"), ("night", "i4"), ("mjd_utc", "f8")])


def tracklets_in(connection: Connection, cones: Mapping[str, NDArray[Any]]) -> Ints:
    """Those with an observation in any cone, on that cone's station night."""
    query = """
        SELECT DISTINCT tracklet_id
        FROM unnest(%(ra_deg)s::float8[], %(dec_deg)s::float8[], %(radius_deg)s::float8[],
                    %(station)s::text[], %(night)s::integer[])
            AS p (ra, "dec", radius, station, night),
        LATERAL (SELECT observation_id FROM cone_search(ra, "dec", radius) o
                 WHERE lunation = lunation_of_night(p.night)
                   AND (o.station, o.night) = (p.station, p.night) OFFSET 0) AS o
        JOIN tracklet_observations USING (observation_id)
    """
    given = {name: values.tolist() for name, values in cones.items()}
    return copy_out(connection, query, _IDS, given)["tracklet_id"]


def members_of(connection: Connection, tracklet_ids: Ints) -> NDArray[np.void]:
    """Each with its tracklet's name, and the linkage that holds it, or -1."""
    query = """
        SELECT tracklet_id, observation_id, t.lunation, name, coalesce(linkage_id, -1) AS linkage_id
        FROM tracklets t JOIN tracklet_observations USING (tracklet_id)
        LEFT JOIN memberships USING (observation_id) WHERE tracklet_id = ANY(%s::bigint[])
    """
    return copy_out(connection, query, _MEMBER, [array_literal(tracklet_ids)])


def places_on(connection: Connection, nights: Ints) -> NDArray[np.void]:
    """The pixel of every tracklet of those nights."""
    query = """
        SELECT tracklet_id, night, healpix FROM tracklets WHERE night = ANY(%(nights)s::integer[])
        AND lunation = ANY(ARRAY(SELECT lunation_of_night(unnest(%(nights)s::integer[]))))
    """
    dtype = [("tracklet_id", "i8"), ("night", "i4"), ("healpix", "i8")]
    return copy_out(connection, query, dtype, {"nights": np.unique(nights).tolist()})
