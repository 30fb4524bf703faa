"""What PostgreSQL itself holds true of linkages, their members and their orbit solutions."""

import numpy as np
import psycopg
import pytest
from sqlalchemy import func, select

import heliolinc_db
from heliolinc_db.jobs.link import run
from heliolinc_db.store.core import indexes
from heliolinc_db.store.core.connection import connect, scalar
from tests.catalogs import orbit_line, write_lines
from tests.releases.folders import HERE, each_release, load_unchanged
from tests.skies import simulate

SOLVED = """
SELECT (SELECT count(*) FROM orbits) + (SELECT count(*) FROM two_night_samples), count(*)
FROM orbit_solutions s
WHERE EXISTS (SELECT FROM orbits o JOIN linkages l USING (linkage_id)
              WHERE (o.solution_id, linkage_id, cluster_id, o.epoch_mjd_tdb, state, o.covariance)
                  = (s.solution_id, s.linkage_id, s.cluster_id, s.epoch_mjd_tdb, parameters,
                     s.covariance))
   OR EXISTS (SELECT FROM two_night_samples t
              WHERE (t.solution_id, t.candidate_id, state, weight)
                  = (s.solution_id, s.candidate_id, samples, weights))
"""


def check_in_step(connection):
    members = connection.execute("SELECT observation_id, linkage_id, lunation FROM linkage_members")
    assert sorted(connection.execute("TABLE memberships")) == sorted(members) != []
    ((n_orbits, n_solved),) = connection.execute(SOLVED)
    assert n_solved == n_orbits


def copy_cluster(connection, cluster_id, *of_clusters):
    """A new accepted cluster that holds all that some others do."""
    connection.execute(
        f"""CREATE TEMP TABLE twin AS SELECT * FROM clusters WHERE cluster_id = {of_clusters[0]};
           UPDATE twin SET cluster_id = {cluster_id};
           INSERT INTO clusters TABLE twin; DROP TABLE twin;
           INSERT INTO cluster_members (cluster_id, observation_id, lunation, outlier)
           SELECT {cluster_id}, observation_id, lunation, outlier FROM cluster_members
           WHERE cluster_id = ANY(ARRAY{list(of_clusters)})"""
    )


def test_what_would_break_a_linkage_is_refused(linked):
    first, second = scalar(
        linked, "SELECT array_agg(cluster_id ORDER BY linkage_id) FROM linkages"
    )[:2]
    copy_cluster(linked, 10**6, first, second)
    copy_cluster(linked, 10**6 + 1, first)
    linked.execute("UPDATE clusters SET accepted = false, reason = 'x' WHERE cluster_id > 1e6")
    solution = "INSERT INTO orbit_solutions (designation, method, epoch_mjd_tdb, parameters)"
    unfinished = "INSERT INTO runs (preset, parameters, code_version, after_revision, revision)"
    for statement in (
        "UPDATE linkages SET cluster_id = -5 WHERE linkage_id = 1",
        "UPDATE linkages SET cluster_id = 1000000 WHERE linkage_id = 1",  # It overlaps another.
        "UPDATE linkages SET cluster_id = 1000001 WHERE linkage_id = 1",  # It was rejected.
        f"DELETE FROM clusters WHERE cluster_id = {first}",
        f"DELETE FROM cluster_members WHERE cluster_id = {first}",
        "UPDATE cluster_members SET observation_id = -observation_id",
        "DELETE FROM memberships",
        "UPDATE orbit_solutions SET epoch_mjd_tdb = 0",
        "DELETE FROM orbit_solutions",
        f"{solution} VALUES ('00433', 'catalogue', 60000, '{{1, 2, 3}}')",
        f"{unfinished} SELECT '', '{{}}', '', 0, 0 FROM generate_series(1, 2)",
    ):
        with pytest.raises(psycopg.IntegrityError):
            linked.execute(statement)
    linked.execute("SELECT reject_linkage(2, 'a ghost')")
    linked.execute("UPDATE linkages SET cluster_id = 1000000 WHERE linkage_id = 1")
    held = "SELECT observation_id, linkage_id, lunation FROM linkage_members"
    assert set(linked.execute("TABLE memberships")) == set(linked.execute(held))


