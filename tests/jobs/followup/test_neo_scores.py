"""One-night NEO scores."""

import sys

import pytest

import heliolinc_db
from tests.skies import NIGHTS, rows, simulate, value


def test_neos_outscore_the_belt_until_they_are_linked(cli, url, tmp_path):
    pytest.importorskip("digest2")
    sky = simulate({"main-belt": 4, "neo": 2}, false_per_visit=0)
    cli("ingest", sky.on(NIGHTS[0]).write(tmp_path / "first.obs"))
    listed = cli("neo-scores", "--nights", "1").out
    scored = rows(url, "SELECT ra_deg, dec_deg, neo_score FROM neo_scores ORDER BY neo_score")
    seen = sky.on(NIGHTS[0]).detections
    nearest = [
        (abs(seen["ra_deg"] - ra) + abs(seen["dec_deg"] - dec)).argmin() for ra, dec, _ in scored
    ]
    scores = [score for *_, score in scored]
    assert set(seen["body"][nearest[-2:]]) == {4, 5} and scores[0] < 20 and scores[-1] > 65
    assert len(listed.splitlines()) - 2 == sum(score >= 65 for score in scores)
    assert "scoring" not in cli("neo-scores").err
    with heliolinc_db.connect(url) as client:
        assert list(client.neo_scores()["neo_score"]) == pytest.approx(scores[::-1])
        ours = client.neo_scores()["tracklet_neo_probability"]
        assert ours[0] > 0.5 and ours[-1] < 0.05

    cli("ingest", sky.on(*NIGHTS[1:3]).write(tmp_path / "more.obs")), cli("link")
    assert value(url, "SELECT count(*) FROM neo_scores") == 0
    value(url, "SELECT withdraw_file(1)"), cli("link")
    assert value(url, "SELECT count(*) FROM tracklet_scores") == 0


def test_without_the_extra_the_message_names_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "digest2", None)
    outcome = cli("neo-scores", check=False)
    assert outcome.status and "heliolinc-db[digest2]" in outcome.err
