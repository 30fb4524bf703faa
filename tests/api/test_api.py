"""The Python API."""

import json
import subprocess
import sys

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
import sqlalchemy
from astropy.table import Table
from astropy.time import Time

import heliolinc_db
from heliolinc_db.jobs.demo import demo_sky
from heliolinc_db.simulation.files import write_catalogue, write_detections
from tests.observation_files import ades_header


@pytest.fixture
def client(url):
    with heliolinc_db.connect(url) as client:
        yield client


def test_ingest_link_and_query(client, tmp_path):
    detections = demo_sky()[1]
    write_detections(tmp_path / "sky.csv", detections)
    (summary,) = client.ingest(tmp_path / "sky.csv")
    linked = client.link("main-belt", heliolinc_db.LinkOptions(workers=1))
    table = client.query("SELECT * FROM linkage_summary")
    assert summary.stored == len(detections) and len(table) == linked.linkages > 200
    assert table["q_au"].unit == u.au and table["known_object"].mask.all()


def test_columns_keep_their_types_and_nulls(client):
    client.query("SET timezone = 'Asia/Tokyo'")
    table = client.query(
        "SELECT * FROM (VALUES (9007199254740993, 1.5::numeric(3, 1), %(name)s, true,"
        " '2016-01-14 03:00Z'::timestamptz, '2016-01-14'::date, ARRAY[1.0, 2]::float8[]),"
        " (NULL, NULL, NULL, NULL, NULL, NULL, NULL)) v (id, rate_deg_per_day, s, b, t, d, state)",
        {"name": "'; DROP TABLE é --"},
    )
    assert list(table[0]) == [
        9007199254740993, 1.5, "'; DROP TABLE é --", True, np.datetime64("2016-01-14T03:00"),
        np.datetime64("2016-01-14"), [1, 2],
    ]  # fmt: skip
    assert all(column.mask.tolist() == [False, True] for column in table.itercols())
    assert table["rate_deg_per_day"].unit == u.deg / u.day and "--" in str(table)


def test_no_rows_repeated_names_and_several_statements(client):
    empty = client.query("SELECT ra_deg, station, ra_deg FROM observations WHERE obs_id LIKE 'a%'")
    assert len(empty) == 0 and empty.colnames == ["ra_deg", "station", "ra_deg_1"]
    assert client.query("CREATE TEMPORARY TABLE mine AS SELECT 1 AS x").colnames == []
    assert client.query("SELECT 5; SELECT x FROM mine")["x"].tolist() == [1]


def test_errors_name_their_cause_and_the_client_goes_on(client):
    with pytest.raises(heliolinc_db.UserError, match='"nowhere" does not exist'):
        client.query("SELECT * FROM nowhere")
    with pytest.raises(heliolinc_db.UserError, match=r"absent\.csv"):
        client.ingest("absent.csv")
    with pytest.raises(heliolinc_db.UserError, match="one of utc, tai"):
        heliolinc_db.ReadOptions(time_scale="TAI")
    assert len(client.query("SELECT 1")) == 1
    client.close()
    with pytest.raises(heliolinc_db.UserError, match="closed"):
        client.query("SELECT 1")


def test_the_engine_finds_the_tables_and_rolls_back(client):
    with client.engine().connect() as connection:
        assert connection.execute(sqlalchemy.text("DELETE FROM stations")).rowcount > 1000
    assert len(client.query("SELECT code FROM stations")) > 1000


def test_importing_is_lazy_and_an_unclosed_server_stops_at_exit(tmp_path):
    script = (
        "import sys, heliolinc_db; assert not {'numpy', 'psycopg'} & sys.modules.keys();"
        "client = heliolinc_db.connect(sys.argv[1]); client.query('SELECT 1');"
        "import pathlib; assert list(pathlib.Path(sys.argv[1]).rglob('postmaster.pid'))"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "db"], check=True)
    assert not list(tmp_path.rglob("postmaster.pid"))


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits", "vot", "parquet"])
def test_a_result_can_be_saved(demo_url, tmp_path, suffix):
    with heliolinc_db.connect(demo_url) as client:
        table = client.query(
            "SELECT *, nullif(linkage_id, 1) AS other, nullif(e > 0.1, true) AS round, '=é' AS note"
            " FROM linkage_summary ORDER BY linkage_id LIMIT 5"
        )
    table[:4].write(path := tmp_path / f"summary.{suffix}")
    back = Table.read(path)
    assert back["q_au"].tolist() == table["q_au"][:4].tolist()
    assert back["other"].tolist() == [None, 2, 3, 4]
    assert json.loads(back["stations"][0]) == table["stations"][0]
    assert np.datetime64(back["first_seen"][0]) == table["first_seen"][0]
    assert back["note"][0] == {"csv": "'=é", "fits": "=\\xe9"}.get(suffix, "=é")
    assert suffix == "csv" or back["q_au"].unit == u.au


