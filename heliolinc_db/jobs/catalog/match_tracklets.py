"""One batch of tracklets against the whole catalogue, which passes by a block at a time.

Each orbit is integrated once for the batch, however many lunations that spans. Its state at the
last one's new moon is cached, and the next batch or the next night starts from there.
"""

import functools
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.pool import Pool
from heliolinc_db.known import attribution
from heliolinc_db.known.orbits import KNOWN_ORBIT, LISTED, known_orbits
from heliolinc_db.known.sweep import Targets, index_tracklets, sweep
from heliolinc_db.linking.region.density import Crowd
from heliolinc_db.linking.region.observations import arrange_observations
from heliolinc_db.linking.tracklets.attributables import Groups, attributables
from heliolinc_db.orbits.nbody import new_trajectory
from heliolinc_db.progress import Progress, log
from heliolinc_db.ragged import joined, lookup, pick, run_starts
from heliolinc_db.sky.eras import ERA_GAP_YEARS, era_numbers
from heliolinc_db.sky.lunations import SYNODIC_MONTH_DAYS, lunation_of_night, new_moon_mjd
from heliolinc_db.sky.pixels import healpix_of
from heliolinc_db.sky.planets import Planets, ephemeris_name, planets_between
from heliolinc_db.store.catalog import orbits as catalog
from heliolinc_db.store.catalog.attributions import Tracklets
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.nights import read_nights
from heliolinc_db.store.observations.regions import read_observations
from heliolinc_db.store.observations.tracklets import read_members
from heliolinc_db.workers import Workers

PIECE_ORBITS = 2048


@dataclass(frozen=True)
class _Batch:
    targets: Targets
    crowd: NDArray[np.float64]
    last_lunation: int


def match_batch(
    pool: Pool,
    version: catalog.Version,
    rows: Tracklets,
    progress: Progress,
) -> dict[str, Any]:
    """The columns of the attributions of these rows of `tracklets`."""
    connection, share = pool.connection, len(rows)
    rows = _in_era_of(connection, version.epoch_mjd, rows)
    matches = np.empty(0, attribution.MATCH)
    if len(rows):
        planets = planets_between(rows["night"].min(), rows["night"].max() + 2)
        rows, fitted = _fit_tracklets(
            connection, pick(rows, np.argsort(rows["night"], kind="stable")), planets
        )
    if len(rows):
        density = Crowd(rows["night"], rows["healpix"]).density().astype(float)
        crowd = attribution.crowding(fitted["direction"], version.n_orbits, density)
        batch = _Batch(
            index_tracklets(fitted, rows["night"], planets), crowd, int(rows["lunation"][-1])
        )
        matches = _match_catalog(pool, version, batch, progress, share)
    probability = attribution.probabilities(matches["log_odds"], matches["tracklet"])
    kept = np.flatnonzero(probability >= attribution.LEAST_PROBABILITY)
    kept = kept[np.argsort(matches["tracklet"][kept], kind="stable")]
    matches, probability = pick(matches, kept), probability[kept]
    stored = (name for name in matches.dtype.names or () if name not in ("tracklet", "log_odds"))
    columns = {name: rows[name][matches["tracklet"]] for name in ("tracklet_id", "lunation")}
    columns |= {name: matches[name] for name in stored}
    return columns | {
        "probability": probability,
        "ambiguous": probability < attribution.UNAMBIGUOUS,
    }


def match_detections(
    connection: Connection,
    workers: Workers,
    version: catalog.Version,
    members: NDArray[np.void],
    progress: Progress,
) -> NDArray[np.void]:
    """The plausible MATCHes of single detections, whose `tracklet` is a row of `members`."""
    stored = read_observations(connection, members["observation_id"], members["lunation"])
    if not len(stored := _in_era_of(connection, version.epoch_mjd, stored)):
        return np.empty(0, attribution.MATCH)
    planets = planets_between(stored["night"].min(), stored["night"].max() + 2)
    seen = arrange_observations(stored, read_error_model(connection), planets)
    rows = np.argsort(seen.stored["night"], kind="stable")
    nights = seen.stored["night"][rows]
    fitted = attributables(Groups(np.arange(len(rows) + 1), rows), seen.astrometry, planets)
    batch = _Batch(
        index_tracklets(fitted, nights, planets),
        attribution.crowding(fitted["direction"], version.n_orbits, 0.0),
        int(lunation_of_night(nights[-1])),
    )
    matches = _match_catalog(Pool(connection, workers), version, batch, progress, 0)
    ids = seen.stored["observation_id"][rows][matches["tracklet"]]
    matches["tracklet"] = lookup(np.ascontiguousarray(members["observation_id"]), ids)
    return matches


def _in_era_of(connection: Connection, epoch_mjd: float, rows: Tracklets) -> NDArray[np.void]:
    """A mistyped year must not have the whole catalogue carried through centuries."""
    nights = read_nights(connection)["night"]
    era = era_numbers(np.concatenate([[epoch_mjd], rows["night"], nights]))
    near = era[1 : 1 + len(rows)] == era[0]
    if not near.all():
        log.warning(
            "%d tracklets are not matched: over %d years without observations lie between them "
            "and the catalogue's epoch",
            np.count_nonzero(~near),
            ERA_GAP_YEARS,
        )
    return pick(rows, near)


