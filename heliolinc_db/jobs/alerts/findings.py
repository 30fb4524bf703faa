"""What is so of each body now that may deserve an alert, and how to say it.

A finding is *alarming* if it is enough to raise an alert. A weaker one only keeps an earlier alert
from being withdrawn, so that a probability near a threshold does not raise one every night. The
thresholds are our choice; docs/reference/alerts.md lists them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from heliolinc_db.jobs.alerts.outbursts import Outburst
from heliolinc_db.orbits.ranging.fates import LEAST_PROBABILITY
from heliolinc_db.report.descriptions import readable
from heliolinc_db.report.hazards import describe_impact, describe_pass, moid_text, utc_minute
from heliolinc_db.store.linkages.alerts import Alert, Body, body_of, name_of
from heliolinc_db.store.linkages.reports import Row
from heliolinc_db.wording import probability_text, with_error

ALARMING_IMPACT = 0.01
ALARMING, LINGERING = 0.5, 0.1  # probabilities, of all else
RECENT_DAYS = 30.0  # before the date of the data
LARGE_ODDS_FACTOR, LARGE_DISTANCE_FACTOR = 10.0, 2.0
LARGE_SHIFT_DAYS = 1 / 24
_SUREST = 0.99  # A probability that rises beyond this is no news.


@dataclass(frozen=True)
class Finding:
    kind: str
    body: Body
    text: str
    is_alarming: bool
    probability: float | None = None
    from_mjd_utc: float | None = None
    to_mjd_utc: float | None = None
    distance_km: float | None = None


def topic_of(kind: str) -> str:
    """A body has one standing alert on each topic."""
    return "neo" if kind == "pha" else kind


def of_encounter(row: Row, present_mjd: float) -> Iterator[Finding]:
    """`row` is one of `read_encounters`. What is over is alarming only as a newly found impact."""
    body = body_of(row)
    impact = row["impact_probability_100d"]
    if impact >= LEAST_PROBABILITY:
        span = row["impact_from_mjd_utc"], row["impact_to_mjd_utc"]
        is_timely = row["is_changed"] or span[1] > present_mjd - 1
        text = f"{_subject(row)} {describe_impact(row)}"
        is_alarming = is_timely and impact >= ALARMING_IMPACT
        yield Finding("impact", body, text, is_alarming, impact, *span, row["impact_radius_km"])
    if (probability := row["pass_probability"]) >= LINGERING:
        when = row["pass_mjd_utc"]
        text = f"{_subject(row)} {describe_pass(row)}"
        is_alarming = (
            when > present_mjd - 1 and probability >= ALARMING and impact < ALARMING_IMPACT
        )
        distance_km = row["pass_distance_km"]
        yield Finding("close_pass", body, text, is_alarming, probability, when, when, distance_km)


def of_linkage(row: Row, present_mjd: float) -> Iterator[Finding]:
    """`row` is one of `read_linkages`. An old linkage that was only fitted again is no news."""
    is_news = row["is_created"] or row["last_mjd_utc"] > present_mjd - RECENT_DAYS
    q_au, e = (with_error(row[name], row[f"sigma_{name}"]) for name in ("q_au", "e"))
    orbit = f"q = {q_au} au, e = {e}"
    orbit += "" if row["h_mag"] is None else f", H = {row['h_mag']:.1f}"

    def likely(kind: str, probability: float, claim: str, details: str, is_new: bool) -> Finding:
        text = f"{_subject(row)} {claim}, with probability {probability_text(probability)}{details}"
        is_alarming = is_news and is_new and probability >= ALARMING
        return Finding(kind, body_of(row), text, is_alarming, probability)

    if row["unbound_probability"] >= LINGERING:
        yield likely("unbound", row["unbound_probability"], "is unbound", f": {orbit}", True)
    if row["bound_probability"] >= LINGERING and row["bound_to"] in ("Earth", None):
        is_ours = row["bound_to"] == "Earth"
        claim = "orbits the Earth" if is_ours else "orbits a planet"
        yield likely("earth_satellite", row["bound_probability"], claim, "", is_ours)
    if row["neo_probability"] >= LINGERING:
        is_new = row["known_object"] is None and not row["was_neo"]
        details = f": {orbit}"
        details += (
            "" if row["earth_moid_au"] is None else f", MOID {moid_text(row['earth_moid_au'])}"
        )
        kind = "pha" if row["pha"] else "neo"
        details += ", which makes it potentially hazardous" if row["pha"] else ""
        yield likely(kind, row["neo_probability"], "is a new NEO", details, is_new)
    if row["is_outgassing"]:
        text = f"{_subject(row)} needs outgassing to fit its orbit, as a comet does: {orbit}"
        yield Finding("outgassing", body_of(row), text, is_news)


def of_outburst(outburst: Outburst, row: Row, present_mjd: float) -> Finding:
    span = outburst.from_mjd_utc, outburst.to_mjd_utc
    text = (
        f"{_subject(row)} brightened by {outburst.rise_mag:.1f} mag between "
        f"{utc_minute(span[0])} and {utc_minute(span[1])} UTC"
    )
    is_news = row["is_created"] or span[1] > present_mjd - RECENT_DAYS
    return Finding("outburst", body_of(row), text, is_news, None, *span)


def changes_much(alert: Alert, finding: Finding) -> bool:
    if finding.kind == "outburst":
        return (finding.from_mjd_utc or 0) > (alert.to_mjd_utc or 0) + RECENT_DAYS
    if finding.kind not in ("impact", "close_pass"):
        return (alert.kind, finding.kind) == ("neo", "pha") and finding.is_alarming
    assert alert.from_mjd_utc and alert.to_mjd_utc and finding.from_mjd_utc and finding.to_mjd_utc
    gap_days = max(finding.from_mjd_utc - alert.to_mjd_utc, alert.from_mjd_utc - finding.to_mjd_utc)
    if finding.kind == "close_pass":
        ratio = (finding.distance_km or 1) / (alert.distance_km or 1)
        return gap_days > 1 or max(ratio, 1 / ratio) > LARGE_DISTANCE_FACTOR
    ratio = _odds(finding.probability or 0) / _odds(alert.probability or 0)
    has_place_now = alert.distance_km is None and finding.distance_km is not None
    return gap_days > LARGE_SHIFT_DAYS or max(ratio, 1 / ratio) > LARGE_ODDS_FACTOR or has_place_now


def _odds(probability: float) -> float:
    probability = min(max(probability, LEAST_PROBABILITY), _SUREST)
    return probability / (1 - probability)


def _subject(row: Row) -> str:
    known = readable(row["known_object"])
    return name_of(body_of(row)) + (f" ({known})" if known else "")
