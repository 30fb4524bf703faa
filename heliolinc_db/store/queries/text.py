"""A user's own SQL, streamed as the text that PostgreSQL prints."""

import collections
import contextlib
import select
from collections.abc import Generator, Iterator
from typing import NamedTuple

import psycopg
from psycopg import pq

from heliolinc_db.errors import UserError
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.failures import is_lost_connection

Row = list[str | None]
_Status = pq.ExecStatus


class Answer(NamedTuple):
    """A statement's rows, good until the next answer is taken; or, with no columns, its tag."""

    columns: list[str]
    rows: Iterator[Row]
    tag: str


def run_statements(connection: Connection, text: str) -> Generator[Answer, None, None]:
    """Run statements in one transaction, unless they say otherwise, holding one row at a time."""
    if "\0" in text:
        raise UserError("the query holds a NUL character: save it as UTF-8")
    link = connection.pgconn
    link.send_query(text.encode(errors="surrogateescape"))
    link.set_single_row_mode()
    try:
        while link.flush():
            select.select([], [link.socket], [])
        while (result := _next_result(link)) is not None:
            fields = range(result.nfields)
            answer = Answer(
                [_decoded(result.fname(k)) or "" for k in fields],
                _rows(link, result),
                _decoded(result.command_status) or "",
            )
            yield answer
            collections.deque(answer.rows, maxlen=0)
    finally:
        if link.transaction_status == pq.TransactionStatus.ACTIVE:
            with contextlib.suppress(psycopg.Error):
                connection.cancel_safe(timeout=5)
            connection.close()


def _rows(link: pq.abc.PGconn, result: pq.abc.PGresult | None) -> Iterator[Row]:
    while result is not None and result.status == _Status.SINGLE_TUPLE:
        yield [_decoded(result.get_value(0, k)) for k in range(result.nfields)]
        result = _next_result(link)


def _next_result(link: pq.abc.PGconn) -> pq.abc.PGresult | None:
    while link.is_busy():  # Waiting here, and not in libpq, lets Ctrl-C through.
        select.select([link.socket], [], [])
        link.consume_input()
    result = link.get_result()
    if result is not None and result.status in (_Status.COPY_IN, _Status.COPY_OUT):
        raise UserError("for COPY, use `heliolinc-db psql -c '\\copy ...'` or `sql --csv`")
    if result is not None and result.status == _Status.FATAL_ERROR:
        error = psycopg.errors.error_from_result(result)
        if is_lost_connection(error) or error.sqlstate is None:
            raise error
        raise UserError(f"SQL error: {error}")
    return result


def _decoded(value: bytes | None) -> str | None:
    return None if value is None else value.decode(errors="replace")
