"""The links of the identities that `catalog identify` has proposed."""

from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import replace

from heliolinc_db.formats.linked import LinkedObservation
from heliolinc_db.formats.mpc import identifications
from heliolinc_db.formats.mpc.identifications import Link
from heliolinc_db.jobs.export.links import Exported, Rules, grouped, note_duplicates
from heliolinc_db.store.catalog.identities import Proposal, read_proposals
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import exports
from heliolinc_db.store.linkages.exports import Selection
from heliolinc_db.store.linkages.two_nights import LAST_LINKAGE_ID

MOST_CHANCE = 0.001  # that a proposal is wrong, unless the selection says otherwise


def proposed_linkages(connection: Connection) -> set[int | None]:
    """Those that are to go to the MPC as catalogue objects, and so not as new ones."""
    proposals = read_proposals(connection, 1 - MOST_CHANCE)
    return {one.linkage_id for one in proposals if not (one.reason or one.submitted)}


class ProposalLinks:
    """Those that are due, the surest first. A body that is several objects has one link."""

    def __init__(
        self, connection: Connection, selection: Selection, rules: Rules, result: Exported
    ) -> None:
        self._connection = connection
        self._result = result
        chance = MOST_CHANCE if selection.max_chance is None else selection.max_chance
        selected = _selected(connection, selection)
        due = defaultdict(list)
        for one in read_proposals(connection, 1 - chance):
            if selected is not None and one.linkage_id not in selected:
                continue
            if one.submitted and not rules.again:
                result.n_submitted_before += 1
            elif one.reason and not rules.include_failing:
                result.n_failing += 1
            else:
                due[one.linkage_id or tuple(one.designations)].append(one)
        self._due: list[list[Proposal]] = list(due.values())

    def __len__(self) -> int:
        return len(self._due)

    def make(self, start: int, stop: int) -> list[Link]:
        chosen = self._due[start:stop]
        members = self._members([best.linkage_id for best, *_ in chosen if best.linkage_id])
        links = []
        for proposals in chosen:
            best = proposals[0]
            rows = members.get(best.linkage_id or 0, [])
            named = [row for row in rows if row.observation_id not in best.duplicate_ids]
            note_duplicates(self._result, [row for row in rows if row not in named])
            designations = [name for one in proposals for name in one.designations]
            content = identifications.link(designations, named, best.orbit)
            links.append(Link(best.linkage_id, content, named, proposals[-1].probability))
        return links

    def _members(self, ids: Sequence[int]) -> dict[int, list[LinkedObservation]]:
        members: dict[int, list[LinkedObservation]] = {}
        for candidates in (False, True):
            if some := [one for one in ids if (one > LAST_LINKAGE_ID) == candidates]:
                selection = Selection(linkage_ids=some, candidates=candidates)
                where = exports.condition(self._connection, selection)
                rows = exports.linked_observations(self._connection, where, None, selection.members)
                members |= grouped(rows)
        return members


def _selected(connection: Connection, selection: Selection) -> Container[int | None] | None:
    """None if nothing narrows the export, which then takes pairs of catalogue objects too."""
    exports.condition(connection, selection)  # It checks the chance.
    rest = replace(selection, max_chance=None)
    if not any(vars(rest).values()):
        return None
    return exports.selected_ids(connection, rest)
