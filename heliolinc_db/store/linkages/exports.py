"""The queries behind `export`."""

import contextlib
import itertools
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import psycopg

from heliolinc_db.errors import UserError
from heliolinc_db.formats.linked import LinkedObservation, LinkedOrbit
from heliolinc_db.formats.tables.rows import FORMULA_STARTS
from heliolinc_db.store.core.connection import Connection, one_snapshot, scalar
from heliolinc_db.store.core.copy import received_blocks
from heliolinc_db.store.runs.units import last_run_id

Blocks = Generator[bytes, None, None]
"""Close it before the connection is used again."""

NEO_CLASSES = ("atira", "aten", "apollo", "amor")
CLASSES = (
    *NEO_CLASSES, "inner-other", "mars-crosser", "main-belt", "trojan", "jupiter-coupled",
    "middle-other", "neptune-trojan", "centaur", "tno", "parabolic", "hyperbolic",
)  # fmt: skip
_MEMBERSHIPS = "linkages l JOIN cluster_members m ON m.cluster_id = l.cluster_id AND NOT m.outlier"
_WITH_OBSERVATIONS = (
    "JOIN observations o ON o.observation_id = m.observation_id AND o.lunation = m.lunation"
)
MEMBERS = f"{_MEMBERSHIPS} {_WITH_OBSERVATIONS}"
_CANDIDATES = "(SELECT candidate_id AS linkage_id, * FROM candidates OFFSET 0) l"
_CANDIDATE_MEMBERSHIPS = f"{_CANDIDATES} JOIN two_night_members m USING (candidate_id)"
_ORDER = "l.linkage_id, o.mjd_utc, o.observation_id"
_CLASS = "CASE WHEN bound_to IS NULL THEN orbit_class(q_au, e, i_deg) END"
_UNPACKED = "unpack_designation(known_object) AS known_object_unpacked"
_AXES = ("x", "y", "z", "vx", "vy", "vz")
_COVARIANCES = ", ".join(
    f"covariance[{row + 1}][{column + 1}] AS cov_{_AXES[row]}_{_AXES[column]}"
    for row, column in itertools.combinations_with_replacement(range(len(_AXES)), 2)
)
_DATES = """first_mjd_utc, last_mjd_utc,
    to_char(mjd_to_utc(first_mjd_utc) AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS') AS first_seen,
    to_char(mjd_to_utc(last_mjd_utc) AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS') AS last_seen"""
_FETCH_ROWS = 20_000


@dataclass(frozen=True)
class Selection:
    """Whole linkages that meet every criterion that is given, by any one of its values."""

    lunations: Sequence[int] = ()
    run_ids: Sequence[int | Literal["last"]] = ()
    linkage_ids: Sequence[int] = ()
    classes: Sequence[str] = ()
    unknown_only: bool = False
    max_chance: float | None = None
    candidates: bool = False  # the two-night candidates, in place of the linkages
    stations: Sequence[str] = ()

    @property
    def memberships(self) -> str:
        """SQL that joins the linkages or candidates `l`, and their members `m`."""
        return _CANDIDATE_MEMBERSHIPS if self.candidates else _MEMBERSHIPS

    @property
    def members(self) -> str:
        """The same, and their observations `o`."""
        return f"{self.memberships} {_WITH_OBSERVATIONS}"


def class_names(names: Sequence[str]) -> list[str]:
    """Those of orbit_class(), with "neo" spelt out."""
    classes = [c for name in names for c in (NEO_CLASSES if name == "neo" else [name])]
    if unknown := set(classes) - set(CLASSES):
        raise UserError(f"{min(unknown)!r} is none of the classes neo, {', '.join(CLASSES)}")
    return classes


def condition(connection: Connection, selection: Selection) -> str:
    """SQL that is true of the selected rows of `linkages l`."""
    classes = class_names(selection.classes)
    tests_of = _candidate_tests if selection.candidates else _linkage_tests
    tests = tests_of(connection, selection, classes)
    tests["l.stations && %s::text[]"] = _station_codes(connection, selection.stations)
    cursor = psycopg.ClientCursor(connection)
    chosen = [cursor.mogrify(test, [values]) for test, values in tests.items() if values]
    if selection.max_chance is not None:
        if not 0 <= selection.max_chance <= 1:
            raise UserError("--max-chance is a probability, from 0 to 1")
        chosen.append(cursor.mogrify("l.chance <= %s", [float(selection.max_chance)]))
    return " AND ".join([*chosen, "l.known_object IS NULL" if selection.unknown_only else "true"])


def _linkage_tests(
    connection: Connection, selection: Selection, classes: list[str]
) -> dict[str, Sequence[Any]]:
    return {
        "l.linkage_id = ANY(%s::bigint[])": _current_ids(connection, selection.linkage_ids),
        "l.linkage_id IN (SELECT linkage_id FROM linkage_members"
        " WHERE lunation = ANY(%s::bigint[]) AND NOT outlier)": list(map(int, selection.lunations)),
        "l.linkage_id IN (SELECT linkage_id FROM linkage_history"
        " WHERE run_id = ANY(%s::bigint[]))": _run_ids(connection, selection.run_ids),
        f"l.linkage_id IN (SELECT linkage_id FROM orbits WHERE {_CLASS} = ANY(%s))": classes,
    }  # fmt: skip


