"""What to observe from a station, at a time or in a night, and what matters most.

docs/reference/orbits.md#targets explains the ranking. Its numbers are our choice.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.jobs.followup.bodies import Bodies, Candidates, Linkages
from heliolinc_db.jobs.followup.judging import sampled_tracklets
from heliolinc_db.jobs.followup.places import Columns, as_columns, places, viewpoints
from heliolinc_db.jobs.followup.requests import checked_time, fixed_station
from heliolinc_db.ragged import Floats
from heliolinc_db.sky import horizon
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.store.core.connection import Connection, one_snapshot
from heliolinc_db.store.linkages import alerts
from heliolinc_db.store.linkages import targets as stored
from heliolinc_db.store.linkages.exports import class_names

USUAL_ALTITUDE_DEG = 30.0  # two airmasses: `hours_up` counts from here, unless a filter says
NEXT_RUN_DAYS, NEXT_APPARITION_DAYS = 30.0, 365.0
FADING_MAG, LEAST_ELONGATION_DEG = 1.5, 60.0  # Past either, the next chance is the next apparition.
LOST_ARCSEC = 600.0  # half of a follow-up telescope's field
HOPELESS_ARCSEC = 3600.0
KNOWN_WORTH, NEO_WORTH, PHA_WORTH = 0.001, 10.0, 30.0  # A new object is 1.
# Whatever has one of these alerts is wanted now, though its orbit be safe.
ALERT_WORTHS = {"impact": 1000.0, "unbound": 300.0, "close_pass": 200.0, "earth_satellite": 100.0,
                "outburst": 100.0, "outgassing": 50.0}  # fmt: skip
CERTAIN_IMPACT_WORTH = 10_000.0
_BLOCK_BODIES = 4096
_LAST_COLUMNS = ("alert", "impact_probability", "tracklet_id")


@dataclass(frozen=True)
class Filters:
    """A target meets all that are given. One with no magnitude is never too faint."""

    max_mag: float | None = None
    min_altitude_deg: float | None = None
    min_moon_distance_deg: float | None = None
    classes: Sequence[str] = ()
    min_neo_probability: float | None = None
    unknown_only: bool = False
    new_within_days: float | None = None  # of its first observation
    seen_within_days: float | None = None  # of its last
    limit: int | None = None

    def __post_init__(self) -> None:
        for name, value, low, high in (
            ("magnitude", self.max_mag, -30, 50),
            ("altitude", self.min_altitude_deg, -90, 90),
            ("distance from the Moon", self.min_moon_distance_deg, 0, 180),
            ("NEO probability", self.min_neo_probability, 0, 1),
            ("number of days", self.new_within_days, 0, math.inf),
            ("number of days", self.seen_within_days, 0, math.inf),
            ("limit", self.limit, 0, math.inf),
        ):
            if value is not None and not low <= value <= high:
                allowed = f"from {low} to {high}" if high < math.inf else f"{low} or more"
                raise UserError(f"the {name} is {value}, and must be {allowed}")


def list_targets(
    connection: Connection, station: str, filters: Filters, *, at: Any = None, night: Any = None
) -> Columns:
    """At one time, or each at its highest in the night that begins on a local date."""
    if (at is None) == (night is None):
        raise UserError("targets are for a time or for a night: give one of the two")
    site = fixed_station(connection, station)
    if not horizon.has_horizon(site) and (at is None or filters.min_altitude_deg is not None):
        raise UserError(f"station {station} is the geocentre, which has no horizon and no night")
    times = np.array([checked_time(at)]) if night is None else _dark_times(site, night)
    since = -math.inf if filters.seen_within_days is None else times[0] - filters.seen_within_days
    parts = []
    for bodies, facts in _read(connection, since, times[0], filters):
        lowest = filters.min_altitude_deg
        if night is None:
            mjd_utc, hours = np.full(len(bodies.states), times[0]), None
        else:
            lowest = USUAL_ALTITUDE_DEG if lowest is None else lowest
            mjd_utc, hours = _culminations(bodies, site, times, lowest)
        parts.append(_describe(bodies, facts, site, mjd_utc))
        if hours is not None:
            parts[-1]["hours_up"] = hours
        parts[-1] |= {name: parts[-1].pop(name) for name in _LAST_COLUMNS}
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    kept = np.flatnonzero(_passes(columns, filters))
    order = kept[np.argsort(-columns["priority"][kept], kind="stable")][: filters.limit]
    return {name: values[order] for name, values in columns.items()}


def _dark_times(site: NDArray[np.void], night: Any) -> Floats:
    evening = checked_time(night)
    if evening % 1:
        raise UserError("a night is the local date of its evening, as 2026-03-14, with no time")
    if not len(times := horizon.dark_times(site, int(evening))):
        raise UserError(
            f"the Sun stays above {horizon.DARK_SUN_ALTITUDE_DEG:.0f} degrees at that station on "
            "that night: ask for a time instead"
        )
    return times


def _read(
    connection: Connection, since: float, mjd_utc: float, filters: Filters
) -> list[tuple[Bodies, Columns]]:
    """Each kind of body, with the columns that do not depend on the time."""
    with one_snapshot(connection):
        fitted = stored.read_linkages(connection, since)
        sampled = stored.read_candidates(connection, since)
        current = alerts.read_current(connection)
        encounters = alerts.read_encounters(connection, None)
        unlinked = sampled_tracklets(connection, {row["tracklet_id"] for row in current} - {None})
    linkages = Linkages(fitted[_is_wanted(fitted, mjd_utc, filters)])
    kinds: list[tuple[Bodies, Columns]] = [(linkages, _facts(linkages, "linkage"))]
    for kind, rows in (("candidate", sampled), ("tracklet", unlinked)):
        bodies = Candidates(
            rows[_is_wanted(rows, mjd_utc, filters) & (rows["last_mjd_utc"] >= since)]
        )
        kinds.append((bodies, _facts(bodies, kind)))
    gravest = {alerts.body_of(row): row["kind"] for row in reversed(current)}
    impacts = {alerts.body_of(row): row["impact_probability"] for row in encounters}
    for _, facts in kinds:
        ids = zip(facts["linkage_id"].tolist(), facts["tracklet_id"].tolist(), strict=True)
        keys = [("linkage_id", own) if own else ("tracklet_id", other) for own, other in ids]
        facts["alert"] = np.array([gravest.get(key, "") for key in keys], "U16")
        facts["impact_probability"] = np.array([impacts.get(key, 0.0) for key in keys], float)
    return kinds


def _is_wanted(rows: NDArray[np.void], mjd_utc: float, filters: Filters) -> NDArray[np.bool_]:
    wanted = np.ones(len(rows), bool)
    if filters.classes:
        wanted &= np.isin(rows["orbit_class"].astype("U"), class_names(filters.classes))
    if filters.unknown_only:
        wanted &= rows["known_object"] == b""
    if filters.new_within_days is not None:
        wanted &= rows["first_mjd_utc"] >= mjd_utc - filters.new_within_days
    return wanted


def _facts(bodies: Linkages | Candidates, kind: str) -> Columns:
    rows = bodies.rows
    copied = (
        "earth_moid_au",
        "pha",
        "n_nights",
        "first_mjd_utc",
        "last_mjd_utc",
        "rms_arcsec",
        "chance",
    )
    return {
        "linkage_id": rows["linkage_id"] * (kind != "tracklet"),
        "tracklet_id": rows["linkage_id"] * (kind == "tracklet"),
        "kind": np.full(len(rows), kind),
        "known_object": np.strings.decode(rows["known_object"], errors="replace").astype("U"),
        "orbit_class": rows["orbit_class"].astype("U"),
        "neo_probability": rows["neo_probability"],
        "h_mag": bodies.h_mag,
        **{name: rows[name] for name in copied},
    }


def _culminations(
    bodies: Bodies, site: NDArray[np.void], times: Floats, lowest_deg: float
) -> tuple[Floats, Floats]:
    """When each body is highest among the dark times, and its hours above an altitude.

    For this, a body's path through space is the straight line from dusk to dawn.
    """
    zenith = horizon.local_sky(site, times).zenith
    planets, mjd_tdb, observers = viewpoints(bodies, site, times[:1], times[[0, -1]] - times[0])
    shares = (times - times[0]) / max(times[-1] - times[0], horizon.NIGHT_STEP_DAYS)
    ends = np.stack([1 - shares, shares])
    best, hours = np.empty((2, len(bodies.states)))
    for start in range(0, len(best), _BLOCK_BODIES):
        which = np.arange(start, min(start + _BLOCK_BODIES, len(best)))
        same = np.zeros(len(which), int)
        lines, _ = bodies.lines(planets, which, mjd_tdb[same], observers[same])
        heights = lines.reshape(-1, 6) @ (ends[:, None] * zenith.T).reshape(6, -1)
        squares = (lines @ lines.swapaxes(1, 2)).reshape(-1, 4) @ (ends[:, None] * ends).reshape(
            4, -1
        )
        sines = heights / np.sqrt(squares)
        best[which] = times[sines.argmax(axis=1)]
        hours[which] = (sines >= math.sin(math.radians(lowest_deg))).sum(axis=1)
    return best, hours * horizon.NIGHT_STEP_DAYS * 24


def _describe(bodies: Bodies, facts: Columns, site: NDArray[np.void], mjd_utc: Floats) -> Columns:
    times = mjd_utc[:, None] + [0.0, NEXT_RUN_DAYS]
    both = places(bodies, site, np.repeat(np.arange(len(times)), 2), times.ravel())
    now, later = both[::2], both[1::2]
    for axis in ("sigma_major_arcsec", "sigma_minor_arcsec"):  # A new measurement errs too.
        now[axis] = np.hypot(now[axis], facts["rms_arcsec"])
    sky = horizon.local_sky(site, mjd_utc)
    directions = unit_vectors(now["ra_deg"], now["dec_deg"])
    return {
        "linkage_id": facts["linkage_id"],
        **as_columns(now),
        "altitude_deg": sky.altitude_deg(directions),
        "azimuth_deg": sky.azimuth_deg(directions),
        "moon_distance_deg": horizon.separation_deg(directions, sky.to_moon),
        "sun_altitude_deg": sky.altitude_deg(sky.to_sun),
        **facts,
        "sigma_later_arcsec": later["sigma_major_arcsec"],
        "priority": priority(facts, now, later),
    }


def priority(facts: Columns, now: NDArray[np.void], later: NDArray[np.void]) -> Floats:
    """(P(real) x worth x P(lost unless it is observed) + urgency) x P(it can be found now)."""
    worth = 1 + (NEO_WORTH - 1) * facts["neo_probability"]
    worth = np.where(facts["pha"], PHA_WORTH, worth)
    worth = np.where(facts["known_object"] != "", KNOWN_WORTH * worth, worth)
    is_leaving = later["v_mag"] > now["v_mag"] + FADING_MAG
    is_leaving |= later["elongation_deg"] < LEAST_ELONGATION_DEG
    age_days = np.maximum(now["mjd_utc"] - facts["last_mjd_utc"], 0)
    growth = ((age_days + NEXT_APPARITION_DAYS) / (age_days + NEXT_RUN_DAYS)) ** 2
    next_sigma = later["sigma_major_arcsec"] * np.where(is_leaving, growth, 1)
    lost = np.nan_to_num(next_sigma**2 / (next_sigma**2 + LOST_ARCSEC**2), nan=1.0)
    findable = 1 / (1 + (now["sigma_major_arcsec"] / HOPELESS_ARCSEC) ** 2)
    urgency = np.array([ALERT_WORTHS.get(kind, 0.0) for kind in facts["alert"].tolist()])
    urgency += CERTAIN_IMPACT_WORTH * facts["impact_probability"]
    return np.nan_to_num(((1 - facts["chance"]) * worth * lost + urgency) * findable)


def _passes(columns: Columns, filters: Filters) -> NDArray[np.bool_]:
    passes = np.ones(len(columns["linkage_id"]), bool)
    if filters.max_mag is not None:
        passes &= ~(columns["v_mag"] > filters.max_mag) & ~np.isnan(columns["ra_deg"])
    for name, least in (
        ("altitude_deg", filters.min_altitude_deg),
        ("moon_distance_deg", filters.min_moon_distance_deg),
        ("neo_probability", filters.min_neo_probability),
    ):
        if least is not None:
            passes &= columns[name] >= least
    return passes
