"""Finds the observations in JSON: a line or a list of objects, ADES, or a service's reply.

An object that names a time, an RA and a declination is an observation, and so are the others in
its list. Any other object is searched for such lists, so a document of any size streams.

A broker's light curve may name a time and a place too, but only its list of detections is read.
"""

import io
import re
import reprlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

from heliolinc_db.formats.ades import xml_reader
from heliolinc_db.formats.batches import Batch
from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.files.json_text import LONGEST_VALUE, Cursor, JsonError
from heliolinc_db.formats.mpc import obs80
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.tables.cells import Cells
from heliolinc_db.formats.tables.columns import OWN_RECORDS, header_score, plain_name
from heliolinc_db.formats.tables.records import (
    DEEPEST,
    MOST_COLUMNS,
    Record,
    flattened,
    gathered,
    rejected,
)
from heliolinc_db.formats.tables.rows import FORCED, NON_DETECTION

Piece = Record | Cells | Batch
Path = tuple[str, ...]
"""The keys that lead to a value, in lower case. Lists add none, and numbers are all `#`."""

_ADES_RECORDS = ("optical", "occultation")
_ADES_SKIPPED = ("offset", "radar")
# The MPC's get-obs may give the same observations in several forms. The fullest comes first.
_REPLY_TABLE = "ades_df"
_REPLY_TEXTS = ("xml", "obs80", "obs_df")
_ORIGINAL_RECORD = "original_record"  # The 80-column line, from the MPC's older web service.
# The lists in the light curves of Lasair and ALeRCE, and in alerts, by their plain names.
_DETECTIONS = ("diasourceslist", "diasources", "detections", "candidates")
_NO_DETECTIONS = {
    FORCED: re.compile(r".*(?<!un)forced.*|fphists"),
    NON_DETECTION: re.compile(r".*(nondetection|upperlimit).*"),
}
_ORBIT_KEYS = {"mpc_orb", "designation_data", "principal_desig", "year_of_perihelion"}


def read(source: Source, options: ReadOptions) -> Iterator[Cells | Batch]:
    return gathered(_Search(source, options).pieces(), options)


def _record(line_number: int, value: dict[str, Any]) -> Record | Batch:
    try:
        return Record(line_number, flattened(value))
    except ValueError as error:
        return rejected(line_number, str(error), reprlib.repr(value))


def _kind_of_list(key: str) -> str | None:
    """What a list of this name holds, if that is no detections."""
    name = plain_name(key)
    return next((kind for kind, names in _NO_DETECTIONS.items() if names.fullmatch(name)), None)


