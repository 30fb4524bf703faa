"""Gathering, against the truth and against one joint Gaussian."""

import numpy as np
import pytest

from heliolinc_db.linking.extend.gather import gather, match_nights
from heliolinc_db.linking.extend.gathering import HIT, Access, Kalman
from heliolinc_db.linking.extend.matches import _absorb, _surprise
from heliolinc_db.linking.extend.nights import enough_nights


def gathered(belt, number, access, n_nights=3):
    scratch = belt.fitted(number, n_nights)
    verdict = scratch.evidence.verdict.view(np.recarray)[0]
    gathering = scratch.gathering
    gather(scratch.fit, verdict, belt.index, belt.epoch - 9, belt.epoch + 20, access, gathering)
    return sorted(gathering.matched_rows[: gathering.counts["rows"][0]])


def test_three_nights_gather_all_the_other_rows_of_their_body_and_no_others(belt):
    access = Access(free=True, others=False, own=False, owner=0)
    for number in range(2):
        expected = np.flatnonzero((belt.body == number) & (belt.night >= 3))
        assert gathered(belt, number, access) == list(expected)


@pytest.mark.parametrize(
    ("whose", "nights"), [("free", [3]), ("own", [4]), ("others", range(5, 99))]
)
def test_only_the_rows_that_access_allows_are_gathered(belt, whose, nights):
    belt.region.owner[belt.night == 4] = 7
    belt.region.owner[belt.night > 4] = 8
    access = Access(free=False, others=False, own=False, owner=7)._replace(**{whose: True})
    expected = np.flatnonzero((belt.body == 0) & np.isin(belt.night, nights))
    assert gathered(belt, 0, access) == list(expected)


def test_a_vague_orbit_matches_through_its_areas_what_it_does_night_by_night(belt):
    access = Access(free=True, others=False, own=False, owner=0)
    scratch = belt.fitted(0, n_nights=2)
    verdict, gathering = scratch.evidence.verdict.view(np.recarray)[0], scratch.gathering
    match_nights(scratch.fit, verdict, belt.index, belt.index.station_nights, access, gathering)
    expected = sorted(gathering.matched_rows[: gathering.counts["rows"][0]])
    assert gathered(belt, 0, access, n_nights=2) == expected and len(expected) > 10


@pytest.mark.parametrize("count", [1, 2, 5])
def test_the_filter_gives_the_likelihood_of_all_hits_together(count):
    rng = np.random.default_rng(count)
    root = rng.normal(size=(4, 4))
    hits = np.zeros(count, HIT).view(np.recarray)
    hits.days, hits.east, hits.north = rng.normal(size=(3, count))
    hits.variance = rng.uniform(0.1, 1, count)
    design = np.vstack([np.kron([1, days], np.eye(2)) for days in hits.days])
    joint = design @ root @ root.T @ design.T + np.diag(np.repeat(hits.variance, 2))
    residuals = np.column_stack([hits.east, hits.north]).ravel()
    state = Kalman(np.zeros(4), root @ root.T, np.zeros(4))
    steps = []
    for hit in hits:
        steps.append(_surprise(state, hit))
        _absorb(state, hit)
    chi2, determinants = np.transpose(steps)
    assert chi2.sum() == pytest.approx(residuals @ np.linalg.solve(joint, residuals))
    assert determinants.prod() == pytest.approx(np.linalg.det(joint))


@pytest.mark.parametrize(
    ("n_nights", "n_tracklet_nights", "log_odds", "chance", "enough"),
    [
        (3, 3, 0, 0.4, True),
        (4, 2, 0, 0.4, False),
        (4, 2, 8, 0.01, True),
        (2, 2, 50, 0, False),
        (3, 2, 0, 0, False),
        (3, 2, 50, 0, True),
        (3, 0, 50, 0, False),
        (4, 0, 50, 0, True),
        (9, 0, 50, 0.1, False),
    ],
)
def test_with_few_tracklets_the_odds_decide(n_nights, n_tracklet_nights, log_odds, chance, enough):
    counted = {"n_nights": n_nights, "n_tracklet_nights": n_tracklet_nights}
    assert enough_nights({**counted, "log_odds": log_odds, "chance": chance}) == enough


def test_it_needs_no_magnitudes(belt):
    belt.index.astrometry["v_mag"] = np.nan
    access = Access(free=True, others=False, own=False, owner=0)
    assert gathered(belt, 0, access) == list(np.flatnonzero((belt.body == 0) & (belt.night >= 3)))
