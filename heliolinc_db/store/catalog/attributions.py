"""Which catalogue objects each tracklet and each detection may be.

Every plausible match is kept with its odds, so that when a reload changes some orbits, the
probabilities of the others can be worked out again without matching them again.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.known.attribution import LEAST_PROBABILITY, UNAMBIGUOUS
from heliolinc_db.linking.region.observations import STORED
from heliolinc_db.ragged import Ints
from heliolinc_db.store.catalog.orbits import Version
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal

TRACKLET = np.dtype([("tracklet_id", "i8"), ("healpix", "i8"), ("lunation", "i4"), ("night", "i4")])
Tracklets = NDArray[np.void]
_KEYS = {"tracklets": "tracklet_id", "observations": "observation_id"}
_MATCHES = {
    "attributions": "tracklet_id",
    "outweighed_attributions": "tracklet_id",
    "detection_matches": "observation_id",
}
# As `probabilities` in known/attribution.py.
_SHARES = """
    SELECT {key} AS id, designation, exp(least(log_odds, 600)::float8)
           / (1 + sum(exp(least(log_odds, 600)::float8)) OVER (PARTITION BY {key})) AS share
    FROM {table} WHERE {key} = ANY(%(ids)s::bigint[])
"""
_LAPSE = """
    INSERT INTO lapsed_attributions SELECT tracklet_id, lunation FROM attributions
    WHERE NOT ambiguous AND {} AND EXISTS (
        SELECT FROM runs WHERE parameters->'settings'->>'unknown_only' = 'true')
    ON CONFLICT DO NOTHING
