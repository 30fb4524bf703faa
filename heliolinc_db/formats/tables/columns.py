"""Which column of a table is which, and in what unit. What is not certain is asked for."""

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files.inputs import detect_encoding
from heliolinc_db.formats.options import (
    AB_ZERO_POINTS,
    DEGREES_PER_UNIT,
    TIME_SCALES,
    ExposureOptions,
    ReadOptions,
)
from heliolinc_db.formats.tables import names as known

MARKS = ("forced", "detected", "upper_limit")
"""Fields that say what kind a row is. A list under one of their names is something else."""
_ADES_ONLY = ("ra_star", "obs_center", "delay", "doppler")
_STARTS = ("dateobs", "mjdobs")  # FITS 4.0, section 4.4.2.2: the start of the observation.
_ADES_RESIDUALS = {"orbprod", "resra", "selast", "resmag"}
OWN_RECORDS = ("candidate", "diasource")
"""Where ZTF's and Rubin's alerts keep the detection, beside its history and its object."""
_DAYS, _CLOCKS = ("date", "dateobs", "dateutc"), ("time", "timeobs", "timeutc", "utc", "ut")
_UNIT_SPELLINGS = {
    "degree": "deg", "degrees": "deg", "°": "deg", "h": "hour", "hours": "hour",
    "hourangle": "hour", "hms": "hour", "h:m:s": "hour", "dms": "deg", "d:m:s": "deg",
    "radian": "rad", "radians": "rad", '"': "arcsec", "arcseconds": "arcsec",
}  # fmt: skip
_LONGEST_NAME = 100
_LONGEST_COLUMN_FILE = 1 << 16
_BRACKETED = re.compile(r"(.+?) *[(\[](.*)[)\]]")
_HELIOLINX = {
    "IDCOL": "obs_id", "MJDCOL": "time", "RACOL": "ra", "DECCOL": "dec", "MAGCOL": "mag",
    "SIGMAGCOL": "sigma_mag", "BANDCOL": "band", "OBSCODECOL": "station",
    "TRAILLENCOL": "trail_length", "TRAILPACOL": "trail_angle",
}  # fmt: skip
TRAIL_UNITS = {"trail_length": "arcsec", "trail_angle": "deg", "sigma_trail": "arcsec"}
"""As Rubin's schema (sdm_schemas, apdb.yaml) and heliolinx's README define them."""


class ExposureTableError(UserError):
    """A file that was read for its observations turned out to list exposures."""


@dataclass
class Layout:
    places: dict[str, int]
    """For each field that the table has, the index of its column."""
    names: dict[str, str]
    units: dict[str, str] = field(default_factory=dict)
    """Units and the time scale, where the user, the file or the column's name states them."""
    station: str | None = None
    is_ztf: bool = False
    usual_angles: bool = False
    """Whether it is in a format that defines its angles to be degrees."""
    is_rubin: bool = False
    is_julian: bool = False
    """Whether times that are numbers are surely MJDs or JDs."""
    is_start: bool = False
    """Whether the time is that of the exposure's start."""
    unused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Readings that may be wrong, which the user is to hear of."""


@functools.lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """`candidate.jd`, `i:jd`, `JD` and `jd (d)` are all `jd`."""
    name = name.strip()[:_LONGEST_NAME]
    found = _BRACKETED.fullmatch(name)
    last = re.split(r"[.:](?=[A-Za-z])", found[1] if found else name)[-1]
    return re.sub(r"[^a-z0-9]", "", last.lower())


def _vocabulary(options: ReadOptions) -> known.Vocabulary:
    return known.OF_EXPOSURES if isinstance(options, ExposureOptions) else known.OF_OBSERVATIONS


def header_score(names: Sequence[str], options: ReadOptions) -> int:
    """How many of time, RA and declination a row names. Radar and offsets count as both angles."""
    plain = {plain_name(name) for name in names}
    vocabulary = known.OF_EXPOSURES if known.are_of_exposures(plain) else _vocabulary(options)
    fields = vocabulary.fields_among(plain)
    fields |= {
        vocabulary.aliases.get(k, k)
        for k, name in options.columns.items()
        if plain_name(name) in plain - {""}
    }
    if "ra1" in fields and "dec1" in fields:
        fields |= {"ra", "dec"}
    if "obstime" in plain and fields.intersection(_ADES_ONLY):
        return 3
    return len(fields & {"time", "ra", "dec"})


def chosen_columns(options: ReadOptions) -> dict[str, str]:
    """The user's choices, from the column file and then the options."""
    chosen = {}
    if options.column_file:
        with options.column_file.open("rb") as stream:
            head = stream.read(_LONGEST_COLUMN_FILE)
        text = head.decode(detect_encoding(head), "replace").lstrip("\ufeff").upper()
        for key, number in re.findall(r"^\s*([A-Z]+COL)\s+(\d+)", text, re.MULTILINE):
            if key in _HELIOLINX:
                chosen[_HELIOLINX[key]] = number
        if not chosen:
            raise UserError(f"{options.column_file}: no line is like `MJDCOL 3`")
    vocabulary = _vocabulary(options)
    for key, name in options.columns.items():
        if (ours := vocabulary.aliases.get(key, key)) not in vocabulary.fields:
            listed = ", ".join(vocabulary.fields)
            raise UserError(f"--column: {key!r} is none of the fields {listed}")
        chosen[ours] = name
    return chosen


