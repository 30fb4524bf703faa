"""The recorded releases, and their databases as they left them."""

import re
import subprocess
from pathlib import Path

import pytest

from heliolinc_db.store.server.binaries import client_program

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/interface.txt"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def script_of(backup, *options):
    command = [client_program("pg_restore"), "--file=-", *options, backup]
    return subprocess.run(command, capture_output=True, check=True, text=True).stdout


def load_unchanged(backup, url, owner=None):
    """Fill an empty database with PostgreSQL's own programs, so that nothing upgrades it."""
    script = script_of(backup, "--no-owner", "--no-acl")
    script = re.sub(r"SET transaction_timeout.*", "", script)  # Unknown before PostgreSQL 17.
    become = f"SET ROLE {owner};\n" if owner else ""
    command = [client_program("psql"), "-Xq1", "-f-", "--set=ON_ERROR_STOP=1", f"--dbname={url}"]
    subprocess.run(command, input=become + script, stdout=subprocess.DEVNULL, check=True, text=True)
    return url
