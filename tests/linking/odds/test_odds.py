"""The odds, against quadrature and sampling."""

import numpy as np
import pytest

from heliolinc_db.linking.odds.chance import compute_chance
from heliolinc_db.linking.odds.evidence import assess, log_integral
from heliolinc_db.linking.odds.population import (
    new_shares,
    orbit_density,
    set_shares,
    sideways_density,
)
from heliolinc_db.orbits.fit import GAMMA, displaced_state
from heliolinc_db.orbits.nbody import epoch_column
from heliolinc_db.orbits.normal import RESIDUAL, SIZE
from heliolinc_db.sky.constants import ARCSEC, AU_KM, DAY_SECONDS, GM_SUN


def test_an_unknown_velocity_is_integrated_out():
    x, v = (2.5, 0.3, 0.2), np.array([-1e-3, 0.01, 4e-3])
    axis = (0.8, 0.6, 0.0)
    shares = new_shares()
    set_shares(axis, shares)
    speeds = np.linspace(-6, 6, 401) * np.sqrt(GM_SUN / 2.5)
    densities = [orbit_density(x, tuple(v + s * np.array(axis)), 1.6, shares) for s in speeds]
    expected = np.trapezoid(densities, speeds)
    assert sideways_density(x, tuple(v), 1.6, shares, axis) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("n_nights", [3, 10])
def test_the_integral_over_orbits_agrees_with_sampling_all_six_parameters(belt, n_nights):
    scratch = belt.fitted(0, n_nights)
    trajectory, shares = scratch.fit.trajectory, scratch.evidence.shares
    lower = np.tril(scratch.evidence.total)
    normal = lower + np.tril(lower, -1).T
    covariance = np.linalg.inv(normal[:RESIDUAL, :RESIDUAL])
    best = covariance @ normal[RESIDUAL, :RESIDUAL]
    least_chi2 = normal[RESIDUAL, RESIDUAL] - best @ normal[RESIDUAL, :RESIDUAL]
    draws = np.random.default_rng(0).normal(size=(500, RESIDUAL))
    steps = best + draws @ np.linalg.cholesky(covariance).T
    fitted_range = np.linalg.norm(epoch_column(trajectory, GAMMA)[0])
    total = 0.0
    for step in steps[steps[:, GAMMA] > -1]:
        range_au = fitted_range / (1 + step[GAMMA])
        density = orbit_density(*displaced_state(trajectory, step), range_au, shares)
        # Each of three velocities scales with the range, and d(range) = range^2 d(1 / range).
        total += density * range_au**3 * range_au**2 / fitted_range
    log_volume = np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
    expected = np.log(total / len(steps)) + log_volume - least_chi2 / 2
    found = log_integral(trajectory, shares, lower.copy(), np.zeros(SIZE))
    assert found == pytest.approx(expected, abs=0.2)


def test_one_body_is_secure_and_each_night_adds_to_its_odds(belt):
    verdicts = [belt.fitted(0, n_nights).evidence.verdict[0] for n_nights in (2, 3, 4, 5)]
    assert (np.diff([verdict["log_odds"] for verdict in verdicts]) > 5).all()
    assert verdicts[-1]["chance"] < 1e-3


def test_observations_with_no_magnitudes_are_judged_from_python_as_in_compiled_code(belt):
    belt.index.astrometry["v_mag"] = np.nan
    scratch = belt.fitted(0, 4)
    verdict = scratch.evidence.verdict[0]
    compiled = verdict["chance"]
    assert assess(scratch.fit, belt.index, scratch.evidence)
    compute_chance(scratch.fit, belt.index, scratch.evidence)
    assert np.isnan(verdict["h_mag"])
    assert verdict["chance"] == pytest.approx(compiled, rel=1e-4)


def test_a_tracklet_with_a_wrong_rate_gains_nothing_by_calling_a_point_an_outlier(belt):
    last = np.flatnonzero((belt.body == 0) & (belt.night == 5))[1]
    log_odds = []
    for _ in range(12):
        log_odds.append(belt.fitted(0, 6).evidence.verdict[0]["log_odds"])
        belt.index.astrometry["direction"][last, 2] += 0.2 * ARCSEC
    assert log_odds[-1] < log_odds[0] - 5
    assert log_odds[-1] < min(log_odds) + 1


def test_no_orbit_of_the_searchs_domain_is_ruled_out():
    """Bodies from 10,000 km to 1,000 au away: bound to the Earth, to the Sun, or to neither."""
    rng = np.random.default_rng(0)
    km_s = DAY_SECONDS / AU_KM
    earth, earth_v = np.array([1.0, 0, 0]), 29.8 * km_s * np.array([0, 0.917, 0.398])
    shares = new_shares()
    for range_au in np.geomspace(7e-5, 1000, 60):
        direction, heading = (u / np.linalg.norm(u) for u in rng.normal(size=(2, 3)))
        x = earth + range_au * direction
        escape = np.sqrt(2 * GM_SUN / np.linalg.norm(x))
        velocities = [heading * escape * rng.random(), heading * np.hypot(escape, 150 * km_s)]
        velocities += [earth_v + heading * km_s] * int(range_au < 0.01)
        set_shares(tuple(direction), shares)
        for v in velocities:
            density = orbit_density(tuple(x), tuple(v), range_au, shares)
            # The share of all objects within an e-fold of its range and its speed.
            assert density * range_au * np.linalg.norm(v) ** 3 > 1e-18


def chance_of(belt, index):
    scratch = belt.fitted(0, 3)
    assert assess(scratch.fit, index, scratch.evidence)
    compute_chance(scratch.fit, index, scratch.evidence)
    return scratch.evidence.verdict[0]["chance"]


def test_a_linkage_is_doubted_more_in_a_sky_where_nothing_else_links(belt):
    belt.index.context["crowding"] *= 300
    usual = chance_of(belt, belt.index)
    assert chance_of(belt, belt.index._replace(linked_share=1e-5)) > 10 * usual
    belt.region.count_linked()
    assert belt.region.linked_share < 0.06
    belt.region.owner[belt.body < 45] = 0
    belt.region.count_linked()
    assert belt.region.linked_share == pytest.approx(0.75, abs=0.02)
