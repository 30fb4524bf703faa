"""The ledger follows each link: it is taken, refused or returned, and its linkage grows."""

import json

import numpy as np
import pytest

from heliolinc_db import UserError, connect
from heliolinc_db.formats.mpc.obs80_record import NAME
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.files import tracklet_numbers
from heliolinc_db.store.core import connection as database
from tests.catalogs import elements_at, orbit_line, write_lines
from tests.observation_files import text
from tests.skies import rows, simulate, value

NIGHTS = (60990, 60992, 60995, 60998, 61000, 61003)
SKY = simulate(4, survey.nightly_visits(NIGHTS), false_per_visit=0)
EVENTS = "SELECT array_agg(event ORDER BY happened_at) FROM linkage_history WHERE linkage_id = %s"


class Miner:
    def __init__(self, client, url, folder):
        self.client, self.url, self.folder = client, url, folder
        lines = np.array(SKY.write(folder / "all.obs").read_text().splitlines())
        self.lines = lines[np.argsort(np.argsort(tracklet_numbers(SKY.detections), kind="stable"))]

    def snapshot(self, lines):
        (path := self.folder / "itf.txt").write_text(text(*lines))
        self.client.ingest(path, snapshot="itf", allow_shrink=True)
        return self.client.link().events

    def publish(self, n_nights, gone=None):
        """`gone` has, for some bodies, how many of their first nights have left."""
        night = np.searchsorted(NIGHTS, SKY.detections["night"])
        n_gone = np.array([(gone or {}).get(body, 0) for body in SKY.detections["body"]])
        return self.snapshot(self.lines[(night >= n_gone) & (night < n_nights)])

    def export(self, **options):
        who = {"name": "A. Observer", "email": "a@example.org"}
        self.exported = self.client.export(f"{self.folder}/out/", "mpc-json", **who, **options)
        documents = [json.loads(path.read_text()) for path in self.exported.paths]
        return [link for document in documents for link in document["links"].values()]

    def statuses(self, linkage_id):
        query = (
            "SELECT status, designation FROM submitted_links WHERE linkage_id = %s ORDER BY link_id"
        )
        return rows(self.url, query, linkage_id)


@pytest.fixture
def miner(url, tmp_path):
    with connect(url) as client:
        yield Miner(client, url, tmp_path)


def sizes(links):
    return [(link.get("designations"), len(link["trksubs"])) for link in links]


def test_a_link_is_taken_extended_and_returned(miner, url, cli, tmp_path):
    miner.publish(4)
    ids = SKY.found(url)
    assert sizes(miner.export()) == [(None, 4)] * 4

    # One night of a link can leave in someone else's.
    assert miner.publish(4, {0: 4, 1: 4, 2: 1}) == {"revised": 1}
    assert [miner.statuses(ids[body])[0][0] for body in range(4)] == ["taken"] * 2 + ["sent"] * 2
    assert value(url, EVENTS, ids[0]) == ["created", "taken"]
    assert "taken by the MPC" in cli("show", ids[0]).out
    assert value(url, "SELECT count(*) FROM set_aside") == 2

    assert miner.publish(6, {0: 4, 1: 4, 2: 1}) == {"extended": 4}
    assert miner.export() == [] and miner.exported.n_undesignated == 4
    line = orbit_line("K25W01A", **elements_at(SKY.bodies, 61000)[0])
    miner.client.load_catalog(write_lines(tmp_path / "orbits", [line]))
    assert "as K25W02B" in cli("ledger", "taken", ids[1], "--designation", "2025 WB2").out
    extensions = miner.export()
    assert sorted(sizes(extensions)) == [(["K25W01A"], 2), (["K25W02B"], 2)]
    assert all(date > "2025-11-21" for link in extensions for _, date, _ in link["trksubs"])
    assert miner.export() == [] and miner.exported.n_submitted_before == 4
    assert miner.statuses(ids[0]) == [("taken", "K25W01A"), ("sent", None)]

    miner.publish(6, {0: 6, 2: 1})
    assert miner.statuses(ids[0]) == [("taken", "K25W01A")] * 2
    assert miner.statuses(ids[1]) == [("returned", None), ("sent", None)]
    assert value(url, "SELECT n_nights FROM linkages WHERE linkage_id = %s", ids[0]) == 6
    assert value(url, "SELECT sum(n_ended_linkages) FROM run_funnel") == 0
    assert "2025 WA1" in cli("sql", "SELECT reason FROM linkage_history").out
    assert cli("ledger", "list", "--status", "taken").out.count("K25W01A") == 3

    kept = value(url, "SELECT min(tracklet_id) FROM linkage_members WHERE linkage_id = %s", ids[0])
    (weighed,) = miner.client.compare("2025 WA1", [kept])
    assert weighed["separation_arcsec"] < 0.5 and weighed["probability"] > 0.99
    removal = miner.client.edit("remove", ids[0], "a doubt", tracklets=[kept])
    assert "on 6 nights" in miner.client.undo_edit(removal.edit_id, "no doubt").outcome
    miner.client.reject(ids[0], "its observations have no other holder")
    miner.client.link()
    assert value(url, "SELECT count(*) FROM set_aside WHERE reason = 'left'") == 2 + 12


