"""Measuring the error model again for the lunations that have changed."""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliolinc_db.linking.calibration import sample
from heliolinc_db.linking.calibration.sample import Census
from heliolinc_db.linking.region.errors import TRAIL_VALUES, VALUES, ErrorModel, Models
from heliolinc_db.progress import log
from heliolinc_db.ragged import joined, lookup, pick
from heliolinc_db.report.errors import lunation_text
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations import errors as store
from heliolinc_db.store.observations.errors import Row
from heliolinc_db.store.observations.nights import Nights, read_nights
from heliolinc_db.store.observations.regions import (
    LIVE,
    Bounds,
    live_among,
    read_names,
    read_region,
)
from heliolinc_db.store.observations.stations import read_stations
from heliolinc_db.wording import counted, significant
from heliolinc_db.workers import Workers

Key = tuple[bytes, int]  # a station and a lunation

BORROWING_LUNATIONS = 12  # Our choice: how far off a measurement still says more than none.
_FEWEST_OBSERVATIONS = 24
_NAMED_STATIONS = 5
_REPORTED_CHI2 = (1 / 4, 2)  # of the errors as stated; beyond, the user is told


def calibrate(
    connection: Connection,
    settled_lunations: ArrayLike = (),
    in_hand: NDArray[np.void] | None = None,
) -> None:
    """Call as the sole writer, before tracklets are formed. A changed model marks its nights.

    `in_hand` has stored rows. A lunation that has no others is not read to be counted.
    """
    if store.is_scrambled(connection):  # It has no objects to measure, and keeps the real models.
        return
    nights, stored = read_nights(connection), store.read_rows(connection)
    keys = set(zip(nights["station"].tolist(), nights["lunation"].tolist(), strict=True))
    unknown = [lunation for _, lunation in keys - stored.keys()]
    changed = nights[~nights["tracklets_formed"] & ~np.isin(nights["lunation"], settled_lunations)]
    if not unknown and not len(changed):
        return
    stated = ErrorModel(read_stations(connection))
    rows = {key: dict(stored.get(key, {})) for key in keys}
    lunations, back = np.unique(nights["lunation"], return_inverse=True)
    touched = [*unknown, *changed["lunation"]]
    for span in sample.spans(lunations, np.bincount(back, nights["n_observations"])):
        if not np.isin(span, touched).any():
            continue
        census = _census(connection, span, nights, in_hand)
        own = [key for key in keys if key[1] in span]
        first_changed = changed["night"][np.isin(changed["lunation"], span)].min(initial=2**31 - 1)
        if not _still_holds([rows[key] for key in own], census, first_changed):
            n_nights, measured = _measure_span(connection, census, span, stated)
            for key in own:
                rows[key] = {"n_sampled_nights": n_nights} | measured.get(key[0], {})
    _complete(rows, stated)
    moved = {}
    with connection.transaction():
        for key, row in rows.items():
            if row != (old := stored.get(key)):
                store.write_row(connection, *key, row)
                was = old or _values(stated.with_fixes(_as_stated([key], stated)))
                if any(row[name] != was[name] for name in VALUES):
                    store.note_new_errors(connection, *key)
                    moved[key] = row
    _report(moved)
    _report_unmeasured(rows, nights[np.isin(nights["lunation"], touched)], stated)


def _census(
    connection: Connection,
    span: NDArray[np.int32],
    nights: Nights,
    in_hand: NDArray[np.void] | None,
) -> Census:
    if in_hand is not None:
        own = nights[np.isin(nights["lunation"], span)]
        is_own = np.isin(in_hand["night"], own["night"])
        if is_own.sum() == own["n_observations"].sum():
            return sample.census_of(live_among(connection, pick(in_hand, is_own)))
    return store.take_census(connection, span, sample.ORDER, sample.CENSUS)


def _still_holds(rows: list[Row], census: Census, first_changed_night: int) -> bool:
    """Whether `_measure_span` would sample the nights that it did before, and none has changed."""
    nights = np.unique(census["night"])
    counts = sample.night_counts(len(nights))
    count = counts[0] if _is_enough(rows) else counts[-1]
    is_same = all(row.get("n_sampled_nights") == count for row in rows)
    return is_same and not (nights[:count] >= first_changed_night).any()


def _is_enough(rows: Iterable[Row]) -> bool:
    return any(row.get("n_linkages", 0) >= sample.FEWEST_LINKAGES for row in rows)


def _measure_span(
    connection: Connection, census: Census, span: NDArray[np.int32], stated: ErrorModel
) -> tuple[int, dict[bytes, Row]]:
    """How many nights were sampled, and what they show of each station."""
    nights = np.unique(census["night"])
    for count in sample.night_counts(len(nights)):
        sampled = pick(census, np.isin(census["night"], nights[:count]))
        if _is_enough((measured := _measure(connection, sampled, span, stated)).values()):
            break
    return count, measured


