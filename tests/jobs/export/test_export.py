import csv
import gzip
import io
import itertools
import math
import subprocess
import sys
from datetime import UTC

import pyarrow.parquet as pq
import pytest
from ades import adesutility
from astropy.table import Table

from heliolinc_db.formats.ades import valid_values as valid
from heliolinc_db.formats.catalogs.mpcorb import parse_mpcorb
from heliolinc_db.jobs.ingest.run import ingest
from heliolinc_db.store.core.connection import connect, scalar
from tests.observation_files import (
    GROUND,
    ROVING,
    SATELLITE,
    ades_header,
    assert_same_places,
    link_by_hand,
    read_file,
    rows_of,
    text,
)

TABLE = """obsID|provID|trkSub|trkID|mode|stn|obsTime|ra|dec|rmsRA|rmsDec|rmsCorr|mag|rmsMag|band|sys|ctr|pos1|pos2|pos3
=1+1||abcdefgh|00000DwbEz|CMO|G96|2024-05-01T06:00:00.123Z|359.999999999|-0.0001|0.00001|123.456|1|19.123|0.1|Lr|||||
@SUM(A1)||-2+3|||G96|2024-05-01T23:59:59.9999Z|0|-90||||-1||+x|||||
'=a,"b"<&||a b.c|||G96|2024-05-02T06:00:00Z|1.5|90||||40|||||||
9223372036854775807||a name that is long|||F51|2024-05-03T06:00:00Z|2|2|||||||||||
é|C/2025 N1||||C54|2024-05-04T06:00:00Z|3|3|||||||ICRF_AU|399|15.5|-55|0
|73P-B||||F51|2024-05-05T06:00:00Z|4|4|||||||||||
|3140113|x|||F51|2024-05-06T06:00:00Z|5|5|||||||||||
|||||247|2024-05-07T06:00:00Z|6|6|||||||WGS84|399|8.4545|-47.0285|617
"""  # noqa: E501
STORED = "SELECT * FROM observations ORDER BY mjd_utc"


@pytest.fixture(scope="module")
def url(new_database, tmp_path_factory):
    """Linkage 1 came as 80 columns, and linkage 2 as a table of awkward values."""
    folder, url = tmp_path_factory.mktemp("export"), new_database()
    (folder / "a").write_text(text(*GROUND, *SATELLITE, *ROVING))
    (folder / "b").write_text(TABLE, "utf-8")
    with connect(url) as connection:
        assert [summary.stored for summary in ingest(connection, [folder])] == [5, 8]
        link_by_hand(connection, 1, "file_id = 1", chance=0.02)
        link_by_hand(connection, 2, "file_id = 2", a_au=-1.0, q_au=1.0, e=2.0)
        connection.execute("UPDATE linkages SET known_object = 'K24E01A' WHERE linkage_id = 1")
    return url


def table(content):
    return list(csv.DictReader(io.StringIO(content)))


@pytest.mark.parametrize(
    ("name", "seconds", "arcsec", "kept"),
    [
        ("csv", 0, 0, "obs_id trksub trkid designation mode astcat band mag sigma_mag sigma_corr"),
        ("parquet", 0, 0, "obs_id trksub trkid designation mode astcat band"),
        ("fits", 0, 0, "trksub trkid designation mode astcat band"),
        ("ecsv", 0, 0, "trksub trkid designation mode astcat band"),
        ("ades-psv", 0.00051, 1e-4, "designation trkid astcat"),
        ("ades-xml", 0.00051, 1e-4, "designation trkid astcat"),
        ("obs80", 0.044, 0.01, "designation astcat"),
    ],
)
def test_an_export_reads_back_as_the_same_observations(
    cli, connection, tmp_path, name, seconds, arcsec, kept
):
    cli("export", "--format", name, "--output", path := tmp_path / "out")
    ours, back = rows_of(connection, STORED), read_file(path, strict=True).rows
    assert_same_places(ours, back, seconds, arcsec, km=1 if name == "obs80" else 0.001)
    for column in kept.split():
        assert [row.get(column) for row in back] == [row[column] for row in ours], column
    with connection.transaction(force_rollback=True):
        (summary,) = ingest(connection, [path])
    assert (summary.stored, summary.duplicates) == (0, 13)


