"""The rows of a table of orbits, by the names of its columns: text, Parquet, FITS or a VOTable."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.catalogs import entries
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.files.libraries import damage_named
from heliolinc_db.formats.tables import parquet, typed
from heliolinc_db.formats.tables.delimited import split
from heliolinc_db.formats.tables.numerals import parse_number
from heliolinc_db.progress import log
from heliolinc_db.wording import counted

MOST_HEADER_LINES = 200
_MISSING = ("", "na", "nan", "null", "none", "n/a", "#n/a", "\\n", "--")
_THOUSANDS = re.compile(r"[0-9]{1,3}([,. '][0-9]{3})+")
_SHORTENED_DECIMALS = 4
_UNIT = re.compile(r" *[(\[].*[)\]]$")


class Row(dict[str, Any]):
    """The values that a row has, as text or numbers. Its methods raise ValueError with a reason."""

    @classmethod
    def of(cls, pairs: Iterable[tuple[str, Any]]) -> "Row":
        row = cls()
        for name, value in pairs:
            if isinstance(value, bytes):
                value = value.decode(errors="replace")
            if isinstance(value, str):
                value = value.strip()
                value = None if value.lower() in _MISSING else value
            if value is not None and value == value:
                row[name] = value
        return row

    def text(self, name: str) -> str:
        """A data frame writes 433 as 433.0, once its column has had a missing value."""
        return str(self.get(name, "")).removesuffix(".0")

    def number(self, name: str, default: float | None = None) -> float:
        value = self.get(name)
        if isinstance(value, str):
            try:
                value = parse_number(value.replace("\u2212", "-"))
            except ValueError:
                value = self[name]
        return entries.number(value, name, default)

    def whole_number(self, name: str, default: float | None = None) -> float:
        """For a count or a day, in which `61,000` and `61.000` can only be thousands."""
        if isinstance(value := self.get(name), str) and _THOUSANDS.fullmatch(value):
            return float(re.sub(r"\D", "", value))
        return self.number(name, default)


class Table(NamedTuple):
    names: list[str]
    header_line: int | None
    records: Callable[[Collection[str]], Iterator[tuple[int, Any]]]
    """Gives numbered records that hold at least these columns."""
    row: Callable[[Any], Row]
    """Makes a row of a record."""


def plain_name(name: str) -> str:
    """`epoch.mjd`, `Epoch MJD` and `epoch_mjd (d)` are all `epoch_mjd`."""
    return re.sub(r"[-. ]", "_", _UNIT.sub("", name[:100].strip(" #").lower()))


def find_table(source: Source, is_header: Callable[[list[str]], bool]) -> Table | None:
    """None for text in which no line is a header."""
    with inputs.open_bytes(source) as stream:
        head = stream.read(1 << 12)
    if head.startswith(b"PAR1"):
        return _parquet_table(source)
    if head.startswith(b"SIMPLE  ="):
        import astropy.table

        with inputs.plain_path(source) as path, damage_named(source, "FITS"):
            return _array_table(source, astropy.table.Table.read(path, format="fits").as_array())
    if re.search(rb"<(\w+:)?VOTABLE\b", head):
        return _array_table(source, typed.votable_parts(source, None)[0][0].array)
    for line_number, line in inputs.text_lines(source):
        if line_number > MOST_HEADER_LINES:
            break
        for delimiter in ",;\t| ":
            if is_header(names := _names(line, delimiter)) and not line.startswith("# - "):
                return _text_table(source, line_number, delimiter, names)
    return None


def _names(line: str, delimiter: str) -> list[str]:
    return [plain_name(name) for name in split(line.lstrip("# "), delimiter)]


def _text_table(source: Source, header_line: int, delimiter: str, names: list[str]) -> Table:
    def records(_: Collection[str]) -> Iterator[tuple[int, str]]:
        """The lines below the header, but for blank ones, comments, and the header again."""
        place = names.index("e")
        is_shortened = None
        for line_number, line in inputs.text_lines(source):
            if line_number <= header_line or line.startswith(("#", "```")):
                continue
            if not line.strip(f' "-+{delimiter}'):
                continue
            if not any(map(str.isdigit, line[:40])) and _names(line, delimiter) == names:
                continue
            if is_shortened is not False:
                e = "".join(split(line, delimiter)[place : place + 1]).strip()
                is_shortened = len(e.lstrip("0")) <= _SHORTENED_DECIMALS + 1
            yield line_number, line
        if is_shortened:
            _warn_of_lost_digits(source)

    def row(line: str) -> Row:
        values = split(line, delimiter)
        if len(values) < len(names) or "".join(values[len(names) :]).strip():
            found = counted(len(values), "field")
            raise ValueError(f"the row has {found}, but the header has {len(names)}")
        return Row.of(zip(names, values, strict=False))

    return Table(names, header_line, records, row)


def _warn_of_lost_digits(source: Source) -> None:
    note = "its elements have too few digits to match: get them at full precision"
    log.warning("%s: %s", source.name, note)


def _parquet_table(source: Source) -> Table:
    with parquet.opened(source) as file:
        names = [field.name for field in file.fields]

    def pieces(chosen: list[str]) -> Iterator[Mapping[str, NDArray[Any]]]:
        with parquet.opened(source) as file:
            yield from file.pieces(chosen)

    return _typed_table(source, names, pieces)


def _array_table(source: Source, array: NDArray[Any]) -> Table:
    def pieces(chosen: list[str]) -> Iterator[Mapping[str, NDArray[Any]]]:
        for start in range(0, len(array), typed.ROWS):
            yield {name: array[name][start : start + typed.ROWS] for name in chosen}

    return _typed_table(source, list(array.dtype.names or ()), pieces)


def _typed_table(
    source: Source,
    names: list[str],
    pieces: Callable[[list[str]], Iterator[Mapping[str, NDArray[Any]]]],
) -> Table:
    """Its rows are numbered from 1."""

    def rows(wanted: Collection[str]) -> Iterator[Row]:
        is_single = False
        for piece in pieces([name for name in names if plain_name(name) in wanted]):
            columns = {plain_name(name): column for name, column in piece.items()}
            is_single |= columns["e"].dtype.type is np.float32
            for values in zip(*(column.tolist() for column in columns.values()), strict=True):
                yield Row.of(zip(columns, values, strict=True))
        if is_single:
            _warn_of_lost_digits(source)

    return Table(
        [plain_name(name) for name in names], None, lambda wanted: enumerate(rows(wanted), 1), Row
    )


def check_columns(source: Source, table: Table, owner: str, needs: Iterable[Iterable[str]]) -> None:
    """Each need is met by any one of its choices, which lists columns with blanks between."""
    for choices in needs:
        if not any(set(choice.split()) <= set(table.names) for choice in choices):
            wanted = ", or ".join(choice.replace(" ", " and ") for choice in choices)
            raise source.error(f"{owner} needs the field {wanted}", table.header_line)
