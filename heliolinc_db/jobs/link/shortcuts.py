"""What spares a night from reading every orbit of the years before.

It only saves time: where positions or elements are not stored, the orbits are read and integrated.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.link.planning.plan import JOINING_NIGHTS
from heliolinc_db.jobs.positions.fitting import scan_own
from heliolinc_db.known.search import Gate, index_targets, periods_of, search
from heliolinc_db.known.spans import SpanArray
from heliolinc_db.linking.extend.prediction import HIT_CHI2
from heliolinc_db.linking.extend.search_areas import LOST_SIGMA
from heliolinc_db.linking.extend.tracks import MEASURED_RAD, SIGMAS
from heliolinc_db.linking.region.observations import Observations
from heliolinc_db.linking.select.similarity import slow_elements
from heliolinc_db.linking.tracklets.attributables import Groups, attributables
from heliolinc_db.ragged import Ints, is_among, joined, lookup, pick
from heliolinc_db.sky.planets import Planets
from heliolinc_db.store.catalog.positions import Chosen, box_of, current_periods
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import slow_elements as store
from heliolinc_db.store.observations.nights import read_nights
from heliolinc_db.store.runs.clusters import cluster_batches
from heliolinc_db.workers import Workers

# It holds all that gathering would look at, although a span's error is only good to a tenth.
GATE = Gate(1.2 * SIGMAS, 1.2 * SIGMAS * LOST_SIGMA, 1.5 * LOST_SIGMA, wants_one=True)


def _is_short(connection: Connection) -> bool:
    """Where the data span few nights, nearly every linkage is in reach anyway."""
    nights = read_nights(connection)["night"]
    return not len(nights) or bool(np.ptp(nights) <= JOINING_NIGHTS)


def store_slow_elements(connection: Connection) -> None:
    """After a run, of the linkages that have none."""
    if _is_short(connection):
        return
    due = store.read_ids_without_elements(connection)
    for clusters in cluster_batches(connection, due["cluster_id"]):
        linkage_ids = due["linkage_id"][lookup(due["cluster_id"], clusters["cluster_id"])]
        store.add_elements(connection, linkage_ids, slow_elements(clusters))


def worth_screening(
    connection: Connection,
    workers: Workers,
    cluster_ids: Ints,
    seen: Observations,
    planets: Planets,
) -> Ints:
    """All but the clusters of linkages whose stored positions pass none of these observations."""
    if not len(seen) or not len(cluster_ids) or _is_short(connection):
        return cluster_ids
    rows = np.argsort(seen.stored["night"], kind="stable")
    singles = attributables(Groups(np.arange(len(rows) + 1), rows), seen.astrometry, planets)
    radii = math.sqrt(2 * HIT_CHI2) * singles["sigma_position"] + MEASURED_RAD
    targets = index_targets(singles, radii, seen.stored["night"][rows], GATE)
    periods = periods_of(targets)
    if not np.isin(periods, current_periods(connection, of_catalog=False)).all():
        return cluster_ids

    def passing(spans: SpanArray) -> Ints:
        return spans["body_id"][search(spans, targets)["span"]]

    found = scan_own(connection, workers, Chosen(), periods, box_of([targets]), passing)
    passed = np.concatenate([np.zeros(0, np.int64), *found])
    linkages = store.read_ids(connection)
    missing = linkages["cluster_id"][~is_among(linkages["linkage_id"], passed)]
    return cluster_ids[~is_among(cluster_ids, missing)]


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
