import psycopg
import pytest

from heliolinc_db.store.core.connection import scalar
from tests.observation_files import CSV, GROUND, SATELLITE, in_play, rows_of, text

LEMMON = ("--longitude", "-110.78872", "--latitude", "32.44275", "--height", "2789")


def station(connection, code):
    columns = "code, name, longitude_deg, rho_cos_phi, rho_sin_phi, sigma_arcsec"
    return rows_of(connection, f"SELECT {columns} FROM stations WHERE code = %s", code)[0]


def test_an_unknown_station_is_retried_without_its_file(cli, connection, tmp_path):
    (path := tmp_path / "a.csv").write_text(CSV.replace("G96", "ZZ96"))
    outcome = cli("ingest", path)
    assert "1 stored, 0 duplicates, 2 rejected" in outcome.out
    assert "line 2: station ZZ96 is unknown" in outcome.err
    assert "no reject" in cli("ingest", "--retry").out
    path.unlink()
    assert "ingest --retry" in cli("stations", "add", "ZZ96", *LEMMON).err
    assert "2 stored" in cli("ingest", "--retry").out
    query = "SELECT obs_id, line_number, file_id, trksub FROM observations WHERE station = 'ZZ96'"
    assert min(connection.execute(query)) == (str(2**53 + 1), 3, 1, "ab12cd")
    assert not scalar(connection, "SELECT count(*) FROM rejects")
    assert scalar(connection, "SELECT count(*) FROM tracklets WHERE station = 'ZZ96'") == 1


def test_a_station_added_in_sql_is_picked_up_by_the_same_file(cli, connection, tmp_path):
    connection.execute("DELETE FROM stations WHERE code IN ('C51', 'G96')")
    (path := tmp_path / "a").write_text(text(*SATELLITE, *GROUND))
    cli("ingest", path)
    connection.execute("INSERT INTO stations (code) VALUES ('C51')")
    assert "1 stored" in cli("ingest", path).out
    assert scalar(connection, "SELECT max(observer_x_km) FROM observations") == 504.5
    cli("stations", "add", "G96", "--name", "No place")
    assert "0 stored, 0 duplicates, 2 rejected" in cli("ingest", "--retry").out
    assert in_play(connection) == 2


def test_a_place_on_the_ellipsoid_gives_the_mpcs_constants(cli, connection):
    cli("stations", "add", "ZZ96", *LEMMON, "--name", "Beside Mt. Lemmon")
    for name in ("longitude_deg", "rho_cos_phi", "rho_sin_phi"):
        theirs = station(connection, "G96")[name]
        assert station(connection, "ZZ96")[name] == pytest.approx(theirs, abs=2e-5)
    assert "Beside Mt. Lemmon" in cli("stations", "list", "ZZ96").out


def test_an_update_moves_stations_and_keeps_sigmas_and_places(cli, connection, tmp_path):
    (path := tmp_path / "a").write_text(text(*GROUND))
    cli("ingest", path)
    connection.execute("UPDATE stations SET sigma_arcsec = 0.05 WHERE code = 'G96'")
    revision, heidelberg = (
        scalar(connection, "SELECT max(revision) FROM nights"),
        station(connection, "024"),
    )
    path.write_text(
        text(
            "G96 249.0    0.84    +0.53    Moved",
            "ZZ96  1.0 0.6 +0.8 New",
            "024" + " " * 27 + heidelberg["name"],
        )
    )
    assert "1 station added, 1 changed" in cli("stations", "update", path).out
    assert "0 stations added, 0 changed" in cli("stations", "update", path).out
    assert list(station(connection, "G96").values()) == ["G96", "Moved", 249, 0.84, 0.53, 0.05]
    assert station(connection, "024") == heidelberg
    changed = "SELECT array_agg(station) FROM nights WHERE revision > %s"
    assert scalar(connection, changed, [revision]) == ["G96"]


def test_a_place_that_is_not_on_the_earth_is_refused(cli, connection):
    assert (
        "latitude" in cli("stations", "add", "ZZ96", *LEMMON, "--latitude", "95", check=False).err
    )
    assert "--height" in cli("stations", "add", "ZZ96", *LEMMON[:4], check=False).err
    assert "ZZ96 is unknown" in cli("stations", "list", "ZZ96", check=False).err
    for change in ("rho_cos_phi = 5390", "longitude_deg = 'NaN'", "rho_sin_phi = NULL"):
        with pytest.raises(psycopg.errors.CheckViolation):
            connection.execute(f"UPDATE stations SET {change} WHERE code = 'G96'")