def test_a_refused_link_goes_again_only_once_it_has_changed(miner, url, cli):
    miner.publish(5), miner.export()
    assert "recorded as refused" in cli("ledger", "refused", 1, "--reason", "no fit").out
    value(url, "SELECT record_refusal(2, %s)", "'); DROP TABLE edits; --")
    assert miner.export() == []
    last = value(url, "SELECT max(trksub) FROM linkage_observations WHERE linkage_id = 1")
    miner.client.edit("remove", 1, "it spoils the fit", tracklets=[last])
    assert sizes(miner.export()) == [(None, 4)]
    body_of = {linkage_id: body for body, linkage_id in SKY.found(url).items()}
    miner.publish(5, {body_of[1]: 5, body_of[2]: 5})  # A person at the MPC accepts the second.
    assert [status for status, _ in miner.statuses(1)] == ["refused", "taken"]
    assert value(url, EVENTS, 2) == ["created", "refused", "taken"]
    for target, cause in ((2, "the MPC took that link"), (99, "no link of linkage 99")):
        with pytest.raises(UserError, match=cause):
            miner.client.record_refusal(target, "a mistake")
    with pytest.raises(UserError, match="no designation of the MPC's"):
        miner.client.record_acceptance(3, "Vesta?")


def test_a_linkage_that_was_never_sent_ends_and_comes_back(miner, url):
    miner.publish(4)
    ids = SKY.found(url)
    assert miner.publish(4, {0: 4})["retracted"] == 1
    reason = "SELECT reason FROM linkage_history WHERE event = 'retracted'"
    assert "left the ITF" in value(url, reason)
    miner.publish(4)
    assert SKY.found(url) == ids


def test_the_replica_tells_the_designation(miner, url, new_database):
    with database.connect(replica_url := new_database(empty=True)) as replica:
        replica.execute(
            "SET search_path = public; CREATE TABLE obs_sbn (id serial, status text DEFAULT 'I',"
            " provid text, stn text DEFAULT 'X05', trksub text, obstime timestamp, ra numeric,"
            " dec numeric, body integer, night integer)"
        )
        replica.cursor().executemany(
            "INSERT INTO obs_sbn (obstime, ra, dec, body, night) VALUES"
            " ('1858-11-17'::timestamp + %s * interval '1 day', %s, %s, %s, %s)",
            SKY.detections[["mjd_utc", "ra_deg", "dec_deg", "body", "night"]].tolist(),
        )

        def change(values, where):
            replica.execute(f"UPDATE obs_sbn SET {values} WHERE {where}")
            miner.client.ingest(replica_url), miner.client.link()

        replica.execute("UPDATE obs_sbn SET trksub = concat('t', body, night)")
        change("status = 'P'", "night = 61003")
        ids = SKY.found(url)
        miner.export()
        # The nights of the second body go to two objects, so its link was not taken.
        names = "CASE WHEN body = 0 THEN '2025 WA1' ELSE 2001 + (night > 60996)::int || ' AB' END"
        change(f"status = 'p', provid = {names}", "body < 2 AND night < 61003")
        assert miner.statuses(ids[0]) == [("taken", "K25W01A")]
        assert miner.statuses(ids[1]) == [("sent", None)] and SKY.found(url).keys() == {0, 2, 3}
        change("status = 'I'", "night = 61003")
        assert sizes(miner.export()) == [(["K25W01A"], 1)]
        change("status = 'I', provid = NULL", "true")
        assert miner.statuses(ids[0])[0] == ("returned", None) and SKY.found(url) == ids


