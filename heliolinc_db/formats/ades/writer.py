"""Writes ADES 2022, as PSV or XML.

With the observers' headers it is a submission: a block for each station, and only the fields that
a submission may have. Without them it follows the general schema.
"""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from xml.sax.saxutils import escape

from heliolinc_db.formats.ades.header import Header
from heliolinc_db.formats.linked import LinkedObservation, fixed
from heliolinc_db.formats.mpc import designations
from heliolinc_db.formats.observers import GEOCENTRE
from heliolinc_db.formats.tables.dates import mjd_to_iso

FIELDS = (
    "permID", "provID", "trkSub", "obsSubID", "trkID", "mode", "stn", "sys", "ctr", "pos1", "pos2",
    "pos3", "obsTime", "ra", "dec", "rmsRA", "rmsDec", "rmsCorr", "astCat", "mag", "rmsMag", "band",
    "remarks",
)  # fmt: skip
_SUBMITTED_NAME, _ANY_NAME = r"[-A-Za-z0-9_]{1,8}", r"[- ?+@./()\\A-Za-z0-9_]{1,8}"


def _record(row: LinkedObservation, *, submission: bool) -> dict[str, str]:
    """The fields that have values, in the schema's order. Text that it forbids is left out."""
    values = {
        "trkSub": row.tracklet_name(_SUBMITTED_NAME if submission else _ANY_NAME),
        "obsSubID": _if_like(row.obs_id, r"[^|]{1,35}"),
        "trkID": None if submission else _if_like(row.trkid, r"[-\w]{1,12}"),
        "mode": _if_like(row.mode, r"\w{1,3}") or "UNK",
        "stn": row.station,
        "obsTime": mjd_to_iso(row.mjd_utc),
        "ra": f"{round(row.ra_deg, 8) % 360:.8f}",
        "dec": f"{row.dec_deg:.8f}",
        "rmsRA": _error(row.sigma_ra_arcsec, 7),
        "rmsDec": _error(row.sigma_dec_arcsec, 7),
        "astCat": _if_like(row.astcat, r"[.\w]{1,8}") or "UNK",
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
        values |= {"mag": f"{row.mag:.3f}".removesuffix("0"), "rmsMag": _error(row.sigma_mag, 6)}
        values["band"] = _if_like(row.band, r"\w{1,3}") or "UNK"
    return {name: value for name in FIELDS if (value := values.get(name))}


def _if_like(text: str | None, pattern: str) -> str | None:
    return text if text and text.isprintable() and re.fullmatch(pattern, text, re.ASCII) else None


def _error(sigma: float | None, width: int) -> str | None:
    return None if sigma is None else fixed(max(sigma, 1e-4), width, 4)


def _blocks(
    rows: Iterable[LinkedObservation], headers: Mapping[str, Header] | None
) -> Iterator[tuple[Header, Iterator[dict[str, str]]]]:
    """With headers, the rows must come station by station."""
    for station, block in itertools.groupby(rows, lambda row: row.station if headers else ""):
        header = headers[station] if headers else {}
        yield header, (_record(row, submission=bool(headers)) for row in block)


def psv_lines(
    rows: Iterable[LinkedObservation], headers: Mapping[str, Header] | None = None
) -> Iterator[str]:
    yield "# version=2022"
    names = [name for name in FIELDS if not (headers and name == "trkID")]
    empty = True
    for header, records in _blocks(rows, headers):
        empty = False
        for section, entries in header.items():
            yield f"# {section} {dict(entries).get('', '')}".rstrip()
            yield from (f"! {key} {value}" for key, value in entries if key)
        yield "|".join(names)
        yield from ("|".join([record.get(name, "") for name in names]) for record in records)
    if empty:
        yield "|".join(names)


def xml_lines(
    rows: Iterable[LinkedObservation], headers: Mapping[str, Header] | None = None
) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<ades version="2022">'
    for header, records in _blocks(rows, headers):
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
