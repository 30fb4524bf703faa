"""Cutting a run into work units that fit in memory.

A unit is a block of lunations and, where that is too much, a tile of the sky. An object stays
within some 20 degrees for the months of an apparition. So where tiles can be wide, a block is a
year, and few objects are cut in two. Elsewhere it is as many lunations as fit, or one.

Every other block is searched first. Those between are searched second: they follow what the first
found, and read what it left free in a margin, so that nothing is lost at an edge. What the searches
made is then carried through the other regions, as `waves.py` says.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.link.planning.tiles import MOST_WIDE_TILES, are_wide, cut_sky, with_margin
from heliolinc_db.progress import log
from heliolinc_db.ragged import Ints
from heliolinc_db.sky.lunations import nights_of_lunations
from heliolinc_db.store.observations.nights import Nights
from heliolinc_db.store.observations.regions import Bounds
from heliolinc_db.store.runs.units import TILE_ORDER, Unit

# Either fits in 4 GiB. Loose detections make many more tracklets each than named ones do.
UNIT_OBSERVATIONS, LOOSE_UNIT_OBSERVATIONS = 5_000_000, 3_000_000
LOOSE_TRACKLETS_EACH = 1 / 3  # a choice: with more tracklets an observation, data count as loose
MARGIN_NIGHTS = 30  # a choice: about a lunation on each side of a block
YEAR_LUNATIONS = 13
JOINING_NIGHTS = 60  # a choice: data that span more get a join unit


@dataclass(frozen=True)
class Calendar:
    """The whole nights table, and the revision after which a night is new to a run."""

    nights: Nights
    after_revision: int

    @cached_property
    def _are_new(self) -> NDArray[np.bool_]:
        earlier = self.nights["earlier_revision"]
        return np.where(earlier > 0, earlier, self.nights["revision"]) > self.after_revision

    @cached_property
    def new(self) -> Nights:
        return self.nights[self._are_new]

    @cached_property
    def flagged(self) -> Nights:
        """Those whose only change since is that stationary sources were set aside."""
        return self.nights[(self.nights["revision"] > self.after_revision) & ~self._are_new]

    def new_in(self, unit: Unit) -> Nights:
        lunation = self.new["lunation"]
        return self.new[(lunation >= unit.first_lunation) & (lunation <= unit.last_lunation)]

    def is_all_new(self, unit: Unit) -> bool:
        lunation = self.nights["lunation"]
        inside = (lunation >= unit.first_lunation) & (lunation <= unit.last_lunation)
        return bool(self._are_new[inside].all())

    def reads_everything(self, unit: Unit) -> bool:
        return unit.pixels is None and self.count(unit) == self.nights["n_observations"].sum()

    def bounds_of(self, unit: Unit) -> Bounds:
        first, last = nights_of_lunations(unit.first_lunation, unit.last_lunation)
        if unit.kind == "search":
            own, new = self.new_in(unit)["night"], self.new["night"]
            # The first wave's margin stops short of new nights, which the second wave has.
            others = new if unit.wave == 0 else new[:0]
            first = int((others[others < first] + 1).max(initial=own.min() - MARGIN_NIGHTS))
            last = int((others[others > last] - 1).min(initial=own.max() + MARGIN_NIGHTS))
        pixels = None if unit.pixels is None else np.array([*unit.pixels, *(unit.margin or ())])
        return Bounds(first, last, pixels, TILE_ORDER)

    def count(self, block: Unit) -> int:
        """The observations that a unit of the whole sky may read."""
        inside = self.bounds_of(block).holds_nights(self.nights)
        return int(self.nights["n_observations"][inside].sum())


def default_budget(nights: Nights) -> int:
    total = nights["n_observations"].sum()
    is_loose = nights["n_tracklets"].sum() > LOOSE_TRACKLETS_EACH * total
    return (
        LOOSE_UNIT_OBSERVATIONS
        if is_loose and total > LOOSE_UNIT_OBSERVATIONS
        else UNIT_OBSERVATIONS
    )


@dataclass
class Planner:
    calendar: Calendar
    budget: int  # the observations that a unit may read
    count_by_pixel: Callable[[Bounds], Ints]  # at TILE_ORDER; it takes a pass over those nights
    _counts: dict[tuple[int, int], Ints] = field(default_factory=dict)
    _cuts: dict[tuple[int, int], list[Ints]] = field(
        default_factory=dict
    )  # by first and last lunation

    def searches(self) -> list[list[Unit]]:
        """The one or two waves that search every new night."""
        alternating = [Unit(wave, "search", 0, 0) for wave in (0, 1)]
        blocks = list(self._blocks(alternating, np.unique(self.calendar.new["lunation"])))
        return [self._tiled(wave) for wave in (blocks[0::2], blocks[1::2]) if wave]

    def regions(self, searches: list[Unit]) -> list[Unit]:
        """Extend units that hold every observation once.

        They are cut where the searches were, so that no cluster is carried through its own again.
        """
        self._cuts = {}
        for unit in searches:
            if unit.pixels:
                self._cuts.setdefault(_span(unit), []).append(np.array(unit.pixels))
        lunations = np.unique(self.calendar.nights["lunation"])
        firsts = sorted({unit.first_lunation for unit in searches})
        parts = np.split(lunations, np.searchsorted(lunations, firsts[1:]))
        pattern = [Unit(0, "extend", 0, 0)]
        return self._tiled([block for part in parts for block in self._blocks(pattern, part)])

    def _blocks(self, patterns: list[Unit], lunations: NDArray[np.int32]) -> Iterator[Unit]:
        """Each as long as it may be, after each of the patterns in turn."""
        turns = itertools.cycle(patterns)
        while len(lunations):
            first = next(turns)._replace(first_lunation=int(lunations[0]))
            longer = [first._replace(last_lunation=last) for last in lunations.tolist()]
            fitting = itertools.takewhile(self._fits, longer[1:])
            length = 1 + sum(1 for _ in fitting)
            in_a_year = int(np.searchsorted(lunations, lunations[0] + YEAR_LUNATIONS))
            if length < in_a_year and self._has_wide_tiles(longer[in_a_year - 1]):
                length = in_a_year
            yield longer[length - 1]
            lunations = lunations[length:]

    def _tiled(self, blocks: list[Unit]) -> list[Unit]:
        return [tile for block in blocks for tile in self._tiles(block)]

    def _fits(self, block: Unit) -> bool:
        return self.calendar.count(block) <= self.budget

    def _has_wide_tiles(self, block: Unit) -> bool:
        """It takes a pass over the block to find out, so that must be mostly new."""
        if block.kind == "extend":
            return _span(block) in self._cuts
        count = self.calendar.count(block)
        is_new = 2 * self.calendar.new_in(block)["n_observations"].sum() > count
        if not is_new or count > MOST_WIDE_TILES * self.budget:
            return False
        counts = self._count_by_pixel(block)
        tiles = self._cut(block)
        fit = all(counts[self._read(block, tile)].sum() <= self.budget for tile in tiles)
        return fit and are_wide(tiles, counts)

    def _count_by_pixel(self, block: Unit) -> Ints:
        bounds = self.calendar.bounds_of(block)
        if (key := (bounds.first_night, bounds.last_night)) not in self._counts:
            self._counts[key] = self.count_by_pixel(bounds)
        return self._counts[key]

    def _read(self, block: Unit, tile: Ints) -> Ints:
        return with_margin(tile, self._count_by_pixel(block)) if block.kind == "search" else tile

    def _cut(self, block: Unit) -> list[Ints]:
        """Where the search was cut, if that covers the same observations."""
        counts = self._count_by_pixel(block)
        span = _span(block)
        tiles = self._cuts.get(span)
        if tiles is None or sum(counts[tile].sum() for tile in tiles) < counts.sum():
            tiles = cut_sky(counts, self.budget, lambda tile: counts[self._read(block, tile)].sum())
            self._cuts[span] = tiles
        return tiles

    def _tiles(self, block: Unit) -> list[Unit]:
        if self._fits(block):
            return [block]
        counts, tiles = self._count_by_pixel(block), self._cut(block)
        read = [self._read(block, tile) for tile in tiles]
        largest = max(counts[pixels].sum() for pixels in read)
        if largest > self.budget and block.kind == "search":
            log.warning(
                f"warning: a tile of lunation {block.first_lunation} cannot be cut smaller, and "
                f"may read {largest:,} observations where the budget is {self.budget:,}: it needs "
                "more memory"
            )
        return [
            block._replace(pixels=tile.tolist(), margin=np.setdiff1d(pixels, tile).tolist())
            for tile, pixels in zip(tiles, read, strict=True)
        ]


def _span(unit: Unit) -> tuple[int, int]:
    return unit.first_lunation, unit.last_lunation
