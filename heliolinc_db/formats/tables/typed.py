"""Reads tables whose columns have types and units: FITS, VOTable, and ECSV's header."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any
from xml.parsers import expat

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.ades import xml_reader
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.files.libraries import damage_named
from heliolinc_db.formats.options import TIME_SCALES, ReadOptions
from heliolinc_db.formats.tables.cells import LONGEST_VALUE, Cells
from heliolinc_db.formats.tables.columns import Layout, header_score, resolve

ROWS = 65_536
LARGEST_VOTABLE_BYTES = 1 << 30
_J2000_FRAMES = ("icrs", "fk5", "eq_fk5", "")


def typed_cells(layout: Layout, columns: Mapping[str, NDArray[Any]], first_row: int) -> Cells:
    values = {ours: _plain(ours, layout.names[ours], column) for ours, column in columns.items()}
    return Cells(layout, values, np.arange(len(values["time"])) + first_row + 1)


def _plain(ours: str, name: str, column: NDArray[Any]) -> NDArray[Any]:
    if ours == "time" and column.shape[1:] == (2,):  # A JD in two parts.
        return (np.asarray(column[:, 0], float) - 2_400_000.5) + column[:, 1]
    if column.ndim != 1 or column.dtype.kind not in "OUSfiubM":
        raise ValueError(f"column {name} holds neither numbers nor text, one to a row")
    if column.dtype.kind in "fiubM":
        return column
    texts = [
        b"" if value is None else value if isinstance(value, bytes) else str(value).encode()
        for value in column.tolist()
    ]
    if max(map(len, texts), default=0) > LONGEST_VALUE:
        raise ValueError(f"column {name} holds a value longer than {LONGEST_VALUE} characters")
    return np.array([text.decode(errors="replace").strip().encode() for text in texts], "S")


def _with_time_scale(
    names: list[str], options: ReadOptions, units: Mapping[str, str], scale: str
) -> Layout:
    """`scale` is one that the file states for the whole table. A column's name outranks it."""
    layout = resolve(names, options, units)
    if scale and "time" not in layout.units:
        if scale.lower() not in TIME_SCALES:
            raise ValueError(f"its time scale, {scale}, is none of {', '.join(TIME_SCALES)}")
        layout.units["time"] = scale.lower()
    return layout


def _check_frame(frame: str, equinox: object = 2000) -> None:
    if frame.lower() not in _J2000_FRAMES or "2000" not in str(equinox):
        raise ValueError(f"its positions are in {frame} {equinox}: convert them to ICRS or J2000")


def astropy_units(yaml_lines: list[str]) -> dict[str, str]:
    """Units and time scales by column, from the YAML that astropy puts in ECSV and Parquet."""
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    try:
        header = get_header_from_yaml(yaml_lines)
        units = {column["name"]: str(column.get("unit", "")) for column in header["datatype"]}
        for name, mixin in header.get("meta", {}).get("__serialized_columns__", {}).items():
            if "scale" in mixin:
                if mixin["scale"] not in TIME_SCALES:
                    raise ValueError(
                        f"the time scale of {name} is none of {', '.join(TIME_SCALES)}"
                    )
                units[name] = mixin["scale"]
            if "frame" in mixin:
                _check_frame(str(mixin["frame"]), mixin.get("equinox", {}).get("value", 2000))
    except (YamlParseError, KeyError, TypeError, AttributeError):
        raise ValueError("the YAML that describes its columns is malformed") from None
    return units


def read_fits(source: Source, options: ReadOptions) -> Iterator[Cells]:
    """Every table extension with a time and a position. Rows are numbered through them all."""
    from astropy.io import fits

    with inputs.plain_path(source) as path, contextlib.ExitStack() as stack:
        with damage_named(source, "FITS"):
            file = stack.enter_context(fits.open(path, character_as_bytes=True))
            tables = [hdu for hdu in file if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
            scores = [header_score(hdu.columns.names, options) for hdu in tables]
            end = file[-1].fileinfo()["datLoc"] + file[-1].size
        if end > path.stat().st_size:
            raise source.error("the FITS file is truncated")
        if not tables:
            raise source.error("the FITS file holds no table")
        first_row = 0
        for hdu in (hdu for hdu, score in zip(tables, scores, strict=True) if score == max(scores)):
            layout = _fits_layout(hdu, file[0].header, options)
            for start in range(0, hdu.header["NAXIS2"], ROWS):
                with damage_named(source, "FITS"):
                    rows = hdu.data[start : start + ROWS]
                    columns = {ours: _from_fits(rows, k) for ours, k in layout.places.items()}
                yield typed_cells(layout, columns, first_row)
                first_row += len(rows)


def _fits_layout(hdu: Any, primary: Any, options: ReadOptions) -> Layout:
    header = {**primary, **hdu.header}
    if frame := header.get("RADESYS"):
        _check_frame(frame, 2000 if frame == "ICRS" else header.get("EQUINOX", 2000))
    units = {
        column.name: column.coord_type
        if str(column.coord_type).lower() in TIME_SCALES
        else column.unit or ""
        for column in hdu.columns
    }
    return _with_time_scale(hdu.columns.names, options, units, header.get("TIMESYS", ""))


def _from_fits(rows: Any, k: int) -> NDArray[Any]:
    values, null = np.array(rows.field(k)), rows.columns[k].null
    has_null = values.dtype.kind in "iu" and isinstance(null, int)
    return np.ma.masked_equal(values, null) if has_null else values


def read_votable(source: Source, options: ReadOptions) -> Iterator[Cells]:
    tables, scales = votable_parts(source, options.encoding)
    scores = [header_score([field.name for field in table.fields], options) for table in tables]
    first_row = 0
    for table in (
        table for table, score in zip(tables, scores, strict=True) if score == max(scores)
    ):
        units = {field.name: str(field.unit or "") for field in table.fields}
        scale = scales[0].timescale if len(scales) == 1 else ""
        layout = _with_time_scale([field.name for field in table.fields], options, units, scale)
        for start in range(0, len(table.array), ROWS):
            rows = table.array[start : start + ROWS]
            columns = {ours: rows[rows.dtype.names[k]] for ours, k in layout.places.items()}
            yield typed_cells(layout, columns, first_row)
            first_row += len(rows)


def votable_parts(source: Source, encoding: str | None) -> tuple[list[Any], list[Any]]:
    """Its tables and its time systems. Astropy reads a VOTable whole, so its size is limited."""
    from astropy.io import votable

    _check_votable(source, encoding)
    with inputs.plain_path(source) as path, damage_named(source, "VOTable"):
        document = votable.parse(str(path), verify="ignore")
        tables = list(document.iter_tables())
    if not tables:
        raise source.error("the VOTable holds no table")
    return tables, list(document.iter_timesys())


def _check_votable(source: Source, encoding: str | None) -> None:
    """Astropy would expand entities, and fetch data that the file only points to."""

    def start(name: str, attributes: dict[str, str]) -> None:
        if name.rpartition(":")[2] in ("STREAM", "PARQUET") and "href" in attributes:
            raise source.error("its rows are in another file: ingest that one")

    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler = start
    for _ in xml_reader.events(source, parser, encoding):
        if parser.CurrentByteIndex > LARGEST_VOTABLE_BYTES:
            raise source.error("a VOTable may be at most 1 GiB: save it as Parquet, FITS or CSV")
