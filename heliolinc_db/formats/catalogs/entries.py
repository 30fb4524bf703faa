"""What the readers of orbit catalogues share: an entry, its checks, and the table that it fills.

Functions here raise ValueError with a reason, which makes the row a reject.
"""

import functools
import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.catalogs import forces
from heliolinc_db.formats.mpc.designations import as_packed, is_permanent, pack, unpack
from heliolinc_db.formats.tables.dates import day_to_mjd
from heliolinc_db.sky.constants import DEGREE, GM_SUN

FIRST_EPOCH_MJD, LAST_EPOCH_MJD = -94_553, 124_593  # the years 1600 and 2200
NAME_BYTES = 48
_GAUSS_DEG_PER_DAY = math.sqrt(GM_SUN) / DEGREE
_OWN_DESIGNATION = re.compile(r"[0-9A-Za-z_~-]{1,12}")
_PROVISIONAL = re.compile(r"[0-9A][0-9]{3} ")
_ARC = re.compile(r"([0-9]{4})-([0-9]{4})|([0-9]{1,6}(?:\.[0-9]*)?) days?", re.IGNORECASE)
_DISCOVERY = re.compile(r"([12][0-9]{3}) ([A-HJ-Y])[A-Z][0-9]*")
_COMET_OR_SATELLITE = re.compile(
    r"[PCDXIS]/.*|[0-9]+[PDI](-.*)?|[A-Z][a-z]+ .*|[0-9]+ [A-Y][0-9].*"
)
_NO_VALUE = re.compile(r" *([-*?.]+|nan|null|none|n/?a) *", re.IGNORECASE)
# Eris has H = -1.2, and the smallest bodies seen have about 34. Files write 99.99, -9.99 or 0.00.
_BRIGHTEST_H, _FAINTEST_H = -3.0, 40.0
_HALF_MONTHS = "ABCDEFGHJKLMNOPQRSTUVWXY"


class Identity(NamedTuple):
    designation: str
    permid: str = ""
    name: str = ""
    packed_primary_provisional_designation: str = ""
    unpacked_primary_provisional_designation: str = ""


class Entry(NamedTuple):
    """Columns of mpc_orbits. NaN, -1 and empty text are missing values."""

    designation: str
    permid: str
    name: str
    packed_primary_provisional_designation: str
    unpacked_primary_provisional_designation: str
    epoch_mjd: float
    q: float
    e: float
    peri_time: float
    i: float
    node: float
    argperi: float
    h: float
    g: float
    not_normalized_rms: float = math.nan
    arc_length_total: float = math.nan
    last_obs_mjd: float = math.nan
    earth_moid: float = math.nan
    u_param: int = -1
    nopp: int = -1
    nobs_total: int = -1
    orbit_type_int: int = -1
    is_comet: bool = False
    a1_au_per_day2: float = math.nan
    a2_au_per_day2: float = math.nan
    a3_au_per_day2: float = math.nan
    force_model: str = ""


_WIDTHS = dict(zip(Identity._fields, (12, 9, NAME_BYTES, 8, 16), strict=True), force_model=10)
_DERIVED = ("a", "mean_anomaly", "mean_motion", "period")
ORBIT = np.dtype(
    [(name, f"S{_WIDTHS[name]}" if kind is str else {float: "f8", int: "i4", bool: "?"}[kind])
     for name, kind in Entry.__annotations__.items()] + [(name, "f8") for name in _DERIVED]
)  # fmt: skip
Orbits = NDArray[np.void]


def number(value: Any, what: str, default: float | None = None) -> float:
    if value is None or value == "" or (default is not None and _is_no_value(value)):
        if default is None:
            raise ValueError(f"{what} is missing")
        return default
    try:
        if math.isfinite(found := float(value)) and not isinstance(value, bool):
            return found
    except (ValueError, TypeError, OverflowError):
        pass
    raise ValueError(f"{what} is not a number: {str(value)[:40]!r}")


def _is_no_value(value: Any) -> bool:
    return value != value or (isinstance(value, str) and bool(_NO_VALUE.fullmatch(value)))


