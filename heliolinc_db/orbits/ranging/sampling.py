"""Systematic ranging (Farnocchia, Chesley & Micheli 2015): weighted samples of an orbit.

A short arc fixes a place and a rate on the sky, and leaves the range and the range rate nearly
free. So those two are scanned, the other four are integrated (`nodes.py`), and each orbit weighs

    (bodies with that state and size, from `population.py`) x (likelihood of the observations)

1. *Rows* are laid along the line of sight, each at one range (`scan.py`).
2. Along each row the likelihood is taken as that of the linear fit, which gives cheap weights
   (`cells.py`).
3. Samples are drawn by those weights, fitted again, and weighed exactly.

Every family of orbits that fits is in the scan, and so in the samples. The same observations always
give the same samples. The numbers here are our choice, and only trade time against noise.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heliolinc_db.orbits import satellites
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.fit import OUTLIER_CHI2
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.orbits.ranging.nodes import N_ACROSS, Arcs, fit_nodes, one_arc
from heliolinc_db.orbits.ranging.population import densities
from heliolinc_db.orbits.ranging.scan import Resolution, Rows, Scan, gaps_of
from heliolinc_db.orbits.starts import straight_paths
from heliolinc_db.ragged import Floats, Ints, group_numbers
from heliolinc_db.sky.constants import AU_KM, DAY_SECONDS
from heliolinc_db.sky.photometry import v_minus_h_each
from heliolinc_db.sky.planets import Planets

N_SAMPLES, N_FEW = 1000, 32  # of one orbit, and of each of many
NEAREST_AU, FARTHEST_AU = 300 / AU_KM, 1500.0
USUAL_V_MAG = 20.5  # taken where no magnitude was measured
LONGEST_SCAN_DAYS = 120  # A longer arc is sampled only around its least-squares orbits.
_SLOWEST_AU_PER_DAY = 0.3 * DAY_SECONDS / AU_KM  # A body nearer than this times the arc curves.
_FIRST_LOG_STEP = 0.3
_TAIL_SHARE = 0.25  # of the samples go by the root of the weight, so that unlikely orbits get some
_FEWEST_EFFECTIVE = 3  # samples. If the weight lies in fewer, the scan was too coarse.
_NEAREST_MAGNITUDES = 5  # in time, whose median is taken for the anchor's
_FINE = Resolution(most_rounds=14, largest_share=0.02, speed_step=0.12, sigma_step=1, fineness=7)
_COARSE = Resolution(most_rounds=8, largest_share=0.3, speed_step=0.2, sigma_step=2, fineness=4)
# The first rows of a coarse scan, in the logarithm of the range over that of a known orbit.
_COARSE_STEPS = np.array([-2.8, -1.9, -1.1, -0.5, 0.0, 0.5, 1.2, 2.2])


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


class Draws(NamedTuple):
    """The samples of many arcs, [arc, sample]. An arc that no orbit fits has weights of 0."""

    states: Floats
    weights: Floats
    centres: Floats
    costs: Floats
    log_evidence: Floats  # [arc]
    worst_chi2: Floats  # [arc]: of any observation, in the sample where that is least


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
    arcs = one_arc(astrometry, planets)
    draws = _sample_finely(arcs, known_states, count)
    kept = draws.weights[0] > 0
    if not kept.any():
        return None
    epoch_mjd_tdb = float(astrometry["mjd_tdb"][arcs.anchors[0]])
    states, weights, centres, costs = (part[0, kept] for part in draws[:4])
    return Samples(epoch_mjd_tdb, states, weights, centres, costs, float(draws.log_evidence[0]))


def _sample_finely(arc: Arcs, known_states: Floats | None, count: int) -> Draws:
    """One arc, at all ranges. The known states are at its anchor."""
    scan = Scan(arc, np.nan_to_num(v_mag_at_anchors(arc), nan=USUAL_V_MAG), _FINE)
    starts = [_straight_starts(scan)]
    # Rows on either side of a known orbit let the division begin there.
    steps = np.append(0, np.outer([-1, 1], np.geomspace(1e-5, 0.1, 5)))
    for state in () if known_states is None else known_states:
        starts.append(_along_line(scan.views.origins, state[None], steps))
    first = np.vstack(starts)
    return _sample(scan, np.zeros(len(first), np.int64), first, count)


def sample_each(arcs: Arcs, known_states: Floats) -> Draws:
    """N_FEW samples of each of many arcs, from a coarse scan about a state at its anchor.

    An arc whose state is NaN, or which that scan does not fit, is scanned finely at all ranges.
    A sample with no weight is a copy of the heaviest.
    """
    scan = Scan(arcs, np.nan_to_num(v_mag_at_anchors(arcs), nan=USUAL_V_MAG), _COARSE)
    is_known = np.isfinite(known_states[:, 0])
    known = np.flatnonzero(is_known)
    first = _along_line(scan.views.origins[known], known_states[known], _COARSE_STEPS)
    draws = _sample(scan, np.repeat(known, len(_COARSE_STEPS)), first, N_FEW)
    is_poor = np.vecdot(draws.weights, draws.weights) > 1 / _FEWEST_EFFECTIVE
    for k in np.flatnonzero(is_poor | (draws.worst_chi2 > OUTLIER_CHI2)):
        own = arcs.astrometry[arcs.starts[k] : arcs.starts[k + 1]]
        arc = one_arc(own, arcs.planets, arcs.anchors[k] - arcs.starts[k])
        fine = _sample_finely(arc, known_states[k : k + is_known[k]], 8 * N_FEW)
        if fine.weights.any():
            chosen, weights = thinned(fine.weights[0], N_FEW)
            for part, finer in zip(draws, fine, strict=True):
                part[k] = finer[0, chosen] if part.ndim > 1 else finer[0]
            draws.weights[k] = weights
    arc_of, unused = np.nonzero(draws.weights == 0)
    draws.states[arc_of, unused] = draws.states[arc_of, draws.weights.argmax(axis=1)[arc_of]]
    return draws


def _along_line(origins: Floats, states: Floats, log_steps: Floats) -> Floats:
    """For each state in turn, others that look the same from its origin."""
    moved = origins[:, None] + (states - origins)[:, None] * np.exp(log_steps)[:, None]
    return moved.reshape(-1, 6)


def _straight_starts(scan: Scan) -> Floats:
    """Straight paths at evenly spaced ranges, and more where the line passes a planet."""
    seen = scan.arcs.astrometry
    arc_days = np.ptp(seen["mjd_tdb"])
    if arc_days > LONGEST_SCAN_DAYS:
        return np.empty((0, 6))
    nearest = max(NEAREST_AU, _SLOWEST_AU_PER_DAY * arc_days)
    ranges = np.exp(np.arange(np.log(nearest), np.log(FARTHEST_AU), _FIRST_LOG_STEP))
    views = scan.views
    crossed = satellites.crossings(views.origins[:, :3], views.directions, views.bodies)
    passed = (crossed.half_au > 0) & (crossed.range_au > crossed.half_au)
    along = np.linspace(-1, 1, 13)[:, None] * crossed.half_au[passed] + crossed.range_au[passed]
    starts = straight_paths(seen, scan.arcs.planets, np.append(ranges, along))
    middle, anchor = seen["mjd_tdb"][[len(seen) // 2, scan.arcs.anchors[0]]]
    if anchor != middle:
        starts = propagate(scan.arcs.planets, starts, middle, anchor)[0]
    return starts[(starts - views.origins)[:, :3] @ views.directions[0] > 0]


def _sample(scan: Scan, arc: Ints, starts: Floats, count: int) -> Draws:
    n_arcs = len(scan.arcs.anchors)
    draws = Draws(
        np.full((n_arcs, count, 6), np.nan),
        np.zeros((n_arcs, count)),
        np.full((n_arcs, count, 6), np.nan),
        np.full((n_arcs, count), np.inf),
        np.full(n_arcs, -np.inf),
        np.full(n_arcs, np.inf),
    )
    with np.errstate(all="ignore"):  # A row that fails has no weight.
        if len(arc) > 1:
            _draw(scan, scan.resolve(arc, starts), draws)
    return draws


def _draw(scan: Scan, rows: Rows, out: Draws) -> None:
    count = out.weights.shape[1]
    gaps = gaps_of(rows)
    log_widths = (np.append(gaps, 0) + np.append(0, gaps)) / 2
    of_rows = np.nan_to_num(scan.weights_of(rows) * log_widths)
    live = np.flatnonzero(of_rows > 0)
    if not len(live):
        return
    cheap = np.concatenate(scan.cells)[rows.number[live]] * of_rows[live, None]
    fitted, run = np.unique(rows.arc[live], return_inverse=True)
    chances = _chances(cheap, run)
    place, cell, within = _systematic_draws(chances, run, count)
    row = live[place]
    edges = np.concatenate(scan.edges)
    low = edges[rows.number[row], cell]
    width = edges[rows.number[row], cell + 1] - low
    starts = rows.nodes["state"][row]
    starts += (low + within * width)[:, None] * rows.nodes["by_range_rate"][row]
    errors = np.tile(deviates(count, N_ACROSS), (len(fitted), 1))
    nodes = fit_nodes(scan.arcs, scan.fit, rows.arc[row], starts, errors).reshape(-1, count)
    states = nodes["state"] + nodes["scatter"]
    views = scan.views
    h_mag = views.v_mag[fitted, None] - _dimming(states, views.origins[fitted])
    volumes = np.exp(rows.log_range[row]) * log_widths[row] * width / chances[place, cell]
    log_weights = np.log(
        densities(states, h_mag, views.bodies[fitted]) * volumes.reshape(-1, count)
    )
    log_weights += nodes["log_volume"] - nodes["cost"] / 2
    is_good = np.isfinite(log_weights)
    heaviest = log_weights.max(axis=1, where=is_good, initial=-np.inf)
    weights = np.where(is_good, np.exp(log_weights - heaviest[:, None]), 0.0)
    out.states[fitted] = states
    out.weights[fitted] = np.nan_to_num(weights / weights.sum(axis=1, keepdims=True))
    out.centres[fitted] = nodes["state"]
    out.costs[fitted] = nodes["cost"] - nodes["cost"].min(1, where=is_good, initial=np.inf)[:, None]
    out.worst_chi2[fitted] = nodes["worst_chi2"].min(axis=1, where=is_good, initial=np.inf)
    # Each observation's Gaussian divides by 2 pi, and the four that are integrated multiply.
    powers = N_ACROSS / 2 - np.diff(scan.arcs.starts)[fitted]
    out.log_evidence[fitted] = heaviest + np.log(weights.mean(axis=1)) + powers * np.log(2 * np.pi)


def thinned(weights: Floats, count: int) -> tuple[Ints, Floats]:
    """Which samples stand for the rest, and with what weights."""
    run = np.zeros(1, np.int64)
    chances = _chances(weights[None], run)
    chosen = _systematic_draws(chances, run, count)[1]
    kept = weights[chosen] / chances[0, chosen]
    return chosen, kept / kept.sum()


def _chances(weights: Floats, run: Ints) -> Floats:
    """With which each of [row, cell] is drawn. They add up to 1 in each numbered run of rows."""
    shares = [
        part / np.bincount(run, part.sum(axis=1))[run, None] for part in (weights, weights**0.5)
    ]
    return (1 - _TAIL_SHARE) * shares[0] + _TAIL_SHARE * shares[1]


def _systematic_draws(chances: Floats, run: Ints, count: int) -> tuple[Ints, Ints, Floats]:
    """The row and the cell of so many draws from each run, and how far through the cell each is.

    A draw in each equal slice of the total, at a place that follows the golden ratio: a fixed place
    would meet the same part of every row.
    """
    reached = np.cumsum(chances)
    number = np.arange(count)
    slices = (number + (0.5 + number * (np.sqrt(5) - 1) / 2) % 1) / count
    marks = (np.arange(run[-1] + 1)[:, None] + slices).ravel()
    chosen = np.searchsorted(reached, marks)
    row, cell = np.divmod(chosen, chances.shape[1])
    return row, cell, 1 - (reached[chosen] - marks) / chances[row, cell]


@functools.cache
def deviates(count: int, dimensions: int) -> Floats:
    """Gaussian rows in opposite pairs, with a mean of exactly 0 and a covariance of exactly 1."""
    half = np.random.RandomState(1).standard_normal((count // 2, dimensions))  # a frozen stream
    half = np.linalg.qr(half)[0] * np.sqrt(len(half))
    return np.stack([half, -half], axis=1).reshape(-1, dimensions)


def v_mag_at_anchors(arcs: Arcs) -> Floats:
    """The median of the magnitudes that are nearest in time; NaN for an arc that has none."""
    seen = arcs.astrometry
    arc = group_numbers(arcs.starts)
    away = abs(seen["mjd_tdb"] - seen["mjd_tdb"][arcs.anchors][arc])
    order = np.lexsort((away, np.isnan(seen["v_mag"]), arc))
    rank = np.arange(len(seen)) - arcs.starts[arc]
    nearest = np.full((len(arcs.anchors), _NEAREST_MAGNITUDES), np.nan)
    is_near = rank < _NEAREST_MAGNITUDES
    nearest[arc[is_near], rank[is_near]] = seen["v_mag"][order][is_near]
    nearest.sort(axis=1)
    counts = np.isfinite(nearest).sum(axis=1)
    middles = np.column_stack([(counts - 1) // 2, counts // 2])
    return np.take_along_axis(nearest, middles, axis=1).mean(axis=1)


def absolute_magnitudes(arcs: Arcs, states: Floats) -> Floats:
    """[arc, sample], for states at the anchors."""
    return v_mag_at_anchors(arcs)[:, None] - _dimming(
        states, arcs.astrometry["observer"][arcs.anchors]
    )


def _dimming(states: Floats, observers: Floats) -> Floats:
    places = states[..., :3]
    lines = places - observers[:, None, :3]
    return v_minus_h_each(places.reshape(-1, 3), lines.reshape(-1, 3)).reshape(lines.shape[:2])
