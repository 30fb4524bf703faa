"""The orbit of a set of observations that are believed to be one object, from no first guess.

A stretch of the arc is fitted from many starts, and the best fits are widened to all of it. The
first search widens by time, which is quick. If that fails, or ends near the Earth, a second
begins also from paths close to the Earth, and widens only as far as the orbit can predict.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from heliolinc_db.orbits import starts
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.fit import NEAR_EARTH_AU
from heliolinc_db.orbits.propagate import carry_covariance, observe, propagate
from heliolinc_db.orbits.solution import Fitter, Solution
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.planets import Planets, earth_states

# Our choices.
GROWTH = 1.8  # of the arc, from one fit to the next
GOOD_COST = 4.0  # for each observation
BLURS_RAD = (3e-3, 3e-4, 3e-5, 0.0)  # With these in turn, a rough orbit drops no observation early.
PREDICTABLE_RAD = 1e-3  # An observation predicted this well is taken at once,
SIGMA_GROWTH = 3.0  # as is one whose error is within this factor of the best predicted.
MOST_CAUTIOUS_STEPS = 30
CAUTIOUS_OBSERVATIONS = 500  # The rest wait for the last fit.


class Attempt(NamedTuple):
    best: Solution | None  # None if no orbit converges on all the observations
    n_arcs: int
    n_starts: int


def solve_orbit(astrometry: AstrometryArray, planets: Planets) -> Attempt:
    """The observations are in order of time."""
    search = _Search(Fitter(astrometry, planets))
    best = None
    for found in search.solutions():
        best = _cheapest([best, *found])
        is_good = best and best.cost < GOOD_COST * len(astrometry)
        if best and is_good and not _may_have_rivals(best, planets):
            break
    return Attempt(best, search.n_arcs, search.n_starts)


def _may_have_rivals(solution: Solution, planets: Planets) -> bool:
    """A few observations of a near body can fit a miss, an impact, or a far and very fast body."""
    offset = solution.state - earth_states(planets, np.array([solution.epoch_mjd_tdb]))[0]
    distance, speed = np.linalg.norm(offset.reshape(2, 3), axis=1)
    is_near = distance < NEAR_EARTH_AU or speed > starts.FASTEST_SPEED
    return bool(is_near) and len(solution.terms) <= starts.FIRST_OBSERVATIONS


def _cheapest(solutions: Iterable[Solution | None]) -> Solution | None:
    return min(filter(None, solutions), key=lambda one: one.cost, default=None)


def _minima(solutions: Iterable[Solution | None], most: int) -> list[Solution]:
    """The best few, each in a minimum of its own."""
    kept: list[Solution] = []
    for one in sorted(filter(None, solutions), key=lambda one: one.cost):
        if not kept or one.cost > kept[-1].cost + 1:
            kept.append(one)
    return kept[:most]


class _Search:
    def __init__(self, fitter: Fitter) -> None:
        self._fitter = fitter
        self._seen, self._planets = fitter.astrometry, fitter.planets
        self._all = np.arange(len(self._seen))
        self.n_arcs = self.n_starts = 0

    def solutions(self) -> Iterator[list[Solution | None]]:
        """Fits to all the observations, from each first stretch in turn."""
        first_arcs = starts.first_arcs(self._seen["mjd_tdb"])
        for rows in first_arcs:
            trials = self._counted(starts.far_starts(self._seen[rows], self._planets))
            fitted = [self._fitter.fit(rows, *start) for start in trials]
            yield [self._widen_by_time(one) for one in _minima(fitted, 2)]
        for rows in starts.close_arcs(self._seen) + first_arcs:
            trials = starts.close_starts(self._seen[rows], self._planets)
            trials += starts.far_starts(self._seen[rows], self._planets)
            fitted = [self._anneal(rows, *start) for start in self._counted(trials)]
            yield [self._widen_cautiously(one) for one in _minima(fitted, 3)]

    def _counted(self, trials: list[starts.Start]) -> list[starts.Start]:
        self.n_arcs += 1
        self.n_starts += len(trials)
        return trials

    def _anneal(self, rows: Ints, epoch_mjd_tdb: float, state: Floats) -> Solution | None:
        """A fit from a rough start: straight away, or else with errors that shrink step by step."""
        direct = self._fitter.fit(rows, epoch_mjd_tdb, state)
        if direct and direct.cost < GOOD_COST * len(rows):
            return direct
        for blur in BLURS_RAD:
            solution = self._fitter.fit(rows, epoch_mjd_tdb, state, blur)
            state = solution.state if solution else state
        return _cheapest([direct, solution])

    def _widen_by_time(self, solution: Solution) -> Solution | None:
        away = abs(self._seen["mjd_tdb"] - solution.epoch_mjd_tdb)
        while len(solution.terms) < len(away):
            inside = np.isin(self._all, solution.terms["row"])
            reach = max(GROWTH * away[inside].max(), away[~inside].min() + 1)
            rows = np.flatnonzero(away <= reach)
            wider = self._fitter.fit(rows, solution.epoch_mjd_tdb, solution.state)
            if wider is None:
                return None
            solution = wider
        return self._recentre(solution)

    def _widen_cautiously(self, solution: Solution) -> Solution | None:
        wanted = starts.spread_rows(0, len(self._seen), CAUTIOUS_OBSERVATIONS)
        for _ in range(MOST_CAUTIOUS_STEPS):
            rest = np.setdiff1d(wanted, solution.terms["row"])
            if not len(rest):
                break
            sigma = self._predicted_sigma(solution, rest)
            taken = rest[sigma <= max(PREDICTABLE_RAD, SIGMA_GROWTH * sigma.min())]
            rows = np.union1d(solution.terms["row"], taken)
            wider = self._anneal(rows, solution.epoch_mjd_tdb, solution.state)
            if wider is None:
                return None
            solution = wider
        whole = self._anneal(self._all, solution.epoch_mjd_tdb, solution.state)
        return whole and self._recentre(whole)

    def _predicted_sigma(self, solution: Solution, rows: Ints) -> Floats:
        """Radians; infinite where the orbit does not reach."""
        seen, state = self._seen[rows], solution.state[None]
        times = solution.epoch_mjd_tdb, seen["mjd_tdb"]
        _, partials = observe(self._planets, state, *times, seen["observer"], 0 * rows)
        variance = np.trace(carry_covariance(partials, solution.covariance), axis1=1, axis2=2)
        return np.sqrt(np.where(variance >= 0, variance, np.inf))

    def _recentre(self, solution: Solution) -> Solution:
        middle = float(np.median(self._seen["mjd_tdb"]))
        moved, _ = propagate(self._planets, solution.state[None], solution.epoch_mjd_tdb, middle)
        there = self._fitter.fit(self._all, middle, moved[0])
        return there if there and there.cost < solution.cost + len(self._all) else solution