def test_80_columns_are_the_original_lines_where_there_are_any(cli):
    lines = cli("export", "--format", "obs80").out.splitlines()
    assert lines[:7] == [*GROUND, *SATELLITE, *ROVING]
    assert {len(line) for line in lines} == {80}
    assert lines[-1][14:] == "v2024 05 07.2500001   8.454500 -47.028500   617                247"


def test_csv_has_the_promised_columns_and_no_formula(cli):
    rows = table(cli("export").out)
    promised = "linkage_id obs_id tracklet mjd_utc ra_deg dec_deg station known_object"
    assert list(rows[0])[:8] == promised.split()
    assert [row["known_object"] for row in rows] == ["K24E01A"] * 5 + [""] * 8
    assert (rows[5]["obs_id"], rows[6]["tracklet"]) == ("'=1+1", "'-2+3")
    for cell in (cell for row in rows for cell in row.values() if cell.startswith((*"=+-@",))):
        assert math.isfinite(float(cell))


@pytest.mark.parametrize("schema", ["general", "submit"])
def test_ades_is_valid(cli, tmp_path, schema):
    """The MPC validates PSV by converting it to XML."""
    (tmp_path / "header").write_text("".join(map(ades_header, ("G96", "C51", "247", "F51", "C54"))))
    options = ("--header", tmp_path / "header") if schema == "submit" else ()
    for name in ("out.xml", "out.psv"):
        outcome = cli("export", "--output", tmp_path / name, *options)
    assert ("no header for them: stations 024" in outcome.err) == bool(options)
    convert = [sys.executable, "-m", "ades.psvtoxml", "out.psv", "converted.xml"]
    subprocess.run(convert, cwd=tmp_path, check=True)
    sources = map(adesutility.readXML, (adesutility.adesmaster, adesutility.schemaxslts[schema]))
    validator = adesutility.XMLtoSchemaViaXSLT(*sources)
    for name in ("out.xml", "converted.xml"):
        validator.assertValid(document := adesutility.readXML(str(tmp_path / name)))
        for field, values in (
            ("mode", valid.MODES),
            ("astCat", valid.CATALOGUES),
            ("band", valid.BANDS),
        ):
            assert {element.text for element in document.iter(field)} <= set(values)
        assert len(document.findall(".//optical")) == 13 - bool(options)


def test_orbits(cli):
    bound, unbound = table(cli("export", "--format", "orbits-csv").out)
    assert (bound["orbit_class"], bound["q_au"]) == ("main-belt", "2.25")
    assert (unbound["orbit_class"], unbound["e"]) == ("hyperbolic", "2")
    outcome = cli("export", "--format", "mpcorb")
    assert "left out: 1 unbound" in outcome.err
    (line,) = outcome.out.splitlines()
    assert (len(line), line[20:25], line[127:136], line[194:]) == (
        202,
        "K2436",
        "   3 days",
        "20240304",
    )
    back = parse_mpcorb(line)
    assert (back.designation, back.nobs_total, back.h) == ("K24E01A", 5, 18)
    elements = (back.q, back.e, back.i, back.node, back.argperi, back.peri_time)
    assert elements == pytest.approx((2.25, 0.1, 5, 80, 70, 60300), abs=1e-4)


def test_selections(cli, connection):
    lunation = scalar(connection, "SELECT min(lunation) FROM observations")
    for options, expected in (
        (("--id", 2), "2"),
        (("--id", 2, 1), "12"),
        (("--run", 1), "1"),
        (("--run", "last"), "2"),
        (("--max-chance", 0.01), "2"),
        (("--lunation", lunation), "1"),
        (("--class", "Hyperbolic", "neo"), "2"),
        (("--station", "c51"), "1"),
        (("--station", "C51", "C54"), "12"),
        (("--station", "I41"), ""),
        (("--unknown-only",), "2"),
        (("--unknown-only", "--run", 1), ""),
    ):
        outcome = cli("export", *options)
        assert {row["linkage_id"] for row in table(outcome.out)} == set(expected), options
        assert ("no linkage is selected" in outcome.err) == (not expected)
        assert ("no catalogue is loaded" in outcome.err) == ("--unknown-only" in options)


def test_a_mistyped_station_is_refused(cli):
    assert "'F5L' is not in the stations" in cli("export", "--station", "F5L", check=False).err


