"""The orbit and residuals of observations that the user believes to be one object."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.defaults import FORCES
from heliolinc_db.errors import UserError
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.placing import Stations
from heliolinc_db.formats.reading import read_all
from heliolinc_db.formats.tables.dates import mjd_to_date
from heliolinc_db.formats.tables.in_memory import NamedTable
from heliolinc_db.jobs.followup.requests import checked_time
from heliolinc_db.linking.region.errors import ErrorModel
from heliolinc_db.linking.region.observations import STORED, arrange_observations
from heliolinc_db.orbits.determination.determine import Determination, determine
from heliolinc_db.orbits.determination.inner_planets import planets_for
from heliolinc_db.orbits.determination.residuals import LARGE_CHI2, orbits_hold
from heliolinc_db.orbits.elements import elements_of
from heliolinc_db.orbits.encounters import (
    LOOKAHEAD_DAYS,
    Orbits,
    find_encounters,
)
from heliolinc_db.orbits.fit import OUTLIER_CHI2
from heliolinc_db.orbits.ranging.estimate import binding, sigmas_of
from heliolinc_db.orbits.ranging.fates import IMPACT_DAYS, fate_of
from heliolinc_db.orbits.ranging.sampling import Samples
from heliolinc_db.orbits.satellites import bound_planets, planet_states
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
from heliolinc_db.store.linkages.exports import NEO_CLASSES
from heliolinc_db.store.linkages.hazards import class_weights
from heliolinc_db.store.observations import selections
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.regions import read_observations
from heliolinc_db.wording import counted

MOST_OBSERVATIONS = 100_000
MOST_OUTLIER_SHARE = 0.5  # An orbit must fit most of what it is given.
LATE_IMPACT_DAYS = 10.0  # Other orbits may hit so much later than the stated one.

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
    impact_probability: float = 0.0  # of all the orbits that fit, until a little after this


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
    impact_probability: float = 0.0  # in the 30 days after the last observation
    impact_span_mjd_utc: tuple[float, float] | None = None  # which holds 98% of those impacts
    class_probabilities: dict[str, float] = field(default_factory=dict)  # the likeliest first
    bound_to: str | None = None
    bound_probability: float = 0.0
    h_mag: float = math.nan
    push: dict[str, tuple[float, float]] = field(default_factory=dict)  # a1, a2, a3 and sigmas
    is_linear: bool = True  # whether the covariance describes the errors
    impact_place: dict[str, float] | None = None  # lat_deg, lon_deg, radius_km, if that is narrow
    coma_km: float = math.nan  # the rms offset of the measured places, away from the Sun

    @property
    def orbit_class(self) -> str | None:
        """The likeliest. A satellite has none."""
        return None if self.bound_to else next(iter(self.class_probabilities), None)

    @property
    def neo_probability(self) -> float:
        return min(sum(self.class_probabilities.get(name, 0.0) for name in NEO_CLASSES), 1.0)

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
    epoch_mjd_tdb: float | None = None,
    forces: str = "auto",
) -> FittedOrbit:
    """Fit files, stored tracklets and linkages all together. Nothing is stored.

    `systematic_arcsec` is added in quadrature to every sigma. `forces` is one of FORCES.
    """
    if not (paths or tracklets or linkage_ids):
        raise UserError("name a file, or give --tracklet or --linkage")
    if not 0 <= systematic_arcsec <= 3600:
        raise UserError("--systematic-arcsec must be from 0 to 3600")
    if forces not in FORCES:
        raise UserError(f"{forces!r} is none of the forces {', '.join(FORCES)}")
    if epoch_mjd_tdb is not None:
        epoch_mjd_tdb = checked_time(epoch_mjd_tdb)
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
    return _describe(
        connection, *_solve(stored, errors, systematic_arcsec, forces, epoch_mjd_tdb), epoch_mjd_tdb
    )


def fit_without(connection: Connection, linkage_id: int, left_out: Sequence[int]) -> FittedOrbit:
    """A linkage's orbit from the rest of its observations, with the errors that linking uses."""
    places = selections.observations_of_linkage(connection, linkage_id)
    places = pick(places, ~np.isin(places["observation_id"], left_out))
    stored = read_observations(connection, places["observation_id"], places["lunation"])
    return _describe(connection, *_solve(stored, read_error_model(connection), 0.0, "auto"))


