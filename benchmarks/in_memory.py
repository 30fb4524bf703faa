"""Simulated detections as a work region, with no database."""

import numpy as np

from heliolinc_db.linking.region.errors import ErrorModel
from heliolinc_db.linking.region.observations import STORED, arrange_observations
from heliolinc_db.linking.region.work_region import WorkRegion
from heliolinc_db.linking.tracklets.forming import TrackletFormer
from heliolinc_db.ragged import Ints
from heliolinc_db.simulation.survey import DetectionArray, visits_at
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.sky.eras import planets_around
from heliolinc_db.sky.pixels import healpix_of
from heliolinc_db.store.observations.stations import STATION
from heliolinc_db.workers import Workers


def region_of(detections: DetectionArray, *, named: bool) -> tuple[WorkRegion, Ints]:
    """Of one station's detections. The body of each row comes with it."""
    stored = np.zeros(len(detections), STORED)
    for name in STORED.names:  # What a file leaves out is NaN, such as the observer's position.
        stored[name] = np.nan if STORED[name].kind == "f" else 0
    for name in ("mjd_utc", "ra_deg", "dec_deg", "night", "station", "mag"):
        stored[name] = detections[name]
    stored["observation_id"] = np.arange(len(detections))
    stored["healpix"] = healpix_of(unit_vectors(stored["ra_deg"], stored["dec_deg"]))
    stored["sigma_ra_arcsec"] = stored["sigma_dec_arcsec"] = detections["sigma_arcsec"]
    stored["band"] = "V"
    visit = visits_at(detections["mjd_utc"][:1], detections["station"][:1])
    station = np.zeros(1, STATION)
    station["code"] = visit["station"]
    for name in STATION.names[1:]:
        station[name] = visit[name] if name in visit.dtype.names else np.nan
    planets = planets_around(stored["mjd_utc"])
    seen = arrange_observations(stored, ErrorModel(station), planets)
    body = detections["body"][seen.stored["observation_id"]]
    formed = TrackletFormer((body + 1) * named, seen, planets).tracklets(np.zeros(len(seen), bool))
    whole = formed.is_named | formed.is_followed
    return WorkRegion(seen, formed.groups, whole, planets, Workers(1)), body
