"""Gathers what a report shows, and what `show` does."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import chain, zip_longest
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.jobs.followup.requests import fixed_station
from heliolinc_db.jobs.followup.targets import (
    NEXT_RUN_DAYS,
    USUAL_ALTITUDE_DEG,
    Filters,
    list_targets,
)
from heliolinc_db.orbits.approaches import NEO_PERIHELION_AU
from heliolinc_db.orbits.determination.inner_planets import earth_covariance
from heliolinc_db.orbits.elements import elements_of, linearised
from heliolinc_db.progress import Progress, log
from heliolinc_db.ragged import Floats, Ints, lookup
from heliolinc_db.report.descriptions import kind_of
from heliolinc_db.report.errors import lunation_text
from heliolinc_db.report.figures import FAMILIES, column, track_and_residuals
from heliolinc_db.report.page import Report
from heliolinc_db.report.tables import card_key
from heliolinc_db.report.tonight import Tonight
from heliolinc_db.sky.horizon import has_horizon
from heliolinc_db.store.core.connection import Connection, one_snapshot
from heliolinc_db.store.linkages import alerts, reports
from heliolinc_db.store.linkages.exports import Selection
from heliolinc_db.store.linkages.reports import Row, Scope
from heliolinc_db.store.linkages.two_nights import LAST_LINKAGE_ID
from heliolinc_db.store.observations.errors import latest_models
from heliolinc_db.wording import counted

MOST_FEATURED = 12
MOST_TONIGHT = 10  # new NEOs, and targets
MOST_ALERTS = 30  # but for impacts, which are all shown
MOST_OBSERVATIONS = 1_000_000  # on the cards of a page; each adds some 15 bytes to it
RECENT_NIGHTS = 30
_BLOCK_LINKAGES = 2000
_ANGLES = ("i_deg", "node_deg", "argperi_deg", "mean_anomaly_deg")
_LINEAR_TOLERANCE = 0.05  # between a stored error and the one that the covariance gives
_CANDIDATE_ENDS = {
    "expired": "it had no third night in time",
    "dropped": "its observations were set aside, fit something better, or were rejected",
    "linked": "the linkage that took it in is gone too",
}


@dataclass(frozen=True)
class Dossier:
    summary: Row
    observations: list[Row]
    history: list[Row]
    alerts: list[Row]  # those that stand

    def picture(self) -> str:
        """Its track, residuals and light curve, as SVG."""
        title = f"{kind_of(self.summary).capitalize()} {self.summary['linkage_id']}"
        return track_and_residuals(title, self.observations)


def gather_report(
    connection: Connection,
    run_id: int | Literal["last"] | None,
    lunation: int | None,
    station: str | None = None,
    max_mag: float | None = None,
) -> Report:
    """Of a run, a lunation, or with neither, everything. The last two choose the targets."""
    wanted = Filters(max_mag=max_mag, seen_within_days=NEXT_RUN_DAYS, limit=MOST_TONIGHT)
    with one_snapshot(connection):
        site = None if station is None else fixed_station(connection, station)
        run = None if run_id is None else _complete_run(connection, run_id)
        scope = Scope(run["run_id"]) if run else Scope(lunation=lunation)
        extent = reports.read_extent(connection, scope)
        if lunation is not None and not extent["n_nights"]:
            raise UserError(f"lunation {lunation} has no observations: the table nights lists them")
        with Progress("applying the MPC's rules") as progress:
            linkages = _read_linkages(connection, scope.selection(), scope.lunation, progress)
        for row in linkages:
            row["orbit_class"] = row["orbit_class"] or f"satellite of {row['bound_to']}"
        candidates = reports.read_candidates(connection, scope.selection(candidates=True))
        classes = Counter(row["orbit_class"] for row in linkages)
        usual = max(classes, key=classes.__getitem__, default=None)
        usual_ids = [row["linkage_id"] for row in linkages if row["orbit_class"] == usual]
        last = reports.read_last_night(connection, scope)
        current = alerts.read_current(connection)
        tonight = _tonight(connection, last, linkages, current, site, wanted)
        named = [*tonight.alerts, *tonight.targets, *tonight.new_neos] if tonight else []
        first_keys = set(map(card_key, named))
        others = _read_bodies(connection, first_keys - set(_keys(linkages + candidates).tolist()))
        bodies = linkages + candidates + others
        nights = (last["night"] - RECENT_NIGHTS + 1, last["night"]) if last else None
        title = "All linkages" if lunation is None else lunation_text(lunation).capitalize()
        return Report(
            title=f"Run {scope.run_id}" if run else title,
            subtitle=_describe(extent, run),
            funnel=reports.read_funnel(connection, scope) | {"linkages": len(linkages)},
            rejections=reports.read_rejections(connection, scope),
            linkages=linkages,
            tracklets=reports.read_tracklet_places(connection, scope),
            arrows=reports.read_patch(connection, scope, usual_ids),
            featured=[(row, reports.read_track(connection, row)) for row in _featured(linkages)],
            errors=latest_models(connection),
            tracklet_names=reports.read_tracklet_names(connection, _keys(bodies)),
            tonight=tonight,
            candidates=candidates,
            n_regrown=reports.count_regrown(connection, scope),
            nights=reports.read_nights(connection, *nights) if nights else [],
            efficiency=reports.read_efficiency(connection, scope),
            alerts=current,
            others=others,
            tracks=reports.read_tracks(connection, _with_room(bodies, first_keys)),
        )


def gather_dossier(connection: Connection, linkage_id: int) -> Dossier:
    """Of the linkage to which the id leads today, or of an open candidate."""
    with one_snapshot(connection):
        current = reports.current_linkage_id(connection, linkage_id)
        status = reports.candidate_status(connection, linkage_id)
        history = reports.read_history(connection, current or linkage_id)
        if current or status == "open":
            (body,) = _read_bodies(connection, {current or linkage_id})
            standing = alerts.read_of_linkage(connection, body["linkage_id"])
            return Dossier(body, reports.read_track(connection, body), history, standing)
    if status:
        raise UserError(f"candidate {linkage_id} is gone: {_CANDIDATE_ENDS[status]}")
    if history:
        raise UserError(f"linkage {linkage_id} is gone: it was {describe_event(history[-1])}")
    if linkage_id > LAST_LINKAGE_ID:
        raise UserError(f"there is no linkage or candidate {linkage_id}: see the view candidates")
    raise UserError(f"there is no linkage {linkage_id}: the view linkage_summary lists them")


def _keys(bodies: list[Row]) -> Ints:
    return np.array([card_key(row) for row in bodies], np.int64)


def _read_bodies(connection: Connection, keys: set[int]) -> list[Row]:
    """The linkages, candidates and tracklets that have these keys of cards."""
    bodies = reports.read_tracklets(connection, [-key for key in keys if key < 0])
    if ids := [key for key in keys if 0 < key <= LAST_LINKAGE_ID]:
        bodies += _read_linkages(connection, Selection(linkage_ids=ids))
    if ids := [key for key in keys if key > LAST_LINKAGE_ID]:
        bodies += reports.read_candidates(connection, Selection(linkage_ids=ids, candidates=True))
    return bodies


def _read_linkages(
    connection: Connection,
    selection: Selection,
    lunation: int | None = None,
    progress: Progress | None = None,
) -> list[Row]:
    """With the MPC's verdict, and an error for every element."""
    linkages = reports.read_linkages(connection, selection, lunation)
    for start in range(0, len(linkages), _BLOCK_LINKAGES):
        block = linkages[start : start + _BLOCK_LINKAGES]
        ids = _keys(block)
        verdicts = reports.read_verdicts(connection, ids)
        orbits = reports.read_states(connection, ids)
        sigmas = _other_sigmas(orbits[lookup(orbits["linkage_id"], ids)], block)
        for row, verdict, more in zip(block, verdicts, sigmas, strict=True):
            row |= verdict | more
        if progress:
            progress.advance(len(block))
    return linkages


