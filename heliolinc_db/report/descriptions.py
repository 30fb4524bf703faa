"""A linkage or a candidate in words, for `show` and the report's cards."""

from typing import Any

from heliolinc_db.formats.mpc.designations import is_packed, unpack
from heliolinc_db.report.hazards import hazard_of, moid_text, utc_minute
from heliolinc_db.wording import chance_text, counted, not_to_zero, probability_text, with_error

Row = dict[str, Any]
Fields = list[tuple[str, str]]
"""Labels and their text."""

# The label, the column and how its text is set, for each element of an orbit.
_ELEMENTS = (
    ("a", "a_au", "{} au"), ("q", "q_au", "{} au"), ("e", "e", "{}"), ("i", "i_deg", "{} deg"),
    ("node", "node_deg", "{} deg"), ("argperi", "argperi_deg", "{} deg"),
    ("M", "mean_anomaly_deg", "{} deg"), ("peri time", "peri_mjd_tdb", "MJD {} TDB"),
)  # fmt: skip


def readable(known_object: str | None) -> str | None:
    return unpack(known_object) if known_object and is_packed(known_object) else known_object


def kind_of(body: Row) -> str:
    return "candidate" if "candidate_id" in body else "linkage"


def verdict_of(linkage: Row) -> str:
    """By the MPC's rules, after what became of its link if one was sent."""
    verdict = "passes" if linkage["mpc_accepted"] else f"fails: {linkage['mpc_reason']}"
    if linkage["mpc_designation"]:
        return f"taken as {readable(linkage['mpc_designation'])}"
    return f"{linkage['mpc_status']}; {verdict}" if linkage["mpc_status"] else verdict


def describe_body(body: Row) -> Fields:
    """From a row of linkage_summary or of candidates, as store/linkages/reports.py reads them."""
    is_linkage = kind_of(body) == "linkage"
    known = " ".join(filter(None, [readable(body["known_object"]), body.get("object_name")]))
    if body.get("rival"):
        known = f"one of two known objects, {known} or {readable(body['rival'])}"
    arc = (
        f"{counted(body['n_observations'], 'observation')} on {counted(body['n_nights'], 'night')} "
        f"over {not_to_zero(body['arc_days'], 1)} days"
    )
    seen = f"{utc_minute(body['first_mjd_utc'])} to {utc_minute(body['last_mjd_utc'])} UTC"
    fields = [
        ("object", known or "not in the catalogue"),
        ("class", body["orbit_class"] or f"satellite of {body['bound_to']}"),
        ("arc", arc),
        ("seen", seen),
        ("stations", ", ".join(body["stations"] or ())),
        ("rms", f"{not_to_zero(body['rms_arcsec'], 2)} arcsec"),
        ("chance", chance_text(body["chance"])),
        *(_describe_orbit if is_linkage else _describe_samples)(body),
        ("hazard", hazard_of(body)),
        ("MPC rules", verdict_of(body) if is_linkage else "it needs a third night"),
    ]
    return [(label, text) for label, text in fields if text]


def _describe_orbit(linkage: Row) -> Fields:
    fields = [("epoch", f"MJD {linkage['epoch_mjd_tdb']:.5f} TDB")]
    for label, name, form in _ELEMENTS:
        if (value := linkage[name]) is not None:
            sigma = linkage[f"sigma_{name}"]
            rough = f"about {value:.{0 if name.endswith(('deg', 'tdb')) else 2}f}"
            fields.append((label, form.format(with_error(value, sigma) if sigma else rough)))
    if linkage["h_mag"] is not None:
        fields.append(("H", f"{linkage['h_mag']:.1f}"))
    if linkage["earth_moid_au"] is not None:
        fields.append(("MOID", moid_text(linkage["earth_moid_au"])))
    if linkage["tisserand_jupiter"] is not None:
        fields.append(("Tisserand", f"{linkage['tisserand_jupiter']:.2f}"))
    for name in ("a1", "a2", "a3"):
        if linkage[name] is not None:
            measured = with_error(linkage[name], linkage[f"sigma_{name}"])
            fields.append((name.upper(), f"{measured} au/day^2 ({linkage['force_model']})"))
    if linkage["orbit_holds"] is False:
        fields.append(("warning", "this orbit does not hold, so its errors are too small"))
    return fields


def _describe_samples(candidate: Row) -> Fields:
    """The means over its samples, since two nights fix no one orbit."""
    return [
        ("P(NEO)", probability_text(candidate["neo_probability"])),
        ("distance", f"{with_error(candidate['distance_au'], candidate['sigma_distance_au'])} au"),
        ("q", f"{with_error(candidate['q_au'], candidate['sigma_q_au'])} au"),
        ("e", f"about {candidate['e']:.1f}"),
        ("i", f"about {candidate['i_deg']:.0f} deg"),
        ("H", "" if candidate["h_mag"] is None else f"about {candidate['h_mag']:.0f}"),
    ]
