"""The report in Chromium."""

import numpy as np
import pytest

from heliolinc_db.jobs import report as report_job
from heliolinc_db.jobs.demo import NIGHTS
from heliolinc_db.report import cards
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import draw_bodies, opposition
from heliolinc_db.simulation.files import write_detections
from heliolinc_db.store.core.connection import scalar
from tests.report.browser import CHROMIUM, browser

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH")
MARKUP = '</script><img src=x onerror="1"><!--$title &amp;'
IS_OPEN = "document.querySelector('dialog').open"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with browser(tmp_path_factory.mktemp("profile")) as page:
        yield page
        assert page.errors == []


@pytest.fixture
def open_report(page, cli, demo_url, tmp_path, monkeypatch):
    monkeypatch.setattr(cards, "_BLOCK_CARDS", 40)

    def open_it(*words, address=""):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.html"
        outcome = cli("report", "--output", path, *words, db=demo_url)
        page.open(path.as_uri() + address)
        return outcome

    return open_it


def card_behind(page, link):
    """The title, the fields, and the heights of the dots in each plot."""
    page.click(link)
    page.wait_for(IS_OPEN)
    (title,) = page.texts("dialog h3")
    fields = dict(zip(page.texts("dialog dt"), page.texts("dialog dd"), strict=True))
    plots = page.value(
        "[...document.querySelectorAll('dialog g')].map((plot) =>"
        " [...plot.querySelectorAll('circle')].map((dot) => dot.cy.baseVal.value))"
    )
    page.click("dialog button")
    page.wait_for(f"!{IS_OPEN} && !location.hash")
    return title, fields, plots


def test_an_id_in_each_table_opens_its_card(page, open_report, cli, demo_url, linked, tmp_path):
    rng = np.random.default_rng(3)
    bodies = draw_bodies(rng, opposition(NIGHTS[-1], 1.0), {"main-belt": 5})
    visits = survey.nightly_visits([NIGHTS[-1] + 1, NIGHTS[-1] + 3], per_night=3)
    write_detections(tmp_path / "new.csv", survey.observe_bodies(rng, bodies, visits), 10**6)
    cli("ingest", tmp_path / "new.csv", db=demo_url)
    cli("link", db=demo_url)
    tracklet = scalar(
        linked,
        "INSERT INTO alerts (run_id, kind, tracklet_id, message, probability, to_mjd_utc)"
        " SELECT 2, 'impact', min(tracklet_id), 'it may hit', 0.5, 61020 FROM tracklets"
        " RETURNING tracklet_id",
    )
    query = """
        SELECT dec_deg, residual_ra_arcsec, mag FROM (
            SELECT linkage_id, mjd_utc, dec_deg, residual_ra_arcsec, mag FROM linkage_observations
            UNION ALL SELECT candidate_id, mjd_utc, dec_deg, residual_ra_arcsec, mag
            FROM candidate_observations) o WHERE linkage_id = %s ORDER BY mjd_utc"""
    # The first run has no candidates, and the second no linkages, so other ids are outside each.
    for run, tables in ((1, "alerts new-neos targets linkages"), (2, "alerts targets candidates")):
        open_report("--run", run)
        assert page.value("document.querySelectorAll('table:has(td)').length") == len(
            tables.split()
        )
        for table in tables.split():
            link = f"#{table} tbody tr:last-child a"
            number = int(page.texts(link)[0])
            title, fields, (track, residuals, curve) = card_behind(page, link)
            assert title == f"{'Candidate' if number > 10**9 else 'Linkage'} {number}"
            stored = np.array(linked.execute(query, [number]).fetchall())
            assert fields["arc"].startswith(f"{len(stored)} observations")
            drawn = -np.array(track[1:]), -np.array(residuals[::2]), curve  # The first is a halo.
            for heights, values in zip(drawn, stored.T, strict=True):
                assert np.corrcoef(heights, values)[0, 1] > 0.97
    title, fields, plots = card_behind(page, "#alerts a")
    assert (
        title == f"Tracklet {tracklet}" and "it may hit" in fields.values() and len(plots[2]) == 2
    )
    assert fields["station"] == "X05"


def test_the_table_sorts_and_filters_and_names_stay_text(page, open_report, linked):
    linked.execute("UPDATE observations SET trksub = %s, band = '<b>'", [MARKUP])
    linked.execute("UPDATE linkages SET known_object = %s", [MARKUP])
    open_report()
    assert page.texts("#linkages td").count(MARKUP) == 50
    page.click("#linkages th:nth-child(10) button")
    by_q = [k for (k,) in linked.execute("SELECT linkage_id::text FROM orbits ORDER BY q_au")]
    assert page.texts("#linkages a")[:5] == by_q[:5]
    page.click("#linkages .next")
    assert page.texts("#linkages span") == [f"26 to 50 of {len(by_q)}"]
    page.type("#linkages input", "unbound")
    _, fields, _ = card_behind(page, "#linkages a")
    assert fields["class"] == "hyperbolic" and fields["object"] == fields["tracklets"] == MARKUP
    assert page.value("document.querySelectorAll('img, dialog b').length") == 0


def test_a_card_opens_by_its_address_and_says_what_it_lacks(page, open_report, monkeypatch):
    monkeypatch.setattr(report_job, "MOST_OBSERVATIONS", 0)
    assert "has no plots for 300 cards" in open_report(address="#linkage-7").err
    page.wait_for(IS_OPEN)
    assert "show 7 --picture" in page.texts("dialog article")[0] and "node" in page.texts(
        "dialog dt"
    )
    page.value("location.hash = 'linkage-9999'")
    page.wait_for("document.querySelector('dialog h3').textContent.includes('no linkage 9999')")
