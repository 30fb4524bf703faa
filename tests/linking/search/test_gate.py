"""The gate on pairs of arrows, against least squares and a trial of every pair."""

import itertools

import numpy as np
import pytest

from heliolinc_db.linking.arrows.hypotheses import search_grids
from heliolinc_db.linking.arrows.transform import ARROW, Window, begin_arrow, finish_arrows
from heliolinc_db.linking.preset import load_preset
from heliolinc_db.linking.search import gate
from heliolinc_db.sky.planets import earth_state


def random_arrows(rng):
    arrows = np.zeros(2, ARROW).view(np.recarray)
    arrows.value = rng.normal(0, 2, (2, 6))
    arrows.position_variance, arrows.rate_variance = rng.uniform(0.5, 2, (2, 2))
    return arrows


@pytest.mark.parametrize("seed", range(10))
def test_with_no_freedom_in_the_cell_it_is_the_chi_square_of_the_full_covariance(seed):
    rng = np.random.default_rng(seed)
    a, b = arrows = random_arrows(rng)
    arrows.lag_days = rng.uniform(-3, -1), rng.uniform(1, 3)
    covariance = sum(
        np.diag([one.position_variance, 0])
        + one.rate_variance * np.outer([-one.lag_days, 1], [-one.lag_days, 1])
        for one in arrows
    )
    miss = (a.value - b.value).reshape(2, 3)
    expected = np.sum(miss * np.linalg.solve(covariance, miss))
    assert gate._gate(a, b) == pytest.approx((expected, 0, 0), rel=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_it_finds_the_least_chi_square_in_the_cell(seed):
    rng = np.random.default_rng(seed)
    a, b = arrows = random_arrows(rng)
    arrows.by_gamma[0], arrows.by_gamma_dot[0] = rng.normal(0, 1.5, (2, 6))
    variances = np.repeat([arrows.position_variance.sum(), arrows.rate_variance.sum()], 3)
    changes = (a.by_gamma**2 + a.by_gamma_dot**2).reshape(2, 3).sum(axis=1)
    variances += gate.NONLINEARITY**2 * np.repeat(changes, 3)
    p, q = np.meshgrid(*[np.linspace(-gate.CELL_OVERLAP, gate.CELL_OVERLAP, 241)] * 2)
    miss = a.value - b.value + p[..., None] * a.by_gamma + q[..., None] * a.by_gamma_dot
    chi2 = (miss**2 / variances).sum(axis=-1) + p**2 + q**2
    best = chi2.argmin()
    assert gate._gate(a, b) == pytest.approx((chi2.min(), p.flat[best], q.flat[best]), abs=0.02)


def test_the_tree_keeps_the_true_pairs_that_a_trial_of_every_pair_passes(belt):
    region = belt.region
    chosen = ((belt.night < 2) & (belt.body < 8))[region.tracklets.first_rows]
    tracklets = region.attributables[chosen]
    body = belt.body[region.tracklets.first_rows][chosen]
    cells = search_grids(load_preset("main-belt"))[0].cells
    window = Window(belt.epoch - 1.5, 2.0, 4.0)
    earth = earth_state(region.planets, window.mjd_tdb)
    times = tracklets["mjd_tdb"]
    arrows = np.zeros(len(tracklets), ARROW).view(np.recarray)
    expected = set()
    for cell in cells.view(np.recarray):
        begun = [begin_arrow(one, cell, window, arrows[k]) for k, one in enumerate(tracklets)]
        finish_arrows(tracklets, cell, window, earth, arrows)
        made = {k: arrow for k, arrow in enumerate(arrows) if begun[k] and arrow.exists}
        expected |= {
            (a, b)
            for a, b in itertools.combinations(made, 2)
            if times[b] > times[a] + 1 and gate._gate(made[a], made[b])[0] < gate.GATE_CHI2
        }
    flags = np.full(len(tracklets), gate.NEW | gate.WANTED)
    pairs, capped = gate.gated_pairs(
        tracklets, flags, cells, window, region.planets, region.workers
    )
    found = set(pairs[["first", "second"]].tolist())
    true = {(a, b) for a, b in expected if body[a] == body[b]}
    assert true <= found <= expected and not capped.any()
    assert len(true) >= 0.95 * len(set(body))
