"""Calendar dates and times of day, as people write them, to MJD and back."""

import datetime
import re

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliolinc_db.formats.batches import as_matrix
from heliolinc_db.sky.constants import DAY_SECONDS
from heliolinc_db.sky.timescales import utc_to_tt

FIRST_MJD, END_MJD = -94553.0, 124593.0  # The years 1600 to 2199.
_MJD_ZERO = datetime.date(1858, 11, 17)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?P<date>.+?)(?:T|,? +|_)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d*)?))?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC?|GMT)?"
    r" ?(?:(?P<sign>[-+])(?P<zone>\d\d):?(?P<zone_minute>\d\d)?)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d.*)")
_DECIMAL_DAY = re.compile(r"(\d{4}[-/ ]+\w+\.?[-/ ]+\d\d?)[.,](\d+)")


def calendar_to_mjd(year: ArrayLike, month: ArrayLike, day: ArrayLike) -> NDArray[np.float64]:
    """The MJD at which each day starts; NaN for a date that does not exist."""
    year, month, day = (np.asarray(part, np.int64) for part in (year, month, day))
    months = (np.clip(year, 1600, 2199) - 1600) * 12 + np.clip(month, 1, 12) - 1
    first, following = _MONTH_STARTS[months], _MONTH_STARTS[months + 1]
    real = (year >= 1600) & (year < 2200) & (month >= 1) & (month <= 12)
    return np.where(real & (day >= 1) & (day <= following - first), first + day - 1, np.nan)


def datetime64_to_mjd(times: NDArray[np.datetime64]) -> NDArray[np.float64]:
    return (times.astype("M8[us]") - np.datetime64(_MJD_ZERO)) / np.timedelta64(1, "D")


_MONTH_STARTS = datetime64_to_mjd(np.arange("1600-01", "2200-02", dtype="M8[M]"))


def day_to_mjd(year: int, month: int, day: int) -> int:
    try:
        return (datetime.date(year, month, day) - _MJD_ZERO).days
    except ValueError:
        raise ValueError("is a date that does not exist") from None


def mjd_to_date(mjd: float) -> datetime.date:
    return _MJD_ZERO + datetime.timedelta(days=mjd // 1)


def mjd_to_iso(mjd_utc: float) -> str:
    """To the millisecond, as ADES writes it."""
    moment = datetime.datetime(1858, 11, 17) + datetime.timedelta(
        milliseconds=round(mjd_utc * DAY_SECONDS * 1000)
    )
    return moment.isoformat(timespec="milliseconds") + "Z"


def iso_to_mjd(text: NDArray[np.bytes_]) -> NDArray[np.float64]:
    """YYYY-MM-DDTHH:MM:SS[.s][Z] in bulk. Anything else is NaN, and is for `parse_time`."""
    bare = np.strings.rstrip(text, b"Z")
    letters = as_matrix(bare.astype(f"S{max(bare.itemsize, 21)}"))
    digits = letters - np.uint8(ord("0"))
    plain = (digits[:, [0, 1, 2, 3, 5, 6, 8, 9, 11, 12, 14, 15, 17, 18]] < 10).all(axis=1)
    plain &= (letters[:, [4, 7, 13, 16]] == list(b"--::")).all(axis=1)
    plain &= np.isin(letters[:, 10], list(b"T ")) & np.isin(letters[:, 19], list(b".\0"))
    plain &= ((digits[:, 20:] < 10) | (letters[:, 20:] == 0)).all(axis=1)
    century, year, month, day, hour, minute, second = (
        digits[:, k].astype(np.int64) * 10 + digits[:, k + 1] for k in (0, 2, 5, 8, 11, 14, 17)
    )
    plain &= (hour < 24) & (minute < 60) & (second < 60)
    decimals = np.where(digits[:, 20:] < 10, digits[:, 20:], 0)
    seconds = (
        hour * 3600 + minute * 60 + second + decimals @ 0.1 ** np.arange(1, len(decimals.T) + 1)
    )
    mjd = calendar_to_mjd(century * 100 + year, month, day) + seconds / DAY_SECONDS
    return np.where(plain, mjd, np.nan)


def parse_time(text: str, date_order: str | None = None) -> float:
    """The MJD of a date with a time or a decimal day. A ValueError says what is wrong with it."""
    if found := _DECIMAL_DAY.fullmatch(text):
        return parse_date(found[1], date_order) + float(f"0.{found[2]}")
    if found := _COMPACT.fullmatch(text):
        text = "{}-{}-{}T{}:{}:{}".format(*found.groups())
    if not (found := _CLOCK.fullmatch(text)):
        raise ValueError("is neither a Julian date nor a date with a time of day")
    if found["second"] is None:
        raise ValueError("has no seconds, which a spreadsheet may have dropped")
    day, hour = parse_date(found["date"], date_order), int(found["hour"])
    second = float(found["second"].replace(",", "."))
    if hour > (12 if found["half"] else 23) or int(found["minute"]) > 59 or second >= 61:
        raise ValueError("is a time of day that does not exist")
    if found["half"]:
        hour = hour % 12 + (12 if found["half"].upper() == "PM" else 0)
    zone = int(found["zone"] or 0) * 60 + int(found["zone_minute"] or 0)
    if zone > 14 * 60:
        raise ValueError("has a time zone that does not exist")
    minutes = hour * 60 + int(found["minute"]) + (zone if found["sign"] == "-" else -zone)
    if second >= 60:
        return _leap_second(day + (minutes + 1) / 1440, second)
    return day + (minutes * 60 + second) / DAY_SECONDS


def _leap_second(midnight: float, second: float) -> float:
    """An MJD of 86,400-second days has no room for it, so it goes to the nearer of its ends."""
    before, after = utc_to_tt([midnight - 0.5, midnight + 0.5])
    if midnight % 1 or (after - before - 1) * DAY_SECONDS < 0.5:
        raise ValueError("has second 60, but there was no leap second then")
    return midnight - 1e-9 if second < 60.5 else midnight


def parse_date(text: str, order: str | None) -> int:
    parts = re.findall(r"\d+|[a-z]{3,}", text.lower())
    months = [_MONTHS.index(part[:3]) + 1 for part in parts if part[:3] in _MONTHS]
    numbers = [part for part in parts if part.isdigit()]
    if len(months) + len(numbers) != 3 or len(months) > 1:
        raise ValueError("is not a date")
    if len(numbers[0]) != 4 and len(numbers[-1]) != 4:
        raise ValueError("has no four-digit year")
    year_first = len(numbers[0]) == 4
    year = int(numbers.pop(0 if year_first else -1))
    first, second = (*months, *map(int, numbers))
    if months or year_first or first == second:
        return day_to_mjd(year, first, second)
    order = order or ("dmy" if "." in text else None)
    if order is None:
        raise ValueError("may have the day or the month first: give --date-order dmy or mdy")
    return day_to_mjd(year, *((second, first) if order == "dmy" else (first, second)))
