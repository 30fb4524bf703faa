"""Adding one more tracklet to an arc: the step from one tracklet to two, to three and to four."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.linking.apparitions.archive import Archive
from heliolinc_db.linking.apparitions.carry import Carrying, carry, new_carrying
from heliolinc_db.linking.apparitions.two_body import (
    Fitting,
    begin_arc,
    fit_arc,
    new_fitting,
    state_at,
)
from heliolinc_db.orbits.fit import GAMMA
from heliolinc_db.ragged import Floats
from heliolinc_db.sky.vectors import store

# Our choices.
PAIR_DAYS = 100.0  # Nearly all pairs of nights of one apparition are closer.
MOST_MET = 16  # tracklets that are fitted with one arc
_ROUGH_LOG_ODDS = 3.0  # by which a cell's linear model may understate them


class Lengthening(NamedTuple):
    fitting: Fitting
    carrying: Carrying


def new_lengthening() -> Lengthening:
    return Lengthening(new_fitting(), new_carrying(MOST_MET))


@inlined
def _bins_after(bins: NDArray[np.void], mjd_tdb: float, days: float) -> tuple[int, int]:
    start = 0
    stop = len(bins)
    while start < stop:
        middle = (start + stop) >> 1
        is_before = bins[middle].mjd_tdb + bins[middle].half_days <= mjd_tdb
        start, stop = (middle + 1, stop) if is_before else (start, middle)
    while stop < len(bins) and bins[stop].mjd_tdb - bins[stop].half_days < mjd_tdb + days:
        stop += 1
    return start, stop


@inlined
def _keep_if_better(arcs: NDArray[np.void], arc: Record) -> None:
    """In place of the worst of them."""
    worst = 0
    for k in range(len(arcs)):
        if arcs[k].log_odds < arcs[worst].log_odds:
            worst = k
    if arc.log_odds > arcs[worst].log_odds:
        arcs[worst] = arc


@helper
def _fit(arc: Record, tracklets: NDArray[np.void], work: Fitting) -> float:
    """An arc that has no orbit yet is fitted from its anchor, one more tracklet at a time."""
    count = arc.count
    if arc.parameters[GAMMA] == 0:
        begin_arc(arc, tracklets)
    log_odds = fit_arc(arc, tracklets, work)
    while arc.count < count and log_odds > -math.inf:
        arc.count += 1
        log_odds = fit_arc(arc, tracklets, work)
    return log_odds


@kernel
def lengthen(
    archive: Archive, arcs: NDArray[np.void], work: Lengthening, longer: NDArray[np.void]
) -> None:
    """`longer` has a row for each arc. An arc with one more tracklet replaces any worse one there.

    However sure an arc is, the new tracklet must stand on its own odds.
    """
    for k in range(len(arcs)):
        arc = arcs[k]
        before = _fit(arc, archive.tracklets, work.fitting)
        if before == -math.inf:
            continue
        start = 0
        stop = len(archive.bins)
        if arc.count == 1:
            mjd_tdb = archive.tracklets[arc.tracklets[0]].mjd_tdb
            start, stop = _bins_after(archive.bins, mjd_tdb, PAIR_DAYS)
        doubt = min(arc.log_odds, 0.0)
        least = longer[k, 0].log_odds - doubt - _ROUGH_LOG_ODDS
        count = carry(arc, archive, archive.bins[start:stop], least, work.fitting, work.carrying)
        for met in work.carrying.met[:count]:
            met.log_odds = doubt + fit_arc(met, archive.tracklets, work.fitting) - before
            _keep_if_better(longer[k], met)


@kernel
def states_of_arcs(tracklets: NDArray[np.void], arcs: NDArray[np.void], out: Floats) -> None:
    """Each at its anchor's time."""
    for k in range(len(arcs)):
        anchor = tracklets[arcs[k].tracklets[0]]
        x, v = state_at(anchor, arcs[k].parameters, anchor.mjd_tdb)
        store(out[k], 0, x)
        store(out[k], 3, v)
