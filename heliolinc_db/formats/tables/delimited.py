"""Reads tables in text: CSV, TSV, space-separated, ECSV and ADES PSV.

Arrow splits a block's rows together. Only comments, rows with stray quotes or line breaks, and
those that Arrow rejects are split singly, here.
"""

import csv
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats import batches
from heliolinc_db.formats.batches import Batch, Columns, Reject
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.tables import arrow_csv, columns
from heliolinc_db.formats.tables.cells import LONGEST_VALUE, Cells
from heliolinc_db.ragged import Ints
from heliolinc_db.wording import counted

FORMAT_NAMES = {"|": "psv", "\t": "tsv", ";": "csv", ",": "csv", " ": "space-separated"}
MOST_LINES_BEFORE_HEADER = 2_000
MOST_LINES_IN_A_ROW = 50
_LONGEST_HEADER = 100_000
_MEASURED = (
    "time", "ra", "dec", "mag", "sigma_mag", "flux", "sigma_flux", "sigma", "sigma_ra", "sigma_dec",
    "sigma_corr", "covariance", "exposure", "reliability", *columns.TRAIL_UNITS,
)  # fmt: skip
_DECIMAL = re.compile(r" *-?\d+(\.\d*)?([eE][-+]?\d+)? *", re.ASCII)
_LOOSE_BLANK = re.compile(rb"\t|  | $|^ ", re.MULTILINE)


@dataclass(frozen=True)
class Header:
    line_number: int
    """0 if the table has none."""
    delimiter: str
    names: list[str]
    score: int


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line or delimiter == "|":
        return line.split(None if delimiter == " " else delimiter)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _header_names(line: str, delimiter: str) -> list[str]:
    return [name.strip() for name in split(line.lstrip("# "), delimiter)]


def find_header(lines: list[str], options: ReadOptions) -> Header | None:
    """The row that names the columns, below any title. Failing that, the row most like one."""
    best = None
    best_rank = (0, False)
    for k, line in enumerate(lines):
        if len(line) > _LONGEST_HEADER or line.startswith("!"):
            continue
        for delimiter in FORMAT_NAMES:
            names = _header_names(line, delimiter) if delimiter in line else []
            if len(names) > 1 and (score := columns.header_score(names, options)):
                rows = (row for row in lines[k + 1 : k + 20] if row.strip() and row[0] != "#")
                fits = any(len(split(row, delimiter)) == len(names) for row in rows)
                if (rank := (score, fits)) > best_rank:
                    best, best_rank = Header(k + 1, delimiter, names, score), rank
        if best_rank == (3, True):
            break
    return best


def first_row_as_header(lines: list[str], options: ReadOptions) -> Header | None:
    """For a table whose names are unknown or absent: the first row that has three fields."""
    for k, line in enumerate(lines):
        delimiter = max("|\t;,", key=line.count)
        delimiter = delimiter if line.count(delimiter) > 1 else " "
        names = [name.strip() for name in split(line, delimiter)]
        if len(names) < 3 or line.startswith("#"):
            continue
        if sum(bool(re.fullmatch(r"[-+]?\d[-+\d.,:eETZ ]*", name)) for name in names) >= 3:
            return Header(0, delimiter, [f"column {n + 1}" for n in range(len(names))], 0)
        if delimiter != " " or columns.chosen_columns(options):
            return Header(k + 1, delimiter, names, 0)
    return None


