"""The orbit and residuals of observations that the user believes to be one object."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.placing import Stations
from heliolinc_db.formats.reading import read_all
from heliolinc_db.formats.tables.dates import mjd_to_date
from heliolinc_db.formats.tables.in_memory import NamedTable
from heliolinc_db.linking.region.errors import ErrorModel
from heliolinc_db.linking.region.observations import STORED, arrange_observations
from heliolinc_db.orbits.clocks import fit_clocks
from heliolinc_db.orbits.elements import element_sigmas, elements_of
from heliolinc_db.orbits.encounters import Orbits, find_encounters, outside_encounters
from heliolinc_db.orbits.fit import OUTLIER_CHI2
from heliolinc_db.orbits.solution import Fitter, Solution
from heliolinc_db.orbits.solve import Attempt, solve_orbit
from heliolinc_db.orbits.starts import CLOSE_RANGES_AU, TRIAL_RANGES_AU
from heliolinc_db.progress import log
from heliolinc_db.ragged import Floats, joined, pick, run_starts
from heliolinc_db.sky.constants import ARCSEC, AU_KM, DAY_SECONDS
from heliolinc_db.sky.eras import ERA_GAP_YEARS, era_numbers
from heliolinc_db.sky.lunations import night_of
from heliolinc_db.sky.planets import planets_between
from heliolinc_db.sky.timescales import tdb_to_tt, tt_to_utc
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations import selections
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.regions import read_observations

MOST_OBSERVATIONS = 100_000
MOST_OUTLIER_SHARE = 0.5  # An orbit must fit most of what it is given.

RESIDUAL = np.dtype(
    [("mjd_utc", "f8"), ("station", "U4"), ("ra_deg", "f8"), ("dec_deg", "f8"),
     ("residual_ra_arcsec", "f8"), ("residual_dec_arcsec", "f8"), ("chi2", "f8"), ("outlier", "?"),
     ("sigma_ra_arcsec", "f8"), ("sigma_dec_arcsec", "f8"), ("sigma_corr", "f8"), ("clock_s", "f8")]
)  # fmt: skip
"""The sigmas and their correlation are all that the fit used: the clock's part is in them."""
Residuals = NDArray[np.void]


@dataclass(frozen=True)
class CloseApproach:
    """The closest point of an encounter with the Earth, which for an impact is the ground."""

    mjd_utc: float
    distance_km: float  # from the geocentre
    sigma_km: float
    is_impact: bool


@dataclass(frozen=True)
class FittedOrbit:
    """The orbit is described as in the orbits table."""

    epoch_mjd_tdb: float
    elements: dict[str, float]
    sigmas: dict[str, float]
    state: NDArray[np.float64]
    covariance: NDArray[np.float64]
    residuals: Residuals  # RESIDUAL, in order of time
    close_approach: CloseApproach | None = None

    @property
    def used(self) -> Residuals:
        return self.residuals[~self.residuals["outlier"]]

    @property
    def rms_arcsec(self) -> float:
        squares = self.used["residual_ra_arcsec"] ** 2 + self.used["residual_dec_arcsec"] ** 2
        return float(np.sqrt(np.mean(squares) / 2))


def fit(
    connection: Connection,
    paths: Sequence[str | Path | NamedTable] = (),
    tracklets: Sequence[str] = (),
    linkage_ids: Sequence[int] = (),
    reading: ReadOptions | None = None,
    systematic_arcsec: float = 0.0,
) -> FittedOrbit:
    """Fit files, stored tracklets and linkages all together. Nothing is stored.

    `systematic_arcsec` is added in quadrature to every sigma.
    """
    if not (paths or tracklets or linkage_ids):
        raise UserError("name a file, or give --tracklet or --linkage")
    if not 0 <= systematic_arcsec <= 3600:
        raise UserError("--systematic-arcsec must be from 0 to 3600")
    errors = read_error_model(connection)
    parts = [_from_file(path, reading or ReadOptions(), errors.stations) for path in paths]
    chosen = {
        f"tracklet {name!r}": selections.observations_of_tracklet(connection, name)
        for name in tracklets
    }
    chosen |= {
        f"linkage {number}": selections.observations_of_linkage(connection, number)
        for number in linkage_ids
    }
    for what, places in chosen.items():
        if not len(places):
            raise UserError(f"there is no {what}")
        parts.append(read_observations(connection, places["observation_id"], places["lunation"]))
    stored = joined(parts, STORED)
    keys = [stored[name] for name in ("dec_deg", "ra_deg", "station", "mjd_utc")]
    order = np.lexsort(keys)
    stored = pick(stored, order[run_starts(*(key[order] for key in keys))[:-1]])
    stored = _without_stray_dates(stored)
    if len(np.unique(stored["mjd_utc"])) < 3:
        raise UserError("an orbit needs observations at three different times, at the least")
    if len(stored) > MOST_OBSERVATIONS:
        raise UserError(
            f"{len(stored):,} observations are too many for one object "
            f"(the limit is {MOST_OBSERVATIONS:,}): use `ingest` and `link`"
        )
    return _solve(stored, errors, systematic_arcsec)


def fit_without(connection: Connection, linkage_id: int, left_out: Sequence[int]) -> FittedOrbit:
    """A linkage's orbit from the rest of its observations, with the errors that linking uses."""
    places = selections.observations_of_linkage(connection, linkage_id)
    places = pick(places, ~np.isin(places["observation_id"], left_out))
    stored = read_observations(connection, places["observation_id"], places["lunation"])
    return _solve(stored, read_error_model(connection), 0.0)


