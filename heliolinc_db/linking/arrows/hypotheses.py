"""Grids of hypotheses: inverse distance (gamma) and radial velocity over distance (gamma-dot)."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.passes import Lone, Search
from heliolinc_db.linking.preset import Paper, Preset
from heliolinc_db.sky.constants import KM_PER_S

NEAR_ROOT_AU = 1 / 0.98  # Inside the Earth's aphelion, a line of sight can meet a distance twice.

HYPOTHESIS = np.dtype(
    [
        ("gamma", "f8"),  # 1/au
        ("gamma_dot", "f8"),  # 1/day
        ("half_gamma", "f8"),  # half-widths of the cell that it stands for
        ("half_gamma_dot", "f8"),
        ("excess_speed", "f8"),  # the most speed at infinity that an orbit may have, au a day
        ("geocentric", "?"),
        ("near_root", "?"),
    ],
    align=True,
)
HypothesisArray = NDArray[np.void]
REFERENCE = np.array([(0.4, 0.0, 0.05, 5e-4, math.inf, False, False)], HYPOTHESIS)
"""The middle of the main belt, as in the paper. It gives a tracklet its heliocentric pixel."""


class Grid(NamedTuple):
    population: str
    first_id: int  # the hypothesis_id of its first cell
    cells: HypothesisArray
    seeder: str  # what it searches among, as hypotheses.seeder names it


def numbered_grids(preset: Preset) -> list[Grid]:
    """The paper's grid, if any, and then each pass's. Hypothesis 0 is the reference."""
    grids = [Grid("paper", 0, _paper_cells(preset.paper), "paper")] if preset.paper else []
    for search in preset.search:
        grids.append(Grid(", ".join(search.populations), 0, _cells(search), "tracklets"))
    for lone in preset.lone:
        seeder = "trails" if lone.trails else "detections"
        grids.append(Grid(", ".join(lone.populations), 0, _lone_cells(lone), seeder))
    firsts = itertools.accumulate((len(grid.cells) for grid in grids), initial=1)
    return [grid._replace(first_id=first) for grid, first in zip(grids, firsts, strict=False)]


def search_grids(preset: Preset) -> list[Grid]:
    """A grid for each of `preset.search`."""
    return numbered_grids(preset)[bool(preset.paper) :][: len(preset.search)]


def lone_grids(preset: Preset) -> list[Grid]:
    """A grid for each of `preset.lone`."""
    return numbered_grids(preset)[bool(preset.paper) + len(preset.search) :]


def _lone_cells(lone: Lone) -> HypothesisArray:
    """Cells in distance alone: the radial velocity is solved for."""
    edges = 1 / np.geomspace(*lone.distance_au, lone.distance_cells + 1)
    cells = np.repeat(REFERENCE, lone.distance_cells)
    cells["gamma"], cells["half_gamma"] = (edges[:-1] + edges[1:]) / 2, -np.diff(edges) / 2
    cells["geocentric"] = lone.centre == "earth"
    return cells


def _paper_cells(paper: Paper) -> HypothesisArray:
    cells = np.repeat(REFERENCE, len(paper.gamma) * len(paper.gamma_dot))
    pairs = list(itertools.product(paper.gamma, paper.gamma_dot))
    cells["gamma"], cells["gamma_dot"] = np.transpose(pairs)
    return cells


def _cells(search: Search) -> HypothesisArray:
    """Cells evenly spaced in the logarithm of distance, and in gamma-dot."""
    cells = []
    edges = 1 / np.geomspace(*search.distance_au, search.distance_cells + 1)
    for inner, outer in itertools.pairwise(edges):
        gamma, geocentric = (inner + outer) / 2, search.centre == "earth"
        limit = min(search.radial_speed_km_s * KM_PER_S * gamma, search.max_gamma_dot_per_day)
        count = math.ceil(2 * limit / search.gamma_dot_step_per_day)
        for near_root in [False, True] if 1 / outer < NEAR_ROOT_AU and not geocentric else [False]:
            cells += [
                (gamma, limit * (2 * k + 1 - count) / count, inner - gamma, limit / count,
                 search.excess_speed_km_s * KM_PER_S, geocentric, near_root)
                for k in range(count)
            ]  # fmt: skip
    return np.array(cells, HYPOTHESIS)
