"""Short steps agree with Kepler's equation solved in full, and so do their derivatives."""

import numpy as np
import pytest

from heliolinc_db.orbits.kepler import kepler_states
from heliolinc_db.orbits.short_steps import moved, short_step, varied
from heliolinc_db.sky.constants import GM_SUN


def random_state(rng):
    """From inside Mercury's aphelion outwards, bound or not."""
    r_au = 0.4 * 100 ** rng.random()
    x, v = rng.normal(size=(2, 3))
    speed = np.sqrt(GM_SUN / r_au) * rng.uniform(0.6, 1.8)
    return np.concatenate([x * r_au / np.linalg.norm(x), v * speed / np.linalg.norm(v)])


@pytest.mark.parametrize("seed", range(40))
def test_a_step_and_its_change_agree_with_keplers_equation(seed):
    rng = np.random.default_rng(seed)
    state = random_state(rng)
    days = rng.uniform(-15, 15) * min(np.linalg.norm(state[:3]), 1)
    change = (
        1e-6 * rng.normal(size=6) * np.repeat(np.linalg.norm([state[:3], state[3:]], axis=1), 3)
    )
    middle, ahead, behind = kepler_states([state, state + change, state - change], days)
    step = short_step(tuple(state[:3]), tuple(state[3:]), days)
    assert np.concatenate(moved(step, step.x0, step.v0)) == pytest.approx(middle, abs=2e-8)
    found = np.concatenate(varied(step, tuple(change[:3]), tuple(change[3:])))
    assert found == pytest.approx((ahead - behind) / 2, rel=1e-4, abs=1e-13)


def test_half_an_orbit_is_no_short_step():
    step = short_step((1.0, 0.0, 0.0), (0.0, np.sqrt(GM_SUN), 0.0), 183.0)
    assert np.isnan(moved(step, step.x0, step.v0)[0]).all()
