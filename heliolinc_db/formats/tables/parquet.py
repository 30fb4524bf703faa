"""Reads Parquet, flat or nested, fetching only the columns that are used."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.files.libraries import damage_named
from heliolinc_db.formats.options import TIME_SCALES, ReadOptions
from heliolinc_db.formats.tables.cells import Cells
from heliolinc_db.formats.tables.columns import Layout, resolve
from heliolinc_db.formats.tables.records import DEEPEST
from heliolinc_db.formats.tables.typed import ROWS, astropy_units, typed_cells
from heliolinc_db.sky.constants import DAY_SECONDS, MJD_ZERO_JD

UNIT_KEY = b"unit"
"""In a field's metadata: its unit, or its time scale."""
# Times in two parts: adam_core's Timestamp, and astropy's Time.
_DAYS_AND_NANOS = ("days", "nanos")
_TWO_PARTS = (_DAYS_AND_NANOS, ("jd1", "jd2"))


def read(source: Source, options: ReadOptions) -> Iterator[Cells]:
    import pyarrow.parquet

    with inputs.plain_path(source) as path, path.open("rb") as stream:
        with damage_named(source, "Parquet"):
            file = pyarrow.parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
            schema = file.schema_arrow
        fields = list(_leaves(schema, 1))
        names, parts = _joined([field.name for field in fields])
        layout = _layout(names, parts, fields, schema.metadata or {}, options)
        wanted = {ours: names[k] for ours, k in layout.places.items()}
        paths = {
            f"{name}.{part}" if part else name
            for name in wanted.values()
            for part in parts.get(name, [""])
        }
        pieces = file.iter_batches(ROWS, columns=list(paths), use_threads=False)
        first_row = 0
        while True:
            with damage_named(source, "Parquet"):
                if (piece := next(pieces, None)) is None:
                    return
                table = pyarrow.table(piece)
                while any(pyarrow.types.is_struct(kind) for kind in table.schema.types):
                    table = table.flatten()
                columns = {
                    ours: _time(table, name, parts[name])
                    if name in parts
                    else _from_arrow(table[name])
                    for ours, name in wanted.items()
                }
            yield typed_cells(layout, columns, first_row)
            first_row += len(piece)


def _leaves(fields: Iterable[Any], depth: int) -> Iterator[Any]:
    """A struct's fields are named as `candidate.jd`. A list, such as a history, is one column."""
    import pyarrow

    if depth > DEEPEST:
        raise ValueError(f"its columns are nested more than {DEEPEST} deep")
    for field in fields:
        if pyarrow.types.is_struct(field.type):
            yield from _leaves(field.flatten(), depth + 1)
        else:
            yield field


def _joined(paths: list[str]) -> tuple[list[str], dict[str, tuple[str, str]]]:
    """The columns' names, with one for each time in two parts; and the parts of those."""
    present = set(paths)
    names = []
    parts = {}
    for path in paths:
        name, _, last = path.rpartition(".")
        pair = next((pair for pair in _TWO_PARTS if last in pair), None)
        if not (pair and present >= {f"{name}.{part}" for part in pair}):
            names.append(path)
        elif name not in parts:
            names.append(name)
            parts[name] = pair
    return names, parts


def _layout(
    names: list[str],
    parts: dict[str, tuple[str, str]],
    fields: list[Any],
    metadata: dict[bytes, bytes],
    options: ReadOptions,
) -> Layout:
    units = {
        field.name: field.metadata[UNIT_KEY].decode()
        for field in fields
        if UNIT_KEY in (field.metadata or {})
    }
    if described := metadata.get(b"table_meta_yaml"):
        units |= astropy_units(described.decode().split("\n"))
    # adam_core writes a Timestamp's scale only where it was set, and its default is TAI.
    stamps = [name for name, pair in parts.items() if pair == _DAYS_AND_NANOS]
    scales = {name: metadata.get(f"{name}.scale".encode(), b"").decode() for name in stamps}
    layout = resolve(names, options, units | {k: scale or "tai" for k, scale in scales.items()})
    name = layout.names["time"]
    layout.is_julian |= name in parts
    if name in scales and not options.time_scale:
        if not scales[name]:
            layout.notes.append(f"{name} is read as TAI; if it is not, give --time-scale")
        elif scales[name] not in TIME_SCALES:
            raise ValueError(f"its time scale, {scales[name]}, is none of {', '.join(TIME_SCALES)}")
    return layout


def _time(table: Any, name: str, pair: tuple[str, str]) -> NDArray[np.float64]:
    """MJDs from a time in two parts."""
    first, second = (
        np.ma.filled(_from_arrow(table[f"{name}.{part}"]).astype(float), np.nan) for part in pair
    )
    if pair == _DAYS_AND_NANOS:
        return first + second / (DAY_SECONDS * 1e9)
    return (first - MJD_ZERO_JD) + second


def _from_arrow(column: Any) -> NDArray[Any]:
    """Integers with nulls would otherwise become floats, and 64-bit ids lose their last digits."""
    import pyarrow

    column = column.combine_chunks()
    if pyarrow.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pyarrow.types.is_integer(column.type) and column.null_count:
        missing = column.is_null().to_numpy(zero_copy_only=False)
        return np.ma.array(column.fill_null(0).to_numpy(), mask=missing)
    return column.to_numpy(zero_copy_only=False)
