"""The planner's units, and the rules by which an orbit meets a night, with no database."""

import numpy as np
import pytest

from heliolinc_db.jobs.link.planning import reach
from heliolinc_db.jobs.link.planning.plan import MARGIN_NIGHTS, Calendar, Planner
from heliolinc_db.jobs.link.planning.tiles import SKY_PIXELS
from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.sky.pixels import centres
from heliolinc_db.store.observations.nights import NIGHT
from heliolinc_db.store.observations.regions import Bounds
from heliolinc_db.store.runs.current import MADE
from heliolinc_db.store.runs.units import TILE_ORDER, Unit

FIRST = 60000
BELT = np.flatnonzero(abs(centres(np.arange(SKY_PIXELS), TILE_ORDER)[:, 2]) < 0.15)
FIELD = BELT[centres(BELT, TILE_ORDER)[:, 0] > 0.97]


def calendar_of(nights, counts, n_new=None):
    table = np.zeros(len(nights), NIGHT)
    table["night"] = nights
    table["lunation"] = lunation_of_night(table["night"])
    table["n_observations"] = counts
    table["revision"] = np.arange(len(nights)) + 1
    return Calendar(table, 0 if n_new is None else len(nights) - n_new)


def planner_of(calendar, budget, pixels=FIELD):
    """Each night's observations are spread evenly over the pixels."""

    def count_by_pixel(bounds):
        total = calendar.nights["n_observations"][nights_in(calendar, bounds)].sum()
        return np.isin(np.arange(SKY_PIXELS), pixels) * (total // len(pixels))

    return Planner(calendar, budget, count_by_pixel)


def nights_in(calendar, bounds):
    night = calendar.nights["night"]
    return (night >= bounds.first_night) & (night <= bounds.last_night)


def times_covered(calendar, units, pixels):
    """For each night and pixel, the number of units whose own region holds it."""
    times = np.zeros((len(calendar.nights), len(pixels)), int)
    lunation = calendar.nights["lunation"]
    for unit in units:
        in_time = (lunation >= unit.first_lunation) & (lunation <= unit.last_lunation)
        times += np.outer(in_time, np.isin(pixels, unit.pixels or pixels))
    return times


@pytest.mark.parametrize("seed", range(6))
def test_new_nights_are_searched_once_and_all_are_in_one_region(seed):
    rng = np.random.default_rng(seed)
    pixels = FIELD if seed % 2 else BELT
    nights = FIRST + np.sort(rng.choice(rng.choice([90, 900]), 60, replace=False))
    counts = len(pixels) * rng.integers(1, 100, len(nights))
    calendar = calendar_of(nights, counts, rng.choice([1, 20, 60]))
    budget = counts.sum() // rng.choice([1, 2, 5])
    planner = planner_of(calendar, budget, pixels)
    searches = [unit for wave in planner.searches() for unit in wave]
    is_new = calendar.nights["revision"] > calendar.after_revision
    assert (times_covered(calendar, searches, pixels)[is_new] == 1).all()
    regions = planner.regions(searches)
    assert (times_covered(calendar, regions, pixels) == 1).all()
    assert regions == planner_of(calendar, budget, pixels).regions(searches)  # as on resuming
    for unit in regions:
        share = len(unit.pixels or pixels) / len(pixels)
        assert calendar.count(unit) * share <= budget


def test_the_second_wave_reads_into_the_blocks_of_the_first():
    calendar = calendar_of(FIRST + np.arange(0, 360, 2), 100)
    first, second = planner_of(calendar, 6000).searches()
    read = [nights_in(calendar, calendar.bounds_of(unit)) for unit in first]
    assert np.sum(read, axis=0).max() == 1 and len(first) > 1
    for unit in second:
        own = calendar.new_in(unit)["night"]
        bounds = calendar.bounds_of(unit)
        assert bounds.first_night == own.min() - MARGIN_NIGHTS
        assert bounds.last_night == own.max() + MARGIN_NIGHTS


def test_one_night_on_a_long_history_is_planned_without_counting_anything():
    planner = Planner(calendar_of(FIRST + np.arange(700), 1000, n_new=1), 100_000, None)
    ((search,),) = planner.searches()
    assert planner.calendar.count(search) == 1000 * (MARGIN_NIGHTS + 1)
    assert len(planner.regions([search])) >= 7


def made(first_mjd=FIRST, arc_days=10.0, **values):
    cluster = np.zeros(1, MADE)
    usual = {"accepted": True, "unit_id": 1, "n_nights": 4, "n_tracklet_nights": 4}
    orphan = {"parent_chance": np.nan, "parent_n_nights": -1, "parent_arc_days": np.nan}
    for name, value in (usual | orphan | values).items():
        cluster[name] = value
    cluster["first_mjd_utc"] = first_mjd
    cluster["last_mjd_utc"] = first_mjd + arc_days
    return cluster


@pytest.mark.parametrize(
    ("before", "after", "parent_chance", "is_improved"),
    [
        ((9, 20), (10, 22), 0, False),
        ((15, 20), (16, 22), 0, True),  # Its nights pass a power of 2.
        ((9, 20), (10, 26), 0, True),  # Its arc passes a power of 1.5.
        ((4, 20), (5, 21), 0, True),  # With so few nights, each one counts.
        ((10, 20), (9, 20), 0, True),  # It has lost a night, which may have misled it.
        ((9, 20), (10, 22), 0.05, True),  # It was doubtful.
        ((3, 20), (3, 20), 0.05, False),  # It was only judged again.
    ],
)
def test_a_linkage_is_carried_again_only_when_much_improved(
    before, after, parent_chance, is_improved
):
    parent = {"parent_n_nights": before[0], "parent_arc_days": before[1], "parent_accepted": True}
    cluster = made(arc_days=after[1], n_nights=after[0], parent_chance=parent_chance, **parent)
    assert reach.are_improved(cluster)[0] == is_improved and reach.are_improved(made())[0]


def test_a_near_miss_with_the_same_nights_is_carried_again_only_once_it_is_accepted():
    parent = {"parent_n_nights": 4, "parent_arc_days": 10, "parent_chance": 0.2}
    assert not reach.are_improved(made(accepted=False, **parent))[0]
    assert reach.are_improved(made(accepted=True, **parent))[0]


def test_a_doubtful_linkage_is_judged_again_only_where_all_its_nights_are_read():
    doubtful = made(arc_days=10, chance=0.05, n_observations=8)
    for judged in (reach.doubtful_linkages, reach.nearly_linkages):
        assert judged(doubtful, Bounds(FIRST - 1, FIRST + 30))[0]
        assert not judged(doubtful, Bounds(FIRST + 5, FIRST + 35))[0]
        assert not judged(doubtful, Bounds(FIRST - 25, FIRST + 5))[0]


def test_reach_grows_with_the_arc_in_both_directions():
    for days in (-400, 500):
        far = Bounds(FIRST + days, FIRST + days)
        assert not reach.within_reach(made(arc_days=3), far)[0]
        assert reach.within_reach(made(arc_days=100), far)[0]
    assert reach.within_reach(made(arc_days=3), Bounds(FIRST + 90, FIRST + 90))[0]


LUNATION = int(lunation_of_night(FIRST))
REGION = Unit(0, "extend", LUNATION, LUNATION, [1, 2])
SEARCH = REGION._replace(kind="search")


@pytest.mark.parametrize(
    ("maker", "n_new", "is_accepted", "is_pending"),
    [
        (SEARCH, None, True, False),
        (SEARCH._replace(pixels=None), None, True, False),
        (SEARCH._replace(pixels=[3, 4]), None, True, True),
        (
            SEARCH._replace(first_lunation=LUNATION + 1, last_lunation=LUNATION + 1),
            None,
            True,
            True,
        ),
        (SEARCH, 89, True, True),  # It did not read what earlier runs had linked.
        (REGION, 1, True, False),
        (REGION._replace(along_tracks=True), 1, True, True),
        (REGION._replace(along_tracks=True), 1, False, False),
        (REGION._replace(kind="join", pixels=None), None, True, True),
        (REGION._replace(kind="reconcile", pixels=None), None, True, True),
    ],
)
def test_a_cluster_is_pending_wherever_its_maker_did_not_look(
    maker, n_new, is_accepted, is_pending
):
    calendar = calendar_of(FIRST + np.arange(90), 100, n_new)
    pending = reach.still_to_meet(made(accepted=is_accepted), REGION, {1: maker}, calendar)
    assert pending[0] == is_pending
