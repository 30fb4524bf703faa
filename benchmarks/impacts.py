"""Whether the probabilities of impact and the sigmas of `link` are true.

    python benchmarks/impacts.py [--bodies N] [--nights N] [--seed N]

Bodies are aimed evenly at a disc of three times the radius within which the Earth captures them, so
one in nine hits. Each is seen twice a night, one to three weeks before. As many ordinary bodies are
seen with them. The exit status is 1 if the probabilities miss the number that hit by three sigmas.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

import heliolinc_db
from heliolinc_db.orbits.approaches import impact_times
from heliolinc_db.orbits.elements import elements_of
from heliolinc_db.orbits.propagate import propagate
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import BODY, BodyArray, draw_bodies, opposition
from heliolinc_db.simulation.files import write_detections
from heliolinc_db.sky.constants import EARTH_RADIUS_AU, KM_PER_S
from heliolinc_db.sky.photometry import v_minus_h_each
from heliolinc_db.sky.planets import earth_states, planets_between

LAST_NIGHT = 61000
PLANETS = planets_between(LAST_NIGHT - 60, LAST_NIGHT + 60)
_FOUND = """
    SELECT DISTINCT ON (linkage_id) linkage_id, ra_deg, impact_probability, epoch_mjd_tdb,
           q_au, e, i_deg, sigma_q_au, sigma_e, sigma_i_deg
    FROM orbits JOIN linkage_observations USING (linkage_id)
    UNION ALL
    SELECT DISTINCT ON (candidate_id) candidate_id, ra_deg, impact_probability, NULL::float8,
           NULL::float8, NULL::float8, NULL::float8, NULL::float8, NULL::float8, NULL::float8
    FROM candidates JOIN candidate_observations USING (candidate_id)
"""


def aimed_bodies(rng: np.random.Generator, count: int) -> BodyArray:
    """They come from the night side, and start 0.005 au from the Earth."""
    times = LAST_NIGHT + rng.uniform(7, 21, count)
    earth = earth_states(PLANETS, times)
    outward = earth[:, :3] + rng.normal(0, 0.4, (count, 3))
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    aside = np.cross(outward, rng.normal(size=(count, 3)))
    speed_km_per_s = rng.uniform(5, 20, (count, 1))
    capture_au = EARTH_RADIUS_AU * np.hypot(1, 11.2 / speed_km_per_s)
    aside *= 3 * capture_au * rng.random((count, 1)) ** 0.5 / np.linalg.norm(aside, axis=1)[:, None]
    states = earth + np.hstack([0.005 * outward + aside, -speed_km_per_s * KM_PER_S * outward])
    bodies = np.zeros(count, BODY)
    bodies["epoch_mjd_tdb"] = LAST_NIGHT
    bodies["state"] = propagate(PLANETS, states, times, LAST_NIGHT)[0]
    places = bodies["state"][:, :3]
    lines = places - earth_states(PLANETS, bodies["epoch_mjd_tdb"].copy())[:, :3]
    bodies["h_mag"] = rng.uniform(20, 23, count) - v_minus_h_each(places, lines)
    return bodies


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bodies", type=int, default=180)
    parser.add_argument("--nights", type=int, default=3)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    kinds = dict.fromkeys(("main-belt", "neo", "trojan", "tno"), arguments.bodies // 4)
    ordinary = draw_bodies(rng, opposition(LAST_NIGHT, 20), kinds)
    bodies = np.concatenate([aimed_bodies(rng, arguments.bodies), ordinary])
    visits = survey.nightly_visits(LAST_NIGHT - 2 * np.arange(arguments.nights), sigma_arcsec=0.2)
    seen = survey.observe_bodies(rng, bodies, visits)
    with tempfile.TemporaryDirectory() as folder, heliolinc_db.connect(f"{folder}/db") as db:
        write_detections(Path(folder, "sky.csv"), seen)
        db.ingest(Path(folder, "sky.csv"))
        db.link()
        found = db.query(_FOUND)
    nearest = abs(seen["ra_deg"] - found["ra_deg"].value[:, None]).argmin(axis=1)
    true = bodies[seen["body"][nearest]]
    hits = np.isfinite(impact_times(true["epoch_mjd_tdb"], true["state"], LAST_NIGHT + 30))
    probability = found["impact_probability"].value
    print(
        f"{len(found)} found; {hits.sum()} hit, and the probabilities sum to {sum(probability):.1f}"
    )
    for low, high in ((0, 0.01), (0.01, 0.3), (0.3, 0.9), (0.9, 1.01)):
        own = (low <= probability) & (probability < high)
        due = probability[own].sum()
        print(f"  from {low}: {own.sum()} bodies, {due:.1f} due, {hits[own].sum()} hit")
    linked = found["linkage_id"] < 10**9
    epochs = np.array(found["epoch_mjd_tdb"][linked])
    states = propagate(PLANETS, true["state"][linked], true["epoch_mjd_tdb"][linked], epochs)[0]
    elements = elements_of(states, epochs)
    populations = true["population"][linked]
    for name in ("q_au", "e", "i_deg"):
        sigmas = np.array(found[f"sigma_{name}"][linked])
        errors = abs(np.array(found[name][linked]) - elements[name]) / sigmas
        medians = [
            f"{kind or 'aimed'} {np.median(errors[populations == kind]):.2f}"
            for kind in np.unique(populations)
        ]
        print(f"median error of {name}, in sigmas: {', '.join(medians)}")
    return int(abs(probability.sum() - hits.sum()) > 3 * np.sqrt(max(hits.sum(), 1)))


if __name__ == "__main__":
    sys.exit(main())
