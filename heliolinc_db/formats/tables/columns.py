"""Which column of a table is which, and in what unit. What is not certain is asked for."""

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files.inputs import detect_encoding
from heliolinc_db.formats.options import AB_ZERO_POINTS, DEGREES_PER_UNIT, TIME_SCALES, ReadOptions

# Each field's names, in lower case and without punctuation; after a colon, the unit or time scale
# that the name implies. Names in an earlier group, up to a bar, are preferred to later ones.
_NAMES = {
    "time": "mjdutc:utc utcmjd:utc jdutc:utc obstime:utc midpointmjdtai:tai midpointtai:tai"
    " | mjdtai:tai jdtai:tai fieldmjdtai:tai mjdtt:tt jdtt:tt mjdtdb:tdb jdtdb:tdb"
    " | mjd jd obsmjd obsjd mjdmid midmjd jdmid mjdavg fieldmjd | dateavg | mjdobs"
    " | utc:utc timeutc:utc dateutc:utc datetimeutc:utc"
    " | time datetime timestamp epoch dateobs date",
    "clock": "",
    "ra": "radeg:deg | ra raj2000 ra2000 raicrs alphaj2000 rightascension rarad:rad rahours:hour"
    " rahms:hour | coordra",
    "dec": "decdeg:deg dedeg:deg | dec decl de decj2000 dej2000 dec2000 deicrs decicrs deltaj2000"
    " declination decrad:rad decdms:deg | coorddec",
    "station": "station stn obscode observatorycode mpccode | observatory site",
    "obs_id": "obsid diasourceid candid | obssubid detectionid detid sourceid observationid"
    " | id idstring objid",
    "trksub": "trksub | tracklet trackletid",
    "trkid": "trkid",
    "permid": "permid",
    "designation": "provid designation",
    "mag": "mag magpsf trailedsourcemag | magnitude psfmag",
    "sigma_mag": "sigmamag rmsmag magerr sigmapsf sigmag trailedsourcemagsigma"
    " | psfmagerr psfmagsigma | magsigma",
    "flux": "psfflux",
    "sigma_flux": "psffluxerr",
    "band": "band | filter filtername fid | optfilter",
    "sigma": "sigmaarcsec:arcsec astrometricsigmadeg:deg | sigma poserr",
    "sigma_ra": "sigmaraarcsec:arcsec rmsra:arcsec rmsracosdec:arcsec"
    " | raerr sigmara rasigma raerror errra sigra",
    "sigma_dec": "sigmadecarcsec:arcsec rmsdec:arcsec"
    " | decerr sigmadec decsigma decerror errdec sigdec",
    "sigma_corr": "sigmacorr rmscorr | radeccorr",
    "covariance": "radeccov",
    "exposure": "exposures | exptime | exposuretime | exposureduration visitexposuretime exp",
    "reliability": "reliability | drb | rb | realbogus",
    "negative": "isnegative", "positive": "isdiffpos",
    "trail_length": "traillengtharcsec:arcsec | traillength traillen",
    "trail_angle": "trailangledeg:deg | trailangle trailpa",
    "sigma_trail": "sigmatrailarcsec:arcsec | traillengtherr",
    "trail_failed": "trailflag", "trail_cut": "trailflagedge",
    "mode": "mode", "astcat": "astcat", "obs80": "obs80", "deprecated": "deprecated",
    "sys": "sys", "ctr": "ctr", "pos1": "pos1", "pos2": "pos2", "pos3": "pos3",
    "observer_x_km": "observerxkm", "observer_y_km": "observerykm", "observer_z_km": "observerzkm",
    "ra_star": "rastar", "dec_star": "decstar", "delta_ra": "deltara", "delta_dec": "deltadec",
    "dist": "dist", "pa": "pa", "obs_center": "obscenter", "delay": "delay", "doppler": "doppler",
    "withdrawn": "timewithdrawnmjdtai",
    # Only forced photometry has these: Rubin's, ZTF's and ATLAS's.
    "forced_value": "diaforcedsourceid | forcedsourceondiaobjectid | forcedsourceid | psfdiffflux"
    " | forcediffimflux | apfit",
    "forced": "isforced | forced", "detected": "isdetection | detected",
    "upper_limit": "isupperlimit | upperlimit | upperlim | nondetection | tag",
    "limiting_mag": "diffmaglim",
}  # fmt: skip
FIELDS = tuple(_NAMES)
_KNOWN = {
    entry.partition(":")[0]: (ours, rank, entry.partition(":")[2])
    for ours, groups in _NAMES.items()
    for rank, group in enumerate(groups.split("|"))
    for entry in group.split()
}
_ALIASES = {
    "mjd": "time", "mjd_utc": "time", "jd": "time", "ra_deg": "ra", "dec_deg": "dec",
    "tracklet": "trksub", "exposure_s": "exposure", "trail_length_arcsec": "trail_length",
    "trail_angle_deg": "trail_angle", "sigma_trail_arcsec": "sigma_trail",
}  # fmt: skip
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


