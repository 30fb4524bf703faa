"""Earth MOIDs and close approaches, of linkages and of the catalogue."""

import contextlib
from typing import Any

import erfa
import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.jobs.followup.judging import judge_linkages
from heliolinc_db.jobs.followup.requests import checked_time
from heliolinc_db.orbits.approaches import NEO_PERIHELION_AU, ApproachArray, close_approaches
from heliolinc_db.orbits.elements import ELEMENTS, states_of
from heliolinc_db.orbits.encounters import Orbits
from heliolinc_db.orbits.moid import earth_moid_au
from heliolinc_db.orbits.propagate import are_pushed, propagate, state_covariances
from heliolinc_db.ragged import Floats, Ints
from heliolinc_db.sky.constants import AU_KM, DAY_SECONDS, MJD_ZERO_JD
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.planets import earth_states, planets_between
from heliolinc_db.sky.timescales import tdb_to_tt, tt_to_utc, utc_to_tdb
from heliolinc_db.store.core.connection import Connection, sole_writer
from heliolinc_db.store.linkages import encounters, hazards, predictions
from heliolinc_db.store.linkages.exports import Selection
from heliolinc_db.workers import Workers

MARGIN_DAYS = 365.25  # either side of a linkage's arc, in which its approaches are stored unasked
_BLOCK_ORBITS = 1 << 15
_CATALOG_ELEMENTS = ("q", "e", "i", "node", "argperi", "peri_time")  # in the order of ELEMENTS
_CATALOG_ROW = np.dtype([("id", "i8"), *((n, "f8") for n in ("epoch_mjd", *_CATALOG_ELEMENTS))])


def linkage_moids(epoch_mjd_tdb: Floats, states: Floats) -> Floats:
    planets = planets_between(epoch_mjd_tdb.min(), epoch_mjd_tdb.max())
    return earth_moid_au(states, earth_states(planets, epoch_mjd_tdb))


def catalog_moids(rows: NDArray[np.void], which: Ints) -> Floats:
    """Of some rows with the columns of mpc_orbits. Their epochs are few, but span centuries."""
    epochs, back = np.unique(rows["epoch_mjd"][which], return_inverse=True)
    earth = erfa.ufunc.epv00(MJD_ZERO_JD, epochs)[0]
    earth = np.hstack([earth["p"], earth["v"]])
    moids = np.empty(len(which))
    for start in range(0, len(which), _BLOCK_ORBITS):
        block = slice(start, start + _BLOCK_ORBITS)
        elements = np.empty(len(which[block]), ELEMENTS)
        for ours, theirs in zip(ELEMENTS.names or (), _CATALOG_ELEMENTS, strict=False):
            elements[ours] = rows[theirs][which[block]]
        at_perihelion = states_of(elements, elements["peri_mjd_tdb"])
        moids[block] = earth_moid_au(at_perihelion, earth[back[block]])
    return moids


def approach_columns(
    rows: NDArray[np.void], spans_mjd_utc: tuple[Floats, Floats]
) -> dict[str, NDArray]:
    """Those of the table close_approaches, for rows of `predictions.ORBIT`."""
    first_mjd_tdb, last_mjd_tdb = map(utc_to_tdb, spans_mjd_utc)
    found = close_approaches(orbits_of(rows), first_mjd_tdb, last_mjd_tdb, rows["push"])
    _allow_for_pushes(rows, found)
    return {
        "linkage_id": rows["linkage_id"][found["orbit"]],
        "mjd_utc": tt_to_utc(tdb_to_tt(found["mjd_tdb"])),
        "distance_au": found["distance_au"],
        "sigma_distance_au": found["sigma_distance_au"],
        "sigma_time_minutes": found["sigma_days"] * DAY_SECONDS / 60,
        "speed_km_per_s": found["speed_au_per_day"] * AU_KM / DAY_SECONDS,
        "is_impact": found["is_impact"],
    }


