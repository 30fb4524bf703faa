"""The MPC's acceptance rules, its identification JSON, and the ledger."""

import gzip
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from heliolinc_db.formats.mpc.identifications import Submitter
from heliolinc_db.jobs.export.identifications import export_identifications
from heliolinc_db.jobs.ingest.run import ingest
from heliolinc_db.orbits.elements import elements_of
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import Patch, draw_bodies
from heliolinc_db.store.core.connection import connect, scalar
from tests.observation_files import ades_header, link_by_hand, rows_of, text

JSON = ("export", "--format", "mpc-json", "--name", "A. Observer", "--email", "a@example.org")
POOR = {"rms_arcsec": 0.3, "sigma_a_au": 0.06}
# Days on which a linkage has a pair, or with a half, a single detection; its orbit; the verdict.
CASES = [
    ([0, 2, 4], {}, None),
    ([0, 4], {}, "fewer than 3 nights"),
    ([0, 1, 2], {}, "arc under 3 days"),
    ([0, 2, 14], {}, None),
    ([0, 2, 16], {}, "3 nights over more than 15 days"),
    ([0, 2, 4, 16], {}, None),
    ([0.5, 2, 4.5], {}, "starts and ends with a single"),
    ([0.5, 2.5, 4], {}, None),
    ([0.5, 2.5, 4.5, 6.5, 8.5], {}, "starts and ends with a single"),
    ([0.5, 2, 4, 6.5], {}, "starts and ends with a single"),
    ([0, 2.5, 4.5, 6.5], {}, None),
    ([0, 2, 4], {"e": 1.2}, "unbound"),
    ([0, 2, 14], POOR, "short arc"),
    ([0, 2, 14], POOR | {"rms_arcsec": 0.24}, None),
    ([0, 2, 14], {"rms_arcsec": 0.9}, None),
    ([0, 2, 14], {"rms_arcsec": 0.3, "e": 0.6}, "short arc"),
    ([0, 2, 4, 9], POOR, "short arc"),
    ([0, 2, 4, 11], POOR, None),
    ([0, 2, 4, 240], {}, None),
    ([0, 2, 4, 242], {}, "second apparition has one tracklet"),
    ([0, 2, 400, 402], {}, "2 apparitions need"),
    ([0, 400, 402, 404], {}, "2 apparitions need"),
    ([0, 2, 400, 402, 404], {}, None),
    ([0, 2, 400, 402, 800], {}, "3 or 4 apparitions"),
    ([0, 400, 402, 404, 800], {}, None),
    ([0, 2, 400, 800, 1200, 1600], {}, "5 or more"),
    ([0, 2, 400, 800, 1200, 1600, 1602], {}, None),
]


