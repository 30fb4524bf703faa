"""The current clusters of a run: the linkages, as its earlier waves have changed them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.region.observations import STORED
from heliolinc_db.ragged import Ints, pick
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.observations.regions import IN_PLAY, Bounds, read_region
from heliolinc_db.store.runs.members import Holders, read_holders

ARC = np.dtype(
    [("cluster_id", "i8"), ("first_mjd_utc", "f8"), ("last_mjd_utc", "f8"), ("chance", "f8"),
     ("n_observations", "i4"), ("n_nights", "i4"), ("n_tracklet_nights", "i4")]
)  # fmt: skip
MADE = np.dtype(
    [*ARC.descr, ("unit_id", "i4"), ("accepted", "?"), ("parent_accepted", "?"),
     ("parent_chance", "f8"), ("parent_n_nights", "i4"), ("parent_arc_days", "f8")]
)  # fmt: skip
"""A cluster of some waves, and the earlier cluster that it grew from; or else NaN and -1."""
Arcs = NDArray[np.void]
_IDS = np.dtype([("cluster_id", "i8")])
_ARC_COLUMNS = ", ".join(ARC.names or ())
# Every query begins with this. Its `added` clusters are those of the wave `since` and later ones.
_WITH = f"""
WITH changes AS NOT MATERIALIZED (
    SELECT * FROM run_changes WHERE run_id = %(run)s AND wave < %(wave)s
), dropped AS NOT MATERIALIZED (
    SELECT cluster_id FROM changes WHERE NOT added
), added AS NOT MATERIALIZED (
    SELECT cluster_id FROM changes WHERE added AND wave >= %(since)s EXCEPT TABLE dropped
), current AS NOT MATERIALIZED (
    SELECT {_ARC_COLUMNS} FROM linkages l
    WHERE NOT EXISTS (SELECT FROM dropped WHERE dropped.cluster_id = l.cluster_id)
    UNION ALL
    SELECT {_ARC_COLUMNS} FROM clusters WHERE cluster_id IN (TABLE added)
), units AS NOT MATERIALIZED (
    SELECT run_id, unit_id FROM work_units
    WHERE run_id = %(run)s AND wave >= %(since)s AND wave < %(wave)s
), near_misses AS NOT MATERIALIZED (
    SELECT * FROM clusters WHERE reason IN ('nights', 'chance') AND covariance IS NOT NULL
)
"""
_NEAR_MISSES = """
SELECT * FROM near_misses
WHERE run_id IN (SELECT run_id FROM runs WHERE status = 'complete')
   OR (run_id, unit_id) IN (TABLE units)
"""
_MADE = """
SELECT c.*, coalesce(p.accepted, false) AS parent_accepted, p.chance AS parent_chance,
       p.n_nights AS parent_n_nights, p.last_mjd_utc - p.first_mjd_utc AS parent_arc_days
FROM (
    SELECT * FROM clusters WHERE cluster_id IN (TABLE added)
    UNION ALL
    SELECT * FROM near_misses WHERE run_id = %(run)s AND (run_id, unit_id) IN (TABLE units)
) c LEFT JOIN clusters p ON p.cluster_id = c.parent_cluster_id AND NOT EXISTS (
    SELECT FROM units WHERE (units.run_id, units.unit_id) = (p.run_id, p.unit_id))
"""
# Ids mostly follow time, so their range keeps each join to a part of the members' index.
_IN_NO_LINKAGE = """
AND NOT EXISTS (
    SELECT FROM memberships m
    WHERE m.observation_id = o.observation_id AND m.observation_id BETWEEN %(low)s AND %(high)s
      AND NOT EXISTS (
          SELECT FROM linkages JOIN dropped USING (cluster_id) WHERE linkage_id = m.linkage_id))
"""
_IN_NONE_ADDED = """
AND NOT EXISTS (
    SELECT FROM cluster_members m
    WHERE m.observation_id = o.observation_id AND m.observation_id BETWEEN %(low)s AND %(high)s
      AND m.cluster_id IN (TABLE added))
