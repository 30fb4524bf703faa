"""Opening any input: standard input, archives, compression, encodings and line ends.

`sources` turns what the user named into files. `open_bytes` gives one's content, decompressed;
`text_blocks` and `text_lines` give it as UTF-8 with LF line ends, whatever it was saved as.
"""

import bz2
import codecs
import collections
import contextlib
import contextvars
import errno
import gzip
import hashlib
import itertools
import lzma
import os
import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files.folders import is_visible
from heliolinc_db.terminal import printable

BLOCK_BYTES = 1 << 22
LONGEST_LINE_BYTES = 1 << 20
MOST_NESTED = 3
MOST_MEMBERS = 100_000
MOST_EXPANSION = 500  # Observations compress about tenfold; a bomb does a thousandfold.
VALUE_BYTES = 8
"""What a decoded value counts for in a file's expansion, though it may be stored in less."""
_EXPANSION_ALLOWED_BYTES = 1 << 26
_SUSPECT_EXPANSION = 50  # A block that expands more has the whole file measured at once.
_BLANK_RUN = b"\n" * 4096  # More than may stand before a header, or within a quoted value.
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open,
}  # fmt: skip
ZIP = b"PK\x03\x04"
AVRO = b"Obj\x01"
_WORKBOOK = "xl/workbook.xml"
_DAMAGE = (
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
    UnicodeDecodeError,
    NotImplementedError,
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
UNDECODED = "\ufffd"
"""Stands in the text for bytes that its encoding does not define."""


@dataclass(frozen=True)
class Source:
    """A file, by the name that the user knows and the path at which its bytes are."""

    name: str
    path: Path
    origin: str
    """The name with its full path, for provenance."""

    def sha256(self) -> str:
        with self.path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    def stamp(self) -> tuple[int, int]:
        """Changes when the file does."""
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    def error(self, cause: str, line_number: int | None = None) -> UserError:
        place = f"{self.name}, line {line_number}" if line_number else self.name
        return UserError(printable(f"{place}: {cause}"))


_kept_streams: contextvars.ContextVar[tuple[contextlib.ExitStack, dict[str, Path]]] = (
    contextvars.ContextVar("kept_streams")
)


@contextlib.contextmanager
def keeping_streams() -> Iterator[None]:
    """Within the block, standard input and pipes can be read again."""
    with contextlib.ExitStack() as copies:
        copies.callback(_kept_streams.reset, _kept_streams.set((copies, {})))
        yield


@contextlib.contextmanager
def _copy_of_stream(name: str) -> Iterator[Path]:
    with contextlib.ExitStack() as own:
        copies, kept = _kept_streams.get((own, {}))
        if name not in kept:
            stream = sys.stdin.buffer if name == "-" else own.enter_context(open(name, "rb"))
            kept[name] = copies.enter_context(copied(stream))
        yield kept[name]


def _folder_error(source: Source) -> UserError:
    try:
        os.scandir(source.path).close()
    except OSError as error:
        return source.error(f"the folder cannot be read: {error.strerror}")
    return source.error("this is a folder, not a file")


def sources(path: str | Path) -> Iterator[Source]:
    """A file, `-` for standard input, or each member of a zip or tar archive.

    An archive is checked to its end before its first member is given.
    A source may be a temporary copy, which lasts until the next one is asked for.
    """
    source = Source(str(path), Path(path), os.path.abspath(path))
    try:
        if str(path) == "-":
            with _copy_of_stream("-") as copy:
                yield from _members(Source("standard input", copy, "standard input"), 0)
        elif source.path.is_file():
            yield from _members(source, 0)
        elif source.path.is_dir():
            raise _folder_error(source)
        else:  # A pipe can be read only once.
            with _copy_of_stream(str(path)) as copy:
                yield from _members(Source(source.name, copy, source.origin), 0)
    except (FileNotFoundError, PermissionError) as error:
        raise source.error(error.strerror or str(error)) from None


@contextlib.contextmanager
def copied(stream: IO[bytes]) -> Iterator[Path]:
    """A temporary file with the rest of a stream's bytes."""
    with tempfile.NamedTemporaryFile(prefix="heliolinc-db-") as copy:
        shutil.copyfileobj(stream, copy)
        copy.flush()
        yield Path(copy.name)


def _members(source: Source, depth: int) -> Iterator[Source]:
    with open_bytes(source) as stream:
        head = stream.read(512)
    if not (head.startswith(ZIP) or is_tar(head)) or _is_one_table(source, head):
        yield source
        return
    if depth == MOST_NESTED:
        raise source.error(f"archives are nested more than {MOST_NESTED} deep")
    empty = True
    entries = _zip_entries if head.startswith(ZIP) else _tar_entries
    with _damage_reported(source):
        for name, stream in entries(source):
            empty = False
            with copied(stream) as copy:
                member = Source(f"{source.name}/{name}", copy, f"{source.origin}/{name}")
                yield from _members(member, depth + 1)
    if empty:
        raise source.error("the archive holds no files")


def is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar"


def _is_one_table(source: Source, head: bytes) -> bool:
    """A workbook is a zip archive, and ZTF's night of alerts is a tar with a file for each."""
    with _damage_reported(source):
        if head.startswith(ZIP):
            with plain_path(source) as path, zipfile.ZipFile(path) as archive:
                return _WORKBOOK in archive.namelist()
        with contextlib.closing(tar_stream(source)) as members:
            return any(stream.read(4) == AVRO for _, stream in itertools.islice(members, 1))


def tar_stream(source: Source) -> Generator[tuple[str, IO[bytes]], None, None]:
    """A tar archive's files as they come, with no copy and no list of them."""
    with open_bytes(source) as stream, tarfile.open(fileobj=stream, mode="r|") as archive:
        while entry := archive.next():
            archive.members.clear()  # type: ignore[attr-defined]
            check_expansion(source, entry.offset_data + entry.size)
            visible = entry.isfile() and is_visible(Path(entry.name))
            if visible and (member := archive.extractfile(entry)):
                yield entry.name, member
        if archive.fileobj.tell() < archive.offset + tarfile.BLOCKSIZE:
            raise tarfile.ReadError("the mark of its end is missing")
        if any(stream.read(BLOCK_BYTES)):
            raise tarfile.ReadError("a file's header is unreadable")


def workbook_parts(source: Source, path: Path) -> Iterator[Source]:
    """The XML files of a workbook, once it is known to be whole and no bomb."""
    with _damage_reported(source), zipfile.ZipFile(path) as archive:
        for entry, stream in _checked_entries(source, archive):
            if entry.endswith((".xml", ".rels")):
                with copied(stream) as copy:
                    yield Source(f"{source.name}/{entry}", copy, source.origin)


def _zip_entries(source: Source) -> Iterator[tuple[str, IO[bytes]]]:
    with plain_path(source) as path, zipfile.ZipFile(path) as archive:
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            raise source.error("this is a document, but no xlsx workbook: save the table as CSV")
        for name, stream in _checked_entries(source, archive):
            if is_visible(Path(name)):
                yield name, stream


def _checked_entries(source: Source, archive: zipfile.ZipFile) -> Iterator[tuple[str, IO[bytes]]]:
    _check_members(source, [entry.file_size for entry in archive.infolist()])
    try:
        if damaged := archive.testzip():
            raise zipfile.BadZipFile(f"{damaged} fails its checksum")
    except RuntimeError as error:  # It is encrypted, or compressed in a rare way.
        raise source.error(f"it cannot be unpacked: {error}") from None
    for entry in archive.infolist():
        if not entry.is_dir():
            yield entry.filename, archive.open(entry)


def _tar_entries(source: Source) -> Iterator[tuple[str, IO[bytes]]]:
    with plain_path(source) as path, tarfile.open(path, "r:") as archive:
        listed = list(itertools.islice(archive, MOST_MEMBERS + 1))
        _check_members(source, [entry.size for entry in listed])
        archive.fileobj.seek(archive.offset)
        if archive.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise tarfile.ReadError("the mark of its end is missing")
        for entry in listed:
            visible = entry.isfile() and is_visible(Path(entry.name))
            if visible and (member := archive.extractfile(entry)):
                yield entry.name, member


def _check_members(source: Source, sizes: list[int]) -> None:
    if len(sizes) > MOST_MEMBERS:
        raise source.error(f"the archive holds more than {MOST_MEMBERS:,} files")
    check_expansion(source, sum(sizes))


def check_expansion(source: Source, size: float, remedy: str = "unpack it yourself first") -> None:
    """`size` is the number of bytes that the file will take once it is unpacked or decoded."""
    if size > _EXPANSION_ALLOWED_BYTES and size > MOST_EXPANSION * source.path.stat().st_size:
        raise source.error(f"it expands more than {MOST_EXPANSION}-fold: {remedy}")


@contextlib.contextmanager
def _damage_reported(source: Source) -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (
            None,
            errno.EINVAL,
        ):  # A seek to nowhere.
            raise
        raise source.error(f"the file is truncated or damaged ({error})") from None


@contextlib.contextmanager
def open_bytes(source: Source) -> Iterator[IO[bytes]]:
    """The content, with any gzip, bzip2 or xz taken off. Damage raises a UserError."""
    with _damage_reported(source), contextlib.ExitStack() as stack:
        stream: Any = stack.enter_context(source.path.open("rb"))
        for _ in range(MOST_NESTED + 1):
            head = stream.peek(8)
            opener = next((f for mark, f in _DECOMPRESSORS.items() if head.startswith(mark)), None)
            if opener is None:
                yield stream
                return
            stream = stack.enter_context(opener(stream))
        raise source.error(f"it is compressed more than {MOST_NESTED} times over")


def byte_blocks(source: Source) -> Iterator[bytes]:
    """Unpacking is far quicker than parsing, so a likely bomb is measured before it is parsed."""
    measured = False
    for block, packed_bytes in _unpacked(source):
        if not measured and len(block) == BLOCK_BYTES > _SUSPECT_EXPANSION * packed_bytes:
            collections.deque(_unpacked(source), maxlen=0)
            measured = True
        yield block


def _unpacked(source: Source) -> Iterator[tuple[bytes, int]]:
    """Each block, and about how many bytes of the file it came from."""
    with open_bytes(source) as stream:
        size = 0
        before = 0
        while block := stream.read(BLOCK_BYTES):
            check_expansion(source, size := size + len(block))
            position = os.lseek(stream.fileno(), 0, os.SEEK_CUR)
            yield block, position - before
            before = position


@contextlib.contextmanager
def plain_path(source: Source) -> Iterator[Path]:
    """A file that holds the decompressed content, for libraries that seek."""
    with source.path.open("rb") as stream:
        compressed = stream.read(8).startswith(tuple(_DECOMPRESSORS))
    if not compressed:
        yield source.path
        return
    with tempfile.NamedTemporaryFile(prefix="heliolinc-db-") as copy:
        copy.writelines(byte_blocks(source))
        copy.flush()
        yield Path(copy.name)


def detect_encoding(head: bytes, stated: str | None = None) -> str:
    """A byte-order mark decides, then the user. UTF-16 with no mark shows by its zero bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    if not stated and len(head) > 4:
        if odd.count(0) > 0.8 * len(odd) and 0 not in even:
            return "utf-16-le"
        if even.count(0) > 0.8 * len(even) and 0 not in odd:
            return "utf-16-be"
    return stated or "utf-8"


def utf8_blocks(source: Source, encoding: str | None = None) -> Iterator[bytes]:
    """The content as UTF-8, in pieces that may end anywhere between characters.

    The no-break spaces of text that was copied from a web page become plain ones.
    """
    decoder = None
    for block in byte_blocks(source):
        if decoder is None:
            encoding = detect_encoding(block, encoding)
            decoder = codecs.getincrementaldecoder(encoding)("replace")
            sample = block[:4096].decode(encoding, "replace")
            if sum(letter < "\t" or "\r" < letter < " " for letter in sample) > len(sample) / 20:
                raise source.error("this is a binary file, in no format that can be read")
        if encoding == "utf-8" and block.isascii() and not decoder.getstate()[0]:
            yield block
        else:
            yield decoder.decode(block).replace("\ufeff", "").replace("\xa0", " ").encode()
    if decoder is None:
        raise source.error("the file is empty")
    yield decoder.decode(b"", final=True).encode()


def text_blocks(source: Source, encoding: str | None = None) -> Iterator[tuple[int, bytes]]:
    """Whole lines in UTF-8, each ending in LF, with the number of each block's first line."""
    number, rest = 1, b""
    for block in utf8_blocks(source, encoding):
        text = rest + block
        held = b"\r" if text.endswith(b"\r") else b""  # Its LF may open the next block.
        if b"\r" in text:
            text = text.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\0" in text:
            text = text.replace(b"\0", UNDECODED.encode())
        end = text.rfind(b"\n") + 1
        text, rest = text[:end], text[end:] + held
        if text:
            yield from _without_blank_runs(number, text)
            number += text.count(b"\n")
        if len(rest) > LONGEST_LINE_BYTES:
            raise source.error(f"the line is longer than {LONGEST_LINE_BYTES:,} bytes", number)
    if rest := rest.rstrip(b"\r\x1a"):
        yield number, rest + b"\n"


def _without_blank_runs(number: int, text: bytes) -> Iterator[tuple[int, bytes]]:
    """Readers take blank lines singly, so a long run of them is cut short."""
    start = 0
    while (run := text.find(_BLANK_RUN, start)) >= 0:
        yield number, text[start : run + len(_BLANK_RUN)]
        after = re.compile(rb"[^\n]").search(text, run)
        stop = after.start() if after else len(text)
        number += text.count(b"\n", start, stop)
        start = stop
    if start < len(text):
        yield number, text[start:]


def text_lines(source: Source, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Each line with its number, and without its line end."""
    for number, block in text_blocks(source, encoding):
        yield from enumerate(block.decode().split("\n")[:-1], number)
