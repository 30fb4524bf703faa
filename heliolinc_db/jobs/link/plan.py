"""Cutting a run into work units that fit in memory.

A unit is a block of lunations and, where one lunation is too much, a tile of the sky. Every other
block is searched first. Those between are searched second: they follow what the first found, and
read what it left free in a margin, so that nothing is lost at an edge. If any observation lies
outside some search unit, extend units then carry the changed linkages through every block. A join
unit merges similar orbits that are months or years apart, and these are extended in turn. After
each wave of several units, a reconcile unit settles the observations that two of them both took.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.progress import log
from heliolinc_db.sky.constants import DEGREE
from heliolinc_db.sky.lunations import nights_of_lunations
from heliolinc_db.sky.pixels import centres
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.partitions import LEAF_ORDER
from heliolinc_db.store.observations.nights import Nights
from heliolinc_db.store.observations.regions import Bounds, count_by_pixel
from heliolinc_db.store.observations.tracklets import count_tracklets
from heliolinc_db.store.runs.units import WHOLE_SKY, Unit

# Either fits in 4 GiB. Loose detections make many more tracklets each than named ones do.
UNIT_OBSERVATIONS, LOOSE_UNIT_OBSERVATIONS = 5_000_000, 3_000_000
LOOSE_TRACKLETS_EACH = 1 / 3  # a choice: with more tracklets an observation, data count as loose
MARGIN_NIGHTS = 30  # a choice: about a lunation on each side of a block
MARGIN_RAD = 12 * DEGREE  # a choice: how far outside its tile a search reads,
MOST_AREAS = 4  # unless that would make it read more than so many times its own area
FINEST_TILE_ORDER = 3  # 7 degrees across: a smaller tile's margin would span too little motion
JOINING_NIGHTS = 60  # a choice: data that span more get a join unit
_MAP_ORDER = LEAF_ORDER


@dataclass(frozen=True)
class Calendar:
    """The whole nights table, and the revision after which a night is new to a run."""

    nights: Nights
    after_revision: int

    @cached_property
    def new(self) -> Nights:
        return self.nights[self.nights["revision"] > self.after_revision]

    def new_in(self, unit: Unit) -> Nights:
        lunation = self.new["lunation"]
        return self.new[(lunation >= unit.first_lunation) & (lunation <= unit.last_lunation)]

    def bounds_of(self, unit: Unit) -> Bounds:
        first, last = nights_of_lunations(unit.first_lunation, unit.last_lunation)
        if unit.kind == "search":
            own, new = self.new_in(unit)["night"], self.new["night"]
            # The first wave's margin stops short of new nights, which the second wave has.
            others = new if unit.wave == 0 else new[:0]
            first = int((others[others < first] + 1).max(initial=own.min() - MARGIN_NIGHTS))
            last = int((others[others > last] - 1).min(initial=own.max() + MARGIN_NIGHTS))
        if unit.tile_order == WHOLE_SKY:
            return Bounds(first, last)
        pixels = _with_margin if unit.kind == "search" else _inside
        return Bounds(first, last, pixels(unit.tile_order, unit.tile), _MAP_ORDER)

    def count(self, block: Unit) -> int:
        """The observations that a unit of the whole sky may read."""
        bounds = self.bounds_of(block)
        night = self.nights["night"]
        inside = (night >= bounds.first_night) & (night <= bounds.last_night)
        return int(self.nights["n_observations"][inside].sum())


def default_budget(connection: Connection, nights: Nights) -> int:
    total = nights["n_observations"].sum()
    if total <= LOOSE_UNIT_OBSERVATIONS:
        return UNIT_OBSERVATIONS
    is_loose = count_tracklets(connection) > LOOSE_TRACKLETS_EACH * total
    return LOOSE_UNIT_OBSERVATIONS if is_loose else UNIT_OBSERVATIONS


def plan_units(
    connection: Connection, calendar: Calendar, budget: int, *, extend: bool
) -> list[Unit]:
    """`budget` is the observations that a unit may read."""

    def tiled(blocks: list[Unit]) -> list[Unit]:
        return [tile for block in blocks for tile in _tiles(connection, block, calendar, budget)]

    nights = calendar.nights
    alternating = [Unit(wave, "search", 0, 0) for wave in (0, 1)]
    blocks = list(_blocks(alternating, np.unique(calendar.new["lunation"]), calendar, budget))
    waves = [tiled(blocks[0::2]), tiled(blocks[1::2])]
    saw_all = (
        waves == [blocks[:1], []] and calendar.count(blocks[0]) == nights["n_observations"].sum()
    )
    if extend and (not saw_all or np.ptp(nights["night"]) > JOINING_NIGHTS):
        lunations = np.unique(nights["lunation"])
        # Cut where the search was cut, so that no cluster is carried through its own block again.
        edges = np.searchsorted(lunations, [block.first_lunation for block in blocks[1:]])
        parts = np.split(lunations, edges)
        pattern = [Unit(0, "extend", 0, 0)]
        extending = tiled([b for part in parts for b in _blocks(pattern, part, calendar, budget)])
        joining = [Unit(0, "join", int(lunations[0]), int(lunations[-1]))]
        waves += [[] if saw_all else extending, joining, extending, [] if saw_all else extending]
    units: list[Unit] = []
    since = 1 if saw_all else 0  # The first wave whose results are yet to be carried everywhere.
    for number, wave in enumerate(wave for wave in waves if wave):
        units += [unit._replace(wave=2 * number, since_wave=since) for unit in wave]
        if len(wave) > 1:
            span = wave[0].first_lunation, wave[-1].last_lunation
            units.append(Unit(2 * number + 1, "reconcile", *span))
        if wave[0].kind == "extend":
            since = 2 * number
    return units


def _blocks(
    patterns: list[Unit], lunations: NDArray[np.int32], calendar: Calendar, budget: int
) -> Iterator[Unit]:
    """Each as long as the budget allows, after each of the patterns in turn."""
    turns = itertools.cycle(patterns)
    block = None
    for lunation in lunations.tolist():
        if block and calendar.count(longer := block._replace(last_lunation=lunation)) <= budget:
            block = longer
        else:
            yield from [block] if block else []
            block = next(turns)._replace(first_lunation=lunation, last_lunation=lunation)
    yield from [block] if block else []


def _tiles(connection: Connection, block: Unit, calendar: Calendar, budget: int) -> list[Unit]:
    """Split the sky until each tile fits, or until its margin is most of it."""
    if calendar.count(block) <= budget:
        return [block]
    counts = count_by_pixel(connection, calendar.bounds_of(block), _MAP_ORDER)
    tiles = []
    largest = 0
    waiting = [block._replace(tile_order=0, tile=tile) for tile in range(12)]
    for unit in waiting:
        if not counts[_inside(unit.tile_order, unit.tile)].any():
            continue
        count = int(counts[calendar.bounds_of(unit).pixels].sum())
        if count <= budget or unit.tile_order == FINEST_TILE_ORDER:
            tiles.append(unit)
            largest = max(largest, count)
        else:
            waiting += [
                unit._replace(tile_order=unit.tile_order + 1, tile=4 * unit.tile + k)
                for k in range(4)
            ]
    if largest > budget and block.kind == "search":
        log.warning(
            f"warning: a tile of lunation {block.first_lunation} cannot be cut smaller, and may "
            f"read {largest:,} observations where the budget is {budget:,}: it needs more memory"
        )
    return tiles


def _inside(order: int, tile: int) -> NDArray[np.int64]:
    size = 4 ** (_MAP_ORDER - order)
    return np.arange(tile * size, (tile + 1) * size)


def _with_margin(order: int, tile: int) -> NDArray[np.int64]:
    places = centres(np.arange(12 * 4**_MAP_ORDER), _MAP_ORDER).astype(np.float32)
    nearest = (places @ places[_inside(order, tile)].T).max(axis=1)
    closest = np.argsort(-nearest, kind="stable")[: MOST_AREAS * 4 ** (_MAP_ORDER - order)]
    return np.sort(closest[nearest[closest] > np.cos(MARGIN_RAD)])
