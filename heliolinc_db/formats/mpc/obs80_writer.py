"""Writes the MPC's 80-column observations: the original record, or one made from the values."""

import re
from collections.abc import Iterable, Iterator

from heliolinc_db.errors import UserError
from heliolinc_db.formats.linked import LinkedObservation, fixed
from heliolinc_db.formats.mpc import designations
from heliolinc_db.formats.mpc.obs80_record import CATALOGUES, MODES, WIDTH
from heliolinc_db.formats.tables.dates import mjd_to_date
from heliolinc_db.sky.constants import AU_KM

_TYPE_OF_MODE = {mode: kind for kind, mode in reversed(MODES.items())}
_CODE_OF_CATALOGUE = {name: code for code, name in CATALOGUES.items()}
_FARTHEST_IN_KM = 1e7


def lines(rows: Iterable[LinkedObservation]) -> Iterator[str]:
    for row in rows:
        text = row.obs80 or record(row)
        yield from (text[start : start + WIDTH] for start in range(0, len(text), WIDTH))


def record(row: LinkedObservation) -> str:
    """80 characters, or 160 for an observer who gives a position."""
    if len(row.station) != 3:
        raise UserError(f"station {row.station} does not fit in 80 columns: export as ADES")
    name = _name(row)
    position = row.observer_km
    place = row.roving_place
    day, millionths = divmod(round(row.mjd_utc * 1e6), 10**6)
    date = f"{mjd_to_date(day):%Y %m %d}.{millionths:06}"
    ra = _sexagesimal(round(row.ra_deg * 240_000) % 86_400_000, 3)
    dec = ("-" if row.dec_deg < 0 else "+") + _sexagesimal(round(abs(row.dec_deg) * 360_000), 2)
    mag = f"{row.mag:5.2f}" if row.mag is not None and -9.9 < row.mag < 99.9 else ""
    band = row.band[-1] if row.band and re.fullmatch("[A-Za-z]{1,2}", row.band) else " "
    kind = "V" if place else "S" if position else _TYPE_OF_MODE.get(row.mode or "", "C")
    catalogue = _CODE_OF_CATALOGUE.get(row.astcat or "", " ")
    first = f"{name}  {kind}{date}{ra}{dec}{'':9}{mag:5}{band}{catalogue}{'':5}{row.station}"
    if not position:
        return first
    if place:
        where = f"{place[0]:10.6f} {place[1]:+10.6f} {round(place[2]):5}"
        return f"{first}{name}  v{date}1 {where}{'':16}{row.station}"
    unit, scale = (1, 1.0) if max(map(abs, position)) < _FARTHEST_IN_KM else (2, AU_KM)
    axes = [
        f"{'-' if km < 0 else '+'}{fixed(abs(km) / scale, 10, 4 * unit):>10}" for km in position
    ]
    return f"{first}{name}  s{date}{unit} {' '.join(axes)}{'':8}{row.station}"


def _name(row: LinkedObservation) -> str:
    """Columns 1 to 12."""
    packed, own = row.designation or "", row.tracklet_name(r"[!-~]{1,7}") or ""
    if packed and not designations.is_permanent(packed):
        return f"{packed:>12}"
    return f"{packed[:5]}{packed[5:]:>7}" if len(packed) > 5 else f"{packed:5}{own:7}"


def _sexagesimal(ticks: int, decimals: int) -> str:
    seconds, fraction = divmod(ticks, 10**decimals)
    return f"{seconds // 3600:02} {seconds // 60 % 60:02} {seconds % 60:02}.{fraction:0{decimals}}"
