"""Reads Parquet, flat or nested, fetching only the columns that are used."""

import contextlib
import functools
import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.files.libraries import damage_named
from heliolinc_db.formats.options import TIME_SCALES, ReadOptions
from heliolinc_db.formats.tables.cells import LONGEST_VALUE, Cells
from heliolinc_db.formats.tables.columns import MARKS, Layout, resolve
from heliolinc_db.formats.tables.records import DEEPEST
from heliolinc_db.formats.tables.typed import ROWS, astropy_units, typed_cells
from heliolinc_db.sky.constants import DAY_SECONDS, MJD_ZERO_JD

UNIT_KEY = b"unit"
"""In a field's metadata: its unit, or its time scale."""
# Times in two parts: adam_core's Timestamp, and astropy's Time.
_DAYS_AND_NANOS = ("days", "nanos")
_TWO_PARTS = (_DAYS_AND_NANOS, ("jd1", "jd2"))
_LARGEST_BATCH_BYTES = 1 << 26
_LONGEST_TEXT_BYTES = _LARGEST_BATCH_BYTES // ROWS


def read(source: Source, options: ReadOptions) -> Iterator[Cells]:
    with opened(source) as file:
        names, parts = _joined([field.name for field in file.fields])
        layout = _layout(names, parts, file.fields, file.metadata, options)
        for ours in MARKS:
            if layout.names.get(ours) in file.lists:
                del layout.places[ours]
        wanted = {ours: names[k] for ours, k in layout.places.items()}
        paths = {
            f"{name}.{part}" if part else name
            for name in wanted.values()
            for part in parts.get(name, [""])
        }
        first_row = 0
        for piece in file.pieces(paths):
            with damage_named(source, "Parquet"):
                columns = {
                    ours: _time(piece, name, parts[name]) if name in parts else piece[name]
                    for ours, name in wanted.items()
                }
            cells = typed_cells(layout, columns, first_row)
            yield cells
            first_row += len(cells)


@contextlib.contextmanager
def opened(source: Source) -> Iterator["ParquetFile"]:
    with inputs.plain_path(source) as path, path.open("rb") as stream:
        yield ParquetFile(source, stream)


class ParquetFile:
    """A file whose columns are measured before they are decoded."""

    def __init__(self, source: Source, stream: IO[bytes]) -> None:
        import pyarrow.parquet

        self._source = source
        self._open = functools.partial(
            pyarrow.parquet.ParquetFile, stream, buffer_size=1 << 20, pre_buffer=False
        )
        with damage_named(source, "Parquet"):
            self._file = self._open()
            schema = self._file.schema_arrow
        self.fields = list(_leaves(schema, 1))
        self.lists = {one.name for one in self.fields if pyarrow.types.is_nested(one.type)}
        self.metadata: dict[bytes, bytes] = schema.metadata or {}

    def pieces(self, paths: Collection[str]) -> Iterator[dict[str, NDArray[Any]]]:
        """Some columns, a run of rows at a time."""
        if lists := self.lists.intersection(paths):
            cause = f"column {min(lists)} holds neither numbers nor text, one to a row"
            raise self._source.error(cause)
        with damage_named(self._source, "Parquet"):
            self._check_size(paths)
            pieces = self._file.iter_batches(ROWS, columns=list(paths), use_threads=False)
        while True:
            with damage_named(self._source, "Parquet"):
                if (piece := next(pieces, None)) is None:
                    return
                table = _flat(piece)
                columns = {path: _from_arrow(table[path]) for path in paths}
            yield columns

    def _check_size(self, paths: Collection[str]) -> None:
        """Parquet stores a repeated value once, so the stated sizes say little by themselves."""
        footer = self._file.metadata
        used = [k for k in range(footer.num_columns) if footer.schema.column(k).path in paths]
        size = 0
        texts = []
        for group, k in itertools.product(range(footer.num_row_groups), used):
            chunk = footer.row_group(group).column(k)
            width = max(footer.schema.column(k).length, inputs.VALUE_BYTES)
            size += max(chunk.total_uncompressed_size, chunk.num_values * width)
            longest_batch = chunk.total_uncompressed_size * min(chunk.num_values, ROWS)
            if chunk.physical_type == "BYTE_ARRAY" and longest_batch > _LARGEST_BATCH_BYTES:
                texts.append((group, chunk))
        inputs.check_expansion(self._source, size, "if its rows are real, save them as CSV")
        for group, chunk in texts:
            if any(length > _LONGEST_TEXT_BYTES for length in self._repeated_lengths(group, chunk)):
                raise self._source.error(
                    f"column {chunk.path_in_schema} holds a value longer than "
                    f"{LONGEST_VALUE} characters"
                )

    def _repeated_lengths(self, group: int, chunk: Any) -> Iterator[int]:
        """The greatest lengths among the texts that a chunk may repeat without storing them."""
        import pyarrow
        import pyarrow.compute

        path = chunk.path_in_schema
        chosen = {"row_groups": [group], "columns": [path], "use_threads": False}
        if "DELTA_BYTE_ARRAY" in chunk.encodings:  # Any value may be a copy of the one before.
            rows = max(_LARGEST_BATCH_BYTES // chunk.total_uncompressed_size, 1)
            pieces = self._file.iter_batches(rows, **chosen)
        elif any("DICTIONARY" in encoding for encoding in chunk.encodings):
            as_codes = self._open(metadata=self._file.metadata, read_dictionary=[path])
            pieces = itertools.islice(as_codes.iter_batches(1, **chosen), 1)
        else:
            return
        for piece in pieces:
            texts = _flat(piece)[path].chunk(0)
            texts = getattr(texts, "dictionary", texts).cast(pyarrow.large_binary())
            yield pyarrow.compute.max(pyarrow.compute.binary_length(texts)).as_py() or 0


def _flat(piece: Any) -> Any:
    import pyarrow

    table = pyarrow.table(piece)
    while any(pyarrow.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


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


def _time(
    columns: Mapping[str, NDArray[Any]], name: str, pair: tuple[str, str]
) -> NDArray[np.float64]:
    """MJDs from a time in two parts."""
    first, second = (np.ma.filled(columns[f"{name}.{part}"].astype(float), np.nan) for part in pair)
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
