"""Flybys and impactors, integrated about the geocentre by scipy, apart from our own integrator."""

import erfa
import numpy as np
from scipy.integrate import solve_ivp

from heliolinc_db.formats.tables.dates import mjd_to_iso
from heliolinc_db.sky.constants import ARCSEC, AU_KM, MJD_ZERO_JD
from heliolinc_db.sky.directions import ra_dec_deg
from heliolinc_db.sky.stations import terrestrial_to_icrf
from heliolinc_db.sky.timescales import utc_to_tdb

GM_EARTH, GM_MOON, GM_SUN = 398600.4355, 4902.8001, 1.32712440041e11  # km^3/s^2
RADIUS, J2, LIGHT, DAY = 6378.137, 1.08263e-3, 299792.458, 86400.0
SITES = {"500": (0, 0, 0), "G96": (249.21128, 0.845107, 0.533611)}  # the MPC's
SIGMA_ARCSEC = 0.2


class Flyby:
    """`mjd_utc` is the time of perigee, or of impact if the perigee is under the ground."""

    def __init__(self, seed, perigee_km, mjd_utc=61000.3):
        self.rng = rng = np.random.default_rng(seed)
        self.mjd_utc, self.mjd_tdb = mjd_utc, utc_to_tdb([mjd_utc])[0]
        self.pole = erfa.pnm06a(MJD_ZERO_JD, mjd_utc)[2]
        up, ahead = np.linalg.qr(rng.normal(size=(3, 3)))[0].T[:2] * rng.choice([-1, 1], (2, 1))
        excess, r = rng.uniform(4, 20), max(perigee_km, RADIUS)
        if perigee_km < RADIUS:
            r *= 1 - (up @ self.pole) ** 2 / 298.257
        level = np.sqrt(excess**2 + 2 * GM_EARTH / perigee_km) * perigee_km / r
        falling = np.sqrt(max(excess**2 + 2 * GM_EARTH / r - level**2, 0))
        start = np.append(r * up, level * ahead - falling * up)
        self._before, self._after = (
            solve_ivp(self._motion, (0, end), start, "DOP853", dense_output=True, rtol=1e-11).sol
            for end in (-3.5 * DAY, 3.5 * DAY if perigee_km > RADIUS else 1)
        )

    def _earth(self, seconds):
        return erfa.epv00(MJD_ZERO_JD + self.mjd_tdb // 1, self.mjd_tdb % 1 + seconds / DAY)[0]

    def _motion(self, seconds, y):
        x, r = y[:3], np.linalg.norm(y[:3])
        z = x @ self.pole
        bulge = 1.5 * J2 * (RADIUS / r) ** 2 * ((5 * z * z / r**2 - 1) * x - 2 * z * self.pole)
        a = GM_EARTH / r**3 * (bulge - x)
        moon = erfa.moon98(MJD_ZERO_JD, self.mjd_tdb + seconds / DAY)["p"] * AU_KM
        for gm, p in ((GM_MOON, moon), (GM_SUN, -self._earth(seconds)["p"] * AU_KM)):
            a += gm * ((p - x) / np.linalg.norm(p - x) ** 3 - p / np.linalg.norm(p) ** 3)
        return np.append(y[3:], a)

    def _heliocentric_km(self, seconds):
        x = np.array([(self._before if t < 0 else self._after)(t)[:3] for t in seconds])
        return x + self._earth(seconds)["p"] * AU_KM

    def lines(self, name, days, station="G96", clock_s=0.0):
        """A tracklet in PSV, at these days from `mjd_utc`, whose times err by `clock_s`."""
        stated = np.round(np.asarray(days) * DAY)
        seconds = stated + self.rng.normal(0, clock_s, len(stated))
        longitude, cos, sin = SITES[station]
        turn = np.radians(longitude)
        fixed = RADIUS * np.tile([cos * np.cos(turn), cos * np.sin(turn), sin], (len(seconds), 1))
        observer = terrestrial_to_icrf(fixed, self.mjd_utc + seconds / DAY)
        observer += self._earth(seconds)["p"] * AU_KM
        distance = np.zeros(len(seconds))
        for _ in range(3):
            line = self._heliocentric_km(seconds - distance / LIGHT) - observer
            distance = np.linalg.norm(line, axis=1)
        seen = line / distance[:, None] + self.rng.normal(0, SIGMA_ARCSEC * ARCSEC, line.shape)
        return [
            f"{name}|CCD|{station}|{mjd_to_iso(self.mjd_utc + t / DAY)}|{ra:.7f}|{dec:.7f}|0.2|0.2"
            for t, ra, dec in zip(stated, *ra_dec_deg(seen), strict=True)
        ]

    def tracklets(self, name, starts_days, count=4, step_days=0.005, **observing):
        days = np.arange(count) * step_days
        return [
            line
            for k, start in enumerate(starts_days)
            for line in self.lines(f"{name}t{k}", start + days, **observing)
        ]


def write_psv(path, lines):
    header = ["# version=2022", "trkSub|mode|stn|obsTime|ra|dec|rmsRA|rmsDec"]
    path.write_text("\n".join(header + lines) + "\n")
    return path
