-- What was observed, and where each row came from.

CREATE TABLE files (
    file_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    path text NOT NULL,
    sha256 text NOT NULL UNIQUE,
    format text NOT NULL,
    ingested_at timestamptz NOT NULL DEFAULT now(),
    options jsonb NOT NULL DEFAULT '{}',
    withdrawn_at timestamptz
);

COMMENT ON TABLE files IS 'Every file that was ingested.';
COMMENT ON COLUMN files.file_id IS 'Our number for the file.';
COMMENT ON COLUMN files.path IS 'Where it was read from.';
COMMENT ON COLUMN files.sha256 IS 'Checksum of its bytes, in hexadecimal.';
COMMENT ON COLUMN files.format IS 'The format that was detected.';
COMMENT ON COLUMN files.ingested_at IS 'When it was stored.';
COMMENT ON COLUMN files.options IS 'The options with which it was read.';
COMMENT ON COLUMN files.withdrawn_at IS 'When it was withdrawn. NULL: it is in use.';

CREATE SEQUENCE observation_ids;

CREATE TABLE observations (
    observation_id bigint NOT NULL,
    healpix bigint NOT NULL,
    mjd_utc double precision NOT NULL,
    ra_deg double precision NOT NULL CHECK (ra_deg >= 0 AND ra_deg < 360),
    dec_deg double precision NOT NULL CHECK (dec_deg BETWEEN -90 AND 90),
    line_number bigint NOT NULL,
    file_id integer NOT NULL,
    lunation integer NOT NULL,
    night integer NOT NULL,
    sigma_ra_arcsec real,
    sigma_dec_arcsec real,
    sigma_corr real,
    mag real,
    sigma_mag real,
    band text,
    station text NOT NULL,
    obs_id text NOT NULL,
    trksub text,
    trkid text,
    designation text,
    mode text,
    astcat text,
    observer_x_km double precision,
    observer_y_km double precision,
    observer_z_km double precision,
    obs80 text,
    trail_length_arcsec real,
    trail_angle_deg real,
    sigma_trail_arcsec real,
    exposure_s real,
    reliability real,
    is_negative boolean,
    PRIMARY KEY (observation_id, lunation, healpix)
) PARTITION BY RANGE (lunation);

COMMENT ON TABLE observations IS 'One measured position of one source.';
COMMENT ON COLUMN observations.observation_id IS
    'Our number for the observation, which other tables use.';
COMMENT ON COLUMN observations.healpix IS 'Nested HEALPix pixel of the position, nside 32768.';
COMMENT ON COLUMN observations.mjd_utc IS 'Time of mid-exposure, MJD in UTC.';
COMMENT ON COLUMN observations.ra_deg IS 'Astrometric right ascension, J2000, degrees.';
COMMENT ON COLUMN observations.dec_deg IS 'Astrometric declination, J2000, degrees.';
COMMENT ON COLUMN observations.line_number IS 'Line (or row) of the file, counted from 1.';
COMMENT ON COLUMN observations.file_id IS
    'The file that first brought it, or that gave its position if files differ.';
COMMENT ON COLUMN observations.lunation IS
    'Lunation of the night; 0 is centred on the new moon of 2000 January 6.';
COMMENT ON COLUMN observations.night IS 'MJD of the local evening on which the night began.';
COMMENT ON COLUMN observations.sigma_ra_arcsec IS
    'Stated error in RA times cos(Dec), arcseconds. NULL: the station''s applies.';
COMMENT ON COLUMN observations.sigma_dec_arcsec IS 'Stated error in declination, arcseconds.';
COMMENT ON COLUMN observations.sigma_corr IS 'Stated correlation of the two errors.';
COMMENT ON COLUMN observations.mag IS 'Apparent magnitude.';
COMMENT ON COLUMN observations.sigma_mag IS 'Stated error of the magnitude.';
COMMENT ON COLUMN observations.band IS 'Photometric band.';
COMMENT ON COLUMN observations.station IS 'Observatory code.';
COMMENT ON COLUMN observations.obs_id IS
    'The file''s own id for the observation, exactly; else observation_id.';
COMMENT ON COLUMN observations.trksub IS 'The observer''s name for the tracklet.';
COMMENT ON COLUMN observations.trkid IS 'The MPC''s id for the tracklet.';
COMMENT ON COLUMN observations.designation IS
    'Packed designation given in the file. It groups one night''s observations and is never '
    'evidence for a link.';
COMMENT ON COLUMN observations.mode IS 'Kind of detector, as ADES names it: CCD, CMO, PHO and so on.';
COMMENT ON COLUMN observations.astcat IS 'Star catalogue of the astrometry, as ADES names it.';
COMMENT ON COLUMN observations.observer_x_km IS
    'Geocentric ICRF x of a spacecraft or roving observer, km.';
COMMENT ON COLUMN observations.observer_y_km IS
    'Geocentric ICRF y of a spacecraft or roving observer, km.';
COMMENT ON COLUMN observations.observer_z_km IS
    'Geocentric ICRF z of a spacecraft or roving observer, km.';
COMMENT ON COLUMN observations.obs80 IS
    'The original 80-column record, or 160 characters for a two-line record.';
COMMENT ON COLUMN observations.trail_length_arcsec IS
    'Length of the trail, from end to end, arcseconds. NULL: none was measured.';
COMMENT ON COLUMN observations.trail_angle_deg IS
    'Position angle of the trail, degrees east of north, from 0 to under 180: the body may have '
    'moved either way along it.';
COMMENT ON COLUMN observations.sigma_trail_arcsec IS
    'Stated error of the trail''s length, arcseconds.';
COMMENT ON COLUMN observations.exposure_s IS 'Length of the exposure, seconds.';
COMMENT ON COLUMN observations.reliability IS
    'The survey''s real-bogus score, on its own scale: for ZTF and Rubin, from 0 to 1 for real.';
COMMENT ON COLUMN observations.is_negative IS
    'Whether the source is fainter than in the subtracted template. NULL: no file says.';

-- A cell is half a degree in RA and in declination, as in sky/cells.py.
CREATE INDEX observations_cell ON observations
    (night, ((floor((dec_deg + 90) * 2) * 720 + floor(ra_deg * 2))::integer));
