"""Reads the observations in a file of any supported format, which it tells from the content."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from heliolinc_db.errors import UserError
from heliolinc_db.formats import batches
from heliolinc_db.formats.ades import xml_reader
from heliolinc_db.formats.batches import Batch
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.folders import files_under
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.inspection import Inspection, excluded
from heliolinc_db.formats.mpc import itf, obs80
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.placing import Stations, place_at_stations
from heliolinc_db.formats.stray_dates import StrayDates
from heliolinc_db.formats.tables import (
    avro,
    delimited,
    in_memory,
    json_records,
    parquet,
    rows,
    typed,
    workbook,
)
from heliolinc_db.formats.tables.cells import Cells
from heliolinc_db.formats.tables.columns import ExposureTableError
from heliolinc_db.progress import log
from heliolinc_db.wording import counted

MOST_LEADING_REJECTS = 10_000
_JSON = re.compile(r'(\s*+(#|//|```).*\n)*+\s*+(\[[\s\[]*+\]|[\s\x1e\[]*+\{\s*["}])')
# A zero byte, and a small id in four more. Text in UTF-32 would go on with three zeros.
_KAFKA = re.compile(rb"\0\0\0(?!\0\0)..(?!\0\0.\0\0\0)", re.DOTALL)
SQLITE = b"SQLite format 3"
_UNREAD = {
    b"\xc3\x01": "one Avro message with no schema: decode it, and save it as a container file",
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password: save it as xlsx or CSV",
    b"\x89HDF": "HDF5: save the table as Parquet or CSV",
    b"ARROW1": "Arrow's Feather format: save the table as Parquet",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard: unpack it first",
}


@dataclass
class Reading:
    format: str
    batches: Iterator[Batch]


def read_observations(source: Source, options: ReadOptions, stations: Stations) -> Reading:
    """`stations` has the fields `code` and `longitude_deg`, and is sorted by code.

    A file that cannot be read raises a UserError, here or from its batches.
    """
    with naming(source):
        name, pieces = detect(source, options)
    return Reading(name, _checked(source, pieces, options, stations))


@contextlib.contextmanager
def naming(source: Source) -> Iterator[None]:
    """Readers say what is wrong with a table, and this adds which file it is in."""
    try:
        yield
    except ValueError as error:
        raise source.error(str(error)) from None
    except ExposureTableError as error:
        raise ExposureTableError(str(source.error(str(error)))) from None


def read_all(
    path: str | Path | in_memory.NamedTable, options: ReadOptions, stations: Stations
) -> Batch:
    """A small file, folder or archive as one batch, which has every column.

    Negative and unreliable detections are left out, with a warning.
    """
    if isinstance(path, in_memory.NamedTable):
        sources = in_memory.sources(path)
    else:
        sources = (one for file in files_under(path, options) for one in inputs.sources(file))
    found = [
        batch
        for source in sources
        for batch in Inspection(source.name, options, stations).of(
            read_observations(source, options, stations).batches
        )
    ]
    columns = batches.concatenate(batch.columns for batch in found)
    if (left_out := np.logical_or(*excluded(columns, options))).any():
        which = counted(left_out.sum(), "negative or unreliable detection")
        log.warning("%s: left out %s", path, which)
        columns = batches.take(columns, ~left_out)
    if not batches.length(columns):
        raise UserError(f"{path}: it holds no optical observation from a known station")
    whole = Batch(
        columns | {k: batches.column(columns, k) for k in batches.NUMBERS + batches.TEXTS}
    )
    for batch in found:
        whole.rejects += batch.rejects
        whole.skipped += batch.skipped
    return whole


def detect(source: Source, options: ReadOptions) -> tuple[str, Iterator[Cells | Batch]]:
    """The name of a file's format, and its rows."""
    with inputs.open_bytes(source) as stream:
        head = stream.read(1 << 16)
    if head.startswith(SQLITE):
        raise ExposureTableError("this file is an SQLite database: save the table as CSV")
    if head.startswith(b"PAR1"):
        return "parquet", parquet.read(source, options)
    if head.startswith(inputs.AVRO) or inputs.is_tar(head):
        return "avro", avro.read(source, options, is_tar=not head.startswith(inputs.AVRO))
    if head.startswith(inputs.ZIP):
        return "xlsx", workbook.read(source, options)
    for mark, what in _UNREAD.items():
        if head.startswith(mark):
            raise source.error(f"this file is {what}")
    if _KAFKA.match(head) or (head.startswith(b"\0") and ".avro" in Path(source.name).suffixes):
        schema_id = int.from_bytes(head[1:5])
        raise source.error(
            "this looks like Avro in Kafka's framing (the Confluent wire format), which has no "
            f"schema but only its id, {schema_id}: get that schema from the stream's registry, "
            "decode all but the first 5 bytes with fastavro.schemaless_reader, and save the "
            "alerts as an Avro container file with fastavro.writer, or as JSON"
        )
    if head.startswith(b"SIMPLE  ="):
        return "fits", typed.read_fits(source, options)
    text = head.decode(inputs.detect_encoding(head, options.encoding), "replace")
    if _JSON.match(text.lstrip("\ufeff")):
        return "json", json_records.read(source, options)
    if text.lstrip("\ufeff \t\r\n").startswith("<"):
        if re.search(r"<(\w+:)?VOTABLE\b", text):
            return "votable", typed.read_votable(source, options)
        if (
            re.search(r"<((\w+:)?ades|\?xml|!ENTITY)\b", text, re.IGNORECASE)
            and "<html" not in text
        ):
            return "ades-xml", xml_reader.read(source, options)
    return _detect_text(source, options)


