"""Telling the user where work was capped."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.region.observations import Observations
from heliolinc_db.linking.tracklets.clumps import SMALLEST_CLUMP, describe_clumps
from heliolinc_db.progress import log
from heliolinc_db.sky.moments import iso
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations.tracklets import insert_clumps

MOST_WARNINGS = 5


def report_clumps(
    connection: Connection, rows: NDArray[np.int64], seen: Observations, run_id: int | None
) -> None:
    """Store every crowd in which work was capped, and warn of the largest."""
    clumps = describe_clumps(rows, seen)
    insert_clumps(connection, clumps, run_id, "crowd")
    kind = "detections" if run_id is None else "tracklets"
    for clump in clumps[np.argsort(-clumps["n_capped"])][:MOST_WARNINGS]:
        if clump["n_capped"] >= SMALLEST_CLUMP:
            log.warning(
                f"warning: capped a clump of {clump['n_capped']:,} {kind} from "
                f"{clump['station'].decode()} on the night of {iso(int(clump['night']))[:10]}, "
                f"near RA {clump['ra_deg']:.2f} Dec {clump['dec_deg']:+.2f}: they are too crowded "
                "to search in full (see the table clumps)"
            )
