"""Bodies seen in two apparitions, and the poor catalogue orbits that one of those gives."""

import numpy as np

from heliolinc_db.formats.tables.dates import mjd_to_date
from heliolinc_db.known import lost
from heliolinc_db.known.identification import BODY, Arcs, identify
from heliolinc_db.known.orbits import LISTED
from heliolinc_db.orbits.astrometry import ASTROMETRY
from heliolinc_db.orbits.elements import element_sigmas, elements_of
from heliolinc_db.orbits.propagate import observe, propagate
from heliolinc_db.orbits.ranging.population import densities
from heliolinc_db.orbits.satellites import planet_states
from heliolinc_db.orbits.solution import Fitter
from heliolinc_db.ragged import joined, starts_of
from heliolinc_db.simulation.bodies import opposition
from heliolinc_db.sky.constants import ARCSEC, DEGREE, GM_SUN
from heliolinc_db.sky.directions import ECLIPTIC_POLE
from heliolinc_db.sky.photometry import v_minus_h_each
from heliolinc_db.sky.planets import earth_states, planets_between
from heliolinc_db.workers import Workers
from tests.catalogs import orbit_line

FIRST_MJD, CATALOGUE_MJD = 57000.0, 61000.0
H_MAGS = (16.0, 19.0)
SIGMA_RAD = 0.15 * ARCSEC


def planets():
    return planets_between(FIRST_MJD - 100, CATALOGUE_MJD + 700)


def crowd(rng, radius_deg, count=None):
    """The states and H of the belt's bodies in a patch: all that our population has, or so many."""
    earth = earth_states(planets(), np.array([FIRST_MJD]))[0, :3]
    n_tries = 200_000 + 30 * (count or 0)
    ranges = rng.uniform(0.8, 2.6, n_tries)
    x = earth + opposition(FIRST_MJD, radius_deg).directions(rng, n_tries) * ranges[:, None]
    r = np.linalg.norm(x, axis=1, keepdims=True)
    east = np.cross(ECLIPTIC_POLE, x / r)
    z = rng.normal(size=(n_tries, 3))
    states = np.hstack([x, np.sqrt(GM_SUN / r) * (east + 0.15 * z)])
    h_mag = rng.uniform(*H_MAGS, n_tries)
    tried = np.exp(-np.vecdot(z, z) / 2) / (2 * np.pi * 0.15**2 * GM_SUN / r[:, 0]) ** 1.5
    tried /= np.pi * (radius_deg * DEGREE * ranges) ** 2 * 1.8 * np.ptp(H_MAGS)
    weights = densities(states, h_mag, planet_states(planets(), FIRST_MJD)[0]) / tried
    chosen = rng.choice(n_tries, count or round(weights.mean()), False, weights / weights.sum())
    return states[chosen], h_mag[chosen]


def oppositions(states, after_mjd):
    """The first date after each of these when the body is furthest from the Sun on the sky."""
    dates = after_mjd[:, None] + np.arange(0, 560, 20.0)
    which = np.repeat(np.arange(len(states)), dates.shape[1])
    x = propagate(planets(), states, FIRST_MJD, dates.ravel(), which)[0][:, :3]
    earth = earth_states(planets(), dates.ravel())[:, :3]
    facing = np.vecdot(x, earth) / np.linalg.norm(x, axis=1)
    return dates[np.arange(len(states)), facing.reshape(dates.shape).argmax(axis=1)]


