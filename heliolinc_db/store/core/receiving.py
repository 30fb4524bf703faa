"""Taking the rows of a COPY TO STDOUT from libpq, a block at a time.

libpq hands over one row for each call. A loop in Python around that costs as much as the server's
own work, and holds the GIL. So compiled code calls the library that psycopg has loaded.
"""

import ctypes
import functools
import importlib
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from psycopg import pq

from heliolinc_db.compiled import kernel

Octets = NDArray[np.uint8]
_ADDRESS = ctypes.c_int64


class _Functions(NamedTuple):
    next_row: Any  # PQgetCopyData
    free: Any  # PQfreemem
    move: Any  # memmove


@functools.cache
def _functions() -> _Functions:
    """A symbol is looked for in the libraries that an extension module is linked to as well."""
    if pq.__impl__ == "python":
        libpq = ctypes.CDLL(pq.misc.find_libpq_full_path())
    else:
        libpq = ctypes.CDLL(importlib.import_module(f"psycopg_{pq.__impl__}.pq").__file__)
    return _Functions(
        ctypes.CFUNCTYPE(ctypes.c_int, _ADDRESS, _ADDRESS, ctypes.c_int)(("PQgetCopyData", libpq)),
        ctypes.CFUNCTYPE(None, _ADDRESS)(("PQfreemem", libpq)),
        ctypes.CFUNCTYPE(None, _ADDRESS, _ADDRESS, ctypes.c_int64)(("memmove", ctypes.CDLL(None))),
    )


def blocks_from(link: Any, block_bytes: int) -> Generator[Octets, None, Octets]:
    """Until the COPY on this PGconn ends or fails. The last block is returned, and not yielded."""
    functions = _functions()
    row = np.zeros(1, np.int64)  # where libpq keeps the row that has yet to be taken
    size = 0
    try:
        while True:
            block = np.empty(max(block_bytes, size), np.uint8)
            addresses = link.pgconn_ptr, row.ctypes.data, block.ctypes.data
            n_filled, size = _fill(functions, *addresses, row, size, len(block))
            if size < 0:
                return block[:n_filled]
            if n_filled:
                yield block[:n_filled]
    finally:
        functions.free(int(row[0]))


@kernel
def _fill(
    functions: _Functions,
    link: int,
    row_address: int,
    block_address: int,
    row: NDArray[np.int64],
    size: int,
    room: int,
) -> tuple[int, int]:
    """Returns the bytes filled, and those of the next row, which are negative if there is none."""
    n_filled = 0
    while 0 <= size <= room - n_filled:
        if size:
            functions.move(block_address + n_filled, row[0], size)
            functions.free(row[0])
            row[0] = 0
            n_filled += size
        size = functions.next_row(link, row_address, 0)
    return n_filled, size
