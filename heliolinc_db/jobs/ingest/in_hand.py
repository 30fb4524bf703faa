"""Keeping the rows that were just stored, so that forming their tracklets need not read them."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats import batches
from heliolinc_db.formats.batches import Columns
from heliolinc_db.linking.region.observations import STORED
from heliolinc_db.ragged import joined
from heliolinc_db.store.observations.regions import BATCH_OBSERVATIONS


class InHand:
    """It keeps all that it is given, or nothing if that is more than is formed at once."""

    def __init__(self) -> None:
        self._parts: list[NDArray[np.void]] = []
        self._count = 0

    def add(self, columns: Columns) -> None:
        """Those of the table observations."""
        self._count += batches.length(columns)
        if self._count > BATCH_OBSERVATIONS:
            self._parts.clear()
            return
        rows = np.empty(batches.length(columns), STORED)
        for name in STORED.names or ():
            rows[name] = columns.get(name, b"" if STORED[name].kind == "S" else np.nan)
        self._parts.append(rows)

    def take(self) -> NDArray[np.void]:
        parts, self._parts = self._parts, []
        return joined(parts, STORED)
