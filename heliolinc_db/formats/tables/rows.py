"""Turns the rows of any table into observations: ADES, ZTF alerts, Rubin sources, or the user's."""

import functools
from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.formats import batches
from heliolinc_db.formats.batches import OBSERVER, Batch, Columns, Reject
from heliolinc_db.formats.mpc.designations import as_packed
from heliolinc_db.formats.observers import geocentric_km
from heliolinc_db.formats.options import AB_ZERO_POINTS, DEGREES_PER_UNIT, ReadOptions
from heliolinc_db.formats.tables import times
from heliolinc_db.formats.tables.cells import Cells
from heliolinc_db.formats.tables.columns import TRAIL_UNITS, Layout, plain_name
from heliolinc_db.formats.tables.numerals import parse_angle, plain_numbers
from heliolinc_db.formats.tables.trails import exposures, trails

FORMULA_STARTS = "=+-@\t\r'"
"""In CSV, text that starts with one of these is written after an apostrophe, and read without."""
FORCED = "forced photometry"
NON_DETECTION = "non-detection"
_FAINTEST_MAG = 50  # Pipelines write 99 or -999 for no magnitude.
_NO_SCORE = 999  # ZTF writes -999.
_SKIPPED = {
    "delay": "radar", "doppler": "radar", "obs_center": "offset", "withdrawn": "superseded",
}  # fmt: skip


def assumptions(layout: Layout, options: ReadOptions) -> list[str]:
    """Conventions that are followed and that the user should hear of."""
    notes = layout.notes + times.assumptions(layout, options)
    if options.min_reliability is not None and "reliability" not in layout.places:
        notes.append("--min-reliability cuts nothing: give --column reliability=NAME")
    for ours, unit in TRAIL_UNITS.items():
        if ours in layout.places and ours not in layout.units:
            meaning = "degrees east of north" if ours == "trail_angle" else unit
            notes.append(
                f"{layout.names[ours]} is read as {meaning}; if it is not, give --column {ours}="
            )
    return notes


def shortcomings(batch: Batch) -> list[str]:
    """What keeps stored values from being used."""
    if "trail_length_arcsec" not in batch.columns:
        return []
    trailed = ~np.isnan(batch.columns["trail_length_arcsec"])
    notes = {
        "exposure_s": "trails with no exposure time give no rate: give --exposure SECONDS",
        "trail_angle_deg": "trails with no position angle give no direction",
    }
    return [
        note
        for name, note in notes.items()
        if np.isnan(batches.column(batch.columns, name)[trailed]).any()
    ]


def is_ra_unit_assumed(cells: Cells) -> bool:
    """Whether RAs are plain numbers, whose unit neither the table nor its format states."""
    if cells.layout.usual_angles or "ra" in cells.layout.units:
        return False
    return not cells.is_text("ra") or plain_numbers(cells.values["ra"][:100]) is not None


def interpret(cells: Cells, options: ReadOptions) -> Batch:
    kept, skipped = _optical(cells)
    exposure_s = exposures(cells, options)
    written = times.as_written(cells, options)
    mjd = times.mid_exposure_utc(written, exposure_s, cells.layout, options)
    columns: Columns = {"line_number": cells.line_numbers, "mjd_utc": mjd}
    columns |= _position(cells, options) | {"station": station_codes(cells)}
    columns |= _errors(cells) | _photometry(cells) | _names(cells) | _observers(cells, mjd)
    columns |= trails(cells, exposure_s) | _quality(cells)
    if not np.isnan(exposure_s).all():
        columns["exposure_s"] = exposure_s
    rejects = [
        Reject(int(cells.line_numbers[row]), reason, cells.row_text(row))
        for row, reason in cells.problems.items()
        if kept[row]
    ]
    kept[list(cells.problems)] = False
    columns = columns if kept.all() else batches.take(columns, kept)
    layout = cells.layout
    return Batch(
        columns,
        rejects + cells.others.rejects,
        skipped + cells.others.skipped,
        used={ours: described(layout, ours) for ours in layout.places},
        unused=layout.unused,
        written_mjd=written[kept],
    )


