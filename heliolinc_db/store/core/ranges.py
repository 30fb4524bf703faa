"""Reading rows by a large set of ids, through an index, as a few ranges."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.ragged import Ints, joined, lookup, pick, run_starts
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.copy import copy_out

BRIDGED_GAP = 6  # Reading this many unwanted rows costs about as much as one more index probe.
RANGES_AT_ONCE = 50_000
_OFF = ("enable_sort", "enable_hashjoin", "enable_mergejoin", "enable_memoize")


def array_literal(values: NDArray[np.integer]) -> str:
    return "{" + ",".join(map(str, values.tolist())) + "}"


def _distinct(ids: Ints) -> Ints:
    """`np.unique` hashes, which is several times slower for ids that are nearly in order."""
    ids = np.sort(ids)
    return ids[np.diff(ids, prepend=ids[:1] - 1) > 0]


def multirange_literal(ids: Ints) -> str:
    """A set of ids as an int8multirange."""
    ids = _distinct(ids)
    starts = run_starts(ids - np.arange(len(ids))) if len(ids) else np.zeros(1, np.int64)
    runs = zip(ids[starts[:-1]].tolist(), ids[starts[1:] - 1].tolist(), strict=True)
    return "{" + ",".join(f"[{first},{last}]" for first, last in runs) + "}"


def read_by_id(
    connection: Connection,
    source: str,
    key: str,
    ids: Ints,
    dtype: Any,
    where: str = "true",
) -> NDArray[np.void]:
    """The rows of a table whose `key`, a field of `dtype`, is among `ids`.

    The table must have an index that begins with `key`.
    """
    if not len(ids):
        return np.empty(0, dtype)
    wanted = _distinct(ids)
    opens = np.flatnonzero(np.diff(wanted, prepend=-2 * BRIDGED_GAP) > BRIDGED_GAP)
    low, high = wanted[opens], np.append(wanted[opens[1:] - 1], wanted[-1:])
    # OFFSET 0 keeps the planner from flattening this into a join that scans the whole table.
    # It takes each range for 0.5% of the table, and might walk the whole of another index for each.
    # An order that it may not reach by sorting leaves it only the right index, and a source that is
    # a join is left only probes.
    query = f"""
        SELECT t.* FROM unnest(%s::bigint[], %s::bigint[]) r (low, high), LATERAL (
            SELECT {", ".join(np.dtype(dtype).names or ())} FROM {source}
            WHERE {key} BETWEEN low AND high AND {where} ORDER BY {key} OFFSET 0) t
    """
    parts = []
    with connection.transaction(force_rollback=True):
        connection.execute("; ".join(f"SET LOCAL {setting} = off" for setting in _OFF))
        for start in range(0, len(low), RANGES_AT_ONCE):
            bounds = [array_literal(edge[start : start + RANGES_AT_ONCE]) for edge in (low, high)]
            parts.append(copy_out(connection, query, dtype, bounds))
    rows = joined(parts, np.dtype(dtype))
    return pick(rows, lookup(wanted, rows[key]) >= 0)