def test_parameters_may_be_numpy_or_pandas(client):
    moment = np.datetime64("2016-01-14T03:00:00.000000000")
    client.query("SET timezone = 'Asia/Tokyo'")
    table = client.query(
        "SELECT *, %s AS k FROM unnest(%s::bigint[], %s::float8[], %s::text[], %s::timestamptz[])"
        " AS mine (id, x, name, t)",
        [
            np.int64(7),
            pd.Series([2**62 + 1, None], dtype="Int64"),
            np.ma.masked_array([1.5, 0], [False, True]),
            np.array([b"a'", b"b"]),
            np.array([moment, "NaT"], "M8[ns]"),
        ],
    )
    assert list(table[0]) == [2**62 + 1, 1.5, "a'", moment, 7]
    assert all(table[name].mask[1] for name in ("id", "x", "t"))
    with pytest.raises(heliolinc_db.UserError, match="no units"):
        client.query("SELECT * FROM cone_search(1, 2, %s)", [5 * u.arcsec])


def test_a_notebook_goes_from_a_data_frame_to_a_submission(client, tmp_path):
    bodies, detections = demo_sky()
    detections = detections[np.isin(detections["body"], range(12))]
    frame = pd.DataFrame({name: detections[name] for name in ("mjd_utc", "ra_deg", "dec_deg")})
    frame = frame.assign(station="X05", mag=21.0, band="r")
    client.ingest(frame, name="mine")
    assert client.link("main-belt").linkages == client.status()["linkages"] == 12
    write_catalogue(tmp_path / "known.json", bodies[:3])
    assert client.load_catalog(tmp_path / "known.json").renamed == 3

    new = client.query("SELECT linkage_id FROM new_objects ORDER BY 1")["linkage_id"]
    seen = client.query("SELECT * FROM linkage_observations WHERE linkage_id = %s", [new[0]])
    times = Time(seen["mjd_utc"], format="mjd").tt
    ephemeris = client.predict(new[0], times, station="X05")
    assert abs(ephemeris["time"] - times).max() < 1 * u.ms
    assert abs(ephemeris["dec_deg"].quantity - seen["dec_deg"].quantity).max() < 1 * u.arcsec
    of_frame = client.fit(frame[frame["ra_deg"].isin(seen["ra_deg"])])
    assert of_frame.elements == pytest.approx(client.fit(linkages=new[:1]).elements, rel=1e-3)

    assert client.reject(new[-1], "a test") > 5
    unknown = heliolinc_db.Selection(unknown_only=True)
    (tmp_path / "header").write_text(ades_header("X05"))
    ades = client.export(tmp_path / "night.psv", selection=unknown, header=tmp_path / "header")
    assert "|Lr|" in ades.paths[0].read_text()
    sent = client.export(tmp_path, "mpc-json", unknown, name="A. Observer", email="a@example.org")
    links = json.loads(sent.paths[0].read_text())["links"].values()
    assert len(links) == sent.n_links == 8 - sent.n_failing > 0
    assert all(f"|{link['trksubs'][0][0]}|" in ades.paths[0].read_text() for link in links)

    few = heliolinc_db.SimulateOptions({"main-belt": 3})
    assert client.simulate(few, "main-belt").n_real_observations == len(frame)
    assert client.withdraw("<mine>").set_aside == len(frame)
    (tmp_path / "incoming").mkdir()
    assert client.nightly(tmp_path / "incoming", "main-belt").linking.linkages == 0
