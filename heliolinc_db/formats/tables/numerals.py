"""Numbers and angles as people and programs write them."""

import re

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats.batches import as_matrix

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[-+]?\d{1,3}([,. '])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")
_SEXAGESIMAL = re.compile(
    r"([-+]?) ?(\d{1,3})( ?[hd°º\ufffd] ?|[: ] *)(\d\d?(?:[.,]\d*)?)"
    r"(?:(?: ?[m'\u2032\u2019] ?|[: ] *)(\d\d?(?:[.,]\d*)?)?)? ?(?:s|\"|''|\u2033|\u201d)?",
    re.IGNORECASE | re.ASCII,
)


def plain_numbers(text: NDArray[np.bytes_]) -> NDArray[np.float64] | None:
    """A column of numbers and blanks, or None if it holds anything else."""
    letters = as_matrix(text)
    if (letters == ord("_")).any():  # Python would read 1_0 as ten.
        return None
    if (commas := letters == ord(",")).any():
        text = np.where(commas, np.uint8(ord(".")), letters).view(text.dtype)[:, 0]
    filled = letters[:, 0] != 0
    result = np.full(len(text), np.nan)
    try:
        result[filled] = text[filled].astype(float)
    except ValueError:
        return None
    return result


def parse_number(text: str) -> float:
    """The decimal mark may be a comma. Thousands may be grouped if a decimal mark shows how."""
    if found := _GROUPED.fullmatch(text):
        text = text.replace(found[1], "")
    if not _NUMBER.fullmatch(text):
        raise ValueError("is not a number")
    return float(text.replace(",", ".").lower().replace("d", "e"))


def parse_angle(text: str) -> tuple[float, str]:
    """An angle, and what its spelling shows it to be: `deg`, `hour`, `sexagesimal` or `decimal`."""
    if found := _SEXAGESIMAL.fullmatch(text):
        minutes, seconds = parse_number(found[4]), parse_number(found[5] or "0")
        if minutes >= 60 or seconds > 60:
            raise ValueError("has more than 60 minutes or seconds")
        size = int(found[2]) + minutes / 60 + seconds / 3600
        mark = found[3].strip().lower()
        form = "hour" if mark == "h" else "sexagesimal" if mark in ":" else "deg"
        return -size if found[1] == "-" else size, form
    if found := re.fullmatch(r"(.*\d) ?(h|d|deg|°|º|\ufffd)", text):
        return parse_number(found[1]), "hour" if found[2] == "h" else "deg"
    try:
        return parse_number(text), "decimal"
    except ValueError:
        raise ValueError("is not an angle") from None