def resolve(
    names: Sequence[str], options: ReadOptions, stated: Mapping[str, str] | None = None
) -> Layout:
    """`stated` has the units and time scales that the file gives for columns, by their names.

    A ValueError says what is missing or ambiguous, and which option settles it.
    """
    if isinstance(options, ExposureOptions):
        return _resolve_exposures(names, options, stated or {})
    plain = {plain_name(name) for name in names}
    chosen = chosen_columns(options)
    if known.are_of_exposures(plain) and not _names_a_source(chosen, plain):
        raise ExposureTableError("this is a table of exposures, and holds no observations")
    places = _places(names, chosen, known.OF_OBSERVATIONS)
    if "obstime" not in plain:  # Elsewhere these words mean other things.
        places = {k: v for k, v in places.items() if k not in (*_ADES_ONLY, "sys", "ctr")}
        if "astcat" not in places and "mode" not in options.columns:
            places.pop("mode", None)
    if "ra_star" not in places:
        places = {k: v for k, v in places.items() if k not in ("dist", "pa")}
    layout = Layout(places, {ours: names[k].strip() for ours, k in places.items()})
    is_rubin = bool(plain & {"midpointmjdtai", "midpointtai"})
    layout.is_ztf = _is_ztf(plain)
    layout.is_rubin = is_rubin
    layout.is_start = "time" in places and (
        layout.is_ztf or plain_name(layout.names["time"]) in _STARTS
    )
    layout.station = options.station or ("X05" if is_rubin else "I41" if layout.is_ztf else None)
    if "midpointtai" in plain and "trail_angle" not in options.columns:
        # Rubin's angle was the detector's until 2024 (DM-44535), when this name had already gone.
        places.pop("trail_angle", None)
    _leave_out_trails_in_pixels(layout, plain, stated or {})
    if "sigma_ra" in places and "sigma_dec" in places:
        places.pop("sigma", None)
    if "mag" in places or not (
        is_rubin or options.flux_unit or "flux" in options.columns or stated
    ):
        places.pop("flux", None)
    if "flux" not in places:
        places.pop("sigma_flux", None)
    _check_present(layout, names)
    layout.is_julian = bool(options.column_file) or "jd" in plain_name(layout.names["time"])
    layout.unused = _unused(names, places)
    given = {"time": options.time_scale, "ra": options.ra_unit, "dec": options.dec_unit,
             "flux": options.flux_unit}  # fmt: skip
    given |= dict.fromkeys(("sigma", "sigma_ra", "sigma_dec"), options.sigma_unit)
    given |= dict.fromkeys(TRAIL_UNITS)
    usual = {"sigma_ra": "deg", "sigma_dec": "deg", "flux": "nJy"} if is_rubin else {}
    if is_rubin or options.column_file:
        usual |= TRAIL_UNITS
    if {"rasigma", "observatorycode", "exposureduration", "catalogid"} <= plain:
        usual |= {"sigma_ra": "arcsec", "sigma_dec": "arcsec"}  # adam_core's SourceCatalog.
    elif {"rasigma", "observatorycode", "radeccorr", "objectid", "night"} <= plain:
        usual |= {"sigma_ra": "deg", "sigma_dec": "deg"}  # difi's Observations.
    for ours in given.keys() & places.keys():
        name = names[places[ours]]
        if (
            unit := given[ours]
            or _unit(ours, name, (stated or {}).get(name, ""))
            or usual.get(ours)
        ):
            layout.units[ours] = unit
    if "clock" in places and (scale := _unit("time", layout.names["clock"], "")):
        layout.units.setdefault("time", scale)
    if options.column_file or layout.is_ztf:
        layout.units.setdefault("time", "utc")
    layout.usual_angles = bool(
        options.column_file or layout.is_ztf or is_rubin or "obstime" in plain
    )
    _check_units(layout)
    return layout


