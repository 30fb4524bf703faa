-- Where and when the telescopes looked. Nothing else needs these tables.

CREATE SEQUENCE exposure_keys;

CREATE TABLE exposures (
    exposure_key bigint PRIMARY KEY,
    exposure_id text NOT NULL,
    station text NOT NULL REFERENCES stations,
    night integer NOT NULL,
    mjd_utc double precision NOT NULL,
    exposure_s real,
    band text,
    limiting_mag real,
    ra_deg double precision NOT NULL CHECK (ra_deg >= 0 AND ra_deg < 360),
    dec_deg double precision NOT NULL CHECK (dec_deg BETWEEN -90 AND 90),
    radius_deg double precision NOT NULL CHECK (radius_deg > 0),
    ra1_deg double precision,
    dec1_deg double precision,
    ra2_deg double precision,
    dec2_deg double precision,
    ra3_deg double precision,
    dec3_deg double precision,
    ra4_deg double precision,
    dec4_deg double precision,
    healpix bigint NOT NULL,
    file_id integer NOT NULL REFERENCES files,
    line_number bigint NOT NULL,
    n_observations integer,
    UNIQUE (night, station, exposure_id) DEFERRABLE
);

COMMENT ON TABLE exposures IS
    'One image: its time, its footprint and its depth, as the newest file that lists it has them.';
COMMENT ON COLUMN exposures.exposure_key IS
    'Our number for the exposure. Join on it where the files'' ids repeat.';
COMMENT ON COLUMN exposures.exposure_id IS
    'The file''s own id for the exposure, which is unique within a station''s night.';
COMMENT ON COLUMN exposures.station IS 'Observatory code.';
COMMENT ON COLUMN exposures.night IS 'MJD of the local evening on which the night began.';
COMMENT ON COLUMN exposures.mjd_utc IS 'Time of mid-exposure, MJD in UTC.';
COMMENT ON COLUMN exposures.exposure_s IS 'Length of the exposure, seconds.';
COMMENT ON COLUMN exposures.band IS 'Photometric band.';
COMMENT ON COLUMN exposures.limiting_mag IS 'Limiting magnitude in that band, as stated.';
COMMENT ON COLUMN exposures.ra_deg IS 'Right ascension of the centre, J2000, degrees.';
COMMENT ON COLUMN exposures.dec_deg IS 'Declination of the centre, J2000, degrees.';
COMMENT ON COLUMN exposures.radius_deg IS
    'Radius of a circular footprint, or the distance of the farthest corner, degrees.';
COMMENT ON COLUMN exposures.ra1_deg IS
    'Right ascension of the first corner, degrees. NULL for a circle.';
COMMENT ON COLUMN exposures.dec1_deg IS 'Declination of the first corner, degrees.';
COMMENT ON COLUMN exposures.ra2_deg IS
    'Right ascension of the second corner, degrees. NULL for a circle.';
COMMENT ON COLUMN exposures.dec2_deg IS 'Declination of the second corner, degrees.';
COMMENT ON COLUMN exposures.ra3_deg IS
    'Right ascension of the third corner, degrees. NULL for a circle.';
COMMENT ON COLUMN exposures.dec3_deg IS 'Declination of the third corner, degrees.';
COMMENT ON COLUMN exposures.ra4_deg IS
    'Right ascension of the fourth corner, degrees. NULL for a circle.';
COMMENT ON COLUMN exposures.dec4_deg IS 'Declination of the fourth corner, degrees.';
COMMENT ON COLUMN exposures.healpix IS 'Nested HEALPix pixel of the centre, nside 32768.';
COMMENT ON COLUMN exposures.file_id IS 'The file that gave these values.';
COMMENT ON COLUMN exposures.line_number IS 'Line (or row) of the file, counted from 1.';
COMMENT ON COLUMN exposures.n_observations IS
    'Number of the station''s observations that have its time. NULL: `link` has yet to find what '
    'is in this exposure.';

CREATE INDEX exposures_id ON exposures (exposure_id);
CREATE INDEX exposures_file ON exposures (file_id);
CREATE INDEX exposures_to_search ON exposures (night) WHERE n_observations IS NULL;

CREATE TABLE former_exposures (
    copy_number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    exposure_key bigint NOT NULL,
    file_id integer NOT NULL REFERENCES files,
    exposure jsonb NOT NULL
);

COMMENT ON TABLE former_exposures IS
    'Private: what a file in use says of an exposure that a later file lists too. It comes back '
    'if that one is withdrawn.';
COMMENT ON COLUMN former_exposures.copy_number IS 'Rises with each row.';
COMMENT ON COLUMN former_exposures.exposure_key IS 'The exposure.';
COMMENT ON COLUMN former_exposures.file_id IS 'The earlier file.';
COMMENT ON COLUMN former_exposures.exposure IS 'Its row of `exposures`.';

CREATE INDEX former_exposures_key ON former_exposures (exposure_key);
