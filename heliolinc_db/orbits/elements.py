"""Osculating elements, heliocentric and ecliptic J2000, to and from states.

They are the cometary set, which is regular for ellipses, parabolas and hyperbolas alike.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliolinc_db.orbits.kepler import kepler_states
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import GM_SUN
from heliolinc_db.sky.directions import to_ecliptic, to_equatorial

ELEMENTS = np.dtype(
    [(name, "f8") for name in ("q_au", "e", "i_deg", "node_deg", "argperi_deg", "peri_mjd_tdb",
                               "a_au", "mean_anomaly_deg")]
)  # fmt: skip
"""The last two follow from the others. The mean anomaly is NaN unless the orbit is bound."""
ElementArray = NDArray[np.void]


def conserved_vectors(states: Floats) -> tuple[Floats, Floats]:
    """The angular momentum and the eccentricity vector, in the states' own frame."""
    x, v = states[..., :3], states[..., 3:]
    momentum = np.cross(x, v)
    return momentum, np.cross(v, momentum) / GM_SUN - x / np.linalg.norm(x, axis=-1, keepdims=True)


def elements_of(states: Floats, epoch_mjd_tdb: ArrayLike) -> ElementArray:
    x = to_ecliptic(states[:, :3])
    momentum, towards_perihelion = map(to_ecliptic, conserved_vectors(states))
    h, e = np.linalg.norm(momentum, axis=1), np.linalg.norm(towards_perihelion, axis=1)
    node = np.arctan2(momentum[:, 0], -momentum[:, 1])
    ascending = np.stack([np.cos(node), np.sin(node), np.zeros_like(node)], axis=1)
    ahead = np.cross(momentum / h[:, None], ascending)

    def from_node(vectors: Floats) -> Floats:
        return np.arctan2(np.vecdot(vectors, ahead), np.vecdot(vectors, ascending))

    q = h * h / (GM_SUN * (1 + e))
    argperi = from_node(towards_perihelion)
    days = _days_since_perihelion(q, e, from_node(x) - argperi)
    out = np.empty(len(states), ELEMENTS)
    out["q_au"], out["e"] = q, e
    out["peri_mjd_tdb"] = np.asarray(epoch_mjd_tdb) - days
    out["i_deg"] = np.degrees(np.arctan2(np.hypot(momentum[:, 0], momentum[:, 1]), momentum[:, 2]))
    out["node_deg"], out["argperi_deg"] = np.degrees(node) % 360, np.degrees(argperi) % 360
    out["a_au"] = q / np.where(e == 1, np.nan, 1 - e)
    motion = np.sqrt(GM_SUN / np.where(e < 1, out["a_au"], np.nan) ** 3)
    out["mean_anomaly_deg"] = np.degrees(motion * days) % 360
    return out


def _days_since_perihelion(q: Floats, e: Floats, true_anomaly: Floats) -> Floats:
    """Kepler's equation from perihelion, t = q s + GM e s^3 c3(beta s^2), for any eccentricity."""
    tangent = np.tan(true_anomaly / 2)
    shape = tangent**2 * (1 - e) / (1 + e)  # tan^2(E/2), or -tanh^2(F/2)
    root = np.sqrt(np.maximum(abs(shape), 1e-30))
    half = np.where(shape > 0, np.arctan(root), np.arctanh(np.minimum(root, 1 - 1e-16)))
    s = 2 * tangent * half / root * np.sqrt(q / (GM_SUN * (1 + e)))
    angle = 2 * half
    exact = np.where(shape > 0, angle - np.sin(angle), np.sinh(angle) - angle) / angle**3
    c3 = np.where(angle < 0.01, 1 / 6 - np.sign(shape) * angle**2 / 120, exact)
    return q * s + GM_SUN * e * s**3 * c3


def states_of(elements: ElementArray, epoch_mjd_tdb: ArrayLike) -> Floats:
    """States at the epochs at which the elements osculate. Only the first six fields are read."""
    node, peri, tilt = (np.radians(elements[name]) for name in ("node_deg", "argperi_deg", "i_deg"))
    ascending = np.stack([np.cos(node), np.sin(node), np.zeros_like(node)])
    ahead = np.stack([-np.sin(node) * np.cos(tilt), np.cos(node) * np.cos(tilt), np.sin(tilt)])
    q = elements["q_au"]
    speed = np.sqrt(GM_SUN * (1 + elements["e"]) / q)
    x = q * (np.cos(peri) * ascending + np.sin(peri) * ahead)
    v = speed * (np.cos(peri) * ahead - np.sin(peri) * ascending)
    at_perihelion = np.hstack([to_equatorial(x.T), to_equatorial(v.T)])
    return kepler_states(at_perihelion, np.asarray(epoch_mjd_tdb) - elements["peri_mjd_tdb"])


def linearised(
    function: Callable[[Floats], Floats], states: Floats, angles: tuple[int, ...] = ()
) -> tuple[Floats, Floats]:
    """A function of states, and its Jacobian. The columns listed in `angles` wrap at 2 pi."""
    sizes = 1e-7 * np.repeat(np.linalg.norm(states.reshape(-1, 2, 3), axis=2), 3, axis=1)
    values = function(states)
    changes = np.stack([function(states + sizes * axis) - values for axis in np.eye(6)], axis=2)
    changes[:, angles] = (changes[:, angles] + np.pi) % (2 * np.pi) - np.pi
    return values, changes / sizes[:, None]


def element_sigmas(states: Floats, covariances: Floats) -> dict[str, Floats]:
    """Linear one-sigma errors of a_au, q_au, e and i_deg."""
    names = ("a_au", "q_au", "e", "i_deg")

    def chosen(states: Floats) -> Floats:
        momentum, towards_perihelion = conserved_vectors(states)
        e = np.linalg.norm(towards_perihelion, axis=1)
        q = np.vecdot(momentum, momentum) / (GM_SUN * (1 + e))
        x, y, z = to_ecliptic(momentum).T
        tilt = np.degrees(np.arctan2(np.sqrt(x * x + y * y), z))
        return np.column_stack([q / np.where(e == 1, np.nan, 1 - e), q, e, tilt])

    jacobians = linearised(chosen, states)[1]
    variances = np.vecdot(jacobians @ covariances, jacobians)
    return dict(zip(names, np.sqrt(np.maximum(variances, 0)).T, strict=True))
