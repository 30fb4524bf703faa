"""The catalogue's lost objects are found again, with odds that can be believed."""

import json

import numpy as np
import pytest

from heliolinc_db import UserError, connect
from heliolinc_db.orbits.elements import elements_of
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import BODY
from tests import lost_orbits
from tests.catalogs import write_lines
from tests.lost_orbits import FIRST_MJD
from tests.skies import Sky, rows, value

JSON = ("export", "--format", "mpc-json", "--name", "A. Observer", "--email", "a@example.org")


def test_the_odds_are_honest_in_a_crowd():
    """A patch has all the bodies that the belt has there. Half are lost, and half are found."""
    rng = np.random.default_rng(0)
    states, h_mag = lost_orbits.crowd(rng, 0.9)
    is_lost, is_found = rng.random((2, len(states))) < 0.5
    sky = lost_orbits.two_apparitions(rng, states, h_mag, is_lost, is_found, (3, 40), (2, 12))
    n_true, joints, is_true = lost_orbits.identified(*sky)
    doubt = 1 - joints["probability"]
    assert n_true > 30 and is_true[doubt < 0.001].all()
    assert np.count_nonzero(doubt < 0.001) > 0.8 * n_true
    assert np.count_nonzero(~is_true) <= doubt.sum() + 2 * np.sqrt(doubt.sum())
    assert np.mean(joints["chi2"][is_true]) < 6


def test_lost_objects_are_proposed_sent_and_followed(cli, url, tmp_path):
    """Bodies 0 to 3 are lost, and 4 never was. We link 0, 1 and 4, and see 2 on two nights.

    Bodies 1 and 3 were lost twice, under two names.
    """
    rng = np.random.default_rng(1)
    states, h_mag = lost_orbits.crowd(rng, 1.0, 5)
    listed = []
    for which, after_mjd in (([0, 1, 2, 3], FIRST_MJD - 200), ([1, 3], FIRST_MJD + 1200)):
        first = lost_orbits.oppositions(states[which], np.full(len(which), after_mjd))
        size = np.ones(len(which), int)
        arcs, _ = lost_orbits.fitted_arcs(
            rng, states[which], h_mag[which], first, 12 * size, 4 * size
        )
        listed.append(lost_orbits.as_listed(arcs))
    names = ["K14X00A", "K14X00B", "K14X00C", "K14X00D", "K18X00B", "K18X00D"]
    lines = lost_orbits.mpcorb_lines(np.concatenate(listed), names)

    bodies = np.zeros(5, BODY)
    bodies["epoch_mjd_tdb"], bodies["state"], bodies["h_mag"] = FIRST_MJD, states, h_mag
    nights = lost_orbits.oppositions(states, FIRST_MJD + np.array([2200, 2200, 3000, 0, 2200]))
    parts = []
    for body, days in ((0, (0, 3, 7, 12)), (1, (0, 2, 9)), (2, (0, 3)), (4, (0, 3, 7, 12))):
        visits = survey.nightly_visits(int(nights[body]) + np.array(days), per_night=3)
        parts.append(survey.observe_bodies(rng, bodies[[body]], visits))
        parts[-1]["body"] = body
    sky = Sky(bodies, survey.as_observed(*parts))
    cli("ingest", sky.write(tmp_path / "itf.txt")), cli("link")
    ids = sky.found(url) | {2: value(url, "SELECT candidate_id FROM candidates")}
    with connect(url) as client, pytest.raises(UserError, match="no catalogue is loaded"):
        client.identify()
    cli("catalog", "load", write_lines(tmp_path / "MPCORB.DAT", lines))
    assert "4 least likely pairs got no fit" in cli("catalog", "identify", "--fits", 2).err
    assert "6 identifications proposed, 6 at 99.9%" in cli("catalog", "identify").out
    query = (
        "SELECT designation, other_designation, linkage_id, reason FROM proposed_identifications"
    )
    assert set(rows(url, query)) == {
        ("K14X00A", None, ids[0], None), ("K14X00B", None, ids[1], None),
        ("K18X00B", None, ids[1], None), ("K14X00C", None, ids[2], None),
        ("K14X00B", "K18X00B", None, None), ("K14X00D", "K18X00D", None, None),
    }  # fmt: skip

    as_new = cli(*JSON)
    assert (
        len(json.loads(as_new.out)["links"]) == 1
        and "2 linkages that the catalogue has probably lost" in as_new.err
    )
    links = json.loads(cli(*JSON, "--proposals").out)["links"].values()
    sent = {(*link["designations"], len(link.get("trksubs", ()))): link["orbit"] for link in links}
    assert sent.keys() == {
        ("K14X00A", 4), ("K14X00B", "K18X00B", 3), ("K14X00C", 2), ("K14X00B", "K18X00B", 0),
        ("K14X00D", "K18X00D", 0),
    }  # fmt: skip
    true = elements_of(states, FIRST_MJD)[2]
    assert sent["K14X00C", 2]["pericenter_distance"] == pytest.approx(true["q_au"], abs=0.02)
    assert not cli(*JSON, "--proposals").out and not cli(*JSON).out

    cli("ledger", "refused", "2014 XA")
    assert len(json.loads(cli(*JSON).out)["links"]["link_0"]["trksubs"]) == 4
    cli("catalog", "load", write_lines(tmp_path / "MPCORB.DAT", lines[:-1]))
    taken = "SELECT designations, designation FROM submitted_links WHERE status = 'taken'"
    assert rows(url, taken) == [(["K14X00D", "K18X00D"], "K14X00D")]
    assert len(rows(url, query)) == 5
