"""Comparing linkages with the catalogue objects to which their tracklets are attributed.

A linkage of lone detections has no tracklet, so its first and last detections are matched instead.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.catalog.match_tracklets import match_detections
from heliolinc_db.known.attribution import crowding, probabilities
from heliolinc_db.known.naming import NAMING_PROBABILITY, VERDICT, judge
from heliolinc_db.known.orbits import LISTED, forecast, known_orbits
from heliolinc_db.linking.region.density import PER_SQUARE_DEGREE
from heliolinc_db.linking.region.observations import arrange_observations
from heliolinc_db.progress import Progress
from heliolinc_db.ragged import Ints, elements_of_runs, lookup, pick, run_starts
from heliolinc_db.sky.planets import planets_between
from heliolinc_db.store.catalog import attributions
from heliolinc_db.store.catalog import orbits as catalog
from heliolinc_db.store.catalog.attributions import Candidates, Linkages
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.regions import read_observations
from heliolinc_db.workers import Workers

BATCH_OBSERVATIONS = 300_000  # bounds memory only
PIECE_CANDIDATES = 1000
# A linkage may be any asteroid that a deep survey sees, however small the catalogue is.
SURVEY_PER_SR = 300 * PER_SQUARE_DEGREE


def compare_linkages(
    connection: Connection, workers: Workers, version: catalog.Version, linkages: Linkages
) -> int:
    """Record each linkage's best candidate, and name it. Returns how many names changed."""
    starts = run_starts(np.cumsum(linkages["n_observations"]) // BATCH_OBSERVATIONS)
    changed = 0
    with Progress("naming linkages", len(linkages)) as progress:
        for start, stop in itertools.pairwise(starts):
            changed += _compare_batch(connection, workers, version, linkages[start:stop], progress)
            progress.advance(stop - start)
    return changed


def _compare_batch(
    connection: Connection,
    workers: Workers,
    version: catalog.Version,
    linkages: Linkages,
    progress: Progress,
) -> int:
    cluster_ids = np.ascontiguousarray(linkages["cluster_id"])
    candidates = attributions.read_candidates(connection, cluster_ids)
    if len(lone := attributions.read_lone_ends(connection, cluster_ids)):
        matches = match_detections(connection, workers, version, lone, progress)
        found = np.empty(len(matches), candidates.dtype)
        found["cluster_id"] = lone["cluster_id"][matches["tracklet"]]
        found["designation"] = matches["designation"]
        candidates = np.unique(np.concatenate([candidates, found]))
    verdicts = _judge_candidates(connection, workers, version, candidates)
    owner = lookup(cluster_ids, candidates["cluster_id"])
    order = np.lexsort((verdicts["chi2"], -verdicts["log_odds"], owner))
    best = order[run_starts(owner[order])[:-1]]
    columns = {
        "linkage_id": linkages["linkage_id"],
        "cluster_id": cluster_ids,
        "catalog_version": version.number,
    }
    for name, values in (
        ("designation", candidates["designation"]),
        ("separation_arcsec", verdicts["separation_arcsec"]),
        ("chi2", verdicts["chi2"]),
        ("probability", probabilities(verdicts["log_odds"], owner)),
    ):
        column = np.ma.masked_array(np.zeros(len(linkages), values.dtype), mask=True)
        column[owner[best]] = values[best]
        columns[name] = column
    return attributions.record_comparisons(connection, columns, NAMING_PROBABILITY)


def _judge_candidates(
    connection: Connection, workers: Workers, version: catalog.Version, candidates: Candidates
) -> NDArray[np.void]:
    """A VERDICT on each candidate."""
    verdicts = np.full(len(candidates), np.nan, VERDICT)
    verdicts["log_odds"] = -np.inf
    members = attributions.read_members(connection, candidates["cluster_id"])
    members = pick(members, ~members["outlier"])
    stored = read_observations(connection, members["observation_id"], members["lunation"])
    if not len(stored):
        return verdicts
    names = np.unique(candidates["designation"]).astype("U").tolist()
    orbits = known_orbits(catalog.read_designated(connection, names, LISTED), for_matching=True)
    times = np.concatenate([stored["mjd_utc"], orbits["epoch_mjd_tdb"]])
    planets = planets_between(times.min(), times.max())
    seen = arrange_observations(stored, read_error_model(connection), planets)
    rows = seen.rows_of(members["observation_id"])
    order = np.lexsort(
        (seen.astrometry["mjd_tdb"][rows], members["lunation"], members["cluster_id"])
    )
    order = order[rows[order] >= 0]
    members, rows = pick(members, order), rows[order]
    first, stop = (
        np.searchsorted(members["cluster_id"], candidates["cluster_id"], side)
        for side in ("left", "right")
    )  # type: ignore[call-overload]
    orbit_of = lookup(orbits["designation"], candidates["designation"])

    def judge_piece(piece: Ints) -> None:
        places = elements_of_runs(first[piece], (stop - first)[piece])
        candidate = np.repeat(piece, (stop - first)[piece])
        astrometry = pick(seen.astrometry, rows[places])
        forecasts = forecast(
            planets, orbits, orbit_of[candidate], astrometry["mjd_tdb"], astrometry["observer"]
        )
        if (reached := np.isfinite(forecasts["r_au"])).any():
            astrometry, candidate = pick(astrometry, reached), candidate[reached]
            crowd = crowding(astrometry["direction"], version.n_orbits, SURVEY_PER_SR)
            lunation = members["lunation"][places[reached]]
            verdicts[np.unique(candidate)] = judge(
                astrometry, pick(forecasts, reached), candidate, lunation, crowd
            )

    judged = np.flatnonzero(orbit_of >= 0)
    workers.map(
        judge_piece, np.split(judged, range(PIECE_CANDIDATES, len(judged), PIECE_CANDIDATES))
    )
    return verdicts
