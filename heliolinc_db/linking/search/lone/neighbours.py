"""The free detections of other nights that lie where an anchor's likely orbits lead."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.linking.region import trees
from heliolinc_db.linking.region.occupancy import may_be_occupied
from heliolinc_db.linking.region.station_nights import NightIndex
from heliolinc_db.linking.region.work_region import FREE
from heliolinc_db.linking.search.lone.motion import (
    Anchor,
    Hypotheses,
    SampleArray,
    departure,
    icrf,
    implied_rate,
    local,
    observer_offset,
    position_variance,
    tangent_place,
)
from heliolinc_db.sky.lunations import NIGHT_DAYS
from heliolinc_db.sky.vectors import Vector, add, along, dot, load, norm, scale, sub, unit, vec

# Our choices.
SIGMAS = 3.5
W_SHARE = 0.7  # of a pass's spread of velocities, that lies along the line of sight
BOX_EXCESS = 8  # A box of the tree is taken to hold at most so many rows for each neighbour.
_BEYOND_ENDS = 1.2  # y may be farther from the middle's somewhere between the ends.

NEIGHBOUR = np.dtype(
    [
        ("row", "i8"),
        ("days", "f8"),
        ("theta", "c16"),
        ("offset", "f8", 3),
        ("variance", "f8"),  # of its position
        ("rate", "c16"),  # y + w theta, at the middle distance
        ("nearest", "c16"),  # how y differs at the nearest distance,
        ("farthest", "c16"),  # and at the farthest
        ("error", "f8"),  # the most that its measurement adds to y
        ("slack", "c16"),  # the most that the rate can differ, on each axis, at any distance and w
        ("next", "i8"),  # in its bucket
    ],
    align=True,
)
NeighbourArray = NDArray[np.void]


class Window(NamedTuple):
    """A rectangle, by two corners."""

    low: complex
    high: complex


@inlined
def _around(middle: complex, east: float, north: float) -> Window:
    return Window(middle - complex(east, north), middle + complex(east, north))


@inlined
def _least(a: complex, b: complex) -> complex:
    return complex(min(a.real, b.real), min(a.imag, b.imag))


@inlined
def _most(a: complex, b: complex) -> complex:
    return complex(max(a.real, b.real), max(a.imag, b.imag))


@inlined
def _sizes(a: complex) -> complex:
    return complex(abs(a.real), abs(a.imag))


@inlined
def rate_window(samples: SampleArray, hypotheses: Hypotheses) -> Window:
    middle = samples[len(samples) // 2].motion
    return _around(complex(middle[0], middle[1]), hypotheses.east_rate, hypotheses.north_rate)


@inlined
def trail_window(anchor: Anchor, seen: Record, sign: float) -> Window:
    """Its rate one way along its trail. The Earth's spin adds up to a tenth."""
    rate = local(anchor, scale(vec(seen.trail), sign))
    reach = SIGMAS * float(seen.sigma_trail) + 0.1 * norm(rate)
    return _around(complex(rate[0], rate[1]), reach, reach)


@inlined
def tracklet_window(samples: SampleArray, partner: Record) -> Window:
    """The rates that a second detection of the anchor's night allows, at any distance."""
    near, far = implied_rate(samples[0], partner), implied_rate(samples[len(samples) - 1], partner)
    error = partner.error * (1 + 1j)
    return Window(_least(near, far) - error, _most(near, far) + error)


@inlined
def _trails_agree(own: Record, seen: Record) -> bool:
    """Whether the chord between two trails is near the mean of their rates, and they are alike."""
    chord = scale(sub(vec(seen.direction), vec(own.direction)), 1 / (seen.mjd_tdb - own.mjd_tdb))
    a, b = vec(own.trail), vec(seen.trail)
    a, b = scale(a, math.copysign(1, dot(a, chord))), scale(b, math.copysign(1, dot(b, chord)))
    error = SIGMAS * math.hypot(float(own.sigma_trail), float(seen.sigma_trail))
    change, speed = norm(sub(a, b)), norm(chord)
    miss = norm(along(chord, add(a, b), -0.5))
    return change < error + speed / 2 and miss < error / 2 + speed / 20 + change / 5


@helper
def find_in(
    index: NightIndex, night: Record, anchor: Anchor, places: Window, query: trees.Query
) -> int:
    """List a station night's rows in and around a rectangle of the tangent plane."""
    low, high = (2.0, 2.0, 2.0), (-2.0, -2.0, -2.0)
    for east in (places.low.real, places.high.real):
        for north in (places.low.imag, places.high.imag):
            c = unit(icrf(anchor, (east, north, 1.0)))
            low = (min(low[0], c[0]), min(low[1], c[1]), min(low[2], c[2]))
            high = (max(high[0], c[0]), max(high[1], c[1]), max(high[2], c[2]))
    size = places.high - places.low
    bulge = min((size.real**2 + size.imag**2) / 8, 2.0)  # That is the whole sky.
    low, high = sub(low, (bulge, bulge, bulge)), add(high, (bulge, bulge, bulge))
    for axis in range(3):
        if not (low[axis] <= night.high[axis] and high[axis] >= night.low[axis]):
            return 0
        trees.set_side(query, axis, low[axis], high[axis])
    if not may_be_occupied(index.occupancy, night.start, low, high):
        return 0
    return trees.find(index.tree, night.start, night.stop, query)


