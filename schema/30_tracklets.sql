-- One night's motion of one source.

CREATE SEQUENCE tracklet_ids;

CREATE TABLE tracklets (
    tracklet_id bigint NOT NULL,
    healpix bigint NOT NULL,
    mjd_utc double precision NOT NULL,
    ra_deg double precision NOT NULL,
    dec_deg double precision NOT NULL,
    lunation integer NOT NULL,
    night integer NOT NULL,
    n_observations integer NOT NULL,
    span_minutes real NOT NULL,
    ra_rate_deg_per_day real,
    dec_rate_deg_per_day real,
    sigma_rate_deg_per_day real,
    mag real,
    station text NOT NULL,
    name text,
    followed boolean NOT NULL DEFAULT false,
    PRIMARY KEY (tracklet_id, lunation, healpix)
) PARTITION BY RANGE (lunation);

COMMENT ON TABLE tracklets IS
    'Observations from one station on one night that may be one moving object.';
COMMENT ON COLUMN tracklets.tracklet_id IS 'Our number for the tracklet.';
COMMENT ON COLUMN tracklets.healpix IS 'Nested HEALPix pixel of the position, nside 32768.';
COMMENT ON COLUMN tracklets.mjd_utc IS 'Weighted mean time, MJD in UTC.';
COMMENT ON COLUMN tracklets.ra_deg IS 'Right ascension at the mean time, degrees.';
COMMENT ON COLUMN tracklets.dec_deg IS 'Declination at the mean time, degrees.';
COMMENT ON COLUMN tracklets.lunation IS 'Lunation of the night.';
COMMENT ON COLUMN tracklets.night IS 'MJD of the local evening on which the night began.';
COMMENT ON COLUMN tracklets.n_observations IS 'Number of observations.';
COMMENT ON COLUMN tracklets.span_minutes IS 'Time from the first observation to the last, minutes.';
COMMENT ON COLUMN tracklets.ra_rate_deg_per_day IS
    'Rate in RA times cos(Dec), degrees a day. NULL for a single position.';
COMMENT ON COLUMN tracklets.dec_rate_deg_per_day IS 'Rate in declination, degrees a day.';
COMMENT ON COLUMN tracklets.sigma_rate_deg_per_day IS 'Error of each rate, degrees a day.';
COMMENT ON COLUMN tracklets.mag IS 'Mean magnitude, converted to V.';
COMMENT ON COLUMN tracklets.station IS 'Observatory code.';
COMMENT ON COLUMN tracklets.name IS
    'The name that the input gave it. NULL: we formed it from loose detections.';
COMMENT ON COLUMN tracklets.followed IS
    'Whether we followed it, moving, through five or more exposures. Like a named one, it is '
    'linked whole or not at all.';

CREATE TABLE tracklet_observations (
    tracklet_id bigint NOT NULL,
    observation_id bigint NOT NULL,
    PRIMARY KEY (observation_id, tracklet_id)
);

COMMENT ON TABLE tracklet_observations IS
    'Members of tracklets. A loose detection may be in several.';
COMMENT ON COLUMN tracklet_observations.tracklet_id IS 'The tracklet.';
COMMENT ON COLUMN tracklet_observations.observation_id IS 'The observation.';

CREATE INDEX tracklet_observations_tracklet ON tracklet_observations (tracklet_id);
