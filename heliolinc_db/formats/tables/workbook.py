"""Reads the sheets of an xlsx workbook, a row at a time."""

import datetime
import itertools
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from heliolinc_db.formats.ades import xml_reader
from heliolinc_db.formats.batches import Batch
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.files.libraries import damage_named, optional_module
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.tables.cells import Cells
from heliolinc_db.formats.tables.columns import header_score
from heliolinc_db.formats.tables.delimited import MOST_LINES_BEFORE_HEADER
from heliolinc_db.formats.tables.records import DEEPEST, Record, gathered
from heliolinc_db.progress import log

MOST_ROWS = 1 << 20  # Excel's own limit.
LARGEST_PART_BYTES = 1 << 28  # Of those that are read whole, which sheets are not.
_EXACT_BELOW = 10**15  # Excel keeps 15 digits.


def read(source: Source, options: ReadOptions) -> Iterator[Cells | Batch]:
    """Every sheet with a time and a position. Rows are numbered through them all."""
    openpyxl = optional_module(source, "openpyxl", "xlsx")
    with inputs.plain_path(source) as path, path.open("rb") as stream:
        for part in inputs.workbook_parts(source, path):
            _check_part(part)
        with damage_named(source, "xlsx"):
            sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
        headers = [_header(source, sheet, options) for sheet in sheets]
        best = max((score for score, _ in headers), default=-1)
        if best < 0:
            raise source.error("the workbook holds no table")
        numbers = itertools.count(1)
        for sheet, (score, place) in zip(sheets, headers, strict=True):
            if score == best:
                yield from gathered(_records(_rows(source, sheet), place, numbers), options)
            elif score >= 0:
                note = "is left out, as it has no columns for time, RA and Dec"
                log.warning("%s: the sheet %s %s", source.name, sheet.title, note)


def _check_part(part: Source) -> None:
    """openpyxl would expand entities, and follow nesting of any depth."""
    size = part.path.stat().st_size
    if size > LARGEST_PART_BYTES and "/worksheets/" not in part.name:
        raise part.error(f"it is larger than {LARGEST_PART_BYTES >> 20} MiB: save the table as CSV")
    depth = 0

    def move(step: int) -> None:
        nonlocal depth
        depth += step
        if depth > DEEPEST:
            raise part.error(f"XML elements are nested more than {DEEPEST} deep")

    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler = lambda *_: move(1)
    parser.EndElementHandler = lambda _: move(-1)
    for _ in xml_reader.events(part, parser, None) if size else ():
        pass


def _rows(source: Source, sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some writers state them wrongly.
    rows = sheet.iter_rows(values_only=True)
    for _ in range(MOST_ROWS // 256 + 1):
        with damage_named(source, "xlsx"):
            some = list(itertools.islice(rows, 256))
        if not some:
            return
        yield from ([_text(value) for value in row] for row in some)
    raise source.error(f"the sheet {sheet.title} has more than {MOST_ROWS:,} rows")


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()  # Its time of day may be in another column.
    if isinstance(value, int | float) and abs(value) >= _EXACT_BELOW:
        return f"{float(str(value)):.14e}"
    return "" if value is None else str(value).strip()


def _header(source: Source, sheet: Any, options: ReadOptions) -> tuple[int, int]:
    """The score and the place of the first row most like a header. An empty sheet scores -1."""
    best = -1, 0
    for k, row in enumerate(itertools.islice(_rows(source, sheet), MOST_LINES_BEFORE_HEADER)):
        if sum(map(bool, row)) > 2 and (score := header_score(row, options)) > best[0]:
            best = score, k
        if best[0] == 3:
            break
    return best


def _records(rows: Iterator[list[str]], place: int, numbers: Iterator[int]) -> Iterator[Record]:
    header: list[str] = []
    names: list[str] = []
    for k, (row, number) in enumerate(zip(rows, numbers, strict=False)):
        if k == place:
            header = row
            # Blanks keep apart the columns that share a name, and are no part of it.
            names = [name + " " * row[:n].count(name) for n, name in enumerate(row)]
        elif k > place and any(row) and row != header and not row[0].startswith("#"):
            names += [f"column {n + 1}" for n in range(len(names), len(row))]
            yield Record(number, dict(itertools.zip_longest(names, row)))
