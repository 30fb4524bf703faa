"""Reads Avro container files, and tar archives of them, in which ZTF and Rubin keep alerts."""

import bz2
import io
import itertools
import lzma
import math
import zlib
from collections.abc import Callable, Generator, Iterator
from typing import IO, Any, NamedTuple

from heliolinc_db.formats.batches import Batch
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.files.libraries import damage_named, optional_module
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.tables.cells import Cells
from heliolinc_db.formats.tables.records import DEEPEST, Record, flattened, gathered
from heliolinc_db.progress import log

LARGEST_BLOCK_BYTES = 1 << 28  # Writers close a block at some tens of kB, or after one alert.
LARGEST_RECORD_BYTES = 1 << 22  # An alert with its images has some 100 kB.
_SYNC_BYTES = 16
_PRIMITIVE_BYTES = {"null": 0, "float": 4, "double": 8}  # Any other takes at least one.
_UNPACKERS: dict[str, Callable[[], Any]] = {
    "deflate": lambda: zlib.decompressobj(-zlib.MAX_WBITS),
    "bzip2": bz2.BZ2Decompressor,
    "xz": lzma.LZMADecompressor,
}
_CODECS = ("null", "snappy", *_UNPACKERS)


class _Bounded(io.BufferedReader):
    """A damaged length may ask for more bytes than memory holds."""

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size if size and 0 < size <= LARGEST_BLOCK_BYTES else 0)


def read(source: Source, options: ReadOptions, *, is_tar: bool) -> Iterator[Cells | Batch]:
    """Records are numbered from 1, through all the files of an archive."""
    records = _of_archive(source) if is_tar else _of_file(source)
    return gathered(itertools.starmap(Record, enumerate(records, 1)), options)


def _of_file(source: Source) -> Iterator[dict[str, Any]]:
    with inputs.plain_path(source) as path, _Bounded(io.FileIO(path)) as stream:
        yield from _records(source, stream)


def _of_archive(source: Source) -> Iterator[dict[str, Any]]:
    decoded_bytes = 0.0
    for name, stream in inputs.tar_stream(source):
        member = Source(f"{source.name}/{name}", source.path, source.origin)
        with damage_named(member, "Avro"):
            content = stream.read(LARGEST_BLOCK_BYTES + 1)
        if not content.startswith(inputs.AVRO):
            log.warning("%s is left out of an archive of alerts, as it is not Avro", member.name)
        elif len(content) > LARGEST_BLOCK_BYTES:
            raise member.error("it is too large to read within an archive: unpack it first")
        else:
            decoded_bytes = yield from _records(member, io.BytesIO(content), decoded_bytes)


def _records(
    source: Source, stream: IO[bytes], earlier_bytes: float = 0
) -> Generator[dict[str, Any], None, float]:
    """Returns what the file decodes to in bytes, with the earlier files of its archive."""
    fastavro = optional_module(source, "fastavro", "avro")
    decoded_bytes = earlier_bytes
    with damage_named(source, "Avro"):
        reader = fastavro.reader(stream)
        if reader.codec not in _CODECS:
            raise source.error(f"its codec, {reader.codec}, is none of {', '.join(_CODECS)}")
        growth = max(_values_per_byte(source, reader.writer_schema) * inputs.VALUE_BYTES, 1)
        start = stream.tell()
        for size in _block_sizes(source, stream, reader.codec, fastavro):
            decoded_bytes += size * growth
            inputs.check_expansion(source, decoded_bytes, "save it with no compression")
        stream.seek(start)
    while True:
        with damage_named(source, "Avro"):
            records = [flattened(record) for record in itertools.islice(reader, 256)]
        if not records:
            return decoded_bytes
        yield from records


class _Shape(NamedTuple):
    """Of a value of some type, with its lists empty and its unions at their smallest."""

    depth: float
    values: float
    least_bytes: float


def _values_per_byte(source: Source, schema: Any) -> float:
    """The most that a byte can decode to.

    The decoder would follow a record that holds itself, or repeat nothing, without end.
    """
    named = {name: _Shape(0, 1, size) for name, size in _PRIMITIVE_BYTES.items()}
    densities: list[float] = []

    def measure(kind: Any) -> _Shape:
        if isinstance(kind, str):
            return named.get(kind, _Shape(0, 1, 1))
        if isinstance(kind, list):  # A byte says which branch of the union follows.
            branches = [measure(one) for one in kind]
            densities.extend(one.values / (one.least_bytes + 1) for one in branches)
            return _Shape(max((one.depth for one in branches), default=0), 1, 1)
        if "fields" in kind:
            named[kind["name"]] = _Shape(math.inf, 1, 1)
            fields = (measure(one["type"]) for one in kind["fields"])
            depths, values, sizes = zip(_Shape(0, 1, 0), *fields, strict=True)
            named[kind["name"]] = _Shape(1 + max(depths), sum(values), sum(sizes))
        elif kind["type"] == "fixed":
            named[kind["name"]] = _Shape(0, 1, kind["size"])
        elif kind["type"] in ("array", "map"):
            item = measure(kind.get("items", kind.get("values")))
            if item.least_bytes <= 0:
                raise source.error("its schema has a list of values that hold nothing")
            densities.append(item.values / item.least_bytes)
            return _Shape(1 + item.depth, 1, 1)
        else:
            return measure(kind["type"])
        return named[kind["name"]]

    record = measure(schema)
    if record.depth > DEEPEST:
        raise source.error(f"its records are nested more than {DEEPEST} deep")
    if not (record.least_bytes > 0 and isinstance(schema, dict) and "fields" in schema):
        raise source.error("it holds no records with fields")
    return max([*densities, record.values / record.least_bytes])


def _block_sizes(source: Source, stream: IO[bytes], codec: str, fastavro: Any) -> Iterator[int]:
    """Each is a count, a size, the data and a marker. The decoder unpacks a block whole."""
    place = stream.tell()
    end = stream.seek(0, io.SEEK_END)
    while place < end:
        stream.seek(place)
        n_records = fastavro.schemaless_reader(stream, "long")
        size = fastavro.schemaless_reader(stream, "long")
        place = stream.tell() + size + _SYNC_BYTES
        if size < 0 or place > end:
            raise EOFError("a block runs past its end")
        if codec == "snappy":
            snappy = optional_module(source, "cramjam", "avro").snappy
            size = snappy.decompress_raw_len(stream.read(min(size, _SYNC_BYTES)))
        elif size <= LARGEST_BLOCK_BYTES and codec in _UNPACKERS:
            size = len(_UNPACKERS[codec]().decompress(stream.read(size), LARGEST_BLOCK_BYTES + 1))
        if size > LARGEST_BLOCK_BYTES:
            raise source.error(f"a block of records is larger than {LARGEST_BLOCK_BYTES >> 20} MiB")
        if size > max(n_records, 1) * LARGEST_RECORD_BYTES:
            raise source.error(f"a record is larger than {LARGEST_RECORD_BYTES >> 20} MiB")
        yield size
