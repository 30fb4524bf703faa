"""The passes that cover a domain: the distances, speeds and gaps that a search must reach.

A preset's own passes are shortcuts to the commonest orbits, and may leave out whatever they like.
These come after them, and leave no hole. They are centred on the Earth, since every body has one
distance and one radial velocity from there. Their cells are as large as arrows are linear.
"""

import math
from dataclasses import replace
from typing import Any

from heliolinc_db.linking.passes import Domain, Lone, Search
from heliolinc_db.linking.search.near import (
    ARROWS_RANGE_AU,
    EARTH_KM_S,
    QUICK_RANGE_AU,
    fastest_km_s,
)
from heliolinc_db.linking.tracklets.false_alarms import LIKELY

# Our choices. Arrows are linear over this factor in distance, and over this step of gamma-dot
# times the gap. They hold until gamma-dot times the gap reaches the third.
DISTANCE_FACTOR, GAMMA_DOT_STEP, MOST_GAMMA_DOT = 1.6, 0.15, 0.5
FAR_AU, FAR_FACTOR = 8.0, 3.5  # Beyond it the Sun hardly pulls, so cells can be deeper.
# Doubtful tracklets are searched only where that is cheap: for the usual speeds, over short gaps.
# Each row has the distances, the radial speed, the speed at infinity and the gap.
USUAL = (((0.1, 0.65), 22.0, 0.0, 6.0), ((0.65, 12.0), 60.0, 70.0, 12.0))
DOUBTFUL_FALSE_ALARMS = 2.0  # A pair with more is only gathered, and seeds nothing rare.
# Lone detections are joined by a series in time, which holds beyond this distance and this gap.
NEAREST_LONE_AU, LONE_GAP_DAYS = 0.004, 4.4
LONE_BUDGET_SHARE = 0.01
_EVERY_ORBIT = ("retrograde", "interstellar")


def with_derived_passes(domain: Domain, kind: str, own: tuple[Any, ...]) -> list[Any]:
    """A preset's passes of a kind, "search" or "lone", and then the domain's. All lie within it."""
    derived = _searches(domain) if kind == "search" else _lone_passes(domain)
    return [one for one in (*own, *derived) if _overlaps(domain, one)]


def _overlaps(domain: Domain, one: Search | Lone) -> bool:
    nearest, farthest = domain.distance_au
    slack_au = 1.0 if one.centre == "sun" else 0.0
    begins = 0.0 if isinstance(one, Search) and one.flybys else one.distance_au[0]
    return begins - slack_au < farthest and one.distance_au[1] + slack_au > nearest


def _searches(domain: Domain) -> list[Search]:
    gap_days = domain.max_gap_days
    usual = [
        replace(
            _shells(domain, span_au, DISTANCE_FACTOR, min(short_gap_days, gap_days)),
            populations=("neo", *_EVERY_ORBIT) if excess_km_s else ("neo",),
            radial_speed_km_s=radial_km_s,
            max_gamma_dot_per_day=1000.0,
            excess_speed_km_s=min(excess_km_s, domain.excess_speed_km_s),
            max_false_alarms=DOUBTFUL_FALSE_ALARMS,
        )
        for span_au, radial_km_s, excess_km_s, short_gap_days in reversed(USUAL)
    ]
    inner = replace(
        _shells(domain, (ARROWS_RANGE_AU, FAR_AU), DISTANCE_FACTOR, gap_days),
        populations=("neo", *_EVERY_ORBIT),
        flybys=domain.distance_au[0] < QUICK_RANGE_AU,
    )
    outer = replace(
        _shells(domain, (FAR_AU, math.inf), FAR_FACTOR, gap_days),
        populations=("centaur", "tno", *_EVERY_ORBIT),
    )
    return [*usual, inner, outer]


def _shells(domain: Domain, span_au: tuple[float, float], factor: float, gap_days: float) -> Search:
    """Every speed of the domain, for likely tracklets."""
    distance_au, count = _cells_within(domain, span_au, factor)
    return Search(
        populations=(),
        centre="earth",
        distance_au=distance_au,
        distance_cells=count,
        radial_speed_km_s=min(fastest_km_s(domain.excess_speed_km_s), 1000.0),
        gamma_dot_step_per_day=GAMMA_DOT_STEP / gap_days,
        max_gap_days=gap_days,
        excess_speed_km_s=domain.excess_speed_km_s,
        max_gamma_dot_per_day=MOST_GAMMA_DOT / gap_days,
        max_false_alarms=LIKELY,
    )


def _cells_within(
    domain: Domain, span_au: tuple[float, float], factor: float
) -> tuple[tuple[float, float], int]:
    """The part of a span that is in the domain, and its cells. One cell if there is no part."""
    nearest = min(max(span_au[0], domain.distance_au[0]), span_au[1] / factor)
    farthest = min(span_au[1], domain.distance_au[1])
    if farthest <= nearest:
        farthest = nearest * factor
    return (nearest, farthest), math.ceil(math.log(farthest / nearest, factor) - 1e-9)


def _lone_passes(domain: Domain) -> list[Lone]:
    """Trails and likely tracklets give a rate, so they are cheap to search at any speed.

    A lone detection gives none. It is searched at any speed only where it has few neighbours.
    """
    near_au, n_near = _cells_within(domain, (NEAREST_LONE_AU, FAR_AU), DISTANCE_FACTOR)
    far_au, n_far = _cells_within(domain, (FAR_AU, math.inf), FAR_FACTOR)
    near = Lone(
        populations=("neo", *_EVERY_ORBIT),
        centre="earth",
        distance_au=near_au,
        distance_cells=n_near,
        speed_share=min(fastest_km_s(domain.excess_speed_km_s) / EARTH_KM_S, 10.0),
        max_gap_days=min(LONE_GAP_DAYS, domain.max_gap_days),
        budget_share=LONE_BUDGET_SHARE,
    )
    far = replace(
        near,
        populations=("centaur", "tno", *_EVERY_ORBIT),
        distance_au=far_au,
        distance_cells=n_far,
        max_gap_days=domain.max_gap_days,
    )
    return [
        replace(near, trails=True, budget_share=1.0),
        *(replace(one, tracklets=True, max_false_alarms=LIKELY) for one in (near, far)),
        *(replace(one, max_nights=2, revisited=False) for one in (near, far)),
    ]
