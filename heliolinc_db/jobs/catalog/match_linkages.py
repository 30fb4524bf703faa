"""Comparing linkages with the catalogue objects to which their tracklets are attributed.

A linkage of lone detections has no tracklet, so its first and last detections are matched instead.
A linkage that gets a name also gives that object a better orbit.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.catalog.match_targets import match_ends
from heliolinc_db.jobs.pool import Pool
from heliolinc_db.known.attribution import SURVEY_PER_SR, crowding, probabilities
from heliolinc_db.known.improvement import GAINS, IMPROVED, improve
from heliolinc_db.known.naming import NAMING_PROBABILITY, VERDICT, judge
from heliolinc_db.known.orbits import LISTED, KnownOrbitArray, forecast, known_orbits
from heliolinc_db.linking.region.observations import arrange_observations
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.propagate import are_pushed
from heliolinc_db.progress import Progress
from heliolinc_db.ragged import Ints, elements_of_runs, joined, lookup, pick, run_starts, starts_of
from heliolinc_db.sky.planets import Planets, planets_between
from heliolinc_db.store.catalog import comparisons
from heliolinc_db.store.catalog import orbits as catalog
from heliolinc_db.store.catalog.comparisons import CANDIDATE, Candidates, Linkages
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.regions import read_observations
from heliolinc_db.workers import Workers

BATCH_OBSERVATIONS = 300_000  # bounds memory only
PIECE_CANDIDATES = 1000


class _Evidence(NamedTuple):
    """Each candidate's orbit, and the run of observations from `first` that its linkage has."""

    candidates: Candidates
    orbits: KnownOrbitArray
    first: Ints
    sizes: Ints
    astrometry: AstrometryArray
    lunation: NDArray[np.int32]
    planets: Planets