def store(connection, path, arcs, name="t{k}n{day:.0f}", designation=""):
    """Arc k, counted from 1, has an RA of k degrees."""
    row = f"{{mjd}},{{k}},{{dec}},G96,{name},{designation}"
    rows = (
        row.format(mjd=58000.25 + day // 1 + step, k=k, dec=day / 100 + step, day=day)
        for k, days in enumerate(arcs, 1)
        for day in days
        for step in ((0,) if day % 1 else (0, 0.01))
    )
    path.write_text(text("mjd_utc,ra_deg,dec_deg,station,trksub,designation", *rows))
    ingest(connection, [path], again=True)


@pytest.fixture
def three(connection, tmp_path):
    """Linkages 1 and 2 pass, and 2 is the surer. Linkage 3 fails."""
    store(connection, tmp_path / "in", [[0, 2, 4], [0, 2, 4], [0, 2]], "\\{k}n{day}")
    for k, chance in ((1, 0.1), (2, 0), (3, 0)):
        link_by_hand(connection, k, f"ra_deg = {k}", chance=chance)


def links(outcome):
    return list(json.loads(outcome.out)["links"].values())


def test_each_rule_on_both_sides_of_its_limit(connection, tmp_path):
    store(connection, tmp_path / "in", [days for days, _, _ in CASES])
    for k, (_, orbit, _) in enumerate(CASES, 1):
        link_by_hand(connection, k, f"ra_deg = {k}", **orbit)
    verdicts = rows_of(connection, "SELECT * FROM mpc_acceptance ORDER BY linkage_id")
    for case, verdict in zip(CASES, verdicts, strict=True):
        assert verdict["accepted"] == (case[2] is None), (case, verdict)
        assert verdict["accepted"] or case[2] in verdict["reason"], (case, verdict)


def test_what_a_person_at_the_mpc_would_check(connection, three):
    connection.execute("UPDATE orbits SET q_au = 1.2 WHERE linkage_id = 1")
    connection.execute("UPDATE orbits SET h_mag = 15.9 WHERE linkage_id = 2")
    query = "SELECT array_agg(needs_review ORDER BY linkage_id) FROM mpc_acceptance"
    assert scalar(connection, query) == [True, True, False]


def test_the_document(cli, connection, three):
    connection.execute("UPDATE linkages SET known_object = 'K24E01A' WHERE linkage_id = 2")
    outcome = cli(*JSON, "--comment", "REPLY_EMAIL")
    assert "1 linkage that would break the MPC's rules" in outcome.err
    document = json.loads(outcome.out)
    assert list(document["header"].values()) == ["A. Observer", "a@example.org", "REPLY_EMAIL"]
    assert document["links"]["link_0"] == {
        "trksubs": [[f"\\1n{day}", f"2017-09-0{4 + day}T06:00:00Z", "G96"] for day in (0, 2, 4)],
        "orbit": {
            "arg_pericenter": 70, "eccentricity": 0.1, "epoch": 2460375.8, "inclination": 5,
            "lon_asc_node": 80, "pericenter_distance": 2.25, "pericenter_time": 2460300.5,
        },
    }  # fmt: skip
    assert document["links"]["link_1"]["designations"] == ["K24E01A"]
    assert scalar(connection, "SELECT document::text FROM submissions") == outcome.out


def test_nothing_is_exported_twice(cli, connection, three):
    assert len(links(cli(*JSON, "--dry-run", "--include-failing"))) == 3
    assert links(cli(*JSON, "--limit", 1))[0]["trksubs"][0][0] == "\\2n0"
    assert len(links(cli(*JSON))) == 1
    outcome = cli(*JSON)
    assert not outcome.out and "2 linkages exported before" in outcome.err
    assert len(links(cli(*JSON, "--again", "--dry-run"))) == 2
    connection.execute("DELETE FROM submissions WHERE submission_id = 1")
    assert links(cli(*JSON))[0]["trksubs"][0][0] == "\\2n0"


def test_the_ledger_outlives_withdrawing_and_linking_anew(cli, connection, three, tmp_path):
    cli(*JSON, "--id", 1)
    cli("withdraw", tmp_path / "in")
    assert not cli(*JSON).out
    assert "withdrawn" in scalar(
        connection, "SELECT reason FROM mpc_acceptance WHERE linkage_id = 2"
    )
    cli("ingest", "--again", tmp_path / "in")
    for k in (1, 2):
        link_by_hand(
            connection,
            10 + k,
            f"ra_deg = {k} AND observation_id NOT IN (SELECT observation_id FROM set_aside)",
        )
    assert [link["trksubs"][0][0] for link in links(cli(*JSON))] == ["\\2n0"]


def test_two_exports_at_once_share_no_link(url, three, tmp_path):
    def run(name):
        with connect(url) as connection:
            submitter = Submitter("A. Observer", "a@example.org")
            return export_identifications(connection, submitter, tmp_path / name).n_links

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(run, "ab")) == [0, 2]


def test_batches_of_100_never_overwrite_a_file(cli, connection, tmp_path):
    store(connection, tmp_path / "in", [[0, 2, 4]] * 103)
    with connection.transaction():
        for k in range(1, 104):
            link_by_hand(connection, k, f"ra_deg = {k}")
    outcome = cli(*JSON, "--dry-run")
    assert len(links(outcome)) == 100 and "left 3 linkages for the next" in outcome.err
    (tmp_path / "links.json").write_text("not sent yet")
    paths = cli(*JSON, "-o", tmp_path / "links.json").out.splitlines()
    assert paths == [str(tmp_path / f"links-{k}.json") for k in (2, 3)]
    written = [json.loads((tmp_path / path).read_text())["links"] for path in paths]
    assert [len(batch) for batch in written] == [100, 3]
    assert len({link["trksubs"][0][0] for batch in written for link in batch.values()}) == 103
    assert (tmp_path / "links.json").read_text() == "not sent yet"


