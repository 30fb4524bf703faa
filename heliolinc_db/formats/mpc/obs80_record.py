"""One record of the MPC's 80-column format: its columns and codes, and what it says."""

import re
from typing import Any

import numpy as np

from heliolinc_db.formats.mpc import designations
from heliolinc_db.formats.tables.dates import END_MJD, FIRST_MJD, day_to_mjd

WIDTH = 80
NAME = slice(0, 12)
TYPE = 14
DATE = slice(15, 32)
RA = slice(32, 44)
DEC = slice(44, 56)
MAG = slice(65, 70)
BAND = 70
CATALOGUE = 71
STATION = slice(77, 80)

# Column 15, and the ADES mode that it stands for.
MODES = {
    " ": "PHO", "P": "PHO", "Z": "PHO", "A": "PHO", "C": "CCD", "c": "CCD", "D": "CCD", "B": "CMO",
    "e": "ENC", "T": "MER", "M": "MIC", "E": "OCC", "H": "PMT", "N": "NOR", "n": "VID",
    "S": "CCD", "V": "CCD", "W": "CCD",
}  # fmt: skip
# Column 72, and the ADES name of the star catalogue.
CATALOGUES = {
    "a": "USNOA1", "b": "USNOSA1", "c": "USNOA2", "d": "USNOSA2", "e": "UCAC1", "f": "Tyc1",
    "g": "Tyc2", "h": "GSC1.0", "i": "GSC1.1", "j": "GSC1.2", "k": "GSC2.2", "l": "ACT",
    "m": "GSCACT", "n": "SDSS8", "o": "USNOB1", "p": "PPM", "q": "UCAC4", "r": "UCAC2",
    "s": "USNOB2", "t": "PPMXL", "u": "UCAC3", "v": "NOMAD", "w": "CMC14", "x": "Hip2",
    "y": "Hip1", "z": "GSC", "A": "AC", "B": "SAO1984", "C": "SAO", "D": "AGK3", "E": "FK4",
    "F": "ACRS", "G": "LickGas", "H": "Ida93", "I": "Perth70", "J": "COSMOS", "K": "Yale",
    "L": "2MASS", "M": "GSC2.3", "N": "SDSS7", "O": "SSTRC1", "P": "MPOSC3", "Q": "CMC15",
    "R": "SSTRC4", "S": "URAT1", "T": "URAT2", "U": "Gaia1", "V": "Gaia2", "W": "Gaia3",
    "X": "Gaia3E", "Y": "UCAC5", "Z": "ATLAS2", "0": "IHW", "1": "PS1_DR1", "2": "PS1_DR2",
    "3": "Gaia_Int", "4": "GZ", "5": "UBSC", "6": "Gaia_2016",
}  # fmt: skip
MAY_LEAD = "SVWT"  # T is a meridian circle, unless a t line follows.
DATE_FORM = re.compile(r"(\d{4}) ([ \d]\d) ([ \d]\d)(\.\d*) *")
_SECOND_LINES = "svwt"
_ANGLE = re.compile(r"([ \d]\d) (?:([ \d]\d) ([ \d]\d(?:\.\d*)?)|([ \d]\d(?:\.\d*)?)) *")
_NO_MAGNITUDE = re.compile(r"[- ]*| *nan *", re.IGNORECASE)


def split_name(field: str) -> tuple[str, str]:
    """The packed designation and the observer's own name in columns 1 to 12."""
    number, rest = field[:5].strip(), field[5:].strip()
    if len(number) == 5 and designations.is_packed(number):
        if designations.is_packed(number + rest):  # A comet's fragment.
            return number + rest, ""
        if designations.is_packed(number[4] + rest) and rest[-1:].islower():
            return number + rest[-1], ""
        known = designations.is_packed(rest) or designations.is_packed(number[4] + rest)
        return number, "" if known and len(rest) == 7 else rest
    name = field.strip()
    return (name, "") if len(name) >= 7 and designations.is_packed(name) else ("", name)


