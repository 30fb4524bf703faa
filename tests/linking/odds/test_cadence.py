"""The terms of `chance` that depend on how often an object is seen, against simulated counts."""

from types import SimpleNamespace

import numpy as np
import pytest

from heliolinc_db.linking.odds.cadence import (
    MISSED_SHARE,
    most_sources_a_month,
    sources_a_month,
    stand_in_odds,
)


@pytest.mark.parametrize(("rate", "months"), [(1.5, 6), (10, 3)])
def test_an_objects_own_record_gives_the_rate_at_which_it_is_seen(rate, months):
    rng = np.random.default_rng(0)
    records = [rng.uniform(0, months, n) for n in rng.poisson(rate * months, 500) if n > 2]
    rates = [sources_a_month(len(times), np.ptp(times)) for times in records]
    assert np.mean(rates) == pytest.approx(rate, rel=0.15)


def test_the_chances_of_stand_ins_add_up_to_their_number():
    """One exposure a month, unit errors, and every detection within a chi-square of 6."""
    rng = np.random.default_rng(0)
    exposures, density, gate = 20_000, 0.002, 6.0
    seen = 1 - MISSED_SHARE
    true = rng.chisquare(2, rng.binomial(exposures, seen))
    foreign = rng.uniform(0, gate, rng.poisson(exposures * MISSED_SHARE * density * np.pi * gate))
    context = SimpleNamespace(crowding=density)
    terms = [SimpleNamespace(chi2=chi2, variance=1.0) for chi2 in (*true[true < gate], *foreign)]
    odds = np.array([stand_in_odds(term, context) for term in terms]) / seen
    assert (odds / (1 + odds)).sum() == pytest.approx(len(foreign), rel=0.15)


@pytest.mark.parametrize(("n_detections", "n_visits"), [(1, 1), (1, 2), (2, 2), (2, 5), (3, 2)])
def test_no_efficiency_makes_a_nights_record_likelier_than_its_bound(n_detections, n_visits):
    f = np.linspace(0, 1, 1001)
    likeliest = (f**n_detections * (1 - f) ** max(n_visits - n_detections, 0)).max()
    context = SimpleNamespace(n_visits=n_visits, month_exposures=8.0)
    assert most_sources_a_month(context, n_detections) == pytest.approx(8 * likeliest, rel=1e-4)