def _other_sigmas(orbits: NDArray[np.void], linkages: list[Row]) -> list[Row]:
    """The errors that are not stored, from the covariance.

    They are None where that of the inclination came from sampled orbits, since the covariance of so
    short an arc misleads.
    """

    def chosen(states: Floats) -> Floats:
        elements = elements_of(states, 0.0)
        return np.column_stack(
            [*(np.radians(elements[n]) for n in _ANGLES), elements["peri_mjd_tdb"]]
        )

    jacobians = linearised(chosen, orbits["state"], tuple(range(len(_ANGLES))))[1]
    variances = np.vecdot(jacobians @ (orbits["covariance"] + earth_covariance()), jacobians)
    sigmas = np.sqrt(np.maximum(variances, 0))
    sigmas[:, :-1] = np.degrees(sigmas[:, :-1])
    is_linear = np.isclose(sigmas[:, 0], column(linkages, "sigma_i_deg"), _LINEAR_TOLERANCE, 0)
    known = np.ma.masked_invalid(np.where(is_linear[:, None], sigmas[:, 1:], np.nan))
    names = [f"sigma_{name}" for name in (*_ANGLES[1:], "peri_mjd_tdb")]
    return [dict(zip(names, row, strict=True)) for row in known.tolist()]


def _with_room(bodies: list[Row], first_keys: set[int]) -> Ints:
    """The cards that get their observations: these first, then unknown objects, then the latest."""

    def rank(row: Row) -> tuple[bool, bool, float]:
        is_known = row.get("known_object") is not None
        return card_key(row) not in first_keys, is_known, -row.get("last_mjd_utc", 0)

    ranked = sorted(bodies, key=rank)
    fits = np.cumsum([row.get("n_observations", 0) for row in ranked]) <= MOST_OBSERVATIONS
    if n_left := np.count_nonzero(~fits):
        log.warning(
            "a page holds %s observations, so it has no plots for %s: a report on one --run or "
            "--lunation has room for more",
            f"{MOST_OBSERVATIONS:,}",
            counted(n_left, "card"),
        )
    return _keys(ranked)[fits]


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
        observations = counted(extent["n_observations"], "observation")
        dates = " to ".join(
            dict.fromkeys(str(extent[end]) for end in ("first_night", "last_night"))
        )
        parts.append(
            f"{observations} on {counted(extent['n_nights'], 'night')}, {dates}, "
            f"from {counted(extent['n_stations'], 'station')}."
        )
    return " ".join(parts) or "No observations are stored."


