-- Ephemerides that were stored on request.

CREATE TABLE ephemerides (
    name text NOT NULL,
    station text NOT NULL,
    linkage_id bigint,
    designation text,
    mjd_utc double precision NOT NULL,
    ra_deg double precision,
    dec_deg double precision,
    ra_rate_deg_per_day double precision,
    dec_rate_deg_per_day double precision,
    delta_au double precision,
    r_au double precision,
    elongation_deg double precision,
    v_mag double precision,
    sigma_major_arcsec double precision,
    sigma_minor_arcsec double precision,
    position_angle_deg double precision,
    computed_at timestamptz NOT NULL DEFAULT now(),
    solution_id bigint
);

COMMENT ON TABLE ephemerides IS
    'A row for each body and time of each `ephemerides --store NAME`. Yours to delete.';
COMMENT ON COLUMN ephemerides.name IS 'The name under which the request stored its rows.';
COMMENT ON COLUMN ephemerides.station IS 'Code of the observatory.';
COMMENT ON COLUMN ephemerides.linkage_id IS
    'The linkage, as its id was then. NULL for a catalogue object.';
COMMENT ON COLUMN ephemerides.designation IS
    'Packed designation of the catalogue object. NULL for a linkage.';
COMMENT ON COLUMN ephemerides.mjd_utc IS 'The time, MJD in UTC.';
COMMENT ON COLUMN ephemerides.ra_deg IS
    'Astrometric J2000 right ascension, degrees. NULL, like the rest, after an impact.';
COMMENT ON COLUMN ephemerides.dec_deg IS 'Astrometric J2000 declination, degrees.';
COMMENT ON COLUMN ephemerides.ra_rate_deg_per_day IS 'Rate in RA times cos(Dec), degrees a day.';
COMMENT ON COLUMN ephemerides.dec_rate_deg_per_day IS 'Rate in declination, degrees a day.';
COMMENT ON COLUMN ephemerides.delta_au IS 'Distance from the observer, au.';
COMMENT ON COLUMN ephemerides.r_au IS 'Distance from the Sun, au.';
COMMENT ON COLUMN ephemerides.elongation_deg IS 'Angle from the Sun, degrees.';
COMMENT ON COLUMN ephemerides.v_mag IS 'Predicted V magnitude.';
COMMENT ON COLUMN ephemerides.sigma_major_arcsec IS
    'Semi-major axis of the one-sigma ellipse, arcseconds.';
COMMENT ON COLUMN ephemerides.sigma_minor_arcsec IS 'Its semi-minor axis, arcseconds.';
COMMENT ON COLUMN ephemerides.position_angle_deg IS
    'Direction of its major axis, degrees east of north.';
COMMENT ON COLUMN ephemerides.computed_at IS
    'When. The row does not follow later changes of the orbit.';
COMMENT ON COLUMN ephemerides.solution_id IS
    'The orbit solution that it was computed from. NULL if an earlier release stored the row.';

CREATE INDEX ephemerides_time ON ephemerides (name, mjd_utc);
