"""What becomes of sampled orbits: whether, when and where they hit the Earth, or pass close to it.

The air is ignored. The numbers here are our choice.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.orbits import satellites
from heliolinc_db.orbits.approaches import CLOSE_AU, ApproachArray, close_approaches
from heliolinc_db.orbits.elements import conserved_vectors
from heliolinc_db.orbits.encounters import EARTH_CROSSING_AU, LOOKAHEAD_DAYS, Orbits
from heliolinc_db.orbits.moid import earth_moid_au
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.orbits.ranging.sampling import Samples, thinned
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import AU_KM, EARTH_FLATTENING, EARTH_RADIUS_KM, GM_SUN
from heliolinc_db.sky.planets import Planets, earth_states
from heliolinc_db.sky.stations import terrestrial_to_icrf
from heliolinc_db.sky.timescales import tdb_to_tt, tt_to_utc

IMPACT_DAYS = 30.0  # after the last observation
CLOSE_KM = 384_400.0  # the Moon's mean distance
LEAST_PROBABILITY = 0.001  # A thousand samples resolve no less.
NEGLIGIBLE_WEIGHT = 1e-8
NARROW_KM = 2000.0  # A place is stated if nearly all impacts are within this of it.
_N_SCOUTS = 200
_HELD = 0.98  # of the weight, by a span of times or a circle on the ground
_FARTHEST_MOID_AU = 0.05  # The planets change no MOID by so much in LOOKAHEAD_DAYS.
_BY_THE_SUN_AU = 0.8  # of travel, at its present speed
_FOCUSING_AU = 0.004  # A path that would miss by more is not bent within CLOSE_KM at over 1 km/s.
_UNSAMPLED_SIGMAS = 2.0  # A few samples reach two sigmas, and these more leave one orbit in 30,000.


class Fate(NamedTuple):
    """As the columns of the table earth_encounters, with NaN for NULL."""

    pass_probability: float = 0.0
    pass_mjd_utc: float = math.nan
    pass_distance_km: float = math.nan
    impact_probability: float = 0.0
    impact_probability_100d: float = 0.0
    impact_from_mjd_utc: float = math.nan
    impact_to_mjd_utc: float = math.nan
    impact_lat_deg: float = math.nan
    impact_lon_deg: float = math.nan
    impact_radius_km: float = math.nan

    def times(self, real_probability: float) -> "Fate":
        """For a body that may not be real."""
        return self._replace(
            pass_probability=real_probability * self.pass_probability,
            impact_probability=real_probability * self.impact_probability,
            impact_probability_100d=real_probability * self.impact_probability_100d,
        )


def fate_of(
    samples: Samples, planets: Planets, last_mjd_tdb: float, days: float = LOOKAHEAD_DAYS
) -> Fate:
    """In so many days after the last observation. The planets must span them.

    An impact is slow to integrate, so a certain one is settled by a few of the samples.
    """
    chosen, weights = thinned(samples.weights, _N_SCOUTS)
    scouts = replace(samples, states=samples.states[chosen], weights=weights)
    passes = _closest_passes(scouts, planets, last_mjd_tdb, days)
    if passes["is_impact"].sum() == _N_SCOUTS and _are_steep(_on_ground(scouts, planets, passes)):
        samples = scouts
    else:
        passes = _closest_passes(samples, planets, last_mjd_tdb, days)
    weights = samples.weights[passes["orbit"]]
    if not len(passes):
        return Fate()
    fate = Fate(
        _total(weights),
        float(_utc(_quantiles(passes["mjd_tdb"], weights, 0.5))[0]),
        float(_quantiles(passes["distance_au"], weights, 0.5)[0] * AU_KM),
    )
    weights = weights[passes["is_impact"]]
    impacts = passes[passes["is_impact"]]
    if not len(impacts):
        return fate
    span = _utc(_quantiles(impacts["mjd_tdb"], weights, (1 - _HELD) / 2, (1 + _HELD) / 2))
    soon = weights[impacts["mjd_tdb"] <= last_mjd_tdb + IMPACT_DAYS]
    place = _place(samples, planets, impacts)
    return Fate(*fate[:3], _total(soon), _total(weights), *span.tolist(), *place)


def _closest_passes(
    samples: Samples, planets: Planets, last_mjd_tdb: float, days: float
) -> ApproachArray:
    """Of each sample that comes within CLOSE_KM. One that hits during its arc counts too."""
    epoch_mjd_tdb = samples.epoch_mjd_tdb
    earth = earth_states(planets, np.array([epoch_mjd_tdb]))
    near = _may_reach(samples.states - earth, last_mjd_tdb + days - epoch_mjd_tdb)
    near &= samples.weights > NEGLIGIBLE_WEIGHT
    near &= perihelia_au(samples.states) < EARTH_CROSSING_AU
    moids = earth_moid_au(samples.states[near], np.repeat(earth, near.sum(), axis=0))
    near[near] = ~(moids > _FARTHEST_MOID_AU)
    epochs = np.full(near.sum(), epoch_mjd_tdb)
    orbits = Orbits(epochs, samples.states[near], np.zeros((len(epochs), 6, 6)))
    found = close_approaches(
        orbits, epochs, np.full(len(epochs), last_mjd_tdb + days), planets.push
    )
    found = found[found["is_impact"] | (found["mjd_tdb"] > last_mjd_tdb)]
    found = found[found["distance_au"] * AU_KM < CLOSE_KM]
    found = found[np.argsort(found["distance_au"], kind="stable")]
    found = found[np.unique(found["orbit"], return_index=True)[1]]
    found["orbit"] = np.flatnonzero(near)[found["orbit"]]
    return found


def _may_reach(geocentric: Floats, days: float) -> NDArray[np.bool_]:
    """Whether a straight path passes within what the Sun's tide and the Earth's pull can undo.

    At an offset d the tide is at most 2 n^2 d, so in a time t it moves a body by about n^2 t^2 d.
    Twice that is allowed, since the tide grows towards the Sun. No bound holds for a body that is
    swift enough to come by way of the Sun.
    """
    times = np.linspace(0, max(days, 0), 9)
    x, v = geocentric[:, None, :3], geocentric[:, None, 3:]
    nearest = np.clip(-np.vecdot(x, v) / np.vecdot(v, v), times[:-1], times[1:])
    miss = np.linalg.norm(x + v * nearest[..., None], axis=2)
    tide = 2 * GM_SUN * times[1:] ** 2 * np.linalg.norm(x, axis=2)
    is_slow = np.vecdot(v, v) * np.linalg.norm(x, axis=2) < 8 * satellites.GM_SYSTEMS[0]
    is_swift = np.linalg.norm(v, axis=2) * days > _BY_THE_SUN_AU
    return ((miss < tide + _FOCUSING_AU) | is_slow | is_swift).any(axis=1)


def _on_ground(samples: Samples, planets: Planets, impacts: ApproachArray) -> Floats:
    """The geocentric state of each impact."""
    mjd_tdb = impacts["mjd_tdb"]
    orbits = samples.states[impacts["orbit"]], samples.epoch_mjd_tdb, mjd_tdb
    return propagate(planets, *orbits)[0] - earth_states(planets, mjd_tdb)


def _are_steep(geocentric: Floats) -> bool:
    """Whether these impacts are so far from grazing that the other samples hit too."""
    x, v = geocentric[:, :3], geocentric[:, 3:]
    sines = np.sqrt(np.maximum(1 - np.vecdot(x, v) ** 2 / (np.vecdot(x, x) * np.vecdot(v, v)), 0))
    return bool(sines.max() + _UNSAMPLED_SIGMAS * sines.std() < 1)


def _place(samples: Samples, planets: Planets, impacts: ApproachArray) -> tuple[float, ...]:
    """The geodetic latitude and the longitude of their middle, and the radius that holds them."""
    weights = samples.weights[impacts["orbit"]]
    if len(impacts) > _N_SCOUTS:
        chosen, weights = thinned(weights, _N_SCOUTS)
        impacts = impacts[chosen]
    up = _on_ground(samples, planets, impacts)[:, :3]
    up /= np.linalg.norm(up, axis=1, keepdims=True)
    mjd_utc = _utc(impacts["mjd_tdb"])
    axes = [terrestrial_to_icrf(np.tile(axis, (len(up), 1)), mjd_utc) for axis in np.eye(3)]
    fixed = np.nan_to_num(np.column_stack([np.vecdot(axis, up) for axis in axes]))
    x, y, z = middle = weights @ fixed
    angles = np.arccos(np.clip(fixed @ middle / np.linalg.norm(middle), -1, 1))
    radius_km = float(_quantiles(angles, weights, _HELD)[0] * EARTH_RADIUS_KM)
    # A few samples may lie close together by chance.
    if not radius_km < NARROW_KM or weights.sum() ** 2 < (weights @ weights) / (1 - _HELD):
        return math.nan, math.nan, math.nan
    latitude = math.atan2(z, (1 - EARTH_FLATTENING) ** 2 * math.hypot(x, y))
    return math.degrees(latitude), math.degrees(math.atan2(y, x)), radius_km


def may_pass(
    epoch_mjd_tdb: Floats, states: Floats, weights: Floats, last_mjd_tdb: Floats
) -> NDArray[np.bool_]:
    """From a few samples of each body, whether any orbit that fits may come within CLOSE_KM."""
    crossing = np.vecdot(weights, perihelia_au(states) < EARTH_CROSSING_AU) > LEAST_PROBABILITY
    body, sample = np.nonzero(crossing[:, None] & (weights > NEGLIGIBLE_WEIGHT))
    orbits = Orbits(epoch_mjd_tdb[body], states[body, sample], np.zeros((len(body), 6, 6)))
    found = close_approaches(orbits, orbits.epoch_mjd_tdb, last_mjd_tdb[body] + LOOKAHEAD_DAYS)
    least_au = np.full(weights.shape, CLOSE_AU)
    np.minimum.at(least_au, (body[found["orbit"]], sample[found["orbit"]]), found["distance_au"])
    mean = np.vecdot(weights, least_au)
    sigma = np.sqrt(np.vecdot(weights, (least_au - mean[:, None]) ** 2))
    return least_au.min(axis=1, initial=CLOSE_AU) - _UNSAMPLED_SIGMAS * sigma < CLOSE_KM / AU_KM


def perihelia_au(states: Floats) -> Floats:
    momentum, eccentricity = conserved_vectors(states)
    return np.vecdot(momentum, momentum) / (GM_SUN * (1 + np.linalg.norm(eccentricity, axis=-1)))


def _total(weights: Floats) -> float:
    return min(round(float(weights.sum()), 9), 1.0)


def _quantiles(values: Floats, weights: Floats, *shares: float) -> Floats:
    return np.quantile(values, shares, weights=weights, method="inverted_cdf")


def _utc(mjd_tdb: Floats) -> Floats:
    return tt_to_utc(tdb_to_tt(mjd_tdb))
