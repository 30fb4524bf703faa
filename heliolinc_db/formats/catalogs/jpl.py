"""The CSV of JPL's Small-Body Database Query, with any choice and order of its fields.

Its elements are heliocentric, in the ecliptic of J2000, and its times are TDB.
"""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from heliolinc_db.formats.catalogs import entries
from heliolinc_db.formats.catalogs.entries import Entry, Identity
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.tables.dates import parse_date
from heliolinc_db.formats.tables.delimited import split
from heliolinc_db.formats.tables.numerals import parse_number
from heliolinc_db.progress import log
from heliolinc_db.sky.constants import MJD_ZERO_JD

# Each need is met by any one of its sets of fields.
_NEEDS = (
    ("pdes", "full_name"), ("epoch", "epoch_mjd"), ("e",), ("i",), ("om",), ("w",),
    ("q tp", "a ma"),
)  # fmt: skip
_MISSING = ("", "na", "nan", "null", "none", "n/a", "#n/a")
# As in `433 Eros (A898 PA)` and `(2019 YK)`.
_FULL_NAME = re.compile(r"(?:([0-9]+)(?: |$))?([^(]*?) *(?:\((.*)\))?")
_COMET = re.compile(r"[0-9]*[PCDXAI](-[A-Z]+)?/")
_NUMBERED_FRAGMENT = re.compile(r"([0-9]+[PD])/.*(-[A-Z]{1,2})")
_WHOLE = ("data_arc", "n_obs_used")
_THOUSANDS = re.compile(r"[0-9]{1,3}([,. '][0-9]{3})+")
_SHORTENED_DECIMALS = 4


class Header(NamedTuple):
    line_number: int
    delimiter: str
    names: list[str]


def find_header(lines: Iterable[tuple[int, str]]) -> Header | None:
    for line_number, line in lines:
        for delimiter in ",;\t|":
            names = _names(line, delimiter)
            if len({"pdes", "full_name", "spkid", "om", "w", "ma", "tp"}.intersection(names)) > 1:
                return Header(line_number, delimiter, names)
    return None


def _names(line: str, delimiter: str) -> list[str]:
    return [re.sub(r"[-. ]", "_", name.strip(" #").lower()) for name in split(line, delimiter)]


def rows(
    source: Source, header: Header, lines: Iterable[tuple[int, str]]
) -> Iterator[tuple[int, str]]:
    """The lines below the header, but for blank ones, comments, and the header again."""
    for choices in _NEEDS:
        if not any(set(choice.split()) <= set(header.names) for choice in choices):
            wanted = ", or ".join(choice.replace(" ", " and ") for choice in choices)
            raise source.error(f"JPL's table needs the field {wanted}", header.line_number)
    place = header.names.index("e")
    is_shortened = None
    for line_number, line in lines:
        if line_number <= header.line_number or line.startswith(("#", "```")):
            continue
        if not line.strip(f' "{header.delimiter}'):
            continue
        if not any(map(str.isdigit, line[:40])) and _names(line, header.delimiter) == header.names:
            continue
        if is_shortened is not False:
            e = "".join(split(line, header.delimiter)[place : place + 1]).strip()
            is_shortened = len(e.lstrip("0")) <= _SHORTENED_DECIMALS + 1
        yield line_number, line
    if is_shortened:
        note = "its elements have too few digits to match: ask JPL for full precision"
        log.warning("%s: %s", source.name, note)


def parse_jpl(header: Header, line: str) -> Entry:
    """Raises ValueError with the reason."""
    values = split(line, header.delimiter)
    width = len(header.names)
    if len(values) < width or "".join(values[width:]).strip():
        raise ValueError(f"the row has {len(values):,} fields, but the header has {width}")
    row = {
        name: text
        for name, value in zip(header.names, values, strict=False)
        if (text := value.strip()).lower() not in _MISSING
    }

    def number(name: str, default: float | None = None) -> float:
        if name in _WHOLE and _THOUSANDS.fullmatch(row.get(name, "")):
            return float(re.sub(r"\D", "", row[name]))
        try:
            value: float | str | None = parse_number(row[name].replace("\u2212", "-"))
        except (KeyError, ValueError):
            value = row.get(name)
        return entries.number(value, name, default)

    if row.get("equinox", "J2000").upper() != "J2000":
        raise ValueError(f"its equinox is {row['equinox'][:20]}, not J2000")
    # epoch_mjd is cut to whole days.
    is_mjd = "epoch" not in row and "epoch_mjd" in header.names
    epoch = number("epoch_mjd") if is_mjd else number("epoch") - MJD_ZERO_JD
    if {"q", "tp"} <= row.keys() or "ma" not in header.names:
        conic = number("q"), number("e"), number("tp") - MJD_ZERO_JD
    else:
        conic = entries.elliptic(number("a"), number("e"), number("ma"), epoch, math.nan)
    identity = _identity(row)
    code = row.get("condition_code", "")
    return Entry(
        *identity,
        epoch,
        *conic,
        number("i"),
        number("om"),
        number("w"),
        number("h", math.nan),
        number("g", math.nan),
        arc_length_total=number("data_arc", math.nan),
        last_obs_mjd=_day_mjd(row.get("last_obs", "")),
        earth_moid=number("moid", math.nan),
        u_param=int(code[0]) if code[:1].isdecimal() else -1,
        nobs_total=entries.count(number("n_obs_used", -1), "n_obs_used"),
        is_comet=entries.is_comet(identity),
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


def _identity(row: dict[str, str]) -> Identity:
    full = " ".join(row.get("full_name", "").split())
    listed = row.get("pdes", "").removesuffix(".0")
    name = row.get("name", "")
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
