"""Completing a run: all that follows from its linkages, in the transaction that publishes them."""

from typing import NamedTuple

from heliolinc_db.jobs.alerts.raising import raise_alerts
from heliolinc_db.jobs.catalog.match import name_linkages
from heliolinc_db.jobs.link.two_nights import settle_candidates
from heliolinc_db.jobs.positions.cover import cover_linkages
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages.alerts import Alert
from heliolinc_db.store.runs.units import Run, finish_run
from heliolinc_db.workers import Workers


class Completed(NamedTuple):
    renamed: int  # linkages whose known_object changed
    candidates: int  # open ones, in all
    alerts: list[Alert]


def complete(connection: Connection, workers: Workers, run: Run | None) -> Completed:
    """With no run, it does only what a new catalogue or an upgrade has left to do."""
    renamed = name_linkages(connection, workers)
    n_candidates = settle_candidates(connection, run, workers)
    cover_linkages(connection, workers)
    alerts = raise_alerts(connection, run)
    if run:
        finish_run(connection, run.run_id)
    return Completed(renamed, n_candidates, alerts)
