"""The stored spans of every body, the periods that they cover, and the Earth's days."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.known.search import Targets
from heliolinc_db.known.spans import PERIOD_DAYS, SPAN, SpanArray
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.planets import ephemeris_name
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal
from heliolinc_db.store.core.statistics import refresh_statistics
from heliolinc_db.store.linkages import targets
from heliolinc_db.store.linkages.predictions import read_orbits_by_id

PERIOD = np.dtype([("period", "i4"), ("last_orbit_id", "i8"), ("last_solution_id", "i8")])
_BATCH_BODIES = 50_000  # It bounds memory only.
_ID = np.dtype([("id", "i8")])
_STATION_AU = 5e-5  # `width` allows for an observer so far from the geocentre.


class Chosen(NamedTuple):
    """Which bodies are wanted."""

    after_orbit_id: int | None = 0  # of mpc_orbits; None for no catalogue object
    after_solution_id: int | None = 0  # None for no linkage or candidate
    linkage_ids: Sequence[int] | None = None  # only these linkages and candidates
    candidates: bool = False


class Box(NamedTuple):
    """It holds the unit vectors of some targets, and their times."""

    low: Floats
    high: Floats
    first_mjd_tdb: float
    last_mjd_tdb: float


class LastIds(NamedTuple):
    orbit: int
    solution: int


def box_of(groups: Sequence[Targets]) -> Box:
    nights = np.concatenate([group.nights for group in groups])
    widest = max(group.gate.widest_rad * (group.gate.sigmas > 0) for group in groups)
    # A lag and a spread may each add the widest, and so may a clock's error near the Earth.
    margin = nights["radius"] + 3 * widest + np.where(nights["parallax_au"] > _STATION_AU, 2, 0)
    return Box(
        (nights["low"] - margin[:, None]).min(axis=0),
        (nights["high"] + margin[:, None]).max(axis=0),
        nights["first_mjd_tdb"].min(),
        nights["last_mjd_tdb"].max(),
    )


def last_ids(connection: Connection) -> LastIds:
    return LastIds(*connection.execute("SELECT last_orbit_id(), last_solution_id()").fetchall()[0])


def count_bodies(connection: Connection) -> int:
    tables = ("mpc_orbits", "orbits", "two_night_samples")
    return sum(scalar(connection, f"SELECT count(*) FROM {table}") for table in tables)


def read_periods(connection: Connection) -> NDArray[np.void]:
    return copy_out(connection, "SELECT * FROM position_periods ORDER BY period", PERIOD)


def current_periods(connection: Connection, *, of_catalog: bool) -> Ints:
    """Those that hold the whole catalogue, or else every linkage and candidate."""
    column = "last_orbit_id" if of_catalog else "last_solution_id"
    query = f"SELECT period FROM position_periods WHERE {column} >= {column}() AND ephemeris = %s"
    return np.array([period for (period,) in connection.execute(query, [ephemeris_name()])], int)


def forget_requests(connection: Connection) -> None:
    connection.execute("UPDATE position_periods SET is_requested = false")


def set_periods(connection: Connection, usual: Ints, asked: Ints) -> Ints | None:
    """Keep these, and those that were asked for before. Returns all, or None if none changed."""
    values = {"usual": usual.tolist(), "asked": asked.tolist(), "ephemeris": ephemeris_name()}
    dropped = connection.execute(
        """
        DELETE FROM position_periods
        WHERE ephemeris <> %(ephemeris)s
           OR NOT is_requested AND period <> ALL(%(usual)s::int[] || %(asked)s::int[])
        RETURNING period, is_requested
        """,
        values,
    ).fetchall()
    for period, _ in dropped:
        connection.execute("DELETE FROM position_spans WHERE period = %s", [period])
    values["asked"] += [period for period, is_requested in dropped if is_requested]
    added = connection.execute(
        """
        INSERT INTO position_periods AS p (period, is_requested, ephemeris)
        SELECT DISTINCT period, period = ANY(%(asked)s::int[]), %(ephemeris)s
        FROM unnest(%(usual)s::int[] || %(asked)s::int[]) AS period
        ON CONFLICT (period) DO UPDATE SET is_requested = true
        WHERE excluded.is_requested AND NOT p.is_requested
        """,
        values,
    ).rowcount
    return read_periods(connection)["period"].astype(np.int64) if dropped or added else None


def replace_earth(connection: Connection, columns: Mapping[str, Any]) -> None:
    connection.execute("DELETE FROM earth_days")
    copy_in(connection, "earth_days", columns)


def note_progress(
    connection: Connection,
    periods: Ints,
    column: Literal["last_orbit_id", "last_solution_id"],
    last_id: int,
) -> None:
    query = f"UPDATE position_periods SET {column} = %s WHERE period = ANY(%s::int[])"
    connection.execute(query, [int(last_id), periods.tolist()])


def as_columns(spans: SpanArray, entries: NDArray[np.void]) -> Mapping[str, Any]:
    """In the order of the sky, so that a cone finds its rows on few pages."""
    order = np.argsort(entries["sky_key"], kind="stable")
    columns = {name: rows[name][order] for rows in (spans, entries) for name in _names(rows)}
    for name in ("path", "modes"):
        columns[name] = columns[name].reshape(len(order), np.prod(SPAN[name].shape))
    return columns | {"solution_id": np.ma.masked_less(columns["solution_id"], 0)}


def _names(rows: NDArray[np.void]) -> tuple[str, ...]:
    return rows.dtype.names or ()


def add_spans(connection: Connection, columns: Mapping[str, Any]) -> None:
    """Catalogue objects seldom have modes, and are sent without them."""
    is_plain = np.isnan(columns["modes"][:, 0])
    for rows, left_out in ((is_plain, "modes"), (~is_plain, "")):
        if rows.any():
            sent = {name: values[rows] for name, values in columns.items() if name != left_out}
            copy_in(connection, "position_spans", sent)


def analyse_spans(connection: Connection) -> None:
    refresh_statistics(connection, ["position_spans"])


def vacuum_spans(connection: Connection) -> None:
    """An embedded server may not run for long enough to free a dropped period's room by itself."""
    connection.execute("VACUUM position_spans")


