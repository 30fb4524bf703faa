"""Writes linkages as identifications for the MPC, in batches, and keeps the ledger of them."""

import contextlib
import gzip
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from heliolinc_db.formats.files.atomic import open_output
from heliolinc_db.formats.linked import LinkedObservation
from heliolinc_db.formats.mpc import identifications
from heliolinc_db.formats.mpc.identifications import MOST_LINKS, Submitter
from heliolinc_db.formats.tables.dates import mjd_to_iso
from heliolinc_db.jobs.export import outputs
from heliolinc_db.jobs.export.trimming import Trim, trim_an_end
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
    n_single_ends: int = 0
    """Of the failing, those whose arcs start and end with a single detection."""
    trimmed: dict[int, list[str]] = field(default_factory=dict)
    """By linkage, the obs_id of each detection that its link leaves out."""


def export_identifications(
    connection: Connection,
    submitter: Submitter,
    output: Path | None,
    selection: Selection | None = None,
    *,
    limit: int | None = None,
    include_failing: bool = False,
    trim_ends: bool = False,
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
    is_stream = outputs.is_stream(output)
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
            single_ends = [one for one in verdicts if one.reason == submissions.SINGLE_ENDS]
            trims = {
                one.linkage_id: trim
                for one in (single_ends if trim_ends else [])
                if (again or not one.submitted)
                and (trim := trim_an_end(connection, one.linkage_id))
            }
            passing = [
                one
                for one in verdicts
                if not one.reason
                or include_failing
                or one.linkage_id in trims
                or (one.submitted and not again and one.reason == submissions.SINGLE_ENDS)
            ]
            result.n_single_ends = len(set(single_ends) - set(passing))
            ids = [verdict.linkage_id for verdict in passing if again or not verdict.submitted]
            taken = ids[:limit]
            result.n_failing = len(verdicts) - len(passing)
            result.n_submitted_before = len(passing) - len(ids)
            result.n_links = len(resumed) + len(taken)
            result.n_waiting = len(ids) - len(taken)
            for start, path in zip(
                range(0, len(taken), MOST_LINKS), _free_paths(output, dry_run=dry_run), strict=False
            ):
                chosen = taken[start : start + MOST_LINKS]
                links, rows = _batch(connection, chosen, trims, result)
                document = identifications.document(submitter, links, dry_run=dry_run)
                unnamed = {row.linkage_id for row in rows if identifications.is_unnamed(row)}
                result.n_unnamed += len(unnamed)
                documents.append((path, document))
                if not dry_run:
                    recorded.append(
                        submissions.record_submission(
                            connection,
                            "identifications",
                            path,
                            document,
                            dict.fromkeys(row.observation_id for row in rows),
                            pending=not is_stream,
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


def _batch(
    connection: Connection, linkage_ids: Sequence[int], trims: Mapping[int, Trim], result: Exported
) -> tuple[list[dict[str, Any]], list[LinkedObservation]]:
    """The links, and the observations that they hold."""
    where = exports.condition(connection, Selection(linkage_ids=linkage_ids))
    rows = []
    for row in exports.linked_observations(connection, where):
        if (trim := trims.get(row.linkage_id)) and row.observation_id in trim.observation_ids:
            result.trimmed.setdefault(row.linkage_id, []).append(row.obs_id)
            said = "linkage %d: trimmed the single detection %r (%s, %s)"
            log.warning(said, row.linkage_id, row.obs_id, row.station, mjd_to_iso(row.mjd_utc))
        else:
            rows.append(row)
    members = {
        key: list(group) for key, group in itertools.groupby(rows, lambda row: row.linkage_id)
    }
    orbits = (
        trims[orbit.linkage_id].applied_to(orbit) if orbit.linkage_id in trims else orbit
        for orbit in exports.linked_orbits(connection, where)
    )
    links = [identifications.link(orbit, members[orbit.linkage_id]) for orbit in orbits]
    return links, rows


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
