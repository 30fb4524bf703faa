"""Writes the selected linkages' observations or orbits to a file."""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path

from heliolinc_db.errors import UserError
from heliolinc_db.formats.ades import writer
from heliolinc_db.formats.ades.header import Header, read_headers
from heliolinc_db.formats.catalogs.mpcorb_writer import mpcorb_line
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.atomic import open_output
from heliolinc_db.formats.mpc import obs80_writer
from heliolinc_db.progress import Progress, log
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import exports
from heliolinc_db.store.linkages.exports import Blocks, Selection

_BLOCK_LINES = 10_000


def export(
    connection: Connection,
    format_name: str,
    output: Path | None,
    selection: Selection | None = None,
    ades_header: Path | None = None,
) -> None:
    """`format_name` is csv, ades-psv, ades-xml, obs80, orbits-csv or mpcorb."""
    with exports.bulk_reading(connection), open_output(output) as stream:
        where = exports.condition(connection, selection or Selection())
        if not exports.any_selected(connection, where):
            log.warning("no linkage is selected, so the export is empty")
        with (
            contextlib.closing(_blocks(connection, format_name, where, ades_header)) as blocks,
            Progress(f"writing {output}") if output else contextlib.nullcontext() as progress,
        ):
            for block in blocks:
                stream.write(block)
                if progress:
                    progress.advance(block.count(b"\n"))


def _blocks(
    connection: Connection, format_name: str, where: str, ades_header: Path | None
) -> Blocks:
    match format_name:
        case "csv":
            return exports.observations_csv(connection, where)
        case "orbits-csv":
            return exports.orbits_csv(connection, where)
        case "obs80":
            return _encoded(obs80_writer.lines(exports.linked_observations(connection, where)))
        case "mpcorb":
            return _encoded(_mpcorb_lines(connection, where))
        case "ades-psv" | "ades-xml":
            headers = _headers(connection, where, ades_header) if ades_header else None
            rows = exports.linked_observations(connection, where, list(headers or ()))
            write = writer.psv_lines if format_name == "ades-psv" else writer.xml_lines
            return _encoded(write(rows, headers))
    raise UserError(f"{format_name!r} is no format that can be exported")


def _encoded(lines: Iterator[str]) -> Blocks:
    while block := list(itertools.islice(lines, _BLOCK_LINES)):
        yield "\n".join([*block, ""]).encode()


def _headers(connection: Connection, where: str, path: Path) -> dict[str, Header]:
    headers: dict[str, Header] = {}
    for source in inputs.sources(path):
        headers |= read_headers(source)
    stations = exports.linked_stations(connection, where)
    if not stations & headers.keys():
        raise UserError(f"{path}: no selected observation is from {', '.join(headers)}")
    if others := sorted(stations - headers.keys()):
        log.warning(
            "left out, since %s has no header for them: stations %s", path, ", ".join(others)
        )
    return headers


def _mpcorb_lines(connection: Connection, where: str) -> Iterator[str]:
    n_unbound = 0
    for orbit in exports.linked_orbits(connection, where):
        if line := mpcorb_line(orbit):
            yield line
        else:
            n_unbound += 1
    if n_unbound:
        log.warning(
            "left out: %d unbound orbits, which only --format orbits-csv can hold", n_unbound
        )
