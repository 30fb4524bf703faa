"""Forming the tracklets of every night that has changed."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.clumps import report_clumps
from heliolinc_db.linking.attributables import Groups, attributables
from heliolinc_db.linking.observations import Observations, arrange_observations
from heliolinc_db.linking.stationary import NIGHTS_AROUND, PLACE, is_stationary
from heliolinc_db.linking.tracklets import formed_tracklets, named_tracklets
from heliolinc_db.progress import Progress
from heliolinc_db.ragged import lookup, pick, run_digests, run_starts
from heliolinc_db.sky.constants import DEGREE
from heliolinc_db.sky.directions import east_north, ra_dec_deg
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.sky.pixels import healpix_of
from heliolinc_db.sky.planets import Planets
from heliolinc_db.sky.timescales import tdb_to_tt, tt_to_utc
from heliolinc_db.store import tracklets as store
from heliolinc_db.store.database import Connection, sole_writer
from heliolinc_db.store.nights import mark_tracklets_formed, read_nights
from heliolinc_db.store.regions import IN_PLAY, Region, read_names, read_region
from heliolinc_db.store.stations import read_stations

BATCH_OBSERVATIONS = 2_000_000


def form_tracklets(connection: Connection) -> int:
    """Returns the number of new tracklets. One whose members have not changed keeps its id."""
    with sole_writer(connection):
        nights = read_nights(connection)
        changed, made = nights[~nights["tracklets_formed"]], 0
        if not len(changed):
            return 0
        stations = read_stations(connection)
        with Progress("forming tracklets", changed["n_observations"].sum()) as progress:
            for region, count in _batches(changed):
                with connection.transaction():
                    made += _form_batch(connection, region, nights, stations)
                    mark_tracklets_formed(connection, region.first_night, region.last_night)
                progress.advance(count)
    return made


def _batches(nights: NDArray[np.void]) -> Iterator[tuple[Region, int]]:
    """Runs of whole nights with about BATCH_OBSERVATIONS observations."""
    numbers, back = np.unique(nights["night"], return_inverse=True)
    counts = np.bincount(back, nights["n_observations"])
    starts = run_starts((np.cumsum(counts) - counts) // BATCH_OBSERVATIONS)
    for start, stop in itertools.pairwise(starts):
        yield Region(int(numbers[start]), int(numbers[stop - 1])), int(counts[start:stop].sum())


def _form_batch(
    connection: Connection, region: Region, nights: NDArray[np.void], stations: NDArray[np.void]
) -> int:
    stored = read_region(connection, region, f"{IN_PLAY} AND {store.UNFORMED}")
    planets = planets_around(np.append(stored["mjd_utc"], region.first_night), gap_days=365)
    seen = arrange_observations(stored, stations, planets)
    ids, names = seen.stored["observation_id"], read_names(connection, region)
    name_of_row = lookup(names["observation_id"], ids)
    named = named_tracklets(np.append(names["key"], 0)[name_of_row], seen, planets)
    loose = np.ones(len(seen), bool)
    loose[named.rows] = False
    store.forget_formation_clumps(connection, region)
    tracklets = named
    if loose.any():
        stationary = _stationary_rows(connection, region, nights, seen, np.flatnonzero(loose))
        store.insert_stationary(connection, ids[stationary])
        loose[stationary] = False
        formed, capped = formed_tracklets(loose, seen)
        report_clumps(connection, np.flatnonzero(capped), seen, None)
        tracklets = named + formed
    labels = np.zeros(len(tracklets), names["name"].dtype)
    labels[: len(named)] = names["name"][name_of_row[named.first_rows]]

    old = store.read_outdated_memberships(connection, region)
    old_starts = run_starts(old["tracklet_id"])
    before, after = (
        run_digests(old["observation_id"], old_starts),
        run_digests(ids[tracklets.rows], tracklets.starts),
    )
    store.delete_tracklets(
        connection, region, old["tracklet_id"][old_starts[:-1]][~np.isin(before, after)]
    )
    new = np.flatnonzero(~np.isin(after, before))
    new = new[np.argsort(tracklets.first_rows[new], kind="stable")]
    if len(new):
        tracklets = tracklets.take(new)
        store.insert_tracklets(
            connection,
            _columns(tracklets, seen, planets) | {"name": labels[new]},
            ids[tracklets.rows],
        )
    return len(new)


def _stationary_rows(
    connection: Connection,
    region: Region,
    nights: NDArray[np.void],
    seen: Observations,
    rows: NDArray[np.int64],
) -> NDArray[np.int64]:
    """Compare loose rows with one another, and with the other nights nearby a batch at a time."""
    sources, sigma = pick(seen.stored, rows), seen.sightings["sigma_east"][rows]
    own = np.unique(sources["night"])
    nearest = own[np.minimum(np.searchsorted(own, nights["night"] - NIGHTS_AROUND), len(own) - 1)]
    loaded = (
        (nights["night"] >= region.first_night)
        & (nights["night"] <= region.last_night)
        & ~nights["tracklets_formed"]
    )
    nearby = nights[(abs(nearest - nights["night"]) <= NIGHTS_AROUND) & ~loaded]
    if not len(nearby):
        return rows[is_stationary(sources, sigma, np.empty(0, PLACE))]
    found = np.zeros(len(rows), bool)
    for side in (nearby["night"] < region.first_night, nearby["night"] >= region.first_night):
        for other, _ in _batches(nearby[side]):
            found |= is_stationary(sources, sigma, read_region(connection, other, "true", PLACE))
    return rows[found]


def _columns(tracklets: Groups, seen: Observations, planets: Planets) -> dict[str, Any]:
    fitted = attributables(tracklets, seen.sightings, planets)
    first, direction = pick(seen.stored, tracklets.first_rows), fitted["direction"]
    ra_deg, dec_deg = ra_dec_deg(direction)
    per_degree = np.where(np.isfinite(fitted["sigma_rate"]), 1 / DEGREE, np.nan)
    east, north = (np.vecdot(axis, fitted["rate"]) * per_degree for axis in east_north(direction))
    return {
        "healpix": healpix_of(direction),
        "mjd_utc": tt_to_utc(tdb_to_tt(fitted["mjd_tdb"])),
        "ra_deg": ra_deg,
        "dec_deg": dec_deg,
        "lunation": lunation_of_night(first["night"]),
        "night": first["night"],
        "n_observations": tracklets.sizes,
        "span_minutes": (seen.stored["mjd_utc"][tracklets.last_rows] - first["mjd_utc"]) * 1440,
        "ra_rate_deg_per_day": east,
        "dec_rate_deg_per_day": north,
        "sigma_rate_deg_per_day": fitted["sigma_rate"] * per_degree,
        "mag": fitted["v_mag"],
        "station": first["station"],
    }
