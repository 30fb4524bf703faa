"""A pilot link, on observations whose true errors are known, with no database."""

import numpy as np
import pytest

from heliolinc_db.linking.calibration.pilot import measure_errors
from heliolinc_db.linking.region.observations import STORED
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import opposition
from heliolinc_db.simulation.files import tracklet_numbers
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.sky.pixels import healpix_of
from heliolinc_db.sky.stations import packaged_stations
from heliolinc_db.store.observations.stations import STATION
from heliolinc_db.workers import Workers
from tests.skies import NIGHTS, simulate

N_BODIES = 40


def measured(detections, stated_arcsec, *, named=False):
    stored = np.zeros(len(detections), STORED)
    for name in STORED.names:
        if name in detections.dtype.names:
            stored[name] = detections[name]
        elif STORED[name].kind == "f":
            stored[name] = np.nan
    stored["observation_id"] = np.arange(len(stored))
    stored["healpix"] = healpix_of(unit_vectors(stored["ra_deg"], stored["dec_deg"]))
    stored["sigma_ra_arcsec"] = stated_arcsec
    stored["sigma_dec_arcsec"] = stated_arcsec
    sites = sorted(one for one in packaged_stations() if one.code in ("F51", "X05"))
    stations = np.full(len(sites), np.nan, STATION)
    for name in ("code", "longitude_deg", "rho_cos_phi", "rho_sin_phi"):
        stations[name] = [getattr(site, name) for site in sites]
    stations["sigma_arcsec"] = 0.2
    names = (tracklet_numbers(detections) + 1) * named
    return measure_errors(stored, names, stations, Workers(1))


def seen_with(sigma_arcsec, nights=NIGHTS[:4]):
    return simulate(N_BODIES, survey.nightly_visits(nights, sigma_arcsec=sigma_arcsec)).detections


def sigma_used(one, stated_arcsec):
    return np.hypot(one.values["sigma_scale"] * stated_arcsec, one.values["sigma_floor_arcsec"])


@pytest.mark.parametrize("true_arcsec", [0.1, 1.0])
def test_errors_that_are_stated_far_too_small_are_measured(true_arcsec):
    one = measured(seen_with(true_arcsec), 0.02)[b"X05"]
    assert sigma_used(one, 0.02) == pytest.approx(true_arcsec, rel=0.25)
    assert one.rms_arcsec == pytest.approx(true_arcsec, rel=0.15)
    assert one.reduced_chi2_stated**0.5 == pytest.approx(true_arcsec / 0.02, rel=0.25)
    assert 0.6 < one.reduced_chi2 < 1.3 and one.n_linkages >= 0.9 * N_BODIES


def test_each_station_gets_its_own_errors_and_honest_ones_stay():
    visits = [survey.nightly_visits(NIGHTS[:4], *site) for site in (("X05", 0.1), ("F51", 0.4))]
    found = measured(simulate(N_BODIES, np.concatenate(visits)).detections, 0.1, named=True)
    assert sigma_used(found[b"X05"], 0.1) == 0.1
    assert sigma_used(found[b"F51"], 0.1) == pytest.approx(0.4, rel=0.25)


def test_two_nights_are_enough_to_raise_errors():
    one = measured(seen_with(0.3, NIGHTS[:2]), 0.02)[b"X05"]
    assert sigma_used(one, 0.02) == pytest.approx(0.3, rel=0.35)


def test_the_order_of_the_rows_does_not_matter():
    detections = seen_with(0.2)
    assert measured(detections, 0.05) == measured(detections[::-1], 0.05)


def test_nothing_is_measured_where_nothing_is_real():
    visits = survey.nightly_visits(NIGHTS[:4])
    false = survey.false_tracklets(np.random.default_rng(0), opposition(NIGHTS[2], 2), visits, 40)
    assert measured(false, 0.02, named=True) == {}
