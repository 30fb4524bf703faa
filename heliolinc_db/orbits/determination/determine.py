"""Everything that one object's observations say of its orbit, from no first guess.

The steps are: least squares (`solve.py`), the stations' clocks (`clocks.py`), any force other than
gravity (`pushes.py`), the planets' errors, and samples of all the orbits that fit (`ranging/`).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.clocks import fit_clocks
from heliolinc_db.orbits.determination.inner_planets import earth_covariance, planets_covariance
from heliolinc_db.orbits.determination.pushes import (
    FEWEST_OBSERVATIONS,
    GRAVITY,
    MODELS,
    Pushed,
    fit_model,
    significant_model,
)
from heliolinc_db.orbits.fit import OUTLIER_CHI2, TermArray
from heliolinc_db.orbits.propagate import carry_covariance, propagate
from heliolinc_db.orbits.ranging.estimate import (
    Estimate,
    estimate_orbit,
    linear_estimate,
    moved_estimate,
)
from heliolinc_db.orbits.solution import Fitter, Solution
from heliolinc_db.orbits.solve import Attempt
from heliolinc_db.ragged import Ints, pick
from heliolinc_db.sky.photometry import absolute_magnitude, v_minus_h_each
from heliolinc_db.sky.planets import Planets


@dataclass(frozen=True)
class Determination:
    astrometry: AstrometryArray  # with the clocks that were found, and without any coma
    planets: Planets  # with the push, if there is one
    estimate: Estimate
    terms: TermArray  # of each observation, about the stated orbit
    outliers: NDArray[np.bool_]
    pushed: Pushed | None

    def h_mag(self, nights: Ints) -> float:
        """NaN if there is no magnitude. `nights` numbers each observation's station night."""
        seen = self.astrometry
        orbit = self.estimate.state[None], self.estimate.samples.epoch_mjd_tdb
        places = propagate(self.planets, *orbit, seen["mjd_tdb"], 0 * nights)[0][:, :3]
        each = seen["v_mag"] - v_minus_h_each(places, places - seen["observer"])
        each[self.outliers] = np.nan
        order = np.argsort(nights, kind="stable")
        return absolute_magnitude(each[order], nights[order].astype(np.int64))

    def at_epoch(self, epoch_mjd_tdb: float) -> Estimate:
        """With the error of our own Earth. The planets must span that epoch."""
        planets = self.planets
        estimate = self.estimate
        if not estimate.is_linear:
            return moved_estimate(estimate, planets, epoch_mjd_tdb)
        orbit = estimate.state[None], estimate.samples.epoch_mjd_tdb, epoch_mjd_tdb
        states, partials = propagate(planets, *orbit, partials=True)
        if not np.isfinite(states).all():
            return replace(estimate, state=states[0])
        covariance = carry_covariance(partials[0], estimate.covariance)
        if self.pushed:
            covariance = self.pushed.covariances_at(planets, np.array([epoch_mjd_tdb]))[0]
        covariance += earth_covariance()
        return linear_estimate((epoch_mjd_tdb, states[0], covariance))


def determine(
    astrometry: AstrometryArray, planets: Planets, attempt: Attempt, stations: Ints, forces: str
) -> Determination | None:
    """From the least-squares attempt on. `forces` is "auto", "gravity", or one of MODELS."""
    astrometry = astrometry.copy()
    outliers = np.zeros(len(astrometry), bool)
    pushed = None
    fitted = None
    if attempt.best:
        # A push moves a body along its track as a wrong clock does, so it is fitted first.
        pushed = _with_forces(astrometry, planets, attempt.best, stations, forces)
    if attempt.best and not pushed:
        solution = _with_clocks(astrometry, planets, attempt.best, stations)
        outliers[:] = True
        outliers[attempt.best.terms["row"]] = solution.outliers
        fitted = solution.epoch_mjd_tdb, solution.state, solution.covariance
    if pushed:
        planets = pushed.planets(planets)
        fitted = pushed.epoch_mjd_tdb, pushed.state, pushed.covariance[:6, :6]
        estimate: Estimate | None = linear_estimate(fitted)
    elif len(np.unique(astrometry["mjd_tdb"][~outliers])) < 2:
        estimate = fitted and linear_estimate(fitted)
    else:
        estimate = estimate_orbit(pick(astrometry, ~outliers), planets, fitted)
    if estimate is None:
        return None
    terms = Fitter(astrometry, planets).terms_of(estimate.samples.epoch_mjd_tdb, estimate.state)
    outliers = ~(terms["chi2"] <= OUTLIER_CHI2)
    return Determination(astrometry, planets, estimate, terms, outliers, pushed)


def _with_clocks(
    astrometry: AstrometryArray, planets: Planets, best: Solution, stations: Ints
) -> Solution:
    """The orbit of gravity, with the planets' errors. It sets the observations' clocks."""
    rows = best.terms["row"]
    fitter = Fitter(pick(astrometry, rows), planets)
    terms = best.terms.copy()
    terms["row"] = np.arange(len(rows))
    solution = fit_clocks(fitter, replace(best, terms=terms), stations[rows])
    astrometry[rows] = fitter.astrometry
    orbit = Pushed.guess(GRAVITY, solution.epoch_mjd_tdb, solution.state)
    added = planets_covariance(orbit, fitter.astrometry, planets)[:6, :6]
    return replace(solution, covariance=solution.covariance + added)


def _with_forces(
    astrometry: AstrometryArray, planets: Planets, best: Solution, stations: Ints, forces: str
) -> Pushed | None:
    """If there is such an orbit, it sets the observations' clocks, and takes out any coma."""
    if len(best.terms) < FEWEST_OBSERVATIONS:
        return None
    guess = Pushed.guess(GRAVITY, best.epoch_mjd_tdb, best.state)
    seen = pick(astrometry, best.terms["row"])
    orbit = None
    if forces == "auto":
        orbit = significant_model(guess, seen, planets)
    elif forces in MODELS and (fitted := fit_model(guess.under(MODELS[forces]), seen, planets)):
        orbit = fitted[0]
    if orbit is None:
        return None
    # What gravity had to leave out may fit now.
    terms = Fitter(astrometry, orbit.planets(planets)).terms_of(orbit.epoch_mjd_tdb, orbit.state)
    rows = np.flatnonzero(np.isfinite(terms["chi2"]))
    seen = pick(astrometry, rows)
    orbit = (fit_model(orbit, seen, planets) or [orbit])[0]
    fitter = Fitter(orbit.of_nucleus(seen, planets), orbit.planets(planets))
    if solution := fitter.fit(np.arange(len(seen)), orbit.epoch_mjd_tdb, orbit.state):
        fit_clocks(fitter, solution, stations[rows])
        seen["clock_days"] = fitter.astrometry["clock_days"]
        orbit = (fit_model(orbit, seen, planets) or [orbit])[0]
    astrometry[rows] = orbit.of_nucleus(seen, planets)
    return replace(orbit, covariance=orbit.covariance + planets_covariance(orbit, seen, planets))
