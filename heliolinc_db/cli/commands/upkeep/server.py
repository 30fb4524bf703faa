"""`start`, `stop`, `psql` and `status`."""

import argparse
import json
import signal
import subprocess
from typing import Any

from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_fields
from heliolinc_db.errors import UserError
from heliolinc_db.progress import log
from heliolinc_db.report.errors import describe_errors

_LISTED_STATIONS = 8


def register(commands: Commands) -> None:
    commands.add("start", "keep the embedded server up, and print its URL", _start)
    commands.add("stop", "stop the embedded server, if it is running", _stop)
    commands.add_wrapper("psql", "open a SQL shell; further arguments go to psql", _psql)
    status = commands.add("status", "show what is stored", _status)
    status.add_argument("--json", action="store_true", help="print one JSON object")


def _start(arguments: argparse.Namespace) -> None:
    from heliolinc_db.store.server.database import open_database
    from heliolinc_db.store.server.location import locate

    if isinstance(locate(arguments.db), str):
        raise UserError("a server named by URL is yours to start: `start` is for a --db folder")
    with open_database(arguments.db) as database:
        assert database.embedded
        print(database.url())
        database.embedded.keep_running()


def _stop(arguments: argparse.Namespace) -> None:
    from heliolinc_db.store.server.location import locate

    place = locate(arguments.db)
    if isinstance(place, str):
        log.info("a server named by URL is yours to stop, and was left alone")
    elif not place.stop():
        log.warning("other commands are using the server; the last of them will stop it")


def _psql(arguments: argparse.Namespace) -> int:
    from heliolinc_db.store.server.clients import psql
    from heliolinc_db.store.server.database import open_database

    with open_database(arguments.db) as database, psql(database, arguments.passed_on) as shell:
        # Ctrl-C cancels psql's query. A handler, unlike SIG_IGN, is not passed on to the child.
        previous = signal.signal(signal.SIGINT, lambda *_: None)
        try:
            status = subprocess.call(shell.command, env=shell.environment)
        finally:
            signal.signal(signal.SIGINT, previous)
    return status if status >= 0 else 128 - status


def _status(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db, create=False) as client:
        status = client.status()
    if arguments.json:
        print(json.dumps(status))
    else:
        print_fields(_fields(status))


def _fields(status: dict[str, Any]) -> list[tuple[str, str]]:
    mode = {None: "", True: ", embedded, up until `stop`", False: ", embedded, started on demand"}
    templates = {
        "database": "{database}",
        "server": "PostgreSQL {postgresql}" + mode[status["kept_running"]],
        "schema": "revision {schema_revision}, sky index by {sky_index}",
        "size": f"{status['size_bytes'] / 2**20:,.1f} MiB",
        "files": "{files:,}",
        "stations": "{stations:,}",
        "nights": "{nights:,}, {first_night} to {last_night}" if status["nights"] else "0",
        "nights to link": "{nights_to_link:,}",
        "observations": "{observations:,}",
        "tracklets": "{tracklets:,}",
        "clusters": "{clusters:,}",
        "linkages": "{linkages:,}, of which {known_linkages:,} are known objects",
    }
    fields = [(label, template.format(**status)) for label, template in templates.items()]
    run = "{run_id}, {status}, preset {preset}, started {started_at}"
    last_run = run.format(**status["last_run"]) if status["last_run"] else "none"
    errors = [(f"errors of {row['station']}", describe_errors(row)) for row in status["errors"]]
    if len(errors) > _LISTED_STATIONS:
        errors[_LISTED_STATIONS:] = [("errors of others", "see the table error_models")]
    return [*fields, ("last run", last_run), *errors]
