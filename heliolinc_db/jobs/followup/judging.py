"""The probabilities of linkages and candidates: that each is an NEO, unbound, a satellite, or hits.

The best fit cannot say: on a short arc a satellite fits orbits about the Sun too, and a near miss
fits impacts. A few samples about each fit settle nearly all bodies. The rest are sampled from their
observations, as `fit` does it.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.region.errors import ErrorModel
from heliolinc_db.linking.region.observations import arrange_observations
from heliolinc_db.orbits.approaches import NEO_PERIHELION_AU
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.elements import element_sigmas, elements_of
from heliolinc_db.orbits.encounters import LOOKAHEAD_DAYS, Orbits
from heliolinc_db.orbits.fit import OUTLIER_CHI2
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.orbits.ranging.draws import weighed_draws
from heliolinc_db.orbits.ranging.estimate import (
    Estimate,
    binding,
    estimate_orbit,
    linear_estimate,
    moved_samples,
    neo_probability,
    sigmas_of,
)
from heliolinc_db.orbits.ranging.fates import Fate, fate_of, may_pass, perihelia_au
from heliolinc_db.orbits.ranging.nodes import one_arc
from heliolinc_db.orbits.ranging.sampling import N_FEW, absolute_magnitudes, sample_orbits, thinned
from heliolinc_db.orbits.satellites import NO_PLANET, may_be_satellites, planet_states
from heliolinc_db.orbits.solution import Fitter
from heliolinc_db.ragged import Floats, pick
from heliolinc_db.sky.constants import GM_SUN, KM_PER_S
from heliolinc_db.sky.planets import Planets, Push, planets_between
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import encounters
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.neighbours import members_of
from heliolinc_db.store.observations.regions import read_observations
from heliolinc_db.store.observations.selections import observations_of_linkage
from heliolinc_db.workers import Workers

# Our choices.
UNBOUND_SPEED = 5 * KM_PER_S  # at infinity. The planets and outgassing give a comet less.
_DOUBTFUL_SIGMAS = 6  # of q from the limit of the NEOs
_SETTLED = 0.02  # A few samples are believed if their probability is so near to 0 or 1.
_BLOCK = 4096
_ARCS_AT_ONCE = 32


def triage(fits: NDArray[np.void]) -> dict[str, Floats]:
    """Columns of the table orbits, from least-squares orbits at epochs within their arcs.

    `bound_probability` is NaN for those that `judge_linkages` is to sample.
    """
    orbits = Orbits(fits["epoch_mjd_tdb"], fits["state"], fits["covariance"])
    planets = planets_between(orbits.epoch_mjd_tdb.min(), orbits.epoch_mjd_tdb.max())
    elements = elements_of(orbits.states, orbits.epoch_mjd_tdb)
    reach_au = _DOUBTFUL_SIGMAS * element_sigmas(orbits.states, orbits.covariances)["q_au"]
    drawn = np.flatnonzero((elements["q_au"] - reach_au < NEO_PERIHELION_AU) | (elements["e"] > 1))
    is_open = may_be_satellites(planets, *orbits) != NO_PLANET
    neo = np.zeros(len(fits))
    for start in range(0, len(drawn), _BLOCK):
        rows = drawn[start : start + _BLOCK]
        chosen = Orbits(*(part[rows] for part in orbits))
        bodies = planet_states(planets, chosen.epoch_mjd_tdb)
        states, weights = weighed_draws(chosen, fits["h_mag"][rows], bodies, N_FEW)
        neo[rows] = np.vecdot(weights, perihelia_au(states) < NEO_PERIHELION_AU).round(9)
        is_open[rows] |= abs(neo[rows] - 0.5) < 0.5 - _SETTLED
        is_open[rows] |= np.vecdot(weights, _are_unbound(states)) > _SETTLED
        is_open[rows] |= may_pass(chosen.epoch_mjd_tdb, states, weights, fits["last_mjd_utc"][rows])
    none = np.where(is_open, np.nan, 0.0)
    return {
        "bound_probability": none,
        "neo_probability": neo,
        "unbound_probability": none,
        "impact_probability": none,
    }


def _are_unbound(states: Floats) -> NDArray[np.bool_]:
    x, v = states[..., :3], states[..., 3:]
    return np.vecdot(v, v) - 2 * GM_SUN / np.linalg.norm(x, axis=-1) > UNBOUND_SPEED**2


def judge_linkages(connection: Connection, workers: Workers) -> None:
    """Those whose `bound_probability` is NULL: `triage` left them open, or they are upgraded."""
    fits = encounters.unjudged_linkages(connection)
    if not len(fits):
        return
    errors = read_error_model(connection)
    with connection.transaction():
        if len(upgraded := pick(fits, np.isnan(fits["neo_probability"]))):
            encounters.set_probabilities(connection, upgraded["linkage_id"], triage(upgraded))
            fits = encounters.unjudged_linkages(connection)
        for start in range(0, len(fits), _ARCS_AT_ONCE):
            some = fits[start : start + _ARCS_AT_ONCE]
            arcs = [(fit, *_read_linkage(connection, fit, errors)) for fit in some]
            judged = workers.map(lambda arc: _judge_linkage(*arc), arcs)
            for fit, (columns, fate) in zip(some, judged, strict=True):
                encounters.set_judgement(connection, int(fit["linkage_id"]), columns)
                body = {"linkage_id": int(fit["linkage_id"])}
                encounters.insert_encounter(connection, body, 1 - float(fit["chance"]), fate)


def _read_linkage(
    connection: Connection, fit: np.void, errors: ErrorModel
) -> tuple[AstrometryArray, Planets]:
    places = observations_of_linkage(connection, int(fit["linkage_id"]))
    epochs = float(fit["epoch_mjd_tdb"]), float(fit["quoted_mjd_tdb"])
    return read_arc(connection, places, errors, *epochs)


def _judge_linkage(
    fit: np.void, seen: AstrometryArray, planets: Planets
) -> tuple[dict[str, Any], Fate]:
    fitted = float(fit["epoch_mjd_tdb"]), fit["state"], fit["covariance"]
    quoted_mjd_tdb = float(fit["quoted_mjd_tdb"])
    estimate = None
    if np.isfinite(fit["push"][0]):
        a1, a2, a3, is_outgassing = fit["push"].tolist()
        planets = planets._replace(push=Push(a1, a2, a3, bool(is_outgassing)))
    elif not fit["coma_km"] > 0:  # Ranging knows of no push and no coma.
        seen = pick(seen, Fitter(seen, planets).terms_of(*fitted[:2])["chi2"] <= OUTLIER_CHI2)
        estimate = estimate_orbit(seen, planets, fitted) if len(seen) > 1 else None
    estimate = estimate or linear_estimate(fitted)
    fate = fate_of(estimate.samples, planets, float(fit["last_mjd_utc"]))
    bound_to, bound = binding(estimate.samples, planets)
    quoted = moved_samples(estimate.samples, planets, quoted_mjd_tdb)
    columns = {
        "bound_to": bound_to,
        "bound_probability": bound,
        "neo_probability": (1 - bound) * neo_probability(quoted),
        "unbound_probability": round(float(quoted.weights @ _are_unbound(quoted.states)), 9),
        "impact_probability": fate.impact_probability * (1 - float(fit["chance"])),
    }
    if not estimate.is_linear and len(quoted.weights):
        sigmas = sigmas_of(Estimate(quoted, fit["quoted_state"], estimate.covariance, False, True))
        columns |= {f"sigma_{name}": sigma for name, sigma in sigmas.items()}
    return columns, fate


def judge_candidates(connection: Connection) -> None:
    """The open ones whose `impact_probability` is NULL."""
    rows = encounters.unjudged_candidates(connection)
    if not len(rows):
        return
    errors = read_error_model(connection)
    probabilities = np.zeros(len(rows))
    is_near = may_pass(rows["epoch_mjd_tdb"], rows["state"], rows["weight"], rows["last_mjd_utc"])
    with connection.transaction():
        for k in np.flatnonzero(is_near):
            body = {"candidate_id": int(rows[k]["candidate_id"])}
            real = 1 - float(rows[k]["chance"])
            fate = _fate_of_candidate(connection, rows[k], errors)
            probabilities[k] = real * fate.impact_probability
            encounters.insert_encounter(connection, body, real, fate)
        encounters.set_candidate_impacts(connection, rows["candidate_id"], probabilities)


def _fate_of_candidate(connection: Connection, row: np.void, errors: ErrorModel) -> Fate:
    epoch_mjd_tdb = float(row["epoch_mjd_tdb"])
    places = observations_of_linkage(connection, int(row["candidate_id"]))
    seen, planets = read_arc(connection, places, errors, epoch_mjd_tdb)
    if len(seen) < 2:
        return Fate()
    heaviest = row["state"][[row["weight"].argmax()]]
    known = propagate(planets, heaviest, epoch_mjd_tdb, seen["mjd_tdb"][len(seen) // 2])[0]
    samples = sample_orbits(seen, planets, known[np.isfinite(known[:, 0])])
    return fate_of(samples, planets, float(row["last_mjd_utc"])) if samples else Fate()


def sampled_tracklets(connection: Connection, tracklet_ids: Collection[int]) -> NDArray[np.void]:
    """Those that have an encounter, as rows of candidates with the tracklet's id for their own."""
    rows = encounters.tracklets_as_candidates(connection, tracklet_ids)
    for row in rows:
        errors = read_error_model(connection)
        places = members_of(connection, np.array([row["linkage_id"]]))
        seen, planets = read_arc(connection, places, errors, float(row["last_mjd_utc"]))
        if len(seen) > 1 and (samples := sample_orbits(seen, planets)):
            chosen, row["weight"] = thinned(samples.weights, len(row["weight"]))
            row["epoch_mjd_tdb"] = samples.epoch_mjd_tdb
            row["state"] = samples.states[chosen]
            row["h_mag"] = absolute_magnitudes(one_arc(seen, planets), row["state"][None])[0]
            row["neo_probability"] = neo_probability(samples)
    return pick(rows, np.isfinite(rows["epoch_mjd_tdb"]))


def read_arc(
    connection: Connection, places: NDArray[np.void], errors: ErrorModel, *epochs_mjd_tdb: float
) -> tuple[AstrometryArray, Planets]:
    """Observations in order of time, and planets for them, these epochs and what may follow."""
    stored = read_observations(connection, places["observation_id"], places["lunation"])
    times = np.append(stored["mjd_utc"], epochs_mjd_tdb)
    planets = planets_between(times.min(), times.max() + LOOKAHEAD_DAYS)
    seen = arrange_observations(stored, errors, planets).astrometry
    return pick(seen, np.argsort(seen["mjd_tdb"], kind="stable")), planets