def _detect_text(source: Source, options: ReadOptions) -> tuple[str, Iterator[Cells | Batch]]:
    blocks = inputs.text_blocks(source, options.encoding)
    opening = list(itertools.islice(blocks, 1))
    if not opening or not opening[0][1].strip():
        raise source.error("the file is empty")
    limit = delimited.MOST_LINES_BEFORE_HEADER
    lines = [line.decode() for line in opening[0][1].split(b"\n", limit)[:limit]]
    blocks = itertools.chain(opening, blocks)
    first = next((k for k, line in enumerate(lines) if obs80.is_record(line)), None)
    if first is not None and not _is_row(lines[: first + 1], options):
        records = obs80.read(blocks)
        if options.names == "itf" or (not options.names and itf.is_itf(source.name, lines)):
            records = itf.with_trksubs(records, source.name, tell=not options.names)
        return "obs80", records
    header = delimited.find_header(lines, options)
    if header is None or header.score < 2:
        header = delimited.first_row_as_header(lines, options) or header
    if header is None:
        raise source.error(
            f"its first {limit:,} lines hold neither 80-column observations "
            "nor a table with columns for time, RA and Dec"
        )
    if lines[0].startswith("# %ECSV"):
        yaml = [line[2:] for line in lines[1 : header.line_number - 1] if line.startswith("# ")]
        return "ecsv", delimited.read(blocks, header, options, typed.astropy_units(yaml))
    name = delimited.FORMAT_NAMES[header.delimiter]
    if "obstime" in map(str.lower, header.names):
        name = f"ades-{name}"
    return name, delimited.read(blocks, header, options)


def _is_row(lines: list[str], options: ReadOptions) -> bool:
    """Whether the last line, which looks like an 80-column record, only has one in a column."""
    header = delimited.find_header(lines, options)
    if header is None or header.score < 3 or header.delimiter == " ":
        return False
    return len(delimited.split(lines[-1], header.delimiter)) == len(header.names)


def _checked(
    source: Source,
    pieces: Iterable[Cells | Batch],
    options: ReadOptions,
    stations: Stations,
) -> Iterator[Batch]:
    """Observations from known places. A file that gives nothing but bad lines is refused."""
    first_reject, n_rejects, useful = None, 0, False
    dates = StrayDates()
    for batch in _interpreted(source, pieces, options):
        place_at_stations(batch, stations)
        dates.add(batch)
        batch.rejects.sort(key=lambda reject: reject.line_number)
        first_reject = first_reject or next(iter(batch.rejects), None)
        n_rejects += len(batch.rejects)
        useful |= bool(len(batch) or batch.skipped.keys() - {"text"})
        useful |= any(reject.values for reject in batch.rejects)
        if first_reject and options.strict:
            raise source.error(first_reject.reason, first_reject.line_number)
        if n_rejects > MOST_LEADING_REJECTS and not useful:
            break
        yield batch
    if first_reject and not useful:
        raise source.error(
            f"{first_reject.reason}; no line could be read", first_reject.line_number
        )
    dates.warn(source.name)


def _interpreted(
    source: Source, pieces: Iterable[Cells | Batch], options: ReadOptions
) -> Iterator[Batch]:
    told, unitless_ra, largest_ra = set(), None, 0.0
    with naming(source):
        for piece in pieces:
            if isinstance(piece, Batch):
                yield piece
                continue
            batch = rows.interpret(piece, options)
            for note in rows.assumptions(piece.layout, options) + rows.shortcomings(batch):
                if note not in told:
                    log.warning("%s: %s", source.name, note)
                    told.add(note)
            if len(batch) and rows.is_ra_unit_assumed(piece):
                unitless_ra = piece.layout.names["ra"]
                largest_ra = max(largest_ra, batch.columns["ra_deg"].max())
            yield batch
    if unitless_ra and largest_ra <= 24:
        note = "is read as degrees, though it never passes 24; if it is not, give --ra-unit"
        log.warning("%s: %s %s", source.name, unitless_ra, note)