def fitted_arcs(rng, states, h_mag, first_mjd, days, n_nights):
    """Each is seen three times on its first night, its last, and nights between at random.

    Returns the least-squares orbits of those that have one, and which those are.
    """
    table = planets()
    bodies, parts, which = np.zeros(len(states), BODY), [], []
    for k, state in enumerate(states):
        nights = [0, *np.sort(rng.integers(1, days[k], n_nights[k] - 2)), days[k]]
        seen = np.zeros(3 * len(nights), ASTROMETRY)
        seen["mjd_tdb"] = times = np.add.outer(nights, [0.4, 0.42, 0.44]).ravel() + first_mjd[k]
        seen["observer"] = earth_states(table, times)[:, :3]
        epoch = times.mean()
        true = propagate(table, state[None], FIRST_MJD, epoch)[0]
        lines = observe(table, true, epoch, times, seen["observer"], np.zeros(len(seen), int))[0]
        lines /= np.linalg.norm(lines, axis=1, keepdims=True)
        lines += rng.normal(0, SIGMA_RAD, lines.shape)
        seen["direction"] = lines / np.linalg.norm(lines, axis=1, keepdims=True)
        seen["sigma_east"] = seen["sigma_north"] = SIGMA_RAD
        fit = Fitter(seen, table).fit(np.arange(len(seen)), epoch, true[0])
        if fit and elements_of(fit.state[None], epoch)["e"][0] < 0.8:
            places = np.array([true[0, :3], fit.state[:3]])
            dimming = v_minus_h_each(places, places - seen["observer"][len(seen) // 2])
            h = h_mag[k] + dimming[0] - dimming[1] + rng.normal(0, 0.3)
            bodies[k] = epoch, fit.state, fit.covariance, h, 0
            parts.append(seen), which.append(k)
    sizes = np.array([len(seen) for seen in parts])
    return Arcs(bodies[which], np.concatenate(parts), starts_of(sizes)), np.array(which)


def as_listed(arcs):
    """LISTED orbits, rounded as in MPCORB.DAT, with U by the MPC's formula for the runoff."""
    bodies = arcs.bodies
    states = propagate(planets(), bodies["state"], bodies["epoch_mjd_tdb"], CATALOGUE_MJD)[0]
    elements = elements_of(states, CATALOGUE_MJD)
    listed = np.zeros(len(bodies), LISTED)
    for name, column, decimals in (
        ("q", "q_au", 7), ("e", "e", 7), ("i", "i_deg", 5), ("node", "node_deg", 5),
        ("argperi", "argperi_deg", 5), ("peri_time", "peri_mjd_tdb", 4),
    ):  # fmt: skip
        listed[name] = elements[column].round(decimals)
    a_au = elements["a_au"]
    sigma_motion = 1.5 * element_sigmas(bodies["state"], bodies["covariance"])["a_au"] / a_au
    runoff_arcsec = 3 * sigma_motion * np.sqrt(GM_SUN / a_au**3) * 3652.5 / ARCSEC
    listed["u_param"] = np.clip(np.log(runoff_arcsec) // (np.log(648_000) / 9) + 1, 0, 9)
    dates = np.floor(arcs.astrometry["mjd_tdb"])
    listed["last_obs_mjd"] = dates[arcs.starts[1:] - 1]
    listed["arc_length_total"] = listed["last_obs_mjd"] - dates[arcs.starts[:-1]]
    listed["epoch_mjd"], listed["nopp"], listed["h"] = CATALOGUE_MJD, 1, bodies["h_mag"].round(1)
    return listed


def two_apparitions(rng, states, h_mag, is_lost, is_found, lost_days, found_days):
    """The catalogue and our arcs, 1 to 9 years later; and the body that each of them is."""

    def arcs(chosen, first_mjd, limits):
        days = np.exp(rng.uniform(*np.log(limits), chosen.sum())).round().astype(int)
        n_nights = np.minimum(rng.integers(3, 6, len(days)), days + 1)
        made, which = fitted_arcs(rng, states[chosen], h_mag[chosen], first_mjd, days, n_nights)
        return made, np.flatnonzero(chosen)[which]

    early, lost_bodies = arcs(is_lost, FIRST_MJD + rng.integers(-30, 10, is_lost.sum()), lost_days)
    later = oppositions(states[is_found], FIRST_MJD + rng.integers(300, 3000, is_found.sum()))
    found, found_bodies = arcs(is_found, later + rng.integers(-40, 30, len(later)), found_days)
    return as_listed(early), found, np.append(lost_bodies, found_bodies)


def identified(listed, found, body):
    """How many bodies are in both, the JOINTs that are proposed, and which of those are true."""
    with Workers(1) as workers:
        anew = lost.observed_anew(planets(), listed, workers)
        arcs = Arcs(
            np.concatenate([anew.bodies, found.bodies]),
            joined([anew.astrometry, found.astrometry], ASTROMETRY),
            np.append(anew.starts, anew.starts[-1] + found.starts[1:]),
        )
        pairs, _ = lost.likely_pairs(planets(), arcs.bodies, len(listed), workers)
        joints = identify(planets(), arcs, pairs, workers)
    return len(body) - len(set(body)), joints, body[joints["first"]] == body[joints["second"]]


def mpcorb_lines(listed, names):
    lines = []
    for row, name in zip(listed, names, strict=True):
        a_au = row["q"] / (1 - row["e"])
        mean_deg = np.degrees(np.sqrt(GM_SUN / a_au**3) * (CATALOGUE_MJD - row["peri_time"])) % 360
        angles = {"mean": mean_deg, "peri": row["argperi"], "node": row["node"], "i": row["i"]}
        arc = {"nopp": 1, "arc": f"{row['arc_length_total']:4.0f} days", "u": row["u_param"]}
        last = f"{mjd_to_date(row['last_obs_mjd']):%Y%m%d}"
        size = {"e": row["e"], "a": a_au, "h": row["h"]}
        lines.append(orbit_line(name, epoch=int(CATALOGUE_MJD), last=last, **angles, **size, **arc))
    return lines
