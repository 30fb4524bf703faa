"""Editing linkages by hand."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

from heliolinc_db.api.session import Session
from heliolinc_db.errors import UserError

if TYPE_CHECKING:
    from astropy.table import Table

    from heliolinc_db.jobs.curation.compare import Columns
    from heliolinc_db.store.core.connection import Connection
    from heliolinc_db.store.linkages.edits import Edit, Request

ACTIONS = ("add", "remove", "join", "split", "check")


class Curation(Session):
    def edit(
        self,
        action: Literal["add", "remove", "join", "split", "check"],
        linkage_id: int,
        reason: str,
        *,
        tracklets: Iterable[int] = (),
        observations: Iterable[int] = (),
        other_linkage_id: int | None = None,
        force: bool = False,
        by: str | None = None,
    ) -> Edit:
        """Change a linkage, and fit it at once. What does not fit is refused unless it is forced.

        `join` takes `other_linkage_id`. `by` is recorded in place of the database's role.
        """
        from heliolinc_db.store.linkages.edits import Request

        if action not in ACTIONS:
            raise UserError(f"the action is {action!r}, and must be one of {', '.join(ACTIONS)}")
        ids = tuple(map(int, tracklets)), tuple(map(int, observations))
        other = None if other_linkage_id is None else int(other_linkage_id)
        return self._edit(Request(action, int(linkage_id), reason, force, *ids, other, made_by=by))

    def undo_edit(self, edit_id: int, reason: str, *, by: str | None = None) -> Edit:
        """Undo the latest edit of a linkage."""
        from heliolinc_db.store.linkages.edits import Request

        return self._edit(Request("undo", None, reason, undoes_edit_id=int(edit_id), made_by=by))

    def apply_edits(self) -> list[Edit]:
        """Fit the edits that were asked for in SQL. Each is returned as applied or refused."""
        from heliolinc_db.jobs.curation.edit import apply_edits

        return self._run(apply_edits)

    def compare(
        self,
        target: int | str,
        tracklets: Iterable[str | int] = (),
        *,
        sigmas: float = 5.0,
        either: bool = False,
    ) -> Table:
        """Weigh tracklets against a `target` as `predict` takes it; or list all that nearly fit."""
        from heliolinc_db.jobs.curation.compare import compare
        from heliolinc_db.jobs.exposures.precovery import stored_target

        names = list(map(str, tracklets))

        def job(connection: Connection) -> Columns:
            body, _ = stored_target(connection, target, either=either)
            return compare(connection, body, names, sigmas)

        return self._timed_table(job)

    def _edit(self, request: Request) -> Edit:
        from heliolinc_db.jobs.curation.edit import edit

        return self._run(lambda connection: edit(connection, request))
