"""Databases for the tests: real servers, and a fresh database on one for each test.

The server is an embedded one, or that of HELIOLINC_TEST_SERVER, a superuser's URL.
"""

import collections
import contextlib
import gc
import itertools
import logging
import os
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from hypothesis import settings

from heliolinc_db.cli.main import main
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.sky.lunations import lunation_of_night, night_of
from heliolinc_db.sky.pixels import healpix_of
from heliolinc_db.store.core.connection import connect, reserve_ids, scalar
from heliolinc_db.store.core.copy import copy_in
from heliolinc_db.store.core.partitions import ensure_partitions
from heliolinc_db.store.server.database import open_database

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

_numbers = itertools.count()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "server_url" in item.fixturenames:
            item.add_marker("database")
    gc.freeze()  # Else each full collection walks through all that the test modules imported.


@pytest.fixture(autouse=True)
def _quiet_log():
    """A command that ran in an earlier test has left the log showing its progress."""
    logging.getLogger("heliolinc_db").setLevel(logging.WARNING)


@pytest.fixture(scope="session")
def data():
    """The folder of real observations with known answers."""
    if not os.environ.get("HELIOLINC_TEST_DATA"):
        pytest.skip("HELIOLINC_TEST_DATA does not name the folder of real observations")
    return Path(os.environ["HELIOLINC_TEST_DATA"])


@pytest.fixture(scope="session")
def server_url(tmp_path_factory):
    target = os.environ.get("HELIOLINC_TEST_SERVER") or tmp_path_factory.mktemp("server")
    with open_database(target, prepare=False) as database:
        if database.embedded:  # Only a power cut would show it, and the folder is thrown away.
            with database.connect() as admin:
                admin.execute("ALTER SYSTEM SET fsync = off")
                admin.execute("SELECT pg_reload_conf()")
        yield database.url()


@contextlib.contextmanager
def _database(server_url, template):
    name, parts = f"heliolinc_test_{os.getpid()}_{next(_numbers)}", urlsplit(server_url)
    with connect(server_url) as admin:
        admin.execute(f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY FILE_COPY")
    url = f"{parts.scheme}://{parts.netloc}/{name}?{parts.query}".rstrip("?")
    yield name, url
    with connect(url) as connection:
        has_schema = scalar(connection, "SELECT to_regclass('heliolinc.failures')")
        failures = connection.execute("TABLE failures").fetchall() if has_schema else []
    with connect(server_url) as admin:
        admin.execute(f"DROP DATABASE {name} WITH (FORCE)")
    assert not failures, "a run went on without a cluster that it could not fit or store"


@pytest.fixture(scope="session")
def _template(server_url):
    with _database(server_url, "template0") as (name, url):
        with open_database(url):
            pass
        yield name


@pytest.fixture(scope="module")
def new_database(server_url, _template):
    """Returns the URL of a new database, which lasts as long as the module's tests."""
    with contextlib.ExitStack() as stack:

        def make(*, empty=False):
            template = "template0" if empty else _template
            return stack.enter_context(_database(server_url, template))[1]

        yield make


@pytest.fixture
def url(server_url, _template):
    """A new database that has the schema and no observations."""
    with _database(server_url, _template) as (_, url):
        yield url


@pytest.fixture
def connection(url):
    with connect(url) as connection:
        yield connection


@pytest.fixture(scope="session")
def _demo_template(server_url, _template):
    with _database(server_url, _template) as (name, url):
        assert main(["--db", url, "demo"]) == 0
        yield name


@pytest.fixture
def demo_url(server_url, _demo_template):
    """A new database that holds the demo's sky, linked."""
    with _database(server_url, _demo_template) as (_, url):
        yield url


@pytest.fixture
def linked(demo_url):
    """A connection to `demo_url`."""
    with connect(demo_url) as connection:
        yield connection


@pytest.fixture(scope="session")
def store_positions():
    """Stores bare observations, for tests of the tables themselves, and returns their ids."""

    def store(connection, ra_deg, dec_deg, mjd_utc):
        ra_deg, dec_deg, mjd_utc = np.broadcast_arrays(ra_deg, dec_deg, mjd_utc)
        night = night_of(mjd_utc, 0)
        lunation = lunation_of_night(night)
        ensure_partitions(connection, collections.Counter(lunation.tolist()))
        ids = reserve_ids(connection, "observation_ids", len(night)) + np.arange(len(night))
        columns = {
            "observation_id": ids, "obs_id": ids.astype("U"), "file_id": 1, "line_number": ids,
            "mjd_utc": mjd_utc, "night": night, "lunation": lunation, "station": "500",
            "ra_deg": ra_deg, "dec_deg": dec_deg,
            "healpix": healpix_of(unit_vectors(ra_deg, dec_deg)),
        }  # fmt: skip
        copy_in(connection, "observations", columns)
        return ids

    return store


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(url, capfd, caplog):
    """Runs a command in this process, on the `url` database unless `db` names another."""
    caplog.set_level(logging.INFO, "heliolinc_db")

    def run(*words, db=url, check=True):
        capfd.readouterr(), caplog.clear()
        status = main(["--db", str(db), *map(str, words)])
        out, err = capfd.readouterr()
        assert status == 0 or not check, err
        return Outcome(status, out, "".join(f"{line}\n" for line in caplog.messages) + err)

    return run
