"""The report as one HTML page, which fetches nothing."""

import base64
import hashlib
import json
import math
import string
from dataclasses import dataclass
from pathlib import Path

from heliolinc_db.orbits.approaches import NEO_PERIHELION_AU
from heliolinc_db.report import figures
from heliolinc_db.report.errors import describe_errors
from heliolinc_db.report.figures import Row
from heliolinc_db.report.hazards import hazard_of, utc_minute
from heliolinc_db.report.plot import INK, text
from heliolinc_db.report.tonight import Tonight, readable, tonight_html

_FOLDER = Path(__file__).parent
_MOST_NAMES = 12
# The field, its heading, and its decimals: None for text, and -1 for two significant digits.
_COLUMNS = (
    ("linkage_id", "id", 0), ("known_object", "object", None), ("orbit_class", "class", None),
    ("tracklet", "a tracklet", None), ("n_nights", "nights", 0), ("n_observations", "obs.", 0),
    ("arc_days", "arc, d", 1), ("a_au", "a, au", 3), ("q_au", "q, au", 3), ("e", "e", 3),
    ("i_deg", "i, °", 2), ("h_mag", "H", 1), ("rms_arcsec", "rms, \u2033", 2),
    ("chance", "chance", -1), ("earth_moid_au", "MOID, au", 4),
)  # fmt: skip


@dataclass(frozen=True, repr=False)
class Report:
    title: str
    subtitle: str
    funnel: dict[str, int]
    rejections: dict[str, int]
    linkages: list[Row]
    tracklets: list[Row]  # places on the sky
    arrows: list[Row]
    featured: list[tuple[Row, list[Row]]]  # linkages, with their observations
    errors: list[Row]  # of error_models
    tracklet_names: dict[int, list[str]]  # by linkage
    tonight: Tonight | None

    def html(self) -> str:
        return _render(self)


