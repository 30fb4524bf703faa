"""Writes the selected linkages' observations or orbits to a file."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from heliolinc_db.formats.ades import writer
from heliolinc_db.formats.catalogs.mpcorb_writer import mpcorb_line
from heliolinc_db.formats.files.atomic import open_output
from heliolinc_db.formats.mpc import obs80_writer
from heliolinc_db.progress import Progress, log
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import exports
from heliolinc_db.store.linkages.exports import Blocks, Selection
from heliolinc_db.wording import counted

ADES_WRITERS = {"ades-psv": writer.psv_lines, "ades-xml": writer.xml_lines}
_BLOCK_LINES = 10_000


def export_linkages(
    connection: Connection,
    format_name: str,
    output: Path | None,
    selection: Selection,
    defaults: writer.Defaults,
) -> None:
    """In any of FORMATS but mpc-json."""
    with exports.bulk_reading(connection), open_output(output) as stream:
        where = exports.condition(connection, selection)
        if not exports.any_selected(connection, where, candidates=selection.candidates):
            what = "candidate" if selection.candidates else "linkage"
            log.warning("no %s is selected, so the export is empty", what)
        with (
            contextlib.closing(
                _blocks(connection, format_name, selection, where, defaults)
            ) as blocks,
            Progress(f"writing {output}") if output else contextlib.nullcontext() as progress,
        ):
            for block in blocks:
                stream.write(block)
                if progress:
                    progress.advance(block.count(b"\n"))


def _blocks(
    connection: Connection,
    format_name: str,
    selection: Selection,
    where: str,
    defaults: writer.Defaults,
) -> Blocks:
    rows = exports.linked_observations(connection, where, members=selection.members)  # unread yet
    if format_name == "obs80":
        return encoded(obs80_writer.lines(rows))
    if format_name == "mpcorb":
        return encoded(_mpcorb_lines(connection, where))
    if write := ADES_WRITERS.get(format_name):
        return encoded(write(rows, None, defaults))
    kind = format_name.removeprefix("orbits-")
    if kind == format_name:
        exports.prefer_merges(connection)
        query = exports.observations_query(selection, where, for_spreadsheet=kind == "csv")
    elif selection.candidates:
        query = exports.sampled_orbits_query(where)
    else:
        query = exports.orbits_query(where, for_spreadsheet=kind == "csv")
    if kind == "csv":
        return exports.csv_blocks(connection, query)
    return _table(connection, query, kind)


def _table(connection: Connection, query: str, kind: str) -> Blocks:
    """astropy is slow to import, and the other formats do without it."""
    from heliolinc_db.formats.tables.writing import table_bytes
    from heliolinc_db.store.queries.astropy_tables import query_table

    yield table_bytes(query_table(connection, query, None), kind)


def encoded(lines: Iterator[str]) -> Blocks:
    while block := list(itertools.islice(lines, _BLOCK_LINES)):
        yield "\n".join([*block, ""]).encode()


def _mpcorb_lines(connection: Connection, where: str) -> Iterator[str]:
    left_out: Counter[str] = Counter()
    for orbit in exports.linked_orbits(connection, where):
        if line := mpcorb_line(orbit):
            yield line
        else:
            left_out["satellite" if orbit.bound_to else "unbound orbit"] += 1
    for what, count in left_out.items():
        log.warning("left out: %s, which only --format orbits-csv can hold", counted(count, what))
