"""`sql`."""

import argparse
import contextlib
import csv
import itertools
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_table
from heliolinc_db.errors import UserError
from heliolinc_db.progress import log
from heliolinc_db.terminal import printable

if TYPE_CHECKING:
    from heliolinc_db.store.queries.text import Answer

MOST_QUERY_BYTES = 64 << 20


def register(commands: Commands) -> None:
    sql = commands.add("sql", "run one query and print its rows", _sql)
    sql.add_argument("query", metavar="QUERY", help="SQL, or - to read it from standard input")
    sql.add_argument("--csv", action="store_true", help="print CSV with a header row")


def _sql(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    query = _standard_input() if arguments.query == "-" else arguments.query
    if not query.strip():
        raise UserError("the query is empty: try `heliolinc-db sql 'SELECT * FROM linkages'`")
    with connect(arguments.db) as client, contextlib.closing(client.stream(query)) as answers:
        for answer in answers:
            _print(answer, arguments.csv)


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
        log.info("(%s row%s)", f"{count:,}", "" if count == 1 else "s")
