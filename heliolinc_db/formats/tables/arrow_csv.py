"""Splits lines of delimited text into columns, with Arrow's CSV reader."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats import batches
from heliolinc_db.formats.batches import Columns
from heliolinc_db.formats.tables.cells import LONGEST_VALUE
from heliolinc_db.ragged import Ints


def split_rows(
    block: bytes, delimiter: str, width: int, places: Mapping[str, int], numeric: Collection[str]
) -> tuple[Ints, Columns]:
    """The lines that are taken, from 0, and their values by field. No line may be empty.

    A line is left if it has another number of fields, a value that is too long, or no value.
    The `numeric` fields are numbers if all of them are throughout, and otherwise text.
    """
    import pyarrow
    import pyarrow.csv

    left: list[int] = []

    def leave(row: Any) -> str:
        left.append(row.number - 1)
        return "skip"

    kinds = {str(k): "float64" for k in places.values()}
    kinds |= {str(k): "binary" for ours, k in places.items() if ours not in numeric}
    names = [str(k) for k in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.BufferReader(block or b"\n"),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(block) + 2, column_names=names
            ),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, quote_char=delimiter != "|" and '"', invalid_row_handler=leave
            ),
            pyarrow.csv.ConvertOptions(
                column_types=kinds, include_columns=list(kinds), null_values=[""]
            ),
            pyarrow.system_memory_pool(),  # Its own pool reserves a gigabyte of addresses.
        )
    except pyarrow.ArrowInvalid:
        if not numeric:
            raise
        return split_rows(block, delimiter, width, places, ())
    taken = np.delete(np.arange(len(table) + len(left)), left)
    if not len(taken):
        return taken, {ours: np.zeros(0, "S1") for ours in places}
    is_padded = any(blank != delimiter and blank.encode() in block for blank in " \t")
    has_value = np.zeros(len(taken), bool)
    fits = np.ones(len(taken), bool)
    values: Columns = {}
    for ours, k in places.items():
        (column,) = table[str(k)].chunks
        if kinds[str(k)] == "float64":
            values[ours] = _numbers(column)
            has_value |= ~np.isnan(values[ours])
        else:
            text, lengths = _texts(column)
            values[ours] = np.strings.strip(text) if is_padded or b'"' in block else text
            has_value |= values[ours] != b""
            fits &= lengths <= LONGEST_VALUE
    kept = has_value & fits
    return (taken, values) if kept.all() else (taken[kept], batches.take(values, kept))


def _numbers(column: Any) -> NDArray[np.float64]:
    """From Arrow's buffers, since its own conversion imports pandas."""
    validity, data = column.buffers()
    numbers = np.frombuffer(data, np.float64, len(column))
    if not column.null_count:
        return numbers
    is_valid = np.unpackbits(
        np.frombuffer(validity, np.uint8), count=len(column), bitorder="little"
    )
    return np.where(is_valid, numbers, np.nan)


def _texts(column: Any) -> tuple[NDArray[np.bytes_], NDArray[np.int32]]:
    """Each value, cut to the longest that is allowed, and its whole length."""
    _, offsets, data = column.buffers()
    starts = np.frombuffer(offsets, np.int32, len(column) + 1)
    lengths = np.diff(starts)
    width = int(np.clip(lengths.max(), 1, LONGEST_VALUE))
    matrix = batches.windows(data.to_pybytes(), starts[:-1].astype(np.int64), width)
    if lengths.min() < width:
        matrix *= np.tri(width + 1, width, -1, np.uint8)[np.minimum(lengths, width)]
    return batches.as_text(matrix), lengths
