"""An analyst's edit is fitted at once, can be undone, and outlasts every later run."""

import numpy as np
import pytest

from heliolinc_db import UserError, connect
from heliolinc_db.simulation import survey
from tests.skies import rows, simulate, value

NIGHTS = (60990, 60992, 60994, 60996, 60998, 61000, 61002, 61004)
HELD = """
    SELECT array_agg(DISTINCT night ORDER BY night) FROM memberships JOIN observations
    USING (observation_id) WHERE linkage_id = %s
"""
OF_NIGHTS = """
    SELECT DISTINCT m.tracklet_id FROM linkage_members m JOIN tracklets t USING (tracklet_id)
    WHERE linkage_id = %s AND t.night = ANY(%s)
"""


class Survey:
    """Four bodies, linked from all but the last night."""

    def __init__(self, client, url, folder):
        self.client, self.url, self.folder = client, url, folder
        self.sky = simulate(4, survey.nightly_visits(NIGHTS), false_per_visit=0)
        self.link(self.sky.on(*NIGHTS[:-1]), "first.obs")

    def link(self, sky, name):
        self.client.ingest(sky.write(self.folder / name))
        self.client.link()

    def nights(self, linkage_id):
        return tuple(value(self.url, HELD, linkage_id) or ())

    def tracklets(self, linkage_id, *nights):
        return [one for (one,) in rows(self.url, OF_NIGHTS, linkage_id, list(nights))]


@pytest.fixture
def linked(url, tmp_path):
    with connect(url) as client:
        yield Survey(client, url, tmp_path)


def test_edits_outlast_new_nights_and_corrections_and_can_then_be_undone(linked, url):
    client = linked.client
    removal = client.edit("remove", 1, "a ghost", tracklets=linked.tracklets(1, NIGHTS[2]), by="me")
    split = client.edit("split", 2, "two bodies", tracklets=linked.tracklets(2, *NIGHTS[:3]))
    client.edit("check", 3, "looked at the images")
    assert (removal.status, removal.made_by, split.other_linkage_id) == ("applied", "me", 5)
    assert "12 observations on 6 nights" in removal.outcome
    assert value(url, "SELECT n_nights FROM linkage_summary WHERE linkage_id = 1") == 6

    linked.link(linked.sky.on(NIGHTS[-1]), "last.obs")
    linked.sky.detections["dec_deg"] += 0.25 / 3600
    linked.link(linked.sky.on(*NIGHTS[:-1]), "first.obs")
    assert value(url, "SELECT count(*) FROM set_aside") > 10
    assert linked.nights(1) == NIGHTS[:2] + NIGHTS[3:]
    assert {*linked.nights(5)} >= {*NIGHTS[:3]} and {*linked.nights(2)} >= {*NIGHTS[3:-1]}
    assert sorted(linked.nights(2) + linked.nights(5)) == list(NIGHTS)
    assert linked.nights(3) == linked.nights(4) == NIGHTS
    curated = "SELECT linkage_id, checked FROM curated_linkages ORDER BY 1"
    assert rows(url, curated) == [(1, False), (2, False), (3, True), (5, False)]

    client.undo_edit(removal.edit_id, "no ghost"), client.undo_edit(split.edit_id, "one body")
    assert linked.nights(1) == linked.nights(2) == NIGHTS
    assert rows(url, curated) == [(3, True)] and value(url, "SELECT current_linkage_id(5)") == 2


def test_edits_outlast_a_withdrawal_and_a_correction_at_another_path(linked, url):
    client = linked.client
    client.edit("remove", 1, "a ghost", tracklets=linked.tracklets(1, NIGHTS[2]))
    client.edit("split", 2, "two bodies", tracklets=linked.tracklets(2, *NIGHTS[:3]))
    before = [linked.nights(one) for one in range(1, 6)]
    client.withdraw(linked.folder / "first.obs")
    linked.sky.detections["dec_deg"] += 1 / 3600
    linked.link(linked.sky.on(*NIGHTS[:-1]), "second.obs")
    assert [linked.nights(one) for one in range(1, 6)] == before
    client.withdraw(linked.folder / "second.obs")
    assert client.link().events == {"retracted": 5}
    client.ingest(linked.folder / "second.obs", again=True), client.link()
    assert [linked.nights(one) for one in range(1, 6)] == before


