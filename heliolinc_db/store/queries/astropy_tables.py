"""A user's own query as an astropy Table."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import psycopg
from astropy.table import Column, MaskedColumn, Table

from heliolinc_db.errors import UserError
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.core.failures import is_lost_connection

# By the name of the SQL type: the array's type, and what lies under the mask of a NULL.
_TYPES: dict[str, tuple[str, Any]] = {
    "bool": ("?", False), "int2": ("i2", 0), "int4": ("i4", 0), "int8": ("i8", 0),
    "float4": ("f4", np.nan), "float8": ("f8", np.nan), "numeric": ("f8", np.nan),
    "text": ("U", ""), "varchar": ("U", ""), "bpchar": ("U", ""), "name": ("U", ""),
    "date": ("M8[D]", None), "timestamp": ("M8[us]", None), "timestamptz": ("M8[us]", None),
}  # fmt: skip
_UNITS = {
    "deg_per_day": "deg / d", "rad_per_day": "rad / d", "au_per_day": "AU / d", "deg": "deg",
    "arcsec": "arcsec", "au": "AU", "km": "km", "days": "d", "minutes": "min", "mag": "mag",
}  # fmt: skip


def query_table(
    connection: Connection, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None
) -> Table:
    """The rows of the last statement. One that gives none, such as CREATE, has no columns."""
    try:
        cursor = psycopg.ClientCursor(connection).execute(query.encode(), parameters)
    except psycopg.Error as error:
        if is_lost_connection(error):
            raise
        raise UserError(f"SQL error: {error}") from None
    while cursor.nextset():
        pass
    if not cursor.description:
        return Table()
    columns = list(zip(*cursor.fetchall(), strict=True)) or [()] * len(cursor.description)
    table = Table()
    for described, values in zip(cursor.description, columns, strict=True):
        column = _column(described.name, described.type_display, values)
        table.add_column(column, rename_duplicate=True)
    return table


def _column(name: str, sql_type: str, values: Sequence[Any]) -> Column:
    null = [value is None for value in values]
    if sql_type.startswith("timestamptz") and not sql_type.endswith("[]"):
        values = [v and v.astimezone(datetime.UTC).replace(tzinfo=None) for v in values]
    if not sql_type.endswith("[]") and (known := _TYPES.get(sql_type.partition("(")[0])):
        data = np.array([known[1] if value is None else value for value in values], known[0])
    else:
        data = np.fromiter(values, object, len(values))
    units = (unit for ending, unit in _UNITS.items() if f"_{name}".endswith(f"_{ending}"))
    unit = next(units, None) if data.dtype.kind in "if" else None
    if any(null):
        return MaskedColumn(data, name, mask=null, unit=unit)
    return Column(data, name, unit=unit)
