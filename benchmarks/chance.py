"""Measure the factor by which linkages prove false more often than their plain odds say.

    python benchmarks/chance.py [--bodies N] [--seed N]

It links a crowded sky of seldom-seen bodies in memory, three times. First the errors of positions
and magnitudes are just as the odds assume, with long tails. Then they are Gaussian, and magnitudes
are steady. Then they are also smaller than is assumed, as calibration lets them be.
"""

import argparse
from dataclasses import replace

import numpy as np
from in_memory import region_of

from heliolinc_db.linking.odds.chance import CALIBRATION
from heliolinc_db.linking.odds.magnitudes import ODD_SHARE
from heliolinc_db.linking.pipeline import Pipeline
from heliolinc_db.linking.preset import load_preset
from heliolinc_db.linking.region.errors import AS_STATED
from heliolinc_db.linking.select.validation import NO_VETOES
from heliolinc_db.orbits.fit import OUTLIER_CHI2, robust_cost
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import draw_bodies, opposition

NIGHTS = range(60988, 61010, 2)
SEEN_SHARE = 0.14  # of nights
SIGMA_ARCSEC = 0.3
CASES = {"as assumed": (True, 1.0), "Gaussian": (False, 1.0), "and overstated": (False, 1.5)}


def observed(rng, n_bodies, long_tails, overstated):
    bodies = draw_bodies(rng, opposition(60999, 6.0), {"main-belt": n_bodies})
    visits = survey.nightly_visits(NIGHTS, sigma_arcsec=1e-6, per_night=3, gap_minutes=15)
    seen = survey.observe_bodies(rng, bodies, visits).reshape(-1, 3)
    seen = seen[rng.random(len(seen)) < SEEN_SHARE]
    chi2 = np.arange(0.005, OUTLIER_CHI2, 0.01)
    density = np.exp(-np.array([robust_cost(x) if long_tails else x for x in chi2]) / 2)
    miss = np.sqrt(rng.choice(chi2, seen.shape, p=density / density.sum())) * SIGMA_ARCSEC / 3600
    miss = miss * np.exp(2j * np.pi * rng.random(seen.shape))
    seen["ra_deg"] += miss.real / np.cos(np.radians(seen["dec_deg"]))
    seen["dec_deg"] += miss.imag
    if long_tails:
        seen["mag"] += rng.normal(0, AS_STATED["mag_floor"], (len(seen), 1))
        odd = rng.random(len(seen)) < ODD_SHARE
        seen["mag"][odd] = rng.permutation(seen["mag"])[odd]
    seen["sigma_arcsec"] = SIGMA_ARCSEC * overstated
    return seen.ravel()


def linked(detections):
    """Each linkage's chance, and whether it is impure."""
    region, body = region_of(detections, named=True)
    preset = load_preset("default")
    pipeline = Pipeline(
        region, replace(preset, search=preset.search[:2], max_chance=0.7), NO_VETOES
    )
    pipeline.search_until(len(body))
    pipeline.finish()
    groups = pipeline.linkage_set.current.groups
    is_other = body[groups.rows] != np.repeat(body[groups.first_rows], groups.sizes)
    return pipeline.linkage_set.current["chance"], groups.count_of(is_other) > 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bodies", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    factors = np.geomspace(0.1, 30, 200)
    for name, case in CASES.items():
        rng = np.random.default_rng(arguments.seed)
        chance, is_impure = linked(observed(rng, arguments.bodies, *case))
        odds = factors[:, None] * chance / (1 - chance) / CALIBRATION
        factor = np.interp(is_impure.sum(), (odds / (1 + odds)).sum(axis=1), factors)
        print(
            f"{name}: {len(chance):,} linkages, "
            f"{is_impure.sum()} impure, sum of chance {chance.sum():.1f}, factor {factor:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
