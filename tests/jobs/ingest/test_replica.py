"""Ingest from a local table in the layout of the MPC's obs_sbn."""

import pytest
from psycopg.conninfo import conninfo_to_dict

from heliolinc_db.store.core.connection import connect, scalar
from tests.observation_files import GROUND, SATELLITE, in_play, rows_of, text

OBS_SBN = """
    CREATE TABLE obs_sbn (
        id integer, obsid text, status char(1) DEFAULT 'I', deprecated char(1), trkid text,
        trksub text, permid text, provid text, stn text DEFAULT 'G96', mode text, sys text,
        ctr integer, pos1 numeric, pos2 numeric, pos3 numeric, obstime timestamp(6), ra numeric,
        dec numeric, rmsra numeric, rmsdec numeric, rmscorr numeric, mag numeric, rmsmag numeric,
        band text, astcat text, obs80 text, delay numeric, doppler numeric, obscenter text,
        healpix bigint, updated_at timestamptz(6) DEFAULT now()
    );
    INSERT INTO obs_sbn (id, obsid, trkid, trksub, obstime, ra, dec, rmsra, rmsdec, mag, band)
    SELECT k, 'obs' || k, '00000DwbEz', 'ab12cd',
           '2024-03-01 05:45:00'::timestamp + k * interval '15 min', 180.148 + k * 0.002, 10.5,
           0.1, 0.2, 19.5, 'V'
    FROM generate_series(1, 6) k;
    UPDATE obs_sbn SET status = 'P' WHERE id = 5;
    UPDATE obs_sbn SET deprecated = 'X' WHERE id = 6;
"""


@pytest.fixture
def replica_url(new_database):
    return new_database(empty=True)


@pytest.fixture
def replica(replica_url):
    with connect(replica_url) as connection:
        connection.execute(f"SET search_path = public; {OBS_SBN}")
        yield connection


def set_aside(connection):
    query = "SELECT obs_id, reason FROM set_aside JOIN observations USING (observation_id)"
    return dict(connection.execute(query).fetchall())


def test_only_current_itf_rows_are_read(cli, connection, replica, replica_url):
    replica.execute(
        "INSERT INTO obs_sbn (id, stn, obstime, ra, dec, sys, ctr, pos1, pos2, pos3, obs80)"
        " VALUES (7, 'C51', '2024-03-03 12:00', 90, 45, 'ICRF_KM', 399, 504.5, -5046.25, 0, %s)",
        ["".join(SATELLITE)],
    )
    assert "obs_sbn, 5 stored" in cli("ingest", replica_url).out
    first, *_, last = rows_of(connection, "SELECT * FROM observations ORDER BY line_number")
    names = ("obs_id", "trkid", "trksub", "mjd_utc", "ra_deg", "sigma_dec_arcsec", "line_number")
    assert [first[k] for k in names] == ["obs1", "00000DwbEz", "ab12cd", 60370.25, 180.15, 0.2, 1]
    assert (last["observer_y_km"], last["obs80"]) == (-5046.25, "".join(SATELLITE))
    nights = rows_of(connection, "SELECT * FROM nights")
    assert "0 stored, 0 duplicates" in cli("ingest", replica_url).out
    assert rows_of(connection, "SELECT * FROM nights") == nights


def test_rows_that_come_go_and_return(cli, connection, replica, replica_url):
    cli("ingest", replica_url)
    replica.execute(
        "DELETE FROM obs_sbn WHERE id = 1;"
        "UPDATE obs_sbn SET status = 'p', provid = '2024 EA1' WHERE id = 2;"
        "UPDATE obs_sbn SET deprecated = 'X' WHERE id = 3;"
        "UPDATE obs_sbn SET status = 'I' WHERE id = 5"
    )
    assert (
        "1 stored, 0 duplicates, 0 rejected, 2 deleted, 1 identified"
        in cli("ingest", replica_url).out
    )
    assert set_aside(connection) == {"obs1": "deleted", "obs2": "identified", "obs3": "deleted"}
    assert scalar(connection, "SELECT array_agg(n_observations) FROM tracklets") == [2]
    replica.execute("UPDATE obs_sbn SET status = 'I', provid = NULL WHERE id = 2")
    assert "0 stored, 0 duplicates, 0 rejected, 1 returned" in cli("ingest", replica_url).out
    assert scalar(connection, "SELECT array_agg(n_observations) FROM tracklets") == [3]


