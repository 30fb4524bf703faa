"""Which stored orbits have something to gather, if outgassing, drift or a coma is allowed for."""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.extend.gathering import Access
from heliolinc_db.linking.extend.membership import new_scratch
from heliolinc_db.linking.extend.screen import best_matches, matches_with_pushes
from heliolinc_db.linking.extend.stored_orbits import stored_orbits_of
from heliolinc_db.linking.forces.suspects import have_forces, may_be_comets
from heliolinc_db.linking.limits import LimitLog
from heliolinc_db.linking.region.work_region import RegionIndex
from heliolinc_db.ragged import Ints
from heliolinc_db.sky.constants import AU_KM
from heliolinc_db.workers import Workers

# Our choice: what two weeks of strong outgassing at 1 au add to a velocity.
_UNFITTED_AU_PER_DAY = 1.5e-6


def best_matches_with_forces(
    orbits: NDArray[np.void],
    owners: Ints,
    index: RegionIndex,
    access: Access,
    workers: Workers,
    limits: LimitLog,
) -> Ints:
    """As `best_matches`. Orbits that have forces, or may need them, get a second and wider look."""
    matched = best_matches(orbits, owners, index, access, workers, limits)
    arc_days = orbits["last_mjd_utc"] - orbits["first_mjd_utc"]
    again = np.flatnonzero(have_forces(orbits) | may_be_comets(orbits, arc_days))
    widened = orbits[again]
    places = widened["state"][:, :3]
    sigmas = (
        np.nan_to_num(widened["coma_km"]) / AU_KM,
        _UNFITTED_AU_PER_DAY / np.vecdot(places, places),
    )
    widened["covariance"][:, range(6), range(6)] += np.repeat(sigmas, 3, axis=0).T ** 2
    stored = stored_orbits_of(widened)
    stored["owner"] = owners[again]
    stored["h_mag"] = np.nan
    matches_with_pushes(stored, index, access, workers.workspace(new_scratch), limits)
    matched[again] = np.maximum(matched[again], stored["matched"])
    return matched
