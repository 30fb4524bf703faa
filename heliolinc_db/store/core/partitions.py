"""Partitions by lunation and then by pixel, made on demand and in numbers that follow the data.

A query that is not pruned locks every partition and index, and a default server has room for
about 6,400 locks in all. So a lunation earns its own partition only if it is large for the number
that exist already, and thin lunations share one.
"""

import math
import time
from collections.abc import Mapping

from psycopg import sql

from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.sky.pixels import PIXEL_COUNT
from heliolinc_db.store.core.connection import Connection

TABLES = ("observations", "tracklets", "arrows", "clusters")
ROWS_PER_EXISTING_PARTITION = 2_000
SHARED_LUNATIONS = 32
FEW_PARTITIONS = 48
ROWS_PER_LEAF = 500_000
MOST_LEAVES = 12
_UNIX_EPOCH_MJD = 40587


def ensure_partitions(connection: Connection, expected_rows: Mapping[int, float]) -> None:
    """Make room in all partitioned tables for lunations expected to hold so many observations.

    Call it as the sole writer and outside a transaction: each range is committed by itself.
    """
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
        _create(connection, span, min(max(math.ceil(rows / ROWS_PER_LEAF), 1), MOST_LEAVES))
        ranges.append(span)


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


def _create(connection: Connection, span: range, leaves: int) -> None:
    """Tables are built apart and then attached, which does not wait for readers."""
    edges = [PIXEL_COUNT * k // leaves for k in range(leaves + 1)]
    suffix = f"l{span.start}".replace("-", "m")
    with connection.transaction():
        for table in TABLES:
            parent, branch = sql.Identifier(table), sql.Identifier(f"{table}_{suffix}")
            statements = [
                sql.SQL(
                    "CREATE TABLE {} (LIKE {} INCLUDING DEFAULTS INCLUDING CONSTRAINTS"
                    " INCLUDING COMMENTS) PARTITION BY RANGE (healpix)"
                ).format(branch, parent),
                *(
                    sql.SQL("CREATE TABLE {} PARTITION OF {} FOR VALUES FROM ({}) TO ({})").format(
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