def _tonight(
    connection: Connection,
    last: Row | None,
    linkages: list[Row],
    current: list[Row],
    site: NDArray[np.void] | None,
    wanted: Filters,
) -> Tonight | None:
    """By the data's own clock: the targets are for the night after the scope's last."""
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
    shown = current[: max(MOST_ALERTS, sum(row["kind"] == "impact" for row in current))]
    site = fixed_station(connection, last["station"] or "500") if site is None else site
    targets = _next_targets(connection, last, site, wanted)
    return Tonight(last["run_id"], new[:MOST_TONIGHT], len(new), *targets, shown, len(current))


def _next_targets(
    connection: Connection, last: Row, site: NDArray[np.void], wanted: Filters
) -> tuple[str, list[Row]]:
    station, night = site["code"][0].decode(), last["night"] + 1
    outlook = f"The most urgent of those seen in the last {NEXT_RUN_DAYS:.0f} days"
    outlook += "" if wanted.max_mag is None else f" and no fainter than V = {wanted.max_mag:g}"
    try:
        if has_horizon(site):
            high = replace(wanted, min_altitude_deg=USUAL_ALTITUDE_DEG)
            columns = list_targets(connection, station, high, night=night)
            outlook += (
                f", each at its highest from {station} in the night of "
                f"{last['date'] + timedelta(days=1)}, if above {USUAL_ALTITUDE_DEG:.0f}°."
            )
        else:
            columns = list_targets(connection, station, wanted, at=night + 1)
            outlook += ", from the geocentre."
    except UserError as error:
        return f"There are none for station {station}: {error}.", []
    values = zip(*(values.tolist() for values in columns.values()), strict=True)
    rows = [dict(zip(columns, row, strict=True)) for row in values]
    ending = "The command “targets” lists them all." if rows else "There are none."
    return f"{outlook} {ending}", rows


def _featured(linkages: list[Row]) -> list[Row]:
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
