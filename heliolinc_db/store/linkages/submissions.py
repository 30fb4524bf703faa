"""The MPC's verdicts, and the ledger of what was exported for submission."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal, NamedTuple

import psycopg
from psycopg.rows import class_row
from psycopg.types.json import Jsonb

from heliolinc_db.errors import UserError
from heliolinc_db.formats.mpc.identifications import Link, keyed
from heliolinc_db.ragged import Ints
from heliolinc_db.store.core.connection import LEDGER_LOCK, Connection, releasing, scalar
from heliolinc_db.store.core.ranges import array_literal
from heliolinc_db.store.observations.files import storable

SINGLE_ENDS = "arc starts and ends with a single detection"
"""The reason in mpc_acceptance that trimming can remove."""
STATUSES = ("sent", "taken", "refused", "returned")
STANDING = STATUSES[:2]
"""The statuses of a link whose tracklets are not to be named again."""
_INSERT_OBSERVATIONS = """
    INSERT INTO submitted_observations
        (observation_id, healpix, mjd_utc, station, linkage_id, submission_id, trksub)
"""
_OF_NAMED = ("observation_id", "night", "linkage_id")


class Verdict(NamedTuple):
    """Of the view mpc_acceptance."""

    linkage_id: int
    reason: str | None
    submitted: bool
    link_type: str
    status: str | None
    n_unsent_tracklets: int | None
    duplicate_ids: list[int]

    @property
    def stands(self) -> bool:
        return self.status in STANDING


@dataclass(frozen=True)
class SubmittedLink:
    """A row of the table submitted_links."""

    link_id: int
    submission_id: int
    link: str
    linkage_id: int | None
    designations: list[str]
    status: str
    designation: str | None
    reason: str | None

    def __str__(self) -> str:
        named = f" as {self.designation}" if self.designation else ""
        return f"{self.link} of submission {self.submission_id} is recorded as {self.status}{named}"


class Tracklet(NamedTuple):
    observation_ids: list[int]
    first_mjd_utc: float
    last_mjd_utc: float
    designation: str | None
    status: str | None


class Batch(NamedTuple):
    submission_id: int
    path: str
    document: str
    linkage_ids: list[int | None]


@contextlib.contextmanager
def sole_exporter(connection: Connection) -> Iterator[None]:
    """So that no two exports take one linkage, and a pending batch is no live export's."""
    connection.execute("SELECT pg_advisory_lock(%s)", [LEDGER_LOCK])
    with releasing(connection, LEDGER_LOCK):
        yield


def pending_batches(connection: Connection) -> list[Batch]:
    rows = connection.execute(
        "SELECT submission_id, path, document::text,"
        " ARRAY(SELECT coalesce(current_linkage_id(linkage_id), linkage_id)"
        "       FROM submitted_links k WHERE k.submission_id = s.submission_id)"
        " FROM submissions s WHERE pending ORDER BY submission_id"
    )
    return [Batch(*row) for row in rows]


def move_batch(connection: Connection, submission_id: int, path: Path) -> None:
    connection.execute(
        "UPDATE submissions SET path = %s WHERE submission_id = %s",
        [storable(str(path.absolute())), submission_id],
    )


def mark_written(connection: Connection, submission_id: int) -> None:
    connection.execute(
        "UPDATE submissions SET pending = false WHERE submission_id = %s", [submission_id]
    )


def verdicts(connection: Connection, where: str) -> list[Verdict]:
    """The linkages least likely to be chance come first."""
    rows = connection.execute(
        "SELECT linkage_id, reason, submission_id IS NOT NULL OR mpc_status IS NOT NULL,"
        " link_type, mpc_status, n_unsent_tracklets, duplicate_observation_ids"
        f" FROM linkages l JOIN mpc_acceptance USING (linkage_id) WHERE {where}"
        " ORDER BY l.chance, linkage_id"
    )
    return [Verdict(*row) for row in rows]


def tracklets(connection: Connection, linkage_id: int) -> list[Tracklet]:
    """As the MPC sees them, in order of time, and with no near duplicates."""
    rows = connection.execute(
        "SELECT t.observation_ids, t.first_mjd_utc, t.last_mjd_utc, designation, status"
        " FROM linkages l, duplicate_observations(l.cluster_id) twins,"
        " link_tracklets(l.cluster_id, twins.observation_ids) t WHERE linkage_id = %s ORDER BY 2",
        [linkage_id],
    )
    return [Tracklet(*row) for row in rows]


def reason_against(
    connection: Connection, linkage_id: int, left_out: Sequence[int], refit: Mapping[str, float]
) -> str | None:
    """The first rule that a linkage would break without these observations, and with this fit."""
    values = {name: value if math.isfinite(value) else None for name, value in refit.items()}
    query = "SELECT reason FROM mpc_verdict(%s::bigint, %s::bigint[], %s)"
    return scalar(connection, query, [linkage_id, list(left_out), Jsonb(values)])


def record_observations(
    connection: Connection, path: Path | None, document: str, names: Mapping[int, str | None]
) -> None:
    """`names` has the id of each linked observation in the batch, with any name that it got."""
    submission_id = _record_batch(connection, "observations", path, document, pending=False)
    connection.execute(
        f"""
        {_INSERT_OBSERVATIONS}
        SELECT observation_id, healpix, mjd_utc, station, linkage_id, %s, name
        FROM unnest(%s::bigint[], %s::text[]) sent (observation_id, name)
        JOIN memberships USING (observation_id) JOIN observations USING (observation_id, lunation)
        """,
        [submission_id, list(names), list(names.values())],
    )


