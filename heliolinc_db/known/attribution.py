"""Weighing a tracklet or a detection against the catalogue orbits that pass near it.

The odds of a match are the density of its residuals in position, rate and magnitude, over the
density of unrelated sources there. So a poor orbit, whose ellipse is large, needs a better fit in
rate than a good one, and a crowded field needs more than an empty one.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.known.orbits import error_ellipses
from heliolinc_db.known.search import Gate, PlaceArray
from heliolinc_db.linking.odds.magnitudes import catalogue_log_odds
from heliolinc_db.linking.odds.rates import chance_rate_sigmas
from heliolinc_db.linking.region.density import PER_SQUARE_DEGREE
from heliolinc_db.ragged import Floats, Ints, pick
from heliolinc_db.sky.constants import ARCSEC, DEGREE
from heliolinc_db.sky.directions import ECLIPTIC_POLE

MATCH = np.dtype(
    [("id", "i8"), ("night", "i4"), ("designation", "S12"),
     *((name, "f4") for name in (
         "log_odds", "separation_arcsec", "residual_ra_arcsec", "residual_dec_arcsec",
         "sigma_arcsec", "rate_separation_deg_per_day", "residual_mag", "chi2_position",
         "chi2_rate"))]
)  # fmt: skip
"""`id` and `night` are the tracklet's or the detection's."""
MatchArray = NDArray[np.void]

# These are our choice; docs/how-to/catalogue.md#how-matches-are-decided has the method.
LEAST_PROBABILITY = 0.01
UNAMBIGUOUS = 0.99
GATE_SIGMAS = 6.0
LOST_RAD = 1 * DEGREE
"""An orbit that is uncertain by more than this on the sky is not matched that night."""
TRACKLET_GATE = Gate(GATE_SIGMAS, 1.5 * DEGREE, LOST_RAD, holds_guesses=True)
# In a wider ellipse, a place with no rate is more likely another source's than the body's.
DETECTION_GATE = Gate(GATE_SIGMAS, 180 * ARCSEC, 60 * ARCSEC, holds_guesses=True)
# A source may be any asteroid that a deep survey sees, however small the catalogue is.
SURVEY_PER_SR = 300 * PER_SQUARE_DEGREE
# A wrong H, a light curve and a steep phase curve together stay within these. Trailing dims too.
BRIGHTEST_MAG, FAINTEST_MAG = -3.0, 4.0
_MOST_RADIUS_RAD = 120 * ARCSEC
_TAIL = 6.0  # degrees of freedom of Student's t, since the error model is only a model
_BELT_WIDTH = math.sin(9 * DEGREE)


def search_radii(tracklets: NDArray[np.void]) -> Floats:
    """How far each ATTRIBUTABLE may be from a body by its own errors."""
    errors = tracklets["sigma_position"].astype(float) + tracklets["scatter"]
    errors += ARCSEC * np.isfinite(tracklets["sigma_rate"])  # A track is not quite straight.
    return np.minimum(GATE_SIGMAS * errors, _MOST_RADIUS_RAD)


def magnitude_log_odds(residual_mag: Floats) -> Floats:
    """0 where it is unknown. A magnitude that no asteroid could have rules the match out."""
    is_impossible = (residual_mag < BRIGHTEST_MAG) | (residual_mag > FAINTEST_MAG)
    return np.where(is_impossible, -np.inf, catalogue_log_odds(residual_mag))


def crowding(directions: Floats, n_orbits: int, sources_per_sr: Floats | float) -> Floats:
    """Chance neighbours per steradian: the catalogue's objects or the survey's, whichever are more.

    The catalogue is taken as a belt about the ecliptic, with a fifth of it spread evenly. The
    factor of two allows for a source that is in one list and not in the other.
    """
    height = directions @ np.array(ECLIPTIC_POLE) / _BELT_WIDTH
    belt = np.exp(-height * height / 2) / (math.sqrt(2 * math.pi) * _BELT_WIDTH * 2 * math.pi)
    return 2 * np.maximum(n_orbits * (0.8 * belt + 0.2 / (4 * math.pi)), sources_per_sr)


def log_misfit(chi2: Floats, dimensions: int) -> Floats:
    """The log of the density at `chi2` over that at the centre."""
    return -(_TAIL + dimensions) / 2 * np.log1p(chi2 / _TAIL)


def probabilities(log_odds: Floats, group: Ints) -> Floats:
    """Each candidate's share, among those of its group and the chance that it is none of them."""
    odds = np.exp(np.minimum(log_odds, 600, dtype=float))
    return odds / (1 + np.bincount(group, odds)[group])