def _fit_tracklets(
    connection: Connection, rows: Tracklets, planets: Planets
) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """Those of the rows that have observations in play, and their attributables."""
    ids = np.ascontiguousarray(rows["tracklet_id"])
    members = read_members(connection, ids)
    owner = lookup(ids, members["tracklet_id"])
    stored = read_observations(connection, members["observation_id"], rows["lunation"][owner])
    if not len(stored):
        return rows[:0], rows[:0]
    seen = arrange_observations(stored, read_error_model(connection), planets)
    places = seen.rows_of(members["observation_id"])
    order = np.lexsort((places, owner))
    order = order[places[order] >= 0]
    starts = run_starts(owner[order])
    return pick(rows, owner[order[starts[:-1]]]), attributables(
        Groups(starts, places[order]), seen.astrometry, planets
    )


def _match_catalog(
    pool: Pool, version: catalog.Version, batch: _Batch, progress: Progress, share: int
) -> NDArray[np.void]:
    """Each block of the catalogue is a work unit."""
    connection = pool.connection
    layout = f"{ephemeris_name()} {zlib.crc32(str(KNOWN_ORBIT.descr).encode()):08x}"
    blocks = catalog.block_numbers(connection)
    cached = catalog.cached_lunations(connection, layout, len(blocks))
    start = _nearest_start(cached, version.epoch_mjd, batch.targets.nights["mjd_tdb"])
    task = functools.partial(
        _match_unit, batch, start, None if batch.last_lunation in cached else layout
    )
    found = []
    for matches in pool.map(task, blocks):
        found.append(matches)
        progress.advance(share / len(blocks))
    catalog.trim_cache(connection, [batch.last_lunation, *cached[-1:]])
    return joined(found, attribution.MATCH)


def _match_unit(
    batch: _Batch,
    start: int | None,
    layout: str | None,
    connection: Connection,
    workers: Workers,
    block: int,
) -> NDArray[np.void]:
    """From the orbits cached at lunation `start`, if any. With a `layout`, it caches them anew."""
    matches, carried = _match_block(workers, _read_orbits(connection, start, block), batch)
    if layout:
        # Orbits that follow one another through the same trees find them in the CPU's cache.
        carried = pick(carried, np.argsort(healpix_of(carried["state"][:, :3]), kind="stable"))
        catalog.write_cached(connection, batch.last_lunation, block, layout, carried.tobytes())
    return matches


def _nearest_start(cached: list[int], epoch_mjd: float, times: NDArray[np.float64]) -> int | None:
    """The cached lunation from which these times are soonest reached; None for the epoch.

    It must be on the way from the epoch, or nearly. Coming back from far beyond would undo a
    close approach only roughly.
    """
    nearest = float(np.clip(epoch_mjd, times.min(), times.max()))
    low, high = min(epoch_mjd, nearest), max(epoch_mjd, nearest)
    margin = 2 * SYNODIC_MONTH_DAYS
    usable = [k for k in cached if low - margin < new_moon_mjd(k) < high + margin]
    return min(usable, key=lambda k: float(abs(new_moon_mjd(k) - nearest)), default=None)


def _read_orbits(connection: Connection, lunation: int | None, block: int) -> NDArray[np.void]:
    octets = None if lunation is None else catalog.read_cached(connection, lunation, block)
    if octets is None:
        return known_orbits(catalog.read_block(connection, block, LISTED), for_matching=True)
    return np.frombuffer(bytearray(octets), KNOWN_ORBIT)


def _match_block(
    workers: Workers, orbits: NDArray[np.void], batch: _Batch
) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """The plausible matches, and the orbits at the batch's last new moon."""
    new_epoch = float(new_moon_mjd(batch.last_lunation))
    times = np.concatenate([orbits["epoch_mjd_tdb"], batch.targets.nights["mjd_tdb"], [new_epoch]])
    planets = planets_between(times.min(), times.max())

    def match_piece(first: int) -> tuple[NDArray[np.void], NDArray[np.void]]:
        piece = orbits[first : first + PIECE_ORBITS]
        pairs, forecasts, carried = sweep(
            workers.workspace(new_trajectory), planets, piece, batch.targets, new_epoch
        )
        which = pairs["tracklet"]
        matches = attribution.weigh(
            pick(batch.targets.tracklets, which), forecasts, batch.crowd[which]
        )
        matches["tracklet"], matches["designation"] = which, piece["designation"][pairs["orbit"]]
        return attribution.plausible(matches), carried

    done = workers.map(match_piece, range(0, len(orbits), PIECE_ORBITS))
    return joined([m for m, _ in done], attribution.MATCH), joined(
        [c for _, c in done], KNOWN_ORBIT
    )
