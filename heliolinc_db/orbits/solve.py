"""The orbit of a set of observations that are believed to be one object, from no first guess."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import kernel
from heliolinc_db.orbits import fit as fitting
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.fit import OUTLIER_CHI2, Fit, TermArray, fit_orbit, new_fit, robust_cost
from heliolinc_db.orbits.gauss import gauss_orbits
from heliolinc_db.orbits.normal import RESIDUAL
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.planets import Planets, earth_states

# Our choice: starts from just outside the Moon's orbit to beyond the Kuiper belt.
FIRST_ARCS_DAYS = (40.0, 8.0, 150.0, 1.5)  # in the order tried
FIRST_OBSERVATIONS = 200
TRIAL_RANGES_AU = np.geomspace(0.003, 60, 12)
GROWTH = 1.8  # of the arc, from one fit to the next
GOOD_COST = 4.0  # for each observation


@dataclass(frozen=True)
class Solution:
    epoch_mjd_tdb: float
    state: Floats
    covariance: Floats
    terms: TermArray  # a TERM for each observation
    cost: float

    @property
    def outliers(self) -> NDArray[np.bool_]:
        return self.terms["chi2"] > OUTLIER_CHI2


def solve_orbit(astrometry: AstrometryArray, planets: Planets) -> Solution | None:
    """Fit the best-observed stretch from many starts, and then widen it step by step.

    The observations are in order of time. None if no orbit converges.
    """
    solver = _Solver(astrometry, planets)
    best = None
    for rows in _first_arcs(astrometry["mjd_tdb"]):
        fitted = [solver.fit(rows, *start) for start in _starts(astrometry[rows], planets)]
        ranked = sorted((one for one in fitted if one), key=lambda one: one.cost)
        others = [one for one in ranked if one.cost > ranked[0].cost + 1]  # in another minimum
        for solution in ranked[:1] + others[:1]:
            whole = solver.widen(solution)
            best = whole if whole and (best is None or whole.cost < best.cost) else best
        if best and best.cost < GOOD_COST * len(astrometry):
            break
    return best


class _Solver:
    def __init__(self, astrometry: AstrometryArray, planets: Planets) -> None:
        self._astrometry = astrometry
        self._planets = planets
        self._fit = new_fit(len(astrometry))

    def fit(self, rows: Ints, epoch_mjd_tdb: float, state: Floats) -> Solution | None:
        fit = self._fit
        covariance = np.empty((6, 6))
        fit.orbit[0] = epoch_mjd_tdb, state, len(rows)
        fit.terms["row"][: len(rows)], fit.terms["weight"] = rows, 1.0
        cost = _fit_and_weigh(fit, self._astrometry, self._planets, np.empty((6, 6)), covariance)
        if not np.isfinite(cost):
            return None
        state = fit.orbit["state"][0].copy()
        return Solution(epoch_mjd_tdb, state, covariance, fit.terms[: len(rows)].copy(), cost)

    def widen(self, solution: Solution) -> Solution | None:
        mjd = self._astrometry["mjd_tdb"]
        away = abs(mjd - solution.epoch_mjd_tdb)
        while len(solution.terms) < len(mjd):
            inside = np.isin(np.arange(len(mjd)), solution.terms["row"])
            reach = max(GROWTH * away[inside].max(), away[~inside].min() + 1)
            wider = self.fit(np.flatnonzero(away <= reach), solution.epoch_mjd_tdb, solution.state)
            if wider is None:
                return None
            solution = wider
        middle = float(np.median(mjd))
        state = propagate(self._planets, solution.state[None], solution.epoch_mjd_tdb, middle)[0][0]
        return self.fit(np.arange(len(mjd)), middle, state) or solution


@kernel
def _fit_and_weigh(
    fit: Fit, astrometry: AstrometryArray, planets: Planets, scratch: Floats, covariance: Floats
) -> float:
    if not fit_orbit(fit, astrometry, planets):
        return np.nan
    fitting.state_covariance(fit, scratch, covariance)
    cost = fit.prior[RESIDUAL, RESIDUAL]
    for term in fit.terms[: fit.orbit[0].n_terms]:
        cost += robust_cost(term.chi2)
    return cost


def _first_arcs(mjd: Floats) -> list[Ints]:
    """For each length, the rows of the stretch that holds the most nights, or else observations."""
    nights = np.cumsum(np.diff(mjd, prepend=mjd[0]) > NIGHT_DAYS)
    arcs = {}
    for days in (*FIRST_ARCS_DAYS, np.inf):
        stops = np.searchsorted(mjd, mjd + days, "right")
        counts = stops - np.arange(len(mjd))
        start = int(np.argmax((nights[stops - 1] - nights) * len(mjd) + counts))
        if counts[start] >= 3:
            rows = np.linspace(start, stops[start] - 1, min(counts[start], FIRST_OBSERVATIONS))
            arcs[start, stops[start]] = rows.round().astype(np.int64)
    return list(arcs.values())


def _starts(seen: AstrometryArray, planets: Planets) -> list[tuple[float, Floats]]:
    """Gauss's roots, and straight motion across the sky at each of many ranges."""
    mjd = seen["mjd_tdb"]
    middle = int(np.argmin(abs(2 * mjd - mjd[0] - mjd[-1])))
    triple = seen[[[0, middle, len(seen) - 1]]].reshape(1, 3)
    _, epochs, states = gauss_orbits(triple["mjd_tdb"], triple["direction"], triple["observer"])
    starts = list(zip(epochs.tolist(), states, strict=True))
    apart = abs(mjd - mjd[middle])
    other = int(np.argmin(np.where(apart > 0, abs(np.log(apart + 1e-9)), np.inf)))  # about a day
    if apart[other] > 0:
        ends = seen[[middle, other]]
        earth = earth_states(planets, ends["mjd_tdb"])
        for range_au in TRIAL_RANGES_AU:
            x = ends["observer"] + range_au * ends["direction"] - earth[:, :3]
            offset = np.concatenate([x[0], (x[1] - x[0]) / (mjd[other] - mjd[middle])])
            starts.append((float(mjd[middle]), earth[0] + offset))
    return starts
