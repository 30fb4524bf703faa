"""Which stored clusters are near enough in time to a work region to be tried there."""

import numpy as np

from heliolinc_db.linking.extend.grow import REACH_ARCS, SECURE_CHANCE
from heliolinc_db.linking.extend.screen import LEAST_REACH_DAYS
from heliolinc_db.ragged import Ints
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.observations.regions import Bounds
from heliolinc_db.store.runs.current import CurrentClusters
from heliolinc_db.store.runs.units import WHOLE_SKY, Run, Unit


def for_search(connection: Connection, bounds: Bounds, current: CurrentClusters) -> list[Ints]:
    """The ids of the linkages, and of the near misses, whose orbits are good enough there."""
    kinds = f"cluster_id IN ({current.all()})", current.near_misses()
    return [_within_reach(connection, bounds, kind) for kind in kinds]


def for_extension(
    connection: Connection, bounds: Bounds, current: CurrentClusters, run: Run, unit: Unit
) -> list[Ints]:
    """As `for_search`, but only those made since the unit's `since_wave`, and elsewhere."""
    since = unit.since_wave
    kinds = f"cluster_id IN ({current.added_since(since)})", current.near_misses(since)
    elsewhere = f"NOT {_made_over(run, unit)}"
    return [_within_reach(connection, bounds, f"{kind} AND {elsewhere}") for kind in kinds]


def doubtful_within(connection: Connection, bounds: Bounds, current: CurrentClusters) -> Ints:
    """Current clusters that new observations could still show to be chance."""
    where = f"chance >= {SECURE_CHANCE} AND cluster_id IN ({current.all()})"
    return _within_reach(connection, bounds, where, arcs=0, least_days=0)


def _within_reach(
    connection: Connection,
    bounds: Bounds,
    where: str,
    *,
    arcs: float = REACH_ARCS,
    least_days: float = LEAST_REACH_DAYS,
) -> Ints:
    """The clusters that meet a condition, and whose arc, lengthened both ways, meets the bounds."""
    reach = f"greatest({arcs:f} * (last_mjd_utc - first_mjd_utc + 1), {least_days:f})"
    query = f"""
        SELECT cluster_id FROM clusters c
        WHERE {where} AND first_mjd_utc - {reach} < {bounds.last_night + 2:f}
          AND last_mjd_utc + {reach} > {bounds.first_night:f}
    """
    return np.sort(copy_out(connection, query, [("cluster_id", "i8")])["cluster_id"])


def _made_over(run: Run, unit: Unit) -> str:
    """A condition on `clusters`: made by a unit of the run that saw all of this one's lunations."""
    kinds = "'extend'" if run.after_revision else "'extend', 'search'"
    return f"""
        (run_id, unit_id) IN (
            SELECT run_id, unit_id FROM work_units
            WHERE run_id = {run.run_id:d} AND kind IN ({kinds}) AND tile_order = {WHOLE_SKY}
              AND first_lunation <= {unit.first_lunation:d}
              AND last_lunation >= {unit.last_lunation:d})
    """
