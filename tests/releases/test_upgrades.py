"""A database that a release left behind upgrades itself, and keeps what analysts built on it."""

import os
import re
import shutil

import pytest
import sqlalchemy
from alembic import command
from alembic.config import Config

from heliolinc_db.store.core.connection import connect, scalar
from heliolinc_db.store.core.ddl import ROOT, scripts
from heliolinc_db.store.server import migrate
from heliolinc_db.store.server.migrate import REVISIONS, stored_revision
from heliolinc_db.store.server.own_objects import RELEASED_VIEWS
from tests.releases.folders import HERE, each_release, load_unchanged
from tests.skies import members
from tests.store.server.test_schema import definitions

VIEWS = {
    "public.on_table": "SELECT * FROM observations",
    "public.on_view": "SELECT * FROM linkage_summary JOIN linkage_observations USING (linkage_id)",
    "public.on_own_view": "SELECT * FROM public.on_view WHERE NOT outlier",
    "public.on_cone": "SELECT * FROM cone_search(55, 20, 30)",
    "heliolinc.on_lookup": "SELECT o.* FROM linkage_members m,"
    " observation_by_id(m.observation_id, m.lunation) o",
}


@pytest.fixture
def roles(new_database):
    """An empty database, a plain role that may fill it, and an analyst's role."""
    url, owner, analyst = new_database(empty=True), f"owner_{os.getpid()}", f"ada_{os.getpid()}"
    with connect(url) as admin:
        admin.execute(f"CREATE ROLE {owner}; CREATE ROLE {analyst} LOGIN PASSWORD 'x'")
        admin.execute(f"GRANT CREATE ON DATABASE {admin.info.dbname} TO {owner}")
        yield url, owner, analyst
        admin.execute(f"DROP OWNED BY {owner}, {analyst} CASCADE; DROP ROLE {owner}, {analyst}")


def build_on(connection, analyst):
    for name, query in VIEWS.items():
        connection.execute(f"CREATE VIEW {name} AS {query}")
    connection.execute(
        f"GRANT USAGE ON SCHEMA heliolinc TO {analyst};"
        f" GRANT SELECT ON observations, linkage_summary, {', '.join(VIEWS)} TO {analyst}"
    )
    return seen_by(connection, analyst)


def seen_by(connection, analyst):
    with connection.transaction():
        connection.execute(f"SET LOCAL ROLE {analyst}")
        for granted in ("observations", "linkage_summary"):
            assert scalar(connection, f"SELECT count(*) FROM {granted}")
        seen = {name: sorted(connection.execute(f"SELECT v::text FROM {name} v")) for name in VIEWS}
    assert all(seen.values())
    return seen


@each_release
def test_an_old_crontab_line_upgrades_and_spares_views_and_grants(release, cli, roles, tmp_path):
    url, owner, analyst = roles
    with connect(load_unchanged(release / "survey.dump", url, owner)) as connection:
        revision, seen = stored_revision(connection), build_on(connection, analyst)
        if revision != REVISIONS[-1]:
            views = "SELECT viewname FROM pg_views WHERE viewowner = %s"
            assert {name for (name,) in connection.execute(views, [owner])} == RELEASED_VIEWS[
                revision
            ]
            connection.execute(f"GRANT SELECT ON alembic_version TO {analyst}")
            as_analyst = f"{url}{'&' if '?' in url else '?'}user={analyst}&password=x"
            assert f"have {owner} run" in cli("status", db=as_analyst, check=False).err
        cli("status", db=url)
        assert stored_revision(connection) == REVISIONS[-1]
        assert seen_by(connection, analyst) == seen
        of_others = """SELECT array_agg(relname::text) FROM pg_class
                       WHERE relnamespace = 'heliolinc'::regnamespace AND relkind <> 'c'
                         AND relowner <> %s::regrole"""
        assert scalar(connection, of_others, [owner]) == ["on_lookup"]
        shutil.copy(release / "next-night.csv", tmp_path)
        assert "extended" in cli("nightly", tmp_path, "--settle-seconds", 0, db=url).out


