"""UTC, TAI, TT and TDB as Modified Julian Dates, through ERFA and with no network.

An MJD in UTC counts every day as 86,400 s, as the MPC's decimal dates and surveys' MJDs do. (ERFA's
own UTC dates stretch a leap-second day instead, which would misplace those by up to a second.)
Times before 1960 are UT, with TT - UT from a table.
"""

import functools

import erfa
import numpy as np
from numpy.typing import ArrayLike

from heliolinc_db.ragged import Floats
from heliolinc_db.sky.constants import DAY_SECONDS, MJD_ZERO_JD

TT_MINUS_TAI_SECONDS = 32.184
_UTC_BEGINS_MJD = 36934.0  # 1960 January 1
# TT - UT in seconds, every ten years from 1800 to 1960 (Astronomical Almanac, section K).
_DELTA_T_SECONDS = (13.7, 12.5, 12.0, 7.5, 5.7, 7.1, 7.9, 1.6, -5.4, -5.9, -2.7, 10.5, 21.2, 24.0,
                    24.3, 29.2, 33.2)  # fmt: skip
_DELTA_T_MJD = np.linspace(-21504.0, _UTC_BEGINS_MJD, len(_DELTA_T_SECONDS))


@functools.cache
def _adopt_installed_leap_seconds() -> None:
    """Add any leap second that the astropy-iers-data package knows and ERFA does not."""
    from astropy_iers_data import IERS_LEAP_SECOND_FILE

    table = np.loadtxt(IERS_LEAP_SECOND_FILE, usecols=(3, 2, 4))
    erfa.leap_seconds.update(np.array([tuple(row) for row in table], erfa.dt_eraLEAPSECOND))


def _tt_minus_utc_days(mjd_utc: Floats) -> Floats:
    _adopt_installed_leap_seconds()
    days, back = np.unique(np.floor(mjd_utc), return_inverse=True)
    year, month, day, _ = erfa.jd2cal(MJD_ZERO_JD, days)
    # The raw ufunc returns its "dubious year" status instead of warning.
    leap_seconds = erfa.ufunc.dat(year, month, day, 0.5)[0]
    early = np.interp(days, _DELTA_T_MJD, _DELTA_T_SECONDS)
    seconds = np.where(days < _UTC_BEGINS_MJD, early, leap_seconds + TT_MINUS_TAI_SECONDS)
    return seconds[back].reshape(mjd_utc.shape) / DAY_SECONDS


def _tdb_minus_tt_days(mjd: Floats) -> Floats:
    """The two largest periodic terms, good to 40 microseconds (USNO Circular 179, eq. 2.6)."""
    anomaly = 628.3076 * (mjd - 51544.5) / 36525 + 6.2401
    return (0.001657 * np.sin(anomaly) + 0.000014 * np.sin(2 * anomaly)) / DAY_SECONDS


def utc_to_tt(mjd_utc: ArrayLike) -> Floats:
    mjd = np.asarray(mjd_utc, float)
    return mjd + _tt_minus_utc_days(mjd)


def tt_to_utc(mjd_tt: ArrayLike) -> Floats:
    mjd = np.asarray(mjd_tt, float)
    return mjd - _tt_minus_utc_days(np.asarray(mjd - _tt_minus_utc_days(mjd)))


def tai_to_utc(mjd_tai: ArrayLike) -> Floats:
    return tt_to_utc(np.asarray(mjd_tai, float) + TT_MINUS_TAI_SECONDS / DAY_SECONDS)


def tt_to_tdb(mjd_tt: ArrayLike) -> Floats:
    mjd = np.asarray(mjd_tt, float)
    return mjd + _tdb_minus_tt_days(mjd)


def tdb_to_tt(mjd_tdb: ArrayLike) -> Floats:
    mjd = np.asarray(mjd_tdb, float)
    return mjd - _tdb_minus_tt_days(mjd)


def utc_to_tdb(mjd_utc: ArrayLike) -> Floats:
    return tt_to_tdb(utc_to_tt(mjd_utc))
