"""Keeps our observations in step with the Isolated Tracklet File in a replica of the MPC's tables.

Timestamps would miss deleted rows and late commits. So each time the ids and hashes of the ITF's
rows are compared with those that we hold, and only the rows that differ are fetched.
"""

import hashlib
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.formats.batches import Batch, Columns
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.placing import Stations, place_at_stations
from heliolinc_db.formats.tables.cells import text_cells
from heliolinc_db.formats.tables.rows import interpret
from heliolinc_db.jobs.ingest.departures import Departures
from heliolinc_db.jobs.ingest.spool import Spool
from heliolinc_db.jobs.ingest.storing import UNHELD_REASONS, FileSummary, fill, store_spool, storing
from heliolinc_db.ragged import lookup
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations import files, nights, replica
from heliolinc_db.store.observations.replica import Ids, Known, Replica
from heliolinc_db.store.observations.stations import read_stations

FORMAT = "obs_sbn"


class _Changes(NamedTuple):
    wanted: NDArray[np.void]
    """The listed rows that are new or altered, by id."""
    deleted: Known
    """Our rows that are gone, superseded or altered."""
    identified: Known
    designations: list[str | None]
    """Of the identified, where the replica gives one."""
    returned: Known
    staying: Ids
    """Observations of rows that are in the ITF. Two rows can be one observation."""


def ingest_replica(connection: Connection, url: str, *, strict: bool, again: bool) -> FileSummary:
    """Call as the sole writer. The replica is one row of `files`, and an id is its line number."""
    stations = read_stations(connection)
    with replica.open_replica(url) as source:
        name = source.name
    checksum = hashlib.sha256(name.encode()).hexdigest()
    file = files.file_with_checksum(connection, checksum)
    if file and file.withdrawn and not again:
        return FileSummary(name, FORMAT, file.file_id, already_ingested=True, withdrawn=True)
    known = replica.known_rows(connection, file.file_id if file else 0)
    with Spool(stations) as spool:
        with replica.open_replica(url) as source:
            changes = _compare(source, known)
            fill(spool, _batches(source, changes.wanted["id"], stations, strict), name)
        with storing(connection, spool):
            file_id = files.add_file(connection, name, checksum, FORMAT, {})
            departures = Departures(connection, "identified")
            summary = FileSummary(
                name, FORMAT, file_id, changed=_apply(connection, file_id, changes)
            )
            back = [changes.returned["observation_id"]]

            def remember(columns: Columns, observation_ids: Ids) -> None:
                rows = changes.wanted[np.searchsorted(changes.wanted["id"], columns["line_number"])]
                replica.add_rows(connection, file_id, rows["id"], rows["digest"], observation_ids)
                back.append(observation_ids)

            reasons = *UNHELD_REASONS, "deleted", "identified"
            store_spool(connection, spool, summary, reasons, remember)
            _follow(departures, changes, np.concatenate(back))
            return summary


def _follow(departures: Departures, changes: _Changes, back: Ids) -> None:
    identified = changes.identified["observation_id"]
    has_left = ~np.isin(identified, changes.staying)
    touched = np.concatenate([identified, changes.deleted["observation_id"], back])
    designations = list(itertools.compress(changes.designations, has_left))
    departures.follow(identified[has_left], back, touched, designations)


def _compare(source: Replica, known: Known) -> _Changes:
    listed = source.itf()
    listed = listed[np.argsort(listed["id"])]
    if (np.diff(listed["id"], prepend=-1) == 0).any():
        raise UserError(f"{source.name}: obs_sbn.id must be filled and unique")
    place = lookup(listed["id"], known["id"])
    same = place >= 0
    same[same] = listed["digest"][place[same]] == known["digest"][same]
    left = (place < 0) & known["in_itf"]
    designations = source.still_present(known["id"][left])
    identified = left & np.isin(known["id"], list(designations))
    return _Changes(
        wanted=np.delete(listed, place[same]),
        deleted=known[(left & ~identified) | ((place >= 0) & ~same)],
        identified=known[identified],
        designations=[designations[one] for one in known["id"][identified].tolist()],
        returned=known[same & ~known["in_itf"]],
        staying=known["observation_id"][same],
    )


def _batches(source: Replica, ids: Ids, stations: Stations, strict: bool) -> Iterator[Batch]:
    """Rejected rows are not remembered, so every ingest tries them anew."""
    for rows in source.rows(ids):
        row_ids, *columns = zip(*rows, strict=True)
        cells = text_cells(source.columns, columns.__getitem__, np.array(row_ids), ReadOptions())
        place_at_stations(batch := interpret(cells, ReadOptions()), stations)
        batch.rejects.sort(key=lambda reject: reject.line_number)
        if strict and batch.rejects:
            raise UserError(
                f"{source.name}, id {batch.rejects[0].line_number}: {batch.rejects[0].reason}"
            )
        batch.rejects = [reject._replace(values=None) for reject in batch.rejects]
        yield batch


def _apply(connection: Connection, file_id: int, changes: _Changes) -> dict[str, int]:
    """Take out what has left the ITF, and put back what has returned."""
    gone = {"deleted": changes.deleted, "identified": changes.identified}
    for reason, rows in gone.items():
        if len(rows):
            leaving = rows["observation_id"][~np.isin(rows["observation_id"], changes.staying)]
            nights.set_aside(connection, leaving, reason)
    if len(changes.returned):
        nights.restore(connection, changes.returned["observation_id"])
    replica.forget_rows(connection, file_id, changes.deleted["id"])
    replica.mark_rows(connection, file_id, changes.identified["id"], in_itf=False)
    replica.mark_rows(connection, file_id, changes.returned["id"], in_itf=True)
    changed = gone | {"returned": changes.returned}
    return {kind: len(rows) for kind, rows in changed.items() if len(rows)}
