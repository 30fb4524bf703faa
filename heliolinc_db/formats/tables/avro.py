"""Reads Avro container files, and tar archives of them, in which ZTF and Rubin keep alerts."""

import bz2
import io
import itertools
import lzma
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

from heliolinc_db.formats.batches import Batch
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.files.libraries import damage_named, optional_module
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.tables.cells import Cells
from heliolinc_db.formats.tables.records import DEEPEST, Record, flattened, gathered
from heliolinc_db.progress import log

LARGEST_BLOCK_BYTES = 1 << 28  # Writers close a block at some tens of kB, or after one alert.
_SYNC_BYTES = 16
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
    for name, stream in inputs.tar_stream(source):
        member = Source(f"{source.name}/{name}", source.path, source.origin)
        with damage_named(member, "Avro"):
            content = stream.read(LARGEST_BLOCK_BYTES + 1)
        if not content.startswith(inputs.AVRO):
            log.warning("%s is left out of an archive of alerts, as it is not Avro", member.name)
        elif len(content) > LARGEST_BLOCK_BYTES:
            raise member.error("it is too large to read within an archive: unpack it first")
        else:
            yield from _records(member, io.BytesIO(content))


def _records(source: Source, stream: IO[bytes]) -> Iterator[dict[str, Any]]:
    fastavro = optional_module(source, "fastavro", "avro")
    with damage_named(source, "Avro"):
        reader = fastavro.reader(stream)
        if reader.codec not in _CODECS:
            raise source.error(f"its codec, {reader.codec}, is none of {', '.join(_CODECS)}")
        if reader.codec == "snappy":
            optional_module(source, "cramjam", "avro")
        _check_schema(source, reader.writer_schema)
        start = stream.tell()
        _check_blocks(source, stream, reader.codec, fastavro)
        stream.seek(start)
    while True:
        with damage_named(source, "Avro"):
            records = [flattened(record) for record in itertools.islice(reader, 256)]
        if not records:
            return
        yield from records


def _check_schema(source: Source, schema: Any) -> None:
    """The decoder would follow a record that holds itself, or repeat nothing, without end."""
    named: dict[str, tuple[float, bool]] = {}

    def measure(kind: Any) -> tuple[float, bool]:
        """A type's depth, and whether its values take any bytes."""
        if isinstance(kind, str):
            return named.get(kind, (0, kind != "null"))
        if isinstance(kind, list):
            return max((measure(one)[0] for one in kind), default=0), True
        if "fields" in kind:
            named[kind["name"]] = float("inf"), True
            depths, sizes = zip(
                (0, False), *(measure(one["type"]) for one in kind["fields"]), strict=True
            )
            named[kind["name"]] = 1 + max(depths), any(sizes)
        elif kind["type"] == "fixed":
            named[kind["name"]] = 0, kind["size"] > 0
        elif kind["type"] in ("array", "map"):
            depth, has_size = measure(kind.get("items", kind.get("values")))
            if not has_size:
                raise source.error("its schema has a list of values that hold nothing")
            return 1 + depth, True
        else:
            return measure(kind["type"])
        return named[kind["name"]]

    depth, has_size = measure(schema)
    if depth > DEEPEST:
        raise source.error(f"its records are nested more than {DEEPEST} deep")
    if not (has_size and isinstance(schema, dict) and "fields" in schema):
        raise source.error("it holds no records with fields")


def _check_blocks(source: Source, stream: IO[bytes], codec: str, fastavro: Any) -> None:
    """Each is a count, a size, the data and a marker. The decoder unpacks a block whole."""
    place = stream.tell()
    end = stream.seek(0, io.SEEK_END)
    while place < end:
        stream.seek(place)
        _, size = (fastavro.schemaless_reader(stream, "long") for _ in range(2))
        place = stream.tell() + size + _SYNC_BYTES
        if size < 0 or place > end:
            raise EOFError("a block runs past its end")
        if size <= LARGEST_BLOCK_BYTES and codec in _UNPACKERS:
            size = len(_UNPACKERS[codec]().decompress(stream.read(size), LARGEST_BLOCK_BYTES + 1))
        if size > LARGEST_BLOCK_BYTES:
            raise source.error(f"a block of records is larger than {LARGEST_BLOCK_BYTES >> 20} MiB")