"""
# OFFSET 0 makes this index probes and one sort, whatever a run's stale statistics suggest.
_OVERLAPS = """
SELECT DISTINCT first, second FROM (
    SELECT min(cluster_id) OVER sharing AS first, cluster_id AS second, count(*) OVER sharing
    FROM added, LATERAL (
        SELECT observation_id FROM cluster_members WHERE cluster_id = added.cluster_id OFFSET 0) m
    WINDOW sharing AS (PARTITION BY observation_id)) members
WHERE count > 1
"""


@dataclass(frozen=True)
class CurrentClusters:
    run_id: int
    before_wave: int

    def read(
        self, connection: Connection, query: str, dtype: Any, since: int = 0, **more: Any
    ) -> NDArray[np.void]:
        """The query may name `current`, which has their ARC columns."""
        parameters = {"run": self.run_id, "wave": self.before_wave, "since": since, **more}
        return copy_out(connection, _WITH + query, dtype, parameters)

    def linkages(self, connection: Connection) -> Arcs:
        return self.read(connection, "TABLE current", ARC)

    def near_misses(self, connection: Connection) -> Arcs:
        """The rejected clusters of all earlier work that more nights might confirm."""
        return self.read(connection, _NEAR_MISSES, ARC)

    def made_since(self, connection: Connection, wave: int) -> Arcs:
        """The linkages and near misses that this wave and later ones made, as MADE."""
        return self.read(connection, _MADE, MADE, wave)

    def n_observations(self, connection: Connection) -> int:
        query = "SELECT coalesce(sum(n_observations), 0) AS total FROM current"
        return int(self.read(connection, query, [("total", "i8")])["total"][0])

    def read_free(self, connection: Connection, bounds: Bounds) -> NDArray[np.void]:
        """The observations within the bounds that are in play, and held by none of them."""
        exist = "SELECT EXISTS (TABLE linkages) AS linkages, EXISTS (TABLE added) AS added"
        (there,) = self.read(connection, exist, [("linkages", "?"), ("added", "?")])
        if not (there["linkages"] or there["added"]):
            return read_region(connection, bounds)
        within = f"SELECT * FROM observations o WHERE {bounds.condition()}"
        # Without OFFSET 0, the planner walks the primary key from each end until it is within.
        ends = f"SELECT min(observation_id), max(observation_id) FROM ({within} OFFSET 0) o"
        ((low, high),) = connection.execute(ends)
        free = _IN_NO_LINKAGE + _IN_NONE_ADDED if there["added"] else _IN_NO_LINKAGE
        return self.read(connection, f"{within} AND {IN_PLAY} {free}", STORED, low=low, high=high)

    def holders_of(self, connection: Connection, observation_ids: Ints) -> Holders:
        added = self.read(connection, "TABLE added", _IDS)["cluster_id"]
        dropped = self.read(connection, "TABLE dropped", _IDS)["cluster_id"]
        holders = read_holders(connection, observation_ids, added)
        return pick(holders, ~np.isin(holders["cluster_id"], dropped))

    def stale(self, connection: Connection, first_lunation: int, last_lunation: int) -> Ints:
        """Those of which something in these lunations has changed since they were fitted."""
        query = """
            SELECT DISTINCT cluster_id FROM stale_clusters JOIN current USING (cluster_id)
            WHERE lunation BETWEEN %(first)s AND %(last)s
        """
        stale = self.read(connection, query, _IDS, first=first_lunation, last=last_lunation)
        return stale["cluster_id"]

    def overlaps(self, connection: Connection) -> NDArray[np.void]:
        """Pairs of clusters that the last wave added, and that share an observation."""
        pair = [("first", "i8"), ("second", "i8")]
        return self.read(connection, _OVERLAPS, pair, self.before_wave - 1)

    def record(self, connection: Connection, ids: Ints, *, added: bool) -> None:
        """Note clusters that the current wave adds, or drops."""
        changes = {"run_id": self.run_id, "wave": self.before_wave, "cluster_id": ids}
        copy_in(connection, "run_changes", changes | {"added": added})
