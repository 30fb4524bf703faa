"""Inferring a cadence from detections, and injecting bodies into it, with no database."""

import numpy as np
import pytest

from heliolinc_db.linking.region.errors import ErrorModel
from heliolinc_db.linking.region.observations import STORED, arrange_observations
from heliolinc_db.orbits.elements import elements_of
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import POPULATIONS, Patch, opposition
from heliolinc_db.simulation.cadence import infer_cadence
from heliolinc_db.simulation.injection import detect_bodies, place_bodies
from heliolinc_db.sky.constants import ARCSEC, DEGREE
from heliolinc_db.sky.directions import ra_dec_deg, unit_vectors
from heliolinc_db.sky.pixels import healpix_of
from heliolinc_db.sky.planets import planets_between
from heliolinc_db.store.observations.stations import STATION

VISITS = survey.nightly_visits([60995, 60998, 61003], per_night=2)
FIELD = opposition(61000, 1.5)
DEPTH_MAG = 22.7  # nine tenths of the way through the false detections' 20 to 23


@pytest.fixture(scope="module")
def planets():
    return planets_between(60990, 61010)


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def cadence_of(detections, planets, *, named=False):
    stored = np.zeros(len(detections), STORED)
    for name in ("mjd_utc", "ra_deg", "dec_deg", "night", "station", "mag"):
        stored[name] = detections[name]
    stored["sigma_ra_arcsec"] = stored["sigma_dec_arcsec"] = detections["sigma_arcsec"]
    stored["observer_x_km"] = stored["observer_y_km"] = stored["observer_z_km"] = np.nan
    stored["healpix"] = healpix_of(unit_vectors(stored["ra_deg"], stored["dec_deg"]))
    unfixed = [np.nan] * (len(STATION.names) - 5)
    stations = np.array(
        [("X05", *VISITS[["longitude_deg", "rho_cos_phi", "rho_sin_phi"]][0], 1, *unfixed)],
        STATION,
    )
    seen = arrange_observations(stored, ErrorModel(stations), planets)
    return infer_cadence(seen, np.full(len(seen), named), 0.75)


@pytest.mark.parametrize("centre", [(0, 0), (123, 90), (300, -45)])
def test_a_footprint_and_its_depth_are_recovered_anywhere(rng, planets, centre):
    patch = Patch(*centre, 1.5, 61000)
    cadence = cadence_of(survey.false_detections(rng, patch, VISITS, 500), planets)
    assert len(cadence.exposures) == len(VISITS)
    assert cadence.exposures["depth_mag"] == pytest.approx(DEPTH_MAG, abs=0.15)
    trial = patch._replace(radius_deg=3).directions(rng, 20_000)
    truly = trial @ unit_vectors(*centre) > np.cos(1.5 * DEGREE)
    covered = cadence.covers(np.zeros(len(trial), int), trial)
    assert (covered != truly).sum() < 0.05 * truly.sum()
    assert not cadence.covers(np.zeros(len(trial), int), -trial).any()


def test_far_apart_detections_of_one_instant_are_small_fields_with_the_stations_depth(rng, planets):
    detections = survey.false_detections(rng, FIELD, VISITS[:1], 2)
    detections["ra_deg"], detections["dec_deg"], detections["mag"] = [10, 50], 0, [19, 21]
    cadence = cadence_of(detections, planets)
    assert cadence.exposures["depth_mag"].tolist() == [21, 21]
    places = unit_vectors(np.array([10.7, 10.8, 30, 49.3]), np.zeros(4))
    covered = [cadence.covers(np.full(4, k), places) for k in (0, 1)]
    assert np.any(covered, axis=0).tolist() == [True, False, False, True]


@pytest.mark.parametrize("population", POPULATIONS)
def test_bodies_are_seen_exactly_where_a_brute_force_search_finds_them(rng, planets, population):
    detections = survey.false_detections(rng, FIELD, VISITS, 300)
    detections["mag"] = np.nan  # With no magnitudes, nothing is too faint.
    cadence = cadence_of(detections, planets)
    bodies = place_bodies(rng, cadence, planets, population, 60)
    orbits, limits = elements_of(bodies["state"], bodies["epoch_mjd_tdb"]), POPULATIONS[population]
    for name in ("q_au", "e", "i_deg"):
        low, high = getattr(limits, name)
        assert len(orbits) == 60 and low <= orbits[name].min() and orbits[name].max() <= high

    injected = detect_bodies(rng, cadence, planets, bodies, 1.0)
    exact = VISITS.copy()
    exact["sigma_arcsec"] = 0
    everywhere = survey.observe_bodies(rng, bodies, exact)
    places = unit_vectors(everywhere["ra_deg"], everywhere["dec_deg"])
    inside = np.flatnonzero(cadence.covers(np.arange(len(places)) % len(VISITS), places))
    assert (injected["body"] * len(VISITS) + injected["exposure"]).tolist() == inside.tolist()
    errors = np.linalg.norm(injected["direction"] - places[inside], axis=1) / ARCSEC
    assert np.sqrt(np.mean(errors**2) / 2) == pytest.approx(0.1, rel=0.15)
    assert np.isnan(injected["v_mag"]).all()


def test_faint_sources_are_lost_and_measured_as_poorly_as_the_real_ones(rng, planets):
    detections = survey.false_detections(rng, FIELD, VISITS[:2], 2000)
    detections["sigma_arcsec"] = np.where(detections["mag"] > 22, 0.5, 0.05)
    cadence = cadence_of(detections, planets)
    bodies = place_bodies(rng, cadence, planets, "tno", 4000)
    injected = detect_bodies(rng, cadence, planets, bodies, 0.8)
    share = np.bincount(injected["body"], minlength=len(bodies)) / 2
    spare = DEPTH_MAG - bodies["v_mag"]
    assert share[spare > 1].mean() == pytest.approx(0.8, abs=0.03)
    assert share[abs(spare) < 0.1].mean() == pytest.approx(0.4, abs=0.08)
    sigma, v_mag = (
        cadence.seen.stored["sigma_ra_arcsec"][injected["like_row"]],
        bodies["v_mag"][injected["body"]],
    )
    assert (sigma[v_mag > 22.05] > 0.4).all() and (sigma[v_mag < 21.95] < 0.1).all()


def test_a_survey_of_tracklets_reports_no_lone_detection(rng, planets):
    detections = survey.false_detections(rng, FIELD, VISITS, 300)
    for named, fewest in ((False, 1), (True, 2)):
        cadence = cadence_of(detections, planets, named=named)
        bodies = place_bodies(rng, cadence, planets, "main-belt", 100)
        injected = detect_bodies(rng, cadence, planets, bodies, 0.7)
        assert np.unique(injected["tracklet"], return_counts=True)[1].min() == fewest
        assert (injected["is_named"] == named).all()


def test_no_main_belt_object_is_placed_at_the_ecliptics_pole(rng, planets):
    cadence = cadence_of(
        survey.false_detections(rng, Patch(270, 66.6, 2, 61000), VISITS, 50), planets
    )
    bodies = place_bodies(rng, cadence, planets, "main-belt", 10)
    assert len(bodies) == len(detect_bodies(rng, cadence, planets, bodies, 1.0)) == 0
    visitors = place_bodies(rng, cadence, planets, "interstellar", 10)
    assert ra_dec_deg(visitors["state"][:, :3])[1].min() > 0 and len(visitors) == 10