def _names_a_source(chosen: Mapping[str, str], plain: set[str]) -> bool:
    """Whether the user has said that a column of this table is about a detection."""
    wanted = (chosen.get(ours, "") for ours in ("ra", "mag", "obs_id"))
    return any(name.isdecimal() or plain_name(name) in plain - {""} for name in wanted)


def _unused(names: Sequence[str], places: Mapping[str, int]) -> list[str]:
    taken = set(places.values())
    return [name.strip() for k, name in enumerate(names) if k not in taken and name.strip()]


def _resolve_exposures(
    names: Sequence[str], options: ExposureOptions, stated: Mapping[str, str]
) -> Layout:
    places = _places(names, chosen_columns(options), known.OF_EXPOSURES)
    layout = Layout(places, {ours: names[k].strip() for ours, k in places.items()})
    time_name = plain_name(layout.names.get("time", ""))
    layout.is_rubin = time_name in known.RUBIN_MIDDLES + known.RUBIN_STARTS
    layout.is_start = time_name in _STARTS + known.RUBIN_STARTS
    layout.is_julian = "jd" in time_name
    layout.station = options.station or ("X05" if layout.is_rubin else None)
    layout.usual_angles = layout.is_rubin
    layout.unused = _unused(names, places)
    has_corners = not places.keys().isdisjoint(known.CORNERS)
    _check_present(layout, names, known.CORNERS if has_corners else ("ra", "dec"))
    given = {"time": options.time_scale, "ra": options.ra_unit, "dec": options.dec_unit}
    for ours in places.keys() & {*given, *known.CORNERS, *known.SIZES}:
        name = names[places[ours]]
        unit = _unit(ours, name, stated.get(name, ""), known.OF_EXPOSURES)
        if unit := given.get(ours.rstrip("1234")) or unit:
            layout.units[ours] = unit
    if "clock" in places and (scale := _unit("time", layout.names["clock"], "")):
        layout.units.setdefault("time", scale)
    return layout


def _is_ztf(plain: set[str]) -> bool:
    """ALeRCE writes the alerts' JD as an MJD, beside its `oid`."""
    has_time = "jd" in plain or plain >= {"mjd", "oid", "magpsf"}
    return has_time and len(plain & {"candid", "magpsf", "fid"}) >= 2


def _leave_out_trails_in_pixels(layout: Layout, plain: set[str], stated: Mapping[str, str]) -> None:
    """Such a trail's angle is the detector's too, so no scale would make a motion of it."""
    if "trail_length" not in layout.places:
        return
    name = layout.names["trail_length"]
    found = _BRACKETED.fullmatch(name)
    is_dp1 = plain >= {"coordra", "timeprocessed", "traillength"}  # Its CSV states no units.
    unit = stated.get(name) or (found[2] if found else "pixel" if is_dp1 else "")
    if unit.lower() in ("px", "pix", "pixel", "pixels"):
        for ours in (*TRAIL_UNITS, "trail_failed", "trail_cut"):
            layout.places.pop(ours, None)
        layout.notes.append(f"{name} is in pixels, so the trails are not used")


