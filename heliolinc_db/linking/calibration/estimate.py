"""One station's error model from residuals, by maximum likelihood on a coarse grid.

The grid rounds the result, and the errors as stated are kept unless they are plainly wrong. So
more data seldom moves it.
"""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.odds.trails import MEASURED_SHARE
from heliolinc_db.linking.region.errors import AS_STATED, SEEING_ARCSEC, unblurred
from heliolinc_db.orbits.fit import OUTLIER_CHI2

Floats = NDArray[np.floating]

RESIDUAL = np.dtype(
    [("station", "S4"), ("linkage", "i8"), ("along_arcsec", "f4"), ("across_arcsec", "f4"),
     ("rate_arcsec_per_s", "f4"), ("stated_arcsec", "f4"), ("mag", "f4"), ("stated_mag", "f4"),
     ("trail_arcsec", "f4"), ("stated_trail_arcsec", "f4"), ("orbit_trail_arcsec", "f4"),
     ("trail_cosine", "f4"), ("of_pair", "?")]
)  # fmt: skip
"""About a fitted orbit, enlarged by the share of each error that the fit has taken up.

A trail has its length as measured, or NaN; the length that the orbit gives it; and the cosine of
the angle between the two. Trails take no part in the fit. `of_pair` marks an orbit of only two
nights, which takes up the errors along its track and across it too unevenly to show a clock's.
"""
Residuals = NDArray[np.void]

# Our choices.
FEWEST_RESIDUALS = 24
_MOST_RESIDUALS = 2000  # They give a sigma to 1%.
_TAILS = ((0.96, 1.0), (0.035, 3.0), (0.005, 10.0))  # share and width of each Gaussian
_SIGNIFICANT = 8.0  # gain in log likelihood, or four sigma
# Measured over stated. Errors that are somewhat large cost nothing, and a station's usual sigma
# is meant to be: it covers what a night's errors share, which a short arc's fit takes up.
_HARMLESS = (1 / 3.5, 1.15)
_FEWEST_TO_LOWER = 200  # residuals: a few objects may well have had good nights
_OUTLIER_SHARE, _FEWEST_OUTLIERS = 0.0005, 5
_HIDDEN = 2 ** (2 / 3)  # Short arcs hide what errors of one night share, so lower with care.
_SCALES = 2 ** (np.arange(-24, 19) / 3)
_FLOORS_ARCSEC = np.append(0, 0.01 * 2 ** (np.arange(28) / 3))
_CLOCKS_SECONDS = 2.0 ** np.arange(-3, 8)
_MAG_SCALES = np.array([0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0])
_MAG_FLOORS = AS_STATED["mag_floor"] * 2 ** (np.arange(-1, 5) / 2)  # Light curves keep it high.
_TRAIL_FLOORS_ARCSEC = 0.05 * 2 ** (np.arange(22) / 3)
_FEWEST_SHORT_TRAILS = 5
_LONG_BLURS = 2.0  # A trail of so many times the blur shows the other errors.
_RAYLEIGH_MEDIAN = np.sqrt(2 * np.log(2))  # in sigmas


