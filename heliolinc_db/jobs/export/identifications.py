"""Writes linkages as identifications for the MPC, in batches, and keeps the ledger of them."""

import contextlib
import gzip
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from heliolinc_db.formats.files.atomic import open_output
from heliolinc_db.formats.linked import LinkedObservation
from heliolinc_db.formats.mpc import identifications
from heliolinc_db.formats.mpc.identifications import MOST_LINKS, Submitter
from heliolinc_db.progress import log
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import exports, submissions
from heliolinc_db.store.linkages.exports import Selection


@dataclass
class Exported:
    paths: list[Path] = field(default_factory=list)
    n_links: int = 0
    n_failing: int = 0
    n_submitted_before: int = 0
    n_waiting: int = 0
    """Those beyond the limit, which the next export takes."""
    n_unnamed: int = 0
    """Links with observations that came with no name, and so go by the linkage's."""


def export_identifications(
    connection: Connection,
    submitter: Submitter,
    output: Path | None,
    selection: Selection | None = None,
    *,
    limit: int | None = None,
    include_failing: bool = False,
    again: bool = False,
    dry_run: bool = False,
) -> Exported:
    """Standard output takes one batch. No file is ever overwritten, as it may not be sent yet.

    The ledger is committed before the files are written, so that a crash cannot lead to a link
    being sent twice. It holds each document, and the next export writes those that are pending.
    """
    result = Exported()
    documents = []
    recorded = []
    is_stream = _is_stream(output)
    if is_stream:
        limit = min(limit or MOST_LINKS, MOST_LINKS)
    with contextlib.nullcontext() if dry_run else submissions.sole_exporter(connection):
        resumed = _resume(connection, None if is_stream or dry_run else output, result)
        if limit is not None:
            limit = max(limit - len(resumed), 0)
        with exports.bulk_reading(connection):
            verdicts = submissions.verdicts(
                connection, exports.condition(connection, selection or Selection())
            )
            verdicts = [verdict for verdict in verdicts if verdict.linkage_id not in resumed]
            passing = [verdict for verdict in verdicts if verdict.accepted or include_failing]
            ids = [verdict.linkage_id for verdict in passing if again or not verdict.submitted]
            taken = ids[:limit]
            result.n_failing = len(verdicts) - len(passing)
            result.n_submitted_before = len(passing) - len(ids)
            result.n_links = len(resumed) + len(taken)
            result.n_waiting = len(ids) - len(taken)
            for start, path in zip(
                range(0, len(taken), MOST_LINKS), _free_paths(output), strict=False
            ):
                chosen = taken[start : start + MOST_LINKS]
                document, rows = _batch(connection, submitter, chosen)
                unnamed = {row.linkage_id for row in rows if identifications.is_unnamed(row)}
                result.n_unnamed += len(unnamed)
                documents.append((path, document))
                if not dry_run:
                    recorded.append(
                        submissions.record_submission(
                            connection, path, document, chosen, pending=not is_stream
                        )
                    )
        _write(connection, documents, recorded)
    result.paths += [path for path, _ in documents if path]
    return result


def _resume(connection: Connection, output: Path | None, result: Exported) -> set[int]:
    """Write the batches that a killed export left pending, and return their linkages."""
    linkage_ids: set[int] = set()
    for batch in submissions.pending_batches(connection):
        if output is None:
            log.warning(
                "submission %d was interrupted: the next export to a file will write it",
                batch.submission_id,
            )
            continue
        path = Path(batch.path)
        if not _holds(path, batch.document):
            path = next(_free_paths(output)) or output
            submissions.move_batch(connection, batch.submission_id, path)
            with open_output(path) as stream:
                stream.write(batch.document.encode())
        submissions.mark_written(connection, batch.submission_id)
        log.warning("submission %d was interrupted, and is now in %s", batch.submission_id, path)
        result.paths.append(path)
        linkage_ids.update(batch.linkage_ids)
    return linkage_ids


def _holds(path: Path, document: str) -> bool:
    expected = document.encode()
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as stream:
            return stream.read(len(expected) + 1) == expected
    except (OSError, EOFError):
        return False


def _is_stream(output: Path | None) -> bool:
    if output is None or str(output) == "-":
        return True
    return output.exists() and not (output.is_file() or output.is_dir())


def _batch(
    connection: Connection, submitter: Submitter, linkage_ids: Sequence[int]
) -> tuple[str, list[LinkedObservation]]:
    where = exports.condition(connection, Selection(linkage_ids=linkage_ids))
    rows = list(exports.linked_observations(connection, where))
    members = {
        key: list(group) for key, group in itertools.groupby(rows, lambda row: row.linkage_id)
    }
    orbits = exports.linked_orbits(connection, where)
    links = [identifications.link(orbit, members[orbit.linkage_id]) for orbit in orbits]
    return identifications.document(submitter, links), rows


def _free_paths(output: Path | None) -> Iterator[Path | None]:
    """links.json, links-2.json and so on; in a folder, identifications.json and so on."""
    if output is None or str(output) == "-":
        yield None
        return
    first = output / "identifications.json" if output.is_dir() else output
    for number in itertools.count(1):
        path = first if number == 1 else first.with_stem(f"{first.stem}-{number}")
        if not (path.is_file() and path.stat().st_size):
            yield path


def _write(
    connection: Connection, documents: list[tuple[Path | None, str]], recorded: list[int]
) -> None:
    for k, (path, document) in enumerate(documents):
        try:
            with open_output(path) as stream:
                stream.write(document.encode())
        except BaseException:
            if recorded:
                submissions.forget_submissions(connection, recorded[k:])
            raise
        if recorded:
            submissions.mark_written(connection, recorded[k])
