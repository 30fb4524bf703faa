"""The members of clusters."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints, pick
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_in
from heliolinc_db.store.core.ranges import read_by_id

MEMBERSHIP = np.dtype([("cluster_id", "i8"), ("observation_id", "i8"), ("lunation", "i4")])
Members = NDArray[np.void]
HOLDER = np.dtype([("observation_id", "i8"), ("cluster_id", "i8")])
Holders = NDArray[np.void]


def read_members(connection: Connection, cluster_ids: Ints) -> Members:
    return read_by_id(connection, "cluster_members", "cluster_id", cluster_ids, MEMBERSHIP)


def read_holders(
    connection: Connection, observation_ids: Ints, are_wanted: Callable[[Ints], NDArray[np.bool_]]
) -> Holders:
    """The wanted clusters that hold each of these observations."""
    holders = read_by_id(connection, "cluster_members", "observation_id", observation_ids, HOLDER)
    return pick(holders, are_wanted(holders["cluster_id"]))


def insert_members(connection: Connection, columns: Mapping[str, Any]) -> None:
    copy_in(connection, "cluster_members", columns)
