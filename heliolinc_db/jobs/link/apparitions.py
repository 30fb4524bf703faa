"""The work unit that links across apparitions. It reads the table of tracklets for every night.

Only the observations of what it proposes are loaded, and get the full fit. The extension that
follows completes what it links.
"""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.link.limits import record_limits
from heliolinc_db.jobs.link.loading import LoadedRegion, RegionRows
from heliolinc_db.jobs.link.results import Writer
from heliolinc_db.jobs.link.stored_clusters import StoredClusters
from heliolinc_db.linking.apparitions.archive import ARCHIVED, describe, index_archive
from heliolinc_db.linking.apparitions.lengthening import states_of_arcs
from heliolinc_db.linking.apparitions.proposals import Proposals, admit
from heliolinc_db.linking.apparitions.search import ApparitionSearch
from heliolinc_db.linking.limits import Limit, LimitLog
from heliolinc_db.linking.preset import Preset
from heliolinc_db.linking.region.density import Crowd
from heliolinc_db.linking.region.observations import STORED
from heliolinc_db.linking.region.surroundings import months_of
from heliolinc_db.linking.region.work_region import FREE
from heliolinc_db.linking.search.arrow_pairs import VAGUEST_RATE
from heliolinc_db.linking.select.linkage_set import LinkageSet
from heliolinc_db.linking.select.outcome import conclude
from heliolinc_db.ragged import lookup, pick
from heliolinc_db.sky.constants import ARCSEC, AU_KM, DEGREE
from heliolinc_db.sky.directions import east_north, unit_vectors
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.observers import observer_positions
from heliolinc_db.sky.planets import Planets
from heliolinc_db.sky.timescales import utc_to_tdb
from heliolinc_db.store.catalog.attributions import attributed_tracklet_ids
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.nights import Nights
from heliolinc_db.store.observations.tracklets import read_members
from heliolinc_db.store.runs.archive import read_archive
from heliolinc_db.store.runs.current import CurrentClusters
from heliolinc_db.store.runs.members import MEMBERSHIP
from heliolinc_db.workers import Workers

APPARITION_DAYS = 200.0  # A longer arc has two apparitions, and predicts the others by itself.
# Our choice. A linkage of three nights with a larger chance may be a true pair and a stranger. So
# its tracklets are searched as if they were free, and it must hold them against what is found.
DOUBTFUL_CHANCE = 1e-4
_RMS_SHARE = 0.37  # of a tracklet's span: the rms of three or four evenly spaced times
_LEAST_SIGMA = 0.1 * ARCSEC  # our choice, for what the errors of a tracklet's points share
_SPACECRAFT_KM = 7000.0  # how far off the geocentre an observer with no fixed place is taken to be
_LEAST_SHARE = 0.01  # our choice: that nothing else has linked says little of such an archive
_MINUTES_A_DAY = 1440


def link_apparitions(
    connection: Connection,
    current: CurrentClusters,
    unit_id: int,
    preset: Preset,
    nights: Nights,
    workers: Workers,
    limits: LimitLog,
    *,
    most_tracklets: int,
    linked_share: float,
    unknown_only: bool,
) -> dict[str, int]:
    vaguest = VAGUEST_RATE / DEGREE
    rows = read_archive(
        connection, current, nights, APPARITION_DAYS, vaguest, DOUBTFUL_CHANCE, most_tracklets
    )
    if len(rows) == most_tracklets:
        effect = "tracklets searched across apparitions; loose pairs and the oldest are left out"
        limits.note(Limit("apparition_tracklets", most_tracklets, effect), 1)
    if unknown_only:
        known = attributed_tracklet_ids(connection, *nights["lunation"][[0, -1]].tolist())
        rows = pick(rows, ~np.isin(rows["tracklet_id"], known))
    if not len(rows):
        return {}
    rows = pick(rows, np.lexsort((rows["healpix"], rows["mjd_utc"])))
    planets = planets_around(rows["mjd_utc"])
    tracklets = archived(connection, rows, planets, workers)
    search = ApparitionSearch(index_archive(tracklets, planets), preset.apparition_budget, workers)
    arcs = search.run(limits)
    states = np.empty((len(arcs), 6))
    states_of_arcs(tracklets, arcs, states)
    if not len(arcs):
        return search.counts

    places = arcs["tracklets"]
    proposed = pick(rows, np.unique(places))
    is_free = proposed["cluster_id"] == FREE
    stored = StoredClusters.read(connection, current, np.unique(proposed["cluster_id"][~is_free]))
    loaded = _load(connection, pick(proposed, is_free), stored, workers)
    # It holds too few of its surroundings to measure them, and the archive has done so.
    _set_crowding(loaded, tracklets["crowding"], rows["tracklet_id"])
    loaded.region.linked_share = min(max(linked_share, _LEAST_SHARE), 1.0)
    holders = loaded.clusters(stored.linkages, stored.members)
    proposals = Proposals(
        lookup(loaded.tracklet_ids, rows["tracklet_id"][places].ravel()).reshape(places.shape),
        lookup(stored.linkages["cluster_id"], tracklets["holder"][places].ravel()).reshape(
            places.shape
        ),
        tracklets["mjd_tdb"][places[:, 0]],
        states,
    )
    linkage_set = LinkageSet(loaded.region, preset, loaded.vetoes(connection))
    admit(linkage_set, holders, proposals)
    Writer(connection, current, unit_id, loaded, stored).finish(conclude(linkage_set))
    record_limits(connection, current.run_id, unit_id, linkage_set.limits, loaded.region)
    return {**search.counts, "fitted": len(arcs), "observations": len(loaded.region.seen)}