def read(
    blocks: Iterable[tuple[int, bytes]],
    header: Header,
    options: ReadOptions,
    stated: Mapping[str, str] | None = None,
) -> Iterator[Cells | Batch]:
    """Rows, and batches that hold only the lines that are no rows. The header may come again."""
    layout = columns.resolve(header.names, options, stated)
    names = header.names
    for first, block in _whole_rows(blocks, header.delimiter):
        starts, ends = batches.line_bounds(block)
        begin = max(header.line_number + 1 - first, 0)
        repeated = []
        found = _later_headers(block, starts, ends, layout, header.delimiter, options)
        for stop, new_names in [*((k, n) for k, n in found if k >= begin), (len(starts), names)]:
            if new_names == names and stop < len(starts):
                repeated.append(stop - begin)
                continue
            if begin < stop:
                text = block[starts[begin] : ends[stop - 1] + 1]
                yield _Rows(text, first + begin, header.delimiter, len(names), layout).read(
                    repeated
                )
            if new_names != names:
                layout = columns.resolve(new_names, options, stated)
                names = new_names
            begin = stop + 1
            repeated = []


def _whole_rows(blocks: Iterable[tuple[int, bytes]], delimiter: str) -> Iterator[tuple[int, bytes]]:
    """Blocks that do not end inside a quoted value of several lines."""
    held, held_first = b"", 0
    for first, block in blocks:
        first = held_first if held else first
        block = held + block
        held = b""
        if delimiter != "|" and b'"' in block and block.count(b'"') % 2:
            tail = block.rsplit(b"\n", MOST_LINES_IN_A_ROW)[1:]
            if odd := [k for k, line in enumerate(tail) if line.count(b'"') % 2]:
                held = b"\n".join(tail[odd[-1] :])
                block = block[: -len(held)]
                held_first = first + block.count(b"\n")
        yield first, block
    if held:
        yield held_first, held


def _later_headers(
    block: bytes,
    starts: NDArray[np.int64],
    ends: NDArray[np.int64],
    layout: columns.Layout,
    delimiter: str,
    options: ReadOptions,
) -> Iterator[tuple[int, list[str]]]:
    """Each block of an ADES file has its own header, and so has each of several joined files."""
    word = re.escape(layout.names["time"].lower().encode()) + rb"(?!\w)"
    places = [found.start() for found in re.finditer(word, block.lower())]
    for k in np.unique(np.searchsorted(ends, places)).tolist():
        names = _header_names(block[starts[k] : ends[k]].decode(), delimiter)
        if (
            columns.plain_name(layout.names["time"]) in map(columns.plain_name, names)
            and columns.header_score(names, options) == 3
        ):
            yield k, names


