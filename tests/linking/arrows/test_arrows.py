"""Arrows and the paper's equations, against the true motion of simulated bodies."""

import numpy as np
import pytest

from heliolinc_db.linking.arrows.hypotheses import HYPOTHESIS
from heliolinc_db.linking.arrows.transform import arrow_values
from heliolinc_db.linking.search.paper.model import (
    ANGLES,
    GAMMA,
    GAMMA_DOT,
    RATES,
    Frames,
    Projected,
)
from heliolinc_db.linking.tracklets.attributables import Groups, attributables
from heliolinc_db.orbits.astrometry import ASTROMETRY
from heliolinc_db.orbits.propagate import observe
from heliolinc_db.simulation.bodies import POPULATIONS, draw_bodies, opposition
from heliolinc_db.simulation.survey import nightly_visits
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.observers import observer_positions
from heliolinc_db.sky.planets import earth_states, planets_between
from heliolinc_db.sky.timescales import utc_to_tdb

COUNT, REFERENCE = 20, 61000.0
PLANETS = planets_between(REFERENCE - 20, REFERENCE + 20)


def tracklets(population, night):
    """The true states at the reference time, and a noiseless tracklet of each."""
    bodies = draw_bodies(np.random.default_rng(0), opposition(REFERENCE, 5), {population: COUNT})
    visits = np.tile(nightly_visits([night], per_night=3), COUNT)
    seen = np.zeros(len(visits), ASTROMETRY)
    seen["mjd_tdb"] = utc_to_tdb(visits["mjd_utc"])
    seen["observer"] = observer_positions(PLANETS, visits["mjd_utc"], visits)
    seen["sigma_east"] = seen["sigma_north"] = 0.1 * ARCSEC
    which = np.repeat(np.arange(COUNT), 3)
    lines, _ = observe(
        PLANETS, bodies["state"], REFERENCE, seen["mjd_tdb"], seen["observer"], which
    )
    seen["direction"] = lines / np.linalg.norm(lines, axis=1, keepdims=True)
    return bodies["state"], Groups(np.arange(COUNT + 1) * 3, np.arange(3 * COUNT)), seen


@pytest.mark.parametrize("geocentric", [False, True])
@pytest.mark.parametrize("population", POPULATIONS)
def test_under_the_true_hypothesis_an_arrow_is_the_true_state(population, geocentric):
    states, groups, seen = tracklets(population, 60996)
    times = np.full(COUNT, REFERENCE)
    states = states - geocentric * earth_states(PLANETS, times)
    x, v = states[:, :3], states[:, 3:]
    cells = np.zeros(COUNT, HYPOTHESIS)
    cells["gamma"], cells["gamma_dot"] = np.vecdot(x, x) ** -0.5, np.vecdot(x, v) / np.vecdot(x, x)
    cells["half_gamma"], cells["half_gamma_dot"] = cells["gamma"] / 10, 1e-3
    cells["excess_speed"], cells["geocentric"] = np.inf, geocentric
    arrows = arrow_values(attributables(groups, seen, PLANETS), cells, times, PLANETS)
    miss = abs(arrows - states * cells["gamma"][:, None]).max(axis=0) / ARCSEC
    assert miss[:3].max() < 10 and miss[3:].max() < 3  # Arcseconds, and the same a day.


def test_the_gravity_models_approach_the_truth():
    states, groups, seen = tracklets("main-belt", 60986)
    direction, misses = states[:, :3].sum(axis=0), []
    for gravity in ("none", "quadratic", "series", "kepler", "nbody"):
        frame = Frames.towards(
            np.tile(direction, (COUNT, 1)), np.full(COUNT, REFERENCE), gravity, PLANETS
        )
        x, v = states[:, :3] @ frame.axes[0].T, states[:, 3:] @ frame.axes[0].T
        true = np.empty((COUNT, 6))
        true[:, ANGLES], true[:, RATES] = x[:, :2] / x[:, 2:], v[:, :2] / x[:, 2:]
        true[:, GAMMA], true[:, GAMMA_DOT] = 1 / x[:, 2], v[:, 2] / x[:, 2]
        np.testing.assert_allclose(frame.states(true), states, atol=1e-12)
        np.testing.assert_allclose(frame.orbits(states), true, atol=1e-12)
        misses.append(abs(Projected.of(groups, seen, frame).residuals(true)).mean() / ARCSEC)
    none, quadratic, series, kepler, nbody = misses
    assert none > quadratic > 10 * series and max(series, kepler) < 0.1 and nbody < 0.001
