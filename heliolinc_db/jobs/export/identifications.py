"""Writes linkages as identifications for the MPC, in batches, and keeps the ledger of them."""

import contextlib
import gzip
import itertools
from collections.abc import Iterator
from pathlib import Path

from heliolinc_db.formats.files.atomic import open_output
from heliolinc_db.formats.mpc import identifications
from heliolinc_db.formats.mpc.identifications import MOST_LINKS, Submitter
from heliolinc_db.jobs.export import outputs
from heliolinc_db.jobs.export.links import Exported as Exported
from heliolinc_db.jobs.export.links import LinkageLinks, Rules
from heliolinc_db.jobs.export.proposals import ProposalLinks, proposed_linkages
from heliolinc_db.progress import log
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import exports, submissions
from heliolinc_db.store.linkages.exports import Selection


def export_identifications(
    connection: Connection,
    submitter: Submitter,
    output: Path | None,
    selection: Selection | None = None,
    *,
    limit: int | None = None,
    rules: Rules | None = None,
    dry_run: bool = False,
) -> Exported:
    """Standard output takes one batch. No file is ever overwritten, as it may not be sent yet.

    The ledger is committed before the files are written, so that a crash cannot lead to a link
    being sent twice. It holds each document, and the next export writes those that are pending.
    """
    result = Exported()
    documents = []
    recorded = []
    is_stream = outputs.is_stream(output)
    if is_stream:
        limit = min(limit or MOST_LINKS, MOST_LINKS)
    with contextlib.nullcontext() if dry_run else submissions.sole_exporter(connection):
        resumed = _resume(connection, None if is_stream or dry_run else output, result)
        if limit is not None:
            limit = max(limit - len(resumed), 0)
        with exports.bulk_reading(connection):
            due = _due(connection, selection or Selection(), rules or Rules(), resumed, result)
            count = len(due) if limit is None else min(limit, len(due))
            result.n_links = len(resumed) + count
            result.n_waiting = len(due) - count
            paths = _free_paths(output, dry_run=dry_run)
            for start, path in zip(range(0, count, MOST_LINKS), paths, strict=False):
                links = due.make(start, min(start + MOST_LINKS, count))
                for link in links:
                    result.n_unnamed += any(map(identifications.is_unnamed, link.observations))
                document = identifications.document(submitter, links, dry_run=dry_run)
                documents.append((path, document))
                if not dry_run:
                    recorded.append(
                        submissions.record_links(
                            connection, path, document, links, pending=not is_stream
                        )
                    )
        _write(connection, documents, recorded)
    result.paths += [path for path, _ in documents if path]
    return result


def _due(
    connection: Connection,
    selection: Selection,
    rules: Rules,
    resumed: list[int | None],
    result: Exported,
) -> LinkageLinks | ProposalLinks:
    if rules.proposals:
        return ProposalLinks(connection, selection, rules, result)
    verdicts = submissions.verdicts(connection, exports.condition(connection, selection))
    proposed = proposed_linkages(connection) & {one.linkage_id for one in verdicts}
    result.n_proposed = len(proposed)
    elsewhere = proposed.union(resumed)
    verdicts = [one for one in verdicts if one.linkage_id not in elsewhere]
    return LinkageLinks(connection, verdicts, rules, result)


def _resume(connection: Connection, output: Path | None, result: Exported) -> list[int | None]:
    """Write the batches that a killed export left pending, and return each link's linkage."""
    linkage_ids: list[int | None] = []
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
        linkage_ids += batch.linkage_ids
    return linkage_ids


def _holds(path: Path, document: str) -> bool:
    expected = document.encode()
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as stream:
            return stream.read(len(expected) + 1) == expected
    except (OSError, EOFError):
        return False


def _free_paths(output: Path | None, *, dry_run: bool = False) -> Iterator[Path | None]:
    """links.json, links-2.json and so on; in a folder, identifications.json and so on."""
    if output is None or str(output) == "-":
        yield None
        return
    first = output / "identifications.json" if output.is_dir() else output
    first = (dry_run and outputs.dry_run_path(first)) or first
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
