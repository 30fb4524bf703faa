"""The table `arrows` for one search: it is written in bulk, and read back a partition at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.link.results import Writer
from heliolinc_db.linking.arrows.stored import Arrows
from heliolinc_db.ragged import Ints, is_among, lookup, pick
from heliolinc_db.sky.directions import east_north, to_ecliptic, to_equatorial, unit_vectors
from heliolinc_db.sky.pixels import coarsen, with_neighbours
from heliolinc_db.store.runs.arrows import HypothesisArrows
from heliolinc_db.workers import Later


@dataclass(frozen=True)
class StoredArrows:
    """An `ArrowTable`. Reads join the queue of writes, so they see all that was written."""

    writer: Writer
    later: Later

    def lacking(self, lunation: int, hypothesis_id: int, tracklets: Ints) -> Ints:
        stored = self.later(self._stored(lunation, hypothesis_id).tracklet_ids).result()
        return tracklets[~is_among(self.writer.loaded.tracklet_ids[tracklets], stored)]

    def write(self, arrows: Arrows) -> None:
        self.later(partial(self.writer.write_arrows, arrows))

    def partitions(
        self, lunation: int, hypothesis_id: int, margin_order: int
    ) -> Iterator[tuple[Arrows, NDArray[np.bool_]]]:
        stored = self._stored(lunation, hypothesis_id)
        for low, high in self.later(stored.partitions).result():
            first, last = coarsen(np.array([low, high]), margin_order)
            pixels = [with_neighbours(pixel, margin_order) for pixel in range(first, last + 1)]
            read = partial(stored.within, np.unique(np.concatenate(pixels)), margin_order)
            rows = self.later(read).result()
            # Two units that run at once may both store the arrow of a tracklet in their margins.
            places = lookup(self.writer.loaded.tracklet_ids, rows["tracklet_id"])
            tracklets, once = np.unique(places, return_index=True)
            rows = pick(rows, once[tracklets >= 0])
            numbers = np.full(len(rows), hypothesis_id)
            arrows = Arrows(
                tracklets[tracklets >= 0], numbers, rows["epoch_mjd_tdb"], _values(rows)
            )
            yield arrows, (rows["healpix"] >= low) & (rows["healpix"] <= high)

    def _stored(self, lunation: int, hypothesis_id: int) -> HypothesisArrows:
        run_id = self.writer.current.run_id
        return HypothesisArrows(self.writer.connection, run_id, lunation, hypothesis_id)


def _values(rows: NDArray[np.void]) -> NDArray[np.float64]:
    direction = unit_vectors(rows["ra_deg"], rows["dec_deg"])
    east, north = east_north(to_ecliptic(direction))
    rate = east * rows["lon_rate_rad_per_day"][:, None]
    rate += north * rows["lat_rate_rad_per_day"][:, None]
    return np.hstack([direction, to_equatorial(rate)])
