"""Making seeds, and growing them on all workers."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.clusters import (
    NONE,
    Clusters,
)
from heliolinc_db.linking.extend.grow import SEED, Output, Rules, SeedArray, grow_seeds, new_output
from heliolinc_db.linking.extend.limits import note_flags
from heliolinc_db.linking.extend.membership import new_scratch
from heliolinc_db.linking.extend.nights import are_certain
from heliolinc_db.linking.forces.refitting import Refitter
from heliolinc_db.linking.forces.suspects import have_forces, may_be_comets, may_need_forces
from heliolinc_db.linking.limits import LimitLog
from heliolinc_db.linking.odds.fixed_sources import doubt_fixed_sources
from heliolinc_db.linking.region.work_region import FREE, RegionIndex
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.ragged import (
    elements_of_runs,
    group_numbers,
    lookup,
    pick,
    run_starts,
    run_sums,
    starts_of,
)
from heliolinc_db.workers import Workers

_LARGEST_TASK = 1024
_SAMPLE_STEP = 16  # Each sample of the families is so many times the one before.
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


def seeds_of_clusters(clusters: Clusters, groups: Groups | None = None) -> Seeds:
    """With `groups`, those rows replace the clusters' own."""
    groups = clusters.groups if groups is None else groups
    seeds = seeds_of_groups(groups, clusters["epoch_mjd_tdb"], clusters["state"])
    for name in _INHERITED:
        seeds.records[name] = clusters[name]
    seeds.records["push"] = clusters["push"]
    seeds.records["tries_forces"] = have_forces(clusters.records)
    return seeds


def _new_output() -> Output:
    return new_output(2 * _LARGEST_TASK)


def grow(
    seeds: Seeds, index: RegionIndex, rules: Rules, workers: Workers, limits: LimitLog
) -> Clusters:
    """Under gravity alone, but for the few that prove to need more. In the order of the seeds.

    Those are the seeds that had forces before, and, where linkages are followed, the suspects.
    """
    tries_forces = seeds.records["tries_forces"]
    if not (rules.merge or tries_forces.any()):
        return _grow_by_samples(seeds, index, rules, workers, limits)
    refitter = Refitter(
        index, rules, workers.workspace(new_scratch), workers.workspace(_new_output), limits
    )
    places = np.flatnonzero(tries_forces)
    forced = {k: refitter.grown(seeds.records[[k]], seeds.rows_of(np.array([k]))) for k in places}
    plain = np.setdiff1d(np.arange(len(tries_forces)), [k for k in forced if forced[k]])
    rest = Seeds(pick(seeds.records, plain), seeds.rows)
    grown = _grow_by_samples(rest, index, rules, workers, limits)
    parts = list(filter(None, forced.values()))
    if rules.merge and len(grown):
        untried = pick(rest.records, ~rest.records["tries_forces"])
        grown = _with_forces(grown, untried, refitter)
    grown = Clusters.join([grown, *parts]) if parts else grown
    is_ordered = (np.diff(grown["tag"]) >= 0).all()
    return grown if is_ordered else grown.take(np.argsort(grown["tag"], kind="stable"))


def _with_forces(grown: Clusters, seeds: SeedArray, refitter: Refitter) -> Clusters:
    """Replace each cluster of these seeds that some force fits better."""
    mjd = refitter.index.astrometry["mjd_tdb"]
    groups = grown.groups
    arc_days = mjd[groups.last_rows] - mjd[groups.first_rows]
    may_need = may_need_forces(grown, arc_days)
    is_suspect = may_need | may_be_comets(grown.records, arc_days)
    seed_of = lookup(np.ascontiguousarray(seeds["tag"]), grown["tag"])
    is_kept = np.ones(len(grown), bool)
    parts = []
    for k in np.flatnonzero(is_suspect & (seed_of >= 0)):
        seed = seeds[[seed_of[k]]]
        for name in ("epoch_mjd_tdb", "state"):
            seed[name] = grown[name][k]
        rows = groups.rows[groups.starts[k] : groups.starts[k + 1]]
        is_worth_fitting = may_need[k] or refitter.could_gather(seed, rows)
        if is_worth_fitting and (better := refitter.grown(seed, rows)):
            is_kept[k] = False
            parts.append(better)
    return Clusters.join([grown.take(is_kept), *parts]) if parts else grown


def _grow_by_samples(
    seeds: Seeds, index: RegionIndex, rules: Rules, workers: Workers, limits: LimitLog
) -> Clusters:
    """Grow ever larger samples of the families, and skip the seeds of an object that is found.

    A body with thousands of observations yields thousands of seeds, and each would grow into all of
    it. So it is met first in a small sample, and grown a few times at the most.
    """
    records = seeds.records
    family = group_numbers(run_starts(records["family"]))
    waiting = np.ones(len(records), bool)
    stride = 1
    while (rules.take_free or rules.merge) and stride * _SAMPLE_STEP < 4 * family.max(initial=0):
        stride *= _SAMPLE_STEP
    parts = []
    while stride:
        sample = np.flatnonzero(waiting & (family % stride == 0))
        waiting[sample] = False
        chosen = pick(records, sample)
        parts.append(_grow_all(Seeds(chosen, seeds.rows), index, rules, workers))
        for name in ("fitted", "limits"):
            records[name][sample] = chosen[name]
        if waiting.any() and (is_found := are_certain(parts[-1])).any():
            found = np.zeros(len(index.context), bool)
            found[parts[-1].groups.take(is_found).rows] = True
            waiting[waiting] = ~_are_half_among(seeds, np.flatnonzero(waiting), found)
        stride //= _SAMPLE_STEP
    note_flags(limits, records["limits"], seeds.rows_of)
    grown = Clusters.join(parts)
    return grown.take(np.argsort(grown["tag"], kind="stable")) if len(parts) > 1 else grown


def _are_half_among(
    seeds: Seeds, which: NDArray[np.int64], flagged: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Whether half or more of each seed's rows are flagged."""
    sizes = (seeds.records["stops"][which] - seeds.records["starts"][which]).sum(axis=1)
    return 2 * run_sums(flagged[seeds.rows_of(which)], starts_of(sizes)) >= sizes


def _grow_all(seeds: Seeds, index: RegionIndex, rules: Rules, workers: Workers) -> Clusters:
    """Families are independent of one another, so any division of them gives the same result."""

    def task(part: SeedArray) -> Clusters:
        scratch = workers.workspace(new_scratch)
        output = workers.workspace(_new_output)
        results = []
        while len(part):
            part = part[grow_seeds(part, seeds.rows, index, rules, scratch, output) :]
            n_records, n_members = output.used[0].tolist()
            made = Clusters(output.records[:n_records], output.members[:n_members])
            results.append(Clusters.join([made]))
        return Clusters.join(results)

    count = len(seeds.records)
    size = min(max(count // (4 * workers.count), 16), _LARGEST_TASK)
    families = run_starts(seeds.records["family"])
    firsts = families[np.searchsorted(families, np.arange(0, count, size))]
    cuts = itertools.pairwise(np.unique(np.append(firsts, count)))
    grown = Clusters.join(workers.map(task, [seeds.records[a:b] for a, b in cuts]))
    doubt_fixed_sources(grown, index.astrometry)
    return grown