@each_release
def test_views_and_grants_outlast_columns_that_are_yet_to_come(release, cli, roles, monkeypatch):
    url, owner, analyst = roles
    with connect(load_unchanged(release / "survey.dump", url, owner)) as connection:
        seen = build_on(connection, analyst)
        cli("status", db=url)
        for table in ("observations", "linkages", "orbits", "nights", "cluster_members"):
            connection.execute(f"ALTER TABLE {table} ADD COLUMN to_come integer DEFAULT 7")
        summary = scalar(connection, "SELECT pg_get_viewdef('linkage_summary')").rstrip(";")
        wider = (
            f"CREATE OR REPLACE VIEW linkage_summary AS SELECT *, 7 AS to_come FROM ({summary}) s"
        )
        monkeypatch.setattr(migrate, "scripts", lambda folder: [*scripts(folder), wider])
        cli("db", "upgrade", db=url)
        assert seen_by(connection, analyst) == seen
        for source in ("cone_search(55, 20, 30)", "linkage_summary"):
            assert scalar(connection, f"SELECT min(to_come) FROM {source}") == 7


REPLACED = ("tracklet_observations", "validations", "cluster_members")


def everything_in(connection, relation):
    return sorted(connection.execute(f"SELECT r::text FROM {relation} r"))


def build_on_replaced(connection, analyst, prefix):
    connection.execute(f"GRANT USAGE ON SCHEMA heliolinc TO {analyst}")
    for table in REPLACED:
        connection.execute(
            f"GRANT SELECT ON {table} TO {analyst};"
            f" CREATE VIEW public.{prefix}_{table} AS TABLE {table};"
            f" ALTER VIEW public.{prefix}_{table} OWNER TO {analyst}"
        )
    connection.execute(
        f"CREATE MATERIALIZED VIEW public.{prefix}_kept AS TABLE heliolinc.validations;"
        f" CREATE INDEX {prefix}_index ON validations (test)"
    )


def check_follows(cli, connection, db, analyst, prefixes):
    """Upgrade, link and prune. Returns what the upgrade said."""
    before = [everything_in(connection, table) for table in REPLACED]
    said = cli("status", db=db).err
    assert [everything_in(connection, table) for table in REPLACED] == before
    cli("ingest", HERE / "8f96394/next-night.csv", db=db)
    cli("link", db=db)
    cli("db", "prune", "--keep-days", 0, db=db)
    for prefix in prefixes:
        connection.execute(f"REFRESH MATERIALIZED VIEW public.{prefix}_kept; SET ROLE {analyst}")
        now = [everything_in(connection, table) for table in REPLACED]
        assert [everything_in(connection, f"public.{prefix}_{t}") for t in REPLACED] == now
        connection.execute("RESET ROLE")
        assert everything_in(connection, f"public.{prefix}_kept") == now[1] != before[1]
        indexed = "SELECT tablename FROM pg_indexes WHERE indexname = %s"
        assert scalar(connection, indexed, [f"{prefix}_index"]) == "validations"
    for table in REPLACED:
        with connection.cursor().copy(f"COPY {table} TO STDOUT") as copy:
            n_copied = len(list(copy))
        assert n_copied == len(everything_in(connection, table))
    return said


def as_role(connection, url, role):
    connection.execute(f"ALTER ROLE {role} LOGIN PASSWORD 'x'")
    return f"{url}{'&' if '?' in url else '?'}user={role}&password=x"


@pytest.mark.parametrize(
    ("release", "by_owner", "kept"),
    [("8f96394", True, ()), ("35ed508", True, REPLACED), ("35ed508", False, ("validations",))],
)
def test_what_is_built_on_a_replaced_table_follows_it(cli, roles, release, by_owner, kept):
    """The owner may not replace an analyst's view, so the old name stays; an administrator may."""
    url, owner, analyst = roles
    with connect(load_unchanged(HERE / release / "survey.dump", url, owner)) as connection:
        build_on_replaced(connection, analyst, "my")
        db = as_role(connection, url, owner) if by_owner else url
        said = check_follows(cli, connection, db, analyst, ["my"])
        assert tuple(table for table in REPLACED if f"{table}_before_0006" in said) == kept
        assert "failed" not in said
        connection.execute("DROP MATERIALIZED VIEW public.my_kept")
        connection.execute(f"DROP VIEW {', '.join(f'public.my_{table}' for table in REPLACED)}")
        for advice in re.findall("and then run (.*)", said):
            connection.execute(advice)
        assert not scalar(connection, "SELECT true FROM pg_class WHERE relname ~ '_before_'")
        assert all(everything_in(connection, table) for table in REPLACED)


