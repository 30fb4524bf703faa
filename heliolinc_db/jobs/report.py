"""Gathers what a report shows, and what `show` does."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import chain, zip_longest
from typing import Literal

from heliolinc_db.errors import UserError
from heliolinc_db.jobs.followup.targets import (
    NEXT_RUN_DAYS,
    USUAL_ALTITUDE_DEG,
    Filters,
    list_targets,
)
from heliolinc_db.orbits.approaches import NEO_PERIHELION_AU
from heliolinc_db.report.figures import FAMILIES, track_and_residuals
from heliolinc_db.report.page import Report
from heliolinc_db.report.tonight import Tonight
from heliolinc_db.store.core.connection import Connection, one_snapshot
from heliolinc_db.store.linkages import alerts, reports
from heliolinc_db.store.linkages.reports import Row, Scope
from heliolinc_db.store.observations.errors import latest_models

MOST_FEATURED = 12
MOST_TONIGHT = 10  # new NEOs, and targets
MOST_ALERTS = 30  # but for impacts, which are all shown


@dataclass(frozen=True)
class Dossier:
    summary: Row
    observations: list[Row]
    history: list[Row]
    alerts: list[Row]  # those that stand

    def picture(self) -> str:
        """Its track and residuals, as SVG."""
        return track_and_residuals(f"Linkage {self.summary['linkage_id']}", self.observations)


def gather_report(
    connection: Connection, run_id: int | Literal["last"] | None, lunation: int | None
) -> Report:
    """Of a run, a lunation, or with neither, everything."""
    with one_snapshot(connection):
        run = None if run_id is None else _complete_run(connection, run_id)
        scope = Scope(run["run_id"]) if run else Scope(lunation=lunation)
        extent = reports.read_extent(connection, scope)
        if lunation is not None and not extent["n_nights"]:
            raise UserError(f"lunation {lunation} has no observations: the table nights lists them")
        linkages = reports.read_linkages(connection, scope)
        classes = Counter(row["orbit_class"] for row in linkages)
        usual = max(classes, key=classes.__getitem__, default=None)
        usual_ids = [row["linkage_id"] for row in linkages if row["orbit_class"] == usual]
        title = "All linkages" if lunation is None else f"Lunation {lunation}"
    return Report(
        title=f"Run {scope.run_id}" if run else title,
        subtitle=_describe(extent, run),
        funnel=reports.read_funnel(connection, scope) | {"linkages": len(linkages)},
        rejections=reports.read_rejections(connection, scope),
        linkages=linkages,
        tracklets=reports.read_tracklet_places(connection, scope),
        arrows=reports.read_patch(connection, scope, usual_ids),
        featured=[
            (
                row | reports.read_verdict(connection, row["linkage_id"]),
                reports.read_track(connection, row["linkage_id"]),
            )
            for row in _most_interesting(linkages)
        ],
        errors=latest_models(connection),
        tracklet_names=reports.read_tracklet_names(connection, scope),
        tonight=_tonight(connection, scope, linkages),
    )


def gather_dossier(connection: Connection, linkage_id: int) -> Dossier:
    """Of the linkage to which the id leads today, or of an open candidate."""
    with one_snapshot(connection):
        if (current := reports.current_linkage_id(connection, linkage_id)) is not None:
            summary = reports.read_summary(connection, current)
            track = reports.read_track(connection, current)
            history = reports.read_history(connection, current)
            return Dossier(summary, track, history, alerts.read_of_linkage(connection, current))
        if candidate := reports.read_candidate(connection, linkage_id):
            return Dossier(*candidate, [], alerts.read_of_linkage(connection, linkage_id))
        history = reports.read_history(connection, linkage_id)
    if not history:
        raise UserError(f"there is no linkage {linkage_id}: the view linkage_summary lists them")
    raise UserError(f"linkage {linkage_id} is gone: {describe_event(history[-1])}")


def describe_event(event: Row) -> str:
    relation = {"merged": " into", "split": " from"}.get(event["event"], "")
    other = f"{relation} {event['other_linkage_id']}" if relation else ""
    by = "an analyst" if event["event"] == "rejected" else "the MPC"
    by = by if event["run_id"] is None else f"run {event['run_id']}"
    reason = f" ({event['reason']})" if event["reason"] else ""
    return f"{event['event']}{other} by {by} on {event['utc']:%Y-%m-%d}{reason}"


def _complete_run(connection: Connection, run_id: int | Literal["last"]) -> Row:
    complete = {r["run_id"]: r for r in reports.read_runs(connection) if r["status"] == "complete"}
    if not complete:
        raise UserError("no run is complete: run `heliolinc-db link` first")
    if run_id != "last" and run_id not in complete:
        raise UserError(f"there is no complete run {run_id}; the last is {max(complete)}")
    return complete[max(complete) if run_id == "last" else run_id]


def _describe(extent: Row, run: Row | None) -> str:
    parts = []
    if run:
        begun = "Preset {preset}, begun {started_at:%Y-%m-%d %H:%M %Z}, code {code_version}."
        parts.append(begun.format(**run))
    if extent["n_nights"]:
        nights = (
            "{n_observations:,} observations on {n_nights:,} nights, {first_night} to {last_night}"
        )
        stations = f"{extent['n_stations']:,} station{'s' * (extent['n_stations'] > 1)}"
        parts.append(f"{nights.format(**extent)}, from {stations}.")
    return " ".join(parts) or "No observations are stored."


def _tonight(connection: Connection, scope: Scope, linkages: list[Row]) -> Tonight | None:
    """By the data's own clock: the targets are for the night after the scope's last."""
    last = reports.read_last_night(connection, scope)
    if last is None or last["run_id"] is None:
        return None
    new = [
        row
        for row in linkages
        if row["created_run_id"] == last["run_id"]
        and row["known_object"] is None
        and row["bound_to"] is None
        and row["q_au"] < NEO_PERIHELION_AU
    ]
    new.sort(key=lambda row: (-(row["impact_probability_100d"] or 0), row["earth_moid_au"] or 0))
    current = alerts.read_current(connection)
    shown = current[: max(MOST_ALERTS, sum(row["kind"] == "impact" for row in current))]
    targets = _next_targets(connection, last)
    return Tonight(last["run_id"], new[:MOST_TONIGHT], len(new), *targets, shown, len(current))


def _next_targets(connection: Connection, last: Row) -> tuple[str, list[Row]]:
    night, station = last["night"] + 1, last["station"]
    recent = Filters(seen_within_days=NEXT_RUN_DAYS, limit=MOST_TONIGHT)
    outlook = f"The most urgent of those seen in the last {NEXT_RUN_DAYS:.0f} days, "
    try:
        if station:
            high = replace(recent, min_altitude_deg=USUAL_ALTITUDE_DEG)
            columns = list_targets(connection, station, high, night=night)
            outlook += (
                f"each at its highest from {station} in the night of "
                f"{last['date'] + timedelta(days=1)}, if above {USUAL_ALTITUDE_DEG:.0f}°."
            )
        else:
            columns = list_targets(connection, "500", recent, at=night + 1)
            outlook += "from the geocentre."
    except UserError as error:
        return f"There are none for {station or 'the geocentre'}: {error}.", []
    values = zip(*(column.tolist() for column in columns.values()), strict=True)
    rows = [dict(zip(columns, row, strict=True)) for row in values]
    return f"{outlook} The command “targets” lists them all.", rows


def _most_interesting(linkages: list[Row]) -> list[Row]:
    """Each family gives its best in turn: unknown before known, then the best determined."""
    ranked = sorted(
        linkages, key=lambda row: (row["known_object"] is not None, row["sigma_e"] or 9)
    )
    families = [
        [row for row in ranked if row["orbit_class"] in classes][:MOST_FEATURED]
        for _, classes in FAMILIES.values()
    ]
    turns = [row for row in chain.from_iterable(zip_longest(*families)) if row]
    return sorted(turns, key=lambda row: row["known_object"] is not None)[:MOST_FEATURED]