def test_an_altered_row_replaces_the_old_one(cli, connection, replica, replica_url):
    cli("ingest", replica_url)
    replica.execute("UPDATE obs_sbn SET mag = 20 WHERE id = 1")
    cli("ingest", replica_url)
    query = "SELECT mag, reason FROM observations LEFT JOIN set_aside USING (observation_id)"
    found = connection.execute(f"{query} WHERE obs_id = 'obs1' ORDER BY mag").fetchall()
    assert found == [(19.5, "deleted"), (20, None)]


def test_an_observation_stays_while_one_of_its_rows_does(
    cli, connection, replica, replica_url, tmp_path
):
    (tmp_path / "itf").write_text(text(GROUND[0]))
    replica.execute(
        "INSERT INTO obs_sbn (id, trksub, obstime, ra, dec)"
        " SELECT 9, trksub, obstime, ra, dec FROM obs_sbn WHERE id = 1"
    )
    assert "3 stored, 2 duplicates" in cli("ingest", tmp_path / "itf", replica_url).out
    replica.execute("DELETE FROM obs_sbn WHERE id = 1")
    cli("ingest", replica_url)
    assert in_play(connection) == 4
    replica.execute("DELETE FROM obs_sbn WHERE id = 9")
    cli("ingest", replica_url)
    assert in_play(connection) == 3


def test_bad_rows_are_tried_at_every_ingest(cli, connection, replica, replica_url):
    replica.execute(
        "UPDATE obs_sbn SET stn = 'ZZ96' WHERE id = 1; UPDATE obs_sbn SET ra = NULL WHERE id = 2"
    )
    assert "id 1: station ZZ96" in cli("ingest", "--strict", replica_url, check=False).err
    assert not scalar(connection, "SELECT count(*) FROM files")
    assert "2 stored, 0 duplicates, 2 rejected" in cli("ingest", replica_url).out
    connection.execute("INSERT INTO stations VALUES ('ZZ96', '', 249, 0.84, 0.53)")
    assert "1 stored, 0 duplicates, 1 rejected" in cli("ingest", replica_url).out
    assert scalar(connection, "SELECT array_agg(reason) FROM rejects") == ["ra is missing"]


def test_a_replica_can_be_withdrawn_and_leaves_no_password(cli, connection, replica, replica_url):
    password = conninfo_to_dict(replica_url).get("password", "hush")
    outcome = cli("ingest", f"{replica_url}{'&' if '?' in replica_url else '?'}password={password}")
    assert password not in outcome.out + outcome.err + str(
        rows_of(connection, "SELECT * FROM files")
    )
    cli("withdraw", "1")
    assert "withdrawn" in cli("ingest", replica_url).out
    assert in_play(connection) == 0
    assert "4 stored" in cli("ingest", "--again", replica_url).out


def test_a_database_that_is_no_replica(cli, replica, replica_url):
    replica.execute("INSERT INTO obs_sbn SELECT * FROM obs_sbn")
    assert "must be filled and unique" in cli("ingest", replica_url, check=False).err
    replica.execute("ALTER TABLE obs_sbn DROP status")
    assert "has no column status" in cli("ingest", replica_url, check=False).err
    replica.execute("DROP TABLE obs_sbn")
    assert '"obs_sbn" does not exist' in cli("ingest", replica_url, check=False).err


def test_a_name_in_the_itf_is_a_trksub(cli, connection, replica, replica_url):
    replica.execute(
        "ALTER TABLE obs_sbn ADD trkmpc text; UPDATE obs_sbn SET trkmpc = 'K08W25P';"
        "UPDATE obs_sbn SET trksub = NULL, provid = '2008 WP25' WHERE id > 2"
    )
    cli("ingest", replica_url)
    rows = connection.execute("SELECT trksub, designation FROM observations ORDER BY line_number")
    assert rows.fetchall() == [("ab12cd", None)] * 2 + [("K08W25P", None)] * 2