def test_a_solution_may_have_more_than_six_parameters(linked):
    names = ["x_au", "y_au", "z_au", "vx", "vy", "vz", "a2_au_per_day2"]
    solution_id = scalar(
        linked,
        "INSERT INTO orbit_solutions (linkage_id, method, force_model, epoch_mjd_tdb,"
        " parameter_names, parameters, covariance)"
        " VALUES (1, 'least squares', 'gravity and Yarkovsky', 60000, %s, %s, %s)"
        " RETURNING solution_id",
        [names, [1.0] * 7, np.eye(7).tolist()],
    )
    linked.execute("UPDATE orbits SET solution_id = %s WHERE linkage_id = 1", [solution_id])
    sizes = (
        "SELECT max(cardinality(parameters)) FROM orbits JOIN orbit_solutions USING (solution_id)"
    )
    assert scalar(linked, sizes) == 7


@pytest.mark.parametrize("fewest", [1, 10**6], ids=["keys put off", "keys kept"])
def test_a_run_goes_on_without_a_cluster_that_overlaps(
    cli, connection, tmp_path, monkeypatch, fewest
):
    def with_a_twin(own, workers, run_id):
        copy_cluster(own, 10**6, scalar(own, "SELECT min(cluster_id) FROM run_changes WHERE added"))
        own.execute("INSERT INTO run_changes VALUES (%s, 0, 1000000, true)", [run_id])
        return publish(own, workers, run_id)

    monkeypatch.setattr(indexes, "FEWEST_OBSERVATIONS", fewest)
    publish = run.publish
    monkeypatch.setattr(run, "publish", with_a_twin)
    cli("ingest", simulate(3).write(tmp_path / "sky.csv"))
    assert "3 linkages in all" in cli("link").out
    (reason,) = connection.execute("DELETE FROM failures RETURNING reason").fetchone()
    assert "memberships_pkey" in reason
    check_in_step(connection)


@each_release
def test_members_and_solutions_follow_an_upgrade_and_later_runs(release, cli, new_database):
    url = load_unchanged(release / "survey.dump", new_database(empty=True))
    with connect(url) as connection:
        cli("ingest", release / "next-night.csv", db=url)
        check_in_step(connection)
        cli("link", db=url)
        check_in_step(connection)
        cli("withdraw", release / "next-night.csv", db=url)
        assert "revised" in cli("link", db=url).out
        check_in_step(connection)


def test_ephemerides_refer_to_solutions_of_every_kind_of_body(cli, new_database, tmp_path):
    url = load_unchanged(HERE / "35ed508/survey.dump", new_database(empty=True))
    with heliolinc_db.connect(url) as db, connect(url) as connection:
        ids = [1, scalar(connection, "SELECT min(candidate_id) FROM candidates")]
        for name in ("first", "second"):
            db.ephemerides([61003, 61004], linkages=ids, objects=["00002", "00001"], store=name)
        query = """
            SELECT coalesce(e.linkage_id::text, e.designation), method,
                   coalesce(s.linkage_id::text, candidate_id::text, s.designation), count(*)
            FROM ephemerides e JOIN orbit_solutions s USING (solution_id)
            GROUP BY 1, 2, 3, solution_id
        """
        bodies = {"1": "least squares", str(ids[1]): "ranging"}
        bodies |= dict.fromkeys(["00001", "00002"], "catalogue")
        expected = {(body, method, body, 4) for body, method in bodies.items()}
        assert set(connection.execute(query)) == expected
        db.load_catalog(write_lines(tmp_path / "orbits", [orbit_line("00433")]), match=False)
        db.prune(heliolinc_db.Retention(keep_days=0))
        assert set(connection.execute(query)) == expected
        connection.execute("DELETE FROM ephemerides")
        assert db.prune().rows["orbit_solutions"] == 2


def test_sqlalchemy_knows_the_tables_and_views(demo_url, linked):
    with heliolinc_db.connect(demo_url) as db, db.engine().connect() as connection:
        tables = db.metadata().tables
        joined = tables["linkages"].join(tables["orbits"])  # It finds the foreign key.
        count = connection.scalar(select(func.count()).select_from(joined))
        assert count == len(connection.execute(select(tables["linkage_summary"])).all()) > 0
    assert "au" in tables["orbits"].c.q_au.comment and "observations" in tables
    assert not [name for name in tables if name.endswith("_p0") or name == "member_lists"]
