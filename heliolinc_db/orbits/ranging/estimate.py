"""What is known of one orbit: its samples, one orbit that stands for them, and what they imply.

Every sigma and every probability comes from the samples. Where a least-squares orbit is so sharp
that its errors are linear, and no other family fits, the samples are drawn from its covariance.
The numbers here are our choice.
"""

from dataclasses import dataclass, replace

import numpy as np

from heliolinc_db.orbits import satellites
from heliolinc_db.orbits.approaches import NEO_PERIHELION_AU, impact_times
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.elements import element_sigmas, elements_of
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.orbits.ranging.fates import NEGLIGIBLE_WEIGHT, perihelia_au
from heliolinc_db.orbits.ranging.sampling import (
    LONGEST_SCAN_DAYS,
    N_SAMPLES,
    Samples,
    deviates,
    sample_orbits,
)
from heliolinc_db.orbits.starts import FIRST_OBSERVATIONS
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import GM_SUN
from heliolinc_db.sky.planets import Planets, earth_states

LINEAR_SHARE = 0.003  # the largest sigma of a sharp orbit's distance and speed, over those
_RIVAL_SIGMAS, _RIVAL_WEIGHT = 6.0, 1e-3  # So much weight so far off is another family.
_FITTED_ADVANTAGE = 1.0  # The least-squares orbit stands unless it is a sigma less typical.
_COST_WEIGHT = 0.25  # of a poorer fit, against a squared sigma from the middle of the samples
_THREE_SIGMAS = 0.9973

Fitted = tuple[float, Floats, Floats]  # a least-squares orbit's epoch, state and covariance


@dataclass(frozen=True)
class Estimate:
    samples: Samples
    state: Floats  # at the samples' epoch, of the orbit that is stated
    covariance: Floats  # the samples' second moments about it
    is_linear: bool
    is_fitted: bool  # whether the stated orbit is the least-squares one


