"""`sql`."""

import argparse
import contextlib
import csv
import itertools
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from heliolinc_db.cli.paths import file_to_write
from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_table
from heliolinc_db.errors import UsageError, UserError
from heliolinc_db.formats.export_formats import TABLE_SUFFIXES, suffix_of
from heliolinc_db.formats.files.atomic import open_output
from heliolinc_db.progress import log
from heliolinc_db.terminal import printable
from heliolinc_db.wording import counted

if TYPE_CHECKING:
    from heliolinc_db.store.queries.text import Answer

MOST_QUERY_BYTES = 64 << 20
_SUFFIXES = ".parquet, .fits, .vot, .ecsv or .csv"


def register(commands: Commands) -> None:
    sql = commands.add("sql", "run one query and print its rows", _sql)
    sql.add_argument("query", metavar="QUERY", help="SQL, or - to read it from standard input")
    sql.add_argument("--csv", action="store_true", help="print CSV with a header row")
    sql.add_argument("-o", "--output", type=file_to_write, metavar="FILE",
        help=f"write the rows as the kind of table that the suffix names: {_SUFFIXES}")  # fmt: skip


def _sql(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    query = _standard_input() if arguments.query == "-" else arguments.query
    if not query.strip():
        raise UserError("the query is empty: try `heliolinc-db sql 'SELECT * FROM linkages'`")
    if arguments.output and str(arguments.output) != "-":
        _write(arguments.db, query, arguments.output, arguments.csv)
        return
    with connect(arguments.db) as client, contextlib.closing(client.stream(query)) as answers:
        for answer in answers:
            _print(answer, arguments.csv)


def _write(database: str | None, query: str, path: Path, as_csv: bool) -> None:
    """The file is opened first, so that no query runs whose rows would have nowhere to go."""
    from heliolinc_db.api import connect
    from heliolinc_db.formats.tables.writing import table_bytes

    kind = (TABLE_SUFFIXES | {".xml": "votable"}).get(suffix_of(path), "csv" if as_csv else None)
    if kind is None:
        raise UsageError(f"{path} names no kind of table: end its name in {_SUFFIXES}")
    if as_csv and kind != "csv":
        raise UsageError(f"{path} is not named as CSV: leave out --csv, or end its name in .csv")
    with open_output(path) as stream, connect(database) as client:
        table = client.query(query)
        if not table.columns:
            raise UserError(f"the query ran and returned no table, so {path} was not written")
        stream.write(table_bytes(table, kind))
    log.info("wrote %s to %s", counted(len(table), "row"), path)


def _standard_input() -> str:
    content = sys.stdin.buffer.read(MOST_QUERY_BYTES + 1)
    if len(content) > MOST_QUERY_BYTES:
        raise UserError(f"the query is over {MOST_QUERY_BYTES >> 20} MiB: run it with `psql -f`")
    try:
        return content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise UserError(f"line {line} of the query is not UTF-8: save it as UTF-8") from None


def _print(answer: "Answer", as_csv: bool) -> None:
    if not answer.columns:
        log.info("%s", answer.tag)
    elif as_csv:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        rows: Iterable[Sequence[str | None]] = itertools.chain([answer.columns], answer.rows)
        writer.writerows((map(printable, row) for row in rows) if sys.stdout.isatty() else rows)
    else:
        count = print_table(answer.columns, answer.rows)
        sys.stdout.flush()
        log.info("(%s)", counted(count, "row"))
