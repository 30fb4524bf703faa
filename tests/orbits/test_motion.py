"""Kepler's motion, elements and partial derivatives, against independent computations."""

import erfa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from heliolinc_db.orbits.elements import ELEMENTS, elements_of, states_of
from heliolinc_db.orbits.kepler import kepler_states
from heliolinc_db.orbits.propagate import observe, propagate
from heliolinc_db.simulation.bodies import POPULATIONS, draw_bodies, opposition
from heliolinc_db.sky.constants import AU_KM, GM_SUN, MJD_ZERO_JD
from heliolinc_db.sky.directions import east_north
from heliolinc_db.sky.planets import earth_states, planets_between

EPOCH = 60000.0
STEPS = np.repeat([1e-6, 1e-8], 3)
eccentricities = st.floats(0, 5) | st.sampled_from([0, 1 - 1e-9, 1, 1 + 1e-9])
states = st.builds(
    lambda *elements: states_of(np.array([(*elements, 0, 0)], ELEMENTS), EPOCH),
    st.floats(0.2, 50),
    eccentricities,
    st.floats(0, 180),
    st.floats(0, 360),
    st.floats(0, 360),
    st.floats(EPOCH - 1000, EPOCH + 1000),
)


def assert_same_state(found, expected, tolerance):
    for part in (slice(0, 3), slice(3, 6)):
        miss = np.linalg.norm(found[..., part] - expected[..., part])
        assert miss <= tolerance * np.linalg.norm(expected[..., part])


@given(states, st.floats(-200, 200))
def test_kepler_agrees_with_numerical_integration(state, days):
    def motion(_, y):
        return np.append(y[3:], -GM_SUN * y[:3] / np.linalg.norm(y[:3]) ** 3)

    integrated = solve_ivp(motion, (0, days), state[0], "DOP853", rtol=1e-12, atol=1e-15).y[:, -1]
    assert_same_state(kepler_states(state, days)[0], integrated, 1e-8)


@given(states, st.floats(-10_000, 10_000))
def test_kepler_goes_there_and_back(state, days):
    assert_same_state(kepler_states(kepler_states(state, days), -days), state, 1e-6)


@given(states)
def test_elements_round_trip(state):
    assert_same_state(states_of(elements_of(state, EPOCH), EPOCH), state, 1e-8)


@pytest.fixture(scope="module")
def setting():
    bodies = draw_bodies(
        np.random.default_rng(1), opposition(EPOCH, 30), dict.fromkeys(POPULATIONS, 2)
    )
    return planets_between(EPOCH - 400, EPOCH + 400), bodies["state"]


def differences(function, state):
    """Central differences in each part of the state, along a last axis."""
    shifts = np.diag(STEPS)
    return np.stack([function(state + s) - function(state - s) for s in shifts], -1) / (2 * STEPS)


def assert_same_partials(found, expected):
    scale = np.linalg.norm(expected, axis=1, keepdims=True)
    assert (abs(found - expected) < 1e-3 * scale).all()


@pytest.mark.parametrize("days", [-300, 5, 300])
def test_transition_matrices_match_finite_differences(setting, days):
    planets, state = setting
    _, partials = propagate(planets, state, EPOCH, EPOCH + days, partials=True)
    expected = differences(lambda s: propagate(planets, s, EPOCH, EPOCH + days)[0], state)
    assert_same_partials(partials, expected)


@pytest.mark.parametrize("days", [-300, 5, 300])
def test_partials_on_the_sky_match_finite_differences(setting, days):
    planets, state = setting
    earth = earth_states(planets, np.full(len(state), EPOCH + days))[:, :3]
    lines, partials = observe(planets, state, EPOCH, EPOCH + days, earth)
    axes = np.stack(east_north(lines), axis=1) / np.linalg.norm(lines, axis=1)[:, None, None]
    moved = differences(lambda s: observe(planets, s, EPOCH, EPOCH + days, earth)[0], state)
    assert_same_partials(partials, axes @ moved)


def test_the_earth_is_interpolated_to_metres():
    mjd = EPOCH + np.random.default_rng(0).uniform(0, 70, 200)
    ours = earth_states(planets_between(EPOCH, EPOCH + 70, "erfa"), mjd)[:, :3]
    assert np.linalg.norm(ours - erfa.epv00(MJD_ZERO_JD, mjd)[0]["p"], axis=1).max() * AU_KM < 0.01
