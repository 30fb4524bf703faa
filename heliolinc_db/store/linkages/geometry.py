"""The distances and motions of members, and the clusters that an upgrade left without them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from heliolinc_db.ragged import Ints
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in, copy_out
from heliolinc_db.store.core.ranges import array_literal

CLUSTERS_AT_ONCE = 20_000  # bounds memory only


def undescribed_clusters(connection: Connection) -> Ints:
    """Some of them."""
    query = f"SELECT cluster_id FROM undescribed_clusters ORDER BY 1 LIMIT {CLUSTERS_AT_ONCE}"
    return np.ascontiguousarray(copy_out(connection, query, [("cluster_id", "i8")])["cluster_id"])


def insert_geometry(connection: Connection, columns: Mapping[str, Any]) -> None:
    copy_in(connection, "member_geometry", columns)


def mark_described(connection: Connection, cluster_ids: Ints) -> None:
    query = "DELETE FROM undescribed_clusters WHERE cluster_id = ANY (%s::bigint[])"
    connection.execute(query, [array_literal(cluster_ids)])
