"""One least-squares fit at a time, called from Python."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import kernel
from heliolinc_db.orbits import fit as fitting
from heliolinc_db.orbits.astrometry import AstrometryArray
from heliolinc_db.orbits.fit import OUTLIER_CHI2, Fit, TermArray, fit_orbit, new_fit, robust_cost
from heliolinc_db.orbits.normal import RESIDUAL
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.planets import Planets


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


class Fitter:
    """Fits chosen rows of one object's observations."""

    def __init__(self, astrometry: AstrometryArray, planets: Planets) -> None:
        self.astrometry = astrometry
        self.planets = planets
        self._fit = new_fit(len(astrometry))

    def fit(
        self, rows: Ints, epoch_mjd_tdb: float, state: Floats, blur_rad: float = 0.0
    ) -> Solution | None:
        """None if it does not converge. `blur_rad` is added in quadrature to every sigma."""
        fit, astrometry = self._fit, self.astrometry
        if blur_rad:
            astrometry = astrometry.copy()
            for name in ("sigma_east", "sigma_north"):
                astrometry[name] = np.hypot(astrometry[name], blur_rad)
        covariance = np.empty((6, 6))
        fit.orbit[0] = epoch_mjd_tdb, state, len(rows)
        fit.terms["row"][: len(rows)], fit.terms["weight"] = rows, 1.0
        cost = _fit_and_weigh(fit, astrometry, self.planets, np.empty((6, 6)), covariance)
        if not np.isfinite(cost):
            return None
        state = fit.orbit["state"][0].copy()
        return Solution(epoch_mjd_tdb, state, covariance, fit.terms[: len(rows)].copy(), cost)

    def terms_of(self, epoch_mjd_tdb: float, state: Floats) -> TermArray:
        """Of every observation, about an orbit as it is. Where it is lost, chi2 is infinite."""
        fit = self._fit
        fit.orbit[0] = epoch_mjd_tdb, state, 1
        terms = np.zeros(len(self.astrometry), fitting.TERM)
        _evaluate(fit, self.astrometry, self.planets, terms)
        return terms


@kernel
def _evaluate(fit: Fit, astrometry: AstrometryArray, planets: Planets, out: TermArray) -> None:
    fitting.begin_orbit(fit.trajectory, planets, fit.orbit[0])
    term = fit.terms[0]
    for row in range(len(out)):
        term.row = row
        term.residual_east = term.residual_north = np.nan
        if fitting.linearise(fit, astrometry, planets):
            term.chi2 = term.equations[0, RESIDUAL] ** 2 + term.equations[1, RESIDUAL] ** 2
        else:
            term.chi2 = np.inf
        out[row] = term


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
