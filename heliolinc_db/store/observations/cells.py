"""Reading the observations of some cells of the sky on some nights, through their index."""

import itertools

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.region.observations import STORED
from heliolinc_db.ragged import Ints, joined, run_starts
from heliolinc_db.sky.cells import CELLS_PER_DEGREE, COLUMNS
from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.core.ranges import array_literal
from heliolinc_db.store.observations.regions import IN_PLAY, Bounds

# As in the index observations_cell.
_CELL = (
    f"(floor((dec_deg + 90) * {CELLS_PER_DEGREE}) * {COLUMNS}"
    f" + floor(ra_deg * {CELLS_PER_DEGREE}))::integer"
)


def read_cells(
    connection: Connection, bounds: Bounds, nights: Ints, cells: Ints
) -> NDArray[np.void]:
    """Those that are in play. A night and a cell make a pair, and the pairs are in order."""
    lunations, parts = lunation_of_night(nights), []
    for start, stop in itertools.pairwise(run_starts(lunations)):
        runs = start + run_starts(nights[start:stop])
        wanted = ", ".join(
            f"({nights[first]:d}, '{array_literal(cells[first:last])}'::int[])"
            for first, last in itertools.pairwise(runs)
        )
        # OFFSET 0 keeps the planner from making this a join that scans the whole partition.
        query = f"""
            SELECT o.* FROM (VALUES {wanted}) AS wanted (of_night, cells), LATERAL (
                SELECT * FROM observations
                WHERE {bounds.in_lunation(int(lunations[start])).condition()}
                  AND night = of_night AND {_CELL} = ANY(cells) OFFSET 0) o
            WHERE {IN_PLAY}
        """
        parts.append(copy_out(connection, query, STORED))
    return joined(parts, STORED)