def _candidate_tests(
    connection: Connection, selection: Selection, classes: list[str]
) -> dict[str, Sequence[Any]]:
    ids = list(map(int, selection.linkage_ids))
    for wanted in ids:
        query = "SELECT status FROM two_night_candidates WHERE candidate_id = %s"
        if (status := scalar(connection, query, [wanted])) != "open":
            fate = f": it is {status}" if status else ""
            raise UserError(f"there is no candidate {wanted}{fate}")
    runs = _run_ids(connection, selection.run_ids)
    return {
        "l.linkage_id = ANY(%s::bigint[])": ids,
        "l.linkage_id IN (SELECT candidate_id FROM two_night_members"
        " WHERE lunation = ANY(%s::bigint[]))": list(map(int, selection.lunations)),
        "ARRAY[l.created_run_id, l.updated_run_id]::bigint[] && %s::bigint[]": runs,
        "l.orbit_class = ANY(%s)": classes,
    }  # fmt: skip


def _station_codes(connection: Connection, given: Sequence[str]) -> list[str]:
    """As the stations table spells them."""
    listed = {code for (code,) in connection.execute("SELECT code FROM stations")} if given else ()
    given = [given] if isinstance(given, str) else given
    codes = [code if code in listed else code.upper() for code in given]
    if unknown := [code for code in codes if code not in listed]:
        raise UserError(f"station {unknown[0]!r} is not in the stations table")
    return codes


def _run_ids(connection: Connection, runs: Sequence[int | Literal["last"]]) -> list[int]:
    ids = [int(run) for run in runs if run != "last"]
    if "last" not in runs:
        return ids
    if (last := last_run_id(connection)) is None:
        raise UserError("no run is complete yet: run `link` first")
    return [*ids, last]


def any_selected(connection: Connection, where: str, *, candidates: bool = False) -> bool:
    source = _CANDIDATES if candidates else "linkages l"
    return bool(connection.execute(f"SELECT FROM {source} WHERE {where} LIMIT 1").rowcount)


def selected_ids(connection: Connection, selection: Selection) -> set[int]:
    source = _CANDIDATES if selection.candidates else "linkages l"
    query = f"SELECT linkage_id FROM {source} WHERE {condition(connection, selection)}"
    return {linkage_id for (linkage_id,) in connection.execute(query)}


def _current_ids(connection: Connection, linkage_ids: Sequence[int]) -> list[int]:
    """The id of a linkage that was merged leads to the one that took it in."""
    rows = connection.execute(
        "SELECT id, coalesce(l.linkage_id, a.linkage_id) FROM unnest(%s::bigint[]) id"
        " LEFT JOIN linkages l ON l.linkage_id = id"
        " LEFT JOIN linkage_aliases a ON old_linkage_id = id",
        [list(map(int, linkage_ids))],
    ).fetchall()
    if missing := [wanted for wanted, current in rows if current is None]:
        raise UserError(f"there is no linkage {missing[0]}")
    return [current for _, current in rows]


@contextlib.contextmanager
def bulk_reading(connection: Connection) -> Iterator[None]:
    """A transaction for queries that return all their rows, sorted.

    All see one state, even if a run publishes meanwhile.
    """
    with one_snapshot(connection):
        connection.execute("SET LOCAL work_mem = '128MB'; SET LOCAL cursor_tuple_fraction = 1")
        # Parallel workers would only copy each row once more.
        connection.execute("SET LOCAL max_parallel_workers_per_gather = 0")
        yield


def _guarded(text: str) -> str:
    """SQL for text that no spreadsheet takes for a formula."""
    starts = ", ".join(str(ord(letter)) for letter in FORMULA_STARTS)
    return f"CASE WHEN ascii({text}) IN ({starts}) THEN '''' || {text} ELSE {text} END"


def _as_it_is(text: str) -> str:
    return text


def csv_blocks(connection: Connection, query: str) -> Blocks:
    statement = f"COPY ({query}) TO STDOUT (FORMAT csv, HEADER)"
    with contextlib.closing(received_blocks(connection, statement)) as blocks:
        yield from (block.tobytes() for block in blocks)


