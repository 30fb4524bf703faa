"""Which stored orbits have something to gather, judged without their observations."""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import kernel
from heliolinc_db.linking.extend.gather import Access, gather
from heliolinc_db.linking.extend.grow import REACH_ARCS, SAFE_LOG_ODDS
from heliolinc_db.linking.extend.limits import note_flags
from heliolinc_db.linking.extend.membership import Scratch, new_scratch
from heliolinc_db.linking.limits import LimitLog
from heliolinc_db.linking.odds.evidence import set_rate_density
from heliolinc_db.linking.region.work_region import FREE, RegionIndex
from heliolinc_db.orbits.fit import begin_orbit, set_orbit
from heliolinc_db.orbits.nbody import set_partial
from heliolinc_db.orbits.normal import RESIDUAL, clear
from heliolinc_db.sky.vectors import load
from heliolinc_db.workers import Workers

LEAST_REACH_DAYS = 100.0  # as far as a linkage is followed, however short its arc
STORED_MAGS = 3.0  # A stored H is taken to rest on three nights, the fewest that a linkage has.
_TASK = 2048
NO_MATCH = FREE - 1

PROBE = np.dtype(
    [("epoch_mjd_tdb", "f8"), ("state", "f8", 6), ("spread", "f8", (6, 6)), ("h_mag", "f8"),
     ("first_mjd", "f8"), ("last_mjd", "f8"), ("owner", "i8"), ("matched", "i8"), ("limits", "i8")],
    align=True,
)  # fmt: skip


def best_matches(
    orbits: NDArray[np.void],
    owners: NDArray[np.int64],
    index: RegionIndex,
    access: Access,
    workers: Workers,
    limits: LimitLog,
) -> NDArray[np.int64]:
    """For each orbit: NO_MATCH, FREE, or another linkage of which it matches a part.

    `orbits` has the clusters table's columns of orbit, magnitude and arc.
    """
    probes = np.zeros(len(orbits), PROBE)
    for name in ("epoch_mjd_tdb", "state", "h_mag"):
        probes[name] = orbits[name]
    arc_days = orbits["last_mjd_utc"] - orbits["first_mjd_utc"] + 1
    reach = np.maximum(REACH_ARCS * arc_days, LEAST_REACH_DAYS)
    probes["first_mjd"] = orbits["first_mjd_utc"] - reach
    probes["last_mjd"] = orbits["last_mjd_utc"] + reach
    probes["owner"] = owners

    def task(part: slice) -> None:
        probes["spread"][part] = _square_roots(orbits["covariance"][part])
        _screen(probes[part], index, access, workers.workspace(new_scratch))

    workers.map(task, [slice(k, k + _TASK) for k in range(0, len(probes), _TASK)])
    note_flags(limits, probes["limits"])
    return probes["matched"]


def _square_roots(covariances: NDArray[np.float64]) -> NDArray[np.float64]:
    """Six one-sigma displacements each. A variance that rounding left below zero counts as 0."""
    sigmas = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))[:, None]
    variances, axes = np.linalg.eigh(covariances / sigmas / sigmas.swapaxes(1, 2))
    return np.sqrt(np.maximum(variances, 0))[..., None] * axes.swapaxes(1, 2) * sigmas


@kernel
def _screen(probes: NDArray[np.void], index: RegionIndex, access: Access, scratch: Scratch) -> None:
    fit = scratch.fit
    verdict = scratch.evidence.verdict[0]
    counts = scratch.gathering.counts[0]
    clear(fit.factor)
    for k in range(RESIDUAL):
        fit.factor[k, k] = 1.0
    for probe in probes:
        set_orbit(fit.orbit[0], probe.epoch_mjd_tdb, load(probe.state, 0), load(probe.state, 3))
        begin_orbit(fit.trajectory, index.planets, fit.orbit[0])
        set_rate_density(fit, scratch.evidence)
        for k in range(6):
            set_partial(fit.trajectory, k, load(probe.spread[k], 0), load(probe.spread[k], 3))
        fit.orbit[0].n_terms = counts.matches = counts.rows = counts.refused = counts.limits = 0
        verdict.h_mag = probe.h_mag
        verdict.n_mags = 0.0 if math.isnan(probe.h_mag) else STORED_MAGS
        looking = Access(free=access.free, others=access.others, own=False, owner=probe.owner)
        gather(fit, verdict, index, probe.first_mjd, probe.last_mjd, looking, scratch.gathering)
        probe.limits = counts.limits
        probe.matched, best = NO_MATCH, SAFE_LOG_ODDS
        for match in scratch.gathering.matches[: counts.matches]:
            owner = index.context[scratch.gathering.matched_rows[match.start]].owner
            if owner != FREE and match.log_odds > best:
                probe.matched = owner
                best = match.log_odds
            elif owner == FREE:
                probe.matched = max(probe.matched, FREE)
