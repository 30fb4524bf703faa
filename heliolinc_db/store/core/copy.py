"""Binary COPY between numpy arrays and tables, in both directions.

A row on the wire is a 16-bit field count, then for each field a 32-bit length (-1 for NULL) and
its bytes, all big-endian. That is a numpy record, if every field has its full width; short text
and NULLs are made by cutting bytes out of such records. `decoding.py` reads them.
"""

import contextlib
from collections.abc import Generator, Mapping
from typing import Any

import numpy as np
import psycopg
from numpy.typing import NDArray
from psycopg import pq, sql

from heliolinc_db.ragged import joined
from heliolinc_db.store.core.connection import Connection

_HEADER = b"PGCOPY\n\xff\r\n\x00" + bytes(8)
_TRAILER = b"\xff\xff"
_BLOCK_BYTES = 1 << 21
_ARRAY_ELEMENTS = {"double precision[]": (701, ">f8"), "real[]": (700, ">f4")}  # with their OIDs
_WIRE_TYPES = {
    "boolean": "?", "smallint": ">i2", "integer": ">i4", "bigint": ">i8", "real": ">f4",
    "double precision": ">f8",
}  # fmt: skip
_SQL_TYPES = {np.dtype(wire).newbyteorder("="): name for name, wire in _WIRE_TYPES.items()}

Octets = NDArray[np.uint8]
_Field = tuple[NDArray[Any], NDArray[Any] | None]
"""Values in their wire type, and their lengths unless all have the full width."""


def copy_in(connection: Connection, table: str, columns: Mapping[str, Any]) -> None:
    """Append rows. A column is an array, or one value for all rows.

    Values are converted to the column's type. NaN, empty text, masked values and None become
    NULL. Text is str or UTF-8 bytes. An array with more axes fills a column of float arrays;
    if it is a masked one, its NaNs stay as they are.
    """
    arrays = {name: np.asanyarray(values) for name, values in columns.items() if values is not None}
    count = max(len(values) for values in arrays.values() if values.ndim)
    if not count:
        return
    types: dict[str, str] = dict(
        connection.execute(
            "SELECT attname::text, format_type(atttypid, NULL) FROM pg_attribute"
            " WHERE attrelid = %s::regclass",
            [table],
        ).fetchall()
    )
    statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT binary)").format(
        sql.Identifier(table), sql.SQL(", ").join(map(sql.Identifier, arrays))
    )
    step = max(
        _BLOCK_BYTES // sum(4 + v.nbytes // (count if v.ndim else 1) for v in arrays.values()), 1
    )
    with connection.cursor().copy(statement) as copy:
        copy.write(_HEADER)
        for start in range(0, count, step):
            size = min(step, count - start)
            fields = [
                _field(values[start : start + size] if values.ndim else values[None], types[name])
                for name, values in arrays.items()
            ]
            copy.write(_rows(fields, size).data)
        copy.write(_TRAILER)


def _field(column: NDArray[Any], sql_type: str) -> _Field:
    values = np.ma.getdata(column)
    null: Any = np.ma.getmaskarray(column)
    if sql_type == "text":
        text = _utf8(values)
        lengths = np.strings.str_len(text)
        widest = max(int(lengths.max()), 1)
        null = null | (lengths == 0)
        regular = not null.any() and lengths.min() == widest
        return text.astype(f"S{widest}"), None if regular else np.where(null, -1, lengths)
    if sql_type in _ARRAY_ELEMENTS:
        gaps = null if np.ma.isMaskedArray(column) else np.isnan(values)
        null = gaps.reshape(len(values), -1).any(axis=1)
        wire = _float_arrays(values, *_ARRAY_ELEMENTS[sql_type])
    else:
        if values.dtype.kind == "f":
            null = null | np.isnan(values)
            values = np.where(null, 0, values)
        wire = values.astype(_WIRE_TYPES[sql_type])
    return wire, np.where(null, -1, wire.itemsize) if null.any() else None


def _utf8(text: NDArray[Any]) -> NDArray[np.bytes_]:
    try:
        return text.astype("S", copy=False)
    except UnicodeEncodeError:
        return np.strings.encode(text.astype("U"), "utf-8")


