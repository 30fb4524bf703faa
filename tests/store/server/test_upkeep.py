"""Backup, restore and pruning, on the demo's linked sky."""

import stat

import pytest

from heliolinc_db.store.core.connection import scalar
from heliolinc_db.store.queries.status import read_status
from heliolinc_db.store.server.database import open_database
from tests.skies import NIGHTS, members, rows, simulate

CONE = """
SELECT count(*) FROM observations o, cone_search(o.ra_deg, o.dec_deg, 0.1) WHERE o.obs_id = '7'
"""


def contents(connection):
    """A digest of each table, and the state of each sequence."""
    connection.execute("SET timezone = 'UTC'")
    tables = connection.execute(
        "SELECT oid::regclass::text FROM pg_class WHERE relnamespace = 'heliolinc'::regnamespace"
        " AND relkind IN ('r', 'p')"
    )
    digest = """SELECT md5(string_agg(t::text, '' ORDER BY t::text COLLATE "C")) FROM {} t"""
    sequences = connection.execute("SELECT sequencename, last_value FROM pg_sequences").fetchall()
    return {name: scalar(connection, digest.format(name)) for (name,) in tables} | dict(sequences)


def count(connection, source):
    return scalar(connection, f"SELECT count(*) FROM {source}")


def test_a_backup_travels_to_an_embedded_server_and_back(cli, demo_url, linked, url, tmp_path):
    """Where the test server has q3c, this goes from q3c to none and from none to q3c."""
    linked.execute(r"CREATE TABLE notes AS SELECT E'é\n\\.\n' AS note UNION SELECT '\.'")
    linked.execute("CREATE VIEW my_field AS SELECT * FROM cone_search(1, 2, 3)")
    expected, in_cone = contents(linked), scalar(linked, CONE)
    for source, target in ((demo_url, tmp_path / "embedded"), (tmp_path / "embedded", url)):
        cli("db", "backup", tmp_path / "my backup", db=source)
        cli("db", "restore", tmp_path / "my backup", db=target)
        with open_database(target) as database, database.connect() as restored:
            assert contents(restored) == expected
            assert scalar(restored, CONE) == in_cone > 0 and count(restored, "my_field") == 0
            sky_indexes = "pg_indexes WHERE tablename ~ '_p0$' AND indexdef ~ 'dec_deg'"
            sky_indexes += " AND indexdef !~ 'night'"
            assert count(restored, sky_indexes) == 4 * count(restored, "partitions")
    assert stat.S_IMODE((tmp_path / "my backup").stat().st_mode) == 0o600
    assert "nothing new" in cli("link").out


def test_a_restore_never_overwrites_data(cli, demo_url, linked, tmp_path):
    cli("db", "backup", tmp_path / "backup", db=demo_url)
    before = contents(linked)
    assert (
        "already has rows"
        in cli("db", "restore", tmp_path / "backup", db=demo_url, check=False).err
    )
    assert contents(linked) == before


