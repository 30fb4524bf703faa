"""The current clusters of a run: the linkages, as its earlier waves have changed them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints, pick
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.observations.regions import IN_PLAY, Bounds, read_region
from heliolinc_db.store.runs.members import Holders, read_holders

_IDS = np.dtype([("cluster_id", "i8")])


@dataclass(frozen=True)
class CurrentClusters:
    run_id: int
    before_wave: int

    def _changes(self, *, added: bool, first_wave: int = 0) -> str:
        return (
            f"SELECT cluster_id FROM run_changes WHERE run_id = {self.run_id:d} AND added = {added}"
            f" AND wave >= {first_wave:d} AND wave < {self.before_wave:d}"
        )

    def _ever(self) -> str:
        return f"SELECT cluster_id FROM linkages UNION ALL {self._changes(added=True)}"

    def _without_dropped(self, query: str, columns: str = "cluster_id") -> str:
        dropped = f"SELECT FROM ({self._changes(added=False)}) x WHERE x.cluster_id = c.cluster_id"
        return f"SELECT {columns} FROM ({query}) c WHERE NOT EXISTS ({dropped})"

    def all(self) -> str:
        """A query for their ids."""
        return self._without_dropped(self._ever())

    def arcs(self) -> str:
        """A query for their ids, arcs and chances, which reads no linkage's cluster."""
        columns = "cluster_id, first_mjd_utc, last_mjd_utc, chance, n_tracklet_nights"
        added = f"SELECT {columns} FROM clusters WHERE cluster_id IN ({self._changes(added=True)})"
        return self._without_dropped(f"SELECT {columns} FROM linkages UNION ALL {added}", columns)

    def added_since(self, wave: int) -> str:
        return f"{self._changes(added=True, first_wave=wave)} EXCEPT {self._changes(added=False)}"

    def ids(self, connection: Connection) -> Ints:
        return copy_out(connection, self.all(), _IDS)["cluster_id"]

    def n_observations(self, connection: Connection) -> int:
        columns = "cluster_id, n_observations"
        added = f"SELECT {columns} FROM clusters WHERE cluster_id IN ({self._changes(added=True)})"
        query = self._without_dropped(f"SELECT {columns} FROM linkages UNION ALL {added}", columns)
        return scalar(connection, f"SELECT coalesce(sum(n_observations), 0) FROM ({query}) held")

    def share_added_since(self, connection: Connection, wave: int) -> float:
        added, current = (
            scalar(connection, f"SELECT count(*) FROM ({query}) ids")
            for query in (self.added_since(wave), self.all())
        )
        return added / max(current, 1)

    def near_misses(self, since_wave: int | None = None) -> str:
        """A condition on `clusters`: rejected ones that more nights might confirm.

        They are those of this run's waves from `since_wave` on, or else of all earlier work.
        """
        units = f"""
            (run_id, unit_id) IN (
                SELECT run_id, unit_id FROM work_units WHERE run_id = {self.run_id:d}
                AND wave >= {since_wave or 0:d} AND wave < {self.before_wave:d})
        """
        if since_wave is None:
            units = f"(run_id IN (SELECT run_id FROM runs WHERE status = 'complete') OR {units})"
        return f"reason IN ('nights', 'chance') AND covariance IS NOT NULL AND {units}"

    def read_free(self, connection: Connection, bounds: Bounds) -> NDArray[np.void]:
        """The observations within the bounds that are in play, and held by none of them."""
        if not scalar(connection, f"SELECT EXISTS ({self._ever()})"):
            return read_region(connection, bounds)
        # Ids mostly follow time, so their range keeps the join to a part of the members' index.
        ends = "coalesce(min(observation_id), 0), coalesce(max(observation_id), 0)"
        ((low, high),) = connection.execute(
            f"SELECT {ends} FROM (SELECT * FROM observations WHERE {bounds.condition()} OFFSET 0) o"
        )
        held = f"""
            m.observation_id = o.observation_id AND m.observation_id BETWEEN {low:d} AND {high:d}
        """
        free = f"""
            {IN_PLAY} AND NOT EXISTS (
                SELECT FROM memberships m WHERE {held} AND NOT EXISTS (
                    SELECT FROM linkages JOIN ({self._changes(added=False)}) x USING (cluster_id)
                    WHERE linkage_id = m.linkage_id))
        """
        if scalar(connection, f"SELECT EXISTS ({self._changes(added=True)})"):
            free += f"""
                AND NOT EXISTS (SELECT FROM cluster_members m
                                WHERE {held} AND m.cluster_id IN ({self.added_since(0)}))
            """
        return read_region(connection, bounds, free)

    def holders_of(self, connection: Connection, observation_ids: Ints) -> Holders:
        added, dropped = (
            copy_out(connection, self._changes(added=added), _IDS)["cluster_id"]
            for added in (True, False)
        )
        holders = read_holders(connection, observation_ids, added)
        return pick(holders, ~np.isin(holders["cluster_id"], dropped))

    def stale(self, connection: Connection, first_lunation: int, last_lunation: int) -> Ints:
        """Those of which something in these lunations has changed since they were fitted."""
        query = f"""
            SELECT DISTINCT cluster_id FROM stale_clusters
            WHERE lunation BETWEEN %s AND %s AND cluster_id IN ({self.all()})
        """
        return copy_out(connection, query, _IDS, [first_lunation, last_lunation])["cluster_id"]

    def overlaps(self, connection: Connection) -> NDArray[np.void]:
        """Pairs of clusters that the last wave added, and that share an observation."""
        # Probes and one sort, whatever the planner estimates from a run's stale statistics.
        query = f"""
            SELECT min(cluster_id) OVER sharing AS first, cluster_id AS second,
                   count(*) OVER sharing
            FROM ({self.added_since(self.before_wave - 1)}) added, LATERAL (
                SELECT observation_id FROM cluster_members
                WHERE cluster_id = added.cluster_id OFFSET 0) m
            WINDOW sharing AS (PARTITION BY observation_id)
        """
        pairs = f"SELECT DISTINCT first, second FROM ({query}) members WHERE count > 1"
        return copy_out(connection, pairs, [("first", "i8"), ("second", "i8")])

    def record(self, connection: Connection, ids: Ints, *, added: bool) -> None:
        """Note clusters that the current wave adds, or drops."""
        changes = {"run_id": self.run_id, "wave": self.before_wave, "cluster_id": ids}
        copy_in(connection, "run_changes", changes | {"added": added})
