"""Reading the observations of a region of time and sky."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.region.observations import STORED
from heliolinc_db.ragged import Ints, joined, pick, run_starts
from heliolinc_db.sky.lunations import lunation_of_night, nights_of_lunations
from heliolinc_db.sky.pixels import ORDER, coarsen
from heliolinc_db.store.core.connection import Connection, scalar
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.core.ranges import array_literal, read_by_id
from heliolinc_db.store.observations.nights import AMONG, Nights, among

IN_PLAY = "NOT EXISTS (SELECT FROM set_aside s WHERE s.observation_id = o.observation_id)"
LIVE = (
    "NOT EXISTS (SELECT FROM set_aside s"
    " WHERE s.observation_id = o.observation_id AND reason <> 'stationary')"
)
"""It is held, and neither negative nor unreliable. It is also IN_PLAY unless it is stationary."""
BATCH_OBSERVATIONS = 2_000_000
_MOST_RANGES = 8  # of pixels, by which leaves are pruned
_NAME_KEY = "coalesce(trkid, trksub, designation)"
_NAME = "coalesce(trksub, designation, trkid)"


@dataclass(frozen=True)
class Bounds:
    first_night: int
    last_night: int
    pixels: Ints | None = None  # None: the whole sky
    order: int = 0  # of the pixels

    @property
    def lunations(self) -> range:
        first, last = lunation_of_night([self.first_night, self.last_night])
        return range(first, last + 1)

    def between(self, first_night: int, last_night: int) -> "Bounds":
        first, last = max(self.first_night, first_night), min(self.last_night, last_night)
        return Bounds(first, last, self.pixels, self.order)

    def in_lunation(self, lunation: int) -> "Bounds":
        return self.between(*nights_of_lunations(lunation, lunation))

    def holds_nights(self, rows: NDArray[np.void]) -> NDArray[np.bool_]:
        return (rows["night"] >= self.first_night) & (rows["night"] <= self.last_night)

    def holds(self, stored: NDArray[np.void]) -> NDArray[np.bool_]:
        inside = self.holds_nights(stored)
        if self.pixels is not None:
            inside &= np.isin(coarsen(stored["healpix"], self.order), self.pixels)
        return inside

    def condition(self) -> str:
        """SQL that prunes the partitions of a table with lunation, night and healpix."""
        terms = [
            f"lunation BETWEEN {self.lunations[0]:d} AND {self.lunations[-1]:d}",
            f"night BETWEEN {self.first_night:d} AND {self.last_night:d}",
        ]
        if self.pixels is not None:
            terms.append(in_pixels(self.pixels, self.order))
        return " AND ".join(terms)


def in_pixels(pixels: Ints, order: int) -> str:
    """A condition on `healpix`, by which PostgreSQL also prunes the leaves that the pixels miss."""
    shift = 2 * (ORDER - order)
    pixels = np.sort(pixels)
    cuts = np.sort(np.argsort(np.diff(pixels))[1 - _MOST_RANGES :]) + 1  # the widest gaps
    ranges = " OR ".join(
        f"healpix >= {run[0] << shift:d} AND healpix < {run[-1] + 1 << shift:d}"
        for run in np.split(pixels, cuts)
    )
    return f"({ranges}) AND healpix >> {shift} = ANY('{array_literal(pixels)}'::bigint[])"


def read_region(
    connection: Connection, bounds: Bounds, where: str = IN_PLAY, dtype: np.dtype[np.void] = STORED
) -> NDArray[np.void]:
    """`where` is a further condition on `observations o`."""
    return copy_out(
        connection, f"SELECT * FROM observations o WHERE {bounds.condition()} AND {where}", dtype
    )


def live_among(connection: Connection, stored: NDArray[np.void]) -> NDArray[np.void]:
    """Those of some observations that are LIVE."""
    ids, dtype = stored["observation_id"], [("observation_id", "i8")]
    aside = read_by_id(
        connection, "set_aside", "observation_id", ids, dtype, "reason <> 'stationary'"
    )
    return pick(stored, ~np.isin(ids, aside["observation_id"])) if len(aside) else stored


def read_station_nights(connection: Connection, bounds: Bounds, nights: Nights) -> NDArray[np.void]:
    """The region's observations that are in play, on some rows of the nights table."""
    if not len(nights):
        return np.empty(0, STORED)
    query = f"""
        SELECT * FROM observations o
        WHERE {bounds.condition()} AND night = ANY(%(nights)s::int[]) AND {AMONG} AND {IN_PLAY}
    """
    return copy_out(connection, query, STORED, among(nights["station"], nights["night"]))


def read_observations(
    connection: Connection, observation_ids: Ints, lunations: NDArray[np.int32]
) -> NDArray[np.void]:
    """Those of the given observations that are in play, wherever they are."""
    parts = [
        read_by_id(
            connection, "observations o", "observation_id", observation_ids[lunations == lunation],
            STORED, f"lunation = {lunation:d} AND {IN_PLAY}",
        )
        for lunation in np.unique(lunations)
    ]  # fmt: skip
    return joined(parts, STORED)


def read_names(connection: Connection, bounds: Bounds, where: str = "true") -> NDArray[np.void]:
    """For each observation that has a tracklet name: the name, and a key that is never 0."""
    source = f"FROM observations WHERE {bounds.condition()} AND {_NAME} IS NOT NULL AND {where}"
    width = scalar(connection, f"SELECT max(octet_length({_NAME})) {source}")
    dtype = np.dtype([("observation_id", "i8"), ("key", "i8"), ("name", f"S{width or 1}")])
    if not width:
        return np.empty(0, dtype)
    columns = f"observation_id, hashtextextended({_NAME_KEY}, 0) | 1 AS key, {_NAME} AS name"
    return copy_out(connection, f"SELECT {columns} {source}", dtype)


def count_by_pixel(connection: Connection, bounds: Bounds, order: int) -> Ints:
    pixel = f"healpix >> {2 * (ORDER - order)} AS pixel"
    query = f"SELECT {pixel}, count(*) FROM observations WHERE {bounds.condition()} GROUP BY 1"
    counted = copy_out(connection, query, [("pixel", "i8"), ("count", "i8")])
    return np.bincount(counted["pixel"], counted["count"], 12 * 4**order).astype(np.int64)


def runs_of_nights(nights: Nights, n_shares: int = 1) -> Iterator[tuple[Bounds, int]]:
    """Rows of the nights table as runs of whole nights, and the observations of each.

    A run has about BATCH_OBSERVATIONS, or fewer so that there are `n_shares` runs.
    """
    numbers, back = np.unique(nights["night"], return_inverse=True)
    counts = np.bincount(back, nights["n_observations"])
    size = min(BATCH_OBSERVATIONS, counts.sum() // n_shares + 1)
    starts = run_starts((np.cumsum(counts) - counts) // size)
    for start, stop in itertools.pairwise(starts):
        yield Bounds(int(numbers[start]), int(numbers[stop - 1])), int(counts[start:stop].sum())
