"""Forming the tracklets of every night that has changed."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliolinc_db.jobs.pool import Pool
from heliolinc_db.jobs.tracklets.calibrate import calibrate
from heliolinc_db.jobs.tracklets.clumps import report_clumps
from heliolinc_db.jobs.tracklets.stationary import StationaryFlags
from heliolinc_db.linking.region.observations import Observations, arrange_observations
from heliolinc_db.linking.tracklets.attributables import Groups, attributables
from heliolinc_db.linking.tracklets.forming import TrackletFormer
from heliolinc_db.progress import Progress
from heliolinc_db.ragged import lookup, pick, run_digests, run_starts
from heliolinc_db.sky.constants import DEGREE
from heliolinc_db.sky.directions import east_north, ra_dec_deg
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.sky.pixels import healpix_of
from heliolinc_db.sky.planets import Planets
from heliolinc_db.sky.timescales import tdb_to_tt, tt_to_utc
from heliolinc_db.store.core.connection import Connection, one_snapshot, sole_writer
from heliolinc_db.store.core.indexes import build_missing_indexes, first_filling
from heliolinc_db.store.observations import tracklets as store
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.nights import mark_tracklets_formed, night_keys, read_nights
from heliolinc_db.store.observations.regions import (
    Bounds,
    live_among,
    read_names,
    runs_of_nights,
)
from heliolinc_db.store.observations.stationary import flagged_among
from heliolinc_db.workers import Workers

_TABLES = ("tracklets", "tracklet_observations")
_COMPARED = ("mjd_utc", "ra_deg", "dec_deg", "sigma_rate_deg_per_day", "mag", "name", "followed")


def form_tracklets(
    pool: Pool, settled_lunations: ArrayLike = (), in_hand: NDArray[np.void] | None = None
) -> None:
    """A tracklet whose members and values have not changed keeps its id.

    The errors of `settled_lunations` are not measured again, though their nights have changed.
    `in_hand` has stored rows. If they are all that the changed nights hold, those are not read.
    """
    connection = pool.connection
    with sole_writer(connection):
        build_missing_indexes(connection)
        if not _fills(in_hand, _unformed(read_nights(connection))):
            in_hand = None
        calibrate(connection, settled_lunations, in_hand)
        has_flags = False
        # Forming a night can change the stationary flags of another, which is then formed too.
        while (changed := _unformed(read_nights(connection))).size:
            total = changed["n_observations"].sum()
            units, counts = zip(*runs_of_nights(changed, pool.size()), strict=True)
            if pool.is_remote or len(units) > 1 or not _fills(in_hand, changed):
                in_hand = None
            form = functools.partial(_form_unit, in_hand, has_flags)
            with (
                Progress("forming tracklets", total) as progress,
                # A later unit looks up the tracklets of an earlier one.
                first_filling(connection, _TABLES, total, keys=len(units) == 1),
            ):
                for count, _ in zip(counts, pool.map(form, units), strict=True):
                    progress.advance(count)
            has_flags = len(units) == 1  # A single unit has set them on every night.


def _fills(stored: NDArray[np.void] | None, nights: NDArray[np.void]) -> bool:
    if stored is None or len(stored) != nights["n_observations"].sum():
        return False
    return bool(np.isin(night_keys(stored), night_keys(nights)).all())


def _form_unit(
    in_hand: NDArray[np.void] | None,
    has_flags: bool,
    connection: Connection,
    workers: Workers,
    bounds: Bounds,
) -> None:
    with one_snapshot(connection):  # Other units may mark some of these nights as changed.
        if in_hand is None:
            stored = store.read_unformed(connection, bounds)
        else:
            stored = live_among(connection, in_hand)
        _form_batch(connection, bounds, stored, workers, has_flags=has_flags)


def _unformed(nights: NDArray[np.void]) -> NDArray[np.void]:
    return nights[~nights["tracklets_formed"]]


def _form_batch(
    connection: Connection,
    bounds: Bounds,
    stored: NDArray[np.void],
    workers: Workers,
    *,
    has_flags: bool,
) -> None:
    nights = read_nights(connection)
    errors = read_error_model(connection)
    planets = planets_around(np.append(stored["mjd_utc"], bounds.first_night), gap_days=365)
    seen = arrange_observations(stored, errors, planets, workers)
    ids, names = seen.stored["observation_id"], read_names(connection, bounds, store.UNFORMED)
    name_of_row = lookup(names["observation_id"], ids)
    former = TrackletFormer(np.append(names["key"], 0)[name_of_row], seen, planets)
    loose_ids = ids[former.may_be_fixed]
    if has_flags:
        flagged_ids = flagged_among(connection, loose_ids)
    else:
        flagged_ids = StationaryFlags(connection, nights, errors).derive(bounds, stored, loose_ids)
    stationary = np.zeros(len(seen), bool)
    stationary[seen.rows_of(flagged_ids)] = True
    tracklets, is_named, is_followed, capped = former.tracklets(stationary)
    store.forget_formation_clumps(connection, bounds)
    report_clumps(connection, np.flatnonzero(capped), seen, None)
    labels = np.zeros(len(tracklets), names["name"].dtype)
    labels[is_named] = names["name"][name_of_row[tracklets.first_rows[is_named]]]
    columns = _columns(tracklets, seen, planets) | {"name": labels, "followed": is_followed}
    nights = _unformed(nights)
    _replace(connection, bounds, nights, tracklets, ids, columns)
    formed = nights[bounds.holds_nights(nights)]
    mark_tracklets_formed(connection, formed, night_keys(columns), night_keys(stored))


def _replace(
    connection: Connection,
    bounds: Bounds,
    nights: NDArray[np.void],
    tracklets: Groups,
    ids: NDArray[np.int64],
    columns: dict[str, Any],
) -> None:
    """Make these the tracklets of the region's changed nights."""
    old, members = store.read_tracklets_of(connection, bounds, nights)
    before = run_digests(members["observation_id"], run_starts(members["tracklet_id"]))
    place = lookup(run_digests(ids[tracklets.rows], tracklets.starts), before[: len(old)])
    same = place >= 0
    for name in _COMPARED:
        was, now = old[name][same], columns[name][place[same]].astype(old[name].dtype)
        same[same] = (was == now) | ((was != was) & (now != now))
    store.delete_tracklets(connection, bounds, old["tracklet_id"][~same])
    new = np.setdiff1d(np.arange(len(tracklets)), place[same], assume_unique=True)
    if len(new):
        chosen = {name: values[new] for name, values in columns.items()}
        store.insert_tracklets(connection, chosen, ids[tracklets.take(new).rows])


def _columns(tracklets: Groups, seen: Observations, planets: Planets) -> dict[str, Any]:
    fitted = attributables(tracklets, seen.astrometry, planets)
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
