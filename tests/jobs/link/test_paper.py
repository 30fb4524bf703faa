"""The paper's search clusters the arrows that the table holds, a partition at a time."""

import pytest

from heliolinc_db.jobs.link.arrows import StoredArrows
from heliolinc_db.simulation import survey
from tests.skies import NIGHTS, partition, rows, simulate, value

N_BODIES = 12
# Each night's arrows move by their own few degrees, so those of one body no longer meet.
SCATTER = """
    UPDATE arrows a SET dec_deg = a.dec_deg + (t.night - 60990) FROM tracklets t
    WHERE t.tracklet_id = a.tracklet_id AND hypothesis_id > 0
"""
STORED_TWICE = """
    SELECT count(*) - count(DISTINCT (tracklet_id, hypothesis_id)) FROM arrows
    WHERE hypothesis_id > 0
"""


@pytest.fixture(scope="module")
def sky():
    return simulate(N_BODIES, survey.nightly_visits(NIGHTS[:3], per_night=3), false_per_visit=0)


@pytest.fixture
def link(cli, tmp_path):
    def link(sky, name, *options, **where):
        cli("ingest", sky.write(tmp_path / name), **where)
        cli("link", "--preset", "paper", *options, **where)

    return link


def test_the_stored_arrows_are_what_is_clustered(sky, link, cli, url):
    link(sky.on(*NIGHTS[:2]), "first.csv")
    cli("sql", SCATTER)
    link(sky.on(NIGHTS[2]), "third.csv")
    assert sky.found(url) == {} and value(url, STORED_TWICE) == 0
    cli("link", "--preset", "paper", "--all")  # It computes every arrow again.
    assert len(sky.found(url)) == N_BODIES


def test_arrows_that_were_pruned_are_computed_again(sky, link, cli, url):
    link(sky.on(*NIGHTS[:2]), "first.csv")
    cli("sql", "DELETE FROM arrows")
    link(sky.on(NIGHTS[2]), "third.csv")
    assert len(sky.found(url)) == N_BODIES


def test_margins_make_the_partitions_invisible(sky, link, url, new_database, monkeypatch):
    whole = new_database()
    link(sky, "sky.csv", db=whole)
    read, seen = StoredArrows.partitions, []

    def watched(*arguments):
        for arrows, is_own in read(*arguments):
            seen.append((is_own.sum(), len(is_own)))
            yield arrows, is_own

    monkeypatch.setattr(StoredArrows, "partitions", watched)
    monkeypatch.setattr(
        "heliolinc_db.store.core.partitions._edges",
        lambda *_: edges_between_arrows(whole),
    )
    link(sky, "sky.csv")
    clusters = (
        "SELECT n_observations, reason, round(ra_deg::numeric, 6) FROM clusters ORDER BY 3, 1"
    )
    assert partition(url) == partition(whole) and rows(url, clusters) == rows(whole, clusters)
    n_own, n_read = map(sum, zip(*seen, strict=True))
    assert n_own == 5 * 3 * N_BODIES < n_read / 2


def edges_between_arrows(url):
    """Edges of leaves that part the arrows of some bodies."""
    pixels = rows(url, "SELECT healpix FROM arrows WHERE hypothesis_id = 3 ORDER BY 1")
    return [0, *sorted({pixel for (pixel,) in pixels[4::7]}), 12 * 4**15]
