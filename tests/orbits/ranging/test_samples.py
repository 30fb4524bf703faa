"""Sampled orbits, against simulated truth and the observed rate of impacts."""

import numpy as np
import pytest

from heliolinc_db.orbits.astrometry import ASTROMETRY
from heliolinc_db.orbits.elements import elements_of
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.orbits.ranging.estimate import estimate_orbit, sigmas_of
from heliolinc_db.orbits.ranging.fates import _may_reach
from heliolinc_db.orbits.ranging.population import densities
from heliolinc_db.orbits.ranging.sampling import sample_orbits
from heliolinc_db.orbits.satellites import GM_SYSTEMS, planet_states
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import draw_bodies, opposition
from heliolinc_db.sky.constants import ARCSEC, EARTH_RADIUS_AU, KM_PER_S
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.sky.observers import observer_positions
from heliolinc_db.sky.planets import earth_states, planets_between
from heliolinc_db.sky.timescales import utc_to_tdb

EPOCH = 61000.3
PLANETS = planets_between(EPOCH - 10, EPOCH + 60)
SHAPE = ("q_au", "e", "i_deg")


def astrometry_of(rng, body, visits):
    detections = survey.observe_bodies(rng, body[None], visits)
    seen = np.zeros(len(visits), ASTROMETRY)
    seen["mjd_tdb"] = utc_to_tdb(visits["mjd_utc"])
    seen["direction"] = unit_vectors(detections["ra_deg"], detections["dec_deg"])
    seen["observer"] = observer_positions(PLANETS, visits["mjd_utc"], visits)
    seen["sigma_east"] = seen["sigma_north"] = visits["sigma_arcsec"] * ARCSEC
    seen["v_mag"] = detections["mag"]
    return seen


def errors_in_sigmas(counts, visits):
    """Of q, e and i, for each body. No least-squares orbit helps the scan."""
    rng = np.random.default_rng(4)
    errors = []
    for body in draw_bodies(rng, opposition(EPOCH, 25), counts):
        estimate = estimate_orbit(astrometry_of(rng, body, visits), PLANETS)
        epoch = estimate.samples.epoch_mjd_tdb
        true = propagate(PLANETS, body["state"][None], body["epoch_mjd_tdb"], epoch)[0]
        ours, true = elements_of(np.vstack([estimate.state, true]), epoch)
        sigmas = sigmas_of(estimate)
        errors.append([abs(ours[name] - true[name]) / sigmas[name] for name in SHAPE])
    return np.array(errors)


def test_one_nights_sigmas_hold_the_truth():
    counts = {"main-belt": 12, "neo": 12, "trojan": 2, "tno": 4}
    errors = errors_in_sigmas(counts, survey.nightly_visits([61000], per_night=3))
    assert (errors.max(axis=1) > 3).sum() <= 2


def test_three_nights_sigmas_are_not_padded():
    counts = dict.fromkeys(("main-belt", "neo", "centaur", "tno", "retrograde", "interstellar"), 5)
    errors = errors_in_sigmas(counts, survey.nightly_visits([60997, 61000, 61006]))
    assert 0.4 < np.median(errors) < 1 and (errors.max(axis=1) > 3).sum() <= 2


def test_both_families_of_a_distant_body_are_sampled():
    """At opposition, a few nights fit a prograde orbit and a retrograde one."""
    rng = np.random.default_rng(0)
    (body,) = draw_bodies(rng, opposition(EPOCH, 1), {"tno": 1})
    samples = sample_orbits(
        astrometry_of(rng, body, survey.nightly_visits([61000, 61001])), PLANETS
    )
    is_retrograde = elements_of(samples.states, EPOCH)["i_deg"] > 90
    assert is_retrograde.any() and samples.weights @ is_retrograde < 0.1
    assert samples.weights.sum() == pytest.approx(1) and 1 / (samples.weights**2).sum() > 300


def test_the_population_hits_the_earth_as_often_as_meteoroids_do():
    """Some 30 a year are over a metre wide, which is H = 32.75, and they come at about 20 km/s."""
    rng = np.random.default_rng(0)
    bodies = planet_states(PLANETS, EPOCH)[0]
    count, fastest = 40_000, 75 * KM_PER_S
    up, heading = rng.normal(size=(2, count, 3))
    up /= np.linalg.norm(up, axis=1, keepdims=True)
    heading /= np.linalg.norm(heading, axis=1, keepdims=True)
    escape = np.sqrt(2 * GM_SYSTEMS[0] / EARTH_RADIUS_AU)
    speeds = rng.uniform(escape, fastest, count)
    states = bodies[0] + np.hstack([EARTH_RADIUS_AU * up, speeds[:, None] * heading])
    larger = sum(densities(states, h_mag, bodies) for h_mag in np.arange(32.5, 24, -0.5)) / 2
    each = larger * np.pi * EARTH_RADIUS_AU**2 * speeds * 4 * np.pi * speeds**2 * (fastest - escape)
    assert 10 < 365.25 * each.mean() < 90
    assert 15 < np.average(speeds, weights=each) / KM_PER_S < 25


def test_no_impactor_is_screened_out():
    rng = np.random.default_rng(1)
    count = 300
    down = rng.normal(size=(count, 3))
    down /= np.linalg.norm(down, axis=1, keepdims=True)
    speeds = np.hypot(11.2, 10 ** rng.uniform(-0.3, 1.8, (count, 1))) * KM_PER_S
    at_impact = earth_states(PLANETS, np.array([EPOCH + 30]))
    at_impact = at_impact + np.hstack([-EARTH_RADIUS_AU * down, speeds * down])
    times = EPOCH + rng.uniform(0, 29.9, count)
    before = propagate(PLANETS, at_impact, EPOCH + 30, times)[0] - earth_states(PLANETS, times)
    assert _may_reach(before, 30.0).all()