def test_a_table_that_the_second_release_kept_as_a_mirror_serves_again(cli, roles):
    url, owner, analyst = roles
    with connect(load_unchanged(HERE / "8f96394/survey.dump", url, owner)) as connection:
        build_on_replaced(connection, analyst, "first")
        db = as_role(connection, url, owner)
        with connect(db) as own:
            own.autocommit = False
            engine = sqlalchemy.create_engine("postgresql+psycopg://", creator=lambda: own)
            with engine.begin() as transaction:
                config = Config(attributes={"connection": transaction, "schema": "heliolinc"})
                config.set_main_option("script_location", str(ROOT / "migrations"))
                command.upgrade(config, "0005")
        assert scalar(connection, "SELECT count(*) FROM validations_before_0004")
        build_on_replaced(connection, analyst, "second")
        assert "failed" not in check_follows(cli, connection, db, analyst, ["first", "second"])
        assert not scalar(connection, "SELECT true FROM pg_class WHERE relname ~ '_before_0004'")


def test_keys_triggers_policies_and_publications_move_to_the_plain_table(cli, new_database):
    url = load_unchanged(HERE / "35ed508/survey.dump", new_database(empty=True))
    with connect(url) as connection:
        connection.execute(
            """CREATE TABLE public.notes AS TABLE tracklet_observations;
               ALTER TABLE public.notes ADD FOREIGN KEY (observation_id, tracklet_id)
                   REFERENCES tracklet_observations;
               ALTER TABLE validations ADD note text DEFAULT 'seen', ENABLE ROW LEVEL SECURITY;
               CREATE POLICY mine ON validations USING (passed);
               CREATE TRIGGER mine BEFORE UPDATE ON validations
                   FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger();
               CREATE PUBLICATION mine FOR TABLE validations, cluster_lists, member_lists"""
        )
        assert not re.search("failed|before_0006", cli("status", db=url).err)
        for query in (
            "SELECT FROM pg_constraint WHERE confrelid = 'tracklet_observations'::regclass",
            "SELECT FROM validations WHERE note = 'seen'",
            "SELECT FROM pg_class WHERE oid = 'validations'::regclass AND relrowsecurity",
            "SELECT FROM pg_policies WHERE tablename = 'validations' AND qual = 'passed'",
            "SELECT FROM pg_trigger WHERE (tgrelid, tgname) = ('validations'::regclass, 'mine')",
        ):
            assert connection.execute(query).rowcount, query
        published = connection.execute("SELECT tablename FROM pg_publication_tables")
        assert set(published) == {("validations",), ("cluster_lists",), ("member_lists",)}


@each_release
def test_an_upgrade_that_is_cut_off_changes_nothing(
    release, cli, new_database, connection, monkeypatch
):
    """Done again, it gives the schema that a new database has."""
    url = load_unchanged(release / "survey.dump", new_database(empty=True))
    with connect(url) as old:
        revision, before = stored_revision(old), [everything_in(old, table) for table in REPLACED]
        with monkeypatch.context() as patched, pytest.raises(Exception, match="connection"):
            kill = "SELECT pg_terminate_backend(pg_backend_pid())"
            patched.setattr(migrate, "install_vocabulary", lambda own: own.execute(kill))
            migrate.upgrade(url)
        assert stored_revision(old) == revision
        cli("status", db=url)
        assert [everything_in(old, table) for table in REPLACED] == before
        assert definitions(old) == definitions(connection)


def test_a_name_that_we_have_taken_since_is_freed(cli, new_database, monkeypatch):
    url = load_unchanged(HERE / "8f96394/stuck.dump", new_database(empty=True))
    monkeypatch.setitem(RELEASED_VIEWS, "0001", RELEASED_VIEWS["0001"] - {"run_rejections"})
    with connect(url) as connection:
        connection.execute("DROP VIEW run_rejections CASCADE")
        connection.execute("CREATE VIEW run_rejections AS SELECT 'mine' AS whose")
        assert "run_rejections is now named run_rejections_own" in cli("status", db=url).err
        assert scalar(connection, "TABLE run_rejections_own") == "mine"
        assert scalar(connection, "SELECT count(run_id) FROM run_rejections") is not None


def test_a_database_stuck_on_the_rest_of_a_tracklet_recovers(cli, new_database):
    url = load_unchanged(HERE / "8f96394/stuck.dump", new_database(empty=True))
    assert {key: len(observed) for key, observed in members(url).items()} == {1: 13}
    cli("link", db=url)
    assert {key: len(observed) for key, observed in members(url).items()} == {1: 16}
    assert "nothing new" in cli("link", db=url).out
