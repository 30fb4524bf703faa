"""The odds, against quadrature and sampling."""

import numpy as np
import pytest

from heliolinc_db.linking.odds.doubt import weigh_doubt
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
from heliolinc_db.sky.constants import ARCSEC, GM_SUN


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
    weigh_doubt(scratch.fit, belt.index, scratch.evidence)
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
