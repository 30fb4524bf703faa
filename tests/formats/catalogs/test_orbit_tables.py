"""Tables of orbits under the MPC's, Rubin's and our own column names, against JPL."""

import csv
import io

import numpy as np
import pandas
import pytest
from astropy.table import Table

from heliolinc_db.errors import UserError
from heliolinc_db.formats.catalogs.reading import read_catalog
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.tables.writing import Result, table_bytes
from tests.observation_files import text

ELEMENTS = ("epoch_mjd", "q", "e", "i", "node", "argperi", "peri_time")
LAYOUTS = {
    "mpc": "packed_primary_provisional_designation epoch_mjd q e i node argperi peri_time",
    "dp1": "mpcDesignation epoch q e incl node peri t_p",
    "dp03": "mpcDesignation epoch q e incl node peri tperi",
    "ours": "known_object epoch_mjd_tdb q_au e i_deg node_deg argperi_deg peri_mjd_tdb",
}
HEADER = LAYOUTS["mpc"].replace(" ", ",")
ORBIT = "59000,1.5,0.25000001,10,80,70,59100"


@pytest.fixture
def catalog(saved):
    return lambda content: read_catalog(Source("input", saved(content), "input"))


@pytest.fixture(scope="module")
def horizons(data):
    with (data / "horizons/states_ecliptic.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    names = ("mjd_tdb", "q", "e", "incl", "Omega", "w", "tp_mjd", "M")
    return {name: np.array([float(row[name]) for row in rows]) for name in names}


def as_file(columns, kind):
    if kind == "csv":
        return pandas.DataFrame(columns).to_csv()
    return table_bytes(Result(columns), kind)


@pytest.mark.parametrize("kind", ["csv", "parquet", "fits", "ecsv", "votable"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_jpls_elements_give_jpls_mean_anomalies(catalog, horizons, layout, kind):
    *elements, anomaly = horizons.values()
    names = [f"K20A{k:02}B" for k in range(len(anomaly))]
    columns = dict(zip(LAYOUTS[layout].split(), [names, *elements], strict=True))
    listing = catalog(as_file(columns, kind))
    orbits = listing.orbits
    assert (listing.format, listing.rejects) == ("table", [])
    assert orbits["designation"].astype(str).tolist() == names
    np.testing.assert_array_equal([orbits[name] for name in ELEMENTS], elements)
    bound = orbits["e"] < 1
    np.testing.assert_allclose(orbits["mean_anomaly"][bound], anomaly[bound] % 360, atol=1e-6)


def test_a_table_as_json_records(catalog):
    orbits = pandas.read_csv(io.StringIO(text(HEADER, f"K20A00B,{ORBIT}")))
    expected = catalog(orbits.to_csv()).orbits
    assert catalog(orbits.to_json(orient="records")).orbits.tobytes() == expected.tobytes()


def test_rubins_two_layouts_agree(data):
    paths = [
        data.parent / f"cases/catalog/{name}.csv" for name in ("rubin_mpc_orbits", "dp1_mpcorb")
    ]
    first, second = (read_catalog(Source("input", path, "input")).orbits for path in paths)
    same = ["designation", "unpacked_primary_provisional_designation", *ELEMENTS, "h"]
    assert first[same].tolist() == second[same].tolist()
    assert first[same[:3]].tolist() == [
        (b"K02E58P", b"2002 EP58", 61000),
        (b"K09J22Y", b"2009 JY22", 60600),
        (b"K12K25J", b"2012 KJ25", 60600),
    ]


@pytest.mark.parametrize(
    ("columns", "values", "expected"),
    [
        ("mpcDesignation", "2020 AB", (b"K20A00B", b"", b"K20A00B", False)),
        ("mpcDesignation,mpcNumber", "I98P00A,433.0", (b"00433", b"433", b"I98P00A", False)),
        ("mpcDesignation,mpcNumber", "S1000001a,0", (b"S1000001a", b"", b"", False)),
        ("designation,mpcDesignation", "00433,I98P00A", (b"00433", b"433", b"I98P00A", False)),
        ("designation", "0001P", (b"0001P", b"1P", b"", True)),
        ("linkage_id,known_object", "63,", (b"h000011", b"", b"", False)),
        ("linkage_id,known_object", "63,K20A00B", (b"K20A00B", b"", b"K20A00B", False)),
    ],
)  # fmt: skip
def test_the_ways_to_name_an_object(catalog, columns, values, expected):
    (orbit,) = catalog(text(f"{columns},{HEADER.partition(',')[2]}", f"{values},{ORBIT}")).orbits
    fields = ["designation", "permid", "packed_primary_provisional_designation", "is_comet"]
    assert orbit[fields].tolist() == expected


@pytest.mark.parametrize("epoch", ['"59,000"', "59.000", "59 000", "59000.000"])
def test_an_epoch_with_its_thousands_grouped(catalog, epoch):
    (orbit,) = catalog(text(HEADER, f"K20A00B,{ORBIT.replace('59000', epoch)}")).orbits
    assert orbit["epoch_mjd"] == 59000


def test_either_pair_of_elements_will_do(catalog):
    rows = f"K20A00B,{ORBIT},,", "K20A00C,59000,,0.25000001,10,80,70,,2.0000000266667,325.15350"
    first, second = catalog(text(f"{HEADER},a,mean_anomaly", *rows)).orbits
    assert second[["q", "peri_time"]].tolist() == pytest.approx((1.5, 59100), abs=1e-4)
    assert first["mean_anomaly"] == pytest.approx(325.1535, abs=1e-4)


def test_what_cannot_be_used_is_named(catalog, caplog):
    with pytest.raises(UserError, match="line 1: a table of orbits needs the field epoch_mjd, or"):
        catalog(text(HEADER.replace("epoch_mjd", "when")))
    bad = ORBIT.replace("59100", "2459100.5"), ORBIT.replace("1.5", "")
    rows = [f"K20A0{k}B,{orbit}" for k, orbit in enumerate([ORBIT, ORBIT, ORBIT, *bad])]
    listing = catalog(text(HEADER, *rows, f"J95O010,{ORBIT}"))
    assert [(one.line_number, one.reason[-12:]) for one in listing.rejects] == [
        (5, "s not an MJD"), (6, "q is missing"), (7, "s its prefix"),
    ]  # fmt: skip
    assert not caplog.text
    table = Table.read(text(HEADER, rows[0]), format="ascii.csv")
    table["e"] = table["e"].astype(np.float32)
    catalog(table_bytes(Result(table), "parquet"))
    assert "too few digits" in caplog.text