def estimate(residuals: Residuals, station_sigma_arcsec: float) -> dict[str, float]:
    """Values of the model, by name."""
    model = {"sigma_arcsec": station_sigma_arcsec, **AS_STATED}
    is_stated = residuals["stated_arcsec"] > 0
    stated, unstated = residuals[is_stated], residuals[~is_stated]
    some = slice(None, None, 1 + len(residuals) // _MOST_RESIDUALS)
    for _ in range(2):  # A poor clock looks like a floor at first.
        clock = model["clock_seconds"]
        scale, floor = _positions(stated, stated["stated_arcsec"], clock, _FLOORS_ARCSEC)
        model["sigma_scale"], model["sigma_floor_arcsec"] = scale, floor
        usual = np.full(len(unstated), station_sigma_arcsec, np.float32)
        model["sigma_arcsec"] = (
            station_sigma_arcsec * _positions(unstated, usual, clock, np.zeros(1))[0]
        )
        sigma = np.where(
            is_stated, np.hypot(scale * residuals["stated_arcsec"], floor), model["sigma_arcsec"]
        )
        timed = ~residuals["of_pair"][some]
        model["clock_seconds"] = _clock(residuals[some][timed], sigma[some][timed])
        if model["clock_seconds"] == clock:
            break
    model["mag_scale"], model["mag_floor"] = _magnitudes(
        residuals[some][np.isfinite(residuals["mag"][some])]
    )
    return _rounded(model)


def estimate_trails(trails: Residuals, usual_length_arcsec: float) -> dict[str, float]:
    """The model's values for trails. The usual length is the median of all, linked or not.

    Most detections are point sources, so that is the blur, unless the orbits confirm such lengths.
    """
    blur = usual_length_arcsec
    short = trails[trails["trail_arcsec"] <= blur]
    if len(short) >= _FEWEST_SHORT_TRAILS:
        # These are the shorter half of the point sources, if they are point sources at all.
        is_confirmed = _trail_miss(short, short["trail_arcsec"]) < short["trail_arcsec"] / 3
        if is_confirmed.mean() > 0.5:
            blur = 0.0
    blur = round(blur, 1)
    long = trails[trails["orbit_trail_arcsec"] > _LONG_BLURS * blur]
    is_stated = long["stated_trail_arcsec"] > 0
    # Where few trails are long, the noise is still no more than point sources show.
    most = np.clip(usual_length_arcsec / _RAYLEIGH_MEDIAN, _TRAIL_FLOORS_ARCSEC[0], SEEING_ARCSEC)
    most = _TRAIL_FLOORS_ARCSEC[abs(np.log(_TRAIL_FLOORS_ARCSEC / most)).argmin()]
    sigma = most
    if len(long) >= FEWEST_RESIDUALS:
        alike = long[~is_stated] if (~is_stated).sum() >= FEWEST_RESIDUALS else long
        sigma = _trail_errors(alike, np.zeros(len(alike)), blur)[1]
    if is_stated.sum() >= FEWEST_RESIDUALS:
        stated = long[is_stated]
        scale, floor = _trail_errors(stated, stated["stated_trail_arcsec"], blur)
    else:
        scale, floor = 0.0, sigma
    values = {"sigma_trail_arcsec": sigma, "trail_scale": scale, "trail_floor_arcsec": floor}
    return _rounded(values | {"trail_blur_arcsec": blur})


def _trail_miss(trails: Residuals, length: Floats) -> Floats:
    expected = trails["orbit_trail_arcsec"]
    square = length**2 + expected**2 - 2 * length * expected * trails["trail_cosine"]
    return np.sqrt(np.maximum(square, 0))


def _trail_errors(trails: Residuals, stated: Floats, blur_arcsec: float) -> tuple[float, float]:
    """The scale and the floor, beside the errors that the odds of a trail allow for anyway."""
    some = slice(None, None, 1 + len(trails) // _MOST_RESIDUALS)
    trails, stated = trails[some], stated[some]
    length, of_blur = unblurred(trails["trail_arcsec"], blur_arcsec)
    known = of_blur**2 + (MEASURED_SHARE * trails["orbit_trail_arcsec"]) ** 2
    variances = np.array([_variances(_SCALES, stated, floor) for floor in _TRAIL_FLOORS_ARCSEC])
    variances += known
    fits = _mixture(_trail_miss(trails, length) ** 2 / variances, 2 * np.log(variances), 2)
    row, column = np.unravel_index(np.argmax(fits - abs(np.log(_SCALES))), fits.shape)
    return _SCALES[column], _TRAIL_FLOORS_ARCSEC[row]


def _rounded(model: dict[str, float]) -> dict[str, float]:
    return {name: float(f"{value:.3g}") for name, value in model.items()}


def _positions(
    residuals: Residuals, stated: Floats, clock_seconds: float, floors: Floats
) -> tuple[float, float]:
    """The scale and the floor."""
    if len(residuals) < FEWEST_RESIDUALS:
        return 1.0, 0.0
    every, all_stated, step = residuals, stated, 1 + len(residuals) // _MOST_RESIDUALS
    residuals, stated = residuals[::step], stated[::step]
    fits = np.array(
        [
            _log_likelihood(residuals, _variances(_SCALES, stated, floor), clock_seconds)
            for floor in floors
        ]
    )
    # Where all stated errors are alike, a scale and a floor do the same. Prefer the floor.
    row, column = np.unravel_index(np.argmax(fits - abs(np.log(_SCALES))), fits.shape)
    scale, floor = _SCALES[column], floors[row]
    tail = _tail_factor(every, np.hypot(scale * all_stated, floor), clock_seconds)
    scale, floor = scale * tail, floor * tail
    least, most = np.percentile(np.hypot(scale * stated, floor) / stated, [5, 95])
    # Two nights hide all of an error that a night's detections share, so pairs never lower one.
    too_large = least <= _HARMLESS[0] and (~every["of_pair"]).sum() >= _FEWEST_TO_LOWER
    is_harmless = not too_large and most < _HARMLESS[1]
    if (
        is_harmless
        or fits[row, column] - _log_likelihood(residuals, stated**2, clock_seconds) < _SIGNIFICANT
    ):
        return 1.0, 0.0
    raised = max(min(_HIDDEN, 1 / most), 1.0)
    return scale * raised, floor * raised


def _tail_factor(residuals: Residuals, sigma: Floats, clock_seconds: float) -> float:
    """Real errors have long tails. Widen the model, by steps, until few of them are outliers."""
    along = sigma**2 + (clock_seconds * residuals["rate_arcsec_per_s"]) ** 2
    chi2 = residuals["along_arcsec"] ** 2 / along + residuals["across_arcsec"] ** 2 / sigma**2
    worst = np.sort(chi2)[-_FEWEST_OUTLIERS - int(_OUTLIER_SHARE * len(chi2))]
    return float(_SCALES[max(np.sqrt(worst / OUTLIER_CHI2), 1) >= _SCALES][-1])


def _clock(residuals: Residuals, sigma: Floats) -> float:
    """The scatter across the track is let to vary too, since a poor clock has inflated it."""
    variances = (_SCALES[_SCALES <= 1][-8:, None] * sigma).astype(np.float32) ** 2
    fits = np.array(
        [_log_likelihood(residuals, variances, clock).max() for clock in _CLOCKS_SECONDS]
    )
    fits += _SIGNIFICANT * (AS_STATED["clock_seconds"] == _CLOCKS_SECONDS)
    return float(_CLOCKS_SECONDS[fits.argmax()])


def _magnitudes(residuals: Residuals) -> tuple[float, float]:
    stated, squares = np.nan_to_num(residuals["stated_mag"]), residuals["mag"] ** 2
    variances = np.array([_variances(_MAG_SCALES, stated, floor) for floor in _MAG_FLOORS])
    fits = _mixture(squares / variances, np.log(variances), 1) - abs(np.log(_MAG_SCALES))
    usual = np.outer(AS_STATED["mag_floor"] == _MAG_FLOORS, AS_STATED["mag_scale"] == _MAG_SCALES)
    row, column = np.unravel_index(np.argmax(fits + _SIGNIFICANT * usual), fits.shape)
    return _MAG_SCALES[column], _MAG_FLOORS[row]


def _variances(scales: Floats, stated: Floats, floor: float) -> Floats:
    return ((scales[:, None] * stated) ** 2 + floor**2).astype(np.float32)


def _log_likelihood(residuals: Residuals, across: Floats, clock_seconds: float) -> Floats:
    """For each row of variances. The clock's error adds to them along the track."""
    along = across + (np.float32(clock_seconds) * residuals["rate_arcsec_per_s"]) ** 2
    chi2 = residuals["along_arcsec"] ** 2 / along + residuals["across_arcsec"] ** 2 / across
    return _mixture(chi2, np.log(along) + np.log(across), 2)


def _mixture(chi2: Floats, log_determinant: Floats, dimensions: int) -> Floats:
    density = sum(
        share / width**dimensions * np.exp(np.maximum(-chi2 / (2 * width**2), -30))
        for share, width in _TAILS
    )
    return (np.log(density) - log_determinant / 2).sum(axis=-1, dtype=float)
