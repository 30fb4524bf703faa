"""Station nights as compiled code sees them, and an index with a tree for each."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.region.trees import Tree
from heliolinc_db.ragged import Floats, Ints, group_numbers, run_starts
from heliolinc_db.sky.planets import Planets, earth_states

SHORTEST_SPAN_DAYS = 1e-3
STATION_NIGHT = np.dtype(
    [
        ("number", "i8"),  # as in the context of its rows
        ("start", "i8"),  # its range among the rows that were described
        ("stop", "i8"),
        ("first_mjd_tdb", "f8"),
        ("span_days", "f8"),
        ("observer", "f8", 6),  # positions at its start and end
        ("observer_wander", "f8"),  # the farthest from the line between them, au
        ("from_geocentre", "f8"),  # the farthest, au
        ("low", "f8", 3),  # the box that holds its directions
        ("high", "f8", 3),
        ("largest_sigma", "f8"),
        ("clock_days", "f8"),
    ],
    align=True,
)
StationNightArray = NDArray[np.void]


class NightIndex(NamedTuple):
    """For asking what one station night saw at a place."""

    astrometry: NDArray[np.void]
    context: NDArray[np.void]
    station_nights: StationNightArray  # those with a row in the tree, in order of time
    tree: Tree  # of directions, a range for each station night
    occupancy: NDArray[np.uint8]
    planets: Planets


def describe_nights(
    astrometry: NDArray[np.void], numbers: Ints, directions: Floats, planets: Planets
) -> StationNightArray:
    """`numbers` has each row's station night, in rising order."""
    starts = run_starts(numbers)
    out = np.empty(len(starts) - 1, STATION_NIGHT)
    if not len(out):
        return out
    first, last = starts[:-1], starts[1:] - 1
    out["number"], out["start"], out["stop"] = numbers[first], first, starts[1:]
    out["low"] = np.minimum.reduceat(directions, first)
    out["high"] = np.maximum.reduceat(directions, first)
    sigma = np.maximum(astrometry["sigma_east"], astrometry["sigma_north"])
    out["largest_sigma"] = np.maximum.reduceat(sigma, first)
    out["clock_days"] = astrometry["clock_days"][first]
    mjd, observer = astrometry["mjd_tdb"].copy(), astrometry["observer"]
    out["first_mjd_tdb"] = mjd[first]
    out["span_days"] = np.maximum(mjd[last] - mjd[first], SHORTEST_SPAN_DAYS)
    padding = out["span_days"] - (mjd[last] - mjd[first])
    end = observer[last] + earth_states(planets, mjd[last])[:, 3:] * padding[:, None]
    out["observer"] = np.hstack([observer[first], end])
    exposures = run_starts(mjd, numbers)[:-1]
    night_starts = run_starts(numbers[exposures])
    night, places = group_numbers(night_starts), observer[exposures]
    share = (mjd[exposures] - mjd[first][night]) / out["span_days"][night]
    wander = places - observer[first][night] - share[:, None] * (end - observer[first])[night]
    from_geocentre = places - earth_states(planets, mjd[exposures])[:, :3]
    for name, offsets in (("observer_wander", wander), ("from_geocentre", from_geocentre)):
        out[name] = np.maximum.reduceat(np.linalg.norm(offsets, axis=1), night_starts[:-1])
    return out
