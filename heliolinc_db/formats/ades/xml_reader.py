"""Reads ADES XML as a stream, into the same rows that ADES PSV gives."""

import re
from collections.abc import Iterator
from xml.parsers import expat

import numpy as np

from heliolinc_db.formats.batches import Batch, Reject
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.tables.cells import LONGEST_VALUE, Cells, text_cells

DEEPEST = 32
_RECORDS = ("optical", "occultation", "offset", "radar")
_ALWAYS = ("obsTime", "ra", "dec", "stn")


def events(source: Source, parser: expat.XMLParserType, encoding: str | None) -> Iterator[None]:
    """Feed a parser, pausing after each block. Entities, which can be bombs, are refused."""

    def refuse_entity(*_: object) -> None:
        raise source.error("XML entity declarations are not allowed", parser.CurrentLineNumber)

    parser.EntityDeclHandler = refuse_entity
    fed = 0
    try:
        for block in inputs.utf8_blocks(source, encoding or _declared_encoding(source)):
            block = block if fed else block.lstrip()
            parser.Parse(block, False)
            fed += len(block)
            if fed - parser.CurrentByteIndex > 2 * inputs.BLOCK_BYTES:
                raise source.error("an XML tag or comment never ends", parser.CurrentLineNumber)
            yield
        parser.Parse(b"", True)
        yield
    except expat.ExpatError as error:
        cause = f"the XML is truncated or malformed ({expat.ErrorString(error.code)})"
        raise source.error(cause, error.lineno) from None


def _declared_encoding(source: Source) -> str | None:
    with inputs.open_bytes(source) as stream:
        found = re.match(rb"""\s*<\?xml[^>]*encoding=["']([-\w]+)""", stream.read(200))
    if not found or found[1].upper().startswith(b"UTF"):
        return None
    try:
        "a".encode(found[1].decode())
    except LookupError:
        raise source.error(f"its encoding, {found[1].decode()}, is unknown") from None
    return found[1].decode()


def read(source: Source, options: ReadOptions) -> Iterator[Cells | Batch]:
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    records = _Records(source, parser)
    for _ in events(source, parser, options.encoding):
        yield records.take(options)


class _Records:
    """Gathers each observation's child elements as the parser meets them."""

    def __init__(self, source: Source, parser: expat.XMLParserType) -> None:
        self._source, self._parser = source, parser
        self._depth, self._record_depth, self._text = 0, 0, ""
        self._record: dict[str, str] = {}
        self._line_number = 0
        self._rows: list[tuple[int, dict[str, str]]] = []
        self._others = Batch({})
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters

    def _start(self, name: str, _: object) -> None:
        self._depth = self._depth + 1
        self._text = ""
        if self._depth == 1 and name.rpartition(":")[2].lower() != "ades":
            raise self._source.error(f"the XML is neither ADES nor a VOTable: its root is <{name}>")
        if self._depth > DEEPEST:
            cause = f"XML elements are nested more than {DEEPEST} deep"
            raise self._source.error(cause, self._parser.CurrentLineNumber)
        if not self._record_depth and name.rpartition(":")[2].lower() in _RECORDS:
            self._record_depth = self._depth
            self._record = {}
            self._line_number = self._parser.CurrentLineNumber

    def _characters(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[: 4 * LONGEST_VALUE]

    def _end(self, name: str) -> None:
        if self._record_depth and self._depth == self._record_depth + 1:
            self._record[name.rpartition(":")[2]] = self._text.rstrip()
        elif self._depth == self._record_depth:
            self._record_depth = 0
            self._finish(name.rpartition(":")[2].lower())
        self._depth -= 1

    def _finish(self, kind: str) -> None:
        self._record.pop("remarks", None)
        if kind in ("offset", "radar"):
            self._others.skipped[kind] += 1
        elif any(len(value) > LONGEST_VALUE for value in self._record.values()):
            cause = f"a value is longer than {LONGEST_VALUE} characters"
            self._others.rejects.append(Reject(self._line_number, cause, str(self._record)))
        else:
            self._rows.append((self._line_number, self._record))

    def take(self, options: ReadOptions) -> Cells | Batch:
        rows = self._rows
        others = self._others
        self._rows = []
        self._others = Batch({})
        if not rows:
            return others
        met = {name.lower(): name for _, record in rows for name in record}
        names = list(({name.lower(): name for name in _ALWAYS} | met).values())
        numbers = np.array([number for number, _ in rows])
        cells = text_cells(
            names, lambda k: [record.get(names[k], "") for _, record in rows], numbers, options
        )
        cells.others = others
        return cells
