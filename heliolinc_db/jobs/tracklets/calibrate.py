"""Measuring the error model again for the lunations that have changed."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.calibration import sample
from heliolinc_db.linking.calibration.sample import Census
from heliolinc_db.linking.region.errors import VALUES, ErrorModel, Models
from heliolinc_db.progress import log
from heliolinc_db.ragged import joined, lookup, pick
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations import errors as store
from heliolinc_db.store.observations.errors import Row
from heliolinc_db.store.observations.nights import read_nights
from heliolinc_db.store.observations.regions import LIVE, Bounds, read_names, read_region
from heliolinc_db.store.observations.stations import read_stations
from heliolinc_db.workers import Workers

Key = tuple[bytes, int]  # a station and a lunation

BORROWING_LUNATIONS = 12  # Our choice: how far off a measurement still says more than none.
_FEWEST_OBSERVATIONS = 24
_REPORTED_CHI2 = (1 / 4, 2)  # of the errors as stated; beyond, the user is told


def calibrate(connection: Connection) -> None:
    """Call as the sole writer, before tracklets are formed. A changed model marks its nights."""
    if store.is_scrambled(connection):  # It has no objects to measure, and keeps the real models.
        return
    nights, stored = read_nights(connection), store.read_rows(connection)
    keys = set(zip(nights["station"].tolist(), nights["lunation"].tolist(), strict=True))
    unknown = [lunation for _, lunation in keys - stored.keys()]
    changed = nights[~nights["tracklets_formed"]]
    if not unknown and not len(changed):
        return
    stated = ErrorModel(read_stations(connection))
    rows = {key: dict(stored.get(key, {})) for key in keys}
    lunations, back = np.unique(nights["lunation"], return_inverse=True)
    for span in sample.spans(lunations, np.bincount(back, nights["n_observations"])):
        if not np.isin(span, [*unknown, *changed["lunation"]]).any():
            continue
        census = store.take_census(connection, span, sample.ORDER, sample.CENSUS)
        sampled = sample.sampled_nights(census)
        own = [key for key in keys if key[1] in span]
        counts = {rows[key].get("n_sampled_nights") for key in own}
        if (
            counts != {len(sampled)}
            or (changed["night"] <= sampled.max(initial=0))[
                np.isin(changed["lunation"], span)
            ].any()
        ):
            measured = _measure(
                connection, pick(census, np.isin(census["night"], sampled)), span, stated
            )
            for key in own:
                rows[key] = {"n_sampled_nights": len(sampled)} | measured.get(key[0], {})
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
                evidence = dataclasses.asdict(one)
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
        nearest = min(known, key=lambda other: (abs(other - lunation), other), default=np.inf)
        row.pop("measured_lunation", None)
        if abs(nearest - lunation) <= BORROWING_LUNATIONS:
            row["measured_lunation"] = nearest
            for name in VALUES:
                model[name] = known[int(nearest)][name]
    fixed = stated.with_fixes(models)
    for place, row in enumerate(rows.values()):
        row |= _values(fixed[place : place + 1])


def _as_stated(keys: list[Key], stated: ErrorModel) -> Models:
    codes, lunations = zip(*keys, strict=True)
    return stated.as_stated(np.array(codes, "S4"), np.array(lunations, np.int32))


def _values(models: Models) -> Row:
    return {name: float(f"{models[name][0]:.6g}") for name in VALUES}


def _report(moved: dict[Key, Row]) -> None:
    """A line for each station whose errors are far from those stated, of its latest lunation."""
    ratios: dict[bytes, dict[int, float]] = {}
    for (code, lunation), row in sorted(moved.items()):
        chi2 = row.get("reduced_chi2_stated")
        if chi2 and not _REPORTED_CHI2[0] < chi2 < _REPORTED_CHI2[1]:
            ratios.setdefault(code, {})[lunation] = chi2**0.5
    for code, by_lunation in ratios.items():
        lunation, ratio = by_lunation.popitem()
        others = f", and differ in {len(by_lunation)} earlier ones too" if by_lunation else ""
        log.warning(
            f"the errors of {code.decode()} in lunation {lunation} measure {ratio:.2g} times what "
            f"is stated or assumed{others}: linking uses those measured "
            "(see the table error_models)"
        )