def described(layout: Layout, ours: str) -> str:
    name, unit = layout.names[ours], layout.units.get(ours, "")
    return name if unit.lower() in name.lower() else f"{name} ({unit})"


def _optical(cells: Cells) -> tuple[NDArray[np.bool_], Counter[str]]:
    kept, skipped = np.ones(len(cells), bool), Counter[str]()
    kinds = [(kind, cells.given(ours)) for ours, kind in _SKIPPED.items() if ours in cells.values]
    if "deprecated" in cells.values:
        kinds.append(("superseded", np.isin(cells.text("deprecated"), [b"X", b"x"])))
    for kind, rows in [*kinds, *_not_detections(cells)]:
        skipped[kind] += int((rows & kept).sum())
        kept &= ~rows
    return kept, +skipped


def _not_detections(cells: Cells) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    """Rows whose position was given to the measurement, or at which nothing was found."""
    if "forced" in cells.values:
        yield FORCED, cells.says("forced", True)
    if "upper_limit" in cells.values:
        yield NON_DETECTION, cells.says("upper_limit", True, "upperlim")
    if "detected" in cells.values:
        yield NON_DETECTION, cells.says("detected", False)
    if cells.values.keys() & {"forced_value", "limiting_mag"}:
        # A detection that was joined to its forced photometry keeps the survey's id.
        has_id = plain_name(cells.layout.names.get("obs_id", "")) in ("candid", "diasourceid")
        unnamed = ~(has_id & cells.given("obs_id"))
        yield FORCED, unnamed & cells.given("forced_value")
        is_measured = cells.given("ra") & ("mag" not in cells.values or cells.given("mag"))
        yield NON_DETECTION, unnamed & cells.given("limiting_mag") & ~is_measured


def angles(cells: Cells, ours: str, chosen_unit: str | None) -> NDArray[np.float64]:
    """Degrees. Numbers are degrees and a sexagesimal RA is hours, unless stated otherwise."""
    unit = cells.layout.units.get(ours)
    is_ra = ours.startswith("ra")
    scale = DEGREES_PER_UNIT[unit or "deg"]

    def parse(text: str) -> float:
        size, form = parse_angle(text)
        if form == "sexagesimal":
            if is_ra and unit == "deg" and not chosen_unit:
                raise ValueError("may be in hours or degrees: give --ra-unit hour or deg")
            form = "hour" if is_ra and unit != "deg" else "deg"
        return size if form == "decimal" else size * DEGREES_PER_UNIT[form] / scale

    with np.errstate(over="ignore"):
        return cells.numbers(ours, parse) * scale


def _position(cells: Cells, options: ReadOptions) -> Columns:
    ra, dec = angles(cells, "ra", options.ra_unit), angles(cells, "dec", options.dec_unit)
    if "ra_star" in cells.values:
        ra, dec = np.where(np.isnan(ra), _occulted(cells), (ra, dec))
    cells.refuse(~((ra >= 0) & (ra <= 360)), "ra", "is not an RA from 0 to 360 degrees")
    cells.refuse(~(np.abs(dec) <= 90), "dec", "is not a declination from -90 to +90 degrees")
    return {"ra_deg": np.where(ra == 360, 0.0, ra), "dec_deg": dec}


def _occulted(cells: Cells) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """An occultation gives a star, and the body's small offset from it in arcseconds."""
    ra, dec = cells.numbers("ra_star"), cells.numbers("dec_star")
    distance, angle = cells.numbers("dist"), np.radians(cells.numbers("pa"))
    polar = ~np.isnan(distance)
    east = np.where(polar, distance * np.sin(angle), cells.numbers("delta_ra"))
    north = np.where(polar, distance * np.cos(angle), cells.numbers("delta_dec"))
    return (ra + east / 3600 / np.cos(np.radians(dec))) % 360, dec + north / 3600