@pytest.mark.parametrize(
    ("name", "step"),
    [("links.json", "open_output"), ("links.json.gz", "submissions.mark_written")],
)
def test_a_killed_export_writes_its_batch_on_the_rerun(
    cli, url, connection, three, tmp_path, name, step
):
    path = tmp_path / "outbox" / name
    path.parent.mkdir()
    words = [*JSON, "--limit", "1", "--output", str(path)]
    killed = f"""
import os
from heliolinc_db.cli.main import main
from heliolinc_db.jobs.export import identifications as export_identifications
export_identifications.{step} = lambda *_: os._exit(9)
main({["--db", url, *words]!r})
"""
    assert subprocess.run([sys.executable, "-c", killed]).returncode == 9
    assert "submission 1 was interrupted" in cli(*JSON, "--dry-run").err
    assert cli(*words).out == f"{path}\n"
    assert list(path.parent.iterdir()) == [path]
    written = gzip.decompress(path.read_bytes()) if name.endswith(".gz") else path.read_bytes()
    ledger = connection.execute("SELECT document::text, pending FROM submissions").fetchall()
    assert ledger == [(written.decode(), False)]
    path.unlink()  # It has been sent.
    assert "1 link exported" in cli(*JSON, "--output", path).err
    assert not cli(*JSON, "--output", path).out


def test_a_failed_export_is_not_in_the_ledger(cli, connection, three, tmp_path):
    for options, cause in (
        (("-o", tmp_path / "absent" / "links.json"), "cannot be written"),
        (("--name", "Zoë"), "no accents"),
        (("--email", "nobody"), "not an e-mail address"),
    ):
        assert cause in cli(*JSON, *options, check=False).err
    assert not scalar(connection, "SELECT count(*) FROM submissions")


@pytest.mark.parametrize("name", ["", "much_too_long{day}"])
def test_unnamed_detections_have_one_name_in_ades_and_json(cli, connection, tmp_path, name):
    store(connection, tmp_path / "in", [[0, 2, 4]], name)
    link_by_hand(connection, 1)
    outcome = cli(*JSON)
    assert "export them as ADES" in outcome.err
    assert [entry[0] for entry in links(outcome)[0]["trksubs"]] == ["h000001"] * 3
    assert cli("export", "--format", "ades-psv").out.count("|h000001|") == 6


def test_what_the_mpc_has_linked_already_is_not_sent(connection, tmp_path):
    store(connection, tmp_path / "in", [[0, 2, 4]], designation="2017 RA")
    link_by_hand(connection, 1)
    assert "already have one designation" in scalar(connection, "SELECT reason FROM mpc_acceptance")


def reasons(connection):
    return scalar(connection, "SELECT array_agg(reason ORDER BY linkage_id) FROM mpc_acceptance")


def test_a_near_duplicate_fails_a_link_until_it_is_withdrawn(cli, connection, three, tmp_path):
    """Linkage 1 gets a twin at 1.9" and 1.9 s. Those of linkage 2 are just too far or too late."""
    twins = [(1, 1.9, 1.9), (2, 2.1, 0), (2, 0, 2.1)]
    rows = (f"{58000.25 + s / 86400},{k},{a / 3600},G96,twin{a}" for k, a, s in twins)
    (path := tmp_path / "twins").write_text(text("mjd_utc,ra_deg,dec_deg,station,trksub", *rows))
    cli("ingest", path)
    assert "near duplicate" in reasons(connection)[0] and reasons(connection)[1] is None
    cli("withdraw", path)
    assert reasons(connection)[:2] == [None, None]


def test_the_rules_for_designated_objects(connection, tmp_path):
    """Each has a designated pair of nights, and then the nights of the case."""
    neo, tno = {"q_au": 1.2}, {"q_au": 40.0, "a_au": 44.4}
    cases = [
        ([4], {}, "", None),
        ([400], {}, "", "one night extends"),
        ([400], neo, "", None),
        ([400, 401], {}, "", None),
        ([400, 401], tno, "", "TNO"),
        ([400, 401], {}, "2018 RB", None),
        ([400, 401], {"q_au": 5.6, "a_au": 6.2}, "2018 RB", "q over 5.5"),
    ]
    store(connection, tmp_path / "old", [[0, 2]] * len(cases), designation="2017 RA{k}")
    for k, (days, orbit, other, _) in enumerate(cases, 1):
        store(connection, tmp_path / f"new{k}", [[]] * (k - 1) + [days], designation=other)
        link_by_hand(connection, k, f"ra_deg = {k}", **orbit)
    for (*_, due), reason in zip(cases, reasons(connection), strict=True):
        assert (due in reason) if due else reason is None, (due, reason)
    types = scalar(
        connection, "SELECT array_agg(link_type ORDER BY linkage_id) FROM mpc_acceptance"
    )
    assert types == ["ITF-to-DES"] * 5 + ["DES-to-DES"] * 2