@inlined
def describe(anchor: Anchor, seen: Record, row: int, out: Record) -> bool:
    """Fill in what a NEIGHBOUR is at any distance. False if it is behind, or of the same night."""
    place = local(anchor, vec(seen.direction))
    out.row = row
    out.days = seen.mjd_tdb - anchor.mjd_tdb
    out.theta = complex(place[0], place[1]) * (1 / place[2])
    offset = observer_offset(anchor, vec(seen.observer), out.days)
    out.offset[0], out.offset[1], out.offset[2] = offset
    out.variance = position_variance(seen) / place[2] ** 4
    out.error = SIGMAS * math.sqrt(anchor.variance + out.variance) / abs(out.days)
    return place[2] > 0.1 and abs(out.days) > NIGHT_DAYS


@inlined
def middle_of(anchor: Anchor, night: Record) -> tuple[float, Vector, float]:
    """A station night's middle in days, the observer's offset then, and how far that varies."""
    begins = night.first_mjd_tdb - anchor.mjd_tdb
    first = observer_offset(anchor, load(night.observer, 0), begins)
    last = observer_offset(anchor, load(night.observer, 3), begins + night.span_days)
    swing = norm(sub(last, first)) / 2 + night.observer_wander
    return begins + night.span_days / 2, scale(add(first, last), 0.5), swing


@helper
def list_neighbours(
    index: NightIndex,
    place: int,
    way: int,
    anchor: Anchor,
    samples: SampleArray,
    rates: Window,
    hypotheses: Hypotheses,
    budget: int,
    query: trees.Query,
    out: NeighbourArray,
) -> tuple[int, bool]:
    """Those of the nights on one side of `place`, nearest first.

    Returns their number, and whether the budget left a night out.
    """
    own, middle = index.astrometry[anchor.row], samples[len(samples) // 2]
    count = n_nights = 0
    most = len(query.found) if hypotheses.trails else BOX_EXCESS * (budget + 4)
    query = trees.Query(query.low, query.high, query.found[:most], query.stack)
    for k in range(place + way, len(index.station_nights) if way > 0 else -1, way):
        night = index.station_nights[k]
        days, offset, swing = middle_of(anchor, night)
        if abs(days) > hypotheses.max_gap_days or n_nights == hypotheses.max_nights:
            break
        if abs(days) + night.span_days / 2 < NIGHT_DAYS:
            continue
        d_middle = departure(middle, offset, days)[2]
        low, high = complex(math.inf, math.inf), complex(-math.inf, -math.inf)
        w_slack, fastest, nearest = 0.0, 0j, 0.0
        for sample in samples:
            likeliest = complex(sample.motion[0], sample.motion[1])
            free = _around(likeliest, sample.spread, sample.spread)
            slowest, quickest = _most(free.low, rates.low), _least(free.high, rates.high)
            if slowest.real > quickest.real or slowest.imag > quickest.imag:
                continue
            d, w_reach = departure(sample, offset, days), W_SHARE * sample.spread
            for k_w in range(2):
                w = sample.motion[2] + (2 * k_w - 1) * w_reach
                one, another = (
                    tangent_place(d, slowest, w, days),
                    tangent_place(d, quickest, w, days),
                )
                low, high = _least(low, _least(one, another)), _most(high, _most(one, another))
            change = sample.motion[2] - middle.motion[2] - (d[2] - d_middle) / days
            w_slack = max(w_slack, abs(change) + w_reach)
            fastest = _most(fastest, _most(_sizes(slowest), _sizes(quickest)))
            nearest = max(nearest, sample.gamma)
        if not low.real <= high.real:
            continue
        error = SIGMAS * math.sqrt(anchor.variance + night.largest_sigma**2)
        pad = fastest * (night.span_days / 2) + (swing * nearest + error) * (1 + 1j)
        found = find_in(index, night, anchor, Window(low - pad, high + pad), query)
        if found == trees.OVERFLOW:
            return count, True
        before = count
        for row in query.found[:found]:
            seen, other = index.astrometry[row], out[count]
            is_unlike = abs(seen.v_mag - own.v_mag) > hypotheses.max_mag_change
            if is_unlike or index.context[row].owner != FREE:
                continue
            if not describe(anchor, seen, row, other) or other.days * way < 0:
                continue
            if hypotheses.trails and not _trails_agree(own, seen):
                continue
            y = implied_rate(middle, other)
            other.rate = y + middle.motion[2] * other.theta
            other.nearest = (implied_rate(samples[0], other) - y) * _BEYOND_ENDS
            other.farthest = (implied_rate(samples[len(samples) - 1], other) - y) * _BEYOND_ENDS
            other.slack = _most(_sizes(other.nearest), _sizes(other.farthest))
            other.slack += other.error * (1 + 1j) + w_slack * _sizes(other.theta)
            above, below = (
                other.rate + other.slack - rates.low,
                rates.high + other.slack - other.rate,
            )
            count += min(above.real, above.imag, below.real, below.imag) > 0
            if count > budget:
                return before, True
        n_nights += count > before
    return count, False


@inlined
def may_agree(first: Record, last: Record) -> bool:
    """Whether some distance and w give two neighbours one rate. Across the track w does nothing."""
    miss, slack = first.rate - last.rate, first.slack + last.slack
    if not (abs(miss.real) < slack.real and abs(miss.imag) < slack.imag):
        return False
    track = (first.theta - last.theta).conjugate()
    near = ((first.nearest - last.nearest) * track).imag
    far = ((first.farthest - last.farthest) * track).imag
    across = (miss * track).imag
    outside = max(across + min(near, far, 0.0), -across - max(near, far, 0.0))
    error2 = (first.error**2 + last.error**2) * (track.real**2 + track.imag**2)
    return outside < 0 or outside * outside < 2 * error2
