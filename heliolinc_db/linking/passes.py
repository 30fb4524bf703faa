"""The passes of a search, and the domain that they cover, as a preset states them."""

from dataclasses import dataclass
from typing import Annotated, Literal

ANY_FALSE_ALARMS = 1e9


@dataclass(frozen=True)
class Within:
    low: float
    high: float


Distance = Annotated[float, Within(0.002, 2000)]
FromEarth = Annotated[float, Within(0, 2000)]
Rate = Annotated[float, Within(0, 1000)]
FalseAlarms = Annotated[float, Within(0, ANY_FALSE_ALARMS)]


@dataclass(frozen=True)
class Domain:
    """What the search must reach. `domain.py` derives passes from it."""

    distance_au: tuple[FromEarth, FromEarth] = (0.0, 1000.0)
    excess_speed_km_s: Annotated[float, Within(0, 1000)] = 150.0
    max_gap_days: Annotated[float, Within(0.5, 30)] = 16.0


@dataclass(frozen=True)
class Search:
    """One pass of the default method over the tracklets that are still free."""

    populations: tuple[str, ...]
    centre: Literal["sun", "earth"]
    distance_au: tuple[Distance, Distance]
    distance_cells: Annotated[int, Within(1, 1000)]
    radial_speed_km_s: Annotated[float, Within(0.01, 1000)]
    gamma_dot_step_per_day: Annotated[float, Within(1e-6, 10)]
    max_gap_days: Annotated[float, Within(0.5, 120)]
    rate_deg_per_day: tuple[Rate, Rate] = (0.0, 1000.0)
    excess_speed_km_s: Annotated[float, Within(0, 1000)] = 0.0
    reach_days: Annotated[float, Within(1, 1000)] = 35.0
    brief_tracklets: bool = False
    flybys: bool = False
    max_gamma_dot_per_day: Annotated[float, Within(1e-6, 1000)] = 1000.0
    max_false_alarms: FalseAlarms = ANY_FALSE_ALARMS


@dataclass(frozen=True)
class Lone:
    """One pass over the detections that the tracklets' search has left."""

    populations: tuple[str, ...]
    centre: Literal["sun", "earth"]
    distance_au: tuple[Distance, Distance]
    distance_cells: Annotated[int, Within(1, 100)]
    speed_share: Annotated[float, Within(0.01, 10)]
    max_gap_days: Annotated[float, Within(0.5, 400)]
    rate_spread_deg_per_day: tuple[Rate, Rate] = (1000.0, 1000.0)
    max_nights: Annotated[int, Within(1, 10_000)] = 10_000
    budget_share: Annotated[float, Within(0.001, 10)] = 1.0
    min_span_days: Annotated[float, Within(0, 10_000)] = 0.0
    trails: bool = False
    tracklets: bool = False
    revisited: bool = True
    max_mag_change: Annotated[float, Within(0.01, 100)] = 2.5
    max_false_alarms: FalseAlarms = ANY_FALSE_ALARMS