class _Rows:
    """Lines that share one header."""

    def __init__(
        self, block: bytes, first: int, delimiter: str, width: int, layout: columns.Layout
    ) -> None:
        if delimiter == " ":
            lines = block.split(b"\n")
            block = b"\n".join([one if b'"' in one else b" ".join(one.split()) for one in lines])
        self._block = block
        self._first = first
        self._delimiter = delimiter
        self._width = width
        self._layout = layout
        self._starts, self._ends = batches.line_bounds(block)
        self._others = Batch({})
        self._comment_marks = "#!" if delimiter == "|" else "#"

    def read(self, headers: list[int]) -> Cells | Batch:
        """`headers` are the lines that only repeat the header."""
        plain = self._plain_lines(headers)
        lines, values = self._split_together(plain, self._numeric_fields(plain))
        is_left = np.ones(len(self._starts), bool)
        is_left[lines] = is_left[headers] = False
        if irregular := dict(self._irregular(np.flatnonzero(is_left).tolist())):
            if any(column.dtype.kind != "S" for column in values.values()):
                lines, values = self._split_together(lines, ())
            lines = np.concatenate([lines, list(irregular)])
            order = np.argsort(lines)
            for ours, k in self._layout.places.items():
                more = np.array([row[k].strip().encode() for row in irregular.values()], "S")
                values[ours] = np.concatenate([values[ours], more])[order]
            lines = lines[order]
        if not len(lines):
            return self._others
        cells = Cells(self._layout, values, self._first + lines, others=self._others)
        cells.quote = lambda row: self._line(lines[row])
        cells.fields = lambda row: split(self._line(lines[row]), self._delimiter)
        return cells

    def _line(self, k: int) -> str:
        return self._block[self._starts[k] : self._ends[k]].decode()

    def _plain_lines(self, headers: list[int]) -> Ints:
        """Those that Arrow would split as we do: no comments, and none with doubtful quotes."""
        letters = np.frombuffer(self._block, np.uint8)
        is_plain = ~np.isin(letters[self._starts], list(f"{self._comment_marks}\n".encode()))
        is_plain[headers] = False
        if self._delimiter != "|" and b'"' in self._block:
            quotes = np.flatnonzero(letters == ord('"'))
            quoted = np.searchsorted(self._ends, quotes)
            for k in np.flatnonzero(np.bincount(quoted) % 2).tolist():
                is_plain[k : k + MOST_LINES_IN_A_ROW] = False
            # In a line's order, every other quote opens a value, or is the second of a pair.
            opens = (np.arange(len(quotes)) - np.searchsorted(quoted, quoted)) % 2 == 0
            before = letters[quotes[opens] - 1]
            is_plain[quoted[opens][~np.isin(before, list(f'{self._delimiter}\n"'.encode()))]] = (
                False
            )
            if self._delimiter == " ":
                blanks = [found.start() for found in _LOOSE_BLANK.finditer(self._block)]
                is_plain[np.searchsorted(self._ends, blanks)] = False
        return np.flatnonzero(is_plain)

    def _numeric_fields(self, lines: Ints) -> list[str]:
        """The measured quantities that the first line has as plain numbers."""
        first = split(self._line(lines[0]), self._delimiter) if len(lines) else []
        places = self._layout.places
        return [
            ours
            for ours, k in places.items()
            if ours in _MEASURED and "clock" not in places
            if k < len(first) and _DECIMAL.fullmatch(first[k])
        ]

    def _split_together(self, lines: Ints, numeric: Collection[str]) -> tuple[Ints, Columns]:
        """The lines among these that Arrow takes, and their values."""
        block = self._block
        if len(lines) < len(self._starts):
            is_chosen = np.isin(np.arange(len(self._starts)), lines)
            sizes = self._ends + 1 - self._starts
            block = np.frombuffer(block, np.uint8)[np.repeat(is_chosen, sizes)].tobytes()
        taken, values = arrow_csv.split_rows(
            block, self._delimiter, self._width, self._layout.places, numeric
        )
        return lines[taken], values

    def _irregular(self, lines: list[int]) -> Iterator[tuple[int, list[str]]]:
        done = 0
        blanks = " \t|" if self._delimiter == "|" else f' \t"{self._delimiter}'
        for k in lines:
            line = self._line(k)
            if k < done or not line.strip(blanks):
                continue
            if line.lstrip().startswith(tuple(self._comment_marks)):
                if self._delimiter != "|":
                    self._others.skipped["text"] += 1
                continue
            fields, done = self._fields(k, line)
            if len(fields) > self._width and not "".join(fields[self._width :]).strip():
                del fields[self._width :]
            if len(fields) != self._width:
                found = counted(len(fields), "field")
                cause = f"the row has {found}, but the header has {self._width}"
            elif any(len(fields[n]) > LONGEST_VALUE for n in self._layout.places.values()):
                cause = f"a value is longer than {LONGEST_VALUE} characters"
            else:
                yield k, fields
                continue
            self._others.rejects.append(Reject(self._first + k, cause, line))

    def _fields(self, k: int, line: str) -> tuple[list[str], int]:
        """The fields of the row that starts on a line, and the line after its last."""
        opens = re.search(f'(^|{re.escape(self._delimiter)}) *"[^"]*(""[^"]*)*$', line)
        if self._delimiter != "|" and line.count('"') % 2 and opens:
            following = map(self._line, range(k + 1, len(self._starts)))
            joined = line
            for n, more in enumerate(itertools.islice(following, MOST_LINES_IN_A_ROW - 1), k + 2):
                joined += f" {more}"
                if more.count('"') % 2:
                    if len(fields := split(joined, self._delimiter)) == self._width:
                        return fields, n
                    break
        return split(line, self._delimiter), k + 1
