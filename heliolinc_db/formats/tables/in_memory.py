"""A table in memory as a source: it is written as Parquet, and then read like any file.

So it has a checksum, options and row numbers, and the same table is not stored twice.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.options import TIME_SCALES
from heliolinc_db.formats.tables.parquet import UNIT_KEY
from heliolinc_db.sky.constants import DAY_SECONDS

Column = tuple[str, Any, str]
"""Its name, its values for Arrow, and its unit or time scale."""


class NamedTable(NamedTuple):
    table: Any
    """An astropy Table, a pandas DataFrame, a numpy record array, or an Arrow stream."""
    name: str | None = None

    def __str__(self) -> str:
        return f"<{self.name or type(self.table).__name__}>"


def sources(named: NamedTable) -> Iterator[Source]:
    """The one source, which lasts until the next is asked for."""
    import pyarrow.parquet

    with tempfile.NamedTemporaryFile(prefix="heliolinc-db-") as copy:
        pyarrow.parquet.write_table(_as_arrow(named), copy.name)
        yield Source(str(named), Path(copy.name), str(named))


def _as_arrow(named: NamedTable) -> Any:
    import pyarrow
    from astropy.table import Table

    table = named.table
    if isinstance(table, np.ndarray) and table.dtype.names:
        table = Table(table, copy=False)
    if isinstance(table, Table):
        columns = [part for name in table.colnames for part in _of_astropy(name, table[name])]
    elif hasattr(table, "iloc") and hasattr(table, "columns"):
        labels = [name for name in table.index.names if name and name not in table.columns]
        table = table.reset_index(labels) if labels else table
        columns = [(str(name), values, "") for name, values in table.items()]
    elif hasattr(table, "__arrow_c_stream__"):
        return pyarrow.table(table)
    else:
        raise UserError(f"{named} is neither a path, an astropy Table nor a DataFrame")
    arrays = [_array(values) for _, values, _ in columns]
    fields = [
        pyarrow.field(name, array.type, metadata={UNIT_KEY: unit} if unit else None)
        for (name, _, unit), array in zip(columns, arrays, strict=True)
    ]
    return pyarrow.Table.from_arrays(arrays, schema=pyarrow.schema(fields))


def _of_astropy(name: str, column: Any) -> list[Column]:
    from astropy.coordinates import SkyCoord
    from astropy.time import Time

    if isinstance(column, SkyCoord):
        icrs = column.icrs
        return [(f"{name}.ra", icrs.ra.deg, "deg"), (f"{name}.dec", icrs.dec.deg, "deg")]
    if isinstance(column, Time):
        time = column if column.scale in TIME_SCALES else column.tt
        microseconds = np.round(time.unmasked.mjd * DAY_SECONDS * 1e6).astype("m8[us]")
        moments = np.ma.array(np.datetime64("1858-11-17") + microseconds, mask=time.mask)
        return [(name, moments, time.scale)]
    values = np.asarray(getattr(column, "unmasked", column))
    values = np.ma.array(
        values.astype(values.dtype.newbyteorder("=")), mask=getattr(column, "mask", False)
    )
    return [(name, values, str(getattr(column, "unit", None) or ""))]


def _array(values: Any) -> Any:
    """What Arrow has no type for, such as numbers mixed with text, becomes text."""
    import pyarrow

    try:
        array = pyarrow.array(values, from_pandas=True)
        if not pyarrow.types.is_struct(array.type) or array.type.num_fields:
            return array
    except (pyarrow.ArrowException, OverflowError):
        pass
    return pyarrow.array([None if one is None else str(one) for one in values.tolist()], "string")
