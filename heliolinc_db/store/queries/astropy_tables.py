"""A user's own query, or computed columns, as an astropy Table."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import erfa
import numpy as np
import psycopg
from astropy.table import Column, MaskedColumn, vstack
from astropy.time import Time
from astropy.units import Quantity
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.formats.tables.writing import Result
from heliolinc_db.sky.constants import DAY_SECONDS, MJD_ZERO_JD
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
    "km_per_s": "km / s", "hours_up": "h",
}  # fmt: skip
_FETCH_ROWS = 50_000


def query_table(
    connection: Connection, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None
) -> Result:
    """The rows of the last statement. One that gives none, such as CREATE, has no columns."""
    if "\0" in query:
        raise UserError("the query holds a NUL character: save it as UTF-8")
    if isinstance(parameters, Mapping):
        parameters = {name: _plain(value) for name, value in parameters.items()}
    elif parameters is not None and not isinstance(parameters, str | bytes):
        parameters = [_plain(value) for value in parameters]
    statements = query.encode(errors="surrogateescape")
    try:
        cursor = psycopg.ClientCursor(connection).execute(statements, parameters)
    except psycopg.Error as error:
        if is_lost_connection(error):
            raise
        raise UserError(f"SQL error: {error}") from None
    while cursor.nextset():
        pass
    if not cursor.description:
        return Result()
    # Python's objects are ten times the size of the arrays, so only a part is ever held as such.
    try:
        parts = [_table(cursor.description, cursor.fetchmany(_FETCH_ROWS))]
        while rows := cursor.fetchmany(_FETCH_ROWS):
            parts.append(_table(cursor.description, rows))
    except psycopg.DataError as error:
        raise UserError(f"a table cannot hold a value ({error}): cast it to text") from None
    return vstack(parts) if len(parts) > 1 else parts[0]


def _plain(value: Any) -> Any:
    """numpy's and pandas's values as Python's, with None for what is masked or missing."""
    if isinstance(value, Quantity):
        raise UserError(f"SQL has no units: for a parameter in {value.unit}, pass .to_value(UNIT)")
    if isinstance(value, Time):
        return _plain(value.utc.datetime64)
    if hasattr(value, "isna") and hasattr(value, "tolist"):  # A Series or an Index.
        pairs = zip(value.tolist(), value.isna().tolist(), strict=True)
        return [None if missing else _plain(one) for one, missing in pairs]
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "M":
            days = value.dtype == np.dtype("M8[D]")
            return _in_utc(value.astype("M8[D]" if days else "M8[us]").tolist())
        return _plain((value.astype("U") if value.dtype.kind == "S" else value).tolist())
    return [_plain(one) for one in value] if isinstance(value, list) else value


def _in_utc(value: Any) -> Any:
    """A datetime64 has no zone, and those of a result are in UTC."""
    if isinstance(value, list):
        return [_in_utc(one) for one in value]
    return value.replace(tzinfo=datetime.UTC) if isinstance(value, datetime.datetime) else value


def _table(description: Sequence[psycopg.Column], rows: Sequence[Sequence[Any]]) -> Result:
    columns = list(zip(*rows, strict=True)) or [()] * len(description)
    table = Result()
    for described, values in zip(description, columns, strict=True):
        column = _column(described.name, described.type_display, values)
        table.add_column(column, rename_duplicate=True)
    return table


def timed_table(columns: Mapping[str, NDArray[Any]]) -> Result:
    """Computed columns as a query's would be, NaN and empty text masked, and a Time for mjd_utc."""
    table = Result()
    for name, values in columns.items():
        if name == "mjd_utc":
            table["time"] = _times(values)
        data, null = np.ma.getdata(values), np.ma.getmaskarray(values)
        if data.dtype.kind in "fU":
            null = np.isnan(data) if data.dtype.kind == "f" else data == ""
        table[name] = _with_unit(name, data, null)
    return table


def _times(mjd_utc: NDArray[np.float64]) -> Time:
    """By the calendar, since astropy's own MJDs stretch a day that has a leap second."""
    unique, back = np.unique(mjd_utc, return_inverse=True)
    days, fractions = np.divmod(unique, 1)
    year, month, day, _ = erfa.jd2cal(MJD_ZERO_JD, days)
    minutes, seconds = np.divmod(fractions * DAY_SECONDS, 60)
    clock = np.divmod(minutes.astype("i4"), 60)
    # The raw ufunc returns its "dubious year" status instead of warning.
    whole, part, _ = erfa.ufunc.dtf2d(b"UTC", year, month, day, *clock, seconds)
    times = Time(whole[back], part[back], format="jd", scale="utc")
    times.format = "isot"
    return times


def _column(name: str, sql_type: str, values: Sequence[Any]) -> Column:
    null = [value is None for value in values]
    if sql_type.startswith("timestamptz") and not sql_type.endswith("[]"):
        values = [v and v.astimezone(datetime.UTC).replace(tzinfo=None) for v in values]
    if not sql_type.endswith("[]") and (known := _TYPES.get(sql_type.partition("(")[0])):
        data = np.array([known[1] if value is None else value for value in values], known[0])
    else:
        data = np.fromiter(values, object, len(values))
    return _with_unit(name, data, np.array(null, bool))


def _with_unit(name: str, data: NDArray[Any], null: NDArray[np.bool_]) -> Column:
    units = (unit for ending, unit in _UNITS.items() if f"_{name}".endswith(f"_{ending}"))
    unit = next(units, None) if data.dtype.kind in "if" else None
    if null.any():
        return MaskedColumn(data, name, mask=null, unit=unit)
    return Column(data, name, unit=unit)
