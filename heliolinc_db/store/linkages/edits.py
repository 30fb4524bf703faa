"""Analysts' edits of linkages: asking for them, and recording what came of them."""

from dataclasses import dataclass, fields

import numpy as np
import psycopg
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.ragged import Ints
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.core.ranges import array_literal, read_by_id
from heliolinc_db.store.linkages.publishing import successors
from heliolinc_db.store.runs.members import Members, read_members


@dataclass(frozen=True)
class Request:
    action: str
    linkage_id: int | None
    reason: str
    force: bool = False
    tracklet_ids: tuple[int, ...] = ()
    observation_ids: tuple[int, ...] = ()
    other_linkage_id: int | None = None
    undoes_edit_id: int | None = None
    made_by: str | None = None


@dataclass(frozen=True)
class Edit:
    """A row of the table edits."""

    edit_id: int
    action: str
    linkage_id: int
    other_linkage_id: int | None
    observation_ids: list[int]
    undoes_edit_id: int | None
    forced: bool
    reason: str
    made_by: str
    status: str
    outcome: str | None

    def __str__(self) -> str:
        return f"edit {self.edit_id} was {self.status}: {self.outcome}"


_COLUMNS = ", ".join(field.name for field in fields(Edit))


def request_edit(connection: Connection, request: Request) -> int:
    query = """
        SELECT request_edit(%s, %s::bigint, %s, %s, %s::bigint[], %s::bigint[], %s::bigint,
                            %s::integer, %s)
    """
    values = [list(one) if isinstance(one, tuple) else one for one in vars(request).values()]
    try:
        return scalar(connection, query, values)
    except psycopg.DataError as error:
        raise UserError(error.diag.message_primary or str(error)) from None


def read_edit(connection: Connection, edit_id: int) -> Edit:
    (row,) = connection.execute(f"SELECT {_COLUMNS} FROM edits WHERE edit_id = %s", [edit_id])
    return Edit(*row)


def pending_edits(connection: Connection) -> list[Edit]:
    query = f"SELECT {_COLUMNS} FROM edits WHERE status = 'pending' ORDER BY edit_id"
    return [Edit(*row) for row in connection.execute(query)]


def record_outcome(connection: Connection, edit: Edit, run_id: int | None) -> None:
    connection.execute(
        """
        UPDATE edits SET (status, outcome, linkage_id, other_linkage_id, observation_ids, run_id)
            = (%(status)s, %(outcome)s, %(linkage_id)s, %(other_linkage_id)s,
               %(observation_ids)s::bigint[], %(run_id)s)
        WHERE edit_id = %(edit_id)s
        """,
        vars(edit) | {"run_id": run_id},
    )
    if edit.status == "applied":
        query = "UPDATE edits SET status = 'undone' WHERE edit_id = %s"
        connection.execute(query, [edit.undoes_edit_id])


def last_edit_id(connection: Connection, linkage_ids: list[int]) -> int | None:
    query = "SELECT max(last_edit_id) FROM curated_linkages WHERE linkage_id = ANY(%s::bigint[])"
    return scalar(connection, query, [linkage_ids])


def current_linkage(connection: Connection, linkage_id: int | None) -> tuple[int, int] | None:
    """The id that it has today, through any merges, and its cluster."""
    query = "SELECT linkage_id, cluster_id FROM linkages WHERE linkage_id = current_linkage_id(%s)"
    return connection.execute(query, [linkage_id]).fetchone()


def located(connection: Connection, observation_ids: Ints) -> Members:
    """With their lunations, and the linkage that holds each, or -1."""
    query = """
        SELECT observation_id, o.lunation, coalesce(linkage_id, -1) AS linkage_id
        FROM observations o LEFT JOIN memberships USING (observation_id)
        WHERE observation_id = ANY(%s::bigint[]) ORDER BY 1
    """
    dtype = [("observation_id", "i8"), ("lunation", "i4"), ("linkage_id", "i8")]
    return copy_out(connection, query, dtype, [array_literal(observation_ids)])


def corrected_members(connection: Connection, cluster_id: int) -> Ints:
    """A cluster's observations in order, each replaced by its correction if it has one."""
    members = read_members(connection, np.array([cluster_id]))["observation_id"]
    return np.unique(successors(connection, members))


def read_fitted(connection: Connection, cluster_ids: Ints) -> NDArray[np.void]:
    """The members of clusters, and which of them are outliers."""
    dtype = np.dtype([("cluster_id", "i8"), ("observation_id", "i8"), ("outlier", "?")])
    return read_by_id(connection, "cluster_members", "cluster_id", cluster_ids, dtype)


def departing_curated(connection: Connection, run_id: int) -> NDArray[np.void]:
    """The curated linkages whose clusters a run has dropped."""
    query = """
        SELECT linkage_id, cluster_id FROM curated_linkages JOIN linkages USING (linkage_id)
        JOIN run_changes USING (cluster_id) WHERE run_id = %s AND NOT added ORDER BY 1
    """
    return copy_out(connection, query, [("linkage_id", "i8"), ("cluster_id", "i8")], [run_id])


def removed_from(connection: Connection, linkage_id: int) -> Ints:
    query = """
        SELECT unnest(observation_ids) AS observation_id FROM edits
        WHERE status = 'applied' AND action = 'remove' AND current_linkage_id(linkage_id) = %s
    """
    return copy_out(connection, query, [("observation_id", "i8")], [linkage_id])["observation_id"]


def drop_alias(connection: Connection, linkage_id: int) -> None:
    connection.execute("DELETE FROM linkage_aliases WHERE old_linkage_id = %s", [linkage_id])


def search_again(connection: Connection, observation_ids: Ints) -> None:
    """Have the next run search the nights of these observations."""
    query = """
        UPDATE nights SET revision = DEFAULT WHERE (station, night) IN (
            SELECT station, night FROM observations WHERE observation_id = ANY(%s::bigint[]))
    """
    connection.execute(query, [array_literal(observation_ids)])


def begin_run(connection: Connection, edit_id: int, code_version: str) -> int:
    """A run that searches nothing. It has the settings and the revision of the last that did."""
    query = """
        INSERT INTO runs (preset, parameters, code_version, after_revision, revision)
        SELECT preset, parameters || jsonb_build_object('edit_id', %s), %s, revision, revision
        FROM runs WHERE status = 'complete' ORDER BY run_id DESC LIMIT 1 RETURNING run_id
    """
    return scalar(connection, query, [edit_id, code_version])
