"""Raising alerts, by comparing what is so now with the alerts that stand.

An alert follows its observations: from a tracklet to a candidate, to a linkage, and through merges.
The body that holds them now is its *heir*.
"""

from collections import defaultdict
from collections.abc import Iterator

from heliolinc_db.jobs.alerts import findings as found
from heliolinc_db.jobs.alerts.findings import Finding, changes_much, topic_of
from heliolinc_db.jobs.alerts.outbursts import find_outbursts
from heliolinc_db.jobs.alerts.tracklets import screen_tracklets
from heliolinc_db.jobs.followup.judging import judge_candidates
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import alerts as store
from heliolinc_db.store.linkages.alerts import KINDS, Alert, Body, Draft, Standing, name_of
from heliolinc_db.store.observations.nights import present_mjd
from heliolinc_db.store.runs.units import Run, last_run_id

_Key = tuple[Body | None, str]  # and a topic
_NO_LONGER = {
    "impact": "has a probability of impact under 0.001 now",
    "close_pass": "is unlikely to pass within the Moon's distance now",
    "unbound": "is probably bound to the Sun after all",
    "earth_satellite": "probably orbits the Sun after all",
    "neo": "is probably not an NEO after all",
    "outgassing": "fits without outgassing now",
}


def raise_alerts(connection: Connection, run: Run | None) -> list[Alert]:
    """In the transaction that publishes a run, after all else. The gravest come first.

    With no run it finds only what an upgrade has brought to light, and gives that to the last one.
    """
    if (run_id := run.run_id if run else last_run_id(connection)) is None:
        return []
    judge_candidates(connection)
    if run:
        screen_tracklets(connection, run.after_revision)
    changed_in = run.run_id if run else None
    findings: dict[_Key, Finding] = {
        (one.body, topic_of(one.kind)): one for one in _findings(connection, changed_in)
    }
    inherited: dict[_Key, list[Standing]] = defaultdict(list)
    for standing in store.read_standing(connection, changed_in):
        inherited[standing.heir, topic_of(standing.alert.kind)].append(standing)
    drafts: list[Draft] = []
    for key in findings.keys() | inherited.keys():
        drafts += _drafts(findings.get(key), inherited[key])
    drafts.sort(key=_gravity)
    return store.insert_alerts(connection, run_id, drafts)


def _gravity(draft: Draft) -> tuple[int, float, Body, str]:
    return KINDS.index(draft.kind), -round(draft.probability or 0, 3), draft.body, draft.message


def _findings(connection: Connection, run_id: int | None) -> Iterator[Finding]:
    present = present_mjd(connection) or 0.0
    for row in store.read_encounters(connection, run_id):
        yield from found.of_encounter(row, present)
    if run_id is not None:
        outbursts = {one.linkage_id: one for one in find_outbursts(connection, run_id)}
        for row in store.read_linkages(connection, run_id, found.LINGERING, list(outbursts)):
            yield from found.of_linkage(row, present)
            if outburst := outbursts.get(row["linkage_id"]):
                yield found.of_outburst(outburst, row, present)


def _drafts(finding: Finding | None, standing: list[Standing]) -> Iterator[Draft]:
    """For one body and one topic. One alert at the most is left standing, the body's own first."""
    standing = sorted(standing, key=lambda one: (one.alert.body != one.heir, -one.alert.alert_id))
    if finding is None:
        yield from (_withdrawal(one) for one in standing if not _is_history(one))
        return
    earlier = standing[0].alert if standing else None
    if earlier is None:
        if finding.is_alarming:
            yield _alert(finding, "", None)
    elif earlier.body != finding.body:
        remark = f"; it takes in {name_of(earlier.body)}, so this updates alert {earlier.alert_id}"
        yield _alert(finding, remark, earlier.alert_id)
    elif changes_much(earlier, finding):
        yield _alert(finding, f"; this updates alert {earlier.alert_id}", earlier.alert_id)
    for one in standing[1:]:
        reason = f"{name_of(one.alert.body)} is part of {name_of(finding.body)}, which has its own"
        yield _withdrawal(one, reason)


def _is_history(standing: Standing) -> bool:
    """A body that lives on keeps an outburst, and a pass that it has been seen to complete."""
    alert = standing.alert
    is_past = alert.kind == "close_pass" and standing.last_mjd_utc >= (alert.to_mjd_utc or 0) - 1
    return standing.heir is not None and (alert.kind == "outburst" or is_past)


def _alert(finding: Finding, remark: str, replaces: int | None) -> Draft:
    span = finding.from_mjd_utc, finding.to_mjd_utc
    numbers = finding.probability, *span, finding.distance_km
    return Draft(finding.kind, finding.body, finding.text + remark, replaces, *numbers)


def _withdrawal(standing: Standing, reason: str = "") -> Draft:
    alert, heir = standing.alert, standing.heir
    if not reason and heir is None:
        reason = f"{name_of(alert.body)} {standing.end}"
    elif not reason and heir is not None:
        part = "" if heir == alert.body else f" is part of {name_of(heir)}, which"
        reason = f"{name_of(alert.body)}{part} {_NO_LONGER[topic_of(alert.kind)]}"
    text = f"alert {alert.alert_id} ({alert.kind}) is withdrawn: {reason}"
    return Draft("withdrawal", alert.body, text, alert.alert_id)
