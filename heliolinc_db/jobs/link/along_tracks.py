"""Reading, of a whole region, only the observations along the tracks of a few orbits."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.link.loading import RegionRows
from heliolinc_db.jobs.link.reach import ALWAYS_TRIED_NIGHTS
from heliolinc_db.linking.extend.stored_orbits import reach_of
from heliolinc_db.linking.extend.tracks import cells_along
from heliolinc_db.linking.region.observations import STORED
from heliolinc_db.linking.region.surroundings import CELL, Surroundings, describe_cells
from heliolinc_db.ragged import Ints, joined, lookup, pick, run_starts
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.lunations import night_begins_mjd
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations.cells import read_cells
from heliolinc_db.store.observations.nights import Nights
from heliolinc_db.store.observations.regions import IN_PLAY, Bounds, read_station_nights
from heliolinc_db.store.observations.stations import read_places
from heliolinc_db.store.runs.clusters import read_clusters
from heliolinc_db.store.runs.members import in_short_linkage
from heliolinc_db.workers import Workers

# Measured: one night of one orbit's track costs about as much as reading so many observations.
TRACK_NIGHT_COST = 1.0


def read_along_tracks(
    connection: Connection,
    bounds: Bounds,
    nights: Nights,
    pending: tuple[Ints, Ints],
    searched: Bounds | None,
    budget: int,
    workers: Workers,
) -> RegionRows | None:
    """For the clusters of some linkages and near misses. None where the orbits are so many that the
    region had better be read whole.

    They have met the free observations of the `searched` nights, and a long linkage there has had
    its own chance to gather theirs. So of those nights only what short linkages hold is read.
    """
    nights = nights[bounds.holds_nights(nights)]
    total = min(nights["n_observations"].sum(), budget)  # A tile is about as large as it may be.
    if TRACK_NIGHT_COST * sum(map(len, pending)) * len(np.unique(nights["night"])) > total:
        return None

    clusters = read_clusters(connection, np.concatenate(pending))
    is_searched = searched.holds_nights(nights) if searched else np.zeros(len(nights), bool)
    others = nights[~is_searched]
    observations, sampled = _read(connection, bounds, others, clusters, IN_PLAY, workers)
    linkages = pick(clusters, np.isin(clusters["cluster_id"], pending[0]))
    where = in_short_linkage(ALWAYS_TRIED_NIGHTS)
    held = _read(connection, bounds, nights[is_searched], linkages, where, workers)[0]
    observations = joined([observations, held], STORED)
    observations = pick(observations, np.unique(observations["observation_id"], True)[1])
    all_nights = np.unique(others["night"]).astype(np.int64)
    surroundings = Surroundings(sampled[bounds.holds(sampled)], all_nights)
    return RegionRows.along_tracks(connection, observations, surroundings)


def _read(
    connection: Connection,
    bounds: Bounds,
    nights: Nights,
    clusters: NDArray[np.void],
    where: str,
    workers: Workers,
) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """The observations that meet a condition along the tracks, and the CELLs that were read."""
    first_mjd, last_mjd = reach_of(clusters)
    is_reached = nights["night"] + 2 > first_mjd.min(initial=np.inf)
    nights = nights[is_reached & (nights["night"] < last_mjd.max(initial=-np.inf))]
    places = read_places(connection)
    codes = (np.ascontiguousarray(c).view(np.int32) for c in (places["code"], nights["station"]))
    longitude_deg = places["longitude_deg"][lookup(*codes)]
    # A track is as seen from the ground, so an observer with no fixed place there is read whole.
    on_ground = np.isfinite(longitude_deg)
    aloft = read_station_nights(connection, bounds, nights[~on_ground])
    if not on_ground.any():
        return aloft, np.empty(0, CELL)
    numbers = nights["night"][on_ground].astype(np.int64)
    begins = night_begins_mjd(numbers, longitude_deg[on_ground])
    firsts = run_starts(numbers)[:-1]
    spans = [np.minimum.reduceat(begins, firsts), np.maximum.reduceat(begins, firsts) + 1]
    planets = planets_around(np.concatenate([clusters["epoch_mjd_tdb"], *spans]))
    which, cells = cells_along(clusters, np.column_stack(spans), planets, workers)
    crossed = numbers[firsts][which], cells
    observations = joined([aloft, read_cells(connection, bounds, *crossed, where)], STORED)
    return observations, describe_cells(*crossed)
