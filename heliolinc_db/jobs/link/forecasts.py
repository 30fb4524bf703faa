"""Keeping each linkage's forecast, so that a night need not read every orbit of the years before.

They only save time: a linkage with none, or with one for other dates, is read and integrated.
"""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.link.plan import JOINING_NIGHTS
from heliolinc_db.linking.extend.forecasts import FORECAST_DAYS, forecast, may_match
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.linking.select.similarity import slow_elements
from heliolinc_db.ragged import Ints, joined, lookup, pick
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import forecasts as store
from heliolinc_db.store.observations.nights import present_mjd, read_nights
from heliolinc_db.store.runs.clusters import cluster_batches
from heliolinc_db.workers import Workers

# Our choices.
_LATE_DAYS = 2.0  # A forecast begins so long ago, for the files that are yet to come.
_LEFT_DAYS = 4.0  # It is renewed while it still has so long to run,
_SPREAD_DAYS = 16  # or up to so much longer, so that not all are renewed on one night.


def renew_forecasts(connection: Connection, workers: Workers) -> None:
    """After a run. Where the data span few nights, nearly every linkage is in reach anyway."""
    nights = read_nights(connection)["night"]
    if not len(nights) or np.ptp(nights) <= JOINING_NIGHTS:
        return
    if (today := present_mjd(connection)) is None:
        return
    begins = float(np.floor(today)) - _LATE_DAYS
    due = store.due_linkages(connection, today + _LEFT_DAYS - FORECAST_DAYS, _SPREAD_DAYS)
    for clusters in cluster_batches(connection, due["cluster_id"]):
        ids = clusters["cluster_id"]
        times = np.append(clusters["epoch_mjd_tdb"], [begins, begins + FORECAST_DAYS])
        points = forecast(clusters, begins, planets_around(times), workers)
        linkage_ids = due["linkage_id"][lookup(due["cluster_id"], ids)]
        with connection.transaction():
            store.replace_forecasts(
                connection, linkage_ids, ids, begins, points, slow_elements(clusters)
            )


def worth_screening(connection: Connection, cluster_ids: Ints, region: WorkRegion) -> Ints:
    """All but those whose forecasts pass none of the region's rows."""
    begins = region.station_nights["first_mjd_tdb"]
    tracks = store.read_tracks(connection, begins.max() - FORECAST_DAYS, begins.min())
    if not len(tracks):
        return cluster_ids
    index = region.night_index(np.ones(len(region.seen), bool))
    missing = ~may_match(tracks["first_mjd_tdb"], tracks["knots"], index)
    return cluster_ids[lookup(tracks["cluster_id"][missing], cluster_ids) < 0]


def elements_of_clusters(connection: Connection, ids: Ints) -> NDArray[np.void]:
    """Their arcs and slow elements, in an order that does not depend on their ids."""
    stored = store.read_elements(connection)
    parts = [pick(stored, lookup(ids, stored["cluster_id"]) >= 0)]
    for clusters in cluster_batches(connection, ids[lookup(stored["cluster_id"], ids) < 0]):
        parts.append(np.empty(len(clusters), store.ELEMENTS))
        for name in ("cluster_id", "first_mjd_utc", "last_mjd_utc"):
            parts[-1][name] = clusters[name]
        parts[-1]["elements"] = slow_elements(clusters)
    orbits = joined(parts, store.ELEMENTS)
    return pick(orbits, np.lexsort((orbits["elements"][:, 0], orbits["first_mjd_utc"])))
