"""Rows that come one at a time, as named values: those of JSON, Avro and spreadsheets."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from heliolinc_db.formats.batches import Batch, Reject
from heliolinc_db.formats.files.inputs import UNDECODED
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.tables.cells import LONGEST_VALUE, Cells
from heliolinc_db.formats.tables.columns import MARKS, Layout, resolve

DEEPEST = 32
MOST_COLUMNS = 10_000
ROWS = 4096


class Record(NamedTuple):
    line_number: int
    values: dict[str, Any]


def flattened(record: Mapping[str, Any], prefix: str = "", depth: int = 1) -> dict[str, Any]:
    """Nested names are joined, as `candidate.jd`. Lists and images keep only their names."""
    if depth > DEEPEST:
        raise ValueError(f"records are nested more than {DEEPEST} deep")
    flat = {}
    for name, value in record.items():
        kind = type(value)
        if kind is dict:
            flat.update(flattened(value, f"{prefix}{name}.", depth + 1))
        elif kind is list or kind is bytes:
            flat[prefix + name] = "[...]"
        else:
            flat[prefix + name] = value[: 4 * LONGEST_VALUE] if kind is str else value
    return flat


def gathered(
    pieces: Iterable[Record | Cells | Batch], options: ReadOptions
) -> Iterator[Cells | Batch]:
    """Records become rows of a table, whose columns are all the names that have been met."""
    names: dict[str, Any] = {}
    records: list[Record] = []
    others = Batch({})
    for piece in itertools.chain(pieces, [None]):
        if isinstance(piece, Record):
            records.append(piece)
            names.update(piece.values)
            if len(names) > MOST_COLUMNS:
                raise ValueError(f"its records have more than {MOST_COLUMNS:,} different names")
        elif isinstance(piece, Batch) and not len(piece):
            others.rejects += piece.rejects
            others.skipped += piece.skipped
            others.unused += piece.unused
        elif piece is not None:
            yield piece
        if piece is None or len(records) + len(others.rejects) >= ROWS:
            yield (
                _cells(records, resolve(list(names), options), names, others) if records else others
            )
            records = []
            others = Batch({})


def _cells(records: list[Record], layout: Layout, names: Iterable[str], others: Batch) -> Cells:
    keys = list(names)
    layout.unused += others.unused
    values = {
        ours: np.array([_text(record.values.get(keys[k])) for record in records], "S")
        for ours, k in layout.places.items()
    }
    cells = Cells(layout, values, np.array([one.line_number for one in records]), others=others)
    for ours, texts in values.items():
        if ours in MARKS:
            continue
        too_long = np.strings.str_len(texts) > LONGEST_VALUE
        cells.refuse(too_long, ours, f"is longer than {LONGEST_VALUE} characters")
        cells.refuse(texts == b"[...]", ours, "is neither a number nor text")
    return cells


def _text(value: Any) -> bytes:
    if value is None:
        return b""
    return str(value).strip().replace("\0", UNDECODED).encode(errors="replace")


def rejected(line_number: int, reason: str, text: str) -> Batch:
    return Batch({}, [Reject(line_number, reason, text)])
