"""The values that the MPC takes for mode, astCat and band, from "Valid ADES Field Values".

It refuses a whole batch for one value that is not listed.
"""

import functools
import re

UNKNOWN = "UNK"
MODES = ("CCD", "CMO", "VID", "TDI", "OCC", "PHO", "ENC", "PMT", "MIC", "MER", UNKNOWN)
CATALOGUES = (
    "Gaia3", "Gaia3E", "Gaia2", "Gaia1", "Gaia_2016", "Gaia_Int", "PS1_DR1", "PS1_DR2", "ATLAS2",
    "UCAC5", "UCAC4", "URAT1", "2MASS", "NOMAD", "PPMXL", "UBSC", "UCAC3", "UCAC2", "UCAC1",
    "USNOB1", "USNOA2", "USNOSA2", "USNOA1", "USNOSA1", "Tyc2", "Tyc1", "Hip2", "Hip1", "ACT",
    "GSCACT", "GSC2.3", "GSC2.2", "GSC1.2", "GSC1.1", "GSC1.0", "GSC", "SDSS8", "SDSS7", "CMC15",
    "CMC14", "SSTRC4", "SSTRC1", "MPOSC3", "PPM", "AC", "SAO1984", "SAO", "AGK3", "FK4", "ACRS",
    "LickGas", "Ida93", "Perth70", "COSMOS", "Yale", "ZZCAT", "IHW", "GZ", UNKNOWN,
)  # fmt: skip
BANDS = (
    "Lu", "Lg", "Lr", "Li", "Lz", "Ly", "VR", "Vj", "Rc", "Ic", "Bj", "Uj", "Sg", "Sr", "Si", "Sz",
    "Pg", "Pr", "Pi", "Pz", "Pw", "Py", "Ao", "Ac", "G", "Gb", "Gr", "W", "U", "B", "V", "R", "I",
    "g", "r", "i", "z", "w", "y", "o", "c", "J", "H", "K", "Y",
)  # fmt: skip
HISTORICAL_BANDS = ("C", "L", "u")
"""Listed, but barred from new submissions."""
RUBIN = "X05"

_SPELLINGS = {"cmos": "CMO", "gaiadr1": "Gaia1", "gaiadr2": "Gaia2", "gaiadr3": "Gaia3",
              "gaiaedr3": "Gaia3E"}  # fmt: skip
_BAND_OF_SURVEY = re.compile(r"(lsst|sdss|ps1|atlas|ztf|z)[-_ :]?([a-z])", re.IGNORECASE)
_SYSTEMS = {"lsst": "L", "sdss": "S", "ps1": "P", "atlas": "A", "ztf": "", "z": ""}


def _plain(text: str) -> str:
    return re.sub("[-_ ]", "", text).lower()


@functools.lru_cache(maxsize=1024)
def listed(text: str | None, values: tuple[str, ...]) -> str | None:
    """The MPC's spelling of a mode or a catalogue, if it lists it."""
    plain = _plain(_SPELLINGS.get(_plain(text or ""), text or ""))
    return next((value for value in values if _plain(value) == plain), None)


@functools.lru_cache(maxsize=1024)
def listed_band(band: str | None, station: str, *, submission: bool) -> str | None:
    """The MPC's name for a station's band, if it has one. Letter case tells bands apart."""
    if found := _BAND_OF_SURVEY.fullmatch(band or ""):
        band = _SYSTEMS[found[1].lower()] + found[2].lower()
    if station == RUBIN and f"L{band}" in BANDS:
        return f"L{band}"
    return band if band in BANDS or (band in HISTORICAL_BANDS and not submission) else None
