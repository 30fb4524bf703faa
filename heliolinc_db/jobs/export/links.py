"""Which linkages are due to go to the MPC, and what the link of each names.

A link leaves out near duplicates, and the tracklets that an earlier link has sent. It names the
designation under which the MPC took those in their place.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from heliolinc_db.formats.linked import HELD_NAME, LinkedObservation
from heliolinc_db.formats.mpc import identifications
from heliolinc_db.formats.mpc.identifications import MOST_LINKS, Link
from heliolinc_db.formats.tables.dates import mjd_to_iso
from heliolinc_db.jobs.export.trimming import Trim, trim_an_end
from heliolinc_db.progress import log
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import exports, submissions
from heliolinc_db.store.linkages.exports import Selection
from heliolinc_db.store.linkages.submissions import SINGLE_ENDS, Verdict


@dataclass
class Exported:
    paths: list[Path] = field(default_factory=list)
    n_links: int = 0
    n_failing: int = 0
    n_submitted_before: int = 0
    n_waiting: int = 0
    """Those beyond the limit, which the next export takes."""
    n_unnamed: int = 0
    """Links with observations that came with no name, and so go by the linkage's."""
    n_single_ends: int = 0
    """Of the failing, those whose arcs start and end with a single detection."""
    trimmed: dict[int, list[str]] = field(default_factory=dict)
    """By linkage, the obs_id of each detection that its link leaves out."""
    duplicates: dict[int, list[str]] = field(default_factory=dict)
    """By linkage, the name of each near-duplicate tracklet that its link leaves out."""
    n_extensions: int = 0
    """Links that add to an earlier one."""
    n_undesignated: int = 0
    """Of those submitted before, the ones whose new tracklets wait for the MPC's designation."""
    n_proposed: int = 0
    """Linkages that are left out because they are proposed as lost objects."""


@dataclass(frozen=True)
class Rules:
    include_failing: bool = False
    trim_ends: bool = False
    again: bool = False
    proposals: bool = False  # the proposed identifications, in place of the linkages


class LinkageLinks:
    """The links of the linkages that are due, the surest first. `result` counts the others."""

    def __init__(
        self, connection: Connection, verdicts: Sequence[Verdict], rules: Rules, result: Exported
    ) -> None:
        self._connection = connection
        self._rules = rules
        self._result = result
        self._trims: dict[int, Trim] = {}
        due = [one for one in verdicts if self._has_news(one) and self._passes(one)]
        repeated = set() if rules.again else self._repeated([one for one in due if one.status])
        result.n_submitted_before += len(repeated)
        self._due = [one for one in due if one.linkage_id not in repeated]

    def __len__(self) -> int:
        return len(self._due)

    def make(self, start: int, stop: int) -> list[Link]:
        """In the order of their linkages. It says what each leaves out."""
        result = self._result
        links = []
        for verdict, link, left_out in self._links(self._due[start:stop]):
            links.append(link)
            result.n_extensions += verdict.stands and not self._rules.again
            note_duplicates(
                result, [r for r in left_out if r.observation_id in verdict.duplicate_ids]
            )
            trim = self._trims.get(verdict.linkage_id)
            for row in (r for r in left_out if trim and r.observation_id in trim.observation_ids):
                result.trimmed.setdefault(row.linkage_id, []).append(row.obs_id)
                said = "linkage %d: trimmed the single detection %r (%s, %s)"
                log.warning(said, row.linkage_id, row.obs_id, row.station, mjd_to_iso(row.mjd_utc))
        return links

    def _has_news(self, one: Verdict) -> bool:
        if not one.submitted or (self._rules.again and one.status != "taken"):
            return True
        is_grown = bool(one.n_unsent_tracklets)
        waits = is_grown and one.stands and one.link_type == "ITF-to-ITF"
        if (is_grown and not waits) or (one.status and one.link_type == "DES-to-DES"):
            return True
        self._result.n_submitted_before += 1
        self._result.n_undesignated += waits
        return False

    def _passes(self, one: Verdict) -> bool:
        may_trim = self._rules.trim_ends and one.reason == SINGLE_ENDS
        if may_trim and (trim := trim_an_end(self._connection, one.linkage_id)):
            self._trims[one.linkage_id] = trim
        elif one.reason and not self._rules.include_failing:
            self._result.n_failing += 1
            self._result.n_single_ends += one.reason == SINGLE_ENDS
            return False
        return True

    def _repeated(self, verdicts: Sequence[Verdict]) -> set[int | None]:
        """The linkages whose links would tell the MPC nothing that it has not been told."""
        earlier = submissions.repeatable_links(self._connection) if verdicts else []
        return {
            link.linkage_id
            for start in range(0, len(verdicts), MOST_LINKS)
            for _, link, _ in self._links(verdicts[start : start + MOST_LINKS])
            if any(identifications.repeats(link.content, one) for one in earlier)
        }

    def _links(
        self, verdicts: Sequence[Verdict]
    ) -> Iterator[tuple[Verdict, Link, list[LinkedObservation]]]:
        """Each with the observations that it leaves out."""
        connection = self._connection
        by_id = {one.linkage_id: one for one in verdicts}
        where = exports.condition(connection, Selection(linkage_ids=list(by_id)))
        members = grouped(exports.linked_observations(connection, where))
        for orbit in list(exports.linked_orbits(connection, where)):
            verdict = by_id[orbit.linkage_id]
            omitted = set(verdict.duplicate_ids)
            designations = {orbit.known_object}
            if trim := self._trims.get(orbit.linkage_id):
                omitted.update(trim.observation_ids)
                orbit = trim.applied_to(orbit)
            sent = ("taken",) if self._rules.again else submissions.STANDING
            for one in (
                submissions.tracklets(connection, orbit.linkage_id) if verdict.stands else ()
            ):
                if one.status in sent:
                    omitted.update(one.observation_ids)
                    designations.add(one.designation)
            rows = members[orbit.linkage_id]
            named = [row for row in rows if row.observation_id not in omitted]
            left_out = [row for row in rows if row.observation_id in omitted]
            content = identifications.link(designations, named, orbit)
            yield verdict, Link(orbit.linkage_id, content, named), left_out


def grouped(rows: Iterator[LinkedObservation]) -> Mapping[int, list[LinkedObservation]]:
    return {key: list(group) for key, group in itertools.groupby(rows, lambda row: row.linkage_id)}


def note_duplicates(result: Exported, rows: Sequence[LinkedObservation]) -> None:
    """Name each tracklet of these, which a link leaves out."""
    firsts = {(row.name_at_mpc(HELD_NAME), row.station, row.night): row for row in reversed(rows)}
    for (name, *_), row in reversed(firsts.items()):
        result.duplicates.setdefault(row.linkage_id, []).append(name or "")
        said = 'linkage %d: left out the tracklet %s (%s, %s), a near duplicate within 2" and 2 s'
        log.warning(said, row.linkage_id, name, row.station, mjd_to_iso(row.mjd_utc))
