"""Trails, scores and signs, from a file or a table in memory to the database."""

import pandas
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, QTable
from astropy.time import Time

import heliolinc_db
from heliolinc_db.errors import UserError
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.jobs.ingest.run import ingest, withdraw
from tests.observation_files import rows_of, text

PLACE = "mjd_utc,ra_deg,dec_deg,station"
ROW = "60370.25,180,10,G96"


def test_a_copy_brings_its_trail(connection, tmp_path):
    trail = {"trail_length_arcsec": 8, "trail_angle_deg": 20, "exposure_s": 30}
    (tmp_path / "a.csv").write_text(f"{PLACE}\n{ROW}\n")
    (tmp_path / "b.csv").write_text(f"{PLACE},{','.join(trail)}\n{ROW},8,200,30\n")
    assert ingest(connection, [tmp_path])[1].updated == 1
    for source in ("observations", "cone_search(180, 10, 1)", "observations_among('{[0,9)}')"):
        assert rows_of(connection, f"SELECT {', '.join(trail)} FROM {source}") == [trail]


@pytest.fixture
def deliver(connection, tmp_path):
    """Ingests rows under a name, and gives the reasons for which observations are set aside."""

    def deliver(name, columns, *rows, again=False, **options):
        (tmp_path / name).write_text(text(PLACE + columns, *rows))
        ingest(connection, [tmp_path / name], ReadOptions(**options), again=again)
        return reasons(connection)

    return deliver


def reasons(connection):
    query = "SELECT reason FROM observations LEFT JOIN set_aside USING (observation_id)"
    return [row["reason"] for row in rows_of(connection, f"{query} ORDER BY observation_id")]


def test_a_negative_detection_follows_copies_corrections_and_withdrawals(
    connection, deliver, tmp_path
):
    assert deliver("plain", "", ROW) == [None]
    assert deliver("signed", ",isNegative", f"{ROW},true") == ["negative"]
    assert deliver("signed", ",isNegative", f"{ROW},false") == [None]
    assert deliver("signed", ",isNegative", f"{ROW},1") == ["negative"]
    withdraw(connection, "4")
    assert reasons(connection) == [None]
    assert deliver("signed", ",isNegative", f"{ROW},1", again=True) == ["negative"]
    withdraw(connection, "1")
    assert reasons(connection) == ["negative"]
    moved = ROW.replace("180", "180.001")
    assert deliver("signed", ",isNegative", f"{moved},1") == ["replaced", "negative"]
    assert withdraw(connection, str(tmp_path / "signed")).set_aside == 1
    assert reasons(connection) == ["replaced", "withdrawn"]


def test_a_negative_detection_makes_nothing_stationary(connection, deliver):
    later = ROW.replace("60370", "60372")
    assert deliver("a", ",isdiffpos", f"{ROW},t", f"{later},f") == [None, "negative"]
    assert deliver("a", ",isdiffpos", f"{ROW},t", f"{later},t") == ["stationary"] * 2
    assert deliver("a", ",isdiffpos", f"{ROW},0", f"{later},1") == ["negative", None]


def test_a_cut_on_reliability_lasts_while_its_file_is_in_use(connection, deliver):
    rows = f"{ROW},0.3", f"{ROW.replace('180', '181')},0.7", f"{ROW.replace('180', '182')},"
    assert deliver("all", ",rb", *rows) == [None] * 3
    assert deliver("cut", ",drb", *rows, min_reliability=0.7) == ["unreliable", None, None]
    withdraw(connection, "2")
    assert reasons(connection) == [None] * 3
    found = deliver("all", ",rb", *rows, min_reliability=0.9, again=True)
    assert found == ["withdrawn"] * 3 + ["unreliable"] * 2 + [None]


def test_tables_in_memory_are_stored_with_provenance(url, connection):
    time = Time([60370.25, 60370.26], format="mjd", scale="tai")
    table = QTable({"time": time, "place": SkyCoord([180, 181], [10, 11], unit="deg").galactic})
    table["sigma"] = [100, 200] * units.mas
    table["id"] = MaskedColumn([2**62 + 1, 0], mask=[False, True])
    table["station"] = "G96"
    frame = pandas.DataFrame(
        {"ra": [190.0, 191.0], "dec": [1, 2], "station": [691, "G96"], "mag": [20.5, None]},
        pandas.to_datetime(["2024-02-29 23:00-07:00"] * 2).rename("time"),
    )
    with heliolinc_db.connect(url) as db:
        (tried,) = db.ingest(frame, dry_run=True)
        assert (tried.contents.rows, tried.stored) == (2, 0)
        assert [one.stored for one in db.ingest(table) + db.ingest(frame, name="mine")] == [2, 2]
        assert db.ingest(frame.copy())[0].already_ingested
        with pytest.raises(UserError, match="<list> is neither a path"):
            db.ingest([1, 2])
    query = "SELECT * FROM observations JOIN files USING (file_id) ORDER BY observation_id"
    first, _, third, fourth = rows_of(connection, query)
    assert (first["path"], first["obs_id"]) == ("<QTable>", str(2**62 + 1))
    assert first["mjd_utc"] == pytest.approx(time.utc.mjd[0], abs=1e-9)
    assert (first["ra_deg"], first["sigma_ra_arcsec"]) == pytest.approx((180, 0.1))
    assert (third["path"], third["mjd_utc"], third["station"]) == ("<mine>", 60370.25, "691")
    assert (fourth["line_number"], fourth["mag"]) == (2, None)
    assert withdraw(connection, "<mine>").set_aside == 2
