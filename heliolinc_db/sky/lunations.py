"""Nights and lunations, the two units in which time is divided.

A night runs from local mean noon to local mean noon and is numbered by the MJD of its local
evening. A lunation runs from one mean full moon to the next and is numbered as Meeus does: 0 is
centred on the new moon of 2000 January 6. It holds whole nights.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

NEW_MOON_ZERO_MJD = 51549.59766  # mean new moon; Meeus, Astronomical Algorithms, eq. 49.1
SYNODIC_MONTH_DAYS = 29.530588861
NIGHT_DAYS = 0.5
"""Two times that are farther apart than this are on different nights, whoever observed them."""


def night_of(mjd_utc: ArrayLike, east_longitude_deg: ArrayLike) -> NDArray[np.int32]:
    """An observer with no longitude (NaN), such as a spacecraft, keeps Greenwich's nights."""
    longitude = (np.nan_to_num(np.asarray(east_longitude_deg, float)) + 180) % 360 - 180
    return np.floor(np.asarray(mjd_utc) + longitude / 360 - 0.5).astype(np.int32)


def night_begins_mjd(night: ArrayLike, east_longitude_deg: ArrayLike) -> NDArray[np.float64]:
    """Local noon, in UTC."""
    return np.asarray(night) + 0.5 - ((np.asarray(east_longitude_deg) + 180) % 360 - 180) / 360


def lunation_of_night(night: ArrayLike) -> NDArray[np.int32]:
    months = (np.asarray(night) + 1 - NEW_MOON_ZERO_MJD) / SYNODIC_MONTH_DAYS
    return np.floor(months + 0.5).astype(np.int32)


def new_moon_mjd(lunation: ArrayLike) -> NDArray[np.float64]:
    return NEW_MOON_ZERO_MJD + SYNODIC_MONTH_DAYS * np.asarray(lunation, float)


def nights_of_lunations(first: int, last: int) -> tuple[int, int]:
    """The first night of one lunation and the last night of another."""
    begins, ends = np.ceil(new_moon_mjd([first - 0.5, last + 0.5]) - 1)
    return int(begins), int(ends) - 1