def angles_and_brightness(field: Mapping[str, Any]) -> tuple[float, float, float, float, float]:
    """The fields that every layout has under the same names. H and G may be blank."""
    i, node, peri = (number(field[name], name) for name in ("i", "Node", "Peri"))
    return i, node, peri, number(field["H"], "H", math.nan), number(field["G"], "G", math.nan)


def whole(text: str, what: str) -> int:
    if text and not (text.isdecimal() and len(text) < 10):
        raise ValueError(f"{what} is not a whole number: {text[:40]!r}")
    return int(text) if text else -1


def count(value: Any, what: str) -> int:
    """A small number that may be written as 3.0, and is -1 if it is missing."""
    if abs(found := number(value, what, -1)) > 1e9:
        raise ValueError(f"{what} is too large: {found:g}")
    return max(round(found), -1)


def date_mjd(year: int, month: int, day: float, what: str) -> float:
    try:
        return day_to_mjd(year, month, int(day)) + day % 1
    except (ValueError, OverflowError):
        raise ValueError(
            f"{what} is on a date that does not exist: {year}-{month}-{day:g}"
        ) from None


def compact_date_mjd(text: str, what: str) -> float:
    """From YYYYMMDD or YYYY-MM-DD."""
    if not (found := re.fullmatch(r"([0-9]{4})-?([0-9]{2})-?([0-9]{2})", text)):
        raise ValueError(f"{what} is not a date as YYYYMMDD: {text[:40]!r}")
    return date_mjd(int(found[1]), int(found[2]), int(found[3]), what)


def identify(packed: str, title: str) -> Identity:
    """`title` is a numbered object's name or provisional designation.

    A designation that is not the MPC's, as in an observer's own list of orbits, is kept as it is.
    """
    try:
        readable = unpack(packed)
    except ValueError:
        if not _OWN_DESIGNATION.fullmatch(packed):
            raise ValueError(f"{packed[:40]!r} is not a designation") from None
        return Identity(packed)
    if not is_permanent(packed):
        return Identity(packed, "", "", packed, readable)
    if _PROVISIONAL.match(title):
        return Identity(packed, readable, "", pack(title), title)
    return Identity(packed, readable, title)


def identify_by_names(first: str, provisional: str, name: str) -> Identity:
    """From designations that are packed or not. `first` is its number, if it has one."""
    if not (packed := as_packed(first or provisional)):
        raise ValueError(f"{(first or provisional)[:40]!r} is not a designation")
    if packed.endswith("S") if is_permanent(packed) else len(packed) == 8 and packed[0] == "S":
        raise ValueError(f"{unpack(packed)} is a planet's satellite")
    identity = identify(packed, "")._replace(name=name)
    if identity.permid and (other := as_packed(provisional)) and not is_permanent(other):
        return Identity(packed, identity.permid, name, other, unpack(other))
    return identity


def is_comet(identity: Identity) -> bool:
    return identity.permid[-1:].isalpha() or len(identity.designation) == 8


def identify_comet(periodic_number: str, kind: str, provisional: str, title: str) -> Identity:
    """`title` is as in C/1995 O1 (Hale-Bopp) or 73P-B/Schwassmann-Wachmann."""
    if not periodic_number:
        packed, name = kind + provisional, title.partition("(")[2].removesuffix(")")
        return Identity(packed, "", name, packed, unpack(packed))
    head, _, name = title.partition("/")
    fragment = provisional if provisional.isalpha() else head.partition("-")[2]
    packed = f"{periodic_number:0>4}{kind}{fragment.lower()}"
    return Identity(packed, unpack(packed), name)


