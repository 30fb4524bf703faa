"""The report as one HTML page, which fetches nothing."""

import base64
import hashlib
import itertools
import string
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.orbits.approaches import NEO_PERIHELION_AU
from heliolinc_db.report import cards, figures, survey, tables
from heliolinc_db.report.descriptions import Row, verdict_of
from heliolinc_db.report.errors import describe_errors
from heliolinc_db.report.hazards import utc_minute
from heliolinc_db.report.plot import INK, text
from heliolinc_db.report.tables import Column, card_key, long_table
from heliolinc_db.report.tonight import Tonight, tonight_html

_FOLDER = Path(__file__).parent
_NOTHING = '<p class="note">There is nothing to show.</p>'
_ARC = (
    Column("obs.", "n_observations", 0),
    Column("arc, d", "arc_days", 1, "size"),
    Column("last seen", lambda row: utc_minute(row["last_mjd_utc"])[:10]),
)
_RMS = Column("rms, \u2033", "rms_arcsec", 2, "size")
_LINKAGE_COLUMNS = (
    tables.OBJECT, tables.CLASS, Column("a tracklet", "tracklet"), tables.NIGHTS, *_ARC,
    Column("a, au", "a_au", 3), Column("q, au", "q_au", 3), Column("e", "e", 3),
    Column("i, °", "i_deg", 2), tables.H_MAG, _RMS, tables.CHANCE, tables.MOID,
    Column("MPC rules", verdict_of),
)  # fmt: skip
_CANDIDATE_COLUMNS = (
    tables.OBJECT, tables.CLASS, tables.NEO_PROBABILITY, *_ARC,
    Column("distance, au", "distance_au", 2, "size"), Column("q, au", "q_au", 2),
    Column("± au", "sigma_q_au", 2, "size"), Column("i, °", "i_deg", 0), tables.H_MAG, _RMS,
    tables.CHANCE, Column("P(impact)", "impact_probability_100d", 3, "probability"),
)  # fmt: skip
# Why a step of the funnel can have more than the one before it.
_WIDENING = {
    "pairs of tracklets": "A tracklet can pair with several others, those of earlier nights too.",
    "orbit fits": "Lone detections are fitted too, and they need no pair of tracklets.",
    "clusters": "Lone detections make clusters too, with no tracklet.",
    "linkages": "An analyst's edit, or a cluster that has been pruned, is not counted above.",
}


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
    tracklet_names: dict[int, list[str]]  # by linkage or candidate
    tonight: Tonight | None
    candidates: list[Row]
    n_regrown: int  # the clusters of the funnel that grew from an earlier one
    nights: list[Row]  # the recent ones
    efficiency: list[Row] | None  # None if there are no exposures
    alerts: list[Row]  # all that are current
    others: list[Row]  # the bodies and tracklets of `tonight` that are outside the report's scope
    tracks: NDArray[np.void]  # of cards.TRACK

    def html(self) -> str:
        return _render(self)


def _render(report: Report) -> str:
    linkages = report.linkages
    script = _asset("table.js") + _asset("card.js")
    n_known = sum(row["known_object"] is not None for row in linkages)
    tiles = {
        "linkages": len(linkages),
        "not in the catalogue": len(linkages) - n_known,
        "known objects": n_known,
        "near-Earth orbits": sum(map(_is_neo, linkages)),
        "candidates": len(report.candidates),
    }
    every_card = _cards(report)
    featured = (cards.card_html(every_card[card_key(row)], seen) for row, seen in report.featured)
    errors = (
        f"<p><b>{text(row['station'])}</b>: {text(describe_errors(row))}</p>"
        for row in report.errors
    )

    def words(row: Row) -> list[str]:
        names = report.tracklet_names.get(row["linkage_id"], ())
        more = [row["known_object"], "neo" * _is_neo(row), "pha" * bool(row["pha"])]
        return [word for word in (*names, *more) if word and word != row.get("tracklet")]

    return string.Template(_asset("page.html")).substitute(
        title=text(report.title),
        subtitle=text(report.subtitle),
        style=_asset("page.css"),
        tiles="".join(f"<div><b>{count:,}</b>{name}</div>" for name, count in tiles.items()),
        tonight=tonight_html(report.tonight),
        nights=survey.recent_nights(report.nights) if report.nights else _NOTHING,
        funnel=_bars(report.funnel, figures.BLUE, _widenings(report)),
        rejections=_bars(report.rejections, figures.ORANGE, {}) or _NOTHING,
        legend=_legend(linkages),
        sky=figures.sky_map(linkages, report.tracklets)
        if linkages or report.tracklets
        else _NOTHING,
        panels=figures.three_panels(report.arrows) if report.arrows else _NOTHING,
        elements=figures.elements(linkages) if linkages else _NOTHING,
        efficiency=_efficiency(report.efficiency),
        featured="".join(featured) or _NOTHING,
        errors="".join(errors)
        or '<p class="note">Too little is linked to measure any: they are used as stated.</p>',
        candidates=long_table("candidates", _CANDIDATE_COLUMNS, report.candidates, words),
        linkages=long_table("linkages", _LINKAGE_COLUMNS, linkages, words),
        cards=cards.packed_cards(every_card, report.tracks),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")


def _is_neo(row: Row) -> bool:
    if "candidate_id" in row:
        return bool(row["neo_probability"] > 0.5)
    return row["q_au"] < NEO_PERIHELION_AU and not row["bound_to"]


def _cards(report: Report) -> dict[int, cards.Card]:
    alerts = defaultdict(list)
    for alert in report.alerts:
        alerts[card_key(alert)].append(alert)
    made = {}
    for row in (*report.linkages, *report.candidates, *report.others):
        if (key := card_key(row)) > 0:
            made[key] = cards.card_of(row, report.tracklet_names.get(key, []), alerts.get(key, []))
        else:
            made[key] = cards.card_of_tracklet(row, alerts.get(key, []))
    return made


def _widenings(report: Report) -> dict[str, str]:
    """The reason for each step of the funnel that has more than the one before."""
    reasons = {}
    for (_, before), (step, count) in itertools.pairwise(report.funnel.items()):
        regrown = report.n_regrown if step == "clusters" else 0
        sentences = [_WIDENING.get(step, "")] * (count - regrown > before)
        if regrown and count > before:
            grew = "grew from an earlier linkage or candidate, which needs no new search."
            sentences.insert(0, f"Of these, {regrown:,} {grew}")
        reasons[step] = " ".join(sentences)
    return reasons


def _bars(counts: dict[str, int], colour: str, notes: dict[str, str]) -> str:
    most = max(counts.values(), default=0) or 1
    return "".join(
        f"<span>{text(name)}</span><b>{count:,}</b>"
        f'<i style="width:{count / most:.1%};background:{colour}"></i>'
        + (f"<small>{text(notes[name])}</small>" if notes.get(name) else "")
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


def _efficiency(bins: list[Row] | None) -> str:
    if bins is None:
        return '<p class="note">This needs the exposures: run <code>exposures load</code>.</p>'
    if not bins:
        return '<p class="note">No body with a well known place is in these exposures yet.</p>'
    note = "The share of the bodies in an exposure that were detected in it, by station and band."
    if any(row["sample"] == "linkages" for row in bins):
        note += (
            " A linkage counts on a night only if three other nights have it. Faint linkages are "
            "still the luckier ones, so only a catalogue gives a fair sample near the limit."
        )
    if (count := len({row["series"] for row in bins})) > survey.MOST_SERIES:
        note += f" These are the busiest {survey.MOST_SERIES} of {count:,}."
    return f'<p class="note">{note}</p>{survey.efficiency(bins)}'
