"""From tracklets to seeds, with a record of each test on the way.

The arrows are computed in bulk and stored. What is clustered is what is then read back.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from dataclasses import field as default

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.arrows.hypotheses import numbered_grids
from heliolinc_db.linking.arrows.stored import ArrowTable
from heliolinc_db.linking.clusters import CLUSTER, MEMBER, NONE, Clusters
from heliolinc_db.linking.extend.seeds import seeds_of_groups
from heliolinc_db.linking.limits import LimitLog
from heliolinc_db.linking.preset import Paper
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.linking.search.paper.clustering import (
    SMALLEST_CLUSTER,
    neighbourhoods,
    paper_arrows,
)
from heliolinc_db.linking.search.paper.limits import CLUSTER_SIZE, LARGEST_CLUSTER, SPLITS
from heliolinc_db.linking.search.paper.model import Floats, Frames, Projected
from heliolinc_db.linking.search.paper.refit import refit
from heliolinc_db.linking.search.paper.sanity import Cluster, clashes, proper_subsets, split
from heliolinc_db.linking.search.seeder import Batch, Scope, Seeder
from heliolinc_db.linking.select.outcome import Outcome
from heliolinc_db.linking.select.validation import RESULT
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.orbits.gauss import gauss_orbits
from heliolinc_db.ragged import starts_of
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.lunations import NIGHT_DAYS, lunation_of_night

REFITS_AT_ONCE = 10_000  # bounds memory only


@dataclass
class Proposal:
    tracklets: Cluster
    epoch_mjd_tdb: float
    state: Floats  # that of the arrow at its centre, and then of its refit
    hypothesis_id: int
    results: list[tuple[str, float, float, bool]] = default(default_factory=list)

    def test(self, name: str, statistic: float, threshold: float, passed: bool) -> bool:
        self.results.append((name, statistic, threshold, passed))
        return passed


class PaperSeeder(Seeder):
    def passes(self) -> list[Iterator[Batch]]:
        paper = self.scope.preset.paper
        return [_search(self.scope, paper)] if paper else []


def _search(scope: Scope, paper: Paper) -> Iterator[Batch]:
    """Seeds from the clusters that pass. Every cluster, with its tests, goes to the scope."""
    region = scope.region
    found = _find_clusters(scope, paper)
    proposals, sane = _check_sanity(found, region, scope.limits)
    groups, places = _rows(proposals, region), np.flatnonzero(sane)
    passed = _refit_all(proposals, places, groups, region, paper)
    rough = _rough_clusters(proposals, groups, region)
    which, epochs, states = _gauss(proposals, places[~passed], region)
    which = np.concatenate([places[passed], which])
    epochs = np.concatenate([rough["epoch_mjd_tdb"][places[passed]], epochs])
    states = np.vstack([rough["state"][places[passed]], states])
    seeds = seeds_of_groups(groups.take(which), epochs, states)
    seeds.records["origin"] = which
    seeds.records["hypothesis_id"] = rough["hypothesis_id"][which]
    yield Batch(seeds, reach_days=None)
    n_orbits = np.bincount(which[seeds.records["fitted"]], minlength=len(proposals))
    for place, refitted in zip(places, passed, strict=True):
        name = "convergence" if refitted else "gauss"
        proposals[place].test(name, n_orbits[place], 1, n_orbits[place] >= 1)
    results = [(k, *result) for k, p in enumerate(proposals) for result in p.results]
    scope.proposed = Outcome(rough, np.array(results, RESULT))


def _find_clusters(scope: Scope, paper: Paper) -> list[Proposal]:
    """The distinct clusters that have a new tracklet, under all hypotheses."""
    region = scope.region
    table = scope.arrow_table
    assert table, "the paper's search needs a database"
    first_id = numbered_grids(scope.preset)[0].first_id
    grid = dict(enumerate(itertools.product(paper.gamma, paper.gamma_dot), first_id))
    lunations = lunation_of_night(region.seen.stored["night"][region.tracklets.first_rows])
    allowed = scope.allowed_outside_belt
    found: dict[Cluster, Proposal] = {}
    for lunation in np.unique(lunations[scope.is_new & allowed]).tolist():
        tracklets = np.flatnonzero(allowed & (lunations == lunation))
        for number, (gamma, gamma_dot) in grid.items():
            lacking = table.lacking(lunation, number, tracklets)
            table.write(paper_arrows(region, lacking, paper.gravity, gamma, gamma_dot, number))
            for proposal in _stored_clusters(
                scope, table, paper, lunation, number, gamma, gamma_dot
            ):
                found.setdefault(proposal.tracklets, proposal)
    return list(found.values())


def _stored_clusters(
    scope: Scope,
    table: ArrowTable,
    paper: Paper,
    lunation: int,
    number: int,
    gamma: float,
    gamma_dot: float,
) -> list[Proposal]:
    """Those among a lunation's stored arrows of one hypothesis, in order of their centres."""
    by_centre = {}
    for arrows, is_own in table.partitions(lunation, number, paper.nside.bit_length() - 1):
        allowed = scope.allowed_outside_belt[arrows.tracklet]
        arrows = arrows.take(allowed)
        states = arrows.value / gamma
        states[:, 3:] += gamma_dot * states[:, :3]
        near = neighbourhoods(arrows, is_own[allowed], paper.dt_days, paper.radius)
        for centre, members, _ in near:
            if len(members) > LARGEST_CLUSTER:
                rows = scope.region.tracklets.take(arrows.tracklet[[centre]]).rows
                scope.limits.note(CLUSTER_SIZE, 1, rows)
            elif scope.is_new[members].any():
                by_centre[arrows.tracklet[centre]] = Proposal(
                    frozenset(members.tolist()),
                    arrows.epoch_mjd_tdb[centre],
                    states[centre].copy(),
                    number,
                )
    return [by_centre[tracklet] for tracklet in sorted(by_centre)]


