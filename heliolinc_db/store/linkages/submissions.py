"""The MPC's verdicts, and the ledger of what was exported for submission."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from heliolinc_db.store.core.connection import LEDGER_LOCK, Connection, releasing, scalar
from heliolinc_db.store.linkages.exports import MEMBERS
from heliolinc_db.store.observations.files import storable


class Verdict(NamedTuple):
    linkage_id: int
    accepted: bool
    submitted: bool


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
        "SELECT linkage_id, accepted, submission_id IS NOT NULL"
        f" FROM linkages l JOIN mpc_acceptance USING (linkage_id) WHERE {where}"
        " ORDER BY l.chance, linkage_id"
    )
    return [Verdict(*row) for row in rows]


def record_submission(
    connection: Connection,
    path: Path | None,
    document: str,
    linkage_ids: Sequence[int],
    *,
    pending: bool,
) -> int:
    submission_id = scalar(
        connection,
        "INSERT INTO submissions (path, document, pending) VALUES (%s, %s, %s)"
        " RETURNING submission_id",
        [path and storable(str(path.absolute())), document, pending],
    )
    connection.execute(
        "INSERT INTO submitted_observations"
        " (observation_id, healpix, mjd_utc, station, linkage_id, submission_id)"
        " SELECT o.observation_id, o.healpix, o.mjd_utc, o.station, l.linkage_id, %s"
        f" FROM {MEMBERS} WHERE l.linkage_id = ANY(%s::bigint[])",
        [submission_id, list(linkage_ids)],
    )
    return int(submission_id)


def forget_submissions(connection: Connection, submission_ids: Sequence[int]) -> None:
    connection.execute(
        "DELETE FROM submissions WHERE submission_id = ANY(%s)", [list(submission_ids)]
    )
