"""The orbit solutions of linkages that were fitted with outgassing, drift or a coma.

A cluster keeps only the values of its forces. Their errors are worked out from its observations
when it becomes a linkage, and stored with the state's as a solution of nine parameters.
"""

from typing import Any

import numpy as np

from heliolinc_db.linking.forces.suspects import have_forces
from heliolinc_db.linking.region.errors import ErrorModel
from heliolinc_db.linking.region.observations import arrange_observations
from heliolinc_db.orbits.determination.inner_planets import planets_covariance
from heliolinc_db.orbits.determination.pushes import NAMES, Equations, Pushed, model_of
from heliolinc_db.orbits.propagate import are_pushed, carry_covariance, propagate, push_partials
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.linkages.solutions import insert_pushed, new_solution_ids
from heliolinc_db.store.observations.errors import read_error_model
from heliolinc_db.store.observations.regions import read_observations
from heliolinc_db.store.runs.clusters import ClusterRows
from heliolinc_db.store.runs.members import read_members


def covariances_with_forces(connection: Connection, clusters: ClusterRows) -> dict[int, Floats]:
    """By place, the 9 x 9 covariance of each that has forces. Its own 6 x 6 one is replaced."""
    places = np.flatnonzero(have_forces(clusters)).tolist()
    if not places:
        return {}
    errors = read_error_model(connection)
    covariances = {k: _covariance(connection, clusters[k], errors) for k in places}
    clusters["covariance"][places] = [covariances[k][:6, :6] for k in places]
    return covariances


def _covariance(connection: Connection, cluster: np.void, errors: ErrorModel) -> Floats:
    members = read_members(connection, np.array([cluster["cluster_id"]]))
    stored = read_observations(connection, members["observation_id"], members["lunation"])
    planets = planets_around(np.append(stored["mjd_utc"], cluster["epoch_mjd_tdb"]))
    seen = arrange_observations(stored, errors, planets).astrometry
    model = model_of(cluster["push"], cluster["coma_km"])
    orbit = Pushed.guess(model, cluster["epoch_mjd_tdb"], cluster["state"], cluster["push"])
    if (equations := Equations.of(orbit, seen, planets)) is None:
        raise ValueError("its orbit does not reach its observations")
    orbit = equations.solve(model)[0]
    return (orbit.covariance + planets_covariance(orbit, seen, planets))[:9, :9]


def state_forces(
    connection: Connection,
    run_id: int,
    linkage_ids: Ints,
    clusters: ClusterRows,
    covariances: dict[int, Floats],
    columns: dict[str, Any],
) -> None:
    """Complete the columns of the table orbits, and store the solutions of those with a push."""
    columns["coma_km"] = clusters["coma_km"]
    columns["orbit_holds"] = clusters["orbit_holds"]
    pushed = np.flatnonzero(are_pushed(clusters["push"]))
    if not len(pushed):
        return
    fitted = clusters[pushed]
    epochs = columns["epoch_mjd_tdb"][pushed]
    full = _carried(fitted, np.array([covariances[k] for k in pushed.tolist()]), epochs)
    columns["covariance"][pushed] = full[:, :6, :6]
    columns["force_model"] = np.full(len(clusters), "gravity", "S10")
    columns["force_model"][pushed] = np.where(fitted["push"][:, 3], "outgassing", "drift")
    for k, name in enumerate(NAMES):
        sigmas = np.sqrt(full[:, 6 + k, 6 + k])
        for column, values in ((name, fitted["push"][:, k]), (f"sigma_{name}", sigmas)):
            columns[column] = np.full(len(clusters), np.nan)
            columns[column][pushed] = np.where(sigmas > 0, values, np.nan)
    columns["solution_id"] = new_solution_ids(connection, len(clusters))
    described = {
        "linkage_id": linkage_ids[pushed],
        "cluster_id": fitted["cluster_id"],
        "run_id": run_id,
        "method": "least squares",
        "solution_id": columns["solution_id"][pushed],
        "epoch_mjd_tdb": epochs,
        "covariance": full,
    }
    insert_pushed(connection, described, columns["state"][pushed], fitted["push"])


def _carried(clusters: ClusterRows, covariances: Floats, epochs: Floats) -> Floats:
    """To the epochs at which the orbits are quoted."""
    planets = planets_around(np.append(epochs, clusters["epoch_mjd_tdb"]))
    orbits = planets, clusters["state"], clusters["epoch_mjd_tdb"], epochs, np.arange(len(epochs))
    partials = np.tile(np.eye(9), (len(epochs), 1, 1))
    partials[:, :6, :6] = propagate(*orbits, partials=True, pushes=clusters["push"])[1]
    partials[:, :6, 6:] = push_partials(*orbits, clusters["push"])
    return carry_covariance(partials, covariances)