def parse_record(record: str) -> dict[str, Any]:
    """The numbers of a record of one or two lines. A ValueError says what is wrong with it."""
    if not (record.isascii() and record.isprintable()):
        raise ValueError("the record holds a character that is not printable ASCII")
    if len(record) not in (WIDTH, 2 * WIDTH):
        raise ValueError(f"the record has {len(record):,} columns, not 80")
    kind = record[TYPE]
    if kind in _SECOND_LINES:
        raise ValueError("the observer's position follows no observation")
    if kind not in MODES:
        raise ValueError(f"column 15 holds {kind!r}, which is no type of observation")
    if " " in record[STATION]:
        raise ValueError("columns 78-80 hold no station code")
    sign = record[DEC.start]
    ra, dec = 15 * _angle(record[RA], "RA"), _angle(record[DEC][1:], "declination")
    if record[RA].startswith("23 59 60"):
        ra = 0.0
    if ra >= 360:
        raise ValueError(f"the RA {record[RA].strip()!r} is 24 hours or more")
    if dec > 90 or sign not in "+- ":
        raise ValueError(f"the declination {record[DEC].strip()!r} is not between -90 and +90")
    mag = np.nan if _NO_MAGNITUDE.fullmatch(record[MAG]) else _number(record[MAG], "magnitude")
    row: dict[str, Any] = {
        "mjd_utc": _time(record[DATE]), "ra_deg": ra, "dec_deg": -dec if sign == "-" else dec,
        "mag": mag, "obs80": record,
    }  # fmt: skip
    if len(record) > WIDTH:
        row["place"] = _place(record[:WIDTH], record[WIDTH:])
    elif kind in MAY_LEAD and kind != "T":
        raise ValueError("the second line, with the observer's position, is missing")
    return row


def _time(field: str) -> float:
    if not (found := DATE_FORM.fullmatch(field)):
        raise ValueError(f"the date {field.strip()!r} is not YYYY MM DD.ddddd")
    try:
        mjd = day_to_mjd(int(found[1]), int(found[2]), int(found[3])) + float(f"0{found[4]}")
    except ValueError:
        raise ValueError(f"the date {field.strip()!r} does not exist") from None
    if not FIRST_MJD <= mjd < END_MJD:
        raise ValueError(f"the date {field.strip()!r} is not in the years 1600 to 2199")
    return mjd


def _angle(field: str, what: str) -> float:
    if found := _ANGLE.fullmatch(field):
        minutes, seconds = float(found[2] or found[4]), float(found[3] or 0)
        if minutes < 60 and seconds <= 60:  # Some programs round 59.996 up to 60.00.
            return int(found[1]) + minutes / 60 + seconds / 3600
    raise ValueError(f"the {what} {field.strip()!r} is not a sexagesimal angle")


def _number(field: str, what: str) -> float:
    if not (found := re.fullmatch(r" *([-+]?) *(\d+\.?\d*|\.\d+) *", field)):
        raise ValueError(f"the {what} {field.strip()!r} is not a number")
    return float(found[1] + found[2])


def _place(first: str, second: str) -> tuple[str, float, float, float]:
    """The system and the three coordinates of a second line."""
    if first[TYPE] not in MAY_LEAD or second[TYPE] != first[TYPE].lower():
        raise ValueError("the record has 160 columns, but is no satellite or roving pair")
    if (first[NAME], first[STATION]) != (second[NAME], second[STATION]):
        raise ValueError("the second line is for another object or station")
    if _time(first[DATE]) != _time(second[DATE]):
        raise ValueError("the second line is for another time")
    if second[TYPE] in "vw":
        longitude = _number(second[34:44], "longitude")
        latitude = _number(second[45:55], "latitude")
        if abs(longitude) > 360 or abs(latitude) > 90:
            raise ValueError("the observer's longitude or latitude is out of range")
        return "WGS84", longitude, latitude, _number(second[56:61], "height")
    if second[32] not in "12":
        raise ValueError("column 33 of the second line is neither 1 (km) nor 2 (au)")
    x, y, z = (_number(second[k : k + 12], "observer's coordinate") for k in (34, 46, 58))
    return "ICRF_KM" if second[32] == "1" else "ICRF_AU", x, y, z