def against_rivals(log_odds: Floats, group: Ints) -> Floats:
    """The odds of each, where only one of a group can be true."""
    odds = np.exp(np.minimum(log_odds, 600, dtype=float))
    return log_odds - np.log1p(np.maximum(np.bincount(group, odds)[group] - odds, 0))


def weigh(tracklets: NDArray[np.void], places: PlaceArray, crowd: Floats) -> MatchArray:
    """A MATCH for each ATTRIBUTABLE and its PLACE, with the first three fields left to fill."""
    distance = np.linalg.norm(places["line"], axis=1)
    place = places["line"] / distance[:, None]
    has_rate = np.isfinite(tracklets["sigma_rate"])
    observer = np.where(has_rate[:, None], tracklets["observer"], tracklets["earth"])
    relative = (places["velocity"] - observer[:, 3:]) / distance[:, None]
    rate = relative - place * np.vecdot(relative, place)[:, None]
    turning, speed = np.linalg.norm(relative, axis=1), np.linalg.norm(rate, axis=1)

    predicted = places["covariance"]
    residuals = places["residual"]
    curvature = (turning * tracklets["sigma_position"] / tracklets["sigma_rate"]) ** 2
    measured = tracklets["sigma_position"].astype(float) ** 2 + curvature**2
    measured += (speed * tracklets["clock_days"]) ** 2
    chi2_position, area = _chi2_and_area(residuals, predicted + measured[:, None, None] * np.eye(2))

    rate_miss = np.where(has_rate, np.linalg.norm(tracklets["rate"] - rate, axis=1), np.nan)
    rate_variance = tracklets["sigma_rate"].astype(float) ** 2
    rate_variance += _rate_error(places, distance, turning) ** 2
    chi2_rate = rate_miss**2 / rate_variance
    residual_mag = tracklets["v_mag"] - places["v_mag"]
    rate_odds = np.zeros(len(tracklets))
    if has_rate.any():
        observers = tracklets["observer"][:, :3]
        chance_sigma = chance_rate_sigmas(observers, tracklets["direction"], rate)
        rate_odds = np.log1p(chance_sigma**2 / rate_variance)
        rate_odds += log_misfit(np.nan_to_num(chi2_rate), 2)

    out = np.zeros(len(tracklets), MATCH)
    position_odds = log_misfit(chi2_position, 2) - np.log(area * crowd)
    log_odds = position_odds + rate_odds + magnitude_log_odds(residual_mag)
    in_gate = np.fmax(chi2_position, chi2_rate) < GATE_SIGMAS**2
    out["log_odds"] = np.where(in_gate, log_odds, -np.inf)
    out["residual_ra_arcsec"], out["residual_dec_arcsec"] = residuals.T / ARCSEC
    out["separation_arcsec"] = np.linalg.norm(residuals, axis=1) / ARCSEC
    out["sigma_arcsec"] = error_ellipses(predicted)[0] / ARCSEC
    out["rate_separation_deg_per_day"] = rate_miss / DEGREE
    out["residual_mag"] = residual_mag
    out["chi2_position"], out["chi2_rate"] = chi2_position, chi2_rate
    return out


def plausible(matches: MatchArray) -> MatchArray:
    return pick(matches, matches["log_odds"] > math.log(LEAST_PROBABILITY))


def _chi2_and_area(residuals: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    east, north, both = covariances[:, 0, 0], covariances[:, 1, 1], covariances[:, 0, 1]
    determinant = np.maximum(east * north - both * both, 1e-12 * east * north)
    x, y = residuals.T
    chi2 = (north * x * x - 2 * both * x * y + east * y * y) / determinant
    return chi2, 2 * np.pi * np.sqrt(determinant)


def _rate_error(places: PlaceArray, distance: Floats, turning: Floats) -> Floats:
    """A body that is displaced is seen from another angle, and has another velocity there."""
    speed = np.linalg.norm(places["velocity"], axis=1)
    displaced = places["displacement_au"] / distance
    return displaced * (turning + speed / places["r_au"]) + 1e-3 * turning
