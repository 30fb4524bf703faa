"""Checking the times, bodies and station that a user asks about."""

from datetime import date, datetime
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.moments import mjd_of, parse_time
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages.exports import Selection
from heliolinc_db.store.observations.stations import read_stations

MOST_TIMES = 200_000
FIRST_MJD, LAST_MJD = -21_504, 124_593  # the years 1800 and 2200


def checked_times(given: Any) -> Floats:
    """MJDs in UTC, from those, ISO 8601 text, datetimes or an astropy Time: one or several."""
    values = np.asarray(given.utc.datetime64 if hasattr(given, "utc") else given).ravel()
    if not 0 < len(values) <= MOST_TIMES:
        raise UserError(f"{len(values):,} times were given: give from 1 to {MOST_TIMES:,}")
    if values.dtype.kind == "M":
        values = (values.astype("M8[us]") - np.datetime64("1858-11-17")) / np.timedelta64(1, "D")
    elif values.dtype.kind not in "iuf":
        values = np.array([_mjd(value) for value in values.tolist()])
    times = values.astype(float)
    if len(outside := times[~((times >= FIRST_MJD) & (times <= LAST_MJD))]):
        hint = ": for a Julian Date, subtract 2400000.5" if outside[0] > 2.3e6 else ""
        raise UserError(f"MJD {outside[0]} is not between the years 1800 and 2200{hint}")
    return times


def checked_time(given: Any) -> float:
    if len(times := checked_times(given)) > 1:
        raise UserError(f"{len(times):,} times were given: give one")
    return float(times[0])


def _mjd(value: Any) -> float:
    if hasattr(value, "utc"):
        return checked_time(value)
    if isinstance(value, datetime):
        return mjd_of(value)
    try:
        return parse_time(value.isoformat() if isinstance(value, date) else str(value))
    except ValueError as error:
        raise UserError(str(error)) from None


def chosen_linkages(given: Any) -> Selection | None:
    """From a Selection, "all", an id or several. None if there are no ids."""
    if isinstance(given, Selection):
        return given
    if isinstance(given, str) and given == "all":
        return Selection()
    ids = _several(given)
    if wrong := [value for value in ids if not isinstance(value, int | np.integer)]:
        raise UserError(f"{wrong[0]!r} is not a linkage's id, which is a whole number")
    return Selection(linkage_ids=[int(value) for value in ids]) if ids else None


def chosen_objects(given: Any) -> list[str] | Literal["all"]:
    """From "all", or one or several names, numbers or designations."""
    return "all" if isinstance(given, str) and given == "all" else list(map(str, _several(given)))


def _several(given: Any) -> list[Any]:
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def fixed_station(connection: Connection, code: str) -> NDArray[np.void]:
    """Its row of the stations table, as an array of one."""
    stations = read_stations(connection)
    for spelling in (code, code.upper()):
        if len(found := stations[stations["code"] == spelling.encode(errors="replace")]):
            if np.isnan(found["longitude_deg"][0]):
                raise UserError(f"station {spelling} has no fixed place: use 500, the geocentre")
            return found
    raise UserError(f"station {code!r} is not in the stations table")
