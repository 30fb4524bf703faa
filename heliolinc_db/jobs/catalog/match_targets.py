"""One batch of tracklets and detections against the catalogue, which passes by a block at a time.

The catalogue's spans are read where their dates are stored. Elsewhere each orbit is integrated once
for the batch, however many lunations that spans.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.pool import Pool
from heliolinc_db.jobs.positions.fitting import scan_block
from heliolinc_db.known import attribution
from heliolinc_db.known.attribution import MATCH, MatchArray
from heliolinc_db.known.search import Gate, Targets, index_targets, periods_of, search
from heliolinc_db.known.spans import SpanArray
from heliolinc_db.linking.region.density import Crowd
from heliolinc_db.linking.region.observations import STORED, Observations, arrange_observations
from heliolinc_db.linking.tracklets.attributables import Groups, attributables
from heliolinc_db.progress import Progress, log
from heliolinc_db.ragged import Floats, Ints, group_numbers, joined, lookup, pick, run_starts
from heliolinc_db.sky.eras import ERA_GAP_YEARS, era_numbers
from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.sky.planets import Planets, planets_between
from heliolinc_db.store.catalog import orbits as catalog
from heliolinc_db.store.catalog.attributions import Tracklets
from heliolinc_db.store.catalog.positions import box_of
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.nights import read_nights
from heliolinc_db.store.observations.regions import read_observations
from heliolinc_db.store.observations.tracklets import read_members
from heliolinc_db.wording import counted
from heliolinc_db.workers import Workers

_OF_TRACKLETS = tuple(name for name in MATCH.names or () if name not in ("id", "night"))
_OF_DETECTIONS = ("designation", "log_odds", "separation_arcsec", "residual_mag")


class _Kind(NamedTuple):
    """Tracklets or detections, with a value for each in the arrays."""

    targets: Targets
    ids: Ints
    night: NDArray[np.int32]
    crowd: Floats
    exposure: Ints | None  # of detections, of which a body has only one in each


def match_batch(
    pool: Pool,
    version: catalog.Version,
    tracklets: Tracklets,
    detections: NDArray[np.void],
    after_orbit_id: int,
    progress: Progress,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns of the plausible matches of these rows of `tracklets`, and of STORED ones."""
    connection = pool.connection
    share = len(tracklets) + len(detections)
    tracklets = _in_era_of(connection, version.epoch_mjd, tracklets, "tracklets")
    detections = _in_era_of(connection, version.epoch_mjd, detections, "detections")
    tracklets = pick(tracklets, np.argsort(tracklets["night"], kind="stable"))
    members = read_members(connection, tracklets["tracklet_id"])
    owner = lookup(np.ascontiguousarray(tracklets["tracklet_id"]), members["tracklet_id"])
    alone = np.ascontiguousarray(detections["observation_id"])
    unread = lookup(alone, members["observation_id"]) < 0
    others = read_observations(
        connection, members["observation_id"][unread], tracklets["lunation"][owner[unread]]
    )
    kinds: list[_Kind | None] = [None, None]
    if len(stored := joined([detections, others], STORED)):
        planets = planets_between(stored["night"].min(), stored["night"].max() + 2)
        seen = arrange_observations(stored, read_error_model(connection), planets)
        rows = seen.rows_of(members["observation_id"])
        kinds = [
            _of_tracklets(version, tracklets, owner[rows >= 0], rows[rows >= 0], seen, planets),
            _of_detections(version, seen, np.sort(seen.rows_of(alone)), planets, is_end=False),
        ]
    of_tracklets, of_detections = _match_catalog(pool, kinds, after_orbit_id, progress, share)
    columns = _as_columns(of_tracklets, "tracklet_id", _OF_TRACKLETS)
    columns["ambiguous"] = columns["probability"] < attribution.UNAMBIGUOUS
    return columns, _as_columns(of_detections, "observation_id", _OF_DETECTIONS)


def match_ends(
    pool: Pool,
    version: catalog.Version,
    members: NDArray[np.void],
    after_orbit_id: int,
    progress: Progress,
) -> MatchArray:
    """The plausible MATCHes of detections that begin or end a linkage, even of poor orbits."""
    connection = pool.connection
    stored = read_observations(connection, members["observation_id"], members["lunation"])
    if not len(stored := _in_era_of(connection, version.epoch_mjd, stored, "")):
        return np.empty(0, MATCH)
    planets = planets_between(stored["night"].min(), stored["night"].max() + 2)
    seen = arrange_observations(stored, read_error_model(connection), planets)
    kind = _of_detections(version, seen, np.arange(len(seen)), planets, is_end=True)
    return _match_catalog(pool, [kind], after_orbit_id, progress, 0)[0]


def _in_era_of(
    connection: Connection, epoch_mjd: float, rows: NDArray[np.void], what: str
) -> NDArray[np.void]:
    """A mistyped year must not have the whole catalogue carried through centuries."""
    nights = read_nights(connection)["night"]
    era = era_numbers(np.concatenate([[epoch_mjd], rows["night"], nights]))
    near = era[1 : 1 + len(rows)] == era[0]
    if near.all():
        return rows
    if what:
        log.warning(
            "%s not matched, since over %d years without observations lie between that date and "
            "the catalogue's epoch",
            counted(np.count_nonzero(~near), f"{what.removesuffix('s')} is", f"{what} are"),
            ERA_GAP_YEARS,
        )
    return pick(rows, near)


