"""Linking one work region, from its earlier clusters and its new tracklets, under any preset."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.arrows.hypotheses import search_grids
from heliolinc_db.linking.arrows.stored import Arrows, ArrowTable, hypothesis_arrows
from heliolinc_db.linking.clusters import Clusters
from heliolinc_db.linking.extend.grow import SECURE_CHANCE
from heliolinc_db.linking.limits import Limit
from heliolinc_db.linking.preset import Preset
from heliolinc_db.linking.region.density import CLUMP_DENSITY, PER_SQUARE_DEGREE
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.linking.search.registry import seeders
from heliolinc_db.linking.search.seeder import Batch, Scope, SearchRows
from heliolinc_db.linking.select.linkage_set import LinkageSet
from heliolinc_db.linking.select.outcome import NOTHING, Outcome, conclude, judged
from heliolinc_db.linking.select.validation import Vetoes
from heliolinc_db.linking.tracklets.clumps import in_clumps
from heliolinc_db.progress import Progress
from heliolinc_db.ragged import is_among

MANY_LINKAGES = 3000  # enough to be worth storing while the search goes on
CLUMP = Limit(
    "clump",
    round(CLUMP_DENSITY / PER_SQUARE_DEGREE),
    "sources a square degree; a denser crowd seeds nothing",
)


class Pipeline:
    def __init__(self, region: WorkRegion, preset: Preset, vetoes: Vetoes) -> None:
        self.region, self.preset = region, preset
        self.linkage_set = LinkageSet(region, preset, vetoes)
        self.counts: Counter[str] = Counter(observations=len(region.seen))
        self.limits = self.linkage_set.limits
        self._proposed = NOTHING

    def adopt(self, linkages: Clusters, near_misses: Clusters) -> None:
        """Extend earlier linkages. Doubtful ones, like near misses, must win a place again."""
        secure = linkages["chance"] < SECURE_CHANCE
        self.linkage_set.add(linkages.take(secure))
        self.linkage_set.follow()
        self.linkage_set.retry(Clusters.join([linkages.take(~secure), near_misses]))

    def search(
        self,
        rows: SearchRows,
        arrow_table: ArrowTable,
        keep_clusters: Callable[[Outcome], object],
    ) -> None:
        """Look for linkages that have a new or a freed row.

        When a pass finds many, they are completed and handed over at once. Few change later.
        """
        is_new = (rows.new & rows.in_tile)[self.region.tracklets.first_rows]
        self.keep_arrows(np.flatnonzero(is_new), arrow_table.write)
        scope = self._scope(rows, arrow_table)
        passes = [batches for seeder in seeders(scope) for batches in seeder.passes()]
        handed_over = np.zeros(0, np.uint64)
        with Progress("searching", len(passes)) as progress:
            for batches in passes:
                self._grow(batches)
                if self.linkage_set.count_unfollowed() >= MANY_LINKAGES:
                    self.linkage_set.follow()
                    current = self.linkage_set.current
                    changed = ~is_among(digests := current.digests(), handed_over)
                    keep_clusters(judged(self.linkage_set, current.take(changed)))
                    handed_over = digests
                progress.advance()
        if self.preset.gather:
            self.linkage_set.retry(self.linkage_set.new_near_misses())
        self._proposed = scope.proposed

    def search_until(self, n_linkages: int) -> None:
        """Search everything, a pass at a time, until so many are secure. Nothing is handed over."""
        every = np.ones(len(self.region.seen), bool)
        scope = self._scope(SearchRows(new=every, freed=~every, in_tile=every), None)
        for batches in (batches for seeder in seeders(scope) for batches in seeder.passes()):
            self._grow(batches)
            if len(self.linkage_set) >= n_linkages:
                return

    def _grow(self, batches: Iterator[Batch]) -> None:
        for seeds, reach_days in batches:
            self.linkage_set.take_seeds(seeds, reach_days)
            self.counts["fitted"] += int(seeds.records["fitted"].sum())

    def _scope(self, searched: SearchRows, arrow_table: ArrowTable | None) -> Scope:
        region, preset = self.region, self.preset
        new_rows = searched.to_search
        rows = region.in_region | new_rows
        is_new, allowed = new_rows[region.tracklets.first_rows], rows[region.tracklets.first_rows]
        crowded = in_clumps(region.tracklets, region.seen)
        left_out = region.tracklets.take(crowded & is_new)
        self.limits.note(CLUMP, len(left_out), left_out.rows)
        allowed = allowed & ~crowded & region.are_free(region.tracklets)
        self.counts["tracklets"] = int((allowed & is_new).sum())
        others = allowed.copy()
        if preset.skip_main_belt_rates:
            others[hypothesis_arrows(region, np.flatnonzero(allowed)).main_belt_tracklets()] = False
            rows[region.tracklets.take(allowed & ~others).rows] = False
        return Scope(
            region,
            preset,
            searched,
            rows,
            is_new,
            allowed,
            others,
            arrow_table,
            self.counts,
            self.limits,
        )

    def finish(self) -> Outcome:
        """Admit the doubtful, then gather and merge with the background as it now stands."""
        self.linkage_set.admit_doubtful()
        self.linkage_set.follow()
        return conclude(self.linkage_set, self._proposed)

    def keep_arrows_of_held(
        self, is_new: NDArray[np.bool_], keep_arrows: Callable[[Arrows], None]
    ) -> None:
        """For the new tracklets that were gathered here, and so will meet no search."""
        held = ~self.region.are_free(self.region.tracklets)
        self.keep_arrows(np.flatnonzero(is_new & held), keep_arrows)

    def keep_arrows(
        self, tracklets: NDArray[np.int64], keep_arrows: Callable[[Arrows], None]
    ) -> None:
        """At the reference hypothesis, and on request at all but the paper's."""
        region, preset = self.region, self.preset
        keep_arrows(hypothesis_arrows(region, tracklets))
        for grid in search_grids(preset) if preset.store_grid else []:
            for k in range(len(grid.cells)):
                cell = grid.cells[k : k + 1]
                keep_arrows(hypothesis_arrows(region, tracklets, cell, grid.first_id + k))
