"""The search for triples of detections that agree on a rate, and for a fourth to confirm each.

`agreement.py` weighs them. The numbers here are our choice.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined, kernel
from heliolinc_db.linking.odds.population import new_shares, set_shares
from heliolinc_db.linking.region import trees
from heliolinc_db.linking.region.station_nights import NightIndex
from heliolinc_db.linking.region.work_region import FREE
from heliolinc_db.linking.search.lone import motion, neighbours
from heliolinc_db.linking.search.lone.agreement import (
    Solution,
    against_background,
    likeliest,
    miss_variance,
    share_of_cell,
    solve,
    with_fourth,
)
from heliolinc_db.linking.search.lone.motion import Anchor, Hypotheses, SampleArray
from heliolinc_db.linking.search.lone.neighbours import NEIGHBOUR, SIGMAS, NeighbourArray, Window
from heliolinc_db.sky.constants import LIGHT_AU_PER_DAY
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.vectors import along, scale, store, vec

LEAST_ODDS = 0.003  # to look for a fourth detection
CONFIRMED_ODDS = 10.0  # of four, to be fitted
UNCONFIRMED_ODDS = 100.0  # of three, to be fitted though no fourth is near
CONFIRMING_SPANS = 4.0  # how far from the anchor a fourth is sought, in the triple's own span,
CONFIRMING_DAYS = 15.0  # but at least so far,
_LARGEST_TURN = 0.3  # and within so many radians of the orbit, where the series holds
SEEDS_EACH = 2  # the best of an anchor's
REVISITED_BUDGET = 1 / 40  # Where a field had two visits, an object would mostly be a tracklet.

TRIPLE = np.dtype(
    [("rows", "i8", 4), ("n_rows", "i8"), ("odds", "f8"), ("cell", "i8"), ("epoch_mjd_tdb", "f8"),
     ("state", "f8", 6)],
    align=True,
)  # fmt: skip
ANCHOR = np.dtype(
    [("row", "i8"), ("partner", "i8"), ("place", "i8"), ("is_revisited", "?"),
     ("needs_new_neighbour", "?"), ("limited", "?")],
    align=True,
)  # fmt: skip
"""`partner` is the last row of a tracklet that it begins, if the pass is for those. `place` is that
of its station night in the index. If it `needs_new_neighbour`, a new fourth row is not enough for a
seed. `limited` is set if the budget ran out.
"""


class Wanted(NamedTuple):
    """A seed must have one of these rows, since the rest have been searched before."""

    rows: NDArray[np.bool_]
    first_place: int  # in the index, of the station nights that are new
    last_place: int


class Scratch(NamedTuple):
    samples: SampleArray
    listed: NeighbourArray  # those before the anchor, and then those after
    fourth: NeighbourArray
    buckets: NDArray[np.int64]
    shares: NDArray[np.float64]
    query: trees.Query


def new_scratch(hypotheses: Hypotheses) -> Scratch:
    most = hypotheses.budget + 2
    return Scratch(
        np.zeros(len(hypotheses.distances_au), motion.SAMPLE),
        np.zeros(2 * most, NEIGHBOUR),
        np.zeros(1, NEIGHBOUR),
        np.zeros(2 * most, np.int64),
        new_shares(),
        trees.new_query(neighbours.BOX_EXCESS * (most + 2)),
    )


@inlined
def _has_wanted(wanted: Wanted, anchor: Anchor, first: Record, last: Record) -> bool:
    return wanted.rows[anchor.row] | wanted.rows[first.row] | wanted.rows[last.row]


@helper
def _confirm(
    index: NightIndex,
    place: int,
    anchor: Anchor,
    solution: Solution,
    first: Record,
    last: Record,
    wanted: Wanted,
    scratch: Scratch,
) -> tuple[int, float]:
    """A row of a fourth night that brings the odds to CONFIRMED_ODDS, or -1; and those odds.

    If none of the three is `wanted`, it must be.
    """
    samples, cell, other = scratch.samples, solution.cell, scratch.fourth[0]
    near, far = samples[cell], samples[cell + 1]
    reach = max(CONFIRMING_SPANS * (last.days - first.days), CONFIRMING_DAYS)
    reach = min(reach, _LARGEST_TURN / math.sqrt(near.n2))
    _, rate, w = likeliest(samples, solution)
    share = share_of_cell(solution.p)
    needs_wanted = not _has_wanted(wanted, anchor, first, last)
    own = (index.context[first.row].station_night, index.context[last.row].station_night)
    for way in (1, -1):
        for k in range(place + way, len(index.station_nights) if way > 0 else -1, way):
            if needs_wanted and not wanted.first_place <= k <= wanted.last_place:
                continue
            night = index.station_nights[k]
            days, offset, swing = neighbours.middle_of(anchor, night)
            if abs(days) > reach:
                break
            if night.number == own[0] or night.number == own[1]:
                continue
            d_near, d_far = (
                motion.departure(near, offset, days),
                motion.departure(far, offset, days),
            )
            d = along(scale(d_near, 1 - share), d_far, share)
            other.days, other.variance = days, night.largest_sigma**2
            other.theta = theta = motion.tangent_place(d, rate, w, days)
            store(other.offset, 0, offset)
            variance = miss_variance(anchor, samples, solution, other)
            radius = SIGMAS * math.sqrt(variance) * abs(days) + swing * near.gamma
            later = motion.tangent_place(d, rate, w, days + night.span_days / 2) - theta
            pad = complex(abs(later.real) + radius, abs(later.imag) + radius)
            found = neighbours.find_in(
                index, night, anchor, Window(theta - pad, theta + pad), scratch.query
            )
            for row in scratch.query.found[: max(found, 0)]:
                if index.context[row].owner != FREE or (needs_wanted and not wanted.rows[row]):
                    continue
                if not neighbours.describe(anchor, index.astrometry[row], row, other):
                    continue
                odds = with_fourth(index, anchor, samples, solution, other)
                if odds > CONFIRMED_ODDS:
                    return row, odds
    return -1, 0.0 if needs_wanted else solution.odds


@helper
def _try_triple(
    index: NightIndex,
    place: int,
    anchor: Anchor,
    first: Record,
    last: Record,
    has_partner: bool,
    wanted: Wanted,
    scratch: Scratch,
    best: NDArray[np.void],
) -> None:
    """If it is good enough, it takes the place of the worst of `best`."""
    samples = scratch.samples
    s = solve(samples, scratch.shares, anchor, first, last)
    if s.cell < 0:
        return
    odds = s.odds
    for row in (anchor.row, first.row, last.row):
        odds *= against_background(index, anchor, samples, s, row)
    s = Solution(s.cell, odds, s.p, s.q, s.covariance, s.rate)
    if has_partner:
        fourth = scratch.fourth[0].row
        odds = with_fourth(index, anchor, samples, s, scratch.fourth[0])
        if not (odds > CONFIRMED_ODDS and _has_wanted(wanted, anchor, first, last)):
            return
    elif odds > LEAST_ODDS:
        fourth, odds = _confirm(index, place, anchor, s, first, last, wanted, scratch)
    else:
        return
    out = best[0] if best[0].odds < best[1].odds else best[1]
    if odds > out.odds and (fourth >= 0 or odds > UNCONFIRMED_ODDS):
        out.rows[0], out.rows[1], out.rows[2], out.rows[3] = first.row, anchor.row, last.row, fourth
        out.n_rows = 3 + (fourth >= 0)
        out.odds = odds
        out.cell = s.cell
        range_au, rate, w = likeliest(samples, s)
        x, v = motion.state_of(anchor, range_au, rate, w)
        out.epoch_mjd_tdb = anchor.mjd_tdb - range_au / LIGHT_AU_PER_DAY
        store(out.state, 0, x)
        store(out.state, 3, v)


@helper
def _match_sides(
    index: NightIndex,
    place: int,
    anchor: Anchor,
    before: NeighbourArray,
    after: NeighbourArray,
    budget: int,
    has_partner: bool,
    wanted: Wanted,
    scratch: Scratch,
    best: NDArray[np.void],
) -> bool:
    """Try the pairs whose rates agree, through buckets of rate. False if the budget ran out."""
    low, high, widest = math.inf, -math.inf, 0.0
    for other in after:
        low, high = min(low, other.rate.imag), max(high, other.rate.imag)
        widest = max(widest, other.slack.imag)
    buckets, per_rate = scratch.buckets[: len(after)], (len(after) - 1) / (high - low + 1e-12)
    for k in range(len(after)):
        buckets[k] = -1
    for k in range(len(after) - 1, -1, -1):
        bucket = int((after[k].rate.imag - low) * per_rate)
        after[k].next, buckets[bucket] = buckets[bucket], k
    for first in before:
        reach = first.slack.imag + widest
        start = int(max((first.rate.imag - reach - low) * per_rate, 0.0))
        stop = int(min(max((first.rate.imag + reach - low) * per_rate + 1, 0.0), len(after)))
        for k in buckets[start:stop]:
            while k >= 0:
                last = after[k]
                k = last.next
                if last.days - first.days > NIGHT_DAYS and neighbours.may_agree(first, last):
                    _try_triple(
                        index, place, anchor, first, last, has_partner, wanted, scratch, best
                    )
                    budget -= 1
                    if min(best[0].n_rows, best[1].n_rows) == 4 or not budget:
                        return budget > 0
    return True


@kernel
def find_triples(
    anchors: NDArray[np.void],
    index: NightIndex,
    hypotheses: Hypotheses,
    wanted: Wanted,
    scratch: Scratch,
    out: NDArray[np.void],
) -> int:
    """`out` has SEEDS_EACH blank TRIPLEs for each anchor. Returns the number of neighbours."""
    samples, listed, query = scratch.samples, scratch.listed, scratch.query
    total = 0
    for k in range(len(anchors)):
        row, place = anchors[k].row, anchors[k].place
        seen, best = index.astrometry[row], out[SEEDS_EACH * k : SEEDS_EACH * (k + 1)]
        anchor = motion.anchor_at(seen, row, index.planets, hypotheses, samples)
        set_shares(vec(seen.direction), scratch.shares)
        budget = int(hypotheses.budget * (REVISITED_BUDGET if anchors[k].is_revisited else 1.0))
        for way in range(1 + hypotheses.trails):
            rates = neighbours.rate_window(samples, hypotheses)
            if hypotheses.trails:
                rates = neighbours.trail_window(anchor, seen, 1.0 - 2 * way)
            elif hypotheses.tracklets:
                partner = anchors[k].partner
                neighbours.describe(anchor, index.astrometry[partner], partner, scratch.fourth[0])
                rates = neighbours.tracklet_window(samples, scratch.fourth[0])
            if anchors[k].needs_new_neighbour and place < wanted.first_place:
                n_new, limited = neighbours.list_neighbours(
                    index,
                    wanted.first_place - 1,
                    1,
                    anchor,
                    samples,
                    rates,
                    hypotheses,
                    budget,
                    query,
                    listed,
                )
                if not n_new:
                    anchors[k].limited |= limited
                    continue
            n_before, limited = neighbours.list_neighbours(
                index, place, -1, anchor, samples, rates, hypotheses, budget, query, listed
            )
            anchors[k].limited |= limited
            if not (n_before or hypotheses.tracklets):
                continue
            n_after, limited = neighbours.list_neighbours(
                index,
                place,
                1,
                anchor,
                samples,
                rates,
                hypotheses,
                budget,
                query,
                listed[n_before:],
            )
            total += n_before + n_after
            before, after = listed[:n_before], listed[n_before : n_before + n_after]
            if hypotheses.tracklets:  # It may be the first or the last of its three nights.
                before = after = listed[: n_before + n_after]
            if len(after) and not _match_sides(
                index,
                place,
                anchor,
                before,
                after,
                2 * budget,
                hypotheses.tracklets,
                wanted,
                scratch,
                best,
            ):
                limited = True
            anchors[k].limited |= limited
    return total
