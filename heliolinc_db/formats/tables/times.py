"""A table's times, however it writes them, as MJDs in UTC at mid-exposure."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.options import SPREADSHEET_ZERO_MJD, ReadOptions
from heliolinc_db.formats.tables import dates
from heliolinc_db.formats.tables.cells import Cells
from heliolinc_db.formats.tables.columns import Layout, plain_name
from heliolinc_db.formats.tables.numerals import parse_number, plain_numbers
from heliolinc_db.sky import timescales
from heliolinc_db.sky.constants import DAY_SECONDS, MJD_ZERO_JD

_MJD_1900 = 15020
_LIKELY_DAY_NUMBERS = (32_874, 50_000)  # 1990 to 2036 in a spreadsheet; as MJDs, 1948 to 1995.


class AmbiguityError(ValueError):
    """A table cannot be read at all until the user gives the option that the message names."""


def assumptions(layout: Layout, options: ReadOptions) -> list[str]:
    name = layout.names["time"]
    notes = []
    if "time" not in layout.units and "jd" in plain_name(name):
        notes.append(f"{name} is read as UTC; if it is not, give --time-scale")
    if layout.is_start and options.time_offset_seconds is None:
        if "exposure" not in layout.places and not options.exposure_seconds:
            notes.append(
                f"{name} is the start of the exposure, whose length is not given: "
                "for the middle of 30 s, give --exposure 30 or --time-offset 15"
            )
        elif not (layout.is_ztf or layout.is_rubin):
            notes.append(
                f"{name} is read as the start of the exposure, and half of that is added; "
                "if it is the middle, give --time-offset 0"
            )
    return notes


def as_written(cells: Cells, options: ReadOptions) -> NDArray[np.float64]:
    """MJDs in the table's own time scale, and 0 in the rows that are refused."""
    if "clock" in cells.values:
        cells.values["time"] = _with_clock(cells.values["time"], cells.values.pop("clock"))
    mjd = _written_times(cells, options)
    cells.refuse(np.isnan(mjd), "time", "is not a time")
    outside = (mjd < dates.FIRST_MJD) | (mjd >= dates.END_MJD)
    cells.refuse(outside, "time", "is not an MJD, a JD or a date in the years 1600 to 2199")
    return np.where(outside | np.isnan(mjd), 0.0, mjd)


def mid_exposure_utc(
    mjd: NDArray[np.float64], exposure_s: NDArray[np.float64], layout: Layout, options: ReadOptions
) -> NDArray[np.float64]:
    if options.time_offset_seconds is not None:
        mjd = mjd + options.time_offset_seconds / DAY_SECONDS
    elif layout.is_start:
        mjd = mjd + np.nan_to_num(exposure_s) / 2 / DAY_SECONDS
    match layout.units.get("time"):
        case "tai":
            return timescales.tai_to_utc(mjd)
        case "tt":
            return timescales.tt_to_utc(mjd)
        case "tdb":
            return timescales.tt_to_utc(timescales.tdb_to_tt(mjd))
    return mjd


def _with_clock(day: NDArray[Any], clock: NDArray[Any]) -> NDArray[Any]:
    """A date and a time of day from two columns. Either may turn out to hold the whole time."""
    if clock.dtype.kind != "S":
        return clock
    day = day.astype("M8[D]").astype("S") if _are_midnights(day) else day.astype("S")
    joined = np.where(np.strings.find(clock, b":", 1, 3) > 0, day + b" " + clock, clock)
    return np.where((np.strings.find(day, b":") > 0) | (clock == b""), day, joined)


def _are_midnights(day: NDArray[Any]) -> bool:
    return day.dtype.kind == "M" and bool((day == day.astype("M8[D]")).all())


def _written_times(cells: Cells, options: ReadOptions) -> NDArray[np.float64]:
    """Dates are UTC, and so are MJDs and JDs by that name."""
    values = cells.values["time"]
    name = cells.layout.names["time"]
    if values.dtype.kind == "M":
        return dates.datetime64_to_mjd(values)
    if values.dtype.kind == "f" and values.itemsize < 8:
        raise AmbiguityError(f"column {name} is single-precision, which is too coarse for a time")
    zero_mjd = SPREADSHEET_ZERO_MJD.get(options.spreadsheet_dates or 0, 0)
    is_julian = cells.layout.is_julian
    may_be_number = "time" in cells.layout.units or is_julian or zero_mjd

    def parse(text: str) -> float:
        try:
            number = parse_number(text)
        except ValueError:
            return dates.parse_time(text, options.date_order)
        if not may_be_number:
            raise ValueError(f"is a number: {_readings(number)}")
        return number + zero_mjd

    times = plain_numbers(values) if cells.is_text("time") else cells.numbers("time")
    dated = times is None
    if times is None:
        times = dates.iso_to_mjd(values)
        rest = np.isnan(times)
        times[rest] = cells.parsed("time", rest, parse)
    elif zero_mjd:
        times = times + zero_mjd
    elif not is_julian and len(given := times[np.isfinite(times)]):
        first, last = _LIKELY_DAY_NUMBERS
        doubtful = first <= np.median(given) < last
        if not may_be_number or (doubtful and not options.time_scale):
            raise AmbiguityError(f"column {name} holds numbers: {_readings(given[0])}")
        if doubtful:
            note = "is read as MJDs before 1996; for a spreadsheet's days, give --spreadsheet-dates"
            cells.layout.notes = [*{*cells.layout.notes, f"{name} {note} 1900"}]
    if not dated and plain_name(name) != "mjdutc":
        # Such a number is more likely a year, or days since some other date, than a Victorian MJD.
        small = times < _MJD_1900
        cells.refuse(small, "time", "is an MJD before 1900: if that is meant, call it mjd_utc")
    return np.where(times > MJD_ZERO_JD + dates.FIRST_MJD, times - MJD_ZERO_JD, times)


def _readings(number: float) -> str:
    """What a number may mean as a time, and the option for each meaning."""
    scales = "give --time-scale utc, tai, tt or tdb"
    spreadsheet_mjd = number + SPREADSHEET_ZERO_MJD[1900]
    if not (number > 0 and spreadsheet_mjd < dates.END_MJD):
        return f"if it is an MJD or a JD, {scales}"
    return (
        f"if {number:.5f} is an MJD ({dates.mjd_to_date(number)}), {scales}; if it is a "
        f"spreadsheet's day number ({dates.mjd_to_date(spreadsheet_mjd)}), "
        "give --spreadsheet-dates 1900"
    )
