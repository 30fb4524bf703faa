"""Partitions by lunation and then by pixel, made on demand and in numbers that follow the data.

A query that is not pruned locks every partition and index, and a default server has room for
about 6,400 locks in all. So a lunation earns its own partition only if it is large for the number
that exist already, and thin lunations share one. Its leaves hold about equal numbers of rows, so
they are narrow where the sky is dense.
"""

import math
import time
from collections.abc import Mapping

import numpy as np
from psycopg import sql

from heliolinc_db.ragged import Floats
from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.sky.pixels import PIXEL_COUNT
from heliolinc_db.store.core.connection import PARTITION_LOCK, Connection, releasing, scalar

TABLES = ("observations", "tracklets", "arrows", "clusters")
ROWS_PER_EXISTING_PARTITION = 2_000
SHARED_LUNATIONS = 32
FEW_PARTITIONS = 48
ROWS_PER_LEAF = 1_500_000  # A read by id or by cone probes every leaf, so they are kept few.
LEAF_ORDER = 5  # Leaves are cut between pixels of this order, as work units are.
# A lunation may always have so many leaves, and more up to a share of what the lock table has left.
SURE_LEAVES, SHARE_OF_ROOM = 12, 1 / 4
_LOCKS_PER_LEAF = 2 * 14  # Two readers, of four tables and their indexes.
_ROOM = """
SELECT current_setting('max_locks_per_transaction')::int * current_setting('max_connections')::int
       / %s - coalesce(sum(n_leaves), 0) FROM partitions
"""
_HAS_NO_KEY = "SELECT relreplident = 'f' FROM pg_class WHERE oid = %s::regclass"
_UNIX_EPOCH_MJD = 40587


def ensure_partitions(
    connection: Connection,
    expected_rows: Mapping[int, float],
    seen: Mapping[int, Floats] | None = None,
) -> None:
    """Make room in all partitioned tables for lunations expected to hold so many observations.

    `seen` counts a lunation's rows so far by pixel of LEAF_ORDER; the rest may be anywhere.
    Call it outside a transaction: each range is committed by itself.
    """
    connection.execute("SELECT pg_advisory_lock(%s)", [PARTITION_LOCK])
    with releasing(connection, PARTITION_LOCK):
        _add_missing(connection, expected_rows, seen or {})


def _add_missing(
    connection: Connection, expected_rows: Mapping[int, float], seen: Mapping[int, Floats]
) -> None:
    spans = connection.execute("SELECT first_lunation, last_lunation FROM partitions")
    ranges = [range(first, last + 1) for first, last in spans]
    for lunation in sorted(expected_rows, key=lambda key: (-expected_rows[key], key)):
        if any(lunation in taken for taken in ranges):
            continue
        if expected_rows[lunation] >= ROWS_PER_EXISTING_PARTITION * (len(ranges) + 1):
            span = range(lunation, lunation + 1)
        else:
            span = _shared_range(lunation, ranges)
        rows = sum(expected_rows.get(member, 0) for member in span)
        most = max(SURE_LEAVES, int(SHARE_OF_ROOM * scalar(connection, _ROOM, [_LOCKS_PER_LEAF])))
        counts = np.zeros(12 * 4**LEAF_ORDER)
        for member in span:
            counts += seen.get(member, 0)
        _create(connection, span, _edges(counts, rows, min(math.ceil(rows / ROWS_PER_LEAF), most)))
        ranges.append(span)


def _edges(counts: Floats, rows: float, leaves: int) -> list[int]:
    """The pixels between leaves, with both ends. A leaf is never under one pixel of LEAF_ORDER."""
    expected = np.cumsum(counts + max(rows - counts.sum(), 1) / len(counts))
    inner = np.searchsorted(expected, expected[-1] * np.arange(1, leaves) / max(leaves, 1)) + 1
    return (np.union1d(inner, [0, len(counts)]) * (PIXEL_COUNT // len(counts))).tolist()


def _shared_range(lunation: int, taken: list[range]) -> range:
    """The free part of the lunation's block.

    While partitions are few it stops at the present lunation, since the next may be far busier.
    """
    block = lunation - lunation % SHARED_LUNATIONS
    start = max([block, *(span.stop for span in taken if span.stop <= lunation)])
    stop = min([block + SHARED_LUNATIONS, *(span.start for span in taken if span.start > lunation)])
    present = int(lunation_of_night(time.time() / 86400 + _UNIX_EPOCH_MJD))
    if lunation <= present < stop and len(taken) < FEW_PARTITIONS:
        stop = present + 1
    return range(start, stop)


def _create(connection: Connection, span: range, edges: list[int]) -> None:
    """Tables are built apart and then attached, which does not wait for readers."""
    leaves = len(edges) - 1
    suffix = f"l{span.start}".replace("-", "m")
    with connection.transaction():
        for table in TABLES:
            parent, branch = sql.Identifier(table), sql.Identifier(f"{table}_{suffix}")
            make_leaf = "CREATE TABLE {0} PARTITION OF {1} FOR VALUES FROM ({2}) TO ({3})"
            if scalar(connection, _HAS_NO_KEY, [table]):  # A partition does not inherit this.
                make_leaf += "; ALTER TABLE {0} REPLICA IDENTITY FULL"
            statements = [
                sql.SQL(
                    "CREATE TABLE {} (LIKE {} INCLUDING DEFAULTS INCLUDING CONSTRAINTS"
                    " INCLUDING COMMENTS) PARTITION BY RANGE (healpix)"
                ).format(branch, parent),
                *(
                    sql.SQL(make_leaf).format(
                        sql.Identifier(f"{table}_{suffix}_p{k}"), branch, edges[k], edges[k + 1]
                    )
                    for k in range(leaves)
                ),
                sql.SQL("ALTER TABLE {} ATTACH PARTITION {} FOR VALUES FROM ({}) TO ({})").format(
                    parent, branch, span.start, span.stop
                ),
            ]
            connection.execute(sql.SQL("; ").join(statements))
        connection.execute(
            "INSERT INTO partitions VALUES (%s, %s, %s)", [span.start, span.stop - 1, leaves]
        )
