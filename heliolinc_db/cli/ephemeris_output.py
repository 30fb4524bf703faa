"""Columns of places and times, as CSV or as a table for the terminal."""

import csv
import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from astropy.table import Table

from heliolinc_db.cli.table import print_table
from heliolinc_db.formats.tables.rows import FORMULA_STARTS
from heliolinc_db.sky.moments import iso
from heliolinc_db.wording import bounded, not_to_zero, significant

PLACE = ("utc", "ra_deg", "dec_deg", "ra_rate_deg_per_day", "dec_rate_deg_per_day")
ELLIPSE = ("sigma_major_arcsec", "sigma_minor_arcsec", "position_angle_deg")
EPHEMERIS = (*PLACE, "delta_au", "r_au", "elongation_deg", "v_mag", *ELLIPSE)

# A column's heading in the terminal, its format there, and its format in CSV.
_LOOKS = {
    "linkage_id": ("id", "", ""), "utc": ("UTC", "", ""), "mjd_utc": ("", "", ".8f"),
    "ra_deg": ("RA", "", ".7f"), "dec_deg": ("Dec", "", ".7f"),
    "ra_rate_deg_per_day": ("dRA deg/d", ".4f", ".6f"),
    "dec_rate_deg_per_day": ("dDec deg/d", ".4f", ".6f"),
    "delta_au": ("delta au", ".4f", ".8f"), "r_au": ("r au", ".4f", ".8f"),
    "elongation_deg": ("elong", ".1f", ".3f"), "v_mag": ("V", ".1f", ".3f"),
    "sigma_major_arcsec": ('major "', ".2f", ".3f"),
    "sigma_minor_arcsec": ('minor "', ".2f", ".3f"),
    "position_angle_deg": ("PA", ".0f", ".3f"), "altitude_deg": ("alt", ".0f", ".3f"),
    "moon_distance_deg": ("Moon", ".0f", ".3f"), "hours_up": ("hours", ".1f", ".2f"),
    "known_object": ("object", "", ""), "orbit_class": ("class", "", ""),
    "n_nights": ("nights", "", ""), "neo_probability": ("P(NEO)", ".2f", ".4f"),
    "priority": ("priority", ".2g", ".4g"), "chance": ("", "", ".3g"),
    "earth_moid_au": ("", "", ".6f"), "first_mjd_utc": ("", "", ".6f"),
    "last_mjd_utc": ("", "", ".6f"), "distance_au": ("distance au", ".6f", ".10f"),
    "sigma_distance_au": ("sigma au", ".2g", ".3e"), "is_impact": ("best fit hits", "", ""),
    "impact_probability": ("P(impact)", ".3f", ".4f"), "tracklet_id": ("tracklet", "", ""),
    "sigma_time_minutes": ("sigma min", ".1f", ".3f"), "speed_km_per_s": ("km/s", ".2f", ".4f"),
    "exposure_id": ("exposure", "", ""), "band_mag": ("predicted", ".1f", ".3f"),
    "limiting_mag": ("limit", ".1f", ".3f"), "edge_arcsec": ('inside "', ".0f", ".1f"),
    "n_detections": ("detections", "", ""), "separation_arcsec": ('off "', ".2f", ".3f"),
    "mag": ("mag", ".1f", ".3f"), "held_by_linkage_id": ("in linkage", "", ""),
    "separation_sigmas": ("sigmas", ".1f", ".3f"), "rate_sigmas": ("in rate", ".1f", ".3f"),
    "residual_mag": ("o-c mag", "+.1f", ".3f"), "probability": ("probability", ".4f", ".6g"),
    "rate_separation_deg_per_day": ("", "", ".6f"),
}  # fmt: skip
_BLOCK_ROWS = 10_000


def print_csv(table: Table) -> None:
    """Every column, with `time` as the text `utc`."""
    names = ["utc" if name == "time" else name for name in table.colnames]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(names)
    writer.writerows(_rows(table, names, for_csv=True))


def print_aligned(table: Table, names: Sequence[str]) -> None:
    """Those of the names that it has, with RA and Dec in sexagesimal."""
    shown = [name for name in names if name in table.colnames or name == "utc"]
    headings = [_LOOKS.get(name, (name,))[0] for name in shown]
    print_table(headings, _rows(table, shown, for_csv=False))


def _rows(table: Table, names: Sequence[str], *, for_csv: bool) -> Iterator[tuple[Any, ...]]:
    for start in range(0, len(table), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        texts = [
            _texts(name, table["mjd_utc" if name == "utc" else name][block], for_csv=for_csv)
            for name in names
        ]
        yield from zip(*texts, strict=True)


def _texts(name: str, array: Any, *, for_csv: bool) -> list[Any]:
    values = array.tolist()
    if name == "utc":
        write = functools.cache(lambda mjd: iso(mjd, "milliseconds") + "Z" if for_csv else iso(mjd))
        return list(map(write, values))
    if array.dtype.kind == "b":
        return ["true" if value else "false" for value in values]
    if array.dtype.kind == "U" and for_csv:
        return [f"'{text}" if text and text[0] in FORMULA_STARTS else text for text in values]
    if array.dtype.kind != "f":
        return values
    form = _LOOKS.get(name, ("", ".3f", ".3f"))[2 if for_csv else 1]
    written = f"%{form}".__mod__ if form else {"ra_deg": _hours, "dec_deg": _degrees}[name]
    if not for_csv:
        written = _in_words(name, form) or written
    return ["" if value is None else written(value) for value in values]


def _in_words(name: str, form: str) -> Callable[[float], str] | None:
    """For a reader, no number has an exponent, no error is 0, and no probability is 0 or 1."""
    if form.endswith("g"):
        return functools.partial(significant, digits=int(form[1]))
    if name.startswith("sigma_"):
        return functools.partial(not_to_zero, decimals=int(form[1]))
    if name.endswith("probability"):
        return functools.partial(bounded, decimals=int(form[1]), is_probability=True)
    return None


def _hours(ra_deg: float) -> str:
    return _sexagesimal(ra_deg / 15, 3, 24)


def _degrees(dec_deg: float) -> str:
    return ("-" if dec_deg < 0 else "+") + _sexagesimal(abs(dec_deg), 2, 360)


def _sexagesimal(value: float, decimals: int, turn: int) -> str:
    minutes, ticks = divmod(round(value * 3600 * 10**decimals), 60 * 10**decimals)
    seconds = ticks / 10**decimals
    return f"{minutes // 60 % turn:02d} {minutes % 60:02d} {seconds:0{decimals + 3}.{decimals}f}"
