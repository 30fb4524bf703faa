"""What a seeder is: it is given a region's free observations, and yields first orbits.

To add one, subclass `Seeder` and list it in `registry.py`. What follows a seed is the same for
all: `LinkageSet.take_seeds` grows it, weighs its odds and peels it.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.arrows.stored import ArrowTable
from heliolinc_db.linking.extend.seeds import Seeds
from heliolinc_db.linking.limits import LimitLog
from heliolinc_db.linking.preset import Preset
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.linking.select.outcome import NOTHING, Outcome

RECOUNT_SHARE = 0.05  # of the background, our choice: a seeder's odds need only be rough


@dataclass(frozen=True)
class SearchRows:
    """What each row of the region is to a search."""

    new: NDArray[np.bool_]  # of a night that no run has searched
    freed: NDArray[np.bool_]  # let go by a linkage just now, and so searched as if it were new
    in_tile: NDArray[np.bool_]  # The others are the margin, which is another work unit's tile.

    @property
    def to_search(self) -> NDArray[np.bool_]:
        return self.new & self.in_tile | self.freed


@dataclass
class Scope:
    """What seeders look among, and where they report."""

    region: WorkRegion  # `region.owner` says which observations are free at this moment.
    preset: Preset
    rows: SearchRows  # A seed needs a new or a freed row: the others have met before.
    allowed_rows: NDArray[np.bool_]
    is_new: NDArray[np.bool_]  # This and the next two are for each tracklet.
    allowed: NDArray[np.bool_]
    allowed_outside_belt: NDArray[np.bool_]  # in passes that are not for the main belt
    arrow_table: ArrowTable | None  # None where nothing is stored
    counts: Counter[str]  # the run's funnel, to which a seeder adds its own steps
    limits: LimitLog  # where a seeder notes whatever a cap or a budget left unsearched
    proposed: Outcome = NOTHING  # clusters with a seeder's own tests; a seed's `origin` is a place


class Batch(NamedTuple):
    seeds: Seeds
    reach_days: float | None  # how far they look for more; None to be fitted just as they are


class Seeder(ABC):
    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    @abstractmethod
    def passes(self) -> list[Iterator[Batch]]:
        """A generator for each pass, in order.

        Each batch is grown before the next is asked for. So after a yield `region.owner` is up to
        date, and the seeds' `fitted` flags say which of them gave an orbit.
        """
