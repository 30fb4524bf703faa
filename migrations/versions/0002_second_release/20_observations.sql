ALTER TABLE observations
    ADD COLUMN trail_length_arcsec real,
    ADD COLUMN trail_angle_deg real,
    ADD COLUMN sigma_trail_arcsec real,
    ADD COLUMN exposure_s real,
    ADD COLUMN reliability real,
    ADD COLUMN is_negative boolean;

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
