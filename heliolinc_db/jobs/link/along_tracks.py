"""Reading, of a whole region, only the observations along the tracks of a few orbits."""

import numpy as np

from heliolinc_db.jobs.link.loading import RegionRows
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
from heliolinc_db.store.observations.regions import Bounds, read_station_nights
from heliolinc_db.store.observations.stations import read_places
from heliolinc_db.store.runs.clusters import read_clusters
from heliolinc_db.workers import Workers

# Measured: one night of one orbit's track costs about as much as reading so many observations.
TRACK_NIGHT_COST = 1.0


def read_along_tracks(
    connection: Connection,
    bounds: Bounds,
    nights: Nights,
    cluster_ids: Ints,
    budget: int,
    workers: Workers,
) -> RegionRows | None:
    """None where the region had better be read whole, since the orbits are many."""
    nights = nights[bounds.holds_nights(nights)]
    all_nights = np.unique(nights["night"]).astype(np.int64)
    total = min(nights["n_observations"].sum(), budget)  # A tile is about as large as it may be.
    if TRACK_NIGHT_COST * len(cluster_ids) * len(all_nights) > total:
        return None

    clusters = read_clusters(connection, cluster_ids)
    first_mjd, last_mjd = reach_of(clusters)
    nights = nights[(nights["night"] + 2 > first_mjd.min()) & (nights["night"] < last_mjd.max())]
    places = read_places(connection)
    codes = (np.ascontiguousarray(c).view(np.int32) for c in (places["code"], nights["station"]))
    longitude_deg = places["longitude_deg"][lookup(*codes)]
    # A track is as seen from the ground, so an observer with no fixed place there is read whole.
    on_ground = np.isfinite(longitude_deg)
    parts = [read_station_nights(connection, bounds, nights[~on_ground])]
    sampled = np.empty(0, CELL)
    if on_ground.any():
        numbers = nights["night"][on_ground].astype(np.int64)
        begins = night_begins_mjd(numbers, longitude_deg[on_ground])
        firsts = run_starts(numbers)[:-1]
        spans = [np.minimum.reduceat(begins, firsts), np.maximum.reduceat(begins, firsts) + 1]
        planets = planets_around(np.concatenate([clusters["epoch_mjd_tdb"], *spans]))
        which, cells = cells_along(clusters, np.column_stack(spans), planets, workers)
        parts.append(read_cells(connection, bounds, numbers[firsts][which], cells))
        sampled = describe_cells(numbers[firsts][which], cells)
    observations = joined(parts, STORED)
    observations = pick(observations, np.unique(observations["observation_id"], True)[1])
    surroundings = Surroundings(sampled[bounds.holds(sampled)], all_nights)
    return RegionRows.along_tracks(connection, observations, surroundings)
