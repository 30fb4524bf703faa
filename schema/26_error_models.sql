-- The errors that linking uses, as the data themselves show them.

CREATE TABLE error_models (
    station text NOT NULL REFERENCES stations,
    lunation integer NOT NULL,
    sigma_arcsec double precision NOT NULL,
    sigma_scale double precision NOT NULL,
    sigma_floor_arcsec double precision NOT NULL,
    mag_scale double precision NOT NULL,
    mag_floor double precision NOT NULL,
    clock_seconds double precision NOT NULL,
    measured_lunation integer,
    n_sampled_nights integer NOT NULL,
    n_linkages integer,
    n_observations integer,
    rms_arcsec double precision,
    reduced_chi2_stated double precision,
    reduced_chi2 double precision,
    sigma_trail_arcsec double precision NOT NULL DEFAULT 1,
    trail_scale double precision NOT NULL DEFAULT 1,
    trail_floor_arcsec double precision NOT NULL DEFAULT 1,
    trail_blur_arcsec double precision NOT NULL DEFAULT 0,
    n_trails integer,
    PRIMARY KEY (station, lunation)
);

COMMENT ON TABLE error_models IS
    'The errors in use for each station and lunation: hypot(scale x stated, floor). Jobs write it; '
    'to fix a value, set the column of that name in `stations`.';
COMMENT ON COLUMN error_models.station IS 'Observatory code.';
COMMENT ON COLUMN error_models.lunation IS 'The lunation.';
COMMENT ON COLUMN error_models.sigma_arcsec IS
    'Error of each coordinate, arcseconds, for observations that state none.';
COMMENT ON COLUMN error_models.sigma_scale IS 'Factor on the stated errors of positions.';
COMMENT ON COLUMN error_models.sigma_floor_arcsec IS 'Added to them in quadrature, arcseconds.';
COMMENT ON COLUMN error_models.mag_scale IS 'Factor on the stated errors of magnitudes.';
COMMENT ON COLUMN error_models.mag_floor IS
    'Added to them in quadrature, magnitudes. It includes light curves and colours.';
COMMENT ON COLUMN error_models.clock_seconds IS 'Error of the times, seconds.';
COMMENT ON COLUMN error_models.measured_lunation IS
    'The lunation whose measurement it takes: its own, or the nearest. NULL: errors are as stated.';
COMMENT ON COLUMN error_models.n_sampled_nights IS 'Nights from which the pilot link drew its sample.';
COMMENT ON COLUMN error_models.n_linkages IS
    'Linkages of the pilot link that the station saw, with likely pairs of nights where linkages '
    'are few. NULL: too few to measure.';
COMMENT ON COLUMN error_models.n_observations IS 'The station''s observations in them.';
COMMENT ON COLUMN error_models.rms_arcsec IS
    'Their scatter in each coordinate, arcseconds, allowing for what the orbits took up.';
COMMENT ON COLUMN error_models.reduced_chi2_stated IS
    'Their reduced chi-square, from its median, with the errors as stated.';
COMMENT ON COLUMN error_models.reduced_chi2 IS 'The same with the errors as measured.';
COMMENT ON COLUMN error_models.sigma_trail_arcsec IS
    'Error of a trail on each axis, arcseconds, where none is stated.';
COMMENT ON COLUMN error_models.trail_scale IS
    'Factor on the stated errors of trails.';
COMMENT ON COLUMN error_models.trail_floor_arcsec IS
    'Added to them in quadrature, arcseconds.';
COMMENT ON COLUMN error_models.trail_blur_arcsec IS
    'The length that is measured of a point source, arcseconds. It is taken from each trail''s '
    'length in quadrature, and adds to the errors of short trails.';
COMMENT ON COLUMN error_models.n_trails IS
    'Trails in the pilot link''s linkages. NULL: too few to measure, so the values for trails are '
    'those of the nearest lunation that had enough, or else the defaults.';
