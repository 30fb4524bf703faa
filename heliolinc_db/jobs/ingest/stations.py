"""Adding and correcting observatories."""

from collections.abc import Sequence
from typing import NamedTuple

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files.inputs import sources
from heliolinc_db.formats.mpc.station_list import checked, parallax_constants, read_station_list
from heliolinc_db.progress import log
from heliolinc_db.sky.stations import Station
from heliolinc_db.store.core.connection import Connection, sole_writer
from heliolinc_db.store.observations.files import files_to_retry
from heliolinc_db.store.observations.stations import update_stations


class StationChanges(NamedTuple):
    added: int
    changed: int


def stations_in(path: str, encoding: str | None) -> list[Station]:
    return [station for source in sources(path) for station in read_station_list(source, encoding)]


def station_at(
    code: str,
    name: str,
    longitude_deg: float | None,
    latitude_deg: float | None,
    height_m: float | None,
) -> Station:
    if 0 < (longitude_deg, latitude_deg, height_m).count(None) < 3:
        raise UserError("give --longitude, --latitude and --height, or for a spacecraft none")
    try:
        if latitude_deg is None or height_m is None:
            return checked(Station(code, name, None, None, None))
        constants = parallax_constants(latitude_deg, height_m)
        return checked(Station(code, name, longitude_deg, *constants))
    except ValueError as error:
        raise UserError(str(error)) from None


def store_stations(connection: Connection, stations: Sequence[Station]) -> StationChanges:
    with sole_writer(connection):
        changes = StationChanges(*update_stations(connection, stations))
        if files_to_retry(connection):
            log.warning("some rejects are from stations that are now known: run `ingest --retry`")
        return changes
