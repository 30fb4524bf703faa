"""Orbits of one apparition, and which other bodies each may be.

The MPC's files give such an orbit no covariance, and the lag of `orbits.py` is too rough to hold
for years. So its arc is observed anew: four places, computed from the orbit, stand in for the
observations behind it. Like those, they fix its direction then and leave its distance loose.

Bodies are then compared in equinoctial elements, as `linking/select/similarity.py` does. That only
ranks the pairs for the joint fit of `identification.py`.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from heliolinc_db.known.arcs import estimate_arcs
from heliolinc_db.known.identification import BODY, Arcs, Bodies, log_densities, own_covariances
from heliolinc_db.known.orbits import FLOOR_RAD, ListedArray, known_orbits
from heliolinc_db.linking.odds.magnitudes import USUAL_MAG_DENSITY, catalogue_log_odds
from heliolinc_db.linking.select.similarity import LARGEST_DRIFT, combine, equinoctial, with_errors
from heliolinc_db.orbits.astrometry import ASTROMETRY
from heliolinc_db.orbits.elements import element_sigmas, elements_of, linearised
from heliolinc_db.orbits.propagate import observe, propagate
from heliolinc_db.ragged import Floats, Ints, elements_of_runs, joined, pick
from heliolinc_db.sky.planets import Planets, earth_states
from heliolinc_db.workers import Workers

PAIR = np.dtype([("first", "i8"), ("second", "i8"), ("log_odds", "f8"), ("state", "f8", 6)])
"""Places among the bodies, and an orbit near both, at the first's epoch."""

# These are our choice. docs/performance.md has what they achieve.
N_PLACES = 4
NEIGHBOURS = 24  # of each point at which a body asks
MOST_STEPS = 3  # of those points, to each side along each of its two loosest axes
LEAST_ODDS = 1e-5  # of a pair that is worth a fit
_COVERED_SIGMAS = 2.5
_THIN_CHI2 = 30.0
_METRIC = np.array([1.0, 1.0, 1.0, 5.0, 5.0])  # A plane is better known than a size or a shape.
_BEND = 0.3  # An error of s along a loose axis leaves the ellipsoid by this times s squared.
_PIECE = 250  # bounds memory only


def observed_anew(planets: Planets, listed: ListedArray, workers: Workers) -> Arcs:
    """Each at the middle of its arc. The state is NaN if the orbit cannot be followed there.

    The places' errors are raised until the orbit's size is as uncertain as its U says, and again
    where the arc's dates are only estimated.
    """
    pieces = np.split(listed, range(_PIECE, len(listed), _PIECE))
    parts = workers.map(functools.partial(_observed_anew, planets), pieces)
    seen = joined([part.astrometry for part in parts], ASTROMETRY)
    bodies = joined([part.bodies for part in parts], BODY)
    return Arcs(bodies, seen, N_PLACES * np.arange(len(listed) + 1))


@np.errstate(invalid="ignore")
def _observed_anew(planets: Planets, listed: ListedArray) -> Arcs:
    orbits = known_orbits(listed)
    arcs = estimate_arcs(listed)
    days = np.maximum(arcs.last_mjd - arcs.first_mjd, 1)
    times = (arcs.first_mjd + 0.5)[:, None] + days[:, None] * np.linspace(0, 1, N_PLACES)
    bodies = np.zeros(len(listed), BODY)
    bodies["epoch_mjd_tdb"] = epochs = times.mean(axis=1)
    bodies["state"] = propagate(planets, orbits["state"], orbits["epoch_mjd_tdb"], epochs)[0]
    bodies["h_mag"] = listed["h"]
    seen = np.zeros(times.size, ASTROMETRY)
    seen["mjd_tdb"] = times.ravel()
    seen["observer"] = earth_states(planets, times.ravel())[:, :3]
    which = np.repeat(np.arange(len(listed)), N_PLACES)
    lines, _ = observe(planets, bodies["state"], epochs, seen["mjd_tdb"], seen["observer"], which)
    seen["direction"] = lines / np.linalg.norm(lines, axis=1, keepdims=True)
    seen["sigma_east"] = seen["sigma_north"] = FLOOR_RAD
    anew = Arcs(bodies, seen, N_PLACES * np.arange(len(listed) + 1))

    sigma_a_au = element_sigmas(bodies["state"], own_covariances(planets, anew))["a_au"]
    stated_au = orbits["lag_rate"] / 1.5 * elements_of(bodies["state"], epochs)["a_au"]
    scale = np.fmax(stated_au / sigma_a_au, 1) * (1 + arcs.doubt_days / days) ** 2
    seen["sigma_east"] = seen["sigma_north"] = FLOOR_RAD * scale[which]
    bodies["covariance"] = own_covariances(planets, anew)
    return anew


class _Screened(NamedTuple):
    bodies: Bodies
    values: Floats  # equinoctial
    covariances: Floats
    log_density: Floats  # of bodies, in those elements and H
    looseness: Floats