def _without_stray_dates(stored: NDArray[np.void]) -> NDArray[np.void]:
    """A lone night in an era of its own is a mistyped year. Several are an old apparition."""
    mjd = stored["mjd_utc"]
    era = era_numbers(mjd)
    kept = np.ones(len(mjd), bool)
    for number in np.argsort(np.bincount(era))[:-1]:
        if np.ptp(dates := mjd[era == number]) < 1:
            kept[era == number] = False
            log.warning(
                "%d observations of %s are left out: no other is within %d years",
                len(dates),
                mjd_to_date(dates[0]),
                ERA_GAP_YEARS,
            )
    return pick(stored, kept)


def _from_file(
    path: str | Path | NamedTable, reading: ReadOptions, stations: Stations
) -> NDArray[np.void]:
    batch = read_all(path, reading, stations)
    for reject in batch.rejects[:10]:
        log.warning("%s, line %d left out: %s", path, reject.line_number, reject.reason)
    if len(batch.rejects) > 10:
        log.warning("%s: %d more lines left out", path, len(batch.rejects) - 10)
    stored = np.zeros(len(batch), STORED)
    for name in ("mag", "observer_x_km", "observer_y_km", "observer_z_km"):
        stored[name] = np.nan
    stored["night"] = night_of(batch.columns["mjd_utc"], 0.0) if len(batch) else 0
    for name in set(STORED.names or ()) & set(batch.columns):
        stored[name] = batch.columns[name]
    return stored


def _solve(stored: NDArray[np.void], errors: ErrorModel, systematic_arcsec: float) -> FittedOrbit:
    planets = planets_between(stored["mjd_utc"].min(), stored["mjd_utc"].max())
    seen = arrange_observations(stored, errors, planets)
    for name in ("sigma_east", "sigma_north"):
        seen.astrometry[name] = np.hypot(seen.astrometry[name], systematic_arcsec * ARCSEC)
    order = np.argsort(seen.stored["mjd_utc"], kind="stable")
    stored = pick(seen.stored, order)
    fitter = Fitter(pick(seen.astrometry, order), planets)
    attempt = solve_orbit(fitter.astrometry, planets)
    stations = np.unique(stored["station"], return_inverse=True)[1]
    solution = attempt.best and fit_clocks(fitter, attempt.best, stations)
    if solution is None or solution.outliers.mean() > MOST_OUTLIER_SHARE:
        raise UserError(_what_was_tried(attempt._replace(best=solution), len(stored)))
    return _describe(solution, _residuals(solution, stored, fitter.astrometry["clock_days"]))


def _what_was_tried(attempt: Attempt, count: int) -> str:
    outcome = "none converged on all of them"
    if attempt.best:
        fitting = (~attempt.best.outliers).sum()
        outcome = f"the best fits {fitting} of them within {OUTLIER_CHI2**0.5:.0f} sigma"
    return (
        f"no orbit was found that fits most of these {count} observations. Tried: "
        f"{attempt.n_starts} starting orbits, from {CLOSE_RANGES_AU[0] * AU_KM:,.0f} km to "
        f"{TRIAL_RANGES_AU[-1]:.0f} au away, on {attempt.n_arcs} stretches of the arc; {outcome}. "
        "The search may have missed the orbit, or a force other than gravity may act: try a "
        "shorter arc. If the errors may be larger than stated, raise --systematic-arcsec. If "
        "there may be several objects, use `ingest` and `link`"
    )


def _residuals(solution: Solution, stored: NDArray[np.void], clock_days: Floats) -> Residuals:
    terms = solution.terms
    out = np.empty(len(terms), RESIDUAL)
    for name in ("mjd_utc", "station", "ra_deg", "dec_deg"):
        out[name] = stored[name]
    for column, axis in (("ra", "east"), ("dec", "north")):
        out[f"residual_{column}_arcsec"] = terms[f"residual_{axis}"] / ARCSEC
        out[f"sigma_{column}_arcsec"] = np.sqrt(terms[f"variance_{axis}"]) / ARCSEC
    correlation = terms["covariance"] / np.sqrt(terms["variance_east"] * terms["variance_north"])
    east = out["residual_ra_arcsec"] / out["sigma_ra_arcsec"]
    north = out["residual_dec_arcsec"] / out["sigma_dec_arcsec"]
    out["chi2"] = (east**2 - 2 * correlation * east * north + north**2) / (1 - correlation**2)
    out["sigma_corr"] = correlation
    out["clock_s"] = clock_days * DAY_SECONDS
    out["outlier"] = solution.outliers
    return out


def _describe(solution: Solution, residuals: Residuals) -> FittedOrbit:
    fitted = Orbits(
        np.array([solution.epoch_mjd_tdb]), solution.state[None], solution.covariance[None]
    )
    encounters = find_encounters(fitted, residuals["mjd_utc"][:1], residuals["mjd_utc"][-1:])
    epoch, state, covariance = outside_encounters(fitted, encounters)
    elements = elements_of(state, epoch)
    values = {name: float(elements[name][0]) for name in elements.dtype.names or ()}
    sigmas = {name: float(sigma[0]) for name, sigma in element_sigmas(state, covariance).items()}
    approach = None
    if np.isfinite((closest := encounters[0])["mjd_tdb"]):
        approach = CloseApproach(
            mjd_utc=float(tt_to_utc(tdb_to_tt(encounters["mjd_tdb"]))[0]),
            distance_km=float(closest["distance_au"] * AU_KM),
            sigma_km=float(closest["sigma_au"] * AU_KM),
            is_impact=bool(closest["is_impact"]),
        )
    return FittedOrbit(
        float(epoch[0]), values, sigmas, state[0], covariance[0], residuals, approach
    )
