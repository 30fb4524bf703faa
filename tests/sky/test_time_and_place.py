"""Time scales and observers against astropy, from its bundled tables alone."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import EarthLocation, get_body_barycentric
from astropy.time import Time
from astropy.utils import iers

from heliolinc_db.simulation.survey import visits_at
from heliolinc_db.sky import timescales
from heliolinc_db.sky.constants import AU_KM, DAY_SECONDS
from heliolinc_db.sky.lunations import lunation_of_night, new_moon_mjd, night_of
from heliolinc_db.sky.observers import observer_positions
from heliolinc_db.sky.planets import planets_between
from heliolinc_db.sky.stations import terrestrial_km, terrestrial_to_icrf


@pytest.fixture(autouse=True)
def _offline():
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield


def astropy_time(mjd_utc):
    """By the calendar, since astropy's own MJDs stretch a day that has a leap second."""
    microseconds = np.round(np.asarray(mjd_utc) * DAY_SECONDS * 1e6).astype("timedelta64[us]")
    return Time(np.datetime64("1858-11-17") + microseconds, scale="utc")


def test_time_scales_agree_with_astropy():
    around_a_leap_second = [57753.5, 57753.99999, 57754.00001]
    mjd = np.append(np.random.default_rng(1).uniform(41317, 60500, 500), around_a_leap_second)
    time = astropy_time(mjd)
    assert abs(timescales.utc_to_tt(mjd) - time.tt.mjd).max() * DAY_SECONDS < 1e-5
    assert abs(timescales.utc_to_tdb(mjd) - time.tdb.mjd).max() * DAY_SECONDS < 1e-4
    assert abs(timescales.tai_to_utc(time.tai.mjd) - mjd).max() * DAY_SECONDS < 1e-5
    assert abs(timescales.tdb_to_tt(time.tdb.mjd) - time.tt.mjd).max() * DAY_SECONDS < 1e-4


@pytest.mark.parametrize("station", ["F51", "X05", "000"])
def test_stations_agree_with_astropy(station):
    visits = visits_at(np.random.default_rng(2).uniform(57000, 59000, 40), station)
    mjd, time = visits["mjd_utc"], astropy_time(visits["mjd_utc"])
    fixed = terrestrial_km(visits)
    site = EarthLocation.from_geocentric(*fixed[0], unit="km").get_gcrs_posvel(time)[0]
    assert (
        np.linalg.norm(terrestrial_to_icrf(fixed, mjd) - site.xyz.to_value("km").T, axis=1).max()
        < 0.5
    )

    expected = get_body_barycentric("earth", time) - get_body_barycentric("sun", time) + site
    ours = observer_positions(planets_between(57000, 59000, "erfa"), mjd, visits) * AU_KM
    assert np.linalg.norm(ours - expected.xyz.to_value("km").T, axis=1).max() < 1


def test_greenwich_is_where_the_maps_put_it():
    (visit,) = visits_at(60000, "000")
    fixed = terrestrial_km(visit)
    mapped = EarthLocation.from_geodetic(0, 51.4778, 50 * units.m).to("km").value.tolist()
    assert np.linalg.norm(fixed - mapped) < 0.3


@pytest.mark.parametrize(
    ("longitude_deg", "dusk", "dawn"),
    [(0, 60000.7, 60001.3), (-70.7, 60000.95, 60001.45), (289.3, 60000.95, 60001.45),
     (203.7, 60001.2, 60001.7), (149.1, 60000.3, 60000.85), (np.nan, 60000.6, 60001.4)],
)  # fmt: skip
def test_a_night_that_spans_0h_or_12h_utc_counts_once(longitude_deg, dusk, dawn):
    assert set(night_of(np.linspace(dusk, dawn, 50), longitude_deg)) == {60000}
    assert night_of(dusk + 1, longitude_deg) == 60001


@pytest.mark.parametrize("eclipse", ["1999-08-11 11:03", "2017-08-21 18:25", "2024-04-08 18:17"])
def test_a_lunation_is_centred_on_a_solar_eclipse(eclipse):
    night = night_of(Time(eclipse).mjd, 0)
    lunation = lunation_of_night(night)
    assert abs(new_moon_mjd(lunation) - Time(eclipse).mjd) < 0.6
    assert (lunation_of_night(night + np.array([-16, -13, 13, 16])) - lunation).tolist() == [
        -1,
        0,
        0,
        1,
    ]
