"""Turning a finished run's clusters into linkages. The caller makes it one transaction."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.jobs.followup.hazards import linkage_moids, orbits_of, store_approaches
from heliolinc_db.jobs.followup.judging import judge_linkages, triage
from heliolinc_db.jobs.link.failures import FAULTS, attempt_each, record_failure
from heliolinc_db.jobs.link.forces import covariances_with_forces, state_forces
from heliolinc_db.linking.clusters import NONE
from heliolinc_db.linking.select.identity import HEIR_SHARE, REVIVAL_SHARE, Succession, succession
from heliolinc_db.orbits.approaches import NEO_PERIHELION_AU
from heliolinc_db.orbits.determination.inner_planets import earth_covariance
from heliolinc_db.orbits.elements import element_sigmas, elements_of
from heliolinc_db.orbits.encounters import (
    find_encounters,
    impact_mjd_utc,
    outside_encounters,
)
from heliolinc_db.ragged import Ints, lookup
from heliolinc_db.store.core.connection import Connection, cancel_statement
from heliolinc_db.store.core.indexes import build_missing_keys, build_other_indexes
from heliolinc_db.store.linkages import publishing
from heliolinc_db.store.runs.clusters import ClusterRows, cluster_batches
from heliolinc_db.store.runs.members import read_members
from heliolinc_db.workers import Workers

TABLES = ("linkages", "memberships", "orbits", "linkage_history")
_PIECE = 8192  # orbits for a thread
REASONS = {
    "created": "",
    "extended": "further observations fit its orbit",
    "revised": "some observations were corrected or set aside, no longer fit, or fit another orbit "
    "better; or their errors changed",
    "split": "some observations of another linkage are an object of their own",
    "merged": "one orbit fits the observations of both",
    "retracted": "what remains of it no longer passes the tests",
}


def publish(connection: Connection, workers: Workers, run_id: int) -> Counter[str]:
    """Returns how many linkages met with each event."""
    try:
        with connection.transaction():
            return _publish(connection, workers, run_id)
    except FAULTS:
        _leave_out_unstorable(connection, workers, run_id)
    return _publish(connection, workers, run_id)


def _leave_out_unstorable(connection: Connection, workers: Workers, run_id: int) -> None:
    build_missing_keys(connection)
    arriving = publishing.arriving_clusters(connection, run_id)
    ids = publishing.new_linkage_ids(connection, len(arriving))

    def rehearse(places: Ints) -> None:
        store_linkages(connection, workers, run_id, ids[places], arriving[places])

    # What succeeds stays until the end, so that of two which share an observation, one fails.
    with connection.transaction(force_rollback=True):
        departing = publishing.departing_linkages(connection, run_id)["linkage_id"]
        publishing.end_linkages(connection, departing, np.full(len(departing), NONE))
        failed = attempt_each(connection, len(arriving), rehearse)
    for place, reason in failed.items():
        members = read_members(connection, arriving[[place]])
        record_failure(connection, run_id, members["observation_id"], reason)
        publishing.cancel_arrival(connection, run_id, int(arriving[place]))


def _publish(connection: Connection, workers: Workers, run_id: int) -> Counter[str]:
    publishing.keep_parents_of_failures(connection, run_id)
    arriving = publishing.arriving_clusters(connection, run_id)
    old = publishing.departing_linkages(connection, run_id)
    line = _succession(connection, old, arriving, HEIR_SHARE)
    ids = line.linkage_id.copy()
    fresh = line.linkage_id == NONE
    retracted = publishing.retracted_linkages(connection)
    ids[fresh] = _succession(connection, retracted, arriving[fresh], REVIVAL_SHARE).linkage_id
    unnamed = ids == NONE
    ids[unnamed] = publishing.new_linkage_ids(connection, int(unnamed.sum()))
    successor = np.append(ids, NONE)[line.heir]
    lives_on = successor == old["linkage_id"]

    publishing.end_linkages(connection, old["linkage_id"][~lives_on], successor[~lives_on])
    store_linkages(connection, workers, run_id, ids, arriving)

    fates = np.select(
        [successor == NONE, ~lives_on, line.grew], ["retracted", "merged", "extended"], "revised"
    )
    events = np.concatenate([fates, np.where(line.split_from[fresh] == NONE, "created", "split")])
    others = np.concatenate([np.where(lives_on, NONE, successor), line.split_from[fresh]])
    kinds, back, counts = np.unique(events, return_inverse=True, return_counts=True)
    last_clusters = np.where(lives_on, np.append(arriving, NONE)[line.heir], old["cluster_id"])
    history = {
        "linkage_id": np.concatenate([old["linkage_id"], ids[fresh]]),
        "run_id": run_id,
        "event": events,
        "other_linkage_id": np.ma.masked_equal(others, NONE),
        "cluster_id": np.concatenate([last_clusters, arriving[fresh]]),
        "reason": np.array([REASONS[kind] for kind in kinds], "S")[back],
    }
    publishing.insert_history(connection, history)
    build_missing_keys(connection)
    # The table orbits cannot be indexed while the checks of a deferred key are waiting.
    build_other_indexes(connection, ["linkages", "linkage_history"])
    return Counter(dict(zip(kinds.tolist(), counts.tolist(), strict=True)))


def _succession(
    connection: Connection, old: NDArray[np.void], cluster_ids: Ints, share: float
) -> Succession:
    """Which of these clusters continue the old linkages, through any corrections."""
    old_members = read_members(connection, old["cluster_id"])
    old_members["observation_id"] = publishing.successors(connection, old_members["observation_id"])
    new_members = read_members(connection, cluster_ids if len(old) else cluster_ids[:0])
    return succession(old, old_members, cluster_ids, new_members, share)


def store_linkages(
    connection: Connection, workers: Workers, run_id: int, ids: Ints, cluster_ids: Ints
) -> None:
    """The server stores the linkages while the first batch's orbits are worked out here.

    It takes them all in one statement, since one may gain an observation that another gives up.
    """
    for number, clusters in enumerate(cluster_batches(connection, np.sort(cluster_ids))):
        linkage_ids = ids[lookup(cluster_ids, clusters["cluster_id"])]
        with_forces = covariances_with_forces(connection, clusters)
        with workers.in_background(lambda: cancel_statement(connection)) as later:
            if number == 0:
                later(partial(publishing.upsert_linkages, connection, run_id, ids, cluster_ids))
            parts = workers.map(
                _quoted_orbits, np.split(clusters, range(_PIECE, len(clusters), _PIECE))
            )
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        state_forces(connection, run_id, linkage_ids, clusters, with_forces, columns)
        publishing.insert_orbits(connection, {"linkage_id": linkage_ids, **columns})
        store_approaches(connection, linkage_ids[columns["q_au"] < NEO_PERIHELION_AU])
    judge_linkages(connection, workers)


def _quoted_orbits(clusters: ClusterRows) -> dict[str, Any]:
    """Outside any encounter with the Earth, and as the columns of the table orbits."""
    fitted = orbits_of(clusters)
    arcs = clusters["first_mjd_utc"], clusters["last_mjd_utc"]
    encounters = find_encounters(fitted, *arcs, clusters["push"])
    quoted = outside_encounters(fitted, encounters, clusters["push"])
    epochs, states, covariances = quoted
    elements = elements_of(states, epochs)
    sigmas = element_sigmas(states, covariances + earth_covariance())
    columns = {"epoch_mjd_tdb": epochs, "state": states, "covariance": covariances}
    columns |= {"h_mag": clusters["h_mag"], "impact_mjd_utc": impact_mjd_utc(encounters)}
    columns |= {name: elements[name] for name in elements.dtype.names or ()}
    columns |= {f"sigma_{name}": sigma for name, sigma in sigmas.items()}
    columns["earth_moid_au"] = linkage_moids(epochs, states)
    return columns | triage(clusters)
