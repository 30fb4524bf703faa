"""Jupiter, Saturn, Uranus and Neptune, integrated from one state of DE440.

ERFA's analytic Jupiter can be 0.002 au out, which over twenty years leaves residuals of an
arcsecond or two on a main-belt orbit. These four, moving about the Sun and the inner planets taken
as one body, stay a hundred times closer to DE440 and need no data file.
"""

import threading

import numpy as np

from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import GM_BODIES, GM_SUN

INNER_COUNT = 5  # GM_BODIES begins with the Earth, the Moon, Mercury, Venus and Mars.
GM_INNER_SYSTEM = GM_SUN + GM_BODIES[:INNER_COUNT].sum()
STEP_DAYS = 16
_EPOCH_MJD_TDB = 58880
# ICRF, au and au/day, from the barycentre of the Sun and the inner planets (Park et al. 2021).
_AT_EPOCH = np.array(
    [
        (0.755701053097, -4.737134019494, -2.048862398291,
         0.00738308927525, 0.00139926419864, 0.00042004073424),
        (3.947463655853, -8.462104529301, -3.665279573109,
         0.00482802722707, 0.00209268260443, 0.00065658565452),
        (16.154515157747, 10.592554788328, 4.410824680738,
         -0.00229928936566, 0.00275886124127, 0.00124068058229),
        (29.262953776110, -5.536996878287, -2.994964588250,
         0.00064468496850, 0.00286672305263, 0.00115732525662),
    ]
)  # fmt: skip
_GM = GM_BODIES[INNER_COUNT:]
_steps = {1: [_AT_EPOCH], -1: [_AT_EPOCH]}  # the states so far, forwards and backwards
_extending = threading.Lock()


def _derivative(states: Floats) -> Floats:
    x = states[..., :3]
    inward = x / np.linalg.norm(x, axis=-1, keepdims=True) ** 3
    between = x[..., None, :, :] - x[..., :, None, :]
    towards = between / (np.linalg.norm(between, axis=-1) ** 3 + np.eye(len(_GM)))[..., None]
    acceleration = _GM @ towards - GM_INNER_SYSTEM * inward - (_GM @ inward)[..., None, :]
    return np.concatenate([states[..., 3:], acceleration], axis=-1)


def _runge_kutta(states: Floats, days: Floats | float) -> Floats:
    a = _derivative(states)
    b = _derivative(states + days / 2 * a)
    c = _derivative(states + days / 2 * b)
    return states + days / 6 * (a + 2 * b + 2 * c + _derivative(states + days * c))


def _at_step(number: int) -> Floats:
    way = 1 if number >= 0 else -1
    with _extending:
        known = _steps[way]
        while len(known) <= abs(number):
            known.append(_runge_kutta(known[-1], way * STEP_DAYS))
    return known[abs(number)]


def giant_states(mjd_tdb: Floats) -> Floats:
    """[time, planet, position and velocity], from the barycentre of the inner system."""
    steps = np.round((mjd_tdb - _EPOCH_MJD_TDB) / STEP_DAYS).astype(int)
    days = mjd_tdb - _EPOCH_MJD_TDB - steps * STEP_DAYS
    return _runge_kutta(np.array([_at_step(step) for step in steps.tolist()]), days[:, None, None])
