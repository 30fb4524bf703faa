"""A line of MPCORB.DAT, or of another file in the MPC's export format for minor planets."""

import functools
import math
import operator
import re

from heliolinc_db.formats.catalogs import entries
from heliolinc_db.formats.catalogs.entries import Entry, number, whole

# Columns as the MPC counts them: from 1, both ends included.
_COLUMNS = {
    "designation": (1, 7), "H": (9, 13), "G": (15, 19), "epoch": (21, 25), "M": (27, 35),
    "Peri": (38, 46), "Node": (49, 57), "i": (60, 68), "e": (71, 79), "n": (81, 91),
    "a": (93, 103), "U": (106, 106), "observations": (118, 122), "oppositions": (124, 126),
    "arc": (128, 136), "rms": (138, 141), "readable": (167, 194), "last": (195, 202),
}  # fmt: skip
_SLICES = {name: slice(first - 1, last) for name, (first, last) in _COLUMNS.items()}
_GAPS = operator.itemgetter(
    *(_COLUMNS[name][0] - 2 for name in ("epoch", "M", "Peri", "Node", "i", "e"))
)
_ELEMENTS_END = _COLUMNS["a"][1]
_PACKED_DATE = re.compile(r"([I-L])(\d\d)([1-9A-C])([1-9A-V])")


def parse_mpcorb(line: str) -> Entry:
    """Raises ValueError with the reason. Everything after the semi-major axis may be missing."""
    if len(line) < _ELEMENTS_END:
        raise ValueError(
            f"the line ends at column {len(line)}, and the elements run to {_ELEMENTS_END}"
        )
    if "".join(_GAPS(line)).strip():
        raise ValueError("the fields are not in the columns of MPCORB.DAT")
    field = {name: line[columns].strip() for name, columns in _SLICES.items()}
    epoch, a, e = _epoch_mjd(field["epoch"]), number(field["a"], "a"), number(field["e"], "e")
    title = field["readable"].rpartition(")")[2].strip()
    return Entry(
        *entries.identify(field["designation"], title),
        epoch,
        *entries.elliptic(a, e, number(field["M"], "M"), epoch, number(field["n"], "n", math.nan)),
        *entries.angles_and_brightness(field),
        number(field["rms"], "rms", math.nan),
        *entries.arc_days(field["arc"], field["last"]),
        u_param=int(field["U"]) if field["U"].isdecimal() else -1,
        nopp=whole(field["oppositions"], "the number of oppositions"),
        nobs_total=whole(field["observations"], "the number of observations"),
    )


@functools.lru_cache(maxsize=4096)
def _epoch_mjd(packed: str) -> float:
    if not (found := _PACKED_DATE.fullmatch(packed)):
        raise ValueError(f"the epoch {packed!r} is not a packed date such as K2555")
    century, year, month, day = found.groups()
    return entries.date_mjd(
        int(century, 36) * 100 + int(year), int(month, 36), int(day, 36), "the epoch"
    )
