"""Settling the two-night candidates, once a run's linkages are published. No linkage changes."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.clusters import NONE
from heliolinc_db.linking.region.observations import arrange_observations
from heliolinc_db.linking.two_nights.pairs import PAIR_MEMBER, Pairs, standing
from heliolinc_db.orbits.approaches import NEO_PERIHELION_AU
from heliolinc_db.orbits.elements import elements_of
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.orbits.ranging.nodes import Arcs
from heliolinc_db.orbits.ranging.sampling import N_FEW, absolute_magnitudes, sample_each
from heliolinc_db.ragged import Floats, Ints, joined, lookup, pick
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.planets import Planets
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import two_nights as store
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.nights import present_mjd, read_nights
from heliolinc_db.store.observations.regions import read_observations
from heliolinc_db.store.runs.clusters import read_clusters, read_vetoes
from heliolinc_db.store.runs.current import CurrentClusters
from heliolinc_db.store.runs.units import Run, last_run_id
from heliolinc_db.workers import Workers

TABLES = ("two_night_candidates", "two_night_members", "two_night_samples")
# Our choices.
EXPIRY_DAYS = 30.0  # By then the orbits of two nights have spread over degrees.
WORST_CHI2 = 100.0  # of any observation, in the best sample. The search's own fits pass it easily.
_PIECE = 256
_SAMPLED = np.dtype(
    [("worst_chi2", "f8"), ("epoch_mjd_tdb", "f8"), ("state", "f8", (N_FEW, 6)),
     *((name, "f8", N_FEW) for name in ("weight", "h_mag", "distance_au", "q_au", "e", "i_deg"))]
)  # fmt: skip
"""All but the first are the columns of two_night_samples."""


def settle_candidates(connection: Connection, run: Run | None, workers: Workers) -> int:
    """Returns how many are open. With no run, it only fills a database that has never had any."""
    if store.any_stored(connection):
        if run is None:
            return store.count_open(connection)
        store.lead_to_linkages(connection, run.run_id)
    if (run_id := run.run_id if run else last_run_id(connection)) is None:
        return 0
    since = (present_mjd(connection) or 0.0) - EXPIRY_DAYS
    staying = np.zeros(0, np.int64)
    if pairs := _free_pairs(connection, run_id, since):
        pairs, chance = standing(pairs)
        kept = pairs.records["candidate_id"] != NONE
        kept &= ~_revised(connection, pairs, run.after_revision if run else 0)
        ids = pairs.inherited_ids(store.read_former_members(connection, since))
        store.update_chances(connection, run_id, ids[kept], chance[kept])
        written = _write(connection, run_id, pairs.take(~kept), ids[~kept], chance[~kept], workers)
        staying = np.concatenate([ids[kept], written])
    store.end_others(connection, run_id, staying, since)
    return len(staying)


def _free_pairs(connection: Connection, run_id: int, since: float) -> Pairs | None:
    """The recent pairs whose observations are in play, in no linkage, and under no veto."""
    records = store.read_pairs(connection, since)
    n_open = np.count_nonzero(records["candidate_id"] != NONE)
    of_open = store.read_open_members(connection)
    of_open["pair"] = lookup(records["candidate_id"][:n_open], of_open["pair"])
    of_clusters = store.read_cluster_members(connection, records["cluster_id"][n_open:])
    of_clusters["pair"] = n_open + lookup(records["cluster_id"][n_open:], of_clusters["pair"])
    members = joined([pick(of_open, of_open["pair"] >= 0), of_clusters], PAIR_MEMBER)
    stored = read_observations(connection, members["observation_id"], members["lunation"])
    if not len(stored):
        return None
    planets = planets_around(stored["mjd_utc"])
    seen = arrange_observations(stored, read_error_model(connection), planets)
    pairs = Pairs.of(records, members, seen)
    held = CurrentClusters(run_id, before_wave=0).holders_of(connection, stored["observation_id"])
    is_held = np.isin(pairs.members["observation_id"], held["observation_id"])
    free = pairs.groups.count_of(is_held) == 0
    vetoes = read_vetoes(connection)
    free[pairs.sharing_both_nights(vetoes["observation_id"], vetoes["linkage_id"])[0]] = False
    free &= seen.stored["mjd_utc"][pairs.groups.last_rows] >= since
    return pairs.take(free).distinct() if free.any() else None


def _revised(connection: Connection, pairs: Pairs, after_revision: int) -> NDArray[np.bool_]:
    """Those with a night whose observations or errors may have changed."""
    nights = read_nights(connection)
    revised = nights["night"][nights["revision"] > after_revision]
    return (
        pairs.groups.count_of(np.isin(pairs.seen.stored["night"][pairs.groups.rows], revised)) > 0
    )


def _sample(connection: Connection, pairs: Pairs, workers: Workers) -> NDArray[np.void]:
    planets = planets_around(pairs.seen.stored["mjd_utc"])
    fits = read_clusters(connection, pairs.records["cluster_id"])
    pieces = np.split(np.arange(len(pairs)), range(_PIECE, len(pairs), _PIECE))
    return joined(
        workers.map(lambda k: _sample_some(pairs.take(k), fits, planets), pieces), _SAMPLED
    )


def _sample_some(pairs: Pairs, fits: NDArray[np.void], planets: Planets) -> NDArray[np.void]:
    """`fits` has their clusters, but for any that are pruned."""
    seen = pick(pairs.seen.astrometry, pairs.groups.rows)
    seen = pick(seen, np.lexsort((seen["mjd_tdb"], pairs.pair_of)))
    arcs = Arcs(seen, pairs.groups.starts, pairs.groups.starts[1:] - 1, planets)
    anchors = pick(seen, arcs.anchors)
    place = lookup(fits["cluster_id"], pairs.records["cluster_id"])
    fits = pick(fits, place[place >= 0])
    known = np.full((len(pairs), 6), np.nan)
    times = fits["epoch_mjd_tdb"], anchors["mjd_tdb"][place >= 0]
    known[place >= 0] = propagate(planets, fits["state"], *times)[0]
    draws = sample_each(arcs, known)
    out = np.empty(len(pairs), _SAMPLED)
    out["worst_chi2"] = draws.worst_chi2
    out["weight"] = draws.weights
    out["h_mag"] = absolute_magnitudes(arcs, draws.states)
    out["state"] = draws.states
    out["epoch_mjd_tdb"] = anchors["mjd_tdb"]
    out["distance_au"] = np.linalg.norm(
        out["state"][..., :3] - anchors["observer"][:, None], axis=2
    )
    elements = elements_of(out["state"].reshape(-1, 6), 0.0).reshape(-1, N_FEW)
    for name in ("q_au", "e", "i_deg"):
        out[name] = elements[name]
    return out


def _write(
    connection: Connection, run_id: int, pairs: Pairs, ids: Ints, chance: Floats, workers: Workers
) -> Ints:
    """Store those that some orbit still fits. Returns their ids."""
    if not len(pairs):
        return ids
    sampled = _sample(connection, pairs, workers)
    fit = (sampled["worst_chi2"] < WORST_CHI2) & np.isfinite(sampled["e"]).all(axis=1)
    if not fit.any():
        return ids[fit]
    pairs, sampled, ids = pairs.take(fit), pick(sampled, fit), ids[fit]
    ids[ids == NONE] = store.new_candidate_ids(connection, int((ids == NONE).sum()))
    groups, members = pairs.groups, pairs.members
    mjd_utc = pairs.seen.stored["mjd_utc"][groups.rows]
    squares = members["residual_ra_arcsec"] ** 2 + members["residual_dec_arcsec"] ** 2
    candidates = {
        "candidate_id": ids,
        "cluster_id": pairs.records["cluster_id"],
        "n_observations": groups.sizes,
        "first_mjd_utc": np.minimum.reduceat(mjd_utc, groups.starts[:-1]),
        "last_mjd_utc": np.maximum.reduceat(mjd_utc, groups.starts[:-1]),
        "rms_arcsec": np.sqrt(np.bincount(pairs.pair_of, squares) / (2 * groups.sizes)),
        "log_odds": pairs.records["log_odds"],
        "own_chance": pairs.records["chance"],
        "chance": chance[fit],
        "neo_probability": np.vecdot(sampled["weight"], sampled["q_au"] < NEO_PERIHELION_AU).round(
            9
        ),
    }
    member_columns = {
        name: members[name]
        for name in ("observation_id", "lunation", "residual_ra_arcsec", "residual_dec_arcsec")
    } | {
        "candidate_id": ids[pairs.pair_of],
        "tracklet_id": np.ma.masked_equal(members["tracklet_id"], NONE),
        "second_night": pairs.second_night,
    }
    samples = {"candidate_id": ids} | {name: sampled[name] for name in (_SAMPLED.names or ())[1:]}
    store.replace_candidates(connection, run_id, candidates, member_columns, samples)
    return ids
