"""Telling the ledger which observations have left the ITF, and which have come back."""

from collections.abc import Sequence
from typing import Literal

from heliolinc_db.progress import log
from heliolinc_db.ragged import Ints
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import submissions
from heliolinc_db.store.runs.clusters import stale_cluster_ids
from heliolinc_db.wording import counted

_SAID = {"taken": "the MPC has taken %s", "returned": "the MPC has returned %s to the ITF"}


class Departures:
    """Make it in the transaction of an ingest, before anything changes."""

    def __init__(self, connection: Connection, reason: Literal["left", "identified"]) -> None:
        self._connection = connection
        self._reason = reason
        self._were_stale = stale_cluster_ids(connection)

    def follow(
        self, gone: Ints, back: Ints, touched: Ints, designations: Sequence[str | None] = ()
    ) -> None:
        """`touched` has every observation that the ingest may have changed."""
        connection = self._connection
        decided = submissions.follow_departures(connection, gone, self._reason, designations, back)
        submissions.spare_kept_clusters(connection, self._were_stale, touched)
        for status, count in decided.items():
            log.info(f"{_SAID[status]}: see `ledger list`", counted(count, "submitted link"))
