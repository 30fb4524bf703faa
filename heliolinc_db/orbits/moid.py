"""The minimum orbit intersection distance (MOID) between a conic and the Earth's orbit.

The Earth's orbit is nearly a circle, so its nearest point to any place follows from two Newton
steps. That leaves a function of the body's true anomaly alone. It is walked in steps that shrink
with the distance, so that two minima which lie close together are told apart, and each minimum is
then bisected. The Earth's orbit is the geocentre's own osculating one at the epoch, as JPL's is.
"""

import math

import numpy as np

from heliolinc_db.compiled import Record, helper, kernel
from heliolinc_db.orbits.elements import conserved_vectors
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import GM_SUN

# Our choices.
_STEP_OF_DISTANCE = 0.5  # along the orbit, as a share of the distance from the Earth's orbit
_STEP_OF_RADIUS = 0.2  # and at most this share of the distance from the Sun
_LEAST_STEP_AU = 1e-3  # Two minima that are closer differ by under 1e-6 au.
_TOLERANCE_AU = 1e-9
_MOST_STEPS = 100_000
_BISECTIONS = 50
_BEYOND_PERIHELION_AU = 2.1  # Past the Earth's orbit's diameter, no point is nearer than q's.

_PAIR = np.dtype(
    [
        ("p_au", "f8"),  # the body's semi-latus rectum
        ("e", "f8"),
        ("apse", "f8", 3),  # unit vectors to its perihelion and 90 degrees on, in the Earth's axes
        ("ahead", "f8", 3),
        ("earth_p_au", "f8"),
        ("earth_e", "f8"),
    ]
)


def earth_moid_au(states: Floats, earth_states: Floats) -> Floats:
    """From rows of six, with the Earth's at the same epochs."""
    pairs = np.empty(len(states), _PAIR)
    pairs["p_au"], pairs["e"], axes = _conic(states)
    pairs["earth_p_au"], pairs["earth_e"], earth_axes = _conic(earth_states)
    pairs["apse"] = np.vecdot(earth_axes, axes[:, None, 0])
    pairs["ahead"] = np.vecdot(earth_axes, axes[:, None, 1])
    moids = np.empty(len(states))
    _walk(pairs, moids)
    return moids


def _conic(states: Floats) -> tuple[Floats, Floats, Floats]:
    """The semi-latus rectum, the eccentricity, and the axes: perihelion, 90 degrees on, pole."""
    momentum, eccentricity = conserved_vectors(states)
    h = np.linalg.norm(momentum, axis=1)
    e = np.linalg.norm(eccentricity, axis=1)
    pole = momentum / h[:, None]
    ahead = np.cross(pole, np.where(e[:, None] > 1e-12, eccentricity, states[:, :3]))
    ahead /= np.linalg.norm(ahead, axis=1, keepdims=True)
    return h * h / GM_SUN, e, np.stack([np.cross(ahead, pole), ahead, pole], axis=1)


@helper
def _separation(pair: Record, anomaly: float) -> tuple[float, bool, float, float]:
    """At a true anomaly: the distance from the Earth's orbit, whether it is falling, the distance
    from the Sun, and the orbit's length for each radian.
    """
    cos, sin = math.cos(anomaly), math.sin(anomaly)
    r = pair.p_au / (1 + pair.e * cos)
    a = pair.earth_p_au / (1 - pair.earth_e**2)
    b = math.sqrt(a * pair.earth_p_au)
    x = r * (cos * pair.apse[0] + sin * pair.ahead[0]) + a * pair.earth_e  # from the centre
    y = r * (cos * pair.apse[1] + sin * pair.ahead[1])
    z = r * (cos * pair.apse[2] + sin * pair.ahead[2])
    # The nearest point (a c, b s) solves a x s - b y c - (a^2 - b^2) s c = 0, with c^2 + s^2 = 1.
    focal = a * a - b * b
    length = math.sqrt((a * x) ** 2 + (b * y) ** 2)
    c, s = (a * x / length, b * y / length) if length > 0 else (0.0, 1.0)
    for _ in range(2):
        turn = (b * y * c - a * x * s + focal * s * c) / max(
            length - focal * (c * c - s * s), focal
        )
        shrink = 1 / math.sqrt(1 + turn * turn)
        c, s = (c - turn * s) * shrink, (s + turn * c) * shrink
    gap = x - a * c, y - b * s, z
    slope = 0.0
    for axis in range(3):
        slope += gap[axis] * ((pair.e + cos) * pair.ahead[axis] - sin * pair.apse[axis])
    stretch = r * r * math.sqrt((pair.e + cos) ** 2 + sin * sin) / pair.p_au
    return math.sqrt(gap[0] ** 2 + gap[1] ** 2 + z * z), slope < 0, r, stretch


@helper
def _minimum_between(pair: Record, before: float, after: float) -> float:
    """A miss of w along the orbit adds at most w^2 / 2d to the distance d."""
    distance = math.nan
    for _ in range(_BISECTIONS):
        middle = (before + after) / 2
        distance, is_falling, _r, stretch = _separation(pair, middle)
        before, after = (middle, after) if is_falling else (before, middle)
        if ((after - before) * stretch) ** 2 < _TOLERANCE_AU * max(distance, _TOLERANCE_AU):
            break
    return distance


@kernel
def _walk(pairs: Record, moids: Floats) -> None:
    for k in range(len(pairs)):
        pair = pairs[k]
        farthest_au = pair.p_au / (1 + pair.e) + _BEYOND_PERIHELION_AU
        end = math.acos(max((pair.p_au / farthest_au - 1) / pair.e, -1.0))
        anomaly = -end
        distance, was_falling, r, stretch = _separation(pair, anomaly)
        least = distance
        for _ in range(_MOST_STEPS):
            if not anomaly < end:
                break
            step_au = min(max(_STEP_OF_DISTANCE * distance, _LEAST_STEP_AU), _STEP_OF_RADIUS * r)
            before = anomaly
            anomaly = min(anomaly + step_au / stretch, end)
            distance, is_falling, r, stretch = _separation(pair, anomaly)
            least = min(least, distance)
            if was_falling and not is_falling:
                least = min(least, _minimum_between(pair, before, anomaly))
            was_falling = is_falling
        moids[k] = least