def elliptic(
    a: float, e: float, mean_anomaly: float, epoch_mjd: float, n: float
) -> tuple[float, float, float]:
    """q, e and the time of the nearest perihelion. The stated mean motion `n` is only a check."""
    if not (1e-3 < a < 1e7 and 0 <= e < 1):
        raise ValueError(f"a = {a:g} and e = {e:g} are not those of an ellipse")
    motion = _GAUSS_DEG_PER_DAY / (a * math.sqrt(a))
    if abs(n - motion) > 2e-3 * motion + 1e-7:
        raise ValueError(f"the mean motion {n:g} does not go with a = {a:g}")
    if abs(mean_anomaly) > 360:
        raise ValueError(f"M = {mean_anomaly:g} is outside 0 to 360 degrees")
    return a * (1 - e), e, epoch_mjd - ((mean_anomaly + 180) % 360 - 180) / motion


@functools.lru_cache(maxsize=1 << 16)
def arc_days(arc: str, last_obs: str) -> tuple[float, float]:
    """The arc's length and end, from `YYYY-YYYY` or `NNN days`. A year stands for its middle."""
    try:
        last_obs_mjd = compact_date_mjd(last_obs, "the last observation")
    except ValueError:  # The MPC's own files have dates such as 19960000.
        last_obs_mjd = math.nan
    if not (found := _ARC.fullmatch(arc)):
        return math.nan, last_obs_mjd
    if found[3]:
        return float(found[3]), last_obs_mjd
    if math.isnan(last_obs_mjd):
        last_obs_mjd = date_mjd(int(found[2]), 7, 1, "the arc's end")
    return max(last_obs_mjd - date_mjd(int(found[1]), 7, 1, "the arc's start"), 0.0), last_obs_mjd


def from_replica(row: dict[str, Any]) -> Entry:
    """A row of the MPC's mpc_orbits, with `permid` and any `primary_designation` beside it."""
    if primary := row.get("primary_designation"):
        raise ValueError(f"it is under a secondary designation of {primary}, which has an orbit")
    identity = identify(row["packed_primary_provisional_designation"] or "", "")
    if not is_minor_planet(row["packed_primary_provisional_designation"] or ""):
        raise ValueError("it is a comet or a natural satellite, and no asteroid")
    if numbered := as_packed(row.get("permid") or ""):
        if not is_minor_planet(numbered):
            raise ValueError(f"it is {row['permid']}, a comet or a natural satellite")
        identity = identity._replace(designation=numbered, permid=row["permid"])
    elements = ("epoch_mjd", "q", "e", "peri_time", "i", "node", "argperi")
    reals = ("h", "g", "not_normalized_rms", "arc_length_total", "earth_moid")
    integers = ("u_param", "nopp", "nobs_total", "orbit_type_int")
    given: dict[str, Any] = {name: number(row[name], name) for name in elements}
    given |= {name: math.nan if row.get(name) is None else float(row[name]) for name in reals}
    given |= {name: int(row[name]) for name in integers if row.get(name) is not None}
    given |= forces.of_the_mpc(lambda name, default: number(row.get(name), name, default))
    return Entry(*identity, **given)


def is_minor_planet(packed: str) -> bool:
    """A/ marks an inactive body on a comet's orbit. A comet's designation may lack its prefix."""
    try:
        return not _COMET_OR_SATELLITE.fullmatch(unpack(packed))
    except ValueError:
        return True


def checked(entry: Entry) -> tuple[Any, ...]:
    """The entry as a row for `orbit_table`."""
    if not FIRST_EPOCH_MJD <= entry.epoch_mjd <= LAST_EPOCH_MJD:
        raise ValueError(
            f"the epoch, MJD {entry.epoch_mjd:g}, is not between the years 1600 and 2200"
        )
    if not (1e-4 < entry.q < 1e4 and 0 <= entry.e < 1e3):
        raise ValueError(f"q = {entry.q:g} and e = {entry.e:g} are not those of an orbit")
    if not (0 <= entry.i <= 180 and abs(entry.node) <= 360 and abs(entry.argperi) <= 360):
        raise ValueError("i must be from 0 to 180 degrees, and the node and perihelion within 360")
    if abs(entry.peri_time - entry.epoch_mjd) > 1e6 and not _within_a_period(entry):
        raise ValueError(f"the time of perihelion, {entry.peri_time:g}, is not an MJD")
    entry = _without_placeholders(entry)
    if math.isnan(entry.last_obs_mjd) and entry.nopp == 1:
        entry = entry._replace(last_obs_mjd=_discovery_mjd(entry) + entry.arc_length_total)
    name = unicodedata.normalize("NFC", entry.name).encode(errors="replace").replace(b"\0", b"")
    if len(name) > NAME_BYTES:
        name = name[:NAME_BYTES].decode(errors="ignore").encode()
    if not all(text.isascii() for text in (*entry[:2], *entry[3:5])):
        raise ValueError("its designation is not in ASCII")
    return (*entry[:2], name, *entry[3:], *[math.nan] * len(_DERIVED))


