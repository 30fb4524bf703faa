"""Making an edit: the linkages that it leaves are fitted, tested and published, as one run."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from heliolinc_db.errors import UserError
from heliolinc_db.jobs.completion import complete
from heliolinc_db.jobs.curation.fitting import Fitted, Fitter
from heliolinc_db.jobs.exposures.appearances import update_appearances
from heliolinc_db.jobs.link.publish import store_linkages
from heliolinc_db.jobs.pool import Pool
from heliolinc_db.jobs.version import code_version
from heliolinc_db.ragged import Ints
from heliolinc_db.store.core.connection import Connection, sole_writer
from heliolinc_db.store.linkages import edits as store
from heliolinc_db.store.linkages import publishing
from heliolinc_db.store.linkages.edits import Edit, Request
from heliolinc_db.store.runs import units as runs
from heliolinc_db.store.runs.clusters import read_clusters
from heliolinc_db.wording import counted
from heliolinc_db.workers import Workers

_INVERSES = {"add": "remove", "remove": "add", "join": "split", "split": "join", "check": "check"}


class _Refused(Exception):
    pass


class _Linkage(NamedTuple):
    linkage_id: int
    cluster_id: int
    observation_ids: Ints


class _Part(NamedTuple):
    """A linkage as an edit leaves it."""

    linkage_id: int
    observation_ids: Ints
    event: str
    other_linkage_id: int | None = None


@dataclass(frozen=True)
class _Plan:
    edit: Edit  # with today's ids, and the observations that move
    parents: list[int] = field(default_factory=list)  # clusters, whose orbits start the fits
    parts: list[_Part] = field(default_factory=list)
    merged: _Linkage | None = None


def edit(connection: Connection, request: Request) -> Edit:
    """Edits that are pending come first. A refusal is recorded, and then raised."""
    with sole_writer(connection), Workers(1) as workers:
        with connection.transaction():
            edit_id = store.request_edit(connection, request)
            apply_pending(connection, workers)
        update_appearances(Pool(connection, workers))
    made = store.read_edit(connection, edit_id)
    if made.status == "refused":
        raise UserError(str(made))
    return made


def apply_edits(connection: Connection) -> list[Edit]:
    with sole_writer(connection), Workers(1) as workers:
        done = apply_pending(connection, workers)
        update_appearances(Pool(connection, workers))
    return done


def apply_pending(connection: Connection, workers: Workers) -> list[Edit]:
    """In the order in which they were asked. The caller is the sole writer."""
    done = []
    for pending in store.pending_edits(connection):
        try:
            with connection.transaction():
                done.append(_apply(connection, workers, pending))
        except _Refused as refusal:
            done.append(replace(pending, status="refused", outcome=str(refusal)))
            store.record_outcome(connection, done[-1], None)
    return done


def _apply(connection: Connection, workers: Workers, pending: Edit) -> Edit:
    plan = _plan(connection, _inverse(connection, pending) if pending.action == "undo" else pending)
    made = replace(plan.edit, action=pending.action, status="applied", outcome="no member changed")
    if not plan.parts:
        store.record_outcome(connection, made, None)
        return made
    runs.abandon_unfinished(connection)  # It was planned on the linkages as they were.
    run = runs.read_run(connection, store.begin_run(connection, made.edit_id, code_version()))
    fitter = Fitter(connection, workers, run)
    fits = [_fit(fitter, plan, part) for part in plan.parts]
    _publish(fitter, plan, np.array([fitter.store(fitted) for fitted in fits]))
    if plan.edit.action == "remove":
        store.search_again(connection, np.array(made.observation_ids))
    outcomes = [
        f"linkage {part.linkage_id}: {fit}" for part, fit in zip(plan.parts, fits, strict=True)
    ]
    made = replace(made, outcome="; ".join(outcomes))
    store.record_outcome(connection, made, run.run_id)
    complete(connection, workers, run)
    return made


def _inverse(connection: Connection, undo: Edit) -> Edit:
    """The edit that puts things back. It is forced, since they stood so before."""
    assert undo.undoes_edit_id is not None
    undone = store.read_edit(connection, undo.undoes_edit_id)
    if undone.status != "applied" or undone.action == "undo":
        what = "an undo" if undone.status == "applied" else undone.status
        raise _Refused(f"edit {undone.edit_id} is {what}, so there is nothing to undo")
    ids = [undone.linkage_id, undone.other_linkage_id or undone.linkage_id]
    last = store.last_edit_id(connection, [_read(connection, one).linkage_id for one in ids])
    if last != undone.edit_id:
        raise _Refused(f"edit {last} came after edit {undone.edit_id}: undo that first")
    return replace(
        undo,
        action=_INVERSES[undone.action],
        other_linkage_id=undone.other_linkage_id,
        observation_ids=undone.observation_ids,
        forced=True,
    )


def _read(connection: Connection, linkage_id: int | None) -> _Linkage:
    if (found := store.current_linkage(connection, linkage_id)) is None:
        raise _Refused(f"there is no linkage {linkage_id}")
    return _Linkage(*found, store.corrected_members(connection, found[1]))


def _plan(connection: Connection, asked: Edit) -> _Plan:
    own = _read(connection, asked.linkage_id)
    moved = publishing.successors(connection, np.array(asked.observation_ids, np.int64))
    edit = replace(asked, linkage_id=own.linkage_id, observation_ids=moved.tolist())
    if asked.action == "check":
        return _Plan(edit)
    if asked.action == "join":
        other = _read(connection, asked.other_linkage_id)
        if other.linkage_id == own.linkage_id:
            raise _Refused(f"both are linkage {own.linkage_id} already")
        both = np.union1d(own.observation_ids, other.observation_ids)
        edit = replace(
            edit, other_linkage_id=other.linkage_id, observation_ids=other.observation_ids.tolist()
        )
        parents = [own.cluster_id, other.cluster_id]
        return _Plan(edit, parents, [_Part(own.linkage_id, both, "extended")], other)
    if asked.action == "add":
        for held in store.located(connection, moved):
            if held["linkage_id"] not in (-1, own.linkage_id):
                raise _Refused(
                    f"linkage {held['linkage_id']} holds observation {held['observation_id']}: "
                    "remove it from that first, or join the two"
                )
        moved = np.setdiff1d(moved, own.observation_ids)
        parts = [_Part(own.linkage_id, np.union1d(own.observation_ids, moved), "extended")]
    else:
        moved = np.intersect1d(moved, own.observation_ids)
        parts = [_Part(own.linkage_id, np.setdiff1d(own.observation_ids, moved), "revised")]
    if not len(moved):
        state = "holds all" if asked.action == "add" else "holds none"
        raise _Refused(f"linkage {own.linkage_id} {state} of those observations")
    edit = replace(edit, observation_ids=moved.tolist())
    if asked.action == "split":  # The undoing of a join gives the other linkage its id again.
        other_id = asked.other_linkage_id or int(publishing.new_linkage_ids(connection, 1)[0])
        parts.append(_Part(other_id, moved, "split", own.linkage_id))
        edit = replace(edit, other_linkage_id=other_id)
    return _Plan(edit, [own.cluster_id], parts)


def _fit(fitter: Fitter, plan: _Plan, part: _Part) -> Fitted:
    fitted = fitter.fit(part.observation_ids, np.array(plan.parents))
    if fitted is None:
        raise _Refused(
            f"no orbit fits three nights of the {len(part.observation_ids)} observations that "
            "would be a linkage. To be rid of a false linkage, reject it"
        )
    gained = np.array(plan.edit.observation_ids if part.event == "extended" else [], np.int64)
    if len(idle := np.setdiff1d(gained, fitted.observation_ids)) and plan.edit.action == "add":
        raise _Refused(f"observation {idle[0]} is set aside: the table set_aside says why")
    faults = list(fitted.faults)
    misses = fitted.misses_arcsec(part.observation_ids)
    n_fitting = read_clusters(fitter.connection, np.array(plan.parents))["n_observations"].sum()
    n_fitting += len(gained) if plan.edit.action == "add" else 0
    if len(gained) and misses and len(fitted.observation_ids) - len(misses) < n_fitting:
        missed = counted(len(misses), "observation")
        faults.append(f'the orbit misses {missed}, by up to {max(misses):,.1f}"')
    if faults and not plan.edit.forced:
        raise _Refused(f"{' and '.join(faults)}. Force the edit if you are sure")
    return fitted


def _publish(fitter: Fitter, plan: _Plan, cluster_ids: Ints) -> None:
    connection, edit = fitter.connection, plan.edit
    ids = np.array([part.linkage_id for part in plan.parts])
    events = [(part.linkage_id, part.event, part.other_linkage_id or -1) for part in plan.parts]
    last_clusters = cluster_ids.tolist()
    if plan.merged:
        publishing.end_linkages(connection, np.array([plan.merged.linkage_id]), ids)
        events.append((plan.merged.linkage_id, "merged", edit.linkage_id))
        last_clusters.append(plan.merged.cluster_id)
    store.drop_alias(connection, int(ids[-1]))
    store_linkages(connection, fitter.workers, fitter.run.run_id, ids, cluster_ids)
    linkage_ids, kinds, others = map(np.array, zip(*events, strict=True))
    history = {
        "linkage_id": linkage_ids,
        "run_id": fitter.run.run_id,
        "event": kinds,
        "other_linkage_id": np.ma.masked_equal(others, -1),
        "cluster_id": np.array(last_clusters),
        "reason": np.array([f"an analyst asked for it, in edit {edit.edit_id}"] * len(events), "S"),
    }
    publishing.insert_history(connection, history)