def test_orbits_have_their_covariance_hazard_and_dates(cli, demo_url, linked, tmp_path):
    cli("export", "--format", "orbits", "-o", tmp_path / "x.parquet", db=demo_url)
    exported = pq.read_table(tmp_path / "x.parquet").to_pylist()
    query = "SELECT * FROM linkage_summary JOIN orbits USING (linkage_id)"
    in_summary = ["ascending_node_deg", "perihelion_argument_deg", "perihelion_mjd_tdb",
                  "epoch_mean_anomaly_deg", "elements_epoch_mjd_tdb"]  # fmt: skip
    hazard_and_dates = ["earth_moid_au", "pha", "impact_probability", "last_mjd_utc"]
    elements = ["node_deg", "argperi_deg", "peri_mjd_tdb", "mean_anomaly_deg", "epoch_mjd_tdb"]
    axes = ("x", "y", "z", "vx", "vy", "vz")
    for row, stored in zip(exported, rows_of(linked, f"{query} ORDER BY 1"), strict=True):
        for k, j in itertools.combinations_with_replacement(range(6), 2):
            assert row[f"cov_{axes[k]}_{axes[j]}"] == stored["covariance"][k][j]
        for name in hazard_and_dates + elements:
            assert row[name] == stored[name]
        assert [row[name] for name in elements] == [stored[name] for name in in_summary]
        assert row["last_seen"] == f"{stored['last_seen'].astimezone(UTC):%Y-%m-%dT%H:%M:%S}"


def test_the_suffix_chooses_the_kind_of_table(cli, tmp_path):
    cli("export", "-o", tmp_path / "x.parquet")
    names = pq.read_table(tmp_path / "x.parquet")["known_object_unpacked"].to_pylist()
    assert names == ["2024 EA1"] * 5 + [None] * 8
    cli("export", "--format", "orbits", "-o", tmp_path / "x.fits")
    assert Table.read(tmp_path / "x.fits")["q_au"].quantity.to_value("au").tolist() == [2.25, 1]


def test_what_ades_lacks_is_told_and_can_be_given(cli):
    assert "mode is UNK for 7 observations" in (err := cli("export", "--format", "psv").err)
    assert "astCat is UNK" in err and "go without a magnitude" in err
    given = ("--mode", "cmos", "--astcat", "Gaia DR3", "--band", "G")
    outcome = cli("export", "--format", "psv", *given)
    assert "UNK" not in outcome.out + outcome.err and "|Gaia3|-1.00||G|" in outcome.out
    assert "none of the MPC's" in cli("export", "--format", "psv", "--mode", "eye", check=False).err


@pytest.mark.parametrize(
    ("band", "station", "due"),
    [("u", "X05", "Lu"), ("y", "X05", "Ly"), ("Lr", "X05", "Lr"), ("r", "I41", "r"),
     ("ztfg", "I41", "g"), ("u", "G96", None), ("C", "G96", None), ("UNK", "G96", None)],
)  # fmt: skip
def test_bands_in_a_submission(band, station, due):
    assert valid.listed_band(band, station, submission=True) == due


def test_a_name_that_ends_in_gz_is_compressed(cli, tmp_path):
    cli("export", "-o", path := tmp_path / "out.psv.gz")
    assert gzip.decompress(path.read_bytes()).decode() == cli("export", "--format", "psv").out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--id", 9), "there is no linkage 9"),
        (("--class", "comet"), "none of the classes"),
        (("--limit", 5), "--limit is for --format mpc-json"),
        (("--format", "psv", "--header", "absent"), "absent: No such file"),
    ],
)
def test_a_failed_export_leaves_the_old_file(cli, tmp_path, options, cause):
    (path := tmp_path / "out").write_text("old")
    assert cause in cli("export", "-o", path, *options, check=False).err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_linked_sky_survives_export(cli, demo_url, linked, tmp_path):
    query = "SELECT o.* FROM linkage_members JOIN observations o USING (observation_id)"
    ours = rows_of(
        linked, f"{query} WHERE NOT outlier ORDER BY linkage_id, mjd_utc, observation_id"
    )
    assert len(ours) > 1000
    for name in ("csv", "ades-xml", "obs80"):
        cli("export", "--format", name, "-o", tmp_path / name, db=demo_url)
        assert_same_places(ours, read_file(tmp_path / name, strict=True).rows, 0.044, 0.01)
    for line in cli("export", "--format", "mpcorb", db=demo_url).out.splitlines():
        assert len(line) == 202 and parse_mpcorb(line).nobs_total >= 3
