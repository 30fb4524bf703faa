"""The names that tables give their columns: those of observations, and those of exposures."""

from typing import NamedTuple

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
# Rubin's names are those of its scheduler's output (rubin_scheduler, fbs-output-schema), and of its
# tables visit1, Visit and CcdVisit (sdm_schemas). All of their times are TAI.
_EXPOSURE_NAMES = {
    "time": f"expmidptmjd:tai observationmidpointmjdtai:tai | {_NAMES['time']}"
    " | observationstartmjd:tai observationstartmjdtai:tai obsstartmjd:tai",
    "ra": f"fieldra:deg fieldradeg:deg sra:deg | {_NAMES['ra']} | racenter racentre",
    "dec": f"fielddec:deg fielddecdeg:deg sdec:deg | {_NAMES['dec']} | deccenter deccentre",
    "exposure_id": "exposureid ccdvisitid | expid expnum imageid frameid | visitid visit"
    " | observationid | id index",
    "limiting_mag": "limitingmag limitingmagnitude | fivesigmadepth fieldfivesigmadepthmag"
    " | diffmaglim | maglim maglimit limmag | depth m5",
    "radius": "radiusdeg:deg radiusarcmin:arcmin radiusarcsec:arcsec | radius fieldradius",
    "width": "widthdeg:deg widtharcmin:arcmin widtharcsec:arcsec | width",
    "height": "heightdeg:deg heightarcmin:arcmin heightarcsec:arcsec | height",
    "rotation": "rotationdeg:deg positionangledeg:deg padeg:deg"
    " | rotskypos:deg skyrotation:deg | rotation positionangle pa",
    "exposure": f"visittime | {_NAMES['exposure']}",
    **{ours: _NAMES[ours] for ours in ("clock", "station", "band")},
    **{
        f"{axis}{k}": f"{axis}{k}deg:deg | {axis}{k} {corner}{axis}:deg"
        for k, corner in enumerate(("llc", "ulc", "urc", "lrc"), 1)
        for axis in ("ra", "dec")
    },
}
_ALIASES = {
    "mjd": "time", "mjd_utc": "time", "jd": "time", "ra_deg": "ra", "dec_deg": "dec",
    "tracklet": "trksub", "exposure_s": "exposure", "trail_length_arcsec": "trail_length",
    "trail_angle_deg": "trail_angle", "sigma_trail_arcsec": "sigma_trail",
}  # fmt: skip
CORNERS = tuple(f"{axis}{k}" for k in range(1, 5) for axis in ("ra", "dec"))
SIZES = ("radius", "width", "height", "rotation")
RUBIN_MIDDLES = ("expmidptmjd", "observationmidpointmjdtai")
RUBIN_STARTS = ("observationstartmjd", "observationstartmjdtai", "obsstartmjd")


class Meaning(NamedTuple):
    field: str
    rank: int  # 0 is preferred
    unit: str


class Vocabulary:
    def __init__(self, names: dict[str, str], aliases: dict[str, str]) -> None:
        self.fields = tuple(names)
        self.aliases = aliases
        self.meanings = {
            entry.partition(":")[0]: Meaning(ours, rank, entry.partition(":")[2])
            for ours, groups in names.items()
            for rank, group in enumerate(groups.split("|"))
            for entry in group.split()
        }

    def fields_among(self, plain_names: set[str]) -> set[str]:
        return {self.meanings[name].field for name in plain_names if name in self.meanings}


OF_OBSERVATIONS = Vocabulary(_NAMES, _ALIASES)
OF_EXPOSURES = Vocabulary(
    _EXPOSURE_NAMES, _ALIASES | {f"{ours}_deg": ours for ours in (*SIZES, *CORNERS)}
)


def are_of_exposures(plain_names: set[str]) -> bool:
    """Whether these columns describe images, and say nothing of any source in them."""
    of_sources = {"mag", "flux", "sigma", "sigma_ra", "trksub", "trkid", "designation", "permid"}
    source_ids = {"obsid", "diasourceid", "candid", "detectionid", "detid", "sourceid", "objid"}
    if OF_OBSERVATIONS.fields_among(plain_names) & of_sources or plain_names & source_ids:
        return False
    if plain_names.intersection(RUBIN_MIDDLES + RUBIN_STARTS):
        return True
    fields = OF_EXPOSURES.fields_among(plain_names)
    has_size = "radius" in fields or fields >= {"width", "height"}
    is_named = bool(plain_names & {"exposureid", "expid", "imageid", "frameid"})
    return fields.issuperset(CORNERS) or (has_size and (is_named or "limiting_mag" in fields))