def delete_range(connection: Connection, periods: Ints, first_id: int, last_id: int) -> None:
    connection.execute(
        "DELETE FROM position_spans WHERE period = ANY(%s::int[]) AND body_id BETWEEN %s AND %s",
        [periods.tolist(), int(first_id), int(last_id)],
    )


def delete_bodies(connection: Connection, periods: Ints, body_ids: Ints) -> None:
    query = "SELECT forget_spans(%s::int[], %s::bigint[])"
    connection.execute(query, [periods.tolist(), array_literal(body_ids)])


def read_spans(
    connection: Connection, period: int, first_id: int, last_id: int, box: Box, where: str = "true"
) -> SpanArray:
    """Of a range of bodies: all that enter the box, and some others."""
    ends = np.clip(np.array(box[2:]) / PERIOD_DAYS - period, 0, 1) * 2 - 1
    middle, half = float(ends.mean()), float(ends[1] - ends[0]) / 2
    tests = [
        f"abs({axis} + d{axis} * {middle!r}::float8 - {float(low + high) / 2!r}::float8)"
        f" <= width + abs(d{axis}) * {half!r}::float8 + {float(high - low) / 2!r}::float8"
        for axis, low, high in zip("xyz", box.low, box.high, strict=True)
        if low > -1 or high < 1
    ]
    query = (
        "SELECT * FROM position_spans WHERE period = %s AND body_id BETWEEN %s AND %s"
        f" AND {' AND '.join([where, *tests])}"
    )
    return copy_out(connection, query, SPAN, [period, int(first_id), int(last_id)])


def read_own_spans(
    connection: Connection, period: int, chosen: Chosen, box: Box
) -> Iterator[SpanArray]:
    for table, key in _tables(chosen):
        for ids in _id_batches(connection, table, key, chosen):
            where = f"solution_id > {chosen.after_solution_id:d}"
            if ids[-1] - ids[0] > 4 * len(ids) or chosen.linkage_ids is not None:
                where = f"body_id = ANY('{array_literal(ids)}'::bigint[])"
            yield read_spans(connection, period, ids[0], ids[-1], box, where)


def read_linkages(connection: Connection, chosen: Chosen) -> Iterator[NDArray[np.void]]:
    for ids in _id_batches(connection, "orbits", "linkage_id", chosen):
        yield read_orbits_by_id(connection, ids)


def read_candidates(connection: Connection, chosen: Chosen) -> Iterator[NDArray[np.void]]:
    if chosen.candidates:
        for ids in _id_batches(connection, "two_night_samples", "candidate_id", chosen):
            query = """
                SELECT *, candidate_id AS linkage_id FROM two_night_samples
                WHERE candidate_id = ANY(%s::bigint[]) ORDER BY candidate_id
            """
            names = ("linkage_id", "solution_id", "epoch_mjd_tdb", "weight", "state", "h_mag")
            dtype = np.dtype([(name, targets.CANDIDATE[name]) for name in names])
            yield copy_out(connection, query, dtype, [array_literal(ids)])


def _tables(chosen: Chosen) -> list[tuple[str, str]]:
    return [("orbits", "linkage_id"), ("two_night_samples", "candidate_id")][
        : 1 + chosen.candidates
    ]


def _id_batches(connection: Connection, table: str, key: str, chosen: Chosen) -> Iterator[Ints]:
    if chosen.after_solution_id is None:
        return
    query = f"SELECT {key} AS id FROM {table} WHERE solution_id > {chosen.after_solution_id:d}"
    if chosen.linkage_ids is not None:
        listed = array_literal(np.array(chosen.linkage_ids, np.int64))
        query += f" AND {key} = ANY('{listed}'::bigint[])"
    ids = np.sort(copy_out(connection, query, _ID)["id"])
    for first in range(0, len(ids), _BATCH_BODIES):
        yield ids[first : first + _BATCH_BODIES]
