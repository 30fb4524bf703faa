"""Which light curves are outbursts, and what becomes of the alerts of merged linkages."""

import numpy as np
import pytest

from heliolinc_db.jobs.alerts.findings import Finding, changes_much
from heliolinc_db.jobs.alerts.outbursts import _nights_needed, sudden_rises
from heliolinc_db.jobs.alerts.raising import _drafts
from heliolinc_db.store.linkages.alerts import Alert, Standing
from tests.skies import NIGHTS, rows, simulate


@pytest.mark.parametrize(
    ("nights", "lasting", "onset"),
    [
        ([20, 20.3, 19.8, 17, 17.2, 17.5], 3, 3),
        ([20, 20.3, 19.8, 17], 1, 3),
        ([20, 20.3, 19.8, 17, 20, 20], 2, None),  # a blend
        ([22, 20, 20, 20], 1, None),  # one faint night
        ([20, 19.5, 19, 18.5, 18, 17.5, 17], 1, None),  # a comet on its way in
        ([20, 18.6, 20, 18.7, 20, 18.4], 1, None),  # an elongated body
    ],
)
def test_an_outburst_is_sudden_and_lasts(nights, lasting, onset):
    mjd = np.repeat(np.arange(len(nights)), 2) + np.tile([0, 0.02], len(nights))
    mag = np.repeat(np.array(nights, float), 2)
    body = np.repeat([0, 1], len(mjd))  # One light curve's end is no part of the next one's start.
    rises = sudden_rises(body, np.tile(mjd, 2), np.append(mag, mag - 5))
    found = rises[rises["n_nights"] >= lasting][["body", "to_mjd_utc"]].tolist()
    assert found == ([] if onset is None else [(0, onset), (1, onset)])


def test_blends_lengthen_the_run_that_an_outburst_needs():
    seen = np.zeros(10_000, [("linkage_id", "i8"), ("mjd_utc", "f8"), ("mag", "f4")])
    seen["linkage_id"], seen["mjd_utc"] = np.divmod(np.arange(len(seen)), 10)
    assert _nights_needed(seen, 400_000) == 1
    seen["mag"] -= 3 * (np.random.default_rng(0).random(len(seen)) < 0.03)
    assert _nights_needed(seen, 400_000) == 5  # 400,000 x 0.03^5 = 0.01


def test_an_outburst_is_raised_once(cli, url, tmp_path):
    sky = simulate(3, false_per_visit=0)
    seen = sky.detections
    seen["mag"] -= 3 * ((seen["body"] == 1) & (seen["mjd_utc"] > NIGHTS[2]))
    for name, nights in (("a.csv", NIGHTS[:3]), ("b.csv", NIGHTS[3:])):
        cli("ingest", sky.on(*nights).write(tmp_path / name))
        cli("link")
    query = (
        "SELECT kind, linkage_id, run_id, message ~ 'brightened by (2.[6-9]|3.[0-4])' FROM alerts"
    )
    assert rows(url, query) == [("outburst", sky.found(url)[1], 1, True)]


def standing(alert_id, linkage_id, heir_id):
    alert = Alert(alert_id, 1, "neo", linkage_id, None, "", 1.0, None, None, None, None)
    return Standing(alert, ("linkage_id", heir_id), 0.0, "")


def test_a_merged_body_is_left_with_one_alert():
    finding = Finding("neo", ("linkage_id", 1), "linkage 1 is a new NEO", True, 1.0)
    both = _drafts(finding, [standing(5, 2, 1), standing(4, 1, 1)])
    assert [(one.kind, one.replaces_alert_id) for one in both] == [("withdrawal", 5)]
    (moved,) = _drafts(finding, [standing(5, 2, 1)])
    assert (moved.kind, moved.body, moved.replaces_alert_id) == ("neo", ("linkage_id", 1), 5)


@pytest.mark.parametrize(
    ("probability", "from_mjd_utc", "radius_km", "is_news"),
    [(0.2, 10.5, None, False), (0.5, 10.5, None, True), (0.003, 10.5, None, True),
     (0.05, 11.1, None, True), (0.05, 10.5, 900.0, True)],
)  # fmt: skip
def test_an_impact_is_raised_again_if_it_changes_much(
    probability, from_mjd_utc, radius_km, is_news
):
    alert = Alert(1, 1, "impact", 1, None, "", 0.05, 10.0, 11.0, None, None)
    numbers = probability, from_mjd_utc, from_mjd_utc + 0.1, radius_km
    assert changes_much(alert, Finding("impact", alert.body, "", True, *numbers)) == is_news
