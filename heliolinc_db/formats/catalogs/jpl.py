"""The CSV of JPL's Small-Body Database Query, with any choice and order of its fields.

Its elements are heliocentric, in the ecliptic of J2000, and its times are TDB.
"""

import math
import re
from collections.abc import Collection

from heliolinc_db.formats.catalogs import entries, forces
from heliolinc_db.formats.catalogs.entries import Entry, Identity
from heliolinc_db.formats.catalogs.rows import Row
from heliolinc_db.formats.tables.dates import parse_date
from heliolinc_db.sky.constants import MJD_ZERO_JD

NEEDS = (
    ("pdes", "full_name"), ("epoch", "epoch_mjd"), ("e",), ("i",), ("om",), ("w",),
    ("q tp", "a ma"),
)  # fmt: skip
COLUMNS = {
    *(name for choices in NEEDS for choice in choices for name in choice.split()),
    "name", "prefix", "equinox", "h", "g", "moid", "data_arc", "last_obs", "n_obs_used",
    "condition_code", "a1", "a2", "a3",
}  # fmt: skip
# As in `433 Eros (A898 PA)` and `(2019 YK)`.
_FULL_NAME = re.compile(r"(?:([0-9]+)(?: |$))?([^(]*?) *(?:\((.*)\))?")
_COMET = re.compile(r"[0-9]*[PCDXAI](-[A-Z]+)?/")
_INVERSE_SQUARE = re.compile(r"[0-9]*[AI]")
_NUMBERED_FRAGMENT = re.compile(r"([0-9]+[PD])/.*(-[A-Z]{1,2})")


def is_header(names: Collection[str]) -> bool:
    return len({"pdes", "full_name", "spkid", "om", "w", "ma", "tp"}.intersection(names)) > 1


def parse_jpl(names: Collection[str], row: Row) -> Entry:
    """`names` are the table's columns. Raises ValueError with the reason."""
    number = row.number
    if row.text("equinox").upper() not in ("", "J2000"):
        raise ValueError(f"its equinox is {row.text('equinox')[:20]}, not J2000")
    # epoch_mjd is cut to whole days.
    is_mjd = "epoch" not in row and "epoch_mjd" in names
    epoch = row.whole_number("epoch_mjd") if is_mjd else number("epoch") - MJD_ZERO_JD
    if {"q", "tp"} <= row.keys() or "ma" not in names:
        conic = number("q"), number("e"), number("tp") - MJD_ZERO_JD
    else:
        conic = entries.elliptic(number("a"), number("e"), number("ma"), epoch, math.nan)
    identity = _identity(row)
    code = row.text("condition_code")
    is_comet = entries.is_comet(identity)
    # The table does not say how they fade. JPL takes 1/r^2 for asteroids and interstellar bodies.
    is_outgassing = is_comet and not _INVERSE_SQUARE.match(identity.designation)
    accelerations = [number(name, math.nan) for name in ("a1", "a2", "a3")]
    return Entry(
        *identity,
        epoch,
        *conic,
        number("i"),
        number("om"),
        number("w"),
        number("h", math.nan),
        number("g", math.nan),
        arc_length_total=row.whole_number("data_arc", math.nan),
        last_obs_mjd=_day_mjd(row.text("last_obs")),
        earth_moid=number("moid", math.nan),
        u_param=int(code[0]) if code[:1].isdecimal() else -1,
        nobs_total=entries.count(row.whole_number("n_obs_used", -1), "n_obs_used"),
        is_comet=is_comet,
        **forces.columns(accelerations, is_outgassing=is_outgassing),
    )


def _day_mjd(text: str) -> float:
    """JPL writes `??` for the parts of a date that it does not know."""
    if not text or "?" in text:
        return math.nan
    try:
        return parse_date(text.removesuffix(" 00:00:00"), None)
    except ValueError as error:
        cause = str(error).partition(":")[0]
        raise ValueError(f"last_obs {text[:40]!r} {cause}: save it as YYYY-MM-DD") from None


def _identity(row: Row) -> Identity:
    full = " ".join(row.text("full_name").split())
    listed = row.text("pdes")
    name = row.text("name")
    provisional = ""
    if _COMET.match(full):
        fragment = _NUMBERED_FRAGMENT.fullmatch(full)
        listed = fragment[1] + fragment[2] if fragment else full
    elif found := _FULL_NAME.fullmatch(full):
        listed = listed or found[1] or found[3] or ""
        provisional = found[3] or ""
        name = name or found[2]
    if provisional.endswith(f"/{listed}"):  # As for 'Oumuamua (A/2017 U1).
        listed = provisional
    elif listed[4:5] == " " and "prefix" in row:
        listed = f"{row['prefix']}/{listed}"
    return entries.identify_by_names(listed, provisional, name)
