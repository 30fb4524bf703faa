"""Orbit similarity: linkages too far apart in time for either to predict the other.

They are compared in equinoctial elements, of which five barely change and the sixth, the mean
longitude, grows linearly. Two Gaussians there combine into a start for a joint fit
(Milani, La Spina, Sansaturio & Chesley 2000). The numbers here are our choice, and generous: a
joint fit confirms each proposal.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.limits import Limit, LimitLog
from heliolinc_db.orbits.elements import ELEMENTS, elements_of, linearised, states_of
from heliolinc_db.orbits.propagate import carry_covariance
from heliolinc_db.ragged import joined
from heliolinc_db.sky.constants import GM_SUN

Floats = NDArray[np.float64]

LEAST_GAP_DAYS = 60.0  # Across a shorter gap, prediction has had its chance.
LOOSEST_SIGMA = 0.06  # of the five slow elements together
NEIGHBOURS = 6
NEAREST = Limit(
    "nearest_orbits", NEIGHBOURS, "similar orbits tried in a join; an object may stay two linkages"
)
GATE_CHI2 = 25.0
NEAR_SIGMAS, NEAR_DRIFT = 4, 0.02  # a first cut on the slow elements: errors, and perturbations
_PAIRS_AT_ONCE = 50_000
_MOTION, _LONGITUDE = 0, 5
_SIGMA = _LONGITUDE  # Among the slow elements it takes that place.
_MOTION_UNIT = 4e-3  # radians a day: the main belt's, so that all five elements are of one size
# What the planets change, in a year and at most: mean motion (relative), eccentricity, plane.
_YEARLY_DRIFT = np.array([6e-4, 1e-3, 1e-3, 1e-4, 1e-4])
LARGEST_DRIFT = np.array([1.5e-3, 6e-3, 6e-3, 1e-3, 1e-3])

MATCH = np.dtype(
    [("first", "i8"), ("second", "i8"), ("chi2", "f8"), ("log_density", "f8"), ("state", "f8", 6)]
)
"""The density is that of their difference. The state is at the epoch of the first."""


def equinoctial(states: Floats) -> Floats:
    elements = elements_of(states, 0.0)
    node = np.radians(elements["node_deg"])
    perihelion = node + np.radians(elements["argperi_deg"])
    tilt = np.tan(np.radians(elements["i_deg"]) / 2)
    motion = np.sqrt(GM_SUN / abs(elements["a_au"]) ** 3) / _MOTION_UNIT
    shape = elements["e"] * [np.cos(perihelion), np.sin(perihelion)]
    plane = tilt * [np.cos(node), np.sin(node)]
    return np.column_stack(
        [motion, *shape, *plane, perihelion + np.radians(elements["mean_anomaly_deg"])]
    )


def states_of_equinoctial(values: Floats) -> Floats:
    motion, k, h, q, p, longitude = values.T
    elements, perihelion, node = np.empty(len(motion), ELEMENTS), np.arctan2(h, k), np.arctan2(p, q)
    motion = np.maximum(motion, 1e-4) * _MOTION_UNIT
    elements["e"] = np.minimum(np.hypot(h, k), 0.99)
    elements["q_au"] = np.cbrt(GM_SUN / motion**2) * (1 - elements["e"])
    elements["i_deg"], elements["node_deg"] = np.degrees([2 * np.arctan(np.hypot(p, q)), node])
    elements["argperi_deg"] = np.degrees(perihelion - node)
    elements["peri_mjd_tdb"] = -_wrap(longitude - perihelion) / motion
    return states_of(elements, 0.0)


def _wrap(angle: Floats) -> Floats:
    return (angle + math.pi) % (2 * math.pi) - math.pi


def with_errors(clusters: NDArray[np.void]) -> tuple[Floats, Floats]:
    values, jacobians = linearised(equinoctial, clusters["state"], angles=(_LONGITUDE,))
    return values, carry_covariance(jacobians, clusters["covariance"])


def slow_elements(clusters: NDArray[np.void]) -> Floats:
    """For each, the five slow elements and then their error together; NaN if it has none."""
    values, covariances = with_errors(clusters)
    sigma = np.sqrt(abs(np.einsum("nii->n", covariances[:, :_LONGITUDE, :_LONGITUDE])))
    values[:, _SIGMA] = np.where(np.isfinite(covariances).all(axis=(1, 2)), sigma, np.nan)
    return values


def neighbouring(
    orbits: NDArray[np.void], is_new: NDArray[np.bool_], limits: LimitLog
) -> NDArray[np.int64]:
    """Two rows of places in `orbits`, which has `slow_elements` and arcs. One of each is new."""
    values, sigma = orbits["elements"][:, :_SIGMA], orbits["elements"][:, _SIGMA]
    usable = np.flatnonzero(sigma < LOOSEST_SIGMA)
    if not is_new[usable].any():
        return np.zeros((2, 0), np.int64)
    from scipy.spatial import KDTree

    tree = KDTree(values[usable], balanced_tree=False)
    asking = usable[tree.indices]  # In the tree's own order, one question leads to the next.
    asking = asking[is_new[asking]]
    # The nearest is the orbit itself, and the last only shows whether the limit binds.
    found = tree.query(values[asking], NEIGHBOURS + 2, distance_upper_bound=3 * LOOSEST_SIGMA)[1]
    asker, rank = np.nonzero(found < len(usable))
    a = asking[asker]
    b = usable[found[asker, rank]]
    gap = np.maximum(
        *(orbits["first_mjd_utc"][x] - orbits["last_mjd_utc"][y] for x, y in ((a, b), (b, a)))
    )
    apart = np.linalg.norm(values[a] - values[b], axis=1)
    near = apart < NEAR_SIGMAS * np.hypot(sigma[a], sigma[b]) + NEAR_DRIFT
    tried = rank <= NEIGHBOURS
    limits.note(NEAREST, int((near & ~tried).sum()))
    return np.stack([a, b])[:, near & tried & (gap > LEAST_GAP_DAYS)]


def similar_orbits(clusters: NDArray[np.void], pairs: NDArray[np.int64]) -> NDArray[np.void]:
    """The MATCHes among these pairs of places in `clusters`, best first."""
    values, covariances = with_errors(clusters)
    pairs = np.unique(np.sort(pairs, axis=0), axis=1)
    parts = [
        combine(pairs[:, k : k + _PAIRS_AT_ONCE], values, covariances, clusters["epoch_mjd_tdb"])
        for k in range(0, pairs.shape[1], _PAIRS_AT_ONCE)
    ]
    matches = joined(parts, MATCH)
    return matches[np.argsort(matches["chi2"], kind="stable")]


def combine(
    pairs: NDArray[np.int64], values: Floats, covariances: Floats, epochs: Floats
) -> NDArray[np.void]:
    """Carry the second to the first's epoch, and weigh the two together where they agree."""
    first, second = pairs
    days = epochs[first] - epochs[second]
    advance = np.tile(np.eye(6), (len(first), 1, 1))
    advance[:, _LONGITUDE, _MOTION] = days * _MOTION_UNIT
    drift = np.minimum(_YEARLY_DRIFT * abs(days[:, None]) / 365, LARGEST_DRIFT)
    drift[:, _MOTION] *= values[second, _MOTION]
    drift = np.column_stack([drift, drift[:, _MOTION] * _MOTION_UNIT * days + drift[:, 1]])
    carried = carry_covariance(advance, covariances[second])
    total = covariances[first] + carried + drift[..., None] ** 2 * np.eye(6)
    miss = (advance @ values[second, :, None])[..., 0] - values[first]
    # Count whole turns as the combined mean motion would have them, not as the second's alone.
    slow = np.linalg.solve(total[:, :_LONGITUDE, :_LONGITUDE], miss[:, :_LONGITUDE, None])[..., 0]
    expected = np.vecdot(total[:, _LONGITUDE, :_LONGITUDE], slow)
    miss[:, _LONGITUDE] = expected + _wrap(miss[:, _LONGITUDE] - expected)
    weighted = np.linalg.solve(total, miss[..., None])
    chi2 = np.vecdot(miss, weighted[..., 0])
    good = chi2 < GATE_CHI2
    out = np.empty(good.sum(), MATCH)
    out["first"], out["second"], out["chi2"] = first[good], second[good], chi2[good]
    out["log_density"] = -(chi2[good] + np.linalg.slogdet(2 * math.pi * total[good])[1]) / 2
    out["state"] = states_of_equinoctial(
        (values[first] + (covariances[first] @ weighted)[..., 0])[good]
    )
    return out
