"""Running psql and PostgreSQL's other clients on a database, with no secret in their arguments."""

import contextlib
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from psycopg.conninfo import conninfo_to_dict, make_conninfo

from heliolinc_db.store.core.connection import scalar
from heliolinc_db.store.server.binaries import client_program
from heliolinc_db.store.server.database import Database


class Client(NamedTuple):
    command: list[str]
    environment: dict[str, str]


@contextlib.contextmanager
def client(database: Database, name: str) -> Iterator[Client]:
    """How to start a client so that it reaches the database and needs no schema prefix."""
    with database.connect() as connection:
        path = scalar(connection, "SHOW search_path")
        options = connection.info.options
        major = connection.info.server_version // 10_000
    settings = {key: str(value) for key, value in conninfo_to_dict(database.url()).items()}
    escaped = re.sub(r"([\\ ])", r"\\\1", path)
    settings["options"] = f"{options} -c search_path={escaped}".strip()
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
