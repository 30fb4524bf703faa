"""Ephemerides in bulk, and close approaches on request."""

import numpy as np
import pytest
from astropy import units
from astropy.time import Time

import heliolinc_db
from heliolinc_db.jobs.predict import predict
from tests.catalogs import orbit_line, write_lines
from tests.flybys import Flyby, write_psv
from tests.jobs.test_predict import table


def test_many_bodies_are_where_each_is_alone_and_can_be_stored(cli, demo_url, linked, tmp_path):
    lines = [orbit_line("00433", title="(433) Eros"), orbit_line("K07Tf8A", a=3.0)]
    cli("catalog", "load", "--no-match", write_lines(tmp_path / "orbits", lines), db=demo_url)
    times = Time([61010.0, 61000.5], format="mjd", scale="utc")
    with heliolinc_db.connect(demo_url) as db:
        every = db.ephemerides(times, linkages="all", objects="all", store="it's")
        rows = db.ephemerides(
            times.tai, linkages=[7], objects=["2007 TA418", "eros"], station="x05", store="it's"
        )
        stored = db.query("SELECT * FROM ephemerides WHERE station = 'X05'")
        assert len(every) == 2 * (len(db.query("TABLE linkages")) + 2)
        assert len(db.query("TABLE ephemerides")) == 6 and not db.ephemerides("2026-01-01")
        with pytest.raises(heliolinc_db.UserError, match="10,000,000 is the most"):
            db.ephemerides(np.linspace(61000, 61001, 100_000), linkages="all")
    assert rows["linkage_id"].tolist() == [7, 7, None, None, None, None]
    assert rows["designation"].tolist()[::2] == [None, "K07Tf8A", "00433"]
    assert rows["delta_au"].unit == units.au and list(rows["time"].isot[:2]) == list(times.isot)
    alone = np.concatenate([predict(linked, k, "X05", times).rows for k in (7, "K07Tf8A", "433")])
    for name in alone.dtype.names:
        assert list(rows[name]) == list(stored[name]) == pytest.approx(alone[name])
    printed = cli("ephemerides", "--object", "Eros", "--id", 7, "--at", 61000, "--csv", db=demo_url)
    named = [(row["linkage_id"], row["designation"]) for row in table(printed.out)]
    assert named == [("7", ""), ("", "00433")]


def test_an_impactor_has_no_place_after_it_hits(cli, connection, tmp_path):
    body = Flyby(4, 4000)
    lines = body.tracklets("d", [-2.05, -1.05, -0.05])
    cli("ingest", write_psv(tmp_path / "sky.psv", lines)), cli("link")
    ((impact, listed),) = connection.execute(
        "SELECT impact_mjd_utc, mjd_utc FROM orbits, close_approaches WHERE is_impact"
    ).fetchall()
    assert listed == pytest.approx(impact, abs=1e-6)
    rows = table(
        cli("ephemerides", "--at", *(impact + [-1e-3, 1e-5, 5][k] for k in range(3)), "--csv").out
    )
    assert [bool(row["ra_deg"]) for row in rows] == [True, False, False]
    before, after = (
        table(cli("targets", "--station", "X05", "--at", impact + days, "--csv").out)[0]
        for days in (-0.02, 1)
    )
    assert float(before["priority"]) > 900 and (after["ra_deg"], after["priority"]) == ("", "0")
    passes = table(cli("approaches", "--start", impact - 9, "--csv").out)
    assert [row["is_impact"] for row in passes] == ["true"]
    assert not table(cli("approaches", "--start", impact + 1, "--store", "--csv").out)
    assert not connection.execute("TABLE close_approaches").fetchall()
