"""`export`: checks the options against the format, and hands over to that format's writer."""

import logging
from dataclasses import dataclass
from pathlib import Path

from heliolinc_db.errors import UserError
from heliolinc_db.formats.ades.writer import Defaults
from heliolinc_db.formats.mpc.identifications import Submitter
from heliolinc_db.jobs.export import outputs
from heliolinc_db.jobs.export.identifications import Exported, export_identifications
from heliolinc_db.jobs.export.linkages import ADES_WRITERS, export_linkages
from heliolinc_db.jobs.export.links import Rules
from heliolinc_db.jobs.export.observations import export_observations
from heliolinc_db.progress import log
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages.exports import Selection
from heliolinc_db.wording import counted

_LEFT_OUT = {
    "n_failing": "left out %s that would break the MPC's rules: see the view {view}",
    "n_submitted_before": "left out %s exported before: see `ledger list`",
    "n_undesignated": "the new tracklets of %s among those wait for the MPC's designation: load a "
    "newer catalogue, or run `ledger taken`",
    "n_proposed": "left out %s that the catalogue has probably lost: export --proposals has those",
    "n_waiting": "left %s for the next export",
    "n_unnamed": "exported %s with unnamed detections, which the MPC must get first: export them "
    "as ADES",
}


@dataclass(frozen=True)
class ExportOptions:
    """Named as the command's options. docs/reference/commands.md has their meanings."""

    header: str | Path | None = None
    mode: str | None = None
    astcat: str | None = None
    band: str | None = None
    new_only: bool = False
    name: str | None = None
    email: str | None = None
    comment: str | None = None
    limit: int | None = None
    include_failing: bool = False
    trim_ends: bool = False
    again: bool = False
    dry_run: bool = False
    proposals: bool = False


def misplaced_options(format_name: str, options: ExportOptions) -> dict[str, str]:
    """The options that are set and mean nothing for this format, each with what it is for."""
    is_ades = format_name in ADES_WRITERS
    is_json = format_name == "mpc-json"
    is_submission = is_ades and bool(options.header)
    uses = (
        ("header mode astcat band", is_ades, "--format ades-psv and ades-xml"),
        ("name email comment limit", is_json, "--format mpc-json"),
        ("include_failing trim_ends again proposals", is_json, "--format mpc-json"),
        ("new_only", is_submission, "ADES with --header"),
        ("dry_run", is_json or is_submission, "--format mpc-json, and ADES with --header"),
    )
    return {
        name: where
        for names, apply, where in uses
        for name in names.split()
        if getattr(options, name) and not apply
    }


def check_options(format_name: str, options: ExportOptions) -> None:
    for name, where in misplaced_options(format_name, options).items():
        raise UserError(f"--{name.replace('_', '-')} is for {where}")
    is_json = format_name == "mpc-json"
    if is_json and not (options.name and options.email):
        raise UserError("the MPC needs to know who submits: give --name and --email")
    if is_json and options.limit is not None and options.limit < 1:
        raise UserError("--limit must be 1 or more")


def export(
    connection: Connection,
    format_name: str,
    output: str | Path | None,
    selection: Selection,
    options: ExportOptions,
) -> Exported:
    """The options have passed `check_options`."""
    if selection.candidates and format_name == "mpcorb":
        raise UserError("a candidate has a range of orbits: --format orbits-csv writes them")
    is_submission = format_name == "mpc-json" or (format_name in ADES_WRITERS and options.header)
    if selection.candidates and is_submission and not options.proposals:
        raise UserError("candidates are never submitted: wait until a third night links them")
    output = outputs.place_for(format_name, output)
    if selection.unknown_only:
        from heliolinc_db.jobs.catalog.match import warn_if_unmatched  # It loads numba.

        warn_if_unmatched(connection)
    if format_name == "mpc-json":
        return _identifications(connection, output, selection, options)
    defaults = Defaults(options.mode, options.astcat, options.band)
    if format_name in ADES_WRITERS and options.header:
        flags = {"new_only": options.new_only, "dry_run": options.dry_run}
        header = Path(options.header)
        return Exported(
            export_observations(
                connection, format_name, output, selection, header, defaults, **flags
            )
        )
    export_linkages(connection, format_name, output, selection, defaults)
    return Exported([output] if output and not outputs.is_stream(output) else [])


def _identifications(
    connection: Connection, output: Path | None, selection: Selection, options: ExportOptions
) -> Exported:
    result = export_identifications(
        connection,
        Submitter(options.name or "", options.email or "", options.comment),
        output,
        selection,
        limit=options.limit,
        rules=Rules(options.include_failing, options.trim_ends, options.again, options.proposals),
        dry_run=options.dry_run,
    )
    level = logging.INFO if result.n_links else logging.WARNING
    log.log(
        level, "%s exported%s", counted(result.n_links, "link"), " in a dry run" * options.dry_run
    )
    if result.n_extensions:
        which = counted(result.n_extensions, "of them extends", "of them extend")
        log.info("%s an earlier link, with only what is new", which)
    subject = "proposal" if options.proposals else "linkage"
    view = "proposed_identifications" if options.proposals else "mpc_acceptance"
    for name, what in _LEFT_OUT.items():
        if count := getattr(result, name):
            log.warning(what.format(view=view), counted(count, subject))
    if result.n_single_ends and not options.trim_ends:
        hint = "--trim-ends may save %s with a single detection at each end"
        log.warning(hint, counted(result.n_single_ends, "linkage"))
    return result
