"""Laying rows along each arc's line of sight, each at one range and with its best range rate.

They are divided until they resolve the likelihood, the population and the weight. Many arcs are
scanned at once. The numbers here are our choice, and only trade time against noise.
"""

from typing import Any, NamedTuple

import numpy as np

from heliolinc_db.orbits import satellites
from heliolinc_db.orbits.fit import new_fit
from heliolinc_db.orbits.ranging.cells import Views, weigh_cells
from heliolinc_db.orbits.ranging.nodes import BROAD_SPEED, NODE, Arcs, NodeArray, fit_nodes
from heliolinc_db.ragged import Floats, Ints, joined, pick
from heliolinc_db.sky.constants import GM_SUN
from heliolinc_db.sky.planets import EARTH

_HOPELESS_COST = 40.0  # above the least
_MOST_PIECES = 6  # into which a gap is cut at once


class Resolution(NamedTuple):
    most_rounds: int
    largest_share: float  # of the weight, between two rows
    speed_step: float  # of the circular speed, between two rows
    sigma_step: float  # of the likelihood, between two rows
    fineness: int  # of the cells


class Rows(NamedTuple):
    """In order of arc and range. Each row has a cell for each of its range rates."""

    arc: Ints
    log_range: Floats
    nodes: NodeArray
    log_weights: Floats  # for a unit of the logarithm of the range
    number: Ints  # its row in the scan's `edges` and `cells`