def test_one_of_two_duplicate_tracklets_is_sent(cli, url, data):
    cli("ingest", data.parent / "cases/catalog/duplicate_tracklet.obs"), cli("link")
    words = "export", "--format", "mpc-json", "--name", "A. Observer", "--email", "a@example.org"
    outcome = cli(*words, "--dry-run")
    assert "X41451" in outcome.out and "X41480" not in outcome.out
    assert "linkage 1: left out the tracklet X41480 (D29" in outcome.err
    cli("edit", "remove", 1, "--tracklet", "X41451")
    outcome = cli(*words)
    assert "X41480" in outcome.out and "X41451" not in outcome.out + outcome.err
    cli("edit", "undo", 1)
    assert "left out 1 linkage exported before" in cli(*words).err


def test_two_weeks_of_the_real_itf(miner, url, data, tmp_path):
    """A strip of the sky. The first snapshot ends on January 16, and the MPC takes every link."""
    lines = (data / "itf2016/tracklets.obs").read_text().splitlines()
    lines = [line for line in lines if "07 20" <= line[32:37] < "08 20"]
    miner.snapshot(line for line in lines if line[15:25] < "2016 01 17")
    query = """
        SELECT linkage_id, min(trksub) FROM linkage_observations JOIN linkages USING (linkage_id)
        WHERE n_nights > 3 AND station = 'F51' GROUP BY 1 ORDER BY 1 LIMIT 1
    """
    ((edited, removed),) = rows(url, query)
    miner.client.edit("remove", edited, "it lies on a chip's edge", tracklets=[removed])
    first = miner.export()
    sent = {name for link in first for name, _, _ in link["trksubs"]}
    assert len(first) > 20 and removed not in sent
    twins = {name for names in miner.exported.duplicates.values() for name in names}
    assert twins and not twins & sent

    events = miner.snapshot(line for line in lines if line[NAME].strip() not in sent)
    assert "retracted" not in events
    assert set(miner.client.ledger()["status"]) == {"taken"}
    taken = miner.client.ledger()["linkage_id"].tolist()
    assert {*taken} <= {one for (one,) in rows(url, "SELECT linkage_id FROM linkages")}
    held = "SELECT array_agg(trksub) FROM linkage_observations WHERE linkage_id = %s"
    assert removed not in value(url, held, edited)

    # The MPC's orbits stand in its catalogue, under new designations.
    miner.client.export(tmp_path / "ours.txt", "mpcorb")
    ours = (tmp_path / "ours.txt").read_text().splitlines()
    ids = [one for (one,) in rows(url, "SELECT linkage_id FROM linkages ORDER BY 1")]
    names = {one: f"K16A{k:02}A" for k, one in enumerate(taken, 1)}
    listed = [names[one] + line[7:166] for one, line in zip(ids, ours, strict=True) if one in names]
    miner.client.load_catalog(write_lines(tmp_path / "MPCORB.DAT", listed))
    assert dict(rows(url, "SELECT linkage_id, designation FROM submitted_links")) == names
    second = miner.export()
    extensions = [link for link in second if "designations" in link]
    assert len(extensions) == miner.exported.n_extensions > 2
    assert not sent & {name for link in second for name, _, _ in link["trksubs"]}
    assert miner.export() == []