def compare_linkages(
    connection: Connection, workers: Workers, version: catalog.Version, linkages: Linkages
) -> int:
    """Record each linkage's best candidate, and name it. Returns how many names changed."""
    starts = run_starts(np.cumsum(linkages["n_observations"]) // BATCH_OBSERVATIONS)
    changed = 0
    with Progress("naming linkages", len(linkages)) as progress:
        for start, stop in itertools.pairwise(starts):
            batch = linkages[start:stop]
            columns = {name: batch[name] for name in ("linkage_id", "cluster_id")}
            columns["catalog_version"] = np.full(len(batch), version.number)
            candidates = _propose(Pool(connection, workers), version, batch, progress)
            if evidence := _gather(connection, candidates):
                columns |= _compare(connection, workers, version, batch, evidence)
            changed += comparisons.record_comparisons(connection, columns, NAMING_PROBABILITY)
            progress.advance(stop - start)
    return changed


def _propose(
    pool: Pool, version: catalog.Version, linkages: Linkages, progress: Progress
) -> Candidates:
    """After a reload, a linkage with no tracklet keeps its candidates and meets the new orbits."""
    cluster_ids = np.ascontiguousarray(linkages["cluster_id"])
    parts = [comparisons.read_candidates(pool.connection, cluster_ids)]
    ends = comparisons.read_lone_ends(pool.connection, cluster_ids)
    owners = pick(linkages, lookup(cluster_ids, ends["cluster_id"]))
    for name in ("designation", "rival"):
        parts.append(np.array(owners[["cluster_id", name]], CANDIDATE))
    for after_orbit_id in np.unique(owners["compared_orbit_id"]).tolist():
        lone = pick(ends, owners["compared_orbit_id"] == after_orbit_id)
        matches = match_ends(pool, version, lone, after_orbit_id, progress)
        parts.append(np.array(matches[["id", "designation"]], CANDIDATE))
        rows = lookup(np.ascontiguousarray(lone["observation_id"]), matches["id"])
        parts[-1]["cluster_id"] = lone["cluster_id"][rows]
    return np.unique(joined(parts, CANDIDATE)) if len(ends) else parts[0]


def _gather(connection: Connection, candidates: Candidates) -> _Evidence | None:
    """Of the candidates that are in the catalogue and have observations in play, if any."""
    members = comparisons.read_members(connection, candidates["cluster_id"])
    members = pick(members, ~members["outlier"])
    stored = read_observations(connection, members["observation_id"], members["lunation"])
    names = np.unique(candidates["designation"]).astype("U").tolist()
    orbits = known_orbits(catalog.read_designated(connection, names, LISTED), for_matching=True)
    if not len(stored) or not len(orbits):
        return None
    times = np.concatenate([stored["mjd_utc"], orbits["epoch_mjd_tdb"]])
    planets = planets_between(times.min(), times.max())
    seen = arrange_observations(stored, read_error_model(connection), planets)
    rows = seen.rows_of(members["observation_id"])
    order = np.lexsort(
        (seen.astrometry["mjd_tdb"][rows], members["lunation"], members["cluster_id"])
    )
    order = order[rows[order] >= 0]
    members = pick(members, order)
    first = np.searchsorted(members["cluster_id"], candidates["cluster_id"], "left")
    sizes = np.searchsorted(members["cluster_id"], candidates["cluster_id"], "right") - first
    orbit_of = lookup(orbits["designation"], candidates["designation"])
    if not (kept := (orbit_of >= 0) & (sizes > 0)).any():
        return None
    return _Evidence(
        pick(candidates, kept),
        pick(orbits, orbit_of[kept]),
        first[kept],
        sizes[kept],
        pick(seen.astrometry, rows[order]),
        members["lunation"],
        planets,
    )


def _compare(
    connection: Connection,
    workers: Workers,
    version: catalog.Version,
    linkages: Linkages,
    evidence: _Evidence,
) -> dict[str, Any]:
    """The further columns of linkage_matches."""
    candidates = evidence.candidates
    verdicts = _judge(workers, version, evidence)
    owner = lookup(np.ascontiguousarray(linkages["cluster_id"]), candidates["cluster_id"])
    probability = probabilities(verdicts["log_odds"], owner)
    order = np.lexsort((verdicts["chi2"], -verdicts["log_odds"], owner))
    firsts = run_starts(owner[order])[:-1]
    best = order[firsts]
    is_known = np.bincount(owner, probability)[owner[best]] >= NAMING_PROBABILITY
    is_sure = probability[best] >= NAMING_PROBABILITY
    rivals = order[firsts[is_known & ~is_sure] + 1]
    named = best[is_sure]
    orbits = evidence.orbits[named]
    named = named[(orbits["mean_motion"] > 0) & ~are_pushed(orbits["push"])]
    improved = _improve(workers, evidence, named)
    is_solved = np.isfinite(improved["state"][:, 0])
    named, improved = named[is_solved], pick(improved, is_solved)
    solution = {
        "designation": candidates["designation"][named],
        "cluster_id": candidates["cluster_id"][named],
        "catalog_version": version.number,
        "method": "catalogue and observations",
        "epoch_mjd_tdb": improved["epoch_mjd_tdb"],
        "parameters": improved["state"],
        "covariance": improved["covariance"],
    }
    columns = {}
    for name, rows, values in (
        ("designation", best, candidates["designation"][best]),
        ("separation_arcsec", best, verdicts["separation_arcsec"][best]),
        ("chi2", best, verdicts["chi2"][best]),
        ("probability", best, probability[best]),
        ("rival", rivals, candidates["designation"][rivals]),
        ("solution_id", named, comparisons.add_solutions(connection, solution)),
        *((name, named, improved[name]) for name in GAINS),
    ):
        columns[name] = np.ma.masked_array(np.zeros(len(linkages), values.dtype), mask=True)
        columns[name][owner[rows]] = values
    return columns


def _pieces(rows: Ints) -> list[Ints]:
    return [rows[k : k + PIECE_CANDIDATES] for k in range(0, len(rows), PIECE_CANDIDATES)]


def _judge(workers: Workers, version: catalog.Version, evidence: _Evidence) -> NDArray[np.void]:
    """A VERDICT on each candidate."""
    verdicts = np.full(len(evidence.candidates), np.nan, VERDICT)
    verdicts["log_odds"] = -np.inf

    def judge_piece(piece: Ints) -> None:
        rows = elements_of_runs(evidence.first[piece], evidence.sizes[piece])
        candidate = np.repeat(piece, evidence.sizes[piece])
        seen = pick(evidence.astrometry, rows)
        forecasts = forecast(
            evidence.planets, evidence.orbits, candidate, seen["mjd_tdb"], seen["observer"]
        )
        if (reached := np.isfinite(forecasts["r_au"])).any():
            seen, candidate = pick(seen, reached), candidate[reached]
            crowd = crowding(seen["direction"], version.n_orbits, SURVEY_PER_SR)
            lunation = evidence.lunation[rows[reached]]
            verdicts[np.unique(candidate)] = judge(
                seen, pick(forecasts, reached), candidate, lunation, crowd
            )

    workers.map(judge_piece, _pieces(np.arange(len(verdicts))))
    return verdicts


def _improve(workers: Workers, evidence: _Evidence, named: Ints) -> NDArray[np.void]:
    def improve_piece(piece: Ints) -> NDArray[np.void]:
        sizes = evidence.sizes[piece]
        seen = pick(evidence.astrometry, elements_of_runs(evidence.first[piece], sizes))
        return improve(evidence.planets, pick(evidence.orbits, piece), seen, starts_of(sizes))

    return joined(workers.map(improve_piece, _pieces(named)), IMPROVED)
