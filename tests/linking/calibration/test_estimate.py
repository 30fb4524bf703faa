"""Error models from residuals whose true errors are known."""

import numpy as np
import pytest

from heliolinc_db.linking.calibration.estimate import RESIDUAL, estimate, estimate_trails
from heliolinc_db.linking.odds.trails import MEASURED_SHARE
from heliolinc_db.linking.region.errors import AS_STATED, MODEL, trail_arcsec
from heliolinc_db.linking.region.observations import STORED

COUNT = 600


def residuals(rng, stated, sigma, clock_seconds=0.0):
    out = np.zeros(COUNT, RESIDUAL)
    out["stated_arcsec"] = stated
    out["rate_arcsec_per_s"] = rng.uniform(0.005, 0.05, COUNT)
    out["across_arcsec"] = rng.normal(0, sigma, COUNT)
    out["along_arcsec"] = rng.normal(0, np.hypot(sigma, clock_seconds * out["rate_arcsec_per_s"]))
    out["mag"] = np.nan
    return out


@pytest.mark.parametrize("seed", range(4))
def test_errors_that_are_too_small_are_recovered(seed):
    rng = np.random.default_rng(seed)
    stated = np.geomspace(0.01, 0.2, COUNT)
    true = np.hypot(rng.uniform(1.5, 4) * stated, rng.uniform(0.03, 0.1))
    model = estimate(residuals(rng, stated, true), 0.5)
    used = np.hypot(model["sigma_scale"] * stated, model["sigma_floor_arcsec"])
    assert used == pytest.approx(true, rel=0.25)


def test_honest_errors_stay_as_stated():
    model = estimate(residuals(np.random.default_rng(0), 0.2, 0.2, 1.0), 0.5)
    assert model == {"sigma_arcsec": 0.5, **AS_STATED}


def test_a_clock_is_measured_from_linkages_and_not_from_pairs():
    some = residuals(np.random.default_rng(0), 0.1, 0.1, clock_seconds=16)
    assert estimate(some, 0.5)["clock_seconds"] == 16
    some["of_pair"] = True
    assert estimate(some, 0.5)["clock_seconds"] == AS_STATED["clock_seconds"]


def test_pairs_raise_errors_and_never_lower_them():
    rng = np.random.default_rng(0)
    small, large = residuals(rng, np.nan, 0.1), residuals(rng, np.nan, 1.0)
    assert estimate(small, 0.5)["sigma_arcsec"] < 0.25
    small["of_pair"] = large["of_pair"] = True
    assert estimate(small, 0.5)["sigma_arcsec"] == 0.5
    assert estimate(large, 0.5)["sigma_arcsec"] == pytest.approx(1, rel=0.2)


def with_gaussian_noise(rng, length):
    return length + rng.normal(0, 0.3, (len(length), 2)) @ [1, 1j]


def from_noisy_moments(rng, length):
    """Moments give the square of the trail as a complex number, and their noise adds to that."""
    return np.sqrt(length**2 + rng.normal(0, 1.5, (len(length), 2)) @ [1, 1j])


def with_the_psf_left_in(rng, length):
    trail = from_noisy_moments(rng, length)
    return trail * np.hypot(abs(trail), 1.4) / abs(trail)


def model_of(rng, measure, length, stated, usual_length):
    trails = np.zeros(len(length), RESIDUAL)
    measured = measure(rng, length)
    trails["trail_arcsec"] = abs(measured)
    trails["trail_cosine"] = abs(measured.real) / abs(measured)
    trails["orbit_trail_arcsec"] = length
    trails["stated_trail_arcsec"] = stated
    return estimate_trails(trails, usual_length)


def misses_in_sigmas(rng, measure, length, stated, values):
    """And the lengths in sigmas, both as linking would see them."""
    measured = measure(rng, length)
    stored, models = np.zeros(len(length), STORED), np.zeros(len(length), MODEL)
    stored["trail_length_arcsec"] = abs(measured)
    stored["sigma_trail_arcsec"] = stated
    for name, value in values.items():
        models[name] = value
    used, sigma = trail_arcsec(stored, models)
    trail = used * measured / abs(measured)
    return np.minimum(abs(trail - length), abs(trail + length)) / sigma, used / sigma


@pytest.mark.parametrize("measure", [with_gaussian_noise, from_noisy_moments, with_the_psf_left_in])
@pytest.mark.parametrize("stated", [0.02, 3.0, np.nan])
@pytest.mark.parametrize("linked_arcsec", [(0.1, 0.5), (3, 10)], ids=["belt", "neos"])
def test_trails_errors_hold_at_every_length_whatever_is_stated(measure, stated, linked_arcsec):
    rng = np.random.default_rng(0)
    usual_length = np.median(abs(measure(rng, np.zeros(COUNT))))
    values = model_of(rng, measure, rng.uniform(*linked_arcsec, COUNT), stated, usual_length)
    for length in (0.0, 1.0, 3.0, 8.0):
        miss, significance = misses_in_sigmas(rng, measure, np.full(COUNT, length), stated, values)
        assert (miss > 3.5).mean() < 0.02
    assert np.median(significance) > 6  # The errors are not so large that long trails say nothing.


def test_a_catalogue_of_streaks_has_no_blur():
    rng = np.random.default_rng(0)
    values = model_of(rng, with_gaussian_noise, rng.uniform(3, 17, COUNT), np.nan, 10.0)
    assert values["trail_blur_arcsec"] == 0
    assert np.hypot(values["sigma_trail_arcsec"], MEASURED_SHARE * 10) == pytest.approx(
        0.3, rel=0.2
    )