def station_codes(cells: Cells) -> NDArray[np.bytes_]:
    codes = cells.text("station")
    if cells.layout.station:
        codes = np.where(codes == b"", cells.layout.station.encode(), codes)
    lengths = np.strings.str_len(codes)
    if (short := (lengths < 3) & np.strings.isdigit(codes)).any():  # A spreadsheet's 24 for 024.
        codes = np.where(short, np.strings.zfill(codes, 3), codes)
    wrong = (lengths > 4) | ~np.strings.isalnum(codes) | (lengths < 3) & ~short
    cells.refuse(wrong, "station", "is not an MPC code of 3 or 4 letters and digits")
    return codes.astype("S4")


def _errors(cells: Cells) -> Columns:
    columns = {}
    units = cells.layout.units
    for axis in ("sigma_ra", "sigma_dec"):
        if (ours := axis if axis in cells.values else "sigma") in cells.values:
            with np.errstate(over="ignore"):
                sigma = cells.numbers(ours) * (DEGREES_PER_UNIT[units[ours]] * 3600)
            cells.refuse(
                (sigma < 0) | (sigma > 36000), ours, "is not an error from 0 to 10 degrees"
            )
            columns[f"{axis}_arcsec"] = np.where((sigma > 1e-9) & (sigma <= 36000), sigma, np.nan)
    if "sigma_corr" in cells.values:
        columns["sigma_corr"] = cells.numbers("sigma_corr")
        cells.refuse(np.abs(columns["sigma_corr"]) > 1, "sigma_corr", "is not from -1 to 1")
    elif "covariance" in cells.values and len(columns) == 2 and "sigma_ra" in units:
        square_arcsec = (
            cells.numbers("covariance") * (DEGREES_PER_UNIT[units["sigma_ra"]] * 3600) ** 2
        )
        columns["sigma_corr"] = square_arcsec / (
            columns["sigma_ra_arcsec"] * columns["sigma_dec_arcsec"]
        )
        cells.refuse(
            np.abs(columns["sigma_corr"]) > 1, "covariance", "is larger than the errors allow"
        )
    return columns


def _photometry(cells: Cells) -> Columns:
    columns: Columns = {
        ours: cells.numbers(ours) for ours in ("mag", "sigma_mag") if ours in cells.values
    }
    if "flux" in cells.values:
        flux = cells.numbers("flux")
        flux = np.where(flux > 1e-30, flux, np.nan)
        columns["mag"] = AB_ZERO_POINTS[cells.layout.units["flux"]] - 2.5 * np.log10(flux)
        columns["sigma_mag"] = 2.5 / np.log(10) * cells.numbers("sigma_flux") / flux
    columns = {k: np.where(np.abs(v) < _FAINTEST_MAG, v, np.nan) for k, v in columns.items()}
    if "band" in cells.values:
        columns["band"] = bands(cells)
    return columns


def bands(cells: Cells) -> NDArray[np.bytes_]:
    band = _unguarded(cells.text("band"))
    if plain_name(cells.layout.names.get("band", "")) != "fid":
        return band
    return np.select([band == b"1", band == b"2", band == b"3"], [b"g", b"r", b"i"], band)


def identifiers(cells: Cells, ours: str) -> NDArray[np.bytes_]:
    ids = _unguarded(cells.text(ours))
    if (batches.as_matrix(ids) == ord("+")).any():
        rounded = (np.strings.find(ids, b"E+") > 0) | (np.strings.find(ids, b"e+") > 0)
        rounded &= np.strings.lstrip(ids, b"0123456789.,Ee+") == b""
        cause = f"was rounded, perhaps by a spreadsheet: to do without, give --column {ours}="
        cells.refuse(rounded, ours, cause)
    return ids