class _Search:
    def __init__(self, source: Source, options: ReadOptions) -> None:
        self._source = source
        self._options = options
        blocks = inputs.utf8_blocks(source, options.encoding)
        self._cursor = Cursor(block.decode() for block in blocks)
        self._tables: set[Path] = set()
        self._passed: dict[str, None] = {}
        self._n_found = 0
        self._in_light_curve = False
        self._follows_bad_line = False
        self._original_records: list[str] = []

    def pieces(self) -> Iterator[Piece]:
        try:
            while self._cursor.peek():
                yield from self._outermost()
        except JsonError as error:
            raise self._source.error(str(error), self._cursor.line_number) from None
        if not self._n_found:
            raise self._source.error(
                "this JSON holds no observations: no object has a time, an RA and a Dec"
                + (f" (its keys are {', '.join(list(self._passed)[:12])})" if self._passed else "")
                + f". A table by columns is read only up to {LONGEST_VALUE >> 20} MiB"
            )
        if self._original_records:
            yield from self._of_text(_ORIGINAL_RECORD, "\n".join(self._original_records))
        yield Batch({}, unused=list(self._passed))

    def _outermost(self) -> Iterator[Piece]:
        """Where there is an object a line, a bad line is a reject like any other."""
        cursor = self._cursor
        first = cursor.peek()
        number = cursor.line_number
        if first == ",":  # Lines that were cut from a list.
            cursor.pass_character()
            return
        if first == "[":
            yield from self._value((), 1)
            return
        try:
            if first != "{":
                raise JsonError("the line is not a JSON object")
            # Lines that are each cut short would otherwise be read as nested, over and over.
            is_alone = self._follows_bad_line and cursor.rest_of_line()[0].strip() != "{"
            found = cursor.look_at_line() if is_alone else cursor.look()
            self._follows_bad_line = False
        except JsonError as error:
            line, stop = cursor.rest_of_line()
            is_a_line = () in self._tables or line.rstrip().endswith("}")
            if first == "{" and (
                len(line) > LONGEST_VALUE / 2 or line.strip() == "{" or not is_a_line
            ):
                yield from self._members((), 1)
                return
            cursor.move_to(stop)
            if line.startswith(("#", "//", "```")):
                yield Batch({}, skipped=Counter(text=1))
            else:
                self._follows_bad_line = first == "{"
                self._n_found += first == "{"
                yield rejected(number, str(error), line)
            return
        yield from self._object((), 1, *found)

    def _value(self, path: Path, depth: int) -> Iterator[Piece]:
        cursor = self._cursor
        if depth > DEEPEST:
            raise JsonError(f"the JSON is nested more than {DEEPEST} deep")
        first = cursor.peek()
        if first == "[":
            for _ in cursor.members():
                yield from self._value(path, depth + 1)
        elif first != "{":
            number = cursor.line_number
            if (value := cursor.take()) is not None and path in self._tables:
                yield rejected(number, "the value is not a JSON object", ascii(value))
            elif value is not None and path and path[0] != "ades":
                self._pass_over(".".join(path))
        elif "ades" in path and path[-1] not in _ADES_RECORDS + _ADES_SKIPPED:
            yield from self._members(path, depth)
        else:
            try:
                found = cursor.look()
            except JsonError:
                if path in self._tables:
                    raise
                yield from self._members(path, depth)
            else:
                yield from self._object(path, depth, *found)

    def _pass_over(self, name: str) -> None:
        if len(self._passed) < MOST_COLUMNS:
            self._passed[name[:100]] = None

    def _object(self, path: Path, depth: int, value: dict[str, Any], stop: int) -> Iterator[Piece]:
        number = self._cursor.line_number
        if "ades" in path and path[-1] in _ADES_SKIPPED:
            yield Batch({}, skipped=Counter(path[-1:]))
        elif path in self._tables:
            yield _record(number, value)
        elif rows := self._transposed(value):
            yield from (_record(k, row) for k, row in enumerate(rows, 1))
        elif isinstance(deep := _record(number, value), Batch):
            yield deep
        elif self._is_light_curve(value):
            outer = self._in_light_curve
            self._in_light_curve = True
            yield from self._members(path, depth)
            self._in_light_curve = outer
            return
        elif _ORIGINAL_RECORD in value and header_score(list(value), self._options) < 3:
            self._original_records.append(str(value[_ORIGINAL_RECORD]).rstrip("\r\n"))
        elif self._is_observation(path, value):
            self._tables.add(path)
            yield _record(number, value)
        else:
            yield from self._members(path, depth)
            return
        self._n_found += 1
        self._cursor.move_to(stop)

    def _is_light_curve(self, value: dict[str, Any]) -> bool:
        """Whether it holds a list of dated detections, at any depth, and is no alert."""
        if any(key.lower() in OWN_RECORDS for key in value):
            return False
        for key, inner in value.items():
            if isinstance(inner, dict) and self._is_light_curve(inner):
                return True
            if isinstance(inner, list) and plain_name(key) in _DETECTIONS:
                rows = (row for row in inner[:1] if isinstance(row, dict))
                if any(header_score(list(row), self._options) for row in rows):
                    return True
        return False

    def _is_observation(self, path: Path, value: dict[str, Any]) -> bool:
        keys = {key.lower() for key in value}
        if keys & _ORBIT_KEYS:
            raise self._source.error("this JSON holds orbits, not observations: use `catalog`")
        if "ades" in path or keys.intersection(OWN_RECORDS):
            return True
        if keys & {"ades", _REPLY_TABLE}:
            return False
        inner = (one for one in value.values() if isinstance(one, dict))
        if sum(header_score(list(one), self._options) == 3 for one in inner) > 1:
            return False  # Observations under their labels.
        holds_objects = any(
            isinstance(one, dict) or (isinstance(one, list) and one and isinstance(one[0], dict))
            for one in value.values()
        )
        score = header_score(list(flattened(value)), self._options)
        if self._in_light_curve:  # Its object and its cross-matches have places too.
            return score == 3 or (plain_name(path[-1]) in _DETECTIONS and "diffmaglim" in keys)
        # The columns of a plain table may only need to be named.
        return score == 3 or (score > 0 and not holds_objects and (score == 2 or not path))

    def _transposed(self, value: dict[str, Any]) -> list[dict[str, Any]]:
        """The rows of a table that is written by columns, as a data frame's is by default."""
        names, data = value.get("columns", value.get("fields")), value.get("data")
        if isinstance(names, list) and isinstance(data, list):
            rows = (row if isinstance(row, list) else None for row in data)
            fitting = [row for row in rows if row and len(row) == len(names)]
            whole = fitting if len(fitting) == len(data) else []
            return [dict(zip(map(str, names), row, strict=True)) for row in whole]
        by_columns = all(isinstance(one, list | dict) for one in value.values())
        if not by_columns or header_score(list(value), self._options) < 2:
            return []
        by_label: dict[Any, dict[str, Any]] = {}
        for name, one in value.items():
            for label, cell in one.items() if isinstance(one, dict) else enumerate(one):
                by_label.setdefault(label, {})[name] = cell
        return list(by_label.values())

    def _members(self, path: Path, depth: int) -> Iterator[Piece]:
        cursor = self._cursor
        found_before = self._n_found
        texts: dict[str, Any] = {}
        for key in map(str.lower, cursor.members()):
            if key == "obs_df" and cursor.peek() == "[":
                rows = [cursor.take() for _ in cursor.members()]
                lines = (row.get("obs80") if isinstance(row, dict) else row for row in rows)
                texts[key] = "\n".join(map(str, lines))
            elif key in _REPLY_TEXTS and cursor.peek() == '"':
                texts[key] = cursor.take()
            elif cursor.peek() == "[" and (kind := _kind_of_list(key)):
                n_rows = sum(isinstance(cursor.take(), dict) for _ in cursor.members())
                self._n_found += n_rows
                yield Batch({}, skipped=Counter({kind: n_rows}))
            else:
                yield from self._value((*path, "#" if key.isdecimal() else key), depth + 1)
        if self._n_found == found_before and (forms := [k for k in _REPLY_TEXTS if texts.get(k)]):
            self._n_found += 1
            yield from self._of_text(forms[0], texts[forms[0]])

    def _of_text(self, form: str, text: str) -> Iterator[Piece]:
        """A file within a string. Its lines are counted from the string's start."""
        with inputs.copied(io.BytesIO(text.encode(errors="replace"))) as copy:
            inner = Source(f"{self._source.name}/{form.upper()}", copy, self._source.origin)
            if form == "xml":
                yield from xml_reader.read(inner, self._options)
            else:
                yield from obs80.read(inputs.text_blocks(inner))