class Scan:
    def __init__(self, arcs: Arcs, v_mag: Floats, resolution: Resolution) -> None:
        self.arcs = arcs
        self.resolution = resolution
        self.fit = new_fit(int(np.diff(arcs.starts).max()))
        anchors = pick(arcs.astrometry, arcs.anchors)
        bodies = satellites.planet_states(arcs.planets, anchors["mjd_tdb"])
        origins = np.hstack([anchors["observer"], bodies[:, EARTH, 3:]])
        self.views = Views(np.array(anchors["direction"]), origins, v_mag, bodies)
        self.edges: list[Floats] = []  # [row, cell + 1]: range rates, from the row's best
        self.cells: list[Floats] = []  # [row, cell]: shares of the row's weight
        self._least_costs = np.full(len(v_mag), np.inf)

    def resolve(self, arc: Ints, starts: Floats) -> Rows:
        """From first states of these arcs."""
        rows = _in_order(self._rows(arc, starts))
        is_open = np.ones(len(self._least_costs), bool)
        for _ in range(self.resolution.most_rounds):
            arc, starts = self._between(_taken(rows, np.flatnonzero(is_open[rows.arc])))
            if not len(arc):
                break
            is_open = np.bincount(arc, minlength=len(is_open)) > 0
            rows = _in_order(rows, self._rows(arc, starts))
        return rows

    def _rows(self, arc: Ints, starts: Floats) -> Rows:
        views = self.views
        log_range = np.log(np.vecdot(starts[:, :3] - views.origins[arc, :3], views.directions[arc]))
        nodes = fit_nodes(self.arcs, self.fit, arc, starts)
        fits = np.isfinite(nodes["cost"] + nodes["log_volume"])
        nodes["cost"][~fits] = np.inf
        nodes["state"][~fits] = starts[~fits]
        np.minimum.at(self._least_costs, arc, nodes["cost"])
        hopeful = nodes["cost"] < self._least_costs[arc] + 2 * _HOPELESS_COST
        edges, cells = weigh_cells(
            views, np.where(hopeful, arc, -1), nodes, self.resolution.fineness
        )
        totals = cells.sum(axis=1)
        log_weights = np.log(totals) + nodes["log_volume"] - nodes["cost"] / 2 + log_range
        number = sum(map(len, self.edges)) + np.arange(len(arc))
        self.edges.append(edges)
        self.cells.append(cells / np.where(totals > 0, totals, 1)[:, None])
        return Rows(arc, log_range, nodes, np.where(totals > 0, log_weights, -np.inf), number)

    def weights_of(self, rows: Rows) -> Floats:
        """Beside the heaviest of each arc. They are NaN for an arc that no orbit fits."""
        heaviest = np.full(len(self._least_costs), -np.inf)
        np.maximum.at(heaviest, rows.arc, rows.log_weights)
        return np.exp(rows.log_weights - heaviest[rows.arc])

    def _between(self, rows: Rows) -> tuple[Ints, Floats]:
        """Starts for new rows, wherever two that are neighbours may hide something."""
        nodes = rows.nodes
        gaps = gaps_of(rows)
        weights = self.weights_of(rows)
        shares = np.maximum(weights[:-1], weights[1:]) * gaps
        totals = np.bincount(rows.arc[:-1], np.nan_to_num(shares))[rows.arc[:-1]]
        costs = nodes["cost"] - self._least_costs[rows.arc]
        pieces = shares / (self.resolution.largest_share * totals)
        pieces = np.maximum(pieces, self._pieces_for_likelihood(rows, gaps, costs))
        pieces = np.maximum(pieces, self._pieces_for_population(rows, costs) * (gaps > 0))
        pieces = np.ceil(np.clip(np.nan_to_num(pieces), 1, _MOST_PIECES)).astype(int)
        left = np.repeat(np.arange(len(gaps)), pieces - 1)
        share = (np.arange(len(left)) - np.searchsorted(left, left) + 1) / pieces[left]
        log_range = rows.log_range[left] + share * gaps[left]
        # The direction and the rates over the range change slowly, so those are interpolated.
        origins = self.views.origins[rows.arc[left]]
        near, far = (
            (nodes["state"][side] - origins) * np.exp(-rows.log_range[side])[:, None]
            for side in (left, left + 1)
        )
        fits = np.isfinite(nodes["cost"])
        share = np.where(fits[left] == fits[left + 1], share, fits[left + 1])[:, None]
        blend = (1 - share) * near + share * far
        return rows.arc[left], origins + blend * np.exp(log_range)[:, None]

    def _pieces_for_likelihood(self, rows: Rows, gaps: Floats, costs: Floats) -> Floats:
        """Rows are to be close wherever the linear fit of either expects a good orbit."""
        normal = rows.nodes["normal"]
        ranges = np.exp(rows.log_range)
        coupling = normal[:, 1, 0] / (normal[:, 0, 0] + BROAD_SPEED**-2)
        information = np.maximum(normal[:, 1, 1] - coupling * normal[:, 1, 0], 0) * ranges**2
        pull = normal[:, 2, 1] * ranges
        pieces = np.zeros(len(gaps))
        for side, way in ((slice(None, -1), 1), (slice(1, None), -1)):
            step = way * np.clip(way * pull[side] / information[side], 0, gaps)
            gain = step * (2 * pull[side] - information[side] * step)
            # The cost is the logarithm of a large chi-square, so ask what share of it would go.
            is_lost = gain > 0.8 * normal[side, 2, 2]
            hopeful = (costs[side] - gain < _HOPELESS_COST / 2) | is_lost
            pieces = np.fmax(pieces, hopeful * gaps * np.sqrt(information[side]))
        return pieces / self.resolution.sigma_step

    def _pieces_for_population(self, rows: Rows, costs: Floats) -> Floats:
        """Wherever a bound orbit may fit, the speed across the line is to change by little."""
        x, v = rows.nodes["state"][:, :3], rows.nodes["state"][:, 3:]
        outward = self.views.directions[rows.arc]
        sideways = v - np.vecdot(v, outward)[:, None] * outward
        sideways *= (np.vecdot(x, x) / GM_SUN**2)[:, None] ** 0.25  # in circular speeds
        change = np.diff(sideways, axis=0)
        size2 = np.vecdot(change, change)
        share = np.clip(-np.vecdot(sideways[:-1], change) / size2, 0, 1)
        slowest = sideways[:-1] + share[:, None] * change
        hopeful = np.minimum(costs[:-1], costs[1:]) < _HOPELESS_COST / 2
        is_bound = np.vecdot(slowest, slowest) < 2
        return hopeful * is_bound * np.sqrt(size2) / self.resolution.speed_step


def gaps_of(rows: Rows) -> Floats:
    """In the logarithm of the range, from each row to the next. It is 0 from one arc to another."""
    return np.where(np.diff(rows.arc) == 0, np.diff(rows.log_range), 0.0)


def _taken(rows: Rows, which: Ints) -> Rows:
    arc, log_range, nodes, log_weights, number = rows
    return Rows(arc[which], log_range[which], pick(nodes, which), log_weights[which], number[which])


def _in_order(*parts: Rows) -> Rows:
    columns: list[Any] = [
        joined(list(column), NODE) if column[0].dtype == NODE else np.concatenate(column)
        for column in zip(*parts, strict=True)
    ]
    rows = Rows(*columns)
    return _taken(rows, np.lexsort((rows.log_range, rows.arc)))