def _places(
    names: Sequence[str], chosen: Mapping[str, str], vocabulary: known.Vocabulary
) -> dict[str, int]:
    plain = [plain_name(name) for name in names]
    places = {ours: _find(names, plain, name) for ours, name in chosen.items() if name}
    ranked: dict[str, list[tuple[tuple[int, int], int]]] = {}
    misleading = _misleading(set(plain))
    for k, distance in _distances(names).items():
        meaning = vocabulary.meanings.get(plain[k])
        if meaning and plain[k] not in misleading and k not in places.values():
            ours, rank, _ = meaning
            if ours not in chosen:
                ranked.setdefault(ours, []).append(((distance, rank), k))
    for ours, found in ranked.items():
        best = [k for rank, k in found if rank == min(found)[0]]
        # One time in two forms, as MJD and JD, is no doubt; nor are two ids.
        if len(best) > 1 and (
            ours not in ("time", "obs_id", "exposure_id", "designation")
            or plain[best[0]] == plain[best[1]]
        ):
            raise ValueError(
                f"columns {best[0] + 1} ({names[best[0]].strip()}) and {best[1] + 1} "
                f"({names[best[1]].strip()}) could both be the {ours}: give --column {ours}=NAME"
            )
        places[ours] = best[0]
    days, clocks = (
        [k for k, name in enumerate(plain) if name in kind] for kind in (_DAYS, _CLOCKS)
    )
    both = days[:1] + clocks[:1]
    if len(both) == 2 and not chosen.keys() & {"time", "clock"} and places.get("time") in both:
        places["time"], places["clock"] = both
    return places


def _misleading(plain: set[str]) -> set[str]:
    """Known names that mean something else in a table with these columns."""
    names = set() if "obstime" in plain else {"exp"}
    if plain & _ADES_RESIDUALS:  # The weights of someone's fit, not the observer's errors.
        names |= {"sigra", "sigdec", "sigmag"}
    if plain & {"fieldmjdtai", "fieldmjd"}:  # Sorcha's name for the simulated body.
        names.add("objid")
    if not _is_ztf(plain):  # Fink's word for the kind of a row.
        names.add("tag")
    return names


def _distances(names: Sequence[str]) -> dict[int, int]:
    """By column, 0 in an alert's own record and 1 around it. Its other records are left out."""
    records = [name.strip().lower().rpartition(".")[0] for name in names]
    own = next((one for one in records if one.rpartition(".")[2] in OWN_RECORDS), None)
    if own is None:
        return dict.fromkeys(range(len(names)), 0)
    return {
        k: int(record != own)
        for k, record in enumerate(records)
        if not record or f"{own}.".startswith(f"{record}.")
    }


def _find(names: Sequence[str], plain: list[str], wanted: str) -> int:
    if wanted in names:
        return names.index(wanted)
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    if plain_name(wanted) in plain:
        return plain.index(plain_name(wanted))
    raise ValueError(f"there is no column {wanted!r} among {_listed(names)}")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(name.strip()[:30] for name in names[:20]) + (
        ", ..." if len(names) > 20 else ""
    )


def _check_present(
    layout: Layout, names: Sequence[str], angles: Sequence[str] = ("ra", "dec")
) -> None:
    optical = not layout.places.keys() & set(_ADES_ONLY)
    for ours in ("time", *angles) if optical else ("time",):
        if ours not in layout.places:
            raise ValueError(
                f"no column is known to be the {ours}: give --column {ours}=NAME "
                f"(the columns are {_listed(names)})"
            )
    if optical and "station" not in layout.places and not layout.station:
        raise ValueError(
            "no column names the station: give --station CODE or --column station=NAME"
        )


def _unit(
    ours: str, name: str, stated: str, vocabulary: known.Vocabulary = known.OF_OBSERVATIONS
) -> str | None:
    found = _BRACKETED.fullmatch(name.strip())
    allowed = {"time": TIME_SCALES, "flux": AB_ZERO_POINTS}.get(ours, DEGREES_PER_UNIT)
    meaning = vocabulary.meanings.get(plain_name(name))
    implied = meaning.unit if meaning and meaning.field == ours else ""
    for text in (stated, found[2] if found else "", implied):
        for unit in (text, _UNIT_SPELLINGS.get(text.lower(), text.lower())):
            if unit in allowed:
                return unit
    if found and ours in (*TRAIL_UNITS, *known.SIZES):
        stated = stated or found[2]
    if stated and ours not in ("time", "flux"):
        raise ValueError(f"column {name} is in {stated!r}, which is no known unit of angle")
    return None


def _check_units(layout: Layout) -> None:
    for ours in ("sigma", "sigma_ra", "sigma_dec"):
        if ours in layout.places and ours not in layout.units:
            raise ValueError(
                f"column {layout.names[ours]} states no unit: give --sigma-unit arcsec, mas or deg,"
                f" or leave it out with --column {ours}="
            )
    if "flux" in layout.places and "flux" not in layout.units:
        raise ValueError(
            f"column {layout.names['flux']} states no unit of flux density: give --flux-unit, "
            "or leave it out with --column flux="
        )
