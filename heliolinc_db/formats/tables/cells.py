"""A run of table rows, whose columns turn into numbers and text while bad rows are noted."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.batches import Batch, as_matrix
from heliolinc_db.formats.files.inputs import UNDECODED
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.tables.columns import Layout, resolve
from heliolinc_db.formats.tables.numerals import parse_number, plain_numbers

LONGEST_VALUE = 200
_MISSING = frozenset(("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "\\n", "<na>"))
_MISSING_TEXT = [b"NULL", b"\\N", b"None", b"NaN", b"nan", b"NA", b"--", b"UNK"]
_INEXACT = "is floating-point, and may have lost digits: save it as an integer"
_FLAGS = dict.fromkeys(("1", "1.0", "t", "true", "y", "yes"), 1.0)
_FLAGS |= dict.fromkeys(("0", "0.0", "-1", "f", "false", "n", "no"), 0.0)


@dataclass
class Cells:
    layout: Layout
    values: dict[str, NDArray[Any]]
    """By field: UTF-8 text without outer blanks, or numbers, which may be masked."""
    line_numbers: NDArray[np.int64]
    quote: Callable[[int], str] | None = None
    """Gives a row as the file has it."""
    others: Batch = field(default_factory=lambda: Batch({}))
    """The lines among these that are no rows."""
    fields: Callable[[int], list[str]] | None = None
    """Gives a row's values as the file spells them, where they have been read as numbers."""
    problems: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.line_numbers)

    def shown(self, ours: str, row: int) -> str:
        if self.fields and ours in self.values and not self.is_text(ours):
            return self.fields(row)[self.layout.places[ours]].strip()
        value = self.values[ours][row] if ours in self.values else ""
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    def row_text(self, row: int) -> str:
        if self.quote:
            return self.quote(row)
        return " ".join(f"{self.layout.names[k]}={self.shown(k, row)}" for k in self.values)

    def refuse(self, rows: NDArray[np.bool_], ours: str, cause: str) -> None:
        """A row keeps the first cause that is found."""
        for row in np.flatnonzero(rows).tolist():
            self.refuse_row(row, ours, cause)

    def refuse_row(self, row: int, ours: str, cause: str) -> None:
        if row not in self.problems:
            name, shown = self.layout.names.get(ours, ours), self.shown(ours, row)
            self.problems[row] = f"{name} {shown[:60]!r} {cause}" if shown else f"{name} is missing"

    def is_text(self, ours: str) -> bool:
        return ours in self.values and self.values[ours].dtype.kind == "S"

    def given(self, ours: str) -> NDArray[np.bool_]:
        if self.is_text(ours):
            return ~np.isin(self.values[ours], [b"", *_MISSING_TEXT])
        return ~np.isnan(self.numbers(ours))

    def numbers(
        self, ours: str, parse: Callable[[str], float] | None = None
    ) -> NDArray[np.float64]:
        """NaN where there is none. `parse` takes the text that is not a plain number."""
        if ours not in self.values:
            return np.full(len(self), np.nan)
        values = self.values[ours]
        is_text = self.is_text(ours)
        result = plain_numbers(values) if is_text else np.ma.filled(values.astype(float), np.nan)
        if result is None and not (given := self.given(ours)).all():
            result = plain_numbers(np.where(given, values, b""))
        if result is None:
            result = self.parsed(ours, np.ones(len(self), bool), parse or parse_number)
        self.refuse(np.isinf(result), ours, "is not a finite number")
        return np.where(np.isinf(result), np.nan, result)

    def flags(self, ours: str) -> NDArray[np.float64]:
        """1 for true, 0 for false, and NaN where there is none."""
        return np.clip(self.numbers(ours, _parse_flag), 0, 1)

    def says(self, ours: str, truth: bool, *words: str) -> NDArray[np.bool_]:
        """The rows that state this truth, or one of these words. No other value is an error."""
        if not self.is_text(ours):
            return np.ma.filled(self.values[ours] == truth, False)
        spellings = [*words, *(word for word, value in _FLAGS.items() if value == truth)]
        return np.isin(np.strings.lower(self.values[ours]), [word.encode() for word in spellings])

    def parsed(
        self, ours: str, rows: NDArray[np.bool_], parse: Callable[[str], float]
    ) -> NDArray[np.float64]:
        """Some rows, one distinct value at a time. A ValueError from `parse` refuses the row."""
        distinct, back = np.unique(self.values[ours][rows], return_inverse=True)
        numbers = np.full(len(distinct), np.nan)
        causes = {}
        for k, value in enumerate(distinct.tolist()):
            text = value.decode().replace("\u2212", "-").replace("\xa0", " ").strip()
            try:
                numbers[k] = np.nan if text.lower() in _MISSING else parse(text)
            except ValueError as error:
                causes[k] = str(error)
        bad = np.isin(back, list(causes))
        for row, k in zip(np.flatnonzero(rows)[bad].tolist(), back[bad].tolist(), strict=True):
            self.refuse_row(row, ours, causes[k])
        return numbers[back]

    def text(self, ours: str) -> NDArray[np.bytes_]:
        if ours not in self.values:
            return np.zeros(len(self), "S1")
        values = self.values[ours]
        if values.dtype.kind == "f":
            numbers = self.numbers(ours)
            inexact = (np.abs(numbers) >= 2 / np.finfo(values.dtype).eps) | (numbers % 1 > 0)
            self.refuse(inexact, ours, _INEXACT)
            values = np.ma.array(
                np.where(inexact, 0, np.nan_to_num(numbers)), np.int64, mask=np.isnan(numbers)
            )
        if values.dtype.kind != "S":
            return np.ma.filled(values.astype("S21"), b"")
        if as_matrix(values).max(initial=0) > 127:
            undecoded = np.strings.find(values, UNDECODED.encode()) >= 0
            self.refuse(undecoded, ours, "is not UTF-8: give --encoding, such as cp1252")
        return np.where(self.given(ours), self._without_points(ours, values), b"")

    def _without_points(self, ours: str, values: NDArray[np.bytes_]) -> NDArray[np.bytes_]:
        """A data frame writes 691 as 691.0, once its column has had a missing value."""
        if not (floated := np.strings.endswith(values, b".0")).any():
            return values
        whole = np.strings.replace(values, b".0", b"", 1)
        floated &= np.strings.isdigit(whole) & (np.strings.count(values, b".") == 1)
        self.refuse(
            floated & (np.where(floated, whole, b"0").astype(float) >= 2**53), ours, _INEXACT
        )
        return np.where(floated, whole, values)


def _parse_flag(text: str) -> float:
    if text.lower() not in _FLAGS:
        raise ValueError("is neither true nor false")
    return _FLAGS[text.lower()]


def text_cells(
    names: Sequence[str],
    column: Callable[[int], Iterable[str]],
    line_numbers: NDArray[np.int64],
    options: ReadOptions,
) -> Cells:
    """Rows whose k-th column `column` gives, as strings."""
    layout = resolve(names, options)
    values = {
        ours: np.array([text.strip().encode() for text in column(k)], "S")
        for ours, k in layout.places.items()
    }
    return Cells(layout, values, line_numbers)