def test_a_damaged_or_newer_backup_restores_nothing(cli, demo_url, linked, connection, tmp_path):
    cli("db", "backup", tmp_path / "backup", db=demo_url)
    whole, before = (tmp_path / "backup").read_bytes(), contents(connection)
    for damaged in (b"", b"SELECT 1;\n", whole[:1000], whole[: len(whole) * 3 // 4], whole[:-200]):
        (tmp_path / "damaged").write_bytes(damaged)
        assert "not a whole backup" in cli("db", "restore", tmp_path / "damaged", check=False).err
    linked.execute("UPDATE alembic_version SET version_num = '9999'")
    cli("db", "backup", tmp_path / "backup", db=demo_url)
    assert "newer than" in cli("db", "restore", tmp_path / "backup", check=False).err
    assert contents(connection) == before


def test_a_failed_backup_keeps_the_last_one(cli, new_database, tmp_path):
    (tmp_path / "backup").write_text("last night's")
    assert (
        cli("db", "backup", tmp_path / "backup", db=new_database(empty=True), check=False).status
        == 1
    )
    assert [path.read_text() for path in tmp_path.iterdir()] == ["last night's"]


@pytest.fixture
def spent(cli, demo_url, linked):
    """One cluster that is superseded and one that is rejected, among those of the linkages."""
    ids = scalar(linked, "SELECT array_agg(cluster_id) FROM linkages WHERE linkage_id <= 2")
    linked.execute("DELETE FROM linkages WHERE linkage_id <= 2")
    linked.execute(
        "UPDATE clusters SET accepted = false, reason = 'chance' WHERE cluster_id = %s", ids[1:]
    )
    return ids


def test_prune_spares_recent_data_and_all_that_linkages_need(cli, demo_url, linked, spent):
    before, provenance = contents(linked), set(linked.execute("TABLE linkage_provenance"))
    cli("db", "prune", db=demo_url)
    preview = cli("db", "prune", "--keep-days", 0, "--dry-run", db=demo_url).out
    assert contents(linked) == before
    done = cli("db", "prune", "--keep-days", 0, db=demo_url).out
    assert done.split()[-12:] == preview.split()[-12:]
    for table in ("clusters", "cluster_members", "validations", "arrows", "orbit_solutions"):
        assert set(linked.execute(f"SELECT cluster_id FROM {table}")) == set(
            linked.execute("SELECT cluster_id FROM linkages")
        )
    assert set(linked.execute("TABLE linkage_provenance")) == provenance
    assert read_status(linked)["clusters"] == count(linked, "clusters")


def test_prune_spares_what_an_unfinished_run_needs(cli, demo_url, linked, spent):
    linked.execute(
        "INSERT INTO runs (preset, parameters, code_version, after_revision, revision)"
        " VALUES ('default', '{}', '', 0, 0)"
    )
    linked.execute("INSERT INTO run_changes VALUES (2, 0, %s, true)", spent[:1])
    assert "unfinished run" in cli("db", "prune", "--keep-days", 0, db=demo_url).err
    assert count(linked, f"clusters WHERE cluster_id IN {tuple(spent)}") == 2


def test_nightly_keeps_each_linkages_first_and_last_versions(cli, url, connection, tmp_path):
    sky, inbox = simulate(4), tmp_path / "inbox"
    inbox.mkdir()
    settings = tmp_path / "nightly.toml"
    settings.write_text('folder = "inbox"\nsettle_seconds = 0\nprune = true\nkeep_versions = 1\n')
    for nights in (NIGHTS[:3], NIGHTS[3:4], NIGHTS[4:]):
        sky.on(*nights).write(inbox / f"{nights[0]}.csv")
        printed = cli("nightly", "--config", settings).out
        if nights == NIGHTS[3:4]:
            cli("ephemerides", "--id", 1, "--at", NIGHTS[4], "--store", "tonight")
    assert "pruned 3 clusters" in printed
    versions = """
        SELECT linkage_id, array_agg(n_nights ORDER BY n_nights) FROM orbit_solutions
        JOIN clusters USING (cluster_id) WHERE linkage_id IS NOT NULL GROUP BY 1 ORDER BY 1
    """
    assert rows(url, versions) == [(1, [3, 4, 5]), (2, [3, 5]), (3, [3, 5]), (4, [3, 5])]
    connection.execute("DELETE FROM ephemerides")
    cli("db", "prune", "--keep-versions", 2)
    assert count(connection, "clusters WHERE accepted") == 9
    cli("db", "prune", "--keep-versions", 1)
    assert count(connection, "clusters WHERE accepted") == 8
    assert count(connection, "linkage_history") == 12
    assert read_status(connection)["clusters"] == count(connection, "clusters")
    assert {len(observed) for observed in members(url).values()} == {10}
    assert "add --prune" in cli("nightly", inbox, "--keep-versions", 1, check=False).err
    assert "1 or more" in cli("db", "prune", "--keep-versions", 0, check=False).err
