"""Reading a whole catalogue: detecting its format, skipping its header, counting its rejects."""

import functools
import hashlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.formats.catalogs import jpl, mpc_orb, orbit_tables
from heliolinc_db.formats.catalogs.comets import is_comet_line, parse_comet
from heliolinc_db.formats.catalogs.entries import ORBIT, Entry, Orbits, checked, orbit_table
from heliolinc_db.formats.catalogs.mpc_json import json_objects, parse_json
from heliolinc_db.formats.catalogs.mpcorb import parse_mpcorb
from heliolinc_db.formats.catalogs.rows import (
    MOST_HEADER_LINES,
    Row,
    Table,
    check_columns,
    find_table,
)
from heliolinc_db.formats.files import inputs
from heliolinc_db.progress import Progress, log
from heliolinc_db.ragged import Ints, joined

MOST_ORBITS = 20_000_000
_CHUNK_ROWS = 50_000
_TRIAL_ROWS = 1000  # After so many bad rows, a source with more bad than good ones is given up.


STORED_LINE = np.dtype(
    [("digest", "i8"), *((name, ORBIT[name]) for name in (
        "designation", "packed_primary_provisional_designation", "is_comet"))]
)  # fmt: skip


class Reject(NamedTuple):
    source: str
    line_number: int
    reason: str
    content: str


@dataclass(frozen=True)
class Listing:
    format: str
    orbits: Orbits  # ORBIT
    rejects: list[Reject]
    line_digests: Ints | None = None  # of each orbit, if the source has one to a line


def digest_of(octets: bytes | memoryview) -> int:
    return int.from_bytes(hashlib.blake2b(octets, digest_size=8).digest(), "little", signed=True)


def read_catalog(
    source: inputs.Source, *, strict: bool = False, stored: NDArray[np.void] | None = None
) -> Listing:
    """Raises a UserError for a file that is damaged, or is mostly not orbits.

    A line whose digest is among the STORED_LINEs is not parsed: its row has only those fields.
    """
    if _is_json(source):
        values = json_objects((block.decode() for block in inputs.utf8_blocks(source)), source.name)
        values = mpc_orb.unwrapped(values)
        return Listing("json", *collect(values, _parse_object, source.name, strict=strict))
    if table := find_table(source, lambda row: jpl.is_header(row) or orbit_tables.is_header(row)):
        return _read_table(source, table, strict)
    return _read_lines(source, strict, np.empty(0, STORED_LINE) if stored is None else stored)


def _read_lines(source: inputs.Source, strict: bool, stored: NDArray[np.void]) -> Listing:
    row_of = dict(zip(stored["digest"].tolist(), range(len(stored)), strict=True))
    names = stored["designation"].astype("U").tolist()
    listed: set[str] = set()
    unchanged: list[int] = []
    digests: dict[int, int] = {}

    def changed_lines() -> Iterator[tuple[int, str]]:
        for number, line in _records(inputs.text_lines(source)):
            row = row_of.get(digest := digest_of(line.encode(errors="replace")))
            if row is None or names[row] in listed:
                digests[number] = digest
                yield number, line
            else:
                listed.add(names[row])
                unchanged.append(row)

    parsed, rejects = collect(
        changed_lines(), _parse_line, source.name, strict=strict, listed=listed
    )
    for reject in rejects:
        del digests[reject.line_number]
    orbits = np.zeros(len(parsed) + len(unchanged), ORBIT)
    orbits[: len(parsed)] = parsed
    for name in (STORED_LINE.names or ())[1:]:
        orbits[name][len(parsed) :] = stored[name][unchanged]
    line_digests = np.append(np.fromiter(digests.values(), np.int64), stored["digest"][unchanged])
    format_name = "comets" if orbits["is_comet"].all() else "mpcorb"
    return Listing(format_name, orbits, rejects, line_digests)


def _is_json(source: inputs.Source) -> bool:
    with inputs.open_bytes(source) as stream:
        head = stream.read(1 << 16)
    text = head.decode(inputs.detect_encoding(head), "replace")
    return text.lstrip("\ufeff").lstrip().startswith(("[", "{"))


