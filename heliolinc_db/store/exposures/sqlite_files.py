"""Reads a table of visits from an SQLite file, in which Rubin's scheduler keeps them."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.files.libraries import damage_named
from heliolinc_db.formats.options import ExposureOptions
from heliolinc_db.formats.tables.cells import Cells
from heliolinc_db.formats.tables.columns import header_score, resolve
from heliolinc_db.formats.tables.typed import ROWS, typed_cells

_LONGEST_ROW_BYTES = 1 << 20
# A view or a virtual table could run for ever, so only stored tables are read.
_TABLES = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0 ORDER BY rowid"
_COLUMNS = "SELECT name FROM pragma_table_info(?)"


def read(source: Source, options: ExposureOptions) -> Iterator[Cells]:
    """The first table that has a time and a position."""
    journal = Path(f"{source.path}-wal")
    if journal.is_file() and journal.stat().st_size:
        raise source.error(f"some rows are still in {journal.name}: close the program that writes")
    with inputs.plain_path(source) as path, contextlib.ExitStack() as stack:
        with damage_named(source, "SQLite"):
            file = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True)
            stack.callback(file.close)
            file.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, _LONGEST_ROW_BYTES)
            tables = {
                table: [name for (name,) in file.execute(_COLUMNS, [table])]
                for (table,) in file.execute(_TABLES).fetchall()
            }
        table = max(tables, key=lambda name: header_score(tables[name], options), default="")
        if header_score(tables.get(table, []), options) < 2:
            raise source.error("this SQLite database has no table of exposures or visits")
        layout = resolve(tables[table], options)
        listed = ", ".join(_quoted(tables[table][k]) for k in layout.places.values())
        with damage_named(source, "SQLite"):
            cursor = file.execute(f"SELECT {listed} FROM {_quoted(table)} NOT INDEXED")
        first_row = 0
        while True:
            with damage_named(source, "SQLite"):
                rows = cursor.fetchmany(ROWS)
            if not rows:
                return
            columns = dict(zip(layout.places, np.array(rows, object).T, strict=True))
            yield typed_cells(layout, columns, first_row)
            first_row += len(rows)


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
