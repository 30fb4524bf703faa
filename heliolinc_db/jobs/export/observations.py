"""Writes linked observations as an ADES submission, and enters it in the ledger."""

import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from heliolinc_db.errors import UserError
from heliolinc_db.formats.ades import writer
from heliolinc_db.formats.ades.header import Header, read_headers
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.atomic import open_output
from heliolinc_db.formats.linked import SUBMITTED_NAME, LinkedObservation
from heliolinc_db.formats.mpc.identifications import DRY_RUN
from heliolinc_db.jobs.export import outputs
from heliolinc_db.jobs.export.linkages import ADES_WRITERS, encoded
from heliolinc_db.progress import log
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import exports, submissions
from heliolinc_db.store.linkages.exports import Selection
from heliolinc_db.wording import counted


def export_observations(
    connection: Connection,
    format_name: str,
    output: Path | None,
    selection: Selection,
    header: Path,
    defaults: writer.Defaults,
    *,
    new_only: bool,
    dry_run: bool,
) -> list[Path]:
    """Returns the file, if one was written.

    The ledger is committed once the file is whole, so a crash cannot leave it listing
    observations that are in no file.
    """
    output = outputs.dry_run_path(output) if dry_run else output
    if new_only and not dry_run and output and output.is_file() and output.stat().st_size:
        raise UserError(f"{output} exists, and may not be sent yet: name another file")
    with submissions.sole_exporter(connection), exports.bulk_reading(connection):
        where = exports.condition(connection, selection)
        headers = _headers(connection, where, header)
        for one in headers.values() if dry_run else ():
            one["comment"] = [("line", DRY_RUN), *one.get("comment", [])]
        names: dict[int, str | None] = {}
        linked = exports.linked_observations(connection, where, list(headers))
        rows = _noted(linked, names, new_only=new_only)
        if not (first := list(itertools.islice(rows, 1))):
            log.warning("no observation is new, so nothing is written")
            return []
        lines = ADES_WRITERS[format_name](itertools.chain(first, rows), headers, defaults)
        checksum = hashlib.sha256()
        with open_output(output) as stream:
            for block in encoded(lines):
                stream.write(block)
                checksum.update(block)
        path = None if outputs.is_stream(output) else output
        if dry_run:
            log.warning("dry run: %s is not in the ledger", path or "this")
        else:
            document = json.dumps({"format": format_name, "sha256": checksum.hexdigest()})
            submissions.record_observations(connection, path, document, names)
    return [path] if path else []


def _noted(
    rows: Iterable[LinkedObservation], names: dict[int, str | None], *, new_only: bool
) -> Iterator[LinkedObservation]:
    """The rows to write. Each one's tracklet name is put in `names`."""
    n_before = 0
    for row in rows:
        n_before += row.submission_id is not None
        if row.submission_id is None or not new_only:
            names[row.observation_id] = row.name_at_mpc(SUBMITTED_NAME)
            yield row
    if n_before:
        fate = (
            "will be left out" if new_only else "will be written again, unless you give --new-only"
        )
        which = counted(n_before, "observation was", "observations were")
        log.warning("%s exported for submission before, and %s", which, fate)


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
