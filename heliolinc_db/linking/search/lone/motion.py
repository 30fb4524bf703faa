"""Motion as seen from one detection, the *anchor*, which is linear once the distance is assumed.

In the anchor's tangent plane, a body at inverse range gamma is seen t days later at

    theta = (mu t - D) / (1 + w t - Dz)

(Bernstein & Khushalani 2000), where mu is its rate, w its range rate over its range, and (D, Dz)
is gamma times how far the observer has left a straight line, less how far the body has. So every
other detection implies a rate y = (theta (1 - Dz) + D) / t, and those of one body have the same
y + w theta. Distances are sampled at the edges of a pass's cells, and y is linear between them.

Vectors here are (east, north, along the line of sight), with east and north those of the ecliptic.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, helper, inlined
from heliolinc_db.sky.constants import GM_SUN
from heliolinc_db.sky.directions import ECLIPTIC_POLE
from heliolinc_db.sky.planets import Planets, earth_state
from heliolinc_db.sky.vectors import Vector, along, cross, dot, norm, scale, store, sub, unit, vec

SAMPLE = np.dtype(
    [
        ("range_au", "f8"),
        ("gamma", "f8"),
        ("motion", "f8", 3),  # mu and w of the likeliest velocity
        ("spread", "f8"),  # the most by which each of those may differ
        ("pull", "f8", 3),  # gamma times the body's acceleration
        ("jerk", "f8", 3),
        ("n2", "f8"),  # GM / r^3
    ],
    align=True,
)
SampleArray = NDArray[np.void]


class Hypotheses(NamedTuple):
    """One pass, in au, days and radians."""

    distances_au: NDArray[np.float64]  # the edges of its cells
    geocentric: bool  # If not, distances are from the Sun, and the likeliest orbit is a circle.
    speed_share: float  # the most that a velocity differs from the likeliest, of a circular speed
    east_rate: float  # the most that a rate differs from that of the middle distance
    north_rate: float
    max_gap_days: float
    max_nights: int  # with a neighbour, on each side
    budget: int  # neighbours on each side
    max_mag_change: float  # from the anchor to a neighbour
    trails: bool
    tracklets: bool  # Each anchor begins a tracklet, which gives its rate.


class Anchor(NamedTuple):
    row: int
    mjd_tdb: float
    observer: Vector
    earth_v: Vector
    east: Vector
    north: Vector
    direction: Vector
    variance: float


@inlined
def local(anchor: Anchor, a: Vector) -> Vector:
    return dot(a, anchor.east), dot(a, anchor.north), dot(a, anchor.direction)


@inlined
def icrf(anchor: Anchor, a: Vector) -> Vector:
    return along(along(scale(anchor.east, a[0]), anchor.north, a[1]), anchor.direction, a[2])


@inlined
def position_variance(seen: Record) -> float:
    return (float(seen.sigma_east) ** 2 + float(seen.sigma_north) ** 2) / 2


@helper
def anchor_at(
    seen: Record, row: int, planets: Planets, hypotheses: Hypotheses, samples: SampleArray
) -> Anchor:
    """Also fills in a SAMPLE for each distance."""
    direction, observer = vec(seen.direction), vec(seen.observer)
    east = unit(cross(ECLIPTIC_POLE, direction))
    earth_v = earth_state(planets, seen.mjd_tdb)[1]
    anchor = Anchor(
        row,
        seen.mjd_tdb,
        observer,
        earth_v,
        east,
        cross(direction, east),
        direction,
        position_variance(seen),
    )
    foot = dot(observer, direction)
    for k in range(len(hypotheses.distances_au)):
        sample, distance = samples[k], hypotheses.distances_au[k]
        if not hypotheses.geocentric:  # An observer beyond the distance gets NaN, and no neighbour.
            distance = math.sqrt(foot * foot - dot(observer, observer) + distance * distance) - foot
        x = along(observer, direction, distance)
        r = norm(x)
        circular = math.sqrt(GM_SUN / r)
        v = earth_v if hypotheses.geocentric else scale(unit(cross(ECLIPTIC_POLE, x)), circular)
        sample.range_au = distance
        sample.gamma = 1 / distance
        sample.spread = hypotheses.speed_share * circular / distance
        sample.n2 = GM_SUN / r**3
        store(sample.motion, 0, scale(local(anchor, sub(v, earth_v)), sample.gamma))
        store(sample.pull, 0, scale(local(anchor, x), -sample.n2 * sample.gamma))
        turning = along(v, x, -3 * dot(x, v) / (r * r))
        store(sample.jerk, 0, scale(local(anchor, turning), -sample.n2 * sample.gamma))
    return anchor


@inlined
def observer_offset(anchor: Anchor, observer: Vector, days: float) -> Vector:
    """How far an observer is from where the anchor's would be, had it kept the Earth's velocity."""
    return local(anchor, along(sub(observer, anchor.observer), anchor.earth_v, -days))


@inlined
def departure(sample: Record, offset: Vector, days: float) -> Vector:
    """D, with the body's fall as a series in t."""
    t2 = days * days
    fallen = along(
        scale(offset, sample.gamma), vec(sample.pull), -t2 / 2 * (1 - sample.n2 * t2 / 12)
    )
    return along(fallen, vec(sample.jerk), -t2 * days / 6)


@inlined
def implied_rate(sample: Record, other: Record) -> complex:
    """y of a NEIGHBOUR, as east + i north."""
    d = departure(sample, vec(other.offset), other.days)
    east, north = other.theta.real * (1 - d[2]) + d[0], other.theta.imag * (1 - d[2]) + d[1]
    return complex(east / other.days, north / other.days)


@inlined
def tangent_place(d: Vector, rate: complex, w: float, days: float) -> complex:
    """theta. A body that would come nearer than a third of its range is held there."""
    stretch = max(1 + w * days - d[2], 1 / 3)
    return complex((rate.real * days - d[0]) / stretch, (rate.imag * days - d[1]) / stretch)


@inlined
def state_of(anchor: Anchor, range_au: float, rate: complex, w: float) -> tuple[Vector, Vector]:
    """Heliocentric, when the anchor's light left the body."""
    relative = icrf(anchor, (rate.real, rate.imag, w))
    return along(anchor.observer, anchor.direction, range_au), along(
        anchor.earth_v, relative, range_au
    )