def test_what_does_not_fit_is_refused_unless_it_is_forced(linked, url):
    client = linked.client
    foreign = linked.tracklets(2, NIGHTS[3])
    with pytest.raises(UserError, match="linkage 2 holds observation"):
        client.edit("add", 1, "a guess", tracklets=foreign)
    client.edit("remove", 2, "to move it", tracklets=foreign)
    with pytest.raises(UserError, match="the orbit misses 2 observations"):
        client.edit("add", 1, "a guess", tracklets=foreign)
    with pytest.raises(UserError, match=r"the orbit misses|no orbit fits"):
        client.edit("join", 3, "a guess", other_linkage_id=4)
    with pytest.raises(UserError, match="no orbit fits three nights"):
        client.edit("remove", 3, "most", tracklets=linked.tracklets(3, *NIGHTS[2:]), force=True)
    assert value(url, "SELECT count(*) FROM edits WHERE status = 'refused'") == 4
    assert "2 more do not" in client.edit("add", 1, "sure", tracklets=foreign, force=True).outcome
    linked.link(linked.sky.on(NIGHTS[-1]), "last.obs")
    outliers = "SELECT DISTINCT tracklet_id FROM linkage_members WHERE linkage_id = 1 AND outlier"
    assert rows(url, outliers) == [tuple(foreign)]
    assert linked.nights(1) == NIGHTS and linked.nights(2) == NIGHTS[:3] + NIGHTS[4:]


def test_edits_are_undone_in_order_and_an_undone_join_gives_back_the_id(linked, url, cli):
    early = map(str, linked.tracklets(1, *NIGHTS[:3]))
    assert "linkage 5: 6 observations" in cli("edit", "split", "1", "--tracklet", *early).out
    assert "edit 2 was applied" in cli("edit", "join", "1", "5", "--reason", "one after all").out
    assert linked.nights(1) == NIGHTS[:-1] and value(url, "SELECT current_linkage_id(5)") == 1
    with pytest.raises(UserError, match="edit 2 came after edit 1"):
        linked.client.undo_edit(1, "too early")
    cli("edit", "undo", "2")
    assert (linked.nights(5), linked.nights(1)) == (NIGHTS[:3], NIGHTS[3:-1])
    events = "SELECT array_agg(event ORDER BY run_id) FROM linkage_history WHERE linkage_id = 5"
    assert value(url, events) == ["split", "merged", "split"]


def test_an_edit_that_sql_asks_for_is_made_by_the_next_link(linked, url):
    one = value(url, "SELECT min(observation_id) FROM memberships WHERE linkage_id = 1")
    text = "'); DROP TABLE edits; --"
    value(url, "SELECT remove_from_linkage(1, %s, observation_ids => ARRAY[%s::bigint])", text, one)
    value(url, "SELECT add_to_linkage(2, 'wrong', observation_ids => ARRAY[%s::bigint])", one)
    linked.client.link()
    assert rows(url, "SELECT status, reason FROM edits ORDER BY edit_id") == [
        ("applied", text),
        ("refused", "wrong"),
    ]
    assert value(url, "SELECT count(*) FROM memberships WHERE observation_id = %s", one) == 0
    assert np.array_equal(linked.nights(1), NIGHTS[:-1])
    for wrong, cause in (({"tracklets": [999]}, "no tracklet 999"), ({}, "name a tracklet")):
        with pytest.raises(UserError, match=cause):
            linked.client.edit("add", 1, "why", **wrong)
    with pytest.raises(UserError, match="there is no linkage 99"):
        linked.client.edit("check", 99, "why")


def test_a_removed_tracklet_nearly_fits_its_linkage_and_no_other(linked, cli):
    (removed,) = linked.tracklets(1, NIGHTS[3])
    linked.client.edit("remove", 1, "to weigh it", tracklets=[removed])
    near = linked.client.compare(1)
    assert sorted(near["tracklet_id"]) == sorted([removed, *linked.tracklets(1, *NIGHTS)])
    (free,) = near[near["held_by_linkage_id"].mask]
    assert free["tracklet_id"] == removed and free["probability"] > 0.999
    assert free["separation_arcsec"] < 0.4 and free["separation_sigmas"] < 3.5
    (foreign,) = linked.client.compare(2, [removed])
    assert foreign["separation_sigmas"] > 100 and foreign["probability"] == 0
    assert len(cli("compare", "2", "--tracklet", str(removed)).out.splitlines()) in (2, 3)
    with pytest.raises(UserError, match="there is no tracklet 'nothing'"):
        linked.client.compare(1, ["nothing"])


def test_a_candidate_is_shown_fitted_named_and_compared(cli, url, tmp_path):
    sky = simulate(2, survey.nightly_visits(NIGHTS[:3], per_night=3), false_per_visit=0)
    cli("ingest", sky.on(*NIGHTS[:2]).write(tmp_path / "two.obs")), cli("link")
    candidate = value(url, "SELECT min(candidate_id) FROM candidates")
    named = "SELECT DISTINCT verdict, linkage_id FROM tracklets t, why_not_linked(t.tracklet_id)"
    assert set(rows(url, named)) == {("candidate", candidate), ("candidate", candidate + 1)}
    shown = cli("show", str(candidate)).out
    assert "6 observations on 2 nights" in shown and "P(NEO)" in shown
    cli("ingest", sky.on(NIGHTS[2]).write(tmp_path / "third.obs"))
    with connect(url) as client:
        assert len(client.fit(linkages=[candidate]).residuals) == 6
        near = client.compare(candidate)
        with pytest.raises(UserError, match="is a candidate, and only a linkage"):
            client.edit("check", candidate, "why")
    assert len(near) == 3 and near["probability"][2] > 0.9
