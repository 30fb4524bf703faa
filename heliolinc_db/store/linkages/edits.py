"""Analysts' edits of linkages: asking for them, and recording what came of them."""

from dataclasses import dataclass, fields, replace

import numpy as np
import psycopg
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.ragged import Ints
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.core.ranges import array_literal, read_by_id
from heliolinc_db.store.linkages.publishing import RETRACTED, successors
from heliolinc_db.store.observations.neighbours import members_of, tracklets_called
from heliolinc_db.store.runs.members import Members, read_members


@dataclass(frozen=True)
class Request:
    action: str
    linkage_id: int | None
    reason: str
    force: bool = False
    tracklets: tuple[int | str, ...] = ()  # ids or names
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
    try:
        ids = tuple(_tracklet_id(connection, request, one) for one in request.tracklets)
        given = vars(replace(request, tracklets=ids)).values()
        values = [list(one) if isinstance(one, tuple) else one for one in given]
        return scalar(connection, query, values)
    except psycopg.DataError as error:
        raise UserError(error.diag.message_primary or str(error)) from None


def _tracklet_id(connection: Connection, request: Request, given: int | str) -> int:
    """Observers use a name again. Only what is to be added is looked for outside the linkage."""
    if isinstance(given, int):
        return given
    members = members_of(connection, tracklets_called(connection, given))
    own_id, _ = current_linkage(connection, request.linkage_id) or (0, 0)
    meant = (members["linkage_id"] == own_id) != (request.action == "add")
    ids = np.unique(members["tracklet_id"][meant if meant.any() else ~meant]).tolist()
    if len(ids) > 1:
        listed = ", ".join(map(str, ids[:10])) + ", ..." * (len(ids) > 10)
        raise UserError(f"{len(ids)} tracklets are named {given!r}: give one's id ({listed})")
    if not ids:
        raise UserError(f"there is no tracklet {given!r}")
    return int(ids[0])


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


def unsettled_curated(connection: Connection, run_id: int) -> NDArray[np.void]:
    """The curated linkages whose clusters a run has dropped, and those that it could revive."""
    query = f"""
        SELECT linkage_id, cluster_id, true AS lives FROM curated_linkages
        JOIN linkages USING (linkage_id) JOIN run_changes USING (cluster_id)
        WHERE run_id = %s AND NOT added
        UNION ALL
        SELECT *, false FROM ({RETRACTED}) AS retracted WHERE linkage_id IN (
            SELECT unnest(ARRAY[linkage_id, other_linkage_id]) FROM edits
            WHERE status = 'applied' AND action <> 'undo')
        ORDER BY 1
    """
    dtype = [("linkage_id", "i8"), ("cluster_id", "i8"), ("lives", "?")]
    return copy_out(connection, query, dtype, [run_id])


def cancel_departure(connection: Connection, run_id: int, cluster_id: int) -> None:
    """A linkage keeps the cluster that the run has dropped."""
    query = "DELETE FROM run_changes WHERE run_id = %s AND cluster_id = %s AND NOT added"
    connection.execute(query, [run_id, cluster_id])


def removed_from(connection: Connection, linkage_id: int) -> Ints:
    """What was removed or split from it and not put back, through any corrections."""
    query = """
        SELECT unnest(observation_ids) AS observation_id,
               action IN ('remove', 'split') AS is_removal
        FROM edits WHERE status = 'applied' AND action <> 'undo'
          AND %(id)s IN (linkage_id, current_linkage_id(linkage_id))
        ORDER BY edit_id DESC
    """
    dtype = [("observation_id", "i8"), ("is_removal", "?")]
    moves = copy_out(connection, query, dtype, {"id": linkage_id})
    ids, latest = np.unique(successors(connection, moves["observation_id"]), return_index=True)
    return ids[moves["is_removal"][latest]]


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
