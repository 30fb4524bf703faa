"""Cheap weights for the range rates at one range, from the linear fit there.

The edges of a row's cells lie about the likelihood's peak, about rest from the Sun, and about rest
from the nearest planet, so that they resolve whichever is narrowest. The numbers are our choice.
"""

import math
from typing import NamedTuple

import numpy as np

from heliolinc_db.compiled import Record, inlined, kernel
from heliolinc_db.orbits.ranging.nodes import BROAD_SPEED, NodeArray
from heliolinc_db.orbits.ranging.population import density
from heliolinc_db.orbits.satellites import nearest_planet
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.constants import GM_SUN
from heliolinc_db.sky.photometry import v_minus_h
from heliolinc_db.sky.vectors import dot, load, norm, sub

_STUDENT_DEGREES = 8  # The cheap likelihood has such tails, in case the fit is not linear.
_BY_PLANET = np.array([-1.01, -0.99, -0.33, 0.33, 0.99, 1.01])  # in speeds of escape


class Views(NamedTuple):
    """Of each arc, at its anchor."""

    directions: Floats
    origins: Floats  # the observer's position, and the geocentre's velocity
    v_mag: Floats
    bodies: Floats  # the planets' states


def weigh_cells(
    views: Views, which: Ints, nodes: NodeArray, fineness: int
) -> tuple[Floats, Floats]:
    """[row, edge] of range rates from each row's best, and [row, cell] of weights beside its own.

    A row of arc `which[k]` has about six times `fineness` cells. One with no `which` has no weight.
    """
    by_likelihood = 2 * np.sinh(np.linspace(-1.8, 1.8, 2 * fineness + 1))  # in sigmas
    by_sun = np.linspace(-1.5, 1.5, 3 * fineness)  # in circular speeds
    edges = np.zeros((len(nodes), len(by_likelihood) + len(by_sun) + len(_BY_PLANET)))
    weights = np.zeros((len(nodes), edges.shape[1] - 1))
    _weigh_all(views, which, nodes, (by_likelihood, by_sun), np.empty(6), edges, weights)
    return edges, weights


@inlined
def _insert(edges: Floats, count: int, edge: float) -> None:
    """Among so many that are in order. The outermost stay so."""
    edge = min(max(edge, edges[0]), edges[count - 1])
    while edges[count - 1] > edge:
        edges[count] = edges[count - 1]
        count -= 1
    edges[count] = edge


@inlined
def _lay_edges(
    views: Views, arc: int, node: Record, grids: tuple[Floats, Floats], edges: Floats
) -> None:
    by_likelihood, by_sun = grids
    outward = load(views.directions[arc], 0)
    receding = dot(load(node.state, 3), outward)
    sigma = 1 / math.sqrt(max(node.normal[0, 0], 0.0) + BROAD_SPEED**-2)
    for k in range(len(by_likelihood)):
        edges[k] = by_likelihood[k] * sigma
    circular = math.sqrt(GM_SUN / norm(load(node.state, 0)))
    for k in range(len(by_sun)):
        _insert(edges, len(by_likelihood) + k, by_sun[k] * circular - receding)
    nearest = nearest_planet(node.state, views.bodies[arc])
    at_rest = dot(load(views.bodies[arc, nearest.planet], 3), outward) - receding
    escape = math.sqrt(nearest.escape2)
    for k in range(len(_BY_PLANET)):
        _insert(edges, len(by_likelihood) + len(by_sun) + k, at_rest + _BY_PLANET[k] * escape)


@kernel
def _weigh_all(
    views: Views,
    which: Ints,
    nodes: NodeArray,
    grids: tuple[Floats, Floats],
    state: Floats,
    edges: Floats,
    weights: Floats,
) -> None:
    for row in range(len(nodes)):
        arc = which[row]
        if arc < 0:
            continue
        node = nodes[row]
        _lay_edges(views, arc, node, grids, edges[row])
        place = load(node.state, 0)
        h_mag = views.v_mag[arc] - v_minus_h(place, sub(place, load(views.origins[arc], 0)))
        for cell in range(weights.shape[1]):
            width = edges[row, cell + 1] - edges[row, cell]
            if not width > 0:
                continue
            step = edges[row, cell] + width / 2
            for k in range(6):
                state[k] = node.state[k] + step * node.by_range_rate[k]
            chi2 = step * (max(node.normal[0, 0], 0.0) * step - 2 * node.normal[2, 0])
            likelihood = (1 + max(chi2, 0.0) / _STUDENT_DEGREES) ** (-_STUDENT_DEGREES / 2)
            if chi2 < 0:
                likelihood = math.exp(-chi2 / 2)
            weight = density(state, h_mag, views.bodies[arc]) * width * likelihood
            weights[row, cell] = weight if math.isfinite(weight) else 0.0
