"""Which stored orbits meet which nights. These are all of the rules, and they read no database."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.link.planning.plan import Calendar
from heliolinc_db.linking.extend.grow import SECURE_CHANCE
from heliolinc_db.linking.extend.nights import LEAST_NIGHTS
from heliolinc_db.linking.extend.stored_orbits import reach_of
from heliolinc_db.ragged import Floats
from heliolinc_db.store.observations.regions import Bounds
from heliolinc_db.store.runs.current import Arcs
from heliolinc_db.store.runs.units import Unit

Flags = NDArray[np.bool_]

# A linkage has met all earlier nights, and can find more there only if its orbit has improved. It
# is tried again each time that its nights or its arc pass a power of these. They are our choice.
NIGHTS_GROWTH = 2.0
ARC_GROWTH = 1.5
ALWAYS_TRIED_NIGHTS = 4  # With so few, any night more improves it much.
BY_ODDS_CHANCE = 1e-4  # A linkage with few tracklets stands by its odds, and a surer one has spare.
NEARLY_CHANCE = 0.3  # Linking seldom thins the background by the factor that a worse one needs.

_NIGHT_ENDS_DAYS = 2  # after the MJD that numbers it, at the westernmost station


def within_reach(arcs: Arcs, bounds: Bounds) -> Flags:
    """Those whose orbits are good enough to be looked for on some of these nights."""
    first_mjd, last_mjd = reach_of(arcs)
    return (first_mjd < bounds.last_night + _NIGHT_ENDS_DAYS) & (last_mjd > bounds.first_night)


def doubtful_linkages(arcs: Arcs, bounds: Bounds) -> Flags:
    """Those seen on these nights alone, whose verdicts a change of the background could turn.

    The background of any other night is not read, and a guess at it would turn verdicts too.
    """
    by_odds = (arcs["n_tracklet_nights"] < LEAST_NIGHTS) & (arcs["chance"] >= BY_ODDS_CHANCE)
    is_doubtful = by_odds | (arcs["chance"] >= SECURE_CHANCE)
    return is_doubtful & _are_within(arcs, bounds)


def nearly_linkages(arcs: Arcs, bounds: Bounds) -> Flags:
    """The same for near misses."""
    has_enough = (arcs["n_nights"] >= LEAST_NIGHTS) & (arcs["n_observations"] > LEAST_NIGHTS)
    is_near = has_enough & (arcs["chance"] < NEARLY_CHANCE)
    return is_near & _are_within(arcs, bounds)


def _are_within(arcs: Arcs, bounds: Bounds) -> Flags:
    begins_within = arcs["first_mjd_utc"] > bounds.first_night
    return begins_within & (arcs["last_mjd_utc"] < bounds.last_night + _NIGHT_ENDS_DAYS)


def are_improved(made: Arcs) -> Flags:
    """All of a run's clusters but those that are much like the clusters that they grew from."""

    def same_power(before: Floats, after: Floats, base: float) -> Flags:
        return np.floor(np.log(before) / np.log(base)) == np.floor(np.log(after) / np.log(base))

    nights_before = np.maximum(made["parent_n_nights"], 0)
    arc_days = made["last_mjd_utc"] - made["first_mjd_utc"]
    has_same_verdict = made["accepted"] == made["parent_accepted"]
    is_same = has_same_verdict & (made["n_nights"] == nights_before)
    has_grown_little = (
        has_same_verdict
        & made["accepted"]
        & (made["parent_chance"] < SECURE_CHANCE)
        & (nights_before > ALWAYS_TRIED_NIGHTS)
        & (made["n_nights"] >= nights_before)
        & same_power(nights_before + 0.5, made["n_nights"] + 0.5, NIGHTS_GROWTH)
    )
    has_same_arc = same_power(made["parent_arc_days"] + 1, arc_days + 1, ARC_GROWTH)
    return ~((is_same | has_grown_little) & has_same_arc)


def still_to_meet(made: Arcs, region: Unit, units: dict[int, Unit], calendar: Calendar) -> Flags:
    """Which of a run's clusters must be carried through a region. `units` made them."""
    covering = {number: unit for number, unit in units.items() if _covers(unit, region, calendar)}
    has_met = np.isin(made["unit_id"], list(covering))
    # A linkage that grew along its old track may now reach observations that were not read.
    in_part = [number for number, unit in covering.items() if unit.along_tracks]
    has_met &= ~(made["accepted"] & np.isin(made["unit_id"], in_part))
    return ~has_met & are_improved(made) & within_reach(made, calendar.bounds_of(region))


def _covers(unit: Unit, region: Unit, calendar: Calendar) -> bool:
    """Whether what a unit made has been tried on all of a region already."""
    if unit.kind == "search" and calendar.reads_everything(unit):
        return True
    if unit.kind not in ("search", "extend") or unit.pixels not in (None, region.pixels):
        return False
    if unit.first_lunation > region.first_lunation or unit.last_lunation < region.last_lunation:
        return False
    return unit.kind == "extend" or calendar.is_all_new(region)
