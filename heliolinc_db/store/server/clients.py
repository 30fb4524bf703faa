"""Running psql and PostgreSQL's other clients on a database, with no secret in their arguments."""

import contextlib
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from psycopg import sql
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from heliolinc_db.store.core.connection import scalar
from heliolinc_db.store.server.binaries import client_program
from heliolinc_db.store.server.database import Database

_PSQL_FLAGS = "aAbeEHlnqsStVwWxXz01"  # Its short options that take no value.


class Client(NamedTuple):
    command: list[str]
    environment: dict[str, str]


@contextlib.contextmanager
def psql(database: Database, arguments: Sequence[str]) -> Iterator[Client]:
    """How to start psql with these arguments, so that the tables need no schema prefix."""
    with database.connect() as connection:
        path = scalar(connection, "SHOW search_path")
        options = connection.info.options
        # A pooler makes up the process id that it tells its clients.
        is_direct = scalar(connection, "SELECT pg_backend_pid()") == connection.info.backend_pid
    if is_direct:
        escaped = re.sub(r"([\\ ])", r"\\\1", path)
        with client(database, "psql", options=f"{options} -c search_path={escaped}") as plain:
            yield Client([*plain.command, *arguments], plain.environment)
        return
    # PgBouncer refuses or ignores `options`. So a start-up file of ours sets the path, and then
    # does what the user's own would have done.
    kept = _without_no_psqlrc(arguments)
    own_file = Path(os.environ.get("PSQLRC") or "~/.psqlrc").expanduser()
    with tempfile.NamedTemporaryFile(prefix="heliolinc-db-") as start_up:
        setting = sql.SQL("SELECT set_config('search_path', {}, false) AS heliolinc_path \\gset\n")
        start_up.write(setting.format(path).as_bytes())
        if kept == list(arguments) and own_file.is_file():
            start_up.write(own_file.read_bytes())
        start_up.flush()
        with client(database, "psql") as plain:
            yield Client([*plain.command, *kept], plain.environment | {"PSQLRC": start_up.name})


def _without_no_psqlrc(arguments: Sequence[str]) -> list[str]:
    """psql's arguments, less -X in any spelling."""
    kept = []
    for argument in arguments:
        flags = re.match(f"-[{_PSQL_FLAGS}]+", argument)
        rest = flags[0].replace("X", "") + argument[flags.end() :] if flags else argument
        if argument != "--no-psqlrc" and not (flags and rest == "-"):
            kept.append(rest)
    return kept


@contextlib.contextmanager
def client(database: Database, name: str, **more_settings: str) -> Iterator[Client]:
    """How to start a client so that it reaches the database."""
    with database.connect() as connection:
        major = connection.info.server_version // 10_000
    settings = {key: str(value) for key, value in conninfo_to_dict(database.url()).items()}
    settings |= more_settings
    environment = dict(os.environ)
    if "password" in settings:
        environment["PGPASSWORD"] = settings.pop("password")
    secrets = {
        key: settings.pop(key) for key in list(settings) if re.search("password|secret|_key", key)
    }
    # Secrets that have no environment variable go through a private connection service file.
    with tempfile.NamedTemporaryFile("w", prefix="heliolinc-db-") as services:
        if secrets and "service" not in settings:
            services.writelines(["[heliolinc]\n", *(f"{k}={v}\n" for k, v in secrets.items())])
            services.flush()
            settings["service"] = "heliolinc"
            environment["PGSERVICEFILE"] = services.name
        program = client_program(name) if database.embedded else _program_for(name, major)
        yield Client([str(program), f"--dbname={make_conninfo('', **settings)}"], environment)


def _program_for(name: str, server_major: int) -> Path:
    """The system's own program if it is new enough, since ours were built without TLS."""
    if found := shutil.which(name):
        answer = subprocess.run([found, "--version"], capture_output=True, text=True).stdout
        version = re.search(r"\) (\d+)", answer)
        if version and (name == "psql" or int(version[1]) >= server_major):
            return Path(found)
    return client_program(name)
