"""Making seeds, and growing them on all workers."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.candidates import (
    CANDIDATE,
    MEMBER,
    NONE,
    CandidateArray,
    Candidates,
    MemberArray,
)
from heliolinc_db.linking.extend.grow import MOST_RECORDS, SEED, Rules, SeedArray, grow_seeds
from heliolinc_db.linking.extend.limits import note_flags
from heliolinc_db.linking.extend.membership import MOST_MEMBERS, new_scratch
from heliolinc_db.linking.limits import LimitLog
from heliolinc_db.linking.region.work_region import FREE, RegionIndex
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.ragged import elements_of_runs, run_starts
from heliolinc_db.workers import Workers

_LARGEST_TASK = 1024
_INHERITED = ("hypothesis_id", "parent_cluster_id", "origin")


class Seeds(NamedTuple):
    records: SeedArray  # with each family's together
    rows: NDArray[np.int64]

    def rows_of(self, which: NDArray[np.int64]) -> NDArray[np.int64]:
        starts = self.records["starts"][which].ravel()
        stops = self.records["stops"][which].ravel()
        return self.rows[elements_of_runs(starts, stops - starts)]


def blank_seeds(count: int) -> SeedArray:
    seeds = np.zeros(count, SEED)
    seeds["family"] = seeds["tag"] = np.arange(count)
    seeds["owner"] = FREE
    for name in _INHERITED:
        seeds[name] = NONE
    return seeds


def seeds_of_groups(groups: Groups, epoch_mjd_tdb: NDArray[Any], states: NDArray[Any]) -> Seeds:
    """A seed for each group of rows, from a rough orbit, tagged with the group's number."""
    seeds = blank_seeds(len(groups))
    seeds["starts"][:, 0], seeds["stops"][:, 0] = groups.starts[:-1], groups.starts[1:]
    seeds["epoch_mjd_tdb"], seeds["state"] = epoch_mjd_tdb, states
    return Seeds(seeds, groups.rows)


def seeds_of_candidates(candidates: Candidates, groups: Groups | None = None) -> Seeds:
    """With `groups`, those rows replace the candidates' own."""
    groups = candidates.groups if groups is None else groups
    seeds = seeds_of_groups(groups, candidates["epoch_mjd_tdb"], candidates["state"])
    for name in _INHERITED:
        seeds.records[name] = candidates[name]
    return seeds


def _new_output() -> tuple[CandidateArray, MemberArray]:
    most_members = (MOST_RECORDS + 1) * MOST_MEMBERS
    return np.empty(2 * _LARGEST_TASK, CANDIDATE), np.empty(most_members, MEMBER)


def grow(
    seeds: Seeds, index: RegionIndex, rules: Rules, workers: Workers, limits: LimitLog
) -> Candidates:
    """Families are independent of one another, so any division of them gives the same result."""

    def task(part: SeedArray) -> Candidates:
        scratch, (records, members) = workers.workspace(new_scratch), workers.workspace(_new_output)
        results = []
        while len(part):
            done, made, used = grow_seeds(part, seeds.rows, index, rules, scratch, records, members)
            results.append(Candidates.join([Candidates(records[:made], members[:used])]))
            part = part[done:]
        return Candidates.join(results)

    count = len(seeds.records)
    size = min(max(count // (4 * workers.count), 16), _LARGEST_TASK)
    families = run_starts(seeds.records["family"])
    firsts = families[np.searchsorted(families, np.arange(0, count, size))]
    cuts = itertools.pairwise(np.unique(np.append(firsts, count)))
    grown = workers.map(task, [seeds.records[a:b] for a, b in cuts])
    note_flags(limits, seeds.records["limits"], seeds.rows_of)
    return Candidates.join(grown)
