"""A line of CometEls.txt: the MPC's "Ephemerides and Orbital Elements" format for comets."""

import re

from heliolinc_db.formats.catalogs import entries
from heliolinc_db.formats.catalogs.entries import Entry, number, whole

# Columns as the MPC counts them: from 1, both ends included.
_COLUMNS = {
    "designation": (1, 12), "year": (15, 18), "month": (20, 21), "day": (23, 29), "q": (31, 39),
    "e": (42, 49), "Peri": (52, 59), "Node": (62, 69), "i": (72, 79), "epoch": (82, 89),
    "H": (92, 95), "G": (97, 100), "title": (103, 158),
}  # fmt: skip
_GAPS = (14, 19, 22, 40, 41, 50, 51, 60, 61, 70, 71)
_COMET = re.compile(r"(\d{4})?[CPDXAI].{7}  [ \d-]{3}\d [ \d]\d [ \d]\d\.")


def is_comet_line(line: str) -> bool:
    """`line` has no leading blanks."""
    return _COMET.match(line) is not None


def parse_comet(line: str) -> Entry:
    """Raises ValueError with the reason. An orbit with no epoch osculates at perihelion."""
    line = line if line[0].isdigit() else f"    {line}"
    if len(line) < _COLUMNS["i"][1] - 3 or any(line[column - 1] != " " for column in _GAPS):
        raise ValueError("the fields are not in the columns of CometEls.txt")
    field = {name: line[first - 1 : last].strip() for name, (first, last) in _COLUMNS.items()}
    year, month = (whole(field[name], f"the {name} of perihelion") for name in ("year", "month"))
    peri_time = entries.date_mjd(
        year, month, number(field["day"], "the day of perihelion"), "the perihelion"
    )
    epoch = entries.compact_date_mjd(field["epoch"], "the epoch") if field["epoch"] else peri_time
    identity = entries.identify_comet(line[:4].strip(), line[4], line[5:12].strip(), field["title"])
    q, e = number(field["q"], "q"), number(field["e"], "e")
    rest = entries.angles_and_brightness(field)
    return Entry(*identity, epoch, q, e, peri_time, *rest, is_comet=True)
