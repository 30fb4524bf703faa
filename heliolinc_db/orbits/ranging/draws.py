"""A few samples for each of many least-squares orbits, drawn from their covariances.

The orbits that fit a short arc lie on a curved sheet, which no covariance of a Cartesian state
describes. They are nearly Gaussian in the parameters of `orbits/fit.py`, which hold the inverse
distance, so that is where they are drawn. A linear change d of the state is then the finite change

    d / (1 - d . u / distance)

where u points from the geocentre to the body. Other families of orbits need `sampling.py`.
"""

import numpy as np

from heliolinc_db.orbits.encounters import Orbits
from heliolinc_db.orbits.ranging.population import densities
from heliolinc_db.orbits.ranging.sampling import USUAL_V_MAG, deviates
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.photometry import v_minus_h_each
from heliolinc_db.sky.planets import EARTH

_FARTHEST_STRETCH = 20.0  # A draw that is so many times farther, or past infinity, is left out.


def draw_states(orbits: Orbits, earth_states: Floats, count: int) -> tuple[Floats, Floats]:
    """[orbit, draw] of states, and of weights that are 1 or 0. They are the same every time."""
    sigmas = np.sqrt(np.diagonal(orbits.covariances, axis1=1, axis2=2))
    correlations = orbits.covariances / (sigmas[:, :, None] * sigmas[:, None])
    variances, axes = np.linalg.eigh(np.nan_to_num(correlations))
    roots = sigmas[:, :, None] * axes * np.sqrt(np.maximum(variances, 0))[:, None]
    changes = deviates(count, 6) @ roots.swapaxes(1, 2)
    lines = orbits.states[:, :3] - earth_states[:, :3]
    nearness = 1 - (changes[..., :3] @ (lines / np.vecdot(lines, lines)[:, None])[..., None])
    changes /= np.maximum(nearness, 1 / _FARTHEST_STRETCH)
    changes += orbits.states[:, None]
    return changes, (nearness[..., 0] > 1 / _FARTHEST_STRETCH).astype(float)


def weighed_draws(
    orbits: Orbits, h_mag: Floats, bodies: Floats, count: int
) -> tuple[Floats, Floats]:
    """The same states, weighed by the population. `bodies` has the planets at each epoch.

    The volume of positions and velocities in one of the fit's parameters grows as distance^7.
    """
    states, weights = draw_states(orbits, bodies[:, EARTH], count)
    places = np.concatenate([orbits.states[:, None, :3], states[..., :3]], axis=1)
    lines = places - bodies[:, None, EARTH, :3]
    dimming = v_minus_h_each(places.reshape(-1, 3), lines.reshape(-1, 3)).reshape(len(lines), -1)
    v_mag = np.nan_to_num(h_mag[:, None] + dimming[:, :1], nan=USUAL_V_MAG)
    weights *= np.nan_to_num(densities(states, v_mag - dimming[:, 1:], bodies))
    weights *= np.vecdot(lines, lines)[:, 1:] ** 3.5
    weights[~(weights.sum(axis=1) > 0)] = 1.0  # The population has nothing like it.
    return states, weights / weights.sum(axis=1, keepdims=True)