def observations_query(selection: Selection, where: str, *, for_spreadsheet: bool) -> str:
    """Run it after `prefer_merges`. The narrow tables are joined first, and the wide one once."""
    text = _guarded if for_spreadsheet else _as_it_is
    texts = ("band", "trksub", "trkid", "mode", "astcat")
    return f"""
        SELECT m.linkage_id, {text("o.obs_id")} AS obs_id,
               coalesce({text("o.trksub")}, m.tracklet_id::text) AS tracklet,
               o.mjd_utc, o.ra_deg, o.dec_deg, o.station,
               {text("m.known_object")} AS known_object,
               round(m.residual_ra_arcsec * 1000)::real / 1000::real AS residual_ra_arcsec,
               round(m.residual_dec_arcsec * 1000)::real / 1000::real AS residual_dec_arcsec,
               o.sigma_ra_arcsec, o.sigma_dec_arcsec, o.sigma_corr, o.mag, o.sigma_mag,
               {", ".join(f"{text(f'o.{name}')} AS {name}" for name in texts)}, o.designation,
               o.observer_x_km, o.observer_y_km, o.observer_z_km, {_UNPACKED}
        FROM (SELECT l.linkage_id, l.known_object, m.observation_id, m.lunation, m.tracklet_id,
                     m.residual_ra_arcsec, m.residual_dec_arcsec
              FROM {selection.memberships} WHERE {where} OFFSET 0) m {_WITH_OBSERVATIONS}
        ORDER BY m.linkage_id, o.mjd_utc, o.observation_id
    """


def prefer_merges(connection: Connection) -> None:
    """For this transaction. A merge reads the observations in order, where a hash would spill."""
    connection.execute("SET LOCAL enable_hashjoin = off")


def orbits_query(where: str, *, for_spreadsheet: bool) -> str:
    text = _guarded if for_spreadsheet else _as_it_is
    return f"""
        SELECT l.linkage_id, {text("known_object")} AS known_object, {_CLASS} AS orbit_class,
               epoch_mjd_tdb, a_au, q_au, e, i_deg, node_deg, argperi_deg, peri_mjd_tdb,
               mean_anomaly_deg, sigma_a_au, sigma_q_au, sigma_e, sigma_i_deg, h_mag,
               n_observations, n_nights, arc_days, rms_arcsec, chance,
               state[1] AS x_au, state[2] AS y_au, state[3] AS z_au, state[4] AS vx_au_per_day,
               state[5] AS vy_au_per_day, state[6] AS vz_au_per_day, {_UNPACKED},
               force_model, a1, a2, a3, sigma_a1, sigma_a2, sigma_a3, bound_to,
               earth_moid_au, tisserand_jupiter, pha, neo_probability, impact_probability,
               impact_probability_100d, {_DATES}, {_COVARIANCES}
        FROM linkages l JOIN orbits USING (linkage_id)
        JOIN (SELECT linkage_id, tisserand_jupiter, pha, impact_probability_100d
              FROM linkage_summary) s USING (linkage_id)
        WHERE {where} ORDER BY l.linkage_id
    """


def sampled_orbits_query(where: str) -> str:
    """A candidate has a row for each of its orbits."""
    return f"""
        SELECT l.linkage_id, sample, weight, o.orbit_class, epoch_mjd_tdb, o.a_au, o.q_au, o.e,
               o.i_deg, o.h_mag, o.distance_au, chance, neo_probability,
               state[1] AS x_au, state[2] AS y_au, state[3] AS z_au, state[4] AS vx_au_per_day,
               state[5] AS vy_au_per_day, state[6] AS vz_au_per_day,
               impact_probability, impact_probability_100d, {_DATES}
        FROM {_CANDIDATES} JOIN candidate_orbits o USING (candidate_id)
        WHERE {where} ORDER BY l.linkage_id, sample
    """


def _rows(connection: Connection, name: str, query: str, parameters: Any = None) -> Iterator[Any]:
    with connection.cursor(name) as cursor:
        cursor.itersize = _FETCH_ROWS
        yield from cursor.execute(query, parameters)


def linked_observations(
    connection: Connection,
    where: str,
    stations: Sequence[str] | None = None,
    members: str = MEMBERS,
) -> Iterator[LinkedObservation]:
    """By linkage and time. With `stations`, only theirs, and by station first."""
    columns = ", ".join(f"o.{name}" for name in LinkedObservation._fields[1:-2])
    order = "AND o.station = ANY(%s) ORDER BY o.station," if stations else "ORDER BY"
    order += f" {_ORDER}"
    query = f"""
        SELECT l.linkage_id, {columns}, sent.submission_id, sent.trksub FROM {members}
        LEFT JOIN observation_submission(o.healpix, o.station, o.mjd_utc) sent ON true
        WHERE {where} {order}
    """
    return map(
        LinkedObservation._make,
        _rows(connection, "observations", query, stations and [list(stations)]),
    )


def linked_stations(connection: Connection, where: str) -> set[str]:
    query = f"SELECT DISTINCT o.station FROM {MEMBERS} WHERE {where}"
    return {station for (station,) in connection.execute(query)}


def linked_orbits(connection: Connection, where: str) -> Iterator[LinkedOrbit]:
    query = f"""
        SELECT {", ".join(LinkedOrbit._fields)}
        FROM linkages l JOIN orbits USING (linkage_id),
        LATERAL (SELECT {_CLASS} AS orbit_class) classed,
        LATERAL (SELECT CASE WHEN l.arc_days <= 237 THEN 1 ELSE
            (SELECT n_apparitions FROM linkage_arcs a WHERE a.linkage_id = l.linkage_id) END
        ) AS arc (n_apparitions)
        WHERE {where} ORDER BY linkage_id
    """
    return map(LinkedOrbit._make, _rows(connection, "orbits", query))