def _read_table(source: inputs.Source, table: Table, strict: bool) -> Listing:
    parse: Callable[[Row], Entry]
    if jpl.is_header(table.names):
        format_name = "jpl"
        check_columns(source, table, "JPL's table", jpl.NEEDS)
        parse = functools.partial(jpl.parse_jpl, table.names)
    else:
        format_name = "table"
        check_columns(source, table, "a table of orbits", orbit_tables.NEEDS)
        parse = orbit_tables.Parser(table.names)
    records = table.records(jpl.COLUMNS if format_name == "jpl" else orbit_tables.COLUMNS)
    found = collect(records, lambda record: parse(table.row(record)), source.name, strict=strict)
    return Listing(format_name, *found)


def _parse_object(value: Any) -> Entry:
    if isinstance(value, dict) and orbit_tables.is_header(names := list(map(str.lower, value))):
        return orbit_tables.Parser(names)(Row.of(zip(names, value.values(), strict=True)))
    return mpc_orb.parse_mpc_orb(value) if mpc_orb.is_mpc_orb(value) else parse_json(value)


def _parse_line(line: str) -> Entry:
    return parse_comet(line) if is_comet_line(line) else parse_mpcorb(line)


def _records(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """All but blank lines, comments, and a header that ends in a rule as MPCORB.DAT's does."""
    head = list(itertools.islice(lines, MOST_HEADER_LINES))
    prose = itertools.takewhile(lambda numbered: not _is_orbit(numbered[1].strip()), head)
    header_end = max(
        (number for number, line in prose if line.strip().startswith("-----")), default=0
    )
    for number, line in itertools.chain(head[header_end:], lines):
        if (text := line.strip()) and not text.startswith("#"):
            yield number, text


def _is_orbit(line: str) -> bool:
    try:
        _parse_line(line)
    except ValueError:
        return False
    return True


def collect(
    records: Iterable[tuple[int, Any]],
    parse: Callable[[Any], Entry],
    name: str,
    *,
    strict: bool,
    listed: set[str] | None = None,
) -> tuple[NDArray[np.void], list[Reject]]:
    """The ORBIT records and the rejects of numbered records. An object's first entry stands."""
    tables, rows, rejects = [], [], []
    listed = set() if listed is None else listed
    with Progress(f"reading {name}") as progress:
        for line_number, record in records:
            try:
                entry = parse(record)
                if entry.designation in listed:
                    raise ValueError(f"{entry.designation} is listed twice")
                rows.append(checked(entry))
                listed.add(entry.designation)
            except ValueError as error:
                if strict:
                    raise UserError(f"{name}, line {line_number}: {error}") from None
                rejects.append(Reject(name, line_number, str(error), _excerpt(record)))
                if len(rejects) > max(_TRIAL_ROWS, len(listed)):
                    break
            if len(rows) == _CHUNK_ROWS:
                tables.append(orbit_table(rows))
                progress.advance(len(rows))
                rows = []
                if len(listed) > MOST_ORBITS:
                    raise UserError(f"{name}: it holds more than {MOST_ORBITS:,} orbits")
        _refuse_unless_mostly_good(name, len(listed), rejects)
    orbits = joined([*tables, orbit_table(rows)], ORBIT)
    garbled = orbits["designation"][np.strings.find(orbits["name"], inputs.UNDECODED.encode()) >= 0]
    if len(garbled):
        log.warning(
            "%s: the name of %s is not in UTF-8, and has lost letters: save the file as UTF-8",
            name,
            garbled[0].decode(),
        )
    return orbits, rejects


def _excerpt(record: Any) -> str:
    return str(record)[:300].encode(errors="replace").decode().replace("\0", inputs.UNDECODED)


def _refuse_unless_mostly_good(name: str, good: int, rejects: list[Reject]) -> None:
    if len(rejects) > good:
        raise UserError(
            f"{name}, line {rejects[0].line_number}: {rejects[0].reason}. Most of its rows are "
            "not orbits in the MPCORB.DAT, CometEls.txt, MPC JSON, JPL or mpc_orbits layout, "
            "so nothing was loaded"
        )
    if not good:
        raise UserError(f"{name}: it holds no orbits, so nothing was loaded")
