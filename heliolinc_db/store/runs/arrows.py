"""Reading back the arrows of the paper's search."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_out
from heliolinc_db.store.observations.regions import in_pixels

ARROW = np.dtype(
    [("tracklet_id", "i8"), ("healpix", "i8"), ("epoch_mjd_tdb", "f8"), ("ra_deg", "f8"),
     ("dec_deg", "f8"), ("lon_rate_rad_per_day", "f4"), ("lat_rate_rad_per_day", "f4")]
)  # fmt: skip
# A run uses the arrows of earlier runs with its settings and code, back to the last full search.
_USABLE = """
    FROM arrows WHERE lunation = %(lunation)s AND hypothesis_id = %(hypothesis)s AND run_id IN (
        SELECT r.run_id FROM runs r JOIN runs own USING (code_version)
        WHERE own.run_id = %(run)s AND r.parameters -> 'settings' = own.parameters -> 'settings'
          AND NOT EXISTS (
              SELECT FROM runs later WHERE later.run_id > r.run_id AND later.after_revision = 0
                AND later.parameters -> 'settings' = own.parameters -> 'settings'))
"""


class HypothesisArrows:
    """The stored arrows of one lunation and hypothesis that a run may use."""

    def __init__(
        self, connection: Connection, run_id: int, lunation: int, hypothesis_id: int
    ) -> None:
        self._connection = connection
        self._chosen = {"run": run_id, "lunation": lunation, "hypothesis": hypothesis_id}

    def tracklet_ids(self) -> Ints:
        query = f"SELECT tracklet_id {_USABLE}"
        return copy_out(self._connection, query, [("tracklet_id", "i8")], self._chosen)[
            "tracklet_id"
        ]

    def partitions(self) -> list[tuple[int, int]]:
        """The least and the greatest `healpix` in each leaf of the table."""
        query = f"SELECT min(healpix), max(healpix) {_USABLE} GROUP BY tableoid ORDER BY 1"
        return self._connection.execute(query, self._chosen, prepare=False).fetchall()

    def within(self, pixels: Ints, order: int) -> NDArray[np.void]:
        query = f"SELECT * {_USABLE} AND {in_pixels(pixels, order)}"
        return copy_out(self._connection, query, ARROW, self._chosen)
