"""The Python API, which the commands call. docs/reference/python.md shows it at work.

`Client` has the methods of one class for each subject, and session.py has what they share. Each
method imports its own job, so that a query does not wait for the linker to load.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from heliolinc_db.api.curation import Curation
from heliolinc_db.api.evaluation import Evaluating
from heliolinc_db.api.followup import FollowUp
from heliolinc_db.api.inputs import Inputs
from heliolinc_db.api.linking import Linking
from heliolinc_db.api.results import Results

if TYPE_CHECKING:  # The classes that methods return. A release promises their attributes.
    from heliolinc_db.jobs.catalog.identify import Identified as Identified
    from heliolinc_db.jobs.catalog.load import CatalogSummary as CatalogSummary
    from heliolinc_db.jobs.demo import Demo as Demo
    from heliolinc_db.jobs.evaluate.null_run import NullRun as NullRun
    from heliolinc_db.jobs.evaluate.score import Evaluation as Evaluation
    from heliolinc_db.jobs.evaluate.simulate import Simulation as Simulation
    from heliolinc_db.jobs.evaluate.tune import Sweep as Sweep
    from heliolinc_db.jobs.export.identifications import Exported as Exported
    from heliolinc_db.jobs.fit import FittedOrbit as FittedOrbit
    from heliolinc_db.jobs.ingest.run import Withdrawal as Withdrawal
    from heliolinc_db.jobs.ingest.stations import StationChanges as StationChanges
    from heliolinc_db.jobs.ingest.storing import FileSummary as FileSummary
    from heliolinc_db.jobs.link.run import LinkSummary as LinkSummary
    from heliolinc_db.jobs.nightly import NightlySummary as NightlySummary
    from heliolinc_db.jobs.positions.cover import Coverage as Coverage
    from heliolinc_db.jobs.report import Dossier as Dossier
    from heliolinc_db.report.page import Report as Report
    from heliolinc_db.store.linkages.edits import Edit as Edit
    from heliolinc_db.store.linkages.submissions import SubmittedLink as SubmittedLink
    from heliolinc_db.store.queries.text import Answer as Answer
    from heliolinc_db.store.server.pruning import Pruned as Pruned


class Client(Inputs, Linking, Curation, FollowUp, Results, Evaluating):
    """An open database. An embedded server stays up until `close`, or until Python exits."""


def connect(
    database: str | Path | None = None, *, create: bool = True, wait: bool = True
) -> Client:
    """Open a postgresql:// URL, or the folder of an embedded server, as `--db` does.

    The default is $HELIOLINC_DB, or else the per-user folder. An empty database gets its schema.
    Without `create`, a missing folder, or a place that holds only other things, is refused.
    Without `wait`, an upgrade that a job or an open transaction holds up raises BusyError.
    """
    return Client(database, create=create, wait=wait)
