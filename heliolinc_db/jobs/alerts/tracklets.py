"""Screening unlinked tracklets for impacts, so that a warning can come on the first night.

On one night only parallax shows that a body is near, by bending its track. But a bad measurement
bends a track too, and bad measurements are far commoner than impactors. So three accounts of a
tracklet are weighed, each by how many such tracklets it would give:

1. one body, measured as well as stated;
2. one body, with errors as large as its scatter about a straight line;
3. unrelated detections, unless the observer named it.

Only the first can hit. The numbers here are our choice.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.odds.magnitudes import mag_log_odds
from heliolinc_db.linking.region.density import MagnitudeCounts
from heliolinc_db.linking.region.errors import ErrorModel
from heliolinc_db.linking.region.exposures import Exposures
from heliolinc_db.linking.region.observations import arrange_observations
from heliolinc_db.orbits.astrometry import AstrometryArray, unstated_variance
from heliolinc_db.orbits.encounters import LOOKAHEAD_DAYS
from heliolinc_db.orbits.ranging.fates import IMPACT_DAYS, LEAST_PROBABILITY, fate_of
from heliolinc_db.orbits.ranging.sampling import Samples, sample_orbits
from heliolinc_db.ragged import Floats, Ints, group_numbers, lookup, pick, run_starts
from heliolinc_db.sky.constants import DEGREE
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.pixels import coarsen
from heliolinc_db.sky.planets import Planets
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import encounters
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.nights import present_mjd, read_nights
from heliolinc_db.store.observations.regions import (
    Bounds,
    read_observations,
    read_region,
    runs_of_nights,
)
from heliolinc_db.store.observations.tracklets import read_members

BADLY_MEASURED_SHARE = 0.1  # of tracklets, for each factor of e in their errors
FAST_RATE = 100 * DEGREE  # a day. A straight track that is slower hits with under 1%.
# Before its bend is seen, a tracklet hits with at most this chance at that rate, a slower one with
# less as the square of its rate, and none with less than the last.
_IMPACTOR_SHARE, _IMPACTOR_RATE, _LEAST_SHARE = 1e-3, 3 * DEGREE, 1e-5
_AROUND_ORDER = 4  # Pixels of 3.7 degrees show how crowded its exposures are.


def screen_tracklets(connection: Connection, after_revision: int) -> None:
    """Those of the recent nights that have changed. Their passes go into earth_encounters."""
    nights = read_nights(connection)
    is_recent = nights["night"] >= (present_mjd(connection) or 0.0) - IMPACT_DAYS
    nights = nights[is_recent & (nights["revision"] > after_revision)]
    encounters.forget_tracklets(connection, np.zeros(0, np.int64))
    for bounds, _ in runs_of_nights(nights) if len(nights) else ():
        free = encounters.free_tracklets(connection, bounds, after_revision, FAST_RATE / DEGREE)
        if len(free):
            encounters.forget_tracklets(connection, free["tracklet_id"])
            _screen(connection, free, read_error_model(connection))


def _screen(connection: Connection, free: NDArray[np.void], errors: ErrorModel) -> None:
    members = read_members(connection, free["tracklet_id"])
    tracklet = lookup(free["tracklet_id"], members["tracklet_id"])
    stored = read_observations(connection, members["observation_id"], free["lunation"][tracklet])
    if not len(stored):
        return
    times = np.append(stored["mjd_utc"], stored["mjd_utc"] + LOOKAHEAD_DAYS)
    planets = planets_around(times, gap_days=2 * LOOKAHEAD_DAYS)
    seen = arrange_observations(stored, errors, planets)
    rows = seen.rows_of(members["observation_id"])
    order = np.lexsort((rows, tracklet))
    order = order[rows[order] >= 0]
    tracklet, rows = tracklet[order], rows[order]
    starts = run_starts(tracklet)
    is_suspect, scatter = _suspects(pick(seen.astrometry, rows), starts)
    for k in np.flatnonzero(is_suspect):
        own = rows[starts[k] : starts[k + 1]]
        astrometry = pick(seen.astrometry, own)
        if (samples := sample_orbits(astrometry, planets)) is None:
            continue
        fate = fate_of(samples, planets, astrometry["mjd_tdb"][-1])
        if fate.pass_probability < LEAST_PROBABILITY:
            continue
        row = free[tracklet[starts[k]]]
        rivals = [_if_badly_measured(astrometry, planets, samples, scatter[k])]
        if not row["is_named"]:
            rivals.append(_if_unrelated(connection, pick(seen.stored, own), errors, planets))
        real = math.exp(samples.log_evidence - np.logaddexp.reduce([samples.log_evidence, *rivals]))
        body = {"tracklet_id": int(row["tracklet_id"])}
        encounters.insert_encounter(connection, body, real, fate)


def _suspects(seen: AstrometryArray, starts: Ints) -> tuple[NDArray[np.bool_], Floats]:
    """Which runs of observations are worth sampling, and their scatter about a line in sigmas.

    A parabola fits at least as well as a near body does, which bounds what the bend can add.
    """
    first, last = starts[:-1], starts[1:] - 1
    run = group_numbers(starts)
    span_days = seen["mjd_tdb"][last] - seen["mjd_tdb"][first]
    moved = np.linalg.norm(seen["direction"][last] - seen["direction"][first], axis=1)
    rate = moved / np.maximum(span_days, 1e-6)
    times = (seen["mjd_tdb"] - seen["mjd_tdb"][first][run]) / np.maximum(span_days, 1e-6)[run]
    variances = np.minimum(seen["sigma_east"], seen["sigma_north"]).astype(float) ** 2
    variances += unstated_variance.py_func(0.0, 0.0, 0.0)  # type: ignore[attr-defined]
    # A great circle is straight on the plane that touches the sky at its middle.
    middle = (seen["direction"][first] + seen["direction"][last])[run]
    middle /= np.linalg.norm(middle, axis=1, keepdims=True)
    flat = seen["direction"] / np.vecdot(seen["direction"], middle)[:, None]
    offsets = (flat - flat[first][run]) / np.sqrt(variances)[:, None]
    powers = times[:, None] ** np.arange(3) / np.sqrt(variances)[:, None]
    line, parabola = (_chi2(powers[:, :count], offsets, starts) for count in (2, 3))
    freedom = np.maximum(2 * np.diff(starts) - 4, 1)
    scatter = np.sqrt(np.maximum(line / freedom, 1))
    log_bent = -np.minimum(parabola, freedom * (1 + np.log(np.maximum(parabola / freedom, 1)))) / 2
    log_straight = np.logaddexp(
        -line / 2, math.log(BADLY_MEASURED_SHARE) - freedom * (np.log(scatter) + 0.5)
    )
    share = np.maximum(_IMPACTOR_SHARE * np.minimum(rate / _IMPACTOR_RATE, 1) ** 2, _LEAST_SHARE)
    is_bent = np.log(share) + log_bent - log_straight > math.log(10 * LEAST_PROBABILITY)
    return (span_days > 0) & (is_bent | (rate > FAST_RATE)), scatter


def _chi2(powers: Floats, offsets: Floats, starts: Ints) -> Floats:
    """Of each run, about the polynomial in time that fits it best."""
    normal = np.add.reduceat(powers[:, :, None] * powers[:, None], starts[:-1])
    pull = np.add.reduceat(powers[:, :, None] * offsets[:, None], starts[:-1])
    fitted = (powers[:, None] @ (np.linalg.pinv(normal) @ pull)[group_numbers(starts)])[:, 0]
    return np.add.reduceat(np.vecdot(offsets - fitted, offsets - fitted), starts[:-1])


def _if_badly_measured(
    astrometry: AstrometryArray, planets: Planets, samples: Samples, scatter: float
) -> float:
    """The logarithm of the evidence for the second account."""
    blurred = astrometry.copy()
    for name in ("sigma_east", "sigma_north"):
        blurred[name] *= scatter
    rival = sample_orbits(blurred, planets) if scatter > 1 else samples
    return math.log(BADLY_MEASURED_SHARE) + (rival or samples).log_evidence


def _if_unrelated(
    connection: Connection, stored: NDArray[np.void], errors: ErrorModel, planets: Planets
) -> float:
    """The same for the third, with the densities of `linking/tracklets/false_alarms.py`."""
    night = int(stored["night"][0])
    pixels = np.unique(coarsen(stored["healpix"], _AROUND_ORDER))
    near = read_region(connection, Bounds(night, night, pixels, _AROUND_ORDER))
    around = arrange_observations(
        pick(near, near["station"] == stored["station"][0]), errors, planets
    )
    rows = around.rows_of(stored["observation_id"])
    counted = np.ones(len(around), bool)
    counted[rows] = False
    density = Exposures(around).background_of(counted).density[rows]
    mags = around.astrometry["v_mag"]
    mag_density = MagnitudeCounts(mags, np.zeros(len(around), np.int64)).density(counted)[rows]
    log_evidence = np.log(density.astype(float)).sum() + math.log(mag_density[0])
    for k, row in enumerate(rows[1:], 1):
        change = float(mags[row] - mags[rows[k - 1]])
        sigma = float(around.astrometry["sigma_mag"][row])
        log_evidence -= mag_log_odds(change, sigma, 1, float(mag_density[k]))
    return float(log_evidence)