def archived(
    connection: Connection, rows: NDArray[np.void], planets: Planets, workers: Workers
) -> NDArray[np.void]:
    """ARCHIVED, from rows of the table of tracklets."""
    out = np.zeros(len(rows), ARCHIVED)
    out["mjd_tdb"] = utc_to_tdb(rows["mjd_utc"])
    out["direction"] = unit_vectors(rows["ra_deg"], rows["dec_deg"])
    east, north = east_north(out["direction"])
    out["rate"] = east * rows["ra_rate_deg_per_day"][:, None] * DEGREE
    out["rate"] += north * rows["dec_rate_deg_per_day"][:, None] * DEGREE
    out["v_mag"] = rows["mag"]
    out["holder"] = np.where(rows["is_doubtful"], FREE, rows["cluster_id"])

    errors = read_error_model(connection)
    stations = pick(errors.stations, errors.station_rows(rows["station"].copy()))
    is_moving = np.isnan(stations["longitude_deg"])
    geocentric = np.where(is_moving[:, None], np.zeros(3), np.nan)
    days = _RMS_SHARE * rows["span_minutes"].astype(float) / _MINUTES_A_DAY
    before, after = (
        observer_positions(planets, rows["mjd_utc"] + way * days, stations, geocentric)
        for way in (-1, 1)
    )
    out["observer"][:, :3] = (before + after) / 2
    out["observer"][:, 3:] = (after - before) / (2 * days[:, None])
    parallax = is_moving * _SPACECRAFT_KM / AU_KM / 2  # of a body at 2 au
    sigma_rate = rows["sigma_rate_deg_per_day"] * DEGREE
    out["sigma_position"] = np.hypot(np.hypot(sigma_rate * days, _LEAST_SIGMA), parallax)
    out["sigma_rate"] = np.hypot(sigma_rate, parallax / days)

    months = months_of(out["mjd_tdb"], np.ones(len(out), bool))[0]
    out["crowding"] = Crowd(months, rows["healpix"]).density(out["holder"] == FREE)
    workers.map(describe, np.array_split(out, 4 * workers.count))
    return out


def _load(
    connection: Connection, free: NDArray[np.void], stored: StoredClusters, workers: Workers
) -> LoadedRegion:
    held = read_members(connection, free["tracklet_id"])
    members = np.zeros(len(held), MEMBERSHIP)
    members["observation_id"] = held["observation_id"]
    members["lunation"] = free["lunation"][lookup(free["tracklet_id"], held["tracklet_id"])]
    members = pick(members, np.unique(members["observation_id"], return_index=True)[1])
    rows = RegionRows.around(connection, np.empty(0, STORED))
    return rows.with_members(connection, members, stored.members).loaded(connection, workers)


def _set_crowding(
    loaded: LoadedRegion, crowding: NDArray[np.float64], tracklet_ids: NDArray[np.int64]
) -> None:
    region = loaded.region
    places = lookup(tracklet_ids, loaded.tracklet_ids)
    known = region.tracklets.take(places >= 0)
    region.context["crowding"] = np.median(crowding)
    region.context["crowding"][known.rows] = np.repeat(crowding[places[places >= 0]], known.sizes)