def header_score(names: Sequence[str], options: ReadOptions) -> int:
    """How many of time, RA and declination a row names. Radar and offsets count as both angles."""
    plain = {plain_name(name) for name in names}
    fields = {_KNOWN[name][0] for name in plain if name in _KNOWN}
    fields |= {
        _ALIASES.get(k, k)
        for k, name in options.columns.items()
        if plain_name(name) in plain - {""}
    }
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
    for key, name in options.columns.items():
        if (ours := _ALIASES.get(key, key)) not in FIELDS:
            raise UserError(f"--column: {key!r} is none of the fields {', '.join(FIELDS)}")
        chosen[ours] = name
    return chosen


def resolve(
    names: Sequence[str], options: ReadOptions, stated: Mapping[str, str] | None = None
) -> Layout:
    """`stated` has the units and time scales that the file gives for columns, by their names.

    A ValueError says what is missing or ambiguous, and which option settles it.
    """
    places = _places(names, chosen_columns(options))
    plain = {plain_name(name) for name in names}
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
    taken = set(places.values())
    layout.unused = [
        name.strip() for k, name in enumerate(names) if k not in taken and name.strip()
    ]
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


def _places(names: Sequence[str], chosen: Mapping[str, str]) -> dict[str, int]:
    plain = [plain_name(name) for name in names]
    places = {ours: _find(names, plain, name) for ours, name in chosen.items() if name}
    ranked: dict[str, list[tuple[tuple[int, int], int]]] = {}
    misleading = _misleading(set(plain))
    for k, distance in _distances(names).items():
        if plain[k] in _KNOWN and plain[k] not in misleading and k not in places.values():
            ours, rank, _ = _KNOWN[plain[k]]
            if ours not in chosen:
                ranked.setdefault(ours, []).append(((distance, rank), k))
    for ours, found in ranked.items():
        best = [k for rank, k in found if rank == min(found)[0]]
        # One time in two forms, as MJD and JD, is no doubt; nor are two ids.
        if len(best) > 1 and (
            ours not in ("time", "obs_id", "designation") or plain[best[0]] == plain[best[1]]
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


def _check_present(layout: Layout, names: Sequence[str]) -> None:
    optical = not layout.places.keys() & set(_ADES_ONLY)
    for ours in ("time", "ra", "dec") if optical else ("time",):
        if ours not in layout.places:
            raise ValueError(
                f"no column is known to be the {ours}: give --column {ours}=NAME "
                f"(the columns are {_listed(names)})"
            )
    if optical and "station" not in layout.places and not layout.station:
        raise ValueError(
            "no column names the station: give --station CODE or --column station=NAME"
        )


def _unit(ours: str, name: str, stated: str) -> str | None:
    found = _BRACKETED.fullmatch(name.strip())
    allowed = {"time": TIME_SCALES, "flux": AB_ZERO_POINTS}.get(ours, DEGREES_PER_UNIT)
    known = _KNOWN.get(plain_name(name), ("", 0, ""))
    for text in (stated, found[2] if found else "", known[2] if known[0] == ours else ""):
        for unit in (text, _UNIT_SPELLINGS.get(text.lower(), text.lower())):
            if unit in allowed:
                return unit
    if found and ours in TRAIL_UNITS:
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
