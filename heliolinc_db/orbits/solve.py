"""The orbit of a set of observations that are believed to be one object, from no first guess.

A stretch of the arc is fitted from many starts, and the best fits are widened to all of it. The
first search widens by time, which is quick. If that fails, a second samples all the orbits of a
stretch, and starts from those that pass nearest the next night: a planet's moon has many minima. If
that fails too, or ends near the Earth, a third begins also from paths close to the Earth, and
widens only as far as the orbit can predict.

An observation with a mistyped date can be so far from the orbit that no fit holds it even as an
outlier. It is left out, at an outlier's cost, so a solution's terms need not be all the rows.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heliolinc_db.orbits import starts
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.fit import NEAR_EARTH_AU, OUTLIER_CHI2, SOFT_CHI2
from heliolinc_db.orbits.propagate import carry_covariance, observe, propagate
from heliolinc_db.orbits.ranging.sampling import sample_orbits
from heliolinc_db.orbits.solution import Fitter, Solution
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.planets import Planets, earth_states

# Our choices.
GROWTH = 1.8  # of the arc, from one fit to the next
GOOD_COST = 4.0  # for each observation
BLURS_RAD = (3e-3, 3e-4, 3e-5, 0.0)  # With these in turn, a rough orbit drops no observation early.
PREDICTABLE_RAD = 1e-3  # An observation predicted this well is taken at once,
SIGMA_GROWTH = 3.0  # as is one whose error is within this factor of the best predicted.
MOST_CAUTIOUS_STEPS = 30
CAUTIOUS_OBSERVATIONS = 500  # The rest wait for the last fit.
SAMPLED_STARTS = 16
MOST_LEFT_OUT = 6  # at one widening: a tracklet, whose lines share a date
OUTLIER_COST = SOFT_CHI2 * (1 + np.log(OUTLIER_CHI2 / SOFT_CHI2))  # as `robust_cost` has it


class Attempt(NamedTuple):
    best: Solution | None  # None if no orbit converges
    n_arcs: int
    n_starts: int


def solve_orbit(astrometry: AstrometryArray, planets: Planets) -> Attempt:
    """The observations are in order of time."""
    search = _Search(Fitter(astrometry, planets))
    best = None
    for found in search.solutions():
        best = _cheapest([best, *found])
        is_good = best and best.cost < GOOD_COST * len(astrometry)
        if best and len(best.terms) < len(astrometry) <= starts.FIRST_OBSERVATIONS:
            continue  # Another orbit may hold what this one leaves out.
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
        if not any(_is_same_minimum(one, other) for other in kept):
            kept.append(one)
    return kept[:most]


def _is_same_minimum(worse: Solution, better: Solution) -> bool:
    """A moon in front of its planet fits as well as one behind, so an equal cost is not enough."""
    days = worse.epoch_mjd_tdb - better.epoch_mjd_tdb
    apart = worse.state[:3] - better.state[:3] - days * better.state[3:]
    is_far = abs(days) < 1 and apart @ apart > 9 * np.trace(better.covariance[:3, :3])
    return worse.cost <= better.cost + 1 and not is_far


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
        for rows in first_arcs:
            yield [self._widen_by_time(one) for one in _minima(self._from_samples(rows), 4)]
        for rows in starts.close_arcs(self._seen) + first_arcs:
            trials = starts.close_starts(self._seen[rows], self._planets)
            trials += starts.far_starts(self._seen[rows], self._planets)
            fitted = [self._anneal(rows, *start) for start in self._counted(trials)]
            yield [self._widen_cautiously(one) for one in _minima(fitted, 3)]

    def _from_samples(self, rows: Ints) -> list[Solution | None]:
        """Fits to a stretch and the nearest night outside it, or to the stretch if that is all."""
        samples = sample_orbits(self._seen[rows], self._planets)
        if samples is None:
            return []
        mjd = self._seen["mjd_tdb"]
        away = np.maximum(mjd[rows[0]] - mjd, mjd - mjd[rows[-1]])
        misses = samples.costs
        if (away > 0).any():
            nearest = int(np.argmin(np.where(away > 0, away, np.inf)))
            rows = np.union1d(rows, np.flatnonzero(abs(mjd - mjd[nearest]) < NIGHT_DAYS))
            seen = self._seen[np.full(len(misses), nearest)]
            times = samples.epoch_mjd_tdb, seen["mjd_tdb"]
            lines = observe(self._planets, samples.centres, *times, seen["observer"])[0]
            lines /= np.linalg.norm(lines, axis=1, keepdims=True)
            misses = np.linalg.norm(lines - seen["direction"], axis=1)
        # The samples are in order of range, so the best of each slice are of different families.
        slices = np.array_split(np.arange(len(misses)), min(SAMPLED_STARTS, len(misses)))
        best = [part[np.argmin(np.nan_to_num(misses[part], nan=np.inf))] for part in slices]
        trials = self._counted([(samples.epoch_mjd_tdb, state) for state in samples.centres[best]])
        return [self._anneal(rows, *start) for start in trials]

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
        tried = np.isin(self._all, solution.terms["row"])
        while not tried.all():
            reach = max(GROWTH * away[tried].max(), away[~tried].min() + 1)
            wider = self._take_in(solution, np.flatnonzero((away <= reach) & ~tried))
            if wider is None:
                return None
            solution = wider
            tried |= away <= reach
        return self._recentre(solution)

    def _take_in(self, solution: Solution, new: Ints) -> Solution | None:
        """Fit more rows. If that does harm, leave out those that the orbit misses by most."""
        held = solution.terms["row"]
        orbit = solution.epoch_mjd_tdb, solution.state
        wider = self._fitter.fit(np.union1d(held, new), *orbit)
        n_outliers = solution.outliers.sum()
        if wider and wider.outliers[np.isin(wider.terms["row"], held)].sum() <= n_outliers:
            return wider
        by_miss = new[np.argsort(self._fitter.terms_of(*orbit)["chi2"][new])[::-1]]
        for count in range(1, min(MOST_LEFT_OUT, len(new), len(held) // 2) + 1):
            fewer = self._fitter.fit(np.union1d(held, by_miss[count:]), *orbit)
            if fewer and (wider is None or fewer.cost + count * OUTLIER_COST < wider.cost):
                return fewer
        return wider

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
        """At the middle of its arc, and with the cost of what it leaves out."""
        rows = solution.terms["row"]
        middle = float(np.median(self._seen["mjd_tdb"][rows]))
        moved, _ = propagate(self._planets, solution.state[None], solution.epoch_mjd_tdb, middle)
        there = self._fitter.fit(rows, middle, moved[0])
        best = there if there and there.cost < solution.cost + len(rows) else solution
        return replace(best, cost=best.cost + OUTLIER_COST * (len(self._all) - len(rows)))
