"""Reads the MPC's 80-column observations.

Lines in the commonest form are parsed together, as a matrix of bytes. The rest (two-line records,
low precision, headers, damage) go one at a time through `_Lines`, which knows the whole format.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats import batches
from heliolinc_db.formats.batches import OBSERVER, Batch, Columns, Reject, as_text
from heliolinc_db.formats.mpc import obs80_record
from heliolinc_db.formats.mpc.obs80_record import BAND, CATALOGUE, DATE, DEC, MAG, NAME, RA, TYPE
from heliolinc_db.formats.observers import GEOCENTRE, geocentric_km
from heliolinc_db.formats.tables.dates import calendar_to_mjd

_SKIPPED = {"X": "superseded", "x": "superseded", "O": "offset", "R": "radar", "Q": "radar"}
_LONGEST_TEXT = 1000
_UNCOUNTED = "rq"  # The second lines of radar.
_ONE_LINE_TYPES = np.array(
    [
        chr(code) in obs80_record.MODES and chr(code) not in obs80_record.MAY_LEAD
        for code in range(256)
    ]
)
_MODE_OF_TYPE = np.array([obs80_record.MODES.get(chr(code), "") for code in range(256)], "S3")
_CATALOGUE_OF_CODE = np.array(
    [obs80_record.CATALOGUES.get(chr(code), "") for code in range(256)], "S"
)
_HEADER = re.compile(r"(COD|CON|OBS|MEA|TEL|NET|ACK|AC2|COM|BND|NUM) ", re.IGNORECASE)
_DATE_AND_RA = re.compile(r"\d{4} \d\d \d\d\.[\d ]{6}[ \d]\d")
_LIKE_A_RECORD = re.compile(
    r"^.{14}[A-Za-z ]\d{4}\D\d|\d\d \d\d[ .][\d. ]+[-+]\d\d \d\d|^ {5}\S{1,8} *C?\d*$"
)
_SECOND_LINE = re.compile(r"[svwtr]\d{4} \d\d \d\d\.[\d ]{6}[12SC]")


def is_record(line: str) -> bool:
    """Whether a line is surely in this format."""
    if len(line.strip()) > 2 * obs80_record.WIDTH:
        return False
    line = _aligned(line)
    has_date = (
        len(line) >= RA.start
        and obs80_record.DATE_FORM.fullmatch(line[DATE])
        and line[TYPE] not in ",;|"
    )
    return bool(
        has_date and (len(line) == obs80_record.WIDTH or _DATE_AND_RA.match(line, DATE.start))
    )


def _is_text(line: str) -> bool:
    """Whether a line is a header or prose, and not a record, however damaged."""
    if _HEADER.match(line):
        return True
    mostly_digits = sum(map(str.isdigit, line)) > max(20, sum(map(str.isalpha, line)))
    return not (mostly_digits or _LIKE_A_RECORD.search(line) or _DATE_AND_RA.search(line))


def read(blocks: Iterable[tuple[int, bytes]]) -> Iterator[Batch]:
    lines = _Lines()
    for first, block in blocks:
        starts, ends = batches.line_bounds(block)
        matrix = batches.windows(block, starts, obs80_record.WIDTH)
        odd = np.flatnonzero((ends - starts != obs80_record.WIDTH) | (matrix[:, -1] == ord(" ")))
        if len(odd):  # A record that was trimmed or padded still ends in its station.
            spans = zip(starts[odd].tolist(), ends[odd].tolist(), strict=True)
            bare = (block[start:end].strip().rjust(obs80_record.WIDTH) for start, end in spans)
            fitted = np.array(
                [line if len(line) == obs80_record.WIDTH else b"" for line in bare],
                f"S{obs80_record.WIDTH}",
            )
            matrix[odd] = batches.as_matrix(fitted)
        common, columns = _common_form(matrix)
        columns["line_number"] = np.arange(first, first + len(starts))
        for k in np.flatnonzero(~common).tolist():
            lines.add(first + k, block[starts[k] : ends[k]].decode())
        yield lines.batch(columns if common.all() else batches.take(columns, common))
    lines.finish()
    yield lines.batch({})


def _common_form(matrix: NDArray[np.uint8]) -> tuple[NDArray[np.bool_], Columns]:
    """Which lines are one-line records with every field in full, and the values of all lines."""
    letters = np.ascontiguousarray(matrix.T)
    digits = letters - np.uint8(ord("0"))
    good = (letters.min(axis=0) >= ord(" ")) & (letters.max(axis=0) <= ord("~"))

    def whole(start: int, stop: int) -> NDArray[np.int32]:
        good[:] &= digits[start:stop].max(axis=0) < 10
        value = digits[start].astype(np.int32)
        for k in range(start + 1, stop):
            value = value * 10 + digits[k]
        return value

    def decimals(start: int, stop: int) -> NDArray[np.float64]:
        """A point, digits, and then blanks."""
        blank = letters[start + 1 : stop] == ord(" ")
        good[:] &= (letters[start] == ord(".")) & (blank[:-1] <= blank[1:]).all(axis=0)
        digits[start + 1 : stop] *= ~blank
        return whole(start + 1, stop) / 10.0 ** (stop - start - 1)

    def sexagesimal(start: int, stop: int) -> NDArray[np.float64]:
        minutes, seconds = whole(start + 3, start + 5), whole(start + 6, start + 8)
        good[:] &= (minutes < 60) & (seconds < 60)
        return whole(start, start + 2) + minutes / 60 + (seconds + decimals(start + 8, stop)) / 3600

    mjd = calendar_to_mjd(whole(15, 19), whole(20, 22), whole(23, 25)) + decimals(25, DATE.stop)
    ra, dec = 15 * sexagesimal(RA.start, RA.stop), sexagesimal(DEC.start + 1, DEC.stop)
    south = letters[DEC.start] == ord("-")
    good &= (south | (letters[DEC.start] == ord("+"))) & ~np.isnan(mjd) & (ra < 360) & (dec <= 90)
    good &= (letters[[19, 22, 34, 37, 47, 50]] == ord(" ")).all(axis=0)
    good &= _ONE_LINE_TYPES[letters[TYPE]] & (letters[obs80_record.STATION] != ord(" ")).all(axis=0)
    but_for_mag = good.copy()
    no_mag = (letters[MAG] == ord(" ")).all(axis=0)
    mag = whole(MAG.start, MAG.start + 2) + decimals(MAG.start + 2, MAG.stop)
    return good | (but_for_mag & no_mag), {
        "mjd_utc": mjd, "ra_deg": ra, "dec_deg": np.where(south, -dec, dec),
        "mag": np.where(no_mag, np.nan, mag), "obs80": as_text(matrix),
    }  # fmt: skip


def _text_columns(records: NDArray[np.bytes_]) -> Columns:
    matrix = batches.as_matrix(records)
    band, catalogue = matrix[:, BAND : BAND + 1], matrix[:, CATALOGUE]
    return {
        "station": as_text(matrix[:, obs80_record.STATION]),
        "band": as_text(band * (band != ord(" "))),
        "mode": _MODE_OF_TYPE[matrix[:, TYPE]],
        "astcat": _CATALOGUE_OF_CODE[catalogue],
        **_names(matrix[:, NAME]),
    }


def _names(matrix: NDArray[np.uint8]) -> Columns:
    """Most names are plainly the observer's own; the rest are looked at singly."""
    trksub = np.strings.strip(as_text(matrix))
    doubtful = (matrix[:, :5] != ord(" ")).any(axis=1) | np.isin(matrix[:, 5], list(b"IJKLPT_"))
    names, back = np.unique(as_text(matrix[doubtful]), return_inverse=True)
    split = np.array(
        [obs80_record.split_name(name.decode()) for name in names.tolist()], "S12"
    ).reshape(-1, 2)
    designation = np.zeros(len(matrix), "S12" if len(names) else "S1")
    designation[doubtful], trksub[doubtful] = split[back].T
    return {"designation": designation, "trksub": trksub}