def _without_placeholders(entry: Entry) -> Entry:
    """Values that no orbit has stand for none. Taken as they are, they would rule a match out."""
    missing: dict[str, Any] = {}
    if entry.h <= _BRIGHTEST_H or entry.h >= _FAINTEST_H or (entry.h == 0 and not entry.is_comet):
        missing["h"] = math.nan
    if entry.arc_length_total < 0 or (entry.arc_length_total == 0 and entry.nopp > 1):
        missing["arc_length_total"] = math.nan
    if entry.earth_moid < 0:
        missing["earth_moid"] = math.nan
    if entry.nopp == 0:
        missing["nopp"] = -1
    if entry.nobs_total == 0:
        missing["nobs_total"] = -1
    if entry.u_param > 9:
        missing["u_param"] = -1
    return entry._replace(**missing) if missing else entry


def _within_a_period(entry: Entry) -> bool:
    if entry.e >= 1:
        return False
    motion = _GAUSS_DEG_PER_DAY * (entry.q / (1 - entry.e)) ** -1.5
    return abs(entry.peri_time - entry.epoch_mjd) * motion <= 360


def _discovery_mjd(entry: Entry) -> float:
    """The middle of the half-month that the provisional designation names."""
    if not (found := _DISCOVERY.fullmatch(entry.unpacked_primary_provisional_designation)):
        return math.nan
    month, half = divmod(_HALF_MONTHS.index(found[2]), 2)
    return date_mjd(int(found[1]), month + 1, 8 + 15 * half, "the discovery")


def orbit_table(rows: list[tuple[Any, ...]]) -> Orbits:
    """ORBIT records, with the columns that follow from the elements filled in."""
    table = np.array(rows, ORBIT)
    q, e = table["q"], table["e"]
    table["a"] = q / np.where(e == 1, np.nan, 1 - e)
    table["mean_motion"] = motion = _GAUSS_DEG_PER_DAY * np.where(e < 1, table["a"], np.nan) ** -1.5
    table["mean_anomaly"] = motion * (table["epoch_mjd"] - table["peri_time"]) % 360
    table["period"] = 360 / motion
    stated = table["orbit_type_int"]
    table["orbit_type_int"] = np.where(
        stated >= 0, stated, _orbit_types(table["a"], q, e, table["i"])
    )
    return table


def _orbit_types(
    a: NDArray[np.float64],
    q: NDArray[np.float64],
    e: NDArray[np.float64],
    i_deg: NDArray[np.float64],
) -> NDArray[np.int64]:
    """The MPC's codes, by its page "Orbit Type Definition". The first that fits is taken."""
    aphelion = a * (1 + e)
    jupiter = 5.204
    neptune = 30.178
    tisserand = jupiter / a + 2 * np.cos(i_deg * DEGREE) * np.sqrt(q * (1 + e) / jupiter)
    rules = {
        30: e > 1, 31: e == 1, 0: aphelion < 0.983, 1: a < 1, 2: q < 1.017, 3: q < 1.3,
        9: aphelion < 1.405, 10: (a < 3.2) & (q < 1.666), 11: (a < 3.27831) & (i_deg < 75),
        12: (a > 4.8) & (a < 5.4) & (e < 0.3), 20: (tisserand > 2) & (tisserand < 3),
        19: a < jupiter, 21: (a > 29.8) & (a < 30.4), 22: a < neptune,
    }  # fmt: skip
    return np.select(list(rules.values()), list(rules), 23)
