"""What a restore does with an analyst's objects, and when it is killed."""

import subprocess
import sys

import pytest

from heliolinc_db.store.core.connection import connect, scalar
from tests.releases.folders import HERE, load_unchanged

BACKUP = HERE / "8f96394/survey.dump"
INDEXES = "SELECT indexdef FROM pg_indexes WHERE schemaname = 'heliolinc'"


def test_an_analysts_objects_and_grants_stay(cli, connection):
    connection.execute(
        """CREATE TABLE notes AS SELECT 'mine' AS note;
           CREATE TABLE blank (id serial);
           CREATE FUNCTION twice(x bigint) RETURNS bigint RETURN 2 * x;
           CREATE VIEW public.field WITH (security_barrier) AS
               SELECT *, obs_id COLLATE "C" AS sorted FROM cone_search(55, 20, 30);
           CREATE VIEW near AS SELECT * FROM linkage_summary WHERE q_au < 5;
           CREATE VIEW public.tally AS SELECT twice(count(*)) FROM near;
           GRANT SELECT ON near, linkages TO PUBLIC;
           GRANT UPDATE (sigma_arcsec) ON stations TO PUBLIC"""
    )
    cli("db", "restore", BACKUP)
    for query in (
        "SELECT note = 'mine' AND NOT EXISTS (TABLE blank) FROM notes",
        "SELECT count(*) > 100 FROM public.field",
        "SELECT reloptions = '{security_barrier=true}' FROM pg_class WHERE relname = 'field'",
        "SELECT twice > 20 FROM public.tally",
        "SELECT has_table_privilege('public', 'near', 'SELECT')",
        "SELECT has_table_privilege('public', 'linkages', 'SELECT')",
        "SELECT has_column_privilege('public', 'stations', 'sigma_arcsec', 'UPDATE')",
    ):
        assert scalar(connection, query), query


@pytest.mark.parametrize(
    "statement",
    [
        "CREATE MATERIALIZED VIEW public.mine AS TABLE linkage_summary",
        "CREATE TABLE public.mine (id bigint REFERENCES linkages)",
        "CREATE INDEX mine ON observations (mag)",
        "ALTER TABLE linkages ADD COLUMN mine text",
        "ALTER TABLE stations ADD CONSTRAINT mine CHECK (sigma_arcsec < 99)",
    ],
)
def test_what_cannot_be_carried_over_is_named_and_left(cli, connection, statement):
    connection.execute(statement)
    before = scalar(connection, "SELECT count(*) FROM pg_depend")
    outcome = cli("db", "restore", BACKUP, check=False)
    assert outcome.status == 1 and "mine" in outcome.err and "untouched" in outcome.err
    assert scalar(connection, "SELECT count(*) FROM pg_depend") == before
    assert scalar(connection, "SELECT count(*) FROM linkage_summary") == 0


def test_a_view_on_an_outside_table_does_not_stop_a_restore(cli, new_database, tmp_path):
    source = load_unchanged(BACKUP, new_database(empty=True))
    outside = "CREATE TABLE public.targets AS SELECT 1 AS linkage_id"
    with connect(source) as connection:
        connection.execute(
            f"""{outside};
                CREATE VIEW wanted AS SELECT * FROM linkages JOIN public.targets USING (linkage_id);
                COMMENT ON VIEW wanted IS 'For tonight.';
                CREATE VIEW n_wanted AS SELECT count(*) FROM wanted;
                CREATE VIEW n_linked AS SELECT count(*) FROM linkages"""
        )
    cli("db", "backup", tmp_path / "backup", db=source)
    with connect(target := new_database(empty=True)) as connection:
        warnings = cli("db", "restore", tmp_path / "backup", db=target).err
        assert "left out view wanted" in warnings and "CREATE VIEW heliolinc.n_wanted" in warnings
        assert scalar(connection, "TABLE n_linked") == 17
    with connect(target := new_database(empty=True)) as connection:
        connection.execute(f"{outside}; CREATE SCHEMA heliolinc; CREATE TABLE n_linked ()")
        assert "n_linked" in cli("db", "restore", tmp_path / "backup", db=target, check=False).err
        connection.execute("DROP TABLE n_linked")
        assert "left out" not in cli("db", "restore", tmp_path / "backup", db=target).err
        assert scalar(connection, "TABLE n_wanted") == 1


def test_a_restore_killed_before_its_sky_index_can_be_run_again(cli, url, connection, new_database):
    killed = f"""
import os
from heliolinc_db.cli.main import main
from heliolinc_db.store.server import migrate
migrate.build_missing_indexes = lambda connection: os._exit(9)
main(["--db", {url!r}, "db", "restore", {str(BACKUP)!r}])
"""
    assert subprocess.run([sys.executable, "-c", killed]).returncode == 9
    cli("db", "restore", BACKUP)
    cli("db", "restore", BACKUP, db=(undisturbed := new_database(empty=True)))
    with connect(undisturbed) as expected:
        assert set(connection.execute(INDEXES)) == set(expected.execute(INDEXES))
    assert (
        scalar(connection, f"SELECT count(*) FROM ({INDEXES}) i WHERE indexdef ~ 'dec_deg'") >= 12
    )
