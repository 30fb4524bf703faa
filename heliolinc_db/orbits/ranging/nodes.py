"""Fits at a given range and range rate, under the full force model.

The parameters are Cartesian, along the axes of one observation, the *anchor*: two of position and
two of velocity across its line of sight, then the velocity and the position along it. With the last
two held, the residuals are nearly linear in the first four, so those are integrated exactly.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.orbits import nbody, normal
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.fit import SOFT_CHI2, Fit, add_term, linearise, set_orbit, state_change
from heliolinc_db.orbits.normal import RESIDUAL, dot6
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.constants import AU_KM, DAY_SECONDS
from heliolinc_db.sky.planets import Planets, earth_state
from heliolinc_db.sky.vectors import ZERO, Vector, add, dot, load, store, sub, tangent_axes, vec

N_ACROSS = 4
RANGE_RATE, RANGE = 4, 5
BROAD_SPEED = 40 * DAY_SECONDS / AU_KM  # the spread of a range rate of which the data say nothing
FASTEST_SPEED = 300 * DAY_SECONDS / AU_KM  # relative to the Earth; a comet that grazes the Sun
_MOST_ITERATIONS = 8
_REWEIGHTINGS = 4
_LINEAR_GAINS = (400.0, 4.0)  # of chi-square, in a step that is linear: the rate held, and free

NODE = np.dtype(
    [
        ("state", "f8", 6),  # the best, at the anchor's time
        ("cost", "f8"),  # -2 ln likelihood of that state; infinite if the fit failed
        ("worst_chi2", "f8"),  # of any observation
        ("log_volume", "f8"),  # of the likelihood in the four parameters across the line
        ("normal", "f8", (3, 3)),  # lower triangle, in range rate, range and the residual
        ("by_range_rate", "f8", 6),  # how the best state changes with it
        ("scatter", "f8", 6),  # a draw of the state's error across the line
    ],
    align=True,
)
NodeArray = NDArray[np.void]


class Arcs(NamedTuple):
    """The observations of some objects, each one's together and in order of time."""

    astrometry: AstrometryArray
    starts: Ints  # of each arc, and then the end of the last
    anchors: Ints  # rows of `astrometry`
    planets: Planets


def one_arc(astrometry: AstrometryArray, planets: Planets, anchor: int | None = None) -> Arcs:
    """Its anchor is the middle observation, unless another is named."""
    anchor = len(astrometry) // 2 if anchor is None else anchor
    return Arcs(astrometry, np.array([0, len(astrometry)]), np.array([anchor]), planets)


def fit_nodes(
    arcs: Arcs, fit: Fit, which: Ints, states: Floats, deviates: Floats | None = None
) -> NodeArray:
    """Fit arc `which[k]` from each state, at its own range. `fit` has room for the longest arc.

    With `deviates`, four for each, the range rate is held too, and they give the `scatter`.
    """
    nodes = np.zeros(len(states), NODE)
    nodes["state"] = states
    n_free = N_ACROSS + (deviates is None)
    deviates = np.zeros((len(states), N_ACROSS)) if deviates is None else deviates
    _fit_all(arcs, fit, which, n_free, deviates, nodes)
    return nodes


@inlined
def _begin(fit: Fit, anchor: Record, state: Floats) -> None:
    outward = vec(anchor.direction)
    east, north = tangent_axes(outward)
    set_orbit(fit.orbit[0], anchor.mjd_tdb, load(state, 0), load(state, 3))
    nbody.begin_trajectory(fit.trajectory, anchor.mjd_tdb, load(state, 0), load(state, 3))
    places = (east, north, ZERO, ZERO, ZERO, outward)
    speeds = (ZERO, ZERO, east, north, outward, ZERO)
    for k in range(6):
        nbody.set_partial(fit.trajectory, k, places[k], speeds[k])


@inlined
def _sum_equations(fit: Fit) -> None:
    normal.clear(fit.factor)
    for term in fit.terms[: fit.orbit[0].n_terms]:
        for k in range(2):
            normal.add_equation(fit.factor, term.equations[k], term.weight)