def _measure(
    connection: Connection, census: Census, span: NDArray[np.int32], stated: ErrorModel
) -> dict[bytes, Row]:
    """A pilot link for the busiest station, and another for each large one that it left out."""
    codes, back = np.unique(census["station"], return_inverse=True)
    counts = np.bincount(back, census["count"])
    rows: dict[bytes, Row] = {}
    covered = np.zeros(len(census), bool)
    for rank, place in enumerate(np.argsort(-counts, kind="stable")):
        code = bytes(codes[place])
        left = census["count"][(back == place) & ~covered].sum()
        if (
            code in rows
            or left < (sample.THIN_OBSERVATIONS if rank else 1)
            or counts.sum() < _FEWEST_OBSERVATIONS
        ):
            continue
        from heliolinc_db.linking.calibration.pilot import measure_errors  # It loads the search.

        pixels = sample.sampled_pixels(census, code)
        covered |= np.isin(census["pixel"], pixels)
        bounds = Bounds(
            int(census["night"].min()), int(census["night"].max()), pixels, sample.ORDER
        )
        parts = [
            bounds.in_lunation(lunation)
            for lunation in span.tolist()
            if lunation in bounds.lunations
        ]
        observations = [read_region(connection, part, LIVE) for part in parts]
        stored = joined(observations, observations[0].dtype)
        named = np.concatenate(
            [read_names(connection, part)[["observation_id", "key"]] for part in parts]
        )
        names = np.append(named["key"], 0)[
            lookup(named["observation_id"], stored["observation_id"])
        ]
        with Workers() as workers:
            for other, one in measure_errors(stored, names, stated.stations, workers).items():
                evidence = {k: v for k, v in dataclasses.asdict(one).items() if v is not None}
                rows.setdefault(other, evidence.pop("values") | evidence)
    return rows


def _complete(rows: dict[Key, Row], stated: ErrorModel) -> None:
    """Give each row that was not measured the nearest measured one's values, and apply fixes."""
    measured: dict[bytes, dict[int, Row]] = {}
    for (code, lunation), row in rows.items():
        if row.get("n_linkages"):
            measured.setdefault(code, {})[lunation] = dict(row)
    models = _as_stated(list(rows), stated)
    for model, ((code, lunation), row) in zip(models, rows.items(), strict=True):
        known = measured.get(code, {})
        row.pop("measured_lunation", None)
        if (nearest := _nearest(known, lunation)) is not None:
            row["measured_lunation"] = nearest
            for name in set(VALUES) - set(TRAIL_VALUES):
                model[name] = known[nearest][name]
        with_trails = [other for other in known if known[other].get("n_trails")]
        if (nearest := _nearest(with_trails, lunation)) is not None:
            for name in TRAIL_VALUES:
                model[name] = known[nearest][name]
    fixed = stated.with_fixes(models)
    for place, row in enumerate(rows.values()):
        row |= _values(fixed[place : place + 1])


def _nearest(lunations: Iterable[int], lunation: int) -> int | None:
    near = [other for other in lunations if abs(other - lunation) <= BORROWING_LUNATIONS]
    return min(near, key=lambda other: (abs(other - lunation), other), default=None)


def _as_stated(keys: list[Key], stated: ErrorModel) -> Models:
    codes, lunations = zip(*keys, strict=True)
    return stated.as_stated(np.array(codes, "S4"), np.array(lunations, np.int32))


def _values(models: Models) -> Row:
    return {name: float(f"{models[name][0]:.6g}") for name in VALUES}


def _report(moved: dict[Key, Row]) -> None:
    """A line for each station whose errors are far from those stated, of its latest lunation."""
    far: dict[bytes, dict[int, Row]] = {}
    for (code, lunation), row in sorted(moved.items()):
        chi2 = row.get("reduced_chi2_stated")
        if chi2 and not _REPORTED_CHI2[0] < chi2 < _REPORTED_CHI2[1]:
            far.setdefault(code, {})[lunation] = row
    for code, by_lunation in far.items():
        lunation, row = by_lunation.popitem()
        others = f", and are off in {counted(len(by_lunation), 'earlier lunation')} too"
        is_kept = math.isclose(row["reduced_chi2"], row["reduced_chi2_stated"], rel_tol=0.1)
        log.warning(
            f"the errors of {code.decode()} in {lunation_text(lunation)} measure "
            f"{significant(row['reduced_chi2_stated'] ** 0.5)} times what is stated or assumed"
            f"{others * bool(by_lunation)}: linking "
            f"{'keeps them as they were' if is_kept else 'uses those measured'} (see `status`)"
        )


def _report_unmeasured(rows: dict[Key, Row], nights: Nights, stated: ErrorModel) -> None:
    """One line for the stations whose errors are taken on trust: a warning, if one is large."""
    counts: Counter[bytes] = Counter()
    for code, lunation, count in nights[["station", "lunation", "n_observations"]].tolist():
        if "measured_lunation" not in rows[code, lunation]:
            counts[code] += count
    for code in stated.stations["code"][stated.are_fixed()].tolist():
        del counts[code]
    if not (counts := +counts):
        return
    names = ", ".join(code.decode() for code, _ in counts.most_common(_NAMED_STATIONS))
    if len(counts) > _NAMED_STATIONS:
        names += f" and {counted(len(counts) - _NAMED_STATIONS, 'more station')}"
    told = (
        f"the errors of {names} could not be measured, since too few of their observations link "
        "so far: linking takes them as stated or assumed (see the table error_models)"
    )
    if max(counts.values()) >= sample.THIN_OBSERVATIONS:
        log.warning(f"warning: {told}")
    else:
        log.info(told)
