"""The MPC's verdicts, and the ledger of what was exported for submission."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from psycopg.types.json import Jsonb

from heliolinc_db.store.core.connection import LEDGER_LOCK, Connection, releasing, scalar
from heliolinc_db.store.linkages.exports import MEMBERS
from heliolinc_db.store.observations.files import storable

SINGLE_ENDS = "arc starts and ends with a single detection"
"""The reason in mpc_acceptance that trimming can remove."""


class Verdict(NamedTuple):
    linkage_id: int
    reason: str | None
    submitted: bool


class Tracklet(NamedTuple):
    observation_ids: list[int]
    first_mjd_utc: float
    last_mjd_utc: float


class Batch(NamedTuple):
    submission_id: int
    path: str
    document: str
    linkage_ids: list[int]


@contextlib.contextmanager
def sole_exporter(connection: Connection) -> Iterator[None]:
    """So that no two exports take one linkage, and a pending batch is no live export's."""
    connection.execute("SELECT pg_advisory_lock(%s)", [LEDGER_LOCK])
    with releasing(connection, LEDGER_LOCK):
        yield


def pending_batches(connection: Connection) -> list[Batch]:
    rows = connection.execute(
        "SELECT submission_id, path, document::text,"
        " ARRAY(SELECT DISTINCT coalesce(current_linkage_id(linkage_id), linkage_id)"
        "       FROM submitted_observations o WHERE o.submission_id = s.submission_id)"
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
        "SELECT linkage_id, reason, submission_id IS NOT NULL"
        f" FROM linkages l JOIN mpc_acceptance USING (linkage_id) WHERE {where}"
        " ORDER BY l.chance, linkage_id"
    )
    return [Verdict(*row) for row in rows]


def tracklets(connection: Connection, linkage_id: int) -> list[Tracklet]:
    """As the MPC sees them, in order of time."""
    rows = connection.execute(
        "SELECT t.observation_ids, t.first_mjd_utc, t.last_mjd_utc"
        " FROM linkages l, mpc_tracklets(l.cluster_id) t WHERE linkage_id = %s ORDER BY 2",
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


def record_submission(
    connection: Connection,
    kind: Literal["identifications", "observations"],
    path: Path | None,
    document: str,
    names: Mapping[int, str | None],
    *,
    pending: bool = False,
) -> int:
    """`names` has the id of each linked observation in the batch, with any name that it got."""
    submission_id = scalar(
        connection,
        "INSERT INTO submissions (kind, path, document, pending) VALUES (%s, %s, %s, %s)"
        " RETURNING submission_id",
        [kind, path and storable(str(path.absolute())), document, pending],
    )
    connection.execute(
        "INSERT INTO submitted_observations"
        " (observation_id, healpix, mjd_utc, station, linkage_id, submission_id, trksub)"
        " SELECT o.observation_id, o.healpix, o.mjd_utc, o.station, l.linkage_id, %s, sent.name"
        f" FROM {MEMBERS} JOIN unnest(%s::bigint[], %s::text[]) sent (id, name)"
        " ON sent.id = m.observation_id",
        [submission_id, list(names), list(names.values())],
    )
    return int(submission_id)


def forget_submissions(connection: Connection, submission_ids: Sequence[int]) -> None:
    connection.execute(
        "DELETE FROM submissions WHERE submission_id = ANY(%s)", [list(submission_ids)]
    )