def test_a_dry_run_is_marked_in_its_name_and_its_header(cli, connection, three, tmp_path):
    path = tmp_path / "links.dry-run.json"
    assert cli(*JSON, "--dry-run", "-o", tmp_path / "links.json").out == f"{path}\n"
    assert json.loads(path.read_text())["header"]["name"] == "[DRY RUN] A. Observer"
    assert not scalar(connection, "SELECT count(*) FROM submissions")


def test_submitted_observations_keep_their_names_in_the_ledger(cli, connection, tmp_path):
    store(connection, tmp_path / "in", [[0, 2, 4, 6]], "a.{day}")
    link_by_hand(connection, 1, "mjd_utc < 58005")
    (tmp_path / "header").write_text(ades_header("G96"))
    ades = ("export", "--format", "psv", "--header", tmp_path / "header")
    assert "DRY RUN" in cli(*ades, "--dry-run").out
    assert cli(*ades, "--new-only").out.count("|h000001|") == 6
    # It is found anew, with another night and another id.
    connection.execute("DELETE FROM linkages")
    link_by_hand(connection, 2)
    assert cli(*ades, "--new-only").out.count("|G96|") == 2
    assert not cli(*ades, "--new-only").out
    assert "8 observations were exported for submission before" in cli(*ades).err
    outcome = cli(*JSON)
    assert [entry[0] for entry in links(outcome)[0]["trksubs"]] == ["h000001"] * 3 + ["h000002"]
    assert "export them as ADES" not in outcome.err
    kinds = scalar(connection, "SELECT array_agg(kind ORDER BY submission_id) FROM submissions")
    assert kinds == ["observations"] * 3 + ["identifications"]


def test_an_end_is_trimmed_only_if_the_rest_passes(cli, connection, tmp_path):
    """Three bodies move on true orbits. A night has two visits, or with a half, one."""
    arcs = [[0.5, 1.5, 3, 6, 11.5], [0.5, 1, 2, 3.5], [0.5, 3.5, 6.5, 11.5]]
    rng = np.random.default_rng(3)
    bodies = draw_bodies(rng, Patch(60, 20, 2, 61000), {"main-belt": len(arcs)})
    bodies["h_mag"] = 14
    rows = []
    for k, days in enumerate(arcs, 1):
        for day in days:
            visits = survey.nightly_visits([61000 + int(day)], "F51")
            seen = survey.observe_bodies(rng, bodies[k - 1 : k], visits)[: 1 if day % 1 else 2]
            places = seen[["mjd_utc", "ra_deg", "dec_deg"]].tolist()
            rows += [f"{k}-{day}-{n},{t},{a},{d},F51" for n, (t, a, d) in enumerate(places)]
    (tmp_path / "in").write_text(text("obs_id,mjd_utc,ra_deg,dec_deg,station", *rows))
    cli("ingest", tmp_path / "in")
    for k in (1, 2, 3):
        link_by_hand(connection, k, f"obs_id LIKE '{k}-%'")
    assert "3 linkages with a single detection at each end" in cli(*JSON).err
    outcome = cli(*JSON, "--trim-ends")
    assert "linkage 1: trimmed the single detection '1-11.5-0'" in outcome.err
    assert outcome.err.count("trimmed") == 1 and "2 linkages that would break" in outcome.err
    (link,) = links(outcome)
    assert len(link["trksubs"]) == 4
    true = elements_of(bodies["state"], bodies["epoch_mjd_tdb"])[0]
    assert link["orbit"]["inclination"] == pytest.approx(true["i_deg"], abs=1)
    assert scalar(connection, "SELECT count(*) FROM submitted_observations") == 6
    assert "1 linkage exported before" in cli(*JSON, "--trim-ends").err
