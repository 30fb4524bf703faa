"""Editing linkages by hand, and following what was submitted."""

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
    from heliolinc_db.store.linkages.submissions import SubmittedLink

ACTIONS = ("add", "remove", "join", "split", "check")


class Curation(Session):
    def edit(
        self,
        action: Literal["add", "remove", "join", "split", "check"],
        linkage_id: int,
        reason: str,
        *,
        tracklets: Iterable[int | str] = (),
        observations: Iterable[int] = (),
        other_linkage_id: int | None = None,
        force: bool = False,
        by: str | None = None,
    ) -> Edit:
        """Change a linkage, and fit it at once. What does not fit is refused unless it is forced.

        Tracklets go by their ids, or by their names as text. `join` takes `other_linkage_id`. `by`
        is recorded in place of the database's role.
        """
        from heliolinc_db.store.linkages.edits import Request

        if action not in ACTIONS:
            raise UserError(f"the action is {action!r}, and must be one of {', '.join(ACTIONS)}")
        chosen = [tracklets] if isinstance(tracklets, str) else tracklets
        named = tuple(one if isinstance(one, str) else int(one) for one in chosen)
        ids = named, tuple(map(int, observations))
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

    def ledger(self, status: str | None = None) -> Table:
        """Each link that was exported for the MPC; or those sent, taken, refused or returned."""
        from heliolinc_db.store.linkages.submissions import links_query

        return self.query(*links_query(status))

    def record_refusal(
        self,
        target: int | str,
        reason: str,
        *,
        submission: int | None = None,
        by: str | None = None,
    ) -> SubmittedLink:
        """The MPC refused the latest link of a linkage, a candidate or a designation."""
        from heliolinc_db.store.linkages.submissions import record_answer

        answer = reason, None, submission, by
        return self._run(
            lambda connection: record_answer(connection, str(target), "refused", *answer)
        )

    def record_acceptance(
        self,
        target: int | str,
        designation: str | None = None,
        reason: str = "the MPC said so",
        *,
        submission: int | None = None,
        by: str | None = None,
    ) -> SubmittedLink:
        """The MPC took that link, under a designation that may be packed."""
        from heliolinc_db.store.linkages.submissions import record_answer

        answer = reason, designation, submission, by
        return self._run(
            lambda connection: record_answer(connection, str(target), "taken", *answer)
        )

    def _edit(self, request: Request) -> Edit:
        from heliolinc_db.jobs.curation.edit import edit

        return self._run(lambda connection: edit(connection, request))
