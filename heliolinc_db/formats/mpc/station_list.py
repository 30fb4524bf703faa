"""Reads the MPC's list of observatory codes: ObsCodes.html, its text, or obscodes_extended.json."""

import html
import json
import math
import re

import erfa

from heliolinc_db.formats.files import inputs
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.sky.constants import EARTH_RADIUS_KM
from heliolinc_db.sky.stations import Station

LARGEST_BYTES = 1 << 24
_TAG = re.compile(r"</?[A-Za-z][^<>]{0,300}>")
# A code, and then a longitude or the blanks that stand for a place. Other lines are prose.
_ENTRY = re.compile(r"[0-9A-Za-z]{3,4}( *\d{1,3}[.,]\d| {20})|[0-9A-Za-z]\d\d[ ,;]")
# Numbers that fill their columns touch each other, and the name.
_LINE = re.compile(
    r"([0-9A-Za-z]{3,4})(?: +(\d{1,3}\.\d*?) *(\d\.\d*) *([-+]\d\.\d{0,6}) *| {20,})(.*)"
)


def read_station_list(source: Source, encoding: str | None = None) -> list[Station]:
    lines, size = [], 0
    for number, line in inputs.text_lines(source, encoding):
        if (size := size + len(line)) > LARGEST_BYTES:
            raise source.error("it is too large to be a list of observatory codes")
        if inputs.UNDECODED in line:
            raise source.error("the line is not UTF-8: give --encoding, such as cp1252", number)
        if line.strip():
            lines.append((number, line.strip()))
    if lines and lines[0][1].startswith("{"):
        stations = _from_json(source, "\n".join(line for _, line in lines))
    else:
        bare = ((number, _TAG.sub("", line).replace("\t", " ")) for number, line in lines)
        stations = [_from_line(source, number, line) for number, line in bare if _ENTRY.match(line)]
    if not stations:
        raise source.error("it lists no observatory codes")
    return list({station.code: station for station in stations}.values())


def _from_line(source: Source, number: int, line: str) -> Station:
    try:
        if not (found := _LINE.fullmatch(line)):
            raise ValueError("it is not a code, a longitude, two parallax constants and a name")
        place = [float(value) if value else None for value in found.group(2, 3, 4)]
        return checked(Station(found[1], html.unescape(found[5]), *place))
    except ValueError as error:
        raise source.error(str(error), number) from None


def _from_json(source: Source, text: str) -> list[Station]:
    spellings = (("Longitude", "longitude"), ("cos", "rhocosphi"), ("sin", "rhosinphi"))
    try:
        stations = []
        for code, site in json.loads(text).items():
            given = [site.get(old, site.get(new)) for old, new in spellings]
            place = [None if value in (None, "") else float(value) for value in given]
            name = str(site.get("Name") or site.get("name") or "")
            stations.append(checked(Station(code, name, *place)))
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise source.error(f"it is not the MPC's JSON list of observatory codes: {error}") from None
    return stations


def parallax_constants(latitude_deg: float, height_m: float) -> tuple[float, float]:
    """rho cos(phi) and rho sin(phi) of a place on the WGS 84 ellipsoid."""
    if not (abs(latitude_deg) <= 90 and -1000 < height_m < 50_000):
        raise ValueError("the latitude must be from -90 to 90 degrees, and the height in metres")
    metres = erfa.gd2gc(erfa.WGS84, 0.0, math.radians(latitude_deg), height_m)
    rho_cos_phi, _, rho_sin_phi = (metres / 1000 / EARTH_RADIUS_KM).tolist()
    return rho_cos_phi, rho_sin_phi


def checked(station: Station) -> Station:
    """Raises ValueError unless it has a code, and either no place or one on the Earth."""
    code, name, longitude, rho_cos_phi, rho_sin_phi = station
    printable = "".join(letter if letter.isprintable() else " " for letter in name)
    station = station._replace(name=" ".join(printable.split()))
    if not re.fullmatch("[0-9A-Za-z]{3,4}", code):
        raise ValueError(f"the code {code!r} is not 3 or 4 letters and digits")
    if longitude is None and rho_cos_phi is None and rho_sin_phi is None:
        return station
    if longitude is None or rho_cos_phi is None or rho_sin_phi is None:
        raise ValueError(f"station {code} has only part of a position")
    if not (
        abs(longitude) <= 360 and rho_cos_phi >= 0 and math.hypot(rho_cos_phi, rho_sin_phi) < 1.01
    ):
        raise ValueError(f"station {code} is not on the Earth")
    return station._replace(longitude_deg=longitude % 360)
