"""The background is of the free observations, whatever else a work unit happens to have read."""

import numpy as np
import pytest

from heliolinc_db.linking.region.density import (
    PER_SQUARE_DEGREE,
    Crowd,
    FieldCrowd,
    MagnitudeCounts,
)
from heliolinc_db.linking.region.observations import STORED, Observations
from heliolinc_db.linking.region.surroundings import Surroundings, describe_cells
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.linking.tracklets.attributables import NO_GROUPS
from heliolinc_db.ragged import run_starts
from heliolinc_db.simulation.bodies import Patch
from heliolinc_db.sky.cells import COLUMNS
from heliolinc_db.sky.directions import ra_dec_deg, unit_vectors
from heliolinc_db.sky.pixels import healpix_of


def region_of(belt, rows):
    seen, night = belt.region.seen, belt.night[rows]
    astrometry = seen.astrometry[rows]
    astrometry["v_mag"] = 17 + belt.body[rows] / 10
    some = Observations(seen.stored[rows], astrometry, run_starts(night), night)
    return WorkRegion(some, NO_GROUPS, np.zeros(0, bool), belt.region.planets, belt.region.workers)


def test_held_rows_count_for_nothing(belt):
    free = belt.body >= 20
    whole, without = region_of(belt, np.ones_like(free)), region_of(belt, free)
    before = whole.context.copy()
    whole.owner[~free] = 0
    whole.recount()
    for name in ("crowding", "exposure_density", "month_exposures", "mag_density"):
        assert np.array_equal(whole.context[name][free], without.context[name])
        assert not np.array_equal(before[name][free], without.context[name])


def round_fields(radius_deg, per_square_degree, n_fields):
    """Each source's field and direction, at random places near the equator."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.pi * radius_deg**2 * per_square_degree, n_fields)
    field = np.repeat(np.arange(n_fields), counts)
    offset = (
        radius_deg * np.sqrt(rng.random(len(field))) * np.exp(2j * np.pi * rng.random(len(field)))
    )
    place = (rng.uniform(0, 360, n_fields) + 1j * rng.uniform(-5, 5, n_fields))[field] + offset
    return field, unit_vectors(place.real, place.imag)


@pytest.mark.parametrize(("radius_deg", "n_fields"), [(0.15, 300), (0.3, 100), (1.7, 5)])
@pytest.mark.parametrize("fields_at_once", [1, 2])
def test_an_exposures_density_is_right_however_narrow_its_field(
    radius_deg, n_fields, fields_at_once
):
    field, directions = round_fields(radius_deg, 150, n_fields)
    crowd = FieldCrowd(field // fields_at_once, healpix_of(directions), directions)
    ratio = crowd.density() / (150 * PER_SQUARE_DEGREE)
    assert 0.65 < np.median(ratio) < 1.2
    assert np.percentile(ratio, 5) > 0.2  # False linkages are made of the worst underestimates.
    assert np.percentile(ratio, 95) < 3


def ratios_to_truth(ra_deg, dec_deg, true_per_square_degree, group=0):
    pixels = healpix_of(unit_vectors(ra_deg, dec_deg))
    density = Crowd(np.broadcast_to(group, len(pixels)), pixels).density()
    return density / (true_per_square_degree * PER_SQUARE_DEGREE)


def assert_near_truth(ratio):
    """A false linkage's odds go as the inverse of the density, so that has its own bound."""
    assert 0.8 < ratio.mean() < 1.25
    assert (1 / ratio).mean() < 1.4
    assert np.percentile(ratio, 1) > 0.3 and np.percentile(ratio, 99) < 3


def test_the_density_follows_a_hundredfold_gradient():
    rng = np.random.default_rng(0)
    scale_deg = 5.0
    count = 100_000
    ra_deg = rng.uniform(-20, 20, count)
    dec_deg = rng.exponential(scale_deg, count)
    true = count / (40 * scale_deg) * np.exp(-dec_deg / scale_deg) / np.cos(np.radians(dec_deg))
    ratio = ratios_to_truth(ra_deg, dec_deg, true)
    for low_deg in (1, 10, 20):
        assert_near_truth(ratio[(dec_deg > low_deg) & (dec_deg < low_deg + 5) & (abs(ra_deg) < 18)])


@pytest.mark.parametrize("centre_dec_deg", [0, 41.8, 90], ids=["RA 0", "base pixels", "pole"])
def test_months_are_counted_apart_anywhere_on_the_sky(centre_dec_deg):
    counts = np.array([2000, 20_000])
    month = np.repeat([0, 1], counts)
    patch = Patch(0, centre_dec_deg, 5, 0)
    ra_deg, dec_deg = ra_dec_deg(patch.directions(np.random.default_rng(0), len(month)))
    ratio = ratios_to_truth(ra_deg, dec_deg, counts[month] / (np.pi * 25), month)
    # Within a few sources of the field's edge, the curve runs through sky that was not exposed.
    cosine = unit_vectors(ra_deg, dec_deg) @ unit_vectors(0, centre_dec_deg)
    inside = cosine > np.cos(np.radians(4))
    assert_near_truth(ratio[inside & (month == 0)])
    assert_near_truth(ratio[inside & (month == 1)])
    assert np.mean(ratio < 0.3) < 0.02


def test_each_stations_magnitudes_have_their_own_density():
    rng = np.random.default_rng(0)
    station = np.repeat([0, 1], 20_000)
    v_mag = rng.normal(np.array([18, 23])[station], 1)
    true = np.exp(-((v_mag - np.array([18, 23])[station]) ** 2) / 2) / np.sqrt(2 * np.pi)
    density = MagnitudeCounts(v_mag, station).density(np.ones(len(v_mag), bool))
    assert abs(density / true - 1)[true > 0.1].max() < 0.3
    assert density.min() >= 0.02  # No magnitude is so rare that it proves a link by itself.


def test_a_wide_field_is_seldom_taken_for_a_narrow_one():
    field, directions = round_fields(3, 150, 2)
    pixels = healpix_of(directions)
    raised = FieldCrowd(field, pixels, directions).density() > Crowd(field, pixels).density()
    assert raised.mean() < 0.03


@pytest.mark.parametrize("nightly_per_square_degree", [0.3, 100])
def test_the_cells_along_tracks_give_the_density_of_the_whole_sky(nightly_per_square_degree):
    rng = np.random.default_rng(0)
    nights = np.arange(61000, 61030, 2)
    stored = np.zeros(int(nightly_per_square_degree * 100 * 2 * len(nights)), STORED)
    stored["night"] = rng.choice(nights, len(stored))
    stored["ra_deg"] = rng.uniform(0, 100, len(stored))
    stored["dec_deg"] = rng.uniform(0, 2, len(stored))
    cells = 181 * COLUMNS + np.arange(200)  # from 0.5 to 1 degree north
    read = stored[(stored["dec_deg"] >= 0.5) & (stored["dec_deg"] < 1)]
    described = describe_cells(np.repeat(nights, len(cells)), np.tile(cells, len(nights)))
    crowding = Surroundings(described, nights).crowding(read, np.ones(len(read), bool))
    ratio = crowding / (nightly_per_square_degree * len(nights) * PER_SQUARE_DEGREE)
    assert ratio.mean() == pytest.approx(1, abs=0.15)
    assert np.percentile(ratio, 5) > 0.5
