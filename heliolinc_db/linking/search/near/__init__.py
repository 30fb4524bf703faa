"""The search near the Earth, where a body's distance or direction changes too much for arrows.

Start at `seeder.py`. It needs no grid of hypotheses: `partners.py` lists the tracklets that each
one could reach, and `ranges.py` solves for the distances at which two of them are one body.
"""

import math

# Our choices. Arrows find a body that is both beyond this range, and slower than this over its
# range. The others are found here, and none of them is beyond the third.
ARROWS_RANGE_AU, ARROWS_RATE_PER_DAY, QUICK_RANGE_AU = 0.1, 0.02, 5.0
_ESCAPE_KM_S, EARTH_KM_S = 42.1, 30.3  # at 1 au from the Sun


def fastest_km_s(excess_speed_km_s: float) -> float:
    """The most speed relative to the Earth that a body near it can have."""
    return math.hypot(_ESCAPE_KM_S, excess_speed_km_s) + EARTH_KM_S
