"""Reads the sheets of an xlsx workbook, a row at a time."""

import datetime
import itertools
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers import expat

from heliolinc_db.formats.ades import xml_reader
from heliolinc_db.formats.batches import Batch
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.files.libraries import damage_named, optional_module
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.tables.cells import LONGEST_VALUE, Cells
from heliolinc_db.formats.tables.columns import header_score
from heliolinc_db.formats.tables.delimited import MOST_LINES_BEFORE_HEADER
from heliolinc_db.formats.tables.records import DEEPEST, Record, gathered
from heliolinc_db.progress import log

MOST_ROWS = 1 << 20  # Excel's own limit.
LARGEST_PART_BYTES = 1 << 28  # Of those that are read whole, which sheets are not.
MOST_UNNAMED_COLUMNS = 32  # Past the header's last name. Cells further out are not looked at.
_ELEMENT_BYTES = 100  # About what openpyxl makes of each element of XML.
_EXACT_BELOW = 10**15  # Excel keeps 15 digits.


class _Header(NamedTuple):
    score: int
    place: int
    width: int


def read(source: Source, options: ReadOptions) -> Iterator[Cells | Batch]:
    """Every sheet with a time and a position. Rows are numbered through them all."""
    openpyxl = optional_module(source, "openpyxl", "xlsx")
    with inputs.plain_path(source) as path, path.open("rb") as stream:
        _check_parts(source, path)
        with damage_named(source, "xlsx"):
            sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
        headers = [_header(source, sheet, options) for sheet in sheets]
        best = max((header.score for header in headers), default=-1)
        if best < 0:
            raise source.error("the workbook holds no table")
        numbers = itertools.count(1)
        for sheet, header in zip(sheets, headers, strict=True):
            if header.score == best:
                rows = _rows(source, sheet, header.width + MOST_UNNAMED_COLUMNS)
                yield from gathered(_records(rows, header.place, numbers), options)
            elif header.score >= 0:
                note = "is left out, as it has no columns for time, RA and Dec"
                log.warning("%s: the sheet %s %s", source.name, sheet.title, note)


def _check_parts(source: Source, path: Path) -> None:
    """openpyxl would expand entities, follow nesting of any depth, and hold any number of cells."""
    depth = 0
    n_elements = 0

    def start(*_: object) -> None:
        nonlocal depth, n_elements
        depth += 1
        n_elements += 1
        if depth > DEEPEST:
            raise source.error(f"XML elements are nested more than {DEEPEST} deep")

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    remedy = "save the table as CSV"
    for part in inputs.workbook_parts(source, path):
        size = part.path.stat().st_size
        if size > LARGEST_PART_BYTES and "/worksheets/" not in part.name:
            raise part.error(f"it is larger than {LARGEST_PART_BYTES >> 20} MiB: {remedy}")
        parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler = start
        parser.EndElementHandler = end
        for _ in xml_reader.events(part, parser, None) if size else ():
            inputs.check_expansion(source, n_elements * _ELEMENT_BYTES, remedy)


def _rows(source: Source, sheet: Any, width: int | None = None) -> Iterator[list[str]]:
    """Each row up to its last value. A cell that is only coloured may lie 16,000 columns out."""
    sheet.reset_dimensions()  # Some writers state them wrongly.
    rows = sheet.iter_rows(max_col=width, values_only=True)
    for _ in range(MOST_ROWS // 256 + 1):
        with damage_named(source, "xlsx"):
            some = list(itertools.islice(rows, 256))
        if not some:
            return
        for row in some:
            filled = [k for k, value in enumerate(row) if value is not None]
            yield [_text(value) for value in row[: max(filled, default=-1) + 1]]
    raise source.error(f"the sheet {sheet.title} has more than {MOST_ROWS:,} rows")


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()  # Its time of day may be in another column.
    if isinstance(value, int | float) and abs(value) >= _EXACT_BELOW:
        return f"{float(str(value)):.14e}"
    return "" if value is None else str(value)[: 4 * LONGEST_VALUE].strip()


def _header(source: Source, sheet: Any, options: ReadOptions) -> _Header:
    """The first row that is most like a header. An empty sheet scores -1."""
    best = _Header(-1, 0, 0)
    for k, row in enumerate(itertools.islice(_rows(source, sheet), MOST_LINES_BEFORE_HEADER)):
        names = list(filter(None, row))
        if len(names) > 2 and (score := header_score(names, options)) > best.score:
            best = _Header(score, k, len(row))
        if best.score == 3:
            break
    return best


def _records(rows: Iterator[list[str]], place: int, numbers: Iterator[int]) -> Iterator[Record]:
    header: list[str] = []
    names: list[str] = []
    for k, (row, number) in enumerate(zip(rows, numbers, strict=False)):
        if k == place:
            header = row
            # Blanks keep apart the columns that share a name, and are no part of it.
            seen = Counter[str]()
            for name in row:
                names.append(name + " " * seen[name])
                seen[name] += 1
        elif k > place and any(row) and row != header and not row[0].startswith("#"):
            names += [f"column {n + 1}" for n in range(len(names), len(row))]
            yield Record(number, dict(itertools.zip_longest(names, row)))