def record_links(
    connection: Connection,
    path: Path | None,
    document: str,
    links: Sequence[Link],
    *,
    pending: bool,
) -> int:
    submission_id = _record_batch(connection, "identifications", path, document, pending=pending)
    connection.cursor().executemany(
        "INSERT INTO submitted_links (submission_id, link, linkage_id, designations, probability)"
        " VALUES (%s, %s, %s, %s::text[], %s)",
        [
            [
                submission_id,
                key,
                one.linkage_id,
                one.content.get("designations", []),
                one.probability,
            ]
            for key, one in keyed(links).items()
        ],
    )
    rows = [row for one in links for row in one.observations]
    connection.execute(
        f"{_INSERT_OBSERVATIONS} SELECT id, healpix, mjd_utc, station, linkage, %s, NULL"
        " FROM unnest(%s::bigint[], %s::integer[], %s::bigint[]) sent (id, its_night, linkage),"
        " observation_by_id(id, lunation_of_night(its_night))",
        [submission_id, *([getattr(row, name) for row in rows] for name in _OF_NAMED)],
    )
    return submission_id


def _record_batch(
    connection: Connection,
    kind: Literal["identifications", "observations"],
    path: Path | None,
    document: str,
    *,
    pending: bool,
) -> int:
    return scalar(
        connection,
        "INSERT INTO submissions (kind, path, document, pending) VALUES (%s, %s, %s, %s)"
        " RETURNING submission_id",
        [kind, path and storable(str(path.absolute())), document, pending],
    )


def repeatable_links(connection: Connection) -> list[dict[str, Any]]:
    """The JSON of the links that came to nothing, and of those that joined designations."""
    query = """
        SELECT document -> 'links' -> link
        FROM submitted_links JOIN submissions USING (submission_id)
        WHERE status <> ALL(%s) OR cardinality(designations) > 1
    """
    return [content or {} for (content,) in connection.execute(query, [list(STANDING)])]


def forget_submissions(connection: Connection, submission_ids: Sequence[int]) -> None:
    connection.execute(
        "DELETE FROM submissions WHERE submission_id = ANY(%s)", [list(submission_ids)]
    )


def links_query(status: str | None) -> tuple[str, list[str | None]]:
    if status not in (None, *STATUSES):
        raise UserError(f"the status is {status!r}, and must be one of {', '.join(STATUSES)}")
    query = """
        SELECT link_id, submission_id, link, exported_at, path, linkage_id,
               array_to_string(designations, ' ') AS designations, probability, status,
               designation, unpack_designation(designation) AS designation_unpacked, reason,
               decided_by, decided_at
        FROM submitted_links JOIN submissions USING (submission_id)
        WHERE status = %s IS NOT false ORDER BY link_id
    """
    return query, [status]


def record_answer(
    connection: Connection,
    target: str,
    status: Literal["taken", "refused"],
    reason: str,
    designation: str | None,
    submission_id: int | None,
    made_by: str | None,
) -> SubmittedLink:
    """`target` is the id of a linkage or a candidate, or a designation that the link named."""
    values = [target, status, reason, designation, submission_id, made_by]
    try:
        link_id = scalar(
            connection, "SELECT record_answer(%s, %s, %s, %s, %s::integer, %s)", values
        )
    except psycopg.DataError as error:
        raise UserError(error.diag.message_primary or str(error)) from None
    columns = ", ".join(field.name for field in fields(SubmittedLink))
    query = f"SELECT {columns} FROM submitted_links WHERE link_id = %s"
    (link,) = connection.cursor(row_factory=class_row(SubmittedLink)).execute(query, [link_id])
    return link


def follow_departures(
    connection: Connection,
    gone: Ints,
    reason: Literal["left", "identified"],
    designations: Sequence[str | None],
    back: Ints,
) -> dict[str, int]:
    """How many links this shows to be taken or returned. `designations` may be empty."""
    if not scalar(connection, "SELECT EXISTS (SELECT FROM submitted_links)"):
        return {}
    query = "SELECT * FROM follow_departures(%s::bigint[], %s, %s::text[], %s::bigint[])"
    values = [array_literal(gone), reason, list(designations), array_literal(back)]
    return dict(connection.execute(query, values).fetchall())


def spare_kept_clusters(connection: Connection, were_stale: Ints, touched: Ints) -> None:
    """A cluster is not stale if all that has happened to it is that its observations were kept."""
    if scalar(connection, "SELECT EXISTS (SELECT FROM departures WHERE is_kept)"):
        connection.execute(
            """
            DELETE FROM stale_clusters WHERE cluster_id IN (
                SELECT cluster_id FROM unnest(%s::bigint[]) AS observation_id
                JOIN memberships USING (observation_id) JOIN linkages USING (linkage_id)
                LEFT JOIN departures USING (observation_id)
                GROUP BY cluster_id HAVING bool_and(is_kept IS true)
                EXCEPT SELECT unnest(%s::bigint[]))
            """,
            [array_literal(touched), array_literal(were_stale)],
        )


def release_departures(connection: Connection) -> None:
    connection.execute("SELECT release_departures()")


def follow_catalog(connection: Connection) -> int:
    """How many links the catalogue shows to be taken."""
    return scalar(connection, "SELECT follow_catalog()")