def estimate_orbit(
    astrometry: AstrometryArray, planets: Planets, fitted: Fitted | None = None
) -> Estimate | None:
    """For observations in order of time, with no outliers. None if no orbit fits."""
    is_sharp = fitted is not None and _is_sharp(planets, fitted)
    is_long = np.ptp(astrometry["mjd_tdb"]) > LONGEST_SCAN_DAYS
    if fitted and is_sharp and (is_long or len(astrometry) > FIRST_OBSERVATIONS):
        return linear_estimate(fitted)
    known = np.empty((0, 6))
    if fitted:
        anchor_mjd = astrometry["mjd_tdb"][len(astrometry) // 2]
        known, partials = propagate(planets, fitted[1][None], fitted[0], anchor_mjd, partials=True)
    samples = sample_orbits(astrometry, planets, known[np.isfinite(known[:, 0])])
    if samples is None:
        return linear_estimate(fitted) if fitted else None
    if fitted and is_sharp:
        outward = astrometry["direction"][len(astrometry) // 2]
        gradient = outward @ partials[0, :3]
        offsets = (samples.states - known)[:, :3] @ outward
        is_rival = offsets**2 > _RIVAL_SIGMAS**2 * (gradient @ fitted[2] @ gradient)
        if samples.weights @ is_rival < _RIVAL_WEIGHT:
            return linear_estimate(fitted)
    state, is_fitted = _most_typical(samples, known)
    return Estimate(samples, state, _second_moments(samples, state), False, is_fitted)


def linear_estimate(fitted: Fitted) -> Estimate:
    epoch_mjd_tdb, state, covariance = fitted
    sigmas = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(sigmas, sigmas))
    root = sigmas[:, None] * axes * np.sqrt(np.maximum(variances, 0))
    draws = deviates(N_SAMPLES, 6)
    states = state + draws @ root.T
    weights = np.full(N_SAMPLES, 1 / N_SAMPLES)
    samples = Samples(epoch_mjd_tdb, states, weights, states, np.vecdot(draws, draws))
    return Estimate(samples, state, covariance, is_linear=True, is_fitted=True)


def _is_sharp(planets: Planets, fitted: Fitted) -> bool:
    epoch_mjd_tdb, state, covariance = fitted
    line = (state - earth_states(planets, np.array([epoch_mjd_tdb]))[0])[:3]
    variances = np.diag(covariance)
    sizes = line @ line, GM_SUN / np.linalg.norm(state[:3])
    return bool(
        max(variances[:3].sum() / sizes[0], variances[3:].sum() / sizes[1]) < LINEAR_SHARE**2
    )


def _shapes(states: Floats) -> Floats:
    """q, e, i and 1 / a, which passes smoothly from an ellipse to a hyperbola."""
    elements = elements_of(states, 0.0)
    inverse_a = (1 - elements["e"]) / elements["q_au"]
    return np.column_stack([elements["q_au"], elements["e"], elements["i_deg"], inverse_a])


def _most_typical(samples: Samples, known: Floats) -> tuple[Floats, bool]:
    """A good fit near the middle of the samples, and whether it is the known orbit.

    The mean state would not do: the samples lie on a curved sheet, and their mean lies off it.
    """
    states = np.vstack([samples.centres, known])
    features = np.column_stack([_shapes(states), states])
    of_samples = features[: len(samples.weights)]
    mean = samples.weights @ of_samples
    variance = samples.weights @ (of_samples - mean) ** 2
    squares = (features - mean) ** 2 / (variance + 1e-30)
    penalties = np.append(_COST_WEIGHT * samples.costs, np.full(len(known), -_FITTED_ADVANTAGE))
    best = int(np.nanargmin(squares.max(axis=1) + penalties))
    return states[best], best >= len(samples.weights)


def _second_moments(samples: Samples, state: Floats) -> Floats:
    offsets = samples.states - state
    return (samples.weights[:, None] * offsets).T @ offsets


def moved_samples(samples: Samples, planets: Planets, epoch_mjd_tdb: float) -> Samples:
    """At another epoch. Those that have hit a planet by then are left out."""
    start = np.full(len(samples.weights), samples.epoch_mjd_tdb)
    kept = impact_times(start, samples.states, epoch_mjd_tdb) > epoch_mjd_tdb
    states = np.full_like(samples.states, np.nan)
    kept &= samples.weights > NEGLIGIBLE_WEIGHT
    states[kept] = propagate(planets, samples.states[kept], start[kept], epoch_mjd_tdb)[0]
    kept = np.isfinite(states[:, 0])
    weights = samples.weights[kept] / samples.weights[kept].sum()
    return Samples(epoch_mjd_tdb, states[kept], weights, states[kept], samples.costs[kept])


def moved_estimate(estimate: Estimate, planets: Planets, epoch_mjd_tdb: float) -> Estimate:
    """The same stated orbit, with the moments of the samples about it at another epoch."""
    start = estimate.samples.epoch_mjd_tdb
    state = propagate(planets, estimate.state[None], start, epoch_mjd_tdb)[0][0]
    samples = moved_samples(estimate.samples, planets, epoch_mjd_tdb)
    return replace(
        estimate, samples=samples, state=state, covariance=_second_moments(samples, state)
    )


def sigmas_of(estimate: Estimate) -> dict[str, float]:
    """Of a_au, q_au, e and i_deg: the rms of the samples about the stated orbit.

    Where a second family of orbits makes a long tail, it is raised until three sigmas hold 99.7% of
    the weight, as a Gaussian's do. That of a is the one that follows from 1 / a.
    """
    if estimate.is_linear:
        linear = element_sigmas(estimate.state[None], estimate.covariance[None])
        return {name: float(sigma[0]) for name, sigma in linear.items()}
    stated = _shapes(estimate.state[None])[0]
    squares = (_shapes(estimate.samples.states) - stated) ** 2
    weights = estimate.samples.weights
    tails = np.quantile(squares, _THREE_SIGMAS, axis=0, weights=weights, method="inverted_cdf")
    q_au, e, i_deg, inverse_a = np.sqrt(np.maximum(weights @ squares, tails / 9)).tolist()
    return {"a_au": float(inverse_a / stated[3] ** 2), "q_au": q_au, "e": e, "i_deg": i_deg}


def neo_probability(samples: Samples) -> float:
    return round(float(samples.weights @ (perihelia_au(samples.states) < NEO_PERIHELION_AU)), 9)


def binding(samples: Samples, planets: Planets) -> tuple[str | None, float]:
    """The planet that it more likely orbits than not, and the probability that it orbits any."""
    bodies = satellites.planet_states(planets, samples.epoch_mjd_tdb)[0]
    planet = satellites.bound_planets(samples.states, bodies)
    is_bound = planet != satellites.NO_PLANET
    shares = np.bincount(planet[is_bound], samples.weights[is_bound], len(satellites.NAMES))
    name = satellites.NAMES[shares.argmax()] if shares.max() > 0.5 else None
    return name, min(float(shares.sum()), 1.0)
