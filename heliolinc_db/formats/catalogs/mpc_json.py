"""The MPC's mpcorb_extended.json and cometels.json, read an object at a time."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

from heliolinc_db.errors import UserError
from heliolinc_db.formats.catalogs import entries
from heliolinc_db.formats.catalogs.entries import Entry, number, whole
from heliolinc_db.formats.mpc.designations import as_packed
from heliolinc_db.sky.constants import MJD_ZERO_JD

MOST_OBJECT_CHARACTERS = 1 << 18
_SEPARATORS = re.compile(r"[\s,]*")
_DECODER = json.JSONDecoder()


class _Fields(dict[str, Any]):
    """Keys are in lower case, and are looked up in any. A missing one gives None."""

    def __missing__(self, key: str) -> Any:
        return self.get(key.lower())


def json_objects(pieces: Iterable[str], source: str) -> Iterator[tuple[int, Any]]:
    """Each value of a list, or of a series with no brackets, and the line on which it starts."""
    more = iter(pieces)
    text = ""
    place = 0
    line = 1
    opened = closed = ended = False
    while True:
        while not ended and len(text) - place < MOST_OBJECT_CHARACTERS:
            piece = next(more, None)
            text = text[place:] + (piece or "")
            place = 0
            ended = piece is None
        if (stop := _SEPARATORS.match(text, place).end()) == place:  # type: ignore[union-attr]
            if place == len(text):
                break
            if closed:
                raise UserError(
                    f"{source}, line {line}: there is more after the end of the JSON list"
                )
            if text[place] == ("]" if opened else "["):
                opened, closed, stop = True, opened, place + 1
            else:
                value, stop = _decode(text, place, f"{source}, line {line}", ended)
                yield line, value
        line, place = line + text.count("\n", place, stop), stop
    if opened and not closed:
        raise UserError(f"{source}, line {line}: the JSON list has no end; the file is cut short")


def _decode(text: str, place: int, where: str, ended: bool) -> tuple[Any, int]:
    try:
        return _DECODER.raw_decode(text, place)
    except RecursionError:
        cause = "is nested too deeply"
    except ValueError as error:
        size = "cut short" if ended else f"over {MOST_OBJECT_CHARACTERS:,} characters long"
        cause = f"is malformed or {size} ({getattr(error, 'msg', 'a number is too long')})"
    raise UserError(f"{where}: the JSON value that starts here {cause}")


def parse_json(value: Any) -> Entry:
    """Raises ValueError with the reason. Keys may be in any letter case."""
    if not isinstance(value, dict):
        raise ValueError("it is not a JSON object")
    # NaN, which is not equal to itself, is how Python's data frames write a missing value.
    given = {key.lower(): item for key, item in value.items() if item is not None and item == item}
    field = _Fields(given)
    return _comet(field) if "year_of_perihelion" in field else _minor_planet(field)


def _text(field: dict[str, Any], key: str) -> str:
    """A whole number that was saved as 59.0 reads as 59."""
    value = field.get(key, "")
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def _numbers(field: dict[str, Any], *keys: str) -> list[float]:
    return [number(field[key], key) for key in keys]


def _minor_planet(field: dict[str, Any]) -> Entry:
    provisional = _text(field, "principal_desig")
    listed = _text(field, "number") or provisional
    if not (packed := as_packed(listed)):
        raise ValueError(
            f"{listed!r} is not a designation" if listed else "it has no Number or Principal_desig"
        )
    epoch_jd, a, e, mean_anomaly = _numbers(field, "Epoch", "a", "e", "M")
    epoch = epoch_jd - MJD_ZERO_JD
    last = _text(field, "last_obs")
    u = _text(field, "u")
    if last and not re.fullmatch(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}", last):
        raise ValueError(f"Last_obs is not a date as YYYY-MM-DD: {last[:40]!r}")
    arc = _text(field, "arc_years") or (
        f"{field['arc_length']} days" if "arc_length" in field else ""
    )
    return Entry(
        *entries.identify(packed, provisional)._replace(name=_text(field, "name")),
        epoch,
        *entries.elliptic(a, e, mean_anomaly, epoch, number(field["n"], "n", math.nan)),
        *entries.angles_and_brightness(field),
        number(field["rms"], "rms", math.nan),
        *entries.arc_days(arc, last),
        u_param=int(u) if len(u) == 1 and u.isdecimal() else -1,
        nopp=whole(_text(field, "num_opps"), "Num_opps"),
        nobs_total=whole(_text(field, "num_obs"), "Num_obs"),
    )


def _date(field: dict[str, Any], keys: tuple[str, str, str], what: str) -> float:
    year, month, day = _numbers(field, *keys)
    return entries.date_mjd(int(year), int(month), day, what)


def _comet(field: dict[str, Any]) -> Entry:
    keys = ("Year_of_perihelion", "Month_of_perihelion", "Day_of_perihelion")
    epoch = peri_time = _date(field, keys, "the perihelion")
    if "epoch_year" in field:
        epoch = _date(field, ("Epoch_year", "Epoch_month", "Epoch_day"), "the epoch")
    q, e = _numbers(field, "Perihelion_dist", "e")
    names = ("comet_num", "orbit_type", "provisional_packed_desig", "designation_and_name")
    identity = entries.identify_comet(*[_text(field, key) for key in names])
    rest = entries.angles_and_brightness(field)
    return Entry(*identity, epoch, q, e, peri_time, *rest, is_comet=True)
