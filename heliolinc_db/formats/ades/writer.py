"""Writes ADES 2022, as PSV or XML.

With the observers' headers it is a submission: a block for each station, and only the fields that
a submission may have. Without them it follows the general schema.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from xml.sax.saxutils import escape

from heliolinc_db.errors import UserError
from heliolinc_db.formats.ades import valid_values as valid
from heliolinc_db.formats.ades.header import Header
from heliolinc_db.formats.linked import HELD_NAME, SUBMITTED_NAME, LinkedObservation, fixed
from heliolinc_db.formats.mpc import designations
from heliolinc_db.formats.observers import GEOCENTRE
from heliolinc_db.formats.tables.dates import mjd_to_iso
from heliolinc_db.progress import log
from heliolinc_db.wording import counted

FIELDS = (
    "permID", "provID", "trkSub", "obsSubID", "trkID", "mode", "stn", "sys", "ctr", "pos1", "pos2",
    "pos3", "obsTime", "ra", "dec", "rmsRA", "rmsDec", "rmsCorr", "astCat", "mag", "rmsMag", "band",
    "remarks",
)  # fmt: skip
_SHORTCOMINGS = {
    "mode": "mode is UNK for %s, as the input gave none that the MPC lists: give --mode",
    "astCat": "astCat is UNK for %s, as the input gave none that the MPC lists: give --astcat",
    "band": "%s must go without a magnitude, for want of a band that the MPC takes: give --band",
    "trkSub": "the linkage's name is used for %s, as the tracklet's own does not fit ADES",
}


@dataclass(frozen=True)
class Defaults:
    """For observations that state no value which the MPC lists."""

    mode: str | None = None
    astcat: str | None = None
    band: str | None = None

    def __post_init__(self) -> None:
        for name, values in (("mode", valid.MODES), ("astcat", valid.CATALOGUES)):
            if (given := getattr(self, name)) and not valid.listed(given, values):
                raise UserError(f"--{name} {given!r} is none of the MPC's: {', '.join(values)}")
        if self.band and self.band not in valid.BANDS:
            raise UserError(f"--band {self.band!r} is none of the MPC's: {', '.join(valid.BANDS)}")


def _stated_or(stated: str | None, default: str | None, values: tuple[str, ...]) -> str:
    known = None if stated == valid.UNKNOWN else valid.listed(stated, values)
    return known or valid.listed(default, values) or valid.UNKNOWN


def _record(
    row: LinkedObservation, defaults: Defaults, lacking: Counter[str], *, submission: bool
) -> dict[str, str]:
    """The fields that have values, in the schema's order. Text that it forbids is left out."""
    values = {
        "trkSub": row.name_at_mpc(SUBMITTED_NAME) if submission else row.tracklet_name(HELD_NAME),
        "obsSubID": _if_like(row.obs_id, r"[^|]{1,35}"),
        "trkID": None if submission else _if_like(row.trkid, r"[-\w]{1,12}"),
        "mode": _stated_or(row.mode, defaults.mode, valid.MODES),
        "stn": row.station,
        "obsTime": mjd_to_iso(row.mjd_utc),
        "ra": f"{round(row.ra_deg, 8) % 360:.8f}",
        "dec": f"{row.dec_deg:.8f}",
        "rmsRA": _error(row.sigma_ra_arcsec, 7),
        "rmsDec": _error(row.sigma_dec_arcsec, 7),
        "astCat": _stated_or(row.astcat, defaults.astcat, valid.CATALOGUES),
        "remarks": f"linkage {row.linkage_id}",
    }
    if row.designation:
        key = "permID" if designations.is_permanent(row.designation) else "provID"
        values[key] = designations.unpack(row.designation)
    if row.sigma_corr is not None:
        values["rmsCorr"] = f"{min(max(row.sigma_corr, -0.9999), 0.9999):.4f}"
    if place := row.roving_place:
        values |= {"sys": "WGS84", "ctr": str(GEOCENTRE), "pos3": f"{place[2]:.1f}"}
        values |= {"pos1": f"{place[0]:.6f}", "pos2": f"{place[1]:.6f}"}
    elif position := row.observer_km:
        values |= {"sys": "ICRF_KM", "ctr": str(GEOCENTRE)}
        values |= {f"pos{k}": fixed(value, 13, 4) for k, value in enumerate(position, 1)}
    if row.mag is not None and -5 <= row.mag <= 35:
        bands = (row.band, defaults.band)
        listed = (valid.listed_band(band, row.station, submission=submission) for band in bands)
        if band := next(filter(None, listed), None):
            values["mag"] = f"{row.mag:.3f}".removesuffix("0")
            values |= {"rmsMag": _error(row.sigma_mag, 6), "band": band}
        else:
            lacking["band"] += 1
    lacking.update(name for name in ("mode", "astCat") if values[name] == valid.UNKNOWN)
    if row.trksub and values["trkSub"] not in (row.trksub, None):
        lacking["trkSub"] += 1
    return {name: value for name in FIELDS if (value := values.get(name))}


def _if_like(text: str | None, pattern: str) -> str | None:
    return text if text and text.isprintable() and re.fullmatch(pattern, text, re.ASCII) else None


def _error(sigma: float | None, width: int) -> str | None:
    return None if sigma is None else fixed(max(sigma, 1e-4), width, 4)


def _blocks(
    rows: Iterable[LinkedObservation], headers: Mapping[str, Header] | None, defaults: Defaults
) -> Iterator[tuple[Header, Iterator[dict[str, str]]]]:
    """With headers, the rows must come station by station."""
    lacking = Counter[str]()
    for station, block in itertools.groupby(rows, lambda row: row.station if headers else ""):
        header = headers[station] if headers else {}
        yield header, (_record(row, defaults, lacking, submission=bool(headers)) for row in block)
    for name, count in lacking.items():
        log.warning(_SHORTCOMINGS[name], counted(count, "observation"))


def psv_lines(
    rows: Iterable[LinkedObservation],
    headers: Mapping[str, Header] | None = None,
    defaults: Defaults | None = None,
) -> Iterator[str]:
    yield "# version=2022"
    names = [name for name in FIELDS if not (headers and name == "trkID")]
    empty = True
    for header, records in _blocks(rows, headers, defaults or Defaults()):
        empty = False
        for section, entries in header.items():
            yield f"# {section} {dict(entries).get('', '')}".rstrip()
            yield from (f"! {key} {value}" for key, value in entries if key)
        yield "|".join(names)
        yield from ("|".join([record.get(name, "") for name in names]) for record in records)
    if empty:
        yield "|".join(names)


def xml_lines(
    rows: Iterable[LinkedObservation],
    headers: Mapping[str, Header] | None = None,
    defaults: Defaults | None = None,
) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<ades version="2022">'
    for header, records in _blocks(rows, headers, defaults or Defaults()):
        if header:
            yield "<obsBlock>\n<obsContext>"
            yield from (
                f"  <{name}>{_elements(entries)}</{name}>" for name, entries in header.items()
            )
            yield "</obsContext>\n<obsData>"
        yield from (f"  <optical>{_elements(record.items())}</optical>" for record in records)
        if header:
            yield "</obsData>\n</obsBlock>"
    yield "</ades>"


def _elements(entries: Iterable[tuple[str, str]]) -> str:
    return "".join(
        f"<{key}>{escape(text)}</{key}>" if key else escape(text) for key, text in entries
    )