def _without_stray_dates(stored: NDArray[np.void]) -> NDArray[np.void]:
    """A lone night in an era of its own is a mistyped year. Several are an old apparition."""
    mjd = stored["mjd_utc"]
    era = era_numbers(mjd)
    kept = np.ones(len(mjd), bool)
    for number in np.argsort(np.bincount(era))[:-1]:
        if np.ptp(dates := mjd[era == number]) < 1:
            kept[era == number] = False
            log.warning(
                "left out %s of %s: no other is within %d years",
                counted(len(dates), "observation"),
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
        log.warning("%s: %s left out", path, counted(len(batch.rejects) - 10, "more line"))
    stored = np.zeros(len(batch), STORED)
    for name in ("mag", "observer_x_km", "observer_y_km", "observer_z_km"):
        stored[name] = np.nan
    stored["night"] = night_of(batch.columns["mjd_utc"], 0.0) if len(batch) else 0
    for name in set(STORED.names or ()) & set(batch.columns):
        stored[name] = batch.columns[name]
    return stored


def _solve(
    stored: NDArray[np.void],
    errors: ErrorModel,
    systematic_arcsec: float,
    forces: str,
    epoch_mjd_tdb: float | None = None,
) -> tuple[Determination, NDArray[np.void]]:
    """Returns the observations too, in order of time."""
    mjd = stored["mjd_utc"]
    span = [mjd.min() - LOOKAHEAD_DAYS, mjd.max() + LOOKAHEAD_DAYS + LATE_IMPACT_DAYS]
    span += [] if epoch_mjd_tdb is None else [epoch_mjd_tdb]
    planets = planets_for(np.ptp(mjd), min(span), max(span))
    seen = arrange_observations(stored, errors, planets)
    for name in ("sigma_east", "sigma_north"):
        seen.astrometry[name] = np.hypot(seen.astrometry[name], systematic_arcsec * ARCSEC)
    order = np.argsort(seen.stored["mjd_utc"], kind="stable")
    stored = pick(seen.stored, order)
    astrometry = pick(seen.astrometry, order)
    attempt = solve_orbit(astrometry, planets)
    stations = np.unique(stored["station"], return_inverse=True)[1]
    found = determine(astrometry, planets, attempt, stations, forces)
    if found is None or found.outliers.mean() > MOST_OUTLIER_SHARE:
        raise UserError(_what_was_tried(attempt, len(stored)))
    if forces not in ("auto", "gravity") and found.pushed is None:
        raise UserError(f"these observations are too few, or their arc too short, to fit {forces}")
    _warn_if_it_does_not_hold(found, stored["mjd_utc"])
    return found, stored


def _warn_if_it_does_not_hold(found: Determination, mjd_utc: Floats) -> None:
    if not orbits_hold(found.terms["chi2"], mjd_utc, np.array([0, len(mjd_utc)]))[0]:
        n_large = (found.terms["chi2"][~found.outliers] > LARGE_CHI2).sum()
        log.warning(
            "this orbit does not hold: of the %d observations, %s, and %s large residuals. "
            "Its sigmas are too small. The errors may be larger than stated, or there may be "
            "several objects",
            len(mjd_utc),
            counted(found.outliers.sum(), "is an outlier", "are outliers"),
            counted(n_large, "more has", "more have"),
        )


def _what_was_tried(attempt: Attempt, count: int) -> str:
    stretches = counted(attempt.n_arcs, "stretch", "stretches")
    outcome = "none converged on all of them"
    if attempt.best:
        fitting = (~attempt.best.outliers).sum()
        outcome = f"the best fits {fitting} of them within {OUTLIER_CHI2**0.5:.0f} sigma"
    return (
        f"no orbit was found that fits most of these {count} observations. Tried: "
        f"{attempt.n_starts} starting orbits, from {CLOSE_RANGES_AU[0] * AU_KM:,.0f} km to "
        f"{TRIAL_RANGES_AU[-1]:.0f} au away, on {stretches} of the arc; {outcome}. "
        "The search may have missed the orbit, or a force other than gravity may act: try a "
        "shorter arc. If the errors may be larger than stated, raise --systematic-arcsec. If "
        "there may be several objects, use `ingest` and `link`"
    )


def _residuals(found: Determination, stored: NDArray[np.void]) -> Residuals:
    terms = found.terms
    out = np.empty(len(terms), RESIDUAL)
    for name in ("mjd_utc", "station", "ra_deg", "dec_deg"):
        out[name] = stored[name]
    for column, axis in (("ra", "east"), ("dec", "north")):
        out[f"residual_{column}_arcsec"] = terms[f"residual_{axis}"] / ARCSEC
        out[f"sigma_{column}_arcsec"] = np.sqrt(terms[f"variance_{axis}"]) / ARCSEC
    # The fit's residuals are sines, which fall short of the angles of a wild observation.
    sines = np.clip(np.hypot(terms["residual_east"], terms["residual_north"]), 1e-30, 1)
    angles = np.where(np.isinf(terms["chi2"]), np.pi - np.arcsin(sines), np.arcsin(sines))
    for column in ("ra", "dec"):
        out[f"residual_{column}_arcsec"] *= angles / sines
    correlation = terms["covariance"] / np.sqrt(terms["variance_east"] * terms["variance_north"])
    east = out["residual_ra_arcsec"] / out["sigma_ra_arcsec"]
    north = out["residual_dec_arcsec"] / out["sigma_dec_arcsec"]
    out["chi2"] = (east**2 - 2 * correlation * east * north + north**2) / (1 - correlation**2)
    out["sigma_corr"] = correlation
    out["clock_s"] = found.astrometry["clock_days"] * DAY_SECONDS
    out["outlier"] = found.outliers
    return out


def _describe(
    connection: Connection,
    found: Determination,
    stored: NDArray[np.void],
    epoch_mjd_tdb: float | None = None,
) -> FittedOrbit:
    """With no epoch, at the fit's own, unless that lies within an encounter with the Earth."""
    samples = found.estimate.samples
    times = found.astrometry["mjd_tdb"][~found.outliers]
    stated = Orbits(
        np.array([samples.epoch_mjd_tdb]),
        found.estimate.state[None],
        found.estimate.covariance[None],
    )
    closest = find_encounters(stated, times[:1], times[-1:], found.planets.push)[0]
    if epoch_mjd_tdb is None:
        epoch_mjd_tdb = float(closest["quoted_mjd_tdb"])
    if closest["is_impact"] and epoch_mjd_tdb > closest["mjd_tdb"]:
        raise UserError(
            f"the orbit that fits best ends on the ground at MJD {closest['mjd_tdb']:.5f}: give an "
            "earlier --epoch, or none, to see the probability of that"
        )
    quoted = found.at_epoch(epoch_mjd_tdb)
    if not np.isfinite(quoted.state).all():
        raise UserError(f"this orbit cannot be followed as far as MJD {epoch_mjd_tdb}")
    elements = elements_of(quoted.state[None], epoch_mjd_tdb)
    fate = fate_of(samples, found.planets, times[-1], IMPACT_DAYS)
    span = fate.impact_from_mjd_utc, fate.impact_to_mjd_utc
    place = {name: getattr(fate, f"impact_{name}") for name in ("lat_deg", "lon_deg", "radius_km")}
    bound_to, bound_probability = binding(samples, found.planets)
    station_nights = np.unique(stored[["night", "station"]], return_inverse=True)[1]
    return FittedOrbit(
        epoch_mjd_tdb,
        {name: float(elements[name][0]) for name in elements.dtype.names or ()},
        sigmas_of(quoted),
        quoted.state,
        quoted.covariance,
        _residuals(found, stored),
        _close_approach(found, closest, times[-1]),
        impact_probability=fate.impact_probability,
        impact_span_mjd_utc=span if fate.impact_probability else None,
        impact_place=place if math.isfinite(fate.impact_radius_km) else None,
        class_probabilities={}
        if bound_to
        else _classes(connection, quoted.samples, bound_probability),
        bound_to=bound_to,
        bound_probability=bound_probability,
        h_mag=found.h_mag(station_nights),
        push=found.pushed.with_sigmas() if found.pushed else {},
        is_linear=quoted.is_linear,
        coma_km=found.pushed.coma_km or math.nan if found.pushed else math.nan,
    )


def _utc(mjd_tdb: float) -> float:
    return float(tt_to_utc(tdb_to_tt(np.array([mjd_tdb])))[0])


def _close_approach(
    found: Determination, closest: np.void, last_mjd_tdb: float
) -> CloseApproach | None:
    if not np.isfinite(closest["mjd_tdb"]):
        return None
    days = max(closest["mjd_tdb"] + LATE_IMPACT_DAYS - last_mjd_tdb, IMPACT_DAYS)
    fate = fate_of(found.estimate.samples, found.planets, last_mjd_tdb, days)
    return CloseApproach(
        mjd_utc=_utc(closest["mjd_tdb"]),
        distance_km=float(closest["distance_au"] * AU_KM),
        sigma_km=float(closest["sigma_au"] * AU_KM),
        is_impact=bool(closest["is_impact"]),
        impact_probability=fate.impact_probability_100d,
    )


def _classes(
    connection: Connection, samples: Samples, bound_probability: float
) -> dict[str, float]:
    """The probability of each class about the Sun, the likeliest first."""
    planets = planets_between(samples.epoch_mjd_tdb, samples.epoch_mjd_tdb)
    is_free = bound_planets(samples.states, planet_states(planets, samples.epoch_mjd_tdb)[0]) < 0
    if not is_free.any():
        return {}
    weights = samples.weights[is_free] * (1 - bound_probability) / samples.weights[is_free].sum()
    return class_weights(connection, elements_of(samples.states[is_free], 0.0), weights)
