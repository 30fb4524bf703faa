"""A database that a release left behind upgrades itself, and keeps what analysts built on it."""

import os
import shutil

import pytest

from heliolinc_db.store.core.connection import connect, scalar
from heliolinc_db.store.core.ddl import scripts
from heliolinc_db.store.server import migrate
from heliolinc_db.store.server.migrate import REVISIONS, stored_revision
from heliolinc_db.store.server.own_objects import RELEASED_VIEWS
from tests.releases.folders import HERE, each_release, load_unchanged
from tests.skies import members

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
        for table in ("observations", "linkages", "orbits", "nights", "member_lists"):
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


@pytest.mark.parametrize("by_owner", [True, False])
def test_what_is_built_on_a_replaced_table_follows_it(cli, roles, by_owner):
    """The owner may not replace an analyst's view, so the old table stays; an administrator may."""
    url, owner, analyst = roles
    with connect(load_unchanged(HERE / "8f96394/survey.dump", url, owner)) as connection:
        connection.execute(f"ALTER ROLE {owner} LOGIN PASSWORD 'x'")
        connection.execute(f"GRANT USAGE ON SCHEMA heliolinc TO {analyst}")
        for table in REPLACED:
            connection.execute(
                f"GRANT SELECT ON {table} TO {analyst};"
                f" CREATE VIEW public.my_{table} AS TABLE {table};"
                f" ALTER VIEW public.my_{table} OWNER TO {analyst}"
            )
        connection.execute(
            "CREATE MATERIALIZED VIEW public.kept AS TABLE heliolinc.validations;"
            " CREATE INDEX mine ON validations (test);"
            " CREATE INDEX too ON cluster_members (tracklet_id)"
        )
        before = [everything_in(connection, table) for table in REPLACED]
        login = f"{'&' if '?' in url else '?'}user={owner}&password=x"
        db = url + login * by_owner
        said = cli("status", db=db).err
        assert "upgrading cluster_members (3 of 3)" in said and "index of yours" in said
        kept = [table for table in REPLACED if f"DROP TABLE {table}_before_0004" in said]
        assert kept == (list(REPLACED) if by_owner else ["validations"])
        assert [everything_in(connection, table) for table in REPLACED] == before
        assert scalar(connection, "SELECT tablename FROM pg_indexes WHERE indexname = 'mine'")

        cli("ingest", HERE / "8f96394/next-night.csv", db=db)
        for words in (["link"], ["db", "prune", "--keep-days", 0]):
            cli(*words, db=db)
            connection.execute(f"REFRESH MATERIALIZED VIEW public.kept; SET ROLE {analyst}")
            now = [everything_in(connection, table) for table in REPLACED]
            assert [everything_in(connection, f"public.my_{t}") for t in REPLACED] == now != before
            connection.execute("RESET ROLE")
            assert everything_in(connection, "public.kept") == now[1]
        connection.execute("DROP TABLE validations_before_0004 CASCADE")
        connection.execute("INSERT INTO validations VALUES (1, 0, 0, true, 'nights')")


def test_an_upgrade_that_is_cut_off_changes_nothing(cli, new_database, monkeypatch):
    url = load_unchanged(HERE / "8f96394/survey.dump", new_database(empty=True))
    with connect(url) as connection:
        before = [everything_in(connection, table) for table in REPLACED]
        with monkeypatch.context() as patched, pytest.raises(Exception, match="connection"):
            kill = "SELECT pg_terminate_backend(pg_backend_pid())"
            patched.setattr(migrate, "install_vocabulary", lambda own: own.execute(kill))
            migrate.upgrade(url)
        assert stored_revision(connection) == "0001"
        cli("status", db=url)
        assert [everything_in(connection, table) for table in REPLACED] == before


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
