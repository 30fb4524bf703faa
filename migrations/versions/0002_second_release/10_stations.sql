ALTER TABLE stations
    ADD COLUMN sigma_scale double precision CHECK (sigma_scale BETWEEN 1e-4 AND 1e4),
    ADD COLUMN sigma_floor_arcsec double precision CHECK (sigma_floor_arcsec BETWEEN 0 AND 3600),
    ADD COLUMN mag_scale double precision CHECK (mag_scale BETWEEN 0 AND 1e4),
    ADD COLUMN mag_floor double precision CHECK (mag_floor BETWEEN 0.01 AND 10),
    ADD COLUMN clock_seconds double precision CHECK (clock_seconds BETWEEN 0 AND 3600);

COMMENT ON COLUMN stations.sigma_arcsec IS
    'Error of each coordinate, arcseconds, for observations that state none. The data may overrule '
    'the value that is shipped, but not one that you set.';
COMMENT ON COLUMN stations.sigma_scale IS
    'Set it to fix this column of error_models. NULL: the data decide.';
COMMENT ON COLUMN stations.sigma_floor_arcsec IS
    'Set it to fix this column of error_models, arcseconds. NULL: the data decide.';
COMMENT ON COLUMN stations.mag_scale IS
    'Set it to fix this column of error_models. NULL: the data decide.';
COMMENT ON COLUMN stations.mag_floor IS
    'Set it to fix this column of error_models, magnitudes. NULL: the data decide.';
COMMENT ON COLUMN stations.clock_seconds IS
    'Set it to fix this column of error_models, seconds. NULL: the data decide.';