def _indexed(fitted: NDArray[np.void], night: NDArray[np.int32], gate: Gate) -> Targets:
    return index_targets(fitted, attribution.search_radii(fitted), night, gate)


def _of_tracklets(
    version: catalog.Version,
    tracklets: Tracklets,
    owner: Ints,
    rows: Ints,
    seen: Observations,
    planets: Planets,
) -> _Kind | None:
    """Row `rows[k]` of the observations belongs to tracklet `owner[k]`."""
    if not len(rows):
        return None
    order = np.lexsort((rows, owner))
    starts = run_starts(owner[order])
    tracklets = pick(tracklets, owner[order[starts[:-1]]])
    fitted = attributables(Groups(starts, rows[order]), seen.astrometry, planets)
    night = tracklets["night"]
    density = Crowd(night, tracklets["healpix"]).density().astype(float)
    crowd = attribution.crowding(fitted["direction"], version.n_orbits, density)
    targets = _indexed(fitted, night, attribution.TRACKLET_GATE)
    return _Kind(targets, tracklets["tracklet_id"], night, crowd, None)


def _of_detections(
    version: catalog.Version, seen: Observations, rows: Ints, planets: Planets, *, is_end: bool
) -> _Kind | None:
    """An end of a linkage only proposes a name, so it is weighed generously."""
    if not len(rows):
        return None
    stored = seen.stored
    rows = rows[np.argsort(stored["night"][rows], kind="stable")]
    night = stored["night"][rows]
    fitted = attributables(Groups(np.arange(len(rows) + 1), rows), seen.astrometry, planets)
    ids = stored["observation_id"][rows]
    if is_end:
        crowd = attribution.crowding(fitted["direction"], version.n_orbits, 0.0)
        return _Kind(_indexed(fitted, night, attribution.TRACKLET_GATE), ids, night, crowd, None)
    exposure = group_numbers(run_starts(seen.station_night[rows], stored["mjd_utc"][rows]))
    density = Crowd(exposure, stored["healpix"][rows]).density().astype(float)
    density = np.maximum(density, attribution.SURVEY_PER_SR)
    crowd = attribution.crowding(fitted["direction"], version.n_orbits, density)
    return _Kind(_indexed(fitted, night, attribution.DETECTION_GATE), ids, night, crowd, exposure)


def _match_catalog(
    pool: Pool, kinds: Sequence[_Kind | None], after_orbit_id: int, progress: Progress, share: int
) -> list[MatchArray]:
    """The plausible matches of each kind. Each block of the catalogue is a work unit."""
    blocks = catalog.block_numbers(pool.connection, after_orbit_id) if any(kinds) else range(0)
    found = []
    for parts in pool.map(functools.partial(_match_block, kinds, after_orbit_id), blocks):
        found += parts
        progress.advance(share / len(blocks))
    return [joined([part[k] for part in found], MATCH) for k in range(len(kinds))]


def _match_block(
    kinds: Sequence[_Kind | None],
    after_orbit_id: int,
    connection: Connection,
    workers: Workers,
    block: int,
) -> list[list[MatchArray]]:
    groups = [kind.targets for kind in kinds if kind]
    periods = np.unique(np.concatenate([periods_of(targets) for targets in groups]))

    def match_piece(spans: SpanArray) -> list[MatchArray]:
        return [_match(spans, kind) if kind else np.empty(0, MATCH) for kind in kinds]

    box = box_of(groups)
    return list(scan_block(connection, workers, block, after_orbit_id, periods, box, match_piece))


def _match(spans: SpanArray, kind: _Kind) -> MatchArray:
    places = search(spans, kind.targets)
    which = places["target"]
    is_comet = ~np.isnan(spans["comet_slope"])[places["span"]]
    places["v_mag"][is_comet] = np.nan  # Its total light is not that of a point source.
    matches = attribution.weigh(pick(kind.targets.rows, which), places, kind.crowd[which])
    matches["id"] = kind.ids[which]
    matches["night"] = kind.night[which]
    matches["designation"] = spans["designation"][places["span"]]
    if kind.exposure is not None:
        rivals = np.unique(places["span"] << 32 | kind.exposure[which], return_inverse=True)[1]
        matches["log_odds"] = attribution.against_rivals(matches["log_odds"], rivals)
    return attribution.plausible(matches)


def _as_columns(matches: MatchArray, key: str, names: Sequence[str]) -> dict[str, Any]:
    matches = pick(matches, np.argsort(matches["id"], kind="stable"))
    group = group_numbers(run_starts(matches["id"])) if len(matches) else np.zeros(0, np.int64)
    return {name: matches[name] for name in names} | {
        key: matches["id"],
        "lunation": lunation_of_night(matches["night"]),
        "probability": attribution.probabilities(matches["log_odds"], group),
    }
