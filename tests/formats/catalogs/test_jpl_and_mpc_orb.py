import csv
import json

import numpy as np
import pytest

from heliolinc_db.errors import UserError
from heliolinc_db.formats.catalogs.reading import read_catalog
from heliolinc_db.formats.files.inputs import Source
from tests.observation_files import text

HEADER = "full_name,pdes,name,prefix,H,epoch,e,q,i,om,w,tp,data_arc,last_obs,condition_code"
ELEMENTS = "18.5,2459000.5,.25000001,1.5,10,80,70,2459100.5,20,2020-01-21,7"
ORBIT = {
    "COM": {
        "coefficient_names": ["q", "e", "i", "node", "argperi", "peri_time", "yarkovsky"],
        "coefficient_values": [1.5, 0.25000001, 10, 80, 70, 59100, 1e-4],
    },
    "epoch_data": {"epoch": 59000.0, "timeform": "MJD", "timesystem": "TDT"},
    "system_data": {"refsys": "Ecliptic"},
    "magnitude_data": {"H": 18.5, "G": None},
    "designation_data": {"permid": None, "packed_primary_provisional_designation": "K20A00B"},
    "orbit_fit_statistics": {"nopp": 1, "U_param": 7.0, "arc_length_total": "20 days"},
}
SHARED = ["designation", "epoch_mjd", "q", "e", "i", "node", "argperi", "peri_time", "h",
          "arc_length_total", "u_param", "is_comet"]  # fmt: skip
EXPECTED = (b"K20A00B", 59000, 1.5, 0.25000001, 10, 80, 70, 59100, 18.5, 20, 7, False)


@pytest.fixture
def catalog(saved):
    return lambda content: read_catalog(Source("input", saved(content), "input"))


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(ORBIT, indent=4),
        json.dumps([{"mpc_orb": [ORBIT]}, 200]),
        text(HEADER, f'"       (2020 AB)",2020 AB,,,{ELEMENTS}'),
        text("Title", "", HEADER, f",2020 AB,,,{ELEMENTS}").replace(",", ";").replace(".", ","),
    ],
    ids=range(4),
)
def test_one_orbit_in_each_form(catalog, content):
    listing = catalog(content)
    assert (listing.orbits[SHARED].tolist(), listing.rejects) == ([EXPECTED], [])


@pytest.mark.parametrize(
    ("full", "short", "packed", "is_comet"),
    [
        ("   433 Eros (A898 PA)", "433,Eros,", "00433", False),
        ("500000 (2011 PM6)", "500000,,", "o0000", False),
        ("       (6344 P-L)", "6344 P-L,,", "PLS6344", False),
        ("    1P/Halley", "1P,Halley,P", "0001P", True),
        ("   73P/Schwassmann-Wachmann 3-B", "73P-B,Schwassmann-Wachmann 3,P", "0073Pb", True),
        ("     C/1995 O1 (Hale-Bopp)", "1995 O1,Hale-Bopp,C", "CJ95O010", True),
    ],
)
def test_jpls_names(catalog, full, short, packed, is_comet):
    for names in (f'"{full}",{short}', f'"{full}",,,', f",{short}"):
        (orbit,) = catalog(text(HEADER, f"{names},{ELEMENTS}")).orbits
        assert (orbit["designation"].decode(), orbit["is_comet"]) == (packed, is_comet)


def test_jpls_own_elements(catalog, data):
    with (data / "neos/orbits.csv").open() as stream:
        _, *rows = csv.reader(stream)
    lines = (",".join(row) for row in rows)
    listing = catalog(text("pdes,epoch.mjd,a,unused,e,i,om,w,ma,H,moid,t_jup,pha", *lines))
    assert not listing.rejects
    np.testing.assert_allclose(listing.orbits["q"], [float(row[3]) for row in rows], rtol=1e-12)
    np.testing.assert_allclose(listing.orbits["mean_anomaly"], [float(row[8]) for row in rows])


def test_what_cannot_be_used_is_named(catalog, caplog):
    with pytest.raises(UserError, match="line 1: JPL's table needs the field q and tp, or a and"):
        catalog(text(HEADER.replace(",tp", ",x")))
    with pytest.raises(UserError, match="Equatorial, not ecliptic"):
        catalog(json.dumps(ORBIT | {"system_data": {"refplane": "Equatorial"}}))
    catalog(text(HEADER, f",2020 AB,,,{ELEMENTS.replace('.25000001', '0.2500')}"))
    assert "full precision" in caplog.text


def test_jpls_table_after_a_spreadsheet(catalog):
    saved = ELEMENTS.replace("20,2020-01-21", '"46,330",21 Jan 2020')
    doubtful = ELEMENTS.replace("2020-01-21", "01/02/2020")
    listing = catalog(text(HEADER, f",433,,,{saved}", f",434,,,{doubtful}"))
    assert listing.orbits[["arc_length_total", "last_obs_mjd"]].tolist() == [(46330, 58869)]
    assert "day or the month first: save it as YYYY-MM-DD" in listing.rejects[0].reason


def forces_of(listing):
    names = ["a1_au_per_day2", "a2_au_per_day2", "a3_au_per_day2"]
    (orbit,) = listing.orbits
    return orbit["force_model"].decode(), np.nan_to_num(orbit[names].tolist()).tolist()


@pytest.mark.parametrize(
    ("given", "model", "expected"),
    [
        ({"yarkovski": -0.00118}, "drift", [0, -1.18e-13, 0]),
        ({"srp": 0.3, "yarkovsky": 0.02}, "drift", [6.8e-11, 2e-12, 0]),
        ({"A1": 12.0, "A2": -3.0, "A3": 0.5, "DT": 30.0}, "outgassing", [1.2e-9, -3e-10, 5e-11]),
        ({"yarkovsky": None}, "", [0, 0, 0]),
    ],
)
def test_the_mpcs_forces_in_its_units(catalog, given, model, expected):
    names = ORBIT["COM"]["coefficient_names"][:6] + list(given)
    values = ORBIT["COM"]["coefficient_values"][:6] + list(given.values())
    as_json = json.dumps(
        ORBIT | {"COM": {"coefficient_names": names, "coefficient_values": values}}
    )
    header = ",".join(["designation", "epoch_mjd", *names]).replace("ski", "sky")
    as_table = text(header, ",".join(map(str, ["K20A00B", 59000, *values])))
    for content in (as_json, as_table):
        assert forces_of(catalog(content)) == (model, pytest.approx(expected, rel=1e-3, abs=0))


@pytest.mark.parametrize(
    ("name", "model"),
    [("2P/Encke", "outgassing"), ("C/1998 P1 (Williams)", "outgassing"), ("(2020 AB)", "drift")],
)
def test_jpls_forces(catalog, name, model):
    listing = catalog(text(f"{HEADER},A1,A2,A3,DT", f"{name},,,,{ELEMENTS},2.5E-10,-3E-12,,"))
    assert forces_of(listing) == (model, [2.5e-10, -3e-12, 0])


def test_a_force_in_the_wrong_unit_is_a_reject(catalog):
    lines = [f"(2020 A{letter}),,,,{ELEMENTS},{a1}" for letter, a1 in (("B", ""), ("C", 2.5))]
    (reject,) = catalog(text(f"{HEADER},A1", *lines)).rejects
    assert reject.line_number == 3 and "A1 is 2.5 au a day squared" in reject.reason