def _float_arrays(values: NDArray[Any], oid: int, wire_type: str) -> NDArray[np.void]:
    shape = values.shape[1:]
    head = [len(shape), 0, oid, *(n for size in shape for n in (size, 1))]
    element = [("length", ">i4"), ("value", wire_type)]
    wire = np.empty(len(values), [("head", ">i4", len(head)), ("elements", element, shape)])
    wire["head"] = head
    wire["elements"]["length"] = np.dtype(wire_type).itemsize
    wire["elements"]["value"] = values
    return wire.view(f"V{wire.itemsize}")  # As plain bytes it is copied several times faster.


def _record_type(value_types: list[np.dtype[Any]]) -> np.dtype[np.void]:
    layout: list[tuple[str, Any]] = [("count", ">i2")]
    for k, value_type in enumerate(value_types):
        layout += [(f"length{k}", ">i4"), (f"value{k}", value_type)]
    return np.dtype(layout)


def _rows(fields: list[_Field], count: int) -> Octets:
    records = np.empty(count, _record_type([values.dtype for values, _ in fields]))
    records["count"] = len(fields)
    octets = records.view(np.uint8).reshape(count, -1)
    keep, offset = None, 2
    for k, (values, lengths) in enumerate(fields):
        width = values.itemsize
        offset = offset + 4
        records[f"value{k}"] = values
        records[f"length{k}"] = width if lengths is None else lengths
        if lengths is not None:
            keep = np.ones(octets.shape, bool) if keep is None else keep
            keep[:, offset : offset + width] = np.arange(width) < lengths[:, None]
        offset += width
    return octets.ravel() if keep is None else octets[keep]


def copy_out(
    connection: Connection, query: str, dtype: Any, parameters: Any = None
) -> NDArray[np.void]:
    """Run a query and return the columns that the structured `dtype` names.

    NULL reads as NaN, -1, False or empty text. Text (`S` fields) is cut to the field's width. A
    field with a shape is read from a `double precision[]` column of that shape.
    """
    from heliolinc_db.store.core.decoding import Decoder  # Commands that need no numba stay quick.

    result_type = np.dtype(dtype)
    inner = psycopg.ClientCursor(connection).mogrify(query, parameters)
    listed = ", ".join(
        f'"{name}"::{_sql_type(result_type[name])}' for name in result_type.names or ()
    )
    statement = f"COPY (SELECT {listed} FROM ({inner}) q) TO STDOUT (FORMAT binary)"
    decoder = Decoder(result_type)
    parts: list[NDArray[np.void]] = []
    with contextlib.closing(received_blocks(connection, statement)) as blocks:
        for block in blocks:
            parts.append(decoder.records(block if parts else block[len(_HEADER) :]))
    return joined(parts, result_type)


def _sql_type(field: np.dtype[Any]) -> str:
    return "float8[]" if field.shape else "text" if field.kind == "S" else _SQL_TYPES[field]


def received_blocks(connection: Connection, statement: str) -> Generator[Octets, None, None]:
    """What a COPY TO STDOUT sends, in whole rows. Close it before the connection is used again."""
    from heliolinc_db.store.core.receiving import blocks_from  # It loads numba.

    link = connection.pgconn
    result: pq.abc.PGresult | None = link.exec_(statement.encode())
    if result and result.status == pq.ExecStatus.COPY_OUT:
        try:
            block = yield from blocks_from(link, _BLOCK_BYTES)
        except (GeneratorExit, KeyboardInterrupt):
            with contextlib.suppress(psycopg.Error):
                connection.cancel()
                while link.get_copy_data(0)[0] > 0:
                    pass
                _last_result(link)
            raise
        result = _last_result(link)
        if result and result.status == pq.ExecStatus.COMMAND_OK:
            yield block
            return
    if result is None or link.status == pq.ConnStatus.BAD:
        raise psycopg.OperationalError("the connection was lost during COPY")
    raise psycopg.errors.error_from_result(result)


def _last_result(link: pq.abc.PGconn) -> pq.abc.PGresult | None:
    result = link.get_result()
    while link.get_result():
        pass
    return result
