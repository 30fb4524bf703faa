import psycopg
import pytest

from heliolinc_db.store.core import indexes
from heliolinc_db.store.core.connection import connect, scalar
from heliolinc_db.store.core.indexes import build_missing_indexes, first_filling
from tests.skies import simulate

ALL = """
    SELECT indexdef FROM pg_indexes WHERE schemaname = 'heliolinc' AND tablename !~ '_[lp]\\d'
    UNION SELECT conname || pg_get_constraintdef(oid) FROM pg_constraint
    WHERE connamespace = 'heliolinc'::regnamespace AND conrelid::regclass::text !~ '_[lp]\\d'
"""
COUNT = "SELECT count(*) FROM pg_indexes WHERE tablename = 'observations'"


def test_a_first_load_ends_with_every_index(cli, url, connection, tmp_path, monkeypatch):
    monkeypatch.setattr(indexes, "FEWEST_OBSERVATIONS", 1)
    before, sky = set(connection.execute(ALL)), simulate(10)
    cli("ingest", sky.write(tmp_path / "sky.csv"))
    cli("link")
    assert len(sky.found(url)) == 10
    assert set(connection.execute(ALL)) == before
    assert scalar(connection, "SELECT count(*) FROM pg_stats WHERE tablename = 'cluster_members'")


def test_the_next_job_builds_what_one_that_died_had_dropped(cli, connection):
    before = set(connection.execute(ALL))
    with pytest.raises(MemoryError), first_filling(connection, ["observations", "orbits"], 1e6):
        raise MemoryError
    assert scalar(connection, COUNT) == 0
    cli("link")
    assert set(connection.execute(ALL)) == before


def test_indexes_stay_for_a_reader_and_for_earlier_rows(url, connection, store_positions):
    with connect(url) as reader, reader.transaction():
        reader.execute("TABLE observations")
        with first_filling(connection, ["observations"], 1e6):
            assert scalar(connection, COUNT) == 3
    store_positions(connection, [1.0], 2.0, 60000.0)
    with first_filling(connection, ["observations"], 1e6):
        assert scalar(connection, COUNT) == 3


def test_a_key_holds_while_a_reader_keeps_it_from_being_declared(url, connection, store_positions):
    before = set(connection.execute(ALL))
    with connect(url) as reader, reader.transaction():
        with first_filling(connection, ["observations"], 1e6):
            store_positions(connection, [1.0], 2.0, 60000.0)
            reader.execute("TABLE observations")
        with pytest.raises(psycopg.errors.UniqueViolation):
            connection.execute("INSERT INTO observations TABLE observations")
    build_missing_indexes(connection)
    assert set(connection.execute(ALL)) == before


def test_a_key_stays_if_an_analyst_depends_on_it(connection):
    connection.execute("CREATE TABLE notes (observation_id bigint REFERENCES memberships)")
    before = set(connection.execute(ALL))
    with first_filling(connection, ["memberships"], 1e6):
        assert set(connection.execute(ALL)) == before