def _check_sanity(
    found: list[Proposal], region: WorkRegion, limits: LimitLog
) -> tuple[list[Proposal], list[bool]]:
    """The clusters and the parts of those that split, and whether each goes on to be fitted."""
    subsets, seen = proper_subsets(p.tracklets for p in found), set()
    proposals, sane = [], []

    def check(proposal: Proposal) -> Iterator[Proposal]:
        span = float(np.ptp(region.attributables["mjd_tdb"][list(proposal.tracklets)]))
        clashing = clashes(proposal.tracklets, region)
        proposals.append(proposal)
        sane.append(False)
        if proposal.test("single_night", span, NIGHT_DAYS, span > NIGHT_DAYS):
            sane[-1] = proposal.test("duplicate_times", len(clashing), 0, not clashing)
            parts, has_more = split(proposal.tracklets, clashing) if clashing else ([], False)
            if has_more:
                limits.note(SPLITS, 1, _rows([proposal], region).rows)
            for part in parts:
                if len(part) >= SMALLEST_CLUSTER and part not in seen:
                    seen.add(part)
                    yield replace(proposal, tracklets=part, results=[])

    seen.update(p.tracklets for p in found if p.tracklets not in subsets)
    for proposal in found:
        is_whole = proposal.tracklets not in subsets
        if proposal.test("subset", len(proposal.tracklets), np.nan, is_whole):
            for part in list(check(proposal)):
                list(check(part))
        else:
            proposals.append(proposal)
            sane.append(False)
    return proposals, sane


def _rows(proposals: list[Proposal], region: WorkRegion) -> Groups:
    rows = [np.unique(region.tracklets.take(np.array(list(p.tracklets))).rows) for p in proposals]
    sizes = np.array([len(r) for r in rows], np.int64)
    return Groups(starts_of(sizes), np.concatenate([np.zeros(0, np.int64), *rows]))


def _refit_all(
    proposals: list[Proposal],
    places: NDArray[np.int64],
    groups: Groups,
    region: WorkRegion,
    paper: Paper,
) -> NDArray[np.bool_]:
    passed = []
    limit = paper.max_refit_rms_arcsec
    for start in range(0, len(places), REFITS_AT_ONCE):
        batch = places[start : start + REFITS_AT_ONCE]
        chosen = [proposals[place] for place in batch]
        states = np.array([one.state for one in chosen])
        epochs = np.array([one.epoch_mjd_tdb for one in chosen])
        frames = Frames.towards(states[:, :3], epochs, paper.gravity, region.planets)
        projected = Projected.of(groups.take(batch), region.seen.astrometry, frames)
        orbits, rms = refit(projected, frames.orbits(states))
        for one, state, rms_arcsec in zip(chosen, frames.states(orbits), rms / ARCSEC, strict=True):
            one.state = state
            passed.append(one.test("refit", rms_arcsec, limit, rms_arcsec <= limit))
    return np.array(passed, bool)


def _gauss(
    proposals: list[Proposal], places: NDArray[np.int64], region: WorkRegion
) -> tuple[NDArray[np.int64], Floats, Floats]:
    """Orbits through each cluster's first and last tracklets and the one nearest their middle."""
    triples = np.zeros((len(places), 3), np.int64)
    for triple, place in zip(triples, places, strict=True):
        members = np.array(sorted(proposals[place].tracklets))
        mjd = region.attributables["mjd_tdb"][members]
        middle = abs(2 * mjd - mjd.min() - mjd.max()).argmin()
        triple[:] = members[[mjd.argmin(), middle, mjd.argmax()]]
    fitted = region.attributables[triples]
    which, epochs, states = gauss_orbits(
        fitted["mjd_tdb"], fitted["direction"], fitted["observer"][..., :3]
    )
    return places[which], epochs, states


def _rough_clusters(proposals: list[Proposal], groups: Groups, region: WorkRegion) -> Clusters:
    """Clusters as they are stored if they get no full orbit."""
    records, members = np.zeros(len(proposals), CLUSTER), np.zeros(len(groups.rows), MEMBER)
    for name in ("covariance", "chi2", "rms_arcsec", "log_odds", "chance", "h_mag"):
        records[name] = np.nan
    records["n_members"] = records["n_observations"] = groups.sizes
    records["parent_cluster_id"], records["origin"] = NONE, np.arange(len(proposals))
    for record, proposal in zip(records, proposals, strict=True):
        record["epoch_mjd_tdb"] = proposal.epoch_mjd_tdb
        record["hypothesis_id"] = proposal.hypothesis_id
        record["state"] = proposal.state
        times = np.sort(region.attributables["mjd_tdb"][list(proposal.tracklets)])
        record["n_nights"] = record["n_tracklet_nights"] = 1 + np.count_nonzero(
            np.diff(times) > NIGHT_DAYS
        )
    members["row"] = groups.rows
    members["residual_ra_arcsec"] = np.nan
    members["residual_dec_arcsec"] = np.nan
    return Clusters(records, members)
