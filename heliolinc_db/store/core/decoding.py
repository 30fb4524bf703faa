"""From the rows of a binary COPY to numpy records. `copy.py` describes the rows."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.compiled import Record, inlined, kernel

Octets = NDArray[np.uint8]

_NUMBER, _TEXT, _ARRAY = range(3)
_FIELD = np.dtype([("kind", "i8"), ("offset", "i8"), ("width", "i8")])
_BLANKS = {"f": np.nan, "i": -1, "b": False, "S": b""}
_END = -1  # in place of a row's count of fields
_ARRAY_HEAD, _AXIS_HEAD = 12, 8  # bytes before an array's first element: once, and for each axis


class Decoder:
    def __init__(self, dtype: np.dtype[np.void]) -> None:
        self._dtype, self._blank = dtype, np.zeros(1, dtype)
        fields = []
        for name, (field, offset, *_) in (dtype.fields or {}).items():
            self._blank[name] = _BLANKS[field.base.kind]
            kind = _ARRAY if field.shape else _TEXT if field.kind == "S" else _NUMBER
            fields.append((kind, offset, field.itemsize))
        self._fields = np.array(fields, _FIELD)

    def records(self, rows: Octets) -> NDArray[np.void]:
        """Of whole rows, which the end of the COPY may follow."""
        most = len(rows) // (2 + 4 * len(self._fields))
        out = np.empty((most, self._dtype.itemsize), np.uint8)
        count = _decode(rows, self._fields, self._blank.view(np.uint8), out)
        return out[:count].flatten().view(self._dtype)


@inlined
def _integer(rows: Octets, place: int) -> int:
    """The signed one of four bytes."""
    high = np.int64(np.int8(rows[place])) << 24 | np.int64(rows[place + 1]) << 16
    return int(high | np.int64(rows[place + 2]) << 8 | np.int64(rows[place + 3]))


@inlined
def _reverse(rows: Octets, place: int, width: int, out: Octets, offset: int) -> None:
    """From big-endian to little."""
    if width == 8:  # Knowing the width, the compiler needs no loop.
        for k in range(8):
            out[offset + k] = rows[place + 7 - k]
    elif width == 4:
        for k in range(4):
            out[offset + k] = rows[place + 3 - k]
    else:
        for k in range(width):
            out[offset + k] = rows[place + width - 1 - k]


@inlined
def _fill(rows: Octets, place: int, length: int, field: Record, out: Octets) -> None:
    if field.kind == _NUMBER:
        _reverse(rows, place, length, out, field.offset)
    elif field.kind == _TEXT:
        for k in range(min(length, field.width)):
            out[field.offset + k] = rows[place + k]
    else:
        end, offset = place + length, field.offset
        place += _ARRAY_HEAD + _AXIS_HEAD * _integer(rows, place)
        while place < end and offset < field.offset + field.width:
            size = max(_integer(rows, place), 0)
            _reverse(rows, place + 4, size, out, offset)
            place, offset = place + 4 + size, offset + 8


@kernel
def _decode(rows: Octets, fields: NDArray[np.void], blank: Octets, out: Octets) -> int:
    place = count = 0
    while place < len(rows) and np.int8(rows[place]) != _END:
        record = out[count]
        for k in range(len(blank)):
            record[k] = blank[k]
        place, count = place + 2, count + 1
        for field in fields:
            length = _integer(rows, place)
            place += 4
            if length > 0:
                _fill(rows, place, length, field, record)
                place += length
    return count
