"""Writes tables, though their formats cannot hold all that a query can return."""

import io
import json
import os
import re
import warnings
from typing import Any

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from heliolinc_db.errors import UserError
from heliolinc_db.formats.export_formats import TABLE_SUFFIXES, suffix_of
from heliolinc_db.formats.tables.rows import FORMULA_STARTS

# XML 1.0 cannot hold these even as references, and FITS forbids them too.
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_FITS_COLUMNS = 999


class Result(Table):
    """A Table that `write` can save, whatever its columns hold.

    Times are written in ISO 8601, and arrays and JSON as JSON text.
    """

    def write(self, target: Any = None, *args: Any, format: str | None = None, **more: Any) -> Any:
        if format is None and isinstance(target, str | os.PathLike):
            format = (TABLE_SUFFIXES | {".xml": "votable"}).get(suffix_of(target))
        kind = (format or "").removeprefix("ascii.")
        plain = Table(self, copy=False)
        for name, column in self.columns.items():
            if isinstance(column, Column):
                plain.replace_column(name, _writable(column, kind), copy=False)
        if kind == "fits" and len(plain.columns) > _FITS_COLUMNS:
            raise UserError(f"FITS holds at most {_FITS_COLUMNS} columns: write Parquet instead")
        if kind in ("fits", "votable"):
            plain = Table(list(plain.itercols()), names=_names_for(kind, plain), meta=plain.meta)
        target = os.fspath(target) if isinstance(target, os.PathLike) else target
        given = () if target is None else (target,)
        return plain.write(*given, *args, format="ascii.ecsv" if kind == "ecsv" else format, **more)


def _names_for(kind: str, table: Table) -> list[str]:
    """FITS takes letters, digits and underscores, and ignores case. VOTable takes any text."""
    names: list[str] = []
    for number, name in enumerate(table.colnames, 1):
        fit = re.sub(r"[^A-Za-z0-9_]", "_", name) if kind == "fits" else _NOT_IN_XML.sub("_", name)
        is_taken = fit.lower() in map(str.lower, names) if kind == "fits" else fit in names
        names.append(f"{fit}_{number}" if is_taken else fit)
    return names


def _writable(column: Column, kind: str) -> Column:
    null = np.ma.getmaskarray(column)
    values = np.asarray(column)
    if values.dtype.kind == "M":
        values = np.where(null, "", np.datetime_as_string(values))
    elif values.dtype.kind == "O":
        values = _plain(values)
    elif values.dtype.kind == "b" and kind == "fits" and null.any():
        values = values.astype(np.int16)  # astropy would write a missing truth value as true.
    if values.dtype.kind == "U":
        values = _text_for(kind, values)
    labels = {"name": column.name, "unit": column.unit, "description": column.description}
    if not null.any():
        return Column(values, **labels)
    # FITS marks a missing integer by a value, and astropy's own choice, 999999, could be an id.
    fill = np.iinfo(values.dtype).min if values.dtype.kind == "i" else None
    return MaskedColumn(values, mask=null, fill_value=fill, **labels)


def _plain(values: np.ndarray) -> np.ndarray:
    """With text in place of Python's objects."""
    is_plain = values.dtype.kind != "O"
    return values if is_plain else np.array([_as_text(value) for value in values], "U")


def _as_text(value: object) -> str:
    if isinstance(value, list | dict):
        return json.dumps(value, default=str, ensure_ascii=False)
    return "" if value is None else str(value)


def _text_for(kind: str, text: np.ndarray) -> np.ndarray:
    if kind == "csv":
        return np.where(np.isin(text.astype("U1"), list(FORMULA_STARTS)), "'" + text, text)
    if kind in ("votable", "fits") and _NOT_IN_XML.search("".join(text.flat)):
        text = np.array([_NOT_IN_XML.sub(_spelt_out, one) for one in text.tolist()])
    if kind == "fits" and len(text):  # It holds only ASCII.
        return np.strings.encode(text, "ascii", "backslashreplace")
    return text


def _spelt_out(found: re.Match[str]) -> str:
    return found[0].encode("unicode_escape").decode()


def table_bytes(table: Result, format_name: str) -> bytes:
    """A file of parquet, fits, votable, ecsv or csv."""
    if format_name == "parquet":
        return _parquet(table)
    if format_name in ("ecsv", "csv"):
        table.write(text := io.StringIO(), format=format_name)
        return text.getvalue().encode()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*W03")  # A VOTable's column gets an ID beside its name.
        table.write(octets := io.BytesIO(), format=format_name)
    return octets.getvalue()


def _parquet(table: Table) -> bytes:
    """With Parquet's own nulls, where astropy would add a column for each mask."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    arrays = {}
    for name, column in table.columns.items():
        values = np.asarray(column)
        null = np.ma.getmaskarray(column)
        try:
            is_list = values.dtype.kind == "O" and all(type(one) is list for one in values[~null])
            arrays[name] = pa.array(values if is_list else _plain(values), mask=null)
        except (pa.ArrowException, OverflowError):  # Its lists hold things of several types.
            arrays[name] = pa.array(_plain(values), mask=null)
    # astropy reads text with nulls only if it is told the width.
    widths = {
        f"table::len::{name}": str(column.itemsize // 4)
        for name, column in table.columns.items()
        if column.dtype.kind == "U"
    }
    pq.write_table(pa.table(arrays, metadata=widths), sink := io.BytesIO())
    return sink.getvalue()