def _allow_for_pushes(rows: NDArray[np.void], found: ApproachArray) -> None:
    """Give the approaches of orbits with a push the sigmas that include its errors."""
    pushed = np.flatnonzero(are_pushed(rows["push"])[found["orbit"]])
    if not len(pushed):
        return
    rows = rows[found["orbit"][pushed]]
    times = found["mjd_tdb"][pushed]
    planets = planets_around(np.append(times, rows["epoch_mjd_tdb"]))
    orbits = planets, rows["state"], rows["epoch_mjd_tdb"], times, np.arange(len(rows))
    geocentric = propagate(*orbits, pushes=rows["push"])[0] - earth_states(planets, times)
    covariances = state_covariances(*orbits, rows["push"], full_covariances(rows))[:, :3, :3]
    axes = geocentric.reshape(-1, 2, 3)
    sigmas = np.sqrt(np.vecdot(axes @ covariances, axes) / np.vecdot(axes, axes))
    found["sigma_distance_au"][pushed] = sigmas[:, 0]
    found["sigma_days"][pushed] = sigmas[:, 1] / found["speed_au_per_day"][pushed]


def store_approaches(connection: Connection, linkage_ids: Ints) -> None:
    """Those of these NEO linkages, within MARGIN_DAYS of their arcs."""
    if len(linkage_ids):
        rows = predictions.read_orbits_by_id(connection, linkage_ids)
        spans = rows["first_mjd_utc"] - MARGIN_DAYS, rows["last_mjd_utc"] + MARGIN_DAYS
        columns = approach_columns(rows, spans)
        hazards.replace_approaches(connection, rows["linkage_id"], spans, columns)


def list_approaches(
    connection: Connection,
    start: Any,
    stop: Any,
    selection: Selection | None,
    *,
    store: bool = False,
) -> dict[str, NDArray]:
    """Those of the selected NEO linkages between two times, in order of time.

    With `store`, they replace what close_approaches has for these linkages.
    """
    first, last = checked_time(start), checked_time(stop)
    if last < first:
        raise UserError("the span stops before it starts")
    with sole_writer(connection) if store else contextlib.nullcontext():
        rows = predictions.read_orbits(connection, selection)
        rows = rows[rows["q_au"] < NEO_PERIHELION_AU]
        spans = np.full(len(rows), first), np.full(len(rows), last)
        columns = approach_columns(rows, spans)
        if store:
            hazards.replace_approaches(connection, rows["linkage_id"], spans, columns)
    columns["impact_probability"] = encounters.impacts_near(
        connection, columns["linkage_id"], columns["mjd_utc"]
    )
    order = np.argsort(columns["mjd_utc"], kind="stable")
    return {name: values[order] for name, values in columns.items()}


def orbits_of(rows: NDArray[np.void]) -> Orbits:
    return Orbits(rows["epoch_mjd_tdb"], rows["state"], rows["covariance"])


def full_covariances(rows: NDArray[np.void]) -> Floats:
    """For rows of `predictions.ORBIT`, the 9 x 9 covariances of the state, A1, A2 and A3."""
    of_push = np.nan_to_num(rows["push_covariance"])
    return np.block([[rows["covariance"], of_push[..., :6].swapaxes(1, 2)], [of_push]])


def fill_missing_hazards(connection: Connection, workers: Workers) -> None:
    """Of the linkages and catalogue objects that an older release stored."""
    judge_linkages(connection, workers)
    if len(rows := hazards.orbits_without_moid(connection)):
        with connection.transaction():
            moids = linkage_moids(rows["epoch_mjd_tdb"], rows["state"])
            hazards.set_linkage_moids(connection, rows["linkage_id"], moids)
            store_approaches(connection, rows["linkage_id"][rows["q_au"] < NEO_PERIHELION_AU])
    if len(rows := hazards.catalog_without_moid(connection, _CATALOG_ROW)):
        hazards.set_catalog_moids(connection, rows["id"], catalog_moids(rows, np.arange(len(rows))))
