"""Systematic ranging (Farnocchia, Chesley & Micheli 2015): weighted samples of an orbit.

A short arc fixes a place and a rate on the sky, and leaves the range and the range rate nearly
free. So those two are scanned, the other four are integrated (`nodes.py`), and each orbit weighs

    (bodies with that state and size, from `population.py`) x (likelihood of the observations)

1. *Rows* are laid along the line of sight, each at one range and with its best range rate. They
   are divided until they resolve the likelihood, the population and the weight.
2. Along each row the likelihood is taken as that of the linear fit, which gives cheap weights.
3. Samples are drawn by those weights, fitted again, and weighed exactly.

Every family of orbits that fits is in the scan, and so in the samples. The same observations always
give the same samples. The numbers here are our choice, and only trade time against noise.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from heliolinc_db.orbits import satellites
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.ranging.nodes import (
    BROAD_SPEED,
    N_ACROSS,
    Arc,
    NodeArray,
    fit_nodes,
    new_arc,
)
from heliolinc_db.orbits.ranging.population import densities
from heliolinc_db.orbits.starts import straight_paths
from heliolinc_db.ragged import Floats, Ints, pick
from heliolinc_db.sky.constants import AU_KM, DAY_SECONDS, GM_SUN
from heliolinc_db.sky.photometry import v_minus_h_each
from heliolinc_db.sky.planets import EARTH, Planets

N_SAMPLES = 1000
NEAREST_AU, FARTHEST_AU = 300 / AU_KM, 1500.0
USUAL_V_MAG = 20.5  # taken where no magnitude was measured
LONGEST_SCAN_DAYS = 120  # A longer arc is sampled only around its least-squares orbits.
_SLOWEST_AU_PER_DAY = 0.3 * DAY_SECONDS / AU_KM  # A body nearer than this times the arc curves.
_FIRST_LOG_STEP = 0.3
_MOST_ROUNDS = 14
_LARGEST_SHARE = 0.02  # of the weight, between two rows
_SPEED_STEP = 0.12  # of the circular speed, between two rows: about the narrowest populations'
_HOPELESS_COST = 40.0  # above the least
_TAIL_SHARE = 0.25  # of the samples go by the root of the weight, so that unlikely orbits get some
_STUDENT_DEGREES = 8  # The cheap likelihood has such tails, in case the fit is not linear.
# Each row has range rates about the likelihood's peak, in its sigmas; about rest from the Sun, in
# circular speeds; and about rest from the nearest planet, in speeds of escape.
_BY_LIKELIHOOD = np.sinh(np.linspace(-1.8, 1.8, 15)) * 2
_BY_SUN = np.linspace(-1.5, 1.5, 21)
_BY_PLANET = np.array([-1.01, -0.99, -0.33, 0.33, 0.99, 1.01])


@dataclass(frozen=True)
class Samples:
    """Orbits at one epoch."""

    epoch_mjd_tdb: float
    states: Floats
    weights: Floats  # They add up to 1.
    centres: Floats  # each state without its scatter across the line of sight, so it fits best
    costs: Floats  # -2 ln likelihood of each centre, above the least
    log_evidence: float = math.nan
    """Of the number of bodies that give such observations, for each magnitude and each steradian of
    each observation."""


class _Rows(NamedTuple):
    """In order of range. Each row has a cell for each of its range rates."""

    log_range: Floats
    nodes: NodeArray
    edges: Floats  # [row, cell + 1]: range rates, from the row's best
    log_weights: Floats  # [row, cell], for a unit of range


def sample_orbits(
    astrometry: AstrometryArray,
    planets: Planets,
    known_states: Floats | None = None,
    count: int = N_SAMPLES,
) -> Samples | None:
    """For two or more observations in order of time, with no outliers. None if no orbit fits.

    `known_states` are orbits that fit, at the time of the middle observation. An arc of weeks near
    a planet needs them, since no straight path leads a fit there.
    """
    scan = _Scan(new_arc(astrometry, planets))
    starts = scan.first_states()
    if known_states is not None:
        starts = np.vstack([starts, known_states, *map(scan.neighbours, known_states)])
    with np.errstate(all="ignore"):  # A row that fails has no weight.
        rows = scan.rows(starts)
        for _ in range(_MOST_ROUNDS):
            if not len(starts := scan.between(rows)):
                break
            rows = _merged(rows, scan.rows(starts))
        return scan.draw(rows, count)


def thinned(samples: Samples, count: int) -> Samples:
    """So many of them, which stand for the rest."""
    chances = _chances(samples.weights)
    chosen = _systematic_draws(chances[None], count)[1]
    weights = samples.weights[chosen] / chances[chosen]
    parts = samples.centres[chosen], samples.costs[chosen], samples.log_evidence
    return Samples(samples.epoch_mjd_tdb, samples.states[chosen], weights / weights.sum(), *parts)


def absolute_magnitudes(samples: Samples, astrometry: AstrometryArray) -> Floats:
    """Of samples at the middle of these observations; NaN if none has a magnitude."""
    places = samples.states[:, :3]
    dimming = v_minus_h_each(places, places - astrometry["observer"][len(astrometry) // 2])
    return _v_mag_at_anchor(astrometry) - dimming


def _chances(weights: Floats) -> Floats:
    """With which each is drawn."""
    roots = np.sqrt(weights)
    return (1 - _TAIL_SHARE) * weights / weights.sum() + _TAIL_SHARE * roots / roots.sum()


def _merged(first: _Rows, second: _Rows) -> _Rows:
    both: list[Any] = [np.concatenate(pair) for pair in zip(first, second, strict=True)]
    order = np.argsort(both[0], kind="stable")
    return _Rows(both[0][order], pick(both[1], order), both[2][order], both[3][order])


@functools.cache
def deviates(count: int, dimensions: int) -> Floats:
    """Gaussian rows in opposite pairs, with a mean of exactly 0 and a covariance of exactly 1."""
    half = np.random.RandomState(1).standard_normal((count // 2, dimensions))  # a frozen stream
    half = np.linalg.qr(half)[0] * np.sqrt(len(half))
    return np.stack([half, -half], axis=1).reshape(-1, dimensions)


class _Scan:
    def __init__(self, arc: Arc) -> None:
        self.arc = arc
        anchor = arc.astrometry[arc.anchor]
        self.epoch_mjd_tdb = float(anchor["mjd_tdb"])
        self.direction = anchor["direction"]
        self.bodies = satellites.planet_states(arc.planets, self.epoch_mjd_tdb)[0]
        self.origin = np.append(anchor["observer"], self.bodies[EARTH, 3:])
        self.v_mag = np.nan_to_num(_v_mag_at_anchor(arc.astrometry), nan=USUAL_V_MAG)

    def first_states(self) -> Floats:
        """Straight paths at evenly spaced ranges, and more where the line passes a planet."""
        seen = self.arc.astrometry
        arc_days = np.ptp(seen["mjd_tdb"])
        if arc_days > LONGEST_SCAN_DAYS:
            return np.empty((0, 6))
        nearest = max(NEAREST_AU, _SLOWEST_AU_PER_DAY * arc_days)
        ranges = np.exp(np.arange(np.log(nearest), np.log(FARTHEST_AU), _FIRST_LOG_STEP))
        crossed = satellites.crossings(
            self.origin[None, :3], self.direction[None], self.bodies[None]
        )
        passed = (crossed.half_au > 0) & (crossed.range_au > crossed.half_au)
        along = np.linspace(-1, 1, 13)[:, None] * crossed.half_au[passed] + crossed.range_au[passed]
        return straight_paths(seen, self.arc.planets, np.append(ranges, along))

    def neighbours(self, state: Floats) -> Floats:
        """Rows on either side of a known orbit, between which the division can begin."""
        steps = np.outer([-1, 1], np.geomspace(1e-5, 0.1, 5)).reshape(-1, 1)
        return self.origin + (state - self.origin) * np.exp(steps)

    def h_mag(self, states: Floats) -> Floats:
        return self.v_mag - v_minus_h_each(states[:, :3], states[:, :3] - self.origin[:3])

    def rows(self, starts: Floats) -> _Rows:
        log_range = np.log((starts[:, :3] - self.origin[:3]) @ self.direction)
        order = np.argsort(log_range)
        nodes = fit_nodes(self.arc, starts[order])
        fits = np.isfinite(nodes["cost"] + nodes["log_volume"])
        nodes["cost"][~fits] = np.inf
        nodes["state"][~fits] = starts[order][~fits]
        n_cells = len(_BY_LIKELIHOOD) + len(_BY_SUN) + len(_BY_PLANET) - 1
        edges = np.zeros((len(nodes), n_cells + 1))
        log_weights = np.full((len(nodes), n_cells), -np.inf)
        hopeful = nodes["cost"] < nodes["cost"].min(initial=np.inf) + 2 * _HOPELESS_COST
        edges[hopeful], log_weights[hopeful] = self._cells(pick(nodes, hopeful))
        return _Rows(log_range[order], nodes, edges, log_weights)

    def _cells(self, nodes: NodeArray) -> tuple[Floats, Floats]:
        """The edges and the cheap weights of some rows' cells."""
        states = nodes["state"]
        information = np.maximum(nodes["normal"][:, :1, 0], 0)
        by_likelihood = _BY_LIKELIHOOD / np.sqrt(information + BROAD_SPEED**-2)
        circular = np.sqrt(GM_SUN / np.linalg.norm(states[:, :3], axis=1, keepdims=True))
        by_sun = _BY_SUN * circular - states[:, 3:] @ self.direction[:, None]
        distances = np.linalg.norm(states[:, None, :3] - self.bodies[:, :3], axis=2)
        hill_radii = satellites.HILL_SHARES * np.linalg.norm(self.bodies[:, :3], axis=1)
        planet = np.argmax(hill_radii / distances, axis=1)
        escape = np.sqrt(
            2 * satellites.GM_SYSTEMS[planet] / distances[np.arange(len(planet)), planet]
        )
        receding = (states[:, 3:] - self.bodies[planet, 3:]) @ self.direction
        by_planet = _BY_PLANET * escape[:, None] - receding[:, None]
        edges = np.clip(np.hstack([by_sun, by_planet]), by_likelihood[:, :1], by_likelihood[:, -1:])
        edges = np.sort(np.hstack([by_likelihood, edges]), axis=1)
        widths = np.diff(edges, axis=1)
        row, cell = np.nonzero(widths > 0)
        step = edges[row, cell] + widths[row, cell] / 2
        moved = states[row] + step[:, None] * nodes["by_range_rate"][row]
        weights = np.zeros(widths.shape)
        weights[row, cell] = densities(moved, self.h_mag(states)[row], self.bodies)
        steps = edges[:, :-1] + widths / 2
        chi2 = steps * (information * steps - 2 * nodes["normal"][:, 2:, 0])
        chi2 = np.where(chi2 > 0, _STUDENT_DEGREES * np.log1p(chi2 / _STUDENT_DEGREES), chi2)
        of_row = nodes["log_volume"] - nodes["cost"] / 2
        return edges, np.log(weights * widths) - chi2 / 2 + of_row[:, None]

    def between(self, rows: _Rows) -> Floats:
        """Starts for new rows, wherever two that are neighbours may hide something."""
        nodes = rows.nodes
        if not np.isfinite(rows.log_weights.max(initial=-np.inf)):
            return np.empty((0, 6))
        gaps = np.diff(rows.log_range)
        weights = np.exp(rows.log_weights - rows.log_weights.max()).sum(axis=1)
        weights *= np.exp(rows.log_range)
        shares = np.maximum(weights[:-1], weights[1:]) * gaps
        pieces = shares / (_LARGEST_SHARE * shares.sum())
        pieces = np.maximum(pieces, self._pieces_for_likelihood(rows))
        pieces = np.maximum(pieces, self._pieces_for_population(nodes))
        pieces = np.ceil(np.clip(np.nan_to_num(pieces), 1, 6)).astype(int)
        left = np.repeat(np.arange(len(gaps)), pieces - 1)
        number = np.arange(len(left)) - np.searchsorted(left, left) + 1
        share = number / pieces[left]
        log_range = rows.log_range[left] + share * gaps[left]
        # The direction and the rates over the range change slowly, so those are interpolated.
        scaled = (nodes["state"] - self.origin) * np.exp(-rows.log_range)[:, None]
        fits = np.isfinite(nodes["cost"])
        share = np.where(fits[left] == fits[left + 1], share, fits[left + 1])[:, None]
        blend = (1 - share) * scaled[left] + share * scaled[left + 1]
        return self.origin + blend * np.exp(log_range)[:, None]

    def _pieces_for_likelihood(self, rows: _Rows) -> Floats:
        """Rows are to be a sigma apart wherever the linear fit of either expects a good orbit."""
        normal = rows.nodes["normal"]
        gaps = np.diff(rows.log_range)
        ranges = np.exp(rows.log_range)
        coupling = normal[:, 1, 0] / (normal[:, 0, 0] + BROAD_SPEED**-2)
        information = np.maximum(normal[:, 1, 1] - coupling * normal[:, 1, 0], 0) * ranges**2
        pull = normal[:, 2, 1] * ranges
        costs = rows.nodes["cost"] - rows.nodes["cost"].min()
        pieces = np.zeros(len(gaps))
        for side, way in ((slice(None, -1), 1), (slice(1, None), -1)):
            step = way * np.clip(way * pull[side] / information[side], 0, gaps)
            gain = step * (2 * pull[side] - information[side] * step)
            # The cost is the logarithm of a large chi-square, so ask what share of it would go.
            is_lost = gain > 0.8 * normal[side, 2, 2]
            hopeful = (costs[side] - gain < _HOPELESS_COST / 2) | is_lost
            pieces = np.fmax(pieces, hopeful * gaps * np.sqrt(information[side]))
        return pieces

    def _pieces_for_population(self, nodes: NodeArray) -> Floats:
        """Wherever a bound orbit may fit, the speed across the line is to change by little."""
        circular = np.sqrt(GM_SUN / np.linalg.norm(nodes["state"][:, :3], axis=1))
        v = nodes["state"][:, 3:]
        sideways = (v - np.outer(v @ self.direction, self.direction)) / circular[:, None]
        change = np.diff(sideways, axis=0)
        size2 = np.vecdot(change, change)
        share = np.clip(-np.vecdot(sideways[:-1], change) / size2, 0, 1)
        slowest = sideways[:-1] + share[:, None] * change
        costs = nodes["cost"] - nodes["cost"].min()
        hopeful = np.minimum(costs[:-1], costs[1:]) < _HOPELESS_COST / 2
        return hopeful * (np.vecdot(slowest, slowest) < 2) * np.sqrt(size2) / _SPEED_STEP

    def draw(self, rows: _Rows, count: int) -> Samples | None:
        if len(rows.log_range) < 2:
            return None
        widths_au = np.exp(rows.log_range) * np.gradient(rows.log_range)
        cheap = np.exp(rows.log_weights - rows.log_weights.max()) * widths_au[:, None]
        if not cheap.sum() > 0:
            return None
        chances = _chances(cheap)
        row, cell, within = _systematic_draws(chances, count)
        cell_width = rows.edges[row, cell + 1] - rows.edges[row, cell]
        step = rows.edges[row, cell] + within * cell_width
        starts = rows.nodes["state"][row] + step[:, None] * rows.nodes["by_range_rate"][row]
        nodes = fit_nodes(self.arc, starts, deviates(count, N_ACROSS))
        states = nodes["state"] + nodes["scatter"]
        log_weights = nodes["log_volume"] - nodes["cost"] / 2
        log_weights += np.log(densities(states, self.h_mag(states), self.bodies))
        log_weights += np.log(widths_au[row] * cell_width / chances[row, cell])
        kept = np.isfinite(log_weights)
        if not kept.any():
            return None
        weights = np.exp(log_weights[kept] - log_weights[kept].max())
        costs = nodes["cost"][kept] - nodes["cost"][kept].min()
        # Each observation's Gaussian divides by 2 pi, and the four that are integrated multiply.
        log_evidence = log_weights[kept].max() + math.log(weights.sum() / count)
        log_evidence += (N_ACROSS / 2 - len(self.arc.astrometry)) * math.log(2 * math.pi)
        weights /= weights.sum()
        centres = nodes["state"][kept]
        return Samples(self.epoch_mjd_tdb, states[kept], weights, centres, costs, log_evidence)


def _systematic_draws(chances: Floats, count: int) -> tuple[Ints, Ints, Floats]:
    """The row and the cell of each draw, and how far through the cell it is.

    A draw in each equal slice of the total, at a place that follows the golden ratio: a fixed place
    would meet the same part of every row.
    """
    reached = np.cumsum(chances)
    number = np.arange(count)
    marks = (number + (0.5 + number * (np.sqrt(5) - 1) / 2) % 1) / count * reached[-1]
    chosen = np.searchsorted(reached, marks)
    row, cell = np.divmod(chosen, chances.shape[1])
    return row, cell, 1 - (reached[chosen] - marks) / chances[row, cell]


def _v_mag_at_anchor(seen: AstrometryArray) -> float:
    """The median of the five magnitudes that are nearest in time, or NaN."""
    measured = np.flatnonzero(np.isfinite(seen["v_mag"]))
    away = abs(seen["mjd_tdb"][measured] - seen["mjd_tdb"][len(seen) // 2])
    nearest = seen["v_mag"][measured[np.argsort(away, kind="stable")[:5]]]
    return float(np.median(nearest)) if len(nearest) else math.nan
