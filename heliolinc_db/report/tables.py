"""The report's tables: short ones as HTML, and long ones as JSON, which table.js draws."""

import json
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from heliolinc_db.report.descriptions import Row, readable
from heliolinc_db.report.plot import text
from heliolinc_db.wording import bounded


class Column(NamedTuple):
    heading: str
    source: str | Callable[[Row], object]  # a field, or what makes the value from a row
    decimals: int | None = None  # None for text
    kind: str = ""  # "size" is never shown as 0, and "probability" neither as 0 nor as 1

    def value(self, row: Row) -> object:
        value = row[self.source] if isinstance(self.source, str) else self.source(row)
        return None if isinstance(value, float) and not math.isfinite(value) else value

    def shown(self, row: Row) -> str:
        value = self.value(row)
        if not isinstance(value, float | int) or self.decimals is None:
            return "" if value is None else str(value)
        if self.kind:
            return bounded(value, self.decimals, is_probability=self.kind == "probability")
        return f"{value:z.{self.decimals}f}"

    def rounded(self, row: Row) -> object:
        """A value that is too small to show keeps two digits, by which it is sorted."""
        value = self.value(row)
        if not isinstance(value, float) or self.decimals is None:
            return value
        is_small = self.kind and value < 10.0**-self.decimals
        return float(f"{value:.2g}") if is_small else round(value, self.decimals)


OBJECT = Column("object", lambda row: readable(row["known_object"]))
CLASS = Column("class", "orbit_class")
NIGHTS = Column("nights", "n_nights", 0)
H_MAG = Column("H", "h_mag", 1)
MOID = Column("MOID, au", "earth_moid_au", 4, "size")
CHANCE = Column("chance", "chance", 4, "probability")
NEO_PROBABILITY = Column("P(NEO)", "neo_probability", 2, "probability")


def card_key(row: Row) -> int:
    """The id of a row's linkage or candidate, or else minus that of its tracklet."""
    return int(row["linkage_id"] or -row["tracklet_id"])


def link_to(key: int, words: str) -> str:
    return f'<a href="#{"linkage" if key > 0 else "tracklet"}-{abs(key)}">{text(words)}</a>'


def _linked(words: str, key: int) -> str:
    """An alert names only its own body, and those that this has taken in."""
    return re.sub(r"(linkage|candidate|tracklet) \d+", lambda m: link_to(key, m[0]), text(words))


def short_table(name: str, columns: Sequence[Column], rows: list[Row]) -> str:
    """Each row begins with its body's id, which opens its card."""
    marks = [' class="text"' * (column.decimals is None) for column in columns]
    headings = (f"<th{mark}>{c.heading}</th>" for c, mark in zip(columns, marks, strict=True))
    lines = [f"<th>id</th>{''.join(headings)}"]
    for row in rows:
        key = card_key(row)
        cells = (
            f"<td{m}>{_linked(c.shown(row), key)}</td>" for c, m in zip(columns, marks, strict=True)
        )
        link = link_to(key, str(key) if key > 0 else f"tracklet {-key}")
        lines.append(f"<td>{link}</td>{''.join(cells)}")
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="scroll" id="{name}"><table>{body}</table></div>' if rows else ""


def long_table(
    name: str, columns: Sequence[Column], rows: list[Row], words: Callable[[Row], Iterable[str]]
) -> str:
    """After its columns, a row has more `words` by which the filter finds it."""
    columns = [Column("id", "linkage_id", 0), *columns]
    table = {
        "columns": [
            {"heading": c.heading, "decimals": c.decimals, "kind": c.kind} for c in columns
        ],
        "rows": [[*(column.rounded(row) for column in columns), *words(row)] for row in rows],
    }
    # With no `<`, no name can end the element that holds it.
    data = json.dumps(table, separators=(",", ":")).replace("<", "\\u003c")
    return (
        f'<div class="long" id="{name}"><p class="controls"><input type="search"'
        ' aria-label="Filter" placeholder="Id, object, class, tracklet, date, neo or pha">'
        '<span class="note" aria-live="polite"></span>'
        '<button class="previous">Previous</button><button class="next">Next</button></p>'
        '<div class="scroll"><table><thead><tr></tr></thead><tbody></tbody></table></div>'
        '<noscript><p class="note">This table needs JavaScript.</p></noscript>'
        f'<script id="{name}-data" type="application/json">{data}</script></div>'
    )