def likely_pairs(
    planets: Planets, bodies: Bodies, n_listed: int, workers: Workers
) -> tuple[NDArray[np.void], int]:
    """PAIRs, the likeliest first, of which at least one is among the first `n_listed` bodies.

    Returns too how many bodies are so loose that they may have met only some of their neighbours.
    """
    with np.errstate(invalid="ignore"):
        values, covariances = with_errors(bodies)
    looseness = np.einsum("nii->n", covariances[:, :5, :5])
    usable = np.isfinite(covariances).all(axis=(1, 2)) & np.isfinite(values).all(axis=1)
    covariances += (_BEND * looseness[:, None, None]) ** 2 * np.eye(6)
    log_density = np.zeros(len(bodies))
    rows = np.flatnonzero(usable)
    good = pick(bodies, rows)
    jacobians = linearised(equinoctial, good["state"], angles=(5,))[1]
    log_density[usable] = log_densities(planets, good, good["state"][:, None])[:, 0]
    log_density[usable] -= np.linalg.slogdet(jacobians)[1]
    screened = _Screened(bodies, values, covariances, log_density, looseness)
    listed = rows[rows < n_listed]
    found = []
    for asking, asked in ((rows, listed), (listed, rows[rows >= n_listed])):
        if len(asked):
            tree = KDTree(values[asked, :5] * _METRIC, balanced_tree=False)
            pieces = np.split(asking, range(_PIECE, len(asking), _PIECE))
            found += workers.map(functools.partial(_ask, screened, tree, asked), pieces)
    pairs = joined([pairs for pairs, _ in found], PAIR)
    pairs = pairs[np.unique(pairs["first"] << 32 | pairs["second"], return_index=True)[1]]
    n_loose = len({one for _, loose in found for one in loose.tolist()})
    return pairs[np.argsort(-pairs["log_odds"], kind="stable")], n_loose


def _ask(
    screened: _Screened, tree: KDTree, asked: Ints, asking: Ints
) -> tuple[NDArray[np.void], Ints]:
    """Each body asks at a grid of points that covers its errors. Returns too those it cannot."""
    centres = screened.values[asking, :5] * _METRIC
    slow = screened.covariances[asking, :5, :5] + np.diag(LARGEST_DRIFT**2)
    variances, axes = np.linalg.eigh(slow * np.outer(_METRIC, _METRIC))
    reach = tree.query(centres, [NEIGHBOURS])[0]  # It is infinite if there are fewer.
    extents = _COVERED_SIGMAS * np.sqrt(variances[:, 3:])
    needed = np.round(extents / np.maximum(reach, 1e-9))
    steps = np.minimum(needed, MOST_STEPS).astype(np.int64)
    sides = 2 * steps + 1
    sizes = sides.prod(axis=1)
    owner = np.repeat(np.arange(len(asking)), sizes)
    places = np.stack(np.divmod(elements_of_runs(0 * sizes, sizes), sides[owner, 1]), axis=1)
    offsets = (places - steps[owner]) * (2 * extents / sides)[owner]
    points = centres[owner] + np.vecdot(axes[owner, :, 3:], offsets[:, None])
    near = tree.query(points, NEIGHBOURS)[1]
    keys = np.unique((owner[:, None] << 32 | near)[near < len(asked)])
    owner = keys >> 32
    own, other = asking[owner], asked[keys & 0xFFFFFFFF]

    # Its three tightest axes rule most of them out, at a small share of the cost of all six.
    thin = (axes[:, :, :3] * _METRIC[:, None]).swapaxes(1, 2)[owner]
    misses = np.vecdot(thin, (screened.values[other] - screened.values[own])[:, None, :5])
    spread = variances[owner, :3] + np.vecdot(thin @ screened.covariances[other, :5, :5], thin)
    kept = ((misses**2 / spread).max(axis=1, initial=0) < _THIN_CHI2) & (own != other)
    pairs = np.sort([own[kept], other[kept]], axis=0)
    return _weighed(screened, pairs), asking[(needed > MOST_STEPS).any(axis=1)]


def _weighed(screened: _Screened, pairs: Ints) -> NDArray[np.void]:
    bodies = screened.bodies
    matches = combine(pairs, screened.values, screened.covariances, bodies["epoch_mjd_tdb"])
    first, second = matches["first"], matches["second"]
    surer = np.where(screened.looseness[first] < screened.looseness[second], first, second)
    out = np.empty(len(matches), PAIR)
    for name in ("first", "second", "state"):
        out[name] = matches[name]
    out["log_odds"] = matches["log_density"] - screened.log_density[surer]
    out["log_odds"] += catalogue_log_odds(bodies["h_mag"][first] - bodies["h_mag"][second])
    out["log_odds"] += math.log(USUAL_MAG_DENSITY)
    return pick(out, out["log_odds"] > math.log(LEAST_ODDS))
