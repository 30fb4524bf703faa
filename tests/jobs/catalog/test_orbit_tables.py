"""Tables of orbits, from the file to a prediction."""

import numpy as np
import pandas

from heliolinc_db.formats.linked import linkage_name
from heliolinc_db.jobs.predict import predict
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.directions import unit_vectors


def arcsec_apart(rows, ra_deg, dec_deg):
    chord = unit_vectors(rows["ra_deg"], rows["dec_deg"]) - unit_vectors(ra_deg, dec_deg)
    return np.linalg.norm(chord, axis=-1) / ARCSEC


def test_jpls_elements_under_rubins_names_give_jpls_places(cli, connection, data, tmp_path):
    """Times that were read as TAI, 32 s from TT, would fail this for the main belt too."""
    states = pandas.read_csv(data / "horizons/states_ecliptic.csv")
    states["mpcDesignation"] = states["targetname"].str.split().str[0]
    states = states[states["mpcDesignation"].str.isdigit()]
    names = {"mjd_tdb": "epoch", "Omega": "node", "w": "peri", "tp_mjd": "t_p"}
    columns = ["mpcDesignation", "q", "e", "incl", *names]
    states[columns].rename(columns=names).to_parquet(tmp_path / "MPCORB")
    assert "27 orbits, 0 rejected" in cli("catalog", "load", tmp_path / "MPCORB").out
    places = pandas.read_csv(data / "horizons/ephemeris.csv").merge(states, on="targetname")
    places = places[(places["mjd_utc"] - places["mjd_tdb"]).abs() < 30]
    groups = places.groupby(["mpcDesignation", "observatory_code"])
    assert len(groups) > 10
    for (number, station), jpl in groups:
        rows = predict(connection, number, station, jpl["mjd_utc"].to_numpy()).rows
        assert arcsec_apart(rows, jpl["RA"].to_numpy(), jpl["DEC"].to_numpy()).max() < 0.1, number


def test_our_own_orbits_name_their_linkages(cli, demo_url, linked, tmp_path):
    cli("export", "--format", "orbits-csv", "--output", tmp_path / "ours.csv", db=demo_url)
    cli("catalog", "load", tmp_path / "ours.csv", db=demo_url)
    names = dict(linked.execute("SELECT linkage_id, known_object FROM linkages").fetchall())
    assert names and names == {linkage_id: linkage_name(linkage_id) for linkage_id in names}