def _quality(cells: Cells) -> Columns:
    """The real-bogus score, and whether the source is fainter than in the template."""
    columns = {}
    if "reliability" in cells.values:
        score = cells.numbers("reliability")
        columns["reliability"] = np.where(abs(score) < _NO_SCORE, score, np.nan)
    if "negative" in cells.values:
        columns["is_negative"] = cells.flags("negative")
    elif "positive" in cells.values:
        columns["is_negative"] = 1 - cells.flags("positive")
    elif cells.layout.is_rubin and "flux" in cells.values:  # It is the difference image's.
        columns["is_negative"] = np.heaviside(-cells.numbers("flux"), 0)
    return columns


def _unguarded(text: NDArray[np.bytes_]) -> NDArray[np.bytes_]:
    letters = batches.as_matrix(text)
    if text.itemsize > 1 and (quoted := letters[:, 0] == ord("'")).any():
        quoted &= np.isin(letters[:, 1], list(FORMULA_STARTS.encode()))
        return np.where(quoted, batches.as_text(letters[:, 1:]), text)
    return text


def _names(cells: Cells) -> Columns:
    columns = {"obs_id": identifiers(cells, "obs_id")} if "obs_id" in cells.values else {}
    wanted = ("trksub", "trkid", "mode", "astcat")
    columns |= {ours: _unguarded(cells.text(ours)) for ours in wanted if ours in cells.values}
    if "obs80" in cells.values:
        columns["obs80"] = _original_records(cells.text("obs80"))
    for ours in ("designation", "permid"):
        if ours in cells.values:
            names = _unguarded(cells.text(ours))
            distinct, back = np.unique(names, return_inverse=True)
            packed = np.array([_packed(name) for name in distinct.tolist()], "S")[back]
            own = columns.get("trksub", np.zeros(len(cells), "S1"))
            columns["trksub"] = np.where((own == b"") & (packed == b""), names, own)
            columns["designation"] = np.where(
                packed == b"", columns.get("designation", b""), packed
            )
    return columns


@functools.lru_cache(maxsize=1 << 16)
def _packed(name: bytes) -> bytes:
    text = name.decode()
    return (as_packed(text) or (" " in text and as_packed(text.upper())) or "").encode()


def _original_records(text: NDArray[np.bytes_]) -> NDArray[np.bytes_]:
    """A table's values have lost their leading blanks, and a record ends in its station."""
    lengths = np.strings.str_len(text)
    whole = (lengths % 80 > 64) | np.isin(lengths, (80, 160))
    padded = np.strings.rjust(text, np.where(lengths > 80, 160, 80))
    return np.where(whole & (lengths <= 160), padded, b"")


def _observers(cells: Cells, mjd: NDArray[np.float64]) -> Columns:
    ours = OBSERVER if OBSERVER[0] in cells.values else ("pos1", "pos2", "pos3")
    if ours[0] not in cells.values:
        return {}
    position = np.stack([cells.numbers(name) for name in ours], axis=-1)
    given = ~np.isnan(position).all(axis=1)
    for name, values in zip(ours, position.T, strict=True):
        cells.refuse(given & ~(np.abs(values) < 1e12), name, "is not a coordinate of the observer")
    position[~(np.abs(position) < 1e12)] = np.nan
    if ours != OBSERVER:
        system, centre = np.strings.upper(cells.text("sys")), cells.numbers("ctr")
        position = geocentric_km(system, centre, position, mjd)
        known = np.isin(system, [b"ICRF_KM", b"ICRF_AU", b"WGS84", b"ITRF"])
        cells.refuse(given & ~known, "sys", "is none of ICRF_KM, ICRF_AU, WGS84 and ITRF")
        lost = given & np.isnan(position[:, 0])
        cells.refuse(
            lost & (centre != 399), "ctr", "is not the Earth (399) or, for ICRF, the Sun (10)"
        )
        cells.refuse(lost, "sys", "has a longitude or latitude that is out of range")
    return dict(zip(OBSERVER, position.T, strict=True))
