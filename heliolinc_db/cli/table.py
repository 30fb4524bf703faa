"""Aligned tables for the terminal."""

import itertools
import re
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

from heliolinc_db.terminal import printable

MEASURED_ROWS = 2_000  # Later rows keep these rows' widths, so that any number can stream.
_NUMBER = re.compile(r"[-+<>]?(\d[\d,]*\.?\d*|\.\d+)(e[-+]?\d+)?%?|NaN|-?Infinity|")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> int:
    """Print rows under a header, numbers to the right, None as blank. Returns the row count."""
    texts = ([printable(value) for value in row] for row in rows)
    names = [printable(name) for name in header]
    first = list(itertools.islice(texts, MEASURED_ROWS))
    widths = [max(map(_width, column)) for column in zip(names, *first, strict=True)]
    numeric = [all(_NUMBER.fullmatch(row[k]) for row in first) for k in range(len(names))]

    def line(cells: Sequence[str]) -> str:
        padded = map(_padded, cells, widths, numeric)
        return "  ".join(padded).rstrip()

    print(line(names))
    print(line(["-" * width for width in widths]))
    count = 0
    for row in itertools.chain(first, texts):
        print(line(row))
        count += 1
    return count


def print_fields(fields: Iterable[tuple[str, object]]) -> None:
    """Print one labelled value a line. On a terminal, a long one goes on under itself."""
    pairs = list(fields)
    width = max(len(label) for label, _ in pairs)
    for label, value in pairs:
        lines = [printable(value)]
        if sys.stdout.isatty():
            room = max(shutil.get_terminal_size().columns - width - 2, 20)
            lines = textwrap.wrap(lines[0], room, break_long_words=False, break_on_hyphens=False)
        print(f"{label:<{width}}  " + f"\n{'':<{width + 2}}".join(lines))


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    spacing = (letter for letter in text if not unicodedata.combining(letter))
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in spacing)


def _padded(text: str, width: int, to_right: bool) -> str:
    gap = " " * (width - _width(text))
    return gap + text if to_right else text + gap