def _render(report: Report) -> str:
    linkages = report.linkages
    script = _asset("table.js")
    n_known = sum(row["known_object"] is not None for row in linkages)
    n_near = sum(row["q_au"] < NEO_PERIHELION_AU and not row["bound_to"] for row in linkages)
    tiles = {"linkages": len(linkages), "not in the catalogue": len(linkages) - n_known,
             "known objects": n_known, "near-Earth orbits": n_near}  # fmt: skip
    nothing = '<p class="note">There is nothing to show.</p>'
    return string.Template(_asset("page.html")).substitute(
        title=text(report.title),
        subtitle=text(report.subtitle),
        style=_asset("page.css"),
        tiles="".join(f"<div><b>{count:,}</b>{name}</div>" for name, count in tiles.items()),
        tonight=tonight_html(report.tonight, {row["linkage_id"] for row, _ in report.featured}),
        funnel=_bars(report.funnel, figures.BLUE),
        rejections=_bars(report.rejections, figures.ORANGE) or nothing,
        legend=_legend(linkages),
        sky=figures.sky_map(linkages, report.tracklets)
        if linkages or report.tracklets
        else nothing,
        panels=figures.three_panels(report.arrows) if report.arrows else nothing,
        elements=figures.elements(linkages) if linkages else nothing,
        featured="".join(_card(*featured) for featured in report.featured) or nothing,
        errors="".join(
            f"<p><b>{text(row['station'])}</b>: {text(describe_errors(row))}</p>"
            for row in report.errors
        )
        or '<p class="note">Too little is linked to measure any: they are used as stated.</p>',
        data=_table_data(linkages, report.tracklet_names),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def describe_orbit(linkage: Row) -> list[tuple[str, str]]:
    """Each element that it has, with its error and unit."""
    described = []
    for name, field, unit in (
        ("a", "a_au", " au"),
        ("q", "q_au", " au"),
        ("e", "e", ""),
        ("i", "i_deg", " deg"),
    ):
        if (value := linkage[field]) is not None:
            sigma = linkage[f"sigma_{field}"]
            known = sigma is not None and 0 < sigma < math.inf
            decimals = min(max(1 - math.floor(math.log10(sigma)), 0), 8) if known else 3
            error = f" +/- {sigma:.{decimals}f}" if known else ""
            described.append((name, f"{value:.{decimals}f}{error}{unit}"))
    for name, field, form in (
        ("H", "h_mag", "{:.1f}"),
        ("MOID", "earth_moid_au", "{:.4f} au"),
        ("Tisserand", "tisserand_jupiter", "{:.2f}"),
    ):
        if linkage[field] is not None:
            described.append((name, form.format(linkage[field])))
    for field in ("a1", "a2", "a3"):
        if (value := linkage[field]) is not None:
            measured = f"{value:.2e} +/- {linkage[f'sigma_{field}']:.1e} au/day^2"
            described.append((field.upper(), f"{measured} ({linkage['force_model']})"))
    if linkage["orbit_holds"] is False:
        described.append(("warning", "this orbit does not hold, so its errors are too small"))
    return described


def describe_candidate(candidate: Row) -> list[tuple[str, str]]:
    """The means over its samples, since two nights fix no one orbit."""
    forms = {
        "P(NEO)": "{neo_probability:.2f}",
        "distance": "{distance_au:.2f} +/- {sigma_distance_au:.2f} au",
        "q": "{q_au:.2f} +/- {sigma_q_au:.2f} au",
        "e": "about {e:.1f}",
        "i": "about {i_deg:.0f} deg",
    }
    return [(name, form.format(**candidate)) for name, form in forms.items()]


def _asset(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")


def _bars(counts: dict[str, int], colour: str) -> str:
    most = max(counts.values(), default=0) or 1
    return "".join(
        f"<span>{text(name)}</span><b>{count:,}</b>"
        f'<i style="width:{count / most:.1%};background:{colour}"></i>'
        for name, count in counts.items()
    )


def _legend(linkages: list[Row]) -> str:
    entries = [
        (f"{name} {chosen.sum():,}", colour) for name, colour, chosen in figures.by_family(linkages)
    ]
    return "".join(
        f'<span><i style="background:{colour}"></i>{name}</span>'
        for name, colour in [*entries, ("tracklets", INK)]
    )


def _card(linkage: Row, observations: list[Row]) -> str:
    names = list(dict.fromkeys(row["trksub"] for row in observations if row["trksub"]))
    stations = dict.fromkeys(row["station"] for row in observations)
    orbit = ", ".join(
        f"{name} = {value}".replace(" ", "\xa0") for name, value in describe_orbit(linkage)
    )
    orbit = orbit.replace("+/-", "±").replace("\xa0deg", "°")
    arc = (
        f"{linkage['n_observations']} observations on {linkage['n_nights']} nights over "
        f"{linkage['arc_days']:.1f} days from {', '.join(stations)}; "
        f"rms {linkage['rms_arcsec']:.2f}\u2033, chance {linkage['chance']:.1g}"
    )
    seen = f"{utc_minute(linkage['first_mjd_utc'])} to {utc_minute(linkage['last_mjd_utc'])} UTC"
    if measured := [row for row in observations if row["mag"] is not None and not row["outlier"]]:
        seen += f"; last magnitude {measured[-1]['mag']:.1f} {measured[-1]['band'] or ''}"
    verdict = "met" if linkage["mpc_accepted"] else f"not met: {linkage['mpc_reason']}"
    known = " ".join(filter(None, [readable(linkage["known_object"]), linkage["object_name"]]))
    labels = linkage["orbit_class"], known or "not in the catalogue", hazard_of(linkage)
    tracklets = " ".join(f"<code>{text(name)}</code>" for name in names[:_MOST_NAMES])
    return (
        f'<article id="linkage-{linkage["linkage_id"]}"><h3>Linkage {linkage["linkage_id"]} '
        f"<small>{text(' · '.join(filter(None, labels)))}</small></h3>"
        f"<p>{text(orbit)}</p><p>{text(seen)}</p><p>{text(arc)}</p>"
        f"<p>The MPC's rules are {text(verdict)}</p>"
        f"<p>{tracklets}{' …' * (len(names) > _MOST_NAMES)}</p>"
        f"{figures.track_and_residuals('Track', observations)}</article>"
    )


def _table_data(linkages: list[Row], tracklet_names: dict[int, list[str]]) -> str:
    """JSON with no `<`, so that no name can end the element that holds it.

    After its columns, a row has more words by which the filter finds it.
    """

    def cell(row: Row, field: str, decimals: int | None) -> object:
        value = readable(row[field]) if field == "known_object" else row[field]
        if not isinstance(value, float) or decimals is None:
            return value
        if not math.isfinite(value):
            return None
        return float(f"{value:.2g}") if decimals < 0 else round(value, decimals)

    columns = [{"heading": heading, "decimals": decimals} for _, heading, decimals in _COLUMNS]
    rows = [[cell(row, field, decimals) for field, _, decimals in _COLUMNS] for row in linkages]
    for cells, row in zip(rows, linkages, strict=True):
        cells += [
            name for name in tracklet_names.get(row["linkage_id"], ()) if name != row["tracklet"]
        ]
        cells += ["neo"] * (row["q_au"] < NEO_PERIHELION_AU) + ["pha"] * bool(row["pha"])
        cells += [row["known_object"]] if row["known_object"] else []
    table = {"columns": columns, "rows": rows}
    return json.dumps(table, separators=(",", ":")).replace("<", "\\u003c")
