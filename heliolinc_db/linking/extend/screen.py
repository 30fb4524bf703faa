"""Which stored orbits have something to gather, judged without their observations."""

import math

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import kernel
from heliolinc_db.linking.extend.gather import gather
from heliolinc_db.linking.extend.gathering import Access
from heliolinc_db.linking.extend.grow import SAFE_LOG_ODDS
from heliolinc_db.linking.extend.limits import note_flags
from heliolinc_db.linking.extend.membership import Scratch, new_scratch
from heliolinc_db.linking.extend.probes import (
    PROBE,
    ProbeArray,
    begin_probe,
    probes_of,
    spread_probe,
)
from heliolinc_db.linking.limits import LimitLog
from heliolinc_db.linking.odds.evidence import set_rate_density
from heliolinc_db.linking.region.work_region import FREE, RegionIndex
from heliolinc_db.ragged import joined
from heliolinc_db.workers import Workers

STORED_MAGS = 3.0  # A stored H is taken to rest on three nights, the fewest that a linkage has.
_TASK = 2048
NO_MATCH = FREE - 1


def best_matches(
    orbits: NDArray[np.void],
    owners: NDArray[np.int64],
    index: RegionIndex,
    access: Access,
    workers: Workers,
    limits: LimitLog,
) -> NDArray[np.int64]:
    """For each orbit: NO_MATCH, FREE, or another linkage of which it matches a part."""

    def task(start: int) -> ProbeArray:
        probes = probes_of(orbits[start : start + _TASK])
        probes["owner"] = owners[start : start + _TASK]
        _screen(probes, index, access, workers.workspace(new_scratch))
        return probes

    probes = joined(workers.map(task, range(0, len(orbits), _TASK)), PROBE)
    note_flags(limits, probes["limits"])
    return probes["matched"]


@kernel
def _screen(probes: ProbeArray, index: RegionIndex, access: Access, scratch: Scratch) -> None:
    fit = scratch.fit
    verdict = scratch.evidence.verdict[0]
    counts = scratch.gathering.counts[0]
    for probe in probes:
        begin_probe(fit, index.planets, probe)
        set_rate_density(fit, scratch.evidence)
        spread_probe(fit, probe)
        counts.matches = counts.rows = counts.refused = counts.limits = 0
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