def _aligned(line: str) -> str:
    """A line whose blanks at either end were trimmed or padded, with its columns back in place."""
    line = line.rstrip().expandtabs()
    if found := _DATE_AND_RA.search(line):
        name = line[: found.start()].lstrip()
        if len(name) <= DATE.start:
            return name.rjust(DATE.start) + line[found.start() :]
    return line


class _Lines:
    """Takes lines singly and in order, and gathers what they hold."""

    def __init__(self) -> None:
        self._rows: list[dict[str, Any]] = []
        self._rejects: list[Reject] = []
        self._skipped: Counter[str] = Counter()
        self._leader: tuple[int, str] | None = None

    def add(self, number: int, line: str) -> None:
        if not line.strip():
            return
        if not (
            len(line) == obs80_record.WIDTH
            and obs80_record.DATE_FORM.fullmatch(line[DATE])
            and line[-1] != " "
        ):
            line = _aligned(line)
            if _SECOND_LINE.search(line) and len(line.strip()) <= obs80_record.WIDTH:
                line = line.strip().rjust(obs80_record.WIDTH)
        kind = line[TYPE : TYPE + 1]
        leader = self._leader
        if leader and kind == leader[1][TYPE].lower() and len(line) == obs80_record.WIDTH:
            self._leader = None
            self._record(leader[0], leader[1] + line)
            return
        self.finish()
        if len(line) <= _LONGEST_TEXT and _is_text(line):
            self._skipped["text"] += 1
        elif kind in _SKIPPED and obs80_record.DATE_FORM.fullmatch(line[DATE]):
            self._skipped[_SKIPPED[kind]] += 1
        elif len(line) == obs80_record.WIDTH and kind in obs80_record.MAY_LEAD:
            self._leader = number, line
        elif not (len(line) == obs80_record.WIDTH and kind in _UNCOUNTED):
            self._record(number, line)

    def finish(self) -> None:
        """No second line is coming for the line that waits."""
        if self._leader:
            self._record(*self._leader)
            self._leader = None

    def _record(self, number: int, record: str) -> None:
        try:
            self._rows.append({"line_number": number, **obs80_record.parse_record(record)})
        except ValueError as error:
            self._rejects.append(Reject(number, str(error), record))

    def batch(self, common: Columns) -> Batch:
        """All that was gathered since the last call, together with the lines in common form."""
        columns = batches.concatenate([common, _placed(self._rows)])
        if self._rows and common:
            columns = batches.take(columns, np.argsort(columns["line_number"], kind="stable"))
        if columns:
            columns |= _text_columns(columns["obs80"])
        batch = Batch(columns, self._rejects, self._skipped)
        self._rows = []
        self._rejects = []
        self._skipped = Counter()
        return batch


def _placed(rows: list[dict[str, Any]]) -> Columns:
    places = [row.pop("place", ("", np.nan, np.nan, np.nan)) for row in rows]
    columns = batches.from_rows(rows)
    if any(place[0] for place in places):
        systems = np.array([place[0] for place in places], "S")
        given = np.array([place[1:] for place in places])
        centres = np.full(len(rows), GEOCENTRE, float)
        columns.update(
            zip(OBSERVER, geocentric_km(systems, centres, given, columns["mjd_utc"]).T, strict=True)
        )
    return columns
