"""Which linkages are bound to a planet.

The best fit cannot say: on a short arc a satellite fits orbits about the Sun too, and an asteroid
that passes a planet on the sky fits orbits about that planet. So the few linkages that may be
satellites are sampled from their observations, and the weights decide.
"""

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.linking.region.errors import ErrorModel
from heliolinc_db.linking.region.observations import arrange_observations
from heliolinc_db.orbits.fit import OUTLIER_CHI2
from heliolinc_db.orbits.ranging.estimate import binding, estimate_orbit, linear_estimate
from heliolinc_db.orbits.satellites import NO_PLANET, may_be_satellites
from heliolinc_db.orbits.solution import Fitter
from heliolinc_db.ragged import pick
from heliolinc_db.sky.planets import planets_between
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages import hazards
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.regions import read_observations
from heliolinc_db.store.observations.selections import observations_of_linkage


def are_suspects(clusters: NDArray[np.void]) -> NDArray[np.bool_]:
    epochs = clusters["epoch_mjd_tdb"]
    planets = planets_between(epochs.min(), epochs.max())
    return (
        may_be_satellites(planets, epochs, clusters["state"], clusters["covariance"]) != NO_PLANET
    )


def judge_satellites(connection: Connection) -> None:
    """Fill in `bound_to` and `bound_probability` wherever the latter is NULL."""
    rows = hazards.fits_without_binding(connection)
    if not len(rows):
        return
    errors = read_error_model(connection)
    names: list[str | None] = [None] * len(rows)
    probabilities = [0.0] * len(rows)
    for k in np.flatnonzero(are_suspects(rows)):
        names[k], probabilities[k] = _binding(connection, rows[k], errors)
    hazards.set_bindings(connection, rows["linkage_id"], names, probabilities)


def _binding(connection: Connection, row: np.void, errors: ErrorModel) -> tuple[str | None, float]:
    fitted = float(row["epoch_mjd_tdb"]), row["state"], row["covariance"]
    places = observations_of_linkage(connection, int(row["linkage_id"]))
    stored = read_observations(connection, places["observation_id"], places["lunation"])
    times = np.append(stored["mjd_utc"], fitted[0])
    planets = planets_between(times.min(), times.max())
    seen = arrange_observations(stored, errors, planets).astrometry
    seen = pick(seen, np.argsort(seen["mjd_tdb"], kind="stable"))
    seen = pick(seen, Fitter(seen, planets).terms_of(*fitted[:2])["chi2"] <= OUTLIER_CHI2)
    estimate = estimate_orbit(seen, planets, fitted) if len(seen) > 1 else None
    return binding((estimate or linear_estimate(fitted)).samples, planets)
