"""Ephemerides with error ellipses, for one body or many: linkages or catalogue objects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.formats.mpc.designations import as_packed
from heliolinc_db.jobs.followup.bodies import Bodies, Candidates, CatalogObjects, Linkages
from heliolinc_db.jobs.followup.places import Columns, as_columns, places
from heliolinc_db.jobs.followup.requests import checked_times, fixed_station
from heliolinc_db.known import orbits as known
from heliolinc_db.ragged import Floats, lookup
from heliolinc_db.store.catalog import orbits as catalog
from heliolinc_db.store.core.connection import Connection, one_snapshot
from heliolinc_db.store.linkages import predictions
from heliolinc_db.store.linkages.exports import Selection
from heliolinc_db.store.linkages.solutions import catalog_solution_ids
from heliolinc_db.store.linkages.targets import read_candidates

MOST_ROWS = 10_000_000  # They take about 3 GB.
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Ephemeris:
    target: str  # as "linkage 12" or "(433) Eros"
    rows: NDArray[np.void]  # EPHEMERIS, one for each time; NaN once the body has hit a planet


def predict(connection: Connection, target: int | str, station: str, times: Any) -> Ephemeris:
    """An int is a linkage's or a candidate's id. A str is a catalogue object, by any name."""
    mjd_utc = checked_times(times)
    bodies: Bodies
    if isinstance(target, str):
        designation, label = catalog_object(connection, target)
        bodies = CatalogObjects(catalog.read_designated(connection, [designation], known.LISTED))
    else:
        bodies, label = linkage_or_candidate(connection, int(target))
    return Ephemeris(label, _at_every_time(bodies, fixed_station(connection, station), mjd_utc))


def ephemerides(
    connection: Connection,
    times: Any,
    station: str,
    *,
    linkages: Selection | None = None,
    objects: Sequence[str] | Literal["all"] = (),
    store: str | None = None,
) -> Columns:
    """A row for each body and time: linkages and candidates by id, then objects as listed.

    With `store`, they also replace the rows of that name in the table `ephemerides`.
    """
    mjd_utc = checked_times(times)
    site = fixed_station(connection, station)
    if store is not None and not (0 < len(store) <= _LONGEST_NAME and store.isprintable()):
        raise UserError(f"the name to store under needs 1 to {_LONGEST_NAME} printable characters")
    orbits, candidates = _linkages_and_candidates(connection, linkages)
    numbered = np.append(orbits["linkage_id"], candidates["linkage_id"])
    with one_snapshot(connection):
        listed = _catalog_objects(connection, objects)
        version = catalog.current_version(connection)
    if (count := (len(numbered) + len(listed)) * len(mjd_utc)) > MOST_ROWS:
        raise UserError(
            f"that is {count:,} rows, and {MOST_ROWS:,} is the most: ask for fewer bodies or times"
        )
    ids = np.append(numbered, np.full(len(listed), -1))
    names = np.append(np.zeros(len(numbered), "U1"), listed["designation"].astype("U"))
    kinds = Linkages(orbits), Candidates(candidates), CatalogObjects(listed)
    columns: Columns = {
        "linkage_id": np.ma.masked_less(np.repeat(ids, len(mjd_utc)), 0),
        "designation": np.repeat(names, len(mjd_utc)),
        **as_columns(np.concatenate([_at_every_time(bodies, site, mjd_utc) for bodies in kinds])),
    }
    if store is not None:
        solution_ids = [orbits["solution_id"], candidates["solution_id"]]
        with connection.transaction():
            if version and len(listed):
                of_objects = kinds[2].epoch_mjd_tdb, kinds[2].states, kinds[2].pushes
                solution_ids.append(
                    catalog_solution_ids(
                        connection, version.number, listed["designation"], *of_objects
                    )
                )
            stored = columns | {
                "solution_id": np.repeat(np.concatenate(solution_ids), len(mjd_utc))
            }
            predictions.replace_ephemerides(connection, store, site["code"][0].decode(), stored)
    return columns


def interpret_number(connection: Connection, number: int) -> int | str:
    """The target that a bare number means: a linkage or a numbered asteroid, if not both."""
    is_linkage = len(predictions.read_linkage_orbit(connection, number)) > 0
    numbered = catalog.find_objects(connection, str(number), as_packed(str(number)))
    if is_linkage and numbered:
        raise UserError(
            f"{number} is both a linkage and {numbered[0][1]}: add --linkage or --catalog"
        )
    return str(number) if numbered else number


def _at_every_time(bodies: Bodies, station: NDArray[np.void], mjd_utc: Floats) -> NDArray[np.void]:
    count = len(bodies.states)
    which = np.repeat(np.arange(count), len(mjd_utc))
    return places(bodies, station, which, np.tile(mjd_utc, count))


def linkage_or_candidate(
    connection: Connection, linkage_id: int
) -> tuple[Linkages | Candidates, str]:
    orbit = predictions.read_linkage_orbit(connection, linkage_id)
    if not len(orbit):
        if len(candidate := read_candidates(connection, ids=[linkage_id])):
            return Candidates(candidate), f"candidate {linkage_id}"
        event = predictions.last_event(connection, linkage_id)
        fate = f": it was {event}; see linkage_history" if event else ""
        raise UserError(f"there is no linkage {linkage_id}{fate}")
    current = orbit["linkage_id"][0]
    merged = f" (into which {linkage_id} was merged)" if current != linkage_id else ""
    return Linkages(orbit), f"linkage {current}{merged}"


def _linkages_and_candidates(
    connection: Connection, selection: Selection | None
) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """Only its id selects a candidate."""
    candidates = read_candidates(connection, ids=selection.linkage_ids if selection else [])
    if selection and len(candidates):
        others = sorted(set(selection.linkage_ids) - set(candidates["linkage_id"].tolist()))
        selection = replace(selection, linkage_ids=others) if others else None
    return predictions.read_orbits(connection, selection), candidates


def _catalog_objects(connection: Connection, texts: Sequence[str]) -> known.ListedArray:
    """Designations are looked up all at once, and only the other names one by one."""
    if texts == "all":
        blocks = catalog.block_numbers(connection)
        if not blocks:
            raise UserError("no catalogue is loaded: run `catalog load`")
        return np.concatenate([catalog.read_block(connection, k, known.LISTED) for k in blocks])
    packed = [as_packed(text.strip()) or text for text in texts]
    found = catalog.read_designated(connection, packed, known.LISTED)["designation"].astype("U")
    present = set(found.tolist())
    wanted = dict.fromkeys(
        name if name in present else catalog_object(connection, text)[0]
        for name, text in zip(packed, texts, strict=True)
    )
    listed = catalog.read_designated(connection, list(wanted), known.LISTED)
    return listed[lookup(listed["designation"], np.array(list(wanted), "S"))]


def catalog_object(connection: Connection, text: str) -> tuple[str, str]:
    """Its packed designation, and a readable one."""
    found = catalog.find_objects(connection, " ".join(text.split()), as_packed(text.strip()))
    if not found:
        loaded = catalog.current_version(connection) is not None
        raise UserError(
            f"{text!r} is not in the catalogue"
            + ("" if loaded else ": none is loaded; run `catalog load`")
        )
    if len(found) > 1:
        choices = ", ".join(f"{packed!r} for {label}" for packed, label in found)
        raise UserError(f"{text!r} names several objects: use {choices}")
    return found[0][0], found[0][1] or found[0][0]