@helper
def _step(fit: Fit, n_free: int, range_rate: float) -> float:
    """Solve the linear problem, and move the equations to its solution. Returns the gain."""
    gain = 0.0
    for _ in range(_REWEIGHTINGS):
        _sum_equations(fit)
        fit.factor[RANGE_RATE, RANGE_RATE] += BROAD_SPEED**-2
        fit.factor[RESIDUAL, RANGE_RATE] -= range_rate * BROAD_SPEED**-2
        normal.eliminate(fit.factor, n_free)
        fit.step[RANGE_RATE] = fit.step[RANGE] = gain = 0.0
        normal.back_substitute(fit.factor, n_free, fit.step)
        for k in range(n_free):
            gain += fit.factor[RESIDUAL, k] ** 2
        is_settled = True
        for term in fit.terms[: fit.orbit[0].n_terms]:
            term.chi2 = 0.0
            for k in range(2):
                term.chi2 += (term.equations[k, RESIDUAL] - dot6(term.equations[k], fit.step)) ** 2
            weight = SOFT_CHI2 / max(term.chi2, SOFT_CHI2)
            is_settled &= weight == term.weight
            term.weight = weight
        if is_settled:
            break
    for term in fit.terms[: fit.orbit[0].n_terms]:
        for k in range(2):
            term.equations[k, RESIDUAL] -= dot6(term.equations[k], fit.step)
    return gain


@inlined
def _store_change(fit: Fit, start: tuple[Vector, Vector], out: Floats) -> None:
    dx, dv = state_change(fit.trajectory, fit.step)
    store(out, 0, add(start[0], dx))
    store(out, 3, add(start[1], dv))


@inlined
def _describe(fit: Fit, deviates: Floats, node: Record) -> None:
    """The likelihood is that of `fit.py`, but its tail goes on: outliers were taken out before."""
    node.cost = node.worst_chi2 = 0.0
    for term in fit.terms[: fit.orbit[0].n_terms]:
        node.cost += min(term.chi2, SOFT_CHI2) + 2 * math.log(term.variance)
        node.cost -= SOFT_CHI2 * math.log(term.weight)
        node.worst_chi2 = max(node.worst_chi2, term.chi2)
    _sum_equations(fit)
    node.log_volume = -normal.eliminate(fit.factor, N_ACROSS) / 2
    for i in range(3):
        for j in range(i + 1):
            node.normal[i, j] = fit.factor[N_ACROSS + i, N_ACROSS + j]
    for k in range(N_ACROSS):
        fit.factor[RESIDUAL, k] = deviates[k]
    fit.step[RANGE_RATE] = fit.step[RANGE] = 0.0
    normal.back_substitute(fit.factor, N_ACROSS, fit.step)
    _store_change(fit, (ZERO, ZERO), node.scatter)
    for k in range(N_ACROSS):
        fit.factor[RESIDUAL, k] = 0.0
    fit.step[RANGE_RATE] = 1.0
    normal.back_substitute(fit.factor, N_ACROSS, fit.step)
    _store_change(fit, (ZERO, ZERO), node.by_range_rate)


@kernel
def _fit_all(
    arcs: Arcs, fit: Fit, which: Ints, n_free: int, deviates: Floats, nodes: NodeArray
) -> None:
    for k in range(len(nodes)):
        node = nodes[k]
        node.cost = math.inf
        anchor = arcs.astrometry[arcs.anchors[which[k]]]
        earth_v = earth_state(arcs.planets, anchor.mjd_tdb)[1]
        fit.orbit[0].n_terms = 0
        for row in range(arcs.starts[which[k]], arcs.starts[which[k] + 1]):
            add_term(fit, row)
        for _ in range(_MOST_ITERATIONS):
            motion = sub(load(node.state, 3), earth_v)
            _begin(fit, anchor, node.state)
            if not dot(motion, motion) < FASTEST_SPEED**2:
                break
            if not linearise(fit, arcs.astrometry, arcs.planets):
                break
            gain = _step(fit, n_free, dot(motion, vec(anchor.direction)))
            _store_change(fit, (load(node.state, 0), load(node.state, 3)), node.state)
            if gain < _LINEAR_GAINS[n_free - N_ACROSS]:
                _describe(fit, deviates[k], node)
                break
