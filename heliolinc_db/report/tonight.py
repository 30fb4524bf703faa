"""The opening of the report: alerts, new NEOs, and what to observe next."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

from heliolinc_db.formats.mpc.designations import is_packed, unpack
from heliolinc_db.report.figures import Row
from heliolinc_db.report.hazards import hazard_of, utc_minute
from heliolinc_db.report.plot import text

_Columns = dict[str, Callable[[Row], str]]


@dataclass(frozen=True)
class Tonight:
    run_id: int
    new_neos: list[Row]  # the linkages that this run created, those nearest the Earth's orbit first
    n_new_neos: int  # of which those are the first
    outlook: str  # from where and when the targets are seen
    targets: list[Row]
    alerts: list[Row]  # of current_alerts, the gravest first
    n_alerts: int  # of which those are the first


def readable(known_object: str | None) -> str | None:
    return unpack(known_object) if known_object and is_packed(known_object) else known_object


def tonight_html(tonight: Tonight | None, carded: Collection[int]) -> str:
    """The id of a linkage in `carded` leads to its card."""
    if tonight is None:
        return '<p class="note">Nothing is linked yet.</p>'
    count, shown = tonight.n_new_neos, len(tonight.new_neos)
    found = f"Run {tonight.run_id} found {count:,}" if count else f"Run {tonight.run_id} found none"
    more = f" These {shown} come nearest to the Earth's orbit." if shown < count else ""
    alerts = f"Current alerts: {tonight.n_alerts:,}."
    if len(tonight.alerts) < tonight.n_alerts:
        alerts += " These are the gravest, and the command “alerts” lists them all."
    return (
        f'<h3>Alerts</h3><p class="note">{alerts}</p>'
        f'<div id="alerts">{_table(_ALERT_COLUMNS, tonight.alerts, carded)}</div>'
        f'<h3>New NEOs</h3><p class="note">{found} outside the catalogue.{more}</p>'
        f"{_table(_NEO_COLUMNS, tonight.new_neos, carded)}"
        f'<h3>Targets</h3><p class="note">{text(tonight.outlook)}</p>'
        f"{_table(_TARGET_COLUMNS, tonight.targets, carded)}"
    )


def _number(field: str, form: str) -> Callable[[Row], str]:
    return lambda row: (
        "" if row[field] is None or math.isnan(row[field]) else f"{row[field]:{form}}"
    )


_ALERT_COLUMNS: _Columns = {
    "kind": lambda row: row["kind"],
    "run": _number("run_id", "d"),
    "message": lambda row: row["message"],
}
_NEO_COLUMNS: _Columns = {
    "class": lambda row: row["orbit_class"],
    "last seen, UTC": lambda row: utc_minute(row["last_mjd_utc"]),
    "nights": _number("n_nights", "d"),
    "q, au": _number("q_au", ".3f"),
    "±": _number("sigma_q_au", ".3f"),
    "MOID, au": _number("earth_moid_au", ".4f"),
    "H": _number("h_mag", ".1f"),
    "chance": _number("chance", ".1e"),
    "hazard": hazard_of,
}
_TARGET_COLUMNS: _Columns = {
    "object": lambda row: readable(row["known_object"]) or row["kind"],
    "class": lambda row: row["orbit_class"],
    "P(NEO)": _number("neo_probability", ".2f"),
    "UTC": lambda row: utc_minute(row["mjd_utc"]),
    "RA, °": _number("ra_deg", ".4f"),
    "Dec, °": _number("dec_deg", "+.4f"),
    "error, \u2033": _number("sigma_major_arcsec", ".1f"),
    "V": _number("v_mag", ".1f"),
    "altitude, °": _number("altitude_deg", ".0f"),
    "Moon, °": _number("moon_distance_deg", ".0f"),
    "priority": _number("priority", ".2g"),
    "alert": lambda row: row["alert"],
}


def _table(columns: _Columns, rows: list[Row], carded: Collection[int]) -> str:
    lines = ["".join(f"<th>{heading}</th>" for heading in ("id", *columns))]
    for row in rows:
        number = row["linkage_id"] or f"tracklet {row['tracklet_id']}"
        link = f'<a href="#linkage-{number}">{number}</a>' if number in carded else number
        cells = link, *(text(cell(row)) for cell in columns.values())
        lines.append("".join(f"<td>{cell}</td>" for cell in cells))
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="scroll"><table>{body}</table></div>' if rows else ""
