"""A small work region with known truth, made without a database."""

from types import SimpleNamespace

import numpy as np
import pytest

from heliolinc_db.linking.extend.grow import AS_IT_IS, MOST_RECORDS, grow_seeds, new_output
from heliolinc_db.linking.extend.membership import new_scratch
from heliolinc_db.linking.extend.seeds import seeds_of_groups
from heliolinc_db.linking.region.observations import STORED, Observations
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.linking.tracklets.attributables import Groups
from heliolinc_db.orbits.astrometry import ASTROMETRY
from heliolinc_db.orbits.propagate import observe
from heliolinc_db.simulation.bodies import draw_bodies, opposition
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.sky.pixels import healpix_of
from heliolinc_db.sky.planets import earth_states, planets_between
from heliolinc_db.workers import Workers

COUNT, EPOCH, SIGMA = 60, 61000.0, 0.15 * ARCSEC
NIGHTS = np.array([-3, 0, 3, *range(5, 17)])


@pytest.fixture
def belt():
    """Main-belt bodies, each with a named tracklet of two points a night, from the geocentre."""
    rng = np.random.default_rng(1)
    planets = planets_between(EPOCH - 30, EPOCH + 30)
    states = draw_bodies(rng, opposition(EPOCH, 1), {"main-belt": COUNT})["state"]
    night, visit, body = np.indices((len(NIGHTS), 2, COUNT)).reshape(3, -1)
    mjd = EPOCH + NIGHTS[night] + 0.03 * visit
    astrometry = np.zeros(len(mjd), ASTROMETRY)
    astrometry["mjd_tdb"] = mjd
    astrometry["observer"] = earth_states(planets, mjd)[:, :3]
    astrometry["sigma_east"] = astrometry["sigma_north"] = SIGMA
    astrometry["v_mag"], astrometry["sigma_mag"] = 20.0, 0.3
    lines, _ = observe(planets, states, EPOCH, mjd, astrometry["observer"], body)
    lines += rng.normal(0, SIGMA, lines.shape) * np.linalg.norm(lines, axis=1, keepdims=True)
    astrometry["direction"] = lines / np.linalg.norm(lines, axis=1, keepdims=True)
    stored = np.zeros(len(mjd), STORED)
    stored["mjd_utc"] = mjd
    stored["healpix"] = healpix_of(astrometry["direction"])
    seen = Observations(stored, astrometry, np.arange(len(NIGHTS) + 1) * 2 * COUNT, night)
    tracklets = Groups(np.arange(0, len(mjd) + 1, 2), np.lexsort((body, night)))
    region = WorkRegion(seen, tracklets, np.ones(len(tracklets), bool), planets, Workers(1))
    index = region.index(np.ones(len(seen), bool))

    def fitted(number, n_nights):
        """The scratch arrays after a fit to one body's first nights."""
        rows = np.flatnonzero((body == number) & (night < n_nights))
        seeds = seeds_of_groups(Groups(np.array([0, len(rows)]), rows), EPOCH, states[number])
        scratch = new_scratch()
        grow_seeds(*seeds, index, AS_IT_IS, scratch, new_output(MOST_RECORDS))
        assert seeds.records["fitted"].all()
        return scratch

    return SimpleNamespace(
        region=region,
        index=index,
        body=body,
        night=night,
        epoch=EPOCH,
        states=states,
        fitted=fitted,
    )