"""


class Reach(NamedTuple):
    tracklet_id: int
    observation_id: int


EVERYTHING = Reach(2**63 - 1, 2**63 - 1)


def attributed_tracklet_ids(
    connection: Connection, first_lunation: int, last_lunation: int
) -> Ints:
    """The tracklets that are a catalogue object beyond doubt, in rising order."""
    query = (
        "SELECT tracklet_id FROM attributions WHERE lunation BETWEEN %s AND %s AND NOT ambiguous"
    )
    rows = copy_out(
        connection, query, [("tracklet_id", "i8")], [int(first_lunation), int(last_lunation)]
    )
    return np.sort(rows["tracklet_id"])


def count_between(connection: Connection, after: Reach, until: Reach) -> int:
    """How many tracklets and observations have ids in these ranges."""
    query = "SELECT count(*) FROM {0} WHERE {1} > %s AND {1} <= %s"
    return sum(
        scalar(connection, query.format(*names), bounds)
        for names, *bounds in zip(_KEYS.items(), after, until, strict=True)
    )


def read_batch(
    connection: Connection, after: Reach, until: Reach, n_tracklets: int, n_detections: int
) -> tuple[Tracklets, NDArray[np.void], Reach] | None:
    """The next tracklets and STORED observations, and how far they reach. None if there are none.

    Observations that are set aside are among them, since they may be put back.
    """
    parts = []
    reached = []
    kinds = zip(_KEYS.items(), (TRACKLET, STORED), (n_tracklets, n_detections), strict=True)
    for ((table, key), dtype, most), low, high in zip(kinds, after, until, strict=True):
        among = f"FROM {table} WHERE {key} > %s AND {key} <= %s"
        query = f"SELECT max({key}) FROM (SELECT {key} {among} ORDER BY 1 LIMIT %s) first"
        reached.append(scalar(connection, query, [low, high, most]) or low)
        parts.append(copy_out(connection, f"SELECT * {among}", dtype, [low, reached[-1]]))
    return None if Reach(*reached) == after else (parts[0], parts[1], Reach(*reached))


def add_matches(
    connection: Connection, of_tracklets: Mapping[str, Any], of_detections: Mapping[str, Any]
) -> None:
    is_shown = of_tracklets["probability"] >= LEAST_PROBABILITY
    for table, rows in (("attributions", is_shown), ("outweighed_attributions", ~is_shown)):
        copy_in(connection, table, {name: values[rows] for name, values in of_tracklets.items()})
    copy_in(connection, "detection_matches", of_detections)


def note_matched(connection: Connection, version: Version, reach: Reach) -> None:
    connection.execute(
        "UPDATE catalog_versions SET matched_tracklet_id = %s, matched_observation_id = %s"
        " WHERE catalog_version = %s",
        [*reach, version.number],
    )


def note_matched_orbits(connection: Connection, version: Version, last_orbit_id: int) -> None:
    query = "UPDATE catalog_versions SET matched_orbit_id = %s WHERE catalog_version = %s"
    connection.execute(query, [last_orbit_id, version.number])


def forget_everything(connection: Connection) -> None:
    connection.execute(_LAPSE.format("true"))
    for table in _MATCHES:
        connection.execute(f"DELETE FROM {table}")


def forget_orbits_after(connection: Connection, orbit_id: int) -> None:
    """Delete the matches of later orbits, and of those that have left the catalogue."""
    is_gone = (
        "NOT EXISTS (SELECT FROM mpc_orbits o"
        f" WHERE o.designation = {{0}}.designation AND o.id <= {orbit_id:d})"
    )
    connection.execute(_LAPSE.format(is_gone.format("attributions")))
    lost = [
        connection.execute(
            f"DELETE FROM {table} WHERE {is_gone.format(table)} RETURNING {key}"
        ).fetchall()
        for table, key in _MATCHES.items()
    ]
    tracklet_ids = np.array(lost[0] + lost[1], np.int64).ravel()
    settle(connection, tracklet_ids, np.array(lost[2], np.int64).ravel())


def settle(connection: Connection, tracklet_ids: Ints, observation_ids: Ints) -> None:
    """After matches of these have come or gone: share out the probabilities again.

    The linkages that hold the tracklets lose their comparisons, and so are compared again.
    """
    if len(observation_ids):
        connection.execute(
            "UPDATE detection_matches m SET probability = share"
            f" FROM ({_SHARES.format(table='detection_matches', key='observation_id')}) s"
            " WHERE (m.observation_id, m.designation) = (id, s.designation)"
            " AND m.observation_id = ANY(%(ids)s::bigint[]) AND probability <> share::real",
            {"ids": array_literal(observation_ids)},
        )
    if not len(tracklet_ids):
        return
    values = {"ids": array_literal(tracklet_ids), "least": LEAST_PROBABILITY, "sure": UNAMBIGUOUS}
    among = "tracklet_id = ANY(%(ids)s::bigint[])"
    move = "WITH moved AS (DELETE FROM {} WHERE {} RETURNING *) INSERT INTO {} TABLE moved"
    for statement in (
        _LAPSE.format(among),
        move.format("outweighed_attributions", among, "attributions"),
        "UPDATE attributions a SET probability = share, ambiguous = share < %(sure)s"
        f" FROM ({_SHARES.format(table='attributions', key='tracklet_id')}) s"
        f" WHERE (tracklet_id, a.designation) = (id, s.designation) AND {among}",
        move.format(
            "attributions", f"{among} AND probability < %(least)s", "outweighed_attributions"
        ),
        "DELETE FROM linkage_matches WHERE linkage_id = ANY(ARRAY("
        " SELECT (SELECT linkage_id FROM memberships m WHERE m.observation_id = t.observation_id)"
        f" FROM tracklet_observations t WHERE {among}))",
    ):
        connection.execute(statement.encode(), values)


def forget_vanished_tracklets(connection: Connection, version: Version) -> None:
    """Tracklets are deleted only on nights that have changed, so only those are looked at."""
    changed = connection.execute(
        "SELECT lunation, max(revision), bool_and(tracklets_formed) FROM nights"
        " WHERE revision > %s GROUP BY lunation",
        [version.matched_revision],
    ).fetchall()
    for lunation, _, _ in changed if version.matched_tracklet_id else []:
        for table in ("attributions", "outweighed_attributions"):
            connection.execute(
                f"DELETE FROM {table} a WHERE lunation = {lunation:d} AND NOT EXISTS"
                f" (SELECT FROM tracklets t WHERE lunation = {lunation:d}"
                " AND t.tracklet_id = a.tracklet_id)"
            )
    if changed and all(formed for _, _, formed in changed):
        connection.execute(
            "UPDATE catalog_versions SET matched_revision = %s WHERE catalog_version = %s",
            [max(revision for _, revision, _ in changed), version.number],
        )


def reopen_freed_nights(connection: Connection) -> None:
    """Once a new catalogue is matched, have `link` search where it left a tracklet unnamed."""
    connection.execute(
        """
        WITH lapsed AS (DELETE FROM lapsed_attributions RETURNING *)
        UPDATE nights SET revision = DEFAULT WHERE (station, night) IN (
            SELECT station, night FROM lapsed JOIN tracklets t USING (tracklet_id, lunation)
            WHERE NOT EXISTS (SELECT FROM attributions a
                              WHERE a.tracklet_id = t.tracklet_id AND NOT a.ambiguous))
        """
    )
