"""`start`, `stop`, `psql` and `status`."""

import argparse
import json
import signal
import subprocess
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from heliolinc_db.cli.registry import Commands
from heliolinc_db.cli.table import print_fields
from heliolinc_db.errors import UserError
from heliolinc_db.progress import log
from heliolinc_db.wording import counted

if TYPE_CHECKING:
    from heliolinc_db.store.server.database import Database

_LISTED_STATIONS = 8


def register(commands: Commands) -> None:
    start = commands.add("start", "keep the embedded server up, and print its URL", _start)
    start.add_argument("--port", type=_port, metavar="N",
        help="also listen on this port of 127.0.0.1, or with 0 on any, for TOPCAT and other JDBC "
        "clients; the URL is then that of a role that can only read")  # fmt: skip
    commands.add("stop", "stop the embedded server, if it is running", _stop)
    commands.add_wrapper("psql", "open a SQL shell; further arguments go to psql", _psql)
    status = commands.add("status", "show what is stored", _status)
    status.add_argument("--json", action="store_true", help="print one JSON object")


def _port(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 6 and int(text) < 1 << 16):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port, from 0 to 65535")
    return int(text)


def _start(arguments: argparse.Namespace) -> None:
    from heliolinc_db.store.server.database import open_database
    from heliolinc_db.store.server.location import locate

    if isinstance(locate(arguments.db), str):
        raise UserError("a server named by URL is yours to start: `start` is for a --db folder")
    with open_database(arguments.db) as database:
        assert database.embedded
        print(database.url() if arguments.port is None else _open_port(database, arguments.port))
        database.embedded.keep_running()


def _open_port(database: "Database", port: int) -> str:
    """Returns the reader's URL. The role is ready before the port opens."""
    from heliolinc_db.store.server.embedded import LOOPBACK, READER
    from heliolinc_db.store.server.grants import admit_reader

    assert database.embedded
    password = database.embedded.reader_password()
    with database.connect() as connection:
        admit_reader(connection, READER, password)
    address = f"{LOOPBACK}:{database.embedded.listen(port)}/postgres"
    said = "JDBC clients connect to jdbc:postgresql://%s as the user %s, whose password is in %s"
    log.info(said, address, READER, database.embedded.password_file)
    return f"postgresql://{READER}:{password}@{address}"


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
    from heliolinc_db.report.errors import describe_errors  # It loads numpy.

    known = counted(status["known_linkages"], "is a known object", "are known objects")
    mode = {None: "", True: ", embedded, up until `stop`", False: ", embedded, started on demand"}
    port = ", also on port {port} of 127.0.0.1" if status["port"] else ""
    templates = {
        "database": "{database}",
        "server": "PostgreSQL {postgresql}" + mode[status["kept_running"]] + port,
        "schema": "revision {schema_revision}, sky index by {sky_index}",
        "size": f"{status['size_bytes'] / 2**20:,.1f} MiB",
        "files": "{files:,}",
        "stations": "{stations:,}",
        "nights": "{nights:,}, {first_night} to {last_night}" if status["nights"] else "0",
        "nights to link": "{nights_to_link:,}",
        "observations": "{observations:,}",
        "tracklets": "{tracklets:,}",
        "clusters": "{clusters:,}",
        "linkages": "{linkages:,}, of which " + known,
    }
    fields = [(label, template.format(**status)) for label, template in templates.items()]
    last_run = "none"
    if run := status["last_run"]:
        started = datetime.fromisoformat(run["started_at"]).astimezone(UTC)
        last_run = "{run_id}, {status}, preset {preset}".format(**run)
        last_run += f", started {started:%Y-%m-%d %H:%M} UTC"
    errors = [(f"errors of {row['station']}", describe_errors(row)) for row in status["errors"]]
    if len(errors) > _LISTED_STATIONS:
        errors[_LISTED_STATIONS:] = [("errors of others", "see the table error_models")]
    return [*fields, ("last run", last_run), *errors]
