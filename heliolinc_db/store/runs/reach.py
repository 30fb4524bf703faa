"""Which stored clusters are near enough in time to a work region to be tried there."""

import numpy as np

from heliolinc_db.linking.extend.grow import REACH_ARCS, SECURE_CHANCE
from heliolinc_db.linking.extend.nights import LEAST_NIGHTS
from heliolinc_db.linking.extend.stored_orbits import LEAST_REACH_DAYS
from heliolinc_db.ragged import Ints
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.core.ranges import array_literal
from heliolinc_db.store.observations.regions import Bounds
from heliolinc_db.store.runs.current import CurrentClusters
from heliolinc_db.store.runs.units import WHOLE_SKY, Run, Unit

# A linkage has met all earlier nights, and can find more there only if its orbit has improved. It
# is tried again each time that its nights or its arc pass a power of these. They are our choice.
NIGHTS_GROWTH, ARC_GROWTH = 2.0, 1.5
BY_ODDS_CHANCE = 1e-4  # A linkage with few tracklets stands by its odds, and a surer one has spare.
NEARLY_CHANCE = 0.3  # Linking seldom thins the background by the factor that a worse one needs.
_ALWAYS_TRIED_NIGHTS = 4  # With so few, any night more improves it much.
_IMPROVED = f"""
    NOT EXISTS (
        SELECT FROM linkages p
        WHERE p.cluster_id = c.parent_cluster_id AND c.accepted AND p.chance < {SECURE_CHANCE}
          AND c.n_nights >= p.n_nights AND p.n_nights > {_ALWAYS_TRIED_NIGHTS}
          AND floor(ln(p.n_nights + 0.5) / ln({NIGHTS_GROWTH}))
              = floor(ln(c.n_nights + 0.5) / ln({NIGHTS_GROWTH}))
          AND floor(ln(p.arc_days + 1) / ln({ARC_GROWTH}))
              = floor(ln(c.last_mjd_utc - c.first_mjd_utc + 1) / ln({ARC_GROWTH})))
"""


def for_search(connection: Connection, bounds: Bounds, current: CurrentClusters) -> list[Ints]:
    """The ids of the linkages, and of the near misses, whose orbits are good enough there."""
    kinds = current.arcs(), _clusters(current.near_misses())
    return [_within_reach(connection, bounds, kind) for kind in kinds]


def for_extension(
    connection: Connection, bounds: Bounds, current: CurrentClusters, run: Run, unit: Unit
) -> list[Ints]:
    """As `for_search`, but those made since its `since_wave`, elsewhere, and much improved."""
    since = unit.since_wave
    kinds = (
        f"cluster_id IN ({current.added_since(since)}) AND {_IMPROVED}"
        f" AND NOT {_made_over(run, unit, is_linkage=True)}",
        f"{current.near_misses(since)} AND NOT {_made_over(run, unit, is_linkage=False)}",
    )
    return [_within_reach(connection, bounds, _clusters(kind)) for kind in kinds]


def improved(connection: Connection, current: CurrentClusters) -> Ints:
    """The run's own clusters, but for those that are much like the linkages they grew from."""
    query = (
        f"SELECT * FROM clusters c WHERE cluster_id IN ({current.added_since(0)}) AND {_IMPROVED}"
    )
    return copy_out(connection, query, [("cluster_id", "i8")])["cluster_id"]


def doubtful_within(connection: Connection, bounds: Bounds, current: CurrentClusters) -> list[Ints]:
    """The linkages, and the near misses, whose verdicts a change of the background could turn."""
    by_odds = f"n_tracklet_nights < {LEAST_NIGHTS} AND chance >= {BY_ODDS_CHANCE}"
    linkages = f"SELECT * FROM ({current.arcs()}) c WHERE chance >= {SECURE_CHANCE} OR {by_odds}"
    nearly = f"n_nights >= {LEAST_NIGHTS} AND n_observations > {LEAST_NIGHTS}"
    nearly += f" AND chance < {NEARLY_CHANCE}"
    return [
        _within_reach(connection, bounds, kind, arcs=0, least_days=0)
        for kind in (linkages, _clusters(f"{current.near_misses()} AND {nearly}"))
    ]


def _clusters(where: str) -> str:
    return f"SELECT * FROM clusters c WHERE {where}"


def _within_reach(
    connection: Connection,
    bounds: Bounds,
    clusters: str,
    *,
    arcs: float = REACH_ARCS,
    least_days: float = LEAST_REACH_DAYS,
) -> Ints:
    """The clusters of a query whose arc, lengthened both ways, meets the bounds."""
    reach = f"greatest({arcs:f} * (last_mjd_utc - first_mjd_utc + 1), {least_days:f})"
    query = f"""
        SELECT cluster_id FROM ({clusters}) c
        WHERE first_mjd_utc - {reach} < {bounds.last_night + 2:f}
          AND last_mjd_utc + {reach} > {bounds.first_night:f}
    """
    return np.sort(copy_out(connection, query, [("cluster_id", "i8")])["cluster_id"])


def _made_over(run: Run, unit: Unit, *, is_linkage: bool) -> str:
    """A condition on `clusters`: made by a unit of the run that saw all that this one reads.

    One that read only along tracks saw enough for a near miss, but a linkage may now reach further.
    """
    kinds = "'extend'" if run.after_revision else "'extend', 'search'"
    pixels = array_literal(np.array(unit.pixels or [], np.int64))
    return f"""
        (run_id, unit_id) IN (
            SELECT run_id, unit_id FROM work_units
            WHERE run_id = {run.run_id:d} AND kind IN ({kinds})
              AND (tile_order = {WHOLE_SKY} OR pixels = '{pixels}')
              AND NOT (along_tracks AND {is_linkage})
              AND first_lunation <= {unit.first_lunation:d}
              AND last_lunation >= {unit.last_lunation:d})
    """
