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
from heliolinc_db.linking.extend.stored_orbits import (
    STORED_ORBIT,
    StoredOrbitArray,
    begin_stored,
    spread_stored,
    stored_orbits_of,
)
from heliolinc_db.linking.limits import LimitLog
from heliolinc_db.linking.odds.evidence import set_rate_density
from heliolinc_db.linking.region.work_region import FREE, RegionIndex
from heliolinc_db.ragged import joined
from heliolinc_db.sky.planets import Push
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

    def task(start: int) -> StoredOrbitArray:
        stored_orbits = stored_orbits_of(orbits[start : start + _TASK])
        stored_orbits["owner"] = owners[start : start + _TASK]
        _screen(stored_orbits, index, access, workers.workspace(new_scratch))
        return stored_orbits

    stored_orbits = joined(workers.map(task, range(0, len(orbits), _TASK)), STORED_ORBIT)
    note_flags(limits, stored_orbits["limits"])
    return stored_orbits["matched"]


def matches_with_pushes(
    stored_orbits: StoredOrbitArray,
    index: RegionIndex,
    access: Access,
    scratch: Scratch,
    limits: LimitLog,
) -> list[tuple[float, NDArray[np.int64]]]:
    """The log odds and the rows of every match of a few orbits. It sets their `matched` too."""
    gathering = scratch.gathering
    found = []
    for k, (a1, a2, a3, is_outgassing) in enumerate(stored_orbits["push"].tolist()):
        planets = index.planets._replace(push=Push(a1, a2, a3, is_outgassing > 0))
        _screen(stored_orbits[k : k + 1], index._replace(planets=planets), access, scratch)
        for match in gathering.matches[: gathering.counts[0]["matches"]]:
            rows = gathering.matched_rows[match["start"] : match["stop"]]
            found.append((float(match["log_odds"]), rows.copy()))
    note_flags(limits, stored_orbits["limits"])
    return found


@kernel
def _screen(
    stored_orbits: StoredOrbitArray, index: RegionIndex, access: Access, scratch: Scratch
) -> None:
    fit = scratch.fit
    verdict = scratch.evidence.verdict[0]
    counts = scratch.gathering.counts[0]
    for stored in stored_orbits:
        begin_stored(fit, index.planets, stored)
        set_rate_density(fit, scratch.evidence)
        spread_stored(fit, stored)
        counts.matches = counts.rows = counts.refused = counts.limits = 0
        verdict.h_mag = stored.h_mag
        verdict.n_mags = 0.0 if math.isnan(stored.h_mag) else STORED_MAGS
        looking = Access(free=access.free, others=access.others, own=False, owner=stored.owner)
        gather(fit, verdict, index, stored.first_mjd, stored.last_mjd, looking, scratch.gathering)
        stored.limits = counts.limits
        stored.matched, best = NO_MATCH, SAFE_LOG_ODDS
        for match in scratch.gathering.matches[: counts.matches]:
            owner = index.context[scratch.gathering.matched_rows[match.start]].owner
            if owner != FREE and match.log_odds > best:
                stored.matched = owner
                best = match.log_odds
            elif owner == FREE:
                stored.matched = max(stored.matched, FREE)
