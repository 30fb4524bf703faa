"""The containers' scripts, run directly. No test builds an image."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest
from psycopg.conninfo import conninfo_to_dict

from heliolinc_db.store.core.connection import connect, scalar
from heliolinc_db.store.server.binaries import client_program

DOCKER = Path(__file__).parents[2] / "docker"
PATH = os.pathsep.join(
    [str(Path(sys.executable).parent), str(client_program("psql").parent), os.defpath]
)


def start(script, *words, **variables):
    command, environment = [DOCKER / script, *words], {"PATH": PATH, **variables}
    return subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)


def test_the_database_script_makes_a_plain_role_that_can_run_the_product(server_url, cli):
    name, server = f"docker_{os.getpid()}", conninfo_to_dict(server_url)
    variables = {
        f"PG{key.upper()}": server[key] for key in ("host", "port", "password") if key in server
    }
    variables |= {"POSTGRES_USER": server["user"], "HELIOLINC_NAME": name}
    with start("create-database.sh", HELIOLINC_PASSWORD="it's $x", **variables) as script:
        assert script.wait() == 0, script.stderr.read()
    with connect(server_url) as admin:
        role = "SELECT rolpassword ~ '^SCRAM' AND NOT rolsuper FROM pg_authid WHERE rolname = %s"
        assert scalar(admin, role, [name])
        has_q3c = scalar(admin, "SELECT true FROM pg_available_extensions WHERE name = 'q3c'")
        place = f"host={server['host']}&port={admin.info.port}"
        out = cli("status", db=f"postgresql://{name}:it's%20$x@/{name}?{place}").out
        assert ("by q3c" if has_q3c else "by zones") in out
        admin.execute(f"DROP DATABASE {name} WITH (FORCE)")
        admin.execute(f"DROP ROLE {name}")


@pytest.mark.parametrize(
    ("script", "variables", "cause"),
    [
        ("create-database.sh", {"HELIOLINC_PASSWORD": ""}, "HELIOLINC_PASSWORD"),
        ("nightly.sh", {}, "HELIOLINC_DB"),
        ("nightly.sh", {"HELIOLINC_DB": "unused", "NIGHTLY_AT": "25:00"}, "NIGHTLY_AT"),
    ],
)
def test_a_missing_or_bad_setting_is_named(script, variables, cause):
    process = start(script, **variables)
    assert cause in process.communicate()[1] and process.returncode != 0


def test_the_nightly_script_runs_the_job_once(url, tmp_path):
    process = start("nightly.sh", tmp_path, HELIOLINC_DB=url)
    complaints = process.communicate()[1]
    assert process.returncode == 0, complaints


def test_the_schedule_outlives_a_failed_job_and_ends_on_sigterm(url, tmp_path):
    in_two_hours = time.strftime("%H:%M", time.gmtime(time.time() + 7200))
    with start(
        "nightly.sh", tmp_path / "missing", HELIOLINC_DB=url, NIGHTLY_AT=in_two_hours
    ) as loop:
        log = ""
        while "next run" not in log and (line := loop.stderr.readline()):
            log += line
        loop.terminate()
    assert "ended with status" in log and loop.returncode == 0
    assert 7000 < int(re.search(r"next run in (\d+) s", log)[1]) <= 7200


def test_compose_has_no_default_password():
    values = re.findall(
        r"^ +\w*PASSWORD: (.*)", (DOCKER / "compose.yaml").read_text(), re.MULTILINE
    )
    assert len(values) == 3 and all(re.fullmatch(r"\$\{\w+:\?.*\}", value) for value in values)
